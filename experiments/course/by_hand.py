"""`paces play`: the user schedules one day in the terminal, and is then compared with the optimal policy."""

import math

import numpy as np
import typer

from experiments.course.briefing import band_w, run_words, small_print, window_words
from experiments.course.feedback import ADVISED_STATES, NEGLIGIBLE_LOSS, advice, state_words
from experiments.reports.output import say
from paces_env.home.features import check_supported
from paces_env.home.home import Home
from paces_env.mdp.rules import LAST, Demand, draw_wh, may_start
from paces_env.mdp.state import Decision, State
from paces_env.simulation.days import sample_days
from paces_env.simulation.dynamics import step
from planners import from_function
from planners.exact.dp import DP
from planners.scoring.evaluation import simulate
from planners.scoring.regret import simulated_regret

_FEW_MOVES = 11


def _ask_move(options_w: dict[int, float], lead: str) -> int:
    """Prompt until the player picks a battery move, and return it in charge steps.

    `options_w` maps each feasible move to its power. The player may always answer in watts. If the moves are few and a
    count of steps cannot be mistaken for watts, the prompt asks for steps, as the assignment does.
    """
    least, greatest = min(options_w), max(options_w)
    low_w, high_w = math.floor(options_w[least]), math.ceil(options_w[greatest])
    step_w = min(abs(watts) for move, watts in options_w.items() if move)
    in_steps = len(options_w) <= _FEW_MOVES and step_w > _FEW_MOVES
    steps, watts = f"{least} to {greatest:+}", f"{low_w} to {high_w:+}"
    question = f"Battery steps of {step_w:.0f} W, {steps}" if in_steps else f"Battery watts, {watts}"
    while True:
        given = typer.prompt(f"{lead} {question}", 0, type=float)
        nearest = min(options_w, key=lambda move: abs(options_w[move] - given))
        if in_steps and given in options_w:
            return int(given)
        if given == round(options_w[nearest]):
            return nearest
        if not in_steps and low_w <= given <= high_w:
            print(f"  The battery moves in whole steps. The nearest is {options_w[nearest]:+.0f} W.")
            return nearest
        wanted = f"whole steps, {steps}" if in_steps else f"watts, {watts}"
        print(f"  Give a number of {wanted}. Above 0 charges the battery.")


def _ask(home: Home, state: State) -> Decision:
    """Prompt the player for one slot's appliance starts and battery move, print their cost, and return them."""
    rules, hours = home.rules, home.slot_hours
    say(f"\n{state_words(home, state)}")
    starts = np.zeros(len(home.appliances), bool)
    for i, appliance in enumerate(home.appliances):
        if may_start(rules, state.slot, i, state.progress):
            if state.slot >= rules.timing[i, LAST]:
                print(f"  The {appliance.name} cannot wait any longer, and starts.")
            else:
                starts[i] = typer.confirm(f"  Start the {appliance.name}, {run_words(home, appliance)}?")
    demand = float(step(home, state, Decision(starts, 0))[2].net_wh[0])
    least, greatest = map(int, home.mdp.move_range(state.level, Demand(demand, 0.0, 0.0)))
    options_w = {move: draw_wh(rules, move) / hours for move in range(least, greatest + 1)}
    move = _ask_move(options_w, f"  Demand is {demand / hours:.0f} W.") if least < greatest else least
    decision = Decision(starts, np.array(move))
    outcome = step(home, state, decision)[2].take(0)
    ending = ", outside the band!" if outcome.excess_wh else "."
    print(f"  Move {move:+} is {options_w[move]:+.0f} W. The meter reads {outcome.meter_wh / hours:.0f} W{ending}")
    print(f"  That costs {100 * outcome.cost:,.2f} cents.")
    return decision


def _brief(home: Home) -> None:
    low_w, high_w = band_w(home)
    say(
        f"Run this home for a day at the lowest cost. Keep the meter between {low_w:.0f} and {high_w:.0f} W, a privacy "
        "band that hides what the residents do. "
        f"Each kWh outside that band costs {100 * home.penalty_per_kwh:,.2f} cents more."
    )
    for line in small_print(home):
        say(line)
    if home.appliances:
        print("Each appliance runs once, and starts by itself at its latest start time.")
    for appliance in home.appliances:
        say(f"  {appliance.name}: {run_words(home, appliance)}. {window_words(home, appliance)}")
    print("Enter takes the default, and Ctrl-C quits.")
    print("\ntime   price/kWh  expected usage")
    for time, price, watts in zip(home.slot_labels, home.prices_per_kwh, home.usage.mean_w, strict=True):
        print(f"{time}  {price:9.4f}  {watts:12.0f} W")


def play_by_hand(home: Home, seed: int) -> None:
    check_supported(home.features, (), f"{home.name}: paces play", "Try paces play tiny.")
    best, day = DP(home), sample_days(home, 1, seed)
    _brief(home)
    choices: list[tuple[State, Decision]] = []

    def choose(state: State) -> Decision:
        choices.append((state, _ask(home, state)))
        return choices[-1][1]

    yours, optimal = simulate(from_function(choose), home, day), simulate(best, home, day)
    print(f"\nYour day\n{yours.text()}\nThe optimum, on the same day\n{optimal.text()}")
    say(
        f"Your day cost {100 * yours.objective[0]:,.2f} cents. The optimum, which is the policy with the lowest "
        f"expected cost, paid {100 * optimal.objective[0]:,.2f} cents on the same day."
    )
    lost = simulated_regret(best.solution, yours, day)[0]
    worst = [t for t in np.argsort(-lost)[:ADVISED_STATES] if lost[t] > NEGLIGIBLE_LOSS]
    print("These choices added most to your expected cost:" if worst else "Every choice was optimal.")
    for t in worst:
        say(advice(choices[t][1], best.solution, choices[t][0], 100 * lost[t]))

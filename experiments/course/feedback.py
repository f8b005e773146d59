"""States and decisions in words, and where a policy loses most."""

import numpy as np

from experiments.reports.output import money
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.dynamics import step
from planners.exact.solution import Solution
from planners.policy import Policy
from planners.scoring.expectation import layers
from planners.scoring.regret import step_regret

NEGLIGIBLE_LOSS = 1e-12  # money: rounding, and no mistake
ADVISED_STATES = 3


def state_words(home: Home, state: State) -> str:
    appliances = [
        f"{a.name} {'waiting' if done == 0 else 'done' if done == a.slots else 'running'}"
        for a, done in zip(home.appliances, state.progress, strict=True)
    ]
    return (
        f"{home.slot_labels[state.slot]}, price {money(home.prices_per_kwh[state.slot], 4)}, "
        f"charge {state.level * home.battery.step_wh:g} Wh, usage {state.usage_wh / home.slot_hours:.0f} W"
        + "".join(f", {words}" for words in appliances)
    )


def decision_words(home: Home, state: State, decision: Decision) -> str:
    after, levels, outcome = step(home, state, decision)
    started = [a.name for a, was, now in zip(home.appliances, state.progress, after[0], strict=True) if now and not was]
    battery_w, meter_w = outcome.battery_wh[0] / home.slot_hours, outcome.meter_wh[0] / home.slot_hours
    move = f"{'charge' if battery_w > 0 else 'discharge'} {abs(battery_w):.0f} W (move {levels[0] - state.level:+})"
    battery = move if battery_w else "rest the battery"
    outside = ", outside the band" if outcome.excess_wh[0] else ""
    return f"start {' and '.join(started) or 'nothing'}, {battery}; meter {meter_w:.0f} W{outside}"


def advice(decision: Decision, optimum: Solution, state: State, cents: float) -> str:
    """What a decision loses in a state, and what the optimum does there."""
    home, one = optimum.problem.home, state.batch()
    lost = f"{cents:,.2f}" if cents >= 0.005 else "under 0.01"
    return (
        f"At {state_words(home, state)}: loses {lost} cents.\n"
        f"    you:    {decision_words(home, state, decision)}\n"
        f"    better: {decision_words(home, state, optimum.best(one)[0])}"
    )


def costliest_states(policy: Policy, optimum: Solution) -> list[str]:
    """The states that add most to the expected cost of a day."""
    found = []
    for layer in layers(policy, optimum.problem.home):
        lost = step_regret(optimum, layer.state, layer.effect) * layer.probability
        worst = np.argsort(-lost)[:ADVISED_STATES]
        found += [(lost[row], layer.state.take(row)) for row in worst if lost[row] > NEGLIGIBLE_LOSS]
    found.sort(key=lambda pair: -pair[0])
    return [advice(policy.decide(state.batch()), optimum, state, 100 * lost) for lost, state in found[:ADVISED_STATES]]

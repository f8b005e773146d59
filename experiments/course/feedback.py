"""Feedback for students: states and decisions as text, and the states in which a policy's regret is largest."""

import numpy as np

from experiments.reports.output import money
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.dynamics import step
from planners.exact.solution import Solution
from planners.policy import Policy
from planners.scoring.expectation import layers
from planners.scoring.regret import step_regret

NEGLIGIBLE_LOSS = 1e-12  # in the prices' currency; a smaller regret is rounding error
ADVISED_STATES = 3


def state_words(home: Home, state: State) -> str:
    appliances = [
        f"{a.name} {'waiting' if done == 0 else 'done' if done == a.slots else 'running'}"
        for a, done in zip(home.appliances, state.progress, strict=True)
    ]
    return (
        f"{home.slot_labels[state.slot]}, price {money(home.prices_per_kwh[state.slot], 4)} per kWh, "
        f"battery at {state.level * home.battery.step_wh:g} Wh, usage {state.usage_wh / home.slot_hours:.0f} W"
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
    """Return three lines of feedback: the state with the decision's regret in cents, the decision, and the best one."""
    home, one = optimum.problem.home, state.batch()
    lost = f"{cents:,.2f}" if cents >= 0.005 else "under 0.01"
    return (
        f"At {state_words(home, state)}: your action adds {lost} cents to the expected cost.\n"
        f"    you:    {decision_words(home, state, decision)}\n"
        f"    better: {decision_words(home, state, optimum.best(one)[0])}"
    )


def costliest_states(policy: Policy, optimum: Solution) -> list[str]:
    """Return feedback on the few states in which the policy's regret, weighted by their probability, is largest."""
    found = []
    for layer in layers(policy, optimum.problem.home):
        lost = step_regret(optimum, layer.state, layer.effect) * layer.probability
        worst = np.argsort(-lost)[:ADVISED_STATES]
        found += [(lost[row], layer.state.take(row)) for row in worst if lost[row] > NEGLIGIBLE_LOSS]
    found.sort(key=lambda pair: -pair[0])
    return [advice(policy.decide(state.batch()), optimum, state, 100 * lost) for lost, state in found[:ADVISED_STATES]]

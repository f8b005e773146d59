"""Where a policy loses money: each decision's cost over the best one, by the DP's action values.

A day's regrets add up, in expectation, to the policy's objective less the optimum.
"""

import numpy as np

from paces_env.days import Days
from paces_env.dynamics import Outcome, State
from paces_env.trace import Trace
from planners.core import Solution
from planners.reach import Layer


def _regret(
    optimum: Solution, state: State, outcome: Outcome, next_progress: np.ndarray, next_level: np.ndarray
) -> np.ndarray:
    # The table pays the leftover price at the day's end, so it is left out of this slot's cost.
    cost = outcome.bill + optimum.problem.rules.penalty_per_kwh * outcome.excess_wh * 1e-3
    action_value = cost + optimum.cost_to_come(state.slot, next_progress, state.usage_state, next_level)
    return action_value - optimum.best(state)[1]


def layer_regret(optimum: Solution, layer: Layer) -> np.ndarray:
    """The regret of each reached state of one slot."""
    return _regret(optimum, layer.state, layer.outcome, layer.next_progress, layer.next_level)


def played_regret(optimum: Solution, trace: Trace, days: Days) -> np.ndarray:
    """(T,): the mean regret of each slot on the days played."""
    battery = trace.home.battery
    levels = np.rint(trace.outcome.charge_wh / battery.step_wh).astype(np.int64)
    progress, level, means = 0 * trace.progress[:, 0], np.full(len(levels), battery.initial_level), []
    for t in range(trace.home.slots):
        state = State(t, progress, level, days.usage_states[:, t], days.usage_wh[:, t]).batch()
        progress, level = trace.progress[:, t], levels[:, t]
        outcome = Outcome(*(values[:, t] for values in trace.outcome))
        means.append(_regret(optimum, state, outcome, progress, level).mean())
    return np.array(means)

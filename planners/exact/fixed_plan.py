"""Open-loop plans: one fixed schedule of appliance runs and battery moves, followed whatever the day brings.

The runs are stored as `planned`, of shape (slots, appliances): each appliance's progress at the end of each slot, which
is the number of slots that it has run.
"""

from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from paces_env.home.features import BATTERY_LIMITS, Feature
from paces_env.home.home import Home
from paces_env.mdp.devices import STATES
from paces_env.mdp.rules import AFTER, FIRST, LAST, LENGTH, NOBODY, PAUSABLE
from paces_env.mdp.state import Decision, State, Step
from planners.exact.solution import Solution
from planners.policy import Planner

# A fixed plan is optimised for the mean day, whose cost is the expected cost only if cost is linear in the meter.
LINEAR_FEATURES = BATTERY_LIMITS | {Feature.NO_BAND, Feature.WEAR, Feature.PAUSABLE, Feature.RUN_ORDER}


class Plan(Planner):
    name = "static"

    def __init__(self, home: Home, planned: np.ndarray, moves: np.ndarray) -> None:
        super().__init__(home)
        self.planned, self.moves = planned, moves

    def _decide(self, state: State) -> Decision:
        starts = keeping_to(self.home, self.planned[state.slot], state)
        return Decision(starts, np.full(len(state.level), self.moves[state.slot]))


def keeping_to(home: Home, planned: np.ndarray, state: State) -> np.ndarray:
    """Return which appliances to start or resume so as to reach their `planned` progress by the end of this slot."""
    return (state.progress < planned) & ((state.progress == 0) | (home.rules.timing[:, PAUSABLE] > 0))


def from_starts(home: Home, start_slots: Any) -> np.ndarray:
    return np.clip(np.arange(1, home.slots + 1)[:, None] - start_slots, 0, home.rules.timing[:, LENGTH])


def start_range(home: Home, planned: np.ndarray, appliance: Any) -> tuple[int, int]:
    """The earliest and latest slot in which an appliance may start.

    The range respects the appliance's time window, and the required order with the runs already in `planned`.
    """
    timing, placed = home.rules.timing, planned[-1] > 0

    def first(i: Any) -> Any:
        if (earlier := timing[i, AFTER]) == NOBODY:
            return timing[i, FIRST]
        ends = planned[:, earlier].argmax() + 1 if placed[earlier] else first(earlier) + timing[earlier, LENGTH]
        return max(timing[i, FIRST], ends)

    def last(i: Any) -> Any:
        begins = [(planned[:, j] > 0).argmax() if placed[j] else last(j) for j in np.flatnonzero(timing[:, AFTER] == i)]
        return min([timing[i, LAST], *(begin - timing[i, LENGTH] for begin in begins)])

    return int(first(appliance)), int(last(appliance))


def scheduled_w(home: Home, planned: np.ndarray, without: Container[int] = ()) -> np.ndarray:
    """The total power of the planned appliance runs in each slot, leaving out the appliances indexed in `without`."""
    load_w, running = np.zeros(home.slots), np.diff(planned, axis=0, prepend=0) > 0
    for i, appliance in enumerate(home.appliances):
        if i not in without and running[:, i].any():
            load_w[running[:, i]] += appliance.profile_w
    return load_w


def best_path(solution: Solution, level: int, device_states: Any = None) -> list[Step]:
    """Roll out the optimal policy of a solved deterministic day from a given charge level, and return its steps."""
    home, known, devices = solution.problem.home, solution.problem.exogenous.levels, solution.problem.devices
    progress, levels, steps = np.zeros((1, len(home.appliances)), np.int64), np.array([level]), []
    for t in range(home.slots):
        state, now = home.states_in(t, np.zeros(1, np.int64), progress, levels, device_states), known.take(t)
        progress, levels, outcome, options, before = home.mdp.step(state, solution.best(state, known=now)[0], now)
        device_states = devices.digits(STATES, devices.following(t, before, options)[1])
        steps.append(Step(progress, levels, outcome, options, device_states))
    return steps


def runs_and_moves(steps: Sequence[Step], level: int) -> tuple[np.ndarray, np.ndarray]:
    """Turn an episode's steps into a fixed plan: the appliances' progress and the battery's move in each slot.

    `level` is the battery's charge level before the first step.
    """
    return np.concatenate([each.progress for each in steps]), np.diff([level, *(each.levels[0] for each in steps)])


def unroll(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Turn the solution of a deterministic day into a fixed plan: the appliance runs and the battery's moves."""
    level = solution.problem.home.battery.initial_level
    return runs_and_moves(best_path(solution, level), level)

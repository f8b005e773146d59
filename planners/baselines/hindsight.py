"""The `hindsight` planner: the optimum with perfect foresight, which is a lower bound on any real policy's cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from paces_env.errors import InputError
from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.state import Decision, State, Step
from paces_env.simulation.days import Days
from paces_env.simulation.trace import Trace
from planners.exact.fixed_plan import best_path, keeping_to
from planners.exact.problem import Problem, check_fits
from planners.exact.solution import solve
from planners.policy import Planner


def known_day(home: Home, known: Conditions, device_draws: np.ndarray) -> Problem:
    """The deterministic problem of one day whose usage, solar, prices and devices' random draws are all known."""
    return Problem.of(home, known).replace(devices=home.mdp.devices.given(device_draws))


def path_through(days: Sequence[Problem], level: int, device_states: Any = None) -> list[Step]:
    """The optimal trajectory through consecutive deterministic days, with the battery and devices carried over.

    The terminal cost is that of the last day.
    """
    linked, steps = [days[-1]], list[Step]()
    for problem in reversed(days[:-1]):
        linked.append(problem.replace(final_cost=solve(linked[-1]).opening_cost))
    for problem in reversed(linked):  # Each is solved again, so that only one table is held.
        steps += best_path(solve(problem), level, device_states)
        level, device_states = int(steps[-1].levels[0]), steps[-1].device_states
    return steps


class Hindsight(Planner):
    """The perfect-foresight bound: a planner that sees each episode's random outcomes first, and acts optimally."""

    slow = True
    supports = EVERY_FEATURE

    def __init__(self, home: Home) -> None:
        super().__init__(home)
        check_fits(Problem.of(home, home.expected))
        self.paths = Trace.of(home, None, [])

    def foresee(self, days: Days) -> None:
        home = self.home
        first, day_types = days.first_state(home), days.day_types(home)
        paths = []
        for row in range(days.episodes):
            known, problems = days.conditions(home, row), []
            for at, day_type in zip(range(0, home.steps, home.slots), day_types[row], strict=False):
                draws = days.draws_at(slice(at, at + home.slots + 1))[row]
                problems.append(known_day(home.by_type[day_type], known.take(slice(at, at + home.slots)), draws))
            states = first.take(np.array([row])).device_states
            paths.append(Trace.of(home, states, path_through(problems, home.battery.initial_level, states)))
        self.paths = Trace.joined(paths)

    def _decide(self, state: State) -> Decision:
        home, paths = self.home, self.paths
        if paths.progress.shape[:2] != (len(state.level), home.steps):
            raise InputError("hindsight is a bound that must be shown whole days. Use it with planners.evaluate.")
        step = state.day * home.slots + state.slot
        moves = np.rint(paths.outcome.charge_wh[:, step] / home.battery.step_wh) - state.level
        options = paths.options[:, step]
        return Decision(keeping_to(home, paths.progress[:, step], state), moves.astype(np.int64), options=options)

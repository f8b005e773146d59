"""`hindsight`: the optimum with all chance known in advance. A bound, since no policy knows it."""

from collections.abc import Sequence

import numpy as np

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.simulation.days import Days
from planners.abilities import Slow
from planners.exact.fixed_plan import keeping_to, unroll
from planners.exact.problem import Problem, check_fits
from planners.exact.solution import solve
from planners.policy import Planner


def plan_in_a_row(days: Sequence[Problem], level: int) -> tuple[np.ndarray, np.ndarray]:
    """The best runs and moves of known days that share a battery. The last one's final cost ends them."""
    linked = [days[-1]]
    for problem in reversed(days[:-1]):
        linked.append(problem.replace(final_cost=solve(linked[-1]).opening_cost))
    plans = []
    for problem in reversed(linked):  # Each is solved again, so that only one table is held.
        plans.append(unroll(solve(problem), level))
        level += int(plans[-1][1].sum())
    planned, moves = map(np.concatenate, zip(*plans, strict=True))
    return planned, moves


class Hindsight(Planner, Slow):
    """`hindsight`: it is shown each day before it plays it."""

    def __init__(self, home: Home) -> None:
        super().__init__(home)
        check_fits(Problem.of(home, home.expected))
        self.planned = self.moves = np.empty((0, 0))

    def foresee(self, days: Days) -> None:
        home, plans = self.home, []
        for row in range(days.episodes):
            known = days.conditions(home, row)
            each = [Problem.of(home, known.take(slice(at, at + home.slots))) for at in range(0, home.steps, home.slots)]
            plans.append(plan_in_a_row(each, home.battery.initial_level))
        self.planned, self.moves = (np.array(part) for part in zip(*plans, strict=True))

    def _decide(self, state: State) -> Decision:
        if len(self.moves) != len(state.level):
            raise InputError("hindsight is a bound that must be shown whole days. Use it with planners.evaluate.")
        step = state.day * self.home.slots + state.slot
        return Decision(keeping_to(self.home, self.planned[:, step], state), self.moves[:, step])

"""The `iterative` planner: Algorithm 2 of Li, Wu and Shi as their text describes it, with a closed-loop policy."""

from typing import Any

import numpy as np

from paces_env.home.features import Feature
from paces_env.home.home import Home
from planners.exact.infeasible import ProblemOf
from planners.exact.problem import Problem
from planners.exact.robust import Robust
from planners.exact.solution import Solution, fill
from planners.paper.scenarios import add_worst_days, scenarios_of
from planners.paper.worst_day import WorstDays
from planners.policy import METER_FEATURES


def enforcing(pairs: np.ndarray) -> ProblemOf:
    return lambda home: Problem.of(home).in_band(pairs)


class Iterative(Robust):
    """Finds the `robust` policy by constraint generation: enforce the privacy band on the worst day, and solve again.

    `rounds` and `scenarios` record the iterations. As in Li, Wu and Shi's paper, no round has a penalty: in each state
    the band is either a hard constraint or ignored.
    """

    name = "iterative"
    supports = METER_FEATURES - {Feature.DAYS}

    def __init__(self, home: Home) -> None:
        self.check_home(home)
        banded = Problem.of(home).in_band()
        search = WorstDays(banded)
        problem = banded.within(*np.empty((2, *banded.floor_wh.shape)))
        solution = Solution(problem, {0: np.empty(problem.offsets[-1])}, np.nan)

        def attempt(enforced: np.ndarray, changed_slots: int) -> tuple[Solution, Any]:
            """Solve with the band enforced on the (slot, exogenous state) pairs in `enforced`, and find the worst day.

            Only the first `changed_slots` slots have new constraints, so the later slots are not solved again.
            """
            problem.floor_wh[:] = np.where(enforced, banded.floor_wh, -np.inf)
            problem.ceiling_wh[:] = np.where(enforced, banded.ceiling_wh, np.inf)
            solution.opening_cost = fill(problem, solution.table(), problem.final_cost, changed_slots)
            solution.objective = float(solution.opening_cost[home.battery.initial_level])
            return solution, search.find(solution, changed_slots) if solution.objective < np.inf else None

        self.rounds = add_worst_days(home, enforcing, attempt)[1]
        self.scenarios = scenarios_of(self.rounds)
        super().__init__(home, solution)

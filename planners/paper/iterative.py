"""`iterative`: Algorithm 2 as the paper's prose has it, with a table that reacts to usage."""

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
    """`iterative` ends at `robust`'s objective. `rounds` and `scenarios` tell how it got there.

    As in the paper, no round has a penalty: the band is either enforced or free.
    """

    name = "iterative"
    supports = METER_FEATURES - {Feature.DAYS}

    def __init__(self, home: Home) -> None:
        self.check_home(home)
        banded = Problem.of(home).in_band()
        search, problem = WorstDays(banded), banded.within(*np.empty((2, *banded.floor_wh.shape)))
        solution = Solution(problem, {0: np.empty(problem.offsets[-1])}, np.nan)

        def attempt(enforced: np.ndarray, changed_slots: int) -> tuple[Solution, Any]:
            """Later slots than the last one with a new pair are as they were, so they are not solved again."""
            problem.floor_wh[:] = np.where(enforced, banded.floor_wh, -np.inf)
            problem.ceiling_wh[:] = np.where(enforced, banded.ceiling_wh, np.inf)
            solution.opening_cost = fill(problem, solution.table(), problem.final_cost, changed_slots)
            solution.objective = float(solution.opening_cost[home.battery.initial_level])
            return solution, search.find(solution, changed_slots) if solution.objective < np.inf else None

        self.rounds = add_worst_days(home, enforcing, attempt)[1]
        self.scenarios = scenarios_of(self.rounds)
        super().__init__(home, solution)

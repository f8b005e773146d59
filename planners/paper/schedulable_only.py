"""The `schedulable-only` planner: Li, Wu and Shi's fixed plan for the schedulable appliances, ignoring random usage."""

import numpy as np

from paces_env.home.home import Home
from planners.exact.fixed_plan import LINEAR_FEATURES, Plan, unroll
from planners.exact.infeasible import explain
from planners.exact.problem import Problem
from planners.exact.solution import solve


def _least_usage_problem(home: Home) -> Problem:
    return Problem.of(home, home.expected._replace(usage_wh=home.usage.least_w * home.slot_hours)).in_band()


class SchedulableOnly(Plan):
    """A fixed plan that is optimal if each slot has its least possible usage, so it may leave the privacy band."""

    name = "schedulable-only"
    supports = LINEAR_FEATURES

    def __init__(self, home: Home) -> None:
        self.check_home(home)
        solution = solve(_least_usage_problem(home))
        if solution.objective == np.inf:
            raise explain(home, _least_usage_problem)
        super().__init__(home, *unroll(solution))

"""`schedulable-only`: the paper's schedulable module."""

import numpy as np

from paces_env.home import Home
from planners.core import Problem, solve
from planners.infeasible import explain
from planners.plan import Plan, unroll


def _pose(home: Home) -> Problem:
    return Problem.of(home, home.usage.least_w * home.slot_hours).in_band()


class SchedulableOnly(Plan):
    """Algorithm 1 with only each slot's least usage counted, played as a fixed plan. It may breach."""

    def __init__(self, home: Home) -> None:
        solution = solve(_pose(home))
        if solution.objective == np.inf:
            raise explain(home, _pose)
        super().__init__(home, *unroll(solution))

"""The `robust` planner: the cheapest policy that keeps the meter in the privacy band on every possible day."""

from functools import cached_property
from typing import Any

import numpy as np

from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from planners.exact.infeasible import explain
from planners.exact.problem import Problem
from planners.exact.solution import Solution, solve
from planners.policy import Planner

# Excess outweighs any bill by this much, which float64 can still tell apart from the bill.
_EXCESS_FIRST = 1e6


def least_excess_problem(home: Home) -> Problem:
    problem = Problem.of(home)
    penalty = _EXCESS_FIRST * float(home.price_level_per_kwh + abs(home.leftover_per_kwh))
    return problem.with_penalty(penalty)


def robust_problem(home: Home) -> Problem:
    return Problem.of(home).in_band()


class Robust(Planner):
    """The cheapest policy that never leaves the privacy band, found by backward induction with a hard constraint.

    A real reading that is not one of the model's levels is used unrounded. Where no decision can then keep the
    guarantee, a fallback policy takes over, which minimises the expected energy outside the band before the bill.
    """

    objective: float
    supports = EVERY_FEATURE
    keeps_band = True  # False for a table whose limits on the meter are not the home's band

    def __init__(self, home: Home, solution: Solution | None = None) -> None:
        super().__init__(home)
        self.solution = solution or solve(robust_problem(home))
        self.objective = self.solution.objective
        if self.objective == np.inf:
            raise explain(home, robust_problem)

    @cached_property
    def fallback(self) -> Solution:
        return solve(least_excess_problem(self.home))

    def row_decider(self, table: Any, work: Any) -> Any:
        return self.solution.row_decider(self.keeps_band)

    def _decide(self, state: State) -> Decision:
        decision, values = self.solution.best(state, self.keeps_band)
        infeasible = np.flatnonzero(values == np.inf)
        if len(infeasible):
            decision._put(infeasible, self.fallback.best(state.take(infeasible))[0])
        return decision


class OwnLimits(Robust):
    keeps_band = False

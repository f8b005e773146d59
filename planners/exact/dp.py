"""`dp`: the least objective over all policies."""

from typing import Any

from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from planners.exact.problem import Problem
from planners.exact.solution import Solution, solve
from planners.policy import Planner


class DP(Planner):
    """Exact backward induction. It weighs excess by the penalty, so it may breach where that pays.

    A real reading between or beyond the model's levels is looked ahead from as it is.
    """

    objective: float
    supports = EVERY_FEATURE

    def __init__(self, home: Home, solution: Solution | None = None) -> None:
        super().__init__(home)
        self.solution = solution or solve(Problem.of(home))
        self.objective = self.solution.objective

    def row_decider(self, table: Any, work: Any) -> Any:
        return self.solution.row_decider()

    def _decide(self, state: State) -> Decision:
        return self.solution.best(state)[0]

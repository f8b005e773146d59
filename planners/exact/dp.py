"""The `dp` planner: the optimal policy, which has the least expected cost, found by dynamic programming."""

from typing import Any

from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from planners.exact.problem import Problem
from planners.exact.solution import Solution, solve
from planners.policy import Planner


class DP(Planner):
    """The optimal policy, found by exact backward induction.

    Energy outside the privacy band only costs a penalty, so the policy leaves the band where that is cheaper. A real
    reading that is not one of the model's levels is used unrounded in the one-step lookahead.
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

"""`hindsight`: the optimum with each day's usage known in advance. A bound, since no policy knows it."""

import numpy as np

from paces_env.days import Days
from paces_env.dynamics import Decision, State
from paces_env.errors import InputError
from paces_env.home import Home
from planners.core import Problem, check_fits, solve
from planners.plan import unroll
from planners.policy import Planner


class Hindsight(Planner):
    slow = True

    def __init__(self, home: Home) -> None:
        super().__init__(home)
        check_fits(Problem.of(home, home.usage.mean_w))
        self.start_slots = self.moves = np.empty((0, 0))

    def foresee(self, days: Days) -> None:
        plans = [unroll(solve(Problem.of(self.home, usage_wh))) for usage_wh in days.usage_wh]
        self.start_slots, self.moves = (np.array(part) for part in zip(*plans, strict=True))

    def _decide(self, state: State) -> Decision:
        if len(self.moves) != len(state.level):
            raise InputError("hindsight is a bound that must be shown whole days. Use it with planners.evaluate.")
        return Decision(self.start_slots <= state.slot, self.moves[:, state.slot])

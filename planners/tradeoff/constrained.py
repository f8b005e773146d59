"""The `constrained` planner: the least expected cost under a limit on the expected energy outside the privacy band."""

from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from paces_env.checks import KWH_PER_WH, check_number
from paces_env.errors import InputError
from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from planners.exact.infeasible import Infeasible
from planners.exact.problem import Problem, check_fits
from planners.policy import Planner
from planners.tradeoff.front import ROUNDING, Front


class Constrained(Planner):
    """The cheapest policy whose expected energy outside the privacy band is at most `max_excess_wh` a day.

    It mixes two neighbouring policies of the Pareto front, and draws one of them for each episode. `cost` and
    `excess_wh` are its expected values for a day, and `objective` adds the home's penalty on that excess.
    """

    supports = EVERY_FEATURE

    def __init__(self, home: Home, max_excess_wh: float = 0.0) -> None:
        super().__init__(home)
        check_number("max_excess_wh", max_excess_wh)
        check_fits(Problem.of(home), copies=2)
        front, self.max_excess_wh = Front(home), max_excess_wh
        if (least_wh := front.points[-1].excess_wh) * (1 - ROUNDING) > max_excess_wh:
            raise _infeasible_limit(home, max_excess_wh, least_wh)
        mixture = front.mixture_within(max_excess_wh)
        self._parts: Any = [(probability, point.policy) for probability, point in mixture]
        self.cost = sum(probability * point.cost for probability, point in mixture)
        self.excess_wh = sum(probability * point.excess_wh for probability, point in mixture)
        self.objective = self.cost + home.penalty_per_kwh * self.excess_wh * KWH_PER_WH
        self.reset(1, np.random.default_rng())

    @property
    def parts(self) -> list[tuple[float, Planner]]:
        return self._parts

    def reset(self, count: int, rng: np.random.Generator) -> None:
        self._second = rng.random(count) >= self.parts[0][0]

    def _decide(self, state: State) -> Decision:
        if len(self.parts) > 1 and len(self._second) != len(state.level):
            raise InputError("constrained draws each day's plan at its start. Call reset(count, rng) before a batch.")
        decision = self.parts[0][1].decide(state)
        if self._second.any():
            decision._put(self._second, self.parts[1][1].decide(state.take(self._second)))
        return decision

    def replan(self, home: Home) -> Planner:
        return Constrained(home, self.max_excess_wh)


def _infeasible_limit(home: Home, max_excess_wh: float, least_wh: float) -> Infeasible:
    # Rounded up, so that the figure works as it is written.
    named = f"{float(Context(6, ROUND_CEILING).create_decimal(least_wh * (1 - ROUNDING / 2))):g}"
    return Infeasible(
        f"{home.name}: no policy keeps the expected excess within {max_excess_wh:g} Wh a day.\n"
        f"The least limit that can be met is max_excess_wh = {named}, or constrained@{named} on the command line.",
        least_excess_wh=least_wh,
    )

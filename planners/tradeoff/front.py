"""The Pareto front of expected cost against expected excess, the energy outside the privacy band.

Policies may be mixed, so the front is convex, and each vertex (c, e) is `dp` at some penalty λ. The least objective,
g(λ) = min of c + λ·e, is concave. So between two solved penalties a < b, it lies over its chord and under the lines of
both their policies. Those lines cross at the slope between the two points, s = (c_b − c_a) / (e_a − e_b), and there
they are furthest from the chord:

    gap = (e_a − e_b) · (s − a) · (b − s) / (b − a)

At no penalty between a and b can any policy beat both by more, nor their mixture at any excess between theirs. The
search solves at the slope with the largest gap, until none is left over the tolerance.
"""

import math
from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from paces_env import limits
from paces_env.checks import KWH_PER_WH, check_number
from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.mdp.state import Decision, State
from paces_env.progress import progress
from planners.exact.problem import Problem
from planners.exact.robust import Robust
from planners.exact.solution import Solution, solve
from planners.policy import Planner, Policy
from planners.scoring.expectation import expected_figures

TOLERANCE = 1e-3
MOST_PENALTY_PER_KWH = limits.MAX_MAGNITUDE  # the greatest penalty that a home can have
# The fraction of a value that rounding, and the DP's allowance for ties, may have changed.
ROUNDING = 1e-11
# A penalty of this fraction of the mean price only breaks ties between plans of the least cost.
_SLIGHT_PENALTY = 1e-7


class Penalised(Planner):
    """The optimal policy under a given penalty per kWh outside the privacy band, in place of the home's own penalty."""

    supports = EVERY_FEATURE

    def __init__(self, home: Home, penalty_per_kwh: float, solution: Solution | None = None) -> None:
        super().__init__(home)
        self.penalty_per_kwh, self.solution = penalty_per_kwh, solution or _solved(home, penalty_per_kwh)

    def row_decider(self, table: Any, work: Any) -> Any:
        return self.solution.row_decider()

    def _decide(self, state: State) -> Decision:
        return self.solution.best(state)[0]

    def replan(self, home: Home) -> Planner:
        return Penalised(home, self.penalty_per_kwh)


def _solved(home: Home, penalty_per_kwh: float, discount: float = 1.0) -> Solution:
    problem = Problem.of(home).replace(discount=discount)
    return solve(problem.in_band() if penalty_per_kwh == math.inf else problem.with_penalty(penalty_per_kwh))


def _policy(home: Home, penalty_per_kwh: float, solution: Solution) -> Policy:
    return Robust(home, solution) if penalty_per_kwh == math.inf else Penalised(home, penalty_per_kwh, solution)


@dataclass(frozen=True)
class Point:
    """A vertex of the Pareto front of cost against privacy: one policy's expected cost and excess for a day.

    Attributes:
        cost: The objective without the band's penalty.
        excess_wh: The energy outside the band.
        penalty_per_kwh: A penalty at which `dp` is this policy. It is infinite for `robust`.
    """

    cost: float
    excess_wh: float
    penalty_per_kwh: float
    _home: Home = field(repr=False)
    _discount: float = field(repr=False)

    @cached_property
    def policy(self) -> Policy:
        """The policy at this point of the Pareto front.

        It is solved on first use, so a front need not store a value table for each point.
        """
        return _policy(self._home, self.penalty_per_kwh, _solved(self._home, self.penalty_per_kwh, self._discount))


class _Gap(NamedTuple):
    money: float
    slope_per_kwh: float


class Front:
    """The search for the Pareto front of cost against energy outside the privacy band, and the points found so far.

    With a `discount`, both objectives are discounted by that factor per slot.
    """

    def __init__(self, home: Home, discount: float = 1.0) -> None:
        self.home, self.discount = home, discount
        self._unpenalised = home.replace(penalty_per_kwh=0) if home.privacy else home
        self._solved: list[Point] = []  # sorted by penalty
        self._money = 0.0  # the magnitude of the terms of a cost, which scales the rounding tolerance
        self._add(0.0)
        if self._solved[0].excess_wh:
            self._add(min(_SLIGHT_PENALTY * home.price_level_per_kwh, 1.0))
            if not self._add(math.inf):
                self._add(MOST_PENALTY_PER_KWH)

    def _add(self, penalty_per_kwh: float) -> bool:
        """Solve the DP at this penalty for leaving the privacy band, and add its point to the Pareto front.

        Returns False, and adds nothing, if the penalty is infinite and the band cannot be guaranteed.
        """
        home = self._unpenalised
        solution = _solved(home, penalty_per_kwh, self.discount)
        if solution.objective == math.inf:
            return False
        steps = expected_figures(_policy(home, penalty_per_kwh, solution), home).by_step
        cost, excess_wh = (self.discount ** np.arange(home.steps) @ steps / home.days).tolist()
        self._money = max(self._money, float(np.abs(steps[:, 0]).sum()) / home.days)
        point = Point(cost, excess_wh, penalty_per_kwh, self.home, self.discount)
        insort(self._solved, point, key=lambda each: each.penalty_per_kwh)
        return True

    def _gap(self, low: Point, high: Point) -> _Gap:
        """Bound how much an undiscovered policy could improve on two neighbouring points of the Pareto front.

        The result also has the penalty at which that bound is reached, which is the one to solve at next.
        """
        saved_kwh, a, b = (low.excess_wh - high.excess_wh) * KWH_PER_WH, low.penalty_per_kwh, high.penalty_per_kwh
        slope = (high.cost - low.cost) / saved_kwh if saved_kwh > 0 else a
        if not a < slope < b or a == MOST_PENALTY_PER_KWH:
            return _Gap(0.0, a)
        money = saved_kwh * (slope - a) * (1 - (slope - a) / (b - a))
        beyond_rounding = money > ROUNDING * (self._money + slope * low.excess_wh * KWH_PER_WH)
        return _Gap(money if beyond_rounding else 0.0, min(slope, MOST_PENALTY_PER_KWH))

    def _widest_gap(self, excess_wh: float | None = None) -> _Gap:
        """The largest error bound between two neighbouring points of the Pareto front found so far.

        With `excess_wh`, only the pair of points on either side of that excess counts.
        """
        pairs = pairwise(self._solved)
        near = (pair for pair in pairs if excess_wh is None or pair[1].excess_wh <= excess_wh < pair[0].excess_wh)
        return max((self._gap(*pair) for pair in near), default=_Gap(0.0, 0.0))

    @property
    def bound(self) -> float:
        """The error bound of the Pareto front so far: the most by which any policy beats its points, in money a day."""
        return self._widest_gap().money

    def refine(self, tolerance: float = TOLERANCE) -> list[Point]:
        """Add points to the Pareto front until its error bound is at most `tolerance` times its range of cost.

        Returns the front's vertices.
        """
        check_number("tolerance", tolerance, 0, 1)
        return self._search(None, lambda points: tolerance * (points[-1].cost - points[0].cost))

    def mixture_within(self, excess_wh: float) -> list[tuple[float, Point]]:
        """The cheapest mixture of Pareto-optimal policies whose expected excess is at most `excess_wh`.

        The result is one or two (probability, point) pairs. If no policy meets the limit, it has the least excess.
        """
        # Where the band cannot be kept, the greatest penalty has the least excess but loses the cost to rounding.
        excess_wh = max(excess_wh, self.points[-1].excess_wh * (1 + ROUNDING / 2))
        points = self._search(excess_wh, lambda points: 0.0)
        for over, under in pairwise(points):
            if under.excess_wh * (1 + ROUNDING) < excess_wh < over.excess_wh * (1 - ROUNDING):
                probability = (excess_wh - under.excess_wh) / (over.excess_wh - under.excess_wh)
                return [(probability, over), (1 - probability, under)]
        return [(1.0, next((each for each in points if each.excess_wh * (1 - ROUNDING) <= excess_wh), points[-1]))]

    def cost_within(self, excess_wh: float) -> float:
        return sum(probability * point.cost for probability, point in self.mixture_within(excess_wh))

    def _search(self, excess_wh: float | None, allowed: Callable[[list[Point]], float]) -> list[Point]:
        with progress() as report:
            while (gap := self._widest_gap(excess_wh)).money > (most := allowed(self.points)):
                # A gap falls about with the square of the number of solves.
                done = len(self._solved)
                expected = done * math.sqrt(gap.money / most) if most else done
                report("solving at each penalty", done, max(round(expected), done + 1))
                self._add(gap.slope_per_kwh)
        return self.points

    @property
    def points(self) -> list[Point]:
        """The vertices of the Pareto front among the policies solved so far, from least cost to least excess."""
        hull: list[Point] = []
        for point in sorted(self._solved, key=lambda each: each.cost):
            if hull and point.excess_wh >= hull[-1].excess_wh * (1 - ROUNDING):
                continue
            while hull and hull[-1].cost >= self._cost_without_last(hull, point) - ROUNDING * self._money:
                hull.pop()
            hull.append(point)
        return hull

    @staticmethod
    def _cost_without_last(hull: list[Point], point: Point) -> float:
        """The cost at the last hull point's excess, interpolated between the hull point before it and the new `point`.

        The last point stays on the convex hull only if it is cheaper than this.
        """
        if len(hull) == 1:
            return point.cost
        before, last = hull[-2:]
        share = (last.excess_wh - point.excess_wh) / (before.excess_wh - point.excess_wh)
        return point.cost + share * (before.cost - point.cost)


def frontier(home: Home | str | Path = "eco", *, tolerance: float = TOLERANCE) -> list[Point]:
    """Compute the Pareto front of expected cost against expected excess, the energy outside the privacy band.

    Each vertex has a policy, and a mixture of two neighbours reaches any point on the line between them. The home's
    own penalty is ignored.

    Args:
        home: A preset's name, the path of a home file, or a `Home`. Without a band, its front is one point.
        tolerance: A fraction of the range of cost between the two ends. It is proved that no policy beats the points by
            more, at any penalty that a home can have. Zero finds every vertex, and there may be many thousands.

    Returns:
        The points, from the least cost to the least excess. Each has `cost`, the objective of a day without the band's
        penalty; `excess_wh`; the `penalty_per_kwh` at which `dp` finds it, infinite for `robust`; and its `policy`.

    Raises:
        InputError: If the home's table would not fit, or the tolerance is not from 0 to 1.

    Example:
        >>> cheapest, *_, most_private = planners.frontier("eco")
        >>> round(cheapest.cost, 4), round(most_private.cost, 4), most_private.excess_wh
        (0.1361, 0.166, 0.0)
    """
    check_number("tolerance", tolerance, 0, 1)
    return Front(load_home(home)).refine(tolerance)

"""The `horizon-mean` planner: keep the meter in a band around each day's own mean load, on every possible day.

A day's mean is (appliances + usage + the battery's net draw) / T. For a lossless battery the net draw
follows from the final charge, so limits on the final charge confine the mean.

- Certain usage, lossless: branch and bound over ranges of the final charge, each one DP. Exact.
- Certain usage, lossy: the mean also depends on how much was cycled, which the DP's state does not hold,
  so HiGHS solves it. Exact.
- Uncertain usage: search over ranges of the final charge. If the mean lies in [m1, m2], a meter in
  [m2 − band, m1 + band] is safe. Every candidate kept is verified over all days. Sound, not optimal.
"""

import heapq
import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from paces_env.checks import TOLERANCE_WH
from paces_env.home.features import Feature
from paces_env.home.home import Home
from paces_env.mdp.chain import Usage
from planners.exact.dp import DP
from planners.exact.fixed_plan import LINEAR_FEATURES, Plan, unroll
from planners.exact.infeasible import Infeasible, least_whole
from planners.exact.problem import Problem
from planners.exact.robust import OwnLimits
from planners.exact.solution import Solution, solve
from planners.policy import OwnBandPlanner, Policy
from planners.scoring.certificate import own_mean_reach_wh
from planners.scoring.expectation import layers

MAX_LISTED_DAYS = 64
_SEARCH_POINTS = 9


def _mean_wh(home: Home, usage_wh: float, final_level: float) -> float:
    """A day's mean meter reading before battery losses, from its total usage and final charge."""
    gained_wh = (final_level - home.battery.initial_level) * home.battery.step_wh
    return float(home.rules.profile_wh.sum() + usage_wh + gained_wh) / home.slots


def _limited_problem(home: Home, low_wh: float, high_wh: float, least_final: int, greatest_final: int) -> Problem:
    problem = Problem.of(home).meter_within(low_wh, high_wh)
    levels = np.arange(home.rules.top + 1)
    allowed = (least_final <= levels) & (levels <= greatest_final)
    return problem.replace(final_cost=np.where(allowed, problem.final_cost, np.inf))


def _is_certain(home: Home) -> bool:
    return bool((home.usage.least_w == home.usage.greatest_w).all())


def _exact(home: Home) -> tuple[float, Plan] | None:
    usage_wh, band_wh = home.usage.least_w * home.slot_hours, home.rules.band_wh
    if not home.battery.lossless:
        from planners.mixed_integer.model import Model

        found = Model(home, band="own-mean").solve()
        return (
            (found.objective, Plan(home, found.running.cumsum(axis=0), found.moves.astype(np.int64))) if found else None
        )
    known = home.replace(usage=Usage.certain(home.usage.least_w))

    def relaxed(least: int, greatest: int) -> tuple[float, int, int, Solution]:
        low_wh, high_wh = (_mean_wh(home, usage_wh.sum(), final) for final in (least, greatest))
        solution = solve(_limited_problem(known, low_wh - band_wh, high_wh + band_wh, least, greatest))
        return solution.objective, least, greatest, solution

    queue = [relaxed(0, home.rules.top)]
    while queue[0][0] < np.inf:
        objective, least, greatest, solution = heapq.heappop(queue)
        plan = Plan(home, *unroll(solution))
        meter_wh = np.array([layer.effect.outcome.meter_wh[0] for layer in layers(plan, known)])
        if least == greatest or np.abs(meter_wh - meter_wh.mean()).max() <= band_wh + TOLERANCE_WH:
            return objective, plan
        middle = (least + greatest) // 2
        heapq.heappush(queue, relaxed(least, middle))
        heapq.heappush(queue, relaxed(middle + 1, greatest))
    return None


def _candidates(home: Home) -> Iterator[tuple[float, float, int, int]]:
    """Yield the constraints to try for a band around the day's own mean, as limits on the meter and the final charge.

    Each is (low Wh, high Wh, least level, greatest level). Some are provably safe, and others must be verified.
    """
    band_wh, top, hours = home.rules.band_wh, home.rules.top, home.slot_hours
    least_wh, mean_wh, greatest_wh = (
        w.sum() * hours for w in (home.usage.least_w, home.usage.mean_w, home.usage.greatest_w)
    )
    finals = sorted({*np.linspace(0, top, _SEARCH_POINTS).round().astype(int), home.battery.initial_level})
    for index, least in enumerate(finals):
        for greatest in finals[index:]:
            low_wh = _mean_wh(home, greatest_wh, greatest) - band_wh
            yield low_wh, _mean_wh(home, least_wh, least) + band_wh, least, greatest
        # Readings within band × T / (T − 1) of each other are within the band of their own mean.
        for share in (0.5 * home.slots / max(home.slots - 1, 1), 0.65, 0.8):
            centre_wh = _mean_wh(home, mean_wh, least)
            yield centre_wh - share * band_wh, centre_wh + share * band_wh, 0, top


def _search(home: Home) -> tuple[float, Solution] | None:
    ranked = sorted(
        (solve(_limited_problem(home, *limits)).objective, limits)
        for limits in _candidates(home)
        if limits[0] <= limits[1]
    )
    for objective, limits in ranked:
        if objective < np.inf:
            solution = solve(_limited_problem(home, *limits))
            if own_mean_reach_wh(DP(home, solution), home) <= home.rules.band_wh + TOLERANCE_WH:
                return objective, solution
    return None


def _plan(home: Home) -> tuple[float, Policy] | None:
    if _is_certain(home):
        return _exact(home)
    found = _search(home)
    return found and (found[0], OwnLimits(home, found[1]))


class HorizonMean(OwnBandPlanner):
    """A policy that keeps the meter in a privacy band around each day's own mean load, on every possible day.

    Its `objective` has no penalty term. With random usage it may not be optimal, and `lower_bound` bounds the optimum.
    """

    objective: float
    supports = LINEAR_FEATURES - {Feature.NO_BAND}

    def __init__(self, home: Home) -> None:
        self.check_home(home)
        self.exact = _is_certain(home)
        found = _plan(home)
        if found is None:
            band_w = home.band_w
            wider = least_whole(lambda w: _plan(home.replace(band_w=w)) is not None, math.floor(band_w), 1e9)
            verdict = "cannot be held" if self.exact else "could not be guaranteed by any plan in the search"
            raise Infeasible(
                f"{home.name}: a band of ±{band_w:g} W around the day's own mean {verdict}. "
                f"The mean ties all slots together, so no one slot fails first.\nIt works with band_w = {wider}.",
                least_band_w=wider,
            )
        super().__init__(home, *found)

    @cached_property
    def lower_bound(self) -> float:
        """A lower bound on the expected cost of any policy that keeps the band around each day's own mean.

        If there are few possible days, each is solved with perfect foresight. Otherwise a relaxed DP gives the bound.
        """
        home, usage = self.home, self.home.usage
        if self.exact:
            return self.objective
        days = list(islice(usage.all_days(), MAX_LISTED_DAYS + 1))
        if len(days) <= MAX_LISTED_DAYS and home.battery.lossless:
            known = (home.replace(usage=Usage.certain(usage.levels_w[range(home.slots), day])) for day, _ in days)
            found = [(_exact(each) or (np.inf,))[0] for each in known]
            return float(np.dot(found, [probability for _, probability in days]))
        rules = home.rules
        losses_wh = (rules.up_wh - rules.down_wh) * max(rules.max_up, rules.max_down)
        low_wh = _mean_wh(home, usage.least_w.sum() * home.slot_hours, 0) - rules.band_wh
        high_wh = _mean_wh(home, usage.greatest_w.sum() * home.slot_hours, rules.top) + losses_wh + rules.band_wh
        return solve(_limited_problem(home, low_wh, high_wh, 0, rules.top)).objective

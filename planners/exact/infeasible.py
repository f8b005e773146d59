"""Explains why no policy can keep the meter in the privacy band, and finds a band or a battery that would work."""

import math
from collections.abc import Callable

import numpy as np

from paces_env.checks import TOLERANCE_WH
from paces_env.errors import InputError
from paces_env.home.home import Home
from planners.exact.problem import Problem, TooLarge
from planners.exact.solution import solve

ProblemOf = Callable[[Home], Problem]
_MAX_SEARCH_LEVELS = 4000


class Infeasible(Exception):
    """No policy can guarantee the privacy band, or meet a limit on the expected energy outside the band.

    Each attribute is None where nothing is known or nothing would help.

    Args:
        message: Why not, and what would work.
        slot: The first slot in which the band cannot be kept.
        least_band_w: The narrowest band that works, in whole watts.
        least_capacity_wh: The smallest battery that works.
        least_excess_wh: For `constrained`, the least limit that can be met.
    """

    def __init__(
        self,
        message: str,
        slot: int | None = None,
        least_band_w: float | None = None,
        least_capacity_wh: float | None = None,
        least_excess_wh: float | None = None,
    ) -> None:
        super().__init__(message)
        self.slot, self.least_band_w, self.least_capacity_wh = slot, least_band_w, least_capacity_wh
        self.least_excess_wh = least_excess_wh


def least_whole(holds: Callable[[int], bool], fails_at: int, at_most: float) -> int | None:
    """Find by bisection the least integer above `fails_at` for which `holds` is true; None if it exceeds `at_most`.

    `holds` must be monotone: once true, it is true for every larger integer.
    """
    low, high = fails_at, min(2 * fails_at + 1, at_most)
    while not holds(int(high)):
        if high >= at_most:
            return None
        low, high = int(high), min(2 * high + 1, at_most)
    while high - low > 1:
        middle = int(low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return int(high)


def _solvable(problem: Problem) -> bool:
    return solve(problem).objective < np.inf


def _until(problem: Problem, slots: int) -> Problem:
    """A copy of the problem whose hard limits on the meter apply only in the first `slots` time slots."""
    early = (np.arange(problem.home.slots) < slots)[:, None]
    return problem.within(np.where(early, problem.floor_wh, -np.inf), np.where(early, problem.ceiling_wh, np.inf))


def _reason(problem: Problem, slot: int) -> str:
    home, problem = problem.home, _until(problem, slot + 1)
    if (problem.ceiling_wh[slot] == -np.inf).any():
        return "the whole band lies under the export limit, which is 0 while the export price is below zero"
    width_wh = (problem.ceiling_wh[slot] - problem.floor_wh[slot]).min()
    if width_wh < -TOLERANCE_WH:
        spread_w = home.usage.greatest_w[slot] - home.usage.least_w[slot]
        return f"usage there varies by {spread_w:.0f} W, more than the band is wide, and a fixed plan cannot react"
    rules = problem.rules
    if rules.top == 0:
        return "demand can leave the band, and there is no battery to make up for it"
    if _solvable(problem.replace(rules=rules._replace(max_up=rules.top, max_down=rules.top))):
        return "the battery cannot charge or discharge fast enough"
    if _solvable(problem.replace(rules=rules._replace(reserve=0, from_grid=True, to_grid=True))):
        return "the battery's reserve_wh, from_grid or to_grid keeps it from making up the difference"
    without_floor, without_ceiling = problem.floor_wh.copy(), problem.ceiling_wh.copy()
    without_floor[slot], without_ceiling[slot] = -np.inf, np.inf
    if _solvable(problem.replace(ceiling_wh=without_ceiling)):
        return "demand can rise over the band by more than the battery can cover"
    if _solvable(problem.replace(floor_wh=without_floor)):
        return "demand can fall under the band by more than the battery can store"
    return "demand can go both over and under the band by more than the battery can make up"


def _least_capacity_wh(home: Home, problem_of: ProblemOf) -> float | None:
    step_wh, rules = home.battery.step_wh, home.rules
    rates_w = home.battery.max_charge_w + home.battery.max_discharge_w
    useful = min(_MAX_SEARCH_LEVELS, math.ceil(2 * rates_w * home.slots * home.slot_hours / step_wh))
    try:
        steps = least_whole(
            lambda top: _solvable(problem_of(home.with_capacity(top * step_wh))), rules.top, max(useful, rules.top)
        )
    except (TooLarge, InputError):
        return None
    return None if steps is None else steps * step_wh


def explain(home: Home, problem_of: ProblemOf) -> Infeasible:
    """Build the `Infeasible` error for a home whose privacy band cannot be guaranteed.

    The message says where `problem_of(home)` first fails, and gives the least band and battery that would work.
    """
    problem = problem_of(home).replace(days=1)
    slot = None
    if _solvable(problem):
        days = least_whole(lambda count: not _solvable(problem.replace(days=count)), 1, home.days) or home.days
        where = f"It can be kept for {days - 1} day(s), which may end with a charge from which day {days} cannot."
    else:
        slot = (least_whole(lambda count: not _solvable(_until(problem, count)), 0, home.slots) or home.slots) - 1
        where = f"It first fails in slot {slot} ({home.slot_labels[slot]}): {_reason(problem, slot)}."
    band_w = least_whole(lambda watts: _solvable(problem_of(home.replace(band_w=watts))), math.floor(home.band_w), 1e9)
    capacity_wh = _least_capacity_wh(home, problem_of)
    battery = "A larger battery alone, at these rates and this share of initial charge, did not help."
    if not home.battery.max_charge_w + home.battery.max_discharge_w:
        battery = "Or add a [battery] that can charge and discharge."
    elif capacity_wh is None and home.battery.initial_wh == 0:
        battery += " It starts empty: try raising battery.initial_wh."
    elif capacity_wh is not None:
        initial_wh = home.with_capacity(capacity_wh).battery.initial_wh
        battery = f"The least battery that works is capacity_wh = {capacity_wh:g}, with initial_wh = {initial_wh:g}."
    return Infeasible(
        f"{home.name}: a band of ±{home.band_w:g} W around {home.reference_w:.0f} W cannot be guaranteed.\n"
        f"{where}\n"
        f"The least band that works, in whole watts, is band_w = {band_w}.\n{battery}",
        slot,
        band_w,
        capacity_wh,
    )

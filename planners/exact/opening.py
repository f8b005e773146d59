"""Finds the initial states of charge from which the privacy band can be guaranteed, for a horizon or for ever."""

from typing import NamedTuple

import numpy as np

from paces_env.home.home import Home
from planners.exact.problem import Problem
from planners.exact.solution import solve


class SafeCharges(NamedTuple):
    """The initial states of charge from which the privacy band can be guaranteed, as (least, greatest) ranges in Wh."""

    for_the_horizon_wh: list[tuple[float, float]]
    for_ever_wh: list[tuple[float, float]]


def _ranges_wh(safe: np.ndarray, step_wh: float) -> list[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(safe, prepend=False, append=False)).reshape(-1, 2)
    return [(float(first * step_wh), float((end - 1) * step_wh)) for first, end in edges]


def safe_charges(home: Home) -> SafeCharges:
    """Find the initial states of charge from which the privacy band can be kept, for the home's days and for ever.

    A charge is safe for n days if every possible day from it can keep the band and end at a charge that is safe for n −
    1. The safe set only shrinks as n grows, so once it stops changing, it is safe for ever.
    """
    day = Problem.of(home).in_band().replace(days=1)
    sets = [np.ones(day.overnight_states, bool)]
    while len(sets) < 2 or (sets[-1] != sets[-2]).any():
        sets.append(solve(day.replace(final_cost=np.where(sets[-1], 0, np.inf))).opening_cost < np.inf)
    possible = home.mdp.initial_carried[0] // home.battery.levels
    first, shape = np.ix_(home.exogenous.first_types > 0, possible), (home.exogenous.types, -1, home.battery.levels)
    safe = (sets[n].reshape(shape)[first].all(axis=(0, 1)) for n in (min(home.days, len(sets) - 1), -1))
    return SafeCharges(*(_ranges_wh(np.asarray(each), home.battery.step_wh) for each in safe))

"""From readings sorted by time to intervals of known energy, and from those to complete days.

A span that no interval covers is unknown, never zero, and costs its day.
"""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice, pairwise
from zoneinfo import ZoneInfo

import numpy as np

from paces_env.clock import DAY_MINUTES
from paces_env.readers.times import wall_seconds

Reading = tuple[float, float]  # seconds since 1970, and a value that is NaN where it is marked missing
Interval = tuple[float, float, float]  # from, to, and Wh

MAX_PLAUSIBLE_W = 100_000
_BRIEF_SECONDS = 100
_DAY_SECONDS = 86_400
GAPS = "gaps too long to bridge"


def from_power(
    readings: Iterable[Reading], step_seconds: float, max_gap_seconds: float, tally: Counter[str]
) -> Iterator[Interval]:
    """Each reading holds until the next, unless that is too far off or the sensor was marked missing."""
    last, limit = None, max_gap_seconds
    for time, watts in readings:
        if math.isnan(watts):
            limit = _BRIEF_SECONDS
            continue
        if last is not None:
            held = time - last[0]
            if held > limit:
                tally[GAPS] += 1
                held = min(held, step_seconds, limit if limit > _BRIEF_SECONDS else math.inf)
            yield last[0], last[0] + held, last[1] * held / 3600
        last, limit = (time, watts), max_gap_seconds
    if last is not None:
        yield last[0], last[0] + step_seconds, last[1] * step_seconds / 3600


def from_energy(readings: Iterable[Reading], step_seconds: float, tally: Counter[str]) -> Iterator[Interval]:
    """Each reading is the energy from its stamp on. The step is taken day by day, since loggers change it."""
    pairs = pairwise(chain(readings, [(math.inf, math.nan)]))
    for _, day in groupby(pairs, key=lambda pair: pair[0][0] // _DAY_SECONDS):
        rows = [(time, after - time, wh) for (time, wh), (after, _) in day]
        step = min(sorted(gap for _, gap, _ in rows)[(len(rows) - 1) // 2], max(step_seconds, 3600))
        for time, gap, wh in rows:
            tally[GAPS] += 1.5 * step < gap < math.inf
            if not math.isnan(wh):
                yield time, time + (gap if gap <= 1.5 * step else step), wh


def from_counter(readings: Iterable[Reading], max_gap_seconds: float, tally: Counter[str]) -> Iterator[Interval]:
    """What a counter gains is spread evenly between its readings."""
    last = None
    known = (reading for reading in readings if not math.isnan(reading[1]))
    for (time, wh), (_, following_wh) in pairwise(chain(known, [(math.inf, -math.inf)])):
        if last is not None:
            gained_wh = wh - last[1]
            if gained_wh < 0:
                restarted = wh < 0.5 * last[1] and following_wh < last[1]
                if not restarted and time - last[0] < _DAY_SECONDS:
                    tally["readings dropped where the counter dipped"] += 1
                    continue
                tally["restarts of the counter"] += 1
                gained_wh = wh if restarted else math.nan
            if time - last[0] > max_gap_seconds:
                tally[GAPS] += 1
            elif not math.isnan(gained_wh):
                yield last[0], time, gained_wh
        last = time, wh


def complete_days(
    intervals: Iterator[Interval], slot_minutes: int, zone: ZoneInfo | None, tally: Counter[str]
) -> tuple[dict[dt.date, np.ndarray], int]:
    """Mean watts by slot of each local day that is covered exactly once, and how many days were touched."""
    bin_seconds, slots = 60 * math.gcd(slot_minutes, 15), DAY_MINUTES // slot_minutes
    sums: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((2, slots)))  # Wh and seconds
    while block := list(islice(intervals, 2000)):
        begin, end, wh = np.array(block).T
        plausible = wh <= MAX_PLAUSIBLE_W * (end - begin) / 3600
        tally[f"spans dropped for exceeding {MAX_PLAUSIBLE_W // 1000} kW"] += int((~plausible).sum())
        begin, end, wh = begin[plausible], end[plausible], wh[plausible]
        # Cut each interval at the edges of bins that every zone's slots are made of.
        first = begin // bin_seconds
        pieces = (np.ceil(end / bin_seconds) - first).astype(int)
        owner = np.repeat(np.arange(len(begin)), pieces)
        edge = (first[owner] + np.arange(len(owner)) - np.repeat(pieces.cumsum() - pieces, pieces)) * bin_seconds
        seconds = np.minimum(end[owner], edge + bin_seconds) - np.maximum(begin[owner], edge)
        slot = ((wall_seconds(edge, zone) if zone else edge) // (60 * slot_minutes)).astype(int)
        cells, cell = np.unique(slot, return_inverse=True)
        totals = np.array([np.bincount(cell, seconds * (wh / (end - begin))[owner]), np.bincount(cell, seconds)])
        for day in np.unique(cells // slots):
            own = cells // slots == day
            sums[int(day)][:, cells[own] % slots] += totals[:, own]
    days = {
        dt.date(1970, 1, 1) + dt.timedelta(days=day): 3600 * wh / seconds
        for day, (wh, seconds) in sorted(sums.items())
        if np.allclose(seconds, 60 * slot_minutes, rtol=0.01)
    }
    return days, max(sums) - min(sums) + 1 if sums else 0

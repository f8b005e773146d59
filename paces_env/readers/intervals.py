"""From readings sorted by time to intervals of known energy, and from those to complete days.

A span that no interval covers is unknown, never zero, and costs its day.
"""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from heapq import merge
from itertools import chain, groupby, islice, pairwise
from operator import itemgetter
from zoneinfo import ZoneInfo

import numpy as np

from paces_env.home.clock import DAY_SECONDS, HOUR_SECONDS
from paces_env.readers.cells.stamps import EPOCH
from paces_env.readers.cells.zones import local_dates, local_days

Reading = tuple[float, float]  # seconds since 1970, and a value that is NaN where it is marked missing
Row = tuple[float, float, float]  # the same, and a written length in seconds or NaN
Interval = tuple[float, float, float]  # from, to, and Wh

MAX_PLAUSIBLE_W = 100_000
POWER_GAP_SECONDS = 300
_BRIEF_SECONDS = 100
_BLOCK_ROWS = 2000
_STEADY_STEPS = 4
STEP_SLACK = 1.5  # a gap of more usual steps than this is missing rows
GAPS = "gaps too long to bridge"
_TOO_HIGH = f"spans dropped for exceeding {MAX_PLAUSIBLE_W // 1000} kW"


def _with_steps(
    readings: Iterable[Reading], usual_seconds: float, is_power: bool
) -> Iterator[tuple[float, float, float, float]]:
    """Each reading's time, value, distance to the next and usual step.

    Loggers change their step, so it is each day's median. A day with a longer one than both its neighbours
    is missing rows instead. A logger of power may have two speeds in a day: the slower counts, if it keeps to it.
    """

    def days() -> Iterator[tuple[list[tuple[float, float, float]], float]]:
        pairs = pairwise(chain(readings, [(math.inf, math.nan)]))
        for _, day in groupby(pairs, key=lambda pair: pair[0][0] // DAY_SECONDS):
            rows = [(time, value, after - time) for (time, value), (after, _) in day]
            gaps, longest = [gap for *_, gap in rows], max(usual_seconds, HOUR_SECONDS)
            median = sorted(gaps)[(len(rows) - 1) // 2]
            yield rows, min(max(median, _slow_step(gaps, median, longest) if is_power else 0), longest)

    before = 0.0
    for (rows, own), (_, after) in pairwise(chain(days(), [([], 0.0)])):
        step = min(own, max(before, after) or own)
        yield from ((*row, step) for row in rows)
        before = own


def _slow_step(gaps: list[float], median: float, longest: float) -> float:
    """The longest gap that recurs, in a row or between most bursts. Outages do not."""
    rests = [gap for gap in gaps if gap > 4 * median]
    runs, apart = ([a for a, b in pairwise(own) if abs(a - b) <= 0.1 * a <= 0.11 * longest] for own in (gaps, rests))
    steady = sorted(runs + apart * (len(apart) > max(len(rests) / 2, 2 * _STEADY_STEPS)))
    return steady[-_STEADY_STEPS] if len(steady) >= _STEADY_STEPS else 0


def to_starts(readings: Iterable[Reading], usual_seconds: float, is_power: bool) -> Iterator[Reading]:
    """Move stamps that end their interval to its start, which is the stamp before unless rows are missing."""
    before, apart, usual = -math.inf, math.inf, usual_seconds
    for time, value, gap, step in _with_steps(readings, usual_seconds, is_power):
        if apart <= STEP_SLACK * usual:
            yield before, value
        else:
            if before > -math.inf and time - step > before:
                yield before, math.nan
            yield max(time - step, before), value
        before, apart, usual = time, gap, step
    yield before, math.nan


def from_lengths(rows: Iterable[Row], is_power: bool, most_seconds: float, tally: Counter[str]) -> Iterator[Interval]:
    """Each reading covers its written length, up to the next reading. One without a sound length is like the last."""
    length = math.nan
    for (time, value, written), (after, *_) in pairwise(chain(rows, [(math.inf, math.nan, math.nan)])):
        length = length if math.isnan(written) else written
        seconds = min(length, after - time)
        tally[GAPS] += seconds > most_seconds or seconds + 1 < after - time < math.inf
        if seconds <= most_seconds and not math.isnan(value):
            yield time, time + seconds, value * seconds / HOUR_SECONDS if is_power else value


def from_power(
    readings: Iterable[Reading], usual_seconds: float, max_gap_seconds: float | None, tally: Counter[str]
) -> Iterator[Interval]:
    """Each reading holds until the next, unless that is too far off. It also covers briefly missing ones."""
    watts = read_at = math.nan
    for time, value, gap, step in _with_steps(readings, usual_seconds, True):
        if not math.isnan(value):
            watts, read_at = value, time
        elif math.isnan(watts) or time + gap - read_at > _BRIEF_SECONDS:
            continue
        if gap > (max_gap_seconds or max(POWER_GAP_SECONDS, STEP_SLACK * step)):
            tally[GAPS] += gap < math.inf
            gap = min(step, max_gap_seconds or step)
        yield time, time + gap, watts * gap / HOUR_SECONDS


def from_energy(readings: Iterable[Reading], usual_seconds: float, tally: Counter[str]) -> Iterator[Interval]:
    """Each reading is the energy from its stamp on."""
    for time, wh, gap, step in _with_steps(readings, usual_seconds, False):
        tally[GAPS] += STEP_SLACK * step < gap < math.inf
        if not math.isnan(wh):
            yield time, time + (gap if gap <= STEP_SLACK * step else step), wh


def from_counter(rows: Iterable[Row], max_gap_seconds: float, is_net: bool, tally: Counter[str]) -> Iterator[Interval]:
    """What a counter gains is spread evenly between its readings. A net one runs backwards while the home exports."""
    last, fell_from_wh = None, math.inf
    known = (row[:2] for row in rows if not math.isnan(row[1]))
    for (time, wh), (_, following_wh) in pairwise(chain(known, [(math.inf, -math.inf)])):
        if last is not None:
            gained_wh = wh - last[1]
            if gained_wh < 0 and not is_net:
                # A sensor that is offline often reads 0, so only counting on from there shows a restart.
                restarted = 0 < wh < 0.5 * last[1] and following_wh < last[1]
                if not restarted and (wh == 0 or time - last[0] < DAY_SECONDS):
                    tally["readings dropped where the counter dipped"] += 1
                    continue
                tally["restarts of the counter"] += 1
                gained_wh, fell_from_wh = wh if restarted else math.nan, last[1]
            elif wh >= fell_from_wh > 2 * last[1]:  # Back where it was in one leap: that was no restart.
                gained_wh, fell_from_wh = math.nan, math.inf
            if time - last[0] > max_gap_seconds:
                tally[GAPS] += 1
            elif not math.isnan(gained_wh):
                yield last[0], time, gained_wh
        last = time, wh


def from_turns(counters: Iterable[Iterator[Interval]], max_gap_seconds: float) -> Iterator[Interval]:
    """Of counters that take turns, each stood still while another was read, unless none was read for too long."""
    before = resumed = -math.inf
    for end, group in groupby(merge(*counters, key=itemgetter(1)), itemgetter(1)):
        begins, _, gains_wh = zip(*group, strict=True)
        if end - (begin := max(min(begins), before)) > max_gap_seconds:
            resumed = end
        elif min(begins) >= resumed:
            yield begin, end, sum(gains_wh)
        before = end


def _midnight_seconds(day: int, zone: ZoneInfo | None) -> float:
    return dt.datetime.combine(EPOCH.date() + dt.timedelta(days=day), dt.time(), zone or dt.UTC).timestamp()


def complete_days(
    intervals: Iterator[Interval], slot_minutes: int, zone: ZoneInfo | None, tally: Counter[str]
) -> tuple[dict[dt.date, np.ndarray], set[dt.date], set[dt.date]]:
    """The local days that are covered exactly once, all that were touched, and those with an impossible reading.

    A day has two rows of mean watts by slot: of its positive intervals, and of its negative ones. Its slots are
    those that really passed, so it has fewer or more when the clocks change.
    """
    bin_seconds, slot_seconds = 60 * math.gcd(slot_minutes, 15), 60 * slot_minutes
    sums: dict[int, np.ndarray] = {}  # Wh in, Wh out and seconds
    too_high: set[dt.date] = set()
    while block := list(islice(intervals, _BLOCK_ROWS)):
        begin, end, wh = np.array(block).T
        plausible = np.abs(wh) <= MAX_PLAUSIBLE_W * (end - begin) / HOUR_SECONDS
        tally[_TOO_HIGH] += int((~plausible).sum())
        too_high.update(local_dates(begin[~plausible], zone))
        begin, end, wh = begin[plausible], end[plausible], wh[plausible]
        # Cut each interval at the edges of bins that every zone's slots are made of.
        first = begin // bin_seconds
        pieces = (np.ceil(end / bin_seconds) - first).astype(int)
        owner = np.repeat(np.arange(len(begin)), pieces)
        edge = (first[owner] + np.arange(len(owner)) - np.repeat(pieces.cumsum() - pieces, pieces)) * bin_seconds
        seconds = np.minimum(end[owner], edge + bin_seconds) - np.maximum(begin[owner], edge)
        shares_wh, on_day = seconds * (wh / (end - begin))[owner], local_days(edge, zone)
        parts = np.array([shares_wh.clip(min=0), (-shares_wh).clip(min=0), seconds])
        for day in np.unique(on_day).tolist():
            own, midnight = on_day == day, _midnight_seconds(day, zone)
            slots = math.ceil((_midnight_seconds(day + 1, zone) - midnight) / slot_seconds)
            slot = ((edge[own] - midnight) // slot_seconds).astype(int).clip(0, slots - 1)
            sums[day] = sums.get(day, 0) + np.array([np.bincount(slot, part, slots) for part in parts[:, own]])
    dates = {day: EPOCH.date() + dt.timedelta(days=day) for day in sums}
    days = {
        dates[day]: HOUR_SECONDS * sums[day][:2] / sums[day][2]
        for day in sorted(sums)
        if np.allclose(sums[day][2], slot_seconds, rtol=0.01)
    }
    return days, set(dates.values()), too_high

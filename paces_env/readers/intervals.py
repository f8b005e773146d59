"""Convert time-sorted meter readings into intervals of known energy, and those intervals into complete days.

A time span that no interval covers is unknown, never zero, so its day is dropped.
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
from paces_env.readers.cells.dates import EPOCH
from paces_env.readers.cells.zones import local_dates, local_days

Reading = tuple[float, float]  # seconds since 1970, and a value that is NaN where it is marked missing
Row = tuple[float, float, float]  # a Reading, followed by the row's stated length in seconds or NaN
Interval = tuple[float, float, float]  # start, end, and Wh

MAX_PLAUSIBLE_W = 100_000
POWER_GAP_SECONDS = 300
_BRIEF_SECONDS = 100
_BLOCK_ROWS = 2000
_STEADY_STEPS = 4
STEP_SLACK = 1.5  # a gap longer than this many sampling intervals means that rows are missing
GAPS = "gaps too long to bridge"
_TOO_HIGH = f"spans dropped for exceeding {MAX_PLAUSIBLE_W // 1000} kW"


def _with_steps(
    readings: Iterable[Reading], usual_seconds: float, is_power: bool
) -> Iterator[tuple[float, float, float, float]]:
    """Yield each meter reading's time and value, the seconds to the next reading, and the typical sampling interval.

    Loggers change their sampling interval, so it is estimated for each day, as the median gap. A day whose interval is
    longer than both its neighbours' is taken to be missing rows. A power logger may use two rates within a day; the
    slower one counts if it recurs.
    """

    def days() -> Iterator[tuple[list[tuple[float, float, float]], float]]:
        pairs = pairwise(chain(readings, [(math.inf, math.nan)]))
        for _, day in groupby(pairs, key=lambda pair: pair[0][0] // DAY_SECONDS):
            rows = [(time, value, after - time) for (time, value), (after, _) in day]
            gaps = [gap for *_, gap in rows]
            longest = max(usual_seconds, HOUR_SECONDS)
            median = sorted(gaps)[(len(rows) - 1) // 2]
            yield rows, min(max(median, _slow_step(gaps, median, longest) if is_power else 0), longest)

    before = 0.0
    for (rows, own), (_, after) in pairwise(chain(days(), [([], 0.0)])):
        step = min(own, max(before, after) or own)
        yield from ((*row, step) for row in rows)
        before = own


def _slow_step(gaps: list[float], median: float, longest: float) -> float:
    """Return the slower sampling interval of a logger that has two rates, or 0 if no gap between readings recurs.

    It is the longest gap that repeats, either consecutively or between most bursts of readings. Outages do not repeat,
    so they are ignored.
    """
    long_gaps = [gap for gap in gaps if gap > 4 * median]
    runs, apart = (
        [a for a, b in pairwise(own) if abs(a - b) <= 0.1 * a <= 0.11 * longest] for own in (gaps, long_gaps)
    )
    steady = sorted(runs + apart if len(apart) > max(len(long_gaps) / 2, 2 * _STEADY_STEPS) else runs)
    return steady[-_STEADY_STEPS] if len(steady) >= _STEADY_STEPS else 0


def to_starts(readings: Iterable[Reading], usual_seconds: float, is_power: bool) -> Iterator[Reading]:
    """Convert readings stamped with the end of their interval into readings stamped with its start.

    The start is the previous timestamp, or one sampling interval earlier where rows are missing.
    """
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
    """Yield (start, end, Wh) intervals from meter rows that state their own duration.

    A row lasts for its stated duration, but not past the next row. A row without one takes the previous row's. Rows
    longer than `most_seconds` are dropped, and gaps are counted in `tally`.
    """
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
    """Yield (start, end, Wh) intervals from power readings, holding each reading until the next.

    Across a gap that is too long, a reading holds for only one sampling interval. A reading also fills in for missing
    values that follow it within 100 seconds.
    """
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
    """Yield (start, end, Wh) intervals from readings that each give the energy used from their timestamp onwards."""
    for time, wh, gap, step in _with_steps(readings, usual_seconds, False):
        tally[GAPS] += STEP_SLACK * step < gap < math.inf
        if not math.isnan(wh):
            yield time, time + (gap if gap <= STEP_SLACK * step else step), wh


def from_counter(rows: Iterable[Row], max_gap_seconds: float, is_net: bool, tally: Counter[str]) -> Iterator[Interval]:
    """Yield (start, end, Wh) intervals from the differences between readings of a cumulative energy counter.

    A net counter (`is_net`) runs backwards while the home exports. In any other, a decrease is a reset or a glitch.
    """
    last, before_reset_wh = None, math.inf
    known = (row[:2] for row in rows if not math.isnan(row[1]))
    for (time, wh), (_, following_wh) in pairwise(chain(known, [(math.inf, -math.inf)])):
        if last is not None:
            gained_wh = wh - last[1]
            if gained_wh < 0 and not is_net:
                # An offline sensor often reads 0, so a drop is a reset only if counting continues from there.
                restarted = 0 < wh < 0.5 * last[1] and following_wh < last[1]
                if not restarted and (wh == 0 or time - last[0] < DAY_SECONDS):
                    tally["readings dropped where the counter dipped"] += 1
                    continue
                tally["restarts of the counter"] += 1
                gained_wh, before_reset_wh = wh if restarted else math.nan, last[1]
            elif wh >= before_reset_wh > 2 * last[1]:  # It jumped back to its old value, so that was not a reset.
                gained_wh, before_reset_wh = math.nan, math.inf
            if time - last[0] > max_gap_seconds:
                tally[GAPS] += 1
            elif not math.isnan(gained_wh):
                yield last[0], time, gained_wh
        last = time, wh


def from_turns(counters: Iterable[Iterator[Interval]], max_gap_seconds: float) -> Iterator[Interval]:
    """Merge the (start, end, Wh) intervals of energy counters that alternate, such as day and night registers.

    Each counter is assumed to stand still while another is being read. A span longer than `max_gap_seconds` with no
    reading from any of them stays a gap.
    """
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
    """Resample (start, end, Wh) intervals into days of mean watts for each time slot, on the local clock.

    Returns the days that the intervals cover completely, the dates that have any data, and the dates with an
    implausibly high reading.

    Each day has two rows: the power of its positive intervals, and that of its negative ones. A day with a
    daylight-saving change has fewer or more slots.
    """
    bin_seconds = 60 * math.gcd(slot_minutes, 15)
    slot_seconds = 60 * slot_minutes
    sums: dict[int, np.ndarray] = {}  # Wh in, Wh out and seconds
    too_high: set[dt.date] = set()
    while block := list(islice(intervals, _BLOCK_ROWS)):
        begin, end, wh = np.array(block).T
        plausible = np.abs(wh) <= MAX_PLAUSIBLE_W * (end - begin) / HOUR_SECONDS
        tally[_TOO_HIGH] += int((~plausible).sum())
        too_high.update(local_dates(begin[~plausible], zone))
        begin, end, wh = begin[plausible], end[plausible], wh[plausible]
        # Cut the intervals into bins so short that, in any time zone, each bin lies within one slot.
        first = begin // bin_seconds
        pieces = (np.ceil(end / bin_seconds) - first).astype(int)
        owner = np.repeat(np.arange(len(begin)), pieces)
        edge = (first[owner] + np.arange(len(owner)) - np.repeat(pieces.cumsum() - pieces, pieces)) * bin_seconds
        seconds = np.minimum(end[owner], edge + bin_seconds) - np.maximum(begin[owner], edge)
        shares_wh = seconds * (wh / (end - begin))[owner]
        on_day = local_days(edge, zone)
        parts = np.array([shares_wh.clip(min=0), (-shares_wh).clip(min=0), seconds])
        for day in np.unique(on_day).tolist():
            own = on_day == day
            midnight = _midnight_seconds(day, zone)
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

"""Convert one meter series, of power, energy per interval or a cumulative counter, into complete days.

Rows pass through a temporary database on disk, which sorts them and finds repeats in constant memory.
"""

import datetime as dt
import math
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from heapq import merge
from itertools import groupby, islice, pairwise
from operator import itemgetter

import numpy as np

from paces_env.errors import InputError
from paces_env.home.clock import DAY_SECONDS, HOUR_SECONDS
from paces_env.readers import intervals
from paces_env.readers.cells.times import are_ends
from paces_env.readers.cells.units import METER_UNITS
from paces_env.readers.cells.zones import Localiser, local_dates, zone_of
from paces_env.readers.doubts import short_ends
from paces_env.readers.recording import Progress
from paces_env.readers.series.catalog import Series, stated_unit
from paces_env.readers.series.roles import NET
from paces_env.readers.table import ReadOptions

COUNTER_GAP_MINUTES = 480
_SAMPLE_ROWS = 5000
_COVERED = 0.99  # the fraction of a step that a row must last to count as covering it
_LONGEST_STEP_SECONDS = 2 * HOUR_SECONDS
# Placeholders that loggers write for a missing reading. The small ones could be real readings of a net meter.
_LARGE_FILLERS = (-999, -9999, -99999)
_FILLERS = (-1, -9, -99, *_LARGE_FILLERS)
_NIGHT_SECONDS = 4 * HOUR_SECONDS


@dataclass
class MeterSettings:
    """The options, progress callback and row counts shared by a meter's time series, such as usage and solar."""

    options: ReadOptions
    slot_minutes: int
    kind: str | None
    max_gap_minutes: float | None
    progress: Progress
    total_rows: int = 0
    overridden: str | None = None  # the stated unit that --unit replaces, if every series states one
    tally: Counter[str] = field(default_factory=Counter)


def unit_label(unit: str) -> str:
    """Return a lower-case unit of power or energy in its usual spelling, so "kwh" becomes "kWh"."""
    return unit.replace("w", "W")


class Readings:
    """Reads one meter series into `days`, which maps each complete date to its mean watts in every time slot.

    Each day has two rows: the positive readings, and the negative ones.

    `side` decides what a negative reading means. For "usage" it may be export. For "load", which is measured separately
    from solar, it is a fault. For "solar" it is an idle inverter's consumption, unless the whole series has its sign
    reversed.
    """

    def __init__(self, series: Series, side: str, settings: MeterSettings, like: "Readings | None" = None) -> None:
        self.series = series
        self.settings = settings
        self.tally = settings.tally
        self.path = series.pieces[0].table.path
        self.zone = zone_of(settings.options.timezone)
        self.causes: dict[dt.date, str] = {}
        self.notes: list[str] = []
        self.utc = self.is_net = self.is_end = False
        self.kind = self.unit = ""
        with closing(sqlite3.connect("")) as self._database:
            self._store()
            self._resolve_negatives(side)
            known, most = self._database.execute("select count(value), max(value) from readings").fetchone()
            self.has_energy = bool(known) and most > 0
            if like and not self.has_energy:  # This is the export column of a home without solar panels.
                self.kind, self.unit = like.kind, like.unit
                self.days: dict[dt.date, np.ndarray] = {}
                self.touched, self.too_high = set[dt.date](), set[dt.date]()
                return
            self._infer_kind(like)
            found = intervals.complete_days(self._intervals(), settings.slot_minutes, self.zone, self.tally)
            self.days, self.touched, self.too_high = found

    def _note_cause(self, seconds: np.ndarray, cause: str) -> None:
        """Record `cause` as the reason why the dates that contain these timestamps may be incomplete."""
        self.causes |= dict.fromkeys(local_dates(seconds[~np.isnan(seconds)], self.zone), cause)

    def _store(self) -> None:
        """Copy the meter series' rows into the temporary database, converting times to UTC if the zone is known."""
        tally = self.tally
        units = {stated_unit(self.series, piece) for piece in self.series.pieces}
        if len(units) > 1 and not self.settings.options.unit:
            raise InputError(f"{self.path}: {self.series.name}: its parts differ in unit. Export them alike.")
        self._stated = units.pop()
        self._turns = sorted({piece.turn for piece in self.series.pieces})
        self._first, self._last = math.inf, -math.inf
        self._nights = Counter[bool]()
        self._database.execute("create table readings (time real, value real, length real, turn integer)")
        for piece in self.series.pieces:
            localiser = Localiser(self.zone) if self.zone else None
            for _, stamps, values, invalid in piece.read(tally):
                written, offsets, lengths = stamps
                self.utc |= localiser is None and bool((offsets == 0).all())
                seconds = localiser.utc_seconds(written, offsets) if localiser else written
                self._first, self._last = min(self._first, written.min()), max(self._last, written.max())
                night = (written % DAY_SECONDS < _NIGHT_SECONDS) & (offsets != 0) & (np.abs(values) > 0)
                self._nights.update((values[night] < 0).tolist())
                tally["rows read"] += len(values)
                tally["rows marked invalid"] += int(invalid.sum())
                tally["rows without a reading"] += int((np.isnan(values) & ~invalid).sum())
                tally["rows dropped at times that the clocks skip"] += int(np.isnan(seconds).sum())
                steps = np.diff(seconds)
                tally["jumps back in time, sorted out"] += int(min((steps < 0).sum(), (steps > 0).sum()))
                inside = seconds - bool(piece.is_end)
                self._note_cause(inside[np.isnan(values)], "with rows that have no reading")
                self._note_cause(inside[invalid], "with rows marked invalid")
                rows = np.column_stack([seconds, values, lengths])[~np.isnan(seconds)]
                self._database.executemany(f"insert into readings values (?, ?, ?, {piece.turn})", rows.tolist())
                self.settings.progress(tally["rows read"], max(self.settings.total_rows, tally["rows read"] + 1))
        self._database.execute("create index by_time on readings (turn, time, value, length)")

    def _resolve_negatives(self, side: str) -> None:
        """Decide what a meter's negative readings mean, then keep them as export, flip their sign or drop them."""
        run = self._database.execute
        below, kinds, least = run(
            "select count(*), count(distinct value), min(value) from readings where value < 0"
        ).fetchone()
        if not below:
            return
        above, balance = run("select total(value > 0), total(value) from readings").fetchone()
        filler = kinds == 1 and least in _FILLERS
        said_net = self.series.role == NET
        if side == "solar" and not filler:
            if balance < 0:
                run("update readings set value = -value")
                self.notes.append(f"{self.series.name} is written below zero; its sign was turned.")
            self.tally["readings of solar below zero taken as none"] += run(
                "update readings set value = 0 where value < 0"
            ).rowcount
        elif side == "usage" and (said_net or (not filler and below >= 3 and self.settings.kind != "counter")):
            if self._nights[True] > self._nights[False] or not above:
                raise InputError(f"{self.path}: {self.series.name}: is mostly negative at night. Turn its sign.")
            self.is_net = True
            run(f"update readings set value = null where value in {_LARGE_FILLERS}")
        else:
            times = run("select time from readings where value < 0")
            while block := times.fetchmany(_SAMPLE_ROWS):
                self._note_cause(np.array(block)[:, 0], "with negative readings")
            self.tally["negative readings dropped"] += run("update readings set value = null where value < 0").rowcount

    def _infer_kind(self, like: "Readings | None") -> None:
        """Infer a meter series' unit, its kind (power, energy or counter), and whether its timestamps end intervals.

        `like` is the usage series. A series that never changes is taken to be a counter if that one is.
        """
        kind = self.settings.kind
        unit = self.settings.options.unit
        name = self.series.name
        query = "select time, min(value) from readings where value is not null group by turn, time order by {} time"
        opening = f"{query.format('' if self._turns[0] else 'turn,')} limit {_SAMPLE_ROWS}"
        sample = np.array(self._database.execute(opening).fetchall()).reshape(-1, 2)
        if len(sample) < 2:
            raise InputError(f"{self.path}: too short to fit: {name} has {len(sample)} reading(s). Give some weeks.")
        self.step_seconds = float(np.median(np.diff(sample[:, 0])))
        # An export counter may stand still all winter, so the search for changes goes beyond the sample.
        moves = (b > a for (_, a), (_, b) in pairwise(self._database.execute(query.format("turn,"))) if a != b)
        rises = Counter(islice(moves, _SAMPLE_ROWS))
        rising = rises[True] > 10 * rises[False] if rises else like is not None and like.kind == "counter"
        unit = unit if unit and self._stated in (None, self.settings.overridden) else self._stated
        if unit is None and self.series.pieces[0].layout.changes_only:
            # Home Assistant exports no units. Its usual ones are assumed, and reported, where the values fit.
            is_power = "power" in " ".join(self.series.descriptions).lower() and sample[:, 1].max() > 20
            unit = "kwh" if kind == "counter" or (kind is None and rising) else "w" if is_power else None
        if unit in ("mw", "mwh") and not self.settings.options.unit:
            raise InputError(f"{self.path}: {name}: is in mega or milli units. Convert it to W, kW, Wh or kWh.")
        if unit is None or unit.lower() not in METER_UNITS:
            given = self.settings.options.unit
            cause = f"--unit: {given!r} is not a unit" if given else f"{name}: has no single unit of power or energy"
            raise InputError(f"{self.path}: {cause}. Give --unit W, kW, Wh or kWh.")
        self.unit = unit.lower()
        label = unit_label(self.unit)
        self.kind = kind or ("power" if self.unit.endswith("w") else "counter" if rising else "energy")
        if (stated := self._stated) and stated != self.unit:
            self.notes.append(f"Warning: the file gives {name} in {unit_label(stated)}, and --unit overrides that.")
        if (self.kind == "power") != self.unit.endswith("w"):
            raise InputError(f"{self.path}: --kind {kind} does not go with {label}. Check --kind and --unit.")
        if kind is None and self.kind == "energy" and 0 < 3 * rises[False] < rises[True]:
            raise InputError(f"{self.path}: {name}: could be a counter that restarts. Give --kind counter or energy.")
        if self.step_seconds > _LONGEST_STEP_SECONDS and self.settings.max_gap_minutes is None:
            fix = self.series.pieces[0].times.advice or " Export hourly ones or finer."
            raise InputError(f"{self.path}: its readings are {self.step_seconds / HOUR_SECONDS:.0f} hours apart.{fix}")
        ends = {piece.is_end for piece in self.series.pieces}
        if len(ends) > 1:
            raise InputError(f"{self.path}: its parts differ in what their stamps mark. Give --stamps start or end.")
        piece = self.series.pieces[0]
        steps = self.step_seconds, sample[1, 0] - sample[0, 0]
        open_ended = ends == {None} and not piece.layout.signature and self.kind != "counter"
        found = open_ended and are_ends(piece.times, self._first, self._last, *steps)
        self.is_end = self.kind != "counter" and (found or ends == {True})
        self.is_net |= self.kind == "counter" and self.series.role == NET and rises[False] > 0

    def _rows(self) -> Iterator[tuple[float, float, float]]:
        """Yield (time, value, duration) rows in time order, merged from registers that alternate, like day and night.

        At a changeover both registers may have a reading for one time, and those are added.
        """
        for time, group in groupby(merge(*map(self._sorted, self._turns), key=itemgetter(0)), itemgetter(0)):
            _, values, lengths = zip(*group, strict=True)
            yield time, sum(values), lengths[0]

    def _sorted(self, turn: int) -> Iterator[tuple[float, float, float]]:
        """Yield one register's (time, value, stated duration) rows in time order, with one row for each time.

        `turn` numbers the register, and is 0 for an ordinary series. The value is in W or Wh, or NaN if duplicate rows
        disagree.
        """
        query = "select time, min(value), max(value), min(length), count(*) from readings where turn = ? group by time"
        noted = -math.inf
        for time, least, greatest, length, count in self._database.execute(f"{query} order by time", [turn]):
            if count > 1 and least == greatest:
                self.tally["repeated rows dropped"] += count - 1
            elif count > 1:
                self.tally["rows dropped for disagreeing at one time"] += count
                if time - noted >= HOUR_SECONDS:
                    self._note_cause(np.array([time - self.is_end]), "with two different readings at one time")
                    noted = time
            known = least is not None and least == greatest
            yield time, least * METER_UNITS[self.unit] if known else math.nan, length or math.nan

    def _follows_written_ends(self) -> bool:
        """Return whether to use the end times that the meter's rows state, which needs most rows to have one.

        If no row lasts until the next, those ends would leave no day complete. They are then ignored with a warning, or
        an InputError is raised.
        """
        run = self._database.execute
        written, rows, length = run("select count(length), count(*), avg(length) from readings").fetchone()
        if written <= rows / 2:
            return False
        shares = "select min(length) / (lead(time) over (order by time) - time) as share from readings group by time"
        reaching = f"select 1 from ({shares}) where share >= {_COVERED}"
        if length >= _COVERED * self.step_seconds or run(reaching).fetchone():
            return True
        # A power sample can represent its whole step, but the energy of part of a step would undercount it.
        passed_over = self.kind == "power" or self.settings.options.stamps == "start"
        message = short_ends(self.series.name, length, self.step_seconds, passed_over)
        if not passed_over:
            raise InputError(f"{self.path}: {message}")
        self.notes.append(message)
        return False

    def _intervals(self) -> Iterator[intervals.Interval]:
        tally = self.tally
        given_seconds = 60 * (self.settings.max_gap_minutes or 0)
        if self.kind == "counter":
            longest = given_seconds or 60 * COUNTER_GAP_MINUTES
            turns = self._turns
            each = [
                intervals.from_counter(self._sorted(t), math.inf if t else longest, self.is_net, tally) for t in turns
            ]
            return intervals.from_turns(each, longest) if turns[0] else each[0]
        found = self._rows() if self._turns[0] else self._sorted(0)
        readings: Iterator[intervals.Reading] = ((time, value) for time, value, _ in found)
        if self._follows_written_ends():
            longest_seconds = max(given_seconds, _LONGEST_STEP_SECONDS, intervals.STEP_SLACK * self.step_seconds)
            return intervals.from_lengths(found, self.kind == "power", longest_seconds, tally)
        if self.is_end:
            readings = intervals.to_starts(readings, self.step_seconds, self.kind == "power")
        if self.kind == "power":
            return intervals.from_power(readings, self.step_seconds, given_seconds or None, tally)
        return intervals.from_energy(readings, self.step_seconds, tally)

"""Find a table's time columns, and read when each row starts and ends."""

import datetime as dt
import re
import shlex
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from paces_env.errors import InputError
from paces_env.home.clock import DAY_SECONDS, HOUR_SECONDS
from paces_env.readers.cells.dates import DATE_INSIDE, EPOCH, date_parts
from paces_env.readers.cells.stamps import (
    BEFORE_CLOCK,
    DATE_LIKE,
    HOUR_SPAN,
    RANGE,
    TIME_OF_DAY,
    clock_seconds,
    offset_seconds,
    read_stamp,
)
from paces_env.readers.table import NoTableError, ReadOptions, Table, columns_named, normalise, words

END = (
    r".*\b(end(s|ed|ing|e|zeit|zeitpunkt|datum|time|date)?|to|bis|until|till?|fin|fine|fim|hasta|tot|eind\w*|einde"
    r"|slut\w*|loppu\w*|koniec|deliveryend|(hour|interval|period)end(ing)?)\b.*|he"
)
_START = (
    r".*\b(start\w*|begin\w*|from|von|ab|debut|van|fra|fran|desde|inicio|inizio|alku\w*"
    r"|deliverystart|(hour|interval|period)(start|begin)\w*)\b.*|hb"
)
BOOKKEEPING = r".*\b(updated?|created|publish\w*|modified|revis\w*|processed|issued?|run time|exported|bill\w*)\b.*"
HOUR_NAMES = (
    r"((delivery|opr|trade|trading) ?)?(hours?|hr)( ?(end(ing)?|beginning|starting|of day))?"
    r"|he|hb|stunde|heure|hora|ora|uur|timme|godzina"
)
PERIOD_NAMES = (
    r"((delivery|settlement|trading|opr) ?)?(interval|period[eo]?)( ?(id|number|no))?|sp|quarter|viertelstunde"
)
_CLOCK_NAMES = r".*\b(time|uhrzeit|zeit|heure|tijd|tid|klo|hora)\b.*"
_ZONE_NAMES = re.compile(r"\b([cewm]es?[tz]|bst|a?[ecmpw][sdp]t|lo[ck]al\w*|market)\b")
_CALENDAR = "year|month|day|weekday|week|day of week"
_PERIODS_SECONDS = (3600, 1800, 900, 600, 300)
NEARLY_A_DAY_SECONDS = 20 * HOUR_SECONDS
ENDS_NOTE = "Each stamp was read as the end of its interval; --stamps start changes that."
_MIDNIGHT = re.compile(rf"([t ]|{BEFORE_CLOCK})00:00(:00(\.0+)?)?$", re.IGNORECASE)
_NUMBER = re.compile(r"\D{0,12}?(\d{1,4})(?:\.0)?\D{0,12}$")  # 7, H07 or 7. Stunde
_SHORT_DATE = re.compile(r"\d\d([-/.])\d\d\1\d\d(?!\d)")
_HAS_OFFSET = re.compile(r"\d:\d\d(\.\d+)? ?(z|[-+]\d\d:?\d\d)$", re.IGNORECASE)
_HAS_CLOCK = re.compile(r"\d[:h]\d|\dT\d|\d{10}|\s\d\d?\.\d\d(\.\d\d)?$|\d ?[ap]m$", re.IGNORECASE)


class Stamps(NamedTuple):
    """The parsed times of a chunk of a table's rows: each row's timestamp, UTC offset and stated duration."""

    written: np.ndarray  # seconds since 1970, by the file's own clock
    offsets: np.ndarray  # seconds ahead of UTC; NaN for local time
    lengths: np.ndarray  # seconds to the row's written end; NaN if it has none


class TimeColumns:
    """Detects which columns of a table give each row's time, and parses them.

    The time is one column of timestamps, or a date column with a time of day, an hour number or a period number.
    """

    def __init__(self, table: Table, options: ReadOptions, zone: ZoneInfo | None) -> None:
        if (stamps := options.stamps) not in (None, "start", "end"):
            raise InputError(f"--stamps: there is no {stamps!r}. Use start or end.")
        self.table = table
        self.zone = zone
        self.decimal = options.decimal
        head = table.head
        given = columns_named(table.header, options.time, table.added, in_part=True)
        if options.time and not given:
            raise NoTableError(f"{table.path}: --time: {options.time!r} is not among {', '.join(table.header)}.")
        starts = table.find(_START)
        ends = [c for c in table.find(END) if c not in starts]
        alternatives = self._choose_columns(given, ends)
        own = self.column if self.clock is None else self.clock
        if any(c not in self.used and any(head[c]) for c in given):
            raise NoTableError(f"{table.path}: {options.time!r} holds no date, time of day or number of an hour.")
        first = head[own].iloc[0].lower()
        # '13:00-04:00' is a range only if its end moves from row to row. Otherwise that is a zone west of UTC.
        tails = {cell[-5:] for cell in head[own]}
        west = len(tails) <= 2 and (self.clock is None or len(head) > 2) and not RANGE.search(first[:-6])
        self.is_range = bool(HOUR_SPAN.match(first) or (RANGE.search(first) and not (west and first[-6:-5] == "-")))
        self.order = self._date_order(options.date_order)
        self.stated_offset = self._offset_named(self.keys)
        self._numbering(stamps, starts, ends)
        self._late_midnight = self._midnight_ends_its_date()
        self.end = next((c for c in alternatives if (c in ends or c in given) and own not in ends), None)
        # If the other column is not this row's end, but say its time in UTC, the timestamp may itself be an end.
        said = stamps or ("start" if self.end in given else "")
        self.in_doubt = self.end is not None and not self._ends_fit(self.end, own in starts, said)
        if self.end is not None and self.in_doubt:
            # A constant end column, such as a contract's end date, says nothing about the timestamps.
            self.in_doubt = head[self.end].nunique() >= head[own].nunique() / 2
            self.end = None
        # Whether timestamps mark the end of their interval; None if unknown.
        self.is_end: bool | None = None
        if self.is_range or self.end is not None or self.hour is not None or self.period is not None:
            self.is_end = False
        elif stamps or own in ends + starts:
            self.is_end = stamps == "end" if stamps else own in ends
        elif self._late_midnight or any(re.search(rf"(^|[ T]|{BEFORE_CLOCK})24:00", cell) for cell in head[own]):
            self.is_end = True
        self._choice = ""
        if self.end is None and not given and any(head[c].nunique() > 1 for c in alternatives):
            self._choice = f" Its times were taken from {table.header[own]!r}; --time chooses others."
            table.notes.append(self._choice.strip())
        repeats = self.end is None and len(self.keys) == 1 and head[own].value_counts().iloc[0] >= 12
        if repeats and not any(_has_clock(chunk[own]) for chunk in table.chunks()):
            # An InputError stops the read, since this may be the table that the user wants.
            error = InputError if self.advice and not options.column else NoTableError
            raise error(f"{table.path}: {table.header[own]}: has dates but no times of day.{self.advice}")

    def _choose_columns(self, given: list[int], ends: list[int]) -> list[int]:
        """Choose the table's date column and any column of clock times, hours or periods, preferring those `given`.

        Returns the other columns that could hold each row's time or its end.
        """
        table, head = self.table, self.table.head

        def wanted(columns: list[int]) -> list[int]:
            return [c for c in given if c in columns] or columns

        if not (dated := table.mostly(DATE_LIKE)):
            raise NoTableError(f"{table.path}: no column holds dates. Give times like 2024-06-01 13:00.")
        dotted = set(table.mostly(r"[0-2]?\d\.[0-5]\d$")) & {*table.find(_CLOCK_NAMES), *given}
        clocks = sorted({*table.mostly(TIME_OF_DAY), *table.mostly(HOUR_SPAN), *dotted} - set(dated))
        whole = [c for c in table.mostly(r"\d+$") if c not in dated]
        counting = map(table.find, (HOUR_NAMES, PERIOD_NAMES, "minutes?|min"))
        hours, periods, minutes = ([c for c in named if c in whole] for named in counting)
        # Prefer a column that varies to a constant date or an account number, and a start column to others in its
        # format.
        dates = [c for c in wanted(dated) if c not in table.find(BOOKKEEPING)] or wanted(dated)
        most = max(head[c].nunique() for c in dates)
        fit = [c for c in dates if head[c].nunique() >= 0.6 * most]
        forms = {c: (str(self._offset_named([c])), len(head[c].iloc[0])) for c in fit}
        starts = [c for c in table.find(_START) if forms.get(c) == forms[fit[0]]]
        self.column = min(fit, key=lambda c: (c in ends, head[c].iloc[0].isdigit(), c not in starts))
        self.clock = self.hour = self.minute = self.period = None
        timed = _has_clock(head[self.column])
        if numbered := [c for c in given if c in table.mostly(_NUMBER) and c not in dated + clocks]:
            self._take_numbered(numbered, hours, periods)
        elif not timed and clocks:
            self.clock = min(wanted(clocks), key=ends.__contains__)
        elif not timed:
            self.hour = next(iter(hours), None)
            self.minute = next(iter(minutes), None) if hours else None
            # A column that never changes gives the step's length, not its number.
            self.period = next((c for c in periods if head[c].nunique() > 1 and self.minute is None), None)
        if self.period is not None and 13 in _numbers(next(table.chunks())[self.period]):
            self.hour = None  # These periods count through the day, and not within each hour.
        self.keys = [c for c in (self.column, self.clock, self.hour, self.minute, self.period) if c is not None]
        self.used = [*dated, *clocks, *hours, *periods, *numbered, *self.keys, *{*table.find(_CALENDAR)} & {*whole}]
        alternatives = clocks if self.clock is not None else [c for c in dated if _has_clock(head[c]) or not timed]
        return [c for c in dict.fromkeys(wanted(alternatives) + alternatives) if c not in self.keys]

    def _take_numbered(self, columns: list[int], hours: list[int], periods: list[int]) -> None:
        """Classify the numeric columns named by --time as hours, minutes, periods or clock times like 1330."""
        seen = {c: set().union(*(_numbers(chunk[c]) for chunk in self.table.chunks())) for c in columns}
        first, *rest = sorted(columns, key=lambda c: (c not in hours, max(seen[c]) not in (23, 24, 25)))
        if rest:
            self.hour = first
            by_minutes = all(n % 5 == 0 for n in seen[rest[0]]) or 50 < max(seen[rest[0]]) <= 60
            self.minute, self.period = (rest[0], None) if by_minutes else (None, rest[0])
        elif max(seen[first]) > 300 and all(number % 100 < 60 for number in seen[first]):
            self.clock = first
        elif max(seen[first]) <= 25 and first not in periods:
            self.hour = first
        else:
            self.period = first

    @property
    def advice(self) -> str:
        """A hint to append to error messages about a table's times, or an empty string.

        It suggests a --time option if unused columns, such as an hour number, could tell rows with equal timestamps
        apart.
        """
        head = next(self.table.chunks())
        keys = list(self.keys)
        for c in head if self.clock is None and self.minute is None and self.period is None else ():
            most = 12 if len(keys) > 1 else 288 if head[c].str.isdigit().all() else 100
            is_index = head[c].is_unique and head[self.column].nunique() > 1
            counts = counts_steps(head[c]) or _numbers(head[c]) >= set(range(1, 24))
            eligible = c not in keys and head[c].nunique() <= most and counts and not is_index
            if eligible and head.duplicated([*keys, c]).sum() < head.duplicated(keys).sum():
                keys.append(c)
        names = shlex.quote(",".join(self.table.header[c] for c in keys[1:]))
        return f" If the hours or periods are numbered, give --time {names}" if keys != self.keys else self._choice

    def _offset_named(self, columns: list[int]) -> float:
        names = " ".join(self.table.header[c] for c in columns).replace("_", " ")
        stated = re.search(r"(?i:utc|gmt)(?![a-z]|[A-Z](?![a-z]))\s*([-+]\s*\d\d?(?::\d\d)?)?", names)
        return offset_seconds(stated[1] or "+0") if stated else np.nan

    def _ends_fit(self, end: int, named_start: bool, stamps: str) -> bool:
        """Return whether the column `end` plausibly holds the end time of each row's interval.

        It must use the same time zone as the start column, and enough of its times must not pass the next row's start.
        Fewer are enough if the start column is named as a start (`named_start`).
        """
        head = self.table.head
        own, other = (self.table.header[c] for c in (self.keys[-1], end))
        zoned = all(_HAS_OFFSET.search(head[c].iloc[0]) for c in (self.keys[-1], end))
        same_offset = np.array_equal(self._offset_named([end]), self.stated_offset, True)
        if self.clock is None and not (zoned or same_offset):
            return False
        if self.hour is not None or self.period is not None:
            return True
        written, _, lengths = self.read(head[head[self.column] != ""])
        starts = np.r_[np.unique(written), np.inf]
        share = np.mean(written + lengths <= starts[starts.searchsorted(written) + 1] + 60)
        if named_start:
            return share > 0.2
        if share <= 0.7 or stamps == "end":
            return False
        # End times also begin one step after midnight, and the other column may be that time in a zone one step ahead.
        if not (stamps or zoned) and written[0] % DAY_SECONDS == lengths[0] and lengths[0] in (1800, HOUR_SECONDS):
            if _ZONE_NAMES.findall(words(own)) != _ZONE_NAMES.findall(words(other)):
                return False
            self.table.notes.append(
                f"Warning: {own!r} opens one step after midnight, so reading it as the start beside {other!r} is a "
                "guess. Give --stamps start to confirm it, or --stamps end."
            )
        return True

    def _midnight_ends_its_date(self) -> bool:
        """Return whether the table writes the end of a day as 00:00 of that same date, so that it means 24:00."""
        self._late_midnight = False
        self.end = None
        rows = next(self.table.chunks())
        midnight = rows[self.keys[-1]].str.contains(rf"(?:^|[ T]|{BEFORE_CLOCK})0?0:00(?::00)?$").to_numpy()
        if self.is_range or not (at := midnight.argmax()) or not rows[self.column].iloc[at - 1]:
            return False
        before, own = self.read(rows.iloc[at - 1 : at + 1]).written
        return DAY_SECONDS - HOUR_SECONDS <= before - own < DAY_SECONDS

    def _numbering(self, stamps: str | None, starts: list[int], ends: list[int]) -> None:
        """Scan the table to find whether its numbered hours and periods count from 0 or 1, and how long a period is."""
        self.first_hour = self.first_period = self.period_seconds = 0
        self._last_hours: dict[str, int] = {}
        seen: dict[int, set[int]] = {c: set() for c in (self.hour, self.minute, self.period) if c is not None}
        for chunk in self.table.chunks() if seen else ():
            for column, numbers in seen.items():
                numbers |= _numbers(chunk[column])
            if self.hour is not None:
                for date, hour in set(zip(chunk[self.column], chunk[self.hour], strict=True)):
                    self._last_hours[date] = max([*_numbers([hour]), self._last_hours.get(date, 0)])
        if self.hour is not None:
            self.first_hour = int(not (0 in seen[self.hour] or (stamps == "start" if stamps else self.hour in starts)))
            if self.first_hour and not (stamps or 24 in seen[self.hour] or self.hour in ends):
                raise InputError(
                    f"{self.table.path}: {self.table.header[self.hour]}: has neither hour 0 nor hour 24, so its "
                    "hours could be beginnings or endings. Give --stamps start or --stamps end."
                )
        if self.minute is not None and 60 in seen[self.minute]:  # Such minutes end their interval.
            self.first_period = min(seen[self.minute])
        if self.period is not None:
            self.first_period = int(0 not in seen[self.period])
            count = max(seen[self.period], default=0) + 1 - self.first_period
            hours = (1,) if self.hour is not None else (23, 24, 25)
            fitting = [step for step in _PERIODS_SECONDS if count * step / HOUR_SECONDS in hours]
            if not fitting:
                raise InputError(
                    f"{self.table.path}: {self.table.header[self.period]}: its numbers run to {count}, which does "
                    "not tell their length. Export whole days; or for hours and minutes, name both with --time."
                )
            self.period_seconds = fitting[0]

    def _date_order(self, given: str | None) -> str:
        """Return the order of the table's dates, "dmy", "mdy" or "ymd": as `given`, or else inferred from the dates.

        Raise an InputError if the dates are ambiguous.
        """
        if given not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order: there is no {given!r}. Use dmy, mdy or ymd.")
        pattern = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2\d\d")
        first = self.table.head[self.column].iloc[0]
        opening = pattern.match(first)
        where = f"{self.table.path}: {first!r}"
        short = [re.split(r"[-/. T]", cell)[:3] for cell in self.table.head[self.column] if _SHORT_DATE.match(cell)]
        # With a two-digit year, the outer field that changes from row to row is the day.
        year_first = short and ("-" in first[:3] or len({p[2] for p in short}) > len({(p[0], p[1]) for p in short}))
        if not given and (year_first or self._named_year_first()):
            raise InputError(f"{where} could be year first. Give --date-order ymd, dmy or mdy.")
        # Dotted dates, and ENTSO-E's ranges, are day first everywhere.
        if given or not opening or opening[2] == "." or normalise(self.table.header[self.column]).startswith("mtu"):
            return given or "dmy"
        same = True
        for chunk in self.table.chunks():
            for match in filter(None, map(pattern.match, chunk[self.column])):
                if max(int(match[1]), int(match[3])) > 12:
                    return "dmy" if int(match[1]) > 12 else "mdy"
                same &= int(match[1]) == int(match[3])
        if same:
            return "dmy"
        raise InputError(f"{where} could be day first or month first. Give --date-order dmy or mdy.")

    def _named_year_first(self) -> bool:
        """Return whether the table's dates look like 13-Dec-01 with a last number that changes as a day's does."""
        if not re.search(r"[^\W\d_]{3}", self.table.head[self.column].iloc[0]):
            return False
        dates = filter(None, map(DATE_INSIDE.search, set(next(self.table.chunks())[self.column])))
        short = [p for date in dates if (p := date_parts(date[0]))[1].isalpha() and len(p[0]) == len(p[2]) == 2]
        return len({p[2] for p in short}) > len({(p[0], p[1]) for p in short})

    def read(self, chunk: pd.DataFrame) -> Stamps:
        """Parse the time of every row in a chunk of the table, or raise an InputError at a row with no valid time."""
        stamps = np.empty((len(chunk), 3))
        ends = [""] * len(chunk) if self.end is None else chunk[self.end].tolist()
        read = self._stamped if self.hour is None and self.period is None else self._numbered
        for row, (end, *cells) in enumerate(zip(ends, *(chunk[c].tolist() for c in self.keys), strict=True)):
            try:
                stamps[row] = read(cells, end)
            except InputError:
                raise
            except (ValueError, KeyError):
                swapped = re.match(r"(0?\d|1[0-2])[-/.](1[3-9]|[23]\d)[-/.]", cells[0]) and self.order == "dmy"
                fix = "Give --date-order mdy." if swapped else "Write it like 2024-06-01 13:00, or remove the row."
                text = " ".join(cells).strip()[:60]
                raise InputError(f"{self.table.path}: line {chunk.index[row]}: {text!r} is not a time. {fix}") from None
        written, offsets, lengths = stamps.T
        # An end written as 00:59 or 00:59:59 includes its last minute or second.
        lengths = np.round(lengths) + (np.round(lengths) % 60 == 59)
        lengths += 60 * (lengths % 300 == 240)
        written += DAY_SECONDS * (written % DAY_SECONDS == 0) * self._late_midnight
        offsets = np.where(np.isnan(offsets), self.stated_offset, offsets)
        return Stamps(written, offsets, np.where(lengths > 0, lengths, np.nan))

    def _stamped(self, cells: list[str], end: str) -> tuple[float, float, float]:
        """Parse one row's date and time of day into (seconds since 1970, UTC offset, duration in seconds)."""
        text = cells[-1].lower()
        if self.is_range:
            span = HOUR_SPAN.match(text)
            text, end = span.groups() if span else [*RANGE.split(text), ""][:2]
        if self.clock is not None:
            if not text:
                raise ValueError(text)
            text = f"{_MIDNIGHT.sub('', cells[0].lower())} {text if self.is_range else text.zfill(4)}"
        written, offset = read_stamp(text, self.order)
        return written, offset, self._length(written, offset, end.lower()) if end else np.nan

    def _length(self, written: float, offset: float, end: str) -> float:
        """Return the seconds from a row's start time `written` to the end time in the text `end`, or NaN if invalid."""
        try:
            if not DATE_LIKE.match(end):
                return (clock_seconds(end) - written) % DAY_SECONDS
            until, end_offset = read_stamp(end, self.order)
        except (ValueError, KeyError):
            return np.nan  # An open end, such as "null", leaves the length to the rows around it.
        return until - written - (0 if np.isnan(end_offset - offset) else end_offset - offset)

    def _numbered(self, cells: list[str], end: str) -> tuple[float, float, float]:
        """Parse one row's date and hour or period number into (seconds since 1970, UTC offset, NaN as duration)."""
        midnight, offset = read_stamp(_MIDNIGHT.sub("", cells[0].lower()), self.order)
        numbers = [int(re.sub(_NUMBER, r"\1", cell)) for cell in cells[1:]]
        seconds = 0 if self.hour is None else (numbers[0] - self.first_hour) * HOUR_SECONDS
        if self.minute is not None or self.period is not None:
            seconds += (numbers[-1] - self.first_period) * (self.period_seconds or 60)
        # Periods, and hours that run to 23 or 25, count the time gone by since midnight, whatever the clocks do.
        counted = self.hour is None or (self.first_hour and self._last_hours.get(cells[0]) in (23, 25))
        if not 0 <= seconds < DAY_SECONDS + HOUR_SECONDS * bool(counted) + (self.minute is not None):
            raise ValueError(seconds)
        if counted and np.isnan(offset) and np.isnan(self.stated_offset):
            if self.zone:
                day = EPOCH + dt.timedelta(seconds=midnight)
                offset = (self.zone.utcoffset(day) or dt.timedelta()).total_seconds()
            elif seconds >= DAY_SECONDS:
                raise InputError(f"{self.table.path}: {cells[0]} has 25 hours. Give --timezone, like Europe/Berlin.")
        return midnight + seconds, offset, np.nan


def _has_clock(cells: Iterable[str]) -> bool:
    return any(_HAS_CLOCK.search(_MIDNIGHT.sub("", cell)) for cell in cells)


def _numbers(cells: Iterable[str]) -> set[int]:
    return {int(match[1]) for match in map(_NUMBER.match, set(cells)) if match}


def counts_steps(cells: Sequence[str]) -> bool:
    """Return whether a column's cells are whole numbers that advance in regular steps, like hour or row numbers."""
    numbers = [int(match[1]) for match in map(_NUMBER.match, cells) if match]
    return len(numbers) > 0.9 * len(cells) and 1 <= len(set(np.abs(np.diff(numbers))) - {0}) <= 3


def are_ends(times: TimeColumns, first: float, last: float, *steps_seconds: float) -> bool:
    """Return whether timestamps appear to mark the ends of intervals: they run from one step past midnight to midnight.

    `first` and `last` are the extreme timestamps in seconds. Raise an InputError if the table leaves this ambiguous.
    """
    found = last % DAY_SECONDS == 0 and any(60 <= step == first % DAY_SECONDS for step in steps_seconds)
    if times.in_doubt and not found and not first % DAY_SECONDS == 0 != last % DAY_SECONDS:
        raise InputError(
            f"{times.table.path}: {times.table.header[times.keys[-1]]}: could start or end its intervals, and the ends "
            "in another column do not tell. Give --stamps start or --stamps end."
        )
    return found

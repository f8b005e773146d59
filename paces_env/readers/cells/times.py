"""Find a table's time columns, and read when each row starts and ends."""

import datetime as dt
import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from paces_env.errors import InputError
from paces_env.home.clock import DAY_SECONDS, HOUR_SECONDS
from paces_env.readers.cells.stamps import (
    DATE_LIKE,
    EPOCH,
    HOUR_SPAN,
    RANGE,
    TIME_OF_DAY,
    clock_seconds,
    offset_seconds,
    read_stamp,
)
from paces_env.readers.table import Table, normalise

_END = (
    r".*\b(end(s|ed|ing|e|zeit|zeitpunkt|datum|time|date)?|to|bis|until|till?|fin|fine|fim|hasta|tot|eind\w*|einde"
    r"|slut\w*|loppu\w*|koniec|deliveryend|(hour|interval|period)end(ing)?)\b.*|he"
)
_START = (
    r".*\b(start\w*|begin\w*|from|von|ab|debut|van|fra|fran|desde|inicio|inizio|alku\w*"
    r"|deliverystart|(hour|interval|period)(start|begin)\w*)\b.*|hb"
)
_BOOKKEEPING = r".*\b(updated?|created|published|modified|revis\w*|processed|issued|exported|bill\w*)\b.*"
HOUR_NAMES = (
    r"((delivery|opr|trade|trading) ?)?(hours?|hr)( ?(end(ing)?|beginning|starting|of day))?"
    r"|he|hb|stunde|heure|hora|ora|uur|timme|godzina"
)
PERIOD_NAMES = (
    r"((delivery|settlement|trading|opr) ?)?(interval|period[eo]?)( ?(id|number|no))?|sp|quarter|viertelstunde"
)
_CLOCK_NAMES = r".*\b(time|uhrzeit|zeit|heure|tijd|tid|klo|hora)\b.*"
_PERIODS_SECONDS = (3600, 1800, 900, 600, 300)
NEARLY_A_DAY_SECONDS = 20 * HOUR_SECONDS
ENDS_NOTE = "Each stamp was read as the end of its interval; --stamps start changes that."
_MIDNIGHT = re.compile(r"[t ]00:00(:00(\.0+)?)?$", re.IGNORECASE)
_HAS_CLOCK = re.compile(r"\d[:h]\d|\dT\d|\d{10}|\s\d\d?\.\d\d(\.\d\d)?$|\d ?[ap]m$", re.IGNORECASE)


class Stamps(NamedTuple):
    """The times of some rows."""

    written: np.ndarray  # seconds since 1970, by the file's own clock
    offsets: np.ndarray  # seconds ahead of UTC; NaN for local time
    lengths: np.ndarray  # seconds to the row's written end; NaN if it has none


class TimeColumns:
    """Each row's time: one column of stamps, or a date beside a time of day or a numbered hour or period."""

    def __init__(self, table: Table, date_order: str | None, stamps: str | None, zone: ZoneInfo | None) -> None:
        if stamps not in (None, "start", "end"):
            raise InputError(f"--stamps: there is no {stamps!r}. Use start or end.")
        self.table, self.zone, head = table, zone, table.head

        def mostly(pattern: re.Pattern[str]) -> list[int]:
            return [c for c in head if sum(bool(pattern.match(cell)) for cell in head[c]) > len(head) / 2]

        def has_clock(column: int) -> bool:
            return any(_HAS_CLOCK.search(_MIDNIGHT.sub("", cell)) for cell in head[column])

        dated = mostly(DATE_LIKE)
        if not dated:
            raise InputError(f"{table.path}: no column holds dates. Give times like 2024-06-01 13:00.")
        starts, bookkeeping = table.find(_START), table.find(_BOOKKEEPING)
        ends = [c for c in table.find(_END) if c not in starts]
        dotted = set(mostly(re.compile(r"[0-2]?\d\.[0-5]\d$"))) & set(table.find(_CLOCK_NAMES))
        clocks = sorted({*mostly(TIME_OF_DAY), *mostly(HOUR_SPAN), *dotted} - set(dated))
        whole = [c for c in mostly(re.compile(r"\d+$")) if c not in dated]
        hours, periods, minutes = (
            [c for c in table.find(names) if c in whole] for names in (HOUR_NAMES, PERIOD_NAMES, "minutes?|min")
        )
        # Stamps that vary beat a date or an account's number beside them, and a start beats an end.
        most = max(head[c].nunique() for c in dated if c not in bookkeeping or set(dated) <= set(bookkeeping))
        self.column = min(
            dated,
            key=lambda c: (c in bookkeeping, head[c].nunique() < 0.6 * most, c in ends, head[c].iloc[0].isdigit()),
        )
        self.clock = self.hour = self.minute = self.period = None
        if not has_clock(self.column):
            self.clock = min(clocks, key=ends.__contains__, default=None)
            if self.clock is None:
                self.hour = next(iter(hours), None)
                self.minute = next(iter(minutes), None) if hours else None
                # A column that never changes gives the step's length, not its number.
                self.period = next((c for c in periods if head[c].nunique() > 1 and self.minute is None), None)
        self.keys = [c for c in (self.column, self.clock, self.hour, self.minute, self.period) if c is not None]
        calendar = [c for c in table.find("year|month|day|weekday|week|day of week") if c in whole]
        self.used = [*dated, *clocks, *hours, *periods, *self.keys, *calendar]

        own = self.column if self.clock is None else self.clock
        first = head[own].iloc[0].lower()
        # '13:00-04:00' is a range only if its end moves from row to row. Otherwise that is a zone west of UTC.
        tails = {cell[-5:] for cell in head[own]}
        west = len(tails) <= 2 and (self.clock is None or len(head) > 2) and not RANGE.search(first[:-6])
        self.is_range = bool(HOUR_SPAN.match(first) or (RANGE.search(first) and not (west and first[-6:-5] == "-")))
        later = [c for c in (dated if self.clock is None else clocks) if c in ends and c != own]
        self.end = next((c for c in later if own not in ends and (has_clock(c) or not has_clock(self.column))), None)
        self.order = self._date_order(date_order)
        self._numbering(stamps, starts, ends)
        # Whether stamps end their interval; None where nothing says.
        self.is_end: bool | None = None
        if self.is_range or self.end is not None or self.hour is not None or self.period is not None:
            self.is_end = False
        elif stamps or own in ends + starts:
            self.is_end = stamps == "end" if stamps else own in ends
        elif any(re.search(r"(^|[ T])24:00", cell) for cell in head[own]):
            self.is_end = True
        names = " ".join(normalise(table.header[c]) for c in self.keys)
        stated = re.search(r"(?:utc|gmt)(?![a-z])\s*([-+]\s*\d\d?(?::\d\d)?)?", names)
        self.stated_offset = offset_seconds(stated[1] or "+0") if stated else np.nan

    def _numbering(self, stamps: str | None, starts: list[int], ends: list[int]) -> None:
        """Learn from the whole table where numbered hours and periods begin, and how long a period is."""
        self.first_hour = self.first_period = self.period_seconds = 0
        self._last_hours: dict[str, int] = {}
        seen: dict[int, set[int]] = {c: set() for c in (self.hour, self.period) if c is not None}
        for chunk in self.table.chunks() if seen else ():
            for column, numbers in seen.items():
                numbers |= {int(cell) for cell in set(chunk[column]) if re.fullmatch(r"\d{1,4}", cell)}
            if self.hour is not None:
                for date, hour in set(zip(chunk[self.column], chunk[self.hour], strict=True)):
                    if re.fullmatch(r"\d\d?", hour):
                        self._last_hours[date] = max(int(hour), self._last_hours.get(date, 0))
        if self.hour is not None:
            if 0 in seen[self.hour] or (stamps == "start" if stamps else self.hour in starts):
                self.first_hour = 0
            elif stamps or 24 in seen[self.hour] or self.hour in ends:
                self.first_hour = 1
            else:
                raise InputError(
                    f"{self.table.path}: {self.table.header[self.hour]}: has neither hour 0 nor hour 24, so its "
                    "hours could be beginnings or endings. Give --stamps start or --stamps end."
                )
        if self.period is not None:
            self.first_period = int(0 not in seen[self.period])
            count = max(seen[self.period], default=0) + 1 - self.first_period
            hours = (1,) if self.hour is not None else (23, 24, 25)
            fitting = [step for step in _PERIODS_SECONDS if count * step / HOUR_SECONDS in hours]
            if not fitting:
                raise InputError(
                    f"{self.table.path}: {self.table.header[self.period]}: its numbers run to {count}, which does "
                    "not tell their length. Export whole days, or give times like 13:00."
                )
            self.period_seconds = fitting[0]

    def _date_order(self, given: str | None) -> str:
        """'dmy', 'mdy' or 'ymd': as given, or as the dates prove. Doubt is refused."""
        if given not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order: there is no {given!r}. Use dmy, mdy or ymd.")
        pattern, first = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2\d\d"), self.table.head[self.column].iloc[0]
        opening = pattern.match(first)
        # Dotted dates, and ENTSO-E's ranges, are day first everywhere.
        if given or not opening or opening[2] == "." or normalise(self.table.header[self.column]).startswith("mtu"):
            return given or "dmy"
        if re.match(r"\d\d-\d\d-\d\d(?!\d)", first):
            raise InputError(f"{self.table.path}: {first!r} could be year first. Give --date-order ymd, dmy or mdy.")
        same = True
        for chunk in self.table.chunks():
            for match in filter(None, map(pattern.match, chunk[self.column])):
                if max(int(match[1]), int(match[3])) > 12:
                    return "dmy" if int(match[1]) > 12 else "mdy"
                same &= int(match[1]) == int(match[3])
        if same:
            return "dmy"
        raise InputError(
            f"{self.table.path}: {first!r} could be day first or month first. Give --date-order dmy or mdy."
        )

    def read(self, chunk: pd.DataFrame) -> Stamps:
        """The times of a chunk's rows. A row without one is refused."""
        stamps = np.empty((len(chunk), 3))
        ends = [""] * len(chunk) if self.end is None else chunk[self.end].tolist()
        read = self._stamped if self.hour is None and self.period is None else self._numbered
        for row, (end, *cells) in enumerate(zip(ends, *(chunk[c].tolist() for c in self.keys), strict=True)):
            try:
                stamps[row] = read(cells, end)
            except (ValueError, KeyError):
                raise InputError(
                    f"{self.table.path}: line {chunk.index[row]}: {' '.join(cells).strip()[:60]!r} is not a time. "
                    "Write it like 2024-06-01 13:00, remove the row, or check --date-order."
                ) from None
            except _ZoneNeeded:
                raise InputError(
                    f"{self.table.path}: line {chunk.index[row]}: its day has 25 hours, as when the clocks go back. "
                    "Give --timezone, like Europe/Berlin."
                ) from None
        written, offsets, lengths = stamps.T
        # An end written as 00:59 or 00:59:59 includes its last minute or second.
        lengths = np.round(lengths) + (np.round(lengths) % 60 == 59)
        lengths += 60 * (lengths % 300 == 240)
        offsets = np.where(np.isnan(offsets), self.stated_offset, offsets)
        return Stamps(written, offsets, np.where(lengths > 0, lengths, np.nan))

    def _stamped(self, cells: list[str], end: str) -> tuple[float, float, float]:
        """One row's `Stamps`, from a date and a time of day."""
        text = cells[-1].lower()
        if self.is_range:
            span = HOUR_SPAN.match(text)
            text, end = span.groups() if span else [*RANGE.split(text), ""][:2]
        if self.clock is not None:
            if not text:
                raise ValueError(text)
            text = f"{_MIDNIGHT.sub('', cells[0].lower())} {text}"
        written, offset = read_stamp(text, self.order)
        return written, offset, self._length(written, offset, end.lower()) if end else np.nan

    def _length(self, written: float, offset: float, end: str) -> float:
        """Seconds from a row's start to its written end."""
        try:
            if not DATE_LIKE.match(end):
                return (clock_seconds(end) - written) % DAY_SECONDS
            until, end_offset = read_stamp(end, self.order)
        except (ValueError, KeyError):
            return np.nan  # An open end, such as "null", leaves the length to the rows around it.
        return until - written - (0 if np.isnan(end_offset - offset) else end_offset - offset)

    def _numbered(self, cells: list[str], end: str) -> tuple[float, float, float]:
        """One row's `Stamps`, from a date and the number of an hour or period."""
        midnight, offset = read_stamp(_MIDNIGHT.sub("", cells[0].lower()), self.order)
        seconds = 0 if self.hour is None else (int(cells[1]) - self.first_hour) * HOUR_SECONDS
        if self.minute is not None:
            seconds += 60 * int(cells[-1])
        if self.period is not None:
            seconds += (int(cells[-1]) - self.first_period) * self.period_seconds
        # Periods, and hours that run to 23 or 25, count the time gone by since midnight, whatever the clocks do.
        counted = self.hour is None or (self.first_hour and self._last_hours.get(cells[0]) in (23, 25))
        if not 0 <= seconds < DAY_SECONDS + HOUR_SECONDS * bool(counted) + (self.minute is not None):
            raise ValueError(seconds)
        if counted and np.isnan(offset) and np.isnan(self.stated_offset):
            if self.zone:
                day = EPOCH + dt.timedelta(seconds=midnight)
                offset = (self.zone.utcoffset(day) or dt.timedelta()).total_seconds()
            elif seconds >= DAY_SECONDS:
                raise _ZoneNeeded
        return midnight + seconds, offset, np.nan


class _ZoneNeeded(Exception):
    """A day has 25 numbered hours, which only a time zone can place."""


def look_like_ends(first: float, last: float, step_seconds: float) -> bool:
    """Whether stamps run from one step after midnight to midnight, as those that end their interval do."""
    return step_seconds >= 60 and first % DAY_SECONDS == step_seconds and last % DAY_SECONDS == 0

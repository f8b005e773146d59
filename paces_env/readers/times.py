"""Find a table's time columns, and read their stamps in any common spelling."""

import datetime as dt
import re
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from paces_env.errors import InputError
from paces_env.readers.table import DATE_LIKE, Table, normal

_EPOCH = dt.date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSETS_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "bst": 1,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
}
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*\(?(?P<zone>[a-z]{1,4})?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?\)?"
)
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?P<date>\d{8}|(?:\d{1,4}|[^\W\d]{3,9})[-/.\s]+(?:\d{1,2}|[^\W\d]{3,9})[-/.,\s]+(?:\d{4}|\d{1,2}))"
    rf"(?:(?:t|,?\s+(?:at\s)?){_CLOCK})?"
)
_RANGE = re.compile(r"\s+[-–]\s+|(?<=:\d\d)\s*[-–]\s*(?=\d\d?:\d\d$)")
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d)?\s*([ap]m)?(\s*[-–]\s*\d{1,2}:\d\d)?", re.IGNORECASE)
_END = r".*\b(end|ending|to|bis|until)\b.*|.*(deliveryend|endtime|enddate).*"
_HOUR_NAMES = r"hour|he|hr|stunde|hour (ending|beginning|starting)"


def zone_of(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        close = sorted(zone for zone in available_timezones() if name.lower() in zone.lower()) or ["Europe/Berlin"]
        raise InputError(f"--timezone: there is no {name!r}. Give an IANA name, like {close[0]}.") from None


@lru_cache(maxsize=4096)
def _day_number(text: str, order: str) -> int:
    """Days since 1970. `order` settles only dates like 01/02/2024."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.split(r"[-/.,\s]+", text)
    if parts[0].isdigit() and (len(parts[0]) == 4 or order == "ymd"):
        year, month, day = parts
    elif not parts[0].isdigit() or (order == "mdy" and parts[1].isdigit()):
        month, day, year = parts
    else:
        day, month, year = parts
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    full_year = int(year) + 2000 * (len(year) <= 2)
    if not 1970 <= full_year < 2200:
        raise ValueError(year)
    return dt.date(full_year, number, int(day)).toordinal() - _EPOCH


def _offset_seconds(text: str) -> float:
    digits = re.sub(r"\D", "", text)
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return float(text[0] + "1") * (int(hours) * 3600 + int(minutes) * 60)


def _stamp(text: str, order: str) -> tuple[float, float]:
    """Seconds since 1970 as written, and the UTC offset in seconds or NaN if none is written."""
    if re.fullmatch(r"1\d{9}(\d{3})?(\.\d+)?", text):
        return float(text) / (1000 if float(text) > 1e11 else 1), 0.0
    match = _STAMP.fullmatch(text)
    if match is None:
        raise ValueError(text)
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * match["half"].startswith("p")
    if hour * 60 + minute > 1440 or minute > 59:
        raise ValueError(text)
    offset = _OFFSETS_HOURS[match["zone"]] * 3600.0 if match["zone"] else np.nan
    if match["offset"]:
        offset = _offset_seconds(match["offset"])
    second = float((match["second"] or "0").replace(",", "."))
    return _day_number(match["date"], order) * 86400 + hour * 3600 + minute * 60 + second, offset


class TimeColumns:
    """The start of each row: one column of stamps, or a date beside a time of day or an hour's number."""

    def __init__(self, table: Table, date_order: str | None) -> None:
        self.table, head = table, table.head

        def mostly(column: int, pattern: re.Pattern[str]) -> bool:
            return sum(bool(pattern.match(cell)) for cell in head[column]) > len(head) / 2

        dated = [column for column in head if mostly(column, DATE_LIKE)]
        if not dated:
            raise InputError(f"{table.path}: no column holds dates. Give times like 2024-06-01 13:00.")
        ends = table.find(_END)
        # Stamps that differ from row to row beat a date beside them, and a start beats an end.
        self.column = min(
            dated, key=lambda c: (c in ends, head[c].nunique() < 0.8 * len(head), head[c].iloc[0].isdigit())
        )
        self.is_end = self.column in ends
        clocks = [column for column in head if column not in dated and mostly(column, _TIME_OF_DAY)]
        hours = [column for column in table.find(_HOUR_NAMES) if column not in dated + clocks]
        self.used = dated + clocks + hours
        self.clock = self.hour = None
        if all(
            not re.search(r"\d[:h]\d|\dT\d|\d{10}", re.sub(r"[T ]00:00(:00)?$", "", cell)) for cell in head[self.column]
        ):
            self.clock = min(clocks, key=ends.__contains__, default=None)
            self.hour = hours[0] if hours and self.clock is None else None
            self.is_end = self.clock in ends
        self.hour_ending = self.hour is not None and self._hours_end(self.hour)
        self.is_range = bool(_RANGE.search(head[self.column if self.clock is None else self.clock].iloc[0]))
        self.is_end &= not self.is_range
        self.minute = next(iter(table.find("minutes?|min")), None) if self.hour is not None else None
        self.used += [self.minute] if self.minute is not None else []
        names = " ".join(normal(table.header[c]) for c in (self.column, self.clock, self.hour) if c is not None)
        stated = re.search(r"(?:utc|gmt)(?![a-z])\s*([-+]\s*\d\d?(?::\d\d)?)?", names)
        self.stated_offset = _offset_seconds(stated[1] or "+0") if stated else np.nan
        self.order = self._date_order(date_order)

    def _hours_end(self, column: int) -> bool:
        name = normal(self.table.header[column])
        seen = {cell.lstrip("0") for cell in self.table.head[column] if cell.isdigit()}
        if "" in seen or re.search("beginning|starting", name):
            return False
        if "24" in seen or re.search("ending|^he$", name):
            return True
        raise InputError(
            f"{self.table.path}: {self.table.header[column]}: has neither hour 0 nor hour 24, so its hours could "
            "be beginnings or endings. Name the column 'hour beginning' or 'hour ending'."
        )

    def _date_order(self, given: str | None) -> str:
        if given not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order: there is no {given!r}. Use dmy, mdy or ymd.")
        pattern, first = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2\d\d"), self.table.head[self.column].iloc[0]
        opening = pattern.match(first)
        # Dotted dates, and ENTSO-E's ranges, are day first everywhere.
        if given or not opening or opening[2] == "." or normal(self.table.header[self.column]).startswith("mtu"):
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

    def read(self, chunk: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each row's seconds since 1970 as written, and its UTC offset (NaN for local time)."""
        stamps = np.empty((len(chunk), 2))
        beside = self.clock if self.hour is None else self.hour
        extras = [""] * len(chunk) if beside is None else chunk[beside].tolist()
        if self.minute is not None:
            extras = [f"{hour}:{minute:0>2}" for hour, minute in zip(extras, chunk[self.minute], strict=True)]
        for row, (line, cell, extra) in enumerate(zip(chunk.index, chunk[self.column].tolist(), extras, strict=True)):
            text = cell.lower()
            if beside is not None:
                text = f"{re.sub(r'[t ]00:00(:00)?$', '', text)} {extra.lower()}"
            try:
                if beside is not None and not extra:
                    raise ValueError(text)
                stamps[row] = _stamp(_RANGE.split(text)[0] if self.is_range else text, self.order)
            except (ValueError, KeyError):
                raise InputError(
                    f"{self.table.path}: line {line}: {f'{cell} {extra}'.strip()[:60]!r} is not a time. Write it "
                    "like 2024-06-01 13:00, remove the row, or check --date-order."
                ) from None
        offsets = np.where(np.isnan(stamps[:, 1]), self.stated_offset, stamps[:, 1])
        return stamps[:, 0] - 3600 * self.hour_ending, offsets


def wall_seconds(utc_seconds: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    """What the zone's clocks show, as seconds since 1970."""
    stamps = pd.to_datetime(np.floor(utc_seconds).astype(np.int64), unit="s", utc=True)
    return stamps.tz_convert(zone).tz_localize(None).as_unit("s").asi8 + utc_seconds % 1


class Localiser:
    """Turns stamps into UTC, chunk after chunk. In autumn's repeated hour, a step back marks the second pass."""

    def __init__(self, zone: ZoneInfo) -> None:
        self.zone = zone
        self._latest: dict[int, float] = {}  # by day: the latest stamp of the first pass; inf once it is over

    def utc_seconds(self, written: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """NaN for a local time that spring skips."""
        utc, local = written - offsets, np.flatnonzero(np.isnan(offsets))
        stamps = pd.to_datetime(np.floor(written[local]).astype(np.int64), unit="s")
        passes = []
        for summer in (True, False):
            aware = stamps.tz_localize(self.zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
            passes.append(np.where(aware.isna(), np.nan, aware.as_unit("s").asi8 + written[local] % 1))
        early, late = np.fmin(*passes), np.fmax(*passes)
        descending = len(local) > 1 and np.median(np.diff(written[local])) < 0
        utc[local] = early
        for row in np.flatnonzero(early < late):
            stamp = written[local[row]] * (-1 if descending else 1)
            day = int(written[local[row]] // 86400)
            second = stamp <= self._latest.get(day, -np.inf)
            self._latest[day] = np.inf if second else stamp
            utc[local[row]] = late[row] if second != descending else early[row]
        return utc

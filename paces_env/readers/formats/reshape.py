"""Reshape unusual tables so that every row has a plain date and time.

This covers hours that run across the columns, dates in titles or split over columns, and spreadsheet serial dates.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise, product
from typing import NamedTuple

from paces_env.errors import InputError
from paces_env.home.clock import DAY_SECONDS, HOUR_SECONDS
from paces_env.readers.cells.dates import DATE_INSIDE
from paces_env.readers.cells.numbers import MISSING, is_number
from paces_env.readers.cells.stamps import (
    DATE_LIKE,
    HOUR_SPAN,
    RANGE,
    TIME_OF_DAY,
    clock_seconds,
    read_stamp,
    serial_text,
)
from paces_env.readers.cells.times import HOUR_NAMES, PERIOD_NAMES, counts_steps
from paces_env.readers.table import NoTableError, Rows, columns_named, words

_SERIAL = re.compile(r"[345]\d{4}([.,]\d+)?")
_YEAR = re.compile(r"(19|20)\d\d")
_FRACTION = re.compile(r"0([.,]\d+)?|1")
_TIME_NAME = re.compile(r"date|time|datum|zeit|fecha|tijd|\b(start|end|from|to|von|bis|day|tag|jour|debut|fin|tid)\b")
_NUMBERED = re.compile(r"(\D{0,16}?)(\d{1,3})(\D{0,12})")
_QUARTER = re.compile(r"^H(\d\d?)Q([1-4])$")
_SUMMARY = re.compile(r"total|\b(sum|summe|min|max|minimum|maximum|avg|average|mean|base|peak)\b")
_FILE_DATE = re.compile(r"\b((export|creat|generat|print|publish|issu|updat|download|retriev)ed|erstellt)\b")
_LEAST_ACROSS = 23  # the hours of the shortest day


class TimesAcross(NamedTuple):
    """The columns of a wide table that each stand for a time of day, with those times as `labels`."""

    columns: list[int]
    name: str  # of the column that they become
    labels: list[str]


def _clock_label(cell: str) -> str | None:
    """Return the time of day or time range in a header cell, or None if it has neither."""
    if span := HOUR_SPAN.match(cell):
        return f"{span[1]}:00 - {span[2]}:00"
    clock = TIME_OF_DAY.search(cell)
    return re.sub(r"\s*[(\[].*", "", cell[clock.start() :]) if clock and not DATE_LIKE.match(cell) else None


def times_across(path: str, header: Sequence[str]) -> TimesAcross | None:
    """Detect a wide table, whose header has a column for each time of day, and return those columns, or else None."""
    if len(header) < _LEAST_ACROSS:
        return None
    clocks = {i: label for i, cell in enumerate(header) if (label := _clock_label(cell))}
    if len(clocks) >= _LEAST_ACROSS:
        labels, name = list(clocks.values()), "time"
        try:
            first, second, last = (clock_seconds(RANGE.split(labels[i])[0]) for i in (0, 1, -1))
        except (ValueError, KeyError):
            return None
        if first == second - first and last % DAY_SECONDS == 0:
            labels[-1], name = "24:00", "end time"
        elif any(
            clock_seconds(a) > clock_seconds(b) + HOUR_SECONDS for a, b in pairwise(labels) if not RANGE.search(a + b)
        ):
            raise InputError(f"{path}: the times across its header pass midnight. Give each row one date's times.")
        return TimesAcross(list(clocks), name, labels)
    header = [_QUARTER.sub(lambda match: str(4 * int(match[1]) - 4 + int(match[2])), cell) for cell in header]
    numbered = {i: match for i, cell in enumerate(header) if (match := _NUMBERED.fullmatch(cell))}
    kinds = [words(match[1]) for match in numbered.values()]
    kind = max(kinds, key=kinds.count, default="")
    run = {i: int(match[2]) for i, match in numbered.items() if words(match[1]) == kind}
    numbers = list(run.values())
    timely = re.fullmatch(f"|h|p|t|q|qh|hh|kwh|value|{HOUR_NAMES}|{PERIOD_NAMES}", kind)
    counts_up = all(b - a in (0, 1) for a, b in pairwise(numbers))
    if not timely or len(run) < _LEAST_ACROSS or numbers[0] > 1 or not counts_up:
        return None
    name = "period" if len(run) > 25 else "hour beginning" if numbers[0] == 0 else "hour ending"
    return TimesAcross(list(run), name, list(map(str, numbers)))


class _TitleDate:
    """Tracks the date in a file's title lines, for data rows that have no date of their own.

    If the titles give no date or several, the user's --date (`given`) decides.
    """

    def __init__(self, path: str, given: str | None) -> None:
        self.path = path
        self.given = given
        self.dates: dict[str, None] = {}
        self.used = False

    def see(self, cells: Sequence[str]) -> None:
        """Record the dates in a title row, as candidates for the date of the data rows below it."""
        text = " ".join(cells)
        # The date on which a file was created says nothing about its rows.
        if (dates := DATE_INSIDE.findall(text)) and (len(set(dates)) > 1 or not _FILE_DATE.search(words(text))):
            self.dates = ({} if self.used else self.dates) | dict.fromkeys(dates)
            self.used = False

    def take(self, line: int) -> str:
        """Return the date for the data row on `line`, from the titles above it or --date, or raise NoTableError."""
        self.used = True
        if len(self.dates) == 1:
            return next(iter(self.dates))
        for text, order in product(self.dates or [str(self.given)], ("dmy", "mdy")):
            with suppress(ValueError):
                if read_stamp(text.lower(), order)[0] == read_stamp(str(self.given), order)[0]:
                    return str(self.given)
        cause = f"its titles give several ({', '.join(self.dates)})" if self.dates else "no title gives one"
        raise NoTableError(f"{self.path}: line {line}: has no date, and {cause}. Give it as --date YYYY-MM-DD.")


def wide_to_long(path: str, date: str | None, rows: Callable[[], Rows]) -> Rows:
    """Convert a wide table, with a column for each time of day, to one row for each time, with the value last."""
    across = None
    title = _TitleDate(path, date)
    kept: list[int] = []
    header: list[str] = []
    opening = False
    for line, cells in rows():
        dated = any(map(DATE_LIKE.match, cells))
        if not dated and (found := times_across(path, cells)):
            across, header, opening = found, cells, True
            kept = [i for i, name in enumerate(cells) if i not in found.columns and not _SUMMARY.search(words(name))]
            kept = [i for i in kept if i < found.columns[0] or cells[i]]
            continue
        values = [cells[i] if i < len(cells) else "" for i in across.columns] if across else []
        if across is None or not (any(map(is_number, values)) or (dated and any(values))):
            title.see(cells)
            if across is None:
                yield line, cells
            continue
        if any(cells[len(header) :]):
            raise InputError(f"{path}: line {line} has more fields than the header. Give each value its time.")
        front = [cells[i] if i < len(cells) else "" for i in kept]
        if not dated and _SUMMARY.search(words(cells[0])):
            continue
        if opening:
            own_dates, opening = dated, False
            names = [header[i] or f"column {i + 1}" for i in kept]
            if not dated:
                names.append("date")
            yield line, [*names, across.name, "value"]
        front += [] if own_dates else [title.take(line)]
        for label, value in zip(across.labels, values, strict=True):
            # The column for the extra hour when daylight saving ends is empty on all other days.
            is_daily = label != "25" and across.labels.count(label) == 1 and across.name != "period"
            if value.lower() not in MISSING or is_daily:
                yield line, [*front, label, value]


def lacks_dates(head: Sequence[Sequence[str]], named: Sequence[int]) -> bool:
    """Return whether most of a table's first rows have a time of day or an hour number, but no date."""
    timed = [row for row in head if _is_timed(row, named)]
    clocked = any(TIME_OF_DAY.match(cell) or HOUR_SPAN.match(cell) for row in timed for cell in row)
    return len(timed) > len(head) / 2 and (clocked or any(map(counts_steps, zip(*timed, strict=False))) or bool(named))


def _is_timed(cells: Sequence[str], named: Sequence[int]) -> bool:
    if named:
        timed = any(re.search(r"\d", cells[i]) for i in named if i < len(cells)) and any(map(is_number, cells))
    else:
        timed = any(map(TIME_OF_DAY.match, cells)) or any(HOUR_SPAN.match(x) or x.isdigit() for x in cells[:2])
    return timed and len(cells) > 1 and not any(map(DATE_LIKE.match, cells))


def with_title_dates(path: str, date: str | None, rows: Callable[[], Rows], named: Sequence[int]) -> Rows:
    """Yield a table's rows with a date column added in front, taken from the title above them or from `date`."""
    title = _TitleDate(path, date)
    held = None
    for line, cells in rows():
        opens = TIME_OF_DAY.match(cells[0]) or (not (held and any(map(is_number, held[1]))) and (held or line == 1))
        if _is_timed(cells, named) and (title.used or opens):
            if held and sum(map(bool, held[1])) > 1 and not DATE_INSIDE.search(" ".join(held[1])):
                yield held[0], ["date", *held[1]]
            held = None
            yield line, [title.take(line), *cells]
        else:
            if held:
                yield held
            title.see(cells)
            held = line, cells


def date_columns(path: str, head: Sequence[Sequence[str]], named: Sequence[int]) -> list[int]:
    """Find the columns from which an incomplete table's dates can be assembled, or return [] if there are none.

    They are either three columns of year, month and day, or one date column that is filled only in each day's first
    row.
    """
    timed = [row for row in head if _is_timed(row, named)]
    if len(timed) <= len(head) / 2:
        return []
    columns = list(zip(*timed[len(timed) // 2 :][:20], strict=False))
    years = [c for c, cells in enumerate(columns) if len(set(cells)) < 3 and all(map(_YEAR.fullmatch, cells))]
    for at in (at for at, c in enumerate(named) if c in years and len(named) > 2):
        return list(named[at - 2 : at + 1] if at > 1 else named[at : at + 3])
    for row in head[: head.index(timed[0])]:
        if found := columns_named(row, "year,month,day"):
            return found
    if years and len(columns) > 4:
        raise NoTableError(
            f"{path}: has no dates, but column {years[0] + 1} may hold years. List the columns of the year, month, "
            "day and hour by name or number, like --time 1,2,3,4"
        )
    first = head[max(head.index(timed[0]) - 1, 0)]
    dates = [c for c, cell in enumerate(first[: len(columns)]) if DATE_LIKE.match(cell) and not any(columns[c])]
    return dates[:1] if any(map(is_number, first)) else []


def with_whole_dates(rows: Callable[[], Rows], columns: Sequence[int]) -> Rows:
    """Yield a table's rows, each with a full date in the first of `columns`.

    The date is joined from the year, month and day in `columns`, or carried down from the last row that had one.
    """
    date = ""
    for line, cells in rows():
        parts = [cells[c] for c in columns if c < len(cells)]
        if len(parts) == len(columns) and (all(map(str.isdigit, parts)) or DATE_LIKE.match("/".join(parts))):
            date = "/".join(parts)
        elif any(parts) or not _is_timed(cells, ()):
            yield line, cells
            continue
        yield line, [(date if c == columns[0] else "") if c in columns else cell for c, cell in enumerate(cells)]


def serial_columns(head: Sequence[Sequence[str]], given: Sequence[int]) -> tuple[list[int], list[int]]:
    """Return the time columns that hold spreadsheet serial dates, like 45444, and those that hold fractions of a day.

    The columns considered are those `given`, or else those whose names suggest a time.
    """
    for at, header in enumerate(head):
        body = head[at + 1 :]
        named = given or [i for i, name in enumerate(header) if _TIME_NAME.search(words(name))]
        days, clocks = (
            [i for i in named if sum(i < len(row) and bool(form.fullmatch(row[i])) for row in body) > len(body) / 2]
            for form in (_SERIAL, _FRACTION)
        )
        if days and sum(map(bool, header)) > 1:
            return days, clocks
    return [], []


def without_serials(rows: Callable[[], Rows], days: Sequence[int], clocks: Sequence[int]) -> Rows:
    """Yield a table's rows with spreadsheet serial dates and fractions of a day converted to dates and clock times.

    `days` and `clocks` are the columns that hold each kind.
    """
    forms = dict.fromkeys(days, _SERIAL) | dict.fromkeys(clocks, _FRACTION)
    for line, cells in rows():
        yield line, [serial_text(c) if i in forms and forms[i].fullmatch(c) else c for i, c in enumerate(cells)]

"""Read logs that have a row for each event: an electric car's charging sessions, or draws of hot water."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paces_env.errors import InputError
from paces_env.home.clock import DAY_SECONDS, HOUR_SECONDS
from paces_env.readers.cells.stamps import DATE_LIKE, TIME_OF_DAY
from paces_env.readers.cells.units import is_money, meter_units
from paces_env.readers.columns import Columns
from paces_env.readers.table import ReadOptions, words

_FROM = r".*\b(start\w*|begin\w*|from|plug(ged)? ?in\w*|connect(ed|ion)?|arriv\w*)\b.*"
_TO = r".*\b(end\w*|stop\w*|finish\w*|to|until|plug(ged)? ?out\w*|unplug\w*|disconnect\w*|depart\w*)\b.*"
_DRIVER = r"(user|driver|vehicle|car|ev)( ?(id|name))?"
_HOUSEHOLD = r"(house(hold)?|home|dwelling|flat|apartment|meter|user)( ?(id|name))?"
_WH = {"Wh": 1, "kWh": 1000}
_VOLUMES = {
    "litres": r"\b(l|lit(re|er)s?|lpm)\b",
    "m3": r"\bm3\b",
    "us-gallons": r"\b(gpm|(?<!imp )(?<!uk )(?<!imperial )gal(lon)?s?)\b",
    "uk-gallons": r"(?<!us )\bgal(lon)?s?\b",
}
_LITRES = {"litres": 1, "m3": 1000, "us-gallons": 3.785411784, "uk-gallons": 4.54609}
_RATE = r"\b(rate|[gl]pm|per|min|minute|h|hr|hour|s|sec)\b"
_PER_MINUTE = r"\b([gl]pm|min|minute)\b"
_MAX_WH = 300_000
_MAX_LITRES = 2000
_MAX_OVERLAP_SHARE = 0.1
_LONGEST_STAY_DAYS = 366
_MAX_DUPLICATE_SHARE = (
    0.1  # A few draws may share their minute and size. More than this suggests that exported files overlap.
)


@dataclass(frozen=True)
class LogOptions:
    """Options for reading an event log: row filters, and the columns of start and end times.

    Each field is the command-line flag of the same name.
    """

    only: Sequence[str] = ()
    from_column: str | None = None
    to_column: str | None = None


class Charges(NamedTuple):
    """A car's charging sessions: each one's start and end, in seconds since 1970 on the local clock, and energy."""

    source: str
    plug_in_seconds: np.ndarray
    unplug_seconds: np.ndarray
    energy_wh: np.ndarray
    notes: list[str]


class Draws(NamedTuple):
    """A household's hot water draws: the time of each in seconds, and its volume in litres.

    If `dated`, times count from 1970. Otherwise the log's days have no dates, and are numbered from 0.
    """

    source: str
    seconds: np.ndarray
    litres: np.ndarray
    dated: bool
    notes: list[str]


def _choose_rows(file: Columns, log: LogOptions, owner: str) -> str:
    """Apply the --only filters to an event log, and return a description of the file and the filters.

    Raise an InputError if the remaining rows belong to several drivers or households, which must not be added up.
    `owner` is a pattern for the columns that identify them.
    """
    file.keep(log.only)
    chosen = {file.named(each.partition("=")[0], "--only")[0] for each in log.only}
    for column in set(file.table.find(owner)) - chosen:
        if len(counts := file.cells[column][file.cells[column] != ""].value_counts()) > 1:
            name = file.header[column]
            raise InputError(
                f"{file.path}: {name}: has {len(counts)} values. Choose one, like --only '{name}={counts.index[0]}', "
                f"which has the most rows; or if all are the same one, --only '{name}=*'."
            )
    return ", ".join([file.path.name, *log.only])


def _time_columns(file: Columns, what: str, flag: str, given: str | None, pattern: str) -> list[int]:
    """Return the columns of a log that hold one time: a column of timestamps, or a date and a time-of-day column.

    They are those that the user named in `given`, or else those whose names match `pattern`.
    """
    if given:
        return file.named(given, flag)
    named = file.table.find(pattern)
    dates, clocks = ([c for c in file.table.mostly(kind) if c in named] for kind in (DATE_LIKE, TIME_OF_DAY))
    date = file.one(what, flag, None, dates)
    return [date, *clocks] if len(clocks) == 1 else [date]


def _distinct(file: Columns, *columns: np.ndarray) -> np.ndarray:
    rows = np.unique(np.column_stack(columns), axis=0)
    if repeats := len(columns[0]) - len(rows):
        file.notes.append(f"Left out {repeats:,} repeated row(s).")
    return rows.T


def read_charges(path: Path, options: ReadOptions, log: LogOptions) -> Charges:
    """Read one electric car's charging sessions from a log: when it was plugged in and unplugged, and the energy."""
    with Columns(path, options) as file:
        file.load()
        source = _choose_rows(file, log, _DRIVER)
        since = _time_columns(file, "when the car was plugged in", "--from-column", log.from_column, _FROM)
        until = _time_columns(file, "when the car was unplugged", "--to-column", log.to_column, _TO)
        likely = [c for c in file.table.find(r".*\b(energ\w*|k?wh)\b.*") if not is_money(file.header[c])]
        energy = file.one("the energy", "--column", options.column, likely)
        file.drop_empty([*since, *until, energy])
        stated = meter_units(file.header[energy])
        if stated - {"wh", "kwh"}:
            raise InputError(f"{path}: {file.header[energy]}: is not in Wh or kWh. Give the energy's --column.")
        unit = file.unit(energy, _WH, (unit for unit in _WH if unit.lower() in stated))
        energy_wh = file.numbers(energy, 0, _MAX_WH, _WH[unit])
        if np.median(energy_wh) < 100 and energy_wh.max() < 300:
            raise InputError(f"{path}: {file.header[energy]}: no charge reaches 300 Wh. Check the column and --unit.")
        plug_in, unplug = file.times(since)[0], file.times(until)[0]
        # In the repeated hour when daylight saving ends, a session can seem to end before it starts.
        odd = (unplug <= plug_in - HOUR_SECONDS) | (unplug - plug_in > _LONGEST_STAY_DAYS * DAY_SECONDS)
        for line in file.cells.index[odd]:
            raise InputError(
                f"{path}: line {line}: the charge ends before it starts, or over a year later. Correct it, or check "
                "--from-column, --to-column and --date-order."
            )
        plug_in, unplug, energy_wh = _distinct(file, plug_in, np.maximum(unplug, plug_in), energy_wh)
        overlaps = int((plug_in[1:] < np.maximum.accumulate(unplug)[:-1] - 60).sum())
        if overlaps > _MAX_OVERLAP_SHARE * len(plug_in):
            raise InputError(
                f"{path}: {overlaps:,} of {len(plug_in):,} charges begin during another, so they are not one car's. "
                "Choose one with --only COLUMN=VALUE."
            )
        names = [" with ".join(file.header[c] for c in columns) for columns in (since, until, [energy])]
        read = f"Read {len(plug_in):,} charges: from {names[0]} to {names[1]}, with {names[2]} in {unit}."
        return Charges(source, plug_in, unplug, energy_wh, [read, *file.notes])


def read_draws(path: Path, options: ReadOptions, log: LogOptions) -> Draws:
    """Read one household's hot water draws from a log.

    Each row gives a volume, or a flow rate and a duration. Its time is a timestamp, or a day's code and an hour.
    """
    with Columns(path, options) as file:
        file.load(coded_days=True)
        source = _choose_rows(file, log, _HOUSEHOLD)
        units = [[u for u, pattern in _VOLUMES.items() if re.search(pattern, words(name))] for name in file.header]
        likely = [c for c, found in enumerate(units) if found] or file.table.find(r".*\b(volume|water|draw\w*)\b.*")
        volumes = [c for c in likely if not re.search(_RATE, words(file.header[c]))]
        column = file.one("the water drawn", "--column", options.column, volumes or likely)
        file.drop_empty([column])
        unit = file.unit(column, _VOLUMES, units[column])
        name = file.header[column]
        used = [column]
        litres = file.numbers(column, 0, _MAX_LITRES, _LITRES[unit])
        if re.search(_RATE, words(name)):
            used += file.table.find(r"duration (in )?min(ute)?s?")
            if len(used) != 2 or not re.search(_PER_MINUTE, words(name)):
                raise InputError(
                    f"{path}: {name}: is a rate of flow. Give each draw's volume, or its flow a minute beside a column "
                    "'duration (min)'."
                )
            litres *= file.numbers(used[1], 0, 1440)
        if dated := bool(file.table.mostly(DATE_LIKE)):
            timed = [c for c in range(len(file.header)) if c not in used]
            seconds, ends = file.times(file.named(log.from_column, "--from-column") if log.from_column else timed)
            seconds -= ends
            if (alike := file.cells.duplicated()).mean() > _MAX_DUPLICATE_SHARE:
                seconds, litres = _distinct(file, seconds, litres)
            elif alike.any():
                file.notes.append(f"{alike.sum():,} row(s) repeat another, and were kept as draws of their own.")
        else:
            day = file.one("dates, or codes of days", "a column 'day'", None, file.table.find("day( (id|code))?"))
            hours = file.table.find(r"(start|time).* (hr?|hours?)")
            hour = file.one("the hour of the day", "--from-column", log.from_column, hours)
            within = file.numbers(hour, 0, DAY_SECONDS - 1, HOUR_SECONDS).round()
            seconds = file.cells[day].factorize()[0] * DAY_SECONDS + within
        changes = np.diff(litres[np.argsort(seconds, kind="stable")])
        if (changes > 0).sum() > 10 + 3 * (changes < 0).sum():
            raise InputError(f"{path}: {name}: nearly always rises, like a meter's total. Give each draw's own volume.")
        read = f"Read {len(litres):,} draws: {' × '.join(file.header[c] for c in used)}, in {unit}."
        return Draws(source, seconds, litres, dated, [read, *file.notes])

"""Find the row labels that distinguish the time series in one table, such as price zones, registers or sensors.

A column is a label if rows with the same time differ in it. A temporary database finds that in constant memory.
"""

import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

from paces_env import limits
from paces_env.readers.cells.quality import QualityFlags
from paces_env.readers.cells.stamps import BEFORE_CLOCK
from paces_env.readers.cells.times import TimeColumns
from paces_env.readers.cells.units import is_no_reading, meter_units
from paces_env.readers.series.roles import role_of
from paces_env.readers.table import Table, normalise

UNIT_COLUMNS = r"(.* )?(units?|uom|unite|einheit|eenheid|enhet|unidad)( of measure(ment)?| de mesure)?"
# These columns always identify separate series, even where their rows never share a time.
_ALWAYS_LABELS = (
    r"(entity|statistic|sensor|device)( id| name)?|topic|(price |bidding )?(zone|area|region)( ?id)?|fuel|commodity"
    r"|direction|currency|customer|nmi|usage point"
)
_REMARKS = r".*(note|comment|rate|tari).*"


class Label(NamedTuple):
    """The cell values that select the rows of one time series in a table, such as zone = "DE"."""

    where: dict[int, str]  # by column, the cell that its rows have
    fixed: dict[int, str]  # other columns that never change within it, such as its unit or a second name


class _Rows:
    """A temporary SQL table of rows' timestamps and possible label columns, for counting distinct combinations."""

    def __init__(self, database: sqlite3.Connection, times: Sequence[TimeColumns], columns: Sequence[int]) -> None:
        self.run = database.execute
        self.run(f"create table t ({_sql(columns, 'part', 'stamp', 'hour')})")
        for part, own in enumerate(times):
            flags = QualityFlags(own.table)
            for chunk in own.table.chunks():
                kept = chunk[~flags.replaced(chunk)]
                keys = list(zip(*(kept[c].tolist() for c in own.keys), strict=True))
                hours = (" ".join([*key[:-1], _hour_of(key[-1])]) for key in keys)
                rows = zip(map(" ".join, keys), hours, *(kept[c].tolist() for c in columns), strict=True)
                database.executemany(f"insert into t values ({part}, ?, ?{', ?' * len(columns)})", rows)
        for c in set(times[0].table.find(UNIT_COLUMNS)) & set(columns):
            spellings = list(filter(None, self.cells(c)))
            if len({cell.casefold().rstrip(".") for cell in spellings}) == 1 < len(spellings):  # KWH is no new series.
                self.run(f"update t set c{c} = ? where c{c} != ''", spellings[:1])

    def distinct(self, columns: Sequence[int], *fields: str) -> int:
        return self.run(f"select count(*) from (select distinct {_sql(columns, *fields) or 1} from t)").fetchone()[0]

    def cells(self, column: int) -> list[str]:
        return [row[0] for row in self.run(f"select distinct c{column} from t limit 50")]


def _sql(columns: Sequence[int], *fields: str) -> str:
    return ", ".join([*fields, *(f"c{c}" for c in columns)])


def _hour_of(stamp: str) -> str:
    """Return a timestamp's text cut off after the hour. A Unix time is cut to its thousands of seconds instead."""
    return stamp[:7] if re.match(r"1\d{9}", stamp) else re.sub(BEFORE_CLOCK, " ", stamp).partition(":")[0]


def _label_columns(rows: _Rows, table: Table, sizes: dict[int, int], wanted: str) -> list[int]:
    """Choose the fewest label columns that distinguish all the time series in a table.

    A column is also kept if it holds a value that the user named with --column (`wanted`).
    """
    units = table.find(UNIT_COLUMNS)
    always = table.find(_ALWAYS_LABELS)
    chosen = list(sizes)
    named = {normalise(word) for word in wanted.split(",") if word.strip(" 0123456789")}
    for c in sorted(sizes, key=lambda c: (c in units, c not in always, sizes[c], rows.cells(c)[0].isdigit(), c))[::-1]:
        rest = [other for other in chosen if other != c]
        meanings = {(role_of(cell), is_no_reading(cell), *meter_units(cell)) for cell in rows.cells(c) if cell}
        if c in always or named & set(map(normalise, rows.cells(c))):
            needed = True
        elif c in units or (len(meanings) > 1 and c not in table.find(_REMARKS)):
            needed = rows.distinct(chosen) > rows.distinct(rest)
        else:
            # Two loggers may never share a timestamp, but they share most hours, unlike a tariff's periods.
            needed = rows.distinct(chosen, "part", "stamp") > rows.distinct(rest, "part", "stamp") or (
                rows.distinct(chosen, "part", "hour") > 1.5 * rows.distinct(rest, "part", "hour")
            )
        chosen = chosen if needed else rest
    return chosen


def find_labels(times: Sequence[TimeColumns], columns: list[int], wanted: str, notes: list[str]) -> list[list[Label]]:
    """Return, for each of some tables with one header, the row labels that identify its separate time series.

    `columns` lists the text columns that could hold labels, such as a price zone or a sensor's name.
    """
    if not columns:
        return [[Label({}, {})] for _ in times]
    first = times[0].table
    with closing(sqlite3.connect("")) as database:
        rows = _Rows(database, times, columns)
        # A column with a new value in most rows is a row number, not a label.
        most_cells = max(rows.distinct([], "rowid") / 2, 20)
        sizes = {c: size for c in columns if 1 < (size := rows.distinct([c])) <= most_cells}
        chosen = _label_columns(rows, first, sizes, wanted)
        others = [c for c in columns if c not in chosen]
        group = _sql(chosen, "part")
        limits.check_size(f"{first.path}: series", rows.distinct(chosen, "part"), limits.MAX_SERIES, "Export fewer.")
        ranges = "".join(f", min(nullif(c{c}, '')), max(c{c})" for c in others)
        labels: list[list[Label]] = [[] for _ in times]
        mixed = set()
        for part, *row in rows.run(f"select {group}{ranges} from t group by {group} order by min(rowid)"):
            least, most = row[len(chosen) :: 2], row[len(chosen) + 1 :: 2]
            fixed = {c: a for c, a, b in zip(others, least, most, strict=True) if a == b}
            mixed |= {c for c, a in zip(others, least, strict=True) if a and c not in fixed and c in sizes}
            labels[part].append(Label(dict(zip(chosen, row, strict=False)), fixed))
        for c in sorted(mixed):
            notes.append(f"Rows of every {first.header[c]!r} were read as one series: they never share a time.")
    return labels

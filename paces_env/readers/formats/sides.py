"""Split a sheet that holds several tables side by side, each with its own time column."""

import re
import shlex
from collections import deque
from itertools import pairwise

from paces_env.errors import InputError
from paces_env.readers.cells.numbers import numeric_columns
from paces_env.readers.cells.stamps import DATE_LIKE, TIME_OF_DAY
from paces_env.readers.cells.times import BOOKKEEPING, END, counts_steps
from paces_env.readers.cells.units import is_money, meter_units
from paces_env.readers.table import ReadOptions, Rows, Table, columns_named


def side_by_side(table: Table, options: ReadOptions) -> list[Table]:
    """Split a table that is really several tables side by side, each with its own time column.

    A repeated column name, an empty spacer column or a different number of rows marks a split. An ordinary table is
    returned alone, and an ambiguous one raises an InputError.
    """
    head = table.head
    names = [re.sub(r"\(column.*|[\W\d_]", "", name) for name in table.header]
    filled = (head != "").sum()
    dated = table.mostly(DATE_LIKE)
    if len(dated) < 2 or table.values:
        return [table]
    counting = [c for c in head if counts_steps(head[c])]
    first = dated[0]
    cuts = [0]
    repeats = head[first][: filled[first]].duplicated().mean() > 0.5
    # Row numbers, and the hour numbers of a repeated date, are not values.
    values = numeric_columns(table, dated + [c for c in counting if head[c].is_unique or repeats])
    others = table.find(BOOKKEEPING)
    if first not in table.find(END):
        others += table.find(END)
    with_unit = [c for c in values if meter_units(table.header[c]) or is_money(table.header[c])]
    meant = columns_named(table.header, options.column, in_part=True) if options.column else with_unit
    for before, c in pairwise(dated):
        between = [v for v in values if before < v < c]
        mirrored = table.named and names[c] == names[first]
        leading = {first - 1, c - 1} <= set(values) and head[first - 1].nunique() > 1  # Values come before their times.
        if c in others or not between or not (mirrored or leading or values[-1] > c) or not head[c].iloc[0]:
            continue
        spacers = [at for at in range(between[-1], c) if not filled[at] and names[at] == "column"]
        varied = head[c].nunique() > len(head) / 2 or c + 1 in table.mostly(TIME_OF_DAY) + counting
        differ = sum(head[c] != head[first]) > len(head) / 2 and head[between].nunique().max() > 1
        settled = options.time or (max(meant, default=c) < c and not leading)
        if spacers or mirrored or (differ and filled[c] != filled[first]):
            cuts.append(spacers[-1] if spacers else max(c - first, before + 1))
        elif varied and differ and not settled:
            fix = " or ".join(f"--time {shlex.quote(table.header[own])}" for own in (first, c))
            raise InputError(f"{table.path}: has two sets of times, each before numbers. For your --column, give {fix}")
    return [table] if len(cuts) == 1 else [_side(table, *edges) for edges in pairwise([*cuts, len(names)])]


def _side(table: Table, begin: int, end: int) -> Table:
    """Return the columns from `begin` up to `end` as a table of their own, keeping their names and positions."""

    def rows() -> Rows:
        return ((line, [""] * begin + cells[begin:end]) for line, cells in table.rows() if any(cells[begin:end]))

    side = Table(table.path, [""] * begin + table.header[begin:end], rows, table.titles, table.part, table.separator)
    side.notes = table.notes
    side.length, side.last = deque(enumerate(rows(), 1), maxlen=1)[0]
    return side

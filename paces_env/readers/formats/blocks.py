"""Separate a file's data rows from its titles, headers and totals. Each distinct header or title starts a table."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from paces_env import limits
from paces_env.readers.cells.dates import DATE_INSIDE
from paces_env.readers.cells.numbers import is_number
from paces_env.readers.cells.stamps import DATE_LIKE, TIME_OF_DAY
from paces_env.readers.table import Row, Rows, Table, words

_TOTAL = re.compile(r"(grand |sub ?)?(total[se]?|totaal|sum(m[ae])?|gesamt\w*|average|avg|mean|min|max)(imum)?\b")
_MAX_TITLE_ROWS = 300
_SURE_ROWS = 8


class _Block(NamedTuple):
    """The header and title lines above a block of data rows. Blocks in which both are equal form one table."""

    header: tuple[str, ...]
    titles: tuple[str, ...]  # without their dates, so that a block for each day makes one table


def _dated(row: Sequence[str]) -> set[int]:
    """Return the indices of the cells in a row that hold a date."""
    return {i for i, cell in enumerate(row) if DATE_LIKE.match(cell)}


def _filled(row: Sequence[str]) -> int:
    """Return the number of non-empty cells in a row."""
    return sum(map(bool, row))


def _is_total(row: Sequence[str]) -> bool:
    return bool(_TOTAL.match(words(next(filter(None, row))))) and any(map(is_number, row))


def _is_untimed(row: Sequence[str], dated: set[int], last: bool) -> bool:
    """Return whether a row has numbers but no time, like a row of totals.

    `dated` lists the table's date columns. Within the table those cells must be empty. Below it (`last`), they may hold
    any text that does not look like a time.
    """
    own = "".join(row[i] for i in dated if i < len(row))
    timed = _dated(row) or any(map(TIME_OF_DAY.match, row)) or (re.search(r"\d[-/.:]\d", own) if last else own)
    return any(map(is_number, row)) and not timed


def _are_units(cells: Sequence[str]) -> bool:
    """Return whether a row's cells all look like units, such as "kWh" or "[%]", and not like column names."""
    return all(re.fullmatch(r"-?|[(\[].*[)\]]|\S*\b(k?W|[kM]?Wh)|UTC|[%$€£]|\w{1,2}", cell) for cell in cells)


def _data_rows(waiting: Sequence[Row], known: set[int], least: int) -> tuple[int, set[int]]:
    """Return how many of the last buffered rows are certainly data (0 if unsure), and the columns of their dates.

    `waiting` buffers a file's rows that may be titles, headers or data. A title can contain a date too. Rows therefore
    count as data only if at least `least` consecutive ones have a date in the same column, or if their date columns are
    the `known` ones of the data before.
    """
    row = waiting[-1][1]
    columns, count = _dated(row), 0
    for _, earlier in reversed(waiting):
        if not columns & _dated(earlier):
            break
        columns, count = columns & _dated(earlier), count + 1
    valued = any(is_number(cell) for i, cell in enumerate(row) if i not in columns)
    sure = (valued and (count >= least or columns == known)) or (count >= _SURE_ROWS and _filled(row) > 1)
    return count * sure, columns


def _block(above: list[list[str]], before: _Block | None) -> _Block:
    """Extract the header and the titles from the rows `above` a block of data rows.

    If those rows have no header, the previous block's (`before`) is used.
    """
    if len(above) > 1 and _is_total(above[-1]) and _filled(above[-2]) >= _filled(above[-1]):
        above.pop()
    if len(above) > 1 and len(above[-2]) == len(above[-1]) and all(above[-2]) and _are_units(above[-1]):
        above[-2:] = [[f"{name} {unit.strip('-')}".strip() for name, unit in zip(*above[-2:], strict=True)]]
    header = list(before.header) if before else []
    if above and (_filled(above[-1]) > 1 or (not before and not above[-1][0])):
        header = above.pop()
    titles = [TIME_OF_DAY.sub("", DATE_INSIDE.sub("", cell)).strip() for row in above for cell in row]
    kept = tuple(filter(None, titles))
    if before and not kept and words(" ".join(header)) == words(" ".join(before.header)):
        return before
    return _Block(tuple(header), kept)


def _rows_by_block(rows: Rows, passed: Counter[str]) -> Iterator[tuple[_Block, Row]]:
    """Yield each data row of a file with the header and titles above it. Skipped rows are counted in `passed`."""
    block = None
    columns = set[int]()
    waiting: list[Row] = []

    def release(least: int) -> Iterator[tuple[_Block, Row]]:
        nonlocal block, columns
        count, dated = _data_rows(waiting, columns, least)
        if not count:
            return
        above, data = waiting[:-count], waiting[-count:]
        last = above[-1][1] if above else []
        if block and _filled(last) > 1 and any(map(is_number, last)):
            data = waiting[:]  # These are data rows with a damaged time, not a header. Parsing reports them.
        else:
            block, columns = _block([cells for _, cells in above], block), dated
        yield from ((block, row) for row in data)
        waiting.clear()

    for row in rows:
        cells = row[1]
        # A title may open with a date too, but it has no other cell.
        titled = _filled(cells) == 1 and cells[0][:1].isalpha()
        if block and not (waiting or titled) and any(i < len(cells) and DATE_LIKE.match(cells[i]) for i in columns):
            yield block, row
            continue
        if block and ((_is_total(cells) and not _dated(cells) & columns) or _is_untimed(cells, columns, False)):
            passed["rows of totals, or without a time, passed over"] += 1
            continue
        waiting.append(row)
        yield from release(2)
        if len(waiting) > _MAX_TITLE_ROWS:
            if block is None:
                return
            yield from ((block, row) for row in waiting)
            waiting.clear()
    if waiting and (block or len(waiting) <= 2):
        yield from release(1)
    for row in waiting if block else ():
        if block and _filled(row[1]) > 1 and any(map(is_number, row[1])) and not _is_untimed(row[1], columns, True):
            yield block, row
        else:
            passed["lines of text or totals below the table passed over"] += 1


def _own_rows(rows: Callable[[], Rows], block: _Block) -> Rows:
    return (row for owner, row in _rows_by_block(rows(), Counter()) if owner == block)


def block_tables(path: str, rows: Callable[[], Rows], separator: str | None) -> list[Table]:
    """Split a file's rows into tables, one for each distinct combination of header and titles."""
    lengths = Counter[_Block]()
    passed = Counter[str]()
    last = {}
    for block, row in _rows_by_block(rows(), passed):
        lengths[block] += 1
        last[block] = row
        if lengths[block] == 1:
            limits.check_size(f"{path}: different headers", len(last), limits.MAX_BLOCKS, "Keep one header.")
    tables = []
    for number, block in enumerate(last, 1):
        name = " ".join(block.titles)[-60:].strip() or f"block {number}"
        titles = block.titles or next(iter(last)).titles
        part = name if len(last) > 1 else ""
        table = Table(path, block.header, partial(_own_rows, rows, block), titles, part, separator)
        table.length = lengths[block]
        table.last = last[block]
        tables.append(table)
    for table in tables[:1]:
        table.notes += [f"{count:,} {what}." for what, count in passed.items()]
    return tables

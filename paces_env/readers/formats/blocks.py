"""Tell titles, headers and totals from data. Rows under another header or title make another table."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from paces_env import limits
from paces_env.readers.cells.numbers import is_number
from paces_env.readers.cells.stamps import DATE_INSIDE, DATE_LIKE, TIME_OF_DAY
from paces_env.readers.table import Row, Rows, Table, words

_TOTAL = re.compile(r"(grand |sub ?)?(total[se]?|totaal|sum(m[ae])?|gesamt\w*|average|avg|mean|min|max)(imum)?\b")
_MAX_TITLE_ROWS = 300
_SURE_ROWS = 8


class _Block(NamedTuple):
    """What rows of one table have above them."""

    header: tuple[str, ...]
    titles: tuple[str, ...]  # without their dates, so that a block for each day makes one table


def _dated(row: Sequence[str]) -> set[int]:
    """The columns in which a row holds a date."""
    return {i for i, cell in enumerate(row) if DATE_LIKE.match(cell)}


def _filled(row: Sequence[str]) -> int:
    """How many cells are not empty."""
    return sum(map(bool, row))


def _is_total(row: Sequence[str]) -> bool:
    return bool(_TOTAL.match(words(next(filter(None, row))))) and any(map(is_number, row))


def _is_untimed(row: Sequence[str], dated: set[int], last: bool) -> bool:
    """Whether it has numbers but no time, as sums do. Only below the table may any word stand in the time's place."""
    own = "".join(row[i] for i in dated if i < len(row))
    timed = _dated(row) or any(map(TIME_OF_DAY.match, row)) or (re.search(r"\d[-/.:]\d", own) if last else own)
    return any(map(is_number, row)) and not timed


def _are_units(cells: Sequence[str]) -> bool:
    """Whether a row under the header gives units and no names."""
    return all(re.fullmatch(r"-?|[(\[].*[)\]]|\S*\b(k?W|[kM]?Wh)|UTC|[%$€£]|\w{1,2}", cell) for cell in cells)


def _data_rows(waiting: Sequence[Row], known: set[int], least: int) -> tuple[int, set[int]]:
    """How many of the last rows are data, if that is sure yet, and their dated columns.

    A title can hold a date too, so it takes rows in a run, or one that is like the data before it.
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
    """The header and titles in the rows above some data. What they lack comes from the block before."""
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
    """Each row of data with its block. Other rows are counted in `passed`."""
    block, columns = None, set[int]()
    waiting: list[Row] = []

    def release(least: int) -> Iterator[tuple[_Block, Row]]:
        nonlocal block, columns
        count, dated = _data_rows(waiting, columns, least)
        if not count:
            return
        above, data = waiting[:-count], waiting[-count:]
        last = above[-1][1] if above else []
        if block and _filled(last) > 1 and any(map(is_number, last)):
            data = waiting[:]  # No header: these are rows whose time is damaged, and reading them says so.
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
    """A table for each distinct header and title among the rows."""
    lengths, passed, last = Counter[_Block](), Counter[str](), {}
    for block, row in _rows_by_block(rows(), passed):
        lengths[block] += 1
        last[block] = row
        if lengths[block] == 1:
            limits.check_size(f"{path}: different headers", len(last), limits.MAX_BLOCKS, "Keep one header.")
    tables = []
    for number, block in enumerate(last, 1):
        name = " ".join(block.titles)[-60:].strip() or f"block {number}"
        titles = block.titles or next(iter(last)).titles
        table = Table(path, block.header, partial(_own_rows, rows, block), titles, name * (len(last) > 1), separator)
        table.length, table.last = lengths[block], last[block]
        tables.append(table)
    for table in tables[:1]:
        table.notes += [f"{count:,} {what}." for what, count in passed.items()]
    return tables

"""Detect a data file's format from its content, and extract its tables."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from paces_env import limits
from paces_env.errors import InputError
from paces_env.readers.formats import reshape
from paces_env.readers.formats.blocks import block_tables
from paces_env.readers.formats.json_lists import list_rows
from paces_env.readers.formats.members import ZIP_MAGIC, Member
from paces_env.readers.formats.nem12 import is_nem12, nem12_rows
from paces_env.readers.formats.sheets import sheets
from paces_env.readers.formats.sides import side_by_side
from paces_env.readers.formats.source import Source
from paces_env.readers.formats.text import open_text, separator_of, text_rows
from paces_env.readers.formats.trees import tree_of
from paces_env.readers.table import HEAD_ROWS, NoTableError, Rows, Table, columns_named

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


def _row_tables(source: Source, path: str, rows: Callable[[], Rows], separator: str | None) -> list[Table]:
    """Extract the tables from the rows of a text file, sheet or JSON list, reshaped to have one time in each row."""
    head = source.shown[path] = [cells for _, cells in islice(rows(), HEAD_ROWS)]
    if is_nem12(head):
        return _row_tables(source, path, partial(nem12_rows, path, rows), None)
    time = source.options.time
    notes = []
    added = 0
    named = next(filter(None, (columns_named(cells, time) for cells in head)), [])
    days, clocks = reshape.serial_columns(head, named)
    if across := any(reshape.times_across(path, cells) for cells in head):
        notes.append("Its times run across the columns.")
    if days:
        rows = partial(reshape.without_serials, rows, days, clocks)
        notes.append("Its dates are a spreadsheet's serial numbers, counted from 1900.")
    elif parts := reshape.date_columns(path, head, named):
        rows = partial(reshape.with_whole_dates, rows, parts)
    elif not across and reshape.lacks_dates(head, named):
        rows = partial(reshape.with_title_dates, path, source.date, rows, named)
        added = 1
        notes.append(f"Its dates were taken from {'--date' if source.date else 'the titles'}.")
    tables = block_tables(path, partial(reshape.wide_to_long, path, source.date, rows) if across else rows, separator)
    if not tables:
        serial = reshape.serial_columns(head, range(max(map(len, head), default=0)))[0]
        fix = " If a column holds a spreadsheet's serial dates, name it with --time." if serial else ""
        raise NoTableError(f"{path}: found no row with both a value and a date, like 2024-06-01 13:00.{fix}")
    for table in tables:
        table.notes += notes
        table.values = [len(table.header) - 1] if across else None
        table.added = added
    source.shown[path] = [tables[0].header, *tables[0].head[:3].to_numpy().tolist()]
    return [side for table in tables for side in side_by_side(table, source.options)]


def _parts(source: Source, member: Member) -> Iterator[tuple[str, Callable[[], Rows], str | None]]:
    """Yield the name, a row reader and the field separator of each sheet, JSON list or text table in a file.

    The separator is None unless the file is delimited text.
    """
    if (magic := member.head(4)) == _XLS_MAGIC:
        raise InputError(f"{member.path}: is an old Excel file. Save it as xlsx or CSV.")
    if magic == ZIP_MAGIC:
        by_sheet = sheets(member, source)
        for name, rows in by_sheet.items():
            if next(rows(), None):
                yield name if len(by_sheet) > 1 else "", rows, None
        return
    with open_text(member) as file:
        opening = file.read(2000)
    source.shown[member.path] = [[line.strip()] for line in opening.splitlines()]
    is_xml = bool(re.match(r"\s*<(?!(!doctype )?html|table)[?!\w]", opening, re.IGNORECASE))
    if is_xml or re.match(r"\s*(\{|\[\s*[\[{\]])", opening):
        yield from ((name, rows.__iter__, None) for name, rows in list_rows(member.path, tree_of(member, is_xml)))
    else:
        separator = separator_of(member)
        yield "", partial(text_rows, member, separator), separator


def tables_in(source: Source, files: list[Member], several: bool = False) -> list[Table]:
    """Return all the tables in some data files. A file or sheet without a table is skipped, and noted in `source`."""
    tables: list[Table] = []
    # Try the files' own dates first, and --date only if that fails.
    for date in dict.fromkeys([None, source.options.date]):
        source.date, source.passed = date, []
        for member in files:
            with source.passing_over():
                for name, rows, separator in _parts(source, member):
                    with source.passing_over():
                        path = f"{member.path}: {name}" if name else member.path
                        for table in _row_tables(source, path, rows, separator):
                            table.part = "/".join(filter(None, [member.name if several else "", name, table.part]))
                            tables.append(table)
            limits.check_size(f"{source.path}: tables", len(tables), limits.MAX_TABLES, "Give fewer.")
        if tables:
            return tables
    raise source.nothing_found()

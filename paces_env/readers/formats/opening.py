"""Open a source: recognise each file's format by its content, and give its tables."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from paces_env.errors import InputError
from paces_env.readers.formats import reshape
from paces_env.readers.formats.blocks import block_tables
from paces_env.readers.formats.frames import flat_frame, frame_rows, frame_zone
from paces_env.readers.formats.green_button import green_button_table
from paces_env.readers.formats.json_lists import json_tables
from paces_env.readers.formats.members import ZIP_MAGIC, Member
from paces_env.readers.formats.nem12 import is_nem12, nem12_table
from paces_env.readers.formats.sheets import sheets
from paces_env.readers.formats.text import open_text, separator_of, text_rows
from paces_env.readers.table import HEAD_ROWS, NoTableError, ReadOptions, Rows, Table

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


class Source(ExitStack):
    """A file, zip, folder, DataFrame or Series while it is read."""

    def __init__(self, given: Any, options: ReadOptions) -> None:
        super().__init__()
        self.frame = flat_frame(given) if hasattr(given, "iloc") else None
        self.path = Path(given if self.frame is None else type(given).__name__)
        zone = None if self.frame is None else frame_zone(self.frame)
        self.options = replace(options, timezone=options.timezone or zone)
        self.notes: list[str] = []

    def frame_tables(self) -> list[Table]:
        return _row_tables(str(self.path), partial(frame_rows, self.frame))


def _row_tables(path: str, rows: Callable[[], Rows]) -> list[Table]:
    """The tables in the rows of a text file or a sheet."""
    head = [cells for _, cells in islice(rows(), HEAD_ROWS)]
    if is_nem12(head):
        return [nem12_table(path, rows)]
    notes = []
    days, clocks = reshape.serial_columns(head)
    if days:
        rows = partial(reshape.without_serials, rows, days, clocks)
        notes.append("Its dates are a spreadsheet's serial numbers, counted from 1900.")
    across = any(reshape.times_across(path, cells) for cells in head)
    if across:
        rows = partial(reshape.wide_to_long, path, rows)
        notes.append("Its times run across the columns.")
    elif not days and reshape.times_under_titles(head):
        rows = partial(reshape.with_title_dates, path, rows)
        notes.append("Its dates were taken from the titles.")
    tables = block_tables(path, rows)
    for table in tables:
        table.notes += notes
        table.values = [len(table.header) - 1] if across else None
    return tables


def tables_in(member: Member, stack: ExitStack, notes: list[str]) -> list[Table]:
    """The tables in one file of any format. Remarks go to `notes`."""
    magic = member.head(4)
    if magic == _XLS_MAGIC:
        raise InputError(f"{member.path}: is an old Excel file. Save it as xlsx or CSV.")
    if magic == ZIP_MAGIC:
        by_sheet = sheets(member, stack)
        tables = []
        for name, rows in by_sheet.items():
            found = _row_tables(f"{member.path}: sheet {name}" if len(by_sheet) > 1 else member.path, rows)
            for table in found:
                table.part = f"{name * (len(by_sheet) > 1)}/{table.part}".strip("/")
            tables += found
            if not found and next(rows(), None):
                notes.append(f"Sheet {name!r} has no times and values, and was not read.")
    else:
        with open_text(member) as file:
            opening = file.read(200)
        if re.match(r"\s*(\{|\[\s*[\[{\]])", opening):
            return json_tables(member, notes)
        if re.match(r"\s*<(\?xml|!DOCTYPE (?!html)|(\w+:)?(feed|entry)\b)", opening):
            return [green_button_table(member)]
        separator = separator_of(member)
        tables = _row_tables(member.path, partial(text_rows, member, separator))
        for table in tables:
            table.comma_separated = separator == ","
    if not tables:
        raise NoTableError(
            f"{member.path}: found no row with a date and a value. Give a table with times like "
            "2024-06-01 13:00 in one column and values in another."
        )
    return tables

"""Read the sheets of an xlsx workbook as rows of text."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from paces_env import limits
from paces_env.errors import InputError
from paces_env.readers.cells.numbers import cell_text
from paces_env.readers.formats.members import Member, open_zip
from paces_env.readers.table import Rows


@contextmanager
def _refusing_damage(member: Member) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds for a damaged file.
        raise InputError(f"{member.path}: is not a readable xlsx file ({error}). Save it again, or as CSV.") from None


def _rows(member: Member, sheet: Any) -> Rows:
    with _refusing_damage(member):
        sheet.reset_dimensions()
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            limits.check_size(f"{member.path}: rows", line, limits.MAX_SHEET_ROWS, "Save it as CSV.")
            limits.check_size(f"{member.path}: columns", len(row), 4 * limits.MAX_COLUMNS, "Save it as CSV.")
            # Excel stores a time of 24:00 as a duration of one day.
            cells = [" ".join(cell_text(cell).replace("1 day, 0:00:00", "24:00").split()) for cell in row]
            if any(cells) and not cells[0].startswith("#"):
                yield line, cells


def sheets(member: Member, stack: ExitStack) -> dict[str, Callable[[], Rows]]:
    """Open an xlsx workbook, and return for each sheet's name a function that reads its rows."""
    import openpyxl

    archive = open_zip(member, limits.MAX_XLSX_UNPACKED_BYTES, stack)
    with _refusing_damage(member), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of styles, which do not matter here.
        book = openpyxl.load_workbook(archive.fp, read_only=True, data_only=True)
    limits.check_size(f"{member.path}: sheets", len(book.worksheets), limits.MAX_TABLES, "Keep fewer.")
    return {sheet.title: partial(_rows, member, sheet) for sheet in book.worksheets}

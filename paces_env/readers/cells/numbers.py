"""Parse numbers in any common regional format: 1022.27, 1.022,27, 1,022.27, 1 022,27 or −3."""

import re
from collections.abc import Iterable
from itertools import chain

import numpy as np
import pandas as pd

from paces_env import limits
from paces_env.errors import InputError
from paces_env.readers.table import HEAD_ROWS, Table

MISSING = {"", "-", "--", "–", "—", "n/a", "n/e", "na", "nan", "null", "none", "unknown", "unavailable", "#n/a"}
_SPELLING = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys(" \u00a0\u202f\u2009'’$€£"))
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_UNIT = re.compile(r"(?i)(([^\d\s]*/)?[km]?wh?|ct|cents?|p|eur|[øö]re|kr)$")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def _plain(text: str) -> str:
    """Strip spaces and currency signs from a number's text, and rewrite the accounting form (3) as -3."""
    text = text.translate(_SPELLING)
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(text)))


def cell_text(cell: object) -> str:
    """Convert a typed value from a spreadsheet or JSON to text.

    A float with exactly three decimals gains a trailing zero, so that its point is not read as a thousands separator.
    """
    text = "" if cell is None else str(cell)
    if not isinstance(cell, float):
        return text
    return f"{text}0" if re.search(r"\.\d{3}$", text) else text.removesuffix(".0")


def numeric_columns(table: Table, used: Iterable[int]) -> list[int]:
    """Return the table's columns, other than `used`, whose first non-missing cells are mostly numbers.

    A column with cells like "3 kWh" counts too, so that it causes an error and no other column is read in its place.
    """
    found = []
    undecided = sorted(set(range(len(table.header))) - set(used))
    for chunk in chain([table.head], table.chunks()):
        for column in list(undecided):
            if cells := [cell for cell in chunk[column] if cell.lower() not in MISSING][:HEAD_ROWS]:
                undecided.remove(column)
                bare = [_UNIT.sub("", cell) for cell in cells] if len(set(cells)) > 3 else cells
                if sum(map(is_number, bare)) > len(cells) / 2:
                    found.append(column)
        if not undecided:
            break
    return sorted(found + [column for column in undecided if any(table.head[column])])


def decimal_mark(table: Table, column: int, given: str | None) -> str:
    """Return a column's decimal mark, "." or ",": the one `given` by the user, or else the one its values imply.

    Raise an InputError if the values are ambiguous, like 1.234.
    """
    if given is not None:
        marks = {".": ".", "point": ".", ",": ",", "comma": ","}
        if given not in marks:
            raise InputError(f"--decimal: there is no {given!r}. Use point or comma.")
        return marks[given]
    doubtful = None
    for chunk in table.chunks():
        for line, cell in chunk[column].items():
            text = _plain(cell)
            mark = next((c for c in reversed(text) if c in ".,"), None)
            if mark is None or not _NUMBER.fullmatch(text):
                continue
            if not _GROUPED[mark].fullmatch(text):
                return mark
            if text.count(mark) > 1:
                return _OTHER[mark]
            doubtful = doubtful or (line, cell, mark)
    # In a comma-separated file, an ambiguous point is taken as the decimal mark.
    if doubtful and not (doubtful[2] == "." and table.separator == ","):
        raise InputError(
            f"{table.path}: line {doubtful[0]}: {doubtful[1]!r} could hold a decimal mark or a thousands "
            "separator. Give --decimal point or --decimal comma."
        )
    return "."


def parse_numbers(table: Table, cells: pd.Series, mark: str) -> np.ndarray:
    """Parse a column's cells as floats with the decimal mark `mark`.

    A cell that is empty or marked as missing, like "n/a", becomes NaN. Any other non-number raises an InputError.
    """

    def read(line: int, cell: str) -> float:
        if cell.lower() in MISSING:
            return np.nan
        whole, _, fraction = _plain(cell).partition(mark)
        if _GROUPED[_OTHER[mark]].fullmatch(whole):
            whole = whole.replace(_OTHER[mark], "")
        try:
            if _OTHER[mark] not in whole + fraction and "_" not in cell:
                value = float(f"{whole}.{fraction}" if fraction else whole)
                if abs(value) <= limits.MAX_MAGNITUDE * 1000:
                    return value
        except ValueError:
            pass
        fix = f" with '{mark}' as its decimal mark. Give --decimal," if is_number(cell) else ". Leave out any unit,"
        where = f"{table.path}: line {line}: {table.header[cells.name]}"
        raise InputError(f"{where}: {cell[:40]!r} is not a number{fix} or correct or empty the cell.")

    return np.array([read(line, cell) for line, cell in zip(cells.index, cells.tolist(), strict=True)], dtype=float)

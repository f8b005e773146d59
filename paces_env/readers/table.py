"""One tolerant, streaming reader for tables: delimited text in any common encoding, or an xlsx sheet."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from paces_env import limits
from paces_env.errors import InputError, suggest
from paces_env.files import check_file, marked_encoding

CHUNK_ROWS = 20_000
MAX_COLUMNS = 500
MAX_XLSX_UNPACKED_BYTES = 500_000_000
_MAX_LINE_CHARACTERS = 1_000_000
_HEAD_ROWS = 200
DATE_LIKE = re.compile(
    r"\s*(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}(?!\d)"
    r"|(19|20)\d\d[01]\d[0-3]\d(T|\s|$)|1\d{9}(\d{3})?(\.\d+)?\s*$"
    r"|([^\W\d]{3,9},?\s+)?(\d{1,2}\.?[-\s][^\W\d]{3,9}\.?[-\s,]+\d{2,4}|[^\W\d]{3,9}\.?\s\d{1,2},?\s+\d{4}))"
)

Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave ambiguous. Each is a flag of the same name."""

    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None


def normal(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


class Table:
    """A header and rows of text, which can be read many times over without holding them all."""

    def __init__(self, path: Path, rows: Callable[[], Rows], header: Sequence[str] | None = None) -> None:
        self.path, self._rows = path, rows
        head = list(islice(self._filled(), _HEAD_ROWS))
        self.titles: list[str] = []
        self.named, self._skip, self.comma_separated = True, 0, False
        if header is None:
            dated = [any(DATE_LIKE.match(cell) for cell in row) and sum(map(bool, row)) > 1 for _, row in head]
            # A title may hold a date too, but a header then follows it.
            first = next((i for i in range(len(head)) if dated[i] and not _header_follows(head, dated, i)), None)
            if first is None:
                raise InputError(
                    f"{path}: found no row with a date and a value. Give a table with times like "
                    "2024-06-01 13:00 in one column and values in another."
                )
            above = [row for _, row in head[:first]]
            if len(above) > 1 and len(above[-2]) == len(above[-1]) and all(above[-2]) and _are_units(above[-1]):
                above[-2:] = [[f"{name} {unit.strip('-')}".strip() for name, unit in zip(*above[-2:], strict=True)]]
            self.named, self._skip = bool(above) and sum(map(bool, above[-1])) > 1, first
            header = above.pop() if self.named else []
            self.titles = [cell for row in above for cell in row if cell]
        body = head[self._skip :]
        width = max(len(header), Counter(len(row) for _, row in body).most_common(1)[0][0] if body else 0)
        while width > 1 and not any(any(row[width - 1 : width]) for row in (header, *(row for _, row in body))):
            width -= 1  # A separator at the end of each line makes no column.
        limits.check_size(f"{path}: columns", width, MAX_COLUMNS, "Export fewer.")
        self.header = [(header[i] if i < len(header) else "") or f"column {i + 1}" for i in range(width)]
        self._given_width = min(len(header), width)
        self.head = self._frame(body)
        self.estimated_rows = path.stat().st_size * len(head) // max(1, sum(len(",".join(row)) + 1 for _, row in head))

    def _filled(self) -> Rows:
        for line, row in self._rows():
            cells = [cell.strip() for cell in row]
            if any(cells) and not cells[0].startswith("#"):
                yield line, cells

    def _frame(self, rows: Sequence[tuple[int, list[str]]]) -> pd.DataFrame:
        width, names = len(self.header), [normal(name) for name in self.header]
        kept = {}
        for line, row in rows:
            if any(row[self._given_width or width :]):
                raise InputError(
                    f"{self.path}: line {line} has more fields than the header. Quote values that hold the "
                    "separator, or save the file with semicolons."
                )
            if normal(row[0]) != names[0] or not names[0]:  # Joined exports repeat their header.
                kept[line] = row[:width] + [""] * (width - len(row))
        return pd.DataFrame(list(kept.values()), index=list(kept), columns=range(width), dtype=object)

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Frames of text with numbered columns, indexed by line."""
        rows = islice(self._filled(), self._skip, None)
        while block := list(islice(rows, max(100, CHUNK_ROWS * 4 // max(len(self.header), 4)))):
            yield self._frame(block)

    def find(self, *patterns: str) -> list[int]:
        """The columns whose whole name, in lower case, matches a pattern."""
        return [i for i, name in enumerate(self.header) if any(re.fullmatch(p, normal(name)) for p in patterns)]

    def choose(self, wanted: str, among: Sequence[int]) -> int:
        """A column by its name, a unique start or part of it, or its number from 1."""
        names, word = {i: normal(self.header[i]) for i in among}, normal(wanted)
        for matches in (
            [i for i in among if word in (names[i], str(i + 1))],
            [i for i in among if names[i].startswith(word)],
            [i for i in among if word in names[i]],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"{self.path}: --column {wanted!r} matches {self.listing(matches)}. Give more of one.")
        raise InputError(f"{self.path}: --column: there is no {wanted!r}. {suggest(word, map(_short, names.values()))}")

    def listing(self, columns: Sequence[int]) -> str:
        return ", ".join(repr(_short(self.header[i])) for i in columns)


def _short(name: str) -> str:
    return name.split(" [")[0]


def _are_units(cells: Sequence[str]) -> bool:
    """Whether a row under the header gives units and no names."""
    return all(re.fullmatch(r"-?|[(\[].*[)\]]|\S*\b(k?W|[kM]?Wh)|UTC|%|\w{1,2}", cell) for cell in cells)


def _header_follows(head: Sequence[tuple[int, list[str]]], dated: Sequence[bool], index: int) -> bool:
    for (_, row), has_date in islice(zip(head, dated, strict=True), index + 1, index + 4):
        if not has_date and sum(map(bool, row)) > 1 and not any(re.fullmatch(r"[-+\d.,: ]+", cell) for cell in row):
            return index == 0 or not dated[index - 1] or index < 3
    return False


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(1 << 20)
    if marked := marked_encoding(head):
        return marked
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Digits and separators are the same in every such code page; only names could show wrongly.
        return "cp1252"
    return "utf-8"


def _lines(path: Path, file: io.TextIOBase) -> Iterator[str]:
    for line in iter(partial(file.readline, _MAX_LINE_CHARACTERS), ""):
        if len(line) == _MAX_LINE_CHARACTERS or "\0" in line:
            raise InputError(f"{path}: is not a text table. Save it as CSV or xlsx.")
        yield line.replace("\ufeff", "").replace("\x1a", "")


def _separator(lines: Sequence[str]) -> str:
    """The first of tab, semicolon, bar and comma that most lines have. Commas may be decimal, so come last."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        return declared[1]
    filled = [re.sub(r'"[^"]*"', "", line).strip() for line in lines if line.strip()]
    return next((mark for mark in "\t;|" if sum(mark in line for line in filled) > len(filled) / 2), ",")


def _open_text(path: Path) -> io.TextIOBase:
    return path.open(encoding=encoding_of(path), errors="replace", newline="")


def _text_rows(path: Path, separator: str) -> Rows:
    with _open_text(path) as file:
        reader = csv.reader(_lines(path, file), delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                yield reader.line_num, row
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}. Check that line's quotes.") from None


def _sheet_rows(path: Path) -> Rows:
    """The first sheet that holds dates."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check_size(f"{path}: unpacked bytes", unpacked, MAX_XLSX_UNPACKED_BYTES, "Save it as CSV.")
        with path.open("rb") as file:
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
                head = list(islice(rows, _HEAD_ROWS))
                if sum(any(DATE_LIKE.match(cell) for cell in row) for row in head) > 1:
                    yield from enumerate(chain(head, rows), start=1)
                    return
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds for a damaged file.
        raise InputError(f"{path}: is not a readable xlsx file ({error}). Save it again, or as CSV.") from None


def _cell_text(cell: object) -> str:
    return number_text(cell) if isinstance(cell, float) else "" if cell is None else str(cell)


def number_text(number: float) -> str:
    """A typed number as text that cannot be mistaken for one with a thousands separator."""
    text = repr(number)
    return text.removesuffix(".0") + "0" * bool(re.search(r"\.\d{3}$", text))


def open_table(path: Path, max_bytes: int) -> Table:
    check_file(path, max_bytes)
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: is an old Excel file. Save it as xlsx or CSV.")
    if magic == b"PK\x03\x04":
        return Table(path, partial(_sheet_rows, path))
    with _open_text(path) as text:
        separator = _separator(list(islice(_lines(path, text), _HEAD_ROWS)))
    table = Table(path, partial(_text_rows, path, separator))
    table.comma_separated = separator == ","
    return table

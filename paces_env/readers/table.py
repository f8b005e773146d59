"""`Table`, the streaming table of text that every file format is converted to, and the options for reading one."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import pandas as pd

from paces_env import limits
from paces_env.errors import InputError

CHUNK_ROWS = 20_000
HEAD_ROWS = 200
CAMEL = re.compile(
    r"(?<=[A-Za-z][a-z])(?!(?<=[^aciu]k)W(?![a-gi-z]))(?=[A-Z])|(?<=[^\Waciu])(?=kWh?(?![a-z]))"  # usage kWh, peak Wh
    r"|(?<=[Ww]h|[kK]W|[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=[A-Z]{3})(?=[kKM][Ww])"
)

Row = tuple[int, list[str]]  # a line's number and its cells
Rows = Iterator[Row]


class NoTableError(InputError):
    """The error raised when a file or sheet has no table of times and values.

    If the source has other files or sheets, this one is skipped and reported in a note.
    """


@dataclass(frozen=True)
class ReadOptions:
    """The user's answers to what a data file may leave ambiguous, such as its column, unit or time zone.

    Each field is the command-line flag of the same name.
    """

    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    stamps: str | None = None
    time: str | None = None
    date: str | None = None


def normalise(name: str) -> str:
    """Return a name in lower case, with underscores and runs of whitespace replaced by single spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """Split a name into lower-case words without accents: 'HourEnding' gives 'hour ending', and 'Début' 'debut'."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", CAMEL.sub(" ", bare).casefold()))


def columns_named(header: Sequence[str], given: str | None, added: int = 0, in_part: bool = False) -> list[int]:
    """Return the indices of the columns that `given` lists by name or number, or [] unless all of them are found.

    `given` is comma-separated, and its numbers count from 1, after the `added` columns that PACES put in front. With
    `in_part`, a name may also match part of one column's header.
    """
    names = list(map(normalise, header))
    text = normalise(given or "")
    found = []
    for word in filter(None, [text] if text in names else map(str.strip, text.split(","))):
        matches = [names.index(word)] if word in names else [i for i, n in enumerate(names) if in_part and word in n]
        if word.isdecimal() and 0 < int(word) <= len(names) - added:
            matches = [int(word) - 1 + added]
        if len(matches) != 1:
            return []
        found.append(matches[0])
    return found


class Table:
    """A table from a data file: a header, and rows of text that can be streamed repeatedly without loading them all."""

    def __init__(
        self,
        path: str,
        header: Sequence[str],
        rows: Callable[[], Rows],
        titles: Sequence[str] = (),
        part: str = "",
        separator: str | None = None,
    ) -> None:
        self.path = path
        self.rows = rows
        self.titles = list(titles)
        self.part = part  # its file, sheet, list or block, where the source has several
        self.named = bool(header)
        self.separator = separator
        self.added = 0  # how many columns were put before the file's own
        self.notes: list[str] = []
        self.values: list[int] | None = None  # the only columns that can hold values, if the format says
        body = list(islice(rows(), HEAD_ROWS))
        width = max(len(header), Counter(len(row) for _, row in body).most_common(1)[0][0])
        # Drop unnamed last columns that come from a trailing separator or hold only a few remarks.
        while width > 1 and not any(header[width - 1 : width]):
            if sum(any(row[width - 1 : width]) for _, row in body) > len(body) / 2 * self.named:
                break
            width -= 1
        limits.check_size(f"{path}: columns", width, limits.MAX_COLUMNS, "Export fewer.")
        self.header = [(header[i] if i < len(header) else "") or f"column {i + 1}" for i in range(width)]
        for i, name in enumerate(self.header):
            if name in self.header[:i]:
                self.header[i] = f"{name} (column {i + 1})"
        self._fields = len(header) or width
        self.head = self.frame(body)
        self.last: Row = body[-1]  # Code that has read the whole table updates `last` and `length`.
        self.length = len(body)

    def frame(self, rows: Sequence[Row]) -> pd.DataFrame:
        """Convert rows to a DataFrame of text, padded to the header's width and indexed by line number."""
        width = len(self.header)
        for line, row in rows if self.separator else ():
            # A decimal comma among commas splits a number in two.
            split = self.separator == "," and re.fullmatch(r"[^.]*,\d+", ",".join(row[width - 1 : width + 1]))
            if any(row[self._fields :]) or (split and len(row) > width):
                raise InputError(
                    f"{self.path}: line {line} has more fields than the header. Quote values that hold the "
                    "separator, or save the file with semicolons."
                )
        cells = [row[:width] + [""] * (width - len(row)) for _, row in rows]
        return pd.DataFrame(cells, index=[line for line, _ in rows], columns=range(width), dtype=object)

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Yield the whole table in chunks, as DataFrames of text with numbered columns, indexed by line number."""
        rows = self.rows()
        while block := list(islice(rows, max(100, CHUNK_ROWS * 4 // max(len(self.header), 4)))):
            yield self.frame(block)

    def mostly(self, pattern: str | re.Pattern[str]) -> list[int]:
        """Return the columns in which most non-empty cells of the table's first rows match the regex `pattern`."""
        filled = {c: [cell for cell in self.head[c] if cell] for c in self.head}
        return [c for c, cells in filled.items() if sum(bool(re.match(pattern, x)) for x in cells) > len(cells) / 2]

    def find(self, *patterns: str) -> list[int]:
        """Return the indices of the columns whose whole name matches one of the regular expressions `patterns`.

        Each name is tried in lower case, and also with spaces between its words: "meterReading" as "meter reading".
        """
        names = [(normalise(bare := re.sub(r" \(column \d+\)$", "", name)), words(bare)) for name in self.header]
        return [i for i, forms in enumerate(names) if any(re.fullmatch(p, form) for p in patterns for form in forms)]

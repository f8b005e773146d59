"""A table of text that streams, which every file format becomes, and the options for reading one."""

import re
import unicodedata
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import pandas as pd

from paces_env import limits
from paces_env.errors import InputError

CHUNK_ROWS = 20_000
HEAD_ROWS = 200

Row = tuple[int, list[str]]  # a line's number and its cells
Rows = Iterator[Row]


class NoTableError(InputError):
    """A file holds no times and values at all. Among others in a zip, it is reported and passed over."""


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave ambiguous. Each is a flag of the same name."""

    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    stamps: str | None = None


def normalise(name: str) -> str:
    """A name in lower case, with single spaces in place of underscores and runs of space."""
    return " ".join(name.casefold().replace("_", " ").split())


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """A name as plain words to search in: 'HourEnding' gives 'hour ending', and 'Début' gives 'debut'."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", bare).casefold()))


class Table:
    """A header and rows of text, which can be read many times over without holding them all."""

    def __init__(
        self,
        path: str,
        header: Sequence[str],
        rows: Callable[[], Rows],
        titles: Sequence[str] = (),
        part: str = "",
    ) -> None:
        self.path, self._rows = path, rows
        self.titles = list(titles)
        self.part = part  # its file, sheet, list or block, where the source has several
        self.named, self.comma_separated = bool(header), False
        self.notes: list[str] = []
        self.format: str | None = None  # a standard that it was made from
        self.values: list[int] | None = None  # the only columns that can hold values, if the format says
        body = list(islice(rows(), HEAD_ROWS))
        width = max(len(header), Counter(len(row) for _, row in body).most_common(1)[0][0])
        while width > 1 and not any(any(row[width - 1 : width]) for row in (header, *(row for _, row in body))):
            width -= 1  # A separator at the end of each line makes no column.
        limits.check_size(f"{path}: columns", width, limits.MAX_COLUMNS, "Export fewer.")
        self.header = [(header[i] if i < len(header) else "") or f"column {i + 1}" for i in range(width)]
        for i, name in enumerate(self.header):
            if name in self.header[:i]:
                self.header[i] = f"{name} (column {i + 1})"
        self._given_width = min(len(header), width)
        self.head = self.frame(body)
        self.last: Row = body[-1]  # Whoever reads to the end sets these two.
        self.length = len(body)

    def frame(self, rows: Sequence[Row]) -> pd.DataFrame:
        """Rows as a frame of text, padded to the header's width and indexed by line."""
        width = len(self.header)
        for line, row in rows:
            if any(row[self._given_width or width :]):
                raise InputError(
                    f"{self.path}: line {line} has more fields than the header. Quote values that hold the "
                    "separator, or save the file with semicolons."
                )
        cells = [row[:width] + [""] * (width - len(row)) for _, row in rows]
        return pd.DataFrame(cells, index=[line for line, _ in rows], columns=range(width), dtype=object)

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Frames of text with numbered columns, indexed by line."""
        rows = self._rows()
        while block := list(islice(rows, max(100, CHUNK_ROWS * 4 // max(len(self.header), 4)))):
            yield self.frame(block)

    def measure(self) -> "Table":
        """Read to the end, to learn `length` and `last`."""
        self.length, self.last = deque(enumerate(self._rows(), 1), maxlen=1)[0]
        return self

    def find(self, *patterns: str) -> list[int]:
        """The columns whose whole name, in lower case or as `words`, matches a pattern."""
        return [
            i
            for i, name in enumerate(self.header)
            if any(re.fullmatch(p, normalise(name)) or re.fullmatch(p, words(name)) for p in patterns)
        ]

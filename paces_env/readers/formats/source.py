"""`Source`: a data file or pandas object being read, with its options, open files and context for error messages."""

import csv
import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import pandas as pd

from paces_env.errors import InputError
from paces_env.readers.formats.members import Member, members
from paces_env.readers.table import NoTableError, ReadOptions

_PANDAS_WAY = (
    "Any table can be loaded with pandas, given an index of times, and passed to paces_env.read_usage or read_prices, "
    "or saved with to_csv. docs/reference/files.md shows how."
)


class Source(ExitStack):
    """A context manager for reading a file, zip, folder, DataFrame or Series.

    It closes the opened files, and appends the data's first rows to any InputError raised inside its `with` block.
    """

    def __init__(self, given: Any, options: ReadOptions) -> None:
        super().__init__()
        self.frame = given if isinstance(given, pd.DataFrame | pd.Series) else None
        self.path = Path(given if self.frame is None else type(given).__name__)
        self.options = options
        self.date: str | None = None  # --date, once the files have proved to need it
        self.notes: list[str] = []
        self.passed: list[NoTableError] = []  # why some files, sheets or lists were not read
        self.shown: dict[str, list[list[str]]] = {}  # the first rows of each

    def members(self, max_bytes: int) -> list[Member]:
        """List the files of this data source.

        A pandas object becomes one in-memory CSV, so that it is parsed like any file, and its time zone becomes the
        default.
        """
        if self.frame is None:
            return members(self.path, max_bytes, self)
        frame = self.frame.to_frame(self.frame.name or "value") if self.frame.ndim == 1 else self.frame
        numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
        frame = frame.reset_index(drop=numbered, allow_duplicates=True)
        zones = (str(kind.tz).split("zoneinfo/")[-1].strip("')") for kind in frame.dtypes if hasattr(kind, "tz"))
        zone = next((name for name in zones if "UTC" not in name and name in available_timezones()), None)
        self.options = replace(self.options, timezone=self.options.timezone or zone)
        names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
        text = frame.set_axis(names, axis=1).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC).encode()
        return [Member(str(self.path), "", len(text), partial(io.BytesIO, text))]

    @contextmanager
    def passing_over(self) -> Iterator[None]:
        try:
            yield
        except NoTableError as error:
            self.passed.append(error)

    def nothing_found(self) -> NoTableError:
        """Return the error to raise when no file or sheet held a table, preferring one that a flag could fix."""
        errors = self.passed or [NoTableError(f"{self.path}: holds no table of times and values.")]
        self.passed = []
        return max(errors, key=lambda error: " --" in str(error))

    @property
    def not_read(self) -> list[str]:
        notes = [f"Not read: {error}" for error in self.passed[:10]]
        if len(self.passed) > 10:
            notes.append(f"{len(self.passed) - 10:,} more were not read.")
        return notes

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        super().__exit__(kind, error, trace)
        if isinstance(error, InputError) and self.shown and not (text := str(error)).startswith("--"):
            path = max((path for path in self.shown if text.startswith(f"{path}:")), default=next(iter(self.shown)))
            rows = ["".join(filter(str.isprintable, " | ".join(cells)[:200])) for cells in self.shown[path][:5]]
            lines = [text, *self.not_read, "The first rows, as PACES parsed them:", *(f"  {row}" for row in rows)]
            if self.frame is not None:
                lines.append("Each flag is an argument of read_usage and read_prices, like unit=.")
            if " --" not in text or isinstance(error, NoTableError):
                lines.append(_PANDAS_WAY)
            error.args = ("\n".join(lines),)

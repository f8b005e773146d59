"""Load a file's single table and look up its columns by name. The readers of event logs and of weather share this."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import dropwhile

import numpy as np
import pandas as pd

from paces_env import limits
from paces_env.errors import InputError
from paces_env.readers.cells.numbers import MISSING, decimal_mark, parse_numbers
from paces_env.readers.cells.times import TimeColumns
from paces_env.readers.cells.zones import wall_seconds, zone_of
from paces_env.readers.formats.members import ZIP_MAGIC
from paces_env.readers.formats.opening import tables_in
from paces_env.readers.formats.source import Source
from paces_env.readers.formats.text import separator_of, text_rows
from paces_env.readers.table import NoTableError, Table, columns_named


class Columns(Source):
    """A file that holds one table, with methods that find its columns and parse them as numbers, units or times.

    After `load`, the text is in `cells`: a DataFrame with numbered columns, indexed by line number.
    """

    def load(self, coded_days: bool = False) -> None:
        """Read the file's only table into `cells`, or raise an InputError if there are several files or tables.

        With `coded_days`, a text file may identify its days by codes in place of dates.
        """
        if len(files := self.members(limits.MAX_PRICE_FILE_BYTES)) != 1:
            raise InputError(f"{self.path}: holds {len(files)} files. Give one.")
        try:
            self.table, *others = tables_in(self, files)
        except NoTableError:
            if not coded_days or files[0].head(4) == ZIP_MAGIC:
                raise
            separator = separator_of(files[0])
            rows = list(dropwhile(lambda row: sum(map(bool, row[1])) < 3, text_rows(files[0], separator)))
            if not (body := [row for row in rows if row[1] != rows[0][1]]):
                raise
            self.table = Table(str(self.path), rows[0][1], body.__iter__, separator=separator)
            others = []
        if others:
            raise InputError(f"{self.path}: holds {len(others) + 1} tables with different headers or titles. Keep one.")
        self.cells = pd.concat(self.table.chunks())
        self.header = self.table.header
        self.notes += self.table.notes + self.not_read

    def named(self, names: str, flag: str) -> list[int]:
        if not (found := columns_named(self.header, names, self.table.added, in_part=flag == "--time")):
            raise InputError(f"{self.path}: {flag}: has no column {names!r}. Use one of: {', '.join(self.header)}.")
        return found

    def one(self, what: str, flag: str, given: str | None, likely: Iterable[int]) -> int:
        """Return the index of the column that the user named in `given`, or else of the only column in `likely`.

        If that is ambiguous, raise an InputError that asks for the command-line option `flag`. `what` says in words
        what the column should hold.
        """
        if given:
            return self.named(given, flag)[0]
        if len(found := list(likely)) != 1:
            names = ", ".join(self.header[i] for i in found or range(len(self.header)))
            raise InputError(f"{self.path}: cannot tell which column holds {what}. Give {flag}, one of: {names}.")
        return found[0]

    def keep(self, only: Sequence[str]) -> None:
        """Keep only the table's rows that match every COLUMN=VALUE filter in `only`.

        A value may contain the wildcard *, and commas separate alternative values.
        """
        for each in only:
            name, equals, wanted = each.partition("=")
            if not equals:
                raise InputError(f"--only: cannot read {each!r}. Write COLUMN=VALUE, like user_id=7.")
            cells = self.cells[self.named(name, "--only")[0]]
            kept = set()
            for pattern in map(str.strip, wanted.split(",")):
                if not (found := {v for v in set(cells) if v == pattern or fnmatchcase(v, pattern)}):
                    common = ", ".join(cells.value_counts().index[:5])
                    raise InputError(f"{self.path}: --only: no {name} is {pattern!r}. The commonest are: {common}.")
                kept |= found
            self.cells = self.cells[cells.isin(kept)]

    def drop_empty(self, columns: Iterable[int]) -> None:
        for column in columns:
            empty = self.cells[column].str.lower().isin(MISSING)
            if empty.all():
                raise InputError(f"{self.path}: {self.header[column]}: is empty. Choose another column.")
            if empty.any():
                self.notes.append(f"Left out {empty.sum():,} row(s) with no {self.header[column]}.")
            self.cells = self.cells[~empty]

    def numbers(self, column: int, low: float, high: float, factor: float = 1, offset: float = 0) -> np.ndarray:
        """Parse a column as numbers, and return them times `factor` plus `offset`.

        Raise an InputError if a value is missing, or if a result is outside `low` to `high`.
        """
        name = self.header[column]
        mark = decimal_mark(self.table, column, self.options.decimal)
        values = parse_numbers(self.table, self.cells[column], mark) * factor + offset
        for line in self.cells.index[np.isnan(values)]:
            raise InputError(f"{self.path}: line {line}: {name}: has no value. Give one, or remove the row.")
        for line, cell in self.cells[column][(values < low) | (values > high)].items():
            raise InputError(
                f"{self.path}: line {line}: {name}: {cell!r} is outside the likely "
                f"{(low - offset) / factor:g} to {(high - offset) / factor:g}. Check the unit, or remove the row."
            )
        return values

    def unit(self, column: int, units: Collection[str], stated: Iterable[str]) -> str:
        """Return a column's unit, one of `units`: the user's --unit, or else the only unit `stated` in the file.

        Raise an InputError if the unit is unknown, or if --unit contradicts the file.
        """
        stated = set(stated)
        name = self.header[column]
        choices = ", ".join(units)
        if self.options.unit is None:
            if len(stated) != 1:
                raise InputError(f"{self.path}: {name}: does not tell its unit. Give --unit, one of: {choices}.")
            return stated.pop()
        given = next((unit for unit in units if unit.lower() == self.options.unit.lower().lstrip("°")), None)
        if given is None:
            raise InputError(f"--unit: there is no {self.options.unit!r}. Use one of: {choices}.")
        if stated and given not in stated:
            raise InputError(f"{self.path}: {name}: is in {min(stated)}, not {given}. Correct it, or remove --unit.")
        return given

    def times(self, columns: Sequence[int]) -> tuple[np.ndarray, bool]:
        """Parse each row's time from the given candidate columns, as seconds since 1970 on the home's local clock.

        Also returns whether the timestamps mark the ends of their intervals.
        """
        named = self.named(self.options.time, "--time") if self.options.time else []
        columns = [*named, *(c for c in columns if c not in named)]
        rows = list(zip(self.cells.index, self.cells[columns].to_numpy().tolist(), strict=True))
        table = Table(self.table.path, [self.header[c] for c in columns], rows.__iter__)
        zone = zone_of(self.options.timezone)
        first = ",".join(str(c + 1) for c in range(len(named)))
        times = TimeColumns(table, replace(self.options, time=first), zone)
        written, offsets, _ = np.hstack([times.read(chunk) for chunk in table.chunks()])
        name = table.header[times.column]
        if len(written) > 1 and not (written % 86_400).any():
            raise InputError(f"{self.path}: {name}: has dates but no times. Give times like 2024-06-01 13:00.")
        if zone is None and (offsets == 0).all():
            raise InputError(f"{self.path}: {name}: is in UTC. Give your clock's --timezone, like Europe/Berlin.")
        if zone and (known := ~np.isnan(offsets)).any():
            written[known] = wall_seconds((written - offsets)[known], zone)
        return written, bool(times.is_end)

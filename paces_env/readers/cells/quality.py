"""Interpret the data-quality columns of a table, which mark a row as invalid or as superseded by a later row."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from paces_env.readers.table import Table, words

_STATUS = r".*(status|statut|qualit|kwaliteit|validation|validatie|estado|laatu).*|.*\bflags?\b.*|(is )?estimated?"
_VALID, _INVALID = r"(.* )?(is )?(valid|validity|ok)", r"(.* )?(is )?(invalid|missing|error)"
_CURRENT, _REPLACED = r"(.* )?is (current|latest)|latest|current (row|version)", r"(is )?(superseded|deleted)"
_CLOCK = r".*\b(dst ?(flag)?|repeated hour.*|time ?zone|tz|offset)\b.*"
_BAD = re.compile(
    r"invali|\b(missing|bad|error|fault\w*|fail\w*|null|no (data|read\w*)|not (valid|available)|unavailable|rejected"
    r"|ungultig|fehl\w*|gestort|manquante?|absente?|ongeldig|geen gegevens|ogiltig|saknas|mangler|puuttuu)\b"
)
_SUPERSEDED = re.compile(r"\b(superseded|superceded|replaced|cancell?ed|obsolete|deleted|withdrawn|storniert)\b")
_YES, _NO = {"true", "t", "yes", "y", "1", "wahr", "vrai"}, {"false", "f", "no", "n", "0", "falsch", "faux"}
_MAX_REPORTED = 8


class QualityFlags:
    """Finds a table's status and validity columns, and the rows that they mark as invalid or superseded."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.clock = table.find(_CLOCK)
        self.status = [c for c in table.find(_STATUS) if c not in self.clock]
        self._bad = dict.fromkeys(table.find(_VALID), _NO) | dict.fromkeys(table.find(_INVALID), _YES)
        self._old = dict.fromkeys(table.find(_CURRENT), _NO) | dict.fromkeys(table.find(_REPLACED), _YES)
        self.used = {*self.clock, *self.status, *self._bad, *self._old}

    def _where(
        self, chunk: pd.DataFrame, columns: list[int], pattern: re.Pattern[str], flags: dict[int, set[str]]
    ) -> np.ndarray:
        """Return a mask of the rows where one of `columns` matches `pattern` or holds a flag word.

        `flags` maps a column's index to its flag words.
        """
        found = np.zeros(len(chunk), bool)
        for c in columns:
            hits = [cell for cell in set(chunk[c]) if pattern.search(words(cell)) or words(cell) in flags.get(c, ())]
            found |= chunk[c].isin(hits).to_numpy()
        return found

    def replaced(self, chunk: pd.DataFrame) -> np.ndarray:
        """Return a mask of the rows that a status column marks as superseded, cancelled or deleted."""
        return self._where(chunk, [*self.status, *self._old], _SUPERSEDED, self._old)

    def invalid(self, chunk: pd.DataFrame, column: int) -> np.ndarray:
        """Return a mask of the rows whose value in `column` is marked as bad or missing by a status column."""
        marks = [c for c in (*self.status, *self._bad) if self._applies_to(c, column)]
        return self._where(chunk, marks, _BAD, self._bad)

    def _applies_to(self, mark: int, column: int) -> bool:
        """Return whether the status column `mark` describes the value column `column`, judging by their names.

        For example, "gas status" does not describe "electricity" if the table also has a column "gas".
        """
        names = {c: set(words(name).split()) for c, name in enumerate(self.table.header) if c not in self.used}
        shared = {c: len(name & set(words(self.table.header[mark]).split())) for c, name in names.items()}
        return shared.get(column, 0) == max(shared.values())

    def count(self, chunk: pd.DataFrame, seen: Counter[str]) -> None:
        """Count the status codes of the kept rows into `seen`, so that the user can spot an unknown bad code."""
        for c in self.status:
            for cell, rows in chunk[c].value_counts().items():
                name = f"rows kept with {self.table.header[c]} {cell!r}"
                if cell and (name in seen or sum(key.startswith("rows kept") for key in seen) < _MAX_REPORTED):
                    seen[name] += rows

"""List every time series in a data source. Files, sheets or lists that continue each other in time form one series."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np
import pandas as pd

from paces_env import limits
from paces_env.readers.cells.dates import DATE, MONTH
from paces_env.readers.cells.numbers import decimal_mark, is_number, numeric_columns, parse_numbers
from paces_env.readers.cells.quality import QualityFlags
from paces_env.readers.cells.times import Stamps, TimeColumns
from paces_env.readers.cells.units import POWER, meter_units
from paces_env.readers.cells.zones import zone_of
from paces_env.readers.formats.opening import tables_in
from paces_env.readers.formats.source import Source
from paces_env.readers.series.labels import UNIT_COLUMNS, Label, find_labels
from paces_env.readers.series.layouts import Layout
from paces_env.readers.series.roles import EXPORT, LOAD, SOLAR, role_of
from paces_env.readers.table import NoTableError, ReadOptions, Table, normalise, words

T = TypeVar("T")
PART, COLUMN = "file, sheet or list", "column"
_IDENTIFIER = (
    r"(.* )?(id|ptid|nbr|nr|number|serial|version|ean|mprn|mpan|nmi|prm|postcode|zahlernummer)( code)?"
    r"|meter|account|customer|channel|register|zone|node|index|unnamed 0|(.* )?type|code|kind|category|direction|phase"
    r"|usage point"
)
_NO_TIME = r"\D*|[^\W\d]{4}\D*\d+ ?- ?\d+\D*"  # a blank, Total or Peak 9-20
_DATE_IN_NAME = re.compile(
    rf"(?<![a-z\d])(?=[\d\W_]*{MONTH}){DATE}"
    rf"|(?<!\d)(19|20)\d\d([-_. ]?\d\d?(?!\d)|\d{{4}}|\d\d)*(?!\d)"
    rf"|(?<![a-z])({MONTH}([-_ ]?\d\d(?!\d))?"
    r"|today|tomorrow|yesterday)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Piece:
    """The part of a time series that lies in one table: the rows that `label` selects, and its value columns.

    A series can continue over several files or sheets. A label is the cell values that mark its rows, like zone = "DE".
    """

    times: TimeColumns
    layout: Layout
    label: Label
    columns: tuple[int, ...]  # added up
    turn: int = 0  # its number, from 1, among merged series that alternate in time; otherwise 0
    foreign: frozenset[int] = frozenset()  # the columns that hold the units of other value columns

    @property
    def table(self) -> Table:
        return self.times.table

    @property
    def is_end(self) -> bool | None:
        """Whether the timestamps of this part of a series mark the ends of their intervals; None if unknown."""
        return True if self.times.is_end is None and self.layout.stamps_end else self.times.is_end

    def cells(self, pattern: str) -> list[str]:
        """Return the text that all rows of this series share, such as a unit, in the columns that match `pattern`."""
        cells = self.label.fixed | self.label.where
        return [cells[c] for c in self.table.find(pattern) if c in cells and c not in self.foreign]

    def read(self, tally: Counter[str]) -> Iterator[tuple[pd.Index, Stamps, np.ndarray, np.ndarray]]:
        """Yield this part of a series in chunks of (line numbers, timestamps, values, invalid flags).

        A missing or invalid value is NaN. Skipped rows are counted in `tally`.
        """
        table, flags = self.table, QualityFlags(self.table)
        points = {c: decimal_mark(table, c, self.times.decimal) for c in self.columns}
        for chunk in table.chunks():
            for c, cell in self.label.where.items():
                chunk = chunk[chunk[c] == cell]
            chunk = chunk[(chunk[[*self.times.keys, *self.columns]] != "").any(axis=1)]
            sums = chunk[self.times.keys[-1]].str.fullmatch(_NO_TIME) & (len(self.times.keys) > 1)
            tally["rows with a date but no time passed over"] += int(sums.sum())
            replaced = flags.replaced(chunk)
            tally["superseded rows dropped"] += int(replaced.sum())
            chunk = chunk[~replaced & ~sums]
            invalid = np.any([flags.invalid(chunk, c) for c in self.columns], axis=0)
            flags.count(chunk[~invalid], tally)
            values = np.sum([parse_numbers(table, chunk[c].mask(invalid, ""), points[c]) for c in points], axis=0)
            if (own := invalid | ~np.isnan(values) | (not self.turn)).any():
                yield chunk.index[own], self.times.read(chunk[own]), values[own], invalid[own]


@dataclass(frozen=True, eq=False)
class Series:
    """One time series in a data source, such as a meter's import, which may continue across several tables."""

    pieces: tuple[Piece, ...]
    names: dict[str, str]  # what identifies it: its file or sheet, its row labels by column, and its value column
    aliases: dict[str, str] = field(default_factory=dict)  # further names that --column may give
    part_tells: bool = False  # whether only its file or sheet distinguishes it from another series
    of_peaks: bool = False  # whether its source holds only maxima, which then serve as the readings

    @property
    def name(self) -> str:
        """The name of this time series in messages, built from its file or sheet, its row labels and its column."""
        shown = [name for kind, name in self.names.items() if name and (kind != PART or self.part_tells)]
        shown[:0] = [entity for entity in self.pieces[0].cells("entity id") if entity not in shown]
        return ": ".join(shown[:-1] if len(shown) > 1 and words(shown[-1]) in ("state", "value") else shown)

    @property
    def descriptions(self) -> list[str]:
        """The texts that may say what this time series measures: its row labels, then its column's name and type."""
        labels = [name for kind, name in self.names.items() if kind not in (PART, COLUMN)]
        kinds = self.pieces[0].cells(r"(.* )?(type|channel|register|direction|entity id|fuel|commodity|category)")
        part = [self.names[PART]] if self.part_tells else []
        return [*labels, self.names[COLUMN], *kinds, *part]

    @property
    def unit_cells(self) -> list[str]:
        return self.pieces[0].cells(UNIT_COLUMNS)

    @property
    def role(self) -> str | None:
        """The energy flow that this series' names suggest: LOAD, SOLAR, IMPORT, EXPORT or NET, or None if unknown."""
        # Suppliers call any column "usage", so a label that says more comes first.
        roles = (role_of(text, self.of_peaks) for text in self.descriptions)
        return min(filter(None, roles), key=LOAD.__eq__, default=None)


class Catalog(Source):
    """A data source, such as a file or a folder, together with the list of time series found in it."""

    series: list[Series]
    wanted: str | None  # the rest of --column, after any name in it has selected a file or sheet

    def list_series(self, layout_of: Callable[[Table], Layout], max_bytes: int, narrow: bool = True) -> None:
        """Find every time series in the data source, and store the list in `series`.

        `layout_of` recognises a table's supplier. With `narrow`, a --column that names one file or sheet skips the
        others.
        """
        self.wanted = self.options.column
        files = self.members(max_bytes)
        tables = tables_in(self, _named_parts(files, lambda file: file.name, self) if narrow else files, len(files) > 1)
        by_header = defaultdict(list)
        alike = defaultdict(list)
        count = 0
        for table in _named_parts(tables, lambda table: table.part, self) if narrow else tables:
            by_header[tuple(map(normalise, table.header)), layout_of(table)].append(table)
        for (_, layout), group in by_header.items():
            with self.passing_over():
                for each in _series(group, layout, self.options, self.notes):
                    count += 1
                    limits.check_size(f"{self.path}: series", count, limits.MAX_SERIES, "Export fewer.")
                    alike[tuple(normalise(name) for kind, name in each.names.items() if kind != PART)].append(each)
        span = cache(_span)
        self.series = [each for group in alike.values() for each in _joined(group, span)]
        if not self.series:
            raise self.nothing_found()


def stated_unit(series: Series, piece: Piece) -> str | None:
    """Return the unit of power or energy that the file states for a series, or None unless it states exactly one."""
    stated = set().union(*map(meter_units, series.descriptions + piece.cells(UNIT_COLUMNS)))
    for title, after in pairwise([*piece.table.titles, ""]) if not stated else ():
        # A power unit before a number is a contract's or a peak's. A title's energy unit does not apply to power.
        unlike = {"w", "kw"} if is_number(after) else set()
        stated |= meter_units(title, True) - unlike - ({"wh", "kwh"} if POWER.search(words(series.name)) else set())
    if not stated and piece.layout.unit and not piece.cells(UNIT_COLUMNS):
        return piece.layout.unit.lower()
    return stated.pop() if len(stated) == 1 else None


def without_suffix(part: str) -> str:
    return re.sub(r"\.(csv|tsv|txt|xlsx|json|xml|zip)(?=/|$)", "", part, flags=re.IGNORECASE)


def quoted(names: Sequence[str], most: int) -> str:
    """Format the first `most` names in quotes, followed by a count of the rest."""
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _named_parts(parts: list[T], name: Callable[[T], str], catalog: Catalog) -> list[T]:
    """Return only the files or sheets that --column names exactly, so that the others need not be read.

    All are returned if it names none, or if one of them is named as solar generation or export, which may be needed
    beside the usage.
    """
    given = [word.strip() for word in (catalog.wanted or "").split(",")]

    def named(part: T, word: str) -> bool:
        whole = without_suffix(name(part))
        return bool(word) and normalise(without_suffix(word)) in map(normalise, [whole, *whole.split("/")])

    hits = [word for word in given if any(named(part, word) for part in parts)]
    if len(hits) != 1 or any(role_of(name(part)) in (SOLAR, EXPORT) for part in parts):
        return parts
    kept = [part for part in parts if named(part, hits[0])]
    catalog.wanted = ",".join(word for word in given if word != hits[0]) or None
    if len(kept) < len(parts):
        catalog.notes.append(f"--column chose {hits[0]!r}, so {len(parts) - len(kept)} other part(s) were not read.")
    return kept


def _series(tables: list[Table], layout: Layout, options: ReadOptions, notes: list[str]) -> Iterator[Series]:
    """Yield the time series in some tables that share a header: one for each table, row label and value column.

    A row label is the cell values that mark one series' rows, such as zone = "DE".
    """
    first = tables[0]
    zone = zone_of(layout.stamps_zone or options.timezone or layout.timezone)
    times = [TimeColumns(table, options, zone) for table in tables]
    used = {*times[0].used, *QualityFlags(first).used}
    values = first.values or (first.find(layout.values) if layout.values else [])
    numeric = values or sorted({c for table in tables for c in numeric_columns(table, used)})
    identifiers = first.find(_IDENTIFIER) + [c for c in numeric if first.head[c].str.fullmatch(r"\d{13,}").all()]
    values = values or [c for c in numeric if c not in identifiers] or numeric
    spare = set(numeric_columns(first, used)) - set(identifiers) if layout.values else set()
    texts = [c for c in range(len(first.header)) if c not in {*used, *values, *spare}]
    if not values:
        raise NoTableError(f"{first.path}: has no column of plain numbers beside its times.")
    foreign = _foreign_units(first, values)
    for own, labels in zip(times, find_labels(times, texts, options.column or "", notes), strict=True):
        for label in labels:
            names = {PART: without_suffix(own.table.part)}
            names |= {first.header[c]: cell or "blank" for c, cell in label.where.items()}
            aliases = {first.header[c]: cell for c, cell in label.fixed.items()}
            for c in values:
                piece = Piece(own, layout, label, (c,), foreign=foreign.get(c, frozenset()))
                yield Series((piece,), names | {COLUMN: first.header[c]}, aliases | {"number": str(c + 1)})


def _foreign_units(table: Table, values: list[int]) -> dict[int, frozenset[int]]:
    """Map each value column to the unit columns that belong to other value columns, so that they can be ignored.

    The result is empty unless every unit column directly follows its value column, or every one directly precedes it.
    """
    units = frozenset(table.find(UNIT_COLUMNS))
    sides = [side for side in (1, -1) if all(c - side in values for c in units)]
    return {c - sides[0]: units - {c} for c in units} if len(sides) == 1 else {}


def _span(times: TimeColumns) -> tuple[float, float]:
    """Return the earliest and latest timestamp in a table's first rows and last row, in seconds since 1970."""
    written = times.read(pd.concat([times.table.head, times.table.frame([times.table.last])])).written
    return written.min(), written.max()


def _joined(alike: list[Series], span: Callable[[TimeColumns], tuple[float, float]]) -> list[Series]:
    """Concatenate equally named series from different files or sheets where they follow each other in time.

    Series that overlap in time stay separate, and are then told apart by their file or sheet.
    """

    def follow(group: list[Series]) -> bool:
        spans = sorted(span(each.pieces[0].times) for each in group)
        roles = {role_of(each.names[PART]) for each in group} - {None, LOAD}
        # Exports often overlap by a day or a row.
        apart = all(min(b, d) - c < max(min(b - a, d - c) / 2, 1) and c > a for (a, b), (c, d) in pairwise(spans))
        return apart and (not roles or len({role_of(each.names[PART]) for each in group}) == 1)

    def join(group: list[Series], part: str, tells: bool) -> Series:
        pieces = tuple(sorted((each.pieces[0] for each in group), key=lambda piece: span(piece.times)))
        return replace(group[0], pieces=pieces, names=group[0].names | {PART: part}, part_tells=tells)

    if len(alike) == 1:
        return alike
    stems = defaultdict(list)
    for each in alike:
        stems[re.sub(r"[-_. /]+", " ", _DATE_IN_NAME.sub("", each.names[PART])).strip()].append(each)
    if follow(alike):
        return [join(alike, next(iter(stems)) if len(stems) == 1 else "", False)]
    found = []
    for stem, group in stems.items():
        whole = stem and len(group) > 1 and follow(group)
        found += [join(group, stem, True)] if whole else [replace(each, part_tells=True) for each in group]
    return found

"""Choose among a source's time series, by matching the user's words to file names, row labels and column names."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import product

from paces_env.errors import InputError, suggest
from paces_env.readers.series.catalog import COLUMN, PART, Catalog, Series, quoted, without_suffix
from paces_env.readers.table import normalise, words

_MAX_LISTED = 100
_ASIDE = r"\b(peak|max\w*|min(imum)?|forecast|tax|fee|cap|congestion|loss|export|feed|(sell|prod)\w*|day|night|[hn]t)\b"
# Market terms that do not mark a series as a component.
_TERMS = re.compile(r"\b(\d+ min|product|day ahead|((in|ex)(cl?|cluding)|ex|with|without) \w+)\b")


def _short(name: str) -> str:
    return name.split(" [")[0]


def listing(series: Sequence[Series]) -> str:
    """List, for an error message, the names that distinguish some series, grouped by kind (file, label or column)."""
    kinds: dict[str, dict[str, None]] = defaultdict(dict)
    for each in series:
        for kind, name in each.names.items():
            kinds[kind][name] = None
    lists = []
    for kind, names in kinds.items():
        short = list(map(_short, names))
        if len(names) > 1 or (kind == COLUMN and len(series) == 1):
            lists.append(f"{kind}: {quoted(short if len(set(short)) == len(short) else list(names), _MAX_LISTED)}")
    return "; ".join(lists) or quoted([each.name for each in series], _MAX_LISTED)


def _matches(series: Sequence[Series], word: str) -> tuple[str, list[Series]] | None:
    """Return the series whose names best match a user's `word`, with the kind of name that matched, or else None.

    The kind is a file, a row label or a column. An exact match beats a prefix, which beats a substring.
    """
    text = normalise(without_suffix(word))
    # Only the sign distinguishes A+ from A-, and splitting into words would drop it.
    plain = "" if re.search(r"(^| )[-+]\w|\w[-+]( |$)", word) else words(word)
    tests: list[tuple[bool, Callable[[str], bool]]] = [
        (False, lambda name: normalise(name) == text),
        (True, lambda name: normalise(name) == text),
        (False, lambda name: normalise(_short(name)) == text),
        (False, lambda name: bool(plain) and f"{words(name)} ".startswith(f"{plain} ")),
        (False, lambda name: normalise(name).startswith(text)),
        (False, lambda name: bool(plain) and f" {plain} " in f" {words(name)} "),
        (False, lambda name: text in normalise(name)),
    ]
    for aliases, test in tests:
        named = ((each, each.aliases if aliases else each.names) for each in series)
        if hits := [(kind, each) for each, names in named for kind, name in names.items() if test(name)]:
            return COLUMN if hits[0][0] == "number" else hits[0][0], list(dict.fromkeys(each for _, each in hits))
    return None


def candidates(catalog: Catalog, wanted: str | None, flag: str) -> list[list[Series]]:
    """Resolve the comma-separated names in `wanted` to lists of matching series, one list for each term of a sum.

    Names of different kinds, like a price zone and a column, narrow down one term. Several names of the same kind are
    separate terms, to be added up.
    """
    if not wanted or not wanted.strip(", "):
        return [catalog.series]
    by_kind = defaultdict(list)
    for word in [wanted] if _matches(catalog.series, wanted) else filter(None, map(str.strip, wanted.split(","))):
        found = _matches(catalog.series, word)
        if found is None:
            names = {normalise(_short(name)): None for each in catalog.series for name in each.names.values() if name}
            close = suggest(normalise(word), names)
            fix = close if close.startswith("Did") else "Give one of those."
            raise InputError(f"{catalog.path}: {flag}: there is no {word!r} among {listing(catalog.series)}. {fix}")
        by_kind[found[0]].append(set(found[1]))
    groups = [
        [each for each in catalog.series if all(each in own for own in sets)] for sets in product(*by_kind.values())
    ]
    if not all(groups):
        raise InputError(f"{catalog.path}: {flag}: no series is all of {wanted!r}. It holds {listing(catalog.series)}.")
    return groups


def plausible(series: list[Series], is_other: Callable[[Series], bool], fits: Callable[[Series], bool]) -> list[Series]:
    """Narrow a list of time series to those that the user plausibly means.

    Series that measure something else (`is_other`) are dropped, provided that one of the rest positively `fits`. If the
    supplier's layout is known, its default series is then preferred.
    """
    rest = [each for each in series if not is_other(each)]
    series = rest if any(map(fits, rest)) else series
    for pattern in dict.fromkeys(pattern for each in series for pattern in each.pieces[0].layout.usual):
        usual = [each for each in series if any(re.fullmatch(pattern, words(name)) for name in each.names.values())]
        series = usual or series
    return series


def only_one(series: list[Series], found: list[Series], rival: Callable[[Series], bool]) -> list[Series]:
    """Narrow a file's candidate time `series` to `found`, those that state a unit, if that is one convincing series.

    It is not convincing if its name suggests only a part of the total or a peak, or if the predicate `rival` says that
    another series could be meant. Then `series` is returned unchanged.
    """
    sure = len(found) == 1 and not any(rival(each) for each in series if each not in found)
    return found if sure and not re.search(_ASIDE, _TERMS.sub("", words(found[0].name))) else series


def exactly_one(catalog: Catalog, series: list[Series], flag: str, hint: str = "") -> Series:
    """Return the only series in a list, or raise an InputError that lists them all and says to choose with `flag`."""
    if len(series) > 1:
        raise InputError(
            f"{catalog.path}: holds several series that could be meant. {listing(series)}. Choose with {flag}, "
            f"with commas between names of different kinds{hint}."
        )
    return series[0]


def source_notes(catalog: Catalog, chosen: Sequence[Series]) -> list[str]:
    """Return notes for the user on which files and series were joined, and which were not read."""
    tables = list(dict.fromkeys(piece.table for each in chosen for piece in each.pieces))
    notes = [*catalog.notes, *catalog.not_read, *(note for table in tables for note in table.notes)]
    for each in chosen:
        if each.pieces[0].turn:
            notes.append(f"{each.name} take turns, and were read as one series.")
        elif len(each.pieces) > 1:
            first, last = (each.pieces[i].table.part for i in (0, -1))
            notes.append(f"Joined {len(each.pieces)} parts that follow each other, from {first!r} to {last!r}.")
    read = {(id(piece.label), c) for each in chosen for piece in each.pieces for c in piece.columns}
    rest = [
        each.name if each.part_tells or not each.names[PART] else f"{each.names[PART]}: {each.name}"
        for each in catalog.series
        if (id(each.pieces[0].label), each.pieces[0].columns[0]) not in read
    ]
    if rest:
        notes.append(f"Not read: {quoted(list(map(_short, rest)), 6)}. --column chooses.")
    return list(dict.fromkeys(notes))

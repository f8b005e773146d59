"""Find the lists of times and values in a JSON or XML document, and convert each to the rows of a table."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from paces_env import limits
from paces_env.errors import InputError
from paces_env.readers.cells.numbers import cell_text
from paces_env.readers.cells.stamps import DATE_LIKE
from paces_env.readers.cells.times import BOOKKEEPING
from paces_env.readers.formats.standards import standard_records
from paces_env.readers.formats.trees import Record, leaves
from paces_env.readers.table import HEAD_ROWS, Row, words

_NAME_KEY = re.compile(r"(.* )?(type|name|title|label|area|zone|region|id|code|date|day)")
_TITLE_KEY = re.compile(r"(.* )?(units?|uom|currency|type|name|title)( .*)?")


class _List(NamedTuple):
    """A list of records found in a JSON or XML document, with the path of keys that leads to it."""

    trail: tuple[str, ...]
    records: list[Record]
    around: Record  # the scalar values of the objects that enclose it


def _is_date(value: Any) -> bool:
    return not isinstance(value, dict | list) and bool(DATE_LIKE.match(cell_text(value)))


def _pandas_records(node: Record) -> list[Record]:
    """Return the rows of a DataFrame that pandas saved as JSON, or [] if `node` is not one.

    The orientations "columns", "index" and "split" are recognised.
    """
    names, rows, parts = node.get("columns"), node.get("data"), list(node.values())
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        keys = zip(node.get("index") or range(len(rows)), rows, strict=False)
        return [{"index": key} | dict(zip(map(str, names), row, strict=False)) for key, row in keys]
    if not parts or not all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        return []
    if any(isinstance(value, dict | list) for part in parts for value in part.values()):
        return []
    if all(len(parts) > 1 if _is_date(key) else key.isdigit() for key in parts[0]):
        return [{"index": key} | {name: part[key] for name, part in node.items()} for key in parts[0]]
    return parts if all(map(str.isdigit, node)) else []


def _lists(node: Any, trail: tuple[str, ...], around: Record) -> Iterator[_List]:
    """Yield every list of records under a node of a JSON or XML tree.

    A list may be written as objects, as rows, as parallel arrays, or as values keyed by time.
    """
    if isinstance(node, dict):
        plain = {key: value for key, value in node.items() if not isinstance(value, dict | list)}
        if len(node) > 1 and all(map(_is_date, node)) and not any(isinstance(v, list) for v in node.values()):
            records = [{"time": k} | (v if isinstance(v, dict) else {"value": v}) for k, v in node.items()]
            yield _List(trail, records, around)
            return
        around = around | plain
        if records := _pandas_records(node):
            yield _List(trail, records, around)
            return
        flat = {k: v for k, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], dict | list)}
        times = next((v for v in flat.values() if _is_date(v[0])), [])
        parallel = {key: values for key, values in flat.items() if len(values) == len(times)}
        if len(parallel) > 1:
            records = [dict(zip(parallel, row, strict=True)) for row in zip(*parallel.values(), strict=True)]
            yield _List(trail, records, around)
        for key, value in node.items():
            if len(parallel) < 2 or key not in parallel:
                yield from _lists(value, (*trail, key), around)
    elif isinstance(node, list) and node:
        if all(isinstance(item, list) and any(map(_is_date, item)) for item in node):
            yield _List(trail, [{f"column {i + 1}": v for i, v in enumerate(item)} for item in node], around)
            return
        inner: list[_List] = []
        for number, item in enumerate(node, 1):
            named = item.items() if isinstance(item, dict) else ()
            names = (v for k, v in named if isinstance(v, str) and _NAME_KEY.fullmatch(words(k)))
            if isinstance(item, list) or any(isinstance(v, dict | list) for _, v in named):
                dates = [v for k, v in named if _is_date(v) and not re.fullmatch(BOOKKEEPING, words(k))]
                own = {"date": dates[0]} if len(dates) == 1 < len(node) else {}  # a record for each day
                inner += _lists(item, (*trail, " ".join(names) or f"item {number}"), around | own)
        if any(len(each.records) > 1 and _is_dated(_dated(each)) for each in inner):
            yield from inner
        else:
            yield _List(trail, [item if isinstance(item, dict) else {"value": item} for item in node], around)


def _is_dated(records: list[Record]) -> bool:
    return any(_is_date(value) for record in records[:HEAD_ROWS] for _, value in leaves(record))


def _dated(found: _List) -> list[Record]:
    """Return a JSON list's records, adding the enclosing object's date if the records give only an hour or period."""
    dates = [v for k, v in found.around.items() if _is_date(v) and re.fullmatch(r"(delivery )?(date|day)", words(k))]
    timed = len(found.records) >= 23 or any(re.search("hour|time|period", words(key)) for key in found.records[0])
    if len(set(dates)) == 1 and timed and not _is_dated(found.records):
        return [{"date": dates[0]} | record for record in found.records]
    return found.records


def _rows(path: str, found: _List) -> list[Row]:
    """Convert a JSON list of records to numbered table rows: its titles, a header, then the records from line 1."""
    records = [dict(leaves(record)) for record in _dated(found)]
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.check_size(f"{path}: columns", len(keys), limits.MAX_COLUMNS, "Export fewer.")
    uses = Counter(key[-1] for key in keys)
    header = [key[-1] if uses[key[-1]] == 1 else ".".join(key) for key in keys]
    titles = [[v] for k, v in found.around.items() if isinstance(v, str) and _TITLE_KEY.fullmatch(words(k))]
    titles += [[key] for key in found.trail[-1:] if header == ["time", "value"]]  # It may name the unit.
    rows = [*titles, header, *([cell_text(record.get(key)).strip() for key in keys] for record in records)]
    return [(line, cells) for line, cells in enumerate(rows, -len(titles)) if any(cells)]


def list_rows(path: str, tree: Any) -> Iterator[tuple[str, list[Row]]]:
    """Yield the name and the table rows of each list of records in a parsed JSON or XML document."""
    try:
        found = [_List((), records, {})] if (records := standard_records(path, tree)) else list(_lists(tree, (), {}))
        found = [each for each in found if _is_dated(each.records) or len(dict(leaves(each.records[0]))) > 1]
    except (RecursionError, TypeError):
        raise InputError(f"{path}: is nested too deeply, or oddly.") from None
    limits.check_size(f"{path}: lists", len(found), limits.MAX_TABLES, "Download fewer.")
    for each in found:
        own = [key for key in each.trail if not all(key in other.trail for other in found)]
        yield ".".join(own), _rows(path, each)

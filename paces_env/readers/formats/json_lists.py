"""Every list of times and values in a JSON answer, as a table."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from paces_env import limits
from paces_env.errors import InputError
from paces_env.readers.cells.numbers import cell_text, is_number
from paces_env.readers.cells.stamps import DATE_LIKE
from paces_env.readers.formats.members import Member
from paces_env.readers.formats.text import open_text
from paces_env.readers.table import HEAD_ROWS, NoTableError, Rows, Table, words

Record = dict[str, Any]
_NAME_KEY = re.compile(r"(.* )?(type|name|title|label|area|zone|region|id|code|date|day)")
_TITLE_KEY = re.compile(r"(.* )?(units?|uom|currency|type|name|title)( .*)?")


class _List(NamedTuple):
    """A list of records, and the keys that lead to it."""

    trail: tuple[str, ...]
    records: list[Record]
    around: Record  # the plain values of the objects that hold it


def _leaves(record: Record, trail: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each plain value in a nested record, with the keys that lead to it."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*trail, key))
        elif not isinstance(value, list):
            yield (*trail, key), value


def _is_date(value: Any) -> bool:
    return not isinstance(value, dict | list) and bool(DATE_LIKE.match(cell_text(value)))


def _lists(node: Any, trail: tuple[str, ...], around: Record) -> Iterator[_List]:
    """Every list of records below a node, be it objects, rows, parallel arrays or values keyed by time."""
    if isinstance(node, dict):
        plain = {key: value for key, value in node.items() if not isinstance(value, dict | list)}
        if len(node) > 1 and all(map(_is_date, node)) and not any(isinstance(v, list) for v in node.values()):
            records = [{"time": k} | (v if isinstance(v, dict) else {"value": v}) for k, v in node.items()]
            yield _List(trail, records, around)
            return
        around = around | plain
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
        if all(isinstance(item, list) and item and _is_date(item[0]) for item in node):
            yield _List(trail, [{f"column {i + 1}": v for i, v in enumerate(item)} for item in node], around)
            return
        inner: list[_List] = []
        for number, item in enumerate(node, 1):
            named = item.items() if isinstance(item, dict) else ()
            names = (v for k, v in named if isinstance(v, str) and _NAME_KEY.fullmatch(words(k)))
            if isinstance(item, list) or any(isinstance(v, dict | list) for _, v in named):
                inner += _lists(item, (*trail, " ".join(names) or f"item {number}"), around)
        if any(len(each.records) > 1 and _is_dated(_dated(each)) for each in inner):
            yield from inner
        else:
            yield _List(trail, [item if isinstance(item, dict) else {"value": item} for item in node], around)


def _is_dated(records: list[Record]) -> bool:
    return any(_is_date(value) for record in records[:HEAD_ROWS] for _, value in _leaves(record))


def _dated(found: _List) -> list[Record]:
    """Records that give only an hour take the date of the object that holds them."""
    dates = [v for k, v in found.around.items() if _is_date(v) and re.fullmatch(r"(delivery )?(date|day)", words(k))]
    timed = any(re.search("hour|time|period", words(key)) for key in found.records[0])
    if len(dates) == 1 and timed and not _is_dated(found.records):
        return [{"date": dates[0]} | record for record in found.records]
    return found.records


def _rows(records: list[dict[tuple[str, ...], Any]], keys: list[tuple[str, ...]]) -> Rows:
    return enumerate(([cell_text(record.get(key)).strip() for key in keys] for record in records), 1)


def _table(path: str, found: _List, part: str) -> Table:
    records = [dict(_leaves(record)) for record in _dated(found)]
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.check_size(f"{path}: columns", len(keys), limits.MAX_COLUMNS, "Export fewer.")
    uses = Counter(key[-1] for key in keys)
    header = [key[-1] if uses[key[-1]] == 1 else ".".join(key) for key in keys]
    titles = [v for k, v in reversed(found.around.items()) if isinstance(v, str) and _TITLE_KEY.fullmatch(words(k))]
    return Table(path, header, partial(_rows, records, keys), titles, part).measure()


def json_tables(member: Member, notes: list[str]) -> list[Table]:
    """A table for each list that has times. The others are named in `notes`."""
    limits.check_size(f"{member.path}: size in bytes", member.size_bytes, limits.MAX_JSON_BYTES, "Save it as CSV.")
    try:
        with open_text(member) as file:
            found = list(_lists(json.load(file), (), {}))
        dated = [each for each in found if _is_dated(_dated(each))]
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{member.path}: is not valid JSON ({error}). Download it again.") from None
    if not dated:
        raise NoTableError(f"{member.path}: holds no list of times and values. Check that the download has data.")
    limits.check_size(f"{member.path}: lists", len(dated), limits.MAX_TABLES, "Download fewer.")
    undated = [
        ".".join(each.trail[-1:])
        for each in found
        if not _is_dated(_dated(each)) and any(is_number(cell_text(v)) for _, v in _leaves(each.records[0]))
    ]
    if undated:
        notes.append(f"Lists without times were not read: {', '.join(dict.fromkeys(undated))}.")
    shared = set.intersection(*(set(each.trail) for each in dated))
    names = [".".join(key for key in each.trail if key not in shared) for each in dated]
    return [_table(member.path, each, name) for each, name in zip(dated, names, strict=True)]

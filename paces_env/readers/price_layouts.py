"""What each supplier's files leave unsaid, and JSON answers as tables."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paces_env.errors import InputError
from paces_env.readers.table import Table, encoding_of, number_text


@dataclass(frozen=True)
class Layout:
    name: str
    marks: tuple[str, ...]  # patterns that must each match a column's name
    unit: str | None = None
    timezone: str | None = None  # the home's clock, unless the user names another
    column: str | None = None
    zero_fills_spring: bool = False
    stamps_zone: str | None = None  # the zone that its local times are in, wherever the user lives


_AMEREN = Layout("Ameren", ("date", "hour", "price"), "$/kWh", "America/Chicago", zero_fills_spring=True)
_OCTOPUS = Layout("Octopus", ("valid from", "value inc vat"), "p/kWh", "Europe/London", "value_inc_vat")
_LAYOUTS = (
    _OCTOPUS,
    Layout(
        "SMARD",
        ("datum von|start date|datum", r".*\[€/mwh\].*(auflösung|resolution).*"),
        stamps_zone="Europe/Berlin",
    ),
    Layout("ENTSO-E", (r"mtu \(cet.*",), stamps_zone="Europe/Brussels", column="day-ahead price"),
    Layout("ENTSO-E", (r"mtu \(eet.*",), stamps_zone="Europe/Helsinki", column="day-ahead price"),
    Layout("ENTSO-E", (r"mtu \(wet.*",), stamps_zone="Europe/Lisbon", column="day-ahead price"),
    Layout("ENTSO-E", (r"mtu.*",), column="day-ahead price"),
    Layout("Nord Pool", ("deliverystart", "deliveryend"), "EUR/MWh", "Europe/Oslo"),
    Layout("aWATTar", ("start timestamp", "marketprice"), timezone="Europe/Vienna"),
    Layout("Energy-Charts", ("unix seconds", "price"), timezone="Europe/Berlin"),
)


def layout_of(table: Table) -> Layout:
    head = table.head
    if not table.named and len(table.header) == 5 and head[2].str.fullmatch("[A-Pa-p]").mean() > 0.5:
        return Layout(_OCTOPUS.name, (), _OCTOPUS.unit, _OCTOPUS.timezone)
    # Anyone's table may have Ameren's three names, so the hours must run to 24 and the prices look like dollars.
    if all(map(table.find, _AMEREN.marks)):
        hours, prices = (head[table.find(name)[0]] for name in ("hour", "price"))
        in_dollars = prices.str.match(r"[-−$]*0([.,]|$)|.*[eE]-").mean() > 0.5
        if in_dollars and (hours == "24").any() and not hours.str.fullmatch("0+").any():
            return _AMEREN
    plain = Layout("plain table", ())
    return next((each for each in _LAYOUTS if all(table.find(mark) for mark in each.marks)), plain)


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    nested = [_flat(value) for value in record.values() if isinstance(value, dict)]
    own = {key: value for key, value in record.items() if not isinstance(value, dict | list)}
    return {key: value for part in (*nested, own) for key, value in part.items()}


def _record_lists(node: Any) -> Iterator[list[dict[str, Any]]]:
    """Every list of objects, and every set of parallel lists, anywhere in a document."""
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        yield [_flat(item) for item in node]
    elif isinstance(node, dict):
        lists = {k: v for k, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], dict | list)}
        if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
            yield [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
        for value in node.values():
            yield from _record_lists(value)


def json_table(path: Path) -> Table | None:
    """The longest list of records in a JSON file; None if the file is not JSON."""
    with path.open(encoding=encoding_of(path), errors="replace") as file:
        if not re.match(r"\s*(\{|\[\s*[\[{\]])", file.read(200)):
            return None
        file.seek(0)
        try:
            document = json.load(file)
            records = max(_record_lists(document), key=len, default=None)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not valid JSON ({error}). Download it again.") from None
    if not records:
        raise InputError(f"{path}: holds no list of times and prices. Check that the download has data.")
    header = list(dict.fromkeys(key for record in records for key in record))

    def text(value: Any) -> str:
        return number_text(value) if isinstance(value, float) else "" if value is None else str(value)

    table = Table(path, lambda: enumerate(([text(r.get(key)) for key in header] for r in records), 1), header)
    if isinstance(document, dict) and isinstance(document.get("unit"), str):
        table.titles = [document["unit"]]
    return table

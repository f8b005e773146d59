"""Green Button (ESPI) XML: blocks of readings, linked to the types that give their unit and direction."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException  # type: ignore[import-untyped]
from defusedxml.ElementTree import iterparse  # type: ignore[import-untyped]

from paces_env import limits
from paces_env.errors import InputError
from paces_env.readers.cells.numbers import number_text
from paces_env.readers.cells.times import NEARLY_A_DAY_SECONDS
from paces_env.readers.formats.members import Member
from paces_env.readers.formats.text import open_text
from paces_env.readers.table import NoTableError, Rows, Table

_HEADER = ["usage point", "channel", "start", "end", "value", "unit", "quality"]
_FLOWS = {"1": "import", "19": "export", "4": "net"}
_UNITS = {"72": "Wh", "38": "W", "169": "therms", "119": "ccf", "42": "m3", "71": "VAh", "73": "VArh", "61": "VA"}
_GAS_COMMODITIES = ("7", "8")
_QUALITIES = {"8": "estimated", "9": "estimated", "10": "questionable", "12": "projected"}
_MAX_DEPTH = 50


@dataclass
class _Entry:
    """One entry of the Atom feed: its links by relation, and which elements it holds."""

    links: dict[str, list[str]] = field(default_factory=dict)
    kinds: set[str] = field(default_factory=set)
    reading_type: dict[str, str] = field(default_factory=dict)

    @property
    def own(self) -> str:
        return self.links.get("self", [""])[0]


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _fields(element: Element) -> dict[str, str]:
    """The text of everything within an element, by tag."""
    return {_name(child): (child.text or "").strip() for child in element.iter()}


def _elements(member: Member) -> Iterator[tuple[int, Element]]:
    """Each element as it ends, with its entry's number. What has been seen is let go, so memory stays flat."""
    parents: list[Element] = []
    entry = 0
    try:
        with open_text(member) as file:
            for event, element in iterparse(file, events=("start", "end")):
                if event == "start":
                    parents.append(element)
                    entry += _name(element) == "entry"
                    limits.check_size(f"{member.path}: depth of XML", len(parents), _MAX_DEPTH, "Download it again.")
                    continue
                parents.pop()
                yield entry, element
                if parents and not any(_name(each) in ("IntervalReading", "ReadingType") for each in parents):
                    parents[-1].remove(element)
    except DefusedXmlException:
        raise InputError(f"{member.path}: declares XML entities, which are never read. Download it again.") from None
    except ParseError as error:
        raise InputError(f"{member.path}: is not valid XML ({error}). Download it again.") from None


def _channels(member: Member) -> dict[int, tuple[str, dict[str, str]]]:
    """The usage point and reading type of each entry that holds readings."""
    entries: dict[int, _Entry] = {}
    for number, element in _elements(member):
        entry, name = entries.setdefault(number, _Entry()), _name(element)
        limits.check_size(f"{member.path}: entries", len(entries), limits.MAX_SERIES, "Download fewer days.")
        if name == "link":
            entry.links.setdefault(element.get("rel", ""), []).append(element.get("href", "").rstrip("/"))
        elif name in ("ReadingType", "MeterReading", "IntervalReading"):
            entry.kinds.add(name)
            if name == "ReadingType":
                entry.reading_type = _fields(element)
    types, meters, blocks = (
        {number: entry for number, entry in entries.items() if kind in entry.kinds}
        for kind in ("ReadingType", "MeterReading", "IntervalReading")
    )
    if not blocks:
        raise NoTableError(f"{member.path}: is XML without Green Button readings. Download it as CSV or xlsx.")
    # Without links, only a strict alternation of each type and its blocks is sure.
    bounds = [*types, max(entries) + 1]
    alternate = min(blocks) >= bounds[0] and all(any(a <= n < b for n in blocks) for a, b in pairwise(bounds))
    channels = {}
    for number, block in blocks.items():
        hrefs = [block.own, *block.links.get("up", [])]
        owners = [
            meter
            for meter in meters.values()
            if any(h in meter.links.get("related", []) or (meter.own and h.startswith(f"{meter.own}/")) for h in hrefs)
        ]
        linked = [n for n, each in types.items() for meter in owners if each.own in meter.links.get("related", [])]
        if not linked and (len(types) == 1 or alternate):
            linked = [max((n for n in types if n <= number), default=bounds[0])]
        if len(set(linked)) != 1:
            raise InputError(
                f"{member.path}: entry {number}: no link says which ReadingType gives its unit and direction. "
                "Download it again, or as CSV."
            )
        point = (owners[0].own if owners else "").partition("UsagePoint/")[2].partition("/")[0]
        channels[number] = point, types[linked[0]].reading_type
    return channels


def _rows(member: Member, channels: dict[int, tuple[str, dict[str, str]]]) -> Rows:
    readings = ((number, each) for number, each in _elements(member) if _name(each) == "IntervalReading")
    for line, (number, element) in enumerate(readings, 1):
        (point, kind), reading = channels[number], _fields(element)
        try:
            start = int(float(reading["start"]))
            seconds = int(reading.get("duration") or kind["intervalLength"])
            scale = 10.0 ** int(kind.get("powerOfTenMultiplier") or 0)
            value = number_text(float(reading["value"]) * scale) if reading.get("value") else ""
        except (KeyError, ValueError, OverflowError):
            raise InputError(
                f"{member.path}: IntervalReading {line}: its start, duration or value is no number. Download it again."
            ) from None
        is_gas = kind.get("commodity") in _GAS_COMMODITIES
        name = "gas" if is_gas else _FLOWS.get(kind.get("flowDirection", "1"), "other")
        name += " daily" * (seconds > NEARLY_A_DAY_SECONDS)
        unit = _UNITS.get(kind.get("uom", ""), f"uom {kind.get('uom')}")
        quality = _QUALITIES.get(reading.get("quality", ""), "")
        yield line, [point, name, str(start), str(start + seconds), value, unit, quality]


def green_button_table(member: Member) -> Table:
    """A table with a row for each IntervalReading."""
    limits.check_size(f"{member.path}: size in bytes", member.size_bytes, limits.MAX_XML_BYTES, "Download fewer days.")
    table = Table(member.path, _HEADER, partial(_rows, member, _channels(member))).measure()
    table.format, table.values = "Green Button", [_HEADER.index("value")]
    return table

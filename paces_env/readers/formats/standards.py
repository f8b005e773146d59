"""Extract times and values from two XML standards: Green Button (ESPI) meter data, and IEC 62325 (ENTSO-E) prices."""

import datetime as dt
import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any

from paces_env import limits
from paces_env.errors import InputError
from paces_env.readers.cells.times import NEARLY_A_DAY_SECONDS
from paces_env.readers.formats.trees import Record, below, leaves

_FLOWS = {"1": "import", "19": "export", "4": "net"}
_UNITS = {"72": "Wh", "38": "W", "169": "therms", "119": "ccf", "42": "m3", "71": "VAh", "73": "VArh", "61": "VA"}
_GAS = ("7", "8")  # as commodities
_QUALITIES = {"8": "estimated", "9": "estimated", "10": "questionable", "12": "projected"}


def standard_records(path: str, tree: Any) -> list[Record]:
    """Return a record for each reading or time step in a parsed Green Button or IEC 62325 document, or else []."""
    periods = [(series, period) for series in below(tree, "TimeSeries") for period in below(series, "Period")]
    steps = (step for series, period in periods if "Point" in period for step in _steps(series, period))
    try:
        records = list(islice(steps, limits.MAX_CURVE_STEPS + 1))
        limits.check_size(f"{path}: steps of curves", len(records), limits.MAX_CURVE_STEPS, "Download fewer days.")
        return records or list(_readings(path, list(below(tree, "entry")) or [tree]))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, ArithmeticError) as error:
        raise InputError(f"{path}: a time, length or value is missing or wrong ({error}). Download it again.") from None


def _fields(node: Any) -> Record:
    return {keys[-1]: value for keys, value in leaves(node)}


def _links(entry: Any, *relations: str) -> list[str]:
    links = map(_fields, below(entry, "link"))
    return [link.get("href", "").rstrip("/") for link in links if link.get("rel") in relations]


def _readings(path: str, entries: list[Any]) -> Iterator[Record]:
    """Yield a record for each interval reading in the entries of a Green Button meter file.

    Each entry of readings is linked, through a MeterReading, to the ReadingType that gives its unit and direction.
    """
    types, meters, blocks = (
        {number: found for number, entry in enumerate(entries) if (found := list(below(entry, kind)))}
        for kind in ("ReadingType", "MeterReading", "IntervalReading")
    )
    own, related = ({n: _links(entries[n], relation) for n in [*types, *meters]} for relation in ("self", "related"))
    # Without links, types can be matched to blocks only if the two strictly alternate.
    alternate = {bisect(list(types), n) for n in blocks} == set(range(1, len(types) + 1))
    for number, readings in blocks.items():
        hrefs = _links(entries[number], "self", "up")
        owners = [n for n in meters for h in hrefs if h in related[n] or any(h.startswith(f"{o}/") for o in own[n])]
        linked = {n for n in types for meter in owners if {*own[n]} & {*related[meter]}}
        if not linked and (len(types) == 1 or alternate):
            linked = {max((n for n in types if n <= number), default=min(types))}
        if len(linked) != 1:
            raise InputError(f"{path}: entry {number + 1}: no link says which ReadingType it has. Download CSV.")
        point = "".join(own[owners[0]] if owners else []).partition("UsagePoint/")[2].partition("/")[0]
        kind = _fields(types[linked.pop()][0])
        name = "gas" if kind.get("commodity") in _GAS else _FLOWS.get(kind.get("flowDirection", "1"), "other")
        scale = 10.0 ** int(kind.get("powerOfTenMultiplier") or 0)
        for reading in map(_fields, readings):
            start = int(float(reading["start"]))
            seconds = int(reading.get("duration") or kind["intervalLength"])
            yield {
                "usage point": point,
                "channel": f"{name} daily" if seconds > NEARLY_A_DAY_SECONDS else name,
                "start": start,
                "end": start + seconds,
                "value": float(reading["value"]) * scale if reading.get("value") else None,
                "unit": _UNITS.get(kind.get("uom", ""), f"uom {kind.get('uom')}"),
                "quality": _QUALITIES.get(reading.get("quality", "")),
            }


def _steps(series: Record, period: Record) -> Iterator[Record]:
    """Yield a record for each time step in one Period of an IEC 62325 (ENTSO-E) time series.

    In a curve of type A03, an omitted point repeats the previous value. In any other type, it is a gap.
    """
    start, end = (dt.datetime.fromisoformat(period["timeInterval"][edge]) for edge in ("start", "end"))
    if not (length := re.fullmatch(r"PT(\d+)([MH])", period["resolution"])):
        raise ValueError(f"steps of {period['resolution']} are not in minutes or hours")
    step = dt.timedelta(minutes=int(length[1]) * (60 if length[2] == "H" else 1))
    points = defaultdict(list)
    for point in map(_fields, below(period, "Point")):
        if not 1 <= (position := int(point.pop("position"))) <= (end - start) // step:
            raise ValueError(f"position {position} is outside its Period")
        points[position - 1].append({k: "missing" if "quality" in k and v == "A02" else v for k, v in point.items()})
    # A short mRID is only a running number within the file, so it is ignored. Other numbers identify a series.
    named = {k[-1]: str(v) for k, v in leaves(series) if k[0] != "Period" and (k != ("mRID",) or len(str(v)) > 6)}
    unit = "/".join(named.pop(key) for key in sorted(named) if key.endswith("Unit.name"))
    labels = {"unit": unit, "resolution": length[0]}
    labels |= {f"{key} id" if v.isdigit() else key: v for key, v in named.items()}
    held: list[Record] = []
    for at in range(min(points), (end - start) // step) if labels.get("curveType") == "A03" else sorted(points):
        held = points.get(at, held)
        for point in held:
            yield {"start": start + at * step, "end": start + (at + 1) * step} | point | labels

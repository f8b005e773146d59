"""Find slips of units in a home file, such as kW for W or °F for °C, by the ranges in `plausible.py`.

The checks read the TOML data as written, so they can also explain why a home was refused.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from paces_env.checks import without_exponent
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home_file.plausible import PRICES, Range, currency_of, numbers_in, range_of
from paces_env.home_file.tariff import tariff_of

_DEEPEST = 5  # No table of a home file is nested further.
_NO_LIMIT = re.compile(r"-?(100+|99+)\.0")


class UnitSlip(UserWarning):
    """A warning that a number in a home file is far from any real home's, so that it is likely in another unit."""


class _Entry(NamedTuple):
    field: str  # like "heaters[0].min_c"
    key: str  # like "heaters.min_c"
    values: list[float]  # those that are not zero
    table: dict[str, Any]  # the neighbouring keys


def _entries(table: dict[str, Any], prefix: str = "", owner: dict[str, Any] | None = None) -> Iterator[_Entry]:
    """Yield each key under a TOML table that holds numbers. A day type's tables have the keys of the home's own."""
    for name, value in table.items() if prefix.count(".") < _DEEPEST else ():
        field = prefix + name
        if isinstance(value, dict):
            yield from _entries(value, f"{field}.")
        elif isinstance(value, list) and all(isinstance(each, dict) for each in value):
            for index, each in enumerate(value):
                yield from _entries(each, f"{field}[{index}].", table if name == "comfort" else None)
        elif values := list(filter(None, numbers_in(value))):
            key = re.sub(r"^day_types\[\d+\]\.(?=\w+\.)|\[\d+\]", "", field)
            yield _Entry(field, key, values, owner or table)


def _doubt(entry: _Entry, usual: Range) -> str | None:
    """Return a message that says why a key's value is implausible and names its likely unit, or None if it is fine."""
    value = usual.pick(entry.values)
    is_large = abs(value) > usual.high
    is_wrong = not (usual.is_limit and _NO_LIMIT.fullmatch(f"{value:.1f}")) if is_large else 0 < abs(value) < usual.low
    if not is_wrong:
        return None
    meant = {mistake.name: (value - mistake.zero) * mistake.factor for mistake in usual.unit.mistakes}
    likely = [
        f"{name} (write {without_exponent(x, 4)})" for name, x in meant.items() if usual.low <= abs(x) <= usual.high
    ]
    advice = f"Give it {usual.unit.name}."
    if likely:  # Only a price is often as likely to be in one wrong unit as in another.
        advice = f"It is likely {' or '.join(likely) if entry.key in PRICES else likely[0]}. {advice}"
    if len(set(entry.values)) > 1:
        advice += " Check the list's other entries too."
    size = "large" if is_large else "small"
    return f"{entry.field}: {without_exponent(value)} is implausibly {size}{usual.where}. {advice}"


def unit_slips(data: dict[str, Any], market_per_kwh: float = 0) -> dict[str, str]:
    """Return a message for each implausible number in a home file's data, by its field.

    `data` may hold any of a home file's tables. `market_per_kwh` is the usual price in a file that the home points at.
    """
    entries = list(_entries(data))
    prices = {e.field: usual.pick(e.values) for e in entries if e.key in PRICES and (usual := range_of(e.key, {}, 1))}
    # A reader has checked the unit of a price file, so that price counts twice.
    currency = currency_of([*prices.values(), market_per_kwh, market_per_kwh])
    ranged = ((entry, range_of(entry.key, entry.table, currency)) for entry in entries)
    slips = {entry.field: doubt for entry, usual in ranged if usual and (doubt := _doubt(entry, usual))}
    for field in slips.keys() & prices.keys():
        if len(prices) > 1 or market_per_kwh:
            slips[field] += " All of the home's prices need the same unit."
        elif abs(prices[field]) > 1:
            slips[field] += " If your currency's unit is as small as the won, the price may be right."
    return slips


def warn_of_slips(path: Path, data: dict[str, Any], home: Home) -> None:
    """Issue a `UnitSlip` warning for each implausible number in the `data` of a home file, which gave `home`."""
    market: Any = [0]
    if tariff := tariff_of(home):
        if tariff.series:
            market = tariff.series.per_kwh
        elif tariff.table.fitted:
            market = getattr(tariff.market, "mean", market)
    for slip in unit_slips(data, float(np.median(np.abs(market)))).values():
        warnings.warn(f"{path}: {slip}", UnitSlip, stacklevel=1)


@contextmanager
def blaming_slips(read: Callable[[], dict[str, Any]]) -> Iterator[None]:
    """Add to an InputError from the `with` block any slips of units in the table that it names, as its likely cause.

    `read` returns the home file's data.
    """
    try:
        yield
    except InputError as error:
        slips = {}
        with suppress(InputError):
            slips = unit_slips(read())
        field = re.sub(r"(\[\d+\])+$", "", str(error).partition(":")[0])
        table = field.rpartition(".")[0]
        near = (other for other in slips if (other.startswith(f"{table}.") if table else "." not in other))
        causes = [slips[other] for other in sorted(near, key=field.__ne__)]
        if not causes:
            raise
        raise InputError(f"{' '.join(causes)} As it stands, {error}") from None

"""Validate and convert the numbers, lists and names that a user supplies."""

import math
import unicodedata
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.errors import InputError

TOLERANCE_WH = 1e-6
KWH_PER_WH = 1e-3
Numbers = Sequence[float] | np.ndarray
Rows = Sequence[Numbers] | np.ndarray
SUM_TOLERANCE, EXACT_SUM = 1e-6, 1e-12


def without_exponent(value: float, digits: int = 6) -> str:
    """Format a number to `digits` significant digits for a message, never in exponent form."""
    return np.format_float_positional(float(value), precision=digits, fractional=False, trim="-")


def check_number(field: str, value: object, least: float = 0.0, most: float = limits.MAX_MAGNITUDE) -> None:
    """Raise an InputError that names `field`, unless `value` is a number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        kind = "finite number" if isinstance(value, float) and not math.isfinite(value) else "number"
        bounds = f"from {without_exponent(least)} to {without_exponent(most)}"
        raise InputError(f"{field}: {_quoted(value)} is out of range. Give a {kind} {bounds}.")


def _quoted(value: object) -> str:
    """Format a rejected value exactly, using exponent form only for a float that would otherwise fill the line."""
    if isinstance(value, float) and 1e-20 < abs(value) < 1e20:
        return np.format_float_positional(value, trim="0")
    return repr(value)


def plain(value: Any) -> Any:
    """Convert NumPy and other numbers to Python's own, and lists or arrays to tuples of them.

    This keeps later arithmetic from running in a narrow type such as float32. Other values are returned unchanged.
    """
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(plain, value))
    return float(value) if isinstance(value, Real) and not isinstance(value, int) else value


def make_plain(record: Any, names: Any = None) -> None:
    """Convert the fields of a frozen dataclass to plain Python numbers and tuples, in place.

    `names` selects the fields; by default all are converted.
    """
    for name in names or list(vars(record)):
        object.__setattr__(record, name, plain(getattr(record, name)))


def on_grid(energy_wh: float, step_wh: float) -> bool:
    return abs(round(energy_wh / step_wh) * step_wh - energy_wh) <= TOLERANCE_WH


def check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip() or any(unicodedata.category(c) == "Cc" for c in name):
        raise InputError(f"name: {name!r} cannot be shown. Give a name of printable characters.")


def check_length(field: str, items: Sequence[Any] | np.ndarray, length: int, each: str) -> None:
    if len(items) != length:
        raise InputError(f"{field}: has {len(items)} entries. Give {length}, one for each {each}.")


def numbers(field: str, values: Numbers, most: float, least: float = 0) -> np.ndarray:
    row = np.asarray(values)
    if row.dtype.kind not in "fiub" or row.ndim != 1:
        raise InputError(f"{field}: holds something that is not a number. Give numbers, without quotes or units.")
    row = row.astype(float)
    for index in np.flatnonzero(~((row >= least) & (row <= most))):
        check_number(f"{field}[{index}]", float(row[index]), least, most)
    return row


def distribution(field: str, values: Numbers, count: int, each: str = "level of its slot") -> np.ndarray:
    check_length(field, values, count, each)
    row = numbers(field, values, 1 + SUM_TOLERANCE)
    total = row.sum()
    if abs(total - 1) > SUM_TOLERANCE:
        raise InputError(f"{field}: the probabilities add up to {total:.7g}. Make them add up to 1.")
    return normalised(row)


def normalised(rows: np.ndarray) -> np.ndarray:
    """Scale each row of probabilities so that it adds up to 1.

    A row that already does is left unchanged bit for bit, so a home that is saved and loaded keeps its fingerprint (the
    hash of its settings).
    """
    totals = rows.sum(axis=-1, keepdims=True)
    return rows / np.where(np.abs(totals - 1) < EXACT_SUM, 1, totals)

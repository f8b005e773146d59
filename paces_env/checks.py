"""Checking and converting the numbers, lists and names that a user gives."""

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


def check_number(field: str, value: object, least: float = 0.0, most: float = limits.MAX_MAGNITUDE) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        kind = "finite number" if isinstance(value, float) and not math.isfinite(value) else "number"
        raise InputError(f"{field}: {value!r} is out of range. Give a {kind} from {least:g} to {most:g}.")


def plain(value: Any) -> Any:
    """A number of NumPy's or any other kind as Python's own, so that no arithmetic on it loses precision."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(plain, value))
    return float(value) if isinstance(value, Real) and not isinstance(value, int) else value


def make_plain(record: Any, names: Any = None) -> None:
    """Convert the numbers of a frozen dataclass, as they enter."""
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
        raise InputError(f"{field}: holds something that is no number. Give numbers, without quotes or units.")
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
    """A row that already adds up to 1 stays bit for bit, so a stored home keeps its fingerprint."""
    totals = rows.sum(axis=-1, keepdims=True)
    return rows / np.where(np.abs(totals - 1) < EXACT_SUM, 1, totals)

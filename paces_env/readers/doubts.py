"""Warnings about what was read: many days lost, or values far outside what homes see."""

import re
from collections import Counter

import numpy as np

_WARNING_SHARE = 0.2
_DAILY_WH = (200, 200_000)
_IDLE_W = 20  # Solar or net readings that ever pass this are in the right unit, however small most days are.
LEAST_PER_KWH = 0.005
# The most that a usual kWh costs, by how small the currency's major unit is.
_MOST_PER_KWH = {"huf|jpy": 200, "dkk|sek|nok|kr|.re|pln|gr|czk|ron": 15, ".*": 1.5}


def by_cause(causes: Counter[str]) -> str:
    """Counts in words, the commonest first: '3 with a clock change, 1 without any rows'."""
    return ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())


def dropped_warning(causes: Counter[str], days: int) -> list[str]:
    """A warning, if so many days are lost that the rest may not stand for them."""
    if causes.total() <= _WARNING_SHARE * days:
        return []
    return [f"Warning: {causes.total():,} of {days:,} days are left out: {by_cause(causes)}."]


def price_warning(per_kwh: np.ndarray, unit: str) -> list[str]:
    most = next(most for coin, most in _MOST_PER_KWH.items() if re.fullmatch(coin, unit.casefold().split("/")[0]))
    usual, per_mwh = np.median(np.abs(per_kwh)), unit.endswith("MWh")
    what = f"read as {unit}, its usual price is {usual:.3g} per kWh"
    if usual > most:
        return _odd(what, "amounts of money" if per_mwh else "in hundredths, such as cents, or per MWh")
    small = 0 < abs(per_kwh).max() < LEAST_PER_KWH
    return _odd(what, "per kWh" if per_mwh else "in whole currency units") * bool(small)


def energy_warning(name: str, watts: np.ndarray, unit: str, may_idle: bool) -> list[str]:
    usual_wh, kilo = 24 * np.median(watts.mean(axis=1)), unit.startswith("k")
    what = f"read in {unit}, {name} has {usual_wh / 1000:.3g} kWh on a usual day"
    if usual_wh > _DAILY_WH[1]:
        return _odd(what, f"in {unit[1:]}" if kilo else "a counter's (see --kind), or several homes'")
    small = 0 < usual_wh < _DAILY_WH[0] and not (may_idle and watts.max() > _IDLE_W)
    return _odd(what, "one appliance's" if kilo else f"in k{unit}") * bool(small)


def short_ends(name: str, length_seconds: float, step_seconds: float, passed_over: bool) -> str:
    """A warning or a refusal, for rows that all end before the next begins. Those between them may be missing."""
    cause = f"its rows are {step_seconds / 60:g} minutes apart, but end after {length_seconds / 60:g}"
    if passed_over:
        return f"Warning: {name}: {cause}. That each lasts until the next is a guess."
    return f"{name}: {cause}. Export the rows between them; or if each lasts until the next, give --stamps start."


def _odd(what: str, cause: str) -> list[str]:
    return [f"Warning: {what}, far outside what homes see. Its numbers are likely {cause}: check --unit and --column."]

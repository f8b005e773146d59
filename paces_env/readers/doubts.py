"""Warnings about suspicious input data: many dropped days, or values far outside the range of real homes."""

import re
from collections import Counter

import numpy as np

from paces_env.checks import without_exponent

_WARNING_SHARE = 0.2
_DAILY_WH = (200, 200_000)
_IDLE_W = 20  # Solar or net readings that ever exceed this are in the right unit, however small most days are.
LEAST_PER_KWH = 0.005
# The highest plausible median price per kWh, for currencies with major units of different sizes.
_MAX_PER_KWH = {"huf|jpy": 200, "dkk|sek|nok|kr|.re|pln|gr|czk|ron": 15, ".*": 1.5}


def by_cause(causes: Counter[str]) -> str:
    """Format counts by cause as text, most common first: '3 with a clock change, 1 without any rows'."""
    return ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())


def dropped_warning(causes: Counter[str], days: int) -> list[str]:
    """Return a list with one warning if over 20% of a file's `days` were dropped, or else an empty list.

    `causes` counts the dropped days by reason.
    """
    if causes.total() <= _WARNING_SHARE * days:
        return []
    return [f"Warning: {causes.total():,} of {days:,} days are left out: {by_cause(causes)}."]


def price_warning(per_kwh: np.ndarray, unit: str) -> list[str]:
    most = next(
        most for currency, most in _MAX_PER_KWH.items() if re.fullmatch(currency, unit.casefold().split("/")[0])
    )
    median = np.median(np.abs(per_kwh))
    per_mwh = unit.endswith("MWh")
    what = f"read as {unit}, its usual price is {without_exponent(median, 3)} per kWh"
    if median > most:
        return _implausible(what, "amounts of money" if per_mwh else "in hundredths, such as cents, or per MWh")
    if 0 < abs(per_kwh).max() < LEAST_PER_KWH:
        return _implausible(what, "per kWh" if per_mwh else "in whole currency units")
    return []


def energy_warning(name: str, watts: np.ndarray, unit: str, may_idle: bool) -> list[str]:
    median_wh = 24 * np.median(watts.mean(axis=1))
    kilo = unit.startswith("k")
    what = f"read in {unit}, {name} has {without_exponent(median_wh / 1000, 3)} kWh on a usual day"
    if median_wh > _DAILY_WH[1]:
        return _implausible(what, f"in {unit[1:]}" if kilo else "a counter's (see --kind), or several homes'")
    if 0 < median_wh < _DAILY_WH[0] and not (may_idle and watts.max() > _IDLE_W):
        return _implausible(what, "one appliance's" if kilo else f"in k{unit}")
    return []


def short_ends(name: str, length_seconds: float, step_seconds: float, passed_over: bool) -> str:
    """Return the message for a series whose rows all end before the next row starts, which suggests missing rows.

    If the rows' stated ends were ignored (`passed_over`), it is a warning that each row was extended to the next.
    Otherwise it is the text of an error.
    """
    cause = f"its rows are {step_seconds / 60:g} minutes apart, but end after {length_seconds / 60:g}"
    if passed_over:
        return f"Warning: {name}: {cause}. That each lasts until the next is a guess."
    return f"{name}: {cause}. Export the rows between them; or if each lasts until the next, give --stamps start."


def _implausible(what: str, cause: str) -> list[str]:
    return [f"Warning: {what}, far outside what homes see. Its numbers are likely {cause}: check --unit and --column."]

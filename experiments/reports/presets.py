"""This module holds what reports say about each preset home: where its data comes from, and its currency."""

from typing import NamedTuple

from paces_env import load_home
from paces_env.home.home import Home


class Origin(NamedTuple):
    """An Origin describes a preset home to a reader. `currency` is an ISO code, or empty for made-up prices."""

    description: str = ""
    currency: str = ""


_SYDNEY = Origin("modelled on a real Sydney household", "AUD")
_ORIGINS = {
    **dict.fromkeys(("eco", "eco-01", "eco-04", "eco-05"), Origin("modelled on a real Swiss household", "USD")),
    **dict.fromkeys(("solar", "car", "spot", "private", "week", "water", "commute", "commute-7kw"), _SYDNEY),
    "heat": Origin("a winter day in Konstanz, with a real household's usage and solar and a made-up building", "EUR"),
    "forecast": Origin("a Konstanz household's usage under Belgium's solar power and its day-ahead forecast", "EUR"),
    "paper": Origin("the benchmark of Li, Wu and Shi's paper"),
    "tiny": Origin("a toy example of one evening"),
}


def origin_of(home: Home) -> Origin:
    """Return the description and currency of an unchanged preset home. Both are empty for any other home."""
    if home.name in _ORIGINS and home == load_home(home.name):
        return _ORIGINS[home.name]
    return Origin()

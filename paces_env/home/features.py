"""What a home may have beyond the paper's model. Whatever cannot honour all of them says which it can."""

from collections.abc import Collection, Iterable
from enum import StrEnum

from paces_env.errors import InputError


class Feature(StrEnum):
    """Each is named as a home file gives it."""

    NO_BAND = "no [privacy]"
    SOLAR = "[solar]"
    SURPLUS = "usage below zero"
    RANDOM_PRICES = "prices.levels_per_kwh"
    EXPORT = "grid.max_export_w"
    IMPORT_LIMIT = "grid.max_import_w"
    WEAR = "battery.wear_per_kwh"
    PAUSABLE = "pausable"
    RUN_ORDER = "after"
    DAYS = "days"
    DEVICES = "devices"


EVERY_FEATURE = frozenset(Feature)


class Unsupported(InputError):
    """The home has a feature that this planner or env cannot honour."""


def check_supported(features: Iterable[str], supported: Collection[str], who: str, fix: str) -> None:
    if lacking := [feature for feature in features if feature not in supported]:
        raise Unsupported(f"{who} cannot honour {', '.join(lacking)}. {fix}")

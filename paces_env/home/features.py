"""The optional features that a home can have beyond the original paper's model, such as solar or devices.

A planner or env lists the features that it supports, and refuses a home that has any other.
"""

from collections.abc import Collection, Iterable
from enum import StrEnum

from paces_env.errors import InputError


class Feature(StrEnum):
    """An optional feature of a home, such as solar or an import limit. Its value names the setting in a home file."""

    NO_BAND = "no [privacy]"
    SOLAR = "[solar]"
    SURPLUS = "usage below zero"
    RANDOM_PRICES = "prices.levels_per_kwh"
    EXPORT = "grid.max_export_w"
    IMPORT_LIMIT = "grid.max_import_w"
    WEAR = "battery.wear_per_kwh"
    RESERVE = "battery.reserve_wh"
    SOLAR_CHARGING = "battery.from_grid"
    OWN_USE = "battery.to_grid"
    PAUSABLE = "pausable"
    RUN_ORDER = "after"
    DAYS = "days"
    DEVICES = "devices"
    DAY_TYPES = "[[day_types]]"


EVERY_FEATURE = frozenset(Feature)
BATTERY_LIMITS = frozenset({Feature.RESERVE, Feature.SOLAR_CHARGING, Feature.OWN_USE})
# The model's three levels, each with the features that it covers. Defaults that depend on the level use these names.
LEVELS = {"paper": frozenset[Feature](), "whole-home": EVERY_FEATURE - {Feature.DEVICES}, "devices": EVERY_FEATURE}


def level_of(features: Iterable[str]) -> str:
    """Return the simplest model level that covers the given features of a home: "paper", "whole-home" or "devices".

    "paper" is the original paper's model, "whole-home" adds features such as solar, and "devices" adds controllable
    devices such as heaters and cars.
    """
    return next(name for name, covered in LEVELS.items() if covered.issuperset(features))


class Unsupported(InputError):
    """The error raised when a home has a feature, such as solar or devices, that a planner or env does not support."""


def check_supported(features: Iterable[str], supported: Collection[str], who: str, fix: str) -> None:
    if lacking := [feature for feature in features if feature not in supported]:
        raise Unsupported(f"{who} cannot honour {', '.join(lacking)}. {fix}")

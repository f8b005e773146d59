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
    RESERVE = "battery.reserve_wh"
    SOLAR_CHARGING = "battery.from_grid"
    OWN_USE = "battery.to_grid"
    PAUSABLE = "pausable"
    RUN_ORDER = "after"
    DAYS = "days"
    DEVICES = "devices"


EVERY_FEATURE = frozenset(Feature)
BATTERY_LIMITS = frozenset({Feature.RESERVE, Feature.SOLAR_CHARGING, Feature.OWN_USE})
# The model's three levels, each with the features that it covers. Defaults that differ by level go by these names.
LEVELS = {"paper": frozenset[Feature](), "whole-home": EVERY_FEATURE - {Feature.DEVICES}, "devices": EVERY_FEATURE}


def level_of(features: Iterable[str]) -> str:
    """The first level that covers these."""
    return next(name for name, covered in LEVELS.items() if covered.issuperset(features))


class Unsupported(InputError):
    """The home has a feature that this planner or env cannot honour."""


def check_supported(features: Iterable[str], supported: Collection[str], who: str, fix: str) -> None:
    if lacking := [feature for feature in features if feature not in supported]:
        raise Unsupported(f"{who} cannot honour {', '.join(lacking)}. {fix}")

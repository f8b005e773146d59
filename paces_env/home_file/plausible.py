"""The plausible size of each number in a home file, and the units that people write by mistake.

A range is wide enough for any real home, yet narrow enough that a usual value leaves it when it is multiplied or
divided by 1,000. Zero is always plausible.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from paces_env.home.clock import DAY_MINUTES
from paces_env.home_file.heaters import TANK_DEFAULTS


class Mistake(NamedTuple):
    """A unit that is written by mistake, with the linear map from it to the key's own unit."""

    name: str
    factor: float
    zero: float = 0


class Unit(NamedTuple):
    name: str
    mistakes: tuple[Mistake, ...]


def _metric(unit: str) -> Unit:
    return Unit(f"in {unit}", (Mistake(f"in k{unit}", 1e3), Mistake(f"in m{unit}", 1e-3)))


_CENTS, _THOUSANDTHS = Mistake("in cents", 0.01), Mistake("in thousandths", 1e-3)
_W, _WH, _W_PER_C = map(_metric, ("W", "Wh", "W/°C"))
_WH_PER_C = Unit("in Wh/°C", (Mistake("in kWh/°C", 1e3), Mistake("in J/°C", 1 / 3600)))
_C = Unit("in °C", (Mistake("in °F", 5 / 9, 32), Mistake("in kelvin", 1, 273.15), _THOUSANDTHS))
_C_STEP = Unit("in °C", (Mistake("in hundredths", 0.01), _THOUSANDTHS))
_LITRES = Unit("in litres", (Mistake("in m³", 1e3), Mistake("in millilitres", 1e-3)))
_RATIO = Unit("as a plain ratio, where 1 is 100%", (Mistake("in percent", 0.01), _THOUSANDTHS))
_MINUTES = Unit("in minutes", (Mistake("in seconds", 1 / 60), Mistake("in hours", 60)))
_PER_C_HOUR = Unit("in whole currency units", (_CENTS, _THOUSANDTHS))
_PER_KWH = Unit("in whole currency units per kWh", (Mistake("per MWh", 1e-3), _CENTS, Mistake("per Wh", 1e3)))


def numbers_in(value: Any) -> Iterator[float]:
    """Yield the finite numbers in a TOML value, through any nested lists."""
    if isinstance(value, list):
        for each in value:
            yield from numbers_in(each)
    elif type(value) in (int, float) and abs(value) < 1e300:
        yield float(value)


def _peak(values: list[float]) -> float:
    return max(values, key=abs)


def _middle(values: list[float]) -> float:
    return sorted(values, key=abs)[len(values) // 2]


class Range(NamedTuple):
    """The plausible magnitudes of a key. A list is judged by the one entry that `pick` chooses from those not zero."""

    unit: Unit
    low: float
    high: float
    pick: Callable[[list[float]], float] = _peak
    is_limit: bool = False  # If so, a number like 1e6 or 9999 stands for no limit.
    where: str = ""  # what the range depends on, as the words that follow "implausibly large"


_PRICE = Range(_PER_KWH, 0.0005, 10, _middle)
_PENALTY = Range(_PER_KWH, 0.005, 100, is_limit=True)
_STORED = Range(_WH, 20, 300_000)
_POWER_LIMIT = Range(_W, 50, 150_000, is_limit=True)
_RUN_W = Range(_W, 25, 50_000)
_CHANCE = Range(_RATIO, 0.001, 1)

# The keys whose values show how large the home's unit of currency is.
PRICES = (
    *(f"prices.{key}" for key in ("per_kwh", "levels_per_kwh", "added_per_kwh", "export_per_kwh")),
    *(f"prices.periods.{key}" for key in ("per_kwh", "added_per_kwh", "export_per_kwh")),
    *("battery.leftover_per_kwh", "battery.wear_per_kwh"),
)
_RANGES = dict.fromkeys(PRICES, _PRICE) | {
    "prices.tax_share": Range(_RATIO, 0.005, 1),
    "prices.export_share": Range(_RATIO, 0.01, 3),
    "prices.export_market_share": Range(_RATIO, 0.01, 3),
    "solar.profile_w": Range(_W, 25, 150_000),
    "solar.levels_w": Range(_W, 25, 150_000),
    "solar.off_below_per_kwh": _PRICE._replace(low=0),
    "grid.max_export_w": _POWER_LIMIT,
    "grid.max_import_w": _POWER_LIMIT._replace(low=100),
    "grid.overload_per_kwh": _PENALTY._replace(low=0.02),
    "battery.capacity_wh": _STORED._replace(low=100),
    "battery.step_wh": Range(_WH, 0.1, 10_000),
    "battery.max_charge_w": _POWER_LIMIT,
    "battery.max_discharge_w": _POWER_LIMIT,
    "battery.initial_wh": _STORED,
    "battery.reserve_wh": _STORED,
    "battery.charge_efficiency": Range(_RATIO, 0.3, 1),
    "battery.discharge_efficiency": Range(_RATIO, 0.3, 1),
    "privacy.band_w": Range(_W, 10, 50_000, is_limit=True),
    "privacy.reference_w": Range(_W, 10, 50_000),
    "privacy.penalty_per_kwh": _PENALTY._replace(high=math.inf),  # A huge one is how a home enforces its band.
    "appliances.profile_w": _RUN_W,
    "appliances.power_w": _RUN_W,
    "appliances.energy_wh": Range(_WH, 25, 200_000),
    "usage.profile_w": Range(_W, 25, 100_000),
    "usage.base_w": Range(_W, 5, 20_000),
    "usage.levels_w": Range(_W, 25, 100_000),
    "usage.appliances.profile_w": _RUN_W._replace(low=5),
    "usage.appliances.power_w": _RUN_W._replace(low=5),
    "usage.appliances.energy_wh": Range(_WH, 5, 100_000),
    "usage.appliances.probability": _CHANCE,
    "heaters.electric_w": _RUN_W,
    "heaters.litres": Range(_LITRES, 5, 100_000),
    "heaters.cop": Range(_RATIO, 0.2, 20),
    "heaters.supply_c": Range(_C, 20, 90),
    "heaters.carnot_share": Range(_RATIO, 0.1, 1),
    "heaters.max_cop": Range(_RATIO, 1, 20, is_limit=True),
    "heaters.discomfort_per_c_hour": Range(_PER_C_HOUR, 0.002, 50, is_limit=True),
    "heaters.draws_wh": Range(_WH, 25, 50_000),
    "heaters.tap_c": Range(_C, 20, 75),
    "heaters.cold_c": Range(_C, 1, 32),
    "car.electric_w": Range(_W, 100, 50_000, min),
    "car.step_wh": Range(_WH, 10, 25_000),
    "car.needs_wh": Range(_WH, 200, 250_000),
    "car.plug_in": _CHANCE,
    "car.unplug": _CHANCE,
    "car.shortfall_per_kwh": _PENALTY,
}


def range_of(key: str, table: dict[str, Any], currency: float) -> Range | None:
    """Return the plausible range of a key such as "battery.step_wh", or None if it has none.

    `table` holds the key's neighbours; for a comfort period, those of its heater. `currency` is about how many units of
    the home's currency make a dollar or a euro.
    """
    found = _RANGES.get(key)
    if key.startswith("heaters.") and not found:
        return _thermal_ranges(table).get(key.rpartition(".")[2])
    if found and found.unit in (_PER_KWH, _PER_C_HOUR):
        return found._replace(low=found.low * (currency if key in PRICES else 1), high=found.high * currency)
    if (
        found
        and key == "battery.step_wh"
        and 100 <= (capacity_wh := _size(table, "capacity_wh")) < _size(table, "step_wh")
    ):
        return found._replace(high=min(capacity_wh, found.high), where=f" for capacity_wh = {capacity_wh:g}")
    if found and key == "appliances.energy_wh" and 60 * found.low < (power_w := _size(table, "power_w")) <= _RUN_W.high:
        return found._replace(low=power_w / 60, where=f" for power_w = {power_w:g}")  # a run of one minute
    if key == "slot_minutes" and DAY_MINUTES % (_size(table, key) or 1):
        return Range(_MINUTES, 1, 240)
    return found


def _size(table: dict[str, Any], key: str) -> float:
    return max(map(abs, numbers_in(table.get(key))), default=0)


def _is_room(heater: dict[str, Any]) -> bool:
    """Return whether a heater's table describes a room or a house, and not a tank, a fridge or a sauna.

    One of its numbers may be in the wrong unit, so either a room's temperature or a room's loss of heat is enough.
    """
    power_w, loss, capacity = (_size(heater, key) for key in ("electric_w", "loss_w_per_c", "capacity_wh_per_c"))
    if "litres" in heater or _RUN_W.low <= power_w < 300:
        return False
    is_sauna = capacity < 500 and power_w > 60 * loss
    is_outdoors = "around_c" not in heater
    is_leaky = loss >= 20 and not is_sauna and (is_outdoors or capacity > loss / 2)
    return is_leaky or any(10 <= _size(heater, key) <= 30 for key in ("min_c", "max_c"))


def _thermal_ranges(heater: dict[str, Any]) -> dict[str, Range]:
    """Return the ranges of a heater's keys that depend on what it heats or cools."""
    room, cools = _is_room(heater), any(cop < 0 for cop in numbers_in(heater.get("cop")))
    where = " for a room or a house" if room else " for a cooler" if cools else " for a tank"
    inside = Range(_C, 0 if cools else 1, 45 if room else 35 if cools else 100, where=where)
    around = Range(_C, 0, 50, _middle)
    if room and not cools:
        around = Range(_C, 0, 28, _warm, where=" around a heated room")
    most_loss = 5000 if room else 100 + _size(heater, "litres") / 10  # A pool loses far more than a tank.
    return {
        "capacity_wh_per_c": Range(_WH_PER_C, 50 if room else 2, 500_000 if room else 100_000, where=where),
        "loss_w_per_c": Range(_W_PER_C, 2 if room else 0.05, most_loss, where=where),
        "gains_w": Range(_W, 10 if room else 1, 50_000),
        "min_c": inside._replace(is_limit=True),
        "max_c": inside._replace(is_limit=True),
        "initial_c": inside,
        "range_c": inside._replace(high=inside.high + 20),
        "around_c": around,
        "outside_c": around,
        "step_c": _step_range(heater, 5 if room else 25),
    }


def _step_range(heater: dict[str, Any], most_c: float) -> Range:
    """Return the range of a heater's `step_c`, which may not be wider than its comfort range, or than `most_c`."""
    keys = (TANK_DEFAULTS if "litres" in heater else {}) | heater
    width_c = max(numbers_in(keys.get("max_c")), default=math.inf) - min(
        numbers_in(keys.get("min_c")), default=-math.inf
    )
    if 0 <= width_c < _size(heater, "step_c"):
        return Range(_C_STEP, 0.01, min(max(width_c, 1), most_c), where=f" for a comfort range of {width_c:g} °C")
    return Range(_C_STEP, 0.01, most_c)


def _warm(values: list[float]) -> float:
    """Return the median temperature, or 0 in frost, which is always plausible."""
    return max(float(np.median(values)), 0)


def currency_of(prices_per_kwh: list[float]) -> float:
    """Return about how many units of a home's currency make a dollar or a euro, as a power of ten.

    A home file names no currency, so this is the smallest scale at which most of its prices are usual. One price alone
    cannot show a scale above 100, since a price per MWh is far more common than one in won or rupiah.
    """

    def usual(scale: float) -> int:
        count = sum(0.005 * scale <= abs(price) <= 1.5 * scale for price in prices_per_kwh)
        return count if count > 1 or scale <= 100 else 0

    return max((1, 10, 100, 1000, 10_000), key=usual)

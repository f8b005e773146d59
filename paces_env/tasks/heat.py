"""Winter days of one German house with a heat pump, a tank and a battery, each with its own weather and prices."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from paces_env.fitting.price_model import PriceModel
from paces_env.fitting.weather_model import WeatherModel
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from paces_env.home_file.heaters import _cop as heat_pump_cop
from paces_env.home_file.loading import build_home
from paces_env.tasks.family import FIGURES, Members

WEATHER_FILE, PRICES_FILE = FIGURES / "germany-weather.toml", FIGURES / "germany-prices.toml"
# The model of prices takes logarithms, so it holds the wholesale price plus this.
SHIFT_PER_KWH = 0.08
_ADDED_PER_KWH, _TAX_SHARE = 0.12, 0.19


class _Split(NamedTuple):
    weather_seed: int
    weather_days: int
    price_seed: int
    price_days: int


_SPLITS = {
    "train": _Split(11, 250, 21, 10_000),
    "validation": _Split(12, 100, 22, 100),
    "test": _Split(13, 100, 23, 100),
}
_HEAT_PUMP: dict[str, Any] = {
    "name": "heat pump",
    "electric_w": [0, 750, 1500, 2250, 3000],
    "supply_c": 40,
    "carnot_share": 0.4,
    "max_cop": 7,
    "capacity_wh_per_c": 7800,
    "loss_w_per_c": 190,
    "gains_w": 400,
    "range_c": [17.5, 23.5],
    "step_c": 0.25,
    "initial_c": 19.5,
    "min_c": 20,
    "max_c": 23,
    "comfort": [{"window": ["22:00", "06:00"], "min_c": 19}],
    "discomfort_per_c_hour": 0.5,
}
_TANK = {
    "name": "hot water",
    "litres": 250,
    "electric_w": 2000,
    "fitted": "california-draws",
    "range_c": [26, 70],
    "step_c": 4,
    "initial_c": 50,
    "discomfort_per_c_hour": 0.1,
}
_BATTERY = {
    "capacity_wh": 5000,
    "step_wh": 200,
    "max_charge_w": 2600,
    "max_discharge_w": 2600,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "wear_per_kwh": 0.02,
}


def members(split: str) -> Sequence[Home]:
    """The days of "train", "validation" or "test". No two splits share a day of weather or of prices."""
    return Members.of(_member, split, {name: each.price_days for name, each in _SPLITS.items()})


@cache
def usual() -> Home:
    """The house under the mean weather and the mean prices of the training days."""
    data = {
        "prices": {"per_kwh": _prices_per_kwh("train").mean(axis=0).round(5).tolist()},
        "usage": {"file": "konstanz-winter"},
        "solar": False,
        "battery": _BATTERY,
        "heaters": [_HEAT_PUMP | {"outside_c": outside_c("train").mean(axis=0).round(2).tolist()}, _TANK],
    }
    return build_home(data, name="heat-usual")


@cache
def outside_c(split: str) -> np.ndarray:
    """(days, 24): member i has row i modulo their number."""
    return WeatherModel.load(WEATHER_FILE).sample(_SPLITS[split].weather_days, _SPLITS[split].weather_seed)


@cache
def _prices_per_kwh(split: str) -> np.ndarray:
    shifted = PriceModel.load(PRICES_FILE).sample(_SPLITS[split].price_days, _SPLITS[split].price_seed)
    # Five places times two: rounding to seven removes only the noise of floats.
    return ((shifted - SHIFT_PER_KWH + _ADDED_PER_KWH) * (1 + _TAX_SHARE)).round(7)


@cache
def _devices(split: str, day: int) -> tuple[Heater, Heater]:
    """Members with the same weather share these objects."""
    (pump, tank), around_c = usual().devices, outside_c(split)[day]
    assert isinstance(pump, Heater) and isinstance(tank, Heater)
    cop = heat_pump_cop(_HEAT_PUMP["supply_c"], around_c, _HEAT_PUMP["carnot_share"], _HEAT_PUMP["max_cop"])
    return pump.replace(around_c=around_c.tolist(), cop=cop.tolist()), tank


def _member(split: str, number: int) -> Home:
    return usual().replace(
        name=f"heat-{split}-{number}",
        prices_per_kwh=_prices_per_kwh(split)[number].tolist(),
        usual_per_kwh=usual().price_level_per_kwh,
        devices=_devices(split, number % _SPLITS[split].weather_days),
    )

"""The task `PACES-Heat-v0`: winter days of a German house with a heat pump, a hot water tank and a battery.

Each day has its own weather and prices.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from paces_env.fitting.price_model import PriceModel
from paces_env.fitting.weather_model import WeatherModel
from paces_env.home.device import Device
from paces_env.home.home import Home
from paces_env.home_file.loading import build_home
from paces_env.tasks.context import Context
from paces_env.tasks.task import FIGURES, Built, Split, Task

WEATHER_FILE, PRICES_FILE = FIGURES / "germany-weather.toml", FIGURES / "germany-prices.toml"
# The price model takes logarithms, so it is fitted to the wholesale price plus this shift.
SHIFT_PER_KWH = 0.08
_ADDED_PER_KWH, _TAX_SHARE = 0.10, 0.19


class _Split(NamedTuple):
    weather_seed: int
    weather_days: int
    price_seed: int
    price_days: int


_SPLITS = {
    "train": _Split(11, 200, 21, 10_000),
    "validation": _Split(12, 100, 22, 100),
    "test": _Split(13, 100, 23, 100),
}
_HOUSE = {
    "name": "heat pump",
    "electric_w": [0, 500, 1000, 1500, 2000],
    "supply_c": 40,
    "capacity_wh_per_c": 7800,
    "loss_w_per_c": 120,
    "gains_w": 400,
    "range_c": [18, 23],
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
    "electric_w": 1000,
    "supply_c": 55,
    "fitted": "california-draws",
    "range_c": [27, 63],
    "step_c": 3,
    "initial_c": 48,
    "min_c": 45,
    "max_c": 60,
    "discomfort_per_c_hour": 0.1,
}
_BATTERY = {
    "capacity_wh": 10_000,
    "step_wh": 250,
    "max_charge_w": 5000,
    "max_discharge_w": 5000,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "wear_per_kwh": 0.02,
}


def task() -> Task:
    return Task(usual(), homes_in("train"), Context("forecast"), homes_in)


@cache
def homes_in(split: str) -> Split:
    """Return the heating task's homes in the split "train", "validation" or "test", one for each sampled day.

    No two splits share a day of weather or of prices.
    """
    return Split(
        Built(_under_weather, split, _SPLITS[split].weather_days), _prices_per_kwh(split), name=f"heat-{split}"
    )


@cache
def usual() -> Home:
    """Return the heating task's representative home, with the mean weather and mean prices of the training days."""
    data = {
        "prices": {
            "per_kwh": _prices_per_kwh("train").mean(axis=0).round(5).tolist(),
            # Export earns the wholesale price.
            "export_share": 1 / (1 + _TAX_SHARE),
            "export_per_kwh": -_ADDED_PER_KWH,
        },
        "grid": {"max_export_w": 5000},
        "usage": {"file": "konstanz-winter"},
        "solar": False,
        "battery": _BATTERY,
    }
    return build_home(data, name="heat-usual").replace(devices=_heaters(outside_c("train").mean(axis=0).round(6)))


@cache
def outside_c(split: str) -> np.ndarray:
    """Return the heating task's sampled hourly outdoor temperatures in °C, of shape (days, 24).

    `split` is "train", "validation" or "test". Home i of that split uses row i modulo `days`.
    """
    days = WeatherModel.load(WEATHER_FILE).sample(_SPLITS[split].weather_days, _SPLITS[split].weather_seed)
    days.flags.writeable = False
    return days


@cache
def _prices_per_kwh(split: str) -> np.ndarray:
    shifted = PriceModel.load(PRICES_FILE).sample(_SPLITS[split].price_days, _SPLITS[split].price_seed)
    # Prices have five decimals and the tax two, so this rounding removes only floating-point noise.
    return ((shifted - SHIFT_PER_KWH + _ADDED_PER_KWH) * (1 + _TAX_SHARE)).round(7)


def _heaters(day_c: np.ndarray) -> tuple[Device, ...]:
    heaters = [each | {"outside_c": day_c.tolist()} for each in (_HOUSE, _TANK)]
    return build_home({"prices": {"per_kwh": 0}, "usage": {}, "heaters": heaters}).devices


@cache
def _under_weather(split: str, day: int) -> Home:
    return usual().replace(devices=_heaters(outside_c(split)[day]))

"""Build a `Heater` from a home file's [[heaters]] table, deriving its parameters from keys such as `litres`."""

import datetime as dt
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.checks import check_length, check_number
from paces_env.errors import InputError, prefixed
from paces_env.fitting.fitted_logs import FittedDraws
from paces_env.home import clock
from paces_env.home.heater import Heater, each_slot
from paces_env.home_file.device_tables import HEATER_FORMS, HeaterTable, WeatherTable, check_forms
from paces_env.home_file.shipped import shipped_fit
from paces_env.home_file.tariff import Tariff

WATER_WH_PER_LITRE_C = 1.163
_ZERO_C_IN_K = 273.15
TANK_DEFAULTS = {"around_c": 18, "min_c": 45, "max_c": 68, "step_c": 2}
_GOES_WITH = {
    "carnot_share": ["supply_c"],
    "max_cop": ["supply_c"],
    "tap_c": ["fitted"],
    "cold_c": ["fitted", "litres"],
}
_REQUIRED = {
    "capacity_wh_per_c": "Give the heat that warms the building by 1 °C, like 8000 for a house; or a tank's litres.",
    "loss_w_per_c": "Give the heat lost for each °C above the surroundings, like 190 for a house.",
    "around_c": "Give the surrounding temperature; or outside_c or weather, for a house.",
}
_AS_GIVEN = {"name", "electric_w", "cop", "gains_w", "min_c", "max_c", "discomfort_per_c_hour", "draws_wh"}
_AS_GIVEN |= {"draw_chances", "range_c", "step_c", "initial_c", *_REQUIRED}


def read_heater(table: HeaterTable, tariff: Tariff, folder: Path) -> Heater:
    check_forms(table, HEATER_FORMS)
    given = table.model_fields_set
    for key, others in _GOES_WITH.items():
        if key in given and given.isdisjoint(others):
            raise InputError(f"{key}: has no effect without {' or '.join(others)}. Add that key, or remove {key}.")
    minutes = np.array(tariff.clock_minutes)[:, None] + np.arange(tariff.slot_minutes)
    keys: dict[str, Any] = _tank(table.litres) if table.litres else {"step_c": 0.25}
    keys |= table.model_dump(include=_AS_GIVEN, exclude_none=True)
    outside_c = _outside_c(table, minutes, tariff, folder)
    if outside_c is not None and "around_c" in keys and table.supply_c is None:
        raise InputError(
            f"{'weather' if table.weather else 'outside_c'}: has no effect, since it loses heat to around_c and has "
            "no supply_c. Remove it, or give supply_c for a heat pump."
        )
    if outside_c is not None:
        keys.setdefault("around_c", outside_c.tolist())
    for key in (key for key in _REQUIRED if key not in keys):
        raise InputError(f"{key}: is missing. {_REQUIRED[key]}")
    if table.supply_c is not None:
        source_c = each_slot("around_c", keys["around_c"], len(minutes)) if outside_c is None else outside_c
        keys["cop"] = _cop(table.supply_c, source_c, table.carnot_share, table.max_cop).tolist()
    if table.fitted is not None:
        if table.tap_c <= table.cold_c:
            raise InputError(f"tap_c: {table.tap_c:g} is not above cold_c = {table.cold_c:g}. Raise it.")
        with prefixed("fitted: "):
            fitted = FittedDraws.load(shipped_fit(table.fitted) or folder / table.fitted)
        litres, probabilities = fitted.over(minutes)
        keys["draws_wh"] = (litres * WATER_WH_PER_LITRE_C * (table.tap_c - table.cold_c)).tolist()
        keys["draw_chances"] = probabilities.tolist()
    min_c, max_c = (_limit_c(table, key, keys.get(key), minutes) for key in ("min_c", "max_c"))
    keys |= _grid(table, keys["step_c"], min_c, max_c)
    for key, limit_c, end_c in zip(("min_c", "max_c"), (min_c, max_c), keys["range_c"], strict=True):
        if any(getattr(period, key) is not None for period in table.comfort):
            keys[key] = np.where(np.isfinite(limit_c), limit_c, end_c).tolist()
    return Heater(slots=len(minutes), slot_minutes=tariff.slot_minutes, **keys)


def _tank(litres: float) -> dict[str, Any]:
    """Return the default heater parameters of a hot water tank of this volume.

    Its heat loss is proportional to its surface area, and is 1.6 W/°C at 250 litres.
    """
    return TANK_DEFAULTS | {
        "capacity_wh_per_c": litres * WATER_WH_PER_LITRE_C,
        "loss_w_per_c": 1.6 * (litres / 250) ** (2 / 3),
    }


def _cop(supply_c: float, outside_c: np.ndarray, carnot_share: float, max_cop: float) -> np.ndarray:
    """Return a heat pump's coefficient of performance (COP) at each outdoor temperature.

    It is `carnot_share` of the ideal Carnot COP, clipped between 1 and `max_cop`, because the ideal value diverges as
    the outdoor temperature nears the supply temperature.
    """
    lift_c = np.maximum(supply_c - outside_c, 1e-9)
    return (carnot_share * (supply_c + _ZERO_C_IN_K) / lift_c).clip(1, max_cop)


def _outside_c(table: HeaterTable, minutes: np.ndarray, tariff: Tariff, folder: Path) -> np.ndarray | None:
    """Return the mean outdoor temperature in each time slot, or None if the heater's table gives none.

    `minutes` lists the clock minutes in each slot. The temperatures come from the key `weather` or `outside_c`.
    """
    if table.weather:
        return _weather_c(table.weather, minutes, tariff, folder)
    if table.outside_c is None:
        return None
    day = table.outside_c if isinstance(table.outside_c, list) else [table.outside_c]
    if len(day) not in (1, 24, 48, 96):
        raise InputError(
            f"outside_c: has {len(day)} values. Give one, or a day's 24, 48 or 96 from midnight. "
            "For one in each slot, use around_c."
        )
    for value in day:
        check_number("outside_c", value, -70, 60)
    return np.array(day, float)[minutes % clock.DAY_MINUTES * len(day) // clock.DAY_MINUTES].mean(axis=1)


def _weather_c(table: WeatherTable, minutes: np.ndarray, tariff: Tariff, folder: Path) -> np.ndarray:
    from paces_env.readers.table import ReadOptions
    from paces_env.readers.weather import read_weather

    if table.months is not None and table.date is not None:
        raise InputError("weather.date: cannot go with months. Give one day, or the months whose mean day to take.")
    date: Any = table.date or tariff.date
    if table.months is None:
        try:
            date = dt.date.fromisoformat(str(date))
        except ValueError:
            raise InputError("weather.date: give one like 2024-01-15, or months like [12, 1, 2].") from None
    options = table.model_dump(exclude={"file", "date", "months"})
    options["timezone"] = table.timezone or tariff.table.timezone
    options["date"] = str(date) if table.months is None else None
    try:
        weather = read_weather(folder / table.file, ReadOptions(**options))
        return weather.on(date, minutes) if table.months is None else weather.mean_day(table.months, minutes)
    except InputError as error:  # The readers' errors name flags, but a home file has keys.
        words = re.sub(r"--([a-z][a-z-]+)", lambda flag: f"weather.{flag[1].replace('-', '_')}", str(error))
        raise InputError(f"weather.file: {words}") from None


def _limit_c(table: HeaterTable, key: str, base: Any, minutes: np.ndarray) -> np.ndarray:
    """Return a heater's comfort limit in each time slot, where `key` is "min_c" or "max_c".

    The table's comfort periods override the default limit `base`. A slot takes the strictest limit among its minutes,
    and is infinite where no limit applies.
    """
    unlimited, strictest = (-np.inf, np.max) if key == "min_c" else (np.inf, np.min)
    by_clock = np.full(clock.DAY_MINUTES, np.nan)
    period_index = np.full(clock.DAY_MINUTES, -1)
    for index, period in enumerate(table.comfort):
        field = f"comfort[{index}]"
        if period.min_c is None and period.max_c is None:
            raise InputError(f"{field}: has no temperature. Give min_c, max_c or both.")
        check_length(f"{field}.window", period.window, 2, 'of ["from", "to"]')
        opens, closes = (clock.parse_minute(time, f"{field}.window") for time in period.window)
        if (value := getattr(period, key)) is not None:
            check_number(f"{field}.{key}", value, -limits.MAX_MAGNITUDE)
            covered = (opens + np.arange(clock.window_minutes(opens, closes))) % clock.DAY_MINUTES
            for minute in covered[period_index[covered] >= 0]:
                raise InputError(
                    f"{field}.window: overlaps comfort[{period_index[minute]}] at {clock.label(minute)}, and both give "
                    f"{key}. Shorten one."
                )
            by_clock[covered] = value
            period_index[covered] = index
    base_c = np.full(len(minutes), unlimited) if base is None else each_slot(key, base, len(minutes))
    own = by_clock[minutes % clock.DAY_MINUTES]
    return strictest(np.where(np.isnan(own), base_c[:, None], own), axis=1)


def _grid(table: HeaterTable, step_c: float, min_c: np.ndarray, max_c: np.ndarray) -> dict[str, Any]:
    """Return a heater's `range_c` and `initial_c`, deriving any that the file omits from the comfort limits.

    The default range is wider than the comfort range, because clipping a temperature at the bottom of the grid would
    add heat at no cost.
    """
    lows, highs = min_c[np.isfinite(min_c)], max_c[np.isfinite(max_c)]
    if table.range_c is not None:
        check_length("range_c", table.range_c, 2, "of [lowest, highest]")
    for key in ("range_c", "initial_c"):
        if getattr(table, key) is None and not len(lows) + len(highs):
            raise InputError(f"{key}: is missing. Give it, or the min_c or max_c that it should keep.")
    anchor_c = table.range_c[0] if table.range_c else table.initial_c or 0

    def on_grid(value_c: float, up: bool) -> float:
        steps = round((value_c - anchor_c) / step_c, 6)
        return round(anchor_c + step_c * (math.ceil(steps) if up else math.floor(steps)), 9)

    initial_c = table.initial_c
    if initial_c is None and len(lows):  # Just comfortable, so that the day begins with no heat to spare.
        initial_c = on_grid(min_c[0] if np.isfinite(min_c[0]) else lows.min(), up=True)
    elif initial_c is None:
        initial_c = on_grid(max_c[0] if np.isfinite(max_c[0]) else highs.max(), up=False)
    if table.range_c:
        return {"range_c": table.range_c, "initial_c": initial_c}
    low_c = table.cold_c if table.litres else lows.min() - 3 if len(lows) else highs.min() - 5
    high_c = highs.max() + (1 if len(lows) else 3) if len(highs) else lows.max() + 5
    low_c, high_c = min(low_c, initial_c, *lows), max(high_c, initial_c, *lows)
    return {"range_c": [on_grid(low_c, up=False), on_grid(high_c, up=True)], "initial_c": initial_c}

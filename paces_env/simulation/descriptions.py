"""What an env that changes its home shows of the home in play: a row of numbers for each slot.

Each follows from the home alone, so an agent can be asked about any home. Changing one needs a new env id.
"""

from collections.abc import Callable

import numpy as np

from paces_env.errors import InputError
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from paces_env.home.rules import export_price

BOUND = 10  # Every entry is clipped to this, either way.
_USUAL_PER_KWH, _SWING_PER_KWH, _SWING_C = 0.3, 0.1, 10
_BATTERY_WH, _POWER_W, _DAY_WH = 10_000, 5000, 20_000


def _ahead(values: np.ndarray) -> np.ndarray:
    """(T, T): for each slot, its own value and each later one, padded with zeros."""
    return np.lib.stride_tricks.sliding_window_view(np.append(values, 0 * values), len(values))[:-1]


def _mean_ahead(values: np.ndarray, slots: int) -> np.ndarray:
    """(T,): the mean over so many slots after each, in a day that repeats."""
    return values[(np.arange(1, len(values) + 1)[:, None] + np.arange(max(slots, 1))) % len(values)].mean(axis=1)


def forecast(home: Home) -> np.ndarray:
    """The day's prices, and the temperatures around its first heater."""
    if not home.devices or not isinstance(heater := home.devices[0], Heater):
        raise InputError(f"{home.name}: has no heater, whose weather PACES-Heat-v0 shows. Use one of that env's homes.")
    prices, around_c = np.array(home.prices_per_kwh), np.broadcast_to(heater.parameters["around_c"], home.slots)
    summary = prices.mean() / _USUAL_PER_KWH - 1, (home.leftover_per_kwh - prices.mean()) / _SWING_PER_KWH
    rows = (
        np.tile(summary, (home.slots, 1)),
        _ahead((prices - prices.mean()) / _SWING_PER_KWH),
        _ahead(around_c / _SWING_C),
    )
    return np.hstack(rows)


def household(home: Home) -> np.ndarray:
    """Its battery, roof and usage in all; and its tariff and expected demand, now and over the next hours."""
    battery, (usage_wh, solar_wh, prices), level_per_kwh = home.battery, home.expected, home.price_level_per_kwh
    greatest = home.world.levels
    fixed = (
        battery.capacity_wh / _BATTERY_WH,
        battery.max_charge_w / _POWER_W,
        battery.max_discharge_w / _POWER_W,
        usage_wh.sum() / _DAY_WH,
        solar_wh.sum() / _DAY_WH,
        greatest.usage_wh.max() / home.slot_hours / _POWER_W,
        greatest.solar_wh.max() / home.slot_hours / _POWER_W,
        home.grid.max_export_w / _POWER_W,
        home.leftover_per_kwh / level_per_kwh,
        (battery.wear_per_kwh + level_per_kwh * (1 - battery.charge_efficiency * battery.discharge_efficiency))
        / level_per_kwh,
        home.export_share,
    )
    spans = [round(hours / home.slot_hours) for hours in (3, 6, 12)]
    tariff = prices, export_price(home.rules, np.arange(home.slots), prices), *(_mean_ahead(prices, n) for n in spans)
    demand = (_mean_ahead(usage_wh - solar_wh, n) * n / _BATTERY_WH for n in spans)
    return np.column_stack([np.tile(fixed, (home.slots, 1)), *(each / level_per_kwh for each in tariff), *demand])


DESCRIPTIONS: dict[str, Callable[[Home], np.ndarray]] = {"forecast": forecast, "household": household}


def describe(kind: str | None, home: Home) -> np.ndarray:
    """(T + 1, entries). The last row, for an episode that is over, is zero."""
    rows = DESCRIPTIONS[kind](home).clip(-BOUND, BOUND) if kind else np.zeros((home.slots, 0))
    return np.vstack([rows, np.zeros(rows.shape[1])]).astype(np.float32)

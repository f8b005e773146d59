"""The context: what an observation shows, at its end, of the home that its episode drew.

A context follows from the home alone, so an agent can be queried about any home. Changing one needs a new env id.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from paces_env.errors import InputError
from paces_env.home.heater import Heater
from paces_env.home.home import Home, price_scale
from paces_env.mdp.rules import export_price

BOUND = 10  # Entries are clipped to this, either way.
_USUAL_PER_KWH, _SWING_PER_KWH, _SWING_C = 0.3, 0.1, 10
_BATTERY_WH, _POWER_W, _DAY_WH = 10_000, 5000, 20_000


class Entries(NamedTuple):
    """A context's entries for one home under each of K days of prices, in the order in which they are shown."""

    constant: Sequence[np.ndarray] = ()  # (K,) each
    now: Sequence[np.ndarray] = ()  # (K, T) each, of which this slot's is shown
    ahead: Sequence[np.ndarray] = ()  # (K, T) each, of which this slot's and each later one are shown, then zeros


def _prices(home: Home, prices: np.ndarray, leftover: np.ndarray, usual_per_kwh: float) -> Entries:
    """The day's price level, its leftover price, and its prices about their mean."""
    scale, mean = price_scale(prices), prices.mean(axis=1)
    constant = np.log(scale / usual_per_kwh), (leftover - mean) / scale
    return Entries(constant, ahead=[2 * (prices - mean[:, None]) / scale[:, None]])


def _forecast(home: Home, prices: np.ndarray, leftover: np.ndarray, _: float) -> Entries:
    """The day's prices, and the temperatures around its first heater."""
    if not isinstance(heater := next(iter(home.devices), None), Heater):
        raise InputError(f"{home.name}: has no heater, whose weather PACES-Heat-v0 shows. Use one of that env's homes.")
    mean, around_c = prices.mean(axis=1), np.broadcast_to(heater.parameters["around_c"], prices.shape)
    constant = mean / _USUAL_PER_KWH - 1, (leftover - mean) / _SWING_PER_KWH
    return Entries(constant, ahead=[(prices - mean[:, None]) / _SWING_PER_KWH, around_c / _SWING_C])


def _mean_ahead(values: np.ndarray, slots: int) -> np.ndarray:
    """(T,): the mean over so many slots after each, in a day that repeats."""
    return values[(np.arange(1, len(values) + 1)[:, None] + np.arange(max(slots, 1))) % len(values)].mean(axis=1)


def _household(home: Home, *_: object) -> Entries:
    """Its battery, roof and usage in all; and its tariff and expected demand, now and over the next hours."""
    battery, (usage_wh, solar_wh, prices), level_per_kwh = home.battery, home.expected, home.price_level_per_kwh
    round_trip_loss = 1 - battery.charge_efficiency * battery.discharge_efficiency
    constant = (
        battery.capacity_wh / _BATTERY_WH,
        battery.max_charge_w / _POWER_W,
        battery.max_discharge_w / _POWER_W,
        usage_wh.sum() / _DAY_WH,
        solar_wh.sum() / _DAY_WH,
        home.exogenous.levels.usage_wh.max() / home.slot_hours / _POWER_W,
        home.exogenous.levels.solar_wh.max() / home.slot_hours / _POWER_W,
        home.grid.max_export_w / _POWER_W,
        home.leftover_per_kwh / level_per_kwh,
        (battery.wear_per_kwh + level_per_kwh * round_trip_loss) / level_per_kwh,
        home.export_share,
    )
    spans = [round(hours / home.slot_hours) for hours in (3, 6, 12)]
    tariff = prices, export_price(home.rules, np.arange(home.slots), prices), *(_mean_ahead(prices, n) for n in spans)
    demand = (_mean_ahead(usage_wh - solar_wh, n) * n / _BATTERY_WH for n in spans)
    now = np.array([*(each / level_per_kwh for each in tariff), *demand])
    return Entries(list(np.array(constant)[:, None]), list(now[:, None]))


CONTEXTS: dict[str, Callable[..., Entries]] = {
    "none": lambda *_: Entries(),
    "prices": _prices,
    "forecast": _forecast,
    "household": _household,
}


class Context(NamedTuple):
    name: str = "none"
    usual_per_kwh: float | None = None  # the price level that "prices" are shown relative to

    @property
    def describes_homes(self) -> bool:
        """Whether the homes that it tells apart may differ in more than their prices."""
        return self.name not in ("none", "prices")

    def bound(self, slots: int) -> float:
        """The size that no entry passes. A price about the day's mean stays within 4 T unclipped."""
        return max(4 * slots, BOUND) if self.name == "prices" else BOUND

    def table(self, home: Home, prices: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, int]:
        """The (K, F) features of the home under each of (K, T) prices, where they are shown, and the context's width.

        The second array has, for each slot, a few runs of features to copy: the first entry of the context, the first
        feature, and their number. All other entries are zero. By default the prices are the home's own.
        """
        prices, slots = np.array([home.prices_per_kwh]) if prices is None else prices, home.slots
        usual_per_kwh, bound = self.usual_per_kwh or home.price_level_per_kwh, self.bound(slots)
        constant, now, ahead = CONTEXTS[self.name](home, prices, leftover_prices(home, prices), usual_per_kwh)
        by_slot = np.clip(now, -bound, bound).reshape(len(now), len(prices), slots).transpose(1, 2, 0)
        columns = *np.clip(constant, -BOUND, BOUND), by_slot.reshape(len(prices), -1), *np.clip(ahead, -bound, bound)
        t, fixed, each = np.arange(slots), len(constant), len(now)
        runs: list[Any] = [(0, 0, fixed), (fixed, fixed + each * t, each)]
        runs += [(fixed + each + i * slots, fixed + (each + i) * slots + t, slots - t) for i in range(len(ahead))]
        used = np.array([np.broadcast_arrays(*run, t)[:3] for run in runs if np.any(run[2])], np.int64)
        features = np.column_stack(columns).astype(np.float32, order="C")
        return features, used.reshape(-1, 3, slots).transpose(2, 0, 1).copy(), fixed + each + slots * len(ahead)


def leftover_prices(home: Home, prices: np.ndarray) -> np.ndarray:
    """(K,): the home's leftover price under each of (K, T) prices."""
    follows = home.battery.leftover_per_kwh == "mean"
    return prices.mean(axis=1) if follows else np.full(len(prices), home.leftover_per_kwh)

"""The context: the features at the end of an observation that describe the home sampled for the episode.

A context depends only on the home, so an agent can be queried about any home. Changing a context needs a new env id.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from paces_env.errors import InputError
from paces_env.home.day_types import prices_by_type
from paces_env.home.heater import Heater
from paces_env.home.home import Home, price_scale
from paces_env.mdp.rules import export_price

BOUND = 10  # Entries are clipped to ±BOUND.
# The scales that normalise the features
_TYPICAL_PER_KWH = 0.3
_SCALE_PER_KWH = 0.1
_SCALE_C = 10
_BATTERY_WH = 10_000
_POWER_W = 5000
_DAY_WH = 20_000


class Entries(NamedTuple):
    """The observation features that describe one home, for each of K days of prices with T time slots.

    An observation lists the `constant` features first, then those of `now`, then the forecasts in `ahead`.
    """

    constant: Sequence[np.ndarray] = ()  # (K,) each
    now: Sequence[np.ndarray] = ()  # (K, T) each; an observation holds the current slot's value
    ahead: Sequence[np.ndarray] = ()  # (K, T) each; an observation holds the current and all later slots, then zeros


def _prices(home: Home, prices: np.ndarray, leftover: np.ndarray, usual_per_kwh: float) -> Entries:
    """Return the observation features that describe each day's prices.

    They are the log of the day's price level over the baseline `usual_per_kwh`, the terminal value of stored energy
    (`leftover`) minus the mean price, and each slot's price minus the mean. The last two are scaled by the price level.
    """
    scale, mean = price_scale(prices), prices.mean(axis=1)
    constant = np.log(scale / usual_per_kwh), (leftover - mean) / scale
    return Entries(constant, ahead=[2 * (prices - mean[:, None]) / scale[:, None]])


def _forecast(home: Home, prices: np.ndarray, leftover: np.ndarray, _: float) -> Entries:
    """Return the observation features of `PACES-Heat-v0`: the day's prices and outdoor temperatures."""
    if not isinstance(heater := next(iter(home.devices), None), Heater):
        raise InputError(f"{home.name}: has no heater, whose weather PACES-Heat-v0 shows. Use one of that env's homes.")
    mean = prices.mean(axis=1)
    around_c = np.broadcast_to(heater.parameters["around_c"], prices.shape)
    constant = mean / _TYPICAL_PER_KWH - 1, (leftover - mean) / _SCALE_PER_KWH
    return Entries(constant, ahead=[(prices - mean[:, None]) / _SCALE_PER_KWH, around_c / _SCALE_C])


def _mean_ahead(values: np.ndarray, slots: int) -> np.ndarray:
    """Return, for each time slot, the mean of `values` over the next `slots` slots, wrapping around the day's end."""
    return values[(np.arange(1, len(values) + 1)[:, None] + np.arange(max(slots, 1))) % len(values)].mean(axis=1)


def _household(home: Home, *_: object) -> Entries:
    """Return the observation features that describe a household in `PACES-Homes-v0`.

    The constant features describe its battery, usage, solar and export terms. The features of each slot are its import
    and export prices, and its mean price and expected net demand over the next 3, 6 and 12 hours.
    """
    battery = home.battery
    usage_wh, solar_wh, prices = home.expected
    level_per_kwh = home.price_level_per_kwh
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
    """The choice of observation features that describe an episode's home: a key of `CONTEXTS`.

    The keys include "none", and "prices" for only the day's prices.
    """

    name: str = "none"
    usual_per_kwh: float | None = None  # the baseline price level that the "prices" context divides by

    @property
    def describes_homes(self) -> bool:
        """Whether this context's observation features describe whole homes, and not only a day's prices."""
        return self.name not in ("none", "prices")

    def bound(self, slots: int) -> float:
        """Return the largest absolute value of any context feature, for the bounds of the observation space.

        Context features are the observation's entries that describe the sampled home or its prices. A normalised price
        cannot exceed 4 × `slots`, so the "prices" context never has to clip one.
        """
        return max(4 * slots, BOUND) if self.name == "prices" else BOUND

    def table(self, home: Home, prices: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, int]:
        """Return the home's context features for K days of prices, where to copy them, and the context's width.

        The context is the end of an observation, which describes the sampled home or its prices. `prices` has the shape
        (K, slots), and defaults to the home's own. The features have the shape (K, F).

        The second array lists, for each slot, a few runs of features to copy into the observation. A run is the first
        entry of the context, the first feature, and their number. All other entries of the context are zero.
        """
        prices = np.array([home.prices_per_kwh]) if prices is None else prices
        slots = home.slots
        usual_per_kwh = self.usual_per_kwh or home.price_level_per_kwh
        bound = self.bound(slots)
        constant, now, ahead = CONTEXTS[self.name](home, prices, leftover_prices(home, prices), usual_per_kwh)
        by_slot = np.clip(now, -bound, bound).reshape(len(now), len(prices), slots).transpose(1, 2, 0)
        columns = *np.clip(constant, -BOUND, BOUND), by_slot.reshape(len(prices), -1), *np.clip(ahead, -bound, bound)
        features = np.column_stack(columns).astype(np.float32, order="C")

        t = np.arange(slots)
        fixed, each = len(constant), len(now)
        runs: list[Any] = [(0, 0, fixed), (fixed, fixed + each * t, each)]
        runs += [(fixed + each + i * slots, fixed + (each + i) * slots + t, slots - t) for i in range(len(ahead))]
        used = np.array([np.broadcast_arrays(*run, t)[:3] for run in runs if np.any(run[2])], np.int64)
        return features, used.reshape(-1, 3, slots).transpose(2, 0, 1).copy(), fixed + each + slots * len(ahead)


def leftover_prices(home: Home, prices: np.ndarray) -> np.ndarray:
    """Return the terminal value per kWh of the battery's stored energy, for each row of (days, slots) prices."""
    follows = home.battery.leftover_per_kwh == "mean" and not prices_by_type(home)
    return prices.mean(axis=1) if follows else np.full(len(prices), home.leftover_per_kwh)

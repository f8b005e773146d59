"""The flat observation, which holds the whole state. `SmartHomeEnv` documents its layout."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from paces_env.errors import InputError
from paces_env.home.device import STATES, Device
from paces_env.home.home import Home, price_scale
from paces_env.home.rules import LENGTH, Rules, may_start
from paces_env.home.state import State
from paces_env.jit import fixed_kernel, inlined
from paces_env.simulation.days import Days
from paces_env.simulation.descriptions import BOUND, describe
from paces_env.simulation.dynamics import Equipment

NEAR_STEPS = 8
_CHARGE_ENTRIES, _CHAIN_ENTRIES, _PRICE_SUMMARY = 3, 2, 2
_STATE, _READING = range(2)
_FLOAT32_ROUNDING = 2e-7
_MOST_PRICE_FEATURE = 10


class Surroundings(NamedTuple):
    """What a batch is shown beside its equipment."""

    slot: int  # T once the episode is over
    day: int
    states: np.ndarray  # (C, steps, B), of each chain
    readings: np.ndarray  # likewise
    step: int  # which of those is now
    price_features: np.ndarray


class Scales(NamedTuple):
    """What each shown figure is divided by."""

    chains: np.ndarray  # (C, 2): for the _STATE and the _READING
    day: float  # Zero leaves it out.
    prices_at: int


@inlined
def observe(rules: Rules, scales: Scales, around: Surroundings, equipment: Equipment, out: np.ndarray) -> None:
    """Fill the zeroed (B, size) array `out`. After the last slot, no slot, chance or price is shown."""
    (progress, levels), slot, slots, n = equipment, around.slot, len(rules.export_per_kwh), len(rules.timing)
    at, features = slots + 2 * n, around.price_features
    count, u = len(levels), np.uint64  # Unsigned columns spare each store a test for a negative index.
    for i in range(n):
        for b in range(count):
            out[b, u(slots + i)] = progress[b, i] / rules.timing[i, LENGTH]
            out[b, u(slots + n + i)] = may_start(rules, slot, i, progress[b])
    for b in range(count):
        out[b, u(at)] = 2 * levels[b] / max(rules.top, 1) - 1
        # The last few steps to either end decide whether the band holds, so they get a finer scale.
        out[b, u(at + 1)] = NEAR_STEPS / (NEAR_STEPS + levels[b])
        out[b, u(at + 2)] = NEAR_STEPS / (NEAR_STEPS + rules.top - levels[b])
    if slot == slots:
        return
    at += _CHARGE_ENTRIES
    for chain in range(len(scales.chains)):
        states, readings = around.states[chain, around.step], around.readings[chain, around.step]
        state_scale, reading_scale = scales.chains[chain, _STATE], scales.chains[chain, _READING]
        for b in range(count):
            out[b, u(at)], out[b, u(at + 1)] = readings[b] / reading_scale, states[b] / state_scale
        at += _CHAIN_ENTRIES
    for b in range(count):
        out[b, u(slot)] = 1
        if scales.day:
            out[b, u(at)] = around.day / scales.day
    at = scales.prices_at
    for b in range(count if features.shape[1] else 0):
        out[b, u(at)], out[b, u(at + 1)] = features[b, 0], features[b, 1]
        for ahead in range(slots - slot):
            out[b, u(at + _PRICE_SUMMARY + ahead)] = features[b, u(_PRICE_SUMMARY + slot + ahead)]


@fixed_kernel
def fill_observations(
    rules: Rules, scales: Scales, around: Surroundings, equipment: Equipment, out: np.ndarray
) -> None:
    observe(rules, scales, around, equipment, out)


class DeviceViews(NamedTuple):
    """What is shown of each state of each device."""

    places: np.ndarray  # (D, 3): its first row below, where an observation shows it, and in how many entries
    rows: np.ndarray  # a reading for `info`, and then those entries

    @classmethod
    def of(cls, devices: Sequence[Device], at: Sequence[int]) -> "DeviceViews":
        firsts = np.cumsum([0, *(len(device.initial) for device in devices)])
        widths = [device._shown.shape[1] for device in devices]
        rows = np.zeros((firsts[-1], 1 + max(widths, default=0)))
        for device, first, width in zip(devices, firsts, widths, strict=False):
            rows[first : first + len(device.initial), : 1 + width] = np.column_stack([device._readings, device._shown])
        return cls(np.column_stack([firsts[:-1], at, widths]).astype(np.int64), rows)


@inlined
def observe_devices(views: DeviceViews, states: np.ndarray, readings: np.ndarray, out: np.ndarray) -> None:
    for d in range(len(views.places)):
        first, at, width = views.places[d]
        for b in range(len(states)):
            row = np.uint64(first + states[b, d])
            readings[b, d] = views.rows[row, 0]
            for i in range(width):
                out[b, np.uint64(at + i)] = views.rows[row, np.uint64(1 + i)]


@fixed_kernel
def _fill_devices(views: DeviceViews, states: np.ndarray, readings: np.ndarray, out: np.ndarray) -> None:
    observe_devices(views, states, readings, out)


class Observer:
    """Turns states into observations and back. With `shows_prices`, each day's prices are appended."""

    def __init__(
        self,
        home: Home,
        shows_prices: bool = False,
        replay: Days | None = None,
        usual_per_kwh: float | None = None,
        description: str | None = None,
    ) -> None:
        self.home, self.shows_prices = home, shows_prices
        self.usual_per_kwh = usual_per_kwh or home.price_level_per_kwh
        world, self.charge_at = home.world, home.slots + 2 * len(home.appliances)
        self._chains_at = self.charge_at + _CHARGE_ENTRIES + _CHAIN_ENTRIES * np.arange(len(world.chains))
        self._day_at = int(self._chains_at[-1]) + _CHAIN_ENTRIES
        widths = [home.days > 1, *(device._shown.shape[1] for device in home.devices)]
        *self._devices_at, self.prices_at = (self._day_at + np.cumsum(widths)).tolist()
        self.device_views = DeviceViews.of(home.devices, self._devices_at)
        self._description, self._description_at = (
            describe(description, home),
            self.prices_at + (home.slots + _PRICE_SUMMARY) * shows_prices,
        )
        self.size = self._description_at + self._description.shape[1]
        scales = [(max(each.shape[1] - 1, 1), np.abs(each).max() or 1) for each in world.readings]
        self.scales = Scales(np.array(scales, float), float(home.days - 1), self.prices_at)
        low, high = np.zeros(self.size, np.float32), np.ones(self.size, np.float32)
        low[self.charge_at] = -1
        for chain, readings, at, (_, scale) in zip(world.chains, world.readings, self._chains_at, scales, strict=True):
            low[at] = -1 if readings.min() < 0 or description else 0
            if replay is not None and (real := replay.fields.get(chain.READING)) is not None:
                low[at], high[at] = min(low[at], real.min() / scale), max(1, real.max() / scale)
        bound = max(4 * home.slots, _MOST_PRICE_FEATURE)
        low[self.prices_at :], high[self.prices_at :] = -bound, bound
        low[self._description_at :], high[self._description_at :] = -BOUND, BOUND
        self._bounds = low, high

    @cached_property
    def space(self) -> spaces.Box:
        return spaces.Box(*self._bounds)

    def show_description(self, slot: Any, out: np.ndarray) -> None:
        out[:, self._description_at :] = self._description[slot]

    def price_features(self, prices_per_kwh: np.ndarray, leftover_per_kwh: np.ndarray) -> np.ndarray:
        """(B, 2 + T): the day's price level, its leftover price, and its prices about their mean."""
        if not self.shows_prices:
            return np.zeros((len(prices_per_kwh), 0), np.float32)
        scale = price_scale(prices_per_kwh)
        mean = prices_per_kwh.mean(axis=1)
        level = np.log(scale / self.usual_per_kwh)
        shape = 2 * (prices_per_kwh - mean[:, None]) / scale[:, None]
        summary = np.column_stack([level, (leftover_per_kwh - mean) / scale])
        return np.hstack([summary.clip(-_MOST_PRICE_FEATURE, _MOST_PRICE_FEATURE), shape]).astype(np.float32, order="C")

    def show_devices(self, device_states: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill the devices' entries of observations, and return their (B, D) readings."""
        _fill_devices(self.device_views, device_states, readings := np.empty(device_states.shape), out)
        return readings

    def observations(self, state: State, today: Home) -> np.ndarray:
        """(B, size) for a batch of states on a day with `today`'s prices."""
        count = len(state.level)
        features = self.price_features(np.array([today.prices_per_kwh]), np.array([today.leftover_per_kwh]))
        out = np.zeros((count, self.size), np.float32)
        state = state.batch()
        chains = self.home.world.chains
        states = np.array([[getattr(state, chain.STATE)] for chain in chains])
        readings = np.array([[getattr(state, chain.READING)] for chain in chains])
        around = Surroundings(state.slot, state.day, states, readings, 0, features.repeat(count, axis=0))
        fill_observations(self.home.rules, self.scales, around, Equipment(state.progress, state.level), out)
        self.show_description(state.slot, out)
        if self.home.devices:
            self.show_devices(state.device_states, out)
        return out

    def fits(self, space: spaces.Space[Any]) -> bool:
        """Whether an env of this home has that space. Replaying real days may widen the bounds on readings."""
        if not isinstance(space, spaces.Box) or space.shape != self.space.shape:
            return False
        same = np.ones(self.size, bool)
        same[self._chains_at] = False
        wider = (space.low <= self.space.low) & (space.high >= self.space.high) & np.isfinite(space.high - space.low)
        return bool(np.where(same, (space.low == self.space.low) & (space.high == self.space.high), wider).all())

    def unchanged(self, observations: np.ndarray) -> bool:
        """Whether (B, size) rows look as this home shows them, before any wrapper."""
        slot, charge = observations[:, : self.home.slots], observations[:, self.charge_at : self.charge_at + 2]
        levels = np.rint((charge[:, 0].astype(float) + 1) / 2 * max(self.home.rules.top, 1))
        one_hot = ((slot == 0) | (slot == 1)).all() and slot.sum(axis=1).max() <= 1
        return bool(one_hot and np.allclose(charge[:, 1] * (NEAR_STEPS + levels), NEAR_STEPS))

    def states(self, observations: np.ndarray) -> State:
        """The batch behind (B, size) observations of one slot."""
        home, at, n = self.home, self.charge_at, len(self.home.appliances)
        rows = observations.astype(float)
        if not rows[:, : home.slots].any(axis=1).all():
            raise InputError("observation: this day is over. Call reset() first.")
        slot = int(rows[0, : home.slots].argmax())
        state_scales, reading_scales = self.scales.chains.T
        states = np.rint(rows[:, self._chains_at + 1].clip(0, 1) * state_scales).astype(np.int64)
        fields = home.world.fields(slot, states.T)
        for chain, shown in zip(home.world.chains, (rows[:, self._chains_at] * reading_scales).T, strict=True):
            modelled = fields[chain.READING]  # Undo the rounding where the reading is the model's own level.
            fields[chain.READING] = np.where(np.isclose(shown, modelled, _FLOAT32_ROUNDING, 0), modelled, shown)
        if home.devices:
            fields["device_states"] = np.rint(rows[:, self._devices_at] * (home.device_arrays.sizes[:, STATES] - 1))
        progress = np.rint(rows[:, home.slots : home.slots + n] * home.rules.timing[:, LENGTH])
        levels = np.rint((rows[:, at] + 1) / 2 * home.rules.top)
        return State(slot, progress, levels, day=int(self.days(observations)[0]), **fields).batch()

    def days(self, observations: np.ndarray) -> np.ndarray:
        """The day of the episode that each row shows."""
        return np.rint(observations[:, self._day_at - (not self.scales.day)] * self.scales.day).astype(np.int64)

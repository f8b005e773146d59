"""Convert MDP states to flat observation vectors, and back. `SmartHomeEnv` documents their layout."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats2, Floats3, Ints, Ints2, Ints3, Singles2
from paces_env.mdp.devices import STATES
from paces_env.mdp.rules import LENGTH, Rules, may_start
from paces_env.mdp.state import State, device_states_of
from paces_env.simulation.days import Days, rows_from
from paces_env.tasks.context import Context

NEAR_STEPS = 8
CHARGE_ENTRIES, CHAIN_ENTRIES = 3, 2
_STATE, _READING = range(2)
_FLOAT32_ROUNDING = 2e-7
NO_CONTEXT = Context()


class Format(NamedTuple):
    """The scales, lookup tables and offsets with which compiled code builds one home's observations."""

    scales: Floats2  # (chains, 2): the divisors of each exogenous chain's _STATE and _READING
    charges: Singles2  # (levels, 3): the entries for each state of charge. A lookup is faster than dividing.
    chain_states: Singles2  # (chains, states): the entry for each state of each chain
    last_day: float  # the index of an episode's last day. If it is zero, observations have no entry for the day.
    types: int  # the number of day types, or 0 for a home without any
    types_at: int  # where today's type begins, one-hot, with tomorrow's after it
    announced_slot: int
    devices: Ints2  # (devices, 3): the first row in `device_rows`, the offset in an observation, and the width
    device_rows: Floats2  # for each device state: its reading for `info`, and then its observation entries
    context_at: int
    context_runs: Ints3  # as in `Context.table`


class Shown(NamedTuple):
    """The arrays of a batch of envs' states, from which compiled code builds their observations."""

    progress: Ints2
    levels: Ints
    device_states: Ints2
    chain_states: Ints3  # (chains, steps, envs)
    readings: Floats3  # (chains, steps, envs): the chains' values, in Wh or as prices
    day_types: Ints2  # (days + 1, envs), for the days that those steps cover and the day after
    homes: Ints  # each env's row of the context's features


@inlined
def observe(
    rules: Rules,
    own: Format,
    shown: Shown,
    features: np.ndarray,
    when: tuple[int, int, int],
    rows: range,
    out: np.ndarray,
) -> None:
    """Write the observations of the envs in `rows` into the zeroed array `out`, of shape (envs, observation size).

    `when` holds the day, the time slot, and the index along the step axis of the chains' arrays. Once the episode is
    over, the slot equals the number of slots in a day. The entries for the slot, the exogenous state (usage, solar and
    price) and the context (the features that describe the sampled home) then stay zero.
    """
    day, slot, step = when
    progress, levels = shown.progress, shown.levels
    slots = rules.slots
    n = len(rules.timing)
    u = np.uint64  # With an unsigned index, numba skips its test for a negative one.
    at = slots + 2 * n
    for i in range(n):
        for b in rows:
            out[b, u(slots + i)] = progress[b, i] / rules.timing[i, LENGTH]
            out[b, u(slots + n + i)] = may_start(rules, slot, i, progress[b])
    for b in rows:
        level = u(levels[b])
        for i in range(CHARGE_ENTRIES):
            out[b, u(at + i)] = own.charges[level, i]
    for d in range(len(own.devices)):
        first, place, width = own.devices[d, 0], own.devices[d, 1], own.devices[d, 2]
        for b in rows:
            for i in range(width):
                out[b, u(place + i)] = own.device_rows[u(first + shown.device_states[b, d]), u(1 + i)]
    if slot == slots:
        return
    at += CHARGE_ENTRIES
    for chain in range(len(own.scales)):
        states, readings = shown.chain_states[chain, step], shown.readings[chain, step]
        entries, reading_scale = own.chain_states[chain], own.scales[chain, _READING]
        for b in rows:
            out[b, u(at)], out[b, u(at + 1)] = readings[b] / reading_scale, entries[u(states[b])]
        at += CHAIN_ENTRIES
    for b in rows:
        out[b, u(slot)] = 1
        if own.last_day:
            out[b, u(at)] = day / own.last_day
    for ahead in range(1 + (slot >= own.announced_slot) if own.types else 0):
        day_types = shown.day_types[step // slots + ahead]
        for b in rows:
            out[b, u(own.types_at + ahead * own.types + day_types[b])] = 1
    for run in own.context_runs[slot]:
        to, first, count = u(own.context_at + run[0]), u(run[1]), u(run[2])
        for b in rows:
            row = u(shown.homes[b])
            for j in range(count):
                out[b, to + j] = features[row, first + j]


@kernel
def _observe(rules: Rules, own: Format, shown: Shown, features: Singles2, day: int, slot: int, out: Singles2) -> None:
    observe(rules, own, shown, features, (day, slot, 0), rows_from(0, len(out)), out)


class Observer:
    """Converts one home's MDP states to observations, and back.

    Recorded days in `replay` widen the bounds of the observation space if they exceed the model's range.
    """

    def __init__(self, home: Home, context: Context = NO_CONTEXT, replay: Days | None = None) -> None:
        self.home, self.context, self._replay = home, context, replay
        self.features, runs, width = context.table(home)
        exogenous = home.exogenous
        self.charge_at = home.slots + 2 * len(home.appliances)
        self._chains_at = self.charge_at + CHARGE_ENTRIES + CHAIN_ENTRIES * np.arange(len(exogenous.chains))
        self._day_at = int(self._chains_at[-1]) + CHAIN_ENTRIES
        widths = [device._shown.shape[1] for device in home.devices]
        *self._devices_at, types_at = (self._day_at + np.cumsum([home.days > 1, *widths])).tolist()
        self.context_at = types_at + 2 * len(home.day_types)
        self.size = self.context_at + width
        firsts = np.cumsum([0, *(len(device.initial) for device in home.devices)])
        rows = np.zeros((firsts[-1], 1 + max(widths, default=0)))
        for device, first, own in zip(home.devices, firsts, widths, strict=False):
            rows[first : first + len(device.initial), : 1 + own] = np.column_stack([device._readings, device._shown])
        scales = np.array([(max(each.shape[1] - 1, 1), np.abs(each).max() or 1) for each in exogenous.readings], float)
        top, levels = home.rules.top, np.arange(home.battery.levels)
        # Near empty and near full, a few levels decide whether the privacy band can be kept, so they get a finer scale.
        charges = (
            2 * levels / max(top, 1) - 1,
            NEAR_STEPS / (NEAR_STEPS + levels),
            NEAR_STEPS / (NEAR_STEPS + top - levels),
        )
        self.format = Format(
            scales=scales,
            charges=np.column_stack(charges).astype(np.float32),
            chain_states=(np.arange(scales[:, _STATE].max() + 1) / scales[:, [_STATE]]).astype(np.float32),
            last_day=float(home.days - 1),
            types=len(home.day_types),
            types_at=types_at,
            announced_slot=exogenous.announced_slot,
            devices=np.column_stack([firsts[:-1], self._devices_at, widths]).astype(np.int64),
            device_rows=rows,
            context_at=self.context_at,
            context_runs=runs,
        )

    @cached_property
    def space(self) -> spaces.Box:
        exogenous = self.home.exogenous
        low, high = np.zeros(self.size, np.float32), np.ones(self.size, np.float32)
        low[self.charge_at] = -1
        scales = self.format.scales[:, _READING]
        for chain, readings, at, scale in zip(
            exogenous.chains, exogenous.readings, self._chains_at, scales, strict=True
        ):
            low[at] = -1 if readings.min() < 0 or self.context.describes_homes else 0
            if self._replay is not None and (real := self._replay.fields.get(chain.READING)) is not None:
                low[at], high[at] = min(low[at], real.min() / scale), max(1, real.max() / scale)
        high[self.context_at :] = self.context.bound(self.home.slots)
        low[self.context_at :] = -high[self.context_at :]
        return spaces.Box(low, high)

    def observations(self, state: State) -> np.ndarray:
        """Return the observations of a batch of states, with shape (states, observation size)."""
        state, chains = state.batch(), self.home.exogenous.chains
        states = np.array([[getattr(state, chain.STATE)] for chain in chains])
        readings = np.array([[getattr(state, chain.READING)] for chain in chains])
        types = np.array([state.day_type, state.next_day_type] if self.home.day_types else [0 * state.level] * 2)
        shown = Shown(state.progress, state.level, device_states_of(state), states, readings, types, 0 * state.level)
        out = np.zeros((len(state.level), self.size), np.float32)
        _observe(self.home.rules, self.format, shown, self.features, state.day, state.slot, out)
        return out

    def context_columns(self, slot: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the context's entries in this slot's observations, and the feature that each holds.

        The context is the end of an observation, which describes the sampled home or its prices. A feature is given as
        its column in the array that `Context.table` returns.
        """
        to, first = (
            np.concatenate([run[i] + np.arange(run[2]) for run in self.format.context_runs[slot]]) for i in (0, 1)
        )
        return self.context_at + to, first

    def fits(self, space: spaces.Space[Any]) -> bool:
        """Return whether `space` is this home's observation space, allowing for bounds that replayed days widen."""
        if not isinstance(space, spaces.Box) or space.shape != self.space.shape:
            return False
        same = np.ones(self.size, bool)
        same[self._chains_at] = False
        wider = (space.low <= self.space.low) & (space.high >= self.space.high) & np.isfinite(space.high - space.low)
        return bool(np.where(same, (space.low == self.space.low) & (space.high == self.space.high), wider).all())

    def unchanged(self, observations: np.ndarray) -> bool:
        """Return whether a batch of observations appears to be this home's own, not transformed by a wrapper."""
        slot, charge = observations[:, : self.home.slots], observations[:, self.charge_at : self.charge_at + 2]
        levels = np.rint((charge[:, 0].astype(float) + 1) / 2 * max(self.home.rules.top, 1))
        one_hot = ((slot == 0) | (slot == 1)).all() and slot.sum(axis=1).max() <= 1
        return bool(one_hot and np.allclose(charge[:, 1] * (NEAR_STEPS + levels), NEAR_STEPS))

    def steps(self, observations: np.ndarray) -> np.ndarray:
        """Return the step of the episode that each observation belongs to, or -1 if the episode is over."""
        slots, last_day = observations[:, : self.home.slots], self.format.last_day
        days = np.rint(observations[:, self._day_at - (not last_day)] * last_day).astype(np.int64)
        return np.where(slots.any(axis=1), slots.argmax(axis=1) + self.home.slots * days, -1)

    def states(self, observations: np.ndarray) -> State:
        """Return the MDP states that a batch of observations encodes. All must belong to the same step."""
        home, rows, steps = self.home, observations.astype(float), self.steps(observations)
        if steps.min() < 0:
            raise InputError("observation: this day is over. Call reset() first.")
        day, slot = divmod(int(steps[0]), home.slots)
        state_scales, reading_scales = self.format.scales.T
        states = np.rint(rows[:, self._chains_at + 1].clip(0, 1) * state_scales).astype(np.int64)
        one_hots = rows[:, self.format.types_at : self.context_at].reshape(len(rows), 2, len(home.day_types))
        types = one_hots.argmax(axis=2).T[::-1] if home.day_types else ()  # tomorrow's, then today's
        fields = home.exogenous.fields(slot, [*states.T, *types])
        for chain, shown in zip(home.exogenous.chains, (rows[:, self._chains_at] * reading_scales).T, strict=True):
            modelled = fields[chain.READING]  # Undo float32 rounding where the value is one of the model's levels.
            fields[chain.READING] = np.where(np.isclose(shown, modelled, _FLOAT32_ROUNDING, 0), modelled, shown)
        device_states = np.rint(rows[:, self._devices_at] * (home.mdp.devices.sizes[:, STATES] - 1))
        progress = np.rint(rows[:, home.slots : home.slots + len(home.appliances)] * home.rules.timing[:, LENGTH])
        levels = np.rint((rows[:, self.charge_at] + 1) / 2 * home.rules.top)
        return State(slot, progress, levels, day=day, device_states=device_states, **fields).batch()

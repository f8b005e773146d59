"""Many days of one home, stepped together. Every environment class is a thin front for this."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from paces_env.errors import InputError, suggest
from paces_env.home.device import Devices, first_states
from paces_env.home.home import Home
from paces_env.home.rules import LENGTH, Rules
from paces_env.home.state import State
from paces_env.home.world import Conditions
from paces_env.home_file.loading import load_home
from paces_env.home_file.price_days import is_dated, price_days
from paces_env.jit import Writable, fixed_kernel, inlined
from paces_env.simulation.controls import Control, Decoded, DeviceChoices, decode, decode_devices
from paces_env.simulation.days import (
    CHANCE_OPTIONS,
    Days,
    check_count,
    chosen_days,
    draw_chain,
    draw_devices,
    fill_uniform,
    new_streams,
    real_days,
)
from paces_env.simulation.dynamics import (
    FIELDS,
    Equipment,
    Outcome,
    SlotInputs,
    Step,
    advance,
    move_devices,
    shown_fields,
)
from paces_env.simulation.logbook import Logbook, Played, Setting
from paces_env.simulation.observation import (
    DeviceViews,
    Observer,
    Scales,
    Surroundings,
    fill_observations,
    observe,
    observe_devices,
)

CENTS = 100.0
_OPTIONS = (*CHANCE_OPTIONS, "day", "price_day")
_ALL_DRAWN = Days({})


class _Lasting(NamedTuple):
    """The same arrays in every step of a batch."""

    rules: Rules
    control: int
    scales: Scales
    equipment: Equipment
    decoded: Decoded  # scratch
    device_effects: np.ndarray


class _Episodes(NamedTuple):
    """The episodes in play, with a column for each. An array with fewer rows than an episode has steps repeats."""

    states: np.ndarray  # (C, steps, B), of each chain
    readings: np.ndarray  # likewise
    conditions: Conditions
    leftover_per_kwh: np.ndarray
    price_features: np.ndarray  # a row for each episode


@inlined
def _surroundings(episodes: _Episodes, slots: int, step: int) -> Surroundings:
    slot = slots if step == episodes.states.shape[1] else step % slots
    return Surroundings(slot, step // slots, episodes.states, episodes.readings, step, episodes.price_features)


@inlined
def _play_slot(
    own: _Lasting, episodes: _Episodes, step: int, actions: np.ndarray, outcomes: np.ndarray, observations: np.ndarray
) -> bool:
    slots, (usage_wh, solar_wh, prices) = len(own.rules.export_per_kwh), episodes.conditions
    now = Conditions(usage_wh[step], solar_wh[step % len(solar_wh)], prices[step % len(prices)])
    inputs = SlotInputs(step % slots, now, episodes.leftover_per_kwh, own.device_effects)
    if not decode(own.rules, own.control, inputs, own.equipment, actions, own.decoded):
        return False
    advance(own.rules, inputs, own.equipment, own.decoded.running, own.decoded.moves, outcomes)
    around = _surroundings(episodes, slots, step + 1)
    for b in range(len(actions) if around.slot == 0 else 0):  # A new day
        for i in range(len(own.rules.timing)):
            own.equipment.progress[b, i] = 0
    observe(own.rules, own.scales, around, own.equipment, observations)
    return True


@fixed_kernel
def _step(
    own: _Lasting, episodes: _Episodes, step: int, actions: np.ndarray, outcomes: np.ndarray, observations: np.ndarray
) -> bool:
    return _play_slot(own, episodes, step, actions, outcomes, observations)


class _DevicesInPlay(NamedTuple):
    """The same arrays in every step of a batch with devices."""

    table: Devices
    views: DeviceViews
    stride: int  # of a discrete action
    chosen: DeviceChoices
    draws: np.ndarray  # (steps + 1, B, D)
    states: np.ndarray
    readings: np.ndarray


@fixed_kernel
def _step_with_devices(
    own: _Lasting,
    episodes: _Episodes,
    step: int,
    actions: np.ndarray,
    outcomes: np.ndarray,
    observations: np.ndarray,
    devices: _DevicesInPlay,
) -> bool:
    """A kernel of its own, so that other homes need not hand over these arrays."""
    slot, chosen = step % len(own.rules.export_per_kwh), devices.chosen
    if not decode_devices(devices.table, own.control, slot, devices.stride, devices.states, actions, chosen):
        return False
    if not _play_slot(own, episodes, step, chosen.others, outcomes, observations):
        return False
    move_devices(devices.table, slot, chosen.options, devices.draws[step + 1], devices.states)
    observe_devices(devices.views, devices.states, devices.readings, observations)
    return True


class Batch(Writable):
    """`count` days in step with each other, from the arguments that `SmartHomeEnv` documents."""

    def __init__(
        self,
        count: int,
        home: str | Path | Home,
        control: str,
        prices: Any,
        split: str,
        replay: Any,
        description: str | None = None,
    ) -> None:
        home = load_home(home).as_usual()
        self.count, self.price_days, self._prices = count, price_days(home, prices, split), prices
        self.replay = None if replay is None else real_days(home, replay)
        self.control_name, self.description = control, description
        self.fields, self.logbook = shown_fields(home), Logbook()
        self._drawn_prices = self._by_model = True
        self.move_to(home)
        self.streams = new_streams(np.random.default_rng(), count)

    def move_to(self, home: Home) -> None:
        """Lay out the arrays for a home. This ends the day in play."""
        self.home, self.control, count = home, Control(home, self.control_name), self.count
        self.observer = Observer(home, self.price_days is not None, self.replay, description=self.description)
        chains, devices = len(home.world.chains), len(home.devices)
        check_count(
            "num_envs", count, (2 + 2 * chains + devices) * home.steps + self.observer.size + self.control.mask_size
        )
        self.slots = home.steps  # `slot` counts through all of an episode's days
        self.progress = np.zeros((count, len(home.appliances)), np.int64)
        self.levels = np.zeros(count, np.int64)
        table, views, shape = home.device_arrays, self.observer.device_views, (count, devices)
        chosen, draws = self.control.room_for_devices(count), np.zeros((home.steps + 1, *shape))
        self._devices = _DevicesInPlay(
            table, views, self.control.stride, chosen, draws, np.zeros(shape, np.int64), np.zeros(shape)
        )
        self.device_states = self._devices.states if devices else None
        equipment, scales = Equipment(self.progress, self.levels), self.observer.scales
        self._own = _Lasting(home.rules, self.control.kind, scales, equipment, Decoded.of(count), chosen.effects)
        self._states = np.zeros((chains, home.steps, count), np.int64)
        self._readings = np.zeros((chains, home.steps, count))
        Batch.draw_from(self, self.price_days)

    def setting(self) -> Setting:
        return Setting(
            self.home, self.control_name, self.count, self.price_days, self.replay is not None, self.description
        )

    def seed(self, generators: Sequence[np.random.Generator]) -> None:
        self.streams = np.concatenate([new_streams(rng, 1) for rng in generators])

    def redraw(self, generator: np.random.Generator) -> None:
        """Take chance from this generator, starting with what is left of this episode."""
        self.streams = new_streams(generator, self.count)
        self._draw(_ALL_DRAWN, self.slot + 1)

    def __getstate__(self) -> dict[str, Any]:
        # A copy knows the rest of this day, so regret no longer measures what the day costs.
        self._by_model = False
        return self.__dict__

    def days_of(self, split: str) -> np.ndarray | None:
        return price_days(self.home, self._prices, split) if is_dated(self._prices, self.home) else None

    def draw_from(self, days: np.ndarray | None) -> None:
        """Draw each day's prices from these rows, or use the home's own. This ends the day in play."""
        home, self.price_days, self.slot = self.home, days, self.slots
        days = np.array([home.prices_per_kwh]) if days is None else days
        leftover = self.leftover_of(days)
        # One row for each day that can be drawn: its prices, then its leftover price.
        self._price_rows = np.column_stack([days, leftover])
        self._feature_rows = self.observer.price_features(days, leftover)
        self._use_prices(np.zeros(self.count, np.int64))
        self._gather()

    def leftover_of(self, days: np.ndarray) -> np.ndarray:
        follows = self.home.battery.leftover_per_kwh == "mean"
        return days.mean(axis=1) if follows else np.full(len(days), self.home.leftover_per_kwh)

    def _draw(self, given: Days, first_step: int) -> None:
        """Take what is given of the episodes, and draw the rest from this step on."""
        world = self.home.world
        for c, chain in enumerate(world.chains):
            if chain.STATE in given.fields:
                self._states[c] = self._for_each(chain.option, given.fields[chain.STATE]).T
                self._readings[c] = given.fields[chain.READING].T
            else:
                draw_chain(
                    chain.cumulative, world.readings[c], self.streams, first_step, self._states[c], self._readings[c]
                )
        if given.device_draws is not None:
            self._devices.draws[:] = self._for_each("device_draws", given.device_draws).swapaxes(0, 1)
        elif self.home.devices:
            draw_devices(self.streams, first_step, self._devices.draws)
        self._gather()

    def _for_each(self, option: str, days: np.ndarray) -> np.ndarray:
        if len(days) not in (1, self.count):
            raise InputError(f"options['{option}']: give one day, or one for each of {self.count} envs.")
        return days

    def _use_prices(self, rows: np.ndarray) -> None:
        self.price_day, prices = rows, np.ascontiguousarray(self._price_rows[rows].T)
        self._day_prices, self.leftover_per_kwh, self._features = prices[:-1], prices[-1], self._feature_rows[rows]

    def _gather(self) -> None:
        world = self.home.world
        readings = {chain.READING: self._readings[c] for c, chain in enumerate(world.chains)}
        conditions = world.conditions(readings, self._day_prices)
        self._episodes = _Episodes(self._states, self._readings, conditions, self.leftover_per_kwh, self._features)

    @property
    def prices_per_kwh(self) -> np.ndarray:
        """(slots, count): the prices of the episodes in play."""
        return self._episodes.conditions.prices_per_kwh

    def _pick(self, option: str, options: dict[str, Any], choices: int) -> np.ndarray:
        if option not in options:
            draws = np.empty(self.count)
            fill_uniform(self.streams, draws)
            return (draws * choices).astype(np.int64)
        rows = np.asarray(options[option])
        if (
            rows.dtype.kind not in "iu"
            or rows.shape not in ((), (self.count,))
            or not np.isin(rows, range(choices)).all()
        ):
            raise InputError(f"options['{option}']: this env has {choices} such days. Give an index from 0.")
        return np.broadcast_to(rows, self.count).astype(np.int64)

    def reset(self, options: dict[str, Any] | None = None) -> np.ndarray:
        options = options or {}
        for key in options:
            if key not in _OPTIONS:
                raise InputError(f"options: there is no {key!r}. {suggest(str(key), _OPTIONS)}")
        if self.price_days is not None or "price_day" in options:
            self._use_prices(self._pick("price_day", options, len(self._price_rows)))
        given = chosen_days(self.home, options) if options else _ALL_DRAWN
        if self.replay is not None and "usage_states" not in options:
            given = given.over(self.replay.take(self._pick("day", options, self.replay.episodes)))
        elif "day" in options and self.replay is None:
            raise InputError("options['day']: this env replays no real days. Make it with replay=...")
        self._draw(given, 0)
        self._drawn_prices = "price_day" not in options
        self._by_model = self.replay is None and options.keys().isdisjoint(CHANCE_OPTIONS)
        self.slot = 0
        self.progress.fill(0)
        self.levels.fill(self.home.battery.initial_level)
        observer = self.observer
        observations = np.zeros((self.count, observer.size), np.float32)
        around = _surroundings(self._episodes, self.home.slots, 0)
        fill_observations(self.home.rules, observer.scales, around, self._own.equipment, observations)
        if self.device_states is not None:
            self.device_states[:] = first_states(self.home.devices, self._devices.draws[0])
            self._devices.readings[:] = observer.show_devices(self.device_states, observations)
        observer.show_description(0, observations)
        return observations

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """The next observations, and a row for each field of `Outcome`. A bad action changes nothing."""
        if self.slot == self.slots:
            raise ResetNeeded("The day is over, or has not begun. Call reset() before step().")
        count, observer = self.count, self.observer
        observations = np.zeros((count, observer.size), np.float32)
        outcome = np.empty((count, FIELDS))
        before = self.state() if self.logbook.unread else None
        given = self._own, self._episodes, self.slot, self.control.rows(actions, count), outcome, observations
        if not (_step(*given) if self.device_states is None else _step_with_devices(*given, self._devices)):
            raise self.control.refusal(actions, count)
        self.slot += 1
        if self.description:
            observer.show_description(self.slot % self.home.slots if self.slot < self.slots else -1, observations)
        if before is not None:
            self.logbook.add(
                Played(before, self.last_step(outcome.T), self.price_day, self._drawn_prices, self._by_model)
            )
        return observations, outcome.T

    def last_step(self, outcome: np.ndarray) -> Step:
        """What the step that gave this outcome did."""
        devices = (
            (self._devices.chosen.options.copy(), self.device_states.copy()) if self.device_states is not None else ()
        )
        return Step(self.progress_made(), self.levels.copy(), Outcome(*outcome.copy()), *devices)

    def opening(self) -> np.ndarray:
        """The outcome's rows before the first slot: nothing has happened, and the battery has its first charge."""
        outcome = np.zeros((FIELDS, self.count))
        Outcome(*outcome).charge_wh[:] = self.home.battery.initial_wh
        return outcome

    def clock(self) -> dict[str, int]:
        """`info`'s entries for the slot just played."""
        if self.slots == self.home.slots:
            return {"slot": self.slot - 1}
        day, slot = divmod(self.slot - 1, self.home.slots) if self.slot else (0, -1)
        return {"slot": slot, "day": day}

    def device_readings(self) -> np.ndarray:
        """(count, D): `info`'s entry for the devices as they are now."""
        return self._devices.readings.copy()

    def progress_made(self) -> np.ndarray:
        """The progress that the last step ended with, before any new day began."""
        return np.maximum(self.progress, self.home.rules.timing[:, LENGTH] * (self.slot % self.home.slots == 0))

    def masks(self) -> np.ndarray:
        return self.control.masks(self.slot % self.home.slots, self.progress, self.levels, self.device_states)

    def state(self) -> State:
        step, fields = min(self.slot, self.slots - 1), dict[str, np.ndarray]()
        for c, chain in enumerate(self.home.world.chains):
            fields |= {chain.STATE: self._states[c].T, chain.READING: self._readings[c].T}
        state = Days(fields).state(self.home, step, self.progress, self.levels, self.device_states)
        return state._replace(slot=self.home.slots) if self.slot == self.slots else state

    def today(self, index: int = 0) -> Home:
        """The home with the prices that one env has drawn."""
        if self.price_days is None:
            return self.home
        return self.home.on_day(self.price_days[self.price_day[index]])

"""Many days of one home, stepped together. Every environment class is a thin front for this."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from paces_env.errors import InputError, suggest
from paces_env.home.home import Home
from paces_env.home.rules import LENGTH, Rules
from paces_env.home.state import State
from paces_env.home.world import PRICE
from paces_env.home_file.loading import load_home
from paces_env.home_file.price_days import price_days
from paces_env.jit import Writable, fixed_kernel, inlined
from paces_env.simulation.controls import Control, Decoded, decode
from paces_env.simulation.days import (
    STATE_OPTIONS,
    Days,
    chain_levels,
    check_count,
    chosen_states,
    draw_chain,
    fill_uniform,
    new_streams,
    real_days,
)
from paces_env.simulation.dynamics import FIELDS, Homes, Moment, Outcome, advance, shown_fields
from paces_env.simulation.logbook import Logbook, Played
from paces_env.simulation.observation import Observer, Scales, Sight, fill_observations, observe

CENTS = 100.0
_OPTIONS = (*STATE_OPTIONS, "day", "price_day")


class _Fixed(NamedTuple):
    """The same in every step of a batch."""

    rules: Rules
    control: int
    scales: Scales
    homes: Homes
    decoded: Decoded  # scratch


class _Drawn(NamedTuple):
    """The episodes in play, with a column for each. An array with fewer rows than the episode has slots repeats."""

    states: tuple[np.ndarray, np.ndarray, np.ndarray]  # of usage, solar and the price
    levels: tuple[np.ndarray, np.ndarray, np.ndarray]
    leftover_per_kwh: np.ndarray
    price_features: np.ndarray  # a row for each episode


@inlined
def _rows(arrays: tuple[np.ndarray, np.ndarray, np.ndarray], step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    usage, solar, price = arrays
    return usage[step % len(usage)], solar[step % len(solar)], price[step % len(price)]


@inlined
def _sight(drawn: _Drawn, slots: int, step: int) -> Sight:
    slot = slots if step == len(drawn.levels[0]) else step % slots
    return Sight(slot, step // slots, _rows(drawn.states, step), _rows(drawn.levels, step), drawn.price_features)


@fixed_kernel
def _step(
    fixed: _Fixed, drawn: _Drawn, step: int, actions: np.ndarray, outcomes: np.ndarray, observations: np.ndarray
) -> bool:
    slots, (usage_wh, solar_wh, prices_per_kwh) = len(fixed.rules.export_per_kwh), _rows(drawn.levels, step)
    moment = Moment(step % slots, usage_wh, solar_wh, prices_per_kwh, drawn.leftover_per_kwh)
    if not decode(fixed.rules, fixed.control, moment, fixed.homes, actions, fixed.decoded):
        return False
    advance(fixed.rules, moment, fixed.homes, fixed.decoded.running, fixed.decoded.moves, outcomes)
    sight = _sight(drawn, slots, step + 1)
    for b in range(len(usage_wh) if sight.slot == 0 else 0):  # A new day
        for i in range(len(fixed.rules.timing)):
            fixed.homes.progress[b, i] = 0
    observe(fixed.rules, fixed.scales, sight, fixed.homes, observations)
    return True


class Batch(Writable):
    """`count` days in step with each other, from the arguments that `SmartHomeEnv` documents."""

    def __init__(self, count: int, home: str | Path | Home, control: str, prices: Any, split: str, replay: Any) -> None:
        home = load_home(home).as_usual()
        self.home, self.count, self.price_days = home, count, price_days(home, prices, split)
        self.replay = None if replay is None else real_days(home, replay)
        self.control = Control(home, control)
        self.observer = Observer(home, self.price_days is not None, self.replay)
        chains = sum(chain is not None for chain in home.chains)
        check_count("num_envs", count, (2 + 2 * chains) * home.steps + self.observer.size + self.control.mask_size)
        self.fields, self._prices = shown_fields(home), prices
        self.logbook = Logbook()
        self._drawn_prices = self._by_model = True

        self.slots = home.steps  # `slot` counts through all of an episode's days
        self.streams = new_streams(np.random.default_rng(), count)
        self.progress = np.zeros((count, len(home.appliances)), np.int64)
        self.levels = np.zeros(count, np.int64)
        self._fixed = _Fixed(
            home.rules, self.control.kind, self.observer.scales, Homes(self.progress, self.levels), Decoded.of(count)
        )
        rows = [home.steps if chain else 1 for chain in home.chains]
        self._states: Any = tuple(np.zeros((own, count), np.int64) for own in rows)
        self._levels = [np.zeros((own, count)) for own in rows]
        pairs = enumerate(zip(home.chains, chain_levels(home), strict=True))
        self._chains = {index: (chain.cumulative, np.array(levels)) for index, (chain, levels) in pairs if chain}
        self.draw_from(self.price_days)

    def seed(self, generators: Sequence[np.random.Generator]) -> None:
        self.streams = np.concatenate([new_streams(rng, 1) for rng in generators])

    def redraw(self, generator: np.random.Generator) -> None:
        """Take chance from this generator, starting with what is left of this episode."""
        self.streams = new_streams(generator, self.count)
        for chain in self._chains:
            self._draw(chain, self.slot + 1)

    def __getstate__(self) -> dict[str, Any]:
        # A copy knows the rest of this day, so regret no longer measures what the day costs.
        self._by_model = False
        return self.__dict__

    def days_of(self, split: str) -> np.ndarray | None:
        return price_days(self.home, self._prices, split) if isinstance(self._prices, str | Path | Mapping) else None

    def draw_from(self, days: np.ndarray | None) -> None:
        """Draw each day's prices from these rows, or use the home's own. This ends the day in play."""
        home, self.price_days, self.slot = self.home, days, self.slots
        days = np.array([home.prices_per_kwh]) if days is None else days
        leftover = self.leftover_of(days)
        # One row for each day that can be drawn: its prices, then its leftover price.
        self._price_rows = np.column_stack([days, leftover])
        self._feature_rows = self.observer.price_features(days, leftover)
        self._use_prices(np.zeros(self.count, np.int64))

    def leftover_of(self, days: np.ndarray) -> np.ndarray:
        follows = self.home.battery.leftover_per_kwh == "mean"
        return days.mean(axis=1) if follows else np.full(len(days), self.home.leftover_per_kwh)

    def _draw(self, chain: int, first_slot: int) -> None:
        draw_chain(*self._chains[chain], self.streams, first_slot, self._states[chain], self._levels[chain])

    def _use_prices(self, rows: np.ndarray) -> None:
        self.price_day, prices = rows, np.ascontiguousarray(self._price_rows[rows].T)
        if not self.home.price_chain:
            self._levels[PRICE] = prices[:-1]
        self.leftover_per_kwh = prices[-1]
        self._drawn = _Drawn(self._states, tuple(self._levels), prices[-1], self._feature_rows[rows])  # type: ignore[arg-type]

    @property
    def prices_per_kwh(self) -> np.ndarray:
        """(slots, count): the prices of the episodes in play."""
        return self._levels[PRICE]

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
        real = None
        if self.replay is not None and "usage_states" not in options:
            real = self.replay.take(self._pick("day", options, len(self.replay.usage_wh)))
        elif "day" in options and self.replay is None:
            raise InputError("options['day']: this env replays no real days. Make it with replay=...")
        for chain, option in enumerate(STATE_OPTIONS):
            if option in options:
                self._use(chain, *chosen_states(self.home, chain, options[option]))
            elif real and real.states[chain] is not None:
                self._use(chain, real.states[chain], real.levels[chain])
            elif chain in self._chains:
                self._draw(chain, 0)
        self._drawn_prices = "price_day" not in options
        self._by_model = self.replay is None and options.keys().isdisjoint(STATE_OPTIONS)
        self.slot = 0
        self.progress.fill(0)
        self.levels.fill(self.home.battery.initial_level)
        observer = self.observer
        observations = np.zeros((self.count, observer.size), np.float32)
        sight = _sight(self._drawn, self.home.slots, 0)
        fill_observations(self.home.rules, observer.scales, sight, self._fixed.homes, observations)
        return observations

    def _use(self, chain: int, states: np.ndarray, levels: np.ndarray) -> None:
        if len(states) not in (1, self.count):
            raise InputError(f"options['{STATE_OPTIONS[chain]}']: give one day, or one for each of {self.count} envs.")
        self._states[chain][:], self._levels[chain][:] = states.T, levels.T

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """The next observations, and a row for each field of `Outcome`. A bad action changes nothing."""
        if self.slot == self.slots:
            raise ResetNeeded("The day is over, or has not begun. Call reset() before step().")
        count, observer = self.count, self.observer
        observations = np.zeros((count, observer.size), np.float32)
        outcome = np.empty((count, FIELDS))
        before = self.state() if self.logbook.unread else None
        if not _step(self._fixed, self._drawn, self.slot, self.control.rows(actions, count), outcome, observations):
            raise self.control.refusal(actions, count)
        self.slot += 1
        if before is not None:
            after = Outcome(*outcome.T.copy()), self.progress_made(), self.levels.copy()
            self.logbook.add(Played(before, *after, self.price_day, self._drawn_prices, self._by_model))
        return observations, outcome.T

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

    def progress_made(self) -> np.ndarray:
        """The progress that the last step ended with, before any new day began."""
        return np.maximum(self.progress, self.home.rules.timing[:, LENGTH] * (self.slot % self.home.slots == 0))

    def masks(self) -> np.ndarray:
        return self.control.masks(self.slot % self.home.slots, self.progress, self.levels)

    def state(self) -> State:
        parts = [(self._states[c].T, self._levels[c].T) if c in self._chains else (None, None) for c in range(3)]
        days = Days(*(part for pair in parts for part in pair))  # type: ignore[arg-type]
        state = days.state(self.home, min(self.slot, self.slots - 1), self.progress, self.levels)
        return state._replace(slot=self.home.slots) if self.slot == self.slots else state

    def today(self, index: int = 0) -> Home:
        """The home with the prices that one env has drawn."""
        if self.price_days is None:
            return self.home
        return self.home.on_day(self.price_days[self.price_day[index]])

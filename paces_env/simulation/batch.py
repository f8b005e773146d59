"""Simulate many episodes of one task together. Every environment class is a thin interface to `Batch`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from paces_env.errors import InputError, suggest
from paces_env.home.home import Home
from paces_env.jit.packing import Arena, Packed, Writable
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.rules import LENGTH
from paces_env.mdp.state import Outcome, State, Step
from paces_env.simulation.controls import Control
from paces_env.simulation.days import (
    EPISODE_OPTIONS,
    Days,
    check_count,
    chosen_days,
    fill_uniform,
    new_streams,
    real_days,
)
from paces_env.simulation.decoding import Decoded, Now
from paces_env.simulation.info_keys import info_keys_of
from paces_env.simulation.kernels import (
    FIELDS,
    Episodes,
    HomeArrays,
    SplitArrays,
    draw_episodes,
    mask_envs,
    step_envs,
    step_envs_apart,
)
from paces_env.simulation.logbook import Logbook, LoggedStep
from paces_env.simulation.observation import Observer, Shown
from paces_env.tasks.context import Context, leftover_prices
from paces_env.tasks.task import Split, Task

CENTS = 100.0
_OPTIONS = (*EPISODE_OPTIONS, "day", "home", "price_day")


class CompiledSplit:
    """The homes of a task's training or test split, as the arrays that the compiled step reads.

    A home's arrays are built when any env first samples that home.
    """

    def __init__(self, homes: Split, context: Context) -> None:
        self.homes, self.context = homes, context
        self._kept: dict[int, Packed] = {}
        self._arena = Arena() if len(homes.bases) > 1 else None
        first, count = homes.bases[0], len(homes)
        features = np.zeros((count, context.table(first)[0].shape[1]), np.float32)
        prices = np.zeros((count, first.slots))
        leftover, initial_wh = np.zeros((2, count))
        self.arrays = SplitArrays(np.zeros(count, np.int64), prices, leftover, initial_wh, features, len(homes.bases))
        self.packed = Packed(self.arrays)

    @classmethod
    def of(cls, homes: Split, context: Context) -> "CompiledSplit":
        """Return the cached arrays with which compiled code simulates these homes, creating them on first use.

        There is one instance for each `context`, the choice of observation features that describe the sampled home.
        """
        return homes.cache.get(context) or homes.cache.setdefault(context, cls(homes, context))

    def prepare(self, indices: np.ndarray) -> None:
        """Build the arrays that the compiled step reads, for those homes at `indices` that have none yet."""
        bases, arrays = self.homes.bases, self.arrays
        for base in set((indices[arrays.addresses[indices] == 0] % len(bases)).tolist()):
            home, rows = bases[base], slice(base, None, len(bases))
            given = self.homes.prices_per_kwh
            prices = arrays.prices_per_kwh[rows] = np.array([home.prices_per_kwh]) if given is None else given[rows]
            arrays.leftover_per_kwh[rows] = leftover_prices(home, prices)
            arrays.initial_wh[rows] = home.battery.initial_wh
            arrays.features[rows] = self.context.table(home, prices)[0]
            shown = Observer(home, self.context).format
            own = HomeArrays(home.rules, home.mdp.devices, home.exogenous.sampler, shown, home.battery.initial_level)
            packed = self._kept.setdefault(base, Packed(own, self._arena))
            arrays.addresses[rows] = packed.address  # This comes last, because it tells other threads the row is ready.

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledSplit.of, (self.homes, self.context)  # Memory addresses are invalid in another process.


class Batch(Writable):
    """The state of `count` envs, with their reset and step. `SmartHomeEnv` documents the other arguments.

    A reset samples all of an episode's random numbers in advance, so a step only reads them.
    """

    def __init__(self, count: int, task: Task, control: str, replay: Any = None, info_keys: str | None = None) -> None:
        self.count, self.task = count, task
        home = task.home
        if replay is not None and task.context.describes_homes:
            raise InputError("replay: real days belong to one home, and this env samples many. Use PACES-v0.")
        self.replay = None if replay is None else real_days(home, replay)
        self.control = Control(home, control)
        self.observer = Observer(home, task.context, self.replay)
        self.info_keys, self.fields = info_keys_of(home, info_keys)
        chains, devices = len(home.exogenous.chains), len(home.devices)
        cells = (2 + 2 * chains + devices) * home.steps + self.observer.size + self.control.mask_size
        check_count("num_envs", count, cells)
        self.limit = home.steps  # the number of steps after which an episode ends
        self.steps, self.homes, self.levels = (np.zeros(count, np.int64) for _ in range(3))
        self.progress = np.zeros((count, len(home.appliances)), np.int64)
        self.device_states = np.zeros((count, devices), np.int64)
        shape = (chains, home.steps, count)
        equipment = self.progress, self.levels, self.device_states
        day_types = np.zeros((home.days + 1, count), np.int64)
        self.episodes = Episodes(
            steps=self.steps,
            streams=new_streams(np.random.default_rng(), count),
            shown=Shown(*equipment, np.zeros(shape, np.int64), np.zeros(shape), day_types, self.homes),
            now=Now(*equipment, Conditions(*(np.zeros(count) for _ in range(3))), np.zeros(count, np.int64)),
            device_draws=np.zeros((home.steps + 1, count, devices)),
            device_readings=np.zeros((count, devices)),
            encoding=self.control.encoding,
            decoded=Decoded.of(count, devices),
        )
        self._packed = Packed(self.episodes)
        self.logbook = Logbook()
        self._drawn_homes, self._by_model = np.ones((2, count), bool)
        self.draw_from(task.homes)

    def draw_from(self, homes: Split) -> None:
        """Sample the homes of future episodes from `homes`, such as the test set, and end the episodes in progress."""
        # A built-in task is not checked: its homes share their battery moves, and building them all takes seconds.
        bases = homes.bases if isinstance(homes.bases, tuple) and self.control.name == "battery" else ()
        if any(Control(home, "battery").moves != self.control.moves for home in bases):
            raise InputError('control: these batteries have different moves. Use "setpoint" or "discrete".')
        self.split = CompiledSplit.of(homes, self.task.context)
        self.task = self.task.drawing_from(homes)
        self.homes[:] = 0
        self.steps[:] = self.limit
        self.over = self.count  # the number of envs whose episode has ended
        self.split.prepare(self.homes)

    def __getstate__(self) -> dict[str, Any]:
        # A copy reveals this episode's future, so the episode's regret no longer estimates the policy's cost.
        self._by_model[:] = False
        return {name: value for name, value in vars(self).items() if name != "_packed"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._packed = Packed(self.episodes)
        self.split.prepare(self.homes)

    def seed(self, env: int, generator: np.random.Generator) -> None:
        """Restart one env's stream of random numbers from this generator."""
        self.episodes.streams[env] = new_streams(generator, 1)[0]

    def redraw(self, generator: np.random.Generator, going_on: Any = True) -> None:
        """Reseed every env from this generator, and resample the rest of the unfinished `going_on` episodes."""
        self.episodes.streams[:] = new_streams(generator, self.count)
        self._draw(going_on & (self.steps < self.limit), np.ones(len(self.episodes.shown.readings) + 2, bool))

    def _draw(self, chosen: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        observations = np.zeros((self.count, self.observer.size), np.float32)
        draw_episodes(self.split.packed.address, self._packed.address, chosen, drawn, observations)
        return observations

    def _uniform(self, chosen: Any) -> np.ndarray:
        """Return one uniform random number from the stream of each chosen env."""
        streams = self.episodes.streams[chosen]
        draws = np.empty(len(streams))
        fill_uniform(streams, draws)
        self.episodes.streams[chosen] = streams
        return draws

    def _indices(self, option: str, given: Any, choices: int) -> np.ndarray:
        rows = np.asarray(given)
        if (
            rows.dtype.kind not in "iu"
            or rows.shape not in ((), (self.count,))
            or not ((rows >= 0) & (rows < choices)).all()
        ):
            what = "homes" if option == "home" else "such days"
            raise InputError(f"options['{option}']: this env has {choices} {what}. Give an index from 0.")
        return np.broadcast_to(rows, self.count)

    def _give(self, days: Days, rows: np.ndarray) -> list[bool]:
        """Copy given exogenous trajectories into the envs at `rows`. `days` holds one episode, or one for each env.

        The result flags what must still be sampled. It has a flag for each Markov chain (usage, solar, price), one for
        the day types, and a last one for the devices' random numbers.
        """
        shown, chains = self.episodes.shown, self.task.home.exogenous.chains

        def own(option: str, values: np.ndarray) -> np.ndarray:
            if len(values) not in (1, self.count):
                raise InputError(f"options['{option}']: give one day, or one for each of {self.count} envs.")
            return values[rows % len(values)].swapaxes(0, 1)

        for c, chain in enumerate(chains):
            if chain.STATE in days.fields:
                shown.chain_states[c][:, rows] = own(chain.option, days.fields[chain.STATE])
                shown.readings[c][:, rows] = own(chain.option, days.fields[chain.READING])
        if "day_type" in days.fields:
            shown.day_types[:, rows] = own("day_types", days.day_types(self.task.home))
        if days.device_draws is not None:
            self.episodes.device_draws[:, rows] = own("device_draws", days.device_draws)
        missing = [chain.STATE not in days.fields for chain in chains]
        return [*missing, "day_type" not in days.fields, days.device_draws is None]

    def reset(self, options: dict[str, Any] | None = None, chosen: np.ndarray | None = None) -> np.ndarray:
        """Start new episodes in the `chosen` envs, by default all of them, and return every env's observation."""
        options = options or {}
        homes = self.task.homes
        rows = slice(None) if chosen is None else chosen
        if chosen is None:
            chosen = np.ones(self.count, bool)
        drawn = [True] * (len(self.episodes.shown.readings) + 2)
        for key in options.keys() - _OPTIONS:
            raise InputError(f"options: there is no {key!r}. {suggest(str(key), _OPTIONS)}")
        if "day" in options and self.replay is None:
            raise InputError("options['day']: this env replays no real days. Make it with replay=...")
        picks = self.homes
        name = next((key for key in ("home", "price_day") if options.get(key) is not None), None)
        if name:
            picks = np.where(chosen, self._indices(name, options[name], len(homes)), picks)
        elif self.task.draws:
            picks = picks.copy()
            picks[rows] = homes.pick(self._uniform(rows))
        by_model = self.replay is None and options.keys().isdisjoint(EPISODE_OPTIONS)
        for base in () if by_model else np.unique(picks[chosen] % len(homes.bases)):
            days = chosen_days(homes.bases[base], options).over(self._replayed(options, chosen))
            drawn = self._give(days, np.flatnonzero(chosen & (picks % len(homes.bases) == base)))
        if self.task.draws:
            self.split.prepare(picks)
        self.homes[:] = picks
        self.steps[rows] = -1  # This tells `draw_episodes` to start an episode.
        self._drawn_homes[rows] = name is None
        self._by_model[rows] = by_model
        self.over = int(np.count_nonzero(self.steps == self.limit))
        return self._draw(chosen, np.array(drawn))

    def _replayed(self, options: dict[str, Any], chosen: np.ndarray) -> Days:
        """Return a recorded episode for each env to replay, or an empty `Days` if usage is not replayed."""
        if self.replay is None or "usage_states" in options:
            return Days({})
        if "day" in options:
            return self.replay.take(self._indices("day", options["day"], self.replay.episodes))
        rows = np.zeros(self.count, np.int64)
        rows[chosen] = self._uniform(chosen) * self.replay.episodes
        return self.replay.take(rows)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """Step every env. Return the next observations, and an array with a row for each field of `Outcome`.

        Those fields are the slot's energy flows and costs. An invalid action raises an error before any env changes. An
        env whose episode is over takes no step, and the values returned for it are meaningless.
        """
        count = self.count
        if self.over == count:
            raise ResetNeeded("The day is over, or has not begun. Call reset() before step().")
        rows = self.control.rows(actions, count)
        if self.over:
            rows[self.steps == self.limit] = 0
        observations = np.zeros((count, self.observer.size), np.float32)
        outcome = np.empty((count, FIELDS))
        before = self._states_by_step() if self.logbook.unread else ()
        step = step_envs if self.split.arrays.bases == 1 else step_envs_apart
        over = step(self.split.packed.address, self._packed.address, self.limit, rows, outcome, observations)
        if over < 0:
            raise self.control.refusal(actions, count)
        self.over = over
        for envs, state in before:
            flags = self._drawn_homes[envs].all(), self._by_model[envs].all()
            self.logbook.add(LoggedStep(state, self.last_step(outcome.T).take(envs), envs, self.homes[envs], *flags))
        return observations, outcome.T

    def _states_by_step(self) -> list[tuple[np.ndarray, State]]:
        groups = (np.flatnonzero(self.steps == step) for step in set(self.steps.tolist()) - {self.limit})
        return [(envs, self.state(envs)) for envs in groups]

    def last_step(self, outcome: np.ndarray) -> Step:
        """Return a `Step` for the step just taken: each env's new state, and the energy flows and costs in `outcome`.

        After a day's last slot, it shows the appliances as finished, although the envs may have begun the next day.
        """
        progress = self.progress.copy()
        for env in np.flatnonzero(self.steps % self.task.home.slots == 0).tolist():
            progress[env] = self.base(env).rules.timing[:, LENGTH]
        options = self.episodes.decoded.options.copy()
        return Step(progress, self.levels.copy(), Outcome(*outcome.copy()), options, self.device_states.copy())

    def opening(self) -> np.ndarray:
        """Return the energy flows and costs to report at a reset: all zero, except the battery's initial charge."""
        outcome = np.zeros((FIELDS, self.count))
        outcome[Outcome._fields.index("charge_wh")] = self.split.arrays.initial_wh[self.homes]
        return outcome

    def clock(self, steps: Any) -> dict[str, Any]:
        """Return the `info` entries that name the slot and day just simulated, after this number of steps.

        Before the first step, the slot is -1. An episode of one day has no entry for the day.
        """
        if self.task.home.days == 1:
            return {"slot": steps - 1}
        day = (steps - 1) // self.task.home.slots * (steps > 0)
        return {"slot": steps - 1 - day * self.task.home.slots, "day": day}

    def arrays_for_info(self) -> Iterator[tuple[str, np.ndarray]]:
        """Yield the key and value of each `info` entry that holds an array, rather than a number, for each env."""
        if self.info_keys == "devices":
            yield "device_readings", self.episodes.device_readings.copy()
        if self.control.mask_size:  # As in the released env ids, these masks ignore the limit on export.
            yield "action_mask", self.masks(limits_export=False).view(np.int8)

    def masks(self, limits_export: bool = True) -> np.ndarray:
        """Return the action masks, as flags of shape (envs, mask size). `fill_masks` says which flags are set.

        With `limits_export`, the masks also rule out battery discharges that would exceed the grid's export limit.
        """
        masks = self.control.allocate_masks(self.count)
        mask_envs(self.split.packed.address, self._packed.address, limits_export, masks)
        return masks

    def state(self, envs: Any = slice(None)) -> State:
        """Return the MDP states of the selected envs, which must all have taken the same number of steps."""
        home, shown, step = self.task.home, self.episodes.shown, int(self.steps[envs][0])
        fields = home.exogenous.fields_through(shown.day_types.T)
        for chain, states, readings in zip(home.exogenous.chains, shown.chain_states, shown.readings, strict=True):
            fields |= {chain.STATE: states.T, chain.READING: readings.T}
        state = Days(fields).state(home, min(step, home.steps - 1), self.progress, self.levels, self.device_states)
        return state.take(envs)._replace(slot=home.slots if step == home.steps else state.slot)

    def base(self, env: int) -> Home:
        """Return one env's home without the episode's own prices. Unlike `today`, this builds no new `Home`."""
        return self.task.homes.bases[self.homes[env] % len(self.task.homes.bases)]

    def today(self, env: int = 0) -> Home:
        """Return the home that one env has sampled for its current episode, with that episode's prices."""
        return self.task.homes[self.homes[env]]

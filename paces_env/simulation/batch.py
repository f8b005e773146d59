"""Many episodes of one task, stepped together. Every environment class is a thin front for this."""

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
    """A split's homes in the form that the kernels take. Each is compiled when it is first drawn, by any env."""

    def __init__(self, homes: Split, context: Context) -> None:
        self.homes, self.context, self._kept = homes, context, dict[int, Packed]()
        self._arena = Arena() if len(homes.bases) > 1 else None
        first, count = homes.bases[0], len(homes)
        features = np.zeros((count, context.table(first)[0].shape[1]), np.float32)
        prices, (leftover, initial_wh) = np.zeros((count, first.slots)), np.zeros((2, count))
        self.arrays = SplitArrays(np.zeros(count, np.int64), prices, leftover, initial_wh, features, len(homes.bases))
        self.packed = Packed(self.arrays)

    @classmethod
    def of(cls, homes: Split, context: Context) -> "CompiledSplit":
        return homes.cache.get(context) or homes.cache.setdefault(context, cls(homes, context))

    def prepare(self, indices: np.ndarray) -> None:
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
            arrays.addresses[rows] = self._kept.setdefault(
                base, Packed(own, self._arena)
            ).address  # Last, since threads share this.

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledSplit.of, (self.homes, self.context)  # Addresses mean nothing in another process.


class Batch(Writable):
    """`count` envs, from the arguments that `SmartHomeEnv` documents."""

    def __init__(self, count: int, task: Task, control: str, replay: Any = None, info_keys: str | None = None) -> None:
        home, self.count, self.task = task.home, count, task
        if replay is not None and task.context.describes_homes:
            raise InputError("replay: real days belong to one home, and this env draws many. Use PACES-v0.")
        self.replay = None if replay is None else real_days(home, replay)
        self.control, self.observer = Control(home, control), Observer(home, task.context, self.replay)
        self.info_keys, self.fields = info_keys_of(home, info_keys)
        chains, devices = len(home.exogenous.chains), len(home.devices)
        cells = (2 + 2 * chains + devices) * home.steps + self.observer.size + self.control.mask_size
        check_count("num_envs", count, cells)
        self.limit = home.steps  # of an episode's steps
        self.steps, self.homes, self.levels = (np.zeros(count, np.int64) for _ in range(3))
        self.progress = np.zeros((count, len(home.appliances)), np.int64)
        self.device_states, shape = np.zeros((count, devices), np.int64), (chains, home.steps, count)
        equipment = self.progress, self.levels, self.device_states
        self.episodes = Episodes(
            steps=self.steps,
            streams=new_streams(np.random.default_rng(), count),
            shown=Shown(*equipment, np.zeros(shape, np.int64), np.zeros(shape), self.homes),
            now=Now(*equipment, Conditions(*(np.zeros(count) for _ in range(3)))),
            device_draws=np.zeros((home.steps + 1, count, devices)),
            device_readings=np.zeros((count, devices)),
            encoding=self.control.encoding,
            decoded=Decoded.of(count, devices),
        )
        self._packed, self.logbook = Packed(self.episodes), Logbook()
        self._drawn_homes, self._by_model = np.ones((2, count), bool)
        self.draw_from(task.homes)

    def draw_from(self, homes: Split) -> None:
        """Draw each episode's home from this split. That ends the episodes in play."""
        # The shipped families have the same moves throughout, and building all of their homes would take seconds.
        bases = homes.bases if isinstance(homes.bases, tuple) and self.control.name == "battery" else ()
        if any(Control(home, "battery").moves != self.control.moves for home in bases):
            raise InputError('control: these batteries have different moves. Use "setpoint" or "discrete".')
        self.task, self.split = self.task.drawing_from(homes), CompiledSplit.of(homes, self.task.context)
        self.homes[:], self.steps[:], self.over = 0, self.limit, self.count
        self.split.prepare(self.homes)

    def __getstate__(self) -> dict[str, Any]:
        # A copy knows the rest of this episode, so regret no longer measures what the episode costs.
        self._by_model[:] = False
        return {name: value for name, value in vars(self).items() if name != "_packed"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._packed = Packed(self.episodes)
        self.split.prepare(self.homes)

    def seed(self, env: int, generator: np.random.Generator) -> None:
        self.episodes.streams[env] = new_streams(generator, 1)[0]

    def redraw(self, generator: np.random.Generator, going_on: Any = True) -> None:
        """Take randomness from this generator, starting with what is left of the episodes that are going on."""
        self.episodes.streams[:] = new_streams(generator, self.count)
        self._draw(going_on & (self.steps < self.limit), np.ones(len(self.episodes.shown.readings) + 1, bool))

    def _draw(self, chosen: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        observations = np.zeros((self.count, self.observer.size), np.float32)
        draw_episodes(self.split.packed.address, self._packed.address, chosen, drawn, observations)
        return observations

    def _uniform(self, chosen: Any) -> np.ndarray:
        """One draw for each chosen env."""
        streams = self.episodes.streams[chosen]
        fill_uniform(streams, draws := np.empty(len(streams)))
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
        """Copy some envs' episodes from days that are given for one env or for all. Returns what is left to draw."""
        shown, chains = self.episodes.shown, self.task.home.exogenous.chains

        def own(option: str, values: np.ndarray) -> np.ndarray:
            if len(values) not in (1, self.count):
                raise InputError(f"options['{option}']: give one day, or one for each of {self.count} envs.")
            return values[rows % len(values)].swapaxes(0, 1)

        for c, chain in enumerate(chains):
            if chain.STATE in days.fields:
                shown.chain_states[c][:, rows] = own(chain.option, days.fields[chain.STATE])
                shown.readings[c][:, rows] = own(chain.option, days.fields[chain.READING])
        if days.device_draws is not None:
            self.episodes.device_draws[:, rows] = own("device_draws", days.device_draws)
        return [*(chain.STATE not in days.fields for chain in chains), days.device_draws is None]

    def reset(self, options: dict[str, Any] | None = None, chosen: np.ndarray | None = None) -> np.ndarray:
        """Begin new episodes in the `chosen` envs, by default all. Returns every env's observation."""
        options, homes, rows = options or {}, self.task.homes, slice(None) if chosen is None else chosen
        chosen, drawn = (
            np.ones(self.count, bool) if chosen is None else chosen,
            [True] * (len(self.episodes.shown.readings) + 1),
        )
        for key in options.keys() - _OPTIONS:
            raise InputError(f"options: there is no {key!r}. {suggest(str(key), _OPTIONS)}")
        if "day" in options and self.replay is None:
            raise InputError("options['day']: this env replays no real days. Make it with replay=...")
        picks, name = self.homes, next((key for key in ("home", "price_day") if options.get(key) is not None), None)
        if name:
            picks = np.where(chosen, self._indices(name, options[name], len(homes)), picks)
        elif self.task.draws:
            (picks := picks.copy())[rows] = homes.pick(self._uniform(rows))
        by_model = self.replay is None and options.keys().isdisjoint(EPISODE_OPTIONS)
        for base in () if by_model else np.unique(picks[chosen] % len(homes.bases)):
            days = chosen_days(homes.bases[base], options).over(self._replayed(options, chosen))
            drawn = self._give(days, np.flatnonzero(chosen & (picks % len(homes.bases) == base)))
        if self.task.draws:
            self.split.prepare(picks)
        self.homes[:], self.steps[rows] = picks, -1
        self._drawn_homes[rows], self._by_model[rows] = name is None, by_model
        self.over = int(np.count_nonzero(self.steps == self.limit))
        return self._draw(chosen, np.array(drawn))

    def _replayed(self, options: dict[str, Any], chosen: np.ndarray) -> Days:
        if self.replay is None or "usage_states" in options:
            return Days({})
        if "day" in options:
            return self.replay.take(self._indices("day", options["day"], self.replay.episodes))
        rows = np.zeros(self.count, np.int64)
        rows[chosen] = self._uniform(chosen) * self.replay.episodes
        return self.replay.take(rows)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """The next observations, and a row for each field of `Outcome`. A bad action changes nothing.

        An env whose episode is over takes no step, and what is returned for it means nothing.
        """
        count = self.count
        if self.over == count:
            raise ResetNeeded("The day is over, or has not begun. Call reset() before step().")
        rows = self.control.rows(actions, count)
        if self.over:
            rows[self.steps == self.limit] = 0
        observations, outcome = np.zeros((count, self.observer.size), np.float32), np.empty((count, FIELDS))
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
        """What the step that gave this outcome did. Its progress is from before any new day began."""
        progress = self.progress.copy()
        for env in np.flatnonzero(self.steps % self.task.home.slots == 0).tolist():
            progress[env] = self.base(env).rules.timing[:, LENGTH]
        options = self.episodes.decoded.options.copy()
        return Step(progress, self.levels.copy(), Outcome(*outcome.copy()), options, self.device_states.copy())

    def opening(self) -> np.ndarray:
        """The outcome's rows before the first slot: nothing has happened, and the battery has its first charge."""
        outcome = np.zeros((FIELDS, self.count))
        outcome[Outcome._fields.index("charge_wh")] = self.split.arrays.initial_wh[self.homes]
        return outcome

    def clock(self, steps: Any) -> dict[str, Any]:
        """`info`'s entries for the slot just played, after so many steps. Before the first, the slot is -1."""
        if self.task.home.days == 1:
            return {"slot": steps - 1}
        day = (steps - 1) // self.task.home.slots * (steps > 0)
        return {"slot": steps - 1 - day * self.task.home.slots, "day": day}

    def arrays_for_info(self) -> Iterator[tuple[str, np.ndarray]]:
        """Those of `info`'s entries that are an array for each env."""
        if self.info_keys == "devices":
            yield "device_readings", self.episodes.device_readings.copy()
        if self.control.mask_size:  # Released ids have these masks, which know no limit on export.
            yield "action_mask", self.masks(limits_export=False).view(np.int8)

    def masks(self, limits_export: bool = True) -> np.ndarray:
        """(count, mask_size) flags. See `fill_masks`."""
        masks = self.control.allocate_masks(self.count)
        mask_envs(self.split.packed.address, self._packed.address, limits_export, masks)
        return masks

    def state(self, envs: Any = slice(None)) -> State:
        """The states of some envs that are at the same step."""
        home, shown, step = self.task.home, self.episodes.shown, int(self.steps[envs][0])
        fields = dict[str, np.ndarray]()
        for chain, states, readings in zip(home.exogenous.chains, shown.chain_states, shown.readings, strict=True):
            fields |= {chain.STATE: states.T, chain.READING: readings.T}
        state = Days(fields).state(home, min(step, home.steps - 1), self.progress, self.levels, self.device_states)
        return state.take(envs)._replace(slot=home.slots if step == home.steps else state.slot)

    def base(self, env: int) -> Home:
        """One env's home, but for its prices. This builds nothing."""
        return self.task.homes.bases[self.homes[env] % len(self.task.homes.bases)]

    def today(self, env: int = 0) -> Home:
        """The home that one env has drawn."""
        return self.task.homes[self.homes[env]]

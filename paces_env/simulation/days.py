"""Whole episodes of chance: drawn from the chains, or real."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from paces_env import limits
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home_file.given_days import is_timed, warn_of
from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats, Floats2, Floats3, Ints2, Words
from paces_env.mdp.chain import Chain
from paces_env.mdp.exogenous import CHAINS, Conditions
from paces_env.mdp.state import State
from paces_env.readers.any_source import read_usage
from paces_env.readers.recording import Recording

# The reset options that choose the days' chance.
EPISODE_OPTIONS = (*(f"{kind.STATE}s" for kind in CHAINS.values()), "device_draws")
_GOLDEN, _FIRST_MIX, _SECOND_MIX = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


class Days(NamedTuple):
    """The chance of a batch of episodes."""

    fields: dict[str, np.ndarray]  # what the chains put into a `State`: (episodes, steps) each
    # (episodes, steps + 1, D): uniform draws, which pick the devices' first states and each next. None if not given.
    device_draws: Any = None

    @property
    def usage_wh(self) -> np.ndarray:
        return self.fields["usage_wh"]

    @property
    def episodes(self) -> int:
        return len(self.usage_wh)

    def take(self, rows: Any) -> "Days":
        draws = None if self.device_draws is None else self.device_draws[rows]
        return Days({name: part[rows] for name, part in self.fields.items()}, draws)

    @classmethod
    def joined(cls, parts: Sequence["Days"]) -> "Days":
        draws = None if parts[0].device_draws is None else np.concatenate([each.device_draws for each in parts])
        return cls({name: np.concatenate([each.fields[name] for each in parts]) for name in parts[0].fields}, draws)

    def over(self, other: "Days") -> "Days":
        """These, with whatever they lack taken from as many others."""
        return Days(other.fields | self.fields, other.device_draws if self.device_draws is None else self.device_draws)

    def state(self, home: Home, step: int, progress: Any, levels: Any, device_states: Any = None) -> State:
        (day, slot), fields = divmod(step, home.slots), {name: part[:, step] for name, part in self.fields.items()}
        return State(slot, progress, levels, day=day, device_states=device_states, **fields).batch()

    def draws_at(self, steps: Any) -> np.ndarray:
        """Some steps' `device_draws`. Real days have none, which will do for a home without devices."""
        draws = (
            np.empty((self.episodes, self.usage_wh.shape[1] + 1, 0)) if self.device_draws is None else self.device_draws
        )
        return draws[:, steps]

    def first_state(self, home: Home) -> State:
        devices = home.mdp.devices
        states = devices.sample(np.tile(devices.initial_rows, (self.episodes, 1)), self.draws_at(0))
        progress = np.zeros((self.episodes, len(home.appliances)))
        return self.state(home, 0, progress, np.full(self.episodes, home.battery.initial_level), states)

    def conditions(self, home: Home, rows: Any) -> Conditions:
        """What each step of these episodes brings."""
        prices = np.resize(home.prices_per_kwh, self.usage_wh.shape[1])
        return home.exogenous.conditions(self.take(rows).fields, prices).netted()

    def as_options(self, home: Home) -> dict[str, Any]:
        """The options of a reset that plays the first of these."""
        options = {chain.option: self.fields[chain.STATE][0] for chain in home.exogenous.chains}
        return options | ({"device_draws": self.device_draws[0]} if home.devices else {})

    @classmethod
    def through(cls, home: Home, states: Sequence[State]) -> "Days":
        """The episodes that passed through one batch of states in each slot."""
        names = [name for chain in home.exogenous.chains for name in (chain.STATE, chain.READING)]
        return cls({name: np.stack([getattr(state, name) for state in states], axis=1) for name in names})


@inlined
def rows_from(start: int, end: int) -> range:
    """A range of a batch's envs. Its indices are unsigned, which spares each use a test for a negative one."""
    return range(np.uint64(start), np.uint64(end))


@inlined
def next_uniform(streams: np.ndarray, b: int) -> float:
    """SplitMix64: one word of state for each env, so a batch draws what its single envs would."""
    streams[b] += np.uint64(_GOLDEN)
    z = streams[b]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(_FIRST_MIX)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(_SECOND_MIX)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def fill_uniform(streams: Words, out: Floats) -> None:
    for b in range(len(streams)):
        out[b] = next_uniform(streams, b)


@inlined
def draw_states(
    cumulative: np.ndarray,
    levels: np.ndarray,
    streams: np.ndarray,
    first: int,
    rows: range,
    states: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill some columns of one chain's (steps, B) `states` and `values`, from the step `first` on."""
    for step in range(first, len(states)):
        t = step % len(levels)  # Each day starts afresh.
        for b in rows:
            thresholds, draw = cumulative[t, states[step - 1, b] if t else 0], next_uniform(streams, b)
            state = 0
            for u in range(len(thresholds)):  # Counting has no branch to mispredict.
                state += thresholds[u] <= draw
            states[step, b], values[step, b] = state, levels[t, state]


@kernel
def _draw_chain(cumulative: Floats3, levels: Floats2, streams: Words, states: Ints2, values: Floats2) -> None:
    draw_states(cumulative, levels, streams, 0, rows_from(0, len(streams)), states, values)


def new_streams(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(2**64, size=count, dtype=np.uint64)


def check_count(field: str, count: int, cells_each: float) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{field}: {count!r} will not do. Give a whole number, 1 or more.")
    limits.check_size(field, count, int(limits.MAX_BATCH_CELLS / cells_each), "Use fewer.")


def episodes_for(home: Home, days: int) -> int:
    """How many episodes hold that many days."""
    check_count("days", days, 10 * home.slots)
    return -(-days // home.days)


def sample_days(home: Home, count: int, seed: int = 0) -> Days:
    """`count` episodes of the home's model."""
    check_count("days", count, 10 * home.steps)
    streams, fields = new_streams(np.random.default_rng(seed), count), dict[str, np.ndarray]()
    for chain, readings in zip(home.exogenous.chains, home.exogenous.readings, strict=True):
        states, values = np.empty((home.steps, count), np.int64), np.empty((home.steps, count))
        _draw_chain(chain.cumulative, readings, streams, states, values)
        fields |= {chain.STATE: states.T, chain.READING: values.T}
    draws = np.empty((home.steps + 1, len(home.devices), count))
    for row in draws.reshape(-1, count):
        fill_uniform(streams, row)
    return Days(fields, draws.transpose(2, 0, 1))


def chosen_days(home: Home, options: Mapping[str, Any]) -> Days:
    """What a reset's options say of the days, checked. It lacks whatever they leave to chance."""
    fields, slots, draws = dict[str, np.ndarray](), np.arange(home.steps) % home.slots, options.get("device_draws")
    chains = {chain.option: chain for chain in home.exogenous.chains}
    for option in (option for option in EPISODE_OPTIONS if option in options):
        if option == "device_draws" and home.devices:
            draws, shape = np.array(draws, float, ndmin=3), (home.steps + 1, len(home.devices))
            if draws.shape[1:] != shape or not ((draws >= 0) & (draws <= 1)).all():
                raise InputError(f"device_draws: give numbers from 0 to 1, of shape {shape} for an episode.")
            continue
        if option not in chains:
            raise InputError(f"{option}: this home has no such chance. Leave it out.")
        chain, states = chains[option], np.atleast_2d(options[option])
        if states.shape[1:] != (home.steps,) or states.dtype.kind not in "iu":
            raise InputError(f"{option}: give {home.steps} whole numbers for an episode, one for each slot.")
        for _, t in np.argwhere((states < 0) | (states >= chain.counts[slots])):
            raise InputError(f"{option}[{t}]: that slot has states 0 to {chain.counts[slots[t]] - 1}. Use one.")
        fields |= {chain.STATE: states.astype(np.int64), chain.READING: chain.readings(home.slot_hours)[slots, states]}
    return Days(fields, draws)


def model_days(home: Home, *states: Any) -> Days:
    """The episodes that pass through the given states: of each kind of chain in turn, empty for one that is absent."""
    return chosen_days(
        home, {key: given for key, given in zip(EPISODE_OPTIONS, states, strict=False) if np.size(given)}
    )


def matched(chain: Chain, readings: np.ndarray) -> np.ndarray:
    """The nearest state to each of (episodes, slots) real readings, found without looking ahead."""
    states = np.empty(readings.shape, np.int64)
    for step in range(readings.shape[1]):
        t = step % chain.slots
        states[:, step] = chain.nearest_state(t, readings[:, step], states[:, step - 1] if t else None)
    return states


def real_days(home: Home, usage_w: Recording | Any) -> Days:
    """Real usage in mean watts, a row for each day; or a recording, with its solar if the home has any.

    An episode of several days takes rows in turn.
    """
    if isinstance(usage_w, str | Path) or is_timed(usage_w, home.slots):
        usage_w = read_usage(usage_w, slot_minutes=home.slot_minutes)
        warn_of("replay", usage_w.notes)
    if not isinstance(usage_w, Recording):
        return Days(_real(home, home.usage, usage_w))
    recording, horizons = usage_w, usage_w.horizons(home)
    usage = _real(home, home.usage, recording.chain_w[horizons])
    if recording.solar_w is None or recording.netted or not home.solar:
        return Days(usage)
    return Days(usage | _real(home, home.solar, recording.solar_w[horizons]))


def _real(home: Home, chain: Chain, usage_w: Any) -> dict[str, np.ndarray]:
    try:
        watts = np.atleast_2d(np.asarray(usage_w, dtype=float))
    except (TypeError, ValueError):
        watts = np.empty(0)
    if watts.shape[1:] != (home.slots,) or len(watts) < home.days:
        raise InputError(
            f"replay: give a table of mean watts, a row of {home.slots} slots for each day, and {home.days} or more."
        )
    least_w = -limits.MAX_MAGNITUDE if home.may_have_surplus else 0
    for day, t in np.argwhere(~((watts >= least_w) & (watts <= limits.MAX_MAGNITUDE))):
        raise InputError(f"replay[{day}][{t}]: {watts[day, t]} is no reading in watts. Leave that day out.")
    check_count("replay: episodes", len(watts) - home.days + 1, 2 * home.steps)
    watts = np.hstack([watts[day : len(watts) - home.days + 1 + day] for day in range(home.days)])
    return {chain.STATE: matched(chain, watts), chain.READING: watts * home.slot_hours}

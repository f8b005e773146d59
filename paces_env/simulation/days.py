"""Build the exogenous trajectories of whole episodes, by sampling a home's Markov chains or from recorded days."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from paces_env import limits
from paces_env.errors import InputError
from paces_env.home.day_types import type_index
from paces_env.home.home import Home
from paces_env.home_file.given_days import is_timed, warn_of
from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats, Floats2, Floats3, Ints2, Words
from paces_env.mdp.chain import Chain
from paces_env.mdp.exogenous import CHAINS, Conditions
from paces_env.mdp.state import State
from paces_env.readers.any_source import read_usage
from paces_env.readers.recording import Recording

# These reset options fix an episode's randomness, which is otherwise sampled.
EPISODE_OPTIONS = (*(f"{kind.STATE}s" for kind in CHAINS.values()), "device_draws", "day_types")
_GOLDEN, _FIRST_MIX, _SECOND_MIX = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


class Days(NamedTuple):
    """All the randomness of a batch of episodes: the exogenous trajectories, and the devices' random numbers."""

    fields: dict[str, np.ndarray]  # the exogenous fields of a `State`, each of shape (episodes, steps)
    # (episodes, steps + 1, devices): uniform numbers that select the devices' initial and next states, or None.
    device_draws: Any = None

    @property
    def usage_wh(self) -> np.ndarray:
        return self.fields["usage_wh"]

    @property
    def episodes(self) -> int:
        return len(next(iter(self.fields.values())))

    def take(self, rows: Any) -> "Days":
        draws = None if self.device_draws is None else self.device_draws[rows]
        return Days({name: part[rows] for name, part in self.fields.items()}, draws)

    @classmethod
    def joined(cls, parts: Sequence["Days"]) -> "Days":
        draws = None if parts[0].device_draws is None else np.concatenate([each.device_draws for each in parts])
        return cls({name: np.concatenate([each.fields[name] for each in parts]) for name in parts[0].fields}, draws)

    def over(self, other: "Days") -> "Days":
        """Return these episodes, with any missing field taken from `other`, which must have as many episodes.

        The fields are the trajectories of usage, solar and price, and the random numbers for the devices' transitions.
        """
        return Days(other.fields | self.fields, other.device_draws if self.device_draws is None else self.device_draws)

    def state(self, home: Home, step: int, progress: Any, levels: Any, device_states: Any = None) -> State:
        day, slot = divmod(step, home.slots)
        fields = {name: part[:, step] for name, part in self.fields.items()}
        return State(slot, progress, levels, day=day, device_states=device_states, **fields).batch()

    def day_types(self, home: Home) -> np.ndarray:
        """Return each episode's day types, and the type of the day after it, of shape (episodes, days + 1).

        That last type is 0 if it was never announced, and all are 0 in a home without day types.
        """
        if not home.day_types:
            return np.zeros((self.episodes, home.days + 1), np.int64)
        after = np.maximum(self.fields["next_day_type"][:, -1], 0)
        return np.column_stack([self.fields["day_type"][:, :: home.slots], after])

    def draws_at(self, steps: Any) -> np.ndarray:
        """Return the uniform random numbers that select the devices' states at these steps of each episode.

        Recorded days have none, so they get an array for zero devices.
        """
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
        """Return the usage, solar output and price at each step of the episodes in `rows`."""
        prices = np.resize(home.exogenous.prices_per_kwh, self.usage_wh.shape[1])
        return home.exogenous.conditions(self.take(rows).fields, prices).netted()

    def as_options(self, home: Home) -> dict[str, Any]:
        """Return the `options` with which `env.reset` reproduces the first of these episodes."""
        options = {chain.option: self.fields[chain.STATE][0] for chain in home.exogenous.chains}
        options |= {"day_types": self.day_types(home)[0]} if home.day_types else {}
        return options | ({"device_draws": self.device_draws[0]} if home.devices else {})

    @classmethod
    def through(cls, home: Home, states: Sequence[State]) -> "Days":
        """Collect the exogenous trajectories from `states`, which holds one batch of MDP states for each step."""
        names = [name for chain in home.exogenous.chains for name in (chain.STATE, chain.READING)]
        names += ["day_type", "next_day_type"] if home.day_types else []
        return cls({name: np.stack([getattr(state, name) for state in states], axis=1) for name in names})


@inlined
def rows_from(start: int, end: int) -> range:
    """Return a range of env indices. They are unsigned, so that numba skips its test for a negative index."""
    return range(np.uint64(start), np.uint64(end))


@inlined
def next_uniform(streams: np.ndarray, b: int) -> float:
    """Return the next uniform number in [0, 1) from the SplitMix64 generator of env `b`.

    Each env has its own 64-bit generator state, so a batch samples the same numbers as separate envs would.
    """
    streams[b] += np.uint64(_GOLDEN)
    z = streams[b]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(_FIRST_MIX)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(_SECOND_MIX)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def fill_uniform(streams: Words, out: Floats) -> None:
    """Write the next uniform random number of each env's stream into `out`."""
    for b in range(len(streams)):
        out[b] = next_uniform(streams, b)


@inlined
def _outcome_of(thresholds: np.ndarray, draw: float) -> int:
    """Return the outcome that a uniform random number selects, given the outcomes' cumulative probabilities."""
    outcome = 0
    for u in range(len(thresholds)):  # Counting has no branch to mispredict.
        outcome += thresholds[u] <= draw
    return outcome


@inlined
def draw_types(cumulative: np.ndarray, streams: np.ndarray, first: int, rows: range, day_types: np.ndarray) -> None:
    """Sample the types of the days from `first` on, for the envs in `rows`, into `day_types` of shape (days, envs)."""
    for day in range(first, len(day_types)):
        for b in rows:
            day_types[day, b] = _outcome_of(cumulative[day_types[day - 1, b] if day else -1], next_uniform(streams, b))


@inlined
def draw_states(
    chain: tuple[np.ndarray, np.ndarray],
    day_types: np.ndarray,
    slots: int,
    streams: np.ndarray,
    first: int,
    rows: range,
    out: tuple[np.ndarray, np.ndarray],
) -> None:
    """Sample one Markov chain's trajectory for the envs in `rows`, from the step `first` to the episode's end.

    `chain` holds the cumulative transition probabilities and each state's value, both by period. The states and their
    values are written into the arrays of `out`, which have shape (steps, envs).
    """
    (cumulative, levels), (states, values) = chain, out
    for step in range(first, len(states)):
        t, today = step % slots, day_types[step // slots]  # Each day starts from the chain's initial distribution.
        for b in rows:
            period = np.uint64(t + slots * today[b])
            state = _outcome_of(cumulative[period, states[step - 1, b] if t else 0], next_uniform(streams, b))
            states[step, b], values[step, b] = state, levels[period, state]


@kernel
def _draw_types(cumulative: Floats2, streams: Words, day_types: Ints2) -> None:
    draw_types(cumulative, streams, 0, rows_from(0, len(streams)), day_types)


@kernel
def _draw_chain(
    cumulative: Floats3, levels: Floats2, day_types: Ints2, slots: int, streams: Words, states: Ints2, values: Floats2
) -> None:
    draw_states((cumulative, levels), day_types, slots, streams, 0, rows_from(0, len(streams)), (states, values))


def new_streams(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(2**64, size=count, dtype=np.uint64)


def check_count(field: str, count: int, cells_each: float) -> None:
    """Raise an error unless `count` is a positive integer, and that many items of `cells_each` values fit a batch."""
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{field}: {count!r} is not valid. Give a whole number, 1 or more.")
    limits.check_size(field, count, int(limits.MAX_BATCH_CELLS / cells_each), "Use fewer.")


def episodes_for(home: Home, days: int) -> int:
    """Return the number of episodes that are needed to cover this number of days."""
    check_count("days", days, 10 * home.slots)
    return -(-days // home.days)


def sample_days(home: Home, count: int, seed: int = 0) -> Days:
    """Sample the randomness of `count` episodes from the home's model."""
    check_count("days", count, 10 * home.steps)
    streams = new_streams(np.random.default_rng(seed), count)
    exogenous, day_types = home.exogenous, np.zeros((home.days + 1, count), np.int64)
    if home.day_types:
        _draw_types(exogenous.sampler.type_cumulative, streams, day_types)
    fields = exogenous.fields_through(day_types.T)
    for chain, cumulative, readings in zip(exogenous.chains, exogenous.cumulative, exogenous.readings, strict=True):
        states, values = np.empty((home.steps, count), np.int64), np.empty((home.steps, count))
        _draw_chain(cumulative, readings, day_types, home.slots, streams, states, values)
        fields |= {chain.STATE: states.T, chain.READING: values.T}
    draws = np.empty((home.steps + 1, len(home.devices), count))
    for row in draws.reshape(-1, count):
        fill_uniform(streams, row)
    return Days(fields, draws.transpose(2, 0, 1))


def _chosen_types(home: Home, given: Any) -> np.ndarray:
    """Convert the option "day_types" to indices of shape (episodes, days + 1).

    If the type of the day after the episode is not given, it is the most probable one. No cost depends on it.
    """
    rows = np.array(given, object, ndmin=2)
    if home.forecast and (rows.ndim != 2 or rows.shape[1] not in (home.days, home.days + 1)):
        raise InputError(f"day_types: give a type for each of the {home.days} day(s), and optionally for the next.")
    types = np.array([[type_index(home, "day_types", each) for each in row] for row in rows])
    assert home.forecast
    after = np.array(home.forecast.transitions)[types[:, -1]].argmax(axis=1)
    return np.column_stack([types, after])[:, : home.days + 1]


def chosen_days(home: Home, options: Mapping[str, Any]) -> Days:
    """Validate and return the randomness that the `options` of `env.reset` fix, leaving out the rest.

    That can be the states of usage, solar and price in every slot, the day types, and the devices' random numbers.
    """
    exogenous, slots = home.exogenous, np.arange(home.steps) % home.slots
    fields = exogenous.fields_through(_chosen_types(home, options["day_types"])) if "day_types" in options else {}
    draws = options.get("device_draws")
    chains = {chain.option: (chain, own) for chain, own in zip(exogenous.chains, exogenous.readings, strict=True)}
    for option in (option for option in EPISODE_OPTIONS if option in options and option != "day_types"):
        if option == "device_draws" and home.devices:
            draws = np.array(draws, float, ndmin=3)
            shape = (home.steps + 1, len(home.devices))
            if draws.shape[1:] != shape or not ((draws >= 0) & (draws <= 1)).all():
                raise InputError(f"device_draws: give numbers from 0 to 1, of shape {shape} for an episode.")
            continue
        if option not in chains:
            raise InputError(f"{option}: this home has no such random process. Leave it out.")
        if home.day_types and "day_types" not in options:
            raise InputError(f"{option}: a state's meaning depends on the day's type. Give day_types too.")
        (chain, readings), states = chains[option], np.atleast_2d(options[option])
        if states.shape[1:] != (home.steps,) or states.dtype.kind not in "iu":
            raise InputError(f"{option}: give {home.steps} whole numbers for an episode, one for each slot.")
        for _, t in np.argwhere((states < 0) | (states >= chain.counts[slots])):
            raise InputError(f"{option}[{t}]: that slot has states 0 to {chain.counts[slots[t]] - 1}. Use one.")
        periods = exogenous.period(slots, fields)
        if np.ndim(periods) == 2 and 1 not in (len(periods), len(states)) and len(periods) != len(states):
            raise InputError(f"{option}: has {len(states)} episodes, and day_types {len(periods)}. Give as many.")
        fields |= {chain.STATE: states.astype(np.int64), chain.READING: readings[periods, states]}
    return Days(fields, draws)


def model_days(home: Home, *states: Any) -> Days:
    """Return the episodes in which the exogenous chains pass through the given states.

    Give one array of state indices for each Markov chain, in the order usage, solar, price (`CHAINS`), and an empty one
    for a chain that the home lacks.
    """
    return chosen_days(
        home, {key: given for key, given in zip(EPISODE_OPTIONS, states, strict=False) if np.size(given)}
    )


def matched(chain: Chain, readings: np.ndarray) -> np.ndarray:
    """Map recorded readings of shape (episodes, steps) to a Markov chain's nearest states, without looking ahead."""
    states = np.empty(readings.shape, np.int64)
    for step in range(readings.shape[1]):
        t = step % chain.slots
        states[:, step] = chain.nearest_state(t, readings[:, step], states[:, step - 1] if t else None)
    return states


def real_days(home: Home, usage_w: Recording | Any) -> Days:
    """Convert recorded data to episodes that an env can replay.

    `usage_w` is a table of mean watts with a row for each day, a `Recording`, or meter data that `read_usage` accepts.
    A recording's solar output is included if the home has solar. An episode of several days uses consecutive rows.
    """
    if home.day_types:
        raise InputError(
            f"replay: '{home.name}' has day types, and these days do not say which type each is. Use paces backtest, "
            "or remove the types with home.replace(day_types=False)."
        )
    if isinstance(usage_w, str | Path) or is_timed(usage_w, home.slots):
        usage_w = read_usage(usage_w, slot_minutes=home.slot_minutes)
        warn_of("replay", usage_w.notes)
    if not isinstance(usage_w, Recording):
        return Days(_real(home, home.usage, usage_w))
    recording, horizons = usage_w, usage_w.horizons(home)
    usage = _real(home, home.usage, recording.chain_w[horizons]) if recording.has_usage else {}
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
        raise InputError(f"replay[{day}][{t}]: {watts[day, t]} is not a valid reading in watts. Leave that day out.")
    check_count("replay: episodes", len(watts) - home.days + 1, 2 * home.steps)
    watts = np.hstack([watts[day : len(watts) - home.days + 1 + day] for day in range(home.days)])
    return {chain.STATE: matched(chain, watts), chain.READING: watts * home.slot_hours}

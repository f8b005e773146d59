"""The exogenous Markov process: the independent Markov chains of a home's usage, solar output and price.

The exogenous state is the joint state of those chains. In each time slot, joint states are numbered in mixed radix,
with the first chain's state as the lowest digit. Only this module knows which kinds of chain exist. Other code loops
over `Exogenous.chains`, or reads `Conditions`.

The module `day_types` extends the process to K types of day; a plain home has one. A period is one slot of one type,
numbered type × slots + slot. Whatever depends on both, such as the export price, has an entry for each period.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types

from paces_env import limits
from paces_env.jit.compiling import inlined
from paces_env.jit.signatures import Floats, Floats2, Floats3, Ints, Ints2, numba_type
from paces_env.mdp.chain import Chain, PriceChain, Solar, Usage
from paces_env.mdp.state import State

# Each kind of chain, by the field of `Home` that holds it. Add a new kind last, so that seeded episodes stay the same.
CHAINS: dict[str, type[Chain]] = {"usage": Usage, "solar": Solar, "price_chain": PriceChain}
_NO_ENERGY_WH = 1e-9


class Conditions(NamedTuple):
    """The household's usage, its solar output and the price, as arrays over time slots or over a batch of states."""

    usage_wh: np.ndarray
    solar_wh: np.ndarray
    prices_per_kwh: np.ndarray

    def netted(self) -> "Conditions":
        """Return the conditions as arrays of one shape, with negative usage (a net meter's surplus) moved to solar."""
        own_wh = np.maximum(self.usage_wh, 0.0)
        return Conditions(
            own_wh, own_wh - self.usage_wh + self.solar_wh, np.full(own_wh.shape, self.prices_per_kwh, float)
        )

    @property
    def net_wh(self) -> np.ndarray:
        return self.usage_wh - self.solar_wh

    def take(self, index: Any) -> "Conditions":
        return Conditions(*(part[index] for part in self))


class ExogenousArrays(NamedTuple):
    """The exogenous Markov process as plain arrays, for the compiled solver.

    It has C chains, K day types and T time slots, with at most W joint states in a slot.
    """

    counts: Ints2  # (T, C): the number of states of each chain
    sizes: Ints  # (T,): the number of joint states
    levels: Annotated[Conditions, Floats2]  # (T, W) each
    periods: Ints2  # (T, W)
    openings: Floats2  # (K, sizes[0]): the distribution in which a day of each type begins
    next_types: Floats2  # (sizes[-1], K): the distribution of the next day's type
    blocks: Ints2  # (C, 2): where each chain's padded transitions begin, and their width
    transitions: Floats  # those of each type, end to end
    type_size: int  # the length of one type's transitions


class Sampler(NamedTuple):
    """The arrays from which compiled code samples a home's exogenous Markov chains.

    numba needs tuples of a fixed length, so each tuple is padded to one entry for every kind of chain in `CHAINS`. The
    arrays in them have a row for each period.
    """

    cumulative: Annotated[tuple[np.ndarray, ...], types.UniTuple(numba_type(Floats3), len(CHAINS))]
    readings: Annotated[tuple[np.ndarray, ...], types.UniTuple(numba_type(Floats2), len(CHAINS))]
    signs: Ints  # for each chain: 1 for usage, -1 for solar output, 0 for the price
    off_below_per_kwh: Floats  # for each day type; empty if the inverter is never off
    type_cumulative: Floats2  # (K + 1, K): of a day's type after each type, then of the first day's; or empty
    announced_slot: int


@inlined
def fill_conditions(
    sampler: Sampler, readings: np.ndarray, day_types: np.ndarray, step: int, rows: range, out: Conditions
) -> None:
    """Write one step's usage, solar output and price into `out`, for the envs in `rows`.

    This is the compiled form of `Exogenous.conditions`. `readings` holds the chains' values, with shape (chains, steps,
    envs), and `day_types` each env's type today. A quantity that has no chain keeps the value already in `out`.
    """
    for chain in range(len(sampler.signs)):
        sign, own, adds = sampler.signs[chain], readings[chain, step], False
        for earlier in sampler.signs[:chain]:
            adds |= earlier == sign
        total = out.usage_wh if sign > 0 else out.solar_wh if sign < 0 else out.prices_per_kwh
        for b in rows:
            total[b] = total[b] + own[b] if adds else own[b]
    if len(sampler.off_below_per_kwh):
        for b in rows:
            out.solar_wh[b] *= out.prices_per_kwh[b] >= sampler.off_below_per_kwh[day_types[b]]


@inlined
def probabilities_at(exogenous: ExogenousArrays, chain: int, slot: int, state: int, day_type: int) -> int:
    """Return the index in `exogenous.transitions` at which one chain's next-state probabilities begin.

    That flat array holds the transition matrices of the Markov chains of usage, solar and price. The probabilities are
    those from `state` in the time slot `slot` of a day of the type `day_type`.
    """
    first, width = exogenous.blocks[chain, 0], exogenous.blocks[chain, 1]
    return day_type * exogenous.type_size + first + (slot * width + state) * width


@inlined
def type_of(exogenous: ExogenousArrays, block: int, blocks: int) -> int:
    """Return the day type of one of `blocks` equal blocks of exogenous states, of which it is the highest digit."""
    types = len(exogenous.openings)
    return block * types // blocks if types > 1 else 0


@inlined
def can_move(exogenous: ExogenousArrays, chain: int, slot: int) -> bool:
    """Return whether a chain's state can change after this slot. Tomorrow's type changes only when it is announced."""
    now, then = exogenous.counts[slot, chain], exogenous.counts[slot + 1, chain]
    is_tomorrow = len(exogenous.openings) > 1 and chain + 1 == exogenous.counts.shape[1]
    return now != then or (now > 1 and not is_tomorrow)


def check_exogenous(tables: Sequence[str], counts: np.ndarray) -> None:
    """Raise an error if the chains of these tables have too many joint states in a slot or a day.

    `counts` has a row for each chain, with its number of states in each slot.
    """
    # One chain may gain states between slots as another loses some, so an expectation needs the larger count of each.
    sizes = np.maximum(counts, np.column_stack([counts[:, 1:], counts[:, -1]])).prod(axis=0)
    what = f"{', '.join(tables)}: exogenous states"
    fix = "Give one of them fewer levels."
    limits.check_size(f"{what} in one slot", int(sizes.max()), limits.MAX_EXOGENOUS_STATES, fix)
    limits.check_size(f"{what} × slots", int(sizes.max()) * len(sizes), limits.MAX_EXOGENOUS_CELLS, fix)


def through_chains(steps: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Multiply `weights` of shape (..., joint states) by the Kronecker product of one matrix for each chain.

    The chains are the independent Markov chains of usage, solar and price. Their matrices, in `steps`, are applied one
    at a time, so the product itself is never built.
    """
    inner, shape = 1, weights.shape[:-1]
    for step in steps:
        if inner == 1:
            weights = weights.reshape(-1, len(step)) @ step
        elif step.shape != (1, 1):
            weights = step.T @ weights.reshape(-1, len(step), inner)
        inner *= step.shape[1]
    return np.ascontiguousarray(weights.reshape(*shape, -1))


@dataclass(frozen=True)
class Exogenous:
    """A home's exogenous Markov process: the product of its independent chains for usage, solar output and price.

    In shapes, T is the number of time slots in a day, and W is the largest number of joint states in a slot. A process
    without chains is deterministic: each column of `levels` is then one known day.
    """

    chains: tuple[Chain, ...]
    readings: tuple[np.ndarray, ...]  # for each chain, (periods, its states): each state's value, in Wh or as a price
    prices_per_kwh: np.ndarray  # (T,): the expected price in each slot
    counts: np.ndarray  # (T, chains): the number of states of each chain
    given_levels: Conditions | None = None
    given_periods: np.ndarray | None = None
    off_below_per_kwh: Any = -np.inf  # At a price under this, the inverter is off and there is no solar.

    @classmethod
    def of(
        cls, chains: Sequence[Chain], prices_per_kwh: Sequence[float], hours: float, off_below_per_kwh: Any
    ) -> "Exogenous":
        """Build the joint process of these Markov chains of usage, solar and price, for time slots of `hours`."""
        readings = tuple(chain.readings(hours) for chain in chains)
        counts = np.column_stack([chain.counts for chain in chains])
        off = -np.inf if off_below_per_kwh is None else off_below_per_kwh
        return cls(tuple(chains), readings, np.array(prices_per_kwh), counts, off_below_per_kwh=off)

    @classmethod
    def certain(cls, day: Conditions, day_types: Any = 0) -> "Exogenous":
        """Build a deterministic process from one known day's usage, solar output and price, each of shape (slots,).

        Arrays of shape (slots, days) give several known days side by side, with no transitions between them.
        `day_types` gives each day's type, which decides its export price.
        """
        levels = Conditions(*(np.array(part, float, order="C").reshape(len(part), -1) for part in day))
        slots = len(day.usage_wh)
        periods = np.full(levels.usage_wh.shape, np.arange(slots)[:, None] + slots * day_types)
        return cls((), (), day.prices_per_kwh, np.ones((slots, 0), np.int64), levels, periods)

    def with_levels(self, levels: Conditions) -> "Exogenous":
        """Return a process with the same transitions, but with other usage, solar output and prices in its states."""
        return dataclasses.replace(self, given_levels=levels)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of joint states of the Markov chains of usage, solar and price, in each time slot."""
        return self.counts.prod(axis=1) if self.chains else np.full(*self.levels.usage_wh.shape)

    @cached_property
    def _chain_states(self) -> list[np.ndarray]:
        """For each Markov chain (usage, solar or price), its own state in each joint state of all the chains.

        Each array has the shape (slots, joint states). Padding repeats a slot's last state.
        """
        numbers = np.minimum(np.arange(self.sizes.max()), self.sizes[:, None] - 1)
        return self.states(np.arange(len(numbers))[:, None], numbers)

    @cached_property
    def levels(self) -> Conditions:
        """The usage, solar output and price in each exogenous state, as arrays of shape (slots, states)."""
        if self.given_levels is not None:
            return self.given_levels
        slots = np.arange(len(self.sizes))[:, None]
        return self.conditions(self.fields(slots, self._chain_states), self.prices_per_kwh[:, None]).netted()

    @property
    def types(self) -> int:
        """The number of day types."""
        return 1

    @property
    def first_types(self) -> np.ndarray:
        """The distribution of the first day's type."""
        return np.ones(1)

    @property
    def announced_slot(self) -> int:
        """The slot from which tomorrow's type is known, or the number of slots if it never is."""
        return len(self.counts)

    def chains_on(self, day_type: int) -> tuple[Chain, ...]:
        """Return the Markov chains of usage, solar and price on a day of this type."""
        return self.chains

    @cached_property
    def day_types(self) -> np.ndarray:
        """Today's type in each exogenous state, of shape (slots, states)."""
        return np.zeros(self.levels.usage_wh.shape, np.int64)

    @cached_property
    def periods(self) -> np.ndarray:
        """The period of each exogenous state, of shape (slots, states)."""
        if self.given_periods is not None:
            return self.given_periods
        return np.arange(len(self.counts))[:, None] + len(self.counts) * self.day_types

    def period(self, slot: Any, fields: Mapping[str, Any]) -> Any:
        """Return the period of the states in `slot` that have these fields of an MDP `State`."""
        return slot

    def period_of(self, state: State) -> Any:
        """Return the period of each of a batch of states, or one for all of them."""
        return self.period(state.slot, vars(state))

    @cached_property
    def openings(self) -> np.ndarray:
        """The distribution of the exogenous state in which a day of each type begins, of shape (types, states)."""
        return self.initial[None]

    def next_types_from(self, slot: int) -> np.ndarray:
        """Return the distribution of the next day's type in each exogenous state of a slot: (states, types)."""
        return np.ones((self.sizes[slot], 1))

    @cached_property
    def next_types(self) -> np.ndarray:
        """The distribution of the next day's type in each exogenous state of a day's last slot."""
        return self.next_types_from(len(self.counts) - 1)

    @cached_property
    def initial(self) -> np.ndarray:
        """The probability of each joint state of the Markov chains of usage, solar and price in the first slot."""
        firsts = (chain.initial[: chain.counts[0]] for chain in self.chains)
        return reduce(lambda lower, first: np.outer(first, lower).ravel(), firsts, np.ones(1))

    @cached_property
    def widest(self) -> int:
        """The buffer length that is needed to take an expectation over the next slot, one chain at a time.

        The chains are the Markov chains of usage, solar and price. Partway through, some have this slot's number of
        states and the others have the next slot's.
        """
        return int(np.maximum(self.counts[1:], self.counts[:-1]).prod(axis=1).max(initial=self.sizes[0]))

    @cached_property
    def arrays(self) -> ExogenousArrays:
        parts = [np.empty(0), *(chain.transitions.ravel() for chain in self.chains)]
        blocks = np.zeros((len(self.chains), 2), np.int64)
        blocks[:, 0] = np.cumsum([len(part) for part in parts[:-1]])
        blocks[:, 1] = self.counts.max(axis=0)
        transitions, days = np.concatenate(parts), (self.periods, self.openings, self.next_types)
        return ExogenousArrays(self.counts, self.sizes, self.levels, *days, blocks, transitions, len(transitions))

    def transposed(self) -> np.ndarray:
        """Return the transitions of `arrays`, with each matrix transposed."""
        return np.concatenate([chain.transitions.swapaxes(1, 2).ravel() for chain in self.chains])

    @cached_property
    def cumulative(self) -> tuple[np.ndarray, ...]:
        """Each chain's cumulative transition probabilities in each period, as `Chain.cumulative` gives them."""
        return tuple(chain.cumulative for chain in self.chains)

    @property
    def sampler(self) -> Sampler:
        places = np.minimum(np.arange(len(CHAINS)), len(self.chains) - 1)
        off_below_per_kwh = np.array(self.off_below_per_kwh, float, ndmin=1)
        return Sampler(
            cumulative=tuple(self.cumulative[place] for place in places),
            readings=tuple(self.readings[place] for place in places),
            signs=np.array([chain.SIGN for chain in self.chains]),
            off_below_per_kwh=off_below_per_kwh if off_below_per_kwh.max() > -np.inf else np.empty(0),
            type_cumulative=np.empty((0, 0)),
            announced_slot=self.announced_slot,
        )

    @property
    def net_wh(self) -> np.ndarray:
        return self.levels.net_wh

    def conditions(self, fields: Mapping[str, Any], prices_per_kwh: Any) -> Conditions:
        """Return the usage, solar output and price that some fields of an MDP `State` describe.

        `fields` maps field names, such as "usage_wh", to the values of the Markov chains. If the home has no price
        chain, the price is `prices_per_kwh`.
        """
        drawn, made = (
            [fields[k.READING] for k in CHAINS.values() if sign == k.SIGN and k.READING in fields] for sign in (1, -1)
        )
        prices = next((fields[chain.READING] for chain in self.chains if isinstance(chain, PriceChain)), prices_per_kwh)
        solar_wh = reduce(np.add, made or [np.zeros((1, *np.shape(drawn[0])[1:]))])
        return Conditions(reduce(np.add, drawn), solar_wh * (prices >= self._off_below_per_kwh(fields)), prices)

    def _off_below_per_kwh(self, fields: Mapping[str, Any]) -> Any:
        return self.off_below_per_kwh

    def conditions_in(self, state: State) -> Conditions:
        """Return the usage, solar output and price in each of a batch of validated states."""
        return self.conditions(state._asdict(), self.prices_per_kwh[state.slot]).netted()

    def fields(self, slot: Any, states: Sequence[Any]) -> dict[str, Any]:
        """Return the fields of an MDP `State` that the Markov chains of usage, solar and price fill, by name.

        `states` holds each chain's state in this time slot. A chain fills two fields, such as "usage_state" with that
        state and "usage_wh" with its value.
        """
        fields = {}
        for chain, readings, own in zip(self.chains, self.readings, states, strict=True):
            fields[chain.STATE], fields[chain.READING] = own, readings[slot, own]
        return fields

    def fields_through(self, day_types: np.ndarray) -> dict[str, np.ndarray]:
        """Return the fields of a `State` that day types fill, at each step of some episodes. A plain home has none.

        `day_types` has a row for each episode, with the type of each day and of the day after the last.
        """
        return {}

    def number(self, slot: Any, states: Sequence[Any]) -> Any:
        """Return the joint state's index when the Markov chains of usage, solar and price have these states."""
        number = 0
        for chain in reversed(range(len(states))):
            number = number * self.counts[slot, chain] + states[chain]
        return number

    def digits(self, state: State) -> list[Any]:
        """Return the digits of the exogenous state in a batch of MDP states, as `number` takes them."""
        return [getattr(state, chain.STATE) for chain in self.chains]

    def number_of(self, state: State) -> np.ndarray:
        """Return the index of the exogenous state in each of a batch of MDP states."""
        return self.number(state.slot, self.digits(state)) + 0 * state.level

    def states(self, slot: Any, numbers: Any) -> list[np.ndarray]:
        """Split indices of joint states into the state of each Markov chain: usage, solar and price.

        This is the inverse of `number`.
        """
        states = []
        for chain in range(self.counts.shape[1] - 1):
            numbers, own = np.divmod(numbers, self.counts[slot, chain])
            states.append(own)
        return [*states, np.minimum(numbers, self.counts[:, -1].max() - 1)] if self.chains else []

    def net_w(self, figure: Callable[[Chain], np.ndarray]) -> np.ndarray:
        """Return a statistic of net power: `figure` of the Markov chain of usage, minus `figure` of that of solar.

        `figure` is a function that takes a chain and returns watts, such as its mean in each time slot, or their sum.
        """
        return sum(chain.SIGN * figure(chain) for chain in self.chains if chain.SIGN)  # type: ignore[return-value]

    @property
    def net_variance(self) -> np.ndarray:
        """The variance of usage minus solar power in each slot, in W², given the day's type."""
        return sum(chain.variance for chain in self.chains if chain.SIGN)  # type: ignore[return-value]

    def backward(self, slot: int, values: np.ndarray) -> np.ndarray:
        """Return the expectation of the next slot's `values`, given each exogenous state (usage, solar, price) now.

        `values` has the shape (G, next slot's exogenous states, L). The outer axes are kept: in a value function, they
        are the states of the appliances and devices, and the battery's charge levels.
        """
        groups, _, levels = values.shape
        inner = levels
        for step in self._steps(slot):
            if step.shape != (1, 1):
                values = step @ values.reshape(-1, step.shape[1], inner)
            inner *= len(step)
        return values.reshape(groups, -1, levels)

    def expected(self, types: np.ndarray | None = None) -> Conditions:
        """Return the expected usage, solar output and price in each time slot of a day.

        `types` is the distribution of that day's type, by default the first day's.
        """
        probabilities = np.arange(self.sizes.max()) < self.sizes[:, None]
        for chain, states in zip(self.chains, self._chain_states, strict=True):
            probabilities = probabilities * np.take_along_axis(chain.marginals, states, axis=1)
        usage_wh, solar_wh = ((probabilities * part).sum(axis=1) for part in self.levels[:2])
        return Conditions(usage_wh, solar_wh * (solar_wh > _NO_ENERGY_WH), self.prices_per_kwh.copy())

    def forecasts(self, slot: int) -> Conditions:
        """Return the expected usage, solar output and price from `slot` on, given each exogenous state in `slot`.

        Each array has shape (remaining slots, states), and its first row is `slot` itself.
        """
        reach = [
            accumulate(chain.transitions[slot:], np.matmul, initial=np.eye(count, len(chain.initial)))
            for chain, count in zip(self.chains, self.counts[slot], strict=True)
        ]
        rows = []
        for later, probabilities in enumerate(zip(*reach, strict=True), slot):
            steps = [each[:, :count].T for each, count in zip(probabilities, self.counts[later], strict=True)]
            rows.append(through_chains(steps, np.array(self.levels.take(np.s_[later, : self.sizes[later]]))))
        usage_wh, solar_wh, prices = np.stack(rows, axis=1)
        return Conditions(usage_wh, solar_wh * (solar_wh > _NO_ENERGY_WH), prices)

    def _steps(self, slot: int) -> list[np.ndarray]:
        """Return each Markov chain's (usage, solar, price) unpadded transition matrix from this slot to the next."""
        return [chain.transitions[slot, : chain.counts[slot], : chain.counts[slot + 1]] for chain in self.chains]

    def forward(self, slot: int, weights: np.ndarray, support: bool = False) -> np.ndarray:
        """Propagate rows of weights over the exogenous states from this time slot to the next.

        `weights` has shape (rows, states). With `support`, every transition of positive probability has the weight 1,
        so the result is positive exactly at the reachable states.
        """
        return through_chains([(step > 0).astype(float) if support else step for step in self._steps(slot)], weights)

    def mean_ahead(self, slot: int, values: np.ndarray) -> np.ndarray:
        """Return `backward` for `values` of the shape (rows, next slot's states), as (rows, this slot's states)."""
        return through_chains([step.T for step in self._steps(slot)], values)

    def most_ahead(self, slot: int, values: np.ndarray) -> np.ndarray:
        """Return, for each exogenous state in this slot, the maximum of `values` over its possible successors.

        `values` has shape (rows, next slot's states), and the result has shape (rows, this slot's states).
        """
        inner, groups = 1, len(values)
        for step in self._steps(slot):
            blocks = values.reshape(-1, step.shape[1], inner)
            patterns, own = np.unique(step > 0, axis=0, return_inverse=True)
            values = np.stack([blocks[:, pattern].max(axis=1) for pattern in patterns], axis=1)[:, own.ravel()]
            inner *= len(step)
        return values.reshape(groups, -1)

    def possible(self) -> np.ndarray:
        """Return (slots, states) flags that mark the exogenous states that occur with positive probability."""
        found = np.arange(self.sizes.max()) < self.sizes[:, None]
        for chain, states in zip(self.chains, self._chain_states, strict=True):
            found &= np.take_along_axis(chain.possible, states, axis=1)
        return found

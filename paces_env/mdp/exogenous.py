"""The exogenous Markov process: a home's independent chains, whose states are numbered as one.

This is the only code that knows which chains there are. The rest loops over `Exogenous.chains`, or reads `Conditions`.
A slot's world states are numbered with the first chain's state as the lowest digit.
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

# Each kind of chain, by the field of `Home` that holds it. A new one goes last, so that seeded days stay the same.
CHAINS: dict[str, type[Chain]] = {"usage": Usage, "solar": Solar, "price_chain": PriceChain}
_NO_ENERGY_WH = 1e-9


class Conditions(NamedTuple):
    """What the chains mean for the meter: for some slots, or for a batch of states of one slot."""

    usage_wh: np.ndarray
    solar_wh: np.ndarray
    prices_per_kwh: np.ndarray

    def netted(self) -> "Conditions":
        """Arrays of one shape, in which usage below zero, a net meter's surplus, counts as solar."""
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
    """A world of C chains over T slots of at most W states, in the form that kernels take."""

    counts: Ints2  # (T, C): each chain's states
    sizes: Ints  # (T,): their product
    levels: Annotated[Conditions, Floats2]  # (T, W) each
    initial: Floats  # (sizes[0],)
    blocks: Ints2  # (C, 2): where each chain's padded transitions begin, and their width
    transitions: Floats


class Sampler(NamedTuple):
    """The chains as the envs' kernels draw them. Each tuple is padded to one entry for each kind of chain."""

    cumulative: Annotated[tuple[np.ndarray, ...], types.UniTuple(numba_type(Floats3), len(CHAINS))]
    readings: Annotated[tuple[np.ndarray, ...], types.UniTuple(numba_type(Floats2), len(CHAINS))]
    signs: Ints  # (C,)
    off_below_per_kwh: float


@inlined
def fill_conditions(sampler: Sampler, readings: np.ndarray, step: int, rows: range, out: Conditions) -> None:
    """`Exogenous.conditions` of (C, steps, B) readings, for kernels. `out` holds what no chain gives."""
    for chain in range(len(sampler.signs)):
        sign, own, adds = sampler.signs[chain], readings[chain, step], False
        for earlier in sampler.signs[:chain]:
            adds |= earlier == sign
        total = out.usage_wh if sign > 0 else out.solar_wh if sign < 0 else out.prices_per_kwh
        for b in rows:
            total[b] = total[b] + own[b] if adds else own[b]
    if sampler.off_below_per_kwh > -np.inf:
        for b in rows:
            out.solar_wh[b] *= out.prices_per_kwh[b] >= sampler.off_below_per_kwh


@inlined
def probabilities_at(exogenous: ExogenousArrays, chain: int, slot: int, state: int) -> int:
    """Where `transitions` has the chance of each next state of one chain."""
    return exogenous.blocks[chain, 0] + (slot * exogenous.blocks[chain, 1] + state) * exogenous.blocks[chain, 1]


def check_exogenous(chains: Sequence[Chain]) -> None:
    counts = np.array([chain.counts for chain in chains])
    # A chain may grow as another shrinks, and an expectation passes through both sizes.
    sizes = np.maximum(counts, np.column_stack([counts[:, 1:], counts[:, -1]])).prod(axis=0)
    what, fix = f"{', '.join(chain.TABLE for chain in chains)}: world states", "Give one of them fewer levels."
    limits.check_size(f"{what} in one slot", int(sizes.max()), limits.MAX_EXOGENOUS_STATES, fix)
    limits.check_size(f"{what} × slots", int(sizes.max()) * len(sizes), limits.MAX_EXOGENOUS_CELLS, fix)


def through_chains(steps: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """(..., states) weights times a matrix for each chain, one at a time."""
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
    """The chains that a home has. With none, each column of `levels` is a day that is certain."""

    chains: tuple[Chain, ...]
    readings: tuple[np.ndarray, ...]  # (T, U) for each chain: its levels as a state holds them
    prices_per_kwh: np.ndarray  # (T,): the expected ones
    counts: np.ndarray
    given_levels: Conditions | None = None
    off_below_per_kwh: float = -np.inf  # At a price under this, the inverter is off and there is no solar.

    @classmethod
    def of(
        cls, chains: Sequence[Chain], prices_per_kwh: Sequence[float], hours: float, off_below_per_kwh: Any
    ) -> "Exogenous":
        readings = tuple(chain.readings(hours) for chain in chains)
        counts, off = (
            np.column_stack([c.counts for c in chains]),
            -np.inf if off_below_per_kwh is None else off_below_per_kwh,
        )
        return cls(tuple(chains), readings, np.array(prices_per_kwh), counts, off_below_per_kwh=off)

    @classmethod
    def certain(cls, day: Conditions) -> "Exogenous":
        """One day of (T,) conditions; or (T, W), for days side by side whose states never lead to each other."""
        levels = Conditions(*(np.array(part, float, order="C").reshape(len(part), -1) for part in day))
        return cls((), (), day.prices_per_kwh, np.ones((len(day.usage_wh), 0), np.int64), levels)

    def with_levels(self, levels: Conditions) -> "Exogenous":
        return dataclasses.replace(self, given_levels=levels)

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.counts.prod(axis=1) if self.chains else np.full(*self.levels.usage_wh.shape)

    @cached_property
    def _chain_states(self) -> list[np.ndarray]:
        """(T, W) for each chain: its state in each world state. Padding repeats the last."""
        numbers = np.minimum(np.arange(self.sizes.max()), self.sizes[:, None] - 1)
        return self.states(np.arange(len(numbers))[:, None], numbers)

    @cached_property
    def levels(self) -> Conditions:
        """(T, W): what each world state brings."""
        if self.given_levels is not None:
            return self.given_levels
        slots = np.arange(len(self.sizes))[:, None]
        return self.conditions(self.fields(slots, self._chain_states), self.prices_per_kwh[:, None]).netted()

    @cached_property
    def initial(self) -> np.ndarray:
        firsts = (chain.initial[: chain.counts[0]] for chain in self.chains)
        return reduce(lambda lower, first: np.outer(first, lower).ravel(), firsts, np.ones(1))

    @cached_property
    def widest(self) -> int:
        """Halfway through an expectation, some chains have one slot's states and some the next's."""
        return int(np.maximum(self.counts[1:], self.counts[:-1]).prod(axis=1).max(initial=self.sizes[0]))

    @cached_property
    def arrays(self) -> ExogenousArrays:
        parts = [np.empty(0), *(chain.transitions.ravel() for chain in self.chains)]
        blocks = np.zeros((len(self.chains), 2), np.int64)
        blocks[:, 0], blocks[:, 1] = np.cumsum([len(part) for part in parts[:-1]]), self.counts.max(axis=0)
        return ExogenousArrays(self.counts, self.sizes, self.levels, self.initial, blocks, np.concatenate(parts))

    @property
    def sampler(self) -> Sampler:
        places = np.minimum(np.arange(len(CHAINS)), len(self.chains) - 1)
        return Sampler(
            cumulative=tuple(self.chains[place].cumulative for place in places),
            readings=tuple(self.readings[place] for place in places),
            signs=np.array([chain.SIGN for chain in self.chains]),
            off_below_per_kwh=self.off_below_per_kwh,
        )

    @property
    def net_wh(self) -> np.ndarray:
        return self.levels.net_wh

    def conditions(self, fields: Mapping[str, Any], prices_per_kwh: Any) -> Conditions:
        """What these fields of a state mean for the meter. Without random prices, the price is the one given."""
        drawn, made = (
            [fields[k.READING] for k in CHAINS.values() if sign == k.SIGN and k.READING in fields] for sign in (1, -1)
        )
        prices = next((fields[chain.READING] for chain in self.chains if isinstance(chain, PriceChain)), prices_per_kwh)
        solar_wh = reduce(np.add, made or [np.zeros((1, *np.shape(drawn[0])[1:]))])
        return Conditions(reduce(np.add, drawn), solar_wh * (prices >= self.off_below_per_kwh), prices)

    def conditions_in(self, state: State) -> Conditions:
        """What a batch of checked states has to pay for."""
        return self.conditions(state._asdict(), self.prices_per_kwh[state.slot]).netted()

    def fields(self, slot: Any, states: Sequence[Any]) -> dict[str, Any]:
        """The fields of a `State` for a state of each chain."""
        fields = {}
        for chain, readings, own in zip(self.chains, self.readings, states, strict=True):
            fields[chain.STATE], fields[chain.READING] = own, readings[slot, own]
        return fields

    def number(self, slot: Any, states: Sequence[Any]) -> Any:
        """The world state in which the chains have these states."""
        number = 0
        for chain in reversed(range(len(self.chains))):
            number = number * self.counts[slot, chain] + states[chain]
        return number

    def number_of(self, state: State) -> np.ndarray:
        return self.number(state.slot, [getattr(state, chain.STATE) for chain in self.chains]) + 0 * state.level

    def states(self, slot: Any, numbers: Any) -> list[np.ndarray]:
        """Each chain's state in these world states."""
        states = []
        for chain in range(len(self.chains) - 1):
            numbers, own = np.divmod(numbers, self.counts[slot, chain])
            states.append(own)
        return [*states, np.minimum(numbers, len(self.chains[-1].initial) - 1)] if self.chains else []

    def net_w(self, figure: Callable[[Chain], np.ndarray]) -> np.ndarray:
        """(T,): a figure of each chain that draws power, less that of each that makes it."""
        return sum(chain.SIGN * figure(chain) for chain in self.chains if chain.SIGN)  # type: ignore[return-value]

    def backward(self, slot: int, values: np.ndarray) -> np.ndarray:
        """Return the expectation of the next slot's (G, states, L) values from each of this slot's states."""
        groups, _, levels = values.shape
        inner = levels
        for step in self._steps(slot):
            if step.shape != (1, 1):
                values = step @ values.reshape(-1, step.shape[1], inner)
            inner *= len(step)
        return values.reshape(groups, -1, levels)

    def expected(self) -> Conditions:
        """(T,): each slot's expected conditions."""
        probabilities = np.arange(self.sizes.max()) < self.sizes[:, None]
        for chain, states in zip(self.chains, self._chain_states, strict=True):
            probabilities = probabilities * np.take_along_axis(chain.marginals, states, axis=1)
        usage_wh, solar_wh = ((probabilities * part).sum(axis=1) for part in self.levels[:2])
        return Conditions(usage_wh, solar_wh * (solar_wh > _NO_ENERGY_WH), self.prices_per_kwh.copy())

    def forecasts(self, slot: int) -> Conditions:
        """(T − slot, states): the expected conditions of this slot and each later one, from each of its states."""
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
        """Each chain's transitions from this slot to the next, without padding."""
        return [chain.transitions[slot, : chain.counts[slot], : chain.counts[slot + 1]] for chain in self.chains]

    def forward(self, slot: int, weights: np.ndarray, support: bool = False) -> np.ndarray:
        """(G, states) weights carried into the next slot, a chain at a time. With `support`, by 1 for any chance."""
        return through_chains([(step > 0).astype(float) if support else step for step in self._steps(slot)], weights)

    def most_ahead(self, slot: int, values: np.ndarray) -> np.ndarray:
        """(G, states): the greatest of the next slot's (G, states) values that can follow each state."""
        inner, groups = 1, len(values)
        for step in self._steps(slot):
            blocks = values.reshape(-1, step.shape[1], inner)
            patterns, own = np.unique(step > 0, axis=0, return_inverse=True)
            values = np.stack([blocks[:, pattern].max(axis=1) for pattern in patterns], axis=1)[:, own.ravel()]
            inner *= len(step)
        return values.reshape(groups, -1)

    def possible(self) -> np.ndarray:
        """(T, W): the states on some day of positive probability."""
        found = np.arange(self.sizes.max()) < self.sizes[:, None]
        for chain, states in zip(self.chains, self._chain_states, strict=True):
            found &= np.take_along_axis(chain.possible, states, axis=1)
        return found

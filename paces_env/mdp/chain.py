"""A finite Markov chain whose transitions depend on the time slot. It models usage, solar power or random prices.

With T slots and at most U states in a slot, padded with zeros:

    levels       (T, U)       the value of each state
    initial      (U,)         the first slot's distribution
    transitions  (T-1, U, U)  from a state of slot t to one of slot t+1
"""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, ClassVar, Self

import numpy as np

from paces_env import limits
from paces_env.checks import EXACT_SUM, Numbers, Rows, check_length, distribution, numbers
from paces_env.errors import InputError


def _distributions(field: str, rows: Rows, count: int) -> np.ndarray:
    if all(len(row) == count for row in rows):
        block = np.asarray(rows, dtype=float)
        if (block >= 0).all() and (np.abs(block.sum(axis=1) - 1) < EXACT_SUM).all():
            return block
    return np.array([distribution(f"{field}[{u}]", row, count) for u, row in enumerate(rows)])


def cumulative(probabilities: np.ndarray) -> np.ndarray:
    """Return the cumulative sums of each row of probabilities, for sampling with one uniform random number."""
    sums = probabilities.cumsum(axis=-1)
    # Rounding must never let a draw pass the last possible state.
    return np.where(sums >= sums[..., -1:], 2.0, sums)


def check_states(table: str, slots: int, states: int) -> None:
    fix = "Use fewer levels" + (" or once-a-day appliances." if table == "usage" else ".")
    limits.check_size(f"{table}: states in one slot", states, limits.MAX_USAGE_STATES, fix)
    limits.check_size(f"{table}: slots × states × states", slots * states**2, limits.MAX_CHAIN_CELLS, fix)


class Chain:
    """A finite Markov chain over the time slots of one day, in which each state has a value, called its level.

    The constructor takes nested lists, since slots may have different numbers of states. It checks them and stores them
    as read-only arrays, padded with zeros.
    """

    TABLE: ClassVar[str]  # the table of a home file that defines the chain
    KEY: ClassVar[str]  # the key of its levels in that table
    STATE: ClassVar[str]  # the field of `State` that holds the chain's state
    READING: ClassVar[str]  # the field of `State` that holds the chain's value in the slot
    ARGUMENT: ClassVar[str]  # the argument of `Home.state` that takes a measured value
    SIGN: ClassVar[int] = 0  # 1 for consumption, -1 for generation, and 0 for a price
    LEAST: ClassVar[float] = -limits.MAX_MAGNITUDE

    def __init__(self, levels: Rows, initial: Numbers, transitions: Sequence[Rows] | np.ndarray) -> None:
        counts = [len(row) for row in levels]
        if not counts or not all(counts):
            raise InputError(f"{self.TABLE}.{self.KEY}: has an empty list. Give each slot at least one level.")
        slots, width = len(counts), max(counts)
        check_states(self.TABLE, slots, width)
        self.counts = np.array(counts)
        self.levels = np.zeros((slots, width))
        self.initial = np.zeros(width)
        self.transitions = np.zeros((slots - 1, width, width))
        for t, row in enumerate(levels):
            self.levels[t, : counts[t]] = numbers(
                f"{self.TABLE}.{self.KEY}[{t}]", row, limits.MAX_MAGNITUDE, self.LEAST
            )
        self.initial[: counts[0]] = distribution(f"{self.TABLE}.initial", initial, counts[0])
        check_length(f"{self.TABLE}.transitions", transitions, slots - 1, "slot but the last")
        for t, matrix in enumerate(transitions):
            check_length(f"{self.TABLE}.transitions[{t}]", matrix, counts[t], "level of its slot")
            block = _distributions(f"{self.TABLE}.transitions[{t}]", matrix, counts[t + 1])
            self.transitions[t, : counts[t], : counts[t + 1]] = block
        for array in (self.counts, self.levels, self.initial, self.transitions):
            array.flags.writeable = False

    @classmethod
    def certain(cls, readings: Numbers) -> Self:
        """Return the deterministic chain that has one state in each slot, with the given values."""
        return cls([[level] for level in readings], [1.0], [[[1.0]]] * (len(readings) - 1))

    @classmethod
    def independent(cls, levels: Rows, histograms: Rows) -> Self:
        """Return the Markov chain whose time slots are independent of each other.

        For each slot, `levels` lists the possible values, and `histograms` their probabilities.
        """
        check_length(f"{cls.TABLE}.histograms", histograms, len(levels), "slot")
        check_states(cls.TABLE, len(levels), max(map(len, levels), default=0))
        rows = [distribution(f"{cls.TABLE}.histograms[{t}]", row, len(levels[t])) for t, row in enumerate(histograms)]
        return cls(levels, rows[0], [[row] * len(levels[t]) for t, row in enumerate(rows[1:])])

    def with_levels(self, levels: np.ndarray) -> Self:
        """Return a copy of this Markov chain with the same probabilities but new values for its states.

        `levels` has the shape (slots, states), and is not checked.
        """
        other = copy.copy(self)
        other.levels = np.where(np.arange(levels.shape[1]) < self.counts[:, None], levels, 0.0)
        other.levels.flags.writeable = False
        other.marginals, other.cumulative = self.marginals, self.cumulative
        return other

    def padded(self, counts: np.ndarray) -> Self:
        """Return this chain with `counts` states in each slot. An added state copies the last, and never occurs."""
        if (counts == self.counts).all():
            return self
        own = [np.minimum(np.arange(count), last) for count, last in zip(counts, self.counts - 1, strict=True)]
        wider = (0, counts.max() - len(self.initial))
        transitions = np.pad(self.transitions, ((0, 0), (0, 0), wider))
        return type(self)(
            [levels[states] for levels, states in zip(self.levels, own, strict=True)],
            np.pad(self.initial, wider)[: counts[0]],
            [matrix[own[t], : counts[t + 1]] for t, matrix in enumerate(transitions)],
        )

    @property
    def slots(self) -> int:
        return len(self.counts)

    @property
    def option(self) -> str:
        """The key in `env.reset(options=...)` that fixes this chain's state in each slot, such as "usage_states"."""
        return f"{self.STATE}s"

    def readings(self, hours: float, levels: Any = None) -> np.ndarray:
        """Convert the values of the Markov chain's states, or the given `levels`, to the units of an MDP `State`.

        A power in W becomes the energy in Wh of a slot that lasts `hours`. A price is unchanged.
        """
        return (self.levels if levels is None else levels) * (hours if self.SIGN else 1.0)

    @cached_property
    def marginals(self) -> np.ndarray:
        """The marginal probability of each state of the chain in each time slot, of shape (slots, states)."""
        return np.array(list(accumulate(self.transitions, np.matmul, initial=self.initial)))

    def marginals_from(self, slot: int, state: int) -> np.ndarray:
        """Return the chain's state distribution in `slot` and each later slot, given that it is in `state` in `slot`.

        The result has one row of probabilities for each of those time slots.
        """
        return np.array(list(accumulate(self.transitions[slot:], np.matmul, initial=np.eye(len(self.initial))[state])))

    @cached_property
    def possible(self) -> np.ndarray:
        """Flags of shape (slots, states) that mark the states which the chain reaches with non-zero probability."""
        rows = [self.initial > 0]
        for matrix in self.transitions:
            rows.append(rows[-1] @ (matrix > 0))
        return np.array(rows)

    @cached_property
    def cumulative(self) -> np.ndarray:
        """Cumulative transition probabilities, for sampling the chain with one uniform random number per slot.

        Entry [t, u] is the cumulative distribution of the state in slot t, given state u in slot t - 1. For slot 0,
        every row holds the initial distribution.
        """
        first = np.broadcast_to(self.initial, (1, len(self.initial), len(self.initial)))
        return cumulative(np.concatenate([first, self.transitions]))

    @property
    def mean(self) -> np.ndarray:
        return (self.marginals * self.levels).sum(axis=1)

    @property
    def least(self) -> np.ndarray:
        return np.where(self.possible, self.levels, np.inf).min(axis=1)

    @property
    def greatest(self) -> np.ndarray:
        return np.where(self.possible, self.levels, -np.inf).max(axis=1)

    @property
    def variance(self) -> np.ndarray:
        return (self.marginals * (self.levels - self.mean[:, None]) ** 2).sum(axis=1)

    def nearest_state(self, slot: int, readings: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
        """Return, for each measured value, the reachable state of the Markov chain whose value in `slot` is closest.

        A tie goes to the more probable state, conditional on the previous slot's states `before` if they are given.
        """
        distance = np.where(self.possible[slot], np.abs(readings[:, None] - self.levels[slot]), np.inf)
        likelihood = self.marginals[slot] if before is None else self.transitions[slot - 1][before]
        tied = distance <= distance.min(axis=1, keepdims=True) + 1e-9
        return np.where(tied, likelihood, -1.0).argmax(axis=1)

    def all_days(self) -> Iterator[tuple[tuple[int, ...], float]]:
        """Yield every possible sequence of the chain's states over one day, with its probability.

        The number of sequences can grow exponentially with the number of slots.
        """
        stack: list[tuple[tuple[int, ...], float]] = [((), 1.0)]
        while stack:
            states, probability = stack.pop()
            if len(states) == self.slots:
                yield states, probability
                continue
            row = self.transitions[len(states) - 1, states[-1]] if states else self.initial
            stack += [((*states, int(u)), probability * row[u]) for u in np.flatnonzero(row)[::-1]]

    def to_dict(self) -> dict[str, Any]:
        n = self.counts
        return {
            self.KEY: [row[: n[t]].tolist() for t, row in enumerate(self.levels)],
            "initial": self.initial[: n[0]].tolist(),
            "transitions": [matrix[: n[t], : n[t + 1]].tolist() for t, matrix in enumerate(self.transitions)],
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(data[cls.KEY], data["initial"], data["transitions"])


class PriceChain(Chain):
    """The Markov chain of a stochastic electricity price, whose levels are prices per kWh."""

    TABLE = "prices"
    KEY = "levels_per_kwh"
    STATE = "price_state"
    READING = ARGUMENT = "price_per_kwh"


class PowerChain(Chain):
    """A Markov chain of electric power, in which each state's level is the mean power over a time slot, in watts."""

    KEY = "levels_w"

    @property
    def levels_w(self) -> np.ndarray:
        return self.levels

    @property
    def mean_w(self) -> np.ndarray:
        return self.mean

    @property
    def least_w(self) -> np.ndarray:
        return self.least

    @property
    def greatest_w(self) -> np.ndarray:
        return self.greatest

    def expected_from_w(self, slot: int, state: int) -> np.ndarray:
        return (self.marginals_from(slot, state) * self.levels[slot:]).sum(axis=1)


class Usage(PowerChain):
    """The Markov chain of a home's uncontrollable load. A negative level is surplus generation behind a net meter."""

    TABLE, SIGN = "usage", 1
    STATE, READING, ARGUMENT = "usage_state", "usage_wh", "usage_w"


class Solar(PowerChain):
    """The Markov chain of a home's solar generation."""

    TABLE, LEAST, SIGN = "solar", 0.0, -1
    STATE, READING, ARGUMENT = "solar_state", "solar_wh", "solar_w"

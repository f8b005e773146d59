"""A finite Markov chain that changes by slot: the one form that usage, solar and random prices take.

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


def check_states(table: str, slots: int, states: int) -> None:
    fix = "Use fewer levels" + (" or once-a-day appliances." if table == "usage" else ".")
    limits.check_size(f"{table}: states in one slot", states, limits.MAX_USAGE_STATES, fix)
    limits.check_size(f"{table}: slots × states × states", slots * states**2, limits.MAX_CHAIN_CELLS, fix)


class Chain:
    """The chain, from lists whose rows may differ in length. Its arrays are read-only."""

    TABLE: ClassVar[str]  # where a home file gives it,
    KEY: ClassVar[str]  # and its levels
    STATE: ClassVar[str]  # the fields of a `State` that hold its state,
    READING: ClassVar[str]  # and its value in the slot
    ARGUMENT: ClassVar[str]  # of `Home.state`, for a real reading
    SIGN: ClassVar[int] = 0  # 1 if it draws power, and -1 if it makes it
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
        return cls([[level] for level in readings], [1.0], [[[1.0]]] * (len(readings) - 1))

    @classmethod
    def independent(cls, levels: Rows, histograms: Rows) -> Self:
        check_length(f"{cls.TABLE}.histograms", histograms, len(levels), "slot")
        check_states(cls.TABLE, len(levels), max(map(len, levels), default=0))
        rows = [distribution(f"{cls.TABLE}.histograms[{t}]", row, len(levels[t])) for t, row in enumerate(histograms)]
        return cls(levels, rows[0], [[row] * len(levels[t]) for t, row in enumerate(rows[1:])])

    def with_levels(self, levels: np.ndarray) -> Self:
        """The same probabilities over other (T, U) levels, which are not checked."""
        other = copy.copy(self)
        other.levels = np.where(np.arange(levels.shape[1]) < self.counts[:, None], levels, 0.0)
        other.levels.flags.writeable = False
        other.marginals, other.cumulative = self.marginals, self.cumulative
        return other

    @property
    def slots(self) -> int:
        return len(self.counts)

    @property
    def option(self) -> str:
        """The option of an env's reset that chooses its states."""
        return f"{self.STATE}s"

    def readings(self, hours: float, levels: Any = None) -> np.ndarray:
        """Its levels, or these, in the unit of a `State`: power becomes a slot's energy."""
        return (self.levels if levels is None else levels) * (hours if self.SIGN else 1.0)

    @cached_property
    def marginals(self) -> np.ndarray:
        """(T, U): the probability of each state."""
        return np.array(list(accumulate(self.transitions, np.matmul, initial=self.initial)))

    def marginals_from(self, slot: int, state: int) -> np.ndarray:
        """The same for this slot and each later one, given this slot's state."""
        return np.array(list(accumulate(self.transitions[slot:], np.matmul, initial=np.eye(len(self.initial))[state])))

    @cached_property
    def possible(self) -> np.ndarray:
        """(T, U): the states on some day of positive probability, however small."""
        rows = [self.initial > 0]
        for matrix in self.transitions:
            rows.append(rows[-1] @ (matrix > 0))
        return np.array(rows)

    @cached_property
    def cumulative(self) -> np.ndarray:
        """(T, U, U): thresholds for drawing slot t's state from the one before; slot 0 uses row 0."""
        first = np.broadcast_to(self.initial, (1, len(self.initial), len(self.initial)))
        sums = np.concatenate([first, self.transitions]).cumsum(axis=2)
        # Rounding must never let a draw pass the last possible state.
        return np.where(sums >= sums[:, :, -1:], 2.0, sums)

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
        """The state closest to each real reading; a tie goes to the likelier one after `before`."""
        distance = np.where(self.possible[slot], np.abs(readings[:, None] - self.levels[slot]), np.inf)
        likelihood = self.marginals[slot] if before is None else self.transitions[slot - 1][before]
        tied = distance <= distance.min(axis=1, keepdims=True) + 1e-9
        return np.where(tied, likelihood, -1.0).argmax(axis=1)

    def all_days(self) -> Iterator[tuple[tuple[int, ...], float]]:
        """Every possible day's states with its probability. There may be very many."""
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
    TABLE, KEY = "prices", "levels_per_kwh"
    STATE, READING, ARGUMENT = "price_state", "price_per_kwh", "price_per_kwh"


class PowerChain(Chain):
    """Its levels are mean watts."""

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
    """Usage that cannot wait. A level below zero is a net meter's surplus."""

    TABLE, SIGN = "usage", 1
    STATE, READING, ARGUMENT = "usage_state", "usage_wh", "usage_w"


class Solar(PowerChain):
    TABLE, LEAST, SIGN = "solar", 0.0, -1
    STATE, READING, ARGUMENT = "solar_state", "solar_wh", "solar_w"

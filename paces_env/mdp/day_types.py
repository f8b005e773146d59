"""The exogenous process of a home with day types: a Markov-switching process, whose regime is the type of the day.

Given today's type, the chains of usage, solar and price are independent. Tomorrow's type is one more such chain, with
one state until it is announced and a state for each type from then on. Each type's chains are padded to the same
numbers of states, so the exogenous state is numbered in mixed radix:

    (usage, solar, price, tomorrow's type, today's type), from the lowest digit to the highest

Every operator therefore applies each type's own operator to that type's block of states.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from paces_env.mdp.chain import Chain, cumulative
from paces_env.mdp.exogenous import Conditions, Exogenous, ExogenousArrays, Sampler
from paces_env.mdp.state import UNANNOUNCED, State


class _Tomorrow(Chain):
    """The Markov chain of what is known about tomorrow's type. Its level is that type, or `UNANNOUNCED`."""

    TABLE, KEY = "forecast", "types"
    STATE, READING = "announcement", "next_day_type"

    @classmethod
    def of(cls, probabilities: np.ndarray, announced_slot: int, slots: int) -> "_Tomorrow":
        known = [slot >= announced_slot for slot in range(slots)]
        levels = [np.arange(len(probabilities)) if each else np.array([UNANNOUNCED]) for each in known]
        steps = [probabilities[None] if t + 1 == announced_slot else np.eye(len(levels[t])) for t in range(slots - 1)]
        return cls(levels, probabilities if known[0] else [1.0], steps)


@dataclass(frozen=True, kw_only=True)
class Switching(Exogenous):
    """An exogenous process that follows one of K plain processes each day, chosen by a Markov chain of day types.

    `chains` holds the first type's chains, of which only the kinds and the numbers of states apply to every type.
    `readings` has a row for each period, and `counts` ends with the digits of tomorrow's and today's type.
    """

    by_type: tuple[Exogenous, ...] = field(repr=False)  # Each has the chain of tomorrow's type as its last.
    type_probabilities: np.ndarray  # (K + 1, K): of a day's type after each type, and then of the first day's

    @classmethod
    def between(
        cls, plain: Sequence[Exogenous], hours: float, first: np.ndarray, transitions: np.ndarray, announced_slot: int
    ) -> "Switching":
        """Build the process that switches between these processes, which must have the same kinds of chain."""
        counts, by_type = np.max([each.counts for each in plain], axis=0), []
        for each, row in zip(plain, transitions, strict=True):
            chains = [chain.padded(own) for chain, own in zip(each.chains, counts.T, strict=True)]
            chains.append(_Tomorrow.of(row, announced_slot, len(counts)))
            by_type.append(Exogenous.of(chains, each.prices_per_kwh.tolist(), hours, each.off_below_per_kwh))
        return cls(
            chains=by_type[0].chains[:-1],
            readings=tuple(map(np.concatenate, zip(*(each.readings[:-1] for each in by_type), strict=True))),
            prices_per_kwh=first @ np.array([each.prices_per_kwh for each in plain]),
            counts=np.column_stack([by_type[0].counts, np.full(len(counts), len(plain))]),
            off_below_per_kwh=np.array([each.off_below_per_kwh for each in plain]),
            by_type=tuple(by_type),
            type_probabilities=np.vstack([transitions, first]),
        )

    # The states

    @property
    def types(self) -> int:
        return len(self.by_type)

    @property
    def first_types(self) -> np.ndarray:
        return self.type_probabilities[-1]

    @cached_property
    def announced_slot(self) -> int:
        return int(np.count_nonzero(self.by_type[0].readings[-1][:, 0] == UNANNOUNCED))

    def chains_on(self, day_type: int) -> tuple[Chain, ...]:
        return self.by_type[day_type].chains[:-1]

    @cached_property
    def day_types(self) -> np.ndarray:
        return self._chain_states[-1]

    def period(self, slot: Any, fields: Mapping[str, Any]) -> Any:
        return slot + len(self.counts) * fields["day_type"]

    def fields(self, slot: Any, states: Sequence[Any]) -> dict[str, Any]:
        *own, tomorrow, today = states
        types = {"day_type": today, "next_day_type": np.where(slot >= self.announced_slot, tomorrow, UNANNOUNCED)}
        return super().fields(self.period(slot, types), own) | types

    def fields_through(self, day_types: np.ndarray) -> dict[str, np.ndarray]:
        slots = len(self.counts)
        today, tomorrow = (each.repeat(slots, axis=1) for each in (day_types[:, :-1], day_types[:, 1:]))
        announced = np.arange(today.shape[1]) % slots >= self.announced_slot
        return {"day_type": today, "next_day_type": np.where(announced, tomorrow, UNANNOUNCED)}

    def digits(self, state: State) -> list[Any]:
        return [*super().digits(state), np.maximum(state.next_day_type, 0), state.day_type]

    def _off_below_per_kwh(self, fields: Mapping[str, Any]) -> Any:
        return self.off_below_per_kwh[fields["day_type"]]

    # From one day to the next

    @cached_property
    def initial(self) -> np.ndarray:
        return self.first_types @ self.openings

    @cached_property
    def openings(self) -> np.ndarray:
        firsts = np.array([each.initial for each in self.by_type])
        return (np.eye(self.types)[:, :, None] * firsts).reshape(self.types, -1)

    def next_types_from(self, slot: int) -> np.ndarray:
        tomorrow, today = (digits[slot, : self.sizes[slot]] for digits in self._chain_states[-2:])
        return np.eye(self.types)[tomorrow] if slot >= self.announced_slot else self.type_probabilities[today]

    # For compiled code

    @cached_property
    def arrays(self) -> ExogenousArrays:
        own = [each.arrays for each in self.by_type]
        return own[0]._replace(
            sizes=self.sizes,
            levels=self.levels,
            periods=self.periods,
            openings=self.openings,
            next_types=self.next_types,
            transitions=np.concatenate([each.transitions for each in own]),
        )

    def transposed(self) -> np.ndarray:
        return np.concatenate([each.transposed() for each in self.by_type])

    @property
    def sampler(self) -> Sampler:
        return super().sampler._replace(type_cumulative=cumulative(self.type_probabilities))

    @cached_property
    def cumulative(self) -> tuple[np.ndarray, ...]:
        return tuple(map(np.concatenate, zip(*(each.cumulative[:-1] for each in self.by_type), strict=True)))

    # The operators

    def _by_block(self, operator: Callable[[Exogenous, np.ndarray], np.ndarray], array: np.ndarray) -> np.ndarray:
        """Apply each type's own operator to its block of `array`, whose second axis holds the exogenous states."""
        return np.concatenate(list(map(operator, self.by_type, np.split(array, self.types, axis=1))), axis=1)

    def backward(self, slot: int, values: np.ndarray) -> np.ndarray:
        return self._by_block(lambda own, block: own.backward(slot, block), values)

    def forward(self, slot: int, weights: np.ndarray, support: bool = False) -> np.ndarray:
        return self._by_block(lambda own, block: own.forward(slot, block, support), weights)

    def mean_ahead(self, slot: int, values: np.ndarray) -> np.ndarray:
        return self._by_block(lambda own, block: own.mean_ahead(slot, block), values)

    def most_ahead(self, slot: int, values: np.ndarray) -> np.ndarray:
        return self._by_block(lambda own, block: own.most_ahead(slot, block), values)

    def forecasts(self, slot: int) -> Conditions:
        return Conditions(*np.concatenate([each.forecasts(slot) for each in self.by_type], axis=2))

    def possible(self) -> np.ndarray:
        """Flag the exogenous states that occur on a day of some type."""
        found, own = np.zeros(self.day_types.shape, bool), np.array([each.possible() for each in self.by_type])
        for slot, size in enumerate(self.sizes):
            found[slot, :size] = own[:, slot, : size // self.types].ravel()
        return found

    # Statistics of the first day

    def net_w(self, figure: Callable[[Chain], np.ndarray]) -> np.ndarray:
        return self.first_types @ np.array([each.net_w(figure) for each in self.by_type])

    @property
    def net_variance(self) -> np.ndarray:
        return self.first_types @ np.array([each.net_variance for each in self.by_type])

    def expected(self, types: np.ndarray | None = None) -> Conditions:
        by_type = np.array([each.expected() for each in self.by_type])
        return Conditions(*np.tensordot(self.first_types if types is None else types, by_type, 1))

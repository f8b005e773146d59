"""Backward induction, the paper's Algorithm 1. Each exact planner poses it a different `Problem`."""

import dataclasses
import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paces_env.dynamics import Decision, Rules, State
from paces_env.errors import InputError
from paces_env.home import Home
from planners import kernels
from planners.lanes import LANES

DEFAULT_MAX_TABLE_MB = 3500
LIMIT_VARIABLE = "PACES_MAX_TABLE_MB"


class TooLarge(InputError):
    """The exact table would not fit in the memory allowed."""


@dataclass(frozen=True)
class Problem:
    """A home's day as the DP sees it. Arrays are (T, U) unless they say otherwise."""

    home: Home
    rules: Rules
    prices_per_kwh: np.ndarray  # (T,)
    usage_wh: np.ndarray
    counts: np.ndarray  # (T,)
    initial: np.ndarray  # (U,)
    transitions: np.ndarray  # (T-1, U, U)
    floor_wh: np.ndarray  # hard limits on what appliances and battery draw together
    ceiling_wh: np.ndarray
    final_cost: np.ndarray  # (levels,): of ending the day at each charge level
    aim_wh: np.ndarray  # (T,): readings inside the band that the meter is pulled towards,
    stray_per_kwh: float = 0.0  # at this price for the distance from them
    steered: bool = False  # only the moves that a setpoint can ask for

    @classmethod
    def of(cls, home: Home, usage_wh: np.ndarray | None = None) -> "Problem":
        """The home's own objective; with `usage_wh` (T,), on a day known to bring that usage."""
        usage, battery = home.usage, home.battery
        # Fresh arrays are writable, so one compiled version of each kernel serves every problem.
        chain = np.array(usage.counts), np.array(usage.initial), np.array(usage.transitions)
        levels_wh = home.usage_wh
        if usage_wh is not None:
            chain = np.ones(home.slots, np.int64), np.ones(1), np.ones((home.slots - 1, 1, 1))
            levels_wh = np.array(usage_wh, dtype=float).reshape(-1, 1)
        per_step = home.leftover_per_kwh * battery.step_wh * 1e-3
        final_cost = per_step * (battery.initial_level - np.arange(home.rules.top + 1))
        unlimited = np.full(levels_wh.shape, np.inf)
        prices = np.array(home.prices_per_kwh)
        return cls(home, home.rules, prices, levels_wh, *chain, -unlimited, unlimited, final_cost, np.zeros(home.slots))

    def replace(self, **changes: object) -> "Problem":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def within(self, floor_wh: np.ndarray, ceiling_wh: np.ndarray) -> "Problem":
        """Hard limits in place of the penalty."""
        return self.replace(rules=self.rules._replace(penalty_per_kwh=0.0), floor_wh=floor_wh, ceiling_wh=ceiling_wh)

    def meter_within(self, low_wh: float, high_wh: float, where: np.ndarray | bool = True) -> "Problem":
        return self.within(
            np.where(where, low_wh - self.usage_wh, -np.inf), np.where(where, high_wh - self.usage_wh, np.inf)
        )

    def in_band(self, where: np.ndarray | bool = True) -> "Problem":
        """The band as a hard limit on the (slot, usage state) pairs in `where`, and no penalty."""
        rules = self.rules
        return self.meter_within(rules.reference_wh - rules.band_wh, rules.reference_wh + rules.band_wh, where)

    @cached_property
    def progress_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """(T+1, N) each: `kernels.progress_range` for every slot and appliance."""
        first, last, length = self.rules.timing.T
        slots = np.arange(len(self.counts) + 1)[:, None]
        least = np.minimum(np.maximum(slots - last, 0), length)
        return least, np.minimum(np.maximum(slots - first, 0), length) - least + 1

    @cached_property
    def cells(self) -> np.ndarray:
        """(T,): the table's entries for each slot, as floats because a product may pass any integer."""
        return self.progress_ranges[1][1:].prod(axis=1, dtype=float) * self.counts * (self.rules.top + 1)

    @property
    def table_mb(self) -> float:
        return float(self.cells.sum()) * 8e-6


def max_table_mb() -> float:
    text = os.environ.get(LIMIT_VARIABLE, DEFAULT_MAX_TABLE_MB)
    try:
        if 0 < float(text) < np.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{LIMIT_VARIABLE}: {text!r} is not a size. Give megabytes, like 8000.")


def _too_large(problem: Problem, limit: str) -> TooLarge:
    return TooLarge(
        f"{problem.home.name}: the exact table needs {problem.table_mb:,.0f} MB, {limit}. Use the planner "
        f"'large-home' or a coarser battery.step_wh, or raise {LIMIT_VARIABLE} (--max-table-mb)."
    )


def check_fits(problem: Problem) -> None:
    if problem.table_mb > max_table_mb():
        raise _too_large(problem, f"over the limit of {max_table_mb():,.0f} MB")


@dataclass(frozen=True)
class Solution:
    """A problem's table W (see `kernels`), and its least objective: inf if it has no solution."""

    problem: Problem
    table: np.ndarray
    objective: float

    def ahead(self, slot: int) -> np.ndarray:
        problem = self.problem
        begin = int(problem.cells[:slot].sum())
        block = self.table[begin : begin + int(problem.cells[slot])]
        return block.reshape(-1, problem.counts[slot], problem.rules.top + 1)

    def cost_to_come(self, slot: int, progress: np.ndarray, usage_states: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """W for the progress and charge levels that a decision in `slot` has led to."""
        least, counts = (part[slot + 1] for part in self.problem.progress_ranges)
        index = (progress - least) @ (np.cumprod(counts) // counts)
        return self.ahead(slot)[index, usage_states, levels]

    def best(
        self, state: State, in_band: bool = False, nudge_wh: np.ndarray | float = 0.0
    ) -> tuple[Decision, np.ndarray]:
        """The best decisions and values of a batch. With `in_band`, this slot must keep the band.

        `nudge_wh` moves this slot's aim for each state.
        """
        problem, slot, count = self.problem, state.slot, len(state.level)
        self.check(state)
        rules, cell = problem.rules, (slot, state.usage_state)
        if in_band:
            middle_wh = rules.reference_wh - state.usage_wh
            floor_wh, ceiling_wh = middle_wh - rules.band_wh, middle_wh + rules.band_wh
        else:  # A real reading uses up room that the model's level would have left.
            surprise_wh = state.usage_wh - problem.usage_wh[cell]
            floor_wh, ceiling_wh = (
                problem.floor_wh[cell] - surprise_wh,
                problem.ceiling_wh[cell] - surprise_wh,
            )
        starts, moves, values = (
            np.zeros(state.progress.shape, bool),
            np.empty(count, np.int64),
            np.empty(count),
        )
        kernels.look_ahead(
            rules,
            slot,
            problem.prices_per_kwh[slot],
            self.ahead(slot),
            *state[1:],
            floor_wh,
            ceiling_wh,
            np.full(count, problem.aim_wh[slot]) + nudge_wh,
            problem.stray_per_kwh,
            problem.steered,
            np.empty((len(rules.timing), 2), np.int64),
            starts,
            moves,
            values,
        )
        return Decision(starts, moves), values

    def check(self, state: State) -> None:
        """The table holds only the states that can occur, which is fewer than `checked_state` allows."""
        slot = state.slot
        least, counts = (part[slot] for part in self.problem.progress_ranges)
        for name, low, high in (
            ("progress", least, least + counts - 1),
            ("usage_state", 0, self.problem.counts[slot] - 1),
        ):
            values = getattr(state, name)
            if not ((low <= values) & (values <= high)).all():
                ends = " to ".join(",".join(map(str, np.ravel(end))) for end in (low, high))
                raise InputError(f"{name}: cannot occur in slot {slot} of this home. Give {ends}.")


def solve(problem: Problem) -> Solution:
    check_fits(problem)
    levels, appliances = problem.rules.top + 1, len(problem.rules.timing)
    ends = problem.cells.cumsum().astype(np.int64)
    offsets = ends - problem.cells.astype(np.int64)
    try:
        table = np.empty(ends[-1])
    except MemoryError:
        raise _too_large(problem, "more than this machine will give") from None
    table[offsets[-1] :].reshape(-1, levels)[:] = problem.final_cost
    span = -(-levels // LANES) * LANES
    work = np.full((kernels.VALUES + len(problem.initial)) * span + LANES, np.inf)
    work = work[-work.ctypes.data // 8 % LANES :]  # Aligned to a whole vector.
    kernels.backward(
        tuple(problem.rules),
        problem.prices_per_kwh,
        problem.usage_wh,
        problem.floor_wh,
        problem.ceiling_wh,
        problem.counts,
        problem.transitions,
        problem.aim_wh,
        problem.stray_per_kwh,
        problem.steered,
        offsets,
        table,
        work,
        span,
        np.empty(appliances, np.int64),
        np.empty((appliances, 2), np.int64),
    )
    possible = np.flatnonzero(problem.initial)
    objective = (
        problem.initial[possible] @ work[(kernels.VALUES + possible) * span + problem.home.battery.initial_level]
    )
    return Solution(problem, table, float(objective))

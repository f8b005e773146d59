"""Solving a problem, the paper's Algorithm 1, and asking its table."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from paces_env.errors import InputError
from paces_env.home.state import Decision, State
from paces_env.home.world import USAGE, Known
from paces_env.jit import Writable
from paces_env.simulation.dynamics import Outcome
from planners.exact.kernels.backward import Share, Table, Work, backward
from planners.exact.kernels.look_ahead import Asked, Scratch, look_ahead, nearest_safe
from planners.exact.problem import Problem, check_fits, too_large
from planners.exact.threads import thread_count

# Entries in a slot, past which threads gain more than their hand-overs cost.
_LARGE_SLOT = 100_000
_SHARES = 31  # A prime, so that no digit of the progress numbers makes one share the heavy one.


@dataclass
class Solution(Writable):
    """A problem's table W (see `backward`), and its least objective for a day: inf if it has no solution.

    Of several days, the table holds one at a time, and is filled again from `closing_costs` when another is wanted.
    """

    problem: Problem
    table: np.ndarray
    objective: float
    opening_cost: np.ndarray = field(default_factory=lambda: np.empty(0))  # (levels,): of all days, by the first charge
    closing_costs: np.ndarray | None = None  # (days, levels): of what follows each day
    day: int = 0

    def ahead(self, slot: int, day: int = 0) -> np.ndarray:
        problem = self.problem
        if day != self.day and self.closing_costs is not None:
            self.day = -1  # In case this is interrupted
            fill(problem, self.table, self.closing_costs[day])
            self.day = day
        block = self.table[problem.offsets[slot] : problem.offsets[slot + 1]]
        return block.reshape(-1, problem.world.sizes[slot], problem.rules.top + 1)

    def _world_states(self, state: State) -> np.ndarray:
        return self.problem.world.number(state.slot, state.usage_state, state.solar_state, state.price_state)

    def value_of(self, state: State, progress: np.ndarray, levels: np.ndarray, outcome: Outcome) -> np.ndarray:
        """What decisions that had this effect cost, now and in expectation later, under the home's own curve."""
        home = self.problem.home
        # A step is paid for its charge at once, and the table at the end.
        paid = home.leftover_per_kwh * (levels - state.level) * home.battery.step_wh * 1e-3
        number = self.problem.layout.number(state.slot + 1, progress)
        return outcome.cost + paid + self.ahead(state.slot, state.day)[number, self._world_states(state), levels]

    def _question(self, state: State, in_band: bool, bends: np.ndarray | None) -> tuple[Table, Asked, Scratch]:
        problem, slot = self.problem, state.slot
        self.check(state)
        rules, world, states = problem.rules, problem.world, self._world_states(state)
        modelled = world.levels.take((slot, states))
        price = state.price_per_kwh if problem.home.price_chain else modelled.prices_per_kwh
        known = Known.of(state.usage_wh, 0.0 if state.solar_wh is None else state.solar_wh, price)
        if in_band:
            limits_wh = problem.limits_for(
                slot, known, *(rules.reference_wh + side * rules.band_wh for side in (-1, 1))
            )
        else:  # A real reading uses up room that the model's level would have left.
            surprise_wh = known.usage_wh - modelled.usage_wh - (known.solar_wh - modelled.solar_wh)
            limits_wh = problem.floor_wh[slot, states] - surprise_wh, problem.ceiling_wh[slot, states] - surprise_wh
        bends = rules.bends[slot : slot + 1] if bends is None else np.ascontiguousarray(bends, float)
        asked = Asked(slot, int(world.sizes[slot]), state.progress, state.level, states, known, *limits_wh, bends)
        self.ahead(slot, state.day)
        return Table(problem.layout, problem.offsets, self.table), asked, Scratch.of(rules)

    def best(self, state: State, in_band: bool = False, bends: np.ndarray | None = None) -> tuple[Decision, np.ndarray]:
        """The best decisions and values of a batch. With `in_band`, this slot must keep the band.

        `bends` gives each state a cost curve of its own for this slot.
        """
        state = state.batch()
        count = len(state.level)
        decision, values = Decision(np.zeros(state.progress.shape, bool), np.empty(count, np.int64)), np.empty(count)
        look_ahead(self.problem.rules, *self._question(state, in_band, bends), decision, values)
        return decision, values

    def make_safe(self, state: State, decision: Decision) -> np.ndarray:
        """Change checked decisions, in place, to the nearest that keep the band for good. False where none does."""
        found = np.empty(len(state.level), bool)
        nearest_safe(self.problem.rules, *self._question(state.batch(), True, None), decision, found)
        return found

    def check(self, state: State) -> None:
        """The table holds only the states that can occur, which is fewer than `checked_state` allows."""
        slot, layout = state.slot, self.problem.layout
        for name, low, high in (
            ("progress", layout.least[slot], layout.least[slot] + layout.counts[slot] - 1),
            ("usage_state", 0, self.problem.world.counts[slot, USAGE] - 1),
        ):
            values = getattr(state, name)
            if not ((low <= values) & (values <= high)).all():
                ends = " to ".join(",".join(map(str, np.ravel(end))) for end in (low, high))
                raise InputError(f"{name}: cannot occur in slot {slot} of this home. Give {ends}.")


def fill(problem: Problem, table: np.ndarray, closing_cost: np.ndarray, slots: int | None = None) -> np.ndarray:
    """Solve one day into `table`, and return its expected cost from each opening charge.

    With `slots`, the table is already right for all but so many first slots.
    """
    rules, offsets, last = problem.rules, problem.offsets, (slots or problem.home.slots) - 1
    table[offsets[-2] :].reshape(-1, rules.top + 1)[:] = closing_cost
    shared = rules, problem.day, Table(problem.layout, offsets, table)
    parts = (
        min(thread_count(), _SHARES, int(problem.layout.combinations.max()))
        if len(table) > _LARGE_SLOT * len(offsets)
        else 1
    )
    works = [Work.of(rules, problem.world) for _ in range(parts)]
    if parts == 1:
        backward(*shared, works[0], Share(last, 0, 0, 1))
        return works[0].opening_cost(problem.world.initial, rules.top + 1)

    def help_with(work: Work, waiting: Iterator[Share]) -> None:
        for share in waiting:
            backward(*shared, work, share)

    with ThreadPoolExecutor(parts) as pool:
        for t in range(last, 0, -1):  # A slot's progress numbers write to separate rows, but read all of its own.
            waiting = iter([Share(t, t, part, _SHARES) for part in range(_SHARES)])
            list(pool.map(help_with, works, [waiting] * parts))
    backward(*shared, works[0], Share(0, 0, 0, 1))
    return works[0].opening_cost(problem.world.initial, rules.top + 1)


def solve(problem: Problem) -> Solution:
    check_fits(problem)
    try:
        table, closing_costs = np.empty(problem.offsets[-1]), np.empty((problem.days, problem.rules.top + 1))
    except MemoryError:
        raise too_large(problem, "more than this machine will give") from None
    cost = problem.final_cost
    for day in reversed(range(problem.days)):
        closing_costs[day] = cost
        cost = fill(problem, table, cost)
    objective = float(cost[problem.home.battery.initial_level]) / problem.days
    return Solution(problem, table, objective, cost, closing_costs if problem.days > 1 else None)

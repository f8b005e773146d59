"""Solving a problem, the paper's Algorithm 1, and asking its table."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.errors import InputError
from paces_env.jit.packing import Writable
from paces_env.mdp.devices import OPTIONS, STATES
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.state import Decision, State, Step, device_states_of
from planners.exact.kernels.backward import Part, Table, Workspace, backward, table_of
from planners.exact.kernels.forward import Decisions, Distribution
from planners.exact.kernels.lookahead import Answers, Queries, Scratch, lookahead
from planners.exact.kernels.row_decisions import RowValues, decide_rows
from planners.exact.problem import Problem, check_fits, too_large
from planners.exact.threads import thread_count

# Entries in a slot, past which threads gain more than their hand-overs cost.
_LARGE_SLOT = 100_000
_MOST_KEPT_MB = 100  # of the tables of several days
_PARTS = 31  # A prime, so that no digit of the blocks' numbers makes one part the heavy one.


@dataclass
class Solution(Writable):
    """A problem's table W (see `backward`), and its least objective for a day: inf if it has no solution.

    Each of several days has a table of its own. One that is not kept is solved again from `closing_costs`, into a new
    array. No table changes once it is handed out, so threads, and envs on different days, can share a solution.
    """

    problem: Problem
    tables: dict[int, np.ndarray]  # by day
    objective: float
    # By the devices' state and the charge level, in one row: the cost of all days, and of what follows each day.
    opening_cost: np.ndarray = field(default_factory=lambda: np.empty(0))
    closing_costs: np.ndarray | None = None

    def table(self, day: int = 0) -> np.ndarray:
        """The W of all of one day's slots, in one row."""
        if self.closing_costs is None:
            return self.tables[0]
        table = self.tables.get(day)
        if table is None:
            if (len(self.tables) + 1) * self.problem.table_mb > _MOST_KEPT_MB:
                self.tables = {}
            table = np.empty(self.problem.offsets[-1])
            fill(self.problem, table, self.closing_costs[day])
            self.tables = self.tables | {day: table}
        return table

    def ahead(self, slot: int, day: int = 0) -> np.ndarray:
        """One slot's W: (progress and devices' state, world state, charge level)."""
        problem = self.problem
        block = self.table(day)[problem.offsets[slot] : problem.offsets[slot + 1]]
        return block.reshape(-1, problem.exogenous.sizes[slot], problem.rules.top + 1)

    def action_values(self, state: State, effect: Step) -> np.ndarray:
        """What decisions that had this effect cost, now and in expectation later, under the home's own curve."""
        problem = self.problem
        # A step is paid for its charge at once, and the table at the end.
        paid = problem.leftover_per_kwh * (effect.levels - state.level) * problem.rules.step_wh * KWH_PER_WH
        return problem.action_values(state, effect, self.ahead(state.slot, state.day)) + paid

    def _queries(
        self, state: State, in_band: bool, breakpoints: Any, known: Conditions | None
    ) -> tuple[Table, Queries, Scratch]:
        problem, slot = self.problem, state.slot
        self.check(state)
        rules, exogenous, states = problem.rules, problem.exogenous, problem.exogenous.number_of(state)
        known = known or problem.home.known(state)
        if in_band:
            limits_wh = problem.limits_for(
                slot, known, rules.reference_wh - rules.band_wh, rules.reference_wh + rules.band_wh
            )
        else:  # A real reading uses up room that the model's level would have left.
            surprise_wh = known.net_wh - exogenous.levels.take((slot, states)).net_wh
            limits_wh = problem.floor_wh[slot, states] - surprise_wh, problem.ceiling_wh[slot, states] - surprise_wh
        breakpoints = (
            rules.breakpoints[slot : slot + 1] if breakpoints is None else np.ascontiguousarray(breakpoints, float)
        )
        devices = problem.devices.number(STATES, device_states_of(state))
        queries = Queries(
            slot,
            int(exogenous.sizes[slot]),
            state.progress,
            state.level,
            devices,
            states,
            known,
            *limits_wh,
            breakpoints,
        )
        return table_of(problem, self.table(state.day)), queries, Scratch.of(rules, problem.devices.state_count)

    def best(
        self,
        state: State,
        in_band: bool = False,
        breakpoints: np.ndarray | None = None,
        known: Conditions | None = None,
    ) -> tuple[Decision, np.ndarray]:
        """The best decisions and values of a batch. With `in_band`, this slot must keep the band.

        `breakpoints` gives each state a cost curve of its own for this slot, and `known` takes the place of its readings.
        """
        state = state.batch()
        count = len(state.level)
        answers = Answers(np.zeros(state.progress.shape, bool), *np.empty((2, count), np.int64), np.empty(count))  # type: ignore[call-arg]
        lookahead(self.problem.rules, *self._queries(state, in_band, breakpoints, known), answers)
        options = self.problem.devices.digits(OPTIONS, answers.options)
        return Decision(answers.starts, answers.moves, options=options), answers.values

    def row_decider(self, in_band: bool = False) -> Callable[[int, int, Distribution, Decisions], None] | None:
        """`best`, for all the states of the model that have any chance in a slot."""
        problem = self.problem
        if type(self) is not Solution or problem.exogenous is not problem.home.exogenous:
            return None
        work = Workspace.of(problem.rules, problem.exogenous.widest, problem.devices.state_count)
        limits = (problem.in_band() if in_band else problem).day
        single = Scratch.of(problem.rules, problem.devices.state_count)._replace(free=work.free)
        scratch = RowValues(
            np.empty(problem.exogenous.widest * work.span), np.empty((1, work.segments.shape[1])), single
        )

        def decide(day: int, slot: int, now: Distribution, out: Decisions) -> None:
            decide_rows(problem.rules, limits, table_of(problem, self.table(day)), work, slot, now, scratch, out)

        return decide

    def check(self, state: State) -> None:
        """The table holds only the states that can occur, which is fewer than `checked_state` allows."""
        slot, layout = state.slot, self.problem.layout
        ranges = [(chain.STATE, 0, chain.counts[slot] - 1) for chain in self.problem.exogenous.chains]
        for name, low, high in (
            ("progress", layout.least[slot], layout.least[slot] + layout.counts[slot] - 1),
            *ranges,
        ):
            values = getattr(state, name)
            if not ((low <= values) & (values <= high)).all():
                ends = " to ".join(",".join(map(str, np.ravel(end))) for end in (low, high))
                raise InputError(f"{name}: cannot occur in slot {slot} of this home. Give {ends}.")


def _discount(problem: Problem, ahead: np.ndarray) -> None:
    """Discount a cost to come, in place.

    The table is paid for charge at the end, and a step at once. Discounting parts the two by a term in the level.
    """
    rows = ahead.reshape(-1, problem.rules.top + 1)
    rows -= problem.final_cost
    rows *= problem.discount
    rows += problem.final_cost


def fill(problem: Problem, table: np.ndarray, closing_cost: np.ndarray, slots: int | None = None) -> np.ndarray:
    """Solve one day into `table`, and return its expected cost from each opening state of the devices and charge.

    With `slots`, the table is already right for all but so many first slots.
    """
    rules, offsets, last = problem.rules, problem.offsets, (slots or problem.home.slots) - 1
    arrays, opening = table_of(problem, table), np.empty(problem.carried_states)
    table[offsets[-2] :].reshape(arrays.device_states, -1, rules.top + 1)[:] = closing_cost.reshape(
        -1, 1, rules.top + 1
    )
    threads, shared = 1, (rules, problem.day, arrays)
    if len(table) > _LARGE_SLOT * len(offsets):
        threads = min(thread_count(), _PARTS, int(problem.layout.combinations.max()) * arrays.device_states)
    works = [Workspace.of(rules, problem.exogenous.widest, arrays.device_states) for _ in range(threads)]
    if problem.discount < 1:
        for t in range(last, -1, -1):
            _discount(problem, table[offsets[t] : offsets[t + 1]])
            backward(*shared, works[0], Part(t, t, 0, 1), opening)
        return opening
    if threads == 1:
        backward(*shared, works[0], Part(last, 0, 0, 1), opening)
        return opening

    def help_with(work: Workspace, waiting: Iterator[Part]) -> None:
        for part in waiting:
            backward(*shared, work, part, opening)

    with ThreadPoolExecutor(threads) as pool:
        for t in range(last, -1, -1):  # A slot's blocks write to separate rows, but read all of its own.
            waiting = iter([Part(t, t, index, _PARTS) for index in range(_PARTS)])
            list(pool.map(help_with, works, [waiting] * threads))
    return opening


def solve(problem: Problem) -> Solution:
    check_fits(problem)
    try:
        table, closing_costs = np.empty(problem.offsets[-1]), np.empty((problem.days, problem.carried_states))
    except MemoryError:
        raise too_large(problem, "more than this machine will give") from None
    cost = problem.final_cost
    for day in reversed(range(problem.days)):
        closing_costs[day].reshape(-1, len(cost))[:] = cost
        cost = fill(problem, table, cost)
    first, probabilities = problem.home.mdp.initial_carried
    objective = float(cost[first] @ probabilities) / problem.days
    return Solution(problem, {0: table}, objective, cost, closing_costs if problem.days > 1 else None)

"""Solves a problem by backward induction (Algorithm 1 of Li, Wu and Shi), and queries the resulting value table."""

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
from planners.exact.kernels.lookahead import Answers, Queries, Scratch, lookahead, lookahead_given
from planners.exact.kernels.row_decisions import RowValues, decide_rows
from planners.exact.problem import Problem, check_fits, too_large
from planners.exact.threads import thread_count

# Above this many table entries in a slot, threads save more time than their synchronisation costs.
_LARGE_SLOT = 100_000
_MOST_KEPT_MB = 100  # of the tables of several days
_PARTS = 31  # A prime, so that no digit of the blocks' numbers makes one part the heavy one.


@dataclass
class Solution(Writable):
    """A solved problem: its post-decision value function, and its optimal expected cost per day (inf if infeasible).

    Each day of a longer horizon has its own table of values. A table that is not cached is solved again from
    `closing_costs`, into a new array. No table changes once it is handed out, so threads and envs can share a solution.
    """

    problem: Problem
    tables: dict[int, np.ndarray]  # by day
    objective: float
    # The cost-to-go before the first day, and after each day, flat over day type, devices' state and charge.
    opening_cost: np.ndarray = field(default_factory=lambda: np.empty(0))
    closing_costs: np.ndarray | None = None

    def table(self, day: int = 0) -> np.ndarray:
        """The post-decision value function of all of one day's slots, as a flat array. It is solved if not cached."""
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
        """One slot's post-decision value function, by (appliance and device state, exogenous state, charge level)."""
        problem = self.problem
        block = self.table(day)[problem.offsets[slot] : problem.offsets[slot + 1]]
        return block.reshape(-1, problem.exogenous.sizes[slot], problem.rules.top + 1)

    def action_values(self, state: State, effect: Step) -> np.ndarray:
        """The action values (Q-values) of the decisions that led from `state` to `effect`: stage cost + cost-to-go."""
        problem = self.problem
        # A stage cost credits the charge gained at once, and the table credits it at the end: do not count it twice.
        paid = problem.leftover_per_kwh * (effect.levels - state.level) * problem.rules.step_wh * KWH_PER_WH
        return problem.action_values(state, effect, self.ahead(state.slot, state.day)) + paid

    def _queries(
        self, state: State, in_band: bool, breakpoints: Any, known: Conditions | None
    ) -> tuple[Table, Queries, Scratch]:
        problem, slot = self.problem, state.slot
        self.check(state)
        rules, exogenous, states = problem.rules, problem.exogenous, problem.exogenous.number_of(state)
        known, periods = known or problem.home.known(state), exogenous.periods[slot, states]
        if in_band:
            limits_wh = problem.limits_for(
                periods, known, rules.reference_wh - rules.band_wh, rules.reference_wh + rules.band_wh
            )
        else:  # Shift the limits by how far the real reading is from the model's level.
            surprise_wh = known.net_wh - exogenous.levels.take((slot, states)).net_wh
            limits_wh = problem.floor_wh[slot, states] - surprise_wh, problem.ceiling_wh[slot, states] - surprise_wh
        if breakpoints is None:
            breakpoints = rules.breakpoints[periods if exogenous.types > 1 else periods[:1]]
        devices = problem.devices.number(STATES, device_states_of(state))
        queries = Queries(
            slot,
            periods,
            int(exogenous.sizes[slot]),
            state.progress,
            state.level,
            devices,
            states,
            known,
            *limits_wh,
            np.ascontiguousarray(breakpoints, float),
        )
        return table_of(problem, self.table(state.day)), queries, Scratch.of(rules, problem.devices.state_count)

    def best(
        self,
        state: State,
        in_band: bool = False,
        breakpoints: np.ndarray | None = None,
        known: Conditions | None = None,
    ) -> tuple[Decision, np.ndarray]:
        """Return the optimal decision and its value in each state of a batch, by one-step lookahead.

        With `in_band`, the decision must keep the meter in the privacy band in this slot. `breakpoints` gives each
        state its own cost curve for this slot, and `known` replaces the state's usage, solar and price.
        """
        state = state.batch()
        count = len(state.level)
        answers = Answers(np.zeros(state.progress.shape, bool), *np.empty((2, count), np.int64), np.empty(count))  # type: ignore[call-arg]
        lookahead(self.problem.rules, *self._queries(state, in_band, breakpoints, known), answers)
        options = self.problem.devices.digits(OPTIONS, answers.options)
        return Decision(answers.starts, answers.moves, options=options), answers.values

    def best_given(self, state: State, starts: np.ndarray, options: np.ndarray | None = None) -> np.ndarray:
        """Return each state's least action value among the decisions with these appliance starts and device actions.

        `options` holds the index of each device's action. If it is not given, those are chosen optimally too.
        """
        values = np.empty(len(state.level))
        joint = np.empty(0, np.int64) if options is None else self.problem.devices.number(OPTIONS, options)
        queries = self._queries(state.batch(), False, None, None)
        lookahead_given(self.problem.rules, *queries, np.ascontiguousarray(starts), joint, values)
        return values

    def row_decider(self, in_band: bool = False) -> Callable[[int, int, Distribution, Decisions], None] | None:
        """Return a compiled function that finds the optimal decision in all the reached states of a slot at once.

        It is a fast path of `best` for exact scoring. None means that this solution has no such path.
        """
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
        """Raise `InputError` for a state that cannot occur in its slot, since the value table has no entry for it."""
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
    """Multiply the cost-to-go in `ahead` by the problem's discount factor, in place.

    The table includes the terminal value of the battery's charge, which the MDP's stage costs credit at once. That term
    must not be discounted, so it is taken out first and added back.
    """
    rows = ahead.reshape(-1, problem.rules.top + 1)
    rows -= problem.final_cost
    rows *= problem.discount
    rows += problem.final_cost


def over_types(probabilities: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return the expectation of `costs`, whose first axis is the day type, under each row of `probabilities`.

    An infinite cost counts only where its type is possible.
    """
    infinite = costs == np.inf
    expected = np.tensordot(probabilities, np.where(infinite, 0.0, costs), 1)
    return np.where(np.tensordot(probabilities, infinite, 1) > 0, np.inf, expected) if infinite.any() else expected


def _last_values(problem: Problem, closing_cost: np.ndarray) -> np.ndarray:
    """Return the last slot's post-decision values, by (devices' state, exogenous state, charge level)."""
    levels = problem.rules.top + 1
    if problem.exogenous.types == 1:
        return closing_cost.reshape(-1, 1, levels)
    by_type = np.resize(closing_cost, (problem.exogenous.types, problem.devices.state_count, levels))
    return over_types(problem.exogenous.next_types, by_type).swapaxes(0, 1)


def fill(problem: Problem, table: np.ndarray, closing_cost: np.ndarray, slots: int | None = None) -> np.ndarray:
    """Solve one day by backward induction from the terminal cost `closing_cost`, and write its values to `table`.

    Returns the expected cost of a day of each type, from each initial state of the devices and charge level. With
    `slots`, only that many first slots are solved again, because the rest of the table is already correct.
    """
    rules, offsets, last = problem.rules, problem.offsets, (slots or problem.home.slots) - 1
    arrays, opening = table_of(problem, table), np.empty(problem.overnight_states)
    table[offsets[-2] :].reshape(arrays.device_states, -1, rules.top + 1)[:] = _last_values(problem, closing_cost)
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
        table, closing_costs = np.empty(problem.offsets[-1]), np.empty((problem.days, problem.overnight_states))
    except MemoryError:
        raise too_large(problem, "more than this machine will give") from None
    cost = problem.final_cost
    for day in reversed(range(problem.days)):
        closing_costs[day].reshape(-1, len(cost))[:] = cost
        cost = fill(problem, table, cost)
    first, probabilities = problem.home.mdp.initial_carried
    by_type = cost.reshape(problem.exogenous.types, -1)[:, first] @ probabilities
    objective = float(over_types(problem.exogenous.first_types, by_type)) / problem.days
    return Solution(problem, {0: table}, objective, cost, closing_costs if problem.days > 1 else None)

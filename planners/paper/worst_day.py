"""A compiled search for the day on which a solved policy has the most energy outside the privacy band.

The `iterative` planner runs it in every round. It follows every possible day forward. States with the same progress and
charge form a group, and each state keeps the most excess with which it can be reached. A state's decision is cached
until its slot is solved again.
"""

from typing import NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats, Floats2, Ints
from paces_env.mdp.exogenous import ExogenousArrays, probabilities_at
from paces_env.mdp.layout import Choices, choose, find_choices, find_progress
from paces_env.mdp.rules import Rules, move_costs
from planners.exact.kernels.backward import Day, Table, table_of
from planners.exact.kernels.lookahead import Query, Scratch, decide, demand_for
from planners.exact.problem import Problem, check_fits
from planners.exact.solution import Solution
from planners.scoring.certificate import Certificate


class _Decided(NamedTuple):
    """A cache of each state's next state and energy outside the band under the policy, for the worst-day search.

    The arrays are flat, ordered by slot, appliances' progress, charge level and exogenous state.
    """

    starts: Ints  # (T+1,): where each slot begins
    versions: Ints  # (T,): how often each slot has been solved
    version: Ints  # the version under which the two below were found
    leads_to: Ints  # progress number × levels + level
    excess_wh: Floats


class _Reached(NamedTuple):
    """The states that the worst-day search has reached, with the most energy outside the band on any path to each.

    States of a slot with the same progress and charge form a group, whose row has an entry for each exogenous state.
    """

    starts: Ints  # (T+2,): each slot's first group
    cells: Ints  # progress number × levels + level
    so_far_wh: Floats2  # (groups, exogenous states); -inf where the state is not reached
    least_wh: Floats  # (groups,): of each row, since most states cannot raise any of it
    group_of: Ints  # scratch, by cell
    progress: Ints  # scratch


@inlined
def _leads_to(exogenous: ExogenousArrays, t: int, first: int, now: int, then: int) -> bool:
    """Whether the exogenous chains from index `first` on can move from joint state `now` in slot t to `then`."""
    for chain in range(first, exogenous.counts.shape[1]):
        here, there = exogenous.counts[t, chain], exogenous.counts[t + 1, chain]
        if exogenous.transitions[probabilities_at(exogenous, chain, t, now % here, 0) + then % there] == 0:
            return False
        now, then = now // here, then // there
    return True


@inlined
def _spread(exogenous: ExogenousArrays, t: int, now: int, total_wh: float, row: np.ndarray) -> float:
    """Raise `row` to at least `total_wh` at each exogenous state that can follow `now`; return the row's minimum."""
    others, own = (0, now) if now < exogenous.counts[t, 0] else divmod(now, exogenous.counts[t, 0])
    probabilities = exogenous.transitions[probabilities_at(exogenous, 0, t, own, 0) :][: exogenous.counts[t + 1, 0]]
    at, others_next = np.uint64(0), 0
    while at < exogenous.sizes[t + 1]:  # The first chain's states lie side by side.
        if _leads_to(exogenous, t, 1, others, others_next):
            for v in range(np.uint64(len(probabilities))):
                row[at + v] = max(row[at + v], total_wh if probabilities[v] > 0 else -np.inf)
        at, others_next = at + np.uint64(len(probabilities)), others_next + 1
    least_wh = np.inf
    for v in range(at):
        least_wh = min(least_wh, row[v])
    return least_wh


@inlined
def _effect(
    rules: Rules,
    day: Day,
    table: Table,
    scratch: Scratch,
    choices: Choices,
    progress: np.ndarray,
    at: tuple[int, int, int],
) -> tuple[int, float]:
    """Apply the optimal decision in one state, and return the next state's index and the energy outside the band.

    `at` is the state's (slot, exogenous state, charge level). The index encodes the progress and the charge level.
    """
    (t, u, level), known, levels, strides = at, day.exogenous.levels, rules.top + 1, table.layout.strides[at[0] + 1]
    price = known.prices_per_kwh[t, u]
    limits_wh = day.floor_wh[t, u], day.ceiling_wh[t, u]
    readings = known.usage_wh[t, u], known.solar_wh[t, u], price
    query = Query(t, t, day.exogenous.sizes[t], level, 0, u, *readings, *limits_wh, progress, rules.breakpoints[t])
    _, chosen, _, move = decide(rules, table, query, scratch, choices, range(table.device_options))
    load_wh, number = choose(rules, strides, progress, scratch.free, choices, chosen)
    demand = demand_for(rules, query, load_wh)
    return number * levels + level + move, move_costs(rules, rules.breakpoints[t], price, demand, move)[3]


@kernel
def _search(
    rules: Rules, day: Day, table: Table, scratch: Scratch, decided: _Decided, reached: _Reached, worst: Ints
) -> float:
    """Find the day with the most energy outside the privacy band, and return that energy.

    The day's exogenous states are written to `worst`.
    """
    exogenous, levels, slots, groups, most_wh, group = day.exogenous, rules.top + 1, len(worst), 1, -1.0, 0
    for t in range(slots):
        size, first_next = exogenous.sizes[t], groups
        reached.starts[t + 1] = first_next
        for g in range(reached.starts[t], first_next):
            cell, prepared, choices = reached.cells[g], False, Choices(0.0, 0, 0)
            for u in range(size):
                if reached.so_far_wh[g, u] < 0:
                    continue
                state = decided.starts[t] + cell * size + u
                if decided.version[state] != decided.versions[t]:
                    if not prepared:
                        find_progress(rules.timing, table.layout, t, cell // levels, reached.progress, scratch.free)
                        prepared, choices = True, find_choices(rules, table.layout, t, reached.progress, scratch.free)
                    effect = _effect(rules, day, table, scratch, choices, reached.progress, (t, u, cell % levels))
                    (decided.leads_to[state], decided.excess_wh[state]), decided.version[state] = (
                        effect,
                        decided.versions[t],
                    )
                total_wh, then = reached.so_far_wh[g, u] + decided.excess_wh[state], decided.leads_to[state]
                if t + 1 == slots:
                    if total_wh > most_wh:
                        most_wh, group, worst[t] = total_wh, g, u
                    continue
                found = reached.group_of[then]
                if not (first_next <= found < groups and reached.cells[found] == then):
                    found, groups = groups, groups + 1
                    reached.group_of[then], reached.cells[found] = found, then
                    for v in range(exogenous.sizes[t + 1]):
                        reached.so_far_wh[found, v] = -np.inf
                    reached.least_wh[found] = -np.inf
                if total_wh > reached.least_wh[found]:
                    reached.least_wh[found] = _spread(exogenous, t, u, total_wh, reached.so_far_wh[found])
    for t in range(slots - 2, -1, -1):  # Walk back along the states that set each maximum.
        cell, wanted_wh, size = reached.cells[group], reached.so_far_wh[group, worst[t + 1]], exogenous.sizes[t]
        for g in range(reached.starts[t], reached.starts[t + 1]):
            for u in range(size):
                state = decided.starts[t] + reached.cells[g] * size + u
                sets_it = (
                    decided.leads_to[state] == cell and reached.so_far_wh[g, u] + decided.excess_wh[state] == wanted_wh
                )
                if sets_it and _leads_to(exogenous, t, 0, u, worst[t + 1]):
                    group, worst[t] = g, u
            if group == g:
                break
    return most_wh


class WorstDays:
    """Finds the day on which a policy leaves the privacy band by most, reusing work between rounds of re-solving."""

    def __init__(self, problem: Problem) -> None:
        check_fits(problem, copies=5)
        exogenous, slots = problem.exogenous, problem.home.slots
        cells = problem.layout.combinations[:-1].astype(np.int64) * (problem.rules.top + 1)
        starts = np.concatenate([[0], (cells * exogenous.sizes).cumsum()])
        each = np.zeros(starts[-1], np.int64), np.zeros(starts[-1], np.int64), np.zeros(starts[-1])
        self.decided = _Decided(starts, np.ones(slots, np.int64), *each)
        self.reached = _Reached(
            np.zeros(slots + 2, np.int64),
            np.empty(cells.sum(), np.int64),
            np.empty((cells.sum(), exogenous.sizes.max())),
            np.empty(cells.sum()),
            np.zeros(cells.max(), np.int64),
            np.empty(len(problem.rules.timing), np.int64),
        )
        self.reached.cells[0] = problem.home.battery.initial_level
        self.reached.so_far_wh[0, : len(exogenous.initial)] = np.where(exogenous.initial > 0, 0, -np.inf)

    def find(self, solution: Solution, changed_slots: int) -> tuple[Certificate, np.ndarray]:
        """Return the solution's worst day for the privacy band, as a certificate and as its exogenous states.

        Only the first `changed_slots` slots of the solution may differ from those of the previous call.
        """
        problem, worst = solution.problem, np.zeros(solution.problem.home.slots, np.int64)
        self.decided.versions[:changed_slots] += 1
        table, scratch = table_of(problem, solution.table()), Scratch.of(problem.rules, 1)
        excess_wh = _search(problem.rules, problem.day, table, scratch, self.decided, self.reached, worst)
        return Certificate.of(problem.home, excess_wh, worst), worst

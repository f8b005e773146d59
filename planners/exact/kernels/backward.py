"""Compiled backward induction: the fast path of `MDP.bellman_backup`, over all the states of a time slot.

Only the post-decision value function W is stored, and a decision is a one-step lookahead from it. Here the battery's
leftover charge is valued once at the end, and not slot by slot, so this W exceeds the MDP's by `Problem.final_cost` of
the charge level. `paces_env.mdp.model` states the mathematics.
"""

from typing import NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats, Floats2, Ints
from paces_env.mdp.devices import Devices
from paces_env.mdp.exogenous import ExogenousArrays, can_move, probabilities_at, type_of
from paces_env.mdp.layout import Layout, choose, find_choices, find_progress
from paces_env.mdp.model import MDP
from paces_env.mdp.rules import Demand, Rules, demand_of, move_at_least, move_at_most, moves_allowed
from planners.exact.kernels.lanes import LANES, filled, store
from planners.exact.kernels.mixing import DeviceEffect, Successors, find_successors, mix_blocks, mix_successors
from planners.exact.kernels.row_minima import AHEAD, VALUES, WORD_BITS, close_levels, copy_row, lower_row, take_row
from planners.exact.kernels.segments import BASE, SLOPE, allocate_segments, find_segments

# Spare entries on both sides keep each thread's small arrays off the cache lines of another's.
_SPARE = 16


class Day(NamedTuple):
    """A day's inputs to backward induction: the exogenous Markov process (usage, solar, price) and hard limits.

    The limits, of shape (slots, exogenous states), bound the energy that appliances, devices and battery draw together.
    """

    exogenous: ExogenousArrays
    floor_wh: Floats2
    ceiling_wh: Floats2


class Table(NamedTuple):
    """The post-decision value function of a whole day as one flat array, with what a kernel needs to index it.

    Each slot's part has the shape (appliances' progress, devices' state, exogenous state, charge level).
    """

    layout: Layout
    devices: Devices
    device_states: int
    device_options: int
    offsets: Ints  # (T,): where each slot's block begins
    values: Floats


def table_of(mdp: MDP, values: np.ndarray) -> Table:
    return Table(mdp.layout, mdp.devices, mdp.devices.state_count, mdp.devices.option_count, mdp.offsets, values)


class Workspace(NamedTuple):
    """The scratch arrays that one thread uses in the DP's kernels.

    `rows` is a flat buffer of rows of length `span`: the number of charge levels, rounded up to whole SIMD vectors.
    """

    rows: Floats
    span: int
    segments: Floats2
    progress: Ints
    free: Ints
    other: int  # where a second block of rows like VALUES begins
    successors: Successors

    @classmethod
    def of(cls, rules: Rules, exogenous_states: int, device_states: int) -> "Workspace":
        span = (rules.top + LANES) // LANES * LANES
        rows = np.empty((VALUES + 2 * exogenous_states) * span + WORD_BITS + LANES)
        rows = rows[-rows.__array_interface__["data"][0] // rows.itemsize % LANES :]  # Aligned to a whole vector.
        rows[: VALUES * span] = np.inf
        progress, free = np.empty((2, len(rules.timing) + 2 * _SPARE), np.int64)[:, _SPARE:-_SPARE]
        segments = allocate_segments(rules.breakpoints.shape[1] + 2 * _SPARE)[_SPARE:-_SPARE]
        successors = Successors.of(device_states, exogenous_states * span)
        return cls(rows, span, segments, progress, free, (VALUES + exogenous_states) * span, successors)


class Part(NamedTuple):
    """One thread's share of backward induction: the slots from `last` down to `first`.

    Within each slot, it covers the blocks of states whose number is `index` modulo `count`. A block's states share the
    appliances' progress and the devices' state.
    """

    last: int
    first: int
    index: int  # type: ignore[assignment]
    count: int  # type: ignore[assignment]


@inlined
def _expect(exogenous: ExogenousArrays, table: Table, work: Workspace, t: int, block: int, levels: int) -> None:
    """Compute one block of slot t's post-decision values, as the expectation of the next slot's cost-to-go.

    A block is the states that share the appliances' progress and the devices' state. The exogenous chains are
    independent given the day's type, so the expectation is taken over one chain at a time.
    """
    source, target, inner, outer = VALUES * work.span, work.other, work.span, exogenous.sizes[t + 1]
    for chain in range(exogenous.counts.shape[1]):
        now, then = exogenous.counts[t, chain], exogenous.counts[t + 1, chain]
        if can_move(exogenous, chain, t):
            outer //= then
            for each in range(outer):
                day_type = type_of(exogenous, each, outer)
                for u in range(now):
                    probabilities = exogenous.transitions[probabilities_at(exogenous, chain, t, u, day_type) :][:then]
                    mix_blocks(
                        work.rows, target + (each * now + u) * inner, source + each * then * inner, inner, probabilities
                    )
            source, target, inner = target, source, inner * now
    at = table.offsets[t] + block * exogenous.sizes[t] * levels
    for u in range(exogenous.sizes[t]):
        copy_row(table.values, at + u * levels, work.rows, source + u * work.span, levels)


@inlined
def _lower_when_nearly_full(
    rules: Rules, work: Workspace, best: int, slot: tuple[np.ndarray, float, Demand, float], moves: tuple[int, int, int]
) -> None:
    """Update the cost-to-go of charge levels too high to absorb all the energy that a device feeds back.

    From those levels the battery fills up, and the rest of the energy is curtailed.
    """
    (breakpoints, price_per_kwh, demand, cost), (needed, floor, ceiling) = slot, moves
    for move in range(max(0, floor), min(needed, ceiling + 1)):
        find_segments(rules, breakpoints, price_per_kwh, demand, cost, (move, move), work.segments)
        value = work.segments[0, BASE] + work.segments[0, SLOPE] * move + work.rows[AHEAD * work.span + rules.top]
        work.rows[best + rules.top - move] = min(work.rows[best + rules.top - move], value)


@inlined
def _lower_values(
    rules: Rules, day: Day, work: Workspace, t: int, effect: DeviceEffect, ahead: np.ndarray, at: int
) -> None:
    """Do the Bellman minimisation for one choice of appliance starts and device actions, over all battery moves.

    This lowers the cost-to-go of each exogenous state and charge level where the choice beats the best so far. The
    choice's post-decision values begin at index `at` of `ahead`.
    """
    (usage_wh, solar_wh, prices), levels, load_wh = day.exogenous.levels, rules.top + 1, effect.load_wh
    for u in range(day.exogenous.sizes[t]):
        period = day.exogenous.periods[t, u]
        breakpoints = rules.breakpoints[period]
        demand = demand_of(rules, period, load_wh, usage_wh[t, u], solar_wh[t, u], prices[t, u])
        best = (VALUES + u) * work.span
        needed, greatest = moves_allowed(rules, demand)
        needed, floor = min(needed, greatest), move_at_least(rules, day.floor_wh[t, u] - load_wh)
        ceiling = min(greatest, move_at_most(rules, day.ceiling_wh[t, u] - load_wh))
        least, slot = max(needed, floor), (breakpoints, prices[t, u], demand, effect.cost)
        if least <= ceiling or needed > 0:
            take_row(work.rows, work.span, ahead, at + u * levels, levels)
        if needed > 0:
            _lower_when_nearly_full(rules, work, best, slot, (needed, floor, ceiling))
        # A reserve binds only discharges, so they get a second pass, in which the levels under it are forbidden.
        for turn in range(2 if rules.reserve else 1):
            low, high = least, ceiling
            if turn:
                high = min(ceiling, -1)
                close_levels(work.rows, work.span, rules.reserve)
            elif rules.reserve:
                low = max(least, 0)
            count = find_segments(rules, breakpoints, prices[t, u], demand, effect.cost, (low, high), work.segments)
            if count:
                lower_row(work.rows, work.span, rules.top, best, work.segments, count)


@inlined
def block_ahead(table: Table, t: int, number: int, size: int, count: int, successors: Successors) -> int:
    """Return the index at which a decision's post-decision values begin, averaged over the devices' next states.

    With one possible next state, the index is into the table. With more, the average is written to `successors.mixed`.
    """
    at = table.offsets[t] + number * table.device_states * size
    if count == 1:
        return at + successors.numbers[0] * size
    mix_successors(table.values, at, size, (0, size), count, successors)
    return 0


@kernel
def backward(rules: Rules, day: Day, table: Table, work: Workspace, part: Part, opening: Floats) -> None:
    """Run backward induction from slot `part.last`, whose post-decision values are given, to fill the earlier slots.

    Slot 0 writes `opening`: the expected cost of a day of each type, from each state of the devices and charge level.
    """
    exogenous, levels, successors = day.exogenous, rules.top + 1, work.successors
    for t in range(part.last, part.first - 1, -1):
        size = exogenous.sizes[t] * levels
        for block in range(part.index, int(table.layout.combinations[t]) * table.device_states, part.count):
            find_progress(rules.timing, table.layout, t, block // table.device_states, work.progress, work.free)
            for i in range(0, exogenous.sizes[t] * work.span, LANES):
                store(work.rows, VALUES * work.span + i, filled(np.inf))
            choices = find_choices(rules, table.layout, t, work.progress, work.free)
            for option in range(table.device_options):
                own = find_successors(table.devices, t, block % table.device_states, option, successors, False)
                for chosen in range(1 << choices.free if own.successors else 0):
                    load_wh, then = choose(
                        rules, table.layout.strides[t + 1], work.progress, work.free, choices, chosen
                    )
                    at = block_ahead(table, t, then, size, own.successors, successors)
                    ahead = table.values if own.successors == 1 else successors.mixed
                    _lower_values(rules, day, work, t, DeviceEffect(load_wh + own.load_wh, own.cost, 1), ahead, at)
            if t:
                _expect(exogenous, table, work, t - 1, block, levels)
            else:
                for day_type, probabilities in enumerate(exogenous.openings):
                    mix_blocks(work.rows, work.other, VALUES * work.span, work.span, probabilities)
                    copy_row(opening, (day_type * table.device_states + block) * levels, work.rows, work.other, levels)

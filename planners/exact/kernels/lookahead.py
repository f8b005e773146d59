"""Compiled one-step lookahead: the best decision in any given state, from the table of post-decision values.

It is the fast path of `MDP.bellman_backup` for single states.
"""

from typing import Annotated, NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Flags2, Floats, Floats2, Floats3, Ints, Ints2
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.layout import Choices, choose, find_choices
from paces_env.mdp.rules import Demand, Rules, demand_of, legal_moves, move_at_least, move_at_most
from planners.exact.kernels.backward import Table
from planners.exact.kernels.lanes import LANES, least_lane, lesser, load, rising, under
from planners.exact.kernels.mixing import Successors, find_successors, mix_successors
from planners.exact.kernels.segments import BASE, FIRST_MOVE, LAST_MOVE, SLOPE, allocate_segments, find_segments

# Rounding must not choose between decisions whose values differ by less than this fraction, or this amount.
TIE, TIE_AT_ZERO = 1e-13, 1e-17
# The least relative and absolute increments that change a float64.
_NEXT_UP, _NEXT_UP_AT_ZERO = 4e-16, 1e-300
_NO_MOVE = 1 << 40


class Query(NamedTuple):
    """The input to a one-step lookahead: one state, with its readings, hard limits and cost curve."""

    slot: int
    period: int
    exogenous_size: int  # the number of exogenous states in this slot
    level: int
    device_state: int
    exogenous_state: int
    usage_wh: float
    solar_wh: float
    price_per_kwh: float
    floor_wh: float  # hard limits on what appliances, devices and battery draw together
    ceiling_wh: float
    progress: np.ndarray
    breakpoints: np.ndarray


class Queries(NamedTuple):
    """The input to a batch of one-step lookaheads: states of one slot, with their readings, limits and cost curves."""

    slot: int
    periods: Ints
    exogenous_size: int
    progress: Ints2
    levels: Ints
    device_states: Ints
    exogenous_states: Ints
    conditions: Annotated[Conditions, Floats]
    floor_wh: Floats
    ceiling_wh: Floats
    breakpoints: Floats3  # (1 or B, breakpoints, fields)


class Answers(NamedTuple):
    """The output of a batch of one-step lookaheads: each state's best decision, and its value (inf if infeasible)."""

    starts: Flags2
    options: Ints  # of all devices, as one number
    moves: Ints
    values: Floats


class Scratch(NamedTuple):
    segments: Floats2
    least: Floats  # each segment's least value
    free: Ints
    successors: Successors

    @classmethod
    def of(cls, rules: Rules, device_states: int) -> "Scratch":
        segments, successors = (
            allocate_segments(rules.breakpoints.shape[1]),
            Successors.of(device_states, rules.top + 1),
        )
        return cls(segments, np.empty(len(segments)), np.empty(len(rules.timing), np.int64), successors)


@inlined
def _query(batch: Queries, s: int) -> Query:
    (usage_wh, solar_wh, prices), breakpoints = batch.conditions, batch.breakpoints[min(s, len(batch.breakpoints) - 1)]
    place = batch.exogenous_size, batch.levels[s], batch.device_states[s], batch.exogenous_states[s]
    readings = usage_wh[s], solar_wh[s], prices[s], batch.floor_wh[s], batch.ceiling_wh[s]
    return Query(batch.slot, batch.periods[s], *place, *readings, batch.progress[s], breakpoints)


@inlined
def demand_for(rules: Rules, query: Query, load_wh: float) -> Demand:
    return demand_of(rules, query.period, load_wh, query.usage_wh, query.solar_wh, query.price_per_kwh)


@inlined
def _resting_at(
    rules: Rules, table: Table, query: Query, out: Successors, after: tuple[int, int], moves: tuple[int, int]
) -> int:
    """Return the index of the expected post-decision value of leaving the battery idle; move k is at that index + k.

    `after` is the appliances' next progress number and the count of the devices' possible next states. With one such
    state, the index is into the table. With more, it is into `out.mixed`, which is filled for the range `moves`.
    """
    (number, count), stride = after, query.exogenous_size * (rules.top + 1)
    at = table.offsets[query.slot] + number * table.device_states * stride + query.exogenous_state * (rules.top + 1)
    if count == 1:
        return at + out.numbers[0] * stride + query.level
    mix_successors(table.values, at, stride, (query.level + moves[0], query.level + moves[1] + 1), count, out)
    return query.level


@inlined
def _least_on(values: np.ndarray, at: int, segment: np.ndarray) -> float:
    first, last, slope = int(segment[FIRST_MOVE]), int(segment[LAST_MOVE]), segment[SLOPE]
    least = np.inf
    if last - first < LANES - 1:
        for move in range(first, last + 1):
            least = min(least, values[np.uint64(at + move)] + slope * move)
    else:
        lanes = rising(load(values, at + last + 1 - LANES), last + 1 - LANES, slope)
        for move in range(first, last + 1 - LANES, LANES):
            lanes = lesser(lanes, rising(load(values, at + move), move, slope), 0.0)
        least = least_lane(lanes)
    return least


@inlined
def _first_under(values: np.ndarray, at: int, slope: float, most: float, move: int, end: int) -> int:
    """Scan the battery moves from `move` to `end`, up or down, and return the first whose value is under `most`.

    The result is _NO_MOVE if there is none.
    """
    way = 1 if end >= move else -1
    while (end - move) * way >= LANES:
        lowest = move if way > 0 else move + 1 - LANES
        if under(rising(load(values, at + lowest), lowest, slope), most):
            break
        move += way * LANES
    for each in range(move, end + way, way):
        if values[np.uint64(at + each)] + slope * each < most:
            return each
    return _NO_MOVE


@inlined
def _preferred_move(values: np.ndarray, at: int, scratch: Scratch, count: int, tied: float) -> int:
    """Break ties among the battery moves whose value is at most `tied`.

    The largest move that charges at no extra cost is preferred, and otherwise the move nearest to zero.
    """
    best, stored = _NO_MOVE, 0
    for index in range(count):
        own, least = scratch.segments[index], scratch.least[index]
        if least + own[BASE] <= tied:
            first, last = int(own[FIRST_MOVE]), int(own[LAST_MOVE])
            most = max(tied - own[BASE], least + _NEXT_UP * abs(least) + _NEXT_UP_AT_ZERO)
            for end in (first, last):
                move = _first_under(values, at, own[SLOPE], most, min(max(0, first), last), end)
                best = move if abs(move) < abs(best) else best
            if own[SLOPE] == 0 and last > 0:
                stored = max(stored, _first_under(values, at, 0.0, most, last, first))
    return stored if stored > 0 else best


@inlined
def decide(
    rules: Rules, table: Table, query: Query, scratch: Scratch, choices: Choices, options: range
) -> tuple[float, int, int, int]:
    """Find one state's best decision by one-step lookahead, as (value, appliance starts, device actions, battery move).

    Only the devices' joint actions whose indices are in `options` are tried. Ties go to the lowest-numbered actions and
    starts.
    """
    strides, segments = table.layout.strides[query.slot + 1], scratch.segments
    best, best_chosen, best_option, best_move = np.inf, 0, 0, 0
    for option in options:
        own = find_successors(
            table.devices, query.slot, query.device_state, option, scratch.successors, len(options) == 1
        )
        for chosen in range(1 << choices.free if own.successors else 0):
            load_wh, number = choose(rules, strides, query.progress, scratch.free, choices, chosen)
            load_wh += own.load_wh
            demand = demand_for(rules, query, load_wh)
            least, greatest = legal_moves(rules, query.level, demand)
            least = max(least, move_at_least(rules, query.floor_wh - load_wh))
            moves = least, min(greatest, move_at_most(rules, query.ceiling_wh - load_wh))
            count = find_segments(rules, query.breakpoints, query.price_per_kwh, demand, own.cost, moves, segments)
            at = _resting_at(rules, table, query, scratch.successors, (number, own.successors), moves)
            value, ahead = np.inf, table.values if own.successors == 1 else scratch.successors.mixed
            for index in range(count):
                scratch.least[index] = _least_on(ahead, at, segments[index])
                value = min(value, scratch.least[index] + segments[index, BASE])
            tied = value + TIE * abs(value) + TIE_AT_ZERO
            if tied < best:
                best, best_chosen, best_option = value, chosen, option
                best_move = _preferred_move(ahead, at, scratch, count, tied)
    return best, best_chosen, best_option, best_move


@kernel
def lookahead(rules: Rules, table: Table, batch: Queries, scratch: Scratch, out: Answers) -> None:
    """Write the best decision of each state in the batch, and its value, to `out`, by one-step lookahead."""
    for s in range(len(out.values)):
        choices = find_choices(rules, table.layout, batch.slot, batch.progress[s], scratch.free)
        best = decide(rules, table, _query(batch, s), scratch, choices, range(table.device_options))
        out.values[s], chosen, out.options[s], out.moves[s] = best
        for j in range(choices.free):
            out.starts[s, scratch.free[j]] = chosen >> j & 1


@kernel
def lookahead_given(
    rules: Rules, table: Table, batch: Queries, scratch: Scratch, starts: Flags2, options: Ints, out: Floats
) -> None:
    """Write to `out` each state's least action value, given its appliances' starts and its devices' joint action.

    `options` holds the index of each state's joint action. If it is empty, those are chosen optimally too.
    """
    for s in range(len(out)):
        progress, chosen = batch.progress[s], 0
        choices = find_choices(rules, table.layout, batch.slot, progress, scratch.free)
        for j in range(choices.free):
            chosen |= starts[s, scratch.free[j]] << j
        load_wh, number = choose(rules, table.layout.strides[batch.slot + 1], progress, scratch.free, choices, chosen)
        tried = range(options[s], options[s] + 1) if len(options) else range(table.device_options)
        out[s] = decide(rules, table, _query(batch, s), scratch, Choices(load_wh, number, 0), tried)[0]

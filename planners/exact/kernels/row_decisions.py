"""Compiled one-step lookahead for all charge levels at once. It gives the same decisions as `lookahead`, faster.

Each linear segment of the battery's moves is split at move 0 into parts. `lower_row` gives a part's least value from
every charge level. A scan from the part's preferred end then finds the move with that value, and can begin where the
neighbouring level's move landed.
"""

from typing import NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats, Floats2
from paces_env.mdp.layout import choose, find_choices, find_progress
from paces_env.mdp.rules import Rules, demand_of, move_at_least, move_at_most, moves_allowed
from planners.exact.kernels.backward import Day, Table, Workspace, block_ahead
from planners.exact.kernels.forward import Decisions, Distribution, asked_by, row_at
from planners.exact.kernels.lanes import LANES, filled, store
from planners.exact.kernels.lookahead import TIE, TIE_AT_ZERO, Query, Scratch, decide
from planners.exact.kernels.mixing import find_successors
from planners.exact.kernels.row_minima import AHEAD, VALUES, close_levels, lower_row, take_row
from planners.exact.kernels.segments import BASE, FIRST_MOVE, LAST_MOVE, SLOPE, find_segments

# A value this small relative to its terms has lost too much precision to break ties, so its state is decided singly.
_CANCELLED = 0.005
OPEN = -(1 << 62)  # the move of such a state


class _Candidate(NamedTuple):
    """One choice of appliance starts and device actions, to be tried in one row of states (all charge levels)."""

    at: int  # the index at which the row begins
    asked: int
    option: int


class RowValues(NamedTuple):
    """The scratch arrays that `decide_rows` uses to find the best decision for all charge levels at once."""

    best: Floats  # the least value so far of each state of one block
    part: Floats2  # one row like those of `Workspace.segments`
    single: Scratch  # for one state at a time


@inlined
def _try_part(
    rules: Rules,
    work: Workspace,
    own: _Candidate,
    probabilities: np.ndarray,
    best: np.ndarray,
    part: np.ndarray,
    out: Decisions,
) -> None:
    """Try one range of battery moves with a linear cost from every charge level, and keep it in `out` where it is best.

    A move replaces the best decision so far if its value is lower, or if it ties and the tie-break prefers it.
    """
    rows, least, ahead, ix = work.rows, VALUES * work.span, AHEAD * work.span, np.uint64
    first, last, base, slope = int(part[0, FIRST_MOVE]), int(part[0, LAST_MOVE]), part[0, BASE], part[0, SLOPE]
    for b in range(0, work.span, LANES):
        store(rows, least + b, filled(np.inf))
    lower_row(rows, work.span, rules.top, least, part, 1)
    stores, small = slope == 0 and last > 0, _CANCELLED * (abs(base) + abs(slope) * max(-first, last))
    way, landing = (1, 0) if last > 0 and not stores else (-1, rules.top)
    for turn in range(rules.top + 1):
        level = turn if way > 0 else rules.top - turn
        i, value = ix(own.at + level), rows[ix(least + level)]
        tie = TIE * abs(value) + TIE_AT_ZERO
        if not value - tie <= best[ix(level)] or probabilities[i] == 0:
            continue
        beats = value + tie < best[ix(level)]
        if abs(value) < small:
            best[ix(level)], out.moves[i] = min(best[ix(level)], value), OPEN
        elif beats or (out.asked[i] == own.asked and out.options[i] == own.option and out.moves[i] != OPEN):
            end = min(level + last, rules.top) if way > 0 else max(level + first, 0)
            landing = max(landing, level + first) if way > 0 else min(landing, level + last)
            while landing != end and base + rows[ix(ahead + landing)] + slope * (landing - level) > value + tie:
                landing += way
            move = landing - level
            if beats:
                best[ix(level)], out.asked[i], out.options[i], out.moves[i] = value, own.asked, own.option, move
            elif abs(move) < abs(out.moves[i]) or (stores and move > 0):
                out.moves[i] = move


@kernel
def decide_rows(
    rules: Rules, day: Day, table: Table, work: Workspace, t: int, now: Distribution, scratch: RowValues, out: Decisions
) -> None:
    """Write to `out` the optimal decision of every state of slot t that has positive probability under `now`."""
    (usage_wh, solar_wh, prices), size, levels, part = (
        day.exogenous.levels,
        day.exogenous.sizes[t],
        rules.top + 1,
        scratch.part,
    )
    for block in range(int(table.layout.combinations[t]) * table.device_states):
        if not now.reached[block]:
            continue
        find_progress(rules.timing, table.layout, t, block // table.device_states, work.progress, work.free)
        choices, block_at, forced = (
            find_choices(rules, table.layout, t, work.progress, work.free),
            row_at(work, size, block, 0),
            False,
        )
        for i in range(size * work.span):
            scratch.best[i], out.moves[block_at + i] = np.inf, OPEN
        for option in range(table.device_options):
            own = find_successors(table.devices, t, block % table.device_states, option, work.successors, False)
            for chosen in range(1 << choices.free if own.successors else 0):
                load_wh, then = choose(rules, table.layout.strides[t + 1], work.progress, work.free, choices, chosen)
                load_wh, asked = load_wh + own.load_wh, asked_by(chosen, work.free, choices)
                at = block_ahead(table, t, then, size * levels, own.successors, work.successors)
                ahead = table.values if own.successors == 1 else work.successors.mixed
                for u in range(size):
                    period = day.exogenous.periods[t, u]
                    breakpoints = rules.breakpoints[period]
                    demand = demand_of(rules, period, load_wh, usage_wh[t, u], solar_wh[t, u], prices[t, u])
                    least, greatest = moves_allowed(rules, demand)
                    forced |= least > 0
                    least = max(least, move_at_least(rules, day.floor_wh[t, u] - load_wh))
                    greatest = min(greatest, move_at_most(rules, day.ceiling_wh[t, u] - load_wh))
                    count = find_segments(
                        rules, breakpoints, prices[t, u], demand, own.cost, (least, greatest), work.segments
                    )
                    take_row(work.rows, work.span, ahead, at + u * levels, levels)
                    close_levels(work.rows, work.span, rules.reserve)  # No model state is under the reserve.
                    candidate, best = _Candidate(block_at + u * work.span, asked, option), scratch.best[u * work.span :]
                    for index in range(2 * count):
                        segment = work.segments[index // 2]
                        first, last = segment[FIRST_MOVE], segment[LAST_MOVE]
                        if index % 2 == 0 or first < 0 < last:
                            part[0, FIRST_MOVE] = 1 if index % 2 else first
                            part[0, LAST_MOVE] = 0 if index % 2 == 0 and first < 0 < last else last
                            part[0, BASE], part[0, SLOPE] = segment[BASE], segment[SLOPE]
                            _try_part(rules, work, candidate, now.probabilities, best, part, out)
        for u in range(size):
            for level in range(levels):
                i = block_at + u * work.span + level
                # Near-ties, and charging forced by a device that feeds energy back, need the general lookahead.
                if (forced or out.moves[i] == OPEN) and now.probabilities[i] > 0:
                    period = day.exogenous.periods[t, u]
                    place = t, period, size, level, block % table.device_states, u
                    readings = usage_wh[t, u], solar_wh[t, u], prices[t, u], day.floor_wh[t, u], day.ceiling_wh[t, u]
                    query = Query(*place, *readings, work.progress, rules.breakpoints[period])
                    found = decide(rules, table, query, scratch.single, choices, range(table.device_options))
                    _, chosen, out.options[i], out.moves[i] = found
                    out.asked[i] = asked_by(chosen, work.free, choices)

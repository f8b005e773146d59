"""The compiled Bellman minimisation over the battery's moves, for every charge level at once.

On a segment of moves k, the cost is base + slope · k. With W the post-decision value function, the best move is an end
of the segment, or lands in a valley: a local minimum of W[b] + slope · b over the charge levels b. A row of W has few
valleys, so a segment takes about two passes along the row, however many moves it has.
"""

import numpy as np

from paces_env.jit.compiling import inlined
from planners.exact.kernels.lanes import LANES, lesser, load, lowest_bit, ramp, rise, store, under
from planners.exact.kernels.segments import BASE, FIRST_MOVE, LAST_MOVE, SLOPE

# Where things start in the buffer `rows`, in rows of `span`: the row of W in use between two of inf, how it rises
# from each level to the next, and the caller's own.
AHEAD, RISE, VALUES = 1, 3, 4
WORD_BITS = 64  # So many levels are searched for valleys at once, a bit for each.
_ROUNDING = 1e-15


@inlined
def copy_row(target: np.ndarray, to: int, source: np.ndarray, at: int, count: int) -> None:
    if count < LANES:
        for i in range(count):
            target[np.uint64(to + i)] = source[np.uint64(at + i)]
        return
    for i in range(0, count - LANES, LANES):
        store(target, to + i, load(source, at + i))
    store(target, to + count - LANES, load(source, at + count - LANES))  # It overlaps, to stay in bounds.


@inlined
def take_row(rows: np.ndarray, span: int, table: np.ndarray, at: int, levels: int) -> None:
    inner = (levels - 1) // LANES * LANES
    for b in range(0, inner, LANES):
        here = load(table, at + b)
        store(rows, AHEAD * span + b, here)
        store(rows, RISE * span + b, rise(here, load(table, at + b + 1)))
    for b in range(inner, levels):
        rows[np.uint64(AHEAD * span + b)] = table[np.uint64(at + b)]
    store(rows, RISE * span + inner, rise(load(rows, AHEAD * span + inner), load(rows, AHEAD * span + inner + 1)))


@inlined
def close_levels(rows: np.ndarray, span: int, count: int) -> None:
    """Forbid battery moves that end on the lowest `count` charge levels, by setting their values to inf.

    Call this after `take_row` has copied the post-decision values into `rows`.
    """
    for b in range(count - 1, -1, -1):
        rows[AHEAD * span + b], rows[RISE * span + b] = np.inf, rows[AHEAD * span + b + 1] - np.inf


@inlined
def _valleys(rows: np.ndarray, span: int, best: int, segment: np.ndarray) -> tuple[int, int]:
    """Lower the cost-to-go row `best` using the segment's battery moves that land on a local minimum.

    The minima are those of (post-decision value + slope × level). Returns the lowest and the highest such level.
    """
    first, last, slope = int(segment[FIRST_MOVE]), int(segment[LAST_MOVE]), segment[SLOPE]
    lowest, highest, fell = span, -1, 1
    for word in range(0, span, WORD_BITS):
        falls = 0
        for i in range(0, WORD_BITS, LANES):  # What this reads past the row's end is cut off below.
            falls |= under(load(rows, RISE * span + word + i), -slope) << i
        if span - word < WORD_BITS:
            falls &= (1 << span - word) - 1
        valleys, fell = (falls << 1 | fell) & ~falls, falls >> WORD_BITS - 1 & 1
        while valleys:
            highest = word + lowest_bit(valleys)
            lowest, valleys = min(lowest, highest), valleys & (valleys - 1)
            floor = segment[BASE] + rows[np.uint64(AHEAD * span + highest)]
            for b in range(max(0, highest - last) & -LANES, min(span, highest - first + 1), LANES):
                store(rows, best + b, lesser(load(rows, best + b), ramp(highest - b, first, last, slope), floor))
    return lowest, highest


@inlined
def lower_row(rows: np.ndarray, span: int, top: int, best: int, segments: np.ndarray, count: int) -> None:
    """Minimise over the battery's moves k for every charge level b: best[b] = min(best[b], cost(k) + W[b + k]).

    W is the row of post-decision values that `take_row` loaded, and the cost is linear on each of `count` segments.
    Left of all a segment's local minima a greater move is better, and right of them a smaller one. So the two moves
    beside a breakpoint matter only to the levels from which they land between their segments' minima.
    """
    move, cost, slope, highest = int(segments[0, FIRST_MOVE]) - 1, np.inf, 0.0, 0
    for index in range(count + 1):
        lowest, next_highest, next_cost, next_slope = 0, 0, np.inf, 0.0
        if index < count:
            own = segments[index]
            lowest, next_highest = _valleys(rows, span, best, own)
            next_cost, next_slope = own[BASE] + own[SLOPE] * (move + 1), own[SLOPE]
        rounding = _ROUNDING * (abs(cost) + abs(next_cost))
        if index == 0:
            highest = top
        elif index < count and not slope - rounding <= next_cost - cost <= next_slope + rounding:
            lowest, highest = -1, top + 1  # The cost is not convex here, so neither move rules out the other.
        ahead = AHEAD * span + move
        for b in range(max(0, lowest - move) & -LANES, min(span, highest - move), LANES):
            lower = lesser(load(rows, best + b), load(rows, ahead + b), cost)
            store(rows, best + b, lesser(lower, load(rows, ahead + b + 1), next_cost))
        if index < count:
            move, slope, highest = int(segments[index, LAST_MOVE]), next_slope, next_highest
            cost = segments[index, BASE] + slope * move

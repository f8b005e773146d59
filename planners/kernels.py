"""The compiled core of every dynamic program here.

The table holds, for each slot t, the expected cost still to come once t's decision is made:

    W[t][p', u, b'] = Σ_u' P[t][u, u'] · V[t+1][p', u', b']
    V[t][p, u, b]   = min over starts and moves k of  cost(starts, k) + W[t][p', u, b + k]

p is the appliances' progress, u the usage state and b the charge level. Only W is stored; a decision is
one look ahead from it. An appliance's progress in a slot lies in a short range, so p is a mixed-radix
number over those ranges. Cost is linear in k on a few stretches (charging or discharging, under,
in or over the band, either side of an aim), so the minimum over k is a few sliding-window minima along the charge axis.
"""

from typing import Any

import numpy as np

from paces_env.controls import steer
from paces_env.dynamics import (
    FIRST,
    LAST,
    LENGTH,
    Rules,
    band_moves,
    draw_wh,
    excess_wh,
    legal_moves,
    move_at_least,
    move_at_most,
    runs,
)
from paces_env.jit import kernel
from planners.lanes import LANES, add_scaled, filled, lesser, load, store

# Where things start in the work buffer, in rows. The row of W in use has inf on either side, wide enough
# for any move and any vector that runs over; two scratch areas of four rows follow, then V for each state.
AHEAD, SCRATCH, VALUES = 2, 7, 15


@kernel
def progress_range(rules: Rules, slot: int, appliance: int) -> tuple[int, int]:
    """The least progress that an appliance can have as a slot begins, and how many values it can take."""
    length = rules.timing[appliance, LENGTH]
    least = min(max(slot - rules.timing[appliance, LAST], 0), length)
    return least, min(max(slot - rules.timing[appliance, FIRST], 0), length) - least + 1


@kernel
def _choices(rules: Rules, slot: int, progress: np.ndarray, options: np.ndarray) -> tuple[float, int, int]:
    """The load and next progress index if nothing starts by choice, and the number of free starts.

    Row j of `options` gets the j-th appliance that is free to start, and what starting adds to the index.
    """
    load_wh, index, stride, free = 0.0, 0, 1, 0
    for i in range(len(progress)):
        least, count = progress_range(rules, slot + 1, i)
        running = runs(rules, slot, i, progress[i], False)
        if running:
            load_wh += rules.profile_wh[i, progress[i]]
        elif runs(rules, slot, i, progress[i], True):
            options[free, 0], options[free, 1] = i, stride
            free += 1
        index += (progress[i] + running - least) * stride
        stride *= count
    return load_wh, index, free


@kernel
def _with_starts(rules: Rules, options: np.ndarray, chosen: int, load_wh: float, index: int) -> tuple[float, int]:
    j = 0
    while chosen >> j:
        if chosen >> j & 1:
            load_wh += rules.profile_wh[options[j, 0], 0]
            index += options[j, 1]
        j += 1
    return load_wh, index


@kernel
def _least_of_four(work: np.ndarray, at: int, first: int, second: int, third: int, slope: float) -> Any:
    """Over k in (0, first, second, third), the least work[at + k] + slope · k, for a vector of places."""
    near = lesser(load(work, at), load(work, at + first), slope * first)
    far = lesser(load(work, at + second), load(work, at + third), slope * (third - second))
    return lesser(near, far, slope * second)


@kernel
def _slide(work: np.ndarray, span: int, best: int, first: int, last: int, base: float, slope: float) -> None:
    """best[b] = min(best[b], base + slope · k + ahead[b + k]) over k from `first` to `last`."""
    if first > last:
        return
    begin, end = max(0, -last) // LANES * LANES, min(span, span - first)
    window, source = last - first + 1, AHEAD * span + begin + first
    target, spare = SCRATCH * span, (SCRATCH + 4) * span
    # Each pass quadruples the run of moves that an entry stands for.
    width = 1
    while 4 * width < window:
        for i in range(0, end - begin + LANES - 1 + window - 4 * width, LANES):
            store(work, target + i, _least_of_four(work, source + i, width, 2 * width, 3 * width, slope))
        source, target, spare, width = target, spare, target, 4 * width
    rest = window - width
    for i in range(0, end - begin, LANES):
        least = _least_of_four(work, source + i, min(width, rest), min(2 * width, rest), rest, slope)
        store(work, best + begin + i, lesser(load(work, best + begin + i), least, base + slope * first))


@kernel
def _stretch(
    rules: Rules, work: np.ndarray, span: int, best: int, first: int, last: int, base: float, per_wh: float
) -> None:
    """Moves from `first` to `last` that cost base + per_wh × the battery's draw."""
    if first < 0 and rules.up_wh != rules.down_wh:
        _slide(work, span, best, first, min(last, 0), base, per_wh * rules.down_wh)
        first = 1
    _slide(work, span, best, first, last, base, per_wh * rules.up_wh)


@kernel
def _best_move(
    rules: Rules,
    work: np.ndarray,
    span: int,
    best: int,
    demand_wh: float,
    least: int,
    greatest: int,
    price_per_wh: float,
    aim_wh: float,
    stray_per_wh: float,
    steered: bool,
) -> None:
    """Lower the row `best` to the cost of the best move from `least` to `greatest`, at every charge level."""
    bill, penalty = price_per_wh * demand_wh, rules.penalty_per_kwh * 1e-3
    if penalty == 0 and stray_per_wh == 0 and not steered:
        _stretch(rules, work, span, best, least, greatest, bill, price_per_wh)
        return
    low, high = band_moves(rules, demand_wh)
    # Cost is base + slope × draw under the aim, and likewise over it. Without a pull the two are the same.
    pull = stray_per_wh * (aim_wh - demand_wh)
    under_base, under_slope = bill + pull, price_per_wh - stray_per_wh
    over_base, over_slope = bill - pull, price_per_wh + stray_per_wh
    turn = min(high, move_at_most(rules, aim_wh - demand_wh)) if stray_per_wh else high
    _stretch(rules, work, span, best, max(least, low), min(greatest, turn), under_base, under_slope)
    _stretch(rules, work, span, best, max(least, low, turn + 1), min(greatest, high), over_base, over_slope)
    if steered:
        for level in range(rules.top + 1):
            move = steer(rules, level, demand_wh, 0.0)
            meter_wh = demand_wh + draw_wh(rules, move)
            cost = price_per_wh * meter_wh + penalty * excess_wh(rules, meter_wh)
            work[best + level] = min(work[best + level], cost + work[AHEAD * span + level + move])
        return
    short = penalty * (rules.reference_wh - rules.band_wh - demand_wh)
    _stretch(rules, work, span, best, least, min(greatest, low - 1), under_base + short, under_slope - penalty)
    over = penalty * (demand_wh - rules.reference_wh - rules.band_wh)
    _stretch(rules, work, span, best, max(least, high + 1), greatest, over_base + over, over_slope + penalty)


@kernel
def _copy(target: np.ndarray, to: int, source: np.ndarray, at: int, count: int) -> None:
    if count < LANES:
        for i in range(count):
            target[to + i] = source[at + i]
        return
    for i in range(0, count, LANES):
        i = min(i, count - LANES)  # The last vector overlaps the one before, so none runs over.
        store(target, to + i, load(source, at + i))


@kernel
def backward(
    constants: tuple,
    prices_per_kwh: np.ndarray,
    usage_wh: np.ndarray,
    floor_wh: np.ndarray,
    ceiling_wh: np.ndarray,
    counts: np.ndarray,
    transitions: np.ndarray,
    aim_wh: np.ndarray,
    stray_per_kwh: float,
    steered: bool,
    offsets: np.ndarray,
    table: np.ndarray,
    work: np.ndarray,
    span: int,
    progress: np.ndarray,
    options: np.ndarray,
) -> None:
    """Fill `table`, whose last slot is given, and leave the first slot's V in `work` from row VALUES on.

    `work` starts as all inf, in rows of `span`: the charge levels rounded up to whole vectors.
    """
    rules = Rules(*constants)
    levels, values = rules.top + 1, VALUES * span
    for t in range(len(counts) - 1, -1, -1):
        combinations = 1
        for i in range(len(progress)):
            combinations *= progress_range(rules, t, i)[1]
        for p in range(combinations):
            rest = p
            for i in range(len(progress)):
                least, count = progress_range(rules, t, i)
                progress[i] = least + rest % count
                rest //= count
            for i in range(0, counts[t] * span, LANES):
                store(work, values + i, filled(np.inf))
            fixed_wh, fixed_index, free = _choices(rules, t, progress, options)
            for chosen in range(1 << free):
                load_wh, index = _with_starts(rules, options, chosen, fixed_wh, fixed_index)
                for u in range(counts[t]):
                    demand_wh = load_wh + usage_wh[t, u]
                    least = max(-rules.max_down, move_at_least(rules, max(-demand_wh, floor_wh[t, u] - load_wh)))
                    greatest = min(rules.max_up, move_at_most(rules, ceiling_wh[t, u] - load_wh))
                    _copy(work, AHEAD * span, table, offsets[t] + (index * counts[t] + u) * levels, levels)
                    best, price, stray = values + u * span, prices_per_kwh[t] * 1e-3, stray_per_kwh * 1e-3
                    _best_move(rules, work, span, best, demand_wh, least, greatest, price, aim_wh[t], stray, steered)
            for u in range(counts[t - 1] if t else 0):
                for b in range(0, span, LANES):
                    expected = filled(0.0)
                    for after in range(counts[t]):
                        chance = transitions[t - 1, u, after]
                        if chance > 0:  # 0 × inf would be NaN
                            expected = add_scaled(expected, load(work, values + after * span + b), chance)
                    store(work, SCRATCH * span + b, expected)
                _copy(table, offsets[t - 1] + (p * counts[t - 1] + u) * levels, work, SCRATCH * span, levels)


@kernel
def look_ahead(
    rules: Rules,
    slot: int,
    price_per_kwh: float,
    ahead: np.ndarray,
    progress: np.ndarray,
    levels: np.ndarray,
    usage_states: np.ndarray,
    usage_wh: np.ndarray,
    floor_wh: np.ndarray,
    ceiling_wh: np.ndarray,
    aim_wh: np.ndarray,
    stray_per_kwh: float,
    steered: bool,
    options: np.ndarray,
    starts: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
) -> None:
    """Each state's best decision and value, given W of shape (P', U, levels). inf where there is none."""
    for s in range(len(levels)):
        fixed_wh, fixed_index, free = _choices(rules, slot, progress[s], options)
        best, best_chosen, best_move = np.inf, 0, 0
        for chosen in range(1 << free):
            load_wh, index = _with_starts(rules, options, chosen, fixed_wh, fixed_index)
            demand_wh, row = load_wh + usage_wh[s], ahead[index, usage_states[s]]
            least, greatest = legal_moves(rules, levels[s], demand_wh)
            if steered:
                least, greatest = (
                    steer(rules, levels[s], demand_wh, -1.0),
                    steer(rules, levels[s], demand_wh, 1.0),
                )
            least = max(least, move_at_least(rules, floor_wh[s] - load_wh))
            for move in range(least, min(greatest, move_at_most(rules, ceiling_wh[s] - load_wh)) + 1):
                meter_wh = demand_wh + draw_wh(rules, move)
                cost = (price_per_kwh * meter_wh + rules.penalty_per_kwh * excess_wh(rules, meter_wh)) * 1e-3
                value = cost + stray_per_kwh * abs(meter_wh - aim_wh[s]) * 1e-3 + row[levels[s] + move]
                # Rounding must not choose between equal decisions: keep the fewest starts, then the smallest move.
                noise = 1e-13 * abs(value)
                if value + noise < best or (
                    chosen == best_chosen and value - noise <= best and abs(move) < abs(best_move)
                ):
                    best, best_chosen, best_move = value, chosen, move
        for j in range(free):
            starts[s, options[j, 0]] = best_chosen >> j & 1
        moves[s], values[s] = best_move, best


@kernel
def nearest_safe(
    rules: Rules,
    slot: int,
    ahead: np.ndarray,
    progress: np.ndarray,
    levels: np.ndarray,
    usage_states: np.ndarray,
    usage_wh: np.ndarray,
    options: np.ndarray,
    starts: np.ndarray,
    moves: np.ndarray,
    found: np.ndarray,
) -> None:
    """Change each decision as little as keeps the band now and W finite: fewest starts, then least move."""
    for s in range(len(levels)):
        fixed_wh, fixed_index, free = _choices(rules, slot, progress[s], options)
        best, best_chosen, best_move = -1, 0, 0
        for chosen in range(1 << free):
            changed = 0
            for j in range(free):
                changed += (chosen >> j & 1) != starts[s, options[j, 0]]
            load_wh, index = _with_starts(rules, options, chosen, fixed_wh, fixed_index)
            demand_wh, row = load_wh + usage_wh[s], ahead[index, usage_states[s]]
            least, greatest = legal_moves(rules, levels[s], demand_wh)
            low, high = band_moves(rules, demand_wh)
            asked = min(max(moves[s], least), greatest)
            for move in range(max(least, low), min(greatest, high) + 1):
                distance = changed * (2 * rules.top + 1) + abs(move - asked)
                if row[levels[s] + move] < np.inf and (best < 0 or distance < best):
                    best, best_chosen, best_move = distance, chosen, move
        for j in range(free):
            starts[s, options[j, 0]] = best_chosen >> j & 1
        moves[s], found[s] = best_move, best >= 0

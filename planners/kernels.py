"""The compiled core of every dynamic program here.

The table holds, for each slot t, the expected cost still to come once t's decision is made:

    W[t][p', u, b'] = Σ_u' P[t][u, u'] · V[t+1][p', u', b']
    V[t][p, u, b]   = min over starts and moves k of  cost(starts, k) + W[t][p', u, b + k]

p is the appliances' progress, u the usage state and b the charge level. Only W is stored; a decision is
one look ahead from it. An appliance's progress in a slot lies in a short range, so p is a mixed-radix
number over those ranges. Cost is linear in k on at most four stretches (charging or discharging, under,
in or over the band), so the minimum over k is a few sliding-window minima along the charge axis.
"""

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
def _slide(
    best: np.ndarray, ahead: np.ndarray, first: int, last: int, base: float, slope: float, scratch: np.ndarray
) -> None:
    """best[b] = min(best[b], base + slope · k + ahead[b + k]) over k from `first` to `last`."""
    if first > last:
        return
    levels, window = len(best), last - first + 1
    begin, end = max(0, -last), min(levels, levels - first)
    origin, size = begin + first, end - begin + window - 1
    source, target = scratch[0], scratch[1]
    before, inside = max(0, -origin), min(levels, origin + size) - max(0, origin)
    for i in range(before):
        source[i] = np.inf
    known, tilted, ramp = ahead[origin + before :], source[before:], scratch[2, origin + before :]
    for i in range(inside):
        tilted[i] = known[i] + slope * ramp[i]
    beyond = source[before + inside :]
    for i in range(size - before - inside):
        beyond[i] = np.inf
    # Each pass quadruples the width that an entry covers. Every loop here compiles to SIMD.
    width = 1
    while 4 * width < window:
        size -= 3 * width
        second, third, fourth = source[width:], source[2 * width :], source[3 * width :]
        for i in range(size):
            target[i] = min(min(source[i], second[i]), min(third[i], fourth[i]))
        source, target, width = target, source, 4 * width
    rest = window - width
    second, third, fourth = source[min(width, rest) :], source[min(2 * width, rest) :], source[rest:]
    out, ramp = best[begin:], scratch[2, begin:]
    for i in range(end - begin):
        least = min(min(source[i], second[i]), min(third[i], fourth[i]))
        out[i] = min(out[i], least + (base - slope * ramp[i]))


@kernel
def _stretch(
    rules: Rules,
    best: np.ndarray,
    ahead: np.ndarray,
    first: int,
    last: int,
    base: float,
    per_wh: float,
    scratch: np.ndarray,
) -> None:
    """Moves from `first` to `last` that cost base + per_wh × the battery's draw."""
    if first >= 0 or rules.up_wh == rules.down_wh:
        _slide(best, ahead, first, last, base, per_wh * rules.up_wh, scratch)
    else:
        _slide(best, ahead, first, min(last, 0), base, per_wh * rules.down_wh, scratch)
        _slide(best, ahead, 1, last, base, per_wh * rules.up_wh, scratch)


@kernel
def _best_move(
    rules: Rules,
    best: np.ndarray,
    ahead: np.ndarray,
    demand_wh: float,
    least: int,
    greatest: int,
    price_per_wh: float,
    steered: bool,
    scratch: np.ndarray,
) -> None:
    """Lower `best` to the cost of the best move from `least` to `greatest`, at every charge level."""
    bill, penalty = price_per_wh * demand_wh, rules.penalty_per_kwh * 1e-3
    if penalty == 0 and not steered:
        _stretch(rules, best, ahead, least, greatest, bill, price_per_wh, scratch)
        return
    low, high = band_moves(rules, demand_wh)
    _stretch(rules, best, ahead, max(least, low), min(greatest, high), bill, price_per_wh, scratch)
    if steered:
        for level in range(len(best)):
            move = steer(rules, level, demand_wh, 0.0)
            meter_wh = demand_wh + draw_wh(rules, move)
            cost = price_per_wh * meter_wh + penalty * excess_wh(rules, meter_wh)
            best[level] = min(best[level], cost + ahead[level + move])
        return
    short = penalty * (rules.reference_wh - rules.band_wh - demand_wh)
    _stretch(rules, best, ahead, least, min(greatest, low - 1), bill + short, price_per_wh - penalty, scratch)
    over = penalty * (demand_wh - rules.reference_wh - rules.band_wh)
    _stretch(rules, best, ahead, max(least, high + 1), greatest, bill + over, price_per_wh + penalty, scratch)


@kernel
def backward(
    constants: tuple,
    prices_per_kwh: np.ndarray,
    usage_wh: np.ndarray,
    floor_wh: np.ndarray,
    ceiling_wh: np.ndarray,
    counts: np.ndarray,
    transitions: np.ndarray,
    steered: bool,
    offsets: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
    scratch: np.ndarray,
    progress: np.ndarray,
    options: np.ndarray,
) -> None:
    """Fill `table`, whose last slot is given, and leave the first slot's V in `values` (U, levels)."""
    rules = Rules(*constants)
    levels = rules.top + 1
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
            for u in range(counts[t]):
                row = values[u]
                for b in range(levels):
                    row[b] = np.inf
            fixed_wh, fixed_index, free = _choices(rules, t, progress, options)
            for chosen in range(1 << free):
                load_wh, index = _with_starts(rules, options, chosen, fixed_wh, fixed_index)
                for u in range(counts[t]):
                    demand_wh = load_wh + usage_wh[t, u]
                    least = max(-rules.max_down, move_at_least(rules, max(-demand_wh, floor_wh[t, u] - load_wh)))
                    greatest = min(rules.max_up, move_at_most(rules, ceiling_wh[t, u] - load_wh))
                    ahead = table[offsets[t] + (index * counts[t] + u) * levels :]
                    price = prices_per_kwh[t] * 1e-3
                    _best_move(rules, values[u], ahead, demand_wh, least, greatest, price, steered, scratch)
            for u in range(counts[t - 1] if t else 0):
                expected = table[offsets[t - 1] + (p * counts[t - 1] + u) * levels :]
                for b in range(levels):
                    expected[b] = 0.0
                for after in range(counts[t]):
                    chance, row = transitions[t - 1, u, after], values[after]
                    if chance > 0:  # 0 × inf would be NaN
                        for b in range(levels):
                            expected[b] += chance * row[b]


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
                value = cost + row[levels[s] + move]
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

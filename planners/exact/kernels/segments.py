"""Splits the battery's moves into a few segments, on each of which a slot's piecewise-linear cost is linear."""

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.jit.compiling import inlined
from paces_env.mdp.costs import AT_WH, SIDE, meter_costs, weight_per_kwh
from paces_env.mdp.rules import Demand, Rules, move_at_least, move_at_most

# A segment's moves k run from FIRST_MOVE to LAST_MOVE, and cost BASE + SLOPE · k. CUT is scratch, for each breakpoint.
FIRST_MOVE, LAST_MOVE, BASE, SLOPE, CUT = range(5)


def allocate_segments(breakpoints: int) -> np.ndarray:
    """Allocate an array with a row for each linear segment that a slot's cost, as a function of the move, can have.

    A segment can end at each breakpoint, at move 0, where curtailment ends, and at the last move.
    """
    return np.empty((breakpoints + 3, CUT + 1))


@inlined
def find_segments(
    rules: Rules,
    breakpoints: np.ndarray,
    price_per_kwh: float,
    demand: Demand,
    cost: float,
    moves: tuple[int, int],
    out: np.ndarray,
) -> int:
    """Split the battery moves in the range `moves` into segments of linear cost, and return how many there are.

    Each segment is written to a row of `out`, and its base includes the constant `cost`.
    """
    (first, greatest), net_wh = moves, demand.load_wh - demand.solar_wh
    for j in range(len(breakpoints)):  # The first move on the upper side of each breakpoint
        gap_wh = breakpoints[j, AT_WH] - net_wh
        out[j, CUT] = move_at_most(rules, gap_wh) + 1 if breakpoints[j, SIDE] > 0 else move_at_least(rules, gap_wh)
    unspilled = move_at_least(rules, -demand.export_wh - net_wh) if net_wh < demand.load_wh or net_wh < 0 else first
    count, turns = 0, rules.up_wh != rules.down_wh or rules.wear_per_step != 0
    while first <= greatest:
        last = min(greatest, 0) if first < 0 and turns else greatest
        if first < unspilled:  # The meter stays at the export limit.
            bill, other, _, _ = meter_costs(breakpoints, price_per_kwh, -demand.export_wh)
            last, base, per_kwh = min(last, unspilled - 1), (bill + other) / KWH_PER_WH, 0.0
        else:
            base, per_kwh = price_per_kwh * net_wh, price_per_kwh
            for j in range(len(breakpoints)):
                weight, cut = weight_per_kwh(breakpoints, j, price_per_kwh) * breakpoints[j, SIDE], int(out[j, CUT])
                if weight != 0:
                    if cut > first:
                        last = min(last, cut - 1)
                    if (cut <= first) == (breakpoints[j, SIDE] > 0):
                        base += weight * (net_wh - breakpoints[j, AT_WH])
                        per_kwh += weight
        out[count, FIRST_MOVE], out[count, LAST_MOVE], out[count, BASE] = first, last, base * KWH_PER_WH + cost
        out[count, SLOPE] = (
            per_kwh * rules.down_wh * KWH_PER_WH - rules.wear_per_step
            if first < 0
            else per_kwh * rules.up_wh * KWH_PER_WH
        )
        first, count = last + 1, count + 1
    return count

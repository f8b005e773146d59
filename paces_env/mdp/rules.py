"""A home's constants, and the compiled form of the MDP's feasible decisions and stage cost, for one state at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from paces_env.checks import TOLERANCE_WH
from paces_env.jit.compiling import inlined
from paces_env.jit.signatures import Floats, Floats2, Floats3, Ints2
from paces_env.mdp.costs import meter_costs

FIRST, LAST, LENGTH, PAUSABLE, AFTER = range(5)
NOBODY = -1  # AFTER, for an appliance that waits for none
# An export price that is zero but for rounding is not below zero.
FREE_PER_KWH = -1e-12


class Rules(NamedTuple):
    """A home's constants for one slot. Charge is counted in steps from 0 to `top`."""

    step_wh: float
    up_wh: float  # drawn by one step up
    down_wh: float  # delivered by one step down
    up_per_wh: float  # their reciprocals, since dividing is slow
    down_per_wh: float
    top: int
    max_up: int
    max_down: int
    reserve: int
    from_grid: bool
    to_grid: bool
    reference_wh: float
    band_wh: float  # inf without a band
    wear_per_step: float
    export_wh: float  # the limit, while export pays
    export_share: float
    import_wh: float  # the limit, or inf
    highest_wh: float  # the furthest that any decision can take the meter
    export_per_kwh: Floats  # (T,)
    timing: Ints2  # (N, 5): the FIRST and LAST start, the run's LENGTH, if it is PAUSABLE, and what it runs AFTER
    profile_wh: Floats2  # (N, longest run)
    breakpoints: Floats3  # the cost curve of `costs`


class Demand(NamedTuple):
    """A slot before the battery acts."""

    load_wh: Any  # appliances, devices and usage
    solar_wh: Any
    export_wh: Any  # this slot's limit


@inlined
def export_price(rules: Rules, slot: Any, price_per_kwh: Any) -> Any:
    return rules.export_per_kwh[slot] + rules.export_share * price_per_kwh


@inlined
def export_limit_wh(rules: Rules, slot: Any, price_per_kwh: Any) -> Any:
    return rules.export_wh * (export_price(rules, slot, price_per_kwh) >= FREE_PER_KWH)


@inlined
def demand_of(
    rules: Rules, slot: int, load_wh: float, usage_wh: float, solar_wh: float, price_per_kwh: float
) -> Demand:
    """Usage below zero is a net meter's surplus, and counts as solar."""
    export_wh = export_limit_wh(rules, slot, price_per_kwh)
    return Demand(load_wh + max(usage_wh, 0.0), solar_wh - min(usage_wh, 0.0), export_wh)


@inlined
def meter_wh(demand: Demand, battery_wh: float) -> float:
    return max(demand.load_wh + battery_wh - demand.solar_wh, 0.0 - demand.export_wh)


@inlined
def draw_wh(rules: Rules, move: int) -> float:
    return move * (rules.up_wh if move > 0 else rules.down_wh)


@inlined
def move_at_least(rules: Rules, battery_wh: float) -> int:
    """The least move that draws at least `battery_wh`, kept within one step of the battery's size."""
    wanted_wh = battery_wh - TOLERANCE_WH
    steps = wanted_wh * (rules.up_per_wh if wanted_wh > 0 else rules.down_per_wh)
    return math.ceil(min(max(steps, -rules.top - 1.0), rules.top + 1.0))


@inlined
def move_at_most(rules: Rules, battery_wh: float) -> int:
    wanted_wh = battery_wh + TOLERANCE_WH
    steps = wanted_wh * (rules.up_per_wh if wanted_wh > 0 else rules.down_per_wh)
    return math.floor(min(max(steps, -rules.top - 1.0), rules.top + 1.0))


@inlined
def nearest_move(rules: Rules, battery_wh: float) -> int:
    move = move_at_most(rules, battery_wh)
    return move + (draw_wh(rules, move + 1) - battery_wh < battery_wh - draw_wh(rules, move))


@inlined
def moves_allowed(rules: Rules, demand: Demand) -> tuple[int, int]:
    """The least and greatest move that the rates and the grid allow. Only solar can be spilled."""
    least, greatest = max(-rules.max_down, move_at_least(rules, -demand.load_wh - demand.export_wh)), rules.max_up
    if not rules.to_grid:
        least = max(least, min(move_at_least(rules, demand.solar_wh - demand.load_wh), 0))
    if not rules.from_grid:
        greatest = min(greatest, max(move_at_most(rules, demand.solar_wh - demand.load_wh), 0))
    return least, greatest


@inlined
def within_charge(rules: Rules, level: int, least: int, greatest: int) -> tuple[int, int]:
    """Of a range of moves, those that the charge allows too."""
    greatest = min(greatest, rules.top - level)
    return min(max(least, min(rules.reserve - level, 0)), greatest), greatest


@inlined
def legal_moves(rules: Rules, level: int, demand: Demand) -> tuple[int, int]:
    """`MDP.move_range`, for kernels."""
    least, greatest = moves_allowed(rules, demand)
    return within_charge(rules, level, least, greatest)


@inlined
def move_costs(
    rules: Rules, breakpoints: np.ndarray, price_per_kwh: float, demand: Demand, move: int
) -> tuple[float, float, float, float, float]:
    """The bill, the penalties, the wear, the excess and the overload of a legal move, under one slot's bends."""
    bill, penalties, excess_wh, overload_wh = meter_costs(
        breakpoints, price_per_kwh, meter_wh(demand, draw_wh(rules, move))
    )
    return bill, penalties, rules.wear_per_step * max(-move, 0), excess_wh, overload_wh


@inlined
def band_moves(rules: Rules, demand: Demand) -> tuple[int, int]:
    """The least and greatest move that keep the meter in the band, legal or not."""
    gap_wh = rules.reference_wh - (demand.load_wh - demand.solar_wh)
    low, high = move_at_least(rules, gap_wh - rules.band_wh), move_at_most(rules, gap_wh + rules.band_wh)
    # The meter never reads under the export limit.
    if rules.reference_wh - rules.band_wh <= TOLERANCE_WH - demand.export_wh:
        low = -rules.top - 1
    if rules.reference_wh + rules.band_wh < -TOLERANCE_WH - demand.export_wh:
        high = -rules.top - 2
    return low, high


@inlined
def may_start(rules: Rules, slot: int, appliance: int, progress: np.ndarray) -> bool:
    """Whether asking it would start it, or resume it."""
    # Here and below, & and | leave no branch for random actions to mispredict.
    timing, i = rules.timing, np.uint64(appliance)
    done, earlier = progress[i], timing[i, AFTER]
    may = (done == 0) & (slot >= timing[i, FIRST])
    if earlier != NOBODY:
        may &= progress[earlier] == timing[earlier, LENGTH]
    if timing[i, PAUSABLE]:
        may |= (done > 0) & (done < timing[i, LENGTH])
    return may


@inlined
def runs(rules: Rules, slot: int, appliance: int, progress: np.ndarray, asked: bool) -> bool:
    timing, i = rules.timing, np.uint64(appliance)
    done = progress[i]
    unbroken = (timing[i, PAUSABLE] == 0) & (done > 0) & (done < timing[i, LENGTH])
    return unbroken | (may_start(rules, slot, appliance, progress) & (asked | (slot - done >= timing[i, LAST])))


def in_order(timing: np.ndarray) -> list[int]:
    """The appliances, each later than the one that it waits for. Those in a cycle, or after one, are left out."""
    after = timing[:, AFTER].tolist()
    order = [i for i, earlier in enumerate(after) if earlier == NOBODY]
    for earlier in order:
        order += [i for i, waits_for in enumerate(after) if waits_for == earlier]
    return order

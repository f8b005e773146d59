"""A home's constants, and compiled functions that give the feasible decisions and the stage cost of one MDP state."""

import math
from typing import Any, NamedTuple

import numpy as np

from paces_env.checks import TOLERANCE_WH
from paces_env.jit.compiling import inlined
from paces_env.jit.signatures import Floats, Floats2, Floats3, Ints2
from paces_env.mdp.costs import meter_costs

FIRST, LAST, LENGTH, PAUSABLE, AFTER = range(5)
NOBODY = -1  # the value of AFTER for an appliance that waits for no other
# The lowest export price that still counts as zero, allowing for rounding error.
FREE_PER_KWH = -1e-12


class Rules(NamedTuple):
    """A home's battery, grid, privacy and appliance constants, in a form that compiled code can read.

    Energies are in Wh per time slot. The battery's state of charge is a level from 0 to `top`, in steps of `step_wh`,
    and a move is a change of that level. A period is one slot of one day type, and in a plain home simply a slot.
    """

    slots: int
    step_wh: float
    up_wh: float  # the energy drawn to charge by one level
    down_wh: float  # the energy delivered by discharging one level
    up_per_wh: float  # the reciprocals of up_wh and down_wh, since division is slow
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
    export_wh: float  # the export limit, which applies unless the export price is negative
    import_wh: float  # the import limit, or inf
    highest_wh: float  # an upper bound on the meter reading under any decision
    export_per_kwh: Floats  # in each period
    export_share: Floats
    timing: Ints2  # (N, 5): each appliance's FIRST and LAST start, LENGTH, PAUSABLE flag, and whom it runs AFTER
    profile_wh: Floats2  # (N, longest run)
    breakpoints: Floats3  # the cost curve of each period; see the module `costs`


class Demand(NamedTuple):
    """A home's load, solar generation and export limit in one time slot, before the battery charges or discharges."""

    load_wh: Any  # appliances, devices and usage
    solar_wh: Any
    export_wh: Any  # the most that may be exported in this slot


@inlined
def export_price(rules: Rules, period: Any, price_per_kwh: Any) -> Any:
    return rules.export_per_kwh[period] + rules.export_share[period] * price_per_kwh


@inlined
def export_limit_wh(rules: Rules, period: Any, price_per_kwh: Any) -> Any:
    return rules.export_wh * (export_price(rules, period, price_per_kwh) >= FREE_PER_KWH)


@inlined
def demand_of(
    rules: Rules, period: int, load_wh: float, usage_wh: float, solar_wh: float, price_per_kwh: float
) -> Demand:
    """Return a slot's total load, solar generation and export limit, before the battery charges or discharges.

    `load_wh` is the energy of appliances and devices. Negative usage is surplus behind a net meter, and counts as
    solar.
    """
    export_wh = export_limit_wh(rules, period, price_per_kwh)
    return Demand(load_wh + max(usage_wh, 0.0), solar_wh - min(usage_wh, 0.0), export_wh)


@inlined
def meter_wh(demand: Demand, battery_wh: float) -> float:
    return max(demand.load_wh + battery_wh - demand.solar_wh, 0.0 - demand.export_wh)


@inlined
def draw_wh(rules: Rules, move: int) -> float:
    return move * (rules.up_wh if move > 0 else rules.down_wh)


@inlined
def move_at_least(rules: Rules, battery_wh: float) -> int:
    """Return the lowest battery move, in charge levels, that draws at least `battery_wh`. Discharging is negative.

    The result is clipped to one level more than the battery's size, in either direction.
    """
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
    """Return the lowest and highest battery move, in charge levels, that the power and grid limits allow.

    The state of charge is not considered. Only solar can be curtailed, so a discharge must fit into the home's load
    plus the export limit.
    """
    least, greatest = max(-rules.max_down, move_at_least(rules, -demand.load_wh - demand.export_wh)), rules.max_up
    if not rules.to_grid:
        least = max(least, min(move_at_least(rules, demand.solar_wh - demand.load_wh), 0))
    if not rules.from_grid:
        greatest = min(greatest, max(move_at_most(rules, demand.solar_wh - demand.load_wh), 0))
    return least, greatest


@inlined
def within_charge(rules: Rules, level: int, least: int, greatest: int) -> tuple[int, int]:
    """Narrow a range of battery moves so that the state of charge `level` stays between the reserve and full.

    The moves `least` and `greatest`, and the two returned, are in charge levels.
    """
    greatest = min(greatest, rules.top - level)
    return min(max(least, min(rules.reserve - level, 0)), greatest), greatest


@inlined
def legal_moves(rules: Rules, level: int, demand: Demand) -> tuple[int, int]:
    """Return the lowest and highest feasible battery move, in charge levels, from the state of charge `level`.

    This is the compiled form of `MDP.move_range`.
    """
    least, greatest = moves_allowed(rules, demand)
    return within_charge(rules, level, least, greatest)


@inlined
def move_costs(
    rules: Rules, breakpoints: np.ndarray, price_per_kwh: float, demand: Demand, move: int
) -> tuple[float, float, float, float, float]:
    """Return the costs of a feasible battery move in one time slot, whose cost curve is `breakpoints`.

    The results are the bill, the penalties, the battery's wear, the Wh outside the privacy band, and the Wh over the
    import limit.
    """
    bill, penalties, excess_wh, overload_wh = meter_costs(
        breakpoints, price_per_kwh, meter_wh(demand, draw_wh(rules, move))
    )
    return bill, penalties, rules.wear_per_step * max(-move, 0), excess_wh, overload_wh


@inlined
def band_moves(rules: Rules, demand: Demand) -> tuple[int, int]:
    """Return the lowest and highest battery move that keep the meter inside the privacy band, feasible or not.

    A move is a change in the battery's charge level. The band is the range of meter readings that is not penalised.
    """
    gap_wh = rules.reference_wh - (demand.load_wh - demand.solar_wh)
    low, high = move_at_least(rules, gap_wh - rules.band_wh), move_at_most(rules, gap_wh + rules.band_wh)
    # Curtailment keeps the meter from reading below the export limit.
    if rules.reference_wh - rules.band_wh <= TOLERANCE_WH - demand.export_wh:
        low = -rules.top - 1
    if rules.reference_wh + rules.band_wh < -TOLERANCE_WH - demand.export_wh:
        high = -rules.top - 2
    return low, high


@inlined
def may_start(rules: Rules, slot: int, appliance: int, progress: np.ndarray) -> bool:
    """Return whether the appliance would start, or resume after a pause, if the policy requested it in this slot."""
    # Here and in `runs`, & and | avoid branches, which the CPU would mispredict under random actions.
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
    """Return the appliances' indices in topological order: each comes after the appliance that it must wait for.

    Appliances that wait in a cycle, or wait for one in a cycle, are left out.
    """
    after = timing[:, AFTER].tolist()
    order = [i for i, earlier in enumerate(after) if earlier == NOBODY]
    for earlier in order:
        order += [i for i, waits_for in enumerate(after) if waits_for == earlier]
    return order

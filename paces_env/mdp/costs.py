"""The cost of a meter reading as data, which the MDP, the kernels and the HiGHS model all read.

A slot's cost is piecewise linear in the meter reading l, in Wh:

    price · l + Σ over bends of weight · max(0, side · (l − at))

The battery's wear, `Rules.wear_per_step` on each step down, is the one cost that is not on the meter.

To add a cost, add its bend in `paces_env/home/compiling.py`. A planner may add bends of its own to its `Problem`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paces_env.checks import KWH_PER_WH, TOLERANCE_WH
from paces_env.jit.compiling import inlined

# What a bend is reported as. OTHER counts towards the objective alone.
BILL, EXCESS, OVERLOAD, OTHER = range(4)
UNDER, OVER = -1, 1


class Breakpoint(NamedTuple):
    """Each field is a number, or one for each slot."""

    account: int
    side: int
    at_wh: float | np.ndarray
    per_kwh: float | np.ndarray
    of_price: float = 0.0  # the weight is per_kwh + of_price × the slot's price


ACCOUNT, SIDE, AT_WH, PER_KWH, OF_PRICE = range(len(Breakpoint._fields))


def curve(breakpoints: Sequence[Breakpoint], slots: int) -> np.ndarray:
    """(T, bends, fields): the form that kernels take."""
    table = np.empty((slots, len(breakpoints), len(Breakpoint._fields)))
    for j, point in enumerate(breakpoints):
        for field, value in enumerate(point):
            table[:, j, field] = value
    return table


@inlined
def weight_per_kwh(breakpoints: np.ndarray, j: int, price_per_kwh: float) -> float:
    return breakpoints[j, PER_KWH] + breakpoints[j, OF_PRICE] * price_per_kwh


@inlined
def meter_costs(breakpoints: np.ndarray, price_per_kwh: float, meter_wh: float) -> tuple[float, float, float, float]:
    """`MDP.meter_costs`, for kernels: the bill, the penalties, the excess and the overload."""
    bill, other, excess_wh, overload_wh = price_per_kwh * meter_wh, 0.0, 0.0, 0.0
    for j in range(len(breakpoints)):
        past_wh = breakpoints[j, SIDE] * (meter_wh - breakpoints[j, AT_WH])
        past_wh = past_wh if past_wh > TOLERANCE_WH else 0.0
        if breakpoints[j, ACCOUNT] == BILL:
            bill += weight_per_kwh(breakpoints, j, price_per_kwh) * past_wh
        else:
            other += weight_per_kwh(breakpoints, j, price_per_kwh) * past_wh
        if breakpoints[j, ACCOUNT] == EXCESS:
            excess_wh += past_wh
        elif breakpoints[j, ACCOUNT] == OVERLOAD:
            overload_wh += past_wh
    return bill * KWH_PER_WH, other * KWH_PER_WH, excess_wh, overload_wh

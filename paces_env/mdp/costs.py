"""The cost of a meter reading, stored as a table of breakpoints that the MDP, the kernels and HiGHS all read.

A slot's cost is piecewise linear in the meter reading l, in Wh:

    price · l + Σ over breakpoints of weight · max(0, side · (l − at))

Battery wear and the devices' own costs do not depend on the meter reading, so they are not part of this curve.

To add a cost, add its breakpoint in `paces_env/home/compiling.py`. A planner may add breakpoints of its own to its
`Problem`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paces_env.checks import KWH_PER_WH, TOLERANCE_WH
from paces_env.jit.compiling import inlined

# The account under which a breakpoint's cost is reported. OTHER counts only towards the objective.
BILL, EXCESS, OVERLOAD, OTHER = range(4)
UNDER, OVER = -1, 1


class Breakpoint(NamedTuple):
    """One breakpoint of the piecewise-linear cost of a meter reading.

    Energy beyond `at_wh`, on the `side` UNDER or OVER, has an extra cost per kWh, which is reported under `account`.
    `at_wh` and `per_kwh` are each one number, or an array with a value for each period, and so is `of_price`.
    """

    account: int
    side: int
    at_wh: float | np.ndarray
    per_kwh: float | np.ndarray
    of_price: float | np.ndarray = 0.0  # the weight is per_kwh + of_price × the slot's price


ACCOUNT, SIDE, AT_WH, PER_KWH, OF_PRICE = range(len(Breakpoint._fields))


def curve(breakpoints: Sequence[Breakpoint], periods: int) -> np.ndarray:
    """Pack the cost curve's breakpoints into one array of shape (periods, breakpoints, fields), for compiled code."""
    table = np.empty((periods, len(breakpoints), len(Breakpoint._fields)))
    for j, point in enumerate(breakpoints):
        for field, value in enumerate(point):
            table[:, j, field] = value
    return table


@inlined
def weight_per_kwh(breakpoints: np.ndarray, j: int, price_per_kwh: float) -> float:
    return breakpoints[j, PER_KWH] + breakpoints[j, OF_PRICE] * price_per_kwh


@inlined
def meter_costs(breakpoints: np.ndarray, price_per_kwh: float, meter_wh: float) -> tuple[float, float, float, float]:
    """Return the bill, the penalties, the energy outside the privacy band and the energy over the import limit.

    This is the compiled form of `MDP.meter_costs`, for one meter reading under one time slot's breakpoints.
    """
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

"""This module measures how much stored energy a policy uses up, and chooses a fair price for that energy.

A home's leftover price is the value of each kWh that is left in the battery at the end of the horizon.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paces_env.home.home import Home
from paces_env.simulation.trace import Trace
from planners.exact.dp import DP
from planners.exact.problem import Problem, max_table_mb
from planners.policy import Policy, for_home
from planners.scoring.expectation import expected_figures

_MOST_MB = 150
_MOST_ROUNDS = 30
_CLOSE = 1e-6  # as a share of the day's gross bill


def expected_use_wh(policy: Policy, home: Home) -> float:
    """Return the exact expected fall in the battery's state of charge, in Wh per day, under a memoryless policy."""
    return 0.0 - expected_figures(for_home(policy, home), home).charge_gained_wh


def simulated_use_wh(trace: Trace) -> float:
    """Return the mean fall in the battery's state of charge, in Wh per day, over simulated episodes."""
    return float(trace.home.battery.initial_wh - trace.outcome.charge_wh[:, -1].mean()) / trace.home.days


def sound_leftover_per_kwh(home: Home) -> float:
    """Return a cautious value for each kWh that is left in the battery at the end of the horizon.

    The value is the mean price of the cheapest time slots that could fill the battery, minus discharge losses and wear.
    At that value, a plan neither hoards stored energy nor gives it away.
    """
    battery = home.battery
    prices = np.sort([price for price in home.expected.prices_per_kwh if price > 0] or [0.0])
    slots = math.ceil(battery.capacity_wh / (battery.max_charge_w * home.slot_hours)) if battery.max_charge_w else 1
    worth = prices[: max(1, slots)].mean() * battery.discharge_efficiency - battery.wear_per_kwh
    return float(f"{max(0.0, worth):.3g}")


class _Tangent(NamedTuple):
    """A _Tangent is a line that touches the optimal cost, as a function of the value put on leftover stored energy.

    The line passes through (`price`, `cost`). Its slope is `used_kwh`, the stored energy that the optimal policy uses
    up at that price.
    """

    price: float
    cost: float
    used_kwh: float


def balanced_leftover_per_kwh(days: Sequence[Home]) -> float | None:
    """Find the value per leftover kWh at which the optimal policy ends with the state of charge that it started with.

    The balance holds on average over `days`. The optimal cost is concave in that value, and the search finds its peak:
    at any other value a battery gains by emptying or filling, and a larger battery gains more. The result is None if
    the home is too large to solve many times, or if no value balances.
    """
    home = days[0]
    if Problem.of(home).table_mb > min(_MOST_MB, max_table_mb()):
        return None

    def at(price: float) -> _Tangent:
        plans = [DP(day.replace(leftover_per_kwh=price)) for day in days]
        cost, used_wh = np.mean([(plan.objective, expected_use_wh(plan, plan.home)) for plan in plans], axis=0)
        return _Tangent(price, float(cost), float(used_wh) / 1000)

    close = _CLOSE * home.price_level_per_kwh * max(home.gross_wh, home.battery.capacity_wh) / 1000
    sides: dict[bool, _Tangent] = {}  # keyed by whether the state of charge falls
    # The search ignores the home's own leftover price, so that the answer does not depend on it.
    price = sound_leftover_per_kwh(home)
    stride = home.price_level_per_kwh / 4
    ceiling = math.inf
    for _ in range(_MOST_ROUNDS):
        found = at(price)
        if abs(found.used_kwh) < 1e-12 or ceiling - found.cost <= close:
            return price
        sides[found.used_kwh > 0] = found
        if len(sides) < 2:
            price += math.copysign(stride, found.used_kwh)
            stride *= 2
            if abs(price) > 1e6:
                break
            continue
        low, high = sides[True], sides[False]
        rise = (high.cost - low.cost - high.used_kwh * (high.price - low.price)) / (low.used_kwh - high.used_kwh)
        price = float(f"{low.price + rise:.12g}")
        ceiling = low.cost + rise * low.used_kwh
    return None

"""What the charge at either end of a horizon does to a figure, and the leftover prices that keep it honest."""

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

_MOST_MB, _MOST_ROUNDS = 150, 30
_CLOSE = 1e-6  # as a share of the day's gross bill


def expected_use_wh(policy: Policy, home: Home) -> float:
    """The opening charge less the closing one, for each day, under a policy that has no memory."""
    return 0.0 - expected_figures(for_home(policy, home), home).charge_gained_wh


def simulated_use_wh(trace: Trace) -> float:
    """The same, on the days played."""
    return float(trace.home.battery.initial_wh - trace.outcome.charge_wh[:, -1].mean()) / trace.home.days


def sound_leftover_per_kwh(home: Home) -> float:
    """The least that a stored kWh saves later: the cheapest power that could fill the battery, less losses.

    It is under every price but those, so a plan neither hoards charge nor gives it away.
    """
    battery, prices = home.battery, np.sort([price for price in home.prices_per_kwh if price > 0] or [0.0])
    slots = math.ceil(battery.capacity_wh / (battery.max_charge_w * home.slot_hours)) if battery.max_charge_w else 1
    worth = prices[: max(1, slots)].mean() * battery.discharge_efficiency - battery.wear_per_kwh
    return float(f"{max(0.0, worth):.3g}")


class _Tangent(NamedTuple):
    """The best plan at one leftover price. Its cost at any other is a line, whose slope is the kWh that it uses up."""

    price: float
    cost: float
    used_kwh: float


def balanced_leftover_per_kwh(days: Sequence[Home]) -> float | None:
    """The leftover price at which the best plan ends, on average over these days, with the charge that it began with.

    The optimum is concave in that price, and this is its peak: at any other, a battery gains by emptying or by filling,
    and a larger one gains more. None if the table is too large to solve many times, or no price does it.
    """
    home = days[0]
    if Problem.of(home).table_mb > min(_MOST_MB, max_table_mb()):
        return None

    def at(price: float) -> _Tangent:
        plans = [DP(day.replace(leftover_per_kwh=price)) for day in days]
        cost, used_wh = np.mean([(plan.objective, expected_use_wh(plan, plan.home)) for plan in plans], axis=0)
        return _Tangent(price, float(cost), float(used_wh) / 1000)

    close = _CLOSE * home.price_level_per_kwh * max(home.gross_wh, home.battery.capacity_wh) / 1000
    sides: dict[bool, _Tangent] = {}  # by whether the plan uses charge up
    # Not from the home's own price, so that the answer does not depend on it.
    price, stride = sound_leftover_per_kwh(home), home.price_level_per_kwh / 4
    ceiling = math.inf
    for _ in range(_MOST_ROUNDS):
        found = at(price)
        if abs(found.used_kwh) < 1e-12 or ceiling - found.cost <= close:
            return price
        sides[found.used_kwh > 0] = found
        if len(sides) < 2:
            price, stride = price + math.copysign(stride, found.used_kwh), 2 * stride
            if abs(price) > 1e6:
                break
            continue
        low, high = sides[True], sides[False]
        rise = (high.cost - low.cost - high.used_kwh * (high.price - low.price)) / (low.used_kwh - high.used_kwh)
        price, ceiling = float(f"{low.price + rise:.12g}"), low.cost + rise * low.used_kwh
    return None

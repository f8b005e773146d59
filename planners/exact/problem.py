"""`Problem`, the optimisation problem that dynamic programming solves, and the memory limit on its value table."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paces_env.checks import KWH_PER_WH, TOLERANCE_WH
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.costs import ACCOUNT, EXCESS, PER_KWH, Breakpoint, curve
from paces_env.mdp.exogenous import Conditions, Exogenous
from paces_env.mdp.model import MDP
from paces_env.mdp.rules import export_limit_wh
from planners.exact.coarser import coarser_grids
from planners.exact.kernels.backward import Day

DEFAULT_MAX_TABLE_MB = 3500
LIMIT_VARIABLE = "PACES_MAX_TABLE_MB"
_MB_PER_ENTRY = 8e-6


class TooLarge(InputError):
    """The value table that exact dynamic programming needs for this home would exceed the memory limit."""


@dataclass(frozen=True, eq=False)
class Problem(MDP):
    """A home's MDP as a planner modifies it for the DP: with its own costs, hard meter limits and a terminal cost."""

    home: Home
    floor_wh: np.ndarray  # (slots, exogenous states): hard limits on what appliances, devices and battery draw together
    ceiling_wh: np.ndarray
    final_cost: np.ndarray  # of ending the last day: by charge level, or also by devices' state and next day's type
    discount: float = 1.0  # the discount factor per slot

    @classmethod
    def of(cls, home: Home, known: Conditions | None = None) -> "Problem":
        """Build the problem of minimising the home's expected cost, with no hard limits on the meter.

        With `known`, the problem is one deterministic day with that usage, solar and price.
        """
        mdp, battery = home.mdp, home.battery
        exogenous, days = (mdp.exogenous, mdp.days) if known is None else (Exogenous.certain(known), 1)
        per_step = mdp.leftover_per_kwh * battery.step_wh * KWH_PER_WH
        final_cost = per_step * np.arange(mdp.initial_level, mdp.initial_level - battery.levels, -1.0)
        unlimited = np.full(exogenous.levels.usage_wh.shape, np.inf)
        own = mdp.rules, exogenous, mdp.devices, days, mdp.initial_level, mdp.leftover_per_kwh
        return cls(*own, home, -unlimited, unlimited, final_cost)

    def replace(self, **changes: object) -> "Problem":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def with_breakpoints(self, breakpoints: Sequence[Breakpoint]) -> "Problem":
        """A copy of the problem whose piecewise-linear cost of the meter reading has these extra breakpoints."""
        both = np.concatenate([self.rules.breakpoints, curve(breakpoints, len(self.rules.breakpoints))], axis=1)
        return self.replace(rules=self.rules._replace(breakpoints=both))

    def with_penalty(self, per_kwh: float) -> "Problem":
        breakpoints = self.rules.breakpoints.copy()
        breakpoints[breakpoints[..., ACCOUNT] == EXCESS, PER_KWH] = per_kwh
        return self.replace(rules=self.rules._replace(breakpoints=breakpoints))

    def within(self, floor_wh: np.ndarray, ceiling_wh: np.ndarray) -> "Problem":
        """A copy of the problem with hard limits on each slot's controllable energy, and no privacy band penalty.

        That energy is what the appliances, devices and battery draw together.
        """
        return self.with_penalty(0).replace(floor_wh=floor_wh, ceiling_wh=ceiling_wh)

    def limits_for(self, periods: Any, known: Conditions, low_wh: float, high_wh: float) -> tuple[Any, Any]:
        """Convert limits on the meter reading into a floor and a ceiling on what appliances, devices and battery draw.

        Curtailment keeps the meter from going under the export limit, so a lower limit below that needs no floor.
        """
        net_wh, lowest_wh = known.net_wh, -export_limit_wh(self.rules, periods, known.prices_per_kwh)
        return (
            np.where(low_wh > lowest_wh + TOLERANCE_WH, low_wh - net_wh, -np.inf),
            np.where(high_wh < lowest_wh - TOLERANCE_WH, -np.inf, high_wh - net_wh),
        )

    def meter_within(self, low_wh: float, high_wh: float, where: np.ndarray | bool = True) -> "Problem":
        floor_wh, ceiling_wh = self.limits_for(self.exogenous.periods, self.exogenous.levels, low_wh, high_wh)
        return self.within(np.where(where, floor_wh, -np.inf), np.where(where, ceiling_wh, np.inf))

    def in_band(self, where: np.ndarray | bool = True) -> "Problem":
        """A copy of the problem in which the privacy band is a hard constraint instead of a penalty.

        The constraint applies only to the (slot, exogenous state) pairs that are true in `where`.
        """
        rules = self.rules
        return self.meter_within(rules.reference_wh - rules.band_wh, rules.reference_wh + rules.band_wh, where)

    @property
    def day(self) -> Day:
        return Day(self.exogenous.arrays, np.ascontiguousarray(self.floor_wh), np.ascontiguousarray(self.ceiling_wh))

    @property
    def overnight_states(self) -> int:
        """The number of states between two days: the next day's type, the devices' state and the charge level."""
        return self.exogenous.types * self.carried_states

    @property
    def table_mb(self) -> float:
        return (float(np.add.reduce(self.cells)) + (self.days - 1) * self.overnight_states) * _MB_PER_ENTRY


def max_table_mb() -> float:
    text = os.environ.get(LIMIT_VARIABLE, DEFAULT_MAX_TABLE_MB)
    try:
        if 0 < float(text) < np.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{LIMIT_VARIABLE}: {text!r} is not a size. Give megabytes, like 8000.")


def too_large(problem: Problem, limit: str, copies: int = 1) -> TooLarge:
    home, needed_mb = problem.home, copies * problem.table_mb
    grids = coarser_grids(home, needed_mb / max_table_mb())
    fix = f"It would fit with {' and '.join(grids)}. Or" if grids else "Use coarser steps, or"
    other = "drop a device" if home.devices else "use the planner 'large-home'"
    return TooLarge(
        f"{home.name}: the exact table needs {needed_mb:,.0f} MB, {limit}. "
        f"{fix} {other}, or raise {LIMIT_VARIABLE} (--max-table-mb)."
    )


def check_fits(problem: Problem, copies: int = 1) -> None:
    if copies * problem.table_mb > max_table_mb():
        raise too_large(problem, f"over the limit of {max_table_mb():,.0f} MB", copies)

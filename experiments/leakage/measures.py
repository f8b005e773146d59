"""Measure the cost and the leakage in bits of planners, and of the optimal policy under other privacy bands."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import planners
from paces_env.home.home import Home
from paces_env.progress import Report
from paces_env.tasks.task import Split
from planners.information.estimate import Leakage, leakage_over
from planners.information.meter import Meter
from planners.policy import Policy, as_planner
from planners.scoring.expectation import expected_figures

Row = dict[str, Any]
BAND_FACTORS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 4)
_FRONT_POINTS = 5
_FRONT_TOLERANCE = 0.02


def bits_columns(leak: Leakage) -> Row:
    """Return a leakage as the columns of a table of results."""
    low, high = leak.interval
    return {"bits": leak.bits, "bits_low": low, "bits_high": high, "entropy_bits": leak.entropy_bits}


@dataclass(frozen=True)
class Study:
    """A Study measures policies for one home and one meter, all on the same sampled days."""

    home: Home
    meter: Meter
    days: int
    report: Report = lambda label, done, total: None

    def row(self, policy: Policy, home: Home, label: str) -> Row:
        """Return a policy's leakage, and its exact cost before the privacy penalty. `home` may have another band."""

        def report(_: str, done: float, total: float) -> None:
            self.report(f"days observed under {label}", done, total)

        leak = leakage_over(as_planner(policy), Split((home,)), self.meter, self.days, 0, report, home)
        found = expected_figures(policy, home)
        cost = found.objective - home.penalty_per_kwh * found.excess_wh / 1000
        return {"cost": cost, "breach_probability": found.breach_probability, "share": leak.share} | bits_columns(leak)

    def under_band(self, band_w: float | None) -> Row:
        """Measure the optimal policy under a band of this half-width, or with None under no band."""
        home = self.home.replace(privacy=None) if band_w is None else self.home.replace(band_w=band_w)
        label = "no band" if band_w is None else f"a band of ±{band_w:g} W"
        return {"band_w": band_w} | self.row(planners.make("dp", home), home, label)

    def bands(self) -> list[Row]:
        """Measure the optimal policy from the narrowest band to none, each with the home's own centre and penalty."""
        widths_w = dict.fromkeys(factor * self.home.band_w for factor in BAND_FACTORS)
        return [self.under_band(band_w) for band_w in (*widths_w, None)]

    def front(self) -> list[Row]:
        """Measure a few policies, evenly spread in cost, on the Pareto front of cost against excess over the band."""
        points = planners.frontier(self.home, tolerance=_FRONT_TOLERANCE)
        costs = np.array([point.cost for point in points])
        nearest = np.abs(costs - np.linspace(costs[0], costs[-1], _FRONT_POINTS)[:, None]).argmin(axis=1)
        return [
            {"excess_wh": point.excess_wh} | self.row(point.policy, self.home, f"point {number} of the band's front")
            for number, point in enumerate((points[index] for index in np.unique(nearest)), 1)
        ]

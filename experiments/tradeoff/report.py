"""This module reports a home's Pareto front of cost against energy outside the privacy band."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.reports.figures import legend_below, panels
from experiments.reports.output import money, print_table, say, significant
from experiments.reports.presets import origin_of
from paces_env.home.home import Home
from paces_env.simulation.render import COLOURS, plain
from planners.tradeoff.front import Front

_MOST_ROWS = 12
_MARKERS = "sD^vP*X"
_LINEAR_WH = 0.01  # Under this, the logarithmic panel is linear, so that it can show zero.


@dataclass(frozen=True)
class Report:
    """The results of `paces frontier`: a home's Pareto front of cost against energy outside the privacy band.

    It also holds those two figures for each planner that the user asked to see beside the front.
    """

    home: Home
    figures: dict[str, Any]  # those of --json

    @classmethod
    def of(cls, home: Home, tolerance: float) -> "Report":
        """Compute a home's Pareto front to within `tolerance`, and return a report that has no other planners yet."""
        front = Front(home)
        points = front.refine(tolerance)
        keys = ("cost", "excess_wh", "penalty_per_kwh")
        figures = {
            "home": home.name,
            "tolerance": tolerance,
            "bound": front.bound,
            "points": [{key: getattr(point, key) for key in keys} for point in points],
            # Exact, whatever the tolerance.
            "last_wh_cost": points[-1].cost - front.cost_within(points[-1].excess_wh + 1),
            "planners": [],
        }
        return cls(home, figures)

    def _column(self, key: str) -> np.ndarray:
        """Return one figure of every point on the Pareto front, ordered from the least energy outside the band to the
        most.
        """
        return np.array([point[key] for point in reversed(self.figures["points"])])

    def _cost_at(self, excess_wh: Any) -> Any:
        return np.interp(excess_wh, self._column("excess_wh"), self._column("cost"))

    def add(self, label: str, record: dict[str, Any]) -> None:
        """Add a planner's result from a comparison job to the report, with its cost above the Pareto front."""
        row = {"planner": label, "status": record["status"]}
        if record["status"] == "ok":
            row |= {"cost": record["net_bill"], **{key: record[key] for key in ("excess_wh", "exact", "bound")}}
            row["above_front"] = row["cost"] - float(self._cost_at(row["excess_wh"]))
        self.figures["planners"].append(row | ({"reason": record["reason"]} if "reason" in record else {}))

    def _verdict(self) -> str:
        """Say how much the daily cost rises when the energy outside the privacy band is cut to its minimum."""
        points = self.figures["points"]
        cheapest, last = points[0], points[-1]
        opening = f"On the home '{self.home.name}',"
        if len(points) == 1:
            outcome = "never leaves the privacy band"
            if last["excess_wh"]:
                outcome = f"has {_wh(last['excess_wh'])} Wh per day outside the privacy band, and no policy has less"
            return f"{opening} privacy is free: the cheapest policy {outcome}."
        least = f"{_wh(last['excess_wh'])} Wh per day"
        if last["excess_wh"]:
            least += ", the least possible,"
        rise = last["cost"] - cheapest["cost"]
        words = (
            f"{opening} cutting the energy outside the privacy band from {_wh(cheapest['excess_wh'])} to {least} "
            f"raises the cost by {_cost(rise)} {self._unit}, from {cheapest['cost']:.6f} to {last['cost']:.6f}."
        )
        if (cut_wh := cheapest["excess_wh"] - last["excess_wh"]) <= 1:
            return words
        return (
            f"{words} Removing the last Wh costs {_cost(self.figures['last_wh_cost'])} {self._unit}, and removing an "
            f"average Wh costs {_cost(rise / cut_wh)}."
        )

    @cached_property
    def _unit(self) -> str:
        """Return the unit of a daily cost, like "USD per day", or just "per day" if the currency is unknown."""
        return f"{origin_of(self.home).currency} per day".lstrip()

    @property
    def _cost_label(self) -> str:
        """Return the heading for daily costs in the table and the picture, with the currency if it is known."""
        return "cost per day" if self._unit == "per day" else f"cost ({self._unit})"

    def print(self) -> None:
        """Print the verdict, a sample of the Pareto front's points, and each planner's distance above the front."""
        home = self.home
        points, others = self.figures["points"], self.figures["planners"]
        say(self._verdict())
        print("\nThe Pareto front: the lowest cost for each excess")
        rows = np.unique(np.linspace(0, len(points) - 1, _MOST_ROWS).round().astype(int))
        print_table(
            ["point", "excess (Wh per day)", self._cost_label, "penalty per kWh"],
            [
                [str(i + 1), _wh(points[i]["excess_wh"]), f"{points[i]['cost']:.6f}", _penalty(points[i])]
                for i in rows.tolist()
            ],
        )
        front = f"the line through all {len(points):,} points" if len(points) > 2 else "this front"
        margin = f" by more than {_cost(self.figures['bound'])} {self._unit}" if self.figures["bound"] > 0 else ""
        say(
            f"\nExcess is the expected energy outside the privacy band, which is ±{home.band_w:,.0f} W around "
            f"{home.reference_w:,.0f} W. Cost is the expected total before the privacy penalty, in the currency of the "
            "prices. Each point is the optimal policy when excess has the penalty shown. "
            f"No policy beats {front}{margin}."
        )
        if scored := [row for row in others if row["status"] == "ok"]:
            print("\nThe planners beside the front, per day")
            print_table(["planner", "excess (Wh)", "cost", "above the front", "method"], map(self._cells, scored))
            say("\nA planner's cost above the front is what the best policy with no more excess would save.")
        for row in others:
            if row["status"] != "ok":
                say(f"\nThe planner {row['planner']} is left out. {row['reason']}")

    def _cells(self, row: dict[str, Any]) -> list[str]:
        # An exact point can only be under the line by the line's own tolerance.
        above = max(row["above_front"], 0) if row["exact"] else row["above_front"]
        return [row["planner"], _wh(row["excess_wh"]), f"{row['cost']:.6f}", f"{above:.6f}", _method(row)]

    def picture(self) -> Figure:
        """Plot the Pareto front and the other planners twice, on a linear and a logarithmic axis of excess energy."""
        figure, (linear, logarithmic) = panels(1, 2, height=4.4, sharey=True)
        excess_wh = self._column("excess_wh")
        others = [row for row in self.figures["planners"] if row["status"] == "ok"]
        # A straight segment is curved on a logarithmic axis, so it needs points in between.
        along_wh = np.interp(np.arange(0, len(excess_wh) - 0.99, 1 / 32), range(len(excess_wh)), excess_wh)
        for axes in (linear, logarithmic):
            axes.plot(along_wh, self._cost_at(along_wh), color=COLOURS[0], label="Pareto front")
            axes.plot(excess_wh, self._column("cost"), ".", color=COLOURS[0], ms=4, clip_on=False)
            for i, row in enumerate(others):
                colour = COLOURS[1 + i % 5]
                label = plain(row["planner"])
                if not row["exact"]:
                    label += f" ({_method(row)})"
                style: Any = {"marker": _MARKERS[i % len(_MARKERS)], "color": colour, "ls": "", "clip_on": False}
                # Matplotlib hides a label that begins with an underscore.
                axes.plot(row["excess_wh"], row["cost"], label=label.lstrip("_"), fillstyle="none", mew=1.5, **style)
        logarithmic.set_xscale("symlog", linthresh=_LINEAR_WH)
        logarithmic.xaxis.set_major_formatter("{x:g}")
        logarithmic.tick_params(axis="x", labelsize=8)
        linear.set(xlabel="energy outside the band (Wh per day)", ylabel=self._cost_label, xlim=(0, None))
        logarithmic.set(
            xlabel="the same energy, on a logarithmic scale", xlim=(0, 2 * max(linear.get_xlim()[1], _LINEAR_WH))
        )
        figure.suptitle(f"What privacy costs on {plain(self.home.name)}: lower and further left is better", fontsize=11)
        legend_below(figure, min(1 + len(others), 3))
        return figure


def _method(row: dict[str, Any]) -> str:
    if row["bound"]:
        return "knows the future"
    return "exact" if row["exact"] else "simulated"


def _wh(excess_wh: float) -> str:
    return f"{excess_wh:,.0f}" if excess_wh >= 100 else significant(excess_wh, 3)


def _cost(amount: float) -> str:
    """Format a difference in cost to three significant digits. A negative value is rounding error, and prints as 0."""
    return money(max(amount, 0), 3)


def _penalty(point: dict[str, float]) -> str:
    penalty = point["penalty_per_kwh"]
    if penalty == np.inf:
        return "infinite"
    return f"{penalty:,.0f}" if penalty >= 100 else money(penalty, 3)

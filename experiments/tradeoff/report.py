"""The front of a home in figures, words and a picture, with other planners beside it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.reports.figures import legend_below, panels
from experiments.reports.output import money, print_table, say, significant
from paces_env.home.home import Home
from paces_env.simulation.render import COLOURS, plain
from planners.tradeoff.front import Front

_MOST_ROWS = 12
_MARKERS = "sD^vP*X"
_LINEAR_WH = 0.01  # Under this, the logarithmic panel is linear, so that it can show zero.


@dataclass(frozen=True)
class Report:
    home: Home
    figures: dict[str, Any]  # those of --json

    @classmethod
    def of(cls, home: Home, tolerance: float) -> "Report":
        front = Front(home)
        points, bound = front.refine(tolerance), front.bound
        keys = ("cost", "excess_wh", "penalty_per_kwh")
        figures = {
            "home": home.name,
            "tolerance": tolerance,
            "bound": bound,
            "points": [{key: getattr(point, key) for key in keys} for point in points],
            # Exact, whatever the tolerance.
            "last_wh_cost": points[-1].cost - front.cost_within(points[-1].excess_wh + 1),
            "planners": [],
        }
        return cls(home, figures)

    def _column(self, key: str) -> np.ndarray:
        """From the least excess to the most."""
        return np.array([point[key] for point in reversed(self.figures["points"])])

    def _cost_at(self, excess_wh: Any) -> Any:
        return np.interp(excess_wh, self._column("excess_wh"), self._column("cost"))

    def add(self, label: str, record: dict[str, Any]) -> None:
        """A planner's record from a comparison."""
        row = {"planner": label, "status": record["status"]}
        if record["status"] == "ok":
            row |= {"cost": record["net_bill"], **{key: record[key] for key in ("excess_wh", "exact", "bound")}}
            row["above_front"] = row["cost"] - float(self._cost_at(row["excess_wh"]))
        self.figures["planners"].append(row | ({"reason": record["reason"]} if "reason" in record else {}))

    def _verdict(self) -> str:
        figures, name = self.figures, self.home.name
        cheapest, last = figures["points"][0], figures["points"][-1]
        if len(figures["points"]) == 1:
            rest = f"leaves the band by {_wh(last['excess_wh'])} Wh a day, and no plan by less"
            return f"On {name}, privacy is free: the cheapest plan {rest if last['excess_wh'] else 'keeps the band'}."
        words = (
            f"On {name}, cutting the excess from {_wh(cheapest['excess_wh'])} Wh a day to "
            f"{_wh(last['excess_wh'])}{', the least possible,' * bool(last['excess_wh'])} raises a day's cost by "
            f"{_cost(last['cost'] - cheapest['cost'])}, from {cheapest['cost']:.4f} to {last['cost']:.4f}."
        )
        if (cut_wh := cheapest["excess_wh"] - last["excess_wh"]) <= 1:
            return words
        final, mean = _cost(figures["last_wh_cost"]), _cost((last["cost"] - cheapest["cost"]) / cut_wh)
        return f"{words} The last Wh of privacy costs {final} a day, and the average one {mean}."

    def print(self) -> None:
        home, points, others = self.home, self.figures["points"], self.figures["planners"]
        say(self._verdict())
        say(
            f"\nExcess is the expected energy outside the band of ±{home.band_w:,.0f} W around "
            f"{home.reference_w:,.0f} W. Cost is the expected bill with any other costs, but without the band's "
            "penalty, in the prices' currency.\n"
        )
        rows = np.unique(np.linspace(0, len(points) - 1, _MOST_ROWS).round().astype(int))
        print_table(
            ["point", "excess (Wh)", "cost", "dp's penalty per kWh"],
            [
                [str(i + 1), _wh(points[i]["excess_wh"]), f"{points[i]['cost']:.6f}", _penalty(points[i])]
                for i in rows.tolist()
            ],
        )
        bound = f" by more than {_cost(self.figures['bound'])} a day" * (self.figures["bound"] > 0)
        front = f"the line through all {len(points):,} points" if len(points) > 2 else "this front"
        say(f"\nNo policy beats {front}{bound}.")
        if scored := [row for row in others if row["status"] == "ok"]:
            print()
            print_table(["planner", "excess (Wh)", "cost", "above the front", "how"], map(self._cells, scored))
            say("\nAbove the front: the cost that the best plan with no more excess would save.")
        for row in others:
            if row["status"] != "ok":
                say(f"\n{row['planner']} is left out. {row['reason']}")

    def _cells(self, row: dict[str, Any]) -> list[str]:
        # An exact point can only be under the line by the line's own tolerance.
        above = max(row["above_front"], 0) if row["exact"] else row["above_front"]
        return [row["planner"], _wh(row["excess_wh"]), f"{row['cost']:.6f}", f"{above:.6f}", _how(row)]

    def picture(self) -> Figure:
        figure, (even, stretched) = panels(1, 2, height=4.4, sharey=True)
        excess_wh, others = self._column("excess_wh"), [r for r in self.figures["planners"] if r["status"] == "ok"]
        # A straight stretch bends on a logarithmic axis.
        along_wh = np.interp(np.arange(0, len(excess_wh) - 0.99, 1 / 32), range(len(excess_wh)), excess_wh)
        for axes in (even, stretched):
            axes.plot(along_wh, self._cost_at(along_wh), color=COLOURS[0], label="the front: no policy is under it")
            axes.plot(excess_wh, self._column("cost"), ".", color=COLOURS[0], ms=4, clip_on=False)
            for i, row in enumerate(others):
                colour, label = COLOURS[1 + i % 5], plain(row["planner"]) + f" ({_how(row)})" * (not row["exact"])
                style: Any = {"marker": _MARKERS[i % len(_MARKERS)], "color": colour, "ls": "", "clip_on": False}
                # Matplotlib hides a label that begins with an underscore.
                axes.plot(row["excess_wh"], row["cost"], label=label.lstrip("_"), fillstyle="none", mew=1.5, **style)
        stretched.set_xscale("symlog", linthresh=_LINEAR_WH)
        stretched.xaxis.set_major_formatter("{x:g}")
        stretched.tick_params(axis="x", labelsize=8)
        even.set(xlabel="excess (Wh a day)", ylabel="cost of a day (the prices' currency)", xlim=(0, None))
        stretched.set(xlabel="the same, on a logarithmic scale", xlim=(0, 2 * max(even.get_xlim()[1], _LINEAR_WH)))
        figure.suptitle(f"What privacy costs on {plain(self.home.name)}: lower and further left is better", fontsize=11)
        legend_below(figure, min(1 + len(others), 3))
        return figure


def _how(row: dict[str, Any]) -> str:
    return "knows the future" if row["bound"] else "exact" if row["exact"] else "simulated"


def _wh(excess_wh: float) -> str:
    return f"{excess_wh:,.0f}" if excess_wh >= 100 else significant(excess_wh, 3)


def _cost(amount: float) -> str:
    """Only rounding can take one of these below zero."""
    return money(max(amount, 0), 3)


def _penalty(point: dict[str, float]) -> str:
    penalty = point["penalty_per_kwh"]
    return "(robust)" if penalty == np.inf else f"{penalty:,.0f}" if penalty >= 100 else money(penalty, 3)

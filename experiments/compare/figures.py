"""This module draws the pictures in the reports of `paces compare` and `paces sweep`."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from experiments.compare.jobs import Record
from experiments.compare.summary import Row
from experiments.reports.figures import legend, panels
from experiments.reports.output import money
from paces_env.home.home import Home
from paces_env.mdp.state import Outcome
from paces_env.simulation.render import COLOURS, clock_axis, day_figure, plain
from paces_env.simulation.trace import Trace


def learning_curves(groups: Sequence[list[Record]]) -> Figure:
    """Plot each training run's optimality gap against its training steps. Each group holds one planner's seeds."""
    figure, (axes,) = panels()
    for seeds, colour in zip(groups, cycle(COLOURS)):
        for index, record in enumerate(seeds):
            steps, gaps = np.array(record["curve"], dtype=float).T
            label = None if index else plain(record["planner"])
            axes.plot(steps, 100 * gaps, ".-", color=colour, lw=1.2, label=label)
    axes.axhline(0, color="black", lw=1.2, label="optimal policy")
    axes.set_yscale("symlog", linthresh=1, linscale=1)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}%"))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(
        xlabel="training steps",
        ylabel="optimality gap (% of the optimal cost)",
        title="Each line is one training run. The scale is logarithmic above 1%.",
    )
    axes.set_ylim(bottom=-0.15)
    legend(axes)
    return figure


def sample_day(record: Record, home: Home) -> Figure:
    """Draw the simulated day that a job's saved record holds: prices, loads, the meter and the battery."""
    day = record["day"]
    counts = {name: np.array(values, int) for name, values in day.items() if name != "outcome"}
    trace = Trace(home, Outcome(*np.array(day["outcome"])), **counts)
    return day_figure(trace, f"{record['planner']}: a simulated day of {home.name}")


def regret(groups: Sequence[list[Record]], home: Home) -> Figure:
    """Draw a bar chart for each planner of its expected regret in each time slot.

    Each group holds one planner's seeds.
    """
    figure, all_axes = panels(len(groups), height=1 + 1.2 * len(groups), sharex=True)
    for axes, seeds, colour in zip(all_axes, groups, cycle(COLOURS)):
        lost = np.mean([record["loss_by_slot"] for record in seeds], axis=0).round(12)
        axes.bar(np.arange(home.slots) + 0.5, 100 * lost, color=colour)
        cents = money(100 * lost.sum(), 3)
        axes.set_title(f"{plain(seeds[0]['planner'])}: {cents} cents per day in all", loc="left", fontsize=10)
    clock_axis(all_axes[-1], home)
    figure.supylabel("regret (cents)", fontsize=10)
    return figure


def bill_and_breaches(rows: Sequence[Row], key: str, xlabel: str, series: Sequence[str]) -> Figure:
    """Plot the daily cost, and the share of days outside any privacy band, against the setting named `key`.

    The plot has one line for each combination of the settings named in `series`.
    """
    banded = any(row["band_w"] is not None for row in rows)
    figure, (bill, *breaches) = panels(2, height=5, sharex=True, height_ratios=[3, 2]) if banded else panels()
    lines: dict[str, list[Row]] = {}
    for row in rows:
        if row["status"] == "ok":
            parts = [
                f"{row[name]:g} {name.split('_')[1].title()}" if "_" in name else row[name]
                for name in series
                if row[name] is not None
            ]
            lines.setdefault(", ".join(parts), []).append(row)
    for (label, points), colour, marker in zip(lines.items(), cycle(COLOURS), cycle("osd^v")):
        points.sort(key=lambda row: row[key])
        style: dict[str, Any] = {"color": colour, "marker": marker, "fillstyle": "none", "label": plain(label)}
        places = [row[key] for row in points]
        # Rounded, or the axis would magnify the last digits of a tie.
        bill.plot(places, [round(100 * row["net_bill"], 6) for row in points], **style)
        for breach in breaches:
            breach.plot(places, [100 * row["breach_probability"] for row in points], **style)
            breach.set(ylabel="days outside\nthe band (%)")
    bill.set(ylabel="cost before penalty\n(cents per day)" if banded else "cost (cents per day)")
    figure.axes[-1].set(xlabel=xlabel)
    if lines:
        legend(bill)
    return figure

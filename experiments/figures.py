"""The pictures of a comparison."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from experiments.jobs import Record
from experiments.summary import Row
from paces_env.dynamics import Outcome
from paces_env.home import Home
from paces_env.recording import Recording
from paces_env.render import COLOURS, clock_axis, day_figure, plain, tidy
from paces_env.trace import Trace


def panels(rows: int = 1, columns: int = 1, height: float = 4, **sharing: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(8, height), layout="constrained")
    return figure, [tidy(axes) for axes in figure.subplots(rows, columns, squeeze=False, **sharing).ravel()]


def legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def learning_curves(groups: Sequence[list[Record]]) -> Figure:
    figure, (axes,) = panels()
    for seeds, colour in zip(groups, cycle(COLOURS)):
        for index, record in enumerate(seeds):
            steps, gaps = np.array(record["curve"], dtype=float).T
            axes.plot(
                steps,
                100 * gaps,
                ".-",
                color=colour,
                lw=1.2,
                label=None if index else plain(record["planner"]),
            )
    axes.axhline(0, color="black", lw=1.2, label="the optimum (dp)")
    axes.set_yscale("symlog", linthresh=1, linscale=1)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}%"))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlabel="training steps", ylabel="above the optimum", title="Learning curves, one line for each seed")
    axes.set_ylim(bottom=-0.15)
    legend(axes)
    return figure


def sample_day(record: Record, home: Home) -> Figure:
    day = record["day"]
    trace = Trace(home, Outcome(*np.array(day["outcome"])), np.array(day["progress"], int))
    return day_figure(trace, f"{record['planner']}: a sample day of {home.name}")


def losses(groups: Sequence[list[Record]], home: Home) -> Figure:
    figure, all_axes = panels(len(groups), height=1 + 1.2 * len(groups), sharex=True)
    for axes, seeds, colour in zip(all_axes, groups, cycle(COLOURS)):
        shares = np.mean([np.array(record["loss_by_slot"]) / abs(record["optimum"]) for record in seeds], axis=0)
        axes.bar(np.arange(home.slots) + 0.5, 100 * shares, color=colour)
        axes.set_title(f"{plain(seeds[0]['planner'])}: {shares.sum():,.2%} in all", loc="left", fontsize=10)
    clock_axis(all_axes[-1], home)
    figure.supylabel("loss, in % of the optimum", fontsize=10)
    return figure


def against(rows: Sequence[Row], key: str, xlabel: str, series: Sequence[str]) -> Figure:
    """Bill and breaches against one setting, with a line for each combination of the `series` settings."""
    figure, (bill, breach) = panels(2, height=5, sharex=True, height_ratios=[3, 2])
    lines: dict[str, list[Row]] = {}
    for row in rows:
        if row["status"] == "ok":
            parts = [f"{row[name]:g} {name.split('_')[1].title()}" if "_" in name else row[name] for name in series]
            lines.setdefault(", ".join(parts), []).append(row)
    for (label, points), colour, marker in zip(lines.items(), cycle(COLOURS), cycle("osd^v")):
        points.sort(key=lambda row: row[key])
        style: dict[str, Any] = {"color": colour, "marker": marker, "fillstyle": "none", "label": plain(label)}
        bill.plot([row[key] for row in points], [row["net_bill"] for row in points], **style)
        breach.plot([row[key] for row in points], [100 * row["breach_probability"] for row in points], **style)
    bill.set(ylabel="bill, net of the charge left over")
    breach.set(xlabel=xlabel, ylabel="days breached (%)")
    if lines:
        legend(bill)
    return figure


def histograms(recording: Recording, levels_w: list[list[float]]) -> Figure:
    """Each slot's histogram as a column of shades, with the fitted levels over it."""
    figure, (axes,) = panels(height=4.5)
    usage_w, hours = recording.usage_w, np.linspace(0, 24, recording.usage_w.shape[1] + 1)
    edges = np.linspace(0, 1.02 * usage_w.max() or 1, 41)
    shares = np.array([np.histogram(column, edges)[0] for column in usage_w.T]).T / len(usage_w)
    mesh = axes.pcolormesh(
        hours, edges, np.ma.masked_equal(100 * shares, 0), cmap="Blues", norm="log", vmin=0.2, vmax=100
    )
    figure.colorbar(mesh, label="share of days (%)", format="%g")
    middles = (hours[1:] + hours[:-1]) / 2
    axes.plot(
        np.repeat(middles, list(map(len, levels_w))),
        np.concatenate(levels_w),
        "_",
        color=COLOURS[5],
        ms=5,
        label="fitted levels",
    )
    axes.plot(middles, usage_w.mean(axis=0), color="black", label="mean")
    axes.set(
        xlabel="hour of the day",
        ylabel="usage (W)",
        xticks=range(0, 25, 3),
        title=f"Usage on {len(usage_w)} days",
    )
    axes.legend(loc="upper left", frameon=False)
    return figure


def bill_against_leakage(points: dict[str, Any], clock_auc: float, bare_auc: float | None, target: str) -> Figure:
    """`points` maps each planner to its (net bill, AUC, AUC's interval)."""
    figure, (axes,) = panels(height=4.5)
    for (name, (bill, auc, interval)), colour, marker in zip(points.items(), cycle(COLOURS), cycle("osD^vP*")):
        axes.vlines(bill, *interval, color=colour, alpha=0.35)
        axes.plot(bill, auc, marker, color=colour, ms=8, alpha=0.85, label=plain(name))
    if bare_auc is not None:
        axes.axhline(bare_auc, color="0.3", ls="--", label="bare meter")
    axes.axhline(clock_auc, color="0.3", ls=":", label="clock alone")
    axes.set(xlabel="bill, net of the charge left over", ylabel=f"observer's AUC for '{plain(target)}'")
    axes.set_title("Bill against leakage: lower left is better")
    legend(axes)
    return figure

"""This module holds the matplotlib helpers and the figures that several commands share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paces_env.simulation.render import COLOURS, plain, tidy

_LEGEND_CHARACTERS = 60


def panels(rows: int = 1, columns: int = 1, height: float = 4, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """Create a figure with a grid of panels in the reports' style, and return the figure and its axes row by row."""
    figure = Figure(figsize=(8, height), layout="constrained")
    return figure, [tidy(axes) for axes in figure.subplots(rows, columns, squeeze=False, **sharing).ravel()]


def legend(axes: Axes) -> None:
    """Add a legend to the right of the axes."""
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def legend_below(figure: Figure, columns: int | None = None) -> None:
    """Add one legend under all of a figure's panels, showing each label once.

    By default it has as many columns as fit.
    """
    handles = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = columns or max(1, min(len(handles), _LEGEND_CHARACTERS // max(map(len, handles), default=1)))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns, frameon=False)


def histograms(parts: dict[str, tuple[np.ndarray, list[list[float]]]]) -> Figure:
    """Draw the distribution of real readings in each time slot as a heat map, with the fitted levels on top.

    `parts` maps each panel's label to its readings, of shape (days, slots), and to the fitted levels of each slot.
    """
    figure, all_axes = panels(len(parts), height=1 + 3.3 * len(parts))
    for axes, (label, (readings, levels)) in zip(all_axes, parts.items(), strict=True):
        hours = np.linspace(0, 24, readings.shape[1] + 1)
        edges = np.linspace(1.02 * min(readings.min(), 0), 1.02 * max(readings.max(), 0) or 1, 41)
        shares = np.array([np.histogram(column, edges)[0] for column in readings.T]).T / len(readings)
        mesh = axes.pcolormesh(
            hours, edges, np.ma.masked_equal(100 * shares, 0), cmap="Blues", norm="log", vmin=0.2, vmax=100
        )
        figure.colorbar(mesh, label="share of days (%)", format="%g")
        middles = (hours[1:] + hours[:-1]) / 2
        places = np.repeat(middles, list(map(len, levels))), np.concatenate(levels)
        axes.plot(*places, "_", color=COLOURS[5], ms=5, label="fitted levels")
        axes.plot(middles, readings.mean(axis=0), color="black", label="mean")
        axes.set(xlabel="hour of the day", ylabel=label, xticks=range(0, 25, 3))
        axes.legend(loc="upper left", frameon=False)
        axes.set_title(f"{len(readings)} real days, and the levels fitted to them")
    return figure


def bill_against_leakage(
    points: dict[str, Any],
    clock_auc: float,
    bare_auc: float | None,
    target: str,
    simulated: bool = False,
    total_auc: float | None = None,
) -> Figure:
    """Draw a row for each planner that shows how well an observer of the meter detects `target`, and the planner's
    cost.

    `points` maps each planner to its cost, the observer's area under the ROC curve (AUC), and the AUC's interval. The
    other AUC arguments are baselines: from the time of day, with no battery, and from the day's total energy.
    """
    figure, (leak, cost) = panels(1, 2, height=2 + 0.36 * len(points), sharey=True, width_ratios=[3, 2])
    ranked = sorted(points.items(), key=lambda each: -each[1][1])
    for row, (_, (bill, auc, interval)) in enumerate(ranked):
        leak.hlines(row, *interval, color=COLOURS[0], alpha=0.4, lw=3, label="" if row else "95% interval")
        leak.plot(auc, row, "o", color=COLOURS[0])
        cost.bar_label(cost.barh(row, 100 * bill, 0.55, color=COLOURS[1]), fmt="%.1f", padding=3, fontsize=9)
    leak.axvline(clock_auc, color="0.3", ls=":", label="from the time of day alone")
    if total_auc is not None:
        leak.axvline(total_auc, color="0.3", ls="-.", label="from the day's total")
    if bare_auc is not None:
        leak.axvline(bare_auc, color="0.3", ls="--", label="with no battery")
    leak.set_yticks(range(len(ranked)), [plain(name) for name, _ in ranked])
    leak.set_xlabel("area under the ROC curve (0.5: guessing, 1: certainty)")
    cost.set(xlabel="cost before penalty (cents per day)", xmargin=0.18)
    title = f"How well the meter reveals '{plain(target)}', and the cost (lower is better)"
    if simulated:
        title += "\nSimulated days overstate the leakage, so use these scores only to rank the planners"
    figure.suptitle(title, fontsize=11)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure

"""This module draws the pictures in the report of `paces suite`. In each function, `agents` maps a name to its runs."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from experiments.reports.figures import legend_below, panels
from experiments.suite.results import FLOOR, Agents
from experiments.suite.tasks import Task
from paces_env.simulation.render import COLOURS, plain

# The hard set ships nine agents, so it needs more colours than the other reports.
_COLOURS = (*COLOURS[:6], "#000000", "#882255", "#999933", "#332288", "#44AA99")


def _styles(agents: Agents) -> dict[str, tuple[str, str]]:
    """Assign a colour and a marker to each agent, by name."""
    return dict(zip(agents, zip(cycle(_COLOURS), cycle("osD^vPX<>h")), strict=False))


def scores_by_task(agents: Agents, tasks: list[Task], zero: str = "rule") -> Figure:
    """Plot each agent's mean normalised score on each task. `zero` names the baseline that scores 0."""
    figure, (axes,) = panels(height=3.9)
    for index, (name, (colour, marker)) in enumerate(_styles(agents).items()):
        shift = 0.7 * ((index + 0.5) / len(agents) - 0.5)
        for place, task in enumerate(tasks):
            if scores := [run.score for run in agents[name] if run.task == task.env_id]:
                at = place + shift
                mean = float(np.mean(scores))
                axes.vlines(at, *np.maximum([min(scores), max(scores)], FLOOR), color=colour, lw=1.2)
                axes.plot(at, max(mean, FLOOR), marker, color=colour, label=plain(name), clip_on=False)
                if mean < FLOOR:
                    axes.annotate(
                        f"{mean:.1f}",
                        (at, FLOOR),
                        (0, 6),
                        textcoords="offset points",
                        ha="center",
                        fontsize=7,
                        rotation=90,
                        bbox={"color": "white", "pad": 0.5},
                    )
    for place in range(1, len(tasks), 2):
        axes.axvspan(place - 0.5, place + 0.5, color="0.95", lw=0, zorder=0)
    axes.axhline(1, color="black", lw=1)
    axes.axhline(0, color="0.4", lw=1, ls="--")
    axes.set_xticks(range(len(tasks)), [task.name for task in tasks])
    axes.set_yticks([FLOOR, -0.5, 0, 0.5, 1], ["−1 or less", "−0.5", f"{zero}: 0", "0.5", "optimum: 1"])
    axes.set(xlim=(-0.5, len(tasks) - 0.5), ylim=(FLOOR, 1.08))
    axes.set_title("Normalised score on each task (higher is better). Bars span the seeds.", fontsize=11)
    legend_below(figure)
    return figure


def grid(tasks: list[Task], row_height: float = 2) -> tuple[Figure, list[tuple[Task, Axes]]]:
    """Create a figure with a titled panel for each task, and return the figure and the pairs of task and panel."""
    columns = min(len(tasks), 3)
    rows = -(-len(tasks) // columns)
    figure, all_axes = panels(rows, columns, height=1 + row_height * rows)
    for axes in all_axes[len(tasks) :]:
        axes.remove()
    for task, axes in zip(tasks, all_axes, strict=False):
        axes.set_title(task.name, fontsize=10)
        axes.tick_params(labelsize=8)
    return figure, list(zip(tasks, all_axes, strict=False))


def learning_curves(agents: Agents, tasks: list[Task]) -> Figure:
    """Plot the normalised score of every training run against its training steps, with a panel for each task."""
    figure, places = grid(tasks)
    for task, axes in places:
        for name, (colour, _) in _styles(agents).items():
            for run in agents[name]:
                if run.task == task.env_id and run.curve:
                    axes.plot(*np.array(run.curve).T, color=colour, lw=1, alpha=0.8, label=plain(name))
        axes.axhline(0, color="0.4", lw=1, ls="--")
        axes.set_ylim(FLOOR, 1)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.suptitle("Normalised score against training steps. Each line is one seed.", fontsize=11)
    figure.supylabel("score (1 is optimal)", fontsize=10)
    legend_below(figure)
    return figure


def regret(agents: Agents, tasks: list[Task]) -> Figure:
    """Plot each agent's cumulative regret through the day, with a panel for each task."""
    figure, places = grid(tasks)
    for task, axes in places:
        home = task.home
        totals, baseline = [], 0.0
        for name, (colour, _) in (_styles(agents) | {"rule": ("0.4", "")}).items():
            runs = [run for run in agents.get(name, ()) if run.task == task.env_id]
            if each := [run.loss_by_slot for run in runs if run.loss_by_slot]:
                lost = 100 * np.cumsum([0, *np.mean(each, axis=0)])
                axes.plot(lost, color=colour, ls="--" if name == "rule" else "-", label=plain(name))
                totals.append(lost[-1])
                if name in ("timer", "rule"):
                    baseline = max(baseline, lost[-1])
        axes.set_xticks(range(0, home.slots, 6), home.slot_labels[::6])
        # The baselines stay in view; an agent that loses far more runs off the top.
        most = min(max(totals), max(3 * np.median(totals), baseline)) if totals else 1
        axes.set(xlim=(0, home.slots), ylim=(0, 1.05 * most or 1))
    figure.suptitle("Cumulative regret through the day. A steep line marks costly decisions.", fontsize=11)
    figure.supylabel("cumulative regret (cents)", fontsize=10)
    legend_below(figure)
    return figure

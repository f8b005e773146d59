"""This module draws the optimality gap against days of experience, on logarithmic axes."""

import math
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from experiments.compare.curves import ZERO_GAP, Curves, Point
from experiments.reports.figures import legend, panels
from experiments.reports.output import significant
from paces_env.simulation.render import COLOURS, plain

_DASHES = ("--", ":", "-.", (0, (6, 2, 1, 2, 1, 2)), (0, (8, 5)))
_GREY = "0.35"


def _decades(curves: Curves) -> range:
    """Return the powers of ten that span every positive gap."""
    points = [*curves.levels.values(), *(point for curve in curves.learners.values() for point in curve)]
    powers = [math.log10(point.gap) for point in points if point.gap > ZERO_GAP] or [-2.0]
    return range(math.floor(min(powers) - 0.1), math.ceil(max(powers) + 0.1) + 1)


def gap_axis(axes: Axes, curves: Curves) -> tuple[float, float]:
    """Set up a logarithmic axis of gaps that is broken above a row for zero.

    Return the height of that row, and the height at which the logarithmic part begins.
    """
    decades = _decades(curves)
    floor, strip = 10.0 ** decades[0], 10 ** (0.085 * (len(decades) - 1))
    zero = floor / strip
    axes.set_yscale("log")
    axes.set_ylim(zero / strip**0.4, 10.0 ** decades[-1])
    labels = [f"{10.0 ** (power + 2):,.{max(-power - 2, 0)}f}%" for power in decades]
    axes.set_yticks([zero, *(10.0**power for power in decades)], ["0", *labels])
    axes.yaxis.set_minor_locator(NullLocator())
    cut = [floor / strip**0.4, floor / strip**0.6]
    axes.axhspan(*cut, color="white", lw=0, zorder=2.6)
    across = axes.get_yaxis_transform()
    axes.plot([0, 0], cut, color="white", lw=3, solid_capstyle="butt", transform=across, clip_on=False, zorder=4)
    slash = [(-1, -0.4), (1, 0.4)]
    axes.plot([0, 0], cut, ls="", marker=slash, ms=11, color="black", transform=across, clip_on=False, zorder=5)
    return zero, floor


def draw_curve(axes: Axes, name: str, points: list[Point], colour: str, zero: float, floor: float) -> None:
    """Draw one learner's line, with a hollow marker on each simulated point and a bar for each interval."""
    days = np.array([point.days for point in points])
    heights = np.array([point.gap if point.gap > ZERO_GAP else zero for point in points])
    exact = np.array([point.exact for point in points])
    axes.plot(days, heights, color=colour, lw=1.8, label=plain(name))
    axes.plot(days[exact], heights[exact], "o", color=colour, ms=4.5, zorder=3)
    axes.plot(days[~exact], heights[~exact], "o", color=colour, ms=6, mfc="white", zorder=3)
    for day, point in zip(days, points, strict=True):
        if point.gap_low is not None and point.gap_high is not None:
            ends = [max(end, floor) if end > ZERO_GAP else zero for end in (point.gap_low, point.gap_high)]
            axes.plot([day, day], ends, color=colour, lw=2, alpha=0.25, solid_capstyle="butt")


def draw_curves(curves: Curves, task: str) -> Figure:
    """Plot each learner's optimality gap against its days of experience, with the other planners as level lines."""
    figure, (axes,) = panels(height=4.6)
    axes.set_xscale("log")
    zero, floor = gap_axis(axes, curves)
    for (name, points), colour in zip(curves.learners.items(), cycle(COLOURS)):
        draw_curve(axes, name, points, colour, zero, floor)
    if not all(point.exact for points in curves.learners.values() for point in points):
        axes.plot([], [], "o", color=_GREY, mfc="white", label="simulated, not exact")
    dashes = cycle(_DASHES)
    for name, level in sorted(curves.levels.items(), key=lambda each: -each[1].gap):
        if name != "dp":
            share = significant(100 * level.gap, 3 if level.gap >= 0.01 else 2)
            label = f"{plain(name)}: {'' if level.exact else '~'}{share}%"
            height = level.gap if level.gap > ZERO_GAP else zero
            colour, dash = ("black", "-") if name == "timer" else (_GREY, next(dashes))
            axes.axhline(height, color=colour, ls=dash, lw=1, label=label, zorder=1.8)
    axes.axhline(zero, color="black", lw=2.2, label="optimum: 0%", zorder=1.7)
    days = [point.days or 1 for points in curves.learners.values() for point in points]
    axes.set_xlim(min([1, *days]) / 1.4, max([10, *days]) * 1.4)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    seeds = max(points[0].seeds for points in curves.learners.values())
    title = f"{plain(task)}: " + (f"means and 95% intervals over {seeds} seeds" if seeds > 1 else "one seed")
    axes.set(xlabel="days of experience", ylabel="optimality gap (% of the optimal cost)", title=title)
    legend(axes)
    return figure

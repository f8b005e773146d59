"""This module builds the suite's section on the optimality gap by days of experience, for all tasks at once."""

from itertools import cycle

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from experiments.compare.curve_figure import draw_curve, gap_axis
from experiments.compare.curves import ZERO_GAP, Curves, Point, mean_curve
from experiments.reports.figures import legend_below
from experiments.reports.page import Section
from experiments.suite.figures import grid
from experiments.suite.results import Agents
from experiments.suite.tasks import Task
from paces_env.simulation.render import COLOURS

_LEVELS = {"timer": ("black", "-"), "mpc": ("0.35", "--"), "mpc-margin": ("0.35", ":")}
_TEXT = (
    "The table gives the days of experience from which each learner's mean optimality gap stays below the timer's, "
    "and the number of seeds of that curve. A dash marks a task without a curve. In the picture, a bar is Student's t "
    "95% confidence interval over the seeds, and a hollow marker is a simulated score."
)


def curves_on(agents: Agents, task: Task) -> Curves:
    """Return the curve of each agent that has checkpoints on the task, and the levels of the timer and of MPC."""
    learners, levels = {}, dict[str, Point]()
    for name, runs in agents.items():
        own = [run for run in runs if run.task == task.env_id]
        if checkpoints := [run.checkpoints for run in own if run.checkpoints]:
            learners[name] = mean_curve(checkpoints)
        elif own and own[0].agent in _LEVELS:
            levels.setdefault(own[0].agent, Point(None, own[0].gap, None, None, own[0].objective, True, 1, 0.0))
    return Curves({name: points for name, points in learners.items() if points}, levels)


def _draw(by_task: dict[Task, Curves], names: list[str]) -> Figure:
    figure, places = grid(list(by_task), row_height=2.8)
    colours = dict(zip(names, cycle(COLOURS)))
    for task, axes in places:
        curves = by_task[task]
        axes.set_xscale("log")
        zero, floor = gap_axis(axes, curves)
        for name, points in curves.learners.items():
            draw_curve(axes, name, points, colours[name], zero, floor)
        for name, level in curves.levels.items():
            colour, dash = _LEVELS[name]
            axes.axhline(level.gap if level.gap > ZERO_GAP else zero, color=colour, ls=dash, lw=1, label=name)
        axes.axhline(zero, color="black", lw=2.2, label="optimum")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.suptitle("Optimality gap against days of experience (lower is better)", fontsize=11)
    figure.supylabel("optimality gap (% of the optimal cost)", fontsize=10)
    for _, axes in places[-3:]:
        axes.set_xlabel("days of experience", fontsize=9)
    legend_below(figure)
    return figure


def _days_to_beat_timer(curves: Curves, name: str) -> str:
    if name not in curves.learners or "timer" not in curves.levels:
        return "-"
    first = curves.beats_timer_from(name)
    return f"{f'{first.days:,.0f}' if first else 'never'} ({curves.learners[name][0].seeds})"


def experience_sections(agents: Agents, tasks: list[Task]) -> list[Section]:
    """Return a section with the curves of every task that has some, or no section if none has."""
    by_task = {task: curves for task in tasks if (curves := curves_on(agents, task)).learners}
    names = list(dict.fromkeys(name for curves in by_task.values() for name in curves.learners))
    if not names:
        return []
    header = ("days to beat the timer (seeds)", *(task.name for task in by_task))
    rows = [[name, *(_days_to_beat_timer(curves, name) for curves in by_task.values())] for name in names]
    picture = {"experience": _draw(by_task, names)}
    return [Section("Optimality gap by days of experience", _TEXT, header, rows, pictures=picture)]

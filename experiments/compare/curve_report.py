"""This module reports the learning curves of the flag `--curve`, in words, as a table, as CSV files and as pictures."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from experiments.compare.curve_figure import draw_curves
from experiments.compare.curves import Curves, Point
from experiments.compare.jobs import Record, slug
from experiments.reports.output import counted, duration, percent, say, significant, write_csv
from experiments.reports.page import Section, write_report
from planners.registry import SHIELD

_HEADER = ("planner", "days", "gap", "95% interval", "wall time")
_READING = (
    "Each gap is the mean over seeds. It is exact unless it is marked ~, or has a hollow marker in the picture. Wall "
    "time is that of learning or planning, without scoring. A logarithmic axis has no zero, so the picture's axis is "
    "broken, and a gap or an interval that reaches zero or below is drawn on the optimum's line."
)
_AGENTS = (
    "An agent's points are checkpoints of one training run for each seed, so a run that was planned to end at an "
    "earlier point may do better there."
)
_MODEL_BASED = "The planner model-based knows the equipment and the cost rule, and the agents do not."
_SHIELDED = "A shield is built from the true model, so a shielded learner knows more than its days show."


def _days(point: Point) -> str:
    days = point.days or 0
    return counted(round(days), "day") if days >= 100 or days == round(days) else f"{significant(days, 3)} days"


def _gap(point: Point) -> str:
    return ("" if point.exact else "~") + percent(point.gap)


def _sentence(curves: Curves, name: str) -> str:
    """Say how many days of experience the named learner needs to beat the timer."""
    points, first = curves.learners[name], curves.beats_timer_from(name)
    if first is None:
        last = points[-1]
        return f"The planner {name} does not beat the timer after {_days(last)}, when its gap is {_gap(last)}."
    words = f"The planner {name} beats the timer from {_days(first)} on"
    place = points.index(first)
    words += f", but not at {_days(points[place - 1])}." if place else ", which is its first point."
    sure = curves.beats_timer_from(name, surely=True)
    if sure is None:
        words += " Its 95% interval still includes the timer at its last point."
    elif sure is not first:
        words += f" Its whole 95% interval is below the timer from {_days(sure)} on."
    return words + (" This rests on one seed." if first.seeds == 1 else "")


def timer_verdict(curves: Curves) -> str:
    """Say how many days of experience each learner needs to beat the timer, or why that is unknown."""
    if not curves.learners and not curves.levels:
        return "There are no curves, because no planner has an optimality gap on this home."
    if not curves.learners:
        return "There are no curves, because no learner reported a day of experience and got a score."
    if "timer" not in curves.levels:
        return "The timer has no score on this home, so the learners cannot be compared with it."
    sentences = [_sentence(curves, name) for name in curves.learners]
    return " ".join([f"The timer costs {_gap(curves.levels['timer'])} more than the optimum.", *sentences])


def _points(curves: Curves) -> list[tuple[str, Point]]:
    return [*((name, point) for name, points in curves.learners.items() for point in points), *curves.levels.items()]


def curve_section(curves: Curves, title: str, picture: str = "curve") -> Section:
    """Build a report's section for the curves of one home or task. `picture` names the picture's file."""
    lines = [
        [
            name,
            "-" if point.days is None else _days(point).split()[0],
            _gap(point),
            "-" if point.gap_low is None else f"{percent(point.gap_low)} to {percent(point.gap_high)}",
            duration(point.seconds),
        ]
        for name, point in _points(curves)
    ]
    kinds = {name.startswith("model-based") for name in curves.learners}
    notes = [_READING, *[_AGENTS] * (False in kinds), *[_MODEL_BASED] * (True in kinds)]
    if any(name.endswith(SHIELD) for name in curves.learners):
        notes.append(_SHIELDED)
    section = Section(f"Optimality gap by days of experience: {title}", timer_verdict(curves), _HEADER, lines)
    if curves.learners:
        section.notes, section.pictures = [" ".join(notes)], {picture: draw_curves(curves, title)}
    return section


def curve_figures(curves: Curves) -> dict[str, Any]:
    """Return each learner's points and the days that it needs to beat the timer, for the JSON output."""
    return {
        name: {
            "days_to_beat_timer": first.days if (first := curves.beats_timer_from(name)) else None,
            "points": list(map(asdict, points)),
        }
        for name, points in curves.learners.items()
    }


def write_curve_tables(folder: Path, tasks: dict[str, list[Record]]) -> None:
    """Write curve.csv with the means over seeds, and curve-seeds.csv with every checkpoint of every seed."""
    means = [
        {"task": task, "planner": name} | asdict(point)
        for task, records in tasks.items()
        for name, point in _points(Curves.of(records))
    ]
    seeds = [
        {"task": task, "planner": record["planner"], "seed": record["seed"]}
        | {key: each[key] for key in ("days", "gap", "objective", "optimum", "exact", "seconds")}
        for task, records in tasks.items()
        for record in records
        for each in record.get("checkpoints", ())
    ]
    write_csv(folder / "curve.csv", means)
    write_csv(folder / "curve-seeds.csv", seeds)


def finish_curves(folder: Path, tasks: dict[str, list[Record]], settings: dict[str, Any]) -> None:
    """Write a report with the curves of several tasks, and print how many days each learner needs on each."""
    write_curve_tables(folder, tasks)
    sections = [curve_section(Curves.of(records), task, f"curve-{slug(task)}") for task, records in tasks.items()]
    write_report(folder, "PACES: optimality gap by days of experience", sections, settings)
    for task, section in zip(tasks, sections, strict=True):
        say(f"{task}\n{section.text}\n")
    say(f"The report of the curves is {folder / 'report.html'}\n")

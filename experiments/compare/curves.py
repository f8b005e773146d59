"""This module averages learners' checkpoints over seeds, and finds how much experience each needs to beat the timer."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from experiments.compare.checkpoints import Checkpoint, sampled_days
from experiments.compare.jobs import Record
from experiments.compare.summary import by_planner, summarise
from planners.registry import SHIELD
from planners.scoring.intervals import mean_interval
from planners.scoring.result import gap

ZERO_GAP = 1e-9  # A smaller optimality gap, or difference between gaps, is rounding error.


@dataclass(frozen=True)
class Point:
    """A Point is a planner's mean optimality gap over seeds, with its 95% confidence interval if it has one."""

    days: float | None  # of experience; None for a planner that reports none
    gap: float
    gap_low: float | None
    gap_high: float | None
    objective: float
    exact: bool
    seeds: int
    seconds: float  # the wall time of learning or planning, without that of scoring


@dataclass(frozen=True)
class Curves:
    """A Curves holds the learning curves on one home or task, and the level of each planner that has no curve."""

    learners: dict[str, list[Point]]
    levels: dict[str, Point]

    @classmethod
    def of(cls, records: list[Record]) -> "Curves":
        """Build the curves from job records, leaving out planners that failed or have no optimality gap."""
        learners, levels = {}, {}
        for seeds in by_planner(records):
            name = seeds[0]["planner"]
            if any(record["status"] != "ok" or record["gap"] is None for record in seeds):
                continue
            if points := mean_curve([record.get("checkpoints", []) for record in seeds]):
                short = "model-based" + SHIELD * name.endswith(SHIELD) if sampled_days(name) else name
                learners[name if short in learners else short] = points
            else:
                levels[name] = _level(seeds)
        return cls(learners, levels)

    def beats_timer_from(self, name: str, surely: bool = False) -> Point | None:
        """Return the first point from which the learner's mean gap stays below the timer's, or None if there is none.

        If `surely`, the whole confidence interval must stay below the timer's gap.
        """
        if "timer" not in self.levels:
            return None
        bar = self.levels["timer"].gap - ZERO_GAP

        def wins(point: Point) -> bool:
            return (point.gap_high if surely and point.gap_high is not None else point.gap) < bar

        winning = list(takewhile(wins, reversed(self.learners[name])))
        return winning[-1] if winning else None


def _level(seeds: list[Record]) -> Point:
    row = summarise(seeds)
    exact = all(record["exact"] for record in seeds)
    seconds = row["plan_seconds"] or row["train_seconds"] or 0.0
    return Point(None, row["gap"], row["gap_low"], row["gap_high"], row["objective"], exact, len(seeds), seconds)


def mean_curve(seeds: list[list[Checkpoint]]) -> list[Point]:
    """Return a point for each milestone at which every seed has a checkpoint."""
    runs = [{each["milestone"]: each for each in checkpoints} for checkpoints in seeds]
    shared = [milestone for milestone in runs[0] if all(milestone in run for run in runs)]
    return [_point([run[milestone] for run in runs]) for milestone in shared]


def _point(seeds: list[Checkpoint]) -> Point:
    """Average one checkpoint over seeds. If their experience differs, the point is placed at the largest."""
    exact = all(each["exact"] for each in seeds)
    low: float | None = None
    high: float | None = None
    if len(seeds) > 1:
        low, high = mean_interval(np.array([each["gap"] for each in seeds]))
        low = max(low, 0.0) if exact else low  # No policy beats the optimum.
    elif not exact:
        low, high = (gap(end, seeds[0]["optimum"]) for end in seeds[0]["objective_interval"])
    mean = {key: float(np.mean([each[key] for each in seeds])) for key in ("gap", "objective", "seconds")}
    days = max(each["days"] for each in seeds)
    return Point(days, mean["gap"], low, high, mean["objective"], exact, len(seeds), mean["seconds"])

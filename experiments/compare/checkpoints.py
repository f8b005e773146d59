"""This module scores a learner at checkpoints, after growing amounts of experience, for the flag `--curve`."""

import time
from collections.abc import Callable
from itertools import count, takewhile
from typing import Any

from planners.model_based.planner import DAYS
from planners.registry import SHIELD

Checkpoint = dict[str, Any]
_KEPT = ("objective", "objective_interval", "optimum", "gap", "exact")


def milestones(days: float) -> list[int]:
    """Return the numbers 1, 3, 10, 30, 100 and so on, as far as `days`."""
    return list(takewhile(lambda each: each <= days, (first * 10**power for power in count() for first in (1, 3))))


def sampled_days(planner: str) -> int | None:
    """Return the number of days that the named `model-based` planner samples, or None for any other planner."""
    name, _, days = planner.removesuffix(SHIELD).partition("@")
    return int(days or DAYS) if name == "model-based" else None


def checkpoint(milestone: int | None, days: float, seconds: float, figures: dict[str, Any]) -> Checkpoint:
    """Record a policy's score after `days` of experience and `seconds` of learning.

    The milestone matches this checkpoint with those of other seeds. It is None at the end of the training.
    """
    return {"milestone": milestone, "days": days, "seconds": seconds} | {key: figures[key] for key in _KEPT}


class Checkpoints:
    """A Checkpoints object scores a policy during its training, whenever its experience passes a milestone."""

    def __init__(self, score: Callable[[Any], dict[str, Any]], steps_per_day: int) -> None:
        self.score = score
        self.steps_per_day = steps_per_day
        self.taken: list[Checkpoint] = []
        self.milestone = 0

    def offer(self, policy: Any, steps: int, seconds: float, last: bool) -> float:
        """Score the policy if it has passed a new milestone or is the `last`, and return the seconds that this took."""
        began, days = time.perf_counter(), steps / self.steps_per_day
        reached = max(milestones(days), default=0)
        if last and steps > 0:
            self.taken = [each for each in self.taken if each["milestone"] and each["days"] < days]
            self.taken.append(checkpoint(None, days, seconds, self.score(policy)))
        elif reached > self.milestone:
            self.taken.append(checkpoint(reached, days, seconds, self.score(policy)))
        self.milestone = max(self.milestone, reached)
        return time.perf_counter() - began

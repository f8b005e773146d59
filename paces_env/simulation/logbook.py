"""A log of the steps that an env really simulated, so that an agent can be scored through any wrappers.

Wrappers may change observations, actions, rewards and `info`, skip steps, or run in another process. A scorer therefore
reads this log from the innermost env, through a method that every kind of vector env forwards.
"""

from typing import Any, NamedTuple

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.state import State, Step
from paces_env.tasks.task import Split, Task


class LoggedStep(NamedTuple):
    """One logged transition, for those envs of a batch that were at the same time step: their states and effects."""

    state: State
    effect: Step
    envs: np.ndarray  # the envs' indices in the batch
    homes: np.ndarray  # the index of each one's home in the split
    drawn_homes: bool  # whether those homes were sampled, and not chosen by the caller
    by_model: bool  # whether the episodes are sampled from the home's chains, with no look at their future

    def step(self, home: Home) -> int:
        """Return the index of this logged step within its episode, counting the slots of all earlier days."""
        return self.state.day * home.slots + self.state.slot


class Setting(NamedTuple):
    """An env's configuration: its task, action space (control) and batch size, and whether it replays real days."""

    task: Task
    control: str  # "table" for PACES-Tiny-v0
    count: int  # type: ignore[assignment]
    replays: bool = False

    @property
    def home(self) -> Home:
        return self.task.home


class Logbook:
    """A queue of an env's simulated steps for each named reader, such as code that scores an agent.

    Nothing is stored while there are no readers.
    """

    def __init__(self) -> None:
        self.unread: dict[str, list[LoggedStep]] = {}

    def add(self, logged: LoggedStep) -> None:
        for slots in self.unread.values():
            slots.append(logged)

    def take(self, reader: str, more: bool) -> list[LoggedStep]:
        slots = self.unread.pop(reader, [])
        if more:
            self.unread[reader] = []
        return slots


class Logged:
    """A mixin with the methods through which scoring code reads an env's configuration and its log of steps.

    The methods are not public. They lack a leading underscore only because wrappers do not forward such names.
    """

    batch: Any

    def paces_setting(self) -> Setting:
        return Setting(self.batch.task, self.batch.control.name, self.batch.count, self.batch.replay is not None)

    def paces_played(self, reader: str, more: bool = True) -> list[LoggedStep]:
        """Return the steps that the env simulated since `reader` last called. With `more`, keep logging for it."""
        return self.batch.logbook.take(reader, more)

    def paces_split(self, split: str) -> Split | None:
        """Return the homes in the named split ("train", "validation" or "test") of this env's task, or None."""
        return self.batch.task.split(split)

    def paces_draw_from(self, price_days: Split) -> None:
        """Make the env sample its homes from `price_days` from now on. This ends any running episodes.

        `price_days` is a `Split`: a set of homes, or of one home's days of prices, such as the test set.
        """
        self.batch.draw_from(price_days)

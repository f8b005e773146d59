"""What an env really played, for scorers outside its wrappers.

Wrappers may change observations, actions, rewards and `info`, skip steps or live in another process. So a
scorer never reads those: it asks the innermost env, by a method that every kind of vector env passes on.
"""

from typing import Any, NamedTuple

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.state import State, Step
from paces_env.tasks.task import Split, Task


class LoggedStep(NamedTuple):
    """One step of those envs of a batch that were at the same step."""

    state: State
    effect: Step
    envs: np.ndarray  # their places in the batch
    homes: np.ndarray  # the index of each one's home in the split
    drawn_homes: bool  # whether those were drawn, and not chosen
    by_model: bool  # whether the episodes follow the home's chains, and nobody has had a look at what is to come

    def step(self, home: Home) -> int:
        """Its place in the episode."""
        return self.state.day * home.slots + self.state.slot


class Setting(NamedTuple):
    """What an env was made with."""

    task: Task
    control: str  # "table" for PACES-Tiny-v0
    count: int  # type: ignore[assignment]
    replays: bool = False

    @property
    def home(self) -> Home:
        return self.task.home


class Logbook:
    """Slots played, kept for each reader until it takes them. With no reader, nothing is kept."""

    def __init__(self) -> None:
        self.unread: dict[str, list[LoggedStep]] = {}

    def add(self, played: LoggedStep) -> None:
        for slots in self.unread.values():
            slots.append(played)

    def take(self, reader: str, more: bool) -> list[LoggedStep]:
        slots = self.unread.pop(reader, [])
        if more:
            self.unread[reader] = []
        return slots


class Logged:
    """The methods by which scorers reach an env. They are not public, but wrappers hide names that begin with _."""

    batch: Any

    def paces_setting(self) -> Setting:
        return Setting(self.batch.task, self.batch.control.name, self.batch.count, self.batch.replay is not None)

    def paces_played(self, reader: str, more: bool = True) -> list[LoggedStep]:
        """The slots played since this reader last asked."""
        return self.batch.logbook.take(reader, more)

    def paces_split(self, split: str) -> Split | None:
        """Another split of this env's task, if it has splits."""
        return self.batch.task.split(split)

    def paces_draw_from(self, price_days: Split) -> None:
        """Draw from this split. That ends the episodes in play."""
        self.batch.draw_from(price_days)

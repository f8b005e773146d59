"""What an env really played, for scorers outside its wrappers.

Wrappers may change observations, actions, rewards and `info`, skip steps or live in another process. So a
scorer never reads those: it asks the innermost env, by a method that every kind of vector env passes on.
"""

from typing import Any, NamedTuple

import numpy as np

from paces_env.home.home import Home
from paces_env.home.state import State
from paces_env.simulation.dynamics import Step


class Played(NamedTuple):
    """One slot of a batch of days."""

    state: State
    effect: Step
    price_day: np.ndarray
    drawn_prices: bool  # evenly from the split, and not chosen
    by_model: bool  # usage follows the home's chain, and nobody has had a look at what is to come

    def step(self, home: Home) -> int:
        """Its place in the episode."""
        return self.state.day * home.slots + self.state.slot


class Setting(NamedTuple):
    """What an env was made with."""

    home: Home
    control: str  # "table" for PACES-Tiny-v0
    count: int  # type: ignore[assignment]
    price_days: np.ndarray | None = None
    replays: bool = False


class Logbook:
    """Slots played, kept for each reader until it takes them. With no reader, nothing is kept."""

    def __init__(self) -> None:
        self.unread: dict[str, list[Played]] = {}

    def add(self, played: Played) -> None:
        for slots in self.unread.values():
            slots.append(played)

    def take(self, reader: str, more: bool) -> list[Played]:
        slots = self.unread.pop(reader, [])
        if more:
            self.unread[reader] = []
        return slots


class Logged:
    """The methods by which scorers reach an env. They are not public, but wrappers hide names that begin with _."""

    batch: Any

    def paces_setting(self) -> Setting:
        batch = self.batch
        return Setting(batch.home, batch.control.name, batch.count, batch.price_days, batch.replay is not None)

    def paces_played(self, reader: str, more: bool = True) -> list[Played]:
        """The slots played since this reader last asked."""
        return self.batch.logbook.take(reader, more)

    def paces_split(self, split: str) -> np.ndarray | None:
        """The days of another split of this env's prices, if they have splits."""
        return self.batch.days_of(split)

    def paces_draw_from(self, price_days: np.ndarray) -> None:
        self.batch.draw_from(price_days)

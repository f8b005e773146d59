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
    description: str | None = None  # how an observation describes a family's members
    members: Any = None

    @property
    def drawn(self) -> Any:
        """What each episode is drawn from: days of prices, or homes. None if all are alike."""
        return self.price_days if self.members is None else self.members

    def home_of(self, drawn: Any, index: int) -> Home:
        """The home of an episode that drew this entry."""
        if drawn is None:
            return self.home
        return self.home.on_day(drawn[index]) if self.members is None else drawn[index]

    def only(self, home: Home) -> Any:
        """What to draw from, to play this home alone."""
        if self.members is not None:
            return [home]
        return None if self.price_days is None else np.array([home.prices_per_kwh])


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
        return self.batch.setting()

    def paces_played(self, reader: str, more: bool = True) -> list[Played]:
        """The slots played since this reader last asked."""
        return self.batch.logbook.take(reader, more)

    def paces_split(self, split: str) -> Any:
        """Another split of this env's prices or homes, if they have splits."""
        return self.batch.days_of(split)

    def paces_draw_from(self, price_days: Any) -> None:
        """Draw from these days of prices; in a family, from these homes."""
        self.batch.draw_from(price_days)

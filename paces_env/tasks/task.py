"""A task is a distribution over homes, with train, validation and test splits.

Its context is the part of the observation that tells the agent which home an episode sampled.

A single home is a task of one. `PACES-Daily-v0` is one home under many days of prices, and `PACES-Heat-v0` and
`PACES-Homes-v0` have many homes.
"""

import dataclasses
import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.checks import check_length, numbers
from paces_env.errors import InputError, suggest
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.home_file.price_days import check_split, is_dated, price_days
from paces_env.home_file.shipped import FITTED
from paces_env.tasks.context import Context

FIGURES = FITTED / "tasks"
FAMILIES = ("heat", "households")  # the modules beside this one, each with a `task()`


@dataclass(frozen=True)
class Built(Sequence[Home]):
    """A lazy sequence of homes, each built on access. It stores no homes, so it pickles in a few bytes."""

    build: Callable[[str, int], Home]
    split: str
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        return self.build(self.split, range(self.size)[index])


@dataclass(frozen=True, eq=False)
class Split(Sequence[Home]):
    """The set of homes that an env samples its episodes from, such as a task's training or test homes.

    Home i is `bases[i % len(bases)]`, with row i of `prices_per_kwh` as its prices if those are given.
    """

    bases: Sequence[Home]
    prices_per_kwh: np.ndarray | None = None  # (homes, T)
    weights: np.ndarray | None = None  # each home's probability; by default all are equally likely
    name: str | None = None  # if given, home i is called name-i
    # Holds the arrays that envs compile from it.
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.bases if self.prices_per_kwh is None else self.prices_per_kwh)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[index]
        home = self.bases[index % len(self.bases)]
        home = home if self.prices_per_kwh is None else home.on_day(self.prices_per_kwh[index])
        return home.replace(name=f"{self.name}-{index}") if self.name else home

    def pick(self, draws: np.ndarray) -> np.ndarray:
        """Sample the index of a home for each uniform random number in `draws`, according to the homes' weights."""
        if self.weights is None:
            return (draws * len(self)).astype(np.int64)
        return np.minimum(self.weights.cumsum().searchsorted(draws, "right"), np.flatnonzero(self.weights)[-1])

    def is_like(self, other: "Split") -> bool:
        arrays = (self.prices_per_kwh, other.prices_per_kwh), (self.weights, other.weights)
        return self.bases == other.bases and all(np.array_equal(*pair) for pair in arrays)  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        return Split, (self.bases, self.prices_per_kwh, self.weights, self.name)

    def __deepcopy__(self, memo: Any) -> "Split":
        return self  # A tree search copies its env often, and no split ever changes.


@dataclass(frozen=True, eq=False)
class Task:
    """A distribution over homes that an env samples from, and the context that shows the agent the sampled home."""

    home: Home  # the representative home
    homes: Split  # the split that is drawn from
    context: Context = field(default_factory=Context)
    splits: Callable[[str], Split] | None = None  # each split by its name, if there are any
    one_household: bool = True  # whether all the homes are days of one household, so one timer setting serves them all

    @classmethod
    def of(
        cls,
        home: str | Path | Home = "eco",
        prices: Any = None,
        split: str = "train",
        family: str | None = None,
        homes: Sequence[str | Path | Home] | None = None,
        weights: Any = None,
    ) -> "Task":
        """Build the task (the distribution over homes) from the `SmartHomeEnv` arguments of the same names."""
        check_split(split)
        if family is None and homes is not None:
            raise InputError("homes: this env could not tell its agent which one it drew. Use PACES-Homes-v0.")
        if family is not None and (prices is not None or home != "eco"):
            raise InputError(
                f"{'home' if prices is None else 'prices'}: this env draws whole homes, each with its own prices. "
                "Leave it out, or give a list as homes=[...]."
            )
        task = _of_one_home(load_home(home), prices, split) if family is None else _of_family(family, homes, split)
        if weights is None:
            return task
        weights = numbers("weights", weights, limits.MAX_MAGNITUDE)
        check_length("weights", weights, len(task.homes), "home")
        if not weights.any():
            raise InputError("weights: all are zero. Give some home a weight above zero.")
        return task.drawing_from(dataclasses.replace(task.homes, weights=weights / weights.sum()))

    @property
    def draws(self) -> bool:
        """Whether each episode samples its own home or day of prices, as opposed to always using one fixed home."""
        return self.context.name != "none"

    def split(self, name: str) -> Split | None:
        """Return the task's homes in the split "train", "validation" or "test", or None if the task has no splits."""
        check_split(name)
        return self.splits(name) if self.splits else None

    def drawing_from(self, homes: Split) -> "Task":
        return dataclasses.replace(self, homes=homes)

    def only(self, home: Home) -> Split:
        """Return a set of homes to sample from (a `Split`) that holds only `home`, so every episode simulates it."""
        if self.context.describes_homes or not self.draws:
            return Split((home,))
        return Split((self.home,), np.array([home.prices_per_kwh]))

    def poses(self, home: Home) -> bool:
        """Return whether an env of this task can simulate `home`.

        A task of many homes needs the same layout of observations and actions. A task of one home needs that home,
        though its prices may differ if the task samples prices.
        """
        if self.context.describes_homes:
            return layout_of(home) == layout_of(self.home)
        return home == (self.only(home)[0] if self.draws and home.slots == self.home.slots else self.home)

    def is_like(self, other: "Task") -> bool:
        return (self.home, self.context) == (other.home, other.context) and self.homes.is_like(other.homes)


def _under_prices(home: Home, prices: Any, split: str) -> Split:
    return Split((home,), price_days(home, prices, split))


def _of_one_home(home: Home, prices: Any, split: str) -> Task:
    home = home.as_usual()
    if prices is None:
        return Task(home, Split((home,)))
    splits = partial(_under_prices, home, prices)
    return Task(
        home, splits(split), Context("prices", home.price_level_per_kwh), splits if is_dated(prices, home) else None
    )


def _of_family(name: str, homes: Any, split: str) -> Task:
    if name not in FAMILIES:
        raise InputError(f"family: there is no {name!r}. {suggest(str(name), FAMILIES)}")
    task = importlib.import_module(f"paces_env.tasks.{name}").task()
    if homes is None:
        return task.drawing_from(task.splits(split))
    if isinstance(homes, str | Path | Home) or not (loaded := tuple(map(load_home, homes))):
        raise InputError("homes: give a list of one or more homes, each a preset's name, a path or a Home.")
    for index, home in enumerate(loaded):
        if (own := layout_of(home)) != (first := layout_of(loaded[0])):
            what = next(key for key in own if own[key] != first[key])
            raise InputError(
                f"homes[{index}]: '{home.name}' has other {what} than '{loaded[0].name}': {own[what]} against "
                f"{first[what]}. One observation must fit them all, so make them alike in that."
            )
    return dataclasses.replace(task, home=loaded[0], homes=Split(loaded), splits=None)


def layout_of(home: Home) -> dict[str, Any]:
    """Return the properties of a home that fix the layout of its observations and actions.

    Homes can share one env only if these are equal.
    """
    return {
        "slots": home.slots,
        "days": home.days,
        "appliances": len(home.appliances),
        "chains": [chain.TABLE for chain in home.exogenous.chains],
        "day types": (len(home.day_types), home.exogenous.announced_slot),
        "devices": [(device._shown.shape[1], len(device.load_wh)) for device in home.devices],
        "bands": int(home.privacy is not None),
    }

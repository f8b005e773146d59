"""A family of homes, of which each episode plays one."""

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from paces_env.errors import InputError, suggest
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.home_file.price_days import SPLITS
from paces_env.simulation.batch import Batch
from paces_env.simulation.days import fill_uniform
from paces_env.simulation.logbook import Setting

# Each is a module of `paces_env.tasks`, with what an observation says of its members.
_FAMILIES = {"heat": "forecast", "households": "household"}


class Family(NamedTuple):
    """One that ships, or the user's own `homes` shown as its members are. Those have no splits."""

    name: str
    homes: tuple[Home, ...] | None = None

    @classmethod
    def of(cls, name: str, homes: Sequence[str | Path | Home] | None = None) -> "Family":
        if name not in _FAMILIES:
            raise InputError(f"family: there is no {name!r}. {suggest(str(name), _FAMILIES)}")
        if homes is None:
            return cls(name)
        if isinstance(homes, str | Path | Home) or not (loaded := tuple(map(load_home, homes))):
            raise InputError("homes: give a list of one or more homes, each a preset's name, a path or a Home.")
        for index, home in enumerate(loaded):
            if (own := layout_of(home)) != (first := layout_of(loaded[0])):
                what = next(key for key in own if own[key] != first[key])
                raise InputError(
                    f"homes[{index}]: '{home.name}' has other {what} than '{loaded[0].name}': {own[what]} against "
                    f"{first[what]}. One observation must fit them all, so make them alike in that."
                )
        return cls(name, loaded)

    @property
    def description(self) -> str:
        return _FAMILIES[self.name]

    def members(self, split: str) -> Sequence[Home]:
        if split not in SPLITS:
            raise InputError(f"split: there is no {split!r}. {suggest(str(split), SPLITS)}")
        return self.homes or importlib.import_module(f"paces_env.tasks.{self.name}").members(split)

    def usual(self) -> Home:
        """The one that stands for them all."""
        return self.homes[0] if self.homes else importlib.import_module(f"paces_env.tasks.{self.name}").usual()


def layout_of(home: Home) -> dict[str, Any]:
    """What decides the meaning of each entry of an observation and an action."""
    return {
        "slots": home.slots,
        "days": home.days,
        "appliances": len(home.appliances),
        "chains": [chain.TABLE for chain in home.world.chains],
        "devices": [(device._shown.shape[1], len(device.load_wh)) for device in home.devices],
        "bands": int(home.privacy is not None),
    }


class FamilyBatch(Batch):
    """A batch whose days all move to another member at each reset. `price_day` holds its index."""

    def __init__(self, count: int, family: Family, control: str, split: str) -> None:
        self.family, self.members = family, family.members(split)
        super().__init__(count, family.usual(), control, None, split, None, family.description)
        if control == "battery":
            for home in family.homes or self.members[:: max(len(self.members) // 8, 1)]:
                if home.battery.moves_in(home.slot_hours) != self.home.battery.moves_in(self.home.slot_hours):
                    raise InputError('control: these batteries have different moves. Use "setpoint" or "discrete".')

    def setting(self) -> Setting:
        return super().setting()._replace(home=self.family.usual(), members=self.members)

    def days_of(self, split: str) -> Any:
        return None if self.family.homes else self.family.members(split)

    def draw_from(self, days: Any) -> None:
        """Draw from these members."""
        self.members, self.slot = days, self.slots

    def reset(self, options: dict[str, Any] | None = None) -> np.ndarray:
        options = dict(options or {})
        if (index := options.pop("home", None)) is None:
            fill_uniform(self.streams, draws := np.empty(self.count))
        elif not isinstance(index, int | np.integer) or not 0 <= index < len(self.members):
            raise InputError(f"options['home']: this env has {len(self.members)} homes. Give an index from 0.")
        place = int(draws[0] * len(self.members) if index is None else index)
        self.move_to(self.members[place])
        observations = super().reset(options)
        self.price_day, self._drawn_prices = np.full(self.count, place), index is None
        return observations

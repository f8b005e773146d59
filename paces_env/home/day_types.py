"""A home's day types, such as "forecast sunny" or "weekend", and the Markov chain by which they follow each other."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paces_env.checks import check_length, check_name, distribution, make_plain
from paces_env.errors import InputError
from paces_env.home import clock
from paces_env.mdp.chain import PriceChain, Solar
from paces_env.mdp.day_types import Switching
from paces_env.mdp.exogenous import CHAINS, Exogenous


@dataclass(frozen=True, eq=False)
class DayType:
    """A kind of day, on which some of the home's usage, solar and prices are replaced.

    Attributes:
        name: The type's name in output.
        changes: The fields of `Home` that have another value on such a day.
    """

    name: str
    changes: dict[str, Any]

    def __post_init__(self) -> None:
        check_name(self.name)

    def to_dict(self) -> dict[str, Any]:
        own = {key: value.to_dict() if key in CHAINS and value else value for key, value in self.changes.items()}
        return {"name": self.name, "changes": own}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "DayType":
        own = data["changes"].items()
        return cls(data["name"], {key: CHAINS[key].from_dict(v) if key in CHAINS and v else v for key, v in own})


@dataclass(frozen=True)
class Forecast:
    """How a home's day types follow each other, and when a policy learns tomorrow's.

    Attributes:
        initial: The probability of each type on an episode's first day.
        transitions: For each type, the probability of each type on the day after. By default, each row is `initial`.
        announced: The clock time, as "HH:MM", at which tomorrow's type becomes known. None means never.
    """

    initial: tuple[float, ...]
    transitions: tuple[tuple[float, ...], ...] | None = None
    announced: str | None = None

    def __post_init__(self) -> None:
        count = len(self.initial)
        initial = distribution("forecast.initial", self.initial, count)
        rows: Any = [initial] * count if self.transitions is None else self.transitions
        check_length("forecast.transitions", rows, count, "day type")
        rows = [distribution(f"forecast.transitions[{k}]", row, count, "day type") for k, row in enumerate(rows)]
        vars(self).update(initial=initial, transitions=rows)
        if self.announced is not None:
            vars(self)["announced"] = clock.label(clock.parse_minute(self.announced, "forecast.announced"))
        make_plain(self)

    def announced_slot(self, wall: Sequence[int], slot_minutes: int) -> int:
        """Return the slot that holds the announcement, or the number of slots if there is none."""
        if self.announced is None:
            return len(wall)
        minute = wall[0] + (clock.parse_minute(self.announced, "forecast.announced") - wall[0]) % clock.DAY_MINUTES
        if minute >= (end := wall[-1] + slot_minutes):
            raise InputError(
                f"forecast.announced: {self.announced} is outside the home's day, which runs from "
                f"{clock.label(wall[0])} to {clock.label(end)}. Give a time inside it, or remove the key."
            )
        return bisect_right(wall, minute) - 1


def switching_of(whole: Any, homes: Sequence[Any], forecast: Forecast) -> Switching:
    """Build the exogenous process of the home `whole`, whose day types are the plain `homes`.

    All types need the same kinds of chain. So if any has solar, or prices of its own, the others get a certain chain.
    """
    plain, any_solar = [], any(home.solar for home in homes)
    prices_vary = any(home.price_chain or home.prices_per_kwh != whole.prices_per_kwh for home in homes)
    for home in homes:
        chains = [home.usage]
        if any_solar:
            chains.append(home.solar or Solar.certain(np.zeros(home.slots)))
        if prices_vary:
            chains.append(home.price_chain or PriceChain.certain(home.prices_per_kwh))
        plain.append(Exogenous.of(chains, home.prices_per_kwh, home.slot_hours, home.off_below_per_kwh))
    probabilities = np.array(forecast.initial), np.array(forecast.transitions)
    announced_slot = forecast.announced_slot(whole.clock_minutes, whole.slot_minutes)
    return Switching.between(plain, whole.slot_hours, *probabilities, announced_slot)

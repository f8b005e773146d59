"""A home's day types, such as "forecast sunny" or "weekend", and the Markov chain by which they follow each other."""

import warnings
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.checks import check_length, check_name, distribution, make_plain
from paces_env.errors import InputError
from paces_env.home import clock
from paces_env.mdp.chain import PriceChain, Solar
from paces_env.mdp.day_types import Switching
from paces_env.mdp.exogenous import CHAINS, Exogenous, check_exogenous
from paces_env.mdp.state import UNANNOUNCED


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
        announced: The clock time, as "HH:MM", at which tomorrow's type becomes known. None or False means never.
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
        never = self.announced is None or self.announced is False
        vars(self)["announced"] = (
            None if never else clock.label(clock.parse_minute(self.announced, "forecast.announced"))
        )
        make_plain(self)

    def announced_slot(self, wall: Sequence[int], slot_minutes: int) -> int:
        """Return the slot that holds the announcement, or the number of slots if there is none."""
        if self.announced is None:
            return len(wall)
        minute = clock.first_occurrence(clock.parse_minute(self.announced, "forecast.announced"), wall)
        if minute >= (end := wall[-1] + slot_minutes):
            raise InputError(
                f"forecast.announced: {self.announced} is outside the home's day, which runs from "
                f"{clock.label(wall[0])} to {clock.label(end)}. Give a time inside it, or remove the key."
            )
        return bisect_right(wall, minute) - 1


# The functions below take a `Home`, which imports this module, so they type it as `Any`.


def check_day_types(home: Any) -> None:
    """Raise an error unless a new home's day types and forecast fit each other, the home and the size limits."""
    if not isinstance(home.day_types, list | tuple) or not all(isinstance(each, DayType) for each in home.day_types):
        raise InputError("day_types: is not valid. Give another home's day_types, or edit a home file.")
    object.__setattr__(home, "day_types", tuple(home.day_types))
    if not home.day_types and not home.forecast:
        return
    if not home.day_types:
        raise InputError("forecast: this home has no day types. Add [[day_types]], or remove [forecast].")
    if not home.forecast:
        raise InputError("forecast.initial: is missing. Give the probability of each day type on the first day.")
    limits.check_size("day_types", len(home.day_types), limits.MAX_DAY_TYPES, "Merge some.")
    check_length("forecast.initial", home.forecast.initial, len(home.day_types), "day type")
    names = [each.name for each in home.day_types]
    for index, name in enumerate(names):
        if names.index(name) != index:
            raise InputError(f"day_types[{index}].name: '{name}' is already used. Choose another name.")
    announced = np.arange(home.slots) >= home.forecast.announced_slot(home.clock_minutes, home.slot_minutes)
    by_kind = zip(*(each.chains for each in home._own_homes), strict=True)
    counts = [np.max([chain.counts for chain in kind if chain], axis=0) for kind in by_kind if any(kind)]
    check_exogenous(["day_types and their chains"], np.array([*counts, len(names) ** (1 + announced)]))


def prices_by_type(home: Any) -> bool:
    """Return whether any day type has prices of its own, in place of the home's."""
    return any("prices_per_kwh" in each.changes for each in home.day_types)


def without_solar(day_types: Sequence[DayType]) -> tuple[DayType, ...]:
    solar = ("solar", "off_below_per_kwh")
    return tuple(DayType(each.name, {k: v for k, v in each.changes.items() if k not in solar}) for each in day_types)


def warn_if_unused(home: Any, changed: Iterable[str]) -> None:
    """Warn of each changed field of the home that every one of its day types replaces."""
    for name in changed if home.day_types else ():
        if all(name in each.changes for each in home.day_types):
            warnings.warn(
                f"{home.name}: {name}: this change has no effect, since every day type has its own. Change the types, "
                "or remove them with day_types = false.",
                stacklevel=1,
            )


def type_index(home: Any, field: str, given: Any) -> int:
    """Return the index of the home's day type that is `given` by its name or index. `field` names it in errors."""
    names = [each.name for each in home.day_types]
    if not names:
        raise InputError(f"{field}: this home has no day types. Leave it out.")
    if isinstance(given, str) and given in names:
        return names.index(given)
    if isinstance(given, int | np.integer) and not isinstance(given, bool) and 0 <= given < len(names):
        return int(given)
    wrong = "is missing" if given is None else f"{given!r} is not a day type of this home"
    raise InputError(f"{field}: {wrong}. Give one of {', '.join(map(repr, names))}.")


def type_fields(
    home: Any, slot: int, today: Any, tomorrow: Any, names: tuple[str, str] = ("day_type", "next_day_type")
) -> dict[str, int]:
    """Return the fields of a `State` in this slot that the given types fill. `names` names the two in errors."""
    if not home.day_types and today is None and tomorrow is None:
        return {}
    fields = {"day_type": type_index(home, names[0], today), "next_day_type": UNANNOUNCED}
    if slot >= home.exogenous.announced_slot:
        fields["next_day_type"] = type_index(home, names[1], tomorrow)
    elif tomorrow not in (None, UNANNOUNCED):
        raise InputError(f"{names[1]}: is not announced yet in slot {slot}. Leave it out.")
    return fields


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

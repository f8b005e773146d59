"""The TOML file of day types that `paces fit --forecast` or `--weekends` writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from paces_env import limits
from paces_env.checks import check_length
from paces_env.errors import prefixed
from paces_env.files import write_atomic
from paces_env.fitting.fitted import FittedFile, FittedPower, toml_lines
from paces_env.home.day_types import DayType, Forecast
from paces_env.mdp.chain import Solar, Usage
from paces_env.validation import Table

_KINDS = {"usage": Usage, "solar": Solar}


class FittedType(Table):
    """One day type, with the Markov chains of usage or solar that were fitted to the days of that type."""

    name: str
    days: int
    least_forecast_wh: float | None = None  # of a day's forecast total; the lowest type has none
    usage: FittedPower | None = None
    solar: FittedPower | None = None

    @property
    def chains(self) -> dict[str, FittedPower]:
        return {name: chain for name in _KINDS if (chain := getattr(self, name))}


class FittedTypes(FittedFile):
    FORMAT, VERSION, WHAT = "paces-day-types", 1, "fitted day types"

    initial: list[float]
    transitions: list[list[float]]
    day_types: list[FittedType] = Field(min_length=1, max_length=limits.MAX_DAY_TYPES)

    def check(self) -> None:
        check_length("initial", self.initial, len(self.day_types), "day type")
        self.forecast(None)
        for index, each in enumerate(self.day_types):
            for name, chain in each.chains.items():
                with prefixed(f"day_types[{index}]."):
                    chain._check(_KINDS[name], self.slot_minutes)

    def forecast(self, announced: Any) -> Forecast:
        return Forecast(tuple(self.initial), tuple(map(tuple, self.transitions)), announced)

    def over(self, clock_minutes: Sequence[int], slot_minutes: int) -> tuple[DayType, ...]:
        """Build the day types for a home's time slots."""
        return tuple(
            DayType(
                each.name,
                {name: chain._over(_KINDS[name], clock_minutes, slot_minutes) for name, chain in each.chains.items()},
            )
            for each in self.day_types
        )

    def save(self, path: Path, stamp: str = "") -> None:
        lines = ["# Day types fitted by `paces fit`. A home file points at them with [forecast] fitted = ..."]
        lines += toml_lines({"format": self.FORMAT, "version": self.VERSION} | self.model_dump(exclude={"day_types"}))
        for each in self.day_types:
            lines += ["", "[[day_types]]", *toml_lines(each.model_dump(exclude=set(_KINDS), exclude_none=True))]
            for name, chain in each.chains.items():
                lines += ["", f"[day_types.{name}]", *toml_lines({"levels_w": chain.levels_w} | chain.model_dump())]
        write_atomic(path, stamp + "\n".join(lines) + "\n")

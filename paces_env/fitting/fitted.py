"""The TOML files of fitted Markov chains that `paces fit` writes: one format for usage, and one for prices.

A usage file can also hold a solar chain and the typical power profiles of appliances.
"""

import json
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import Field

from paces_env.checks import check_length
from paces_env.errors import InputError, suggest
from paces_env.files import check_version, read_toml, write_atomic
from paces_env.home.clock import DAY_MINUTES
from paces_env.mdp.chain import Chain, PriceChain, Solar, Usage
from paces_env.readers.recording import FittedRun
from paces_env.validation import Table, validate

C = TypeVar("C", bound=Chain)


class _FittedChain(Table):
    """The probabilities of a fitted Markov chain over one day that starts at midnight, as a file stores them.

    The last transition matrix leads into the next day. With no transition matrices, the slots are independent.
    """

    histograms: list[list[float]]
    transitions: list[list[list[float]]] = Field(default=[])

    def _check(self, kind: type[Chain], slot_minutes: int) -> None:
        levels = getattr(self, kind.KEY)
        check_length(kind.KEY, levels, DAY_MINUTES // slot_minutes, "slot of a day")
        kind.independent(levels, self.histograms)
        if self.transitions:
            kind([*levels, levels[0]], self.histograms[0], self.transitions)

    def _over(self, kind: type[C], clock_minutes: Sequence[int], slot_minutes: int) -> C:
        """Build the Markov chain for a home's time slots from this fitted day, matching slots by wall-clock time.

        If the home's slots are shorter than the fitted ones, the state stays constant within each fitted slot.
        """
        levels = getattr(self, kind.KEY)
        day = len(levels)
        own_minutes = DAY_MINUTES // day
        if own_minutes % slot_minutes or clock_minutes[0] % slot_minutes:
            raise InputError(
                f"fitted for {own_minutes}-minute slots from midnight, which the home's do not divide. "
                f"Fit again with --slot-minutes {slot_minutes}, and start the home on a slot's edge."
            )
        slots = [minute // own_minutes for minute in clock_minutes]
        steps = []
        for before, after in pairwise(slots):
            step = np.eye(len(levels[before % day]))
            if after < before or (after > before and not self.transitions):
                step = np.tile(self.histograms[after % day], (len(step), 1))
            else:
                for slot in range(before, after):
                    step = step @ np.array(self.transitions[slot % day])
            steps.append(step / step.sum(axis=1, keepdims=True))
        return kind([levels[slot % day] for slot in slots], self.histograms[slots[0] % day], steps)


class FittedPower(_FittedChain):
    """A fitted Markov chain of power inside a larger file. `chain` reads it as one of solar power."""

    levels_w: list[list[float]]

    def chain(self, clock_minutes: Sequence[int], slot_minutes: int) -> Solar:
        return self._over(Solar, clock_minutes, slot_minutes)


class FittedFile(Table):
    FORMAT: ClassVar[str]
    VERSION: ClassVar[int]
    WHAT: ClassVar[str]

    source: str
    days: int
    slot_minutes: int = Field(ge=1, le=DAY_MINUTES)

    def check(self) -> None:
        raise NotImplementedError

    @classmethod
    def load(cls, path: Path) -> Self:
        data = read_toml(path)
        if (found := data.pop("format", None)) == "paces-day-types" != cls.FORMAT:
            raise InputError(f"{path}: holds day types, not {cls.WHAT}. Name it in a home with [forecast] fitted = ...")
        if found != cls.FORMAT:
            raise InputError(f"{path}: format: is not {cls.WHAT}. Give a file that `paces fit` wrote.")
        check_version(path, data.pop("version", None), cls.VERSION)
        try:
            fitted = validate(cls, data)
            fitted.check()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return fitted

    @classmethod
    def check_replaceable(cls, path: Path) -> None:
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                if cls.FORMAT.encode() not in file.read(1000):
                    raise InputError(f"{path}: exists, and is not {cls.WHAT}. Choose another name for --out.")

    def _lines(self, version: int, *keys: str) -> list[str]:
        order = ("source", "days", *keys[:-1], "slot_minutes", keys[-1], "histograms", "transitions")
        return toml_lines({"format": self.FORMAT, "version": version} | {key: getattr(self, key) for key in order})


class FittedPrices(FittedFile, _FittedChain):
    FORMAT, VERSION, WHAT = "paces-prices", 1, "fitted prices"

    levels_per_kwh: list[list[float]]

    def check(self) -> None:
        self._check(PriceChain, self.slot_minutes)

    def save(self, path: Path, stamp: str = "") -> None:
        opening = "# Prices fitted by `paces fit --prices`. A home file points at them with [prices] fitted = ..."
        write_atomic(path, stamp + "\n".join([opening, *self._lines(self.VERSION, "levels_per_kwh")]) + "\n")

    def chain(self, clock_minutes: Sequence[int], slot_minutes: int) -> PriceChain:
        levels = [[round(price + 0.0, 12) for price in row] for row in self.levels_per_kwh]
        return self.model_copy(update={"levels_per_kwh": levels})._over(PriceChain, clock_minutes, slot_minutes)


class FittedUsage(FittedFile, _FittedChain):
    FORMAT, VERSION, WHAT = "paces-usage", 2, "fitted usage"

    mean_daily_wh: float  # the energy used or imported, before any netting
    mean_daily_solar_wh: float = 0  # the energy generated or exported, before any netting
    levels_w: list[list[float]]
    solar: FittedPower | None = None
    appliances: list[FittedRun] = Field(default=[])

    def check(self) -> None:
        self._check(Usage, self.slot_minutes)
        if self.solar:
            self.solar._check(Solar, self.slot_minutes)

    def save(self, path: Path, stamp: str = "") -> None:
        has_solar = bool(self.solar or self.mean_daily_solar_wh)
        lines = ["# Usage fitted by `paces fit`. A home file points at it with [usage] file = ..."]
        if has_solar:
            lines += self._lines(2, "mean_daily_wh", "mean_daily_solar_wh", "levels_w")
        else:  # Version 1 is enough, and earlier releases can open it.
            lines += self._lines(1, "mean_daily_wh", "levels_w")
        if self.solar:
            lines += ["", "[solar]", *toml_lines({"levels_w": self.solar.levels_w} | self.solar.model_dump())]
        for run in self.appliances:
            lines += ["", "[[appliances]]", *toml_lines(run.model_dump())]
        write_atomic(path, stamp + "\n".join(lines) + "\n")

    def chain(self, clock_minutes: Sequence[int], slot_minutes: int) -> Usage:
        return self._over(Usage, clock_minutes, slot_minutes)

    def profile_w(self, name: str, slot_minutes: int) -> tuple[float, ...]:
        runs = {run.name: run for run in self.appliances}
        if name not in runs:
            fix = suggest(name, runs) if runs else "Give profile_w instead."
            raise InputError(f"holds no run of '{name}'. {fix}")
        minutes_w = np.repeat(runs[name].profile_w, FittedRun.STEP_MINUTES)
        padded = np.pad(minutes_w, (0, -len(minutes_w) % slot_minutes))
        return tuple(padded.reshape(-1, slot_minutes).mean(axis=1).round(1).tolist())


def toml_lines(data: dict[str, Any]) -> list[str]:
    """Format a dict of numbers, text and lists as TOML `key = value` entries. A nested list gets a line per row."""

    def show(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], list):
            return "[\n" + "".join(f"  {json.dumps(row)},\n" for row in value) + "]"
        return json.dumps(value, ensure_ascii=False)

    return [f"{key} = {show(value)}" for key, value in data.items()]

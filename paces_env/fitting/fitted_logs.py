"""The files that `paces fit` writes from logs: a car's comings and goings, and a tank's draws."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from paces_env import limits
from paces_env.checks import check_length, distribution, numbers
from paces_env.errors import InputError
from paces_env.files import write_atomic
from paces_env.fitting.fitted import FittedFile, toml_lines
from paces_env.home import clock


def spread(values: np.ndarray, probabilities: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The chances of ascending `sizes`, when each value goes to the two beside it so as to keep its mean."""
    place = np.interp(values, sizes, np.arange(len(sizes)))
    below = place.astype(int)
    lower = np.bincount(below, probabilities * (1 - (place - below)), len(sizes))
    return lower + np.bincount(np.minimum(below + 1, len(sizes) - 1), probabilities * (place - below), len(sizes))


class _FittedLog(FittedFile):
    def _check_rows(self, *keys: str) -> None:
        if clock.DAY_MINUTES % self.slot_minutes:
            raise InputError(f"slot_minutes: {self.slot_minutes} does not divide a day. Fit the log again.")
        for key in keys:
            check_length(key, getattr(self, key), clock.DAY_MINUTES // self.slot_minutes, "slot of a day")

    def save(self, path: Path, stamp: str = "") -> None:
        keys = {"format": self.FORMAT, "version": self.VERSION} | self.model_dump()
        opening = f"# This is {self.WHAT}, from `paces fit`. A home file points at it with fitted = ..."
        write_atomic(path, stamp + "\n".join([opening, *toml_lines(keys)]) + "\n")


class FittedCar(_FittedLog):
    """One day from `start`. The car always leaves when that day ends, so it suits no home with another start."""

    FORMAT, VERSION, WHAT = "paces-car", 1, "a fitted car"

    start: str
    plug_in: list[float]
    unplug: list[float]
    needs_wh: list[float] = Field(min_length=1)
    need_chances: list[float]

    def check(self) -> None:
        clock.parse_minute(self.start, "start")
        self._check_rows("plug_in", "unplug")
        for key, most in (("plug_in", 1), ("unplug", 1), ("needs_wh", limits.MAX_MAGNITUDE)):
            numbers(key, getattr(self, key), most)
        distribution("need_chances", self.need_chances, len(self.needs_wh), "of needs_wh")

    def visits(self, wall: Sequence[int], slot_minutes: int) -> dict[str, Any]:
        """A `Car`'s plug_in and unplug over a horizon. In shorter slots it keeps to the fitted slots' edges."""
        passed = np.array(wall) - clock.parse_minute(self.start, "start")
        if passed[0] or self.slot_minutes % slot_minutes:
            raise InputError(
                f"is for {self.slot_minutes}-minute slots from {self.start}, and the car leaves when that day ends. "
                f"Fit it again with --start {clock.label(wall[0])} --slot-minutes {slot_minutes}, or give the home "
                f'start = "{self.start}" and slots that divide the fit\'s.'
            )
        if passed[-1] + slot_minutes != clock.DAY_MINUTES:
            raise InputError("is for a whole day, and the home's slots are not. Make them one day; for more, use days.")
        slot, within = np.divmod(passed, self.slot_minutes)
        return {
            "plug_in": (np.array(self.plug_in)[slot] * (within == 0)).tolist(),
            "unplug": (np.array(self.unplug)[slot] * (within + slot_minutes == self.slot_minutes)).tolist(),
        }

    def needs(self, step_wh: float) -> dict[str, Any]:
        """A `Car`'s needs_wh and need_chances, on its grid and with the same mean."""
        steps = math.ceil(max(self.needs_wh) / step_wh)
        limits.check_size("steps in the greatest need", steps, limits.MAX_CHARGE_LEVELS, "Use a coarser step_wh.")
        needs_wh = step_wh * np.arange(steps + 1)
        probabilities = spread(np.array(self.needs_wh), np.array(self.need_chances), needs_wh)
        return {
            "needs_wh": needs_wh[probabilities > 0].tolist(),
            "need_chances": probabilities[probabilities > 0].tolist(),
        }


class FittedDraws(_FittedLog):
    """One day from midnight: for each slot, the chance of drawing each of `litres`."""

    FORMAT, VERSION, WHAT = "paces-draws", 1, "a fit of hot water draws"

    litres: list[float] = Field(min_length=2, max_length=64)
    chances: list[list[float]]  # The released format has this name for their probabilities.

    def check(self) -> None:
        self._check_rows("chances")
        if self.litres[0] or (np.diff(numbers("litres", self.litres, limits.MAX_MAGNITUDE)) <= 0).any():
            raise InputError("litres: must rise from 0. Fit the log again.")
        for t, row in enumerate(self.chances):
            distribution(f"chances[{t}]", row, len(self.litres), "of litres")

    def over(self, minutes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The litres and their (slots, sizes) chances, for slots with these (slots, slot_minutes) clock minutes.

        A part of a fitted slot has that part of its chance of a draw. Several fitted slots add their draws up.
        """
        own = np.array(self.litres)
        parts = [np.unique(row // self.slot_minutes, return_counts=True) for row in minutes]
        litres = np.append(own, own[-1] * np.arange(2, max(len(slots) for slots, _ in parts) + 1))
        rows = []
        for slots, counts in parts:
            row = np.eye(len(litres))[0]
            for slot, share in zip(slots % len(self.chances), counts / self.slot_minutes, strict=True):
                part = share * np.array(self.chances[slot]) + (1 - share) * (own == 0)
                row = spread(np.add.outer(litres, own).ravel(), np.outer(row, part).ravel(), litres)
            rows.append(row / row.sum())
        used = np.any(rows, axis=0)
        return litres[used], np.array(rows)[:, used]

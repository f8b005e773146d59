"""The files that `paces fit` writes from logs: a car's arrivals and departures, and a tank's hot water draws."""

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
    """Project a discrete distribution over `values` onto the ascending grid `sizes`, and return the grid's weights.

    Each value's probability is split between its two neighbouring grid points so as to preserve the mean.
    """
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
    """A car's fitted probabilities of arrival, departure and energy need, over one day that begins at `start`.

    The car always leaves when that day ends, so the fit only suits homes with the same start time. `need_chances` holds
    the probability of each of `needs_wh`.
    """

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
        """Return a `Car`'s `plug_in` and `unplug` probabilities for slots that start at the clock minutes `wall`.

        If those slots are shorter than the fitted ones, the car arrives and leaves only at the fitted slots'
        boundaries. They are the probabilities that the car arrives, and that it leaves, in each slot.
        """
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
        """Return a `Car`'s energy needs and their probabilities, moved to multiples of `step_wh` with the same mean."""
        steps = math.ceil(max(self.needs_wh) / step_wh)
        limits.check_size("steps in the greatest need", steps, limits.MAX_CHARGE_LEVELS, "Use a coarser step_wh.")
        needs_wh = step_wh * np.arange(steps + 1)
        probabilities = spread(np.array(self.needs_wh), np.array(self.need_chances), needs_wh)
        return {
            "needs_wh": needs_wh[probabilities > 0].tolist(),
            "need_chances": probabilities[probabilities > 0].tolist(),
        }


class FittedDraws(_FittedLog):
    """A fitted model of hot water use: for each time slot from midnight, the probability of each volume in `litres`."""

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
        """Return the possible hot water volumes in litres, and their probabilities in each of a home's time slots.

        `minutes` lists the clock minutes in each slot, with the shape (slots, slot_minutes). A slot that covers part of
        a fitted slot gets that fraction of its probability of a draw. A slot that covers several adds up their draws.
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

"""`Recording`: complete days of measured electricity usage, as the file readers return them."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from paces_env.errors import InputError
from paces_env.home.clock import DAY_MINUTES
from paces_env.home.home import Home
from paces_env.validation import Table

Progress = Callable[[int, int], None]  # called with how much is done, and the total


class FittedRun(Table):
    """The typical run of an appliance, such as one dishwasher cycle, found in measured data.

    Attributes:
        name: The appliance's name.
        runs: How many complete runs were found.
        median_wh: Their median energy.
        median_minutes: Their median length.
        profile_w: The mean watts in each `STEP_MINUTES` of the real run closest to those medians.
    """

    STEP_MINUTES: ClassVar[int] = 5

    name: str
    runs: int
    median_wh: float
    median_minutes: float
    profile_w: list[float] = Field(min_length=1)


def check_slot_minutes(slot_minutes: int) -> None:
    """Raise an InputError if a time slot is shorter than five minutes, or does not divide a day evenly."""
    if slot_minutes < 5 or DAY_MINUTES % slot_minutes:
        raise InputError(f"--slot-minutes: {slot_minutes} is not valid. Use 5 or more that divide a day, like 60.")


class ClockChange(NamedTuple):
    """The measured usage and solar of one day with a daylight-saving change, which has fewer or more time slots."""

    clock_minutes: tuple[int, ...]
    usage_w: np.ndarray
    solar_w: np.ndarray  # zeros if there is none


class DayAhead(NamedTuple):
    """A day-ahead forecast: for each calendar date, the mean watts that were expected in each slot from midnight."""

    watts: dict[dt.date, np.ndarray]
    is_solar: bool  # whether it forecasts solar power, and not usage

    def total_wh(self, date: dt.date) -> float:
        return float(self.watts[date].mean()) * 24


@dataclass(frozen=True)
class Recording:
    """Complete days of a home's measured electricity usage, on the local clock, as `read_usage` returns them.

    Attributes:
        source: The file and the series that were read, in words.
        dates: The date on which each day begins, in order. Incomplete days are absent.
        usage_w: Mean watts, of shape (days, slots): the load, or what was imported if `netted`.
        parts_w: ECO only: each plug's own watts by name, shaped like `usage_w`, and NaN where unknown.
        runs: ECO only: the typical run of each schedulable appliance.
        notes: What was assumed, kept and dropped, and why.
        solar_w: Mean watts generated, or exported if `netted`, shaped like `usage_w` and never negative. None if
            the file has neither.
        netted: Whether the data is from a net meter, which sees only usage minus solar.
        start_minute: The minute after midnight at which each day begins.
        zone: The time zone of the local clock, if one was given.
        clock_changes: The complete days on which the clocks change, by date. They are not among `dates`, since they
            have other slots.
        forecast: The day-ahead forecast, if one was read. Its `watts` maps each date to the forecast of each slot.
        has_usage: False if the file holds only solar power and its forecast. `usage_w` is then zero.
    """

    source: str
    dates: list[dt.date]
    usage_w: np.ndarray
    parts_w: dict[str, np.ndarray] = field(default_factory=dict)
    runs: list[FittedRun] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    solar_w: np.ndarray | None = None
    netted: bool = False
    start_minute: int = 0
    zone: dt.tzinfo | None = None
    clock_changes: dict[dt.date, ClockChange] = field(default_factory=dict)
    forecast: DayAhead | None = None
    has_usage: bool = True

    @property
    def forecast_of(self) -> str:
        """The Markov chain that the forecast tells about: "solar", or "usage" if the solar is not measured apart."""
        apart = self.solar_w is not None and not self.netted
        return "solar" if apart and self.forecast and self.forecast.is_solar else "usage"

    @property
    def slot_minutes(self) -> int:
        """The length of the recording's time slots, in minutes."""
        return DAY_MINUTES // self.usage_w.shape[1]

    @property
    def weeks(self) -> np.ndarray:
        """The index of each recorded day's calendar week, counting from 0 and skipping weeks that have no data."""
        return np.unique([(date.toordinal() - 1) // 7 for date in self.dates], return_inverse=True)[1]

    def take(self, chosen: np.ndarray) -> "Recording":
        """Return a recording with only the selected days.

        Args:
            chosen: A boolean for each day.

        Returns:
            A recording of the days where `chosen` is true.
        """
        rows = np.flatnonzero(chosen)
        return self._cut(rows, lambda watts: watts[rows])

    def _cut(self, rows: np.ndarray, cut: Callable[[np.ndarray], np.ndarray]) -> "Recording":
        """Return a copy of this recording that has the dates at `rows`, with `cut` applied to every array of watts."""
        parts_w = {name: cut(watts) for name, watts in self.parts_w.items()}
        solar_w = None if self.solar_w is None else cut(self.solar_w)
        dates = [self.dates[i] for i in rows]
        return replace(self, dates=dates, usage_w=cut(self.usage_w), parts_w=parts_w, solar_w=solar_w)

    @property
    def chain_w(self) -> np.ndarray:
        """The watts to fit the Markov chain of usage to: `usage_w`, with a net meter's export as negative usage."""
        return self.usage_w - self.solar_w if self.netted and self.solar_w is not None else self.usage_w

    def with_solar_scaled(self, factor: float) -> "Recording":
        """Return a copy with the solar generation and any forecast of it scaled, as for a larger or smaller array.

        Args:
            factor: What to multiply `solar_w` by.

        Returns:
            A recording with the same usage and the scaled solar.

        Raises:
            InputError: If `factor` is not 1, and the recording has no solar or shows only what was exported.
        """
        if factor != 1 and (self.solar_w is None or self.netted):
            raise InputError(
                f"--solar-scale: {self.source} does not show the solar generation. Give a file with separate "
                "load and solar, or leave it out."
            )
        changes = {date: day._replace(solar_w=day.solar_w * factor) for date, day in self.clock_changes.items()}
        if (forecast := self.forecast) and forecast.is_solar:
            forecast = forecast._replace(watts={date: watts * factor for date, watts in forecast.watts.items()})
        if self.solar_w is None:
            return self
        return replace(self, solar_w=self.solar_w * factor, clock_changes=changes, forecast=forecast)

    def cut_for(self, home: Home) -> "Recording":
        """Return this recording with its days starting at a home's start time, if the home's day crosses midnight.

        Args:
            home: The home whose clock to follow.

        Returns:
            A recording whose days are each made from two consecutive dates. It is this one if the horizon starts
            at midnight or does not cross it, or if the days have been cut already.
        """
        slots = self.usage_w.shape[1]
        shift = home.clock_minutes[0] // self.slot_minutes
        if self.start_minute or not shift or home.clock_minutes[-1] < DAY_MINUTES:
            return self
        rows = np.flatnonzero(np.diff([date.toordinal() for date in self.dates]) == 1)
        shifted = self._cut(rows, lambda watts: np.hstack([watts[rows, shift:slots], watts[rows + 1, :shift]]))
        return replace(shifted, start_minute=shift * self.slot_minutes)

    def horizons(self, home: Home) -> "Horizons":
        """Find the stretches of this recording that each cover a home's planning horizon, which may cross midnight.

        Args:
            home: The home whose slots to cover.

        Returns:
            An index of stretches that do not overlap: `usage_w[index]` has a row for each, and a column for each
            of the home's slots.

        Raises:
            InputError: If the home's slots differ from the recording's in length, or begin between them.
        """
        minutes = np.array(home.clock_minutes) - self.start_minute
        if home.slot_minutes != self.slot_minutes or minutes[0] % self.slot_minutes:
            raise InputError(
                f"{self.source}: its days have {self.slot_minutes}-minute slots from midnight, and the slots "
                f"of '{home.name}' differ. Read it again with the home's slot_minutes."
            )
        later, columns = np.divmod(minutes // self.slot_minutes, self.usage_w.shape[1])
        ordinals = [date.toordinal() for date in self.dates]
        last = int(later[-1])
        firsts: list[int] = []
        apart = (minutes[-1] - minutes[0]) // DAY_MINUTES + 1
        for row in range(len(ordinals) - last):
            overlaps = firsts and ordinals[row] - ordinals[firsts[-1]] < apart
            if ordinals[row + last] - ordinals[row] == last and not overlaps:
                firsts.append(row)
        return Horizons(np.array(firsts, int).reshape(-1, 1) + later, columns)


class Horizons(NamedTuple):
    """An index that selects a home's planning horizons from a recording's arrays of shape (days, slots).

    `recording.usage_w[horizons]` has a row for each horizon, and a column for each of the home's time slots.
    """

    rows: np.ndarray
    columns: np.ndarray

    def take(self, chosen: np.ndarray) -> "Horizons":
        """Return the index for a subset of the planning horizons, selected by a boolean mask or by positions.

        A horizon is one stretch of recorded data that covers the time slots that a home schedules, usually a day.
        """
        return Horizons(self.rows[chosen], self.columns)

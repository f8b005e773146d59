"""`PriceSeries`: a time series of electricity prices, which can be cut into the time slots of any day."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from paces_env.errors import InputError
from paces_env.home.clock import DAY_MINUTES, label
from paces_env.readers.cells.dates import EPOCH
from paces_env.readers.cells.zones import local_dates, wall_seconds


@dataclass(frozen=True)
class PriceSeries:
    """A time series of electricity prices per kWh in the major currency unit, as `read_prices` returns it.

    Each price starts at `start_seconds` since 1970 and lasts `step_seconds`. The times are in UTC if `zone` is known,
    and otherwise as the file wrote them.
    """

    path: Path
    start_seconds: np.ndarray
    step_seconds: np.ndarray
    per_kwh: np.ndarray
    zone: ZoneInfo | None
    zone_needed: bool  # the timestamps are in UTC, and the home's time zone is unknown
    description: str
    notes: list[str]

    @property
    def slot_minutes(self) -> int:
        """The resolution of the price series: the shortest time for which a price applies, in minutes."""
        return int(self.step_seconds.min() // 60)

    @property
    def dates(self) -> list[dt.date]:
        """The local dates for which the series has at least one price, in order."""
        return local_dates(self.start_seconds, self.zone)

    def horizon(
        self, date: dt.date, start_minute: int = 0, slot_minutes: int = 60, slots: int | None = None
    ) -> tuple[tuple[float, ...], tuple[int, ...]]:
        """Return the mean price and the starting clock minute of each time slot, for a horizon that begins on `date`.

        The default horizon is one day. A horizon of whole days ends at the clock time at which it began, so a day with
        a daylight-saving change has 23 or 25 hours.
        """
        if self.zone_needed:
            raise InputError(f"{self.path}: its times are in UTC. Give your --timezone, like Europe/Berlin or UTC.")
        midnight = dt.datetime.combine(date, dt.time(), self.zone or dt.UTC)
        begin = (midnight + dt.timedelta(minutes=start_minute)).timestamp()
        minutes = slots * slot_minutes if slots else DAY_MINUTES
        if minutes % DAY_MINUTES == 0:
            minutes = round(((midnight + dt.timedelta(minutes=start_minute + minutes)).timestamp() - begin) / 60)
        if minutes % slot_minutes:
            raise InputError(f"slot_minutes: {slot_minutes} does not divide the {minutes} minutes of {date}. Use 60.")
        seconds = begin + 60 * np.arange(minutes)
        rows = np.searchsorted(self.start_seconds, seconds, side="right") - 1
        clock = (wall_seconds(seconds, self.zone) // 60).astype(np.int64) - (date - EPOCH.date()).days * DAY_MINUTES
        for missing in np.flatnonzero((rows < 0) | (seconds >= (self.start_seconds + self.step_seconds)[rows]))[:1]:
            day = date + dt.timedelta(minutes=int(clock[missing]))
            spring = self.zone is None and day.weekday() == 6 and clock[missing] % DAY_MINUTES in (60, 120, 180, 1380)
            fix = " If the clocks went forward that day, give --timezone, like Europe/Berlin." if spring else ""
            raise InputError(
                f"{self.path}: has no price for {day} {label(clock[missing])}. It covers {self.dates[0]} to "
                f"{self.dates[-1]}: choose a complete date, or fill the gap.{fix}"
            )
        means = self.per_kwh[rows].reshape(-1, slot_minutes).mean(axis=1).round(12)
        return tuple(means.tolist()), tuple(clock[::slot_minutes].tolist())

    def days(self, clock_minutes: Sequence[int], slot_minutes: int) -> dict[dt.date, tuple[float, ...]]:
        """Return the slot prices of every date that has no missing price and whose slots start at `clock_minutes`.

        A date on which a daylight-saving change shifts the slots is left out.
        """
        found = {}
        for date in self.dates:
            try:
                prices, clock = self.horizon(date, clock_minutes[0], slot_minutes, len(clock_minutes))
            except InputError:
                if self.zone_needed:
                    raise
                continue
            if clock == tuple(clock_minutes):
                found[date] = prices
        return found

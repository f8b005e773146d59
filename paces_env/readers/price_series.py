"""Prices on a true timeline, and the days and horizons that they give."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from paces_env.errors import InputError
from paces_env.home.clock import DAY_MINUTES, label
from paces_env.readers.cells.stamps import EPOCH
from paces_env.readers.cells.zones import local_dates, wall_seconds


@dataclass(frozen=True)
class PriceSeries:
    """Sorted prices in the major currency unit. Without a zone, stamps stand as they were written."""

    path: Path
    start_seconds: np.ndarray
    step_seconds: np.ndarray
    per_kwh: np.ndarray
    zone: ZoneInfo | None
    zone_needed: bool  # the stamps are in UTC, and nothing says which clock the home follows
    description: str
    notes: list[str]

    @property
    def slot_minutes(self) -> int:
        """The shortest time for which a price holds."""
        return int(self.step_seconds.min() // 60)

    @property
    def dates(self) -> list[dt.date]:
        """Every local date that has any price."""
        return local_dates(self.start_seconds, self.zone)

    def horizon(
        self, date: dt.date, start_minute: int = 0, slot_minutes: int = 60, slots: int | None = None
    ) -> tuple[tuple[float, ...], tuple[int, ...]]:
        """Each slot's mean price and clock minute.

        Whole days, the default being one, run to the same clock time: 23 or 25 hours when clocks change.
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
            fix = " If the clocks went forward that day, give --timezone, like Europe/Berlin." * spring
            raise InputError(
                f"{self.path}: has no price for {day} {label(clock[missing])}. It covers {self.dates[0]} to "
                f"{self.dates[-1]}: choose a complete date, or fill the gap.{fix}"
            )
        means = self.per_kwh[rows].reshape(-1, slot_minutes).mean(axis=1).round(12)
        return tuple(means.tolist()), tuple(clock[::slot_minutes].tolist())

    def days(self, clock_minutes: Sequence[int], slot_minutes: int) -> dict[dt.date, tuple[float, ...]]:
        """The dates that have every price and this very clock."""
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

"""Read outdoor temperatures from a weather file."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from paces_env.errors import InputError
from paces_env.home.clock import DAY_MINUTES, DAY_SECONDS, HOUR_SECONDS
from paces_env.readers.cells.dates import EPOCH
from paces_env.readers.cells.numbers import numeric_columns
from paces_env.readers.columns import Columns
from paces_env.readers.table import ReadOptions, words

_UNITS = {"C": r"\b(c|deg ?c|celsius)\b", "F": r"\b(f|deg ?f|fahrenheit)\b", "K": r"\b(k|kelvin)\b"}
_TO_C = {"C": (1, 0), "F": (5 / 9, -160 / 9), "K": (1, -273.15)}
_TEMPERATURE = r".*\b(\w*temp\w*|outside|outdoor|t2m|dry ?bulb|c|f|celsius|fahrenheit)\b.*"
_OTHER = r".*\b(dew\w*|feels?|apparent|wet|soil|indoor|inside|room|supply|water|humidity|wind|temps)\b.*"
_LONGEST_GAP_SECONDS = 3 * HOUR_SECONDS
_LEAST_DAYS = 7


@dataclass(frozen=True)
class Weather:
    """A time series of outdoor temperatures on the local clock, interpolated linearly between readings."""

    path: Path
    seconds: np.ndarray  # since 1970, ascending
    outside_c: np.ndarray

    def _at(self, day: int, minutes: np.ndarray) -> np.ndarray:
        """Return the interpolated outdoor temperature at the given minutes of a day, which is counted from 1970.

        The result is NaN inside a gap of over three hours, and more than an hour outside the readings.
        """
        seconds = day * DAY_SECONDS + 60 * minutes + 30.0
        edges = np.concatenate([[self.seconds[0] - HOUR_SECONDS], self.seconds, [self.seconds[-1] + HOUR_SECONDS]])
        known = np.concatenate([[False], np.diff(edges) <= _LONGEST_GAP_SECONDS, [False]])
        outside_c = np.interp(seconds, self.seconds, self.outside_c)
        return np.where(known[np.searchsorted(edges, seconds)], outside_c, np.nan)

    def on(self, date: dt.date, minutes: np.ndarray) -> np.ndarray:
        """Return the mean outdoor temperature in each time slot of the horizon that begins on `date`.

        `minutes` lists each slot's minutes after that date's midnight, with the shape (slots, slot_minutes).
        """
        outside_c = self._at((date - EPOCH.date()).days, minutes)
        for minute in minutes[np.isnan(outside_c)]:
            when = dt.datetime.combine(date, dt.time()) + dt.timedelta(minutes=int(minute))
            raise InputError(f"{self._span} It has no readings 3 hours apart or less at {when}. Choose another date.")
        return outside_c.mean(axis=1)

    def mean_day(self, months: Sequence[int], minutes: np.ndarray) -> np.ndarray:
        """Return the outdoor temperature in each time slot, averaged over all complete days in the given months.

        `minutes` lists each slot's clock minutes, with the shape (slots, slot_minutes).
        """
        days = np.unique(self.seconds // DAY_SECONDS).astype(int)
        month = days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
        complete = []
        for each in sorted(set(months)):
            found = [c for day in days[month == each] if np.isfinite(c := self._at(day, np.arange(DAY_MINUTES))).all()]
            if len(found) < _LEAST_DAYS:
                raise InputError(
                    f"{self._span} Month {each} has {len(found)} complete day(s), and needs {_LEAST_DAYS}. "
                    "Choose other months, or a date."
                )
            complete += found
        return np.mean(complete, axis=0)[minutes % DAY_MINUTES].mean(axis=1)

    @property
    def _span(self) -> str:
        first, last = self.seconds[[0, -1]].astype("datetime64[s]").astype("datetime64[D]")
        return f"{self.path}: runs from {first} to {last}."


def read_weather(path: Path, options: ReadOptions) -> Weather:
    """Read a time series of outdoor temperatures from a file, and convert it to °C.

    The unit must be in the column's name or in `options`, and times in UTC need a time zone.
    """
    with Columns(path, options) as file:
        file.load()
        likely = set(file.table.find(_TEMPERATURE)) or set(numeric_columns(file.table, []))
        column = file.one("the temperature", "--column", options.column, sorted(likely - set(file.table.find(_OTHER))))
        file.drop_empty([column])
        stated = [unit for unit, name in _UNITS.items() if re.search(name, words(file.header[column]))]
        unit = file.unit(column, _UNITS, stated)
        outside_c = file.numbers(column, -70, 60, *_TO_C[unit])
        seconds, _ = file.times([i for i in range(len(file.header)) if i != column])
        readings = np.unique(np.column_stack([seconds, outside_c]), axis=0)
        seconds, which, counts = np.unique(readings[:, 0], return_inverse=True, return_counts=True)
        # Only the repeated hour when daylight saving ends may have two readings for one time.
        repeated = np.unique(seconds[counts > 1] // HOUR_SECONDS)
        if counts.max() > 2 or (np.diff(repeated) < 300 * 24).any():
            when = seconds[counts > 1][0].astype("datetime64[s]")
            raise InputError(f"{path}: has several temperatures for one time, as at {when}. Keep one station's rows.")
        return Weather(path, seconds, np.bincount(which, readings[:, 1]) / counts)

"""Time-of-use tariff periods: prices and fees that apply at certain clock times, weekdays or months."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from paces_env import limits
from paces_env.checks import check_length, check_number
from paces_env.errors import InputError, suggest
from paces_env.home import clock
from paces_env.home_file import schema

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_REPLACING, _ADDING = ("per_kwh", "export_per_kwh"), "added_per_kwh"


@dataclass(frozen=True)
class Period:
    """One time-of-use period of a tariff: its prices, and boolean masks for when they apply.

    The period applies when the minute of the day, the weekday and the month are all marked.
    """

    minutes: np.ndarray  # (1440,)
    weekdays: np.ndarray  # (7,)
    months: np.ndarray  # (12,)
    prices: dict[str, float]

    @property
    def needs_date(self) -> bool:
        return not (self.weekdays.all() and self.months.all())

    def holds(self, date: dt.date | None, minutes: np.ndarray) -> np.ndarray:
        """Return whether this tariff period applies in each of `minutes`, counted from the start of `date`."""
        later, minute = np.divmod(minutes, clock.DAY_MINUTES)
        if date is None or not self.needs_date:
            return self.minutes[minute]
        dates = [date + dt.timedelta(days) for days in range(later.max() + 1)]
        on_date = np.array([self.weekdays[each.weekday()] and self.months[each.month - 1] for each in dates])
        return self.minutes[minute] & on_date[later]


def read_periods(tables: Sequence[schema.PeriodTable]) -> list[Period]:
    periods = [_period(table, f"prices.periods[{index}]") for index, table in enumerate(tables)]
    for key in _REPLACING:
        setting = [(index, period) for index, period in enumerate(periods) if key in period.prices]
        # Only periods that share a minute with another can overlap, and those are few.
        shared = np.sum([period.minutes for _, period in setting], axis=0) > 1
        for (first, a), (second, b) in combinations([each for each in setting if each[1].minutes[shared].any()], 2):
            if (
                (both := a.minutes & b.minutes).any()
                and (a.weekdays & b.weekdays).any()
                and (a.months & b.months).any()
            ):
                raise InputError(
                    f"prices.periods[{second}].window: overlaps periods[{first}] at {clock.label(both.argmax())}, and "
                    f"both give {key}. Shorten one, or give them different weekdays or months."
                )
    return periods


def _period(table: schema.PeriodTable, field: str) -> Period:
    prices = table.model_dump(include={*_REPLACING, _ADDING}, exclude_none=True)
    if not prices:
        raise InputError(f"{field}: has no price. Give per_kwh, export_per_kwh or added_per_kwh.")
    for key, price in prices.items():
        check_number(f"{field}.{key}", price, -limits.MAX_MAGNITUDE)
    if table.window is None and table.weekdays is None and table.months is None:
        raise InputError(f"{field}.window: is missing. Say when the period applies, with window, weekdays or months.")
    window = ["00:00", "24:00"] if table.window is None else table.window
    check_length(f"{field}.window", window, 2, 'of ["from", "to"]')
    opens, closes = (clock.parse_minute(time, f"{field}.window") for time in window)
    minutes = (np.arange(clock.DAY_MINUTES) - opens) % clock.DAY_MINUTES < clock.window_minutes(opens, closes)
    weekdays = _marked(f"{field}.weekdays", table.weekdays, WEEKDAYS)
    return Period(minutes, weekdays, _marked(f"{field}.months", table.months, range(1, 13)), prices)


def _marked(field: str, given: list[object] | None, known: Sequence[object]) -> np.ndarray:
    names = [str(each) for each in known]
    if given is None:
        return np.ones(len(names), bool)
    if not given:
        raise InputError(f"{field}: is empty, so the period would never apply. List some, or leave it out.")
    for each in given:
        if str(each).lower() not in names:
            raise InputError(f"{field}: there is no {each!r}. {suggest(str(each), names)}")
    return np.isin(names, [str(each).lower() for each in given])


def with_periods(
    base: np.ndarray, key: str, periods: Sequence[Period], date: dt.date | None, minutes: np.ndarray
) -> np.ndarray:
    """Return each time slot's value of the price `key`, after applying a tariff's time-of-use periods to `base`.

    `minutes` lists the clock minutes in each slot. A slot that a period covers only partly gets the mean over its
    minutes.
    """
    own = np.repeat(base[:, None], minutes.shape[1], axis=1)
    for period in periods:
        if key in period.prices:
            holds = period.holds(date, minutes)
            own[holds] = period.prices[key] + (own[holds] if key == _ADDING else 0)
    return np.where(np.ptp(own, axis=1) == 0, own[:, 0], own.mean(axis=1))

"""Give each day of a backtest its type, from the forecast that had been issued by then or from its weekday.

A day's type is that of the date on which it begins. A planner sees that type from the day's first slot, and the next
date's type from the time of the announcement. No type ever depends on what really came.
"""

import dataclasses
import datetime as dt
from functools import cache

import numpy as np

from experiments.real_days.clock_changes import chain_over
from experiments.real_days.folds import Fold
from paces_env.errors import InputError
from paces_env.fitting.fit import fit_errors
from paces_env.fitting.fit_types import Classifier, fit_types
from paces_env.home import clock
from paces_env.home.day_types import DayType, Forecast
from paces_env.home.home import Home
from paces_env.mdp.chain import Chain, Solar, Usage
from paces_env.readers.recording import Recording
from paces_env.simulation.days import Days, matched

_NOON = 720
_SAME_SCALE = 1.25  # A forecast within this factor of what came only has a bias, which its errors' chain corrects.
_ONE_DAY = dt.timedelta(days=1)


def _days_in(home: Home, days: Days, types: np.ndarray) -> Days:
    """Return real days as days of these types, with each reading matched again to its own type's Markov chain.

    `types` has a row for each day, with its type and the next day's.
    """
    fields = days.fields | home.exogenous.fields_through(types)
    for today in np.unique(types[:, 0]):
        rows = types[:, 0] == today
        for chain in home.exogenous.chains_on(today):
            if chain.TABLE in home.day_types[today].changes:
                fields[chain.STATE] = fields[chain.STATE].copy()
                fields[chain.STATE][rows] = matched(chain, fields[chain.READING][rows] / home.slot_hours)
    return days._replace(fields=fields)


def _first_slot_after(home: Home, issued: str | None) -> str | None:
    """Return the time of the first slot that begins once a forecast is issued, or None if the day has no such slot."""
    if issued is None:
        return None
    minute = clock.first_occurrence(clock.parse_minute(issued, "--announced"), home.clock_minutes)
    return next((clock.label(begins) for begins in home.clock_minutes if begins >= minute), None)


class DayTyper:
    """Adds day types to the folds of a walk-forward backtest, each fitted on the days of that fold's own fit."""

    def __init__(self, recording: Recording, home: Home, weekends: bool, quantiles: int, announced: str | None) -> None:
        if home.clock_minutes[0] > _NOON or home.clock_minutes[-1] >= home.clock_minutes[0] + clock.DAY_MINUTES:
            raise InputError(
                f"{home.name}: start: a day's type is that of the date on which it begins, so a backtest with day "
                "types needs a day that starts by 12:00 and lasts at most 24 hours. Change start or slots."
            )
        self.recording, self.home = recording.cut_for(home), home
        self.weekends, self.quantiles = weekends, quantiles
        # Tomorrow's weekday is known all day.
        self.announced = _first_slot_after(home, announced if recording.forecast else announced or home.slot_labels[0])
        self.minutes = [minute - self.recording.start_minute for minute in home.clock_minutes]
        self._fit, self._errors = cache(self._fit_types), cache(self._fit_errors)

    @property
    def has_hourly(self) -> bool:
        """Whether the forecast is of a series that the recording holds, so that a planner can use it slot by slot."""
        forecast = self.recording.forecast
        return forecast is not None and forecast.is_solar == (self.recording.forecast_of == "solar")

    def _past(self, dates: tuple[dt.date, ...]) -> Recording:
        return self.recording.take(np.isin(np.array(self.recording.dates), np.array(dates)))

    def _fit_types(self, dates: tuple[dt.date, ...]) -> tuple[Classifier, tuple[DayType, ...], Forecast]:
        classifier = Classifier.of(past := self._past(dates), self.weekends, self.quantiles)
        fitted = fit_types(past, classifier)
        return classifier, fitted.over(self.minutes, self.home.slot_minutes), fitted.forecast(self.announced)

    def _with_types(self, home: Home, day_types: tuple[DayType, ...], forecast: Forecast) -> Home:
        """Add day types on the usual clock to a fold's home, whose own clock may change during the day."""
        if home.clock_minutes != self.home.clock_minutes:
            slots = clock.same_slots(home.clock_minutes, self.home.clock_minutes)
            day_types = tuple(
                DayType(each.name, {name: chain_over(chain, slots) for name, chain in each.changes.items()})
                for each in day_types
            )
        band = {"reference_w": home.reference_w} if home.privacy else {}
        return home.replace(day_types=day_types, forecast=forecast, **band)

    def typed(self, fold: Fold) -> Fold:
        """Return the fold with a home that has the fitted day types, and with the type of each of its days."""
        classifier, day_types, forecast = self._fit(fold.fit_dates)
        home = self._with_types(fold.home, day_types, forecast)
        usual = fold.usual and self._with_types(fold.usual, day_types, forecast)
        pairs = np.array([[classifier.type_on(date), classifier.type_on(date + _ONE_DAY)] for date in fold.dates])
        return dataclasses.replace(fold, home=home, usual=usual, days=_days_in(home, fold.days, pairs))

    def _forecast_w(self, date: dt.date) -> np.ndarray | None:
        """Return a date's forecast for each slot of the recording's days, which may begin after midnight.

        The hours after the next midnight repeat this date's own, since the next date's forecast comes later.
        """
        assert self.recording.forecast
        watts = self.recording.forecast.watts.get(date)
        return None if watts is None else np.roll(watts, -self.recording.start_minute // self.recording.slot_minutes)

    def _fit_errors(self, dates: tuple[dt.date, ...]) -> tuple[float, Chain]:
        """Return the factor that scales the forecast to what came, as from 1 kWp to a roof, and its errors' chain."""
        past = self._past(dates)
        known = {date: watts for date in past.dates if (watts := self._forecast_w(date)) is not None}
        past = past.take(np.array([date in known for date in past.dates]))
        real_w = past.solar_w if past.forecast_of == "solar" else past.chain_w
        expected_w = np.array(list(known.values()))
        scale = float(np.abs(np.asarray(real_w)).sum() / np.abs(expected_w).sum())
        scale = 1.0 if 1 / _SAME_SCALE < scale < _SAME_SCALE else scale
        errors = fit_errors(real_w - scale * expected_w, past.dates)
        return scale, errors._over(Usage, self.minutes, self.home.slot_minutes)

    def hourly(self, fold: Fold) -> list[Fold]:
        """Return a fold for each day of `fold`, whose home expects the forecast of each slot, plus its expected error.

        The error is a Markov chain, so what has come so far today corrects the rest of today's forecast. The home's
        three types are today, tomorrow as forecast, and a usual day, which is expected until the announcement.
        """
        table, (scale, errors) = self.recording.forecast_of, self._errors(fold.fit_dates)
        slots = np.array(self.minutes) // self.home.slot_minutes

        def day_type(name: str, date: dt.date) -> DayType:
            if (watts := self._forecast_w(date)) is None:
                return DayType(name, {})
            levels_w = np.maximum(scale * watts[slots, None] + errors.levels, 0 if table == "solar" else -np.inf)
            chain = errors.with_levels(levels_w).to_dict()
            return DayType(name, {table: (Solar if table == "solar" else Usage).from_dict(chain)})

        forecast, folds = Forecast((1.0, 0.0, 0.0), ((0.0, 0.0, 1.0),) * 3, self.announced), []
        for place, date in enumerate(fold.dates):
            day_types = day_type("today", date), day_type("tomorrow", date + _ONE_DAY), DayType("usual", {})
            home = self._with_types(fold.home, day_types, forecast)
            days = _days_in(home, fold.days.take([place]), np.array([[0, 1]]))
            folds.append(Fold(home, fold.rows[[place]], days, (date,), fold.fit_dates))
        return folds

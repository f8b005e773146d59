"""Sort measured days into types, by a day-ahead forecast or by weekday, and fit each type's Markov chains.

A day's type depends only on what is known before the day begins. Each type's chain is fitted to what really came on
the days of that type, so it holds the forecast's error.
"""

import datetime as dt
from dataclasses import dataclass
from itertools import product

import numpy as np

from paces_env.errors import InputError
from paces_env.fitting.fit import MIN_DAYS, SMOOTHING, FitOptions, fit_usage, rounded_rows
from paces_env.fitting.fitted import FittedPower
from paces_env.fitting.fitted_types import FittedType, FittedTypes
from paces_env.readers.recording import DayAhead, Recording

FORECAST_TYPES = 3
_SATURDAY = 5


@dataclass(frozen=True)
class Classifier:
    """The rule that gives a date its type: the quantile of its forecast's total, whether it is a weekend, or both."""

    forecast: DayAhead | None
    edges_wh: tuple[float, ...]  # the forecast totals at which each later quantile begins
    weekends: bool

    @classmethod
    def of(cls, recording: Recording, weekends: bool = False, quantiles: int = FORECAST_TYPES) -> "Classifier":
        """Build the rule for a season, which cuts the forecasts of the recording's own days into equal groups."""
        forecast = recording.forecast
        if forecast is None:
            return cls(None, (), weekends)
        totals_wh = [forecast.total_wh(date) for date in recording.dates if date in forecast.watts]
        if len(totals_wh) < quantiles * MIN_DAYS:
            raise InputError(
                f"{recording.source}: {len(totals_wh)} complete day(s) of this season have a forecast, and "
                f"{quantiles} day types need {quantiles * MIN_DAYS}. Give more days, a longer season or fewer --types."
            )
        edges_wh = np.quantile(totals_wh, np.arange(1, quantiles) / quantiles)
        if (np.diff([min(totals_wh), *edges_wh.round(1)]) <= 0).any():
            raise InputError(
                f"{recording.source}: --forecast: too many days have the same forecast to be sorted into {quantiles} "
                "types. Check the column, or give fewer --types."
            )
        return cls(forecast, tuple(edges_wh.round(1).tolist()), weekends)

    @property
    def quantiles(self) -> int:
        return len(self.edges_wh) + 1

    @property
    def names(self) -> list[str]:
        parts: list[tuple[str, ...]] = [("weekday", "weekend")] if self.weekends else []
        if self.forecast and self.quantiles != FORECAST_TYPES:
            what = "sun" if self.forecast.is_solar else "usage"
            parts.append(tuple(f"{what} {rank + 1} of {self.quantiles}" for rank in range(self.quantiles)))
        elif self.forecast:
            parts.append(("dull", "mixed", "sunny") if self.forecast.is_solar else ("low", "medium", "high"))
        return [" ".join(reversed(words)) for words in product(*parts)]

    def knows(self, date: dt.date) -> bool:
        return self.forecast is None or date in self.forecast.watts

    def type_on(self, date: dt.date) -> int:
        """Return the index of a date's type. A date without a forecast counts as the middle quantile."""
        weekend = self.weekends and date.weekday() >= _SATURDAY
        if self.forecast is None:
            return int(weekend)
        rank = np.digitize(self.forecast.total_wh(date), self.edges_wh) if self.knows(date) else self.quantiles // 2
        return self.quantiles * weekend + int(rank)


def fit_types(recording: Recording, classifier: Classifier, options: FitOptions | None = None) -> FittedTypes:
    """Fit a Markov chain of the day types, and for each type the chains that the types tell something about.

    A forecast tells about the series that it forecasts, and the weekday about the usage.
    """
    if classifier.weekends and not recording.has_usage:
        raise InputError(f"--weekends: {recording.source} holds only solar, which has no weekend. Leave it out.")
    recording = recording.take(np.array([classifier.knows(date) for date in recording.dates]))
    types, names = np.array([classifier.type_on(date) for date in recording.dates]), classifier.names
    every, quantiles = np.arange(len(names)), classifier.quantiles
    # For each chain, the days that share it: a weekend has the same sun as a weekday with that forecast.
    groups = {"usage": every // quantiles} if classifier.weekends else {}
    if classifier.forecast:
        groups[recording.forecast_of] = every % quantiles if recording.forecast_of == "solar" else every
    day_types = []
    for index, name in enumerate(names):
        chains = {}
        for table, group in groups.items():
            alike = recording.take(group[types] == group[index])
            if len(alike.dates) < MIN_DAYS:
                raise InputError(
                    f"{recording.source}: only {len(alike.dates)} complete day(s) are of the type '{name}', and a fit "
                    f"needs {MIN_DAYS}. Give more days, a longer season or fewer --types."
                )
            fitted = fit_usage(alike, options)
            usage = FittedPower(**fitted.model_dump(include=set(FittedPower.model_fields)))
            chains[table] = fitted.solar if table == "solar" else usage
        least_wh = (None, *classifier.edges_wh)[index % quantiles]
        day_types.append(FittedType(name=name, days=int((types == index).sum()), least_forecast_wh=least_wh, **chains))
    shares = np.bincount(types, minlength=len(names)) / len(types)
    follows = np.flatnonzero(np.diff([date.toordinal() for date in recording.dates]) == 1)
    counts = np.zeros((len(names), len(names)))
    np.add.at(counts, (types[follows], types[follows + 1]), 1)
    counts[counts.sum(axis=1) == 0] = shares
    transitions = (1 - SMOOTHING) * counts / counts.sum(axis=1, keepdims=True) + SMOOTHING * shares
    return FittedTypes(
        source=recording.source,
        days=len(types),
        slot_minutes=recording.slot_minutes,
        initial=rounded_rows(shares[None])[0],
        transitions=rounded_rows(transitions),
        day_types=day_types,
    )

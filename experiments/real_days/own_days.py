"""Give each day of a backtest the prices of its own date, and its real length if the clocks change on it.

A planner knows the prices of the day that it plans, and no later ones. A planner that is tuned only once, such as the
timer, knows only the mean prices of the days that it was fitted on.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from experiments.real_days.clock_changes import chain_over, horizons_at_changes, on_clock, real_day
from experiments.real_days.folds import Fold
from paces_env.errors import InputError
from paces_env.home import clock
from paces_env.home.home import Home
from paces_env.home_file.tariff import DayPrices, tariff_of
from paces_env.mdp.chain import PriceChain
from paces_env.readers.recording import Recording
from paces_env.simulation.days import Days

_NO_PRICES = "the price file lacks some or all of their prices"
_OTHER_CLOCK = "the clocks change in only one of the meter's file and the prices (give both the same timezone)"
_NO_READINGS = "the clocks change, and the meter's readings for them could not be used"
_MOST_SPANS = 12


class OwnDays(NamedTuple):
    """The folds of a backtest, with each day at its own prices, and the dates that had to be left out."""

    folds: list[Fold]
    left_out: dict[str, list[dt.date]]  # keyed by the reason

    @property
    def dates(self) -> list[dt.date]:
        return sorted(date for fold in self.folds for date in fold.dates)

    @property
    def notes(self) -> list[str]:
        return [f"Left out {len(days)} day(s), as {why}: {spans(days)}." for why, days in self.left_out.items()]

    @property
    def figures(self) -> dict[str, Any]:
        return {"days_left_out": {str(date): why for why, dates in self.left_out.items() for date in dates}}


def spans(dates: Sequence[dt.date]) -> str:
    """Return sorted dates as text, with each run of consecutive dates written as "first to last"."""
    runs = [[date for _, date in run] for _, run in groupby(enumerate(dates), lambda at: at[1].toordinal() - at[0])]
    words = [f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs]
    more = " and more, which --json lists" if len(words) > _MOST_SPANS else ""
    return ", ".join(words[:_MOST_SPANS]) + more


class _Pricer:
    """Builds copies of a backtest's home with the prices of a given date. It raises InputError if a date has none."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.tariff = tariff_of(home)
        self.series = self.tariff.series if self.tariff else None
        self.from_file = cache(self._from_file)
        self.usual: dict[tuple[dt.date, ...], Home] = {}

    def _from_file(self, date: dt.date, wall: tuple[int, ...]) -> DayPrices:
        assert self.tariff
        assert self.series
        home = self.home
        whole_days = home.slots * home.slot_minutes % clock.DAY_MINUTES == 0
        try:
            prices, own = self.series.horizon(
                date, home.clock_minutes[0], home.slot_minutes, home.slots if whole_days else len(wall)
            )
        except InputError:
            raise InputError(_NO_PRICES) from None
        if own != wall:
            raise InputError(_OTHER_CLOCK)
        return self.tariff.on(date, prices, wall)

    def _priced(self, home: Home, prices: DayPrices) -> Home:
        return home.replace(**prices._asdict(), usual_per_kwh=self.home.price_level_per_kwh)

    def _usual(self, fit: Fold, today: Home) -> Home:
        """Return the fold's home at the mean prices of the days that it was fitted on.

        If the price file covers none of those days, the prices of the first day that is simulated are used.
        """
        if fit.fit_dates not in self.usual:
            days = []
            for date in fit.fit_dates:
                with suppress(InputError):
                    days.append(self.from_file(date, self.home.clock_minutes))
            if not days and today.clock_minutes != self.home.clock_minutes:
                return today
            self.usual[fit.fit_dates] = self._priced(fit.home, _mean(days)) if days else today
        return on_clock(self.usual[fit.fit_dates], today.clock_minutes)

    def homes(self, fit: Fold, date: dt.date, wall: tuple[int, ...]) -> tuple[Home, Home | None]:
        """Return the fold's home at the prices of `date`, and the home that a planner which is tuned only once sees.

        The second has the mean prices of the fit's days, and is None unless the prices come from a file. `wall` gives
        the clock time of each slot on that date.
        """
        home, tariff = on_clock(fit.home, wall), self.tariff
        if not tariff or not tariff.by_date:
            return home, None
        if self.series:
            return (today := self._priced(home, self.from_file(date, wall))), self._usual(fit, today)
        slots, own = clock.same_slots(wall, tariff.clock_minutes), tariff.market
        market = chain_over(own, slots) if isinstance(own, PriceChain) else [own[t] for t in slots]
        return self._priced(home, tariff.on(date, market, wall)), None


def _mean(days: list[DayPrices]) -> DayPrices:
    paid, export = np.mean([(day.prices_per_kwh, day.export_per_kwh) for day in days], axis=0).tolist()
    return days[0]._replace(prices_per_kwh=tuple(paid), export_per_kwh=tuple(export))


def _at_prices_of(home: Home, days: Days) -> Days:
    """Return the days with their sampled prices recomputed from this home's price chain, in the same Markov states."""
    if not (chain := home.price_chain):
        return days
    levels = chain.levels[np.arange(home.slots), days.fields[chain.STATE]]
    return days._replace(fields=days.fields | {chain.READING: levels})


def own_days(
    recording: Recording,
    home: Home,
    fits: list[Fold],
    between: tuple[dt.date, dt.date] = (dt.date.min, dt.date.max),
    no_changes: str | None = None,
) -> OwnDays:
    """Return the folds `fits` with each day at the prices of its own date, and with days of clock changes added.

    Such days are added only `between` the two dates. If `no_changes` is given, days of an unusual length are left out,
    and `no_changes` is reported as the reason.
    """
    pricer = _Pricer(home)
    folds: list[Fold] = []
    left_out: defaultdict[str, list[dt.date]] = defaultdict(list)
    for fit in fits:
        if not (pricer.tariff and pricer.tariff.by_date):
            folds.append(fit)
            continue
        alike = defaultdict(list)
        for place, date in enumerate(fit.dates):
            try:
                alike[pricer.homes(fit, date, home.clock_minutes)].append(place)
            except InputError as error:
                left_out[str(error)].append(date)
        for (own, usual), places in alike.items():
            days, dates = _at_prices_of(own, fit.days.take(places)), tuple(fit.dates[place] for place in places)
            folds.append(Fold(own, fit.rows[places], days, dates, fit.fit_dates, usual))
    if home.devices and not no_changes:  # A device's arrays have a fixed number of slots.
        no_changes = "the home has devices"
    fit_of = {date: fit for fit in fits for date in fit.dates}
    apart = (home.clock_minutes[-1] - home.clock_minutes[0]) // clock.DAY_MINUTES + 1
    for date, wall, watts in horizons_at_changes(recording, home):
        if not between[0] <= date <= between[1] or any(abs((date - other).days) < apart for other in fit_of):
            continue
        # No fit includes this day. Use the previous day's fit, which in a walk-forward test has seen no later day.
        fit = fit_of[date] = fit_of[max((other for other in fit_of if other < date), default=min(fit_of))]
        try:
            if wall != home.clock_minutes and no_changes:
                raise InputError(f"the clocks change and {no_changes}")
            own, usual = pricer.homes(fit, date, wall)
        except InputError as error:
            left_out[str(error).rstrip(".")].append(date)
            continue
        days = real_day(recording, own, watts, date.toordinal())
        folds.append(Fold(own, np.array([-1]), days, (date,), fit.fit_dates, usual))
    zone = recording.zone or (pricer.tariff.zone if pricer.tariff else None)
    first, last = max(between[0], recording.dates[0]), min(between[1], max(fit_of))
    for date in (first + dt.timedelta(days) for days in range((last - first).days + 1) if zone):
        noon, next_noon = (dt.datetime.combine(date + dt.timedelta(days), dt.time(12), zone) for days in (-1, 0))
        if date not in fit_of and noon.utcoffset() != next_noon.utcoffset() and apart == 1:
            left_out[_NO_READINGS].append(date)
    found = OwnDays(folds, {why: sorted(dates) for why, dates in left_out.items()})
    if not folds and pricer.series:
        covered = pricer.series.dates
        raise InputError(
            f"{pricer.series.path}: has prices for none of the days to backtest, {min(fit_of)} to {max(fit_of)}. "
            f"It covers {covered[0]} to {covered[-1]}. Give prices and readings for the same days."
        )
    return found

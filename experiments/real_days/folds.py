"""Split real days into held-out folds, each with a home whose usage and solar models were fitted on other days."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from experiments.reports.output import say
from paces_env.errors import InputError
from paces_env.fitting.fit import MIN_DAYS, fit_usage
from paces_env.home.clock import steady_clock
from paces_env.home.home import Home
from paces_env.mdp.chain import Solar
from paces_env.readers.recording import Recording
from paces_env.simulation.days import Days, real_days, sample_days

FIT_WEEKS = 4
_YEAR_DAYS = 365.25


@dataclass(frozen=True)
class Fold:
    """Some held-out days, and the home to plan them with, whose models were fitted on other days."""

    home: Home  # its horizon is one day
    rows: np.ndarray  # the days' indices among the recording's horizons; -1 for a day at a clock change
    days: Days
    dates: tuple[dt.date, ...] = ()  # the date on which each day begins; empty for simulated days
    fit_dates: tuple[dt.date, ...] = ()
    usual: Home | None = None  # the home at the prices that were known when it was fitted, if those differ

    @property
    def order(self) -> list[int]:
        """A sort key for each of this fold's days, which puts the days of all folds in chronological order."""
        return [date.toordinal() for date in self.dates] or self.rows.tolist()


def fitted_home(home: Home, recording: Recording) -> Home:
    """Return the home with its usage and solar Markov chains replaced by ones fitted to the recording.

    A net meter's readings already include the solar output, so then the home gets no separate solar chain. If the
    recording has no usage, the home keeps its own.
    """
    fitted = fit_usage(recording)
    horizon = [minute - recording.start_minute for minute in home.clock_minutes], home.slot_minutes
    solar = fitted.solar.chain(*horizon) if fitted.solar else None if recording.netted else home.solar
    return home.replace(usage=fitted.chain(*horizon) if recording.has_usage else home.usage, solar=solar, days=1)


def without_types(home: Home, recording: Recording) -> Home:
    """Return the home without its own day types, whose chains a fit to the recording replaces.

    Raises:
        InputError: If a type replaces something that the recording does not hold, which would then be lost.
    """
    held = {"usage"} if recording.has_usage else set()
    held |= {"solar"} if recording.solar_w is not None else set()
    for index, each in enumerate(home.day_types):
        for name in sorted({name for name, value in each.changes.items() if value is not None} - held):
            key = {"usage": "usage", "solar": "solar", "off_below_per_kwh": f"solar.{name}"}.get(name, "prices")
            raise InputError(
                f"{home.name}: day_types[{index}].{key}: would be lost, since real days get new types and this is not "
                f"fitted from {recording.source}. Move it to the home's own tables; prices.periods can follow weekdays."
            )
    if not home.day_types:
        return home
    say(f"'{home.name}' has day types of its own, which are not used: every model is fitted again to these days.")
    # The expected solar stays, so that a backtest can warn if the recording's roof has another size.
    solar = Solar.certain(home.expected.solar_wh / home.slot_hours) if "solar" in held else home.solar
    return home.replace(day_types=False, solar=solar)


def start_dates(recording: Recording, home: Home) -> list[dt.date]:
    """Return the start date of each complete planning horizon of the home, usually a day, that the recording covers."""
    recording = recording.cut_for(home)
    return [recording.dates[row] for row in recording.horizons(home).rows[:, 0]]


def _fold(recording: Recording, home: Home, fit_on: np.ndarray, rows: np.ndarray) -> Fold:
    """Return a Fold of the recording's horizons `rows`, with the home fitted on the days that the mask `fit_on` picks.

    Any random quantity that the recording lacks is sampled from the home's model.
    """
    fitted = fitted_home(home, past := recording.take(fit_on))
    if recording.netted and not fitted.may_have_surplus:  # The fit saw no export, but the held-out days may have some.
        fitted = fitted.replace(solar=Solar.certain([0.0] * fitted.slots))
    horizons = recording.horizons(fitted)
    covered = np.isin(np.arange(len(recording.dates)), horizons.rows[rows])
    own = recording.take(covered)
    wanted = np.isin(np.flatnonzero(covered)[own.horizons(fitted).rows[:, 0]], horizons.rows[rows, 0])
    real, drawn = real_days(fitted, own).take(wanted), sample_days(fitted, len(rows), int(rows[0]))
    dates = tuple(recording.dates[row] for row in horizons.rows[rows, 0])
    return Fold(fitted, rows, real.over(drawn), dates, tuple(past.dates))


def _check_clock(home: Home) -> None:
    if home.clock_minutes != steady_clock(home.clock_minutes[0], home.slots, home.slot_minutes):
        raise InputError(
            f"{home.name}: prices.date: the clocks change on that day. Give an ordinary one: each real day is "
            "simulated at its own date anyway."
        )


def weekly_folds(recording: Recording, home: Home, folds: int, same_reference: bool = False) -> list[Fold]:
    """Split a recording into cross-validation folds by whole weeks, each with a home fitted on the other weeks.

    Weeks go to the folds in turn, so every day is held out once and every fit sees every season. With `same_reference`,
    the privacy band has the same centre in all folds.
    """
    _check_clock(home)
    recording = recording.cut_for(home)
    horizons = recording.horizons(home)
    fold_of = recording.weeks[horizons.rows[:, 0]] % folds
    held_out = [np.flatnonzero(fold_of == fold) for fold in np.unique(fold_of)]
    # A horizon of more than a day keeps all its days out of the fit.
    others = [~np.isin(np.arange(len(recording.dates)), horizons.rows[rows]) for rows in held_out]
    if not others or min(map(np.sum, others)) < MIN_DAYS:
        raise InputError(
            f"{recording.source}: too short to hold weeks out: {len(fold_of)} complete day(s). "
            "Give at least three weeks."
        )
    if same_reference and home.privacy:
        home = home.replace(reference_w=fitted_home(home, recording).reference_w)
    return [_fold(recording, home, kept, rows) for rows, kept in zip(held_out, others, strict=True)]


@dataclass(frozen=True)
class Walk:
    """The settings of a walk-forward backtest, which runs from the date `first` to `last`.

    Every `refit_days`, the model is refitted on earlier days that lie within `fit_weeks` of that time of year.
    """

    first: dt.date | None = None
    last: dt.date | None = None
    fit_weeks: int = FIT_WEEKS  # either side of this date in earlier years, and before it in this one
    refit_days: int = 7
    fit_to: dt.date | None = None  # the last date that any fit may use

    def between(self, recording: Recording) -> tuple[dt.date, dt.date]:
        """Return the first and last dates to backtest. By default the first leaves `fit_weeks` of data to fit on."""
        after_a_fit = min(recording.dates, default=dt.date.min) + dt.timedelta(weeks=self.fit_weeks)
        return self.first or after_a_fit, self.last or dt.date.max


def forward_folds(recording: Recording, home: Home, walk: Walk) -> Iterator[Fold]:
    _check_clock(home)
    recording = recording.cut_for(home)
    ordinals = np.array([date.toordinal() for date in recording.dates])
    begins = np.array([date.toordinal() for date in start_dates(recording, home)])
    first, last = (date.toordinal() for date in walk.between(recording))
    rows = np.flatnonzero((begins >= first) & (begins <= last))
    if not len(rows):
        raise InputError(
            f"{recording.source}: has no complete day to backtest after the first {walk.fit_weeks} week(s), or between "
            "--from and --to. Give a longer file, fewer --fit-weeks or other dates."
        )
    for group in np.split(rows, np.flatnonzero(np.diff((begins[rows] - first) // walk.refit_days)) + 1):
        age = begins[group[0]] - ordinals
        past = (age > 0) & (ordinals <= (walk.fit_to or dt.date.max).toordinal())
        near = past & (np.abs(age - np.rint(age / _YEAR_DAYS) * _YEAR_DAYS) <= 7 * walk.fit_weeks)
        if near.sum() < MIN_DAYS:  # After a long gap, older days must do.
            near = np.isin(np.arange(len(age)), np.flatnonzero(past)[-7 * walk.fit_weeks :])
        if near.sum() < MIN_DAYS:
            raise InputError(
                f"{recording.source}: has {near.sum()} complete day(s) before {dt.date.fromordinal(begins[group[0]])}, "
                f"and a fit needs {MIN_DAYS}. Give a later --from{' or --fit-to' if walk.fit_to else ''}."
            )
        yield _fold(recording, home, near, group)


def in_day_order(folds: list[Fold], parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(parts)[np.argsort(np.concatenate([fold.order for fold in folds]))]

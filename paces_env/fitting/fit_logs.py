"""Fit a model of an electric car to a log of charging sessions, and a model of hot water use to a log of draws."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paces_env.errors import InputError
from paces_env.fitting.fit import check_days
from paces_env.fitting.fitted_logs import FittedCar, FittedDraws, spread
from paces_env.home.clock import DAY_MINUTES, DAY_SECONDS, label
from paces_env.readers.logs import Charges, Draws

LONGEST_GAP_DAYS = 28
_NEED_STEP_WH = 500
_DRAW_QUANTILES = (0.5, 0.8, 0.95, 0.99, 1)
_PLACES = 6


def logged_days(busy: np.ndarray) -> np.ndarray:
    """Return the day numbers that a log covers, given the days `busy` on which it has an entry.

    The first and last day are dropped, since they may be partial. So are gaps of over 28 days, which count as missing
    data.
    """
    busy = np.unique(busy)
    days = np.arange(busy[0] + 1, busy[-1])
    after = np.searchsorted(busy, days)
    return days[(busy[after] == days) | (busy[after] - busy[after - 1] <= LONGEST_GAP_DAYS)]


def as_dates(days: np.ndarray) -> list[dt.date]:
    return days.astype("datetime64[D]").tolist()


class CarDays(NamedTuple):
    """A car's charging log as a table of days and time slots, where each day begins at the home's start time."""

    days: np.ndarray  # day numbers since 1970
    plugged: np.ndarray  # (days, slots)
    charged_wh: np.ndarray  # (days, slots): each session's energy, spread evenly over its slots

    def take(self, chosen: np.ndarray) -> "CarDays":
        return CarDays(*(each[chosen] for each in self))


def car_days(charges: Charges, start_minute: int, slot_minutes: int) -> CarDays:
    """Convert a car's charging sessions into a table of days and time slots, with days from `start_minute`.

    Each session's start and end are rounded to the nearest slot boundary, and a session lasts at least one slot.
    """
    slots = DAY_MINUTES // slot_minutes
    first, end = (
        np.floor((seconds / 60 - start_minute) / slot_minutes + 0.5).astype(int)
        for seconds in (charges.plug_in_seconds, charges.unplug_seconds)
    )
    end = np.maximum(end, first + 1)
    origin = first.min() // slots
    shape = ((end.max() - 1) // slots - origin + 1, slots)
    plugged, charged_wh = np.zeros(shape, bool), np.zeros(shape)
    for since, until, energy_wh in zip(first - origin * slots, end - origin * slots, charges.energy_wh, strict=True):
        plugged.ravel()[since:until] = True
        charged_wh.ravel()[since:until] += energy_wh / (until - since)
    days = logged_days(np.flatnonzero(plugged.any(axis=1)))
    return CarDays(days + origin, plugged[days], charged_wh[days])


def cut_share(charges: Charges, start_minute: int) -> float:
    """Return the fraction of a car's charging sessions that span the boundary between days, at `start_minute`."""
    ends = np.array([charges.plug_in_seconds, charges.unplug_seconds - 1]) - 60 * start_minute
    return float(np.mean(ends[0] // DAY_SECONDS < ends[1] // DAY_SECONDS))


def fit_car(log: CarDays, source: str, start_minute: int) -> FittedCar:
    """Estimate a car's probabilities of arrival, departure and energy need from its charging log.

    The probabilities are the log's empirical frequencies, so the model matches the mean energy and how often the car is
    at home in each slot.
    """
    check_days(source, len(log.days))
    plugged = log.plugged
    away = np.ones((len(log.days), 1), bool)
    was_away = np.hstack([away, ~plugged[:, :-1]])
    away_next = np.hstack([~plugged[:, 1:], away])
    arrives = plugged & was_away
    needs_wh = np.bincount(np.cumsum(arrives)[plugged.ravel()] - 1, log.charged_wh[plugged])
    if not needs_wh.any():
        raise InputError(f"{source}: has no charge on these days. Give a longer log, or other months.")
    sizes_wh = _NEED_STEP_WH * np.arange(math.ceil(needs_wh.max() / _NEED_STEP_WH) + 1.0)
    probabilities = rounded_rows(spread(needs_wh, np.ones(len(needs_wh)), sizes_wh))
    return FittedCar(
        source=source,
        days=len(log.days),
        slot_minutes=DAY_MINUTES // plugged.shape[1],
        start=label(start_minute),
        plug_in=_frequency(arrives, was_away),
        unplug=_frequency(plugged & away_next, plugged),
        needs_wh=sizes_wh[probabilities > 0].tolist(),
        need_chances=probabilities[probabilities > 0].tolist(),
    )


def expected_car_day(car: FittedCar) -> tuple[np.ndarray, float]:
    """Return the probability that a fitted car is plugged in during each slot, and its expected daily need in Wh."""
    plugged, visits = [0.0], 0.0
    for plug_in, unplug in zip(car.plug_in, [1, *car.unplug], strict=False):
        arrives = (1 - plugged[-1]) * plug_in
        visits += arrives
        plugged.append(plugged[-1] * (1 - unplug) + arrives)
    return np.array(plugged[1:]), visits * float(np.dot(car.needs_wh, car.need_chances))


def draw_days(draws: Draws, slot_minutes: int) -> tuple[np.ndarray, np.ndarray]:
    """Convert a log of hot water draws into day numbers and the litres used, of shape (days, slots).

    A draw counts in the time slot in which it begins.
    """
    day, slot = np.divmod((draws.seconds // (60 * slot_minutes)).astype(int), DAY_MINUTES // slot_minutes)
    days = logged_days(day) if draws.dated else np.unique(day)
    litres = np.zeros((len(days), DAY_MINUTES // slot_minutes))
    kept = np.isin(day, days)
    np.add.at(litres, (np.searchsorted(days, day[kept]), slot[kept]), draws.litres[kept])
    return days, litres


def fit_draws(litres: np.ndarray, source: str) -> FittedDraws:
    """Fit a distribution of hot water use for each time slot, from litres of shape (days, slots).

    Each slot's distribution has the measured mean, and the largest measured draw is one of the possible sizes.
    """
    check_days(source, len(litres))
    if not litres.any():
        raise InputError(f"{source}: has no draw on these days. Give a longer log, or other months.")
    sizes = np.unique([0, *np.ceil(10 * np.quantile(litres[litres > 0], _DRAW_QUANTILES).round(_PLACES)) / 10])
    return FittedDraws(
        source=source,
        days=len(litres),
        slot_minutes=DAY_MINUTES // litres.shape[1],
        litres=sizes.tolist(),
        chances=[rounded_rows(spread(column, np.ones(len(column)), sizes)).tolist() for column in litres.T],
    )


def _frequency(happened: np.ndarray, could: np.ndarray) -> list[float]:
    return (happened.sum(axis=0) / np.maximum(could.sum(axis=0), 1)).round(_PLACES).tolist()


def rounded_rows(counts: Sequence[float] | np.ndarray) -> np.ndarray:
    """Normalise counts into probabilities, rounded to six decimals so that they still add up to 1."""
    return np.diff((np.cumsum(counts) / np.sum(counts)).round(_PLACES), prepend=0).round(_PLACES)

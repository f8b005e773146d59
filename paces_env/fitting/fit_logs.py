"""Fit a car to a log of charges, and a tank's draws to a log of draws."""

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
    """The days to fit, given those with an entry. The first and last may be partial, and a long gap is no log."""
    busy = np.unique(busy)
    days = np.arange(busy[0] + 1, busy[-1])
    after = np.searchsorted(busy, days)
    return days[(busy[after] == days) | (busy[after] - busy[after - 1] <= LONGEST_GAP_DAYS)]


def as_dates(days: np.ndarray) -> list[dt.date]:
    return days.astype("datetime64[D]").tolist()


class CarDays(NamedTuple):
    """A log as days that begin at the home's start."""

    days: np.ndarray  # since 1970
    plugged: np.ndarray  # (days, slots)
    charged_wh: np.ndarray  # (days, slots): each charge, spread evenly over its stay

    def take(self, chosen: np.ndarray) -> "CarDays":
        return CarDays(*(each[chosen] for each in self))


def car_days(charges: Charges, start_minute: int, slot_minutes: int) -> CarDays:
    """Each stay is rounded to the nearest slots, and lasts at least one."""
    slots = DAY_MINUTES // slot_minutes
    first, end = (
        np.floor((seconds / 60 - start_minute) / slot_minutes + 0.5).astype(int)
        for seconds in (charges.plug_in_seconds, charges.unplug_seconds)
    )
    end, origin = np.maximum(end, first + 1), first.min() // slots
    shape = ((end.max() - 1) // slots - origin + 1, slots)
    plugged, charged_wh = np.zeros(shape, bool), np.zeros(shape)
    for since, until, energy_wh in zip(first - origin * slots, end - origin * slots, charges.energy_wh, strict=True):
        plugged.ravel()[since:until] = True
        charged_wh.ravel()[since:until] += energy_wh / (until - since)
    days = logged_days(np.flatnonzero(plugged.any(axis=1)))
    return CarDays(days + origin, plugged[days], charged_wh[days])


def cut_share(charges: Charges, start_minute: int) -> float:
    """The share of stays during which a day begins."""
    ends = np.array([charges.plug_in_seconds, charges.unplug_seconds - 1]) - 60 * start_minute
    return float(np.mean(ends[0] // DAY_SECONDS < ends[1] // DAY_SECONDS))


def fit_car(log: CarDays, source: str, start_minute: int) -> FittedCar:
    """The chances are the log's own frequencies, so each slot's share of days at home and the mean energy are kept."""
    check_days(source, len(log.days))
    plugged, away = log.plugged, np.ones((len(log.days), 1), bool)
    was_away, away_next = np.hstack([away, ~plugged[:, :-1]]), np.hstack([~plugged[:, 1:], away])
    arrives = plugged & was_away
    needs_wh = np.bincount(np.cumsum(arrives)[plugged.ravel()] - 1, log.charged_wh[plugged])
    if not needs_wh.any():
        raise InputError(f"{source}: has no charge on these days. Give a longer log, or other months.")
    sizes_wh = _NEED_STEP_WH * np.arange(math.ceil(needs_wh.max() / _NEED_STEP_WH) + 1.0)
    probabilities = _rounded(spread(needs_wh, np.ones(len(needs_wh)), sizes_wh))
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
    """The chance that it is plugged in during each slot, and the energy that it needs in a day."""
    plugged, visits = [0.0], 0.0
    for plug_in, unplug in zip(car.plug_in, [1, *car.unplug], strict=False):
        visits += (arrives := (1 - plugged[-1]) * plug_in)
        plugged.append(plugged[-1] * (1 - unplug) + arrives)
    return np.array(plugged[1:]), visits * float(np.dot(car.needs_wh, car.need_chances))


def draw_days(draws: Draws, slot_minutes: int) -> tuple[np.ndarray, np.ndarray]:
    """The days' numbers, and their (days, slots) litres. A draw counts in the slot in which it begins."""
    day, slot = np.divmod((draws.seconds // (60 * slot_minutes)).astype(int), DAY_MINUTES // slot_minutes)
    days = logged_days(day) if draws.dated else np.unique(day)
    litres, kept = np.zeros((len(days), DAY_MINUTES // slot_minutes)), np.isin(day, days)
    np.add.at(litres, (np.searchsorted(days, day[kept]), slot[kept]), draws.litres[kept])
    return days, litres


def fit_draws(litres: np.ndarray, source: str) -> FittedDraws:
    """From (days, slots) litres. Each slot keeps its mean, and the greatest draw is among the sizes."""
    check_days(source, len(litres))
    if not litres.any():
        raise InputError(f"{source}: has no draw on these days. Give a longer log, or other months.")
    sizes = np.unique([0, *np.ceil(10 * np.quantile(litres[litres > 0], _DRAW_QUANTILES).round(_PLACES)) / 10])
    return FittedDraws(
        source=source,
        days=len(litres),
        slot_minutes=DAY_MINUTES // litres.shape[1],
        litres=sizes.tolist(),
        chances=[_rounded(spread(column, np.ones(len(column)), sizes)).tolist() for column in litres.T],
    )


def _frequency(happened: np.ndarray, could: np.ndarray) -> list[float]:
    return (happened.sum(axis=0) / np.maximum(could.sum(axis=0), 1)).round(_PLACES).tolist()


def _rounded(counts: Sequence[float] | np.ndarray) -> np.ndarray:
    """As chances that still add up to 1."""
    return np.diff((np.cumsum(counts) / np.sum(counts)).round(_PLACES), prepend=0).round(_PLACES)

"""Fit chains to real days: of usage, of solar and of prices.

A chain of bin means is too narrow for usage: the optimum rides a band's edge, so any reading beyond the model
breaches. Each bin therefore has three levels, its least, mean and greatest reading; the outermost two
are stretched, since new days set new records; and every transition keeps a little probability.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paces_env.errors import InputError
from paces_env.fitting.fitted import FittedPrices, FittedSolar, FittedUsage
from paces_env.readers.recording import Recording

SMOOTHING = 0.03
WIDENING = 0.1
MIN_DAYS = 7
# Spikes decide what a battery earns at spot prices, so the dearest hundredth has a level of its own.
_PRICE_EDGES = (0.5, 0.9, 0.99)


@dataclass(frozen=True)
class FitOptions:
    bins: int = 6
    solar_bins: int = 4
    extremes: bool = True  # three levels for each bin of usage, and not its mean alone
    independent: bool = False


def fit_usage(recording: Recording, options: FitOptions | None = None) -> FittedUsage:
    """A net meter's export is fitted as usage below zero, since import and export are far from independent."""
    options, usage_w, solar_w = options or FitOptions(), recording.usage_w, recording.solar_w
    check_days(recording.source, len(usage_w))
    solar = None
    if solar_w is not None and not recording.netted:
        members = [_bin(column, options.solar_bins) for column in solar_w.T]
        solar = FittedSolar(**_chain("levels_w", solar_w, members, recording.dates, options.independent))
    members = [_bin(column, options.bins) for column in recording.chain_w.T]
    return FittedUsage(
        source=recording.source,
        days=len(usage_w),
        mean_daily_wh=round(float(usage_w.mean()) * 24, 1),
        mean_daily_solar_wh=0 if solar_w is None else round(float(solar_w.mean()) * 24, 1),
        slot_minutes=recording.slot_minutes,
        **_chain("levels_w", recording.chain_w, members, recording.dates, options.independent, options.extremes),
        solar=solar,
        appliances=recording.runs,
    )


def fit_prices(days: dict[dt.date, Any], source: str, independent: bool = False) -> FittedPrices:
    """From the prices per kWh of each slot of whole days."""
    check_days(source, len(days))
    prices = np.array(list(days.values()))
    members = [_ranks(np.digitize(column, np.quantile(column, _PRICE_EDGES), right=True)) for column in prices.T]
    chain = _chain("levels_per_kwh", prices, members, list(days), independent, places=5)
    return FittedPrices(source=source, days=len(days), slot_minutes=1440 // prices.shape[1], **chain)


def check_days(source: str, days: int) -> None:
    if days < MIN_DAYS:
        raise InputError(
            f"{source}: too short to fit: {days} complete day(s). Give at least {MIN_DAYS}, and better eight weeks."
        )


def _chain(
    key: str,
    readings: np.ndarray,
    member: list[np.ndarray],
    dates: Sequence[dt.date],
    independent: bool,
    extremes: bool = False,
    places: int = 1,
) -> dict[str, Any]:
    """The levels, histograms and transitions of (days, slots) readings, given the bin of each."""
    (days, slots), counted = readings.shape, [np.bincount(labels) for labels in member]
    if extremes:
        levels, within = zip(*map(_levels, readings.T, member), strict=True)
    else:
        sums = map(np.bincount, member, readings.T)
        levels = tuple((total / count).round(places).tolist() for total, count in zip(sums, counted, strict=True))
        within = tuple(np.eye(len(count)) for count in counted)
    shares = [count / days for count in counted]
    follows = np.flatnonzero(np.diff([date.toordinal() for date in dates]) == 1)
    transitions = []
    for t in range(0 if independent else slots):
        after = (t + 1) % slots
        pairs = (member[t], member[after]) if after else (member[t][follows], member[0][follows + 1])
        counts = np.zeros((len(shares[t]), len(shares[after])))
        np.add.at(counts, pairs, 1)
        counts[counts.sum(axis=1) == 0] = shares[after]
        # Smoothing towards the next histogram leaves every slot's mean as measured.
        step = (1 - SMOOTHING) * counts / counts.sum(axis=1, keepdims=True) + SMOOTHING * shares[after]
        transitions.append(_rounded((step @ within[after])[within[t].argmax(axis=0)]))
    histograms = [_rounded((share @ split)[None])[0] for share, split in zip(shares, within, strict=True)]
    return {key: list(levels), "histograms": histograms, "transitions": transitions}


def _ranks(labels: np.ndarray) -> np.ndarray:
    """The labels renumbered without gaps."""
    return ((np.bincount(labels) > 0).cumsum() - 1)[labels]


def _bin(readings_w: np.ndarray, bins: int) -> np.ndarray:
    """Label readings by k-means from their quantiles, so that rare high readings get bins of their own."""
    centres = np.unique(np.quantile(readings_w, (np.arange(bins) + 0.5) / bins))
    for _ in range(50):
        labels, before = _ranks(np.searchsorted((centres[1:] + centres[:-1]) / 2, readings_w)), centres
        centres = np.bincount(labels, readings_w) / np.bincount(labels)
        if np.array_equal(centres, before):
            break
    return labels


def _levels(readings_w: np.ndarray, labels: np.ndarray) -> tuple[list[float], np.ndarray]:
    """A slot's levels, and (bins, levels): how each bin's probability is shared among them."""
    levels_w: list[float] = []
    bins = labels.max() + 1
    within = np.zeros((bins, 3 * bins))
    for label, row in enumerate(within):
        values = readings_w[labels == label]
        least, mean, greatest = values.min(), values.mean(), values.max()
        if label in (0, bins - 1):
            least, greatest = min(least, mean * _away(mean, -0.01)), max(greatest, mean * _away(mean, 0.01))
            least *= _away(least, -WIDENING * (label == 0))
            greatest *= _away(greatest, WIDENING * (label == bins - 1))
        if min(mean - least, greatest - mean) < 1e-6:
            own, shares = [mean], [1.0]
        else:
            # These shares keep the bin's mean, and its variance short of emptying any level.
            spread = np.clip(values.var() / ((mean - least) * (greatest - mean)), 0.1, 0.9)
            low = spread * (greatest - mean) / (greatest - least)
            own, shares = (
                [np.floor(least * 10) / 10, mean, np.ceil(greatest * 10) / 10],
                [low, 1 - spread, spread - low],
            )
        row[len(levels_w) : len(levels_w) + len(own)] = shares
        levels_w += [round(float(level), 1) for level in own]
    return levels_w, within[:, : len(levels_w)]


def _away(value: float, share: float) -> float:
    """The factor that moves a value up by a share of its size, whatever its sign."""
    return 1 + (share if value >= 0 else -share)


def _rounded(probabilities: np.ndarray) -> list[list[float]]:
    """Rows of probabilities to five places that are all positive and add up to 1."""
    units = np.maximum(np.rint(probabilities * 1e5), 1)
    units[np.arange(len(units)), units.argmax(axis=1)] += 1e5 - units.sum(axis=1)
    return (units / 1e5).tolist()

"""Fit Markov chains of usage, solar generation and prices to measured days.

A usage chain of bin means alone is too narrow. The optimal policy keeps the meter at the edge of the privacy band, so
any reading beyond the model's range causes a breach. Each bin therefore has three levels: its least, mean and greatest
reading. The outermost two levels are widened, since new days set new records, and every transition keeps a small
probability.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paces_env.errors import InputError
from paces_env.fitting.fitted import FittedPower, FittedPrices, FittedUsage
from paces_env.readers.recording import Recording

SMOOTHING = 0.03
WIDENING = 0.1
MIN_DAYS = 7
# Spikes decide what a battery earns at spot prices, so the most expensive 1% has a level of its own.
_PRICE_EDGES = (0.5, 0.9, 0.99)
_ERROR_BINS = 5


@dataclass(frozen=True)
class FitOptions:
    bins: int = 6
    solar_bins: int = 4
    extremes: bool = True  # whether each bin of usage has three levels (least, mean, greatest) or only its mean
    independent: bool = False


def fit_usage(recording: Recording, options: FitOptions | None = None) -> FittedUsage:
    """Fit Markov chains of usage and of any solar generation to a recording of metered days.

    A net meter's export is fitted as negative usage, since import and export are far from independent.
    """
    options = options or FitOptions()
    usage_w, solar_w = recording.usage_w, recording.solar_w
    check_days(recording.source, len(usage_w))
    solar = None
    if solar_w is not None and not recording.netted:
        bin_labels = [_bin(column, options.solar_bins) for column in solar_w.T]
        solar = FittedPower(**_chain("levels_w", solar_w, bin_labels, recording.dates, options.independent))
    bin_labels = [_bin(column, options.bins) for column in recording.chain_w.T]
    return FittedUsage(
        source=recording.source,
        days=len(usage_w),
        mean_daily_wh=round(float(usage_w.mean()) * 24, 1),
        mean_daily_solar_wh=0 if solar_w is None else round(float(solar_w.mean()) * 24, 1),
        slot_minutes=recording.slot_minutes,
        **_chain("levels_w", recording.chain_w, bin_labels, recording.dates, options.independent, options.extremes),
        solar=solar,
        appliances=recording.runs,
    )


def fit_prices(days: dict[dt.date, Any], source: str, independent: bool = False) -> FittedPrices:
    """Fit a Markov chain of electricity prices to whole days, each given as its price per kWh in every slot."""
    check_days(source, len(days))
    prices = np.array(list(days.values()))
    bin_labels = [_ranks(np.digitize(column, np.quantile(column, _PRICE_EDGES), right=True)) for column in prices.T]
    chain = _chain("levels_per_kwh", prices, bin_labels, list(days), independent, places=5)
    return FittedPrices(source=source, days=len(days), slot_minutes=1440 // prices.shape[1], **chain)


def fit_errors(errors_w: np.ndarray, dates: Sequence[dt.date]) -> FittedPower:
    """Fit a Markov chain to a forecast's errors (what came minus what was forecast), of shape (days, slots)."""
    bin_labels = [_bin(column, _ERROR_BINS) for column in errors_w.T]
    return FittedPower(**_chain("levels_w", errors_w, bin_labels, dates, independent=False))


def check_days(source: str, days: int) -> None:
    if days < MIN_DAYS:
        raise InputError(
            f"{source}: too short to fit: {days} complete day(s). Give at least {MIN_DAYS}, and better eight weeks."
        )


def _chain(
    key: str,
    readings: np.ndarray,
    bin_labels: list[np.ndarray],
    dates: Sequence[dt.date],
    independent: bool,
    extremes: bool = False,
    places: int = 1,
) -> dict[str, Any]:
    """Estimate a Markov chain's levels, histograms and transitions from readings of shape (days, slots).

    `bin_labels` holds, for each slot, the bin of each day's reading. The levels, which are the states' values, are
    returned under `key`.
    """
    days, slots = readings.shape
    counted = [np.bincount(labels) for labels in bin_labels]
    if extremes:
        levels, within = zip(*map(_levels, readings.T, bin_labels), strict=True)
    else:
        sums = map(np.bincount, bin_labels, readings.T)
        levels = tuple((total / count).round(places).tolist() for total, count in zip(sums, counted, strict=True))
        within = tuple(np.eye(len(count)) for count in counted)
    shares = [count / days for count in counted]
    follows = np.flatnonzero(np.diff([date.toordinal() for date in dates]) == 1)
    transitions = []
    for t in range(0 if independent else slots):
        after = (t + 1) % slots
        pairs = (bin_labels[t], bin_labels[after]) if after else (bin_labels[t][follows], bin_labels[0][follows + 1])
        counts = np.zeros((len(shares[t]), len(shares[after])))
        np.add.at(counts, pairs, 1)
        counts[counts.sum(axis=1) == 0] = shares[after]
        # Smoothing towards the next histogram leaves every slot's mean as measured.
        step = (1 - SMOOTHING) * counts / counts.sum(axis=1, keepdims=True) + SMOOTHING * shares[after]
        transitions.append(rounded_rows((step @ within[after])[within[t].argmax(axis=0)]))
    histograms = [rounded_rows((share @ split)[None])[0] for share, split in zip(shares, within, strict=True)]
    return {key: list(levels), "histograms": histograms, "transitions": transitions}


def _ranks(labels: np.ndarray) -> np.ndarray:
    """Renumber integer labels as 0, 1, 2, ... without gaps, keeping their order."""
    return ((np.bincount(labels) > 0).cumsum() - 1)[labels]


def _bin(readings_w: np.ndarray, bins: int) -> np.ndarray:
    """Return each reading's bin, from one-dimensional k-means that starts at the readings' quantiles.

    Unlike bins of equal count, k-means gives rare high readings bins of their own.
    """
    centres = np.unique(np.quantile(readings_w, (np.arange(bins) + 0.5) / bins))
    for _ in range(50):
        before = centres
        labels = _ranks(np.searchsorted((centres[1:] + centres[:-1]) / 2, readings_w))
        centres = np.bincount(labels, readings_w) / np.bincount(labels)
        if np.array_equal(centres, before):
            break
    return labels


def _levels(readings_w: np.ndarray, labels: np.ndarray) -> tuple[list[float], np.ndarray]:
    """Represent each bin of one slot's readings by up to three levels: its least, mean and greatest value.

    Returns all the levels in watts, and a (bins, levels) matrix of each level's probability given the bin.
    """
    levels_w: list[float] = []
    bins = labels.max() + 1
    within = np.zeros((bins, 3 * bins))
    for label, row in enumerate(within):
        values = readings_w[labels == label]
        least, mean, greatest = values.min(), values.mean(), values.max()
        if label in (0, bins - 1):
            least, greatest = (
                min(least, mean * _scale_factor(mean, -0.01)),
                max(greatest, mean * _scale_factor(mean, 0.01)),
            )
            least *= _scale_factor(least, -WIDENING * (label == 0))
            greatest *= _scale_factor(greatest, WIDENING * (label == bins - 1))
        if min(mean - least, greatest - mean) < 1e-6:
            own, shares = [mean], [1.0]
        else:
            # These probabilities preserve the bin's mean, and also its variance unless a level would vanish.
            spread = np.clip(values.var() / ((mean - least) * (greatest - mean)), 0.1, 0.9)
            low = spread * (greatest - mean) / (greatest - least)
            own = [np.floor(least * 10) / 10, mean, np.ceil(greatest * 10) / 10]
            shares = [low, 1 - spread, spread - low]
        row[len(levels_w) : len(levels_w) + len(own)] = shares
        levels_w += [round(float(level), 1) for level in own]
    return levels_w, within[:, : len(levels_w)]


def _scale_factor(value: float, share: float) -> float:
    """Return the factor by which to multiply `value` to add `share` times its absolute value, whatever its sign."""
    return 1 + (share if value >= 0 else -share)


def rounded_rows(probabilities: np.ndarray) -> list[list[float]]:
    """Round each row of probabilities to five decimals, keeping every entry positive and the row's sum at 1."""
    units = np.maximum(np.rint(probabilities * 1e5), 1)
    units[np.arange(len(units)), units.argmax(axis=1)] += 1e5 - units.sum(axis=1)
    return (units / 1e5).tolist()

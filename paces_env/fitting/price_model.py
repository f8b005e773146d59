"""A statistical model of a day's hourly prices.

    log price[h] = mean[h] + level · level_loading[h] + Σ_k z_k · shapes[k][h] + spike[h]

The level follows the measured quantiles, and each z_k is standard normal. On some days, mostly expensive ones, a
bell-shaped spike of exponentially distributed height is added around a random hour.
"""

from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from paces_env.files import check_version, read_toml, write_atomic
from paces_env.fitting.fitted import toml_lines
from paces_env.validation import Table, validate

_HOURS = np.arange(24)
_SHAPES = 6
_LEAST_SPIKE = 0.3  # in log price: 35% over what the day's level explains


class DayModel(Table):
    """The base class of statistical models that sample whole days of prices or weather, stored as TOML files."""

    VERSION: ClassVar[int] = 1

    source: str

    @classmethod
    def load(cls, path: Path) -> Self:
        data = read_toml(path)
        check_version(path, data.pop("version", None), cls.VERSION)
        return validate(cls, data)

    def save(self, path: Path) -> None:
        write_atomic(path, "\n".join(toml_lines({"version": self.VERSION} | self.model_dump())) + "\n")


class PriceModel(DayModel):
    mean: list[float]
    level_quantiles: list[float]
    level_loading: list[float]
    shapes: list[list[float]]
    spike_probabilities: list[float]  # for each quartile of the day's price level, cheapest first
    spike_mean_height: float
    spike_hour: float
    spike_hour_spread: float
    spike_width_hours: float

    @classmethod
    def fit(cls, prices_per_kwh: np.ndarray, source: str) -> "PriceModel":
        """Fit the model of daily price curves to positive hourly prices of shape (days, 24)."""
        # One near-zero price would dominate the logarithms.
        logs = np.log(np.maximum(prices_per_kwh, np.quantile(prices_per_kwh, 0.01)))
        usual = logs - np.median(logs, axis=0)
        over = usual - np.median(usual, axis=1, keepdims=True)
        spiked = over.max(axis=1) > _LEAST_SPIKE
        heights, hours = over[spiked].max(axis=1), over[spiked].argmax(axis=1)
        # A bell is above half its height for 2.355 standard deviations.
        width = float(np.median((over[spiked] > heights[:, None] / 2).sum(axis=1)) / 2.355)
        logs[spiked] -= _bells(heights, hours, width)
        centred = logs - logs.mean(axis=0)
        level = centred.mean(axis=1)
        loading = level @ centred / (level @ level)
        _, sizes, shapes = np.linalg.svd(centred - np.outer(level, loading), full_matrices=False)
        shapes = (shapes * sizes[:, None] / len(logs) ** 0.5)[:_SHAPES]
        shapes *= np.sign(shapes[np.arange(_SHAPES), np.abs(shapes).argmax(axis=1)])[:, None]
        figures = {
            "mean": logs.mean(axis=0),
            "level_quantiles": np.quantile(level, np.linspace(0, 1, 21)),
            "level_loading": loading,
            "shapes": shapes,
            "spike_probabilities": [part.mean() for part in np.array_split(spiked[level.argsort()], 4)],
            "spike_mean_height": heights.mean(),
            "spike_hour": np.median(hours),
            "spike_hour_spread": np.abs(hours - np.median(hours)).mean(),
            "spike_width_hours": width,
        }
        return cls(source=source, **{key: np.round(value, 4).tolist() for key, value in figures.items()})

    def sample(self, days: int, seed: int) -> np.ndarray:
        """Sample hourly prices per kWh, of shape (days, 24).

        A seed gives the same days in every NumPy version, because NumPy never changes the stream of `RandomState`.
        """
        rng = np.random.RandomState(seed)
        quantiles = self.level_quantiles
        ranks = rng.rand(days)
        level = np.interp(ranks, np.linspace(0, 1, len(quantiles)), quantiles)
        logs = self.mean + np.outer(level, self.level_loading) + rng.randn(days, len(self.shapes)) @ self.shapes
        heights = _LEAST_SPIKE + rng.exponential(self.spike_mean_height - _LEAST_SPIKE, days)
        hours = rng.normal(self.spike_hour, self.spike_hour_spread, days)
        heights *= rng.rand(days) < np.array(self.spike_probabilities)[(4 * ranks).astype(int)]
        return np.exp(logs + _bells(heights, hours, self.spike_width_hours)).round(5)


def _bells(heights: np.ndarray, hours: np.ndarray, width: float) -> np.ndarray:
    return heights[:, None] * np.exp(-0.5 * ((_HOURS - hours[:, None]) / width) ** 2)

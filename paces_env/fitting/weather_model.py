"""A statistical model of a day's hourly outside temperatures.

    outside_c[h] = mean_c[h] + level + Σ_k z_k · shapes_c[k][h]

The level follows the measured quantiles of a day's mean, and each z_k is standard normal.
"""

import numpy as np

from paces_env.fitting.price_model import DayModel

_SHAPES = 3


class WeatherModel(DayModel):
    mean_c: list[float]
    level_quantiles_c: list[float]
    shapes_c: list[list[float]]

    @classmethod
    def fit(cls, outside_c: np.ndarray, source: str) -> "WeatherModel":
        """Fit the model of daily weather to hourly outdoor temperatures in °C, of shape (days, 24)."""
        centred = outside_c - outside_c.mean(axis=0)
        level = centred.mean(axis=1)
        _, sizes, shapes = np.linalg.svd(centred - level[:, None], full_matrices=False)
        shapes = (shapes * sizes[:, None] / len(level) ** 0.5)[:_SHAPES]
        shapes *= np.sign(shapes[np.arange(_SHAPES), np.abs(shapes).argmax(axis=1)])[:, None]
        figures = {
            "mean_c": outside_c.mean(axis=0),
            "level_quantiles_c": np.quantile(level, np.linspace(0, 1, 21)),
            "shapes_c": shapes,
        }
        return cls(source=source, **{key: (value.round(2) + 0.0).tolist() for key, value in figures.items()})

    def sample(self, days: int, seed: int) -> np.ndarray:
        """Sample hourly outdoor temperatures in °C, of shape (days, 24).

        A seed gives the same days in every NumPy version, because NumPy never changes the stream of `RandomState`.
        """
        rng = np.random.RandomState(seed)
        level = np.interp(rng.rand(days), np.linspace(0, 1, len(self.level_quantiles_c)), self.level_quantiles_c)
        return (self.mean_c + level[:, None] + rng.randn(days, len(self.shapes_c)) @ self.shapes_c).round(3)

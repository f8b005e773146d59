"""The meter as an observer reads it: the true energy plus Gaussian noise, rounded to the meter's resolution."""

from dataclasses import dataclass

import numpy as np

from paces_env.checks import TOLERANCE_WH, check_number

NOISE_WH, RESOLUTION_WH = 25.0, 1.0
_FINEST_WH = 1e-3  # A finer meter would read the rounding errors of the model's own sums.
# Below this width, in standard deviations, the difference of two normal CDFs loses more digits than the density does.
_NARROW = 1e-5


@dataclass(frozen=True)
class Meter:
    """A meter whose reading of each slot has independent Gaussian noise, and is rounded with halves going up."""

    noise_wh: float = NOISE_WH  # the noise's standard deviation
    resolution_wh: float = RESOLUTION_WH

    def __post_init__(self) -> None:
        check_number("noise_wh", self.noise_wh)
        check_number("resolution_wh", self.resolution_wh, _FINEST_WH)

    def _rounded(self, energy_wh: np.ndarray) -> np.ndarray:
        # The tolerance lets a half round up even if floating point has left it just under.
        return np.floor((energy_wh + TOLERANCE_WH) / self.resolution_wh + 0.5) * self.resolution_wh

    def read(self, meter_wh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sample a reading, in Wh, of each true energy in `meter_wh`."""
        return self._rounded(meter_wh + self.noise_wh * rng.standard_normal(np.shape(meter_wh)))

    def log_likelihoods(self, readings_wh: np.ndarray, meter_wh: np.ndarray) -> np.ndarray:
        """Return log Pr(reading | true energy), with a row for each reading and a column for each true energy."""
        from scipy.special import log_ndtr

        if self.noise_wh == 0:
            return np.where(readings_wh[:, None] == self._rounded(meter_wh), 0.0, -np.inf)
        width = self.resolution_wh / self.noise_wh
        # By symmetry every reading is put in the lower tail, where the normal CDF keeps its digits.
        middle = -np.abs(readings_wh[:, None] - (meter_wh + TOLERANCE_WH)) / self.noise_wh
        if width < _NARROW:
            return np.log(width / np.sqrt(2 * np.pi)) - middle**2 / 2
        with np.errstate(all="ignore"):  # Very far into the tail both logs are equal, or both are -inf.
            upper, lower = log_ndtr(middle + width / 2), log_ndtr(middle - width / 2)
            return np.where(upper > lower, upper + np.log(-np.expm1(lower - upper)), -np.inf)

"""95% confidence intervals for the means and proportions that are estimated from simulated days."""

import numpy as np

Z95 = 1.959964


def share_interval(hits: np.ndarray) -> tuple[float, float]:
    """Wilson's 95% confidence interval for the proportion of true values. It stays valid at a proportion of 0 or 1."""
    share, weight = float(hits.mean()), Z95**2 / len(hits)
    middle = (share + weight / 2) / (1 + weight)
    half = (weight * share * (1 - share) + weight**2 / 4) ** 0.5 / (1 + weight)
    return min(share, max(0.0, middle - half)), max(share, min(1.0, middle + half))


def mean_interval(values: np.ndarray) -> tuple[float, float]:
    """Student's t 95% confidence interval for the mean of `values`. It is unbounded for a single value."""
    from scipy.special import stdtrit

    count, mean = len(values), float(np.mean(values))
    half = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / count**0.5) if count > 1 else np.inf
    return mean - half, mean + half


def skewed_interval(values: np.ndarray) -> tuple[float, float]:
    """A 95% confidence interval for the mean of skewed values, such as daily costs with rare expensive days.

    It is Student's t interval, widened towards the long tail by the transformation of Hall (1992), "On the removal of
    skewness by transformation", J. R. Statist. Soc. B 54.
    """
    low, high = mean_interval(values)
    count, mean, spread = len(values), float(np.mean(values)), float(np.std(values))
    if count < 3 or spread <= 1e-12 * abs(mean):
        return low, high
    skew = float(np.mean(((values - mean) / spread) ** 3))
    if abs(skew) < 1e-6:
        return low, high
    quantiles = np.array([1, -1]) * (high - mean) / spread - skew / (6 * count)
    ends = mean - spread * 3 / skew * (np.cbrt(1 + skew * quantiles) - 1)
    # The transformation diverges on a sample with one extreme day, without improving the coverage.
    low_end, high_end = np.clip(ends, mean - 3 * (high - mean), mean + 3 * (high - mean)).tolist()
    return min(low, low_end), max(high, high_end)

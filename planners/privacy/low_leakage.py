"""The `low-leakage` planner, which pays a price for each bit that the meter reveals about the household's usage.

The mutual information of a whole day is not a sum of stage costs, but it has an upper bound that is. For any
distribution q_t of slot t's reading Y_t, it is at most Σ_t E[−log2 q_t(Y_t)] less the entropy of the meter's noise,
where −log2 q_t is a reading's **surprise**. The planner lowers the cost plus that bound by turns, in the manner of the
Blahut-Arimoto algorithm: it fits each q_t to the present policy's readings, and then solves the DP with a price on
their surprise. Readings that were common become cheaper, so the meter settles on a few values in each slot.
"""

import numpy as np

from paces_env.checks import KWH_PER_WH, check_number
from paces_env.home.home import Home
from paces_env.mdp.costs import OTHER, OVER, Breakpoint
from planners.exact.dp import DP
from planners.exact.problem import Problem
from planners.exact.solution import solve
from planners.information.knowledge import secret_entropy_bits
from planners.information.meter import NOISE_WH
from planners.policy import Planner
from planners.scoring.expectation import layers

_MOST_BREAKPOINTS = 48
_MARGIN = 4  # breakpoints on either side of the readings, over which the surprise rises to its ceiling
_RARE = 1e-4  # the probability that is kept for readings that the policy has not made
# How far q_t is smoothed in each round, in breakpoints. Wide smoothing first lets distant readings merge.
_SMOOTHING = (6, 6, 5, 4, 3, 3, 2, 2, 1.5, 1, 1, 1)


def _readings(policy: Planner, home: Home) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the meter's exact distribution under a policy, as (energies, probabilities), in each slot of each type.

    The observer knows the day's type, so each type has a distribution of its own. One that never occurs gets any.
    """
    found: list[list[np.ndarray]] = [[] for _ in home.rules.breakpoints]
    for layer in layers(policy, home):
        periods = home.exogenous.periods[layer.state.slot, layer.exogenous_state]
        for period in np.unique(periods[layer.probability > 0]):
            found[period].append(np.array([layer.effect.outcome.meter_wh, layer.probability])[:, periods == period])
    joined = (np.hstack(parts or [np.array([[0.0], [1.0]])]) for parts in found)
    return [(meter_wh, probabilities / probabilities.sum()) for meter_wh, probabilities in joined]


def _surprise_bits(meter_wh: np.ndarray, probabilities: np.ndarray, grid_wh: np.ndarray, width: float) -> np.ndarray:
    """Return the expected surprise of a noisy reading of each energy in `grid_wh`, under a fit to the distribution."""
    from scipy.ndimage import gaussian_filter1d

    places = np.interp(meter_wh, grid_wh, np.arange(len(grid_wh))).round().astype(np.int64)
    fitted = gaussian_filter1d(np.bincount(places, probabilities, len(grid_wh)), width, mode="constant")
    return gaussian_filter1d(-np.log2(fitted + _RARE / len(grid_wh)), 1, mode="nearest")


def _grid_wh(meter_wh: np.ndarray, probabilities: np.ndarray, noise_wh: float) -> np.ndarray:
    """Return evenly spaced energies that cover all but a slot's rarest readings, and are no closer than the noise."""
    low, high = np.quantile(meter_wh, [_RARE, 1 - _RARE], weights=probabilities, method="inverted_cdf")
    spacing_wh = max(noise_wh, (high - low) / (_MOST_BREAKPOINTS - 1 - 2 * _MARGIN))
    return (low + high) / 2 + spacing_wh * (np.arange(_MOST_BREAKPOINTS) - (_MOST_BREAKPOINTS - 1) / 2)


class LowLeakage(DP):
    """A policy without memory that trades cost against `planners.leakage`. It is a local optimum of a bound on that.

    A bit is worth `percent_per_bit` of what the day's demand costs at the mean price. `noise_wh` is the noise of the
    meter that the policy is planned for.
    """

    name = "low-leakage"

    def __init__(self, home: Home, percent_per_bit: float = 1.0, noise_wh: float = NOISE_WH) -> None:
        check_number("percent_per_bit", percent_per_bit, 0, 1000)
        check_number("noise_wh", noise_wh, 1e-3)
        super().__init__(home)
        self.percent_per_bit, self.noise_wh = percent_per_bit, noise_wh
        per_bit = percent_per_bit / 100 * home.gross_wh * KWH_PER_WH * home.price_level_per_kwh
        # The bound also counts what the meter shows of the sun and the prices, which is no secret.
        for width in _SMOOTHING if per_bit and secret_entropy_bits(home.mdp) != 0 else ():
            readings = _readings(self, home)
            grids_wh = np.array([_grid_wh(*each, noise_wh) for each in readings])
            bits = [_surprise_bits(*each, grid_wh, width) for each, grid_wh in zip(readings, grids_wh, strict=True)]
            slopes_per_kwh = per_bit * np.diff(bits) / np.diff(grids_wh) / KWH_PER_WH
            changes = np.diff(slopes_per_kwh, prepend=0, append=0)
            breakpoints = [Breakpoint(OTHER, OVER, *each) for each in zip(grids_wh.T, changes.T, strict=True)]
            self.solution = solve(Problem.of(home).with_breakpoints(breakpoints))
        self.objective = None  # type: ignore[assignment]  # The table's value includes the price of surprise.

    def replan(self, home: Home) -> Planner:
        return LowLeakage(home, self.percent_per_bit, self.noise_wh)

"""The `discreet` planner: it picks one cheap target curve for the meter, and the battery absorbs each day's variation.

A meter that reads the same on every day tells an observer nothing.

1. For a given curve, the exact DP minimises the home's objective plus a price on each Wh that the meter
   strays from it. A pattern search, starting from `dp`'s median readings, finds the curve where that is
   least. The dial sets this price. The search also counts a day when nobody is home: the chain makes such
   days too rare, and a full battery on one of them gives the most away.
2. When the policy runs, straying has a far higher price, so the meter leaves the curve only when it has to.
3. Some days copy the departures of a simulated day that had to stray, so a real departure proves little.
   Every reading is dithered, because rounding to the charge grid also depends on usage.
"""

import numpy as np

from paces_env.checks import check_number
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.costs import AT_WH, OTHER, OVER, UNDER, Breakpoint
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.state import Decision, State
from paces_env.simulation.days import episodes_for, sample_days
from planners.exact.dp import DP
from planners.exact.problem import Problem
from planners.exact.solution import solve
from planners.policy import Planner, Policy, Unsupported
from planners.scoring.evaluation import simulate

DEFAULT_DIAL = 0.7
_AWAY_WEIGHT, _AWAY_QUANTILE = 0.3, 0.01
_SIMULATED_DAYS = 2000
_SEARCH_LEVELS = 80
_SEARCH_CELLS = 1e9  # Effort is counted in table entries, so a home always gets the same curve.
_RUN_TIME_PRICE_FACTOR = 1e5
_DITHER_STEPS = 3


def aiming(problem: Problem, aim_wh: np.ndarray, stray_per_kwh: float) -> Problem:
    """A copy of the problem with an added cost of `stray_per_kwh` on the meter's distance from the target `aim_wh`."""
    return problem.with_breakpoints([Breakpoint(OTHER, side, aim_wh, stray_per_kwh) for side in (UNDER, OVER)])


def _search_curve(
    home: Home, curve_wh: np.ndarray, away: Conditions, limits_wh: np.ndarray, stray: float
) -> np.ndarray:
    battery = home.battery
    step_wh = battery.step_wh * max(1, battery.levels // _SEARCH_LEVELS)
    charges = {name: getattr(battery, name) // step_wh * step_wh for name in ("initial_wh", "reserve_wh")}
    coarse = home.replace(step_wh=step_wh, days=1, **charges)
    usual, empty = Problem.of(coarse), Problem.of(coarse, away)

    def cost(aim_wh: np.ndarray) -> float:
        return sum(
            w * solve(aiming(p, aim_wh, stray)).objective for w, p in ((1 - _AWAY_WEIGHT, usual), (_AWAY_WEIGHT, empty))
        )

    single = np.eye(home.slots)
    moves = np.concatenate([single, single[1:] - single[:-1]])
    best, trials = cost(curve_wh), _SEARCH_CELLS / usual.cells.sum()
    for share in (0.4, 0.2, 0.1):
        for _ in range(3):
            before = best
            for move in np.concatenate([moves, -moves]) * share * np.ptp(limits_wh):
                trial_wh = np.clip(curve_wh + move, *limits_wh)
                if trials > 0 and (trial_wh != curve_wh).any():
                    trials -= 1
                    if (value := cost(trial_wh)) < best - 1e-6 * abs(best):
                        best, curve_wh = value, trial_wh
            if best == before:
                break
    return curve_wh


class Discreet(Planner):
    """A stochastic policy that hides usage by keeping the meter near the same target curve every day.

    `dial` runs from 0, which is the cost-optimal `dp`, to 1, which hides the most.
    """

    name = "discreet"

    def __init__(self, home: Home, dial: float = DEFAULT_DIAL) -> None:
        super().__init__(home)
        check_number("dial", dial, 0, 1)
        if not home.privacy:
            raise Unsupported(f"{home.name}: discreet hides usage inside a band. Give the home a [privacy] table.")
        self.dial = dial
        rules = home.rules
        days = sample_days(home, episodes_for(home, _SIMULATED_DAYS), seed=1000)

        def readings_wh(policy: Policy) -> np.ndarray:
            return simulate(policy, home, days).outcome.meter_wh.reshape(-1, home.slots)

        cheapest = DP(home)
        # Half a step inside the band, so that the nearest move on the grid stays inside too.
        reach_wh = max(0.0, rules.band_wh - 0.51 * rules.up_wh)
        self.limits_wh = np.array([max(-rules.export_wh, rules.reference_wh - reach_wh), rules.reference_wh + reach_wh])
        self.curve_wh = np.median(readings_wh(cheapest), axis=0).clip(*self.limits_wh)
        self.solution = cheapest.solution
        self.decoys_wh = np.zeros((1, home.slots))
        if dial > 0:
            stray = 10 * dial**3 * home.price_level_per_kwh
            away_wh = np.quantile(days.usage_wh.reshape(-1, home.slots), _AWAY_QUANTILE, axis=0)
            generated_wh = -home.exogenous.net_w(lambda chain: chain.mean * (chain.SIGN < 0)) * home.slot_hours
            away = home.expected._replace(usage_wh=away_wh, solar_wh=generated_wh).netted()
            self.curve_wh = _search_curve(home, self.curve_wh, away, self.limits_wh, stray)
            self.solution = solve(aiming(Problem.of(home), self.curve_wh, stray * _RUN_TIME_PRICE_FACTOR**dial))
            departures_wh = readings_wh(DP(home, self.solution)) - self.curve_wh
            strayed = np.abs(departures_wh).max(axis=1) > 1.5 * rules.up_wh
            if strayed.any():
                self.decoys_wh = departures_wh[strayed]
        self.reset(1, np.random.default_rng())

    def reset(self, count: int, rng: np.random.Generator) -> None:
        episodes, count = count, count * self.home.days
        # Large departures reveal the most, so they are copied the most.
        weights = np.abs(self.decoys_wh).sum(axis=1) ** 2 + 1e-9
        decoys_wh = rng.choice(self.decoys_wh, count, p=weights / weights.sum()) * (rng.random((count, 1)) < self.dial)
        dither_wh = rng.uniform(-1, 1, decoys_wh.shape) * _DITHER_STEPS * self.dial * self.home.rules.up_wh
        self._nudges_wh = np.clip(self.curve_wh + decoys_wh + dither_wh, *self.limits_wh) - self.curve_wh
        self._nudges_wh = self._nudges_wh.reshape(episodes, self.home.days, -1)

    def _decide(self, state: State) -> Decision:
        if len(self._nudges_wh) != len(state.level):
            raise InputError(
                "discreet draws each day's plan at its start. Call reset(count, rng) before a batch of days."
            )
        breakpoints = np.tile(self.solution.problem.rules.breakpoints[state.slot], (len(state.level), 1, 1))
        breakpoints[:, self.home.rules.breakpoints.shape[1] :, AT_WH] += self._nudges_wh[:, state.day, state.slot, None]
        return self.solution.best(state, breakpoints=breakpoints)[0]

    def replan(self, home: Home) -> Planner:
        return Discreet(home, self.dial)

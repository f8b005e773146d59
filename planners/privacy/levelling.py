"""Load-hiding baselines from the smart-meter privacy literature, and `flat`, which levels the meter by DP.

The three baselines were made for readings seconds apart, and control only a battery. Here each picks one
meter reading for a whole slot, knowing that slot's demand, and the battery takes the nearest legal move.
Appliances start when `rule` would start them. None looks at the band, and none steers its battery by price.
"""

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.dynamics import step
from planners.baselines.rules import spread_runs
from planners.exact.dp import DP
from planners.exact.fixed_plan import keeping_to
from planners.policy import Planner


class Flat(DP):
    """The `flat` planner: exact DP with a privacy band of zero width, to hold the meter as constant as possible."""

    def __init__(self, home: Home) -> None:
        penalty_per_kwh = 1000 * float(np.abs(home.expected.prices_per_kwh).mean()) or 1
        super().__init__(home.replace(band_w=0, penalty_per_kwh=penalty_per_kwh))
        self.home, self.objective = home, None  # type: ignore[assignment]


class _Leveller(Planner):
    """The base class of the load-hiding baselines: a subclass picks a meter reading, and the battery tracks it."""

    def __init__(self, home: Home) -> None:
        super().__init__(home)
        self.planned = spread_runs(home)
        self.reset(1, np.random.default_rng(0))

    def reset(self, count: int, rng: np.random.Generator) -> None:
        self.last_wh = np.full(count, self.home.rules.reference_wh)

    def _decide(self, state: State) -> Decision:
        home, rules = self.home, self.home.rules
        starts = keeping_to(home, self.planned[state.slot], state)
        demand = step(home, state, Decision(starts, 0))[2].net_wh
        least_wh, most_wh = (
            step(home, state, Decision(starts, np.array(k)))[2].meter_wh for k in (-rules.top, rules.top)
        )
        # Half a step's slack: rounding to the charge grid should not force a new target reading.
        slack_wh = rules.up_wh / 2
        battery_wh = self._meter_wh(state, demand, least_wh - slack_wh, most_wh + slack_wh) - demand
        moves = np.rint(battery_wh / np.where(battery_wh > 0, rules.up_wh, rules.down_wh))
        return Decision(starts, moves.astype(np.int64))

    def _meter_wh(self, state: State, demand: np.ndarray, least_wh: np.ndarray, most_wh: np.ndarray) -> np.ndarray:
        """Return this slot's target meter reading, given the demand and the readings that the battery can reach."""
        raise NotImplementedError


class BestEffort(_Leveller):
    """Best-effort load hiding (Kalogridis et al. 2010): hold the last meter reading for as long as the battery can."""

    name = "best-effort"

    def _meter_wh(self, state: State, demand: np.ndarray, least_wh: np.ndarray, most_wh: np.ndarray) -> np.ndarray:
        self.last_wh = np.clip(self.last_wh, least_wh, most_wh)
        return self.last_wh


class Nill(_Leveller):
    """Non-intrusive load levelling (McLaughlin et al. 2011): use the battery to hold the meter at a steady reading.

    When the battery is empty, the meter holds a high reading until it is 80% full. When it is full, the meter holds a
    little under demand until it is half full or demand jumps. After either recovery, the steady reading moves towards
    the mean demand so far.
    """

    name = "nill"
    _STEADY, _FILLING, _DRAINING = range(3)

    def reset(self, count: int, rng: np.random.Generator) -> None:
        super().reset(count, rng)
        self.mode, self.steady_wh, self.total_wh = np.zeros(count, int), self.last_wh.copy(), np.zeros(count)

    def _meter_wh(self, state: State, demand: np.ndarray, least_wh: np.ndarray, most_wh: np.ndarray) -> np.ndarray:
        rules = self.home.rules
        self.total_wh += demand
        state_of_charge = state.level / max(rules.top, 1)
        jumped = demand > self.last_wh + abs(rules.reference_wh)
        filled = (self.mode == self._FILLING) & ((state_of_charge >= 0.8) | (self.last_wh > most_wh))
        recovered = filled | ((self.mode == self._DRAINING) & ((state_of_charge <= 0.5) | jumped))
        mean_wh = self.total_wh / (state.day * self.home.slots + state.slot + 1)
        self.steady_wh[recovered] = (self.steady_wh + mean_wh)[recovered] / 2
        self.mode[recovered] = self._STEADY
        wanted_wh = np.where(self.mode == self._STEADY, self.steady_wh, self.last_wh)
        empty, full = wanted_wh < least_wh, (wanted_wh > most_wh) & (self.mode != self._FILLING)
        self.mode[empty], self.mode[full] = self._FILLING, self._DRAINING
        # At the full rate an hourly slot would overshoot the recovery, so it charges at half of it.
        filling_wh = demand + rules.max_up * rules.up_wh / 2
        self.last_wh = np.select([empty, full], [filling_wh, 0.8 * demand], wanted_wh)
        return self.last_wh


class LazyStepping(_Leveller):
    """Lazy stepping (Yang et al. 2012): hide the load by holding the meter at a multiple of the battery's rate.

    The reading changes only when the battery cannot hold it. It then becomes the multiple above demand if the battery
    is under half full, and otherwise the multiple below.
    """

    name = "lazy-stepping"

    def reset(self, count: int, rng: np.random.Generator) -> None:
        super().reset(count, rng)
        self.last_wh = np.zeros(count)

    def _meter_wh(self, state: State, demand: np.ndarray, least_wh: np.ndarray, most_wh: np.ndarray) -> np.ndarray:
        rules = self.home.rules
        # With at most half the capacity in one step, one of the two neighbouring multiples is always in reach.
        unit_wh = min(rules.max_up, rules.max_down, rules.top // 2) * rules.down_wh
        if unit_wh == 0:
            return demand
        below_wh = demand // unit_wh * unit_wh
        forced_wh = np.where(2 * state.level < rules.top, below_wh + unit_wh, below_wh)
        self.last_wh = np.where((least_wh <= self.last_wh) & (self.last_wh <= most_wh), self.last_wh, forced_wh)
        return self.last_wh

"""The rewards that the built-in agents train on."""

from functools import cached_property
from typing import Any

import numpy as np

from paces_env.home.device import Device
from paces_env.home.features import Feature
from paces_env.home.home import price_scale
from paces_env.sb3 import SmartHomeVecEnv
from paces_env.simulation.batch import Batch
from paces_env.simulation.dynamics import Outcome
from planners.rl.styles import BandCosts

_LOW_SHARE, _TOP_STEPS = 0.25, 3  # of the battery, where it counts as nearly empty and as nearly full


def _typical_wh(device: Device) -> float:
    """The energy that it moves in a day of random options."""
    chances, total_wh = device.initial, 0.0
    for transitions in device.transitions:
        total_wh += chances @ np.abs(device.load_wh).mean(axis=0)
        chances = chances @ transitions.mean(axis=0)
    return float(total_wh)


class PlainVecEnv(SmartHomeVecEnv):
    """The env's own rewards. Training reads no figures from `info`, so none are built."""

    def __init__(self, batch: Batch) -> None:
        self._front(batch)

    def _infos(self, values: np.ndarray) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]


class TrainingVecEnv(PlainVecEnv):
    """The same days, with rewards that are easier to learn from. Nothing here comes from a DP.

    - The leftover price of the slot's demand is added back. No action changes its total over a day, and
      without it the reward is mostly the noise of usage.
    - Rewards are divided by the cost of a typical slot at the day's prices, so any currency trains alike. A
      device counts in it with what it draws under random options.
    - A breach costs what `band_costs` says, but never more than the home's own penalty. Rare, huge penalties
      would drown the bill. A battery that is nearly empty or full may cost too: that warns daily of a rare breach.
    - Groups of `twins` envs meet the same days, and each is rewarded for how it did against its group. That takes
      out the luck of the sun and the prices, and leaves what its own actions changed.
    """

    band_costs = BandCosts()
    reward_scale = 1.0
    twins = 1

    @cached_property
    def _devices_wh(self) -> float:
        return sum(map(_typical_wh, self.batch.home.devices))

    def _rewards(self, outcome: Outcome) -> np.ndarray:
        batch = self.batch
        home = batch.home
        gross_wh = home.gross_wh + self._devices_wh
        typical_wh = max(gross_wh / home.slots if home.features else home.rules.reference_wh, 1.0)
        level = (
            home.price_level_per_kwh if Feature.RANDOM_PRICES in home.features else price_scale(batch.prices_per_kwh.T)
        )
        typical, penalty = level * typical_wh / 1000, home.penalty_per_kwh * outcome.excess_wh / 1000
        demand = batch.leftover_per_kwh * (outcome.net_wh - outcome.devices_wh) / 1000
        costs = self.band_costs
        capped = np.minimum(penalty / typical, costs.breach + costs.excess * outcome.excess_wh / typical_wh)
        if (costs.empty or costs.full) and home.privacy and batch.slot < batch.slots:
            top = max(home.rules.top, 1)
            capped += costs.empty * np.maximum(1 - batch.levels / (_LOW_SHARE * top), 0) ** 2
            capped += costs.full * np.maximum(1 - (top - batch.levels) / _TOP_STEPS, 0)
        rewards = -self.reward_scale * ((outcome.cost - penalty - demand) / typical + capped)
        if self.twins == 1:
            return rewards
        together = rewards.reshape(-1, self.twins)
        return (together - together.mean(axis=1, keepdims=True)).ravel()

    def reset(self) -> np.ndarray:
        if self._seeds[0] is not None:
            self._seeds = [self._seeds[i // self.twins * self.twins] for i in range(self.num_envs)]
        return super().reset()

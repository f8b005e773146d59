"""The vector envs that the built-in RL agents train in, with their reward shaping."""

from typing import Any

import numpy as np

from paces_env.home.device import Device
from paces_env.home.home import Home, price_scale
from paces_env.mdp.state import Outcome
from paces_env.sb3 import SmartHomeVecEnv
from paces_env.simulation.batch import Batch
from planners.rl.hyperparameters import Hyperparameters

_LOW_SHARE, _TOP_STEPS = 0.25, 3  # of the battery, where it counts as nearly empty and as nearly full


def _typical_wh(device: Device) -> float:
    """The expected energy that a device draws or feeds back in a day, if its options are chosen uniformly at random."""
    probabilities, total_wh = device.initial, 0.0
    for transitions in device.transitions:
        total_wh += probabilities @ np.abs(device.load_wh).mean(axis=0)
        probabilities = probabilities @ transitions.mean(axis=0)
    return float(total_wh)


class PlainVecEnv(SmartHomeVecEnv):
    """A training env with the unshaped rewards. It returns empty `info` dicts, which training does not read."""

    def __init__(self, batch: Batch) -> None:
        self._front(batch)

    def _infos(self, values: np.ndarray) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]


class TrainingVecEnv(PlainVecEnv):
    """A training env with the same dynamics, but shaped rewards that are easier to learn from. It uses no DP values.

    - The leftover price of the slot's demand is added back. No action changes its total over a day, and
      without it the reward is mostly the noise of usage.
    - Rewards are divided by the cost of a typical slot at the day's prices, so any currency trains alike. A
      device counts in it with what it draws under random options.
    - A breach costs what the hyperparameters say, but never more than the home's own penalty. Rare, huge penalties
      would drown the bill. A battery that is nearly empty or full may cost too: that warns daily of a rare breach.
    - Paired episodes share their random numbers, and each is rewarded for how it did against its group. That takes
      out the noise of the sun and the prices, and leaves what its own actions changed.
    """

    def __init__(self, batch: Batch, chosen: Hyperparameters, reward_scale: float = 1.0) -> None:
        super().__init__(batch)
        self.chosen, self.reward_scale = chosen, reward_scale
        self._known: dict[int, tuple[float, float, int]] = {}  # the reward constants of each base home seen so far
        self._homes = np.full(batch.count, -1)

    def _figures_of(self, home: Home) -> tuple[float, float, int]:
        """A home's reward-shaping constants: a typical slot's energy, the band's penalty and the top charge level."""
        demand_wh = (home.gross_wh + sum(map(_typical_wh, home.devices))) / home.slots
        typical_wh = home.rules.reference_wh if self.chosen.reward_unit == "reference" else demand_wh
        return max(typical_wh, 1.0), home.penalty_per_kwh, max(home.rules.top, 1)

    def _follow_homes(self) -> None:
        """Refresh each env's constants for reward shaping whenever a new episode has changed its home."""
        batch, bases = self.batch, self.batch.task.homes.bases
        if (self._homes != batch.homes).any():
            self._homes = batch.homes.copy()
            own = (batch.homes % len(bases)).tolist()
            self._known |= {base: self._figures_of(bases[base]) for base in set(own) - self._known.keys()}
            prices = batch.split.arrays.prices_per_kwh[batch.homes]
            leftover = batch.split.arrays.leftover_per_kwh[batch.homes]
            self._figures = *np.array([self._known[base] for base in own]).T, price_scale(prices), leftover

    def _rewards(self, outcome: Outcome) -> np.ndarray:
        self._follow_homes()
        batch, chosen = self.batch, self.chosen
        typical_wh, penalty_per_kwh, top, level, leftover_per_kwh = self._figures
        typical = level * typical_wh / 1000
        penalty = penalty_per_kwh * outcome.excess_wh / 1000
        demand = leftover_per_kwh * (outcome.net_wh - outcome.devices_wh) / 1000
        most = chosen.breach_penalty + chosen.excess_penalty * outcome.excess_wh / typical_wh
        capped = np.minimum(penalty / typical, most)
        if (chosen.empty_penalty or chosen.full_penalty) and batch.task.home.privacy and not batch.over:
            harsh = penalty_per_kwh >= chosen.margin_from * level
            capped += harsh * chosen.empty_penalty * np.maximum(1 - batch.levels / (_LOW_SHARE * top), 0) ** 2
            capped += harsh * chosen.full_penalty * np.maximum(1 - (top - batch.levels) / _TOP_STEPS, 0)
        rewards = -self.reward_scale * ((outcome.cost - penalty - demand) / typical + capped)
        if chosen.paired_episodes == 1:
            return rewards
        together = rewards.reshape(-1, chosen.paired_episodes)
        return (together - together.mean(axis=1, keepdims=True)).ravel()

    def reset(self) -> np.ndarray:
        paired = self.chosen.paired_episodes
        self._seeds = [self._seeds[i // paired * paired] for i in range(self.num_envs)]
        return super().reset()

"""The batched environment, behind stable-baselines3's `VecEnv`. Importing this needs the rl extra."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.jit.packing import Writable
from paces_env.mdp.state import Outcome
from paces_env.simulation.batch import CENTS, Batch
from paces_env.simulation.logbook import Logged
from paces_env.tasks.task import Task

__all__ = ["SmartHomeVecEnv"]


class SmartHomeVecEnv(VecEnv, Logged, Writable):
    """A vectorised `SmartHomeEnv` for stable-baselines3, which steps all of its copies in one compiled call.

    Args:
        num_envs: The number of environments.
        home: A preset's name, the path of a home file, or a `Home`.
        control: "setpoint", "discrete" or "battery".
        prices: "model", a price file, a DataFrame or Series of prices by time, the result of `read_prices`, or an
            array of days. Each episode then draws its own prices.
        split: Which of those days to draw from: "train", "validation" or "test".
        replay: Real days to draw usage from, as for `SmartHomeEnv`.
        family: "heat" or "households", for the homes of `PACES-Heat-v0` or `PACES-Homes-v0`.
        homes: With a `family`, your own list in place of that task's homes.
        weights: The relative probability of drawing each home, or each day of `prices`.
        info_keys: The name of the set of keys in `info`, as for `SmartHomeEnv`.

    Raises:
        InputError: If an argument is wrong, or the batch would be too large.

    Example:
        >>> from paces_env.sb3 import SmartHomeVecEnv
        >>> SmartHomeVecEnv(8, "tiny").reset().shape
        (8, 17)
    """

    def __init__(
        self,
        num_envs: int = 1,
        home: str | Path | Home = "eco",
        control: str = "setpoint",
        prices: Any = None,
        split: str = "train",
        replay: Any = None,
        *,
        family: str | None = None,
        homes: Sequence[str | Path | Home] | None = None,
        weights: ArrayLike | None = None,
        info_keys: str | None = None,
    ) -> None:
        self._front(Batch(num_envs, Task.of(home, prices, split, family, homes, weights), control, replay, info_keys))

    def _front(self, batch: Batch) -> None:
        self.batch = batch
        self.render_mode = None
        self.num_envs = batch.count
        self._returns = np.zeros(batch.count)
        super().__init__(batch.count, batch.observer.space, batch.control.space)

    def reset(self) -> np.ndarray:
        for env, seed in enumerate(self._seeds):
            if seed is not None:
                self.batch.seed(env, np.random.default_rng(seed))
        if any(each.keys() != self._options[0].keys() for each in self._options):
            raise InputError("set_options: these envs reset together. Give every env the same keys.")
        options = {key: [each[key] for each in self._options] for key in self._options[0]}
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        return self.batch.reset(options)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        batch = self.batch
        observations, values = batch.step(self._actions)
        outcome = Outcome(*values)
        rewards = self._rewards(outcome)
        infos = self._infos(values)
        self._returns -= CENTS * outcome.cost
        ended = batch.over > 0
        if ended:
            for info, last, total in zip(infos, observations, self._returns.tolist(), strict=True):
                info["terminal_observation"] = last
                info["episode"] = {"r": total, "l": batch.limit}
                info["TimeLimit.truncated"] = False
            self._returns[:] = 0
            observations = batch.reset()
        return observations, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def _rewards(self, outcome: Outcome) -> np.ndarray:
        return -CENTS * outcome.cost

    def _infos(self, values: np.ndarray) -> list[dict[str, Any]]:
        fields, clock = self.batch.fields, self.batch.clock(int(self.batch.steps[0]))
        infos = [dict(zip(fields, row, strict=False), **clock) for row in values.T.tolist()]
        if self.batch.info_keys == "devices":
            for info, readings in zip(infos, self.batch.episodes.device_readings.copy(), strict=True):
                info["device_readings"] = readings
        return infos

    def action_masks(self) -> np.ndarray:
        """Return a boolean mask of feasible actions, with one row per env, in the layout that MaskablePPO takes."""
        return self.batch.masks()

    def close(self) -> None:
        """Do nothing, because these environments hold no processes or files that need closing."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(list(self._get_indices(indices))) != self.num_envs:
            raise InputError("set_attr: these envs share their attributes. Leave out indices.")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name != "action_masks":
            raise InputError(f"env_method: these envs offer 'action_masks', not {method_name!r}.")
        return list(self.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [None] * self.num_envs

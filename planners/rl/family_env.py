"""Several batched envs as one, so that a rollout on a family meets several of its homes."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from planners.rl.training_env import PlainVecEnv


class FamilyVecEnv(VecEnv):
    """Each of the `parts`, which are equal in size, plays one home at a time."""

    def __init__(self, parts: Sequence[PlainVecEnv]) -> None:
        self.parts, first = parts, parts[0]
        super().__init__(len(parts) * first.num_envs, first.observation_space, first.action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return [
            each
            for index, part in enumerate(self.parts)
            for each in part.seed(None if seed is None else seed + index * part.num_envs)
        ]

    def set_options(self, options: Any = None) -> None:
        for index, part in enumerate(self.parts):
            own = slice(index * part.num_envs, (index + 1) * part.num_envs)
            part.set_options(options[own] if isinstance(options, list) else options)

    def reset(self) -> np.ndarray:
        return np.concatenate([part.reset() for part in self.parts])

    def step_async(self, actions: np.ndarray) -> None:
        for part, own in zip(self.parts, np.split(actions, len(self.parts)), strict=True):
            part.step_async(own)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = zip(*(part.step_wait() for part in self.parts), strict=True)
        return np.concatenate(observations), np.concatenate(rewards), np.concatenate(ended), [*chain(*infos)]

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        values = [value for part in self.parts for value in part.get_attr(attr_name)]
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for part in self.parts:
            part.set_attr(attr_name, value, indices)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Masks come by env. Any other question is answered once by each part."""
        if method_name == "action_masks":
            return [row for part in self.parts for row in part.action_masks()]
        if method_name == "has_wrapper_attr":
            return [hasattr(part, *args) for part in self.parts]
        return [getattr(part, method_name)(*args, **kwargs) for part in self.parts]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

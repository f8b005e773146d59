"""The batched environment, behind Gymnasium's `VectorEnv`."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from paces_env.batch import CENTS, Batch
from paces_env.dynamics import Outcome
from paces_env.errors import InputError
from paces_env.home import Home


class SmartHomeVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `SmartHomeEnv`, with the same arguments, in one compiled step.

    Env i plays what a single env seeded with `seed + i` would. All days end together, and the step after
    that ignores its actions and starts the next ones.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        home: str | Path | Home = "eco",
        control: str = "setpoint",
        render_mode: None = None,
        prices: Any = None,
        split: str = "train",
        replay: Any = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: the batched env draws nothing. Use vectorization_mode='sync'.")
        self.batch = Batch(num_envs, home, control, prices, split, replay)
        self.num_envs = num_envs
        self.single_action_space = self.batch.control.space
        self.single_observation_space = self.batch.observer.space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._begun = False

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if options and "reset_mask" in options:
            raise InputError("options: these envs reset together. Use vectorization_mode='sync' for reset_mask.")
        if seed is not None:
            seeds = list(seed) if isinstance(seed, list | tuple) else [int(seed) + i for i in range(self.num_envs)]
            if len(seeds) != self.num_envs:
                raise InputError(f"seed: give one number, or a list of {self.num_envs}.")
            super().reset(seed=seeds[0])
            self.batch.seed([np.random.default_rng(each) for each in seeds])
        self._begun = True
        return self.batch.reset(options), self._info({})

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch, count = self.batch, self.num_envs
        if not self._begun:
            raise ResetNeeded("Call reset() before step().")
        if batch.slot == batch.slots:
            return (
                batch.reset(),
                np.zeros(count),
                np.zeros(count, bool),
                np.zeros(count, bool),
                self._info({}),
            )
        observations, outcome = batch.step(actions)
        info = self._info(dict(zip(Outcome._fields, outcome, strict=True), slot=np.full(count, batch.slot - 1)))
        ended = np.full(count, batch.slot == batch.slots)
        return observations, -CENTS * outcome[-1], ended, np.zeros(count, bool), info

    def _info(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if self.batch.control.mask_size:
            values["action_mask"] = self.batch.masks()
        # Gymnasium's wrappers expect a "_key" array that says which envs have each key.
        present = np.ones((len(values), self.num_envs), bool)
        return values | {f"_{key}": row for key, row in zip(values, present, strict=True)}

    def action_masks(self) -> np.ndarray:
        return self.batch.masks().astype(bool)

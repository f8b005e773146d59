"""The batched environment, behind Gymnasium's `VectorEnv`."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.simulation.batch import CENTS, Batch
from paces_env.simulation.days import check_count
from paces_env.simulation.logbook import Logged


class SmartHomeVectorEnv(VectorEnv[Any, Any, Any], Logged):
    """`num_envs` copies of `SmartHomeEnv`, with the same arguments, in one compiled step.

    Env i plays what a single env seeded with `seed + i` would. All days end together, or are truncated together
    after `max_episode_steps`. `autoreset_mode` says what follows, as in Gymnasium's own vector envs:

    - "NextStep": the next step ignores its actions and starts new days.
    - "SameStep": the last step starts them, and `info` has `final_obs` and `final_info`.
    - "Disabled": call `reset`.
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
        max_episode_steps: int | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: the batched env draws nothing. Use vectorization_mode='sync'.")
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(f"autoreset_mode: there is no {autoreset_mode!r}. Use one of: {modes}.") from None
        if max_episode_steps is not None and max_episode_steps != -1:  # To gym.make, -1 means no limit.
            check_count("max_episode_steps", max_episode_steps, 1e-9)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.batch = Batch(num_envs, home, control, prices, split, replay)
        self.num_envs, self.max_episode_steps = num_envs, max_episode_steps
        self.single_action_space = self.batch.control.space
        self.single_observation_space = self.batch.observer.space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._begun = False
        self._present: tuple[list[str], np.ndarray] | None = None
        self._seeded_from: np.random.Generator | None = None

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("options: these envs reset together. Use vectorization_mode='sync' for reset_mask.")
        if seed is not None:
            seeds = list(seed) if isinstance(seed, list | tuple) else [int(seed) + i for i in range(self.num_envs)]
            if len(seeds) != self.num_envs:
                raise InputError(f"seed: give one number, or a list of {self.num_envs}.")
            super().reset(seed=seeds[0])
            self._seeded_from = self._np_random
            self.batch.seed([np.random.default_rng(each) for each in seeds])
        self.batch.slot = self.batch.slots  # Nothing of the day in play is worth drawing again.
        self._follow_generator()
        self._begun = True
        return self._begin(options)

    def _follow_generator(self) -> None:
        if self._np_random is not self._seeded_from:
            self._seeded_from = self.np_random
            self.batch.redraw(self.np_random)

    def _begin(self, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        return self.batch.reset(options), self._info(self.batch.opening())

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch, count, mode = self.batch, self.num_envs, self.autoreset_mode
        over = batch.slot in (batch.slots, self.max_episode_steps)
        if not self._begun or (over and mode is AutoresetMode.DISABLED):
            raise ResetNeeded("The day is over, or has not begun. Call reset() before step().")
        self._follow_generator()
        if over:
            observations, info = self._begin()
            return observations, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), info
        observations, outcome = batch.step(actions)
        info, ended, cut = self._info(outcome), batch.slot == batch.slots, batch.slot == self.max_episode_steps
        rewards = -CENTS * info["cost"]
        if (ended or cut) and mode is AutoresetMode.SAME_STEP:
            final = {"final_obs": np.fromiter(observations, object, count), "final_info": info}
            observations, info = self._begin()
            info |= final | {f"_{key}": np.ones(count, bool) for key in final}
        return observations, rewards, np.full(count, ended), np.full(count, cut), info

    def _info(self, outcome: np.ndarray) -> dict[str, Any]:
        batch, count = self.batch, self.num_envs
        values = dict(zip(batch.fields, outcome, strict=False))
        for key, value in batch.clock().items():
            values[key] = np.empty(count, int)
            values[key].fill(value)
        if batch.device_states is not None:
            values["device_readings"] = batch.device_readings()
        if batch.control.mask_size:
            values["action_mask"] = batch.masks()
        # Gymnasium's wrappers expect a "_key" array that says which envs have each key.
        self._present = self._present or ([f"_{key}" for key in values], np.ones((len(values), count), bool))
        values.update(zip(self._present[0], self._present[1].copy(), strict=True))
        return values

    def action_masks(self) -> np.ndarray:
        return self.batch.masks().astype(bool)

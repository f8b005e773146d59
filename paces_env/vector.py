"""The batched environment, which implements Gymnasium's `VectorEnv` with one compiled step for all envs."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.simulation.batch import CENTS, Batch
from paces_env.simulation.days import check_count
from paces_env.simulation.logbook import Logged
from paces_env.tasks.task import Task


class SmartHomeVectorEnv(VectorEnv[Any, Any, Any], Logged):
    """A vector env that steps `num_envs` copies of `SmartHomeEnv` in one compiled call. It takes the same arguments.

    It behaves like Gymnasium's `SyncVectorEnv`: env i generates the same episodes as a single env seeded with
    `seed + i`, and `reset(options={"reset_mask": flags})` resets only the flagged envs. An episode is truncated after
    `max_episode_steps`. `autoreset_mode` says what follows the end of an episode:

    - "NextStep": the next step ignores that env's action and starts a new episode.
    - "SameStep": the last step also starts a new episode, and `info` has `final_obs` and `final_info`.
    - "Disabled": you must call `reset`.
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
        *,
        family: str | None = None,
        homes: Sequence[str | Path | Home] | None = None,
        weights: ArrayLike | None = None,
        info_keys: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: the batched env cannot render. Use vectorization_mode='sync'.")
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(f"autoreset_mode: there is no {autoreset_mode!r}. Use one of: {modes}.") from None
        if max_episode_steps is not None and max_episode_steps != -1:  # To gym.make, -1 means no limit.
            check_count("max_episode_steps", max_episode_steps, 1e-9)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        task = Task.of(home, prices, split, family, homes, weights)
        self.batch = Batch(num_envs, task, control, replay, info_keys)
        self.num_envs = num_envs
        self.max_episode_steps = max_episode_steps
        self.info_keys = self.batch.info_keys
        self._truncates = max_episode_steps is not None and 0 < max_episode_steps <= task.home.steps
        if self._truncates:
            self.batch.steps[:] = self.batch.limit = int(max_episode_steps or 0)
        self.single_action_space = self.batch.control.space
        self.single_observation_space = self.batch.observer.space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._begun = False
        self._clock = self.batch.clock(np.arange(task.home.steps + 1))
        self._present: tuple[list[str], np.ndarray] | None = None
        self._seeded_from: np.random.Generator | None = None

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        options = dict(options or {})
        chosen = self._reset_mask(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        seeds = self._seeds(seed)
        if seeds[0] is not None:
            super().reset(seed=seeds[0])
            self._seeded_from = self._np_random
        self._follow_generator(~chosen)
        for env in (env for env, own in enumerate(seeds) if own is not None and chosen[env]):
            self.batch.seed(env, np.random.default_rng(seeds[env]))
        observations = self.batch.reset(options, chosen)
        self._begun = True
        return observations, self._info(self.batch.opening(), chosen)

    def _reset_mask(self, given: Any) -> np.ndarray:
        chosen = np.array(given)
        if chosen.dtype != bool or chosen.shape != (self.num_envs,) or not chosen.any():
            raise InputError(f"options['reset_mask']: give {self.num_envs} booleans, of which at least one is true.")
        if not self._begun and not chosen.all():
            raise ResetNeeded("No episode has begun. Call reset() without reset_mask first.")
        return chosen

    def _seeds(self, seed: Any) -> list[int | None]:
        """Return a seed for each env. An env whose seed is None keeps its stream of random numbers."""
        single = np.ndim(seed) == 0
        given = [seed] * self.num_envs if single else list(seed)
        whole = (each is None or (isinstance(each, int | np.integer) and each >= 0) for each in given)
        if len(given) != self.num_envs or not all(whole):
            raise InputError(f"seed: give one whole number from 0, or a list of {self.num_envs} such numbers or Nones.")
        return [None if each is None else int(each) + env * single for env, each in enumerate(given)]

    def _follow_generator(self, going_on: Any = True) -> None:
        """If the user has replaced `np_random`, reseed from it and resample the rest of the `going_on` episodes."""
        if self._np_random is not self._seeded_from:
            self._seeded_from = self.np_random
            self.batch.redraw(self.np_random, going_on)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch, count, mode = self.batch, self.num_envs, self.autoreset_mode
        if not self._begun or (batch.over and mode is AutoresetMode.DISABLED):
            raise ResetNeeded("The day is over, or has not begun. Call reset() before step().")
        self._follow_generator()
        if batch.over == count:
            observations, outcome = batch.reset(), batch.opening()
        elif batch.over:
            waiting = batch.steps == batch.limit
            outcome = batch.step(actions)[1]
            observations = batch.reset(None, waiting)
            outcome = np.where(waiting, batch.opening(), outcome)
        else:
            observations, outcome = batch.step(actions)
        info = self._info(outcome)
        rewards = self._rewards(info)
        terminated, truncated = np.zeros(count, bool), np.zeros(count, bool)
        if not batch.over:
            return observations, rewards, terminated, truncated, info
        ended = batch.steps == batch.limit
        terminated = batch.steps == batch.task.home.steps
        truncated = ended & self._truncates
        if mode is AutoresetMode.SAME_STEP:
            last = np.fromiter(
                (row if own else None for row, own in zip(observations, ended, strict=True)), object, count
            )
            final = {"final_obs": last, "final_info": self._info(outcome, ended)}
            observations = batch.reset(None, ended)
            info = self._info(np.where(ended, batch.opening(), outcome))
            info |= final | {f"_{key}": ended.copy() for key in final}
        return observations, rewards, terminated, truncated, info

    def _rewards(self, info: dict[str, Any]) -> np.ndarray:
        return -CENTS * info["cost"]

    def _info(self, outcome: np.ndarray, only: np.ndarray | None = None) -> dict[str, Any]:
        """Build the batched `info` from a step's outcome. Envs that the mask `only` leaves out get zeros."""
        batch = self.batch
        values = dict(
            zip(batch.fields, outcome, strict=False),
            **{key: each.take(batch.steps) for key, each in self._clock.items()},
        )
        values.update(batch.arrays_for_info())
        # Gymnasium's wrappers expect a "_key" array that says which envs have each key.
        self._present = self._present or ([f"_{key}" for key in values], np.ones((len(values), self.num_envs), bool))
        keys, present = self._present[0], self._present[1].copy()
        if only is not None:
            values = {key: (each.T * only).T for key, each in values.items()}
            present = present & only
        values.update(zip(keys, present, strict=True))
        return values

    def action_masks(self) -> np.ndarray:
        """Return a row of flags for each env that marks its valid actions, in the layout that MaskablePPO takes."""
        return self.batch.masks()

    def call(self, name: str) -> tuple[Any, ...]:
        """Return each env's `home`, `state` or `action_masks` in a tuple, as `SyncVectorEnv.call` does."""
        answers: dict[str, Callable[[int], Any]] = {
            "home": self.batch.today,
            "state": lambda env: self.batch.state([env]).take(0),
            "action_masks": lambda env: self.batch.masks()[env],
        }
        if name not in answers:
            raise InputError(
                f"call: these envs offer {', '.join(answers)}. For {name!r}, use vectorization_mode='sync'."
            )
        return tuple(map(answers[name], range(self.num_envs)))

    get_attr = call

    @property
    def envs(self) -> NoReturn:
        raise AttributeError("envs: a batched env holds no single envs. For those, use vectorization_mode='sync'.")

    def set_attr(self, name: str, values: Any) -> NoReturn:
        raise InputError(f"set_attr: a batched env holds no single envs. For {name!r}, use vectorization_mode='sync'.")


def make_vector_env(num_envs: int = 1, **arguments: Any) -> VectorEnv[Any, Any, Any]:
    """Create the vector env for `gym.make_vec`.

    Only single envs can render. So with a `render_mode`, the result is Gymnasium's `SyncVectorEnv` of single envs.
    """
    if arguments.get("render_mode") is None:
        arguments.pop("disable_env_checker", None)  # It is an argument of gym.make, and a batch has no checker.
        return SmartHomeVectorEnv(num_envs, **arguments)
    vector = {"autoreset_mode": arguments.pop("autoreset_mode", AutoresetMode.NEXT_STEP)}
    return gym.make_vec("PACES-v0", num_envs, "sync", vector, **arguments)

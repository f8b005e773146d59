"""Which of an env's wrappers can be seen through, so that an agent can be asked about any state without them."""

import copy
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from paces_env.errors import InputError
from planners.agents import envs

_NORMALISERS = gym.wrappers.NormalizeObservation, gym.wrappers.vector.NormalizeObservation
# These leave observations and actions alone. Some write files, so they are not tried.
_HARMLESS = {"OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo", "Monitor", "VecMonitor"}
_HARMLESS |= {"VecVideoRecorder", "VecNormalize", "Regret", "VectorRegret", "VecRegret"}
_REWARDS_ONLY = {"TransformReward", "ClipReward", "NormalizeReward"}
_TRIAL_DAYS = 20
# Statistics from fewer observations are not yet those that an agent was trained under.
SETTLED_COUNT = 500


class NeedsOwnEnv(InputError):
    """The agent can only be scored by playing it through its env."""


class Normaliser:
    """Gymnasium's NormalizeObservation or stable-baselines3's VecNormalize, applied without learning."""

    def __init__(self, wrapper: Any) -> None:
        self.wrapper = wrapper
        self.switch = "update_running_mean" if isinstance(wrapper, _NORMALISERS) else "training"

    @classmethod
    def among(cls, layers: Any) -> list["Normaliser"]:
        return [cls(layer) for layer in layers if isinstance(layer, _NORMALISERS) or vars(layer).get("norm_obs")]

    @property
    def unsettled(self) -> bool:
        count = getattr(self.wrapper.obs_rms, "count", SETTLED_COUNT)
        return bool(getattr(self.wrapper, self.switch)) and count < SETTLED_COUNT

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        wrapper = self.wrapper
        if self.switch == "training":
            return wrapper.normalize_obs(observations)
        deviations = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
        return ((observations - wrapper.obs_rms.mean) / deviations).astype(np.float32)


@contextmanager
def statistics_held(env: Any) -> Iterator[None]:
    """Scoring must not change the agent that it scores. A normaliser that has only begun goes on learning."""
    held = [each for each in Normaliser.among(envs.every_layer(env)) if not each.unsettled]
    before = [getattr(each.wrapper, each.switch) for each in held]
    for each in held:
        setattr(each.wrapper, each.switch, False)
    try:
        yield
    finally:
        for each, learning in zip(held, before, strict=True):
            setattr(each.wrapper, each.switch, learning)


def _changes_nothing(layer: Any, slots: int) -> bool:
    """Whether a copy of this one wrapper plays seeded days exactly as the bare env does."""
    (inner,) = envs.wrapped(layer)
    try:
        bare, twin = copy.deepcopy(layer.unwrapped), copy.deepcopy(layer.unwrapped)
        trial, space = copy.deepcopy(layer, {id(inner): twin}), copy.deepcopy(envs.spaces_of(bare)[1])
        space.seed(0)
        for day in range(_TRIAL_DAYS):
            answers: list[Any] = [[envs.reset(env, day)] for env in (bare, trial)]
            for _ in range(slots):
                count = getattr(bare, "num_envs", None)
                actions = space.sample() if count is None else np.array([space.sample() for _ in range(count)])
                for seen, env in zip(answers, (bare, trial), strict=True):
                    seen += envs.step(env, copy.copy(actions))
            if not all(map(np.array_equal, *answers)):
                return False
    except Exception:  # The wrapper is the user's. One that cannot be copied or tried is not shown to be harmless.
        return False
    return True


def check_remote_wrappers(env: Any, fix: str) -> None:
    """Wrappers in other processes cannot be tried, so only those known by name may pass."""
    for text in env.unwrapped.env_method("__str__"):
        names = re.findall(r"<(\w+)", text.partition("SmartHomeEnv")[0].partition("TinyEnv")[0])
        if unknown := [name for name in names if name not in _HARMLESS | _REWARDS_ONLY]:
            raise NeedsOwnEnv(
                f"env: its wrapper {unknown[0]} runs in another process, and may change what the agent sees or does. "
                f"{fix} If it changes neither, give the model's saved file instead."
            )


def normalisers_of(env: Any, slots: int, fix: str) -> list[Normaliser]:
    """The env's normalisers, innermost first. Any other wrapper that matters to an agent is refused with `fix`."""
    layers = envs.first_layers(env)
    for layer in layers:
        name, is_wrapper = type(layer).__name__, layer.unwrapped is not layer
        known = name in _HARMLESS and type(layer).__module__.startswith(("gymnasium", "stable_baselines3", "planners"))
        if is_wrapper and not known and type(layer) not in _NORMALISERS and not _changes_nothing(layer, slots):
            raise NeedsOwnEnv(f"env: its wrapper {name} changes what the agent sees or does. {fix}")
    return Normaliser.among(reversed(layers))

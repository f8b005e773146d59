"""A stable-baselines3 model as a `Policy`."""

import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.controls import CONTROLS, Control
from paces_env.dynamics import Decision, State
from paces_env.errors import InputError
from paces_env.files import atomic, check_file
from paces_env.home import Home
from paces_env.observation import Observer
from paces_env.tiny import TinyEnv
from planners.policy import Planner, Policy, from_function


class ModelPolicy(Planner):
    """The model's most likely action. Its control, and whether it sees prices, follow from its spaces."""

    def __init__(self, model: Any, home: Home, trained_on: Home | None = None) -> None:
        super().__init__(home)
        self.model = model
        self.observer = _observer_for(model, trained_on or home)
        self.control = _control_for(model, home)
        self.masked = "Maskable" in type(model.policy).__name__

    def _decide(self, state: State) -> Decision:
        masks = {"action_masks": self.control.masks(state.slot, state.progress, state.level)} if self.masked else {}
        observations = self.observer.observations(state, self.home)
        if (normaliser := self.model.get_vec_normalize_env()) is not None:
            observations = normaliser.normalize_obs(observations)
        actions, _ = self.model.predict(observations, deterministic=True, **masks)
        return self.control.decisions(state, np.reshape(actions, (len(state.level), -1)))

    def replan(self, home: Home) -> Policy:
        return ModelPolicy(self.model, home, self.observer.home)

    def save(self, path: str | Path) -> None:
        with atomic(path) as scratch, scratch.open("wb") as file:
            self.model.save(file)


def tabular_policy(model: Any, home: Home) -> Policy:
    """A model that was trained on `PACES-Tiny-v0`."""
    env = TinyEnv(home)
    if (model.observation_space, model.action_space) != (env.observation_space, env.action_space):
        raise InputError(f"model: observes {model.observation_space}, unlike '{home.name}'. Give its own home.")
    return from_function(
        lambda state: env.decision_of(model.predict(env.numbers_of(state), deterministic=True)[0]), batched=True
    )


def _observer_for(model: Any, home: Home) -> Observer:
    observers = [Observer(home, shows_prices) for shows_prices in (False, True)]
    for observer in observers:
        if model.observation_space.shape == (observer.size,):
            return observer
    raise InputError(
        f"model: observes {model.observation_space.shape}, but '{home.name}' shows ({observers[0].size},). "
        "Give the home that it was trained on."
    )


def _control_for(model: Any, home: Home) -> Control:
    for name in sorted(CONTROLS, key="discrete".__eq__):  # Last, since it has a size limit.
        control = Control(home, name)
        if control.space == model.action_space:
            return control
    raise InputError(
        f"model: acts in {model.action_space}, which no control of '{home.name}' has. "
        "Give the home that it was trained on."
    )


def load_model(path: Path) -> Any:
    """A saved model of any built-in algorithm. Like all stable-baselines3 files, it can run code."""
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import A2C, DQN, PPO, SAC, TD3

    if not path.exists():  # stable-baselines3 adds the suffix as it saves.
        path = path.with_name(f"{path.name.removesuffix('.zip')}.zip")
    check_file(path, limits.MAX_MODEL_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        family = data["policy_class"]["__module__"].split(".")[-2]
        on_policy = PPO if "clip_range" in data else A2C
        kinds: dict[str, Any] = {
            "maskable": MaskablePPO,
            "sac": SAC,
            "td3": TD3,
            "dqn": DQN,
            "common": on_policy,
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`n_steps=.* is ignored")  # About a replay buffer, which is not used.
            return kinds[family].load(path, device="cpu")
    except Exception as error:  # Unpickling a damaged file can raise anything.
        raise InputError(
            f"{path}: is not a saved PPO, MaskablePPO, A2C, SAC, TD3 or DQN model ({type(error).__name__}: "
            f"{error}). Give a file from model.save(), or load it yourself and use planners.from_model."
        ) from None

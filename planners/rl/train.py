"""Trains the built-in RL agents. Their hyperparameters were tuned on seeds from 100 and on validation days."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.logger import Logger, configure
from stable_baselines3.common.utils import LinearSchedule

from paces_env.errors import InputError
from paces_env.home.equipment import Appliance
from paces_env.home.home import Home
from paces_env.mdp.devices import OPTIONS
from paces_env.simulation.batch import Batch
from paces_env.simulation.days import check_count
from paces_env.simulation.decoding import BAND_LEVELS
from paces_env.tasks.task import Task
from planners.rl.budgets import AGENT_STEPS
from planners.rl.callbacks import CategoricalShaping, GaussianShaping, Watcher, Watching
from planners.rl.categorical import CategoricalPolicy
from planners.rl.hyperparameters import Hyperparameters, hyperparameter_sets, hyperparameters_for
from planners.rl.model import ModelPolicy, model_policy
from planners.rl.training_env import PlainVecEnv, TrainingVecEnv

_MOST_ENVS, _ROLLOUTS = 256, 400
_PRIOR_WIDTH = 0.8  # the standard deviation of a new categorical policy's setpoint
_FUSED = {"fused": True, "eps": 1e-5}  # stable-baselines3's Adam, only faster
# DQN's Huber loss would treat a rare breach as an outlier unless its cost is near 1.
_DQN_REWARD_SCALE = 0.1
# stable-baselines3 seeds global generators, so two trainings in one process must take turns.
_ONE_AT_A_TIME = threading.RLock()


def _network(**extra: Any) -> dict[str, Any]:
    return {"net_arch": [64, 64], "activation_fn": torch.nn.ReLU} | extra


def _on_policy(home: Home, envs: int, chosen: Hyperparameters) -> dict[str, Any]:
    """Return the constructor arguments of PPO and MaskablePPO.

    Few envs mean a small step budget, so each rollout is then reused for more epochs.
    """
    layers = {"pi": chosen.actor_layers, "vf": chosen.critic_layers}
    return {
        "n_steps": home.slots,
        "batch_size": max(envs // 4, 8) * home.slots,
        "n_epochs": chosen.n_epochs * (1 if envs >= _MOST_ENVS // 2 else 2),
        "clip_range": chosen.clip_range,
        "max_grad_norm": chosen.max_grad_norm,
        "gae_lambda": chosen.gae_lambda,
        "learning_rate": LinearSchedule(chosen.learning_rate, 0, 1),
        "policy_kwargs": _network(net_arch=layers, optimizer_kwargs=_FUSED),
    }


def _sac(home: Home, chosen: Hyperparameters) -> dict[str, Any]:
    own = dict(chosen.sac)
    own["target_entropy"] = own.pop("target_entropy_per_action") * (len(home.appliances) + len(home.devices) + 1)
    return own | {"learning_rate": LinearSchedule(own["learning_rate"], 0, 1)}


def _off_policy() -> dict[str, Any]:
    return {
        "buffer_size": 300_000,
        "learning_starts": 5000,
        "batch_size": 256,
        "train_freq": 1,
        "learning_rate": LinearSchedule(1e-3, 0, 1),
        "policy_kwargs": _network(optimizer_kwargs={"fused": True}),
    }


def _recipe(name: str, home: Home, steps: int, chosen: Hyperparameters) -> tuple[Any, str, int, dict[str, Any]]:
    """Return the named agent's algorithm class, its control (action space), its number of envs and its arguments."""
    envs = int(np.clip(2 ** round(math.log2(steps / (_ROLLOUTS * home.slots))), 16, _MOST_ENVS))
    recipes: dict[str, tuple[Any, str, int, dict[str, Any]]] = {
        "ppo": (PPO, "setpoint", envs, _on_policy(home, envs, chosen)),
        "ppo-default": (PPO, "setpoint", 4, {"gamma": 0.99, "policy_kwargs": {"optimizer_kwargs": _FUSED}}),
        "maskable-ppo": (
            MaskablePPO,
            "discrete",
            _MOST_ENVS,
            _on_policy(home, _MOST_ENVS, hyperparameter_sets()["band"]) | {"ent_coef": 0.01},
        ),
        "sac": (SAC, "setpoint", 32, _off_policy() | _sac(home, chosen)),
        "dqn": (
            DQN,
            "discrete",
            32,
            _off_policy() | {"target_update_interval": 3200, "exploration_fraction": 0.3, "n_steps": 5},
        ),
    }
    return recipes[name]


def _even_probability(appliance: Appliance) -> float:
    if appliance.pausable:
        return min(appliance.slots / (appliance.end_slot - appliance.first_slot), 0.5)
    return 1 / max(appliance.last_start - appliance.first_slot + 1, 2)


def _priors(home: Home, chosen: Hyperparameters) -> list[list[float]]:
    """Return a categorical policy's initial logits for each entry of an action: the starts, options and setpoint.

    Starts are spread over each window. Without a privacy band, setpoints near the initial one are a little likelier.
    """
    starts = [[math.log(1 - p), math.log(p)] for p in map(_even_probability, home.appliances)]
    options = [[0.0] * count for count in home.mdp.devices.sizes[:, OPTIONS]]
    distances = (np.linspace(-1, 1, chosen.setpoint_values) - chosen.initial_setpoint) / _PRIOR_WIDTH
    return [*starts, *options, (-0.5 * distances**2 * (not home.privacy)).tolist()]


def _spread_starts(model: Any, home: Home, initial_setpoint: float) -> None:
    """Initialise a new network's output biases so that it explores appliance starts across each whole time window.

    Otherwise it starts an appliance with probability 0.5 in every slot, and almost never sees a late start.
    """
    probabilities = torch.tensor([_even_probability(a) for a in home.appliances])
    network = model.policy
    with torch.no_grad():
        if isinstance(model, MaskablePPO):
            actions = torch.arange(len(network.action_net.bias))
            chosen = actions[:, None] // BAND_LEVELS >> torch.arange(len(probabilities)) & 1
            network.action_net.bias += chosen.float() @ torch.logit(probabilities)
        elif isinstance(model, PPO):
            network.action_net.bias[: len(probabilities)] += torch.special.ndtri(probabilities)
            network.action_net.bias[-1] += initial_setpoint


@contextmanager
def one_thread() -> Iterator[None]:
    """Within this context, run torch on one thread and without distribution checks.

    Small networks are fastest that way, and give the same results on any number of cores.
    """
    with _ONE_AT_A_TIME:
        threads, checks = torch.get_num_threads(), torch.distributions.Distribution._validate_args
        torch.set_num_threads(1)
        torch.distributions.Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            torch.distributions.Distribution.set_default_validate_args(checks)


def train(
    name: str,
    home: Home,
    *,
    seed: int = 0,
    steps: int | None = None,
    prices: Any = None,
    family: str | None = None,
    hyperparameters: str | None = None,
    watch: Watcher | None = None,
    tensorboard: Path | None = None,
    **settings: Any,
) -> ModelPolicy:
    """Train the named RL agent, and return its final network as a policy.

    `settings` override the algorithm's arguments.

    `family` names a task with many homes. The agent then trains on that task's training homes, and acts in `home`.
    `hyperparameters` names a set of `hyperparameters.toml`; by default it is the one that was tuned for such a home.
    """
    steps = AGENT_STEPS[name] if steps is None else steps
    check_count("steps", steps, 1e-4)
    if family is not None and prices is not None:
        raise InputError("prices: a family's homes have their own. Give prices or family, not both.")
    task = Task.of(family=family) if family else Task.of(home, prices)
    chosen = hyperparameters_for(task, hyperparameters)
    algorithm, control, envs, tuned = _recipe(name, home, steps, chosen)
    with one_thread():
        plain = name == "ppo-default"
        batch = Batch(envs, task, control)
        # Only ppo's rewards were tuned set by set.
        shaping = chosen if name == "ppo" else hyperparameter_sets()["band"]._replace(reward_unit=chosen.reward_unit)
        env = (
            PlainVecEnv(batch)
            if plain
            else TrainingVecEnv(batch, shaping, _DQN_REWARD_SCALE if algorithm is DQN else 1.0)
        )
        arguments: dict[str, Any] = {"policy": "MlpPolicy", "gamma": 1.0, "seed": seed, "device": "cpu"}
        arguments |= tuned | settings
        callback: type[Watching] = GaussianShaping if name == "ppo" else Watching
        if categorical := name == "ppo" and chosen.setpoint_values > 0:
            network = (arguments["policy_kwargs"] or {}) | {"priors": _priors(home, chosen)}
            arguments |= {"policy": CategoricalPolicy, "policy_kwargs": network, "normalize_advantage": False}
            callback = CategoricalShaping
        model = algorithm(env=env, **arguments)
        model.set_logger(configure(str(tensorboard), ["tensorboard"]) if tensorboard else Logger(None, []))
        if not (plain or categorical):
            _spread_starts(model, home, chosen.initial_setpoint)
        policy = model_policy(model, home.as_usual())
        model.learn(steps, callback=callback(policy, steps, watch, chosen))
        model.logger.close()
    return policy

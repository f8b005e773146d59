"""The stable-baselines3 callback that logs the exact optimality gap and the critic's true error during training."""

import random
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from paces_env.errors import InputError
from planners.agents import envs
from planners.agents.as_policy import from_agent
from planners.agents.wrappers import Stack, normalisers, statistics_held
from planners.policy import replan
from planners.rl.critics import Critic, critic_moments
from planners.rl.training_env import TrainingVecEnv
from planners.scoring.expectation import expected_figures
from planners.scoring.regret import optimum_of
from planners.scoring.result import gap

_MOST_HOMES = 3  # that are measured, if the env draws a home at each reset


def _reward_normaliser(env: Any) -> VecNormalize | None:
    """The VecNormalize that scales the env's rewards, if any. Any other change to the rewards is refused."""
    layers = list(envs.every_layer(env))
    changing = [each for each in layers if Stack(layers=(each,)).reward_wrappers or isinstance(each, TrainingVecEnv)]
    scaler = changing.pop(0) if changing and isinstance(changing[0], VecNormalize) else None
    if changing:
        raise InputError(
            f"env: its {type(changing[0]).__name__} changes the rewards, so the critic does not estimate PACES's "
            "values. Remove it. One VecNormalize may scale the rewards."
        )
    return scaler


def _check_env(env: Any) -> None:
    if envs.is_remote(env.unwrapped):
        raise InputError(
            "env: its envs run in other processes, where their wrappers cannot be seen. "
            "Train in paces_env.sb3.SmartHomeVecEnv or in a DummyVecEnv."
        )
    if envs.setting_of(env).replays:
        raise InputError("env: replays real days, which are not states of its model. Make it without replay.")
    if hasattr(envs.first_layers(env)[-1], "reward_dim"):
        raise InputError("env: has two rewards, and the critic estimates one return. Train in PACES-v0.")


@contextmanager
def _undisturbed(model: Any) -> Iterator[None]:
    """Within this context, the model and its normalisers are frozen. On exit, training goes on as if it had not run."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())
        undo.enter_context(torch.random.fork_rng([model.device] if model.device.type == "cuda" else []))
        for module in model.policy.modules():
            undo.callback(setattr, module, "training", module.training)
        model.policy.set_training_mode(False)
        undo.enter_context(statistics_held(normalisers(envs.every_layer(model.env))))
        yield


class CriticLogger(BaseCallback):
    """The callback that `planners.critic_callback` returns.

    Attributes:
        every: The number of env steps between two measurements.
        history: A dictionary for each measurement, with `steps` and each figure under its logged name.
    """

    def __init__(self, every: int) -> None:
        super().__init__()
        self.every, self.history = every, list[dict[str, float]]()

    def _on_training_start(self) -> None:
        Critic.of(self.model)
        _check_env(self.training_env)
        if not self.locals.get("use_masking", True):
            raise InputError(
                "use_masking: the true values are those of the masked policy. Leave it at True, or use PPO."
            )
        self._scaler, task = _reward_normaliser(self.training_env), envs.setting_of(self.training_env).task
        self._homes = list((task.split("validation") or task.homes)[:_MOST_HOMES]) if task.draws else [task.home]
        self._measured_at, self._clipped, self._rewards = self.model.num_timesteps, 0, 0
        optima = [best.objective for home in self._homes if (best := optimum_of(home))]
        self._optimum = float(np.mean(optima)) if len(optima) == len(self._homes) else None
        self._log(self._measure())  # Whatever cannot be exact is refused here, before any training.

    def _on_step(self) -> bool:
        if self._scaler:
            scaled = self._scaler.normalize_reward(self._scaler.get_original_reward())
            self._clipped += int((np.abs(scaled) >= np.float32(self._scaler.clip_reward)).sum())
            self._rewards += len(scaled)
        return True

    def _on_rollout_start(self) -> None:
        # The weights change only between rollouts.
        if self.model.num_timesteps // self.every > self._measured_at // self.every:
            self._log_if_exact()

    def _on_training_end(self) -> None:
        self._log_if_exact()

    def _log_if_exact(self) -> None:
        """Measure and log. A policy that cannot be measured any more does not cost the user the training so far."""
        self._measured_at = self.model.num_timesteps
        try:
            self._log(self._measure())
        except InputError as error:
            warnings.warn(f"No exact figures are logged at step {self._measured_at:,}. {error}", stacklevel=1)

    def _measure(self) -> dict[str, float]:
        model, env, scaler = self.model, self.training_env, self._scaler
        scale = float(np.sqrt(scaler.ret_rms.var + scaler.epsilon)) if scaler else 1.0
        with _undisturbed(model):
            moments = [critic_moments(model, env, home, scale) for home in self._homes]
            policy = from_agent(model, env)
            objective = float(np.mean([expected_figures(replan(policy, home), home).objective for home in self._homes]))
        estimate, true, square = np.mean(moments, axis=0).tolist()
        figures = {
            "critic/estimate": estimate,
            "critic/true_value": true,
            "critic/bias": estimate - true,
            "critic/rmse": square**0.5,
            "exact/objective": objective,
        }
        if self._optimum is not None:
            figures["exact/gap_money"] = objective - self._optimum
        if (relative := gap(objective, self._optimum)) is not None:
            figures["exact/gap"] = relative
        if self._rewards:
            figures["critic/clipped_rewards"] = self._clipped / self._rewards
            self._clipped = self._rewards = 0
        return figures

    def _log(self, figures: dict[str, float]) -> None:
        steps = self.model.num_timesteps
        self.history.append({"steps": steps} | figures)
        for name, value in figures.items():
            self.logger.record(name, value)
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)

"""The stable-baselines3 callbacks of the built-in agents: progress reports, and PPO's training schedules."""

from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback

from planners.rl.hyperparameters import Hyperparameters
from planners.rl.model import ModelPolicy
from planners.rl.soap import Soap

Watcher = Callable[[ModelPolicy, int, int], None]
_PENALTY_FRACTION = 0.8  # the fraction of training over which the setpoint penalty decays to zero
_STD_RATE = 0.1  # the weight of the newest rollout in the running standard deviation of the advantages
_PLAIN_NETWORK = {"net_arch", "activation_fn", "optimizer_kwargs", "priors"}


class Watching(BaseCallback):
    def __init__(self, policy: ModelPolicy, steps: int, watch: Watcher | None, chosen: Hyperparameters) -> None:
        super().__init__()
        self.policy, self.steps, self.watch, self.chosen = policy, steps, watch, chosen
        self.starts = len(policy.home.appliances)  # An action's starts come first, then options, then the setpoint.

    def _on_rollout_start(self) -> None:
        if self.watch:
            self.watch(self.policy, self.model.num_timesteps, self.steps)

    def _on_step(self) -> bool:
        return True


class Shaping(Watching):
    """The callback that adds the built-in PPO's training aids to stable-baselines3's algorithm.

    They are frozen appliance outputs early on, centred advantages and the SOAP optimiser, each as the hyperparameters
    say. A subclass for each kind of policy schedules the exploration.
    """

    outputs_per_start = 1

    def _on_training_start(self) -> None:
        network: Any = self.model.policy
        self.hooks = [weights.register_hook(self._hold_starts) for weights in network.action_net.parameters()]
        self.optimizer = network.optimizer
        # Layers or an optimiser of the user's own are left to that optimiser.
        if self.chosen.optimizer == "soap" and self.model.policy_kwargs.keys() <= _PLAIN_NETWORK:
            network.optimizer = Soap(network, self.optimizer, self.chosen.weight_decay)

    def _on_training_end(self) -> None:
        """Remove the gradient hooks and restore the original optimiser, so that a user can go on training."""
        for hook in self.hooks:
            hook.remove()
        self.model.policy.requires_grad_(True).optimizer = self.optimizer

    def _on_rollout_end(self) -> None:
        """Subtract the mean advantage of each group of paired episodes, which share their random numbers.

        That mean is the critic's error on the group's day, and is not caused by any action.
        """
        if self.chosen.center_advantages:
            rollout: Any = self.model.rollout_buffer  # type: ignore[attr-defined]
            together = rollout.advantages.reshape(len(rollout.advantages), -1, self.chosen.paired_episodes)
            together -= together.mean(axis=2, keepdims=True)
            rollout.returns = rollout.advantages + rollout.values

    def _hold_starts(self, gradient: torch.Tensor) -> torch.Tensor:
        """A gradient hook that freezes the policy's appliance-start outputs for the first part of training.

        Until the agent has learnt to use the battery, every late start looks bad, so it would stop exploring them.
        """
        if self.model.num_timesteps < self.chosen.frozen_starts_fraction * self.steps:
            held = self.starts * self.outputs_per_start
            return torch.cat([0 * gradient[:held], gradient[held:]])
        return gradient


class GaussianShaping(Shaping):
    """The training aids for a Gaussian policy, which add a schedule for its noise and a penalty on its setpoint."""

    def _on_training_start(self) -> None:
        super()._on_training_start()
        network: Any = self.model.policy
        if self.chosen.setpoint_penalty:
            self.hooks.append(network.action_net.register_forward_hook(self._pull_setpoint))

    def _pull_setpoint(self, layer: torch.nn.Module, inputs: Any, means: torch.Tensor) -> None:
        """A forward hook that regularises the policy's mean battery setpoint towards its initial value.

        It adds the gradient of a squared-distance penalty, which decays to zero during training.
        """
        if means.requires_grad:
            strength = self.chosen.setpoint_penalty * max(
                1 - self.model.num_timesteps / self.steps / _PENALTY_FRACTION, 0
            )
            pull = torch.zeros_like(means)
            pull[:, -1] = strength / len(means) * (means.detach()[:, -1] - self.chosen.initial_setpoint)
            means.register_hook(lambda gradient: gradient + pull)

    def _on_rollout_start(self) -> None:
        # The action noise decays on a schedule, because filling the battery exactly needs precise actions.
        network: Any = self.model.policy
        done = self.model.num_timesteps / self.steps
        network.log_std.requires_grad_(False)
        for entries, (first, final) in (
            (slice(self.starts), self.chosen.start_log_std),
            (slice(self.starts, -1), self.chosen.option_log_std),
            (-1, self.chosen.setpoint_log_std),
        ):
            network.log_std[entries] = first + (final - first) * done
        super()._on_rollout_start()


class CategoricalShaping(Shaping):
    """The training aids for a `CategoricalPolicy`, which add a schedule for its log barrier and scale its inputs."""

    outputs_per_start = 2
    advantage_std: float | None = None

    def _on_rollout_start(self) -> None:
        model: Any = self.model
        first, final = self.chosen.barrier
        model.ent_coef = first * (final / first) ** (model.num_timesteps / self.steps)
        super()._on_rollout_start()

    def _on_rollout_end(self) -> None:
        """Divide the advantages by their running standard deviation. After the first rollout, fit the input scales.

        Dividing by each minibatch's own, as stable-baselines3 does, would shrink a rare price spike to a usual size.
        """
        super()._on_rollout_end()
        model: Any = self.model
        rollout = model.rollout_buffer
        std = float(rollout.advantages.std())
        if self.advantage_std is None:
            self.advantage_std = std
            observations = torch.as_tensor(rollout.observations, device=model.device).flatten(end_dim=1)
            model.policy.features_extractor.fit(observations, self.policy.home.slots)
        self.advantage_std += _STD_RATE * (std - self.advantage_std)
        rollout.advantages /= self.advantage_std + 1e-8

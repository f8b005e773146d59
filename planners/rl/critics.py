"""The critic of a stable-baselines3 model, and its error against the true values of the model's policy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.simulation.batch import CENTS
from planners.agents import envs
from planners.agents.actor import Actor
from planners.agents.as_policy import from_agent
from planners.agents.stochastic import sampling_agent
from planners.agents.view import View, answers_through
from planners.agents.wrappers import Stack
from planners.policy import as_planner, for_home, replan
from planners.scoring.expectation import occupancy
from planners.value_functions.tables import ValueTables
from planners.value_functions.values import fill_for_policy

_ROWS_AT_ONCE = 16_384


class Critic(NamedTuple):
    """A model's estimate of its own return: V(s), or Q(s, a) at the action that its deterministic policy takes."""

    network: Callable[[Any], torch.Tensor]
    of_sampling: bool  # whether it is compared with the policy that the model samples from

    @classmethod
    def of(cls, model: Any) -> "Critic":
        policy = model.policy
        if isinstance(policy, DQNPolicy):
            return cls(lambda seen: policy.q_net(seen).amax(dim=1), False)
        if isinstance(policy, SACPolicy | TD3Policy):

            def least(seen: Any) -> torch.Tensor:
                # The critics take the actor's output, before it is rescaled to the action space.
                return torch.cat(policy.critic(seen, policy._predict(seen, deterministic=True)), dim=1).amin(dim=1)

            return cls(least, False)
        if isinstance(model, OnPolicyAlgorithm) and not hasattr(policy, "lstm_actor"):
            return cls(policy.predict_values, not isinstance(model.action_space, gym.spaces.Box))
        raise InputError(
            f"model: PACES cannot compare the critic of {type(model).__name__} with true values. "
            "Use PPO, A2C, TRPO, MaskablePPO, DQN, SAC, TD3 or DDPG, with a policy that has no memory."
        )


def critic_moments(model: Any, env: Any, home: Home, reward_scale: float) -> np.ndarray:
    """Return the means of the critic's estimate, of the true value, and of the square of their difference.

    Each is weighted by the policy's occupancy in `home`. The critic's output is multiplied by `reward_scale`. For a
    deterministic policy Q(s, π(s)) is V(s), so the true V serves both kinds of critic.
    """
    critic, setting = Critic.of(model), envs.setting_of(env)
    stack = Stack.of(env, model, home.steps)
    if stack.unknown:
        raise InputError(f"env: has no exact values, since {stack.unknown}. Train in an env without that.")
    policy = sampling_agent(model, env, not critic.of_sampling) or as_planner(from_agent(model, env))
    policy, view = for_home(replan(policy, home), home), View.inside(setting).of(home)
    truth = ValueTables(home, "battery" if view.table else setting.control, view.context, model.gamma)
    fill_for_policy(policy, home, [truth])
    # The critic's output is no action, so it passes through no wrapper of actions.
    stack = stack._replace(applied=tuple(each for each in stack.applied if not Stack((each,)).action_wrappers))

    @torch.no_grad()
    def estimates(observations: Any) -> np.ndarray:
        return critic.network(model.policy.obs_to_tensor(observations)[0]).cpu().numpy().astype(float).ravel()

    actor, sums = Actor(estimates, setting.control), np.zeros(3)
    for step, (states, probability) in enumerate(occupancy(policy, home)):
        for rows in np.array_split(np.arange(len(probability)), 1 + len(probability) // _ROWS_AT_ONCE):
            state = states.take(rows)
            estimate = reward_scale * answers_through(stack, view, actor, state)
            true = -CENTS * truth.values_at(step)[home.mdp.index_of(state)]
            sums += np.stack([estimate, true, (estimate - true) ** 2]) @ probability[rows] / home.steps
    return sums

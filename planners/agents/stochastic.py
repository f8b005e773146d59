"""An agent that samples discrete actions with known probabilities, as a stochastic policy."""

import copy
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import gymnasium as gym
import numpy as np

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from planners.agents import envs
from planners.agents.actor import Actor
from planners.agents.own_env import OwnEnv, check_trained_on_raw
from planners.agents.view import View, answers_through
from planners.agents.wrappers import Stack
from planners.policy import EVERY_FEATURE, Planner

MAX_ACTIONS = 20_000
_TOLERANCE = 1e-4  # by which probabilities in float32 may miss a sum of 1


def every_action(space: Any) -> np.ndarray:
    """The actions of a `Discrete` or `MultiDiscrete` space as rows, in C order."""
    sizes = np.ravel(space.nvec if isinstance(space, gym.spaces.MultiDiscrete) else space.n)
    return np.indices(sizes.tolist()).reshape(len(sizes), -1).T.astype(float, order="C")


class StochasticAgent(Planner):
    """A policy without memory, given by a function from observations to the probability of each action."""

    supports = EVERY_FEATURE
    stochastic = True

    def __init__(self, function: Callable[..., Any], view: View, stack: Stack) -> None:
        super().__init__(view.home)
        self.function, self.view, self.stack, self.actions = function, view, stack, every_action(view.spaces[1])

    def probabilities(self, state: State) -> np.ndarray:
        """The probability π(a | s) of every discrete action in a batch of states, with shape (states, actions)."""
        count, actor = len(state.level), Actor(self.function, self.view.control_name)
        found, again = (
            np.asarray(answers_through(self.stack, self.view, actor, own), float)
            for own in (state, state.take(np.arange(1)))
        )
        if found.shape != (count, len(self.actions)) or not (
            (found >= 0).all() and np.allclose(found.sum(axis=1), 1, 0, _TOLERANCE)
        ):
            raise InputError(
                f"agent: its action_probabilities must have the shape ({count}, {len(self.actions)}) for {count} "
                "observations, be at least 0, and add up to 1 in each row. Flatten a MultiDiscrete action in C order."
            )
        if not np.allclose(found[:1], again, 0, _TOLERANCE):
            raise InputError("agent: gave two sets of probabilities for one observation. Remove its memory or dropout.")
        return np.ascontiguousarray(found / found.sum(axis=1, keepdims=True))

    def choices(self, home: Home, state: State) -> Iterable[tuple[Any, Decision]]:
        shares, count = self.probabilities(state), len(state.level)
        for a in np.flatnonzero(shares.any(axis=0)):
            yield shares[:, a], self.view.decisions(state, np.tile(self.actions[a], (count, 1)))

    def replan(self, home: Home) -> Planner:
        own = copy.copy(self)
        own.home, own.view = home, self.view.of(home)
        return own

    def suits(self, home: Home) -> bool:
        return self.view.of(home).spaces == self.view.spaces if home is not self.home else True


def _sampled_by(model: Any) -> Callable[..., np.ndarray] | None:
    """Return a function from observations to the action probabilities that a stable-baselines3 model samples from.

    The result is None if it is not known how the model samples, as for a recurrent one.
    """
    network = getattr(model, "policy", None)
    if hasattr(model, "exploration_rate"):  # DQN and QR-DQN are epsilon-greedy.

        def epsilon_greedy(observations: Any) -> np.ndarray:
            count, rate = int(model.action_space.n), model.exploration_rate
            return rate / count + (1 - rate) * np.eye(count)[model.predict(observations, deterministic=True)[0]]

        return epsilon_greedy
    if not hasattr(network, "get_distribution") or hasattr(network, "lstm_actor"):
        return None
    import torch

    def categorical(observations: Any, **masks: Any) -> np.ndarray:
        model.policy.set_training_mode(False)
        with torch.no_grad():
            found = model.policy.get_distribution(model.policy.obs_to_tensor(observations)[0], **masks)
        parts = getattr(found, "distributions", None) or found.distribution
        joint = np.ones((1, 1))
        for each in parts if isinstance(parts, list) else [parts]:  # The entries of a MultiDiscrete are independent.
            joint = (joint[:, :, None] * each.probs.cpu().numpy()[:, None]).reshape(len(each.probs), -1)
        return joint

    if "action_masks" in inspect.signature(model.policy.get_distribution).parameters:
        return lambda observations, action_masks: categorical(observations, action_masks=action_masks)
    return lambda observations: categorical(observations)


def sampling_agent(agent: Any, env: Any, deterministic: bool) -> StochasticAgent | None:
    """Wrap an agent as a policy with known action probabilities, or return None to take it as deterministic.

    The result is None if `deterministic` is set, unless the agent has `action_probabilities` and no `predict`.
    """
    function = getattr(agent, "action_probabilities", None)
    if deterministic and (function is None or hasattr(agent, "predict")):
        return None
    space = envs.spaces_of(env)[1]
    function = function or _sampled_by(agent)
    if function is None or isinstance(space, gym.spaces.Box):
        raise InputError(
            "agent: a stochastic policy is exact only over discrete actions with known probabilities, and without "
            'memory. Use control="discrete" or "battery" with a stable-baselines3 model or an object that has '
            "action_probabilities(observations), or leave deterministic at True."
        )
    if (count := np.prod(getattr(space, "nvec", getattr(space, "n", 1)), dtype=float)) > MAX_ACTIONS:
        raise InputError(f'env: has {count:,.0f} actions, over the limit of {MAX_ACTIONS:,}. Use control="discrete".')
    own = OwnEnv(agent if hasattr(agent, "predict") else function, env, batched=True)
    check_trained_on_raw(agent, own.stack, own.setting.home)
    if hidden := own.stack.unknown or (own.stack.action_wrappers and "a wrapper changes its actions"):
        raise InputError(f"env: the probabilities of the actions that PACES sees are not known, since {hidden}.")
    return StochasticAgent(function, View.inside(own.setting), own.stack)

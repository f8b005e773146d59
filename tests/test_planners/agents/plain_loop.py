"""A home small enough to simulate every possible day of, and agents to run in it."""

import types

import gymnasium as gym
import numpy as np

import planners
from paces_env import load_home
from paces_env.mdp.chain import Usage

# Eight possible days, so a plain loop over all of them gives the true value.
HOME = load_home("tiny").replace(
    usage=Usage.independent(
        [[100, 700] if t in (1, 3, 5) else [200] for t in range(8)],
        [[0.7, 0.3] if t in (1, 3, 5) else [1] for t in range(8)],
    )
)


def bare(**options):
    return gym.make("PACES-v0", home=HOME, **options)


def linear(env, seed=0, scale=0.6):
    weights = np.random.default_rng(seed).normal(size=(gym.spaces.flatdim(env.observation_space), 3)) * scale
    return lambda seen: np.tanh(np.asarray(seen) @ weights).astype(np.float32)


def truth(new_act, env):
    """An agent's exact expected cost, over every possible day. `new_act()` gives the agent's function for one day."""
    total = 0
    for states, probability in HOME.usage.all_days():
        act, seen, over = new_act(), env.reset(options={"usage_states": states})[0], False
        while not over:
            seen, reward, over, _, _ = env.step(act(seen))
            total -= probability * reward / 100
    return total


def assert_true(result, value, exact):
    assert result.exact == exact
    assert abs(result.objective - value) <= np.ptp(result.objective_interval) + 1e-9
    assert np.ptp(result.objective_interval) < 0.25 * abs(value)


def score(act, env, days=150):
    return planners.evaluate(planners.from_agent(act, env), HOME, days=days)


class Hidden:
    def __init__(self, act):
        self.act = act

    def predict(self, observation, hidden=None):
        hidden = self.act(observation) if hidden is None else 0.2 * self.act(observation) - 0.8 * hidden
        return hidden, hidden

    def for_a_day(self):
        memory = [None]

        def remembering(seen):
            action, memory[0] = self.predict(seen, memory[0])
            return action

        return remembering


HIDDEN = Hidden(linear(bare(), 5, scale=3))


def predicting(function):
    return types.SimpleNamespace(predict=function)


ACT = linear(bare())

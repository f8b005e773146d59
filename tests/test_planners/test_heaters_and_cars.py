"""Heaters and the car against known answers, and the planners that run them."""

import math

import gymnasium as gym
import numpy as np
import pytest
from homes import DEVICES, case
from promises import value

import planners


@pytest.mark.parametrize(("name", "key"), [(name, key) for name, values in DEVICES.items() for key in values])
def test_known_answers_are_promised_and_earned_in_the_env(name, key):
    home, expected = case(f"devices/{name}"), DEVICES[name][key]
    assert value(key, home) == pytest.approx(math.inf if expected is None else expected, abs=1e-8)
    if expected is not None:
        envs = gym.make_vec("PACES-v0", 2000, home=home, control="battery")
        agent, (seen, _), costs = planners.as_agent(planners.make(key, home), envs), envs.reset(seed=0), 0
        for _ in range(home.steps):
            seen, rewards, *_ = envs.step(agent.predict(seen)[0])
            costs = costs - rewards / 100 / home.days
        assert abs(costs.mean() - expected) < 4 * np.std(costs) / 2000**0.5 + 1e-8

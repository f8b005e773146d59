"""Threads, and envs that take turns, can share any policy and any home."""

import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

import planners
from paces_env import load_home
from planners.exact import solution

DAYS = load_home("tiny").replace(days=3)


@pytest.fixture
def in_threads():
    """Run a function in several threads, which Python switches between as often as it can."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    with ThreadPoolExecutor(4) as pool:
        yield lambda function, count: list(pool.map(function, range(count)))
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("kept_mb", [0, 100])
def test_threads_get_the_true_score_of_one_plan_for_several_days(in_threads, monkeypatch, kept_mb):
    monkeypatch.setattr(solution, "_MOST_KEPT_MB", kept_mb, raising=False)
    home = load_home("eco").replace(days=3)
    policy = planners.make("dp", home)
    assert policy.objective == pytest.approx(0.16606, abs=1e-5)
    scores = in_threads(lambda _: planners.evaluate(policy, home).objective, 12)
    assert scores == pytest.approx([policy.objective] * 12, rel=1e-12)


@pytest.mark.parametrize("name", ["mpc", "timer", "hindsight", "nill", "best-effort", "discreet", "nill+shield"])
def test_threads_get_the_scores_that_one_thread_gets(in_threads, name):
    home = DAYS.replace(band_w=1500) if "shield" in name else DAYS
    policy = planners.make(name, home)

    def score(seed):
        return planners.evaluate(policy, home, days=12, seed=seed).objective

    assert in_threads(score, 8) == list(map(score, range(8)))


@pytest.mark.parametrize("wrapper", [gym.wrappers.ClipAction, gym.Wrapper])
def test_threads_can_share_an_agent_and_its_env(in_threads, wrapper):
    env = wrapper(gym.make("PACES-v0", home=DAYS))
    policy = planners.from_agent(lambda rows: np.sin(9 * rows[:, -5:-2]), env)

    def score(seed):
        return planners.evaluate(policy, DAYS, days=12, seed=seed).objective

    assert in_threads(score, 8) == list(map(score, range(8)))
    assert env.reset(seed=0)[0] in env.observation_space


@pytest.mark.parametrize("name", ["dp", "mpc", "nill", "lazy-stepping"])
def test_two_envs_on_different_days_can_take_turns(name):
    policy = planners.make(name, DAYS)

    def rewards(seed):
        env = gym.make("PACES-v0", home=DAYS, control="battery")
        agent, observation = planners.as_agent(policy, env), env.reset(seed=seed)[0]
        for _ in range(DAYS.steps):
            observation, reward, *_ = env.step(agent.predict(observation)[0])
            yield reward

    alone = [list(rewards(seed)) for seed in (0, 1)]
    first, second = rewards(0), rewards(1)
    head = [next(first) for _ in range(DAYS.slots + 3)]
    pairs = list(zip(first, second, strict=False))
    assert head + [own for own, _ in pairs] == alone[0]
    assert [other for _, other in pairs] == alone[1][: len(pairs)]

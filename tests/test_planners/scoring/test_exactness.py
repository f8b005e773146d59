"""A result is `exact` only if the policy passes the check for memory. Any other is simulated as in an env."""

import os
import random

import gymnasium as gym
import numpy as np
import pytest

import planners
from paces_env import Decision, InputError, load_home
from paces_env.simulation.days import sample_days
from planners.scoring.evaluation import simulate
from planners.scoring.intervals import mean_interval, skewed_interval

pytestmark = pytest.mark.filterwarnings("ignore:This policy was not shown")
GENERATOR = np.random.default_rng(0)


def slipping(home, slips):
    """The `dp` policy, except that it discharges the battery fully in the states that `slips(count)` marks."""
    best = planners.make("dp", home)

    def decide(state):
        starts, move = best.decide(state)
        return starts, np.where(slips(len(move)), -1000, move)

    return planners.from_function(decide, batched=True)


@pytest.mark.parametrize(
    "slips",
    [
        lambda count: GENERATOR.random(count) < 1e-3,
        lambda count: GENERATOR.random() < 0.05,
        lambda count: np.frombuffer(os.urandom(2 * count), np.uint16) < 130,
    ],
    ids=["each state", "each call", "no generator"],
)
def test_a_rare_random_move_is_not_called_exact(slips):
    policy = slipping("tiny", slips)
    assert not planners.evaluate(policy, "tiny", days=2).exact
    with pytest.raises(InputError, match="simulated"):
        planners.certify(policy, "tiny")


@pytest.mark.slow
def test_dp_with_a_rare_random_move_has_one_value():
    home, rng = load_home("tiny"), np.random.default_rng(1)
    truth = simulate(slipping(home, lambda count: rng.random(count) < 0.03), home, sample_days(home, 400_000)).objective
    for seed, size in enumerate((lambda count: count, lambda count: None)):
        policy = slipping(home, lambda count, size=size: rng.random(size(count)) < 0.03)
        result = planners.evaluate(policy, home, days=400, seed=seed)
        low, high = result.objective_interval
        assert (result.exact, result.method) == (False, "regret")
        assert result.optimum < low < truth.mean() < high


class Echo:
    """A policy with undeclared memory, for one day at a time: it charges after a slot of heavy usage."""

    def decide(self, state):
        if state.slot == 0:
            self.before_wh = 0 * state.usage_wh
        move, self.before_wh = np.where(self.before_wh > 200, 2, -1), state.usage_wh
        return Decision(True, move)


class DeclaredEcho(Echo):
    def reset(self, count, rng):
        pass


def test_an_undeclared_memory_gets_the_score_of_a_declared_one():
    echo, declared = Echo(), planners.evaluate(DeclaredEcho(), "tiny", days=50)
    assert not declared.exact
    assert planners.evaluate(Echo(), "tiny", days=50) == declared
    assert planners.evaluate(planners.from_function(echo.decide), "tiny", days=50) == declared
    assert not planners.evaluate(planners.shield(Echo(), "tiny"), "tiny", days=2).exact


def test_a_policy_that_depends_on_the_rest_of_its_batch_is_not_exact():
    policy = planners.from_function(lambda state: (True, 1 * (state.usage_wh > state.usage_wh.mean())), batched=True)
    alone = planners.evaluate(planners.from_function(lambda state: (True, 0)), "tiny")
    result = planners.evaluate(policy, "tiny", days=300)
    assert not result.exact
    assert result.objective_interval[0] < alone.objective < result.objective_interval[1]


def test_drawing_that_changes_no_decision_does_not_spoil_exactness():
    """Another thread of the process, such as Dask's, may draw global random numbers during an evaluation."""
    result = planners.evaluate(slipping("tiny", lambda count: random.random() > 1), "tiny")
    assert (result.exact, result.method, result.gap) == (True, "exact", pytest.approx(0, abs=1e-12))


def test_skewed_intervals_cover_where_students_do_not():
    samples = np.random.default_rng(0).lognormal(0, 1.5, (1500, 200))
    covered = [
        np.mean([low < np.exp(1.5**2 / 2) < high for low, high in map(interval, samples)])
        for interval in (mean_interval, skewed_interval)
    ]
    assert covered[0] < 0.92 < covered[1] < 0.98


def linear(env, seed=0):
    size = env.unwrapped.batch.observer.size
    weights = np.random.default_rng(seed).normal(size=(size, 4))
    return lambda observations: np.tanh(observations @ weights)


def every_paper_day(act, env, **options):
    """Roll out in the env on all 49 possible days of the `paper` home, weighted by their probabilities."""
    total = 0
    for states, probability in load_home("paper").usage.all_days():
        observation, _ = env.reset(options={"usage_states": states, **options})
        for _ in range(12):
            observation, _, _, _, info = env.step(act(observation))
            total += probability * info["cost"]
    return total


def test_from_agent_is_exact_plain_play():
    env = gym.wrappers.TransformReward(gym.make("PACES-Paper-v0"), np.sign)
    result = planners.evaluate(planners.from_agent(linear(env), env), "paper")
    assert result.exact
    assert result.objective == pytest.approx(every_paper_day(linear(env), env))


def test_from_agent_applies_a_normalisers_statistics():
    env = gym.wrappers.NormalizeObservation(gym.make("PACES-Paper-v0"))
    every_paper_day(linear(env), env)
    result = planners.evaluate(planners.from_agent(linear(env), env), "paper")
    env.update_running_mean = False
    assert result.exact
    assert result.objective == pytest.approx(every_paper_day(linear(env), env))


@pytest.mark.parametrize("shielded", [False, True])
def test_a_daily_agent_is_shown_the_prices_that_the_env_shows(shielded):
    env = gym.make("PACES-Daily-v0", home="paper", split="test")
    plain = every_paper_day(linear(env), env, price_day=3)
    policy, today = planners.from_agent(linear(env), env), env.unwrapped.home
    by_hand = load_home("paper").replace(prices_per_kwh=today.prices_per_kwh)
    if shielded:
        plain = planners.evaluate(planners.shield(policy, today), today).objective
        policy = planners.shield(policy, "paper")
    for home in (today, by_hand):
        assert planners.evaluate(policy, home).objective == pytest.approx(plain)


def test_episodes_that_are_cut_short_are_refused():
    env = gym.make("PACES-Paper-v0", max_episode_steps=3)
    with pytest.raises(InputError, match="max_episode_steps"):
        planners.evaluate(planners.from_agent(linear(env), env), "paper")
    env = gym.make("PACES-Paper-v0", max_episode_steps=12)
    assert planners.evaluate(planners.from_agent(linear(env), env), "paper").exact


def test_from_agent_serves_tables_masks_and_vector_envs():
    tiny = gym.make("PACES-Tiny-v0")
    table = np.full(481, tiny.unwrapped.action_of([1, 1], 0))
    expected = planners.evaluate(planners.from_function(lambda state: (True, 0)), "tiny")
    assert planners.evaluate(planners.from_agent(lambda states: table[states], tiny), "tiny") == expected

    def last_legal(observations, action_masks):
        return action_masks.shape[1] - 5 - action_masks[:, ::-1].argmax(axis=1)

    envs = gym.make_vec("PACES-v0", 2, home="tiny", control="discrete")
    found = planners.evaluate(planners.from_agent(last_legal, envs), "tiny")
    constant = planners.from_agent(lambda observations: np.full(len(observations), 31), envs)
    assert found == planners.evaluate(constant, "tiny")
    with pytest.raises(InputError, match="action"):
        planners.evaluate(planners.from_agent(lambda states: states * 0 + 20, tiny), "tiny")

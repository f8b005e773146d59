"""Checks `evaluate_agent` and `Regret` against exact values and plain rollouts."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import planners
from paces_env import InputError, load_home
from paces_env.home_file.price_days import price_days

WEIGHTS = np.random.default_rng(0).normal(size=(200, 3))
SMALL = {"id": "paces_env:PACES-v0", "home": "tiny"}


def act(observations):
    return np.sin(observations @ WEIGHTS[: observations.shape[-1]])


def exact(home="tiny", env=None):
    return planners.evaluate(planners.from_agent(act, env or gym.make(**SMALL)), home)


def holds(result, value):
    return result.objective_interval[0] <= value <= result.objective_interval[1]


def plain_play(agent, env, days):
    """The mean daily cost of plain rollouts in the env, and its standard error."""
    costs = np.zeros(days)
    for day in range(days):
        (observation, _), over = env.reset(seed=day), False
        while not over:
            observation, reward, over, *_ = env.step(agent(observation))
            costs[day] -= reward / 100
    return costs.mean(), costs.std() / days**0.5


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(**SMALL),
        lambda: gym.wrappers.Autoreset(gym.wrappers.NormalizeReward(gym.make(**SMALL))),
        lambda: gym.make_vec(**SMALL, num_envs=64),
        lambda: gym.make_vec(**SMALL, num_envs=64, autoreset_mode="SameStep"),
        lambda: gym.make_vec(**SMALL, num_envs=3, vectorization_mode="sync"),
        lambda: gym.make_vec(**SMALL, num_envs=2, vectorization_mode="async", vector_kwargs={"context": "spawn"}),
        lambda: planners.Regret(gym.make_vec(**SMALL, num_envs=64)),
    ],
    ids=["single", "rewards changed", "batched", "same step", "sync", "async", "regret"],
)
@pytest.mark.slow
def test_every_kind_of_env_gives_the_exact_value_within_its_interval(make):
    env, truth = make(), exact()
    result = planners.evaluate_agent(act, env, days=200)
    assert (result.exact, result.method, result.days, result.optimum) == (False, "regret", 200, truth.optimum)
    assert abs(result.objective - truth.objective) < np.ptp(result.objective_interval) < 0.1 * truth.objective
    assert result == planners.evaluate_agent(act, env, days=200)
    env.close()


def test_intervals_cover_the_exact_value():
    envs, truth = gym.make_vec(**SMALL, num_envs=200), exact().objective
    covered = [holds(planners.evaluate_agent(act, envs, days=200, seed=seed), truth) for seed in range(150)]
    assert 0.9 < np.mean(covered) < 0.995


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 3)),
        lambda env: gym.wrappers.StickyAction(env, 0.5),
        lambda env: gym.wrappers.MaxAndSkipObservation(env, 2),
        gym.wrappers.NormalizeObservation,
    ],
    ids=["stacked", "sticky", "skipping", "normalised"],
)
@pytest.mark.slow
def test_a_wrapped_agent_scores_as_it_plays(wrap):
    env = wrap(gym.make(**SMALL))
    mean, error = plain_play(act, env, 800)
    result = planners.evaluate_agent(act, env, days=400)
    assert abs(result.objective - mean) < 3 * error + np.ptp(result.objective_interval) / 2
    assert result != planners.evaluate_agent(act, gym.make(**SMALL), days=400)


def test_scoring_leaves_a_normaliser_as_it_was():
    env = gym.wrappers.NormalizeObservation(gym.make(**SMALL))
    plain_play(act, env, 100)
    before = env.obs_rms.mean.copy()
    planners.evaluate_agent(act, env, days=5)
    np.testing.assert_equal(env.obs_rms.mean, before)
    assert env.update_running_mean


def test_an_agents_memory_is_reset_for_each_day():
    class Counting:
        def reset(self):
            self.slot = -1

        def __call__(self, observation):
            self.slot += 1
            assert observation[self.slot] == 1
            return act(observation)

    env = gym.make(**SMALL)
    assert planners.evaluate_agent(Counting(), env, days=9) == planners.evaluate_agent(act, env, days=9)


@pytest.mark.parametrize("name", ["PACES-Tiny-v0", "PACES-Paper-v0"])
def test_the_optimum_has_no_regret(name):
    env = gym.make(name, **({} if "Tiny" in name else {"control": "battery"}))
    best = planners.make("dp", env.unwrapped.home)
    assert planners.evaluate_agent(best, env, days=20).objective_interval == pytest.approx((best.objective,) * 2)


@pytest.mark.slow
def test_the_test_days_are_scored_on_the_training_env():
    envs, home = gym.make_vec("PACES-Daily-v0", 500, home="tiny"), load_home("tiny")
    truths = [exact(home.on_day(day), envs) for day in price_days(home, "model", "test")[:100]]
    result = planners.evaluate_agent(act, envs, split="test")
    assert result.optimum == pytest.approx(np.mean([truth.optimum for truth in truths]))
    assert holds(result, np.mean([truth.objective for truth in truths]))
    assert result == planners.evaluate_agent(act, gym.make_vec("PACES-Daily-v0", 500, home="tiny", split="test"))
    assert len(envs.unwrapped.batch.task.homes) == 10_000
    with pytest.raises(InputError, match="split"):
        planners.evaluate_agent(act, gym.make(**SMALL), split="test")


def test_returns_are_used_where_regret_would_be_wrong_or_too_large(monkeypatch):
    replaying = gym.make(**SMALL, replay=np.full((1, 8), 900.0))
    result = planners.evaluate_agent(act, replaying, days=3)
    assert (result.method, result.objective) == ("returns", pytest.approx(plain_play(act, replaying, 1)[0]))

    env = gym.make(**SMALL)

    def peeking(observation):
        copy.deepcopy(env)
        return act(observation)

    assert planners.evaluate_agent(peeking, env, days=2).method == "returns"
    truth = exact().objective
    monkeypatch.setenv("PACES_MAX_TABLE_MB", "0.001")
    result = planners.evaluate_agent(act, gym.make_vec(**SMALL, num_envs=2000))
    assert (result.method, result.optimum, result.gap, holds(result, truth)) == ("returns", None, None, True)


@pytest.mark.parametrize(
    ("agent", "make", "words"),
    [
        (act, lambda: gym.make(**SMALL, max_episode_steps=5), "max_episode_steps"),
        (act, lambda: gym.make("CartPole-v1"), "not a PACES environment"),
        (act, lambda: gym.make_vec("CartPole-v1", 2, "sync"), "not a PACES environment"),
        (act, lambda: "eco", "not a PACES environment"),
        (3, lambda: gym.make(**SMALL), "cannot act"),
        (lambda observation: None, lambda: gym.make(**SMALL), "action"),
        (
            act,
            lambda: gym.vector.SyncVectorEnv([lambda h=h: gym.make("PACES-v0", home=h) for h in ("eco", "eco-05")]),
            "differ",
        ),
    ],
)
def test_what_cannot_be_scored_is_refused(agent, make, words):
    with pytest.raises(InputError, match=words):
        planners.evaluate_agent(agent, make(), days=2)


def test_regrets_add_up_to_the_gap_over_all_days():
    env, home, total = planners.Regret(gym.make(**SMALL)), load_home("tiny"), 0
    for states, probability in home.usage.all_days():
        (observation, info), regrets = env.reset(options={"usage_states": states}), []
        assert (info["regret"], info["total_regret"]) == (0, 0)
        for _ in range(home.slots):
            observation, _, _, _, info = env.step(act(observation))
            regrets.append(info["regret"])
        assert min(regrets) >= 0
        assert info["total_regret"] == pytest.approx(sum(regrets))
        total += probability * sum(regrets)
    assert total == pytest.approx(exact().objective - exact().optimum)
    assert env.gap is None  # Chosen days say nothing of the expected gap.


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", ["PACES-v0", "PACES-Daily-v0"])
def test_vector_regret_agrees_with_single_envs(name, mode):
    options = {"home": "tiny", "num_envs": 3}
    sync = options | {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    each = gym.make_vec(name, **sync, wrappers=[planners.Regret])
    others = (
        planners.Regret(gym.make_vec(name, **options, autoreset_mode=mode)),
        planners.Regret(gym.make_vec(name, **sync)),
    )
    observations, _ = each.reset(seed=1)
    for envs in others:
        envs.reset(seed=1)
    for _ in range(30):
        actions = act(observations)
        (observations, *_, expected), *steps = (envs.step(actions) for envs in (each, *others))
        for *_, info in steps:
            for key in ("regret", "total_regret"):
                assert info.get("final_info", info)[key] == pytest.approx(expected.get("final_info", expected)[key])
    assert others[0].gap == pytest.approx(others[1].gap)


def test_regret_tracks_the_gap_and_is_an_ordinary_wrapper():
    envs = planners.Regret(gym.make_vec(**SMALL, num_envs=20_000))
    observations, _ = envs.reset(seed=0)
    for _ in range(8):
        observations = envs.step(act(observations))[0]
    assert envs.gap == pytest.approx(exact().gap, rel=0.02)
    env = planners.Regret(gym.make(**SMALL))
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env)
    env.reset(seed=0)
    twins = env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    assert len({clone.step(np.ones(3))[4]["regret"] for clone in twins}) == 1
    assert isinstance(gym.make(env.spec), planners.Regret)

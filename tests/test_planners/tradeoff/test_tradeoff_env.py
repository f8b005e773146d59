"""`PACES-Tradeoff-v0`: rollouts reach its Pareto front, and MO-Gymnasium's wrappers accept it."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from homes import random_tables, seeds, whole_data, with_tables
from hypothesis import given, settings

import planners
from paces_env import Decision, InputError, load_home
from paces_env.home_file.loading import build_home
from paces_env.simulation.controls import Control
from paces_env.simulation.days import sample_days
from paces_env.simulation.dynamics import step
from planners.tradeoff.front import Front

ID = "PACES-Tradeoff-v0"


@given(seeds)
@settings(max_examples=60)
def test_the_wide_control_asks_for_every_move_and_is_the_setpoint_within_one(seed):
    data, rng = whole_data(seed), np.random.default_rng(seed)
    home = with_tables(data, random_tables(seed, data) if seed % 2 else [])
    wide, narrow = Control(home, "wide"), Control(home, "setpoint")
    state = sample_days(home, 200, seed).first_state(home)
    state = state._replace(level=rng.integers(home.rules.reserve, home.battery.levels, 200))
    actions = rng.uniform(-1, 1, (200, wide.width))
    steered = narrow.decisions(state, actions)
    assert wide.decisions(state, actions) == steered
    wanted = Decision(steered.starts, rng.integers(-9, 10, 200), options=steered.options)
    actions = wide.actions(state, wanted)
    assert all(action in wide.space for action in actions)
    np.testing.assert_equal(step(home, state, wide.decisions(state, actions)), step(home, state, wanted))


def every_episode(home):
    """Each possible sequence of usage states, with its probability."""
    usage = home.usage
    for states in itertools.product(*(range(count) for count in usage.counts.tolist() * home.days)):
        probabilities = [
            usage.transitions[t - 1, states[at - 1], state] if (t := at % home.slots) else usage.initial[state]
            for at, state in enumerate(states)
        ]
        yield np.prod(probabilities), np.array(states)


def short_home(days):
    """A home small enough to simulate every episode. Its leftover charge has a value, which discounting must handle."""
    data = {
        "days": days,
        "prices": {"per_kwh": [0.1, 0.4, 0.2]},
        "battery": {"capacity_wh": 400, "step_wh": 50, "max_charge_w": 300, "max_discharge_w": 300},
        "privacy": {"band_w": 60, "reference_w": 300, "penalty_per_kwh": 3},
        "appliances": [{"name": "washer", "profile_w": [250]}],
        "usage": {"levels_w": [[150], [100, 500], [200]], "initial": [1], "transitions": [[[0.7, 0.3]], [[1], [1]]]},
    }
    data["battery"] |= {"initial_wh": 100, "leftover_per_kwh": 0.15, "wear_per_kwh": 0.01}
    return build_home(data)


@pytest.mark.parametrize(("control", "gamma", "days"), [("wide", 1, 1), ("wide", 0.8, 2), ("battery", 0.9, 1)])
def test_playing_every_episode_earns_each_point_of_the_front(control, gamma, days):
    home = short_home(days)
    env = gym.make(ID, home=home, control=control)
    front, points = env.unwrapped.pareto_front(gamma), Front(home, gamma).refine()
    assert len(front) > 3
    for promised, point in zip(front, points, strict=True):
        agent, earned = planners.as_agent(point.policy, env), np.zeros(2)
        for probability, states in every_episode(home):
            observation, _ = env.reset(options={"usage_states": states})
            for t in range(home.steps):
                observation, reward, *_ = env.step(agent.predict(observation)[0])
                assert reward in env.unwrapped.reward_space
                earned += probability * gamma**t * reward
        np.testing.assert_allclose(earned, promised, atol=1e-5)


def test_an_agent_in_it_is_scored_exactly_at_a_point_of_the_front():
    env, point = gym.make(ID, home="tiny"), planners.frontier("tiny")[0]
    result = planners.evaluate(planners.from_agent(planners.as_agent(point.policy, env), env), "tiny")
    assert result.exact and result.excess_wh == pytest.approx(-1000 * env.unwrapped.pareto_front(1)[0][1])


def test_what_cannot_reach_or_has_no_front_is_refused():
    with pytest.raises(InputError, match="cannot reach"):
        gym.make(ID, control="setpoint")
    with pytest.raises(InputError, match="no band"):
        gym.make(ID, home="solar")
    for gamma in (0, 1.1):
        with pytest.raises(InputError, match="gamma"):
            gym.make(ID, home="tiny").unwrapped.pareto_front(gamma)


def test_a_batch_earns_a_point_of_the_front_and_is_scored_like_one_env():
    envs, point = gym.make_vec(ID, 4000, home="tiny"), planners.frontier("tiny")[0]
    agent, regret, returns = planners.as_agent(point.policy, envs), planners.Regret(envs), 0
    observations, _ = regret.reset(seed=0)
    for _ in range(8):
        observations, rewards, *_ = regret.step(agent.predict(observations)[0])
        returns += rewards
    assert (abs(returns.mean(0) - envs.pareto_front()[0]) < 4 * returns.std(0) / 4000**0.5).all()
    result = planners.evaluate(planners.from_agent(agent, envs), "tiny")
    assert result.exact and result.excess_wh == pytest.approx(point.excess_wh)
    for arguments, words in ({"render_mode": "ansi"}, "MOSyncVectorEnv"), ({"home": "solar"}, "no band"):
        with pytest.raises(InputError, match=words):
            gym.make_vec(ID, 2, **arguments)


def test_mo_gymnasiums_wrappers_take_it():
    mo_gym = pytest.importorskip("mo_gymnasium")
    from mo_gymnasium import wrappers
    from mo_gymnasium.wrappers import vector

    home = load_home("tiny")
    weights = np.array([1, 100 * home.penalty_per_kwh])  # those of the home's own objective
    recorded = wrappers.MORecordEpisodeStatistics(mo_gym.make(ID, home=home))
    linear, plain = wrappers.LinearReward(recorded, weights), gym.make("PACES-v0", home=home, control="wide")
    scaled = wrappers.MOClipReward(wrappers.MONormalizeReward(mo_gym.make(ID, home=home), idx=0), 1, -0.1, 0)
    envs = vector.MOSyncVectorEnv([lambda: mo_gym.make(ID, home=home)] * 2)
    envs = vector.MORecordEpisodeStatistics(envs)
    batch = vector.MORecordEpisodeStatistics(gym.make_vec(ID, 2, home=home))
    for each in (linear, plain, scaled, envs, batch):
        each.reset(seed=3)
    plain.action_space.seed(0)
    for _ in range(home.steps):
        action = plain.action_space.sample()
        _, reward, *_, info = linear.step(action)
        assert reward == pytest.approx(plain.step(action)[1], rel=1e-6)
        assert scaled.step(action)[1][1] == max(info["vector_reward"][1], np.float32(-0.1))
        _, rewards, *_, infos = envs.step(np.array([action, action]))
        np.testing.assert_equal(rewards[0], info["vector_reward"])
        batched = batch.step(np.array([action, action]))[4]
    np.testing.assert_equal(batched["episode"]["r"], infos["episode"]["r"])
    assert info["episode"]["r"][1] < 0
    np.testing.assert_allclose(infos["episode"]["r"][0], info["episode"]["r"], rtol=1e-6)
    assert planners.evaluate(planners.from_agent(lambda rows: np.zeros((len(rows), 3)), linear), home).exact

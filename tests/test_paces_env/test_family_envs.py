import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import planners
from paces_env import InputError, load_home
from paces_env.simulation.decoding import CONTROLS
from paces_env.tasks.task import Task

FAMILIES = pytest.mark.parametrize("name", ["PACES-Heat-v0", "PACES-Homes-v0"])


def episode(env, seed, **options):
    env.action_space.seed(seed)
    seen, rewards, over = [env.reset(seed=seed, options=options)[0]], [], False
    while not over:
        observation, reward, over, _, _ = env.step(env.action_space.sample())
        seen.append(observation)
        rewards.append(reward)
    return np.array(seen), rewards


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("control", CONTROLS[:-1])
@FAMILIES
def test_gymnasiums_checker_has_no_warning(name, control):
    check_env(gym.make(name, control=control).unwrapped)


@FAMILIES
def test_each_episode_is_its_homes_own_env_with_a_description(name):
    env, names = gym.make(name, split="test"), set()
    for seed in range(8):
        seen, rewards = episode(env, seed, home=seed)
        own, own_rewards = episode(gym.make("PACES-v0", home=env.unwrapped.home), seed)
        assert rewards == own_rewards
        np.testing.assert_array_equal(seen[:, : own.shape[1]], own)
        assert all(row in env.observation_space for row in seen)
        assert not seen[-1, own.shape[1] :].any()
        names.add(env.unwrapped.home.name)
    assert len(names) == 8


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@FAMILIES
def test_a_copy_draws_the_same_homes(name, clone):
    env = gym.make(name)
    env.reset(seed=1)
    clone = clone(env)
    drawn = [(env.reset()[0].tolist(), clone.reset()[0].tolist(), env.unwrapped.home.name) for _ in range(5)]
    assert all(own == other for own, other, _ in drawn)
    assert len({name for *_, name in drawn}) > 1


def test_heat_shows_the_prices_and_the_weather_that_remain():
    env = gym.make("PACES-Heat-v0")
    shown, home = episode(env, 3)[0][20, 31:], env.unwrapped.home
    prices, outside_c = np.array(home.prices_per_kwh), home.devices[0].parameters["around_c"]
    expected = [prices.mean() / 0.3 - 1, (home.leftover_per_kwh - prices.mean()) / 0.1]
    expected += [*(prices[20:] - prices.mean()) / 0.1, *[0] * 20, *np.divide(outside_c[20:], 10), *[0] * 20]
    np.testing.assert_allclose(shown, expected, atol=1e-6)


def test_homes_describes_the_battery_and_the_hours_ahead():
    env = gym.make("PACES-Homes-v0", homes=["solar"])
    shown, home = episode(env, 0)[0][22, -19:], load_home("solar")
    usage_wh, solar_wh, prices = home.expected
    assert shown[0] == pytest.approx(home.battery.capacity_wh / 10_000)
    assert shown[3:5] == pytest.approx([usage_wh.sum() / 20_000, solar_wh.sum() / 20_000])
    assert shown[[11, 13]] * home.price_level_per_kwh == pytest.approx([prices[22], prices[[23, 0, 1]].mean()])
    assert shown[16] == pytest.approx((usage_wh - solar_wh)[[23, 0, 1]].sum() / 10_000)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"homes": ["solar", "car"]}, r"homes\[1\].*appliances"),
        ({"homes": []}, "one or more"),
        ({"homes": "solar"}, "list"),
        ({"split": "tset"}, "test"),
        ({"family": "heat", "homes": ["solar"]}, "no heater"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        gym.make("PACES-Homes-v0", **arguments)


def test_a_home_that_is_not_in_the_list_is_refused():
    with pytest.raises(InputError, match="has 1 homes"):
        gym.make("PACES-Homes-v0", homes=["solar"]).reset(options={"home": 1})


def smaller_and_larger():
    solar = load_home("solar")
    return [solar.with_capacity(2000), solar.replace(prices_per_kwh=[2 * each for each in solar.prices_per_kwh])]


def test_an_agent_is_held_against_each_homes_own_optimum():
    homes = smaller_and_larger()
    env = gym.make("PACES-Homes-v0", homes=homes)

    def agent(observations):  # The two homes get different setpoints, by their capacity.
        return np.where(observations[..., -19:-18] < 0.25, 0.0, 0.5)

    exact = [
        planners.evaluate(
            planners.from_agent(lambda rows, at=at: np.full((len(rows), 1), at), gym.make("PACES-v0", home=home)), home
        )
        for home, at in zip(homes, (0.0, 0.5), strict=True)
    ]
    policy = planners.from_agent(agent, env)
    for home, expected in zip(homes, exact, strict=True):
        found = planners.evaluate(policy, home)
        assert found.exact
        assert found.objective == pytest.approx(expected.objective, rel=1e-12)
    played = planners.evaluate_agent(agent, env, days=300)
    assert played.optimum == pytest.approx(np.mean([each.optimum for each in exact]))
    low, high = played.objective_interval
    assert low < np.mean([each.objective for each in exact]) < high


@pytest.mark.slow
@FAMILIES
def test_the_setpoint_can_play_within_a_hundredth_of_each_homes_optimum(name):
    family = Task.of(**gym.spec(name).kwargs)
    env = gym.make(name, homes=family.split("test")[:8])
    result = planners.evaluate_agent(planners.as_agent(planners.make("dp", family.home), env), env, days=40)
    assert result.objective_interval[1] < 1.01 * result.optimum


def test_a_split_is_scored_without_moving_the_env_to_it():
    env = gym.make("PACES-Homes-v0")
    result = planners.evaluate_agent(lambda _: np.zeros(1, np.float32), env, days=4, split="validation")
    members = Task.of(family="households").split("validation")
    assert result.optimum == pytest.approx(np.mean([planners.make("dp", home).objective for home in members]))
    env.reset(seed=0)
    assert env.unwrapped.home.name not in {home.name for home in members}

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from homes import case, random_home, seeds
from hypothesis import given

import planners
from paces_env import InputError, SmartHomeEnv, load_home
from paces_env.home_file.price_days import price_days
from paces_env.mdp.state import Decision
from paces_env.simulation.decoding import CONTROLS
from paces_env.simulation.dynamics import step

IDS = [
    name for name in gym.registry if name.startswith("PACES") and gym.spec(name).entry_point.endswith(":SmartHomeEnv")
]
EVERY_ENV = pytest.mark.parametrize(("name", "control"), [(name, control) for name in IDS for control in CONTROLS])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("control", CONTROLS[:-1])  # It advises against the wide control's ±2.
@pytest.mark.parametrize("name", IDS)
def test_gymnasiums_checker_has_no_warning(name, control):
    check_env(gym.make(name, control=control).unwrapped)


@EVERY_ENV
def test_the_batch_agrees_with_single_envs(name, control):
    batch = gym.make_vec(name, 3, control=control)
    singles = gym.make_vec(name, 3, vectorization_mode="sync", control=control)
    assert type(batch).__name__ == "SmartHomeVectorEnv"
    np.testing.assert_equal(batch.reset(seed=5), singles.reset(seed=5))
    batch.action_space.seed(0)
    for _ in range(60):
        actions = batch.action_space.sample()
        result = batch.step(actions)
        np.testing.assert_equal(result, singles.step(actions))
        assert result[0] in batch.observation_space


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@EVERY_ENV
def test_a_copy_made_mid_day_continues_identically(name, control, clone):
    env = gym.make(name, control=control)
    env.reset(seed=1)
    for _ in range(5):
        env.step(env.action_space.sample())
    clone = clone(env)
    for _ in range(40):
        action = env.action_space.sample()
        result = env.step(action)
        np.testing.assert_equal(result, clone.step(action))
        if result[2]:
            np.testing.assert_equal(env.reset(), clone.reset())


@given(seeds)
def test_any_actions_obey_the_physics(seed):
    home = random_home(seed)
    battery, hours = home.battery, home.slot_hours
    env = SmartHomeEnv(home, CONTROLS[seed % 3])
    env.reset(seed=seed)
    env.action_space.seed(seed)
    charge_wh, rewards, objective, scheduled_wh = battery.initial_wh, 0, 0, 0
    for t in range(home.slots):
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        assert observation in env.observation_space
        assert (terminated, truncated) == (t == home.slots - 1, False)
        stored_wh, charge_wh = info["charge_wh"] - charge_wh, info["charge_wh"]
        drawn_wh = stored_wh / battery.charge_efficiency if stored_wh > 0 else stored_wh * battery.discharge_efficiency
        meter_wh = info["appliances_wh"] + info["usage_wh"] + drawn_wh
        assert info["meter_wh"] == pytest.approx(meter_wh, abs=1e-6)
        assert 0 <= charge_wh <= battery.capacity_wh
        assert -battery.max_discharge_w - 1e-5 <= drawn_wh / hours <= battery.max_charge_w + 1e-5
        excess_wh = max(0, abs(meter_wh - home.reference_w * hours) - home.privacy.band_w * hours)
        objective += (home.prices_per_kwh[t] * meter_wh + home.privacy.penalty_per_kwh * excess_wh) / 1000
        rewards, scheduled_wh = rewards + reward, scheduled_wh + info["appliances_wh"]
    objective -= battery.leftover_per_kwh * (charge_wh - battery.initial_wh) / 1000
    assert rewards == pytest.approx(-100 * objective, abs=1e-6)
    assert scheduled_wh == pytest.approx(sum(sum(a.profile_w) for a in home.appliances) * hours)


@given(seeds)
def test_a_setpoint_takes_the_least_excess_and_then_the_nearest_level(seed):
    env = SmartHomeEnv(random_home(seed))
    env.reset(seed=seed)
    env.action_space.seed(seed)
    home, action = env.home, env.action_space.sample()
    _, _, options = step(home, env.state.batch().take(np.zeros(21, int)), Decision(action[:-1] > 0, np.arange(-10, 11)))
    info = env.step(action)[4]
    wanted_wh = home.rules.reference_wh + float(action[-1]) * home.rules.band_wh
    assert info["excess_wh"] == pytest.approx(options.excess_wh.min())
    if info["excess_wh"] == 0:
        nearest_wh = np.abs(options.meter_wh - wanted_wh)[options.excess_wh == 0].min()
        assert abs(info["meter_wh"] - wanted_wh) == pytest.approx(nearest_wh, abs=1e-5)


@pytest.mark.slow
def test_dp_earns_its_value_through_the_plain_env():
    env = gym.make("PACES-v0")
    policy = planners.make("dp", env.unwrapped.home)
    agent, returns = planners.as_agent(policy, env), np.zeros(300)
    for day in range(len(returns)):
        observation, _ = env.reset(seed=day)
        for _ in range(24):
            observation, reward, *_ = env.step(agent.predict(observation)[0])
            returns[day] += reward
    assert abs(returns.mean() + 100 * policy.objective) < 3 * returns.std() / len(returns) ** 0.5


@pytest.mark.parametrize("control", ["setpoint", "battery"])
@pytest.mark.slow
def test_dp_earns_its_value_closely_through_the_batch(control):
    envs = gym.make_vec("PACES-v0", 50_000, control=control)
    policy = planners.make("dp", "eco")
    agent, (observations, _), returns = planners.as_agent(policy, envs), envs.reset(seed=0), 0
    for _ in range(24):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        returns += rewards
    assert abs(returns.mean() + 100 * policy.objective) < 3 * returns.std() / len(returns) ** 0.5 < 0.1


@pytest.mark.parametrize(
    ("control", "action"),
    [
        ("setpoint", [0, 0, 0, np.nan]),
        ("setpoint", [np.inf, 0, 0, 0]),
        ("setpoint", [0, 0, 0]),
        ("setpoint", None),
        ("setpoint", ["1", "0", "0", "0"]),
        ("setpoint", [[0, 0], [0]]),
        ("discrete", 72),
        ("discrete", -1),
        ("discrete", 1.5),
        ("discrete", np.nan),
        ("battery", [2, 0, 0, 0]),
        ("battery", [0, 0, 0, 10_000]),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(control, action):
    env = SmartHomeEnv(control=control)
    env.reset(seed=0)
    before = env.state
    with pytest.raises(InputError, match="action"):
        env.step(action)
    np.testing.assert_equal(env.state, before)


def test_an_agent_refuses_a_wrapper_that_changes_the_spaces():
    with pytest.raises(InputError, match="wrapper"):
        planners.as_agent(planners.make("asap", "eco"), gym.wrappers.NormalizeObservation(gym.make("PACES-v0")))


def test_a_step_outside_the_day_is_refused():
    env = SmartHomeEnv(case("example"), "discrete")
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset()
    for _ in range(4):
        env.step(0)
    with pytest.raises(ResetNeeded, match="reset"):
        env.step(0)


@pytest.mark.parametrize(
    "options", [{"control": "batery"}, {"split": "dev"}, {"home": 3}, {"replay": [[1, 2]]}, {"prices": [1]}]
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        gym.make("PACES-v0", **options)


@given(seeds)
def test_the_mask_allows_each_distinct_set_of_starts_once(seed):
    env = SmartHomeEnv(random_home(seed), "discrete")
    _, info = env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(env.home.slots):
        mask, count = info["action_mask"], env.action_space.n
        assert mask.dtype == np.int8
        np.testing.assert_equal(mask, env.action_masks())
        states = env.state.batch().take(np.zeros(count, int))
        progress = step(env.home, states, env.batch.control.decisions(states, np.arange(count)))[0]
        assert mask.sum() == 9 * len(np.unique(progress, axis=0)) == 9 * len(np.unique(progress[mask == 1], axis=0))
        info = env.step(env.action_space.sample(mask))[4]
    assert info["action_mask"].any()


def test_rendering_follows_the_day():
    text, picture = (gym.make("PACES-v0", render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
    before = picture.render()
    for env in (text, picture):
        env.step(np.ones(4, np.float32))
    assert text.render().splitlines()[-1].startswith("00:00")
    assert text.render().endswith("dishwasher\n")
    assert (before.dtype, before.shape[2]) == (np.uint8, 3)
    assert (picture.render() != before).any()


def test_daily_prices_are_shown_billed_and_planned_for():
    env = gym.make("PACES-Daily-v0", split="test", control="battery")
    agent = planners.as_agent(planners.make("dp", "eco"), env)
    for day in (0, 1):
        observation, _ = env.reset(seed=0, options={"price_day": day})
        prices = price_days(load_home("eco"), "model", "test")[day]
        policy = planners.make("dp", load_home("eco").replace(prices_per_kwh=prices))
        for t in range(24):
            assert observation[-24:][: 24 - t] == pytest.approx(2 * (prices[t:] / prices.mean() - 1), abs=1e-6)
            state = env.unwrapped.state
            observation, _, _, _, info = env.step(agent.predict(observation)[0])
            assert info["price_per_kwh"] == prices[t]
            assert info["cost"] == pytest.approx(step(policy.home, state, policy.decide(state))[2].cost[0])


def test_the_price_model_has_separate_fixed_days_that_are_no_white_noise():
    train, validation, test = (
        price_days(load_home("eco"), "model", split) for split in ("train", "validation", "test")
    )
    assert len(np.unique(np.concatenate([train, validation, test]), axis=0)) == 10_200
    assert test.sum() == pytest.approx(68.89723)  # Other days would need a new env id.
    assert train.mean() == pytest.approx(0.029662, rel=0.02)
    departures = np.log(train) - np.log(train).mean(axis=0)
    assert np.corrcoef(departures[:, :-1].ravel(), departures[:, 1:].ravel())[0, 1] > 0.8
    assert 0.005 < (train.max(axis=1) > 0.1).mean() < 0.1


def test_real_days_are_replayed_as_they_were():
    days_w = np.random.default_rng(0).uniform(0, 900, (3, 24))
    env = gym.make("PACES-v0", replay=days_w)
    observation, _ = env.reset(options={"day": 2})
    for watts in days_w[2]:
        assert observation in env.observation_space
        observation, _, _, _, info = env.step(env.action_space.sample())
        assert info["usage_wh"] == watts


def rest_of_day(env, slots=18):
    return np.array([env.step(np.zeros(env.action_space.shape))[4]["usage_wh"] for _ in range(slots)])


@pytest.mark.parametrize("options", [{}, {"replay": np.full((1, 24), 77.0)}])
@pytest.mark.parametrize("make", [gym.make, lambda name, **options: gym.make_vec(name, 2, **options)])
def test_a_copy_with_a_new_generator_draws_a_new_future(make, options):
    env = make("PACES-v0", **options)
    env.reset(seed=0)
    rest_of_day(env, 6)
    futures = []
    for seed in (1, 1, 2):
        clone = copy.deepcopy(env)
        clone.np_random = np.random.default_rng(seed)
        futures.append(rest_of_day(clone))
    own = rest_of_day(env)
    np.testing.assert_equal(futures[0], futures[1])
    np.testing.assert_equal(futures[0][0], own[0])  # This slot's usage was already seen.
    assert (futures[0] != futures[2]).any()
    assert (futures[0] != own).any()


def test_a_redrawn_future_follows_the_chain_from_the_present_state():
    envs = gym.make_vec("PACES-Paper-v0", 20_000)
    home = load_home("paper")
    states = next(day for day, _ in home.usage.all_days() if home.usage_wh[2, day[2]] > 0)
    envs.reset(options={"usage_states": states})
    rest_of_day(envs, 2)
    envs.np_random = np.random.default_rng(0)
    assert rest_of_day(envs, 10).mean(axis=1) == pytest.approx(home.usage.expected_from_w(2, states[2]), abs=1.2)


def test_a_vector_env_begins_its_days_from_a_new_generator():
    days = []
    for seed in (1, 1, 2):
        envs = gym.make_vec("PACES-v0", 2)
        envs.np_random = np.random.default_rng(seed)
        envs.reset()
        days.append(rest_of_day(envs))
    assert [(day == days[0]).all() for day in days] == [True, True, False]


@EVERY_ENV
def test_reset_and_step_give_the_same_keys_and_types(name, control):
    for env in (gym.make(name, control=control), gym.make_vec(name, 2, control=control)):
        infos = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
        first, second = ({key: (type(v), np.shape(v), np.asarray(v).dtype) for key, v in i.items()} for i in infos)
        assert first == second


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
@pytest.mark.parametrize("limit", [None, 5, 12, 100])
def test_time_limits_and_autoreset_modes_agree_with_gymnasiums(mode, limit):
    options = {"control": "discrete", "max_episode_steps": limit}
    batch = gym.make_vec("PACES-Paper-v0", 3, autoreset_mode=mode, **options)
    singles = gym.make_vec("PACES-Paper-v0", 3, "sync", {"autoreset_mode": mode}, **options)
    assert batch.metadata["autoreset_mode"] is mode
    np.testing.assert_equal(batch.reset(seed=5), singles.reset(seed=5))
    for _ in range(30):
        actions = batch.action_space.sample()
        ours, theirs = batch.step(actions), singles.step(actions)
        np.testing.assert_equal(*(list(each[4].pop("final_obs", [])) for each in (ours, theirs)))
        np.testing.assert_equal(ours, theirs)
        if mode.value == "Disabled" and (over := ours[2] | ours[3]).any():
            with pytest.raises(ResetNeeded):
                batch.step(actions)
            np.testing.assert_equal(*(envs.reset(options={"reset_mask": over}) for envs in (batch, singles)))


@pytest.mark.parametrize("split", ["train", "test"])
def test_an_agent_plans_for_the_day_that_it_is_shown(split):
    env, clone = (
        gym.make("PACES-Daily-v0", control="battery"),
        gym.make("PACES-Daily-v0", control="battery", split=split),
    )
    env.reset(seed=0)
    agent, (observation, _) = planners.as_agent(planners.make("dp", "eco"), env), clone.reset(seed=1)
    policy = planners.make("dp", clone.unwrapped.home)
    for _ in range(24):
        state = clone.unwrapped.state
        observation, _, _, _, info = clone.step(agent.predict(observation)[0])
        assert info["cost"] == pytest.approx(step(policy.home, state, policy.decide(state))[2].cost[0])
    with pytest.raises(InputError, match="cannot identify"):
        agent.predict(gym.make("PACES-Daily-v0", prices=[np.arange(24.0)]).reset()[0])

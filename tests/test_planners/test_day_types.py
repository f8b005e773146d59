"""Day types in the planners, the scorer and the envs, against known answers, brute force and simulation."""

import copy
import math

import gymnasium as gym
import numpy as np
import pytest
from brute_force import with_day_types
from homes import DAY_TYPES, case, seeds, typed_data
from hypothesis import given, settings
from promises import keepable, value

import planners
from paces_env import InputError, load_home
from paces_env.home_file.loading import build_home
from paces_env.simulation.days import sample_days
from planners.model_based.without_types import WithoutTypes
from planners.policy import Unsupported
from planners.registry import NAMES
from planners.rl.budgets import AGENT_STEPS
from planners.scoring.evaluation import simulate
from planners.scoring.expectation import plain_operators


def typed_home(seed, **options):
    return build_home(typed_data(seed, **options))


def costs_in_env(policy, home, count, seed=0, options=None):
    envs = gym.make_vec("PACES-v0", count, home=home, control="battery")
    agent, (observations, _), costs = planners.as_agent(policy, envs), envs.reset(seed=seed, options=options), 0
    for _ in range(home.steps):
        assert observations in envs.observation_space
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        costs = costs - rewards / 100 / home.days
    return costs


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) <= 4.5 * samples.std() / math.sqrt(len(samples)) + 1e-9


@pytest.mark.parametrize("name", DAY_TYPES)
def test_known_answers_are_promised_scored_and_earned(name):
    home = case(f"day-types/{name}")
    for planner, objective in DAY_TYPES[name].items():
        assert value(planner, home) == pytest.approx(objective, abs=1e-8)
    assert_mean(costs_in_env(planners.make("dp", home), home, 4000), DAY_TYPES[name]["dp"])


@given(seeds)
@settings(max_examples=60)
def test_dp_and_robust_match_brute_force(seed):
    data = typed_data(seed)
    home = build_home(data)
    assert value("dp", home) == pytest.approx(with_day_types(data, hard=False), abs=1e-9)
    assert value("robust", home) == pytest.approx(with_day_types(data, hard=True), abs=1e-9)


@given(seeds)
@settings(max_examples=25)
def test_the_env_the_plain_operators_and_the_true_values_agree_with_the_kernels(seed):
    home = typed_home(seed)
    home = home.replace(leftover_per_kwh="mean") if seed % 2 else home
    best, policy = planners.make("dp", home), planners.make("random", home)
    exact = planners.evaluate(policy, home).objective
    with plain_operators():
        assert planners.evaluate(policy, home).objective == pytest.approx(exact, abs=1e-10)
    assert home.mdp.backward_induction(lambda *each: home.mdp.bellman_backup(*each)[1])[1] == pytest.approx(
        best.objective * home.days, abs=1e-10
    )
    days = sample_days(home, 8, seed)
    options = {chain.option: days.fields[chain.STATE] for chain in home.exogenous.chains}
    played = costs_in_env(policy, home, 8, options=options | {"day_types": days.day_types(home)})
    assert played == pytest.approx(simulate(policy, home, days).objective, abs=1e-10)
    env = gym.make("PACES-v0", home=home, control="battery")
    values, agent = planners.values(env), planners.as_agent(best, env)
    assert values.start == pytest.approx(-100 * home.days * best.objective, abs=1e-7)
    observation, _ = env.reset(seed=seed)
    for _ in range(home.steps):
        action = agent.predict(observation)[0]
        assert values.q(observation[None], action[None]) == pytest.approx(values.v(observation[None]), abs=1e-7)
        observation, *_ = env.step(action)


@given(seeds)
@settings(max_examples=12)
@pytest.mark.slow
def test_each_planner_keeps_its_promise_between_hindsight_and_more_knowledge(seed):
    home = typed_home(seed, most_slots=4)
    optimum, days = value("dp", home), sample_days(home, 3)
    today_only = value("dp", home.replace(announced=None))
    timer, by_type = value("timer", home), value("timer-by-type", home)
    assert optimum - 1e-9 <= by_type <= timer + 1e-9
    assert optimum - 1e-9 <= today_only <= min(timer, planners.evaluate(WithoutTypes(home), home).objective) + 1e-9
    bound = simulate(planners.make("hindsight", home), home, days).objective
    for name in ("dp", "rule", "mpc", "mpc-margin", "model-based@5"):
        assert (simulate(planners.make(name, home), home, days).objective >= bound - 1e-9).all()
    home = keepable(home)
    assert planners.certify(planners.make("random+shield", home), home).guaranteed


@given(seeds)
@settings(max_examples=15)
def test_a_certificate_replays_its_worst_episode(seed):
    home = typed_home(seed, banded=True)
    policy = planners.make("random", home)
    worst, env = planners.certify(policy, home), gym.make("PACES-v0", home=home, control="battery")
    agent, (observation, _), excess_wh = planners.as_agent(policy, env), env.reset(options=worst.options), 0
    for _ in range(home.steps):
        observation, *_, info = env.step(agent.predict(observation)[0])
        excess_wh += info["excess_wh"]
    assert excess_wh == pytest.approx(worst.worst_excess_wh)
    assert simulate(policy, home, sample_days(home, 200)).excess_wh.max() * home.days <= excess_wh + 1e-9


def tonight(announced="01:00", **forecast):
    """Power costs 0.1 in the last slot. A dull day then needs 1 kWh at 0.5 in its first, and a sunny day nothing."""
    return build_home(
        {
            "days": 2,
            "prices": {"per_kwh": [0.5, 0.1]},
            "battery": {"capacity_wh": 1000, "step_wh": 1000, "max_charge_w": 1000, "max_discharge_w": 1000},
            "day_types": [
                {"name": "dull", "usage": {"levels_w": [[1000], [0]], "histograms": [[1], [1]]}},
                {"name": "sunny"},
            ],
            "forecast": {"initial": [0, 1], "transitions": [[0.5, 0.5]] * 2, "announced": announced} | forecast,
        }
    )


@pytest.mark.parametrize("name", ["dp", "mpc", "timer-by-type", "model-based@400", "hindsight"])
def test_a_planner_that_hears_the_forecast_buys_only_before_a_dull_day(name):
    home = tonight()
    days = sample_days(home, 40)
    dull = days.day_types(home)[:, 1] == 0
    assert 5 < dull.sum() < 35
    bills = simulate(planners.make(name, home), home, days).outcome.bill
    assert bills[:, :3].sum(axis=1) == pytest.approx(0.1 * dull)


def test_without_the_forecast_every_planner_must_buy_before_any_day():
    home = tonight()
    assert value("dp", home.replace(announced=None)) == pytest.approx(0.05)
    assert value("dp", home) == pytest.approx(0.025)
    blind = planners.make("timer", home)
    assert blind.objective >= 0.05 - 1e-12
    state = home.state(1, 0, 0, day_type="sunny", next_day_type="dull")
    assert blind.decide(state) == blind.decide(home.state(1, 0, 0, day_type="dull", next_day_type="sunny"))
    assert planners.make("dp", home).decide(state).move == 1


def test_the_observation_shows_today_and_tomorrow_only_once_announced():
    env = gym.make("PACES-Forecast-v0")
    observation, _ = env.reset(seed=0, options={"day_types": ["sunny", "dull", 1, "dull"]})
    for today, tomorrow in ((2, 0), (0, 1), (1, 0)):
        for slot in range(24):
            announced = slot >= 11  # 18:00, in a day that starts at 07:00
            assert observation[-6:].tolist() == [*np.eye(3)[today], *np.eye(3)[tomorrow] * announced]
            state = env.unwrapped.state
            assert (state.day_type, state.next_day_type) == (today, tomorrow if announced else -1)
            observation, *_ = env.step(env.action_space.sample())


@pytest.mark.parametrize(("steps", "known"), [(3, 1), (11, 2), (24, 2), (35, 3)])
def test_a_reseeded_copy_keeps_the_types_that_were_shown_and_draws_the_rest(steps, known):
    env = gym.make("PACES-Forecast-v0").unwrapped
    env.reset(seed=1)
    for _ in range(steps):
        env.step([0.0])
    futures = []
    for seed in range(30):
        twin = copy.deepcopy(env)
        twin.np_random = np.random.default_rng(seed)
        twin.step([0.0])
        futures.append(twin.batch.episodes.shown.day_types[:, 0])
    assert [len(set(column)) > 1 for column in np.transpose(futures)] == [day >= known for day in range(4)]


def test_the_forecast_task_rewards_listening():
    home = load_home("forecast")
    optimum = value("dp", home)
    # A policy that sees no type can do no better than the optimum that sees today's.
    assert value("dp", home.replace(announced=None)) > 1.03 * optimum


@pytest.mark.parametrize("planner", ["dp", "robust"])
def test_a_saved_table_keeps_its_day_types(planner, tmp_path):
    home = case("day-types/types-06")
    planners.save_table(planners.make(planner, home), tmp_path / "t.paces")
    loaded = planners.load_table(tmp_path / "t.paces", home)
    assert planners.evaluate(loaded, home).objective == pytest.approx(DAY_TYPES["types-06"][planner], abs=1e-8)
    with pytest.raises(InputError, match="forecast differ"):
        planners.load_table(tmp_path / "t.paces", home.replace(announced=None))


@pytest.mark.parametrize("name", [name for name in NAMES if name not in AGENT_STEPS])
def test_every_planner_supports_day_types_or_refuses_them_by_name(name):
    home = keepable(case("day-types/types-10"))
    options = {"max_excess_wh": 1e6} if name == "constrained" else {}
    try:
        policy = planners.make(name, home, **options)
    except Unsupported as error:
        refusal = str(error)
    else:
        result = planners.evaluate(policy, home, days=6)
        refusal = None if policy.foresees or result.objective >= result.optimum - 1e-9 else "beats the optimum"
    assert refusal is None or (f"'{name}'" in refusal and "[[day_types]]" in refusal)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"forecast": {"initial": [0.5, 0.6]}}, "forecast.initial: the probabilities add up to 1.1"),
        ({"forecast": {"initial": [1.5, -0.5]}}, r"forecast.initial\[0\]"),
        ({"forecast": {"initial": [1.0]}}, "forecast.initial: has 1 entries. Give 2, one for each day type"),
        ({"forecast": {"initial": [1, 0], "transitions": [[1, 0]]}}, "forecast.transitions: has 1 entries"),
        ({"forecast": {"initial": [1, 0], "transitions": [[1, 0], [1, 1]]}}, r"forecast.transitions\[1\]: the prob"),
        ({"forecast": {"initial": [1, 0], "announced": "02:00"}}, "outside the home's day, .* 00:00 to 02:00"),
        ({"forecast": {"initial": [1, 0], "announced": "25:00"}}, "forecast.announced: '25:00' is not a clock time"),
        ({"forecast": {"initial": [1, 0], "announced": 1}}, "forecast.announced"),
        ({"forecast": {}}, "forecast.initial: is missing"),
        ({"forecast": None}, "forecast.initial: is missing"),
        ({"forecast": {"fitted": "belgium-day-types"}}, "brings its own day types"),
        ({"day_types": []}, r"no day types. Add \[\[day_types\]\]"),
        ({"day_types": [{"name": "a"}, {"name": "a"}]}, r"day_types\[1\].name: 'a' is already used"),
        ({"day_types": [{"name": "a"}, {"name": "b", "battery": {}}]}, r"day_types\[1\].battery: unknown key"),
        ({"day_types": [{"name": "a"}, {"name": "b", "solar": {"profile_w": [1]}}]}, r"day_types\[1\].solar.profile_w"),
        ({"day_types": [{"name": "a"}, {"name": "b", "prices": {"per_kwh": [1]}}]}, r"day_types\[1\].prices.per_kwh"),
    ],
)
def test_a_wrong_table_is_refused_with_its_field(change, words):
    data = {"prices": {"per_kwh": [1, 2]}, "day_types": [{"name": "a"}, {"name": "b"}], "forecast": {"initial": [1, 0]}}
    with pytest.raises(InputError, match=words):
        build_home(data | change)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda home: home.state(0, 0, 0), "day_type: is missing. Give one of 'dull', 'sunny'"),
        (lambda home: home.state(1, 0, 0, day_type=0), "next_day_type: is missing"),
        (lambda home: home.state(0, 0, 0, day_type=0, next_day_type=1), "not announced yet"),
        (lambda home: load_home("tiny").state(0, 0, 0, day_type=0), "has no day types"),
        (lambda home: gym.make("PACES-v0", home=home).reset(options={"day_types": [0]}), "each of the 2 day"),
        (lambda home: gym.make("PACES-v0", home=home).reset(options={"day_types": [0, 2]}), "2 is not a day type"),
        (lambda home: gym.make("PACES-v0", home=home).reset(options={"usage_states": [0] * 4}), "Give day_types too"),
        (lambda home: gym.make("PACES-v0").reset(options={"day_types": [0]}), "has no day types"),
        (lambda home: gym.make("PACES-v0", home=home, replay=np.zeros((2, 2))), "do not say which type"),
        (lambda home: gym.make("PACES-Tiny-v0", home=home), r"cannot honour \[\[day_types\]\]"),
    ],
)
def test_a_state_or_an_episode_must_give_valid_types(call, words):
    with pytest.raises(InputError, match=words):
        call(tonight())

import math

import gymnasium as gym
import numpy as np
import pytest
from brute_force import Search
from homes import CASES, EXPECTED, case, random_data, random_home, seeds
from hypothesis import given, settings
from promises import value

import planners
from paces_env import load_home
from paces_env.home_file.loading import build_home
from paces_env.simulation.days import model_days
from planners.mixed_integer.model import Model
from planners.scoring.evaluation import simulate

KNOWN = [(name, planner) for name, values in EXPECTED.items() for planner in values if planner != "reference_w"]
KNOWN += [(name, "iterative") for name in EXPECTED]


@pytest.mark.parametrize(("name", "planner"), KNOWN)
def test_known_answers(name, planner):
    expected = EXPECTED[name]["robust" if planner == "iterative" else planner]
    assert case(name).reference_w == pytest.approx(EXPECTED[name]["reference_w"], abs=1e-8)
    assert value(planner, case(name)) == pytest.approx(math.inf if expected is None else expected, abs=1e-8)


@given(seeds)
@settings(max_examples=200)
def test_adaptive_planners_match_brute_force(seed):
    data = random_data(seed)
    home, search = build_home(data), Search(data)
    assert value("dp", home) == pytest.approx(search.adaptive(hard=False), abs=1e-10)
    for planner in ("robust", "iterative"):
        assert value(planner, home) == pytest.approx(search.adaptive(hard=True), abs=1e-10)


@given(seeds)
def test_static_matches_brute_force(seed):
    data = random_data(seed, most_slots=4)
    data["privacy"]["band_w"] += 20
    assert value("static", build_home(data)) == pytest.approx(Search(data).static(), abs=1e-10)


@given(seeds)
@settings(max_examples=60)
def test_horizon_mean_matches_brute_force_on_certain_usage(seed):
    data = random_data(seed, certain=True, most_slots=4)
    assert value("horizon-mean", build_home(data)) == pytest.approx(Search(data).own_mean(), abs=1e-9)


@given(seeds)
@settings(max_examples=30)
def test_horizon_mean_is_sound_on_uncertain_usage(seed):
    data = random_data(seed, most_slots=4)
    data["privacy"]["band_w"] += 100 if data["battery"]["capacity_wh"] == 0 else 60
    home = build_home(data)
    policy = planners.make("horizon-mean", home)
    days = model_days(home, [states for states, _ in home.usage.all_days()])
    assert not simulate(policy, home, days).own_mean_breached.any()
    assert policy.lower_bound <= min(policy.objective, Search(data).own_mean()) + 1e-10


@given(seeds)
@settings(max_examples=40)
def test_dp_matches_highs_on_certain_usage(seed):
    home = random_home(seed, certain=True, most_slots=10)
    assert value("dp", home) == pytest.approx(Model(home).solve().objective, abs=1e-8)


def test_wide_battery_moves_match_highs():
    home = case("negative-prices").replace(
        step_wh=1, usage=case("no-appliances").usage.certain([40, 420, 0, 180, 420, 40])
    )
    assert value("dp", home) == pytest.approx(Model(home).solve().objective, abs=1e-8)


def paper_days_through_the_env(planner):
    env = gym.make("PACES-Paper-v0", control="battery")
    home = env.unwrapped.home
    agent, meters = planners.as_agent(planners.make(planner, home), env), []
    for states, _ in home.usage.all_days():
        observation, _ = env.reset(options={"usage_states": states})
        for _ in range(home.slots):
            observation, _, _, _, info = env.step(agent.predict(observation)[0])
            meters.append(info["meter_wh"])
    return np.reshape(meters, (49, 12))


@pytest.mark.parametrize("planner", ["iterative", "static"])
def test_algorithm_2_keeps_the_band_on_all_49_days(planner):
    assert np.abs(paper_days_through_the_env(planner) - 61.7275).max() <= 80 + 1e-6


def test_horizon_mean_keeps_its_own_band_on_all_49_days():
    meters = paper_days_through_the_env("horizon-mean")
    assert np.abs(meters - meters.mean(axis=1, keepdims=True)).max() <= 80 + 1e-6


def test_the_schedulable_module_breaches():
    assert np.abs(paper_days_through_the_env("schedulable-only") - 61.7275).max() > 80 + 1


def test_algorithm_2_shows_its_scenarios():
    home = load_home("paper")
    policy = planners.make("iterative", home)
    assert len(set(policy.scenarios)) == len(policy.rounds) - 1 > 1
    assert set(policy.scenarios) <= {states for states, _ in home.usage.all_days()}
    assert policy.rounds[0].objective < policy.objective
    assert [each.worst.guaranteed for each in policy.rounds] == [False] * len(policy.scenarios) + [True]


@pytest.mark.parametrize("planner", ["robust", "static"])
@pytest.mark.parametrize("name", ["no-appliances", "no-battery"])
def test_the_least_band_is_least(name, planner):
    with pytest.raises(planners.Infeasible) as error:
        planners.make(planner, case(name))
    band_w = error.value.least_band_w
    assert value(planner, case(name).replace(band_w=band_w)) < math.inf
    assert value(planner, case(name).replace(band_w=band_w - 1)) == math.inf


def test_the_least_battery_is_least():
    home = case("no-appliances")
    with pytest.raises(planners.Infeasible) as error:
        planners.make("robust", home)
    capacity_wh = error.value.least_capacity_wh
    assert value("robust", home.with_capacity(capacity_wh)) < math.inf
    assert value("robust", home.with_capacity(capacity_wh - 10)) == math.inf


def test_an_impossible_band_exits_3_and_says_why(paces):
    # 220 W in every slot needs 40 Wh of 200 from the battery each time, which lasts for five slots.
    ran = paces("solve", CASES / "no-appliances.toml", "--planner", "robust", "--json")
    assert ran.refused("slot 5 (05:00)", "rise over the band", "band_w = 67", "capacity_wh = 480", code=3)
    assert ran.out == ""


def test_a_slow_battery_is_named_as_the_cause():
    with pytest.raises(planners.Infeasible, match="fast enough") as error:
        planners.make("robust", case("no-appliances").replace(max_discharge_w=10))
    assert (error.value.slot, error.value.least_capacity_wh) == (0, None)


@pytest.mark.parametrize("name", ["eco", "eco-01", "eco-04", "eco-05", "paper"])
def test_every_preset_can_be_guaranteed(name):
    assert planners.certify(planners.make("robust", name), name).guaranteed

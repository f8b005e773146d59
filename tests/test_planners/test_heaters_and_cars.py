"""Heaters and the car against known answers, and the planners that run them."""

import math
import re
import tomllib

import gymnasium as gym
import numpy as np
import pytest
from brute_force import WholeSearch, car_table, heater_table
from homes import CASES, DEVICES, case, random_tables, seeds, whole_data, with_heater_and_car, with_tables
from hypothesis import given, settings
from promises import value

import planners
from paces_env import Home, InputError
from paces_env.home_file.loading import build_home
from paces_env.simulation.days import sample_days
from planners.scoring.evaluation import simulate


@pytest.mark.parametrize(("name", "key"), [(name, key) for name, values in DEVICES.items() for key in values])
def test_known_answers_are_promised_and_earned_in_the_env(name, key):
    home, expected = case(f"devices/{name}"), DEVICES[name][key]
    assert value(key, home) == pytest.approx(math.inf if expected is None else expected, abs=1e-8)
    if expected is not None:
        envs = gym.make_vec("PACES-v0", 1000, home=home, control="battery")
        agent, (seen, _), costs = planners.as_agent(planners.make(key, home), envs), envs.reset(seed=0), 0
        for _ in range(home.steps):
            seen, rewards, *_ = envs.step(agent.predict(seen)[0])
            costs = costs - rewards / 100 / home.days
        assert abs(costs.mean() - expected) < 4 * np.std(costs) / 1000**0.5 + 1e-8


@given(seeds)
@settings(max_examples=20)
@pytest.mark.slow
@pytest.mark.long
def test_with_a_users_own_device_they_match_brute_force(seed):
    data = with_heater_and_car(seed, whole_data(seed, most_slots=3 - seed % 2))
    data["days"] = min(data["days"], 2)
    horizon, own = (len(data["usage"]["levels_w"]), data["slot_minutes"] / 60), random_tables(seed, data)[: seed % 2]
    tables = [heater_table(each, *horizon) for each in data.get("heaters", [])]
    tables += [car_table(data["car"], *horizon)] if "car" in data else []
    home, search = with_tables(data, own), WholeSearch(data, tables + own)
    assert value("dp", home) == pytest.approx(search.adaptive(hard=False), abs=1e-9)
    assert value("robust", home) == pytest.approx(search.adaptive(hard=True), abs=1e-9)


@given(seeds)
@settings(max_examples=25)
def test_hindsight_is_a_bound_on_every_single_day(seed):
    data = with_heater_and_car(seed, whole_data(seed))
    home = with_tables(data, random_tables(seed, data)[: seed % 2])
    days = sample_days(home, 4, seed)
    bound = simulate(planners.make("hindsight", home), home, days).objective
    for name in ("dp", "rule", "asap", "random"):
        assert (simulate(planners.make(name, home), home, days).objective >= bound - 1e-9).all()
    assert Home.from_dict(home.to_dict()) == home


def house(name, **changes):
    data = tomllib.loads((CASES / f"devices/house-{name}.toml").read_text())
    (data.get("car") or data["heaters"][0]).update(changes)
    return build_home(data)


@pytest.mark.parametrize("name", ["asap", "rule"])
def test_nobody_need_plan_for_a_warm_house_a_cool_one_or_a_charged_car(name):
    cooled = house("heat", cop=-3.0, around_c=33, min_c=18, max_c=21)
    for home in (house("heat"), cooled):
        (heater,) = planners.evaluate(planners.make(name, home), home).devices
        assert heater["discomfort_c_hours"] < 0.5 < heater["energy_wh"]
    home = house("commute", unplug=[0] * 24, plug_in=[1] + [0] * 23)
    (car,) = planners.evaluate(planners.make(name, home), home).devices
    assert (car["shortfall_wh"], car["energy_wh"]) == (0, pytest.approx(20_088))


def test_a_results_figures_for_a_device_are_those_played():
    home = house("water")
    policy = planners.make("dp", home)
    (tank,), outcome = planners.evaluate(policy, home).devices, simulate(policy, home, sample_days(home, 4000)).outcome
    played = outcome.devices_wh.sum(axis=1).mean(), outcome.device_cost.sum(axis=1).mean()
    assert (tank["energy_wh"], tank["cost"]) == pytest.approx(played, rel=0.05)
    assert tank["cost"] == pytest.approx(0.1 * tank["discomfort_c_hours"])


def test_info_and_replay():
    home = house("heat")
    env = gym.make("PACES-v0", home=home, replay=np.full((2, 24), 333.0))
    _, opening = env.reset(seed=0)
    *_, info = env.step(np.array([1, 0], np.float32))
    assert opening.keys() == info.keys()
    assert (opening["device_readings"][0], info["usage_wh"], info["devices_wh"]) == (20.5, 333, 3000)
    assert info["device_readings"][0] in (21.5, 21.75)  # 20.5 + (3.57 × 3000 + 400 − 190 × 15.6) / 7800 is 21.54.
    assert info["device_readings"][0] == home.devices[0].temperatures_c[env.unwrapped.state.device_states[0]]


def test_a_table_that_is_too_large_names_grids_that_fit(monkeypatch):
    monkeypatch.setenv("PACES_MAX_TABLE_MB", "1")
    with pytest.raises(InputError, match="would fit with") as refusal:
        planners.make("dp", house("heat", step_c=0.05))
    step_c, step_wh = (float(re.search(rf"{key} = ([\d.]+\d)", str(refusal.value))[1]) for key in ("step_c", "step_wh"))
    assert planners.make("dp", house("heat", step_c=step_c).replace(step_wh=step_wh)).objective < 6


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("heat", {"step_c": 1e-5}, r"heaters\[0\].step_c: states.*Use step_c = 0.0125"),
        ("heat", {"initial_c": 20.1}, r"initial_c: 20.1 is not on the grid.*Use 20"),
        ("heat", {"range_c": [24, 17]}, "range_c: 24 is over 17"),
        ("heat", {"around_c": [1, 2]}, "around_c: has 2 entries. Give 24"),
        ("heat", {"cop": "high"}, "cop: 'high'"),
        ("heat", {"min_c": 23.5}, "min_c: 23.5 is over max_c = 23"),
        ("heat", {"electric_w": []}, "electric_w: is empty"),
        ("water", {"draws_wh": [0]}, r"draw_chances\[0\]: has 4 entries"),
        ("commute", {"step_wh": 1}, "car.step_wh: states.*Use step_wh = 36"),
        ("commute", {"electric_w": [0, 2000]}, r"electric_w\[1\]: is 2000 Wh in a slot"),
        ("commute", {"need_chances": [0.5, 0, 0, 0, 0]}, "need_chances: the probabilities add up to 0.5"),
        ("commute", {"plug_in": [2] * 24}, r"plug_in\[0\]"),
    ],
)
def test_wrong_keys_are_refused(name, change, words):
    with pytest.raises(InputError, match=words):
        house(name, **change)

"""`[solar] off_below_per_kwh`: the inverter is off while the price is under a threshold."""

import json
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from brute_force import WholeSearch
from homes import CASES, seeds, whole_data
from hypothesis import given, settings

import planners
from paces_env import Home, InputError, SmartHomeEnv, load_home
from paces_env.home_file.loading import build_home
from planners.mixed_integer.model import Model


def with_threshold(seed, **options):
    data = whole_data(seed, **options)
    slots = len(data["usage"]["levels_w"])
    sunny = {"levels_w": [[80]] * slots, "initial": [1], "transitions": [[[1]]] * (slots - 1)}
    data["solar"] = data.get("solar", sunny) | {"off_below_per_kwh": 0.1}
    return data


@given(seeds)
@settings(max_examples=40)
def test_brute_force_and_the_envs_step_agree(seed):
    home = build_home(data := with_threshold(seed))
    assert planners.make("dp", home).objective == pytest.approx(WholeSearch(data).adaptive(False), abs=1e-10)
    env = SmartHomeEnv(home)
    env.reset(seed=seed)
    for _ in range(home.steps):
        state, info = env.state, env.step(env.action_space.sample())[4]
        assert info["solar_wh"] == state.solar_wh * (info["price_per_kwh"] >= 0.1) + max(-state.usage_wh, 0)


@given(seeds)
@settings(max_examples=15)
def test_highs_agrees_where_nothing_is_random(seed):
    home = build_home(with_threshold(seed, certain=True))
    assert Model(home).solve().objective / home.days == pytest.approx(planners.make("dp", home).objective, abs=1e-7)


def test_the_default_reference_counts_only_the_solar_that_is_on():
    data = {"prices": {"per_kwh": [-0.1, 0.2]}, "privacy": {"band_w": 50}, "usage": {"base_w": 300}}
    home = build_home(data | {"solar": {"profile_w": [200, 100], "off_below_per_kwh": 0}})
    assert home.reference_w == 250
    env = gym.make("PACES-v0", home=home, prices=[[0.2, 0.2]])
    result = planners.evaluate_agent(lambda _: np.zeros(1), env, days=2)
    assert result.objective == pytest.approx(0.2 * 0.3 + 0.1) == result.optimum


def test_the_key_alone_adds_to_a_presets_solar():
    home = build_home({"preset": "spot", "solar": {"off_below_per_kwh": 0.2}})
    assert home == load_home("spot").replace(off_below_per_kwh=0.2) == Home.from_dict(home.to_dict())
    assert planners.make("dp", home).objective > planners.make("dp", "spot").objective
    assert home.replace(solar=False).off_below_per_kwh is None
    with pytest.raises(InputError, match="no solar to switch off"):
        build_home({"preset": "eco", "solar": {"off_below_per_kwh": 0}})


def test_its_table_has_a_version_that_earlier_releases_refuse(tmp_path):
    home = load_home(CASES / "day-types/off-00.toml")
    versions = []
    for each in (home, home.replace(off_below_per_kwh=None)):
        planners.save_table(planners.make("dp", each), tmp_path / "table")
        assert planners.load_table(tmp_path / "table").home == each
        versions.append(json.loads(zipfile.ZipFile(tmp_path / "table").read("meta.json"))["version"])
    assert versions == [4, 2]

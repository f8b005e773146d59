"""The families behind PACES-Heat-v0 and PACES-Homes-v0, and the home of PACES-Commute-v0."""

import hashlib
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import planners
from paces_env import InputError, load_home
from paces_env.fitting.price_model import PriceModel
from paces_env.fitting.weather_model import WeatherModel
from paces_env.home_file.shipped import PRESETS
from paces_env.tasks import heat, households

SPLITS = ("train", "validation", "test")


def digest(homes):
    """Like a fingerprint, but blind to the last bits, in which machines may differ."""
    text = json.dumps([home.to_dict() for home in homes], default=float)
    data = json.loads(text, parse_float=lambda number: f"{float(number):.8e}")
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:12]


def cost(policy, home):
    return planners.evaluate(policy, home, days=2).objective


def test_the_tasks_never_change():
    found = {"commute": digest([load_home("commute-7kw")])}
    for name, task in (("heat", heat), ("homes", households)):
        splits = [task.homes_in(split) for split in SPLITS]
        found[name] = [*map(len, splits), digest([task.usual(), *(each[i] for each in splits for i in (0, 17, -1))])]
    found["households"] = digest(
        home for split in SPLITS for home in households.homes_in(split)[: len(households.CUSTOMERS[split])]
    )
    assert found == {
        "commute": "45d6ff786735",
        "heat": [10_000, 100, 100, "b421cb7ac3a1"],
        "homes": [1800, 40, 40, "07ef57fa3ebe"],
        "households": "d7cd831ad6ba",
    }


@pytest.mark.parametrize("task", [heat, households])
def test_members_are_a_lazy_sequence(task):
    homes_in = task.homes_in("validation")
    assert len(pickle.dumps(homes_in.bases)) < 300
    assert pickle.loads(pickle.dumps(homes_in))[3] == homes_in[np.int64(3)] != homes_in[4]
    assert list(homes_in[-2:]) == [homes_in[len(homes_in) - 2], homes_in[-1]]
    with pytest.raises(IndexError):
        homes_in[len(homes_in)]
    with pytest.raises(InputError, match=r"split: there is no 'tests'.*'test'"):
        task.task().split("tests")


def test_heat_shares_no_day_between_splits():
    weather = np.vstack([heat.outside_c(split) for split in SPLITS])
    prices = np.vstack([heat._prices_per_kwh(split) for split in SPLITS])
    assert (len(np.unique(weather, axis=0)), len(np.unique(prices, axis=0))) == (400, 10_200)


def test_a_heat_day_has_its_own_weather_and_shares_its_heaters():
    homes_in = heat.homes_in("train")
    day, later, outside_c = homes_in[7], homes_in[207], heat.outside_c("train")[7]
    assert all(a is b for a, b in zip(day.devices, later.devices, strict=True))
    assert day.prices_per_kwh != later.prices_per_kwh
    assert day.devices[0].parameters["around_c"] == pytest.approx(outside_c)
    for heater, supply_c in zip(day.devices, (40, 55), strict=True):
        assert heater.cop == pytest.approx(0.4 * (supply_c + 273.15) / (supply_c - outside_c))


def test_households_are_apart_and_share_their_spaces():
    customers = [{home.name.split("-")[1] for home in households.homes_in(split)[:40]} for split in SPLITS]
    assert [*map(len, customers), len(set.union(*customers))] == [18, 4, 8, 30]
    homes = [home for split in SPLITS for home in households.homes_in(split)[:18]]
    assert len({(*(chain.levels.shape for chain in home.chains), home.battery.moves_in(1)) for home in homes}) == 1
    assert {home.battery.levels for home in homes} == {101}


def test_a_households_export_earns_a_multiple_of_the_wholesale_price():
    wholesale = np.array(load_home("spot").prices_per_kwh) - 0.1
    for home in households.homes_in("validation")[:8]:
        scales = (home.export_share * np.array(home.prices_per_kwh) + home.export_per_kwh) / wholesale
        assert 1 <= round(scales[0], 3) <= 2
        assert scales == pytest.approx(scales[0], rel=1e-3)


def test_the_weather_model_keeps_the_mean_and_spread_of_its_days():
    rng, hours = np.random.RandomState(0), np.linspace(-1, 1, 24)
    days = 3 * np.cos(3 * hours) + rng.uniform(-6, 6, (2000, 1)) + rng.randn(2000, 1) * 2 * hours
    drawn = WeatherModel.fit(days, "").sample(20_000, 1)
    assert drawn.mean(axis=0) == pytest.approx(days.mean(axis=0), abs=0.1)
    assert np.cov(drawn.T) == pytest.approx(np.cov(days.T), abs=0.6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("commute", 0.05), ("heat", 0.03), ("households", 0.05)])
def test_a_timer_leaves_room_that_the_control_can_take(name, least):
    task = {"heat": heat, "households": households}.get(name)
    homes = task.homes_in("validation")[:12] if task else [load_home("commute-7kw")]
    timer = planners.make("timer", task.usual() if task else homes[0], family=name if task else None)
    optimum = sum(planners.make("dp", home).objective for home in homes)
    assert sum(cost(timer.replan(home), home) for home in homes) > (1 + least) * optimum > 0
    env, dp = gym.make("PACES-v0", home=homes[0]), planners.make("dp", homes[0])
    assert cost(planners.from_agent(planners.as_agent(dp, env), env), homes[0]) < 1.01 * dp.objective


@pytest.mark.slow
def test_the_figures_rebuild_to_the_byte(paces, data, monkeypatch):
    monkeypatch.setattr(households, "CUSTOMERS", {"test": (161,)})  # All 30 take minutes.
    smard, weather = data / "prices/smard_2024_hourly.csv", data / "heat/germany-2016-weather.csv"
    sources = "--households", data / "solar/ausgrid.zip", "--smard", smard, "--weather", weather
    assert paces("rebuild-presets", *sources, "--out", "new").code == 0
    rebuilt = {path.relative_to("new"): path.read_bytes() for path in Path("new").rglob("*.toml")}
    assert len(rebuilt) == 3
    assert rebuilt == {name: (PRESETS / name).read_bytes() for name in rebuilt}


def test_prices_without_weather_are_refused(paces):
    assert paces("rebuild-presets", "--smard", "prices.csv").refused("--smard with --weather")


def test_drawn_days_are_like_the_real_ones(data):
    weather = pd.read_csv(data / "heat/germany-2016-weather.csv", parse_dates=["utc"])
    real_c, drawn_c = weather.outside_c[weather.utc.dt.month.isin([11, 12, 1, 2])], heat.outside_c("train")
    assert (drawn_c.mean(), drawn_c.std()) == pytest.approx((real_c.mean(), real_c.std()), abs=0.5)
    smard = pd.read_csv(data / "prices/smard_2024_hourly.csv", sep=";", decimal=",", thousands=".", dtype={0: str})
    real = smard[smard.iloc[:, 0].str[3:5].isin(["11", "12", "01", "02"])].iloc[:, 2].to_numpy().reshape(-1, 24) / 1000
    drawn = PriceModel.load(heat.PRICES_FILE).sample(5000, 0) - heat.SHIFT_PER_KWH
    assert (drawn.mean(), np.ptp(drawn, axis=1).mean()) == pytest.approx(
        (real.mean(), np.ptp(real, axis=1).mean()), rel=0.05
    )

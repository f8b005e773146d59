"""A reserve, and a battery that may not trade with the grid. Random homes meet brute force in test_whole_homes."""

import math

import gymnasium as gym
import numpy as np
import pytest
from homes import LIMITS, case, random_home, seeds
from hypothesis import given, settings
from promises import keepable, value

import planners
from paces_env import InputError, load_home
from paces_env.simulation.days import sample_days
from planners.mixed_integer.model import Model
from planners.scoring.evaluation import simulate

LIMITED = load_home("solar").replace(reserve_wh=2000, from_grid=False, to_grid=False)


@pytest.mark.parametrize(("name", "key"), [(name, key) for name, values in LIMITS.items() for key in values])
def test_known_answers(name, key):
    expected = LIMITS[name][key]
    assert value(key, case(f"limits/{name}")) == pytest.approx(math.inf if expected is None else expected, abs=1e-8)


@pytest.mark.parametrize("name", ["dp", "random", "rule", "nill", "mpc", "hindsight", "large-home"])
def test_every_planner_keeps_them(name):
    outcome = simulate(planners.make(name, LIMITED), LIMITED, sample_days(LIMITED, 20)).outcome
    assert outcome.charge_wh.min() >= 2000
    assert (outcome.battery_wh <= np.maximum(-outcome.net_wh, 0) + 1e-6).all()
    assert (-outcome.battery_wh <= np.maximum(outcome.net_wh, 0) + 1e-6).all()
    assert np.ptp(outcome.battery_wh) > 500


@given(seeds)
@settings(max_examples=40)
def test_the_papers_fixed_plans_earn_their_promise_under_them(seed):
    home = random_home(seed, certain=seed % 2 == 0)
    home = home.replace(reserve_wh=home.battery.initial_wh // 20 * 10, from_grid=seed % 3 > 0, to_grid=False)
    for each in (home, keepable(home, "static")):  # Under a band that cannot be kept, both are infinite.
        assert value("static", each) >= value("robust", each) - 1e-9
        assert seed % 2 or value("static", each) == pytest.approx(value("robust", each))
    if seed % 2 == 0:
        assert Model(home).solve().objective == pytest.approx(value("dp", home), abs=1e-8)


def test_a_real_charge_under_the_reserve_may_rise_but_not_fall():
    home = load_home("solar").replace(reserve_wh=2000)
    best = planners.make("dp", home).solution
    for slot in range(24):
        decision, values = best.best(home.state(slot, 500, 3000, solar_w=0))
        assert decision.move[0] >= 0
        assert np.isfinite(values[0])


def test_masks_and_resizing_follow_the_reserve():
    env = gym.make("PACES-v0", home=LIMITED.replace(initial_wh=2000), control="battery").unwrapped
    env.reset(seed=0)
    assert env.action_masks().argmax() == LIMITED.rules.max_down
    assert LIMITED.with_capacity(LIMITED.battery.capacity_wh / 2).battery.reserve_wh == 1000


@pytest.mark.parametrize("change", [{"reserve_wh": 2001}, {"reserve_wh": 1e5}, {"reserve_wh": -1}, {"to_grid": "no"}])
def test_wrong_limits_are_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        LIMITED.replace(**change)


@pytest.mark.parametrize("name", ["dp", "hindsight"])
@pytest.mark.parametrize("max_export_w", [0, 9000])
def test_sun_that_is_free_to_store_is_stored(name, max_export_w):
    home = case("tariffs/spill").replace(max_export_w=max_export_w)
    outcome = simulate(planners.make(name, home), home, sample_days(home, 1)).outcome
    assert outcome.charge_wh[0].tolist() == [6000, 10_000, 10_000, 10_000, 9500, 9000]


def test_a_tie_is_no_reason_to_buy():
    home = case("tariffs/spill").replace(solar=None, initial_wh=0)
    assert not simulate(planners.make("dp", home), home, sample_days(home, 1)).outcome.battery_wh.any()

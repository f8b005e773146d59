"""Backtests and audits in which each day has its own prices."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from homes import CASES

import planners

BATTERY = "[battery]\ncapacity_wh = 2000\nstep_wh = 500\nmax_charge_w = 2000\nmax_discharge_w = 2000\n"
FILE = '[prices]\nfile = "p.csv"\ndate = 2024-05-06\n'
WALK = ("--walk-forward", "--fit-weeks", 2)


def write(path, header, values):
    times = pd.date_range("2024-05-06", periods=np.size(values), freq="h", name="start")
    pd.Series(np.ravel(values), times, name=header).dropna().to_csv(path)


@pytest.fixture
def run(paces, tmp_path):
    def played(home, prices, *flags, usage_wh=1000, command="backtest"):
        write(tmp_path / "p.csv", "price (EUR/kWh)", prices)
        write(tmp_path / "m.csv", "load (Wh)", np.full(np.shape(prices), usage_wh))
        (tmp_path / "h.toml").write_text(home)
        return paces(command, "m.csv", "--home", "h.toml", *flags)

    return played


def costs(path, planner):
    return pd.read_csv(path).query(f"planner == '{planner}'").objective.to_numpy()


def test_each_day_is_played_at_its_own_prices(paces):
    meter, home = CASES / "tariffs/flat-meter.csv", CASES / "tariffs/rising.toml"
    found = paces("backtest", meter, "--home", home, "--walk-forward", "--json").json["planners"]
    assert {name: row["bill"] for name, row in found.items()} == pytest.approx(
        dict.fromkeys(["dp", "timer", "rule", "hindsight", "asap"], 7.2)
    )
    assert "did best" not in paces("backtest", meter, "--home", home, "--walk-forward").out


def test_days_without_prices_are_named(run):
    prices = np.repeat(np.arange(1.0, 22)[:, None] / 100, 24, axis=1)
    prices[[3, 4]], prices[9, 5] = np.nan, np.nan
    for flags in ((), ("--afresh",)):
        found = run(FILE, prices, "--folds", 3, "--planners", "dp", "--json", *flags).json
        assert list(found["days_left_out"]) == ["2024-05-09", "2024-05-10", "2024-05-15"]
        assert "2024-05-09 to 2024-05-10, 2024-05-15" in found["notes"][0]
        assert found["planners"]["dp"]["bill"] == pytest.approx(np.nanmean(prices.sum(axis=1)))
    prices[14:] = np.nan
    assert run(FILE, prices, *WALK).refused("none of the days")


def test_no_planner_sees_later_prices_and_the_timer_is_set_once_for_each_fit(run, tmp_path, monkeypatch):
    prices = np.random.default_rng(0).uniform(0.1, 0.5, (21, 24)).round(2)
    made, make = [], planners.make
    monkeypatch.setattr(planners, "make", lambda name, home: made.append((name, home)) or make(name, home))
    for out, later in (("a.csv", prices[17:]), ("b.csv", 9 * prices[17:, ::-1])):
        assert run(FILE + BATTERY, np.vstack([prices[:17], later]), *WALK, "--out", out).code == 0
    for name in ("dp", "timer", "rule"):
        same = costs(tmp_path / "a.csv", name) == costs(tmp_path / "b.csv", name)
        assert same.tolist() == [True] * 3 + [False] * 4
    assert {home.days for name, home in made if name == "timer"} == {365}
    tuned_on = [home.prices_per_kwh for name, home in made if name == "timer"]
    assert tuned_on == [pytest.approx(prices[:14].mean(axis=0))] * 2


def test_dp_leads_the_timer_only_where_the_cheap_hour_moves(run):
    home, prices = FILE + BATTERY + "leftover_per_kwh = 0.3\n", np.full((21, 24), 0.3)
    prices[:, 3] = 0.1
    said = " ".join(run(home, prices, *WALK, "--planners", "dp,timer").out.split())
    assert "dp and timer tied" in said
    assert "dp and the timer cost the same" in said
    assert "did best" not in said
    prices[14:, [3, 9]] = 0.3, 0.1
    found = run(home, prices, *WALK, "--json").json["planners"]
    assert found["dp"]["objective"] == pytest.approx(23 * 0.3 + 0.1 - 2 * 0.2)
    assert found["dp"]["lead_over_timer"] == pytest.approx(found["timer"]["objective"] - found["dp"]["objective"])
    assert found["dp"]["lead_over_timer"] > 0.3


def test_charge_that_is_held_from_day_to_day_has_one_worth(run, tmp_path):
    prices = np.random.default_rng(1).uniform(0.1, 0.2, (21, 24)) * (1 + 3 * (np.arange(21) % 2))[:, None]
    home = FILE + BATTERY + 'leftover_per_kwh = "mean"\n'
    found = run(home, prices.round(3), *WALK, "--json").json["planners"]
    assert {"dp", "hindsight"} <= found.keys()
    for row in found.values():
        gained_kwh = 7 * (row["bill"] - row["objective"]) / prices.round(3)[14:].mean()
        assert gained_kwh == pytest.approx(np.clip(round(2 * gained_kwh) / 2, 0, 2), abs=1e-9)
        assert row["objective"] >= found["hindsight"]["objective"] - 1e-9


@pytest.mark.parametrize("form", ["per_kwh = 0.3", f"levels_per_kwh = {[[0.3]] * 24}\nhistograms = {[[1]] * 24}"])
def test_weekends_cost_their_own_across_midnight(run, tmp_path, form):
    periods = 'periods = [{ weekdays = ["sat", "sun"], added_per_kwh = -0.2 }]'
    home = f'start = "18:00"\n[prices]\n{form}\ndate = 2020-01-01\n{periods}\n'
    assert run(home, np.ones((22, 24)), "--folds", 3, "--planners", "dp", "--out", "d.csv").code == 0
    assert costs(tmp_path / "d.csv", "dp") == pytest.approx([7.2, 7.2, 7.2, 7.2, 3.6, 2.4, 6.0] * 3)


@pytest.mark.slow
def test_an_audit_bills_each_day_at_its_own_prices(run):
    rng = np.random.default_rng(0)
    prices, usage_wh = rng.uniform(0.1, 0.5, (42, 24)).round(2), rng.choice([10, 900], (42, 24))
    prices[8] = np.nan
    found = run(FILE, prices, "--planners", "dp", "--json", usage_wh=usage_wh, command="audit").json
    assert (found["days"], list(found["days_left_out"])) == (41, [str(dt.date(2024, 5, 14))])
    assert found["planners"]["dp"]["bill"] == pytest.approx(np.nanmean((prices * usage_wh / 1000).sum(axis=1)))


def test_the_meter_keeps_the_clock_of_the_prices(run):
    home = FILE + 'timezone = "Europe/Berlin"\n'
    assert run(home, np.ones((21, 24)), "--timezone", "Europe/London").refused("not the clock of the prices")


# It loses 1 °C an hour, which takes 1 kWh, and begins with 4 °C to spare.
ROOM = """
[[heaters]]
name = "room"
electric_w = [0, 1000, 2000]
capacity_wh_per_c = 1000
loss_w_per_c = 0
around_c = 0
gains_w = -1000
range_c = [18, 24]
step_c = 1
initial_c = 24
min_c = 20
"""


def test_a_heater_begins_each_day_as_the_last_left_it(run, tmp_path):
    prices = np.full((18, 24), 0.1)
    found = run(FILE + ROOM, prices, *WALK, "--out", "d.csv", "--json").json
    for name in ("dp", "timer", "rule", "asap", "hindsight"):
        assert costs(tmp_path / "d.csv", name).sum() == pytest.approx(0.1 * (4 * 48 - 4))
    assert "must not already hold" in found["notes"][-1]
    assert run(FILE + ROOM, prices, *WALK, "--afresh").refused("reset room to its initial state")


def test_hindsight_stores_heat_for_a_dear_day(run, tmp_path):
    prices = np.repeat([0.1] * 15 + [0.5], 24).reshape(16, 24)
    run(FILE + ROOM, prices, *WALK, "--planners", "rule", "--out", "d.csv")
    assert costs(tmp_path / "d.csv", "hindsight") == pytest.approx([0.1 * 48, 0.5 * 44])
    assert costs(tmp_path / "d.csv", "rule") == pytest.approx([0.1 * 44, 0.5 * 48])


def test_every_planner_meets_the_same_chance_of_the_devices_and_none_beats_hindsight(run, tmp_path):
    """The car has only one power, so what it takes is the same for all."""
    car = f"[car]\nelectric_w = [1000]\nstep_wh = 1000\nneeds_wh = [2000]\nneed_chances = [1]\nplug_in = {[0.2] * 24}\n"
    car += f"unplug = {[0.3] * 24}\n"
    prices = np.random.default_rng(0).uniform(0.1, 0.5, (19, 24)).round(2)
    for flags in ((), ("--afresh",)):
        run(FILE + car, prices, *WALK, "--out", "d.csv", *flags)
        assert costs(tmp_path / "d.csv", "hindsight") == pytest.approx(costs(tmp_path / "d.csv", "asap"))
    draws = f"draws_wh = [0, 700]\ndraw_chances = {[[0.6, 0.4]] * 24}\n"
    found = run(FILE + BATTERY + ROOM + draws + car, prices, *WALK, "--json").json["planners"]
    assert found["hindsight"]["objective"] < found["dp"]["objective"] < found["rule"]["objective"]


def test_an_audit_carries_a_heater_too(run):
    usage_wh = np.random.default_rng(0).choice([200, 2000], (35, 24))
    flags = "--planners", "rule", "--json"
    found = run(FILE + ROOM, np.full((35, 24), 0.1), *flags, usage_wh=usage_wh, command="audit").json
    assert found["planners"]["rule"]["bill"] == pytest.approx(0.1 * (usage_wh.sum() / 1000 + 35 * 24 - 4) / 35)
    assert "room was carried from day to day" in found["notes"][0]

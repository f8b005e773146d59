"""From a solar household's file to a plan, and the backtest on days whose right costs can be worked out."""

import csv
import datetime as dt
import json
import tomllib
import zipfile

import numpy as np
import pytest
from homes import CASES

import paces_env
import planners
from experiments.real_days.finished import Part
from experiments.real_days.folds import Walk, forward_folds, start_dates, weekly_folds
from experiments.real_days.households_report import headline
from experiments.real_days.rollouts import simulate_in_turn
from experiments.real_days.solarhome import PUBLISHED
from paces_env import load_home, read_usage
from paces_env.home_file.loading import build_home
from paces_env.readers.recording import Recording

FIRST = dt.datetime(2024, 5, 6)
SUN = np.maximum(0, np.sin((np.arange(24) - 6) / 12 * np.pi)).round(3)
BATTERY = {"capacity_wh": 2000, "step_wh": 100, "max_charge_w": 1000, "max_discharge_w": 1000}


def readings(days, seed=0):
    rng = np.random.default_rng(seed)
    return rng.integers(100, 900, (days, 24)), (rng.integers(2, 20, (days, 1)) * 100 * SUN).round()


def table(header, *columns, first=FIRST):
    rows = zip(*(np.ravel(column) for column in columns), strict=True)
    return f"time,{header}\n" + "".join(
        f"{first + dt.timedelta(hours=h)},{','.join(map(str, row))}\n" for h, row in enumerate(rows)
    )


def recording(usage_w, solar_w=None, dates=None):
    dates = dates or [FIRST.date() + dt.timedelta(day) for day in range(len(usage_w))]
    return Recording("made up", dates, np.array(usage_w, float), solar_w=solar_w)


@pytest.mark.slow
def test_load_with_solar_is_fitted_scaled_and_planned(paces, tmp_path):
    load, solar = readings(42)
    (tmp_path / "m.csv").write_text(table("load (Wh),solar (Wh)", load, solar))
    fitted = paces("fit", "m.csv", "--solar-scale", 2, "--json").json
    assert [fitted["mean_daily_wh"], fitted["mean_daily_solar_wh"]] == pytest.approx(
        [load.sum() / 42, solar.sum() / 21], abs=0.1
    )
    assert paces("init", "--usage", "usage.toml", "--car").code == 0
    home = load_home("home.toml")
    assert (home.privacy, home.slot_labels[0], home.appliances[0].pausable) == (None, "12:00", True)
    assert np.roll(home.solar.mean_w, 12) == pytest.approx(2 * solar.mean(axis=0), abs=1)
    assert paces("solve", "home.toml", "--json").json["saving"] > 0
    assert "--solar-scale" in paces("backtest", "m.csv", "--home", "home.toml", "--folds", 2, "--planners", "rule").out
    (tmp_path / "dark.toml").write_text("solar = false\n" + (tmp_path / "home.toml").read_text())
    assert load_home("dark.toml").solar is None


def test_a_net_meter_becomes_usage_below_zero(paces, tmp_path):
    net = np.subtract(*readings(21))
    (tmp_path / "m.csv").write_text(table("energy (Wh)", net))
    assert paces("fit", "m.csv", "--solar-scale", 2).refused("--solar-scale")
    fitted = paces("fit", "m.csv", "--json").json
    assert (fitted["days"], fitted["mean_daily_solar_wh"]) == (21, pytest.approx(-net[net < 0].sum() / 21, abs=0.1))
    assert paces("init", "--usage", "usage.toml").code == 0
    usage = load_home("home.toml").usage
    assert usage.mean_w == pytest.approx(net.mean(axis=0), abs=1)
    assert (usage.least_w <= net.min(axis=0)).all()
    assert paces("backtest", "m.csv", "--home", "home.toml", "--folds", 3, "--json").json["days"] == 21


def test_a_fit_can_keep_to_months_or_recent_weeks(paces, tmp_path):
    load, _ = readings(60)
    (tmp_path / "m.csv").write_text(table("energy (Wh)", load))
    for flags, days in ((("--months", 6), load[26:56]), (("--weeks", 2), load[-14:])):
        fitted = paces("fit", "m.csv", *flags, "--json").json
        assert (fitted["days"], fitted["mean_daily_wh"]) == (len(days), pytest.approx(days.sum() / len(days), abs=0.1))
    assert tomllib.loads((tmp_path / "usage.toml").read_text())["version"] == 1
    assert paces("fit", "m.csv", "--months", 13).refused("--months")
    ran = paces("fit", "m.csv", "--months", 1)
    assert (ran.refused("0 complete day"), "--months and --weeks leave 0 of 60" in ran.out) == (True, True)


def test_a_price_chain_keeps_the_mean_and_the_spikes(paces, tmp_path):
    prices = np.random.default_rng(0).normal(50, 40, (200, 24)).round()
    prices[7, 18] = 9000
    (tmp_path / "p.csv").write_text(table("price (EUR/MWh)", prices))
    assert paces("fit", "p.csv", "--prices", "--json").json["days"] == 200
    assert paces("init", "--prices", "prices.toml").code == 0
    (tmp_path / "h.toml").write_text(
        (tmp_path / "home.toml").read_text().replace("added_per_kwh = 0", "added_per_kwh = 0.1")
    )
    chain = load_home("h.toml").price_chain
    assert chain.mean == pytest.approx(prices.mean(axis=0) / 1000 + 0.1, abs=2e-4)
    assert chain.greatest[18] > 4
    assert paces("solve", "prices.toml").refused("fitted prices")


def test_init_adds_a_band_only_when_asked(paces):
    assert [paces("init", name, *flags).code for name, *flags in (("a.toml",), ("b.toml", "--band"))] == [0, 0]
    assert load_home("a.toml").privacy is None
    assert planners.certify(planners.make("robust", "b.toml"), "b.toml").guaranteed


def test_a_horizon_crosses_midnight_and_needs_both_its_dates():
    home = build_home({"start": "16:00", "prices": {"per_kwh": 0.1}})
    dates = [FIRST.date() + dt.timedelta(day) for day in range(29) if day != 10]
    real = recording([[100 * date.day + hour for hour in range(24)] for date in dates], dates=dates)
    assert start_dates(real, home) == [date for date in dates[:-1] if date != dates[9]]
    for fold in weekly_folds(real, home, 2):
        for row, usage_wh in zip(fold.rows, fold.days.usage_wh, strict=True):
            begins = start_dates(real, home)[row]
            assert usage_wh[[0, 8]].tolist() == [100 * begins.day + 16, 100 * (begins + dt.timedelta(1)).day]


def test_a_backtest_takes_an_overnight_home(paces, tmp_path):
    (tmp_path / "m.csv").write_text(table("energy (Wh)", readings(21)[0]))
    assert paces("init", "--car").code == 0
    found = paces("backtest", "m.csv", "--home", "home.toml", "--folds", 2, "--out", "days.csv", "--json").json
    dp = found["planners"]["dp"]
    assert (found["days"], found["planners"]["hindsight"]["saving_share"]) == (20, 1)
    assert dp["saving_share_interval"][0] <= dp["saving_share"] <= dp["saving_share_interval"][1] <= 1.01
    rows = [row for row in csv.DictReader((tmp_path / "days.csv").read_text().splitlines()) if row["planner"] == "dp"]
    assert np.mean([float(row["objective"]) for row in rows]) == pytest.approx(dp["objective"])


def test_a_home_that_starts_in_the_afternoon_plays_every_night_of_its_file(paces):
    meter, home = CASES / "files/overnight_meter.csv", CASES / "files/overnight_home.toml"
    assert paces("backtest", meter, "--home", home, "--folds", 2, "--planners", "dp", "--json").json["days"] == 20


def test_the_charge_is_carried_and_planned_for():
    # Power is cheap only in the last two hours, so a day is cheap only on the charge that the one before bought.
    prices = {"per_kwh": 0.5, "periods": [{"window": ["22:00", "24:00"], "per_kwh": 0.1}]}
    home = build_home({"prices": prices, "battery": BATTERY})
    folds = weekly_folds(recording(np.full((21, 24), 100)), home, 3)
    first, later = 22 * 0.05 + 0.22, 2 * 0.05 + 0.22
    assert simulate_in_turn("dp", folds).objective == pytest.approx([first, *[later] * 20])
    assert simulate_in_turn("dp", folds).predicted == pytest.approx(later, rel=0.03)
    assert simulate_in_turn("hindsight", folds).objective == pytest.approx([first, *[later] * 19, later - 0.2])


def test_walking_forward_never_sees_the_future():
    home, (usage_w, solar_w) = build_home({"start": "12:00", "prices": {"per_kwh": 0.2}}), readings(70)
    changed = usage_w + 5000 * (np.arange(70 * 24) >= 42 * 24 + 12).reshape(70, 24)
    before, after = (list(forward_folds(recording(each, solar_w), home, Walk())) for each in (usage_w, changed))
    assert [fold.rows[0] for fold in before] == [28, 35, 42, 49, 56, 63]
    assert [a.home == b.home for a, b in zip(before, after, strict=True)] == [True] * 3 + [False] * 3
    past_w = usage_w.ravel()[7 * 24 + 12 : 35 * 24 + 12].reshape(-1, 24)
    assert before[1].home.usage.mean_w == pytest.approx(past_w.mean(axis=0), abs=1)
    np.testing.assert_equal(before[0].days.fields["solar_wh"][0], solar_w[28:30].ravel()[12:36])


def test_a_walk_needs_its_flag_and_enough_days(paces, tmp_path):
    (tmp_path / "m.csv").write_text(table("energy (Wh)", readings(21)[0]))
    assert paces("backtest", "m.csv", "--from", "2024-05-20").refused("--walk-forward")
    assert paces("backtest", "m.csv", "--walk-forward").refused("--fit-weeks")
    assert paces("backtest", "m.csv", "--walk-forward", "--from", "2024-05-08").refused("later --from")
    assert (
        paces("backtest", "m.csv", "--walk-forward", "--from", "2024-05-20", "--planners", "dp", "--json").json["days"]
        == 7
    )


def test_an_env_replays_a_recordings_solar(tmp_path):
    load, solar = readings(8)
    (tmp_path / "m.csv").write_text(table("load (Wh),solar (Wh)", load, solar))
    home = build_home({"prices": {"per_kwh": 0.2}, "solar": {"profile_w": [100] * 24}})
    env = paces_env.SmartHomeEnv(home, replay=read_usage(tmp_path / "m.csv"))
    env.reset(options={"day": 3})
    steps = [env.step([0]) for _ in range(24)]
    assert [step[4]["solar_wh"] for step in steps] == pytest.approx(solar[3])
    assert all(step[0] in env.observation_space for step in steps)


@pytest.mark.slow
def test_the_study_of_households_runs_on_any_such_zip(paces, tmp_path):
    with zipfile.ZipFile(tmp_path / "homes.zip", "w") as archive:
        for seed in range(2):
            text = table("load (Wh),solar (Wh)", *readings(45, seed), first=dt.datetime(2012, 6, 1))
            archive.writestr(f"home-{seed}.csv", text)
    study = "households", "homes.zip", "--audits", 0, "--workers", 1
    first = paces(*study, "--homes", 1, "--json").json["homes"]
    (kept,) = (tmp_path / "results/households/finished").iterdir()
    record = json.loads(kept.read_text())
    record["figures"]["rule"] = 99.0  # Only a run that resumes can report this.
    kept.write_text(json.dumps(record))
    rows = paces(*study, "--json").json["homes"]
    assert rows[0] == first[0] | {"rule": 99.0}
    for row in rows:
        assert row["days"] == 14
        assert row["hindsight"] <= min(row["dp"], row["timer"]) <= max(row["dp"], row["timer"]) < row["asap"]
        assert 0 < row["mpc_share"] <= 1
    assert rows[0]["dp"] != rows[1]["dp"]
    kept.write_text(json.dumps(record | {"version": 99}))
    assert paces(*study).refused("Upgrade")


def test_a_finished_part_is_kept_for_its_own_settings_and_only_if_whole(tmp_path):
    part = Part.of(tmp_path, "home", 2)
    part.save({"dp": 1.5})
    assert [Part.of(tmp_path, "home", weeks).saved() for weeks in (2, 3)] == [{"dp": 1.5}, None]
    part.path.write_text(part.path.read_text()[:-3])
    assert part.saved() is None


@pytest.mark.parametrize(
    ("timer", "words"),
    [
        ([1, 1 + 1e-13, 1], "dp and the best timer cost the same on every home."),
        ([1.3, 1.3, 1.3], "on 3 of 3 homes: on average, 0.300 AUD a day less."),
        ([1.1, 1, 0.6], "on 1 of 3 homes, more on 1, and the same on 1: on average, 0.100 AUD a day more."),
    ],
)
def test_the_study_of_households_names_no_winner_on_a_tie(timer, words):
    assert headline([{"dp": 1.0, "timer": cost} for cost in timer]).endswith(words)


def test_the_published_benchmark(paces, data):
    bill = paces("solarhome", data / "solar/customer-12-kw.csv", "--json").json["bill"]
    assert bill["no battery"] == pytest.approx(1.624747, abs=1e-6)
    for method in ("self-use rule", "hindsight"):
        assert bill[method] == pytest.approx(PUBLISHED[method], rel=0.01)

"""`paces fit --car` and `--hot-water`, the presets made with them, and `paces init`'s heaters."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from paces_env import load_home
from paces_env.home_file.shipped import PRESETS

DAYS = [dt.datetime(2024, 1, 10) + dt.timedelta(days) for days in range(16)]
CHARGES = "Start,End,Energy (kWh)"


def write(header, rows):
    Path("log.csv").write_text("\n".join([header, *rows]), encoding="utf-8")


def nights(form="{0},{1},9", days=DAYS):
    return [form.format(day + dt.timedelta(hours=18), day + dt.timedelta(hours=31)) for day in days]


def device(table, start="12:00", slot_minutes=60):
    Path("home.toml").write_text(f'start = "{start}"\nslot_minutes = {slot_minutes}\nprices.per_kwh = 0.2\n{table}')
    return load_home("home.toml").devices[0].parameters


def car(**clock):
    return device('[car]\nelectric_w = 3600\nfitted = "car.toml"', **clock)


def tank(**clock):
    return device('[[heaters]]\nname = "t"\nlitres = 200\nelectric_w = 2000\nfitted = "hot-water.toml"', **clock)


def simulate(keys, days=40_000):
    """The mean need of a day and the share of time plugged in, by the rules alone."""
    rng, plugged, need_wh, shares = np.random.default_rng(0), np.zeros(days, bool), 0, []
    for plug_in, unplug in zip(keys["plug_in"], [0, *keys["unplug"]], strict=False):
        arrives = ~plugged & (rng.random(days) < plug_in)
        need_wh += rng.choice(keys["needs_wh"], arrives.sum(), p=keys["need_chances"]).sum()
        plugged = arrives | (plugged & (rng.random(days) >= unplug))
        shares.append(plugged.mean())
    return need_wh / days, np.mean(shares)


@pytest.mark.parametrize(
    ("header", "form", "flags"),
    [
        (CHARGES, "{0},{1},9", []),
        ("a;b;c", "{0};{1};9000,0", ["--from-column", "a", "--to-column", "b", "--column", "c", "--unit", "Wh"]),
        ("End date,End time,Start date,Start time,kWh", "{1:%d/%m/%Y,%H:%M},{0:%d/%m/%Y,%H:%M},9", []),
        (CHARGES, "{0}+01:00,{1}+01:00,9", ["--timezone", "Europe/Oslo"]),
        (CHARGES, "{0},{1},9\n{0},{1},9\n{0},,4", []),
        ("user," + CHARGES, "a,{0},{1},9\nb,{0},{1},30", ["--only", "user=a"]),
        ("Start,End,Energy", "{0},{1},9", ["--unit", "kWh"]),
        ("box," + CHARGES, "a,{0},{1},9\nb,{0},{1},3", ["--only", "box=a"]),
        ("Start,End,kWh", "{1},{0},9", ["--from-column", "End", "--to-column", "Start"]),
        (CHARGES, "{0}Z,{1}Z,9", ["--timezone", "Europe/London"]),
    ],
)
def test_a_regular_driver_is_fitted_exactly_from_any_layout(paces, header, form, flags):
    write(header, nights(form))
    assert paces("fit", "log.csv", "--car", "--json", *flags).json["mean_daily_wh"] == 9000
    keys = car()
    assert (np.flatnonzero(keys["plug_in"]).tolist(), np.flatnonzero(keys["unplug"]).tolist()) == ([6], [18])
    assert (list(keys["needs_wh"]), list(keys["need_chances"])) == ([7200, 10800], [0.5, 0.5])


@pytest.mark.parametrize(("start", "slot_minutes"), [("12:00", 60), ("00:00", 60), ("03:30", 15)])
def test_a_simulated_car_has_the_logs_energy_and_time_at_home(paces, start, slot_minutes):
    rng, when, rows = np.random.default_rng(1), DAYS[0], []
    for _ in range(400):
        since = when + dt.timedelta(hours=rng.uniform(2, 30))
        when = since + dt.timedelta(hours=rng.uniform(1, 30))
        rows.append((since, when, round(rng.uniform(1, 20), 2)))
    write(CHARGES, [f"{a:%Y-%m-%d %H:%M},{b:%Y-%m-%d %H:%M},{kwh}" for a, b, kwh in rows])
    assert paces("fit", "log.csv", "--car", "--start", start).code == 0
    days = (when - DAYS[0]) / dt.timedelta(1)
    truth = 1000 * sum(row[2] for row in rows) / days, sum((b - a) / dt.timedelta(1) for a, b, _ in rows) / days
    assert simulate(car(start=start, slot_minutes=slot_minutes)) == pytest.approx(truth, rel=0.02)


def test_a_day_without_a_charge_counts_but_a_long_gap_does_not(paces):
    write(CHARGES, nights(days=[*DAYS[::2], *(day + dt.timedelta(200) for day in DAYS[::2])]))
    found = paces("fit", "log.csv", "--car", "--json").json
    assert (found["days"], found["mean_daily_wh"]) == (28, pytest.approx(4500))


@pytest.mark.parametrize(
    ("header", "form", "flags", "words"),
    [
        ("user," + CHARGES, "a,{0},{1},9\nb,{0},{1},3", ["--car"], "--only"),
        (CHARGES, "{0},{1},9\n{0},{1},3", ["--car"], "not one car's"),
        (CHARGES, "{1},{0},9", ["--car"], "ends before it starts"),
        (CHARGES, "{0}Z,{1}Z,9", ["--car"], "--timezone"),
        (CHARGES, "{0},{1},9000", ["--car"], "outside the likely"),
        (CHARGES, "{0:%Y-%m-%d},{1:%Y-%m-%d},9", ["--car"], "no times"),
        ("Start,End,Energy", "{0},{1},9", ["--car"], "--unit"),
        (CHARGES, "{0},{1},9", ["--car", "--only", "Start=x"], "commonest"),
        (CHARGES, "{0},{1},9", ["--car", "--months", "6"], "too short"),
        (CHARGES, "{0},{1},9", ["--car", "--hot-water"], "Give one"),
        (CHARGES, "{0},{1},9", ["--car", "--time", "Start"], "--from-column"),
        (CHARGES, "{0},{1},9", ["--start", "12:00"], "need --car"),
        ("time,gallons", "{0},9", ["--hot-water"], "uk-gallons"),
        ("time,flow (l/min)", "{0},9", ["--hot-water"], "rate of flow"),
        ("time,litres", "{0},{0.day}", ["--hot-water"], "meter's total"),
    ],
)
def test_a_doubtful_log_is_refused(paces, header, form, flags, words):
    write(header, nights(form))
    assert paces("fit", "log.csv", *flags).refused(words)
    assert not list(Path().glob("*.toml"))


@pytest.mark.parametrize(("start", "slot_minutes"), [("00:00", 60), ("12:00", 15), ("05:30", 120)])
def test_draws_keep_their_heat_and_their_hour_in_any_slots(paces, start, slot_minutes):
    write("time,litres", [f"{day:%Y-%m-%d} {row}" for day in DAYS for row in ("07:10,30", "07:40,10", "08:05,20")])
    assert paces("fit", "log.csv", "--hot-water", "--json").json["mean_daily_litres"] == pytest.approx(60)
    keys = tank(start=start, slot_minutes=slot_minutes)
    heat_wh = np.array(keys["draw_chances"]) @ keys["draws_wh"]
    assert heat_wh.sum() == pytest.approx(60 * 1.163 * 30)
    hours = (int(start[:2]) + int(start[3:]) / 60 + np.flatnonzero(heat_wh) * slot_minutes / 60) % 24
    assert 7 - slot_minutes / 60 < hours.min() <= 7
    assert hours.max() < 9


def test_draws_take_the_flags_that_their_refusals_ask_for(paces):
    write("d,n,gallons", [f"{day:%Y-%m-%d},{hour},{10 * (hour == 7)}" for day in DAYS for hour in range(24)])
    flags = ["fit", "log.csv", "--hot-water", "--json"]
    assert paces(*flags).refused("--unit", "The first rows")
    assert paces(*flags, "--unit", "uk-gallons").refused("--time n")
    assert paces(*flags, "--unit", "uk-gallons", "--time", "n").json["mean_daily_litres"] == pytest.approx(45.46, 1e-3)
    keys = tank(start="00:00")
    assert np.flatnonzero(np.array(keys["draw_chances"]) @ keys["draws_wh"]).tolist() == [7]


def test_coded_days_of_flows_are_read_in_us_gallons(paces):
    rows = [f"{people}D{day},6.5,{people},2" for people in (1, 5) for day in range(8)]
    write("Day,Start time (hr),Duration (min),Flow Rate (gpm)", rows)
    assert paces("fit", "log.csv", "--hot-water", "--only", "Day=5*").code == 0
    keys = tank(start="00:00")
    expected_wh = 37.854 * 1.163 * 30 * (np.arange(24) == 6)
    assert np.array(keys["draw_chances"]) @ keys["draws_wh"] == pytest.approx(expected_wh, rel=1e-4)


def test_init_writes_heaters_that_load_and_warns_of_counting_twice(paces):
    ran = paces("init", "--heat-pump", "--hot-water")
    assert "counted twice" in " ".join(ran.out.split())
    assert [each.name for each in load_home("home.toml").devices] == ["heat pump", "hot water"]
    assert paces("init", "other.toml", "--hot-water", "--band").refused("reference_w")


@pytest.mark.slow
def test_the_presets_with_devices_rebuild_to_the_byte(paces, data):
    sources = "--heat", data / "heat", "--water", data / "heat/water-draws.csv", "--car", data / "cars/norway.csv"
    assert paces("rebuild-presets", *sources, "--out", "new").code == 0
    rebuilt = {path.relative_to("new"): path.read_bytes() for path in Path("new").rglob("*.toml")}
    assert len(rebuilt) == 4
    assert rebuilt == {name: (PRESETS / name).read_bytes() for name in rebuilt}


def test_the_presets_have_their_logs_statistics(data):
    log = pd.read_csv(data / "cars/norway.csv", sep=";", decimal=",", parse_dates=["plugin_time"])
    log = log[log.user_id == "ASK_Plass29"]
    days = (log.plugin_time.max() - log.plugin_time.min()) / pd.Timedelta("1D")
    truth = 1000 * log.energy_session.sum() / days, log.connection_time.sum() / 24 / days
    assert simulate(load_home("commute").devices[0].parameters) == pytest.approx(truth, rel=0.02)
    log = pd.read_csv(data / "heat/water-draws.csv")
    log = log[log.Day.str.startswith("3") & ~log.Fixture.str.endswith("WSH")]
    litres = (log["Duration (min)"] * log["Flow Rate (gpm)"]).sum() * 3.78541 / log.Day.nunique()
    keys = load_home("water").devices[0].parameters
    assert np.sum(np.array(keys["draw_chances"]) @ keys["draws_wh"]) == pytest.approx(litres * 1.163 * 30, rel=1e-3)

"""The everyday keys of [[heaters]] and [car] give the devices that the exact keys would."""

import datetime as dt

import numpy as np
import pytest

from paces_env import InputError, load_home

HOUSE = """[[heaters]]
name = "house"
electric_w = 2000
capacity_wh_per_c = 8000
loss_w_per_c = 200
min_c = 20
"""
TANK = '[[heaters]]\nname = "tank"\nelectric_w = 2000\nlitres = 250\n'


@pytest.fixture
def home(tmp_path):
    def load(tables, top="", prices="[prices]\nper_kwh = 0.2"):
        (tmp_path / "home.toml").write_text(f"{top}\n{prices}\n{tables}", encoding="utf-8")
        return load_home(tmp_path / "home.toml")

    return load


def keys(home):
    return home.devices[0].parameters


def test_a_tank_by_its_litres_is_the_tank_of_the_exact_keys(home):
    exact = (
        '[[heaters]]\nname = "tank"\nelectric_w = [0, 2000]\ncapacity_wh_per_c = 290.75\nloss_w_per_c = 1.6\n'
        "around_c = 18\nrange_c = [10, 70]\nstep_c = 2\ninitial_c = 46\nmin_c = 45\nmax_c = 68"
    )
    (short,), (long,) = home(TANK).devices, home(exact).devices
    for name in ("initial", "load_wh", "cost", "mean_next_c"):
        assert getattr(short, name) == pytest.approx(getattr(long, name))


def test_comfort_and_the_outside_follow_the_clock_from_any_start(home):
    tables = f'{HOUSE}outside_c = {list(range(24))}\ncomfort = [{{ window = ["22:30", "06:00"], min_c = 17 }}]'
    found = keys(home(tables, 'start = "21:00"'))
    assert list(found["min_c"]) == [20, 20] + [17] * 7 + [20] * 15
    assert list(found["around_c"]) == [21, 22, 23, *range(21)]
    assert list(keys(home(tables, "slot_minutes = 120"))["around_c"]) == [0.5 + 2 * t for t in range(12)]


def test_a_limit_that_only_a_period_gives_holds_only_then(home):
    found = keys(home(f'{HOUSE}around_c = 0\ncomfort = [{{ window = ["00:00", "02:00"], max_c = 21 }}]'))
    assert list(found["max_c"]) == [21, 21] + [found["range_c"][1]] * 22


@pytest.mark.parametrize(("outside_c", "cop"), [(0, 0.4 * 308.15 / 35), (34, 7), (35, 7), (50, 7)])
def test_a_heat_pumps_efficiency_is_bounded_at_and_above_its_supply(home, outside_c, cop):
    assert home(f"{HOUSE}supply_c = 35\noutside_c = {outside_c}").devices[0].cop == pytest.approx([cop] * 24)


def test_a_tanks_heat_pump_draws_on_the_outside_while_the_tank_stands_indoors(home):
    found = keys(home(f"{TANK}supply_c = 55\noutside_c = 5"))
    assert found["around_c"] == 18
    assert found["cop"][0] == pytest.approx(0.4 * 328.15 / 50)


def test_a_cars_default_step_is_the_coarsest_that_fits(home):
    row = [0.1] * 24
    car = f"[car]\nelectric_w = 3600\nneeds_wh = [4500]\nneed_chances = [1]\nplug_in = {row}\nunplug = {row}"
    assert keys(home(car))["step_wh"] == 900


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (TANK + "capacity_wh_per_c = 3", "litres: cannot go with capacity_wh_per_c"),
        (TANK + "cop = 3\nsupply_c = 50", "supply_c: cannot go with cop"),
        (TANK + "outside_c = 3", "outside_c: has no effect"),
        (TANK + "max_cop = 3", "max_cop: has no effect without supply_c"),
        (TANK + 'fitted = "california-draws"\ntap_c = 5', "tap_c: 5 is not above"),
        (TANK + 'fitted = "norway-car"', "fitted: .*is not a fit of hot water"),
        (HOUSE, "around_c: is missing"),
        (HOUSE + "outside_c = [1, 2]", "outside_c: has 2 values"),
        (HOUSE + 'weather = { file = "w.csv" }', "weather.date: give one"),
        (HOUSE.replace("min_c = 20", "around_c = 0"), "range_c: is missing"),
        (TANK + 'comfort = [{ window = ["01:00", "02:00"] }]', "has no temperature"),
        (
            TANK + "comfort = [" + '{ window = ["01:00", "02:00"], min_c = 50 },' * 2 + "]",
            "overlaps comfort.0. at 01:00",
        ),
        ("[car]\nelectric_w = 3600", "car.needs_wh: is missing"),
        ('[car]\nelectric_w = 0\nfitted = "norway-car"', "no power above 0"),
        ('[car]\nelectric_w = 3600\nfitted = "norway-car"\nunplug = [1]', "fitted: cannot go with unplug"),
        ('[car]\nelectric_w = 3600\nfitted = "norway-car"', "--start 00:00"),
    ],
)
def test_conflicting_and_half_given_keys_are_refused(home, tables, words):
    with pytest.raises(InputError, match=f"home.toml: .*{words}"):
        home(tables)


def test_a_fitted_car_is_refused_over_other_than_a_day(home):
    with pytest.raises(InputError, match="whole day"):
        home('[car]\nelectric_w = 3600\nfitted = "norway-car"', 'start = "12:00"\nslots = 48')


def test_a_presets_devices_are_changed_key_by_key(home):
    usual, top = keys(load_home("heat")), 'preset = "heat"'
    found = keys(home("[[heaters]]\ncop = 3\nmin_c = 21", top, ""))
    assert (found["cop"], found["min_c"], found["around_c"]) == (3, 21, usual["around_c"])
    assert keys(home("[[heaters]]\naround_c = -5", top, ""))["around_c"] == -5
    both = home(f'[[heaters]]\nname = "heat pump"\n{TANK}', top, "")
    assert [device.name for device in both.devices] == ["heat pump", "tank"]
    assert keys(both) == usual
    assert not home("heaters = false", top, "").devices
    car = keys(home("[car]\nelectric_w = 7400", 'preset = "commute"', ""))
    assert (car["step_wh"], car["plug_in"]) == (7400, keys(load_home("commute"))["plug_in"])


def weather(tmp_path, header="utc,outside_c", value=lambda when: when.hour, skip=(), days=20, first=(2024, 1, 1)):
    times = [dt.datetime(*first) + dt.timedelta(hours=hours) for hours in range(24 * days) if hours not in skip]
    (tmp_path / "w.csv").write_text("\n".join([header, *(f"{when},{value(when)}" for when in times)]), encoding="utf-8")


def outside_c(home, settings):
    return keys(home(f'{HOUSE}weather = {{ file = "w.csv", {settings} }}'))["around_c"]


@pytest.mark.parametrize(("first", "ahead"), [((2024, 1, 1), 1), ((2024, 7, 1), 2)])
def test_weather_in_utc_moves_to_the_homes_clock(home, tmp_path, first, ahead):
    weather(tmp_path, first=first)
    for when in (f"date = {dt.date(*first[:2], 5)}", f"months = [{first[1]}]"):
        assert outside_c(home, f'{when}, timezone = "Europe/Berlin"')[12] == pytest.approx(12.5 - ahead)


@pytest.mark.parametrize("first", [(2024, 3, 25), (2024, 10, 21)])
def test_weather_is_read_across_a_clock_change(home, tmp_path, first):
    weather(tmp_path, value=lambda when: 5, first=first)
    settings = f'date = {dt.date(*first) + dt.timedelta(6)}, timezone = "Europe/Berlin"'
    assert outside_c(home, settings) == pytest.approx([5] * 24)


@pytest.mark.parametrize(("name", "value"), [("Temp (°F)", 50), ("temperature_2m (°C)", 10), ("t2m [K]", 283.15)])
def test_weather_is_converted_to_celsius(home, tmp_path, name, value):
    weather(tmp_path, f"time,{name},dew point (°C)", lambda when: f"{value},3")
    assert outside_c(home, "date = 2024-01-05") == pytest.approx([10] * 24)


@pytest.mark.parametrize(
    ("file", "settings", "words"),
    [
        ({}, "date = 2024-01-05", "is in UTC.*weather.timezone"),
        ({"header": "time,temperature"}, "date = 2024-01-05", "does not tell its unit.*weather.unit"),
        ({"header": "time,temp (°F)"}, 'date = 2024-01-05, unit = "C"', "is in F, not C"),
        ({"header": "time,temp_c", "value": lambda when: -999}, "date = 2024-01-05", "line 2.*outside the likely"),
        ({"header": "time,temp_c", "skip": range(100, 104)}, "date = 2024-01-05", "at 2024-01-05 03:00"),
        ({"header": "time,temp_c"}, "date = 2025-01-05", "runs from 2024-01-01 to 2024-01-20"),
        ({"header": "time,temp_c"}, "months = [1, 2]", "Month 2 has 0"),
        ({"header": "time,temp_c", "value": lambda when: f"1\n{when},9"}, "months = [1]", "one station"),
    ],
)
def test_doubtful_weather_is_refused(home, tmp_path, file, settings, words):
    weather(tmp_path, **file)
    with pytest.raises(InputError, match=words):
        outside_c(home, settings)


def test_weather_takes_the_unit_that_it_asks_for(home, tmp_path):
    weather(tmp_path, "time,temperature", lambda when: 50)
    assert outside_c(home, 'date = 2024-01-05, unit = "F"') == pytest.approx([10] * 24)


def test_the_real_weather_has_its_known_mean(home, data):
    file = (data / "heat" / "germany-2016-weather.csv").as_posix()
    settings = f'file = "{file}", months = {list(range(1, 13))}, timezone = "UTC"'
    assert np.mean(keys(home(f"{HOUSE}weather = {{ {settings} }}"))["around_c"]) == pytest.approx(9.347, abs=0.001)

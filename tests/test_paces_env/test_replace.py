"""`Home.replace` gives the home that a file with those values gives, whatever kind of number it is handed."""

import copy
import dataclasses
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import planners
from paces_env import Home, InputError, load_home
from paces_env.home.equipment import Battery, Grid, Privacy
from paces_env.home_file.loading import build_home

HEATER = {"name": "h", "electric_w": [0, 60], "capacity_wh_per_c": 50, "loss_w_per_c": 4, "around_c": 5}
HEATER |= {"range_c": [19, 22], "step_c": 1, "initial_c": 20, "min_c": 20}
CAR = {"electric_w": [0, 40], "step_wh": 10, "needs_wh": [30], "need_chances": [1]}
CAR |= {"plug_in": [0.5] * 4, "unplug": [0.2] * 4}
DATA = {
    "start": "22:00",
    "prices": {"per_kwh": [0.1, 0.3, 0.2, 0.4]},
    "battery": {"capacity_wh": 80, "step_wh": 10, "initial_wh": 40, "max_charge_w": 40, "max_discharge_w": 40},
    "privacy": {"band_w": 30, "reference_w": 50},
    "solar": {"profile_w": [0, 90, 40, 0]},
    "usage": {"levels_w": [[10, 50]] * 4, "histograms": [[0.5, 0.5]] * 4},
    "appliances": [{"name": "a", "profile_w": [40, 20]}],
    "heaters": [HEATER],
    "car": CAR,
}
HOME = build_home(DATA)
NUMBERS = {
    "battery": {"capacity_wh": 60, "step_wh": 5, "max_charge_w": 20, "max_discharge_w": 20, "initial_wh": 20},
    "grid": {"max_export_w": 25, "max_import_w": 60, "overload_per_kwh": 0.5},
    "privacy": {"band_w": 10, "reference_w": 70, "penalty_per_kwh": 0.25},
    "prices": {"export_per_kwh": 0.125, "export_share": 0.5},
    "solar": {"off_below_per_kwh": 0.25},
    None: {"slot_minutes": 30, "days": 2},
}
NUMBERS["battery"] |= {"charge_efficiency": 0.75, "discharge_efficiency": 0.5, "leftover_per_kwh": 0.25}
NUMBERS["battery"] |= {"wear_per_kwh": 0.0625, "reserve_wh": 10, "from_grid": False, "to_grid": False}
# Each of the home's other fields, with the keys of a file that change it.
TABLES = {
    "prices_per_kwh": {"prices": {"per_kwh": [0.5, 0.1, 0.1, 0.2]}},
    "price_chain": {"prices": {"levels_per_kwh": [[0.1, 0.5]] * 4, "histograms": [[0.25, 0.75]] * 4}},
    "usage": {"usage": {"base_w": 25}},
    "solar": {"solar": {"profile_w": [5, 5, 5, 5]}},
    "privacy": {"privacy": {"band_w": 5, "reference_w": 10}},
    "battery": {"battery": DATA["battery"] | {"capacity_wh": 50}},
    "grid": {"grid": {"max_export_w": 15}},
    "appliances": {"appliances": [{"name": "b", "profile_w": [30]}]},
    "clock_minutes": {"start": "03:00"},
    "devices": {"heaters": []},
}
TYPED = {
    "day_types": [{"name": "a"}, {"name": "b", "usage": {"base_w": 5}}],
    "forecast": {"initial": [0.5, 0.5], "announced": "01:00"},
}


def assert_same(replaced, loaded):
    assert replaced.to_dict() == loaded.to_dict()
    assert replaced.slot_labels == loaded.slot_labels
    assert planners.make("dp", replaced).objective == planners.make("dp", loaded).objective


def test_every_field_is_tried():
    fields = {field.name for kind in (Home, Battery, Grid, Privacy) for field in dataclasses.fields(kind)}
    numbers = (key for table in NUMBERS.values() for key in table)
    assert fields == {"name", "usual_per_kwh", *TYPED, *TABLES, *numbers}


def test_day_types_and_their_forecast():
    typed = build_home(DATA | TYPED)
    assert_same(HOME.replace(day_types=typed.day_types, forecast=typed.forecast), typed)
    assert_same(typed.replace(day_types=False), HOME)
    unannounced = build_home(DATA | TYPED | {"forecast": TYPED["forecast"] | {"announced": False}})
    assert unannounced != typed
    assert_same(typed.replace(announced=None), unannounced)
    late = DATA | TYPED | {"start": "23:00", "forecast": TYPED["forecast"] | {"announced": "23:40"}}
    assert_same(build_home(late).replace(slot_minutes=30), build_home(late | {"slot_minutes": 30}))


@pytest.mark.parametrize(("table", "key"), [(table, key) for table, keys in NUMBERS.items() for key in keys])
def test_a_number_of_any_kind(table, key):
    data, value = copy.deepcopy(DATA), NUMBERS[table][key]
    (data.setdefault(table, {}) if table else data)[key] = value
    kinds = [np.bool_] if isinstance(value, bool) else [np.int8] if key == "days" else [np.float32, Fraction, np.array]
    for kind in (type(value), *kinds):
        assert_same(HOME.replace(**{key: kind(value)}), build_home(data))


@pytest.mark.parametrize("field", TABLES)
def test_a_whole_part(field):
    loaded = build_home(DATA | TABLES[field])
    assert loaded != HOME
    assert_same(HOME.replace(**{field: getattr(loaded, field)}), loaded)


@pytest.mark.parametrize("part", ["battery", "privacy", "solar"])
def test_false_removes_a_part(part):
    assert_same(HOME.replace(**{part: False}), build_home(DATA | {part: False}))


def test_one_price_stands_for_all_slots():
    assert_same(HOME.replace(prices_per_kwh=0.2), build_home(DATA | {"slots": 4, "prices": {"per_kwh": 0.2}}))


def test_the_clock_follows_the_length_and_the_number_of_slots():
    assert load_home("eco").replace(slot_minutes=30).slot_labels[:3] == ["00:00", "00:30", "01:00"]
    plain = {"start": "22:00", "prices": {"per_kwh": [0.1, 0.2]}}
    longer = build_home(plain | {"prices": {"per_kwh": [0.1, 0.2, 0.3]}})
    assert_same(build_home(plain).replace(prices_per_kwh=longer.prices_per_kwh, usage=longer.usage), longer)


def test_another_homes_devices_are_built_for_this_homes_slots():
    halves = build_home(DATA | {"slot_minutes": 30})
    assert_same(halves.replace(devices=HOME.devices), halves)


@pytest.mark.parametrize(
    ("key", "value"),
    [("slot_minutes", 7.5), ("slot_minutes", "30"), ("usage", None), ("solar", [1, 2]), ("battery", 5), ("grid", {})],
)
def test_what_no_file_could_say_is_refused_by_name(key, value):
    with pytest.raises(InputError, match=key):
        HOME.replace(**{key: value})


@pytest.mark.slow
def test_one_homes_float32_leaves_later_homes_alone():
    program = (
        "import numpy as np, paces_env, planners; home = paces_env.load_home('solar')\n"
        "planners.make('dp', home.replace(step_wh=np.float32(home.battery.step_wh)))\n"
        "print(repr(planners.make('dp', home).objective))"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx(0.6580481848, abs=1e-10)

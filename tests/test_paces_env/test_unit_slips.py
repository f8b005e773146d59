"""A slip of units in any number of a home file gets a warning or an error that names it. A real home gets neither."""

import copy
import json
import re
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pytest

from experiments.course import variants
from paces_env import InputError, load_home
from paces_env.home_file.schema import HomeTable
from paces_env.home_file.shipped import PRESETS, preset_names
from paces_env.validation import Table

ROOT = Path(__file__).parents[2]
NIGHT = ["22:00", "06:00"]
HOUSE = {"name": "house", "electric_w": 3000, "capacity_wh_per_c": 7800, "loss_w_per_c": 190, "outside_c": 3}
HOUSE |= {"min_c": 20, "max_c": 23}
TANK = {"name": "tank", "electric_w": 2000, "litres": 250}
CAR = {"electric_w": 3600, "needs_wh": [7200], "need_chances": [1], "plug_in": [0.5, 0.2], "unplug": [0.3, 0.6]}
BATTERY = {"capacity_wh": 10000, "step_wh": 25, "max_charge_w": 5000, "max_discharge_w": 5000}
EVEN = [[0.5, 0.5]] * 2


def chain(table, key, levels):
    return {
        "independent": {table: {key: [levels] * 2, "histograms": EVEN}},
        "markov": {table: {key: [levels] * 2, "initial": EVEN[0], "transitions": [EVEN]}},
    }


# The tables that surround the key under test. Each home has two slots and a flat price besides.
HOMES = {
    "plain": {
        "battery": BATTERY,
        "privacy": {"band_w": 250},
        "grid": {},
        "solar": {"profile_w": [0, 900]},
        "usage": {},
    },
    "charged": {"battery": BATTERY | {"initial_wh": 5000}},
    "period": {"prices": {"per_kwh": 0.22, "periods": [{"window": NIGHT, "per_kwh": 0.12}]}},
    "profile": {"appliances": [{"name": "a"}]},
    "flat": {"appliances": [{"name": "a", "power_w": 900, "energy_wh": 1200}]},
    "habit": {"usage": {"appliances": [{"name": "b", "profile_w": [100]}]}},
    "flat habit": {"usage": {"appliances": [{"name": "b", "power_w": 160, "energy_wh": 320}]}},
    "house": {"heaters": [HOUSE]},
    "pump": {"heaters": [HOUSE | {"supply_c": 40}]},
    "night": {"heaters": [HOUSE | {"comfort": [{"window": ["00:00", "01:00"], "min_c": 18}]}]},
    "tank": {"heaters": [TANK]},
    "draws": {"heaters": [TANK | {"draws_wh": [0, 1500], "draw_chances": EVEN}]},
    "fitted tank": {"heaters": [TANK | {"fitted": "california-draws"}]},
    "car": {"car": CAR},
    "types": {"day_types": [{"name": "dull"}, {"name": "sunny"}], "forecast": {"initial": EVEN[0]}},
}
for table, key, levels in (
    ("prices", "levels_per_kwh", [0.1, 0.3]),
    ("solar", "levels_w", [0, 900]),
    ("usage", "levels_w", [100, 300]),
):
    HOMES |= {f"{form} {table}": home for form, home in chain(table, key, levels).items()}

# Each row has a key, its home, a usual value, and what follows if the value is divided by 1,000, multiplied by 1,000
# and, for a temperature, written in °F: a Warning, an Error, or nothing (-) because that value is plausible too.
SLIPS = [
    ("version", "plain", 4, "EE"),
    ("slots", "plain", 24, "EE"),
    ("slot_minutes", "plain", 60, "EE"),
    ("days", "plain", 7, "EE"),
    ("prices.per_kwh", "plain", 0.22, "WW"),
    ("prices.per_kwh", "plain", [0.31, 0.26], "WW"),
    ("prices.levels_per_kwh", "independent prices", [[0.1, 0.3]] * 2, "WW"),
    ("prices.added_per_kwh", "plain", 0.17, "WW"),
    ("prices.tax_share", "plain", 0.19, "WE"),
    ("prices.export_per_kwh", "plain", 0.05, "WW"),
    ("prices.export_share", "plain", 0.8, "WW"),
    ("prices.export_market_share", "plain", 1, "WW"),
    ("prices.periods.per_kwh", "period", 0.12, "WW"),
    ("prices.periods.added_per_kwh", "period", -0.04, "WW"),
    ("prices.periods.export_per_kwh", "period", 0.1, "WW"),
    ("solar.profile_w", "plain", [100, 3200], "WW"),
    ("solar.levels_w", "independent solar", [[0, 3200]] * 2, "WW"),
    ("solar.off_below_per_kwh", "plain", -0.05, "-W"),  # Any threshold near zero is plausible.
    ("usage.levels_w", "independent usage", [[100, 300]] * 2, "WW"),
    ("usage.profile_w", "plain", [200, 700], "WW"),
    ("usage.base_w", "plain", 90, "WW"),
    *((f"{table}.histograms", f"independent {table}", EVEN, "EE") for table in ("prices", "solar", "usage")),
    *((f"{table}.initial", f"markov {table}", EVEN[0], "EE") for table in ("prices", "solar", "usage")),
    *((f"{table}.transitions", f"markov {table}", [EVEN], "EE") for table in ("prices", "solar", "usage")),
    ("grid.max_export_w", "plain", 5000, "WW"),
    ("grid.max_import_w", "plain", 9000, "WW"),
    ("grid.overload_per_kwh", "plain", 2, "WW"),
    ("battery.capacity_wh", "plain", 2000, "WW"),
    ("battery.capacity_wh", "charged", 13500, "EE"),
    ("battery.step_wh", "plain", 25, "EW"),
    ("battery.max_charge_w", "plain", 5000, "WW"),
    ("battery.max_discharge_w", "plain", 2500, "WW"),
    ("battery.initial_wh", "plain", 5000, "EE"),
    ("battery.reserve_wh", "charged", 2000, "EE"),
    ("battery.charge_efficiency", "plain", 0.95, "EE"),
    ("battery.discharge_efficiency", "plain", 0.95, "EE"),
    ("battery.leftover_per_kwh", "plain", 0.12, "WW"),
    ("battery.wear_per_kwh", "plain", 0.02, "WW"),
    ("privacy.band_w", "plain", 250, "WW"),
    ("privacy.reference_w", "plain", 500, "WW"),
    ("privacy.penalty_per_kwh", "plain", 2, "W-"),  # paces init itself writes thousands, to enforce a band.
    ("appliances.profile_w", "profile", [900, 550], "WW"),
    ("appliances.power_w", "flat", 900, "EW"),
    ("appliances.energy_wh", "flat", 1200, "WE"),
    ("usage.appliances.profile_w", "habit", [160], "WW"),
    ("usage.appliances.power_w", "flat habit", 160, "EW"),
    ("usage.appliances.energy_wh", "flat habit", 320, "WE"),
    ("usage.appliances.probability", "habit", 0.75, "WE"),
    ("heaters.electric_w", "house", [0, 1500, 3000], "WW"),
    ("heaters.electric_w", "tank", 2000, "WW"),
    ("heaters.capacity_wh_per_c", "house", 7800, "WW"),
    ("heaters.litres", "tank", 250, "EW"),
    ("heaters.loss_w_per_c", "house", 190, "WW"),
    ("heaters.loss_w_per_c", "tank", 1.6, "WW"),
    ("heaters.around_c", "tank", 18, "-WW"),  # Surroundings near 0 °C are plausible.
    ("heaters.outside_c", "house", 3, "-EW"),
    ("heaters.range_c", "house", [15, 25], "EEE"),
    ("heaters.step_c", "house", 0.25, "EW"),
    ("heaters.step_c", "tank", 2, "EW"),
    ("heaters.initial_c", "house", 21, "WEW"),
    ("heaters.initial_c", "tank", 52, "WEW"),
    ("heaters.min_c", "house", 20, "WEE"),
    ("heaters.max_c", "house", 23, "EEW"),
    ("heaters.max_c", "tank", 68, "EEW"),
    ("heaters.comfort.min_c", "night", 18, "WEE"),
    ("heaters.comfort.max_c", "night", 21, "EEW"),
    ("heaters.cop", "house", 3.5, "WW"),
    ("heaters.supply_c", "pump", 40, "EEE"),
    ("heaters.carnot_share", "pump", 0.4, "WE"),
    ("heaters.max_cop", "pump", 7, "EW"),
    ("heaters.gains_w", "house", 400, "WW"),
    ("heaters.discomfort_per_c_hour", "house", 0.5, "WW"),
    ("heaters.draws_wh", "draws", [0, 1500], "WW"),
    ("heaters.draw_chances", "draws", EVEN, "EE"),
    ("heaters.tap_c", "fitted tank", 37, "EEW"),
    ("heaters.cold_c", "fitted tank", 10, "WEE"),
    ("car.electric_w", "car", [0, 3600], "WW"),
    ("car.step_wh", "car", 1800, "EE"),
    ("car.needs_wh", "car", [7200], "WW"),
    ("car.need_chances", "car", [1], "EE"),
    ("car.plug_in", "car", [0.5, 0.2], "WE"),
    ("car.unplug", "car", [0.3, 0.6], "WE"),
    ("car.shortfall_per_kwh", "car", 0.8, "WW"),
    ("forecast.initial", "types", EVEN[0], "EE"),
    ("forecast.transitions", "types", EVEN, "EE"),
]
# These keys take any type, or whole numbers, but hold times and names of days and months.
NO_QUANTITY = {"start", "announced", "date", "window", "weekdays", "months"}
WRITINGS = (lambda x: x / 1000, lambda x: x * 1000, lambda x: x * 1.8 + 32)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def home_with(name, key, value):
    data = table = copy.deepcopy({"slots": 2, "prices": {"per_kwh": 0.22}} | HOMES[name])
    if key == "slots":
        del data["solar"]
    *parents, last = key.split(".")
    for parent in parents:
        table = table[parent][0] if isinstance(table[parent], list) else table[parent]
    table[last] = value
    return "\n".join(f"{key} = {toml(each)}" for key, each in data.items())


@pytest.fixture
def said(tmp_path):
    """Load a home file's text, and return its error or its warnings about units, each after an E or a W."""

    def load(text):
        (path := tmp_path / "home.toml").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                load_home(path)
            except InputError as error:
                return [f"E {error}"]
        return [f"W {each.message}" for each in caught if each.category.__name__ == "UnitSlip"]

    return load


def parts_of(annotation):
    return [annotation, *(part for each in get_args(annotation) for part in parts_of(each))]


def test_every_numeric_key_of_the_schema_has_a_row():
    numeric, tables = set(), [("", HomeTable)]
    for prefix, table in tables:  # The list grows, and holds each kind of table once, where it is least nested.
        for name, field in table.model_fields.items():
            parts = parts_of(field.annotation)
            inner = [part for part in parts if isinstance(part, type) and issubclass(part, Table)]
            tables += [(f"{prefix}{name}.", each) for each in inner if each not in dict(tables).values()]
            if name not in NO_QUANTITY and any(part in (int, float, Any) for part in parts):
                numeric.add(prefix + name)
    assert numeric == {row[0] for row in SLIPS}
    assert all(len(row[3]) == 3 for row in SLIPS if re.search(r"(?<!_per)(?<!step)_c$", row[0]))


@pytest.mark.parametrize(("key", "home", "usual", "outcomes"), SLIPS, ids=[f"{row[0]} of {row[1]}" for row in SLIPS])
def test_a_slip_of_units_is_named(said, key, home, usual, outcomes):
    assert said(home_with(home, key, usual)) == []
    found = ""
    for write in WRITINGS[: len(outcomes)]:
        messages = said(home_with(home, key, write(np.array(usual)).round(9).tolist()))
        found += messages[0][0] if messages else "-"
        assert all(f"home.toml: {key}" in re.sub(r"\[\d+\]", "", each) or key == "version" for each in messages)
    assert found == outcomes


@pytest.mark.parametrize(
    ("preset", "keys", "expected"),
    [
        ("heat", "[[heaters]]\ncapacity_wh_per_c = 7.8", [r"W .*capacity_wh_per_c: 7.8 .* kWh/°C \(write 7800\)"]),
        ("heat", "[[heaters]]\nelectric_w = [0, 1.5, 3]", [r"W .*heaters\[0\].electric_w: 3 .* kW \(write 3000\)"]),
        (
            "heat",
            "[[heaters]]\nmin_c = 68\nmax_c = 74\ninitial_c = 70",
            [r"W .*initial_c: 70 .*°F \(write 21.11\)", r"W .*min_c: 68 .*°F \(write 20\)", "W .*max_c: 74 .*°F"],
        ),
        ("heat", "[[heaters]]\nstep_c = 25", [r"W .*step_c: 25 .* comfort range of 3 °C.*\(write 0.25\)"]),
        ("heat", "[[heaters]]\ncapacity_wh_per_c = 28e6", [r"W .*J/°C \(write 7778\)"]),
        ("heat", "[[heaters]]\nsupply_c = 104", [r"E .*supply_c: 104 .*°F \(write 40\)"]),
        ("heat", "[[heaters]]\noutside_c = 276.15", [r"E .*kelvin \(write 3\)"]),
        ("water", "[[heaters]]\nelectric_w = 2", [r"W .*electric_w: 2 .* kW \(write 2000\)"]),
        ("commute", "[car]\nelectric_w = 7.4", [r"E \S*: car.electric_w: 7.4 .* kW \(write 7400\)(?!.*step_wh)"]),
        ("commute", "[car]\nelectric_w = 1e-6", [r"E \S*: car.electric_w: 0.000001 .* Give it in W"]),
        ("commute", "[car]\nelectric_w = [0, 1381, 7400]", [r"E \S*: car.electric_w: .* Round them"]),
        ("solar", "[battery]\ncharge_efficiency = 95", [r"E .*percent \(write 0.95\)"]),
        ("solar", "[prices]\nper_kwh = 22", [r"W .*prices.per_kwh: 22 .* cents \(write 0.22\)"]),
        ("solar", "[prices]\nper_kwh = 80", [r"W .*prices.per_kwh: 80 .* per MWh \(write 0.08\)"]),
        ("spot", '[prices]\nfitted = "aemo-nsw"\nadded_per_kwh = 15', [r"W .*added_per_kwh: 15 .* cents"]),
        ("tiny", "slot_minutes = 900", [r"W .*slot_minutes: 900 .* seconds \(write 15\)"]),
        ("solar", '[[appliances]]\nname = "car"\npower_w = 11000\nenergy_wh = 40', [r"W .*kWh \(write 40000\)"]),
    ],
)
def test_the_likely_unit_is_named(said, preset, keys, expected):
    messages = said(f'preset = "{preset}"\n{keys}')
    assert len(messages) == len(expected) and all(map(re.match, expected, messages)), messages


@pytest.mark.parametrize(
    ("key", "value", "unit"),
    [("usage.base_w", 0.09, "in kW"), ("solar.profile_w", [0, 3.2], "in kW"), ("prices.per_kwh", 220, "per MWh")],
)
def test_a_day_types_tables_are_checked_like_the_homes(said, key, value, unit):
    types = f'[{{name = "dull"}}, {{name = "sunny", {key} = {value}}}]'
    (message,) = said(f"slots = 2\nprices.per_kwh = 0.22\nforecast.initial = [0.5, 0.5]\nday_types = {types}")
    assert message.startswith("W") and f"day_types[1].{key}: " in message and f"likely {unit}" in message


def heater(**keys):
    return {"heaters": [{"name": "it"} | keys]}


REAL_HOMES = {
    "yen": {"prices": {"per_kwh": 31, "export_per_kwh": 8, "added_per_kwh": 3.5}, "grid": {"overload_per_kwh": 300}},
    "forint": {"prices": {"per_kwh": 70}},
    "won": {"prices": {"per_kwh": 215, "added_per_kwh": 9}, "battery": BATTERY | {"wear_per_kwh": 30}},
    "rupiah": {"prices": {"per_kwh": 1445, "export_per_kwh": 940}},
    "kroner": {"prices": {"per_kwh": 2.4, "added_per_kwh": 0.01}},
    "a price spike": {"slots": 3, "prices": {"per_kwh": [0.08, 16.6, -0.0001]}},
    "no limits": {"grid": {"max_export_w": 1e9, "max_import_w": 999_999}, "car": CAR | {"shortfall_per_kwh": 1000}},
    "a balcony": {"solar": {"profile_w": [3, 60]}, "grid": {"max_export_w": 600}, "usage": {"base_w": 25}},
    "a farm": {"battery": BATTERY | {"capacity_wh": 120_000, "step_wh": 500}, "solar": {"profile_w": [0, 60_000]}},
    "a lamp": {"usage": {"appliances": [{"name": "lamp", "power_w": 9, "energy_wh": 18}]}},
    "a fridge": heater(electric_w=90, cop=-2, capacity_wh_per_c=12, loss_w_per_c=1.1, around_c=21, min_c=2, max_c=6),
    "a freezer": heater(electric_w=120, cop=-1.5, capacity_wh_per_c=30, loss_w_per_c=0.9, around_c=15, max_c=-18),
    "a sauna": heater(electric_w=8000, capacity_wh_per_c=150, loss_w_per_c=60, around_c=18, min_c=80, step_c=2),
    "a hot tub": heater(electric_w=3000, litres=1400, loss_w_per_c=22, around_c=-5, min_c=37, max_c=40, step_c=0.5),
    "a pool": heater(
        electric_w=2500, cop=5, litres=60_000, loss_w_per_c=900, around_c=31, min_c=27, max_c=30, step_c=1
    ),
    "a sink's tank": heater(electric_w=2200, litres=10),
    "a buffer tank": heater(electric_w=9000, capacity_wh_per_c=2300, loss_w_per_c=7, around_c=15, min_c=60, max_c=90),
    "a desert house": heater(**HOUSE | {"cop": -3, "outside_c": 44, "min_c": 22, "max_c": 26}),
    "an arctic house": heater(**HOUSE | {"outside_c": -38, "electric_w": 18_000}),
    "a thermostat": heater(**HOUSE | {"min_c": 21, "max_c": 21, "step_c": 0.25}),
    "an aquarium": heater(electric_w=100, capacity_wh_per_c=45, loss_w_per_c=1.5, around_c=20, min_c=24, max_c=27),
}


@pytest.mark.parametrize("name", REAL_HOMES)
def test_an_unusual_but_real_home_gets_no_warning(said, name):
    data = {"slots": 2, "prices": {"per_kwh": 0.22}} | REAL_HOMES[name]
    assert said("\n".join(f"{key} = {toml(value)}" for key, value in data.items())) == []


@pytest.mark.parametrize("name", preset_names())
def test_no_preset_gets_a_warning(said, name):
    assert said((PRESETS / f"{name}.toml").read_text(encoding="utf-8")) == []


def test_no_home_of_the_docs_or_the_course_gets_a_warning():
    from paces_env.home_file.slips import unit_slips

    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    homes = list(map(tomllib.loads, re.findall(r"```toml\n(.*?)```", pages, re.DOTALL)))
    homes += [variants._random_home_data(np.random.RandomState(seed)) for seed in range(50)]
    assert len(homes) > 53 and not any(map(unit_slips, homes))


@pytest.mark.slow
def test_the_command_prints_the_warning(tmp_path):
    (tmp_path / "h.toml").write_text('preset = "tiny"\n[privacy]\nband_w = 0.2', encoding="utf-8")
    command = [sys.executable, "-m", "experiments", "solve", tmp_path / "h.toml", "--json"]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", check=True)
    assert re.search(r"paces: warning: .*h\.toml: privacy\.band_w: 0\.2 .* kW \(write 200\)", ran.stderr)

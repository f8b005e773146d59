"""Homes for tests: the known cases, and small random ones."""

import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from paces_env import InputError, load_home
from paces_env.home.device import Device
from paces_env.home_file.loading import build_home

ROOT = Path(__file__).parents[1]
CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
seeds = st.integers(0, 10**6)


def case(name):
    return load_home(CASES / f"{name}.toml")


def random_data(seed, certain=False, most_slots=5):
    """A home file's data. Round loads land on the band's edges, where tolerances matter."""
    rng = np.random.default_rng(seed)
    slots, minutes = int(rng.integers(1, most_slots + 1)), int(rng.choice([30, 60]))
    grain = rng.choice([10, 0.1])

    def watts(*shape):
        return (np.round(rng.uniform(0, 60, shape) / grain) * grain).tolist()

    def probabilities(count):
        weights = rng.integers(0, 3, count) + np.eye(count)[rng.integers(count)]
        return (weights / weights.sum()).tolist()

    appliances = []
    for i in range(rng.integers(0, 3)):
        length = int(rng.integers(1, min(slots, 3) + 1))
        first = int(rng.integers(0, slots - length + 1))
        end = int(rng.integers(first + length, slots + 1))
        window = [f"{t * minutes // 60:02d}:{t * minutes % 60:02d}" for t in (first, end)]
        appliances.append({"name": f"a{i}", "profile_w": watts(length), "window": window})
    counts = [1 if certain else int(rng.integers(1, 4)) for _ in range(slots)]
    top, lossy = int(rng.integers(0, 9)), rng.random() < 0.5
    return {
        "slot_minutes": minutes,
        "prices": {"per_kwh": rng.uniform(-0.1, 0.4, slots).round(3).tolist()},
        "battery": {
            "capacity_wh": 10 * top,
            "step_wh": 10,
            "initial_wh": 10 * int(rng.integers(0, top + 1)),
            "max_charge_w": 10 * int(rng.integers(0, 12)),
            "max_discharge_w": 10 * int(rng.integers(0, 12)),
            "charge_efficiency": 0.9 if lossy else 1,
            "discharge_efficiency": 0.8 if lossy else 1,
            "leftover_per_kwh": float(rng.choice([0, 0.15])),
        },
        "privacy": {
            "band_w": float(rng.choice([0, 10, 20, 30, 50])),
            "reference_w": float(rng.choice([30, 50, 47.3])),
            "penalty_per_kwh": float(rng.choice([0, 0.1, 2])),
        },
        "appliances": appliances,
        "usage": {
            "levels_w": [watts(count) for count in counts],
            "initial": probabilities(counts[0]),
            "transitions": [[probabilities(counts[t + 1]) for _ in range(counts[t])] for t in range(slots - 1)],
        },
    }


def random_home(seed, **options):
    return build_home(random_data(seed, **options))


WHOLE = json.loads((CASES / "whole/expected.json").read_text())
LIMITS = json.loads((CASES / "limits/expected.json").read_text())
DEVICES = json.loads((CASES / "devices/expected.json").read_text())


def whole_data(seed, certain=False, most_slots=4, banded=None):
    """A home file's data that mixes every rule. Round figures land on the bends."""
    data, rng = random_data(seed, certain, most_slots), np.random.default_rng([seed, 1])
    slots, minutes = len(data["prices"]["per_kwh"]), data["slot_minutes"]

    def chain(key, values):
        counts = [1 if certain else int(rng.integers(1, 3)) for _ in range(slots)]
        rows = [[[[1.0]], [[0.25, 0.75], [1, 0], [0.5, 0.5]]][count - 1] for count in counts]
        return {
            key: [rng.choice(values, count).tolist() for count in counts],
            "initial": rows[0][0],
            "transitions": [
                [rows[t][rng.integers(len(rows[t]))] for _ in range(counts[t - 1])] for t in range(1, slots)
            ],
        }

    def maybe(probability=0.5):
        return rng.random() < probability

    if maybe():
        data["prices"] = chain("levels_per_kwh", [-0.1, 0, 0.1, 0.25, 0.4])
    data["prices"]["export_per_kwh"] = rng.choice([-0.1, 0, 0.05, 0.3], slots).tolist() if maybe() else 0.05
    data["prices"]["export_share"] = float(rng.choice([0, 0, 0.5, 1]))
    if maybe(0.7):
        data["solar"] = chain("levels_w", [0, 20, 43.7, 80, 150])
    if maybe(0.3):
        data["usage"]["levels_w"] = [[watts - 30 for watts in row] for row in data["usage"]["levels_w"]]
    data["grid"] = {
        "max_export_w": float(rng.choice([0, 20, 35.5, 200])),
        "overload_per_kwh": float(rng.choice([0.1, 2])),
    }
    if maybe():
        data["grid"]["max_import_w"] = float(rng.choice([0, 40, 70]))
    data["battery"]["wear_per_kwh"] = float(rng.choice([0, 0.04]))
    limits = np.random.default_rng([seed, 3])
    if limits.random() < 0.4:
        data["battery"]["reserve_wh"] = 10 * int(limits.integers(data["battery"]["initial_wh"] // 10 + 1))
        data["battery"] |= {key: bool(limits.integers(2)) for key in ("from_grid", "to_grid")}
    data["days"] = int(rng.choice([1, 1, 2, 3]))
    data["privacy"] |= {
        "reference_w": float(rng.choice([-30, 0, 20, 47.3])),
        "band_w": float(rng.choice([10, 30, 60, 90])),
    }
    if not (maybe() if banded is None else banded):
        del data["privacy"]
    whole_day = ["00:00", f"{slots * minutes // 60:02d}:{slots * minutes % 60:02d}"]
    data["appliances"].append({"name": "last", "profile_w": [40.0] * min(2, slots), "window": whole_day})
    for appliance in data["appliances"]:
        appliance["pausable"] = bool(maybe())
    for _ in range(2 * (len(data["appliances"]) > 1)):
        later, earlier = rng.choice(data["appliances"], 2, replace=False)
        before = dict(later)
        later["after"] = earlier["name"]
        try:
            build_home(data)
        except InputError:  # A cycle, or no room
            later.clear()
            later |= before
    return data


def whole_home(seed, **options):
    return build_home(whole_data(seed, **options))


def random_tables(seed, data):
    """The four arrays of one or two devices. Some give energy back, and some have options that do alike."""
    rng, slots, tables = np.random.default_rng([seed, 2]), len(data["usage"]["levels_w"]), []

    def probabilities(*shape):
        weights = (
            rng.integers(0, 3, shape) * rng.integers(0, 2, shape)
            + np.eye(shape[-1])[rng.integers(shape[-1], size=shape[:-1])]
        )
        return weights / weights.sum(axis=-1, keepdims=True)

    for _ in range(rng.integers(1, 3)):
        options, states = rng.integers(1, 4, 2)
        table = {
            "initial": probabilities(states),
            "load_wh": rng.choice([0, 0, 10, 27.5, 60, -15, -70], (options, states)),
            "cost": rng.choice([0, 0, 0.004, 0.02, -0.003], (slots, options, states)),
            "transitions": probabilities(slots, options, states, states),
        }
        if rng.random() < 0.3:
            table["load_wh"][-1, 0] = table["load_wh"][0, 0]
            for name in ("cost", "transitions"):
                table[name][:, -1, 0] = table[name][:, 0, 0]
        tables.append(table)
    return tables


def with_heater_and_car(seed, data):
    """The same data with a small heater, a small car or both, by their keys."""
    rng, slots, hours = np.random.default_rng([seed, 4]), len(data["usage"]["levels_w"]), data["slot_minutes"] / 60
    heater = {"name": "h", "electric_w": [0, 25, 60][: rng.integers(2, 4)], "capacity_wh_per_c": 50, "loss_w_per_c": 4}
    heater |= {"around_c": rng.uniform(5, 30, slots).round(1).tolist(), "cop": float(rng.choice([1, 2.5, -2]))}
    heater |= {"range_c": [19, 22], "step_c": 1, "initial_c": 20, "min_c": 19.7, "max_c": 21, "gains_w": 5}
    heater |= {"discomfort_per_c_hour": 0.02, "draws_wh": [0, 50], "draw_chances": [[0.75, 0.25]] * slots}
    car = {"electric_w": [0, 20 / hours], "step_wh": 10, "needs_wh": [0, 30], "need_chances": [0.2, 0.8]}
    car |= {key: rng.choice([0, 0.4, 1], slots).tolist() for key in ("plug_in", "unplug")}
    return data | [{"heaters": [heater]}, {"car": car}, {"heaters": [heater], "car": car}][rng.integers(3)]


def with_tables(data, tables):
    home = build_home(data)
    return home.replace(devices=[*home.devices, *(Device(**table) for table in tables)])


DAY_TYPES = json.loads((CASES / "day-types/expected.json").read_text())


def typed_data(seed, most_slots=3, banded=None):
    """A home file's data with day types, which differ in their chains, export prices and when the solar is off."""
    data, rng = whole_data(seed, most_slots=most_slots, banded=banded), np.random.default_rng([seed, 5])
    slots, count = len(data["usage"]["levels_w"]), int(rng.integers(1, 4))
    others = (whole_data(int(each), most_slots=most_slots) for each in rng.integers(10**6, size=1000))
    alike = (other for other in others if len(other["usage"]["levels_w"]) == slots)

    def probabilities():
        weights = rng.integers(0, 3, count) + np.eye(count)[rng.integers(count)]
        return (weights / weights.sum()).tolist()

    data["day_types"] = []
    for index, other in zip(range(count), alike, strict=False):
        if "solar" in other and rng.random() < 0.3:
            other["solar"]["off_below_per_kwh"] = 0.15
        own = {table: other[table] for table in ("usage", "solar", "prices") if table in other and rng.random() < 0.6}
        data["day_types"].append({"name": f"type {index}"} | own)
    data["forecast"] = {"initial": probabilities(), "transitions": [probabilities() for _ in range(count)]}
    if rng.random() < 0.75:
        minute = int(rng.integers(slots * data["slot_minutes"]))
        data["forecast"]["announced"] = f"{minute // 60:02d}:{minute % 60:02d}"
    return data

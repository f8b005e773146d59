"""What a user's program can see of the release that added whole homes, through public names only.

`45d3335/` holds these facts and files as that commit gave them. It was recorded by running this file with that
commit's packages on the path and the new folder as its argument. Never record over it.

Equally good decisions may be chosen another way, so of an optimiser only the objective is recorded.
"""

import contextlib
import dataclasses
import datetime as dt
import importlib
import inspect
import json
import lzma
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from released_facts import MODULES, TABLES, _action, exact_figures, parameters, public_names

import paces_env
import planners

TASKS = ("solar", "car", "spot", "private", "week")
PRESETS = ("eco", "eco-01", "eco-04", "eco-05", "paper", "tiny", *TASKS)
BASELINES = ("rule", "asap", "random")
ENVS = [("PACES-Tiny-v0", None)] + [
    (f"PACES{task}-v0", control)
    for task in ("", "-Paper", "-Daily", *(f"-{task.title()}" for task in TASKS))
    for control in ("setpoint", "discrete", "battery")
]
FITS = {"usage.toml": ("fit", "meter.csv"), "prices.toml": ("fit", "prices.csv", "--prices")}
SUITE = ("suite", "--quick", "--agents", "asap", "--tasks", "solar", "--workers", "1")
COMPARE = ("compare", "house.toml", "--planners", "rule,random", "--seeds", "2", "--days", "20", "--workers", "1")
GRADED = {"assignment": "1,2", "middling": "1"}
READINGS = {"solar_w": 700.0, "price_per_kwh": 0.3, "day": 1}
STATE_FIELDS = ("slot", "progress", "level", "usage_state", "usage_wh")
STATE_FIELDS += ("solar_state", "solar_wh", "price_state", "price_per_kwh", "day")

# Every rule at once, with a band that can be kept.
HOUSE = """version = 2
slots = 6
start = "14:00"

[prices]
levels_per_kwh = [[-0.05, 0.17], [0.1, 0.32], [0.05, 0.34], [0.13, 0.48], [0.27, 0.44], [0.05, 0.25]]
histograms = [[0.3, 0.7], [0.5, 0.5], [0.6, 0.4], [0.45, 0.55], [0.2, 0.8], [0.7, 0.3]]
export_share = 1
export_per_kwh = -0.05

[grid]
max_export_w = 500
max_import_w = 1100
overload_per_kwh = 0.6

[solar]
levels_w = [[390, 880], [210, 740], [320, 540], [80, 220], [0, 90], [0, 20]]
initial = [0.4, 0.6]
transitions = [
  [[0.8, 0.2], [0.3, 0.7]], [[0.7, 0.3], [0.2, 0.8]], [[0.6, 0.4], [0.3, 0.7]],
  [[0.9, 0.1], [0.4, 0.6]], [[0.5, 0.5], [0.1, 0.9]],
]

[battery]
capacity_wh = 1500
step_wh = 50
initial_wh = 700
max_charge_w = 600
max_discharge_w = 700
charge_efficiency = 0.93
discharge_efficiency = 0.9
leftover_per_kwh = 0.12
wear_per_kwh = 0.02

[privacy]
band_w = 700
reference_w = 300
penalty_per_kwh = 0.3

[[appliances]]
name = "car"
profile_w = [600, 600]
pausable = true

[[appliances]]
name = "washer"
profile_w = [350]

[[appliances]]
name = "dryer"
profile_w = [450]
after = "washer"

[usage]
levels_w = [[50, 380], [120, 360], [200, 310], [260, 370], [230, 490], [40, 420]]
histograms = [[0.45, 0.55], [0.5, 0.5], [0.35, 0.65], [0.3, 0.7], [0.4, 0.6], [0.45, 0.55]]
"""
# The paper's fixed plans take no solar, random prices or grid limits, but do take the rest.
FIXED = HOUSE[: HOUSE.index("levels_per_kwh")] + "per_kwh = [0.1, 0.2, 0.15, 0.4, 0.35, 0.12]\n\n"
FIXED += HOUSE[HOUSE.index("[battery]") :]
HOUSES = {"house.toml": HOUSE, "days.toml": "days = 3\n" + HOUSE, "fixed.toml": FIXED}


def members(module_name):
    """`public_names`, with the members that a class inherits from one of ours."""
    module, names = importlib.import_module(module_name), public_names(module_name)
    for name in module.__all__:
        value = getattr(module, name)
        for base in value.__mro__[1:] if inspect.isclass(value) else ():
            for member in vars(base) if base.__module__.startswith(("paces_env", "planners")) else ():
                if not member.startswith("_"):
                    own = getattr(value, member)
                    names[f"{name}.{member}"] = parameters(own) if callable(own) else None
    return names


def plain(value):
    """Its type and its contents, as JSON holds them. Twelve digits keep the record small."""
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return [array.dtype.name, array.tolist()]
    return [array.dtype.name, np.reshape([float(f"{each:.12g}") for each in array.flat], array.shape).tolist()]


def seeded_days(name, control, batched):
    """An episode from one seed and the start of the next: for each thing seen, its value by step."""
    options = {"control": control} if control else {}
    env = gym.make_vec(name, 2, **options) if batched else gym.make(name, **options)
    space = env.single_action_space if batched else env.action_space
    rng, seen = np.random.RandomState(0), {}

    def note(step, info, **values):
        for key, value in (values | {f"info {key}": value for key, value in info.items()}).items():
            seen.setdefault(key, {})[str(step)] = plain(value)

    observation, info = env.reset(seed=7)
    bounds = [env.observation_space.low, env.observation_space.high] if control else 0
    note("first", info, observation=observation, bounds=bounds, actions=repr(space))
    for step in range(174 if "Week" in name else 30):
        action = np.array([_action(space, rng) for _ in range(2)]) if batched else _action(space, rng)
        observation, reward, terminated, truncated, info = env.step(action)
        note(step, info, observation=observation, reward=reward, terminated=terminated, truncated=truncated)
        if not batched and terminated:
            observation, info = env.reset()
            note(f"after {step}", info, observation=observation)
    return seen


def state_fields(state):
    return {name: np.asarray(getattr(state, name)).tolist() for name in STATE_FIELDS}


def real_state(home):
    return home.state(2, 800, 250, [1, 1, 0], **READINGS)


def env_state(name):
    env = gym.make(name)
    env.reset(seed=3)
    for _ in range(26 if "Week" in name else 2):
        env.step(np.zeros(env.action_space.shape, np.float32))
    return env.unwrapped.state


def baseline_figures(name, home):
    result = planners.evaluate(planners.make(name, home), home, days=2)
    keys = "objective", "bill", "excess_wh", "breach_probability", "overload_wh", "exact"
    return {key: getattr(result, key) for key in keys}


def table_figures(path, home):
    policy = planners.load_table(path, home)
    return {"promised": policy.objective, "played": planners.evaluate(policy, home, days=2).objective}


def marks(graded):
    return [[test["score"], test["max_score"]] for test in graded["tests"]]


def _write_readings(folder):
    def write(name, header, *columns):
        first = dt.datetime(2024, 5, 6)
        rows = enumerate(zip(*map(np.ravel, columns), strict=True))
        lines = [f"{first + dt.timedelta(hours=hour)},{','.join(map(str, row))}\n" for hour, row in rows]
        (folder / name).write_text(f"time,{header}\n" + "".join(lines))

    rng, sun = np.random.RandomState(0), np.maximum(0, 6 - abs(np.arange(24) - 12))
    load, solar = rng.choice([80, 150, 600], (14, 24)), rng.choice([50, 120, 300], (14, 1)) * sun
    write("meter.csv", "load (Wh),solar (Wh)", load, solar)
    write("prices.csv", "price (EUR/MWh)", rng.choice([-10, 60, 90, 400], (14, 24), p=[0.1, 0.5, 0.35, 0.05]))


def record(folder):
    from typer.main import get_command

    from experiments.cli import app
    from planners.registry import NAMES

    def paces(*arguments):
        command = [sys.executable, "-m", "experiments", *arguments]
        return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout

    folder.mkdir()
    _write_readings(folder)
    for name, text in HOUSES.items():
        (folder / name).write_text(text)
    house, days, _ = (paces_env.load_home(folder / name) for name in HOUSES)
    for name, command in FITS.items():
        paces(*command, "--out", name)
    paces("init", "home.toml", "--usage", "usage.toml", "--car")
    paces("init", "spot-home.toml", "--prices", "prices.toml")
    paces(*SUITE, "--out", "suite")
    paces(*COMPARE, "--out", "comparison")
    paces("assignment", "assignment", "--variant", "autumn", "--solutions")
    # Full marks would hide a change of scale, so a second hand-in earns only some.
    (folder / "middling").mkdir()
    for name in ("assignment.toml", "home.toml"):
        shutil.copy(folder / "assignment" / name, folder / "middling")
    solution = (folder / "assignment/part1_rule.py").read_text()
    (folder / "middling/part1_rule.py").write_text(solution.replace("> 1.5 * now", "> 2.5 * now"))
    graded = {name: json.loads(paces("grade", name, "--part", parts, "--json")) for name, parts in GRADED.items()}
    tables = {}
    for home in HOUSES:
        for name in TABLES:
            path = folder / f"{Path(home).stem}-{name}.paces"
            with contextlib.suppress(paces_env.InputError, planners.Infeasible):  # Not every planner takes every home.
                planners.save_table(planners.make(name, folder / home), path)
                tables[path.name] = [home, table_figures(path, folder / home)]
    assert {name.partition("-")[2] for name in tables} == {f"{name}.paces" for name in TABLES}
    planners.make("ppo", days, steps=20_000, policy_kwargs={"net_arch": [8]}).save(folder / "ppo.zip")
    for unread in [path for pattern in ("*.png", "*.html", "results.json") for path in folder.rglob(pattern)]:
        unread.unlink()

    commands = {"": get_command(app)} | get_command(app).commands
    homes = {name: paces_env.load_home(name) for name in PRESETS}
    homes |= {name: paces_env.load_home(folder / name) for name in (*HOUSES, "home.toml", "spot-home.toml")}
    result = planners.evaluate(planners.make("rule", house), house)
    facts = {
        "names": {module: members(module) for module in MODULES},
        "vector_arguments": parameters(type(gym.make_vec("PACES-v0"))),
        "home_fields": [field.name for field in dataclasses.fields(house)],
        "result_fields": [field.name for field in dataclasses.fields(result)],
        "result_members": [name for name in dir(result) if not name.startswith("_")],
        "flags": {
            name: sorted(flag for each in command.params for flag in each.opts if flag.startswith("--"))
            for name, command in commands.items()
        },
        "planners": NAMES,
        "env_ids": {name: spec.kwargs for name, spec in gym.registry.items() if name.startswith("PACES")},
        "homes": {name: [home.fingerprint, planners.make("dp", home).objective] for name, home in homes.items()},
        "home_dicts": {name: homes[name].to_dict() for name in HOUSES},
        "baselines": {
            home: {name: baseline_figures(name, homes[home]) for name in BASELINES} for home in (*HOUSES, *TASKS)
        },
        "real_state": state_fields(real_state(days)),
        "env_states": {name: state_fields(env_state(name)) for name in ("PACES-v0", "PACES-Spot-v0", "PACES-Week-v0")},
        "tables": tables,
        "model": exact_figures(planners.from_model(folder / "ppo.zip", days), days),
        "marks": {name: marks(each) for name, each in graded.items()},
        "solve": json.loads(paces("solve", "days.toml", "--planner", "rule", "--json")),
    }
    # Many days tie as the worst, and any of them would do.
    facts["solve"]["certificate"] = {"worst_excess_wh": facts["solve"]["certificate"]["worst_excess_wh"]}
    (folder / "facts.json").write_text(json.dumps(facts, default=np.generic.item) + "\n")
    played = {
        f"{name} {control} {batched}": seeded_days(name, control, batched)
        for name, control in ENVS
        for batched in (False, True)
    }
    (folder / "days.json.xz").write_bytes(lzma.compress(json.dumps(played).encode()))


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())

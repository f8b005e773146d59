"""What a user's program can see of the release that added devices and families of homes, through public names only.

`03447ec/` holds these facts and files as that commit gave them. It was recorded by running this file with that
commit's packages on the path and the new folder as its argument. Never record over it.

Of an optimiser only the objective is recorded, and no printed prose is. Of the "battery" control's mask only the type
and shape are: it allowed moves that the step clips.
"""

import dataclasses
import datetime as dt
import json
import lzma
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from released_facts import MODULES, _action, parameters
from whole_home_facts import STATE_FIELDS, members, plain

import paces_env
import planners

CONTROLS = ("setpoint", "discrete", "battery", "wide")
EARLIER_IDS = ("", "-Paper", "-Daily", "-Solar", "-Car", "-Spot", "-Private", "-Week")
PRESETS = ("heat", "water", "commute", "commute-7kw")
FAMILIES = ("PACES-Heat-v0", "PACES-Homes-v0")
SPLITS = ("train", "validation", "test")
INTERNAL = ("Home.features", "Home.device_arrays")  # They give internal types.
FITS = {"car.toml": ("fit", "charges.csv", "--car"), "draws.toml": ("fit", "draws.csv", "--hot-water")}
COMPARE = ("compare", "devices.toml", "--planners", "rule,random", "--seeds", "2", "--days", "20", "--workers", "1")
SUITE = ("suite", "--set", "hard", "--tasks", "homes", "--quick", "--agents", "asap", "--workers", "1")
DATA_SETS = {
    "paces/file-v0": ("dataset", "devices.toml", "--control", "discrete", "--noise", "0.3", "--episodes", "2"),
    "paces/preset-v0": ("dataset", "tiny", "--planner", "asap", "--episodes", "2", "--seed", "5"),
}
NOW = ("--from", "18:00", "--charge-wh", "400", "--temperature-c", "room=20", "--temperature-c", "tank=48")
# Each runs beside the homes. Its --json keys are kept, and so are the figures under the keys named here.
ANSWERS = {
    "solve": (("solve", "devices.toml", "--planner", "rule"), ("objective", "bill", "optimum", "devices")),
    "solve the rest": (("solve", "devices.toml", *NOW, "--car-need-wh", "500"), ("objective", "from", "charge_wh")),
    "solve a tariff": (("solve", "limits.toml"), ("objective", "optimum")),
    "table": (("table", "limits-dp.paces", "--slot", "2", "--charge-wh", "600", "--home", "limits.toml"), ()),
    "frontier": (("frontier", "tiny", "--planners", "rule", "--workers", "1"), ()),
}

# Two heaters and a car, under a band that can be kept but that dp sometimes leaves.
DEVICES = """version = 3
slots = 6
start = "16:00"

[prices]
per_kwh = [0.11, 0.34, 0.42, 0.27, 0.16, 0.08]
export_per_kwh = 0.03

[grid]
max_export_w = 400
max_import_w = 1500
overload_per_kwh = 0.7

[battery]
capacity_wh = 800
step_wh = 200
initial_wh = 400
max_charge_w = 400
max_discharge_w = 600
charge_efficiency = 0.94
leftover_per_kwh = 0.1

[privacy]
band_w = 600
reference_w = 800
penalty_per_kwh = 0.2

[[appliances]]
name = "washer"
profile_w = [450]

[usage]
levels_w = [[50, 380], [120, 360], [200, 310], [260, 370], [230, 490], [40, 420]]
histograms = [[0.45, 0.55], [0.5, 0.5], [0.35, 0.65], [0.3, 0.7], [0.4, 0.6], [0.45, 0.55]]

[[heaters]]
name = "room"
electric_w = [0, 230, 470]
supply_c = 42
capacity_wh_per_c = 1300
loss_w_per_c = 47
outside_c = 4
gains_w = 90
min_c = 19.7
max_c = 21.6
comfort = [{ window = ["20:00", "22:00"], min_c = 18.6 }]
range_c = [18, 22]
step_c = 1
initial_c = 20
discomfort_per_c_hour = 0.3

[[heaters]]
name = "tank"
litres = 60
electric_w = 520
draws_wh = [0, 610]
draw_chances = [[0.8, 0.2], [0.7, 0.3], [0.4, 0.6], [0.5, 0.5], [0.9, 0.1], [0.6, 0.4]]
max_c = 58
range_c = [36, 60]
step_c = 12
initial_c = 48
discomfort_per_c_hour = 0.02

[car]
electric_w = [0, 500]
needs_wh = [500, 1000]
need_chances = [0.35, 0.65]
plug_in = [0.5, 0.4, 0.3, 0.2, 0.1, 0]
unplug = [0, 0.1, 0.1, 0.3, 0.4, 1]
shortfall_per_kwh = 0.9
"""
# The battery's limits, and a tariff with periods, fees and tax.
LIMITS = """version = 3
slots = 6
start = "13:00"

[prices]
per_kwh = [0.02, -0.04, 0.09, 0.21, 0.33, 0.12]
date = "2024-05-10"
added_per_kwh = 0.07
tax_share = 0.19
export_market_share = 0.9
periods = [
  { window = ["16:30", "18:00"], weekdays = ["fri"], added_per_kwh = 0.11 },
  { window = ["13:00", "14:00"], months = [5], export_per_kwh = 0.04 },
  { window = ["18:00", "19:00"], weekdays = ["sun"], per_kwh = 0.9 },
]

[solar]
levels_w = [[390, 880], [210, 740], [320, 540], [80, 220], [0, 90], [0, 20]]
histograms = [[0.4, 0.6], [0.5, 0.5], [0.3, 0.7], [0.6, 0.4], [0.5, 0.5], [0.8, 0.2]]

[grid]
max_export_w = 500

[battery]
capacity_wh = 1200
step_wh = 100
initial_wh = 400
reserve_wh = 200
max_charge_w = 600
max_discharge_w = 700
discharge_efficiency = 0.92
from_grid = false
to_grid = false

[[appliances]]
name = "washer"
profile_w = [350, 150]

[usage]
levels_w = [[50, 380], [120, 360], [200, 310], [260, 370], [230, 490], [40, 420]]
histograms = [[0.45, 0.55], [0.5, 0.5], [0.35, 0.65], [0.3, 0.7], [0.4, 0.6], [0.45, 0.55]]
"""
FITTED = """version = 3
start = "12:00"

[prices]
per_kwh = 0.24
periods = [{ window = ["23:00", "06:00"], per_kwh = 0.11 }]

[[heaters]]
name = "hot water"
litres = 150
electric_w = 2000
fitted = "draws.toml"

[car]
electric_w = [0, 2000, 4000]
fitted = "car.toml"
"""
HOUSES = {
    "devices.toml": DEVICES,
    "colder.toml": DEVICES.replace("outside_c = 4", "outside_c = -3").replace("0.42", "0.19"),
    "days.toml": "days = 2\n" + DEVICES,
    "limits.toml": LIMITS,
    "sunnier.toml": LIMITS.replace("880", "1300").replace("0.33", "0.51"),
    "fitted.toml": FITTED,
    "changed.toml": 'version = 3\npreset = "heat"\n\n[[heaters]]\nname = "heat pump"\nsupply_c = 55\n',
}
OWN_HOMES = {"PACES-Heat-v0": ["devices.toml", "colder.toml"], "PACES-Homes-v0": ["limits.toml", "sunnier.toml"]}
TABLES = {
    "devices-dp.paces": ("dp", "devices.toml"),
    "devices-robust.paces": ("robust", "devices.toml"),
    "days-dp.paces": ("dp", "days.toml"),
    "limits-dp.paces": ("dp", "limits.toml"),
    "pump-dp.paces": ("dp", "pump"),
}
# The last two are trained with the hard tasks' settings, and the last on a family.
MODELS = {
    "devices.zip": ("devices.toml", None),
    "fitted.zip": ("fitted.toml", None),
    "family.zip": ("PACES-Homes-v0 train 0", "households"),
}
# Those whose objective no tie between plans can change.
PLANNERS = dict.fromkeys((*PRESETS, *HOUSES, "starter.toml", "pump"), ("dp",))
PLANNERS |= {f"{name} {split} {index}": ("dp",) for name in FAMILIES for split in SPLITS for index in (0, 39)}
PLANNERS |= dict.fromkeys((*PRESETS, "fitted.toml", "pump", "limits.toml", "days.toml"), ("dp", "rule", "asap"))
PLANNERS |= {f"{name} test 0": ("dp", "rule", "asap") for name in FAMILIES}
PLANNERS["devices.toml"] = ("dp", "robust", "rule", "asap", "random", "constrained@5")


def _case(name, options=None, **arguments):
    return {"id": name, "arguments": arguments, "options": options}


# The earlier releases pin their own ids under the other controls.
ENVS = [_case(f"PACES{task}-v0", **wide) for task in EARLIER_IDS for wide in ({}, {"control": "wide"})]
ENVS += [_case(name) for name in ("PACES-Commute-v0", *FAMILIES, "PACES-Tradeoff-v0", "PACES-Tiny-v0")]
ENVS += [_case(name, control=control) for name in ("PACES-Commute-v0", *FAMILIES) for control in CONTROLS[1:]]
ENVS += [_case(name, split=split) for name in (*FAMILIES, "PACES-Daily-v0") for split in SPLITS[1:]]
ENVS += [_case(name, {"home": 7}, split=split) for name in FAMILIES for split in ("train", "test")]
ENVS += [_case(name, options, homes=OWN_HOMES[name]) for name in FAMILIES for options in (None, {"home": 1})]
ENVS += [_case("PACES-Daily-v0", {"price_day": 7}, split=split) for split in ("train", "test")]
ENVS += [_case("PACES-Daily-v0", {"price_day": 2}, home="limits.toml")]
ENVS += [_case("PACES-Tradeoff-v0", control="battery"), _case("PACES-Tradeoff-v0", home="devices.toml")]
ENVS += [_case("PACES-Tiny-v0", home="tiny")]
ENVS += [_case("PACES-v0", home=home, control=each) for home in ("devices.toml", "limits.toml") for each in CONTROLS]
ENVS += [_case("PACES-v0", home=home) for home in ("heat", "water", "commute", "days.toml", "fitted.toml", "pump")]
# Gymnasium's own vector envs cannot hold Tradeoff's vector of rewards.
EPISODES = [(case, count) for case in ENVS for count in (None, 2) if not (count and "Tradeoff" in case["id"])]
# Those whose vector env could reset some envs and leave the others.
MASKED = [_case(name) for name in (*FAMILIES, "PACES-Tiny-v0")]
MASKED += [_case("PACES-Commute-v0", vectorization_mode="sync"), _case("PACES-Homes-v0", {"home": 3}, split="test")]


def label(case):
    return " ".join([case["id"], *(str(part) for part in (case["arguments"], case["options"]) if part)])


def pump():
    """A user's own device: it must run for two slots, and a run may fail."""
    transitions = np.tile([np.eye(3), [[0.1, 0.9, 0], [0, 0.2, 0.8], [0, 0, 1]]], (6, 1, 1, 1))
    cost = np.zeros((6, 2, 3))
    cost[-1] = [[0.6, 0.3, 0], [0.3, 0.05, 0]]
    return paces_env.Device([0.75, 0.25, 0], [[0, 0, 0], [400, 400, 0]], cost, transitions, name="pump")


def load(folder, name):
    """A preset, a file in `folder`, the home with the pump, or a family's member as "ID SPLIT INDEX"."""
    if name == "pump":
        return load(folder, "limits.toml").replace(devices=[pump()])
    if name.startswith("PACES"):
        family, split, index = name.split()
        env = gym.make(family, split=split)
        env.reset(seed=0, options={"home": int(index)})
        return env.unwrapped.home
    return paces_env.load_home(folder / name if name.endswith(".toml") else name)


def make_env(folder, case, count=None):
    arguments = dict(case["arguments"])
    if "home" in arguments:
        arguments["home"] = load(folder, arguments["home"])
    if "homes" in arguments:
        first, second = arguments["homes"]
        arguments["homes"] = [str(folder / first), load(folder, second)]
    return gym.make_vec(case["id"], count, **arguments) if count else gym.make(case["id"], **arguments)


def described(space):
    if isinstance(space, gym.spaces.Box):
        return ["Box", space.dtype.name, space.low.astype(str).tolist(), space.high.astype(str).tolist()]
    return [type(space).__name__, space.dtype.name, np.asarray(space.nvec if space.shape else space.n).tolist()]


class Player:
    """Plays seeded actions, and keeps each thing seen with its value by step."""

    def __init__(self, folder, case, count=None):
        self.env, self.count = make_env(folder, case, count), count
        self.masks_differ = case["arguments"].get("control") == "battery"
        self.rng, self.seen, self.calls = np.random.RandomState(0), {}, 0

    def note(self, info, **values):
        if self.masks_differ:
            info = info | {"action_mask": np.zeros_like(info["action_mask"])}
        for key, value in (values | {f"info {key}": value for key, value in info.items()}).items():
            self.seen.setdefault(key, {})[str(self.calls)] = plain(value)
        self.calls += 1

    def reset(self, **how):
        observation, info = self.env.reset(**how)
        self.note(info, observation=observation)

    def step(self):
        """Whether an episode ended."""
        space = self.env.single_action_space if self.count else self.env.action_space
        actions = np.array([_action(space, self.rng) for _ in range(self.count or 1)])
        if isinstance(space, gym.spaces.Box):
            actions *= space.high  # The "wide" control goes past 1.
        observation, reward, terminated, truncated, info = self.env.step(actions if self.count else actions[0])
        self.note(info, observation=observation, reward=reward, terminated=terminated, truncated=truncated)
        return np.any(terminated)

    def finish(self):
        assert any(self.step() for _ in range(200)), "The episode does not end."


def spaces(folder, case):
    env, envs = make_env(folder, case), make_env(folder, case, 2)
    found = [env.observation_space, env.action_space, envs.single_observation_space, envs.single_action_space]
    found += [env.unwrapped.reward_space] if "Tradeoff" in case["id"] else []
    return [*map(described, found), list(envs.observation_space.shape), list(envs.action_space.shape)]


def seeded_episodes(folder, case, count):
    """An episode from one seed and the start of the next, which a vector env begins by itself.

    A family's vector env plays two whole episodes and begins a third, since each of its envs draws a home for each.
    """
    player = Player(folder, case, count)
    player.reset(seed=7, options=case["options"])
    player.finish()
    if not count:
        player.reset()
    elif case["id"] in FAMILIES and case["arguments"].keys() <= {"homes"}:
        player.finish()
    for _ in range(3):
        player.step()
    return player.seen


def masked_episodes(folder, case):
    """Three envs with their own seeds. Two are reset in mid-day, so the episodes end at different steps."""
    player = Player(folder, case, 3)
    player.reset(seed=[11, 5, 8])
    for seeds, mask in ((None, [False, True, False]), ([None, None, 2], [False, False, True])):
        player.step()
        player.step()
        player.reset(seed=seeds, options={"reset_mask": np.array(mask)} | (case["options"] or {}))
    player.finish()
    for _ in range(6):
        player.step()
    return player.seen


def figures(policy, home):
    result = planners.evaluate(policy, home, days=2)
    keys = "objective", "bill", "excess_wh", "breach_probability", "overload_wh", "exact", "optimum"
    return {key: getattr(result, key) for key in keys} | {"devices": list(result.devices)}


def planner_figures(name, home):
    policy = planners.make(name, home)
    if name in ("rule", "asap", "random"):
        return figures(policy, home)
    return {"objective": planners.evaluate(policy, home, days=2).objective if "@" in name else policy.objective}


def table_figures(path, home):
    policy = planners.load_table(path, home)
    return {"promised": policy.objective, "played": planners.evaluate(policy, home, days=2).objective}


def agent_of(env):
    """It reads every entry of an observation. Its actions are on a coarse grid, so that no rounding changes a move."""
    weights = np.random.RandomState(1).normal(size=(*env.observation_space.shape, *env.action_space.shape))
    return lambda rows: (np.round(3 * np.sin(np.asarray(rows, float) @ weights)) / 3.1).astype(np.float32)


def agent_figures(folder, name):
    """One agent on a family: exactly on two of its test homes, and by playing on a user's own list."""
    env = gym.make(name)
    policy = planners.from_agent(agent_of(env), env)
    found = {f"test {index}": figures(policy, load(folder, f"{name} test {index}")) for index in (0, 7)}
    own = make_env(folder, _case(name, homes=OWN_HOMES[name]))
    played = planners.evaluate_agent(agent_of(own), own, days=12, seed=3)
    return found | {"played": {key: getattr(played, key) for key in ("objective", "bill", "optimum", "method", "days")}}


def model_figures(folder, name):
    """A network's rounding may differ by machine, so this is compared more loosely than the rest."""
    home, family = MODELS[name]
    home = load(folder, home.replace("train 0", "test 7") if family else home)
    result = planners.evaluate(planners.from_model(folder / name, home), home, days=2)
    return {"objective": result.objective, "exact": result.exact}


def device_state(folder):
    """The state that an env shows, and the one that real readings give."""
    home = load(folder, "devices.toml")
    env = gym.make("PACES-v0", home=home)
    env.reset(seed=3)
    for _ in range(2):
        env.step(np.zeros(env.action_space.shape, np.float32))
    states = env.unwrapped.state, home.state(2, 400, 250, [1], device_states=[3, 1, 2])
    return [{key: np.asarray(getattr(s, key)).tolist() for key in (*STATE_FIELDS, "device_states")} for s in states]


def front_ends(folder):
    """Which vertices lie between them depends on the search."""
    points = planners.frontier(load(folder, "devices.toml"))
    returns = gym.make("PACES-Tradeoff-v0", home="tiny").unwrapped.pareto_front(gamma=0.9)
    ends = [[point.cost, point.excess_wh] for point in (points[0], points[-1])]
    return [*ends, returns[0].tolist(), returns[-1].tolist()]


def keys_of(value):
    """The keys of a JSON value at every depth. A list stands for its first entry, and shipped agents may change."""
    if isinstance(value, dict):
        return {key: keys_of(each) for key, each in value.items() if not key.endswith("(shipped)")}
    return keys_of(value[0]) if isinstance(value, list) and value else {}


def answer(printed, kept):
    return {"keys": keys_of(printed), "figures": {key: printed[key] for key in kept}}


def _write_logs(folder):
    rng, first = np.random.RandomState(0), dt.datetime(2024, 5, 6)
    charges, draws = ["plug in,unplug,energy (kWh)"], ["time,volume (litres)"]
    for day in range(21):
        since = first + dt.timedelta(days=day, minutes=int(rng.randint(16 * 60, 21 * 60)))
        if rng.rand() < 0.8:
            charges.append(f"{since},{since + dt.timedelta(minutes=int(rng.randint(300, 840)))},{rng.randint(3, 12)}")
        for hour in (7, 13, 20):
            time = first + dt.timedelta(days=day, hours=hour, minutes=int(rng.randint(100)))
            draws.append(f"{time},{rng.choice([4, 15, 45])}")
    (folder / "charges.csv").write_text("\n".join(charges) + "\n")
    (folder / "draws.csv").write_text("\n".join(draws) + "\n")


def record(folder):
    from typer.main import get_command

    from experiments.cli import app
    from planners.registry import NAMES

    def paces(*arguments):
        command = [sys.executable, "-m", "experiments", *arguments]
        variables = os.environ | {"MINARI_DATASETS_PATH": str(folder / "minari")}
        return subprocess.run(command, cwd=folder, env=variables, check=True, stdout=subprocess.PIPE, text=True).stdout

    def printed(*arguments):
        return json.loads(paces(*arguments, "--json"))

    folder.mkdir()
    _write_logs(folder)
    for name, text in HOUSES.items():
        (folder / name).write_text(text)
    keys = {name: keys_of(printed(*command, "--out", name)) for name, command in FITS.items()}
    paces("init", "starter.toml", "--heat-pump")
    keys["compare"] = keys_of(printed(*COMPARE, "--out", "comparison"))
    keys["suite"] = keys_of(printed(*SUITE, "--out", "suite"))
    keys |= {name: keys_of(printed(*command, "--id", name)) for name, command in DATA_SETS.items()}
    for name, (planner, home) in TABLES.items():
        planners.save_table(planners.make(planner, load(folder, home)), folder / name)
    for name, (home, family) in MODELS.items():
        settings = {"steps": 10_000, "policy_kwargs": {"net_arch": [8]}} | ({"family": family} if family else {})
        planners.make("ppo", load(folder, home), **settings).save(folder / name)
    answers = {name: answer(printed(*command), kept) for name, (command, kept) in ANSWERS.items()}
    shutil.rmtree(folder / "results")
    for unread in [path for pattern in ("*.png", "*.html") for path in folder.rglob(pattern)]:
        unread.unlink()

    commands = {"": get_command(app)} | get_command(app).commands
    homes = {name: load(folder, name) for name in PLANNERS}
    result = planners.evaluate(planners.make("rule", homes["devices.toml"]), homes["devices.toml"])
    facts = {
        "names": {module: {k: v for k, v in members(module).items() if k not in INTERNAL} for module in MODULES},
        "env_arguments": {
            name: parameters(type(gym.make(name).unwrapped)) for name in gym.registry if name.startswith("PACES")
        },
        "vector_arguments": parameters(type(gym.make_vec("PACES-v0"))),
        "home_fields": [field.name for field in dataclasses.fields(homes["devices.toml"])],
        "result_fields": [field.name for field in dataclasses.fields(result)],
        "result_members": [name for name in dir(result) if not name.startswith("_")],
        "flags": {
            name: sorted(flag for each in command.params for flag in each.opts if flag.startswith("--"))
            for name, command in commands.items()
        },
        "planners": NAMES,
        "env_ids": {name: spec.kwargs for name, spec in gym.registry.items() if name.startswith("PACES")},
        "fingerprints": {name: home.fingerprint for name, home in homes.items() if not name.startswith("PACES")},
        "home_dicts": {name: homes[name].to_dict() for name in ("devices.toml", "limits.toml", "pump")},
        "objectives": {
            home: {name: planner_figures(name, homes[home]) for name in names} for home, names in PLANNERS.items()
        },
        "agents": {name: agent_figures(folder, name) for name in FAMILIES},
        "device_state": device_state(folder),
        "front_ends": front_ends(folder),
        "tables": {name: table_figures(folder / name, homes[home]) for name, (_, home) in TABLES.items()},
        "models": {name: model_figures(folder, name) for name in MODELS},
        "answers": answers,
        "json_keys": keys,
    }
    (folder / "facts.json").write_text(json.dumps(facts, default=np.generic.item) + "\n")
    played = {f"{label(case)} spaces": spaces(folder, case) for case in ENVS}
    played |= {f"{label(case)} {count}": seeded_episodes(folder, case, count) for case, count in EPISODES}
    played |= {f"{label(case)} masked": masked_episodes(folder, case) for case in MASKED}
    (folder / "episodes.json.xz").write_bytes(lzma.compress(json.dumps(played).encode()))


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())

"""A different small home for each name, each one checked to be worth solving."""

import hashlib
import itertools
import unicodedata
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import planners
from experiments.course.parts import PARTS, VERSION
from paces_env.files import read_toml
from paces_env.fitting.fitted import toml_lines
from paces_env.home.equipment import Appliance
from paces_env.home.home import Home
from paces_env.home_file.loading import build_home
from paces_env.home_file.shipped import PRESETS
from paces_env.mdp.state import Decision, State
from paces_env.tiny import Situation
from planners.exact.dp import DP
from planners.exact.problem import Problem
from planners.exact.solution import solve
from planners.scoring.evaluation import expectation

KIT = Path(__file__).with_name("kit")
_MATTERS = 1.03
# Gaps to the optimum that keep homes about equally hard. Changing any of them changes every name's home.
_BEST_IDLE_GAP, _NO_BATTERY_GAP, _RULE_GAP = (PARTS[0].worthless_gap, 0.40), (0.15, 0.25), (0.03, 0.08)


def _drawn(rng: np.random.RandomState) -> dict[str, Any]:
    data = read_toml(PRESETS / "tiny.toml")
    prices = np.roll(data["prices"]["per_kwh"], rng.randint(-1, 2)) * rng.uniform(0.7, 1.3, 8)
    data["prices"]["per_kwh"] = prices.round(2).tolist()
    data["battery"]["capacity_wh"] = 100 * int(rng.randint(3, 6))
    for appliance in data["appliances"]:
        appliance["profile_w"] = (100 * rng.randint(1, 4, len(appliance["profile_w"]))).tolist()
    for matrix in data["usage"]["transitions"]:
        for row in matrix:
            on = round(float(np.clip(row[1] + rng.uniform(-0.15, 0.15), 0.05, 0.95)), 2)
            row[:] = round(1 - on, 2), on
    return data


def can_draw() -> bool:
    """A name's home is chosen with part 1's solution, which the students' wheel lacks."""
    return (KIT / PARTS[0].file).is_file()


def _rule_cost(home: Home) -> float:
    from experiments.course.kit.part1_rule import rule

    def by_rule(state: State) -> Any:
        charge_wh, price = float(state.level) * home.battery.step_wh, home.prices_per_kwh[state.slot]
        return rule(Situation(state.slot, tuple(state.progress), charge_wh, float(state.usage_wh), price), home)

    return expectation(planners.from_function(by_rule), home)[0]


def _idle_cost(home: Home, starts: tuple[bool, ...], move: int) -> float:
    """Of a policy that gives one answer, whatever the state."""
    decision = Decision(np.array(starts), np.array(move))
    return expectation(planners.from_function(lambda _: decision, batched=True), home)[0]


def worth_solving(home: Home) -> bool:
    """The band can be kept, and waiting, the battery and the band each matter."""
    hurried = home.replace(appliances=[Appliance(a.name, a.profile_w, 0, a.slots) for a in home.appliances])
    careless = expectation(DP(home.replace(penalty_per_kwh=0)), home)[0]
    return (
        solve(Problem.of(home).in_band()).objective < np.inf
        and min(DP(hurried).objective, DP(home.with_capacity(0)).objective, careless) > _MATTERS * DP(home).objective
    )


def _will_do(home: Home, version: int, unseen: bool) -> bool:
    best = DP(home).objective
    if version == 1:
        return worth_solving(home) and _rule_cost(home) < (1 + PARTS[0].full_gap) * best

    def within(cost: float, gaps: tuple[float, float]) -> bool:
        return gaps[0] <= cost / best - 1 <= gaps[1]

    # The battery begins empty, so always discharging is the same as resting.
    answers = itertools.product(itertools.product((True, False), repeat=2), range(home.rules.max_up + 1))
    return (
        within(DP(home.with_capacity(0)).objective, _NO_BATTERY_GAP)
        and (unseen or within(_rule_cost(home), _RULE_GAP))
        and within(min(_idle_cost(home, *answer) for answer in answers), _BEST_IDLE_GAP)
        and worth_solving(home)
    )


@cache
def _variant_data(name: str, version: int, unseen: bool = False) -> dict[str, Any]:
    if version > 1:  # macOS spells accents in file names differently. No variant's name gives an unseen home.
        name = f"{version}:{unseen}:{unicodedata.normalize('NFC', name)}"
    # RandomState's stream never changes, so a name keeps its home from one release to the next.
    rng = np.random.RandomState(np.frombuffer(hashlib.sha256(name.encode(errors="replace")).digest(), "<u4"))
    while not _will_do(build_home(data := _drawn(rng)), version, unseen):
        pass
    return data


def variant_home(name: str, version: int = VERSION) -> Home:
    """The `tiny` preset for an empty name."""
    return build_home(_variant_data(name, version) if name else {"preset": "tiny"})


def unseen_home(secret: str, part: int, index: int, version: int = VERSION) -> Home:
    return build_home(_variant_data(f"hidden:{secret}:{part}:{index}", version if can_draw() else VERSION, True))


def variant_text(name: str, version: int) -> str:
    if not name:
        return (PRESETS / "tiny.toml").read_text(encoding="utf-8")
    lines = ["# Your home. The grader makes its own copy, so changes here are for your experiments only."]
    for key, value in _variant_data(name, version).items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]", *toml_lines(value)]
        elif isinstance(value, list):
            lines += [line for table in value for line in ("", f"[[{key}]]", *toml_lines(table))]
        else:
            lines += toml_lines({key: value})
    return "\n".join(lines) + "\n"

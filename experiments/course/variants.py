"""Generate a small home from each variant name, so that students get different problems of similar difficulty."""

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
_LEAST_COST_RATIO = 1.03  # ignoring a feature of the home must raise the optimal cost by this factor
# The ranges of optimality gaps that keep homes about equally hard. Changing any of them changes every variant's home.
_BEST_CONSTANT_GAP = (PARTS[0].worthless_gap, 0.40)
_NO_BATTERY_GAP = (0.15, 0.25)
_RULE_GAP = (0.03, 0.08)


def _random_home_data(rng: np.random.RandomState) -> dict[str, Any]:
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
    """Return whether this copy of PACES can generate a variant's home.

    That needs the model answer to part 1, which the students' wheel leaves out.
    """
    return (KIT / PARTS[0].file).is_file()


def _rule_cost(home: Home) -> float:
    from experiments.course.kit.part1_rule import rule

    def by_rule(state: State) -> Any:
        charge_wh, price = float(state.level) * home.battery.step_wh, home.prices_per_kwh[state.slot]
        return rule(Situation(state.slot, tuple(state.progress), charge_wh, float(state.usage_wh), price), home)

    return expectation(planners.from_function(by_rule), home)[0]


def _constant_policy_cost(home: Home, starts: tuple[bool, ...], move: int) -> float:
    """Return the expected cost of a policy that takes the same appliance starts and battery move in every state."""
    decision = Decision(np.array(starts), np.array(move))
    return expectation(planners.from_function(lambda _: decision, batched=True), home)[0]


def worth_solving(home: Home) -> bool:
    """Return whether a home makes a good exercise.

    Some policy must always keep the meter inside the privacy band. And the optimal cost must rise noticeably if
    appliances cannot be delayed, if there is no battery, or if the planner ignores the band.
    """
    hurried = home.replace(appliances=[Appliance(a.name, a.profile_w, 0, a.slots) for a in home.appliances])
    careless = expectation(DP(home.replace(penalty_per_kwh=0)), home)[0]
    return (
        solve(Problem.of(home).in_band()).objective < np.inf
        and min(DP(hurried).objective, DP(home.with_capacity(0)).objective, careless)
        > _LEAST_COST_RATIO * DP(home).objective
    )


def _is_suitable(home: Home, version: int, unseen: bool) -> bool:
    best = DP(home).objective
    if version == 1:
        return worth_solving(home) and _rule_cost(home) < (1 + PARTS[0].full_gap) * best

    def within(cost: float, gaps: tuple[float, float]) -> bool:
        return gaps[0] <= cost / best - 1 <= gaps[1]

    # The battery begins empty, so always discharging is the same as resting.
    actions = itertools.product(itertools.product((True, False), repeat=2), range(home.rules.max_up + 1))
    return (
        within(DP(home.with_capacity(0)).objective, _NO_BATTERY_GAP)
        and (unseen or within(_rule_cost(home), _RULE_GAP))
        and within(min(_constant_policy_cost(home, *action) for action in actions), _BEST_CONSTANT_GAP)
        and worth_solving(home)
    )


@cache
def _variant_data(name: str, version: int, unseen: bool = False) -> dict[str, Any]:
    if version > 1:
        # macOS encodes accents in file names differently. The prefix keeps a variant from naming a hidden test home.
        name = f"{version}:{unseen}:{unicodedata.normalize('NFC', name)}"
    # RandomState's stream never changes, so a name keeps its home from one release to the next.
    rng = np.random.RandomState(np.frombuffer(hashlib.sha256(name.encode(errors="replace")).digest(), "<u4"))
    while not _is_suitable(build_home(data := _random_home_data(rng)), version, unseen):
        pass
    return data


def variant_home(name: str, version: int = VERSION) -> Home:
    """Return the home of the assignment variant with this name. An empty name gives the `tiny` preset."""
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

"""Saves and loads a solved policy: a zip of `meta.json`, which describes the home, and raw little-endian arrays."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.errors import InputError
from paces_env.files import atomic, check_file, check_version
from paces_env.home.features import BATTERY_LIMITS, EVERY_FEATURE, Feature
from paces_env.home.home import Home
from paces_env.home_file.loading import HOME_VERSION, load_home
from paces_env.version import __version__
from planners.exact.dp import DP
from planners.exact.fixed_plan import Plan, from_starts
from planners.exact.problem import Problem, check_fits
from planners.exact.robust import OwnLimits, Robust, least_excess_problem
from planners.exact.solution import Solution
from planners.policy import OwnBandPlanner, Planner, Policy

FORMAT, VERSION = "paces-table", HOME_VERSION  # A table holds its home, so their versions rise together.
TABLE_PLANNERS = ("dp", "robust", "iterative", "static", "schedulable-only", "horizon-mean")
_FIRST_KEYS = {"prices_per_kwh", "usage", "privacy", "battery", "appliances", "slot_minutes", "clock_minutes", "name"}
_SECOND_KEYS = _FIRST_KEYS | {"solar", "price_chain", "export_per_kwh", "export_share", "grid", "days"}
# The features, and the keys of `Home.to_dict`, that each released version can hold
_EARLIER = {
    1: (frozenset[Feature](), _FIRST_KEYS),
    2: (EVERY_FEATURE - BATTERY_LIMITS - {Feature.DEVICES}, _SECOND_KEYS),
    3: (EVERY_FEATURE, _SECOND_KEYS | {"devices"}),
}
_MAX_META_BYTES = 30 * limits.MAX_CHAIN_CELLS


def _version(home: Home) -> int:
    """The oldest file format version that can hold this home, so that older releases can open the file if possible."""
    features, keys = set(home.features), home.to_dict().keys()
    return next((version for version, own in _EARLIER.items() if features <= own[0] and keys <= own[1]), VERSION)


def _arrays(name: str, solution: Solution) -> dict[str, np.ndarray]:
    later = {} if solution.closing_costs is None else {f"{name}_closing": solution.closing_costs}
    return {name: solution.table()} | later


def _contents(policy: Any) -> tuple[str, dict[str, np.ndarray]]:
    if isinstance(policy, OwnBandPlanner):
        return _contents(policy.policy)
    if isinstance(policy, Plan):
        first = {"start_slots": (policy.planned == 0).sum(axis=0)}
        runs = {"planned": policy.planned} if _version(policy.home) > 1 else first
        return "plan", runs | {"moves": policy.moves}
    if isinstance(policy, Robust):
        problem = policy.solution.problem
        return "band" if policy.keeps_band else "own-limits", {
            **_arrays("table", policy.solution),
            **_arrays("fallback", policy.fallback),
            "floor_wh": problem.floor_wh,
            "ceiling_wh": problem.ceiling_wh,
        }
    # A planner such as `flat` solves for costs of its own, which a loaded table would not have.
    if isinstance(policy, DP) and policy.objective is not None:
        return "penalty", _arrays("table", policy.solution)
    raise InputError(f"policy: this planner has no schedule table. Use one of: {', '.join(TABLE_PLANNERS)}.")


def save_table(policy: Policy, path: str | Path) -> None:
    """Save an exact planner to a file, so that `load_table` restores the same policy without solving again.

    Args:
        policy: From `make`, by the name dp, robust, iterative, static, schedulable-only or horizon-mean.
        path: The file to write.

    Raises:
        InputError: If the policy has no table, or the file cannot be written.
    """
    kind, arrays = _contents(policy)
    assert isinstance(policy, Planner)
    meta = {
        "format": FORMAT,
        "version": _version(policy.home),
        "paces_version": __version__,
        "kind": kind,
        "objective": policy.objective,
        "own_band": policy.own_band,
        "home": policy.home.to_dict(),
    }
    with (
        atomic(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("meta.json", json.dumps(meta, default=np.generic.item))
        for name, array in arrays.items():
            archive.writestr(f"{name}.f64", np.ascontiguousarray(array, "<f8").ravel().view(np.uint8).data)


def load_table(path: str | Path, home: Home | str | Path | None = None) -> Planner:
    """Load the policy that `save_table` or `paces solve --out` wrote to a file.

    Args:
        path: A file from `save_table` or `paces solve --out`.
        home: If given, a table that was solved for another home is refused.

    Returns:
        The policy, whose `home` is the home that it was solved for.

    Raises:
        InputError: If the file is damaged, too large, of a later version, or for another home.
    """
    path = Path(path)
    check_file(path, limits.MAX_TABLE_FILE_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo("meta.json").file_size > _MAX_META_BYTES:
                raise ValueError("meta.json is too large")
            meta = json.loads(archive.read("meta.json"))
            if meta["format"] != FORMAT:
                raise ValueError("another format")
            check_version(path, meta["version"], VERSION)
            policy = _restore(meta, archive)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        ValueError,
        TypeError,
        OSError,
        EOFError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"{path}: is damaged, or not a schedule table ({error}). Write it again with paces solve --out."
        ) from None
    if home is not None and (wanted := load_home(home)) != policy.home:
        ours, theirs = policy.home.to_dict(), wanted.to_dict()
        differs = [key for key in ours | theirs if ours.get(key) != theirs.get(key) and key != "name"]
        raise InputError(
            f"{path}: was solved for another home than '{wanted.name}': {', '.join(differs)} differ. "
            "Solve again for this home."
        )
    return policy


def _restore(meta: dict[str, Any], archive: zipfile.ZipFile) -> Planner:
    def read(name: str, *shape: int) -> np.ndarray:
        if archive.getinfo(f"{name}.f64").file_size != 8 * np.prod(shape):
            raise ValueError(f"{name} does not fit the home")
        array = np.empty(shape, "<f8")
        with archive.open(f"{name}.f64") as file:
            for block in np.array_split(array.reshape(-1), array.size // 2**20 + 1):
                block[:] = np.frombuffer(file.read(block.nbytes), "<f8")
        if np.isnan(array).any():
            raise ValueError(f"{name} holds NaN")
        return array

    def solution(name: str, problem: Problem, objective: float) -> Solution:
        closing = read(f"{name}_closing", home.days, problem.overnight_states) if home.days > 1 else None
        return Solution(problem, {0: read(name, int(problem.cells.sum()))}, objective, closing_costs=closing)

    home, kind = Home.from_dict(meta["home"]), meta["kind"]
    policy: Planner
    if kind == "plan":
        count = len(home.appliances)
        whole = "planned.f64" in archive.namelist()
        planned = read("planned", home.slots, count) if whole else from_starts(home, read("start_slots", count))
        policy = Plan(home, planned.astype(int), read("moves", home.slots).astype(int))
        policy.objective = meta["objective"]
    else:
        problem, objective = Problem.of(home), float(meta["objective"])
        check_fits(problem)
        if kind == "penalty":
            policy = DP(home, solution("table", problem, objective))
        else:
            problem = problem.within(*(read(name, *problem.floor_wh.shape) for name in ("floor_wh", "ceiling_wh")))
            table = {"band": Robust, "own-limits": OwnLimits}[kind](home, solution("table", problem, objective))
            table.fallback = solution("fallback", least_excess_problem(home), np.nan)
            policy = table
    return OwnBandPlanner(home, policy.objective, policy) if meta["own_band"] else policy

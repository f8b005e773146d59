"""This module exports a policy as a CSV file in the form of Table I in Li, Wu and Shi's paper."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.reports import output
from paces_env import limits
from paces_env.errors import InputError
from paces_env.home.features import check_supported
from paces_env.home.home import Home
from paces_env.mdp.rules import AFTER, NOBODY
from paces_env.progress import Report, progress
from paces_env.simulation.dynamics import step
from planners.exact.fixed_plan import keeping_to
from planners.exact.problem import Problem
from planners.policy import METER_FEATURES, Planner

MAX_CELLS = 20_000_000


def check_exportable(home: Home, path: Path) -> None:
    check_supported(home.features, METER_FEATURES, f"{path}: the CSV table", "Save a table file with --out instead.")
    if home.days > 1:
        raise InputError(f"{path}: the CSV table covers only one day. Set days = 1, or save a table file with --out.")


def export_table(policy: Planner, path: Path) -> None:
    """Write a policy's decisions to a CSV file, with a row for each state and a column for each time slot.

    A cell gives x, which flags the appliances that start, and z, the energy that the battery draws in Wh. A cell is
    empty where its state cannot occur.
    """
    home, exogenous = policy.home, policy.home.exogenous
    check_exportable(home, path)
    lengths = [appliance.slots for appliance in home.appliances]
    levels = home.battery.levels
    widths = exogenous.counts.max(axis=0)
    possible = exogenous.possible()
    layout = Problem.of(home).layout
    cells = math.prod(n + 1 for n in lengths) * math.prod(widths.tolist()) * levels * home.slots
    limits.check_size(f"{path}: cells", cells, MAX_CELLS, "Use a coarser step_wh, or save a table file with --out.")
    least, counts = layout.least, layout.counts
    after = home.rules.timing[:, AFTER]

    def column(t: int, progress: np.ndarray, states: tuple[int, ...]) -> list[str]:
        early = (after != NOBODY) & (progress > 0) & (progress < lengths)[after]
        outside = early | (progress < least[t]) | (progress >= least[t] + counts[t])
        if (
            outside.any()
            or (states >= exogenous.counts[t]).any()
            or not possible[t, number := exogenous.number(t, states)]
        ):
            return [""] * levels
        state = home.states_in(t, np.full(levels, number), np.tile(progress, (levels, 1)), np.arange(levels))
        reached, _, outcome = step(home, state, policy.decide(state))
        starts = (keeping_to(home, reached, state)).astype(int).tolist()
        return [f"x=({' '.join(map(str, x))}) z={z:+.6g}" for x, z in zip(starts, outcome.battery_wh, strict=True)]

    def rows(report: Report) -> Iterator[list[Any]]:
        combinations = list(itertools.product(*(range(n + 1) for n in lengths)))
        for done, run in enumerate(map(np.array, combinations)):
            report(f"writing {path.name}", done, len(combinations))
            remaining = (lengths - run).tolist()
            for u in itertools.product(*map(range, widths)):
                columns = [column(t, run, u) for t in range(home.slots)]
                for level, row in enumerate(zip(*columns, strict=True)):
                    if any(row):
                        yield [level * home.battery.step_wh, *remaining, *u, *row]

    states = ["charge_wh", *(f"slots left: {a.name}" for a in home.appliances), *(c.STATE for c in exogenous.chains)]
    with progress() as report:
        header = [*states, *(f"slot {t} ({time})" for t, time in enumerate(home.slot_labels))]
        output.write_rows(path, header, rows(report))

"""Run Pierre Haessig's solarhome-control-bench, 30 days of one Sydney home, and compare with its published results."""

import datetime as dt
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments.real_days.backtest import week_weights
from experiments.real_days.folds import Walk, forward_folds
from experiments.real_days.reading import read_source
from experiments.real_days.rollouts import simulate_in_turn
from experiments.reports.output import print_table, say
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home_file.loading import build_home
from paces_env.progress import progress

DAYS, FIRST = 30, dt.date(2011, 11, 29)
# The default fitting window: no other did better on this home's other months.
WALK = Walk(FIRST, FIRST + dt.timedelta(DAYS - 1))
_ROOF_SCALE = 4 / 1.04  # The benchmark scales the home's 1.04 kW of solar panels to 4 kW.
PUBLISHED = {
    "self-use rule": 0.563307,
    "stochastic DP": 0.523341,
    "tuned rule": 0.512103,
    "MPC": 0.508601,
    "hindsight": 0.353734,
}
_OURS = {"no battery": "asap", "self-use rule": "rule", "stochastic DP": "dp", "hindsight": "hindsight"}


def bench_home() -> Home:
    """Return the home of the solarhome benchmark, with a lossless 8 kWh battery and a 3 kW import limit.

    The benchmark's limit is a hard constraint, which is modelled here by a very high price above it.
    """
    data = {
        "slot_minutes": 30,
        "prices": {"per_kwh": 0.2, "periods": [{"window": ["00:00", "06:00"], "per_kwh": 0.1}]},
        "grid": {"max_import_w": 3000, "overload_per_kwh": 10},
        "battery": {
            "capacity_wh": 8000,
            "initial_wh": 4000,
            "step_wh": 2,
            "max_charge_w": 16_000,
            "max_discharge_w": 16_000,
        },
    }
    return build_home(data, name="solarhome")


def run_solarhome(file: Path) -> dict[str, Any]:
    """Simulate the solarhome benchmark's 30 days, and print and return our daily bills beside the published ones."""
    home = bench_home()
    recording = read_source(file, home.slot_minutes, column="GC", solar="GG", unit="kW")
    folds = list(forward_folds(recording.with_solar_scaled(_ROOF_SCALE), home, WALK))
    if sum(len(fold.rows) for fold in folds) != DAYS:
        raise InputError(f"{file}: lacks some of the {DAYS} days from {FIRST}. Give Ausgrid's customer 12 for 2011-12.")
    as_it_began = np.where(np.arange(home.battery.levels) == home.battery.initial_level, 0, np.inf)
    with progress() as report:
        runs = {
            method: simulate_in_turn(name, folds, partial(report, f"simulating {name}"), as_it_began)
            for method, name in _OURS.items()
        }
    bills = {method: run.outcome.bill.sum(axis=1) for method, run in runs.items()}
    ours = {method: float(days.mean()) for method, days in bills.items()}
    weights = week_weights([FIRST + dt.timedelta(day) for day in range(DAYS)])
    error = float(np.std(weights @ (bills["stochastic DP"] - bills["self-use rule"]) / weights.sum(axis=1)))
    beaten = [method for method, figure in PUBLISHED.items() if ours["stochastic DP"] < figure]
    say(
        f"\nPACES's dp planner pays {ours['stochastic DP']:.4f} EUR a day, which beats the published "
        f"{', '.join(beaten) or 'figure of no method'}. One month cannot rank close methods: the standard error "
        f"of dp's saving over the self-use rule is {error:.3f} EUR a day.\n"
    )
    methods = dict.fromkeys(["no battery", *PUBLISHED])
    cells = [[name, *(f"{own[name]:.6f}" if name in own else "-" for own in (PUBLISHED, ours))] for name in methods]
    print_table(("EUR a day", "published", "PACES"), cells)
    overload_wh = {method: float(run.outcome.overload_wh.sum()) for method, run in runs.items()}
    say(f"\nOver the month, dp imported {overload_wh['stochastic DP']:.0f} Wh beyond the 3 kW limit.")
    return {"published": PUBLISHED, "bill": ours, "overload_wh": overload_wh, "standard_error": error}

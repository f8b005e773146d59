"""`paces households`: backtest planners on the third year of Ausgrid's solar homes, fitting only on earlier days."""

import datetime as dt
import io
import multiprocessing
import os
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from experiments.real_days.audit import measure
from experiments.real_days.finished import Part
from experiments.real_days.folds import Walk, fitted_home, forward_folds
from experiments.real_days.households_report import AUDITED, RANKED, headline, sections_of
from experiments.real_days.rollouts import simulate_in_turn
from experiments.reports.machine import pool_size
from experiments.reports.output import check_folder, print_table, say, write_csv
from experiments.reports.page import write_report
from paces_env import InputError, limits, read_usage
from paces_env.files import check_file
from paces_env.home.home import Home
from paces_env.home_file.loading import build_home
from paces_env.progress import progress
from paces_env.readers.recording import Recording
from planners.exact.threads import THREADS_VARIABLE, usable_cores

_LAST_DAY = dt.date(2013, 6, 30)
YEAR = Walk(dt.date(2012, 7, 1), _LAST_DAY)
ROOF_W = 4000
_YEAR_WEEKS = 52
_AUDIT_WEEKS, _AUDIT_FOLDS, _AUDIT_DRAWS = 26, 2, 2
_EQUIPMENT = {
    "start": "12:00",
    "prices": {
        "per_kwh": 0.22,
        "export_per_kwh": 0.05,
        "periods": [{"window": ["14:00", "20:00"], "per_kwh": 0.5}, {"window": ["22:00", "07:00"], "per_kwh": 0.12}],
    },
    "grid": {"max_export_w": 5000},
    "battery": {
        **{"capacity_wh": 10_000, "initial_wh": 5000, "step_wh": 50, "max_charge_w": 5000, "max_discharge_w": 5000},
        **{"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "leftover_per_kwh": 0.12, "wear_per_kwh": 0.02},
    },
}


def study_home() -> Home:
    """Return the home, with a fixed tariff and a 10 kWh battery, that is used for every household in the study."""
    return build_home(_EQUIPMENT, name="household")


def read_household(archive: Path, member: str) -> Recording:
    """Read one household's usage and solar from the file `member` of Ausgrid's zip.

    The solar output is scaled so that its highest hour before the test year is ROOF_W watts.
    """
    recording = read_usage(archive, column=member)
    earlier = recording.take(np.array(recording.dates) < YEAR.first)
    if earlier.solar_w is None or not earlier.solar_w.any():
        raise InputError(
            f"{archive}: {member} has no solar before {YEAR.first}. Give Ausgrid's solar homes of 2010-13."
        )
    return recording.with_solar_scaled(ROOF_W / earlier.solar_w.max())


def _bills(recording: Recording, mpc_weeks: int) -> dict[str, Any]:
    """Backtest the planners on one household's test year, and return each one's mean daily cost and share of savings.

    The share is relative to perfect foresight. MPC is slow, so it runs on only `mpc_weeks` of the weeks.
    """
    folds = list(forward_folds(recording, study_home(), YEAR))
    runs = {name: simulate_in_turn(name, folds) for name in ("asap", "rule", "dp", "hindsight", "timer")}
    row: dict[str, Any] = {name: run.objective.mean() for name, run in runs.items()}
    row |= {"days": len(runs["dp"].objective), "dp_predicted": runs["dp"].predicted}
    if mpc_weeks >= _YEAR_WEEKS:
        row["mpc"] = simulate_in_turn("mpc", folds).objective.mean()
        row |= {"dp_sampled": row["dp"], "mpc_sampled": row["mpc"]}
    elif mpc_weeks:  # Sample weeks across the seasons. Both planners begin each week at the initial state of charge.
        sample = [folds[int((week + 0.5) * len(folds) / mpc_weeks)] for week in range(mpc_weeks)]
        for name in ("dp", "mpc"):
            row[f"{name}_sampled"] = np.mean([simulate_in_turn(name, [fold]).objective.mean() for fold in sample])
    most = row["asap"] - row["hindsight"]
    return row | {f"{name}_share": (row["asap"] - row[name]) / most for name in RANKED if name in row}


def banded_home(recording: Recording) -> Home:
    """Return the study's home fitted to a recording, with a privacy band of ± twice the household's mean load."""
    home = fitted_home(study_home(), recording).replace(step_wh=100)
    return home.replace(band_w=2 * float(recording.usage_w.mean()), penalty_per_kwh=2)


def _leakage(recording: Recording) -> dict[str, Any]:
    """Run the privacy audit on one household's last half year, and return each planner's results.

    They are the observer's AUC, the bill, and the share of days on which the meter left the privacy band.
    """
    recording = recording.take(np.array([0 <= (_LAST_DAY - date).days < 7 * _AUDIT_WEEKS for date in recording.dates]))
    found = measure(recording, banded_home(recording), list(AUDITED), _AUDIT_FOLDS, draws=_AUDIT_DRAWS)
    row = {"clock_auc": found["clock_only_auc"], "total_auc": found["daily_total_auc"], "bare_auc": found["bare_auc"]}
    keys = {"auc": "auc", "net_bill": "banded_bill", "breach_share": "breach_share"}
    return row | {f"{name}_{shown}": found["planners"][name][key] for name in AUDITED for key, shown in keys.items()}


def _work_on(part: Part, archive: Path, member: str, study: Callable[..., Any], *settings: Any) -> dict[str, Any]:
    os.environ[THREADS_VARIABLE] = "1"
    with redirect_stderr(io.StringIO()):  # Hide the worker's progress bar, since the parent shows one.
        return part.save(study(read_household(archive, member), *settings))


def _members(archive: Path) -> list[tuple[str, int]]:
    """Return the name and CRC checksum of each household's CSV file in the zip."""
    check_file(archive, limits.MAX_METER_FILE_BYTES)
    try:
        with zipfile.ZipFile(archive) as opened:
            names = [
                (Path(each.filename), each.CRC)
                for each in opened.infolist()
                if not each.filename.startswith("__MACOSX")
            ]
    except zipfile.BadZipFile:
        names = []
    if not (members := [(name.name, checksum) for name, checksum in names if name.suffix.lower() == ".csv"]):
        raise InputError(f"{archive}: is not a zip of CSV files. Give one with a file of load and solar for each home.")
    return members


def _rows(archive: Path, homes: int | None, mpc_weeks: int, audits: int, workers: int | None, kept: Path) -> list[Any]:
    """Run the study in a pool of processes, and return a row of results for each household.

    Results that an earlier run saved in the folder `kept` are reused.
    """
    members = _members(archive)[:homes]
    jobs: list[tuple[Any, ...]] = [(member, _bills, mpc_weeks) for member in members]
    jobs += [(member, _leakage) for member in members[:audits]]
    parts = [Part.of(kept, member, study.__name__, *settings) for member, study, *settings in jobs]
    figures: list[Any] = [part.saved() for part in parts]
    waiting = [i for i, saved in enumerate(figures) if saved is None]
    if len(waiting) < len(jobs):
        say(f"Resuming: {len(jobs) - len(waiting)} of {len(jobs)} parts of the study are already in {kept}.")
    pool = ProcessPoolExecutor(
        pool_size(min(workers or usable_cores(), len(jobs))), multiprocessing.get_context("spawn")
    )
    with progress() as report:
        try:
            started = {pool.submit(_work_on, parts[i], archive, jobs[i][0][0], *jobs[i][1:]): i for i in waiting}
            for future in as_completed(started):
                figures[started[future]] = future.result()
                report("parts of the study", len(jobs) - figures.count(None), len(jobs))
        finally:
            pool.shutdown(cancel_futures=True)
    leakages = figures[len(members) :] + [{}] * len(members)
    return [{"home": name} | figures[i] | leakages[i] for i, (name, _) in enumerate(members)]


def run_households(
    archive: Path, homes: int | None, mpc_weeks: int, audits: int, workers: int | None, out: Path
) -> dict[str, Any]:
    """Backtest and audit planners on Ausgrid's households, write a report to `out`, and return a row per home."""
    check_folder(out)
    rows = _rows(archive, homes, mpc_weeks, audits, workers, out / "finished")
    sections = sections_of(rows)
    for section in sections:
        say(f"\n{section.text}\n")
        print_table(section.header, section.rows)
    write_csv(out / "households.csv", rows)
    settings = {"homes": archive.name, "mpc weeks": mpc_weeks}
    write_report(out, "PACES: a year of real solar homes", sections, settings, headline(rows))
    say(f"\nOpen {out / 'report.html'}")
    return {"homes": rows}

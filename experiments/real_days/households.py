"""`paces households`: planners through the third year of Ausgrid's solar homes, fitted on the past alone."""

import datetime as dt
import io
import multiprocessing
import os
import zipfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments.real_days.audit import measure
from experiments.real_days.folds import Walk, fitted_home, forward_folds
from experiments.real_days.playing import play_in_turn
from experiments.reports.figures import panels
from experiments.reports.output import check_folder, percent, print_table, say, write_csv
from experiments.reports.page import Section, write_report
from paces_env import InputError, limits, read_usage
from paces_env.files import check_file
from paces_env.home.home import Home
from paces_env.home_file.loading import build_home
from paces_env.progress import progress
from paces_env.readers.recording import Recording
from paces_env.simulation.render import COLOURS
from planners.exact.threads import THREADS_VARIABLE, usable_cores

_LAST_DAY = dt.date(2013, 6, 30)
YEAR = Walk(dt.date(2012, 7, 1), _LAST_DAY)
ROOF_W = 4000
AUDITED = ("dp", "flat", "discreet")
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
    """The tariff and battery that every household is given."""
    return build_home(_EQUIPMENT, name="household")


def read_household(archive: Path, member: str) -> Recording:
    """With its roof scaled so that its best hour before the third year is ROOF_W."""
    recording = read_usage(archive, column=member)
    earlier = recording.take(np.array(recording.dates) < YEAR.first)
    if earlier.solar_w is None or not earlier.solar_w.any():
        raise InputError(
            f"{archive}: {member} has no solar before {YEAR.first}. Give Ausgrid's solar homes of 2010-13."
        )
    return recording.with_solar_scaled(ROOF_W / earlier.solar_w.max())


def _bills(recording: Recording, mpc_weeks: int) -> dict[str, Any]:
    """Each planner's mean cost of a day through the third year."""
    folds = list(forward_folds(recording, study_home(), YEAR))
    runs = {name: play_in_turn(name, folds) for name in ("asap", "rule", "dp", "hindsight")}
    row: dict[str, Any] = {name: run.objective.mean() for name, run in runs.items()}
    row |= {"days": len(runs["dp"].objective), "dp_predicted": runs["dp"].predicted}
    row |= {f"{name}_share": (row["asap"] - row[name]) / (row["asap"] - row["hindsight"]) for name in ("rule", "dp")}
    if mpc_weeks:  # Spread over the seasons; each week begins with the first charge, for both.
        sample = [folds[int((week + 0.5) * len(folds) / mpc_weeks)] for week in range(mpc_weeks)]
        for name in ("dp", "mpc"):
            row[f"{name}_sampled"] = np.mean([play_in_turn(name, [fold]).objective.mean() for fold in sample])
    return row


def banded_home(recording: Recording) -> Home:
    """A band of twice the home's mean load, either way."""
    home = fitted_home(study_home(), recording).replace(step_wh=100)
    return home.replace(band_w=2 * float(recording.usage_w.mean()), penalty_per_kwh=2)


def _leakage(recording: Recording) -> dict[str, Any]:
    """What an observer learns behind each audited planner, over the last half year."""
    recording = recording.take(np.array([0 <= (_LAST_DAY - date).days < 7 * _AUDIT_WEEKS for date in recording.dates]))
    found = measure(recording, banded_home(recording), list(AUDITED), _AUDIT_FOLDS, draws=_AUDIT_DRAWS)
    row = {"clock_auc": found["clock_only_auc"], "bare_auc": found["bare_auc"]}
    keys = {"auc": "auc", "net_bill": "banded_bill", "breach_share": "breach_share"}
    return row | {f"{name}_{shown}": found["planners"][name][key] for name in AUDITED for key, shown in keys.items()}


def _study_one_home(archive: Path, mpc_weeks: int, member: str, audited: bool) -> dict[str, Any]:
    os.environ[THREADS_VARIABLE] = "1"
    with redirect_stderr(io.StringIO()):  # One bar, the parent's, is enough.
        recording = read_household(archive, member)
        return {"home": member} | _bills(recording, mpc_weeks) | (_leakage(recording) if audited else {})


def _members(archive: Path) -> list[str]:
    """The names of the homes' files in the zip."""
    check_file(archive, limits.MAX_METER_FILE_BYTES)
    try:
        with zipfile.ZipFile(archive) as opened:
            names = [Path(name) for name in opened.namelist() if not name.startswith("__MACOSX")]
    except zipfile.BadZipFile:
        names = []
    if not (members := [name.name for name in names if name.suffix.lower() == ".csv"]):
        raise InputError(f"{archive}: is not a zip of CSV files. Give one with a file of load and solar for each home.")
    return members


def _picture(rows: list[dict[str, Any]]) -> Any:
    figure, (shares, bills) = panels(1, 2, height=3.8)
    ranked = sorted(rows, key=lambda row: row["dp_share"])
    for name, colour in (("dp", COLOURS[0]), ("rule", COLOURS[1])):
        shares.plot(
            range(1, len(rows) + 1), [100 * row[f"{name}_share"] for row in ranked], "o", color=colour, label=name
        )
    shares.set(xlabel="homes, in order of dp's share", ylabel="share of hindsight's saving (%)", ylim=(None, 100))
    shares.set_title("What each planner saves over no battery", fontsize=10)
    shares.legend(frameon=False, loc="lower right")
    bills.axline((0, 0), slope=1, color="0.6", lw=1, label="equal")
    bills.plot(
        [row["dp_predicted"] for row in rows], [row["dp"] for row in rows], "o", color=COLOURS[0], label="a home"
    )
    bills.set(xlabel="predicted by the fitted model (AUD a day)", ylabel="real cost (AUD a day)")
    bills.set_title("dp's predicted cost against the real one", fontsize=10)
    bills.legend(frameon=False)
    return figure


def _sections(rows: list[dict[str, Any]]) -> list[Section]:
    def spread(values: list[float]) -> list[str]:
        return [percent(value, 0) for value in np.quantile(values, [0, 0.25, 0.5, 0.75, 1])]

    verdict = f"dp beats the self-use rule on {sum(row['dp'] < row['rule'] for row in rows)} of {len(rows)} homes"
    if "mpc_sampled" in rows[0]:
        verdict += f", and beats mpc on {sum(row['dp_sampled'] < row['mpc_sampled'] for row in rows)}"
    off = [row["dp"] - row["dp_predicted"] for row in rows]
    verdict += (
        f". Its real cost is {np.mean([row['dp'] for row in rows]):.3f} a day on average, and the predicted one "
        f"{np.mean([row['dp_predicted'] for row in rows]):.3f}; "
        f"real less predicted runs from {min(off):.3f} to {max(off):.3f}."
    )
    lines = [[name, *spread([row[f"{name}_share"] for row in rows])] for name in ("dp", "rule")]
    header = ("share of hindsight's saving", "least", "quartile", "median", "quartile", "most")
    sections = [Section("Bills", verdict, header, lines, pictures={"households": _picture(rows)})]
    if audited := [row for row in rows if "clock_auc" in row]:
        keys = [f"{name}_auc" for name in ("clock", *AUDITED, "bare")]
        means = {key: np.mean([row[key] for row in audited]) for key in audited[0] if key != "home"}
        lines = [[row["home"], *(f"{row[key]:.3f}" for key in keys)] for row in [*audited, means | {"home": "mean"}]]
        removed = {
            name: (means["dp_auc"] - means[f"{name}_auc"]) / (means["dp_auc"] - means["clock_auc"]) for name in AUDITED
        }
        text = (
            "AUC: how well an observer of the meter tells the busy hours; 0.5 is chance and 1 is certainty. Of the "
            f"observer's advantage over the clock behind dp, discreet removes {removed['discreet']:.0%} and flat "
            f"{removed['flat']:.0%}. Cost of a day, and days breached: "
        ) + "; ".join(f"{n} {means[f'{n}_banded_bill']:.3f}, {means[f'{n}_breach_share']:.0%}" for n in AUDITED)
        sections.append(Section("Privacy, with a band", f"{text}.", ("AUC", "clock", *AUDITED, "bare meter"), lines))
    return sections


def run_households(
    archive: Path, homes: int | None, mpc_weeks: int, audits: int, workers: int | None, out: Path
) -> dict[str, Any]:
    """Study each home in a process, write the report, and return a row for each."""
    members, rows = _members(archive)[:homes], []
    check_folder(out)
    pool = ProcessPoolExecutor(min(workers or usable_cores(), len(members)), multiprocessing.get_context("spawn"))
    with progress() as report:
        try:
            for row in pool.map(
                partial(_study_one_home, archive, mpc_weeks), members, np.arange(len(members)) < audits
            ):
                rows.append(row)
                report("homes", len(rows), len(members))
        finally:
            pool.shutdown(cancel_futures=True)
    sections = _sections(rows)
    for section in sections:
        say(f"\n{section.text}\n")
        print_table(section.header, section.rows)
    write_csv(out / "households.csv", rows)
    settings, verdict = {"homes": archive.name, "mpc weeks": mpc_weeks}, sections[0].text.partition(". ")[0] + "."
    write_report(out, "PACES: a year of real solar homes", sections, settings, verdict)
    say(f"\nOpen {out / 'report.html'}")
    return {"homes": rows}

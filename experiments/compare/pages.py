"""This module prints the results of `paces compare` and `paces sweep`, and writes their files and HTML reports."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from experiments.compare import figures, regret_map, words
from experiments.compare.curve_report import curve_section, write_curve_tables
from experiments.compare.curves import Curves
from experiments.compare.jobs import SIMULATED_DAYS, VERSION, Job, Record
from experiments.compare.summary import Row, as_row, by_planner, flat, summarise
from experiments.leakage.measures import Study
from experiments.leakage.words import band_verdict, definition
from experiments.real_days.observers import TOTAL_USE
from experiments.reports import cautions, devices
from experiments.reports.figures import bill_against_leakage
from experiments.reports.machine import hardware, versions
from experiments.reports.output import money, say, slug, to_json, write_csv
from experiments.reports.page import Section, write_report
from paces_env.files import write_atomic
from paces_env.home.home import Home
from paces_env.progress import progress
from paces_env.simulation.render import plain
from planners import Infeasible, make
from planners.exact.problem import Problem, TooLarge
from planners.information.meter import Meter
from planners.scoring.dense_push import TooManyStates
from planners.scoring.evaluation import expectation

_BAND_FACTORS = (0.5, 0.65, 0.8, 1, 1.25, 1.5, 2)
_MAX_BAND_CURVE_MB = 200
_MAX_BAND_EFFECT_MB, _BAND_EFFECT_DAYS = 30, 200
_NEGLIGIBLE_GAP = 1e-10  # money per day
_BAND_PLANNERS = {
    "dp": "The planner dp leaves a narrow band on some days and pays the penalty, which the cost shown leaves out.",
    "robust": "The planner robust has no point where the band is too narrow to guarantee.",
}
_BAND_AXIS = "half-width of the privacy band (W)"
_SIZES_TEXT = (
    "To compare battery sizes fairly, no battery may gain by ending emptier or fuller than it started. So each size "
    "has its own value for stored energy, at which the optimal policy ends, on average, with its initial state of "
    "charge. The purchase price of a battery is not counted."
)


def _write_results(folder: Path, jobs: list[Job], records: list[Record], settings: dict[str, Any]) -> list[Row]:
    """Write a comparison's results.csv, seeds.csv and run.json, and return a summary row for each planner and home."""
    rows = [summarise(seeds) for seeds in by_planner(records)]
    write_csv(folder / "results.csv", list(map(flat, rows)))
    write_csv(folder / "seeds.csv", [flat(as_row(record)) for record in records])
    run = {"version": VERSION, "settings": settings, "versions": versions(), "hardware": hardware()}
    homes = [home.to_dict() for home in dict.fromkeys(job.home for job in jobs)]
    run |= {"results": rows, "jobs": [job.key for job in jobs], "homes": homes}
    write_atomic(folder / "run.json", to_json(run))
    return rows


def _print(verdict: str, sections: list[Section]) -> None:
    say(f"\n{verdict}")
    for section in sections:
        section.print()


def _warnings(jobs: list[Job], records: list[Record]) -> list[Section]:
    """Return a section of warnings if a home makes its cheapest plan look better than it is, or else no section."""
    notes = []
    for name in dict.fromkeys(job.home.name for job in jobs):
        own = [(job, record) for job, record in zip(jobs, records, strict=True) if job.home.name == name]
        notes += cautions.trading(own[0][0].homes("test", 1)[0])
        scored = [(job, record) for job, record in own if record["status"] == "ok" and not record["bound"]]
        if scored and not jobs[0].comparing_sizes:
            job, record = min(scored, key=lambda each: each[1]["objective"])
            subject = f"on {name}, {job.planner}"
            notes += cautions.mispriced_charge(job.homes("test", 1)[0], subject, record["charge_used_wh"])
            notes += record["selling_off"]
            notes += devices.spent_heat(job.home, f"{job.planner} on {name}", record.get("devices", ()))
    return [Section("Before you trust these figures", notes[0], notes=notes[1:])] if notes else []


def _band_text(rows: list[Row]) -> str:
    """Explain the picture of cost against the width of the privacy band, for the planners in `rows` only."""
    shown = {row["planner"] for row in rows}
    sentences = [sentence for name, sentence in _BAND_PLANNERS.items() if name in shown]
    return " ".join(["The picture shows what narrower and wider privacy bands cost.", *sentences])


def _band_curve(home: Home, compared: list[str]) -> list[Row]:
    """Solve the home again under narrower and wider privacy bands, for whichever of dp and robust were compared."""
    if not home.privacy or Problem.of(home).table_mb * home.days > _MAX_BAND_CURVE_MB:
        return []
    names = [name for name in _BAND_PLANNERS if name in compared]
    rows = []
    for factor in _BAND_FACTORS:
        varied = home.replace(band_w=factor * home.band_w)
        for name in names:
            with suppress(Infeasible, TooLarge):
                net_bill, _, _, breach = expectation(make(name, varied), varied.replace(penalty_per_kwh=0))
                row = {"planner": name, "status": "ok", "band_w": varied.band_w}
                rows.append(row | {"net_bill": net_bill, "breach_probability": breach})
    return rows


def _band_effect(home: Home, first_of_many: bool) -> list[Section]:
    """Measure and say how many bits the home's privacy band hides, or return no section if that would take long."""
    if not home.privacy or Problem.of(home).table_mb * home.days > _MAX_BAND_EFFECT_MB:
        return []
    try:
        with progress() as report:
            study = Study(home, Meter(), _BAND_EFFECT_DAYS, report)
            text = band_verdict(study.under_band(home.band_w), study.under_band(None))
    except (TooLarge, TooManyStates):
        return []
    text += " These figures are for the first test day." * first_of_many
    notes = [f"{definition(study.meter, study.days)} The command paces audit --bits measures other bands and planners."]
    return [Section("What the privacy band hides", text, notes=notes)]


def _leakage(groups: list[list[Record]]) -> Section:
    """Build the report section on what an observer learns from the meter. Each group holds one planner's seeds."""
    points = {
        seeds[0]["planner"]: (
            np.mean([record["net_bill"] - record.get("device_cost", 0) for record in seeds]),
            *(np.mean([record["leak"][key] for record in seeds], axis=0) for key in ("auc", "auc_interval")),
        )
        for seeds in groups
    }
    picture = bill_against_leakage(points, groups[0][0]["leak"]["clock_auc"], None, TOTAL_USE, simulated=True)
    text = (
        "A classifier that sees only the meter is trained to detect the time slots in which the household uses more "
        "than standby power. Its score is the area under the ROC curve: 0.5 is guessing and 1 is certainty. Simulated "
        "days have few usage levels, so these scores are much higher than real ones. Use them only to rank the "
        "planners, and run paces audit to measure real days."
    )
    return Section("What a classifier detects", text, pictures={"bill-against-leakage": picture})


def _picture_sections(jobs: list[Job], records: list[Record]) -> list[Section]:
    """Build the sections of a comparison's report that hold pictures, leaving out any with nothing to show."""
    home = jobs[0].home
    groups = [seeds for seeds in by_planner(records) if all(record["status"] == "ok" for record in seeds)]
    sections = []
    if trained := [seeds for seeds in groups if seeds[0].get("curve")]:
        text = f"Each point scores the agent's deterministic policy on the same {SIMULATED_DAYS} simulated days"
        text += ", under the prices of three validation days." if jobs[0].prices else "."
        picture = figures.learning_curves(trained)
        sections.append(Section("Learning curves", text, pictures={"learning-curve": picture}))
    suboptimal = [
        seeds for seeds in groups if seeds[0]["loss_by_slot"] and (seeds[0]["gap_money"] or 0) > _NEGLIGIBLE_GAP
    ]
    if suboptimal:
        text = (
            "Regret is the extra expected cost of a planner's decision, compared with the optimal decision in the same "
            "state. A planner's bars add up to its optimality gap before rounding. Each panel has its own scale."
        )
        sections.append(Section("Regret by time of day", text, pictures={"losses": figures.regret(suboptimal, home)}))
    first_day = jobs[0].homes("test", 1)[0]
    if mapped := [seeds for seeds in suboptimal if all("regret_map" in record for record in seeds)]:
        maps = {f"regret-{slug(seeds[0]['planner'])}": regret_map.draw(seeds, first_day) for seeds in mapped}
        text = regret_map.EXPLANATION + (" These are for the first test day." if jobs[0].task.draws else "")
        sections.append(Section("Where each learner loses", text, pictures=maps))
    if groups:
        days = {f"day-{slug(seeds[0]['planner'])}": figures.sample_day(seeds[0], first_day) for seeds in groups}
        text = (
            "Every planner faces the same random events (common random numbers), including the same prices and the "
            "same usage. Usage is the load that cannot be scheduled."
        )
        sections.append(Section("One simulated day under each planner", text, pictures=days))
    if curve := _band_curve(home, [job.planner for job in jobs]):
        picture = figures.bill_and_breaches(curve, "band_w", _BAND_AXIS, ["planner"])
        sections.append(Section("Cost against band width", _band_text(curve), pictures={"bill-against-band": picture}))
    sections += _band_effect(first_day, jobs[0].task.draws)
    if audited := [seeds for seeds in groups if seeds[0]["leak"]]:
        sections.append(_leakage(audited))
    return sections


def finish_comparison(folder: Path, jobs: list[Job], records: list[Record], settings: dict[str, Any]) -> list[Row]:
    """Print the results of `paces compare`, write its files and HTML report, and return a row for each planner."""
    rows = _write_results(folder, jobs, records, settings)
    home = jobs[0].home
    verdict = words.verdict(rows, home)
    about = "\n".join([words.home_words(home), "", *words.planner_descriptions(rows, [home])])
    sections = [
        words.costs("Expected cost, in cents per day", rows, [home]),
        *words.device_sections(rows, home),
        *words.bits_sections(rows, jobs[0].days),
        *_warnings(jobs, records),
        Section("The home and the planners", about),
    ]
    details = words.details(rows)
    curves = []
    if any(job.curve for job in jobs):
        write_curve_tables(folder, {home.name: records})
        curves = [curve_section(Curves.of(records), home.name)]
    _print(verdict, [*sections, details, *curves])
    sections[1:1] = curves
    sections += _picture_sections(jobs, records)
    write_report(folder, f"PACES: planners on the home '{home.name}'", [*sections, details], settings, verdict)
    return rows


def finish_sweep(folder: Path, jobs: list[Job], records: list[Record], settings: dict[str, Any]) -> list[Row]:
    """Print the results of `paces sweep`, write its files and HTML report, and return a row per planner and setting."""
    rows = _write_results(folder, jobs, records, settings)
    homes = [job.home for job in jobs]
    by_setting: dict[str, list[Row]] = {}
    for row in rows:
        band = "no band" if row["band_w"] is None else f"band ±{row['band_w']:g} W"
        by_setting.setdefault(f"{row['home']}, {band}, battery {row['capacity_wh']:g} Wh", []).append(row)

    sections = _warnings(jobs, records)
    for title, own in by_setting.items():
        section = words.costs(f"{title} (cents per day)", own, homes)
        section.notes = []  # The columns are defined once, after all the tables.
        if jobs[0].comparing_sizes and own[0]["capacity_wh"]:
            section.text = f"Stored energy is valued at {money(100 * own[0]['leftover_per_kwh'], 4)} cents per kWh."
        sections.append(section)
    paragraphs = [words.cost_definitions(rows, homes)]
    if jobs[0].comparing_sizes:
        paragraphs.append(_SIZES_TEXT)
    paragraphs += dict.fromkeys(devices.described(device) for home in homes for device in home.devices)
    paragraphs.append("\n".join(words.planner_descriptions(rows, homes)))
    sections.append(Section("How to read these tables", "\n\n".join(paragraphs)))
    verdict = words.sweep_verdict(by_setting)
    _print(verdict, sections)

    for key, other, name, label, title, text in (
        ("band_w", "capacity_wh", "band", _BAND_AXIS, "Cost against band width", _band_text(rows)),
        ("capacity_wh", "band_w", "battery", "battery capacity (Wh)", "Cost against battery size", ""),
    ):
        pictures = {}
        for home in dict.fromkeys(row["home"] for row in rows):
            own = [row for row in rows if row["home"] == home]
            values = {row[key] for row in own}
            if len(values) > 1 and None not in values:
                picture = figures.bill_and_breaches(own, key, label, ["planner", other])
                picture.suptitle(plain(home))
                pictures[f"bill-against-{name}-{slug(home)}"] = picture
        if pictures:
            sections.append(Section(title, text, pictures=pictures))
    write_report(folder, "PACES: planners across settings", sections, settings, verdict)
    return rows

"""What `paces compare` and `paces sweep` print and write."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from experiments.compare import figures, words
from experiments.compare.jobs import SIMULATED_DAYS, VERSION, Job, Record, slug
from experiments.compare.summary import Row, as_row, by_planner, flat, summarise
from experiments.real_days.observers import TOTAL_USE
from experiments.reports import cautions, devices
from experiments.reports.figures import bill_against_leakage
from experiments.reports.machine import hardware, versions
from experiments.reports.output import money, say, to_json, write_csv
from experiments.reports.page import Section, write_report
from paces_env.files import write_atomic
from paces_env.home.home import Home
from paces_env.simulation.render import plain
from planners import Infeasible, make
from planners.exact.problem import Problem, TooLarge
from planners.scoring.evaluation import expectation

_BAND_FACTORS = (0.5, 0.65, 0.8, 1, 1.25, 1.5, 2)
_MAX_BAND_CURVE_MB = 200
_NEGLIGIBLE_GAP = 1e-10  # money a day
_BAND_TEXT = (
    "A narrower band costs more. Where it is too narrow to keep on every day, robust has no plan and so no point, "
    "while dp leaves it on some days and pays the penalty, which this bill does not include."
)
_SIZES_TEXT = (
    " So that sizes compare fairly, no battery gains by ending emptier or fuller than it began: in place of the home's "
    "leftover price, each size has the one at which the best plan ends, on average, with the charge that it began "
    "with. What a battery costs to buy is not counted."
)


def _write_results(folder: Path, jobs: list[Job], records: list[Record], settings: dict[str, Any]) -> list[Row]:
    """Write results.csv, seeds.csv and run.json, and return a row for each planner and home."""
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
    """A section on what flatters these figures, if anything does. Each home's cheapest policy speaks for it."""
    notes = []
    for name in dict.fromkeys(job.home.name for job in jobs):
        own = [(job, record) for job, record in zip(jobs, records, strict=True) if job.home.name == name]
        notes += cautions.trading(own[0][0].homes("test", 1)[0])
        scored = [(job, record) for job, record in own if record["status"] == "ok" and not record["bound"]]
        for job, record in sorted(scored, key=lambda each: each[1]["objective"])[: not jobs[0].settled]:
            notes += cautions.spending(job.homes("test", 1)[0], f"on {name}, {job.planner}", record["charge_used_wh"])
            notes += record["selling_off"]
            notes += devices.spent_heat(job.home, f"{job.planner} on {name}", record.get("devices", ()))
    return [Section("Before you trust these figures", notes[0], notes=notes[1:])] if notes else []


def _band_curve(home: Home) -> list[Row]:
    """The bill and breaches of dp and robust, under narrower and wider bands."""
    rows = []
    for factor in _BAND_FACTORS if home.privacy and Problem.of(home).table_mb * home.days <= _MAX_BAND_CURVE_MB else ():
        varied = home.replace(band_w=factor * home.band_w)
        for name in ("dp", "robust"):
            with suppress(Infeasible, TooLarge):
                net_bill, _, _, breach = expectation(make(name, varied), varied.replace(penalty_per_kwh=0))
                row = {"planner": name, "status": "ok", "band_w": varied.band_w}
                rows.append(row | {"net_bill": net_bill, "breach_probability": breach})
    return rows


def _leakage(groups: list[list[Record]]) -> Section:
    """The section on what an observer of the meter learns."""
    points = {
        seeds[0]["planner"]: (
            np.mean([record["net_bill"] - record.get("device_cost", 0) for record in seeds]),
            *(np.mean([record["leak"][key] for record in seeds], axis=0) for key in ("auc", "auc_interval")),
        )
        for seeds in groups
    }
    picture = bill_against_leakage(points, groups[0][0]["leak"]["clock_auc"], None, TOTAL_USE, simulated=True)
    text = "Keeping the band does not hide a household. " * (groups[0][0]["band_w"] is not None) + (
        "An observer who sees only the meter learns to tell the busy "
        "slots; 0.5 is guessing and 1 is certainty. Simulated days have few usage levels, so these figures run much "
        "higher than real ones: use them only to rank the planners. paces audit measures real days."
    )
    return Section("What the meter gives away", text, pictures={"bill-against-leakage": picture})


def finish_comparison(folder: Path, jobs: list[Job], records: list[Record], settings: dict[str, Any]) -> list[Row]:
    """Print the planners' results on one home, write the report, and return the rows."""
    rows = _write_results(folder, jobs, records, settings)
    home, today = jobs[0].home, jobs[0].homes("test", 1)[0]
    groups = [seeds for seeds in by_planner(records) if all(record["status"] == "ok" for record in seeds)]
    verdict, about = words.verdict(rows, home), "\n".join([words.home_words(home), "", *words.who(rows, [home])])
    details = words.details(rows)
    sections = [words.costs("Cost of a day", rows, [home]), Section("The home and the planners", about)]
    sections[1:1] = words.device_sections(rows, home) + _warnings(jobs, records)
    _print(verdict, [*sections, details])
    if trained := [seeds for seeds in groups if seeds[0].get("curve")]:
        text = f"Each point scores the network's first choices on the same {SIMULATED_DAYS} simulated days"
        text += ", under three validation days' prices." if jobs[0].prices else "."
        sections.append(Section("Learning", text, pictures={"learning-curve": figures.learning_curves(trained)}))
    if losing := [
        seeds for seeds in groups if seeds[0]["loss_by_slot"] and (seeds[0]["gap_money"] or 0) > _NEGLIGIBLE_GAP
    ]:
        text = "The extra cost of each slot's decisions, against the best ones. A planner's bars add up to its cost "
        text += "over the best. Each panel has its own scale."
        sections.append(Section("Where the money goes", text, pictures={"losses": figures.losses(losing, home)}))
    days = {f"day-{slug(seeds[0]['planner'])}": figures.sample_day(seeds[0], today) for seeds in groups}
    text = "All face the same prices and the same usage, the load that cannot be scheduled."
    text += " Their devices meet the same luck." * bool(home.devices)
    sections.append(Section("A day of each planner", text, pictures=days))
    if curve := _band_curve(home):
        picture = figures.bill_and_breaches(curve, "band_w", "band (± W)", ["planner"])
        sections.append(Section("Bill against band", _BAND_TEXT, pictures={"bill-against-band": picture}))
    if audited := [seeds for seeds in groups if seeds[0]["leak"]]:
        sections.append(_leakage(audited))
    write_report(folder, f"PACES: planners on the home '{home.name}'", [*sections, details], settings, verdict)
    return rows


def finish_sweep(folder: Path, jobs: list[Job], records: list[Record], settings: dict[str, Any]) -> list[Row]:
    """Print the results of every setting, write the report, and return the rows."""
    rows = _write_results(folder, jobs, records, settings)
    settings_of: dict[str, list[Row]] = {}
    for row in rows:
        band = "no band" if row["band_w"] is None else f"band ±{row['band_w']:g} W"
        settings_of.setdefault(f"{row['home']}, {band}, battery {row['capacity_wh']:g} Wh", []).append(row)
    homes = [job.home for job in jobs]
    sections = [words.costs(title, own, homes) for title, own in settings_of.items()]
    terms = max((section.text for section in sections), key=len)
    for section, own in zip(sections, settings_of.values(), strict=True):
        priced = jobs[0].settled and own[0]["capacity_wh"]
        section.text = (
            f"Charge used up or gained counts {money(100 * own[0]['leftover_per_kwh'], 4)} cents a kWh."
            if priced
            else ""
        )
        section.notes = []
    terms += _SIZES_TEXT * jobs[0].settled
    for line in dict.fromkeys(devices.described(device) for home in homes for device in home.devices):
        terms += f"\n{line}"
    sections.append(Section("How to read these", "\n".join([terms, "", *words.who(rows, homes)])))
    sections = _warnings(jobs, records) + sections
    verdict = words.sweep_verdict(settings_of)
    _print(verdict, sections)
    for key, other, name, label in (
        ("band_w", "capacity_wh", "band", "band (± W)"),
        ("capacity_wh", "band_w", "battery", "battery capacity (Wh)"),
    ):
        pictures = {}
        for home in dict.fromkeys(row["home"] for row in rows):
            own = [row for row in rows if row["home"] == home]
            if len({row[key] for row in own}) > 1 and None not in {row[key] for row in own}:
                picture = figures.bill_and_breaches(own, key, label, ["planner", other])
                picture.suptitle(plain(home))
                pictures[f"bill-against-{name}-{slug(home)}"] = picture
        if pictures:
            sections.append(Section(f"Bill against {name}", _BAND_TEXT if name == "band" else "", pictures=pictures))
    write_report(folder, "PACES: sweep", sections, settings, verdict)
    return rows

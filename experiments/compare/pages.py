"""What `paces compare` and `paces sweep` print and write."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from experiments.compare import figures, words
from experiments.compare.jobs import VERSION, Job, Record, slug
from experiments.compare.summary import Row, as_row, by_planner, summarise
from experiments.real_days.observers import TOTAL_USE
from experiments.reports.figures import bill_against_leakage
from experiments.reports.machine import hardware, versions
from experiments.reports.output import say, to_json, write_csv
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


def _write_results(folder: Path, jobs: list[Job], records: list[Record], settings: dict[str, Any]) -> list[Row]:
    """Write results.csv, seeds.csv and run.json, and return a row for each planner and home."""
    rows = [summarise(seeds) for seeds in by_planner(records)]
    write_csv(folder / "results.csv", rows)
    write_csv(folder / "seeds.csv", [as_row(record) for record in records])
    run = {"version": VERSION, "settings": settings, "versions": versions(), "hardware": hardware()}
    homes = [home.to_dict() for home in dict.fromkeys(job.home for job in jobs)]
    run |= {"results": rows, "jobs": [job.key for job in jobs], "homes": homes}
    write_atomic(folder / "run.json", to_json(run))
    return rows


def _print(verdict: str, sections: list[Section]) -> None:
    say(f"\n{verdict}")
    for section in sections:
        section.print()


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
            np.mean([record["net_bill"] for record in seeds]),
            *(np.mean([record["leak"][key] for record in seeds], axis=0) for key in ("auc", "auc_interval")),
        )
        for seeds in groups
    }
    picture = bill_against_leakage(points, groups[0][0]["leak"]["clock_auc"], None, TOTAL_USE, simulated=True)
    text = (
        "Keeping the band does not hide a household. An observer who sees only the meter learns to tell the busy "
        "slots; 0.5 is guessing and 1 is certainty. Simulated days have few usage levels, so these figures run much "
        "higher than real ones: use them only to rank the planners. paces audit measures real days."
    )
    return Section("What the meter gives away", text, pictures={"bill-against-leakage": picture})


def finish_comparison(folder: Path, jobs: list[Job], records: list[Record], settings: dict[str, Any]) -> list[Row]:
    """Print the planners' results on one home, write the report, and return the rows."""
    rows = _write_results(folder, jobs, records, settings)
    home, today = jobs[0].home, jobs[0].homes("test")[0]
    groups = [seeds for seeds in by_planner(records) if all(record["status"] == "ok" for record in seeds)]
    verdict, about = words.verdict(rows), "\n".join([words.home_words(home), "", *words.who(rows)])
    details = words.details(rows)
    sections = [words.costs("Cost of a day", rows, [home]), Section("The home and the planners", about)]
    _print(verdict, [*sections, details])
    if trained := [seeds for seeds in groups if seeds[0].get("curve")]:
        text = "Each point scores the network's first choices on the same 600 simulated days"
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
    for section in sections:
        section.text, section.notes = "", []
    sections.append(Section("How to read these", "\n".join([terms, "", *words.who(rows)])))
    scored = [
        (row["objective"], row["planner"], title)
        for title, own in settings_of.items()
        for row in own
        if row["status"] == "ok" and not row["bound"]
    ]
    cost, planner, title = min(scored, default=(0, "", ""))
    verdict = (
        f"The cheapest of {len(settings_of)} setting(s) is {title}: {100 * cost:,.2f} cents a day under {planner}."
    )
    verdict = verdict if scored else "No planner could plan any of these settings."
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

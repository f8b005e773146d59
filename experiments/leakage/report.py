"""Run `paces audit --bits`, print its tables, and write its files and its page."""

from pathlib import Path
from typing import Any

import planners
from experiments.leakage import figures, words
from experiments.leakage.measures import Row, Study
from experiments.real_days.rollouts import NO_PLAN
from experiments.reports.devices import listed
from experiments.reports.output import check_folder, percent, say, slug, write_csv
from experiments.reports.page import Section, write_report
from paces_env.home.home import Home
from paces_env.progress import heartbeat, progress
from planners.about import about
from planners.information.meter import Meter
from planners.information.observer import Observer
from planners.information.stages import NoLikelihood
from planners.policy import for_home
from planners.scoring.dense_push import TooManyStates

_COLUMNS = ("cost", "bits", "95% interval", "share", "breach days")
_DEFINITIONS = (
    "The cost is exact, in cents per day, and leaves out any privacy penalty. The share is the bits over the entropy "
    "of a day's usage, which is all that there is to reveal."
)
_DAY_TEXT = (
    "Each picture shows the same simulated day. The darker a cell, the more probable the observer finds that usage. "
    "Where the dark cells move onto the true usage from the middle panel to the bottom one, the meter gave it away. "
    "Where those panels look alike, it did not. 'Off by' is the mean distance from the true usage of a guess drawn "
    "from the panel's probabilities."
)


def _cells(row: Row) -> list[str]:
    breaches = percent(row["breach_probability"], probability=True)
    return [f"{100 * row['cost']:z,.2f}", f"{row['bits']:.2f}", words.interval(row), percent(row["share"], 0), breaches]


def _verdict(home: Home, rows: dict[str, Row], bands: list[Row]) -> str:
    if any(row["entropy_bits"] == 0 for row in rows.values()):
        return words.NO_SECRET
    sentences = []
    if bands:
        sentences.append(words.band_verdict(next(row for row in bands if row["band_w"] == home.band_w), bands[-1]))
    if not rows:
        return " ".join([*sentences, "None of these planners could be measured."])
    least = min(rows.values(), key=lambda row: row["bits"])
    tied = [name for name, row in rows.items() if row["bits_low"] <= least["bits_high"]]
    who = (
        f"{listed(tied)} reveal the least, and these days cannot rank them" if tied[1:] else f"{tied[0]} reveals least"
    )
    amount = f"{least['bits']:.2f} of the {least['entropy_bits']:.2f} bits in a day's usage"
    return " ".join([*sentences, f"Of the planners, {who}: {amount}."])


def audit_bits(home: Home, names: list[str], meter: Meter, days: int, out: Path) -> dict[str, Any]:
    """Measure each named planner, and the optimal policy under other bands. Return the figures of `--json`."""
    check_folder(out)
    rows, failures, pictures = {}, {}, {}
    bands, front, notes = list[Row](), list[Row](), []
    with progress() as report:
        study = Study(home, meter, days, report)
        for name in names:
            try:
                with heartbeat(f"planning {name}"):
                    policy = for_home(planners.make(name, home), home)
                rows[name] = study.row(policy, home, name)
                pictures[f"observer-{slug(name)}"] = figures.observed_day(Observer(policy, home, meter), name)
            except (*NO_PLAN, NoLikelihood, TooManyStates) as error:
                failures[name] = " ".join(str(error).split())
        try:
            bands, front = (study.bands(), study.front()) if home.privacy else ([], [])
        except (*NO_PLAN, TooManyStates) as error:
            notes.append(f"The band itself could not be measured: {error}")

    shown = len(_COLUMNS) - (home.privacy is None)
    definitions = _DEFINITIONS + " Breach days are those on which the meter leaves the band." * bool(home.privacy)
    sections = [
        Section(
            "What each planner's meter reveals in a day",
            header=("planner", *_COLUMNS[:shown]),
            rows=[[name, *_cells(rows[name])[:shown]] for name in sorted(rows, key=lambda name: rows[name]["bits"])],
            notes=[
                words.definition(meter, days),
                definitions,
                *(f"The planner {name} could not be measured: {reason}" for name, reason in failures.items()),
                *notes,
            ],
            pictures={"cost-against-bits": figures.cost_against_bits(home, rows, bands, front)},
        )
    ]
    if bands:
        text = (
            "Each row is the optimal policy for a band of that half-width, with the home's own centre and penalty. The "
            "picture of cost and leakage also shows the band's Pareto front: the cheapest policies for each expected "
            "energy outside the home's own band."
        )
        lines = [["none" if row["band_w"] is None else f"±{row['band_w']:,g} W", *_cells(row)] for row in bands]
        sections.append(Section("Under narrower and wider bands", text, ("band", *_COLUMNS), lines))
    verdict = _verdict(home, rows, bands)
    say(f"\n{verdict}")
    for section in sections:
        section.print()
    if pictures:
        sections.append(Section("What the observer sees", _DAY_TEXT, pictures=pictures))
    sections.append(Section("The planners", "\n".join(map(about, names))))

    table = [{"planner": name} | row for name, row in rows.items()]
    table += [{"planner": "dp"} | row for row in bands] + [{"planner": "front"} | row for row in front]
    write_csv(out / "bits.csv", table)
    settings = {"home": home.name, "noise_wh": meter.noise_wh, "resolution_wh": meter.resolution_wh}
    write_report(out, f"PACES: what the meter of '{home.name}' reveals", sections, settings, verdict)
    say(f"\nOpen {out / 'report.html'}")
    unmeasured = {name: {"bits": None, "reason": reason} for name, reason in failures.items()}
    return settings | {"days": days, "planners": rows | unmeasured, "bands": bands, "front": front}

"""`paces audit`: compare each planner's bill with how well an observer of the meter can detect appliance use."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from experiments.real_days.folds import Fold, in_day_order, weekly_folds
from experiments.real_days.observers import MIN_DAYS, TOTAL_USE, in_use, is_learnable, leak
from experiments.real_days.own_days import OwnDays, own_days
from experiments.real_days.rollouts import NO_PLAN, device_notes, lasting_devices, simulate_afresh, simulate_in_turn
from experiments.reports.figures import bill_against_leakage
from experiments.reports.output import check_folder, percent, say, write_csv
from experiments.reports.page import Section, write_report
from paces_env.errors import InputError, suggest
from paces_env.home.home import Home
from paces_env.progress import progress
from paces_env.readers.recording import Recording
from paces_env.simulation.days import episodes_for, sample_days

_DRAWS = 5
_BY_THERMOSTAT = ("fridge", "freezer")
_HEADLINES = ("tv", "entertainment", "kettle")
_LEGEND = (
    "The observer is the best of several classifiers that see the meter's readings and guess the time slots of use. "
    "AUC is the area under its ROC curve: 0.5 is random guessing, 1 is always right, and lower is more private.",
    "Three rows are baselines. In 'clock only' the observer sees just the time of day, in 'daily total' also each "
    "day's total energy, and in 'bare meter' the readings with no battery and no scheduled appliances.",
    "'bits' is the mutual information between use and the same slot's reading, given the time of day. 'shuffled' is "
    "that estimate with the days shuffled, which shows its bias. The bill is in the prices' currency, and leaves out "
    "the privacy penalty. 'days out' is the share of days on which the meter left the privacy band.",
)


def _targets(usage_w: np.ndarray, parts_w: dict[str, np.ndarray], target: str | None) -> dict[str, np.ndarray]:
    """Return the labels that an observer tries to predict: for each appliance, whether it was in use in each slot.

    `parts_w` holds each appliance's metered power. The first entry returned is the main target: `target`, if given.
    """
    parts_w = {name: w for name, w in parts_w.items() if name not in _BY_THERMOSTAT and not np.isnan(w).all()}
    labels = {name: in_use(watts) for name, watts in (parts_w | {TOTAL_USE: usage_w}).items()}
    labels = {name: used for name, used in labels.items() if is_learnable(used)}
    if not labels:
        raise InputError("audit: usage hardly varies here, so there is nothing to hide. Give a home with random usage.")
    if target is not None and target not in labels:
        raise InputError(f"--target: there is no '{target}' in regular use. {suggest(target, labels)}")
    first = target or next(name for name in (*_HEADLINES, *labels) if name in labels)
    return {first: labels[first]} | labels


def _figures(meters_w: list[Any], targets: dict[str, np.ndarray], weeks: np.ndarray) -> dict[str, Any]:
    """Return the privacy leakage figures of one planner's meter readings: the observer's AUC and mutual information.

    `meters_w` has one array of readings for each run of a stochastic planner. The figures for the first target are
    averaged over those runs, and the other targets use the first run.
    """
    (name, headline), *others = targets.items()
    draws = [asdict(leak(meter_w, headline, weeks)) for meter_w in meters_w]
    means = {key: np.mean([draw[key] for draw in draws], axis=0).tolist() for key in draws[0] if key != "observer"}
    by_appliance = {name: means["auc"]} | {other: leak(meters_w[0], used, weeks).auc for other, used in others}
    return draws[0] | means | {"auc_by_draw": [draw["auc"] for draw in draws], "auc_by_appliance": by_appliance}


def _bare_w(parts: list[Fold]) -> np.ndarray:
    """Return what the meter would read with no battery or scheduled appliances, in watts by day and slot."""
    meters_w = []
    for home, days in ((part.home, part.days) for part in parts):
        known = days.conditions(home, slice(None))
        periods = home.exogenous.period(np.arange(home.steps) % home.slots, days.fields)
        limit_wh = home.export_limit_wh(periods, known.prices_per_kwh)
        meters_w.append(np.maximum(known.net_wh, -limit_wh).reshape(-1, home.slots) / home.slot_hours)
    return in_day_order(parts, meters_w)


def measure(
    recording: Recording | None,
    home: Home,
    names: list[str],
    folds: int,
    days: int = 0,
    target: str | None = None,
    draws: int = _DRAWS,
) -> dict[str, Any]:
    own = OwnDays([], {})
    if recording is None:
        simulated = sample_days(home, episodes_for(home, days))
        days = simulated.usage_wh.size // home.slots
        parts, weeks = [Fold(home, np.arange(days), simulated)], np.arange(days) // 7
        usage_w, parts_w = simulated.usage_wh.reshape(days, -1) / home.slot_hours, {}
    else:
        # All folds share one centre for the privacy band, or the meter's level would tell the observer the week.
        fits = weekly_folds(recording, home, folds, same_reference=True)
        own = own_days(recording, home, fits, no_changes="an observer compares days slot by slot")
        # A horizon next to a clock change has the usual slots, but no row in the recording, so it is left out.
        parts, recording = [fold for fold in own.folds if fold.rows[0] >= 0], recording.cut_for(home)
        if beside := [fold.dates[0] for fold in own.folds if fold.rows[0] < 0]:
            own.left_out["they share a date with a clock change"] = beside
        horizons = recording.horizons(home).take(np.sort(np.concatenate([fold.rows for fold in parts])))
        weeks = np.unique(recording.weeks[horizons.rows[:, 0]], return_inverse=True)[1]
        usage_w, parts_w = recording.usage_w[horizons], {name: w[horizons] for name, w in recording.parts_w.items()}
    if len(weeks) < MIN_DAYS:
        raise InputError(f"audit: {len(weeks)} days are too few to train an observer on. Give at least {MIN_DAYS}.")
    targets = _targets(usage_w, parts_w, target)
    rows: dict[str, Any] = {}
    in_turn = recording is not None and lasting_devices(home)
    with progress() as report:
        report("auditing", 0, len(names) + 1)
        bare_w = _bare_w(parts)
        # A flat meter, which reveals only the day's total.
        level_w = np.broadcast_to(bare_w.mean(axis=1, keepdims=True), bare_w.shape)
        clock, total, bare = (_figures([meter_w], targets, weeks) for meter_w in (None, level_w, bare_w))
        for name in names:
            report("auditing", len(rows) + 1, len(names) + 1)
            try:
                runs = [simulate_in_turn(name, parts)] if in_turn else simulate_afresh(name, parts, draws)
            except NO_PLAN as error:
                rows[name] = {"auc": None, "bill": None, "reason": str(error)}
                continue
            rows[name] = _figures([run.outcome.meter_wh / home.slot_hours for run in runs], targets, weeks) | {
                "bill": np.mean([run.outcome.bill.sum(axis=1) for run in runs]),
                "net_bill": np.mean([run.net_bill for run in runs]),
                "breach_share": np.mean([run.excess_wh > 0 for run in runs]),
            }
    result = {
        "days": len(weeks),
        "target": next(iter(targets)),
        "clock_only_auc": clock["auc"],
        "daily_total_auc": total["auc"],
        "bare_auc": bare["auc"],
    }
    notes = own.notes if recording is None else own.notes + device_notes(home)
    result |= {"planners": rows, "clock_only": clock, "daily_total": total, "bare": bare, "notes": notes}
    return result | own.figures


def audit(
    recording: Recording | None, home: Home, names: list[str], *, folds: int, days: int, target: str | None, out: Path
) -> dict[str, Any]:
    check_folder(out)
    result = measure(recording, home, names, folds, days, target)
    rows = {"clock only": result["clock_only"], "daily total": result["daily_total"]}
    rows |= result["planners"] | {"bare meter": result["bare"]}
    _show(result, rows, recording.source if recording else "simulated", out)
    return result


def _show(result: dict[str, Any], rows: dict[str, Any], source: str, out: Path) -> None:
    scored = {name: row for name, row in rows.items() if row["auc"] is not None}
    lines = [
        [
            name,
            f"{row['auc']:.3f}",
            "{:.3f} to {:.3f}".format(*row["auc_interval"]),
            f"{row['information_bits']:.3f}",
            f"{row['shuffled_bits']:.3f}",
            f"{row['net_bill']:.4f}" if "bill" in row else "-",
            percent(row.get("breach_share"), 1),
        ]
        for name, row in scored.items()
    ]
    points = {name: (row["net_bill"], row["auc"], row["auc_interval"]) for name, row in scored.items() if "bill" in row}
    clock_auc, total_auc, bare_auc = result["clock_only_auc"], result["daily_total_auc"], result["bare_auc"]
    picture = bill_against_leakage(points, clock_auc, bare_auc, result["target"], source == "simulated", total_auc)
    failures = [f"{name}: {row['reason']}" for name, row in rows.items() if name not in scored]
    sections = [
        Section(
            f"Detecting the use of '{result['target']}' from the meter, on {result['days']} days",
            _LEGEND[0],
            ("meter", "AUC", "95% interval", "bits", "shuffled", "bill a day", "days out"),
            lines,
            [*_LEGEND[1:], *failures, *result["notes"]],
            {"bill-against-leakage": picture},
        ),
        Section(
            "AUC for each appliance",
            header=("meter", *scored["clock only"]["auc_by_appliance"]),
            rows=[[name, *(f"{auc:.3f}" for auc in row["auc_by_appliance"].values())] for name, row in scored.items()],
        ),
    ]
    verdict = (
        f"An observer detects the use of '{result['target']}' with an AUC of {bare_auc:.3f} from a meter with no "
        f"battery, {total_auc:.3f} from each day's total alone, and {clock_auc:.3f} from the time of day alone. "
        "An AUC of 0.5 is random guessing, and 1 is always right."
    )
    least = min((round(auc, 3) for _, auc, _ in points.values()), default=None)
    if best := [name for name, (_, auc, _) in points.items() if round(auc, 3) == least]:
        who = f"{', '.join(best[:-1])} and {best[-1]} hide it equally well" if best[1:] else f"{best[0]} hides it best"
        verdict += f" Of the planners, {who}, with an AUC of {least:.3f}."
    if source == "simulated":
        verdict += " These days are simulated, so the AUCs tend to be higher than on real days."
    say(f"\n{verdict}")
    for section in sections:
        section.print()
    table = [
        {"meter": name}
        | {key: value for key, value in row.items() if not isinstance(value, dict | list)}
        | dict(zip(("auc_low", "auc_high"), row["auc_interval"], strict=True))
        | {f"auc: {appliance}": auc for appliance, auc in row["auc_by_appliance"].items()}
        for name, row in scored.items()
    ]
    write_csv(out / "audit.csv", table)
    write_report(out, "PACES: privacy audit", sections, {"days": source}, verdict)
    say(f"\nOpen {out / 'report.html'}")

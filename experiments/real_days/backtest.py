"""`paces backtest`: report what each planner would have cost on real days that were held out of its fit."""

import datetime as dt
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments.real_days.day_types import DayTyper
from experiments.real_days.folds import Fold, Walk, forward_folds, weekly_folds
from experiments.real_days.own_days import own_days, spans
from experiments.real_days.rollouts import (
    NO_PLAN,
    Run,
    device_notes,
    is_planner,
    lasting_devices,
    simulate_afresh,
    simulate_in_turn,
)
from experiments.reports.hyperparameters import default_set_sentences
from experiments.reports.output import percent, print_table, say, write_csv
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home_file.tariff import tariff_of
from paces_env.progress import progress
from paces_env.readers.recording import Recording
from planners.scoring.intervals import share_interval

_RESAMPLES = 2000
_TIE = 1e-4  # Costs that differ by less than their last printed digit count as equal.
_BLIND = ("timer", "rule", "asap", "hindsight")  # These make no use of day types, so their models are fitted without.
_MPCS = ("mpc", "mpc-margin")
_WITHOUT_TYPES, _HOURLY = "dp without types", "{}, full forecast"


def week_weights(dates: Sequence[dt.date]) -> np.ndarray:
    """Return block-bootstrap weights of shape (resamples, days): how often each resample includes each date.

    Whole weeks are resampled, since the days of one week are correlated.
    """
    weeks = np.unique([(date - dates[0]).days // 7 for date in dates], return_inverse=True)[1]
    count = weeks.max() + 1
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)[:, weeks]


def saving_share(own: Run, unplanned: Run, hindsight: Run, weights: np.ndarray) -> dict[str, Any]:
    """Return a planner's mean daily saving over no planning, and that saving as a share of perfect foresight's.

    The share has a 95% bootstrap interval from `weights`, which resample the same days for all three runs.
    """
    saved, most = unplanned.objective - own.objective, unplanned.objective - hindsight.objective
    if most.sum() <= 1e-9 * np.abs(unplanned.objective).sum():
        return {"saving": saved.mean(), "saving_share": None, "saving_share_interval": None}
    with np.errstate(divide="ignore", invalid="ignore"):
        interval = np.nanquantile((weights @ saved) / (weights @ most), [0.025, 0.975], method="nearest").tolist()
    known = weights.std(axis=0).any()  # One week cannot be resampled.
    return {
        "saving": saved.mean(),
        "saving_share": saved.sum() / most.sum(),
        "saving_share_interval": interval if known else None,
    }


def _figures(run: Run) -> dict[str, Any]:
    breached = run.excess_wh > 0
    return {
        "bill": run.outcome.bill.sum(axis=1).mean(),
        "net_bill": run.net_bill.mean(),
        "objective": run.objective.mean(),
        "predicted_objective": run.predicted,
        "breach_share": breached.mean(),
        "breach_interval": share_interval(breached),
        "worst_excess_wh": run.excess_wh.max(),
        "own_mean_breach_share": run.own_mean_breached.mean(),
    }


def _notes(recording: Recording, home: Home) -> list[str]:
    notes, has_solar = [], recording.solar_w is not None and not recording.netted
    if home.solar and has_solar and recording.solar_w is not None:
        ours_wh, real_wh = home.solar.mean_w.mean() * 24, recording.solar_w.mean() * 24
        if not 0.7 * real_wh <= ours_wh <= 1.4 * real_wh:
            notes.append(
                f"Warning: the home expects {ours_wh:,.0f} Wh of solar a day, and these days have {real_wh:,.0f}. "
                "If you scaled the roof for the fit, give the same --solar-scale here."
            )
    elif home.solar:
        why = "is already in this meter's readings" if recording.netted else "is not in this file, so it is simulated"
        notes.append(f"The home's solar {why}.")
    if not recording.has_usage:
        notes.append("The file holds no usage, so the usage is simulated from the home's own model.")
    if home.price_chain:
        notes.append("The home's prices are random, so they are simulated.")
    if (tariff := tariff_of(home)) and tariff.series:
        notes.append(
            f"Each day was simulated at its own prices from {tariff.series.path.name}. A planner knew the prices from "
            f"{home.slot_labels[0]} to the horizon's end, and no later ones. A timer knew only the prices of the days "
            "that it was fitted on."
        )
    elif tariff and tariff.by_date:
        notes.append("Each day was simulated at the prices of its own weekday and month.")
    return notes + device_notes(home)


def _lead(dp: Run, other: Run, weights: np.ndarray, key: str) -> dict[str, Any]:
    """Return the mean daily saving of the `dp` planner over another, with a 95% bootstrap interval."""
    saved = other.objective - dp.objective
    interval = np.quantile(weights @ saved / weights.sum(axis=1), [0.025, 0.975]).tolist()
    return {key: saved.mean(), f"{key}_interval": interval if weights.std(axis=0).any() else None}


def _contestants(names: list[str], folds: list[Fold], typer: DayTyper | None) -> dict[str, tuple[str, list[Fold]]]:
    """Return the planner and the folds of each row of the table, by the row's label."""
    typed = [typer.typed(fold) for fold in folds] if typer else folds
    hourly: list[Fold] = []
    rows = {}
    for name in [*names, "hindsight", "asap"]:
        rows[name] = name, folds if name in _BLIND else typed
        if typer and name == "dp":
            rows[_WITHOUT_TYPES] = name, folds
        if typer and typer.has_hourly and name in _MPCS:
            hourly = hourly or [day for fold in folds for day in typer.hourly(fold)]
            rows[_HOURLY.format(name)] = name, hourly
    return rows


def _type_notes(typer: DayTyper | None, names: list[str]) -> list[str]:
    if typer is None:
        return []
    tomorrow = f"and tomorrow's from {typer.announced}" if typer.announced else "but never tomorrow's (see --announced)"
    note = f"Every planner except {', '.join(_BLIND)} and '{_WITHOUT_TYPES}' knew today's type, {tomorrow}."
    if typer.recording.forecast:
        note += (
            " A day's type is the quantile of its forecast's total among the days of the fit, and the middle one if "
            "it has no forecast."
        )
    if typer.has_hourly and set(names) & set(_MPCS):
        note += (
            " A planner with the full forecast got each slot's value at those times, corrected by the errors seen "
            "so far that day."
        )
    return [note]


def backtest(
    recording: Recording,
    home: Home,
    names: list[str],
    held_out: int | Walk,
    afresh: bool,
    out: Path | None,
    typer: DayTyper | None = None,
) -> dict[str, Any]:
    """Simulate the named planners on held-out real days, print a table of their costs, and return the figures.

    `held_out` is a number of cross-validation folds, or a Walk for walk-forward validation. With `afresh`, each day
    starts from the home's initial state of charge, and not from where the day before ended. `typer` gives the days
    their types.
    """
    if afresh and (lasting := lasting_devices(home)):
        raise InputError(f"--afresh: would reset {lasting[0]} to its initial state each day, for free. Leave it out.")
    if isinstance(held_out, Walk):
        fits, between = list(forward_folds(recording, home, held_out)), held_out.between(recording.cut_for(home))
    else:
        fits, between = weekly_folds(recording, home, held_out), (dt.date.min, dt.date.max)
    rigid = [f"{name} may not suit a day of another length" for name in names if not is_planner(name)]
    own = own_days(recording, home, fits, between, next(iter(rigid), None))
    folds, dates = own.folds, own.dates
    runs: dict[str, Run] = {}
    results: dict[str, Any] = {}
    notes = [*own.notes, *_notes(recording, home), *_type_notes(typer, names)]
    notes += default_set_sentences(names, folds[0].home)
    if changed := sorted(fold.dates[0] for fold in folds if fold.home.slots != home.slots):
        notes.append(
            f"No fit uses a day on which the clocks change, but these days were simulated in full: {spans(changed)}."
        )
    with progress() as report:
        for name, (planner, own_folds) in _contestants(names, folds, typer).items():
            label = f"simulating {name}"
            try:
                report(label, 0, len(dates))
                if afresh:
                    runs[name] = simulate_afresh(planner, own_folds)[0]
                else:
                    runs[name] = simulate_in_turn(planner, own_folds, partial(report, label))
                results[name] = _figures(runs[name])
            except NO_PLAN as error:
                results[name] = {"bill": None, "breach_share": None, "reason": str(error)}
                notes.append(f"{name}: {error}")
            report(label, len(dates), len(dates))
    weights = week_weights(dates)
    for name, run in runs.items() if "hindsight" in runs else ():
        results[name] |= saving_share(run, runs["asap"], runs["hindsight"], weights)
    if "dp" in runs and "timer" in runs:
        results["dp"] |= _lead(runs["dp"], runs["timer"], weights, "lead_over_timer")
    for name, run in runs.items() if typer and "dp" in runs else ():
        results[name] |= _lead(runs["dp"], run, weights, "dp_lead")
    _show(home, results, dates, afresh, notes)
    if out:
        columns = {
            name: (run.outcome.bill.sum(axis=1), run.net_bill, run.excess_wh, run.objective)
            for name, run in runs.items()
        }
        write_csv(
            out,
            [
                {"planner": name, "date": date}
                | dict(zip(("bill", "net_bill", "excess_wh", "objective"), day, strict=True))
                for name, parts in columns.items()
                for date, *day in zip(dates, *parts, strict=True)
            ],
        )
    return {"days": len(dates), "folds": len(fits), "planners": results, "notes": notes} | own.figures


def _verdict(rows: dict[str, Any], dates: list[dt.date]) -> str:
    costs = {name: row["objective"] for name, row in rows.items() if name not in ("hindsight", "asap")}
    least, unplanned = min(costs.values()), rows["asap"]["objective"]
    best = [name for name, cost in costs.items() if cost < least + _TIE]
    text = f"On {len(dates)} real days, from {dates[0]} to {dates[-1]}, "
    if least > unplanned - _TIE:
        text += (
            f"no planner saved anything: a day cost {unplanned:.4f} with no planning, and at best {least:.4f} with it."
        )
    else:
        share = rows[best[0]].get("saving_share")
        text += f"{', '.join(best[:-1])} and {best[-1]} tied: each" if best[1:] else f"{best[0]} did best: it"
        text += f" cost {least:.4f} a day, against {unplanned:.4f} with no planning"
        text += "." if share is None else f". That is {share:.0%} of the saving that perfect foresight would give."
    if abs(lead := rows.get("dp", {}).get("lead_over_timer", 0)) >= _TIE:
        text += f" dp cost {abs(lead):.4f} a day {'less' if lead > 0 else 'more'} than the timer"
        interval = rows["dp"]["lead_over_timer_interval"]
        text += " (95% interval of dp's saving: {:.4f} to {:.4f}).".format(*interval) if interval else "."
    elif "lead_over_timer" in rows.get("dp", {}):
        text += " dp and the timer cost the same."
    for name, row in rows.items():
        if name not in ("dp", "timer", "hindsight", "asap") and row.get("dp_lead_interval"):
            text += " The saving of dp over {} was {:.4f} a day ({:.4f} to {:.4f}).".format(
                name, row["dp_lead"], *row["dp_lead_interval"]
            )
    return text


def _show(home: Home, results: dict[str, Any], dates: list[dt.date], afresh: bool, notes: list[str]) -> None:
    rows = {name: row for name, row in results.items() if row["bill"] is not None}
    print()
    if "asap" in rows and rows.keys() - {"hindsight", "asap"}:
        say(_verdict(rows, dates) + "\n")
    header = ["planner", "cost a day", "predicted", "saving", "95% interval"]
    if home.privacy:
        header += ["days out", "worst Wh"]
    lines = []
    for name, row in rows.items():
        interval = row.get("saving_share_interval") if name not in ("hindsight", "asap") else None
        cells = [
            name,
            f"{row['objective']:.4f}",
            "-" if row["predicted_objective"] is None else f"{row['predicted_objective']:.4f}",
            percent(row.get("saving_share"), 1),
            " to ".join(percent(end, 0) for end in interval) if interval else "-",
        ]
        breaches = f"{round(row['breach_share'] * len(dates))} ({percent(row['breach_share'], 0)})"
        lines.append([*cells, breaches, f"{row['worst_excess_wh']:.0f}"][: len(header)])
    print_table(header, lines)
    legend = [
        "cost a day: the mean cost, in the prices' currency. It is the bill plus any battery wear and penalties, "
        "minus the value of any energy added to the battery.",
        "predicted: the cost that the fitted model expected.",
        "saving: the planner's saving over asap (no planning), as a share of the saving of hindsight (perfect "
        "foresight). Its interval comes from resampling whole weeks.",
    ]
    if home.privacy:
        legend.append("days out: the days on which the meter left the privacy band.")
        legend.append("worst Wh: the most energy outside that band on any one day.")
    if "timer" in rows:
        legend.append("timer: the best settings that depend only on the time of day.")
    if afresh:
        legend.append("Each day began with the battery at its initial state of charge.")
    else:
        legend.append("The battery's state of charge was carried from day to day.")
    say("\n" + "\n".join(legend))
    for note in notes:
        say(f"\n{note}")

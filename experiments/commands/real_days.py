"""Commands that play planners on real days."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from experiments.commands import options as o

if TYPE_CHECKING:
    from paces_env import Home
    from paces_env.readers.recording import Recording

Folds = Annotated[int, Option(min=2, max=52, help="How many groups of weeks to hold out in turn.")]


SolarScale = Annotated[float, Option(min=0, max=1000, help="Play a roof so many times as large.")]


def _read(source: Path, home: "Home", reading: o.MeterOptions) -> "Recording":
    from experiments.real_days.reading import timezone_for

    return replace(reading, timezone=timezone_for(home, source, reading.timezone)).read(source, home.slot_minutes)


def backtest(
    source: o.Source,
    home: o.HomeOption = "eco",
    planners: o.Planners = None,
    folds: Folds = 5,
    walk_forward: Annotated[bool, Option("--walk-forward", help="Fit on the past alone, in place of folds.")] = False,
    first: Annotated[datetime | None, Option("--from", formats=["%Y-%m-%d"], help="Walk from this date.")] = None,
    last: Annotated[datetime | None, Option("--to", formats=["%Y-%m-%d"], help="Walk up to this date.")] = None,
    fit_weeks: Annotated[
        int, Option(min=1, max=520, help="Walking: fit on days within so many weeks of this time of year.")
    ] = 4,
    refit_days: Annotated[int, Option(min=1, max=3660, help="Walking: fit again after so many days.")] = 7,
    afresh: Annotated[bool, Option("--afresh", help="Begin each day with the home's first charge.")] = False,
    solar_scale: SolarScale = 1,
    out: Annotated[Path | None, Option(help="Write each planner's days to this CSV.")] = None,
    *,
    reading: o.MeterOptions,
    json: o.Json = False,
) -> None:
    """Play planners on real days that they were not fitted on.

    By default: dp, timer and rule, and robust if the home has a band.
    """
    from experiments.real_days.backtest import backtest
    from experiments.real_days.folds import Walk
    from experiments.reports.output import check_distinct, json_result
    from paces_env import InputError, load_home

    with json_result(json) as figures:
        check_distinct([out], [source, home])
        if (first or last) and not walk_forward:
            raise InputError("--from, --to: are the dates of a walk. Add --walk-forward.")
        loaded = load_home(home)
        names = o.planner_names(planners or ("dp,timer,robust,rule" if loaded.privacy else "dp,timer,rule"))
        recording = _read(source, loaded, reading).with_solar_scaled(solar_scale)
        walk = Walk(first.date() if first else None, last.date() if last else None, fit_weeks, refit_days)
        figures |= backtest(recording, loaded, names, walk if walk_forward else folds, afresh, out)


def audit(
    source: Annotated[Path | None, Argument(help="Real days, as for paces fit. [default: simulated days]")] = None,
    home: o.HomeOption = "eco",
    planners: o.Planners = "dp,flat,best-effort,nill,lazy-stepping,discreet",
    target: Annotated[str | None, Option(help="The appliance for the headline figure. [default: the TV]")] = None,
    folds: Folds = 5,
    days: Annotated[int, Option(min=1, max=5000, help="How many days to simulate, without a source.")] = 280,
    out: o.OutFolder = Path("results/audit"),
    solar_scale: SolarScale = 1,
    *,
    reading: o.MeterOptions,
    json: o.Json = False,
) -> None:
    """Measure what an observer learns from each planner's meter."""
    from experiments.real_days.audit import audit
    from experiments.reports.output import json_result
    from paces_env import load_home
    from paces_env.errors import require_extra

    with json_result(json) as figures:
        require_extra("audit", "sklearn", "paces audit")
        loaded, names = load_home(home), o.planner_names(planners or "")
        recording = _read(source, loaded, reading).with_solar_scaled(solar_scale) if source else None
        figures |= audit(recording, loaded, names, folds=folds, days=days, target=target, out=out)

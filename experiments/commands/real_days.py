"""This module declares `paces backtest` and `paces audit`, which simulate planners on recorded meter readings."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from experiments.commands import options as o

if TYPE_CHECKING:
    from paces_env import Home
    from paces_env.readers.recording import Recording

Folds = Annotated[
    int, Option(min=2, max=52, help="The number of cross-validation folds. Each fold is a group of weeks.")
]
SolarScale = Annotated[float, Option(min=0, max=1000, help="Multiply the recorded solar power by this factor.")]


def _read(source: Path, home: "Home", reading: o.MeterOptions, forecast: str | None = None) -> "Recording":
    """Read a file of meter readings in the time slots and the time zone that the home uses."""
    from experiments.real_days.reading import timezone_for

    reading = replace(reading, timezone=timezone_for(home, source, reading.timezone))
    return reading.read(source, home.slot_minutes, forecast=forecast)


def backtest(
    source: o.Source,
    home: o.HomeOption = "eco",
    planners: o.Planners = None,
    folds: Folds = 5,
    walk_forward: Annotated[
        bool, Option("--walk-forward", help="Fit each day's model on earlier days only, instead of cross-validating.")
    ] = False,
    first: Annotated[
        datetime | None, Option("--from", formats=["%Y-%m-%d"], help="With --walk-forward, the first date to simulate.")
    ] = None,
    last: Annotated[
        datetime | None, Option("--to", formats=["%Y-%m-%d"], help="With --walk-forward, the last date to simulate.")
    ] = None,
    fit_weeks: Annotated[
        int,
        Option(
            min=1,
            max=520,
            help="With --walk-forward, fit on past days within this many weeks of the same time of year.",
        ),
    ] = 4,
    refit_days: Annotated[
        int, Option(min=1, max=3660, help="With --walk-forward, the number of days between fits.")
    ] = 7,
    fit_to: Annotated[
        datetime | None, Option(formats=["%Y-%m-%d"], help="With --walk-forward, fit on no day after this date.")
    ] = None,
    forecast: o.Forecast = None,
    types: o.Types = 3,
    weekends: o.Weekends = False,
    announced: Annotated[
        str | None,
        Option(metavar="HH:MM", help="The time at which tomorrow's forecast is issued. [default: the home's own]"),
    ] = None,
    afresh: Annotated[
        bool, Option("--afresh", help="Reset the battery to its initial state of charge every day.")
    ] = False,
    solar_scale: SolarScale = 1,
    out: Annotated[Path | None, Option(help="Write each planner's daily results to this CSV file.")] = None,
    *,
    reading: o.MeterOptions,
    json: o.Json = False,
) -> None:
    """Test planners on recorded days that they were not fitted on.

    The default planners are dp (the optimum), a timer and rule (a heuristic). A home with a privacy band also gets
    robust, which is planned never to leave the band. With day types, timer-by-type and mpc are added.
    """
    from experiments.real_days.backtest import backtest
    from experiments.real_days.day_types import DayTyper
    from experiments.real_days.folds import Walk, without_types
    from experiments.reports.output import check_distinct, json_result
    from paces_env import InputError, load_home

    with json_result(json) as figures:
        check_distinct([out], [source, home])
        typed = bool(forecast or weekends)
        if (first or last) and not walk_forward:
            raise InputError("--from and --to apply only to a walk-forward test. Add --walk-forward.")
        if (fit_to or typed) and not walk_forward:
            raise InputError("--fit-to, --forecast and --weekends fit each season apart. Add --walk-forward.")
        if announced and not typed:
            raise InputError("--announced: there are no day types to announce. Add --forecast or --weekends.")
        loaded = load_home(home)
        announced = announced or (loaded.forecast.announced if loaded.forecast and forecast else None)
        usual = "dp,timer" + ",robust" * bool(loaded.privacy) + ",timer-by-type,mpc" * typed + ",rule"
        names = o.planner_names(planners or usual)
        recording = _read(source, loaded, reading, forecast).with_solar_scaled(solar_scale)
        loaded = without_types(loaded, recording)
        typer = DayTyper(recording, loaded, weekends, types, announced) if typed else None
        first_date, last_date, fit_date = (each.date() if each else None for each in (first, last, fit_to))
        walk = Walk(first_date, last_date, fit_weeks, refit_days, fit_date)
        figures |= backtest(recording, loaded, names, walk if walk_forward else folds, afresh, out, typer)


def audit(
    source: Annotated[
        Path | None, Argument(help="A file of meter readings, as for paces fit. [default: simulated days]")
    ] = None,
    home: o.HomeOption = "eco",
    planners: o.Planners = "dp,flat,best-effort,nill,lazy-stepping,discreet",
    target: Annotated[
        str | None, Option(help="The appliance whose detection is reported first. [default: the TV]")
    ] = None,
    folds: Folds = 5,
    days: Annotated[
        int, Option(min=1, max=5000, help="The number of days to simulate if no meter readings are given.")
    ] = 280,
    out: o.OutFolder = Path("results/audit"),
    solar_scale: SolarScale = 1,
    *,
    reading: o.MeterOptions,
    json: o.Json = False,
) -> None:
    """Measure how much each planner's meter readings reveal about a household.

    A classifier that sees only the meter is trained to detect when appliances are in use.
    """
    from experiments.real_days.audit import audit
    from experiments.reports.output import json_result
    from paces_env import load_home
    from paces_env.errors import require_extra

    with json_result(json) as figures:
        require_extra("audit", "sklearn", "paces audit")
        loaded = load_home(home)
        names = o.planner_names(planners or "")
        recording = _read(source, loaded, reading).with_solar_scaled(solar_scale) if source else None
        figures |= audit(recording, loaded, names, folds=folds, days=days, target=target, out=out)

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

_MOST_AUDITED_DAYS = 5000  # for the classifiers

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
    types: o.Types = None,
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
        typed, types = bool(forecast or weekends), o.forecast_types(types, forecast)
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
    planners: o.Planners = None,
    target: Annotated[
        str | None, Option(help="The appliance whose detection is reported first. [default: the TV]")
    ] = None,
    folds: Folds = 5,
    days: Annotated[
        int | None,
        Option(
            min=1,
            max=100_000,
            help="The number of days to simulate if no meter readings are given. [default: 280, or 1000 with --bits]",
        ),
    ] = None,
    out: o.OutFolder = Path("results/audit"),
    solar_scale: SolarScale = 1,
    *,
    bits: Annotated[
        bool, Option("--bits", help="Measure what the best possible observer learns on the model's days, in bits.")
    ] = False,
    noise_wh: Annotated[
        float | None, Option(min=0, help="With --bits, the standard deviation of a reading's noise. [default: 25]")
    ] = None,
    resolution_wh: Annotated[
        float | None, Option(help="With --bits, round each reading to a multiple of this. [default: 1]")
    ] = None,
    reading: o.MeterOptions,
    json: o.Json = False,
) -> None:
    """Measure how much each planner's meter readings reveal about a household.

    A classifier that sees only the meter is trained to detect when appliances are in use. The default planners are dp,
    flat, best-effort, nill, lazy-stepping and discreet. With --bits, the command instead computes the most that any
    observer could learn, by default under dp, timer, asap, flat, low-leakage and, with a privacy band, robust.
    """
    from experiments.reports.output import json_result
    from paces_env import InputError, load_home
    from paces_env.errors import require_extra
    from paces_env.limits import check_size

    with json_result(json) as figures:
        given = {"noise_wh": noise_wh, "resolution_wh": resolution_wh}
        meter = {name: value for name, value in given.items() if value is not None}
        if bits:
            from experiments.leakage.report import audit_bits
            from planners.information.estimate import DAYS
            from planners.information.meter import Meter

            if source or target or solar_scale != 1:
                raise InputError(
                    "--bits: measures all the usage of a home's model, so it takes no meter readings, --target or "
                    "--solar-scale. Fit the readings with paces fit, and name a home that uses that fit in --home."
                )
            loaded = load_home(home)
            names = o.planner_names(planners or "dp,timer,asap,flat,low-leakage" + ",robust" * bool(loaded.privacy))
            figures |= audit_bits(loaded, names, Meter(**meter), days or DAYS, out)
        else:
            from experiments.real_days.audit import audit
            from experiments.real_days.folds import without_types

            if meter:
                raise InputError("--noise-wh and --resolution-wh apply only to the measure in bits. Add --bits.")
            check_size("--days", days or 0, _MOST_AUDITED_DAYS, "Use fewer.")
            require_extra("audit", "sklearn", "paces audit")
            loaded = load_home(home)
            names = o.planner_names(planners or "dp,flat,best-effort,nill,lazy-stepping,discreet")
            recording = _read(source, loaded, reading).with_solar_scaled(solar_scale) if source else None
            loaded = without_types(loaded, recording) if recording else loaded
            figures |= audit(recording, loaded, names, folds=folds, days=days or 280, target=target, out=out)

"""`paces init`: write a commented home file, with a battery and any privacy band sized to the user's usage."""

import datetime as dt
import json
import math
import os
import tomllib
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader

from experiments.reports.charge import sound_leftover_per_kwh
from experiments.reports.output import money, say
from paces_env import InputError
from paces_env.fitting.fitted import FittedPrices, FittedUsage, toml_lines
from paces_env.home.clock import label, steady_clock
from paces_env.home.home import Home
from paces_env.home_file.loading import build_home
from paces_env.home_file.shipped import shipped_fit
from paces_env.readers.prices import read_prices
from paces_env.readers.table import ReadOptions
from planners.exact.dp import DP
from planners.exact.infeasible import least_whole
from planners.exact.robust import robust_problem
from planners.exact.solution import solve
from planners.scoring.evaluation import expectation

_CHARGE_STEPS_WITH_BAND = 160
# By the number of heaters. Holding the meter near zero needs a finer grid, but each heater multiplies the state space.
_CHARGE_STEPS_WITHOUT_BAND = (400, 80, 20)
_RARE = 0.05  # the accepted probability that a day leaves a band which cannot be guaranteed


def _path_from(folder: Path, path: Path) -> str:
    """Return `path` as text for a home file in `folder`: relative if it lies inside that folder, otherwise absolute.

    Relative paths let the user move the whole folder.
    """
    path, folder = path.resolve(), folder.resolve()
    return Path(os.path.relpath(path, folder)).as_posix() if path.is_relative_to(folder) else path.as_posix()


def _price_lines(folder: Path, path: Path, options: ReadOptions, values: dict[str, Any]) -> list[str]:
    if path.suffix.lower() == ".toml":
        FittedPrices.load(path)
        return list(toml_lines({"fitted": _path_from(folder, path)}))
    series, slot_minutes = read_prices(path, options), values["slot_minutes"]
    say("\n".join([series.description, *series.notes]))
    if options.date:
        date = dt.date.fromisoformat(options.date)
    else:
        wall = steady_clock(values["start_minute"], 1440 // slot_minutes, slot_minutes)
        date = max(series.days(wall, slot_minutes) or series.dates[:1])
        say(f"Using {date}, the file's last complete day. Choose another with --date, or in the home file.")
    series.horizon(date, values["start_minute"], slot_minutes)
    given = {key: value for key, value in asdict(options).items() if value is not None and key != "date"}
    opening = "# The horizon is this date by the clock: 23 or 25 hours when the clocks change."
    return [opening, *toml_lines({"file": _path_from(folder, path)} | given), f"date = {date}"]


def starter_home(
    folder: Path,
    usage: Path | None,
    prices: Path | None,
    options: ReadOptions,
    band: bool,
    car: bool,
    heat_pump: bool = False,
    hot_water: bool = False,
) -> str:
    heaters = heat_pump + hot_water
    if band and heaters:
        raise InputError(
            "--band: cannot be sized for a heater, whose mean load depends on the plan. Leave it out, and add "
            "[privacy] with band_w and reference_w once paces solve has shown that load."
        )
    if prices is None and options != ReadOptions():
        raise InputError("--prices: is missing, and the other options describe a price file. Give one.")
    if usage is None:
        say(
            "The home uses example usage, from household 02 of the public ECO data set. To use your own, run paces "
            "fit and give its file to --usage."
        )
        usage = Path("eco-02")
    shipped = shipped_fit(str(usage))
    fitted = FittedUsage.load(shipped or usage)
    if prices and fitted.source.endswith("(UTC)"):
        say(f"Warning: {usage} follows UTC, but prices follow the local clock. Fit it again with --timezone.")
    values: dict[str, Any] = {
        "slot_minutes": fitted.slot_minutes,
        "start_minute": 720 // fitted.slot_minutes * fitted.slot_minutes if car else 0,
        "usage": json.dumps(str(usage) if shipped else _path_from(folder, usage), ensure_ascii=False),
        "fitted_names": [json.dumps(run.name) for run in fitted.appliances],
        "sunny": fitted.mean_daily_solar_wh > 0,
        "car": car,
        **dict.fromkeys(("capacity_wh", "rate_w", "band_w", "penalty_per_kwh"), 0),
    }
    values |= {"start": label(values["start_minute"]), "step_wh": 1, "band": False}
    values["prices"] = prices and _price_lines(folder, prices, options, values)
    template = Environment(loader=PackageLoader("experiments.homes")).get_template("home.toml")

    def build() -> Home:
        return build_home(tomllib.loads(template.render(values)), folder.resolve())

    bare = build()
    own = [a for a in bare.appliances if band or not a.pausable]  # Only a band needs the battery to feed the car.
    peak_w = np.abs(bare.exogenous.net_wh).max() / bare.slot_hours + max(max(a.profile_w) for a in own)
    daily_wh = bare.expected.usage_wh.sum() + sum(sum(a.profile_w) for a in own) * bare.slot_hours
    values["capacity_wh"] = 2000 * max(1, math.ceil(0.7 * daily_wh / 2000))
    values["step_wh"] = values["capacity_wh"] / (
        _CHARGE_STEPS_WITH_BAND if band else _CHARGE_STEPS_WITHOUT_BAND[heaters]
    )
    values["rate_w"] = 500 * math.ceil(peak_w / 500) if band else values["capacity_wh"] // 2
    values["leftover_per_kwh"] = '"mean"' if band else money(sound_leftover_per_kwh(build()), 3)
    if prices:
        say(
            "The file's prices are taken as all that you pay. If they are wholesale prices, put your fees and tax in "
            "added_per_kwh and tax_share, or the bill will be far too low."
        )
    values |= {"heat_pump": heat_pump, "hot_water": hot_water}
    if heaters:
        say(
            "Warning: if the usage was metered with the heating or hot water on, it holds that load already, which "
            "would be counted twice. Fit readings without it, such as a summer's for a heat pump (--months 6,7,8)."
        )
    words = f"Chose a {values['capacity_wh']:,} Wh, {values['rate_w']:,} W battery"
    if band:
        values["band"] = True
        values |= _privacy(build())
        words += f" and a privacy band of ±{values['band_w']:,} W around a mean demand of {bare.reference_w:,.0f} W"
    say(f"{words}. {values.get('band_note', 'There is no privacy band; --band adds one.')}")
    return template.render(values)


def _privacy(home: Home) -> dict[str, Any]:
    """Choose the privacy band's half-width and penalty for a new home file, and return them with a note for the user.

    The band is one that the battery can keep on every day. If rare peaks would make that too wide to hide anything, it
    is the narrowest band that the optimal policy keeps on 95% of days.
    """

    def least_w(holds: Callable[[Home], bool]) -> int:
        return 10 * (least_whole(lambda tens: holds(home.replace(band_w=10 * tens)), 0, 1e8) or 0)

    sure_w = least_w(lambda each: solve(robust_problem(each)).objective < np.inf)
    sure = sure_w <= 1.5 * home.gross_wh / home.slots / home.slot_hours
    # A band that can be guaranteed gets a high penalty, to enforce it. For any other, such a penalty would swamp the
    # bill.
    penalty_per_kwh = float(f"{(6000 if sure else 30) * home.price_level_per_kwh:.1g}")
    band_w = 10 * math.ceil(0.12 * sure_w)  # 20% wider than the narrowest, rounded up to 10 W
    note = "With that battery, the meter can be guaranteed to stay inside the band."
    if not sure:
        band_w = least_w(lambda each: expectation(DP(each.replace(penalty_per_kwh=penalty_per_kwh)), each)[3] <= _RARE)
        note = (
            f"The band holds on {1 - _RARE:.0%} of days or more. Because of rare peaks, a guarantee needs ±{sure_w} W."
        )
    return {"band_w": band_w, "band_note": note, "penalty_per_kwh": money(penalty_per_kwh, 1)}

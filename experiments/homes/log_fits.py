"""`paces fit` for a log of car charging sessions or of hot water use: fit a model, save it, and print a summary."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.homes.fits import Season
from experiments.reports.figures import histograms, panels
from experiments.reports.output import save_figure, say
from paces_env.errors import InputError
from paces_env.fitting import fit_logs
from paces_env.fitting.fitted_logs import FittedCar
from paces_env.home.clock import DAY_MINUTES, label, parse_minute
from paces_env.readers.logs import Charges, Draws
from paces_env.simulation.render import COLOURS
from paces_env.version import TOML_STAMP

_LEFT_OUT = f"The first and last days, and gaps of over {fit_logs.LONGEST_GAP_DAYS} days, are left out."


def fit_charges(
    charges: Charges, start: str, slot_minutes: int, season: Season, out: Path, picture: Path
) -> dict[str, Any]:
    start_minute = parse_minute(start, "--start")
    notes = [*charges.notes, _LEFT_OUT]
    cut = fit_logs.cut_share(charges, start_minute)
    least, best = min((fit_logs.cut_share(charges, minute), minute) for minute in range(0, DAY_MINUTES, 60))
    better_start = f" --start {label(best)} would cut {least:.0%}." if least < cut - 0.1 else ""
    notes.append(
        f"A home's day begins at {label(start_minute)}, which cuts {cut:.0%} of the charging sessions in two; each "
        f"part gets its share of the energy.{better_start}"
    )
    say("\n".join(notes))
    log = fit_logs.car_days(charges, start_minute, slot_minutes)
    log = log.take(season.holds(fit_logs.as_dates(log.days)))
    fitted = fit_logs.fit_car(log, charges.source, start_minute)
    fitted.save(out, TOML_STAMP)
    plugged, daily_wh = fit_logs.expected_car_day(fitted)
    save_figure(picture, _car_figure(log, fitted, plugged, start_minute))
    say(
        f"Fitted {fitted.days} days. The car needs {daily_wh:,.0f} Wh a day, "
        f"and is plugged in {plugged.mean():.0%} of the time."
    )
    say(f'Wrote {out} and {picture}. Next, in a home with start = "{fitted.start}":')
    say(f'  [car]\n  fitted = "{out.as_posix()}"\n  electric_w = 3600  # your charger')
    figures = {"mean_daily_wh": daily_wh, "plugged_in_share": plugged.mean(), "cut_share": cut}
    return {"days": fitted.days, **figures, "notes": notes}


def _car_figure(log: fit_logs.CarDays, fitted: FittedCar, plugged: np.ndarray, start_minute: int) -> Figure:
    figure, (home, need) = panels(2, height=6)
    hours, ticks = np.linspace(0, 24, len(plugged) + 1), range(0, 25, 3)
    home.stairs(100 * log.plugged.mean(axis=0), hours, fill=True, color=COLOURS[0], alpha=0.35, label="the log")
    home.stairs(100 * plugged, hours, baseline=None, color="black", label="the fit")
    home.set_xticks(ticks, [label(start_minute + 60 * hour) for hour in ticks])
    home.set(xlabel="time of day", ylabel="plugged in (% of days)", ylim=(0, 100), xlim=(0, 24))
    home.set_title(f"When the car is plugged in and what it needs, over {fitted.days} real days")
    home.legend(frameon=False)
    need.bar(np.array(fitted.needs_wh) / 1000, 100 * np.array(fitted.need_chances), 0.45, color=COLOURS[0])
    need.set(xlabel="energy needed on plugging in (kWh)", ylabel="share of charging sessions (%)")
    return figure


def fit_water(draws: Draws, slot_minutes: int, season: Season, out: Path, picture: Path) -> dict[str, Any]:
    notes = [*draws.notes, _LEFT_OUT] if draws.dated else list(draws.notes)
    say("\n".join(notes))
    days, litres = fit_logs.draw_days(draws, slot_minutes)
    if draws.dated:
        litres = litres[season.holds(fit_logs.as_dates(days))]
    elif season.months or season.weeks:
        raise InputError(f"{draws.source}: has no dates for --months or --weeks. Choose days with --only.")
    fitted = fit_logs.fit_draws(litres, draws.source)
    fitted.save(out, TOML_STAMP)
    sizes = [np.array(fitted.litres)[np.array(row) > 0].tolist() for row in fitted.chances]
    save_figure(picture, histograms({"water drawn in a slot (litres)": (litres, sizes)}))
    daily = float(np.sum(np.array(fitted.chances) @ fitted.litres))
    say(
        f"Fitted {fitted.days} days. Hot water use averages {daily:,.0f} litres a day, "
        f"with at most {litres.max():,.0f} litres in one time slot."
    )
    say(f'Wrote {out} and {picture}. Next, in the [[heaters]] table of your tank, set fitted = "{out.as_posix()}"')
    say(
        "The water is taken to be mixed at the tap, at 40 °C. "
        "If it was metered at the tank, set tap_c to the tank's temperature."
    )
    return {"days": fitted.days, "mean_daily_litres": daily, "notes": notes}

"""`paces fit` for meter readings or prices: fit a Markov chain to the file's days, save it, and print a summary."""

import datetime as dt
import io
import json
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments.reports.figures import histograms
from experiments.reports.output import print_table, save_figure, say
from paces_env.errors import InputError
from paces_env.fitting.fit import FitOptions, fit_prices, fit_usage
from paces_env.fitting.fit_types import Classifier, fit_types
from paces_env.home.clock import DAY_MINUTES, steady_clock
from paces_env.readers.prices import read_prices
from paces_env.readers.recording import Recording, check_slot_minutes
from paces_env.readers.table import ReadOptions
from paces_env.version import TOML_STAMP

_FINEST = 5  # the shortest slot, in minutes
_LONGEST_SEASON_MONTHS = 4
_MOST_PANELS = 12
_MOST_BYTES_TO_READ_TWICE = 10_000_000


@dataclass(frozen=True)
class Season:
    """A filter on the days to fit: only those in `months` (all if empty), and only the last `weeks` weeks if given."""

    months: list[int]
    weeks: int | None

    def __post_init__(self) -> None:
        for month in set(self.months) - set(range(1, 13)):
            raise InputError(f"--months: there is no month {month}. Give numbers from 1 to 12.")

    def holds(self, dates: Sequence[dt.date]) -> np.ndarray:
        chosen = np.array([not self.months or date.month in self.months for date in dates], bool)
        if self.weeks and dates:
            chosen &= [(max(dates) - date).days < 7 * self.weeks for date in dates]
        if not chosen.all():
            say(f"--months and --weeks leave {chosen.sum()} of {len(dates)} complete days.")
        return chosen


def averaging_note(what: str, step_minutes: int, slot_minutes: int) -> list[str]:
    """Return a note that a file's data were averaged into longer slots, as a list of one string.

    The list is empty if no shorter slot would keep more detail. `step_minutes` is the file's own time step.
    """
    if step_minutes >= slot_minutes:
        return []
    kept = next(minutes for minutes in range(max(step_minutes, _FINEST), DAY_MINUTES + 1) if not DAY_MINUTES % minutes)
    if kept >= slot_minutes:
        return []
    every = f"every {step_minutes} minutes or less" if step_minutes == _FINEST else f"every {step_minutes} minutes"
    return [
        f"The file has {what} {every}, and they were averaged into slots of {slot_minutes} minutes, which hides "
        f"short peaks. To keep them, give --slot-minutes {kept}; shorter slots take longer to plan."
    ]


def meter_averaging_note(source: Path, slot_minutes: int, read: Callable[[int], Recording]) -> list[str]:
    """Return a note, in a list, if a meter file's readings are finer than the slots that they were averaged into.

    `read(minutes)` loads the file in slots of that length. A large or zipped file is not read again, and gets a general
    note.
    """
    if slot_minutes == _FINEST:
        return []
    if not source.is_file() or source.stat().st_size > _MOST_BYTES_TO_READ_TWICE or source.suffix.lower() == ".zip":
        return [f"Any finer readings were averaged into slots of {slot_minutes} minutes; --slot-minutes changes that."]
    with redirect_stdout(io.StringIO()):
        fine = read(_FINEST)
    watts = np.vstack([fine.usage_w, *([] if fine.solar_w is None else [fine.solar_w])])
    changes = np.flatnonzero((np.abs(np.diff(watts, axis=1)) > 1e-3).any(axis=0)) + 1
    # Measure the time between changes, so that hourly readings that begin at a quarter past still count as hourly.
    return averaging_note("readings", _FINEST * int(np.diff(changes).min(initial=DAY_MINUTES)), slot_minutes)


def fit_meter(recording: Recording, season: Season, independent: bool, out: Path, picture: Path) -> dict[str, Any]:
    recording = recording.take(season.holds(recording.dates))
    fitted = fit_usage(recording, FitOptions(independent=independent))
    fitted.save(out, TOML_STAMP)
    parts = {"import less export (W)" if recording.netted else "usage (W)": (recording.chain_w, fitted.levels_w)}
    if fitted.solar and recording.solar_w is not None:
        parts["solar (W)"] = recording.solar_w, fitted.solar.levels_w
    save_figure(picture, histograms(parts))
    drawn, fed = ("imported", "exported") if recording.netted else ("used", "generated")
    solar = "" if recording.solar_w is None else f" {drawn} and {fitted.mean_daily_solar_wh:,.0f} Wh {fed}"
    usual_w, peak_w = np.quantile(recording.usage_w, [0.99, 1])
    say(f"Fitted {fitted.days} days with a mean of {fitted.mean_daily_wh:,.0f} Wh{solar} a day.")
    say(
        f"The mean power is under {usual_w:,.0f} W in 99% of time slots. The highest is {peak_w:,.0f} W, which a "
        "guaranteed privacy band must allow for."
    )
    for run in fitted.appliances:
        say(
            f"{run.name}: ran {run.runs} times. A median run uses {run.median_wh:,.0f} Wh in "
            f"{run.median_minutes:.0f} min."
        )
    say(f"Wrote {out} and {picture}. Next: paces init --usage {out}")
    runs = [run.model_dump(exclude={"profile_w"}) for run in fitted.appliances]
    totals = fitted.model_dump(include={"days", "mean_daily_wh", "mean_daily_solar_wh"})
    return totals | {"appliances": runs, "notes": recording.notes}


def _one_season(recording: Recording, season: Season) -> Recording:
    """Keep the days of one season. Over a whole year, the types would tell the season and not the weather."""
    recording = recording.take(season.holds(recording.dates))
    if not recording.forecast or len({date.month for date in recording.dates}) <= _LONGEST_SEASON_MONTHS:
        return recording
    if season.months or season.weeks:
        say("Warning: these days span several seasons, so the types will tell the season more than the weather.")
        return recording
    months = [(recording.dates[-1].month + later) % 12 + 1 for later in (-2, -1, 0)]
    say(
        "Day types hold within one season, so only the months around the file's last day are fitted, in every year: "
        f"--months {','.join(map(str, months))}."
    )
    return recording.take(np.array([date.month in months for date in recording.dates]))


def fit_day_types(
    recording: Recording, season: Season, weekends: bool, quantiles: int, independent: bool, out: Path, picture: Path
) -> dict[str, Any]:
    recording = _one_season(recording, season)
    classifier = Classifier.of(recording, weekends, quantiles)
    fitted = fit_types(recording, classifier, FitOptions(independent=independent))
    fitted.save(out, TOML_STAMP)
    types = np.array([classifier.type_on(date) if classifier.knows(date) else -1 for date in recording.dates])
    real_w = {"usage": recording.chain_w, "solar": recording.solar_w}
    parts, rows = dict[str, Any](), list[dict[str, Any]]()
    for index, each in enumerate(fitted.day_types):
        rows.append(each.model_dump(include={"name", "days", "least_forecast_wh"}))
        for table, chain in each.chains.items():
            own_w = np.asarray(real_w[table])[types == index]
            rows[-1][f"mean_{table}_wh"] = float(own_w.mean()) * 24 if len(own_w) else None
            if len(own_w) and len(parts) < _MOST_PANELS:
                parts[f"{each.name}: {table} (W)"] = own_w, chain.levels_w
    save_figure(picture, histograms(parts))
    say(f"Fitted {len(rows)} day types to {fitted.days} days. The table's energies are in Wh a day.")
    lines = [
        [name, *("-" if cell is None else f"{cell:,.0f}" for cell in cells)] for name, *cells in map(dict.values, rows)
    ]
    print_table(["type", "days", "least forecast", *(f"mean {table}" for table in fitted.day_types[0].chains)], lines)
    announced = "the time at which tomorrow's forecast is issued" if recording.forecast else "the home's start"
    say(f"Wrote {out} and {picture}. Next, add these lines to your home file, with {announced}:")
    print(f'  [forecast]\n  fitted = {json.dumps(out.as_posix())}\n  announced = "HH:MM"')
    return {"days": fitted.days, "day_types": rows, "notes": recording.notes}


def fit_price_file(
    source: Path, options: ReadOptions, slot_minutes: int, season: Season, independent: bool, out: Path, picture: Path
) -> dict[str, Any]:
    check_slot_minutes(slot_minutes)
    series = read_prices(source, options)
    notes = [*series.notes, *averaging_note("prices", series.slot_minutes, slot_minutes)]
    say("\n".join([series.description, *notes]))
    days = series.days(steady_clock(0, DAY_MINUTES // slot_minutes, slot_minutes), slot_minutes)
    days = {date: prices for (date, prices), kept in zip(days.items(), season.holds(list(days)), strict=True) if kept}
    fitted, prices = fit_prices(days, source.name, independent), np.array(list(days.values()))
    fitted.save(out, TOML_STAMP)
    save_figure(picture, histograms({"price per kWh": (prices, fitted.levels_per_kwh)}))
    say(
        f"Fitted {fitted.days} days of prices, with a mean of {prices.mean():.5f} per kWh and a highest price of "
        f"{prices.max():.5f}."
    )
    say(f"Wrote {out} and {picture}. Next: paces init --usage YOUR_USAGE.toml --prices {out}")
    return {"days": fitted.days, "mean_per_kwh": prices.mean(), "notes": notes}

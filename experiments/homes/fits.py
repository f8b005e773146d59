"""What `paces fit` does with a meter's days, or with a price file."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments.reports.figures import histograms
from experiments.reports.output import save_figure, say
from paces_env.errors import InputError
from paces_env.fitting.fit import FitOptions, fit_prices, fit_usage
from paces_env.home.clock import DAY_MINUTES, steady_clock
from paces_env.readers.prices import read_prices
from paces_env.readers.recording import Recording, check_slot_minutes
from paces_env.readers.table import ReadOptions


@dataclass(frozen=True)
class Season:
    """Which of a file's days to fit."""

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


def fit_meter(recording: Recording, season: Season, independent: bool, out: Path, picture: Path) -> dict[str, Any]:
    recording = recording.take(season.holds(recording.dates))
    fitted = fit_usage(recording, FitOptions(independent=independent))
    fitted.save(out)
    parts = {"import less export (W)" if recording.netted else "usage (W)": (recording.chain_w, fitted.levels_w)}
    if fitted.solar and recording.solar_w is not None:
        parts["solar (W)"] = recording.solar_w, fitted.solar.levels_w
    save_figure(picture, histograms(parts))
    drawn, fed = ("imported", "exported") if recording.netted else ("used", "generated")
    solar = "" if recording.solar_w is None else f" {drawn} and {fitted.mean_daily_solar_wh:,.0f} Wh {fed}"
    usual_w, peak_w = np.quantile(recording.usage_w, [0.99, 1])
    say(f"Fitted {fitted.days} days with a mean of {fitted.mean_daily_wh:,.0f} Wh{solar} a day.")
    say(f"99% of slots are under {usual_w:,.0f} W. The greatest is {peak_w:,.0f} W, which a guarantee must cover.")
    for run in fitted.appliances:
        say(f"{run.name}: {run.runs} runs, median {run.median_wh:,.0f} Wh in {run.median_minutes:.0f} min")
    say(f"Wrote {out} and {picture}. Next: paces init --usage {out}")
    runs = [run.model_dump(exclude={"profile_w"}) for run in fitted.appliances]
    totals = fitted.model_dump(include={"days", "mean_daily_wh", "mean_daily_solar_wh"})
    return totals | {"appliances": runs, "notes": recording.notes}


def fit_price_file(
    source: Path, options: ReadOptions, slot_minutes: int, season: Season, independent: bool, out: Path, picture: Path
) -> dict[str, Any]:
    check_slot_minutes(slot_minutes)
    series = read_prices(source, options)
    say("\n".join([series.description, *series.notes]))
    days = series.days(steady_clock(0, DAY_MINUTES // slot_minutes, slot_minutes), slot_minutes)
    days = {date: prices for (date, prices), kept in zip(days.items(), season.holds(list(days)), strict=True) if kept}
    fitted, prices = fit_prices(days, source.name, independent), np.array(list(days.values()))
    fitted.save(out)
    save_figure(picture, histograms({"price per kWh": (prices, fitted.levels_per_kwh)}))
    say(f"Fitted {fitted.days} days with a mean of {prices.mean():.5f} per kWh, and at most {prices.max():.5f}.")
    say(f"Wrote {out} and {picture}. Next: paces init --usage YOUR_USAGE.toml --prices {out}")
    return {"days": fitted.days, "mean_per_kwh": prices.mean(), "notes": series.notes}

"""Refit, from the public source data sets, all the usage, price and weather models that ship with the preset homes."""

import re
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.real_days.reading import read_source
from paces_env.files import write_atomic
from paces_env.fitting.fit import FitOptions, fit_prices, fit_usage
from paces_env.fitting.fit_logs import car_days, draw_days, fit_car, fit_draws
from paces_env.fitting.fit_types import Classifier, fit_types
from paces_env.fitting.fitted import FittedUsage
from paces_env.fitting.price_model import PriceModel
from paces_env.fitting.weather_model import WeatherModel
from paces_env.home.clock import steady_clock
from paces_env.home_file.price_days import MODEL_FILE
from paces_env.home_file.shipped import FITTED, PRESETS
from paces_env.readers.columns import Columns
from paces_env.readers.logs import LogOptions, read_charges, read_draws
from paces_env.readers.prices import read_prices
from paces_env.readers.recording import Recording
from paces_env.readers.table import ReadOptions
from paces_env.readers.weather import read_weather
from paces_env.tasks import heat, households

HOUSEHOLDS = ("01", "02", "04", "05")
ROOFS = {74: 1, 144: 2}  # Ausgrid customer numbers, and the factor by which each one's solar output is scaled
_HOURS = steady_clock(0, 24, 60)
_AMEREN = "Ameren's real-time prices, 5 May to 4 September 2012"
_AUSGRID = "Ausgrid's solar home electricity data (CC BY 3.0 AU), July 2010 to June 2013"
_AEMO = "AEMO's wholesale prices for New South Wales, July 2010 to June 2013, in AUD, by Sydney's clock"
DRIVER = "ASK_Plass29"  # one who charges most nights, and is seldom plugged in at noon
_NORWAY = f"Driver {DRIVER} of Sørensen et al.'s Norwegian home charging data (CC BY 4.0)"
_TITLE_24 = "Showers, baths and taps of three occupants, in the California Energy Commission's Title 24 draw profiles"
_KONSTANZ = "Open Power System Data's household 4 (CC BY 4.0), December to February, without its heat pump and car"
_KONSTANZ_LOAD = {"grid_import": 1, "grid_export": -1, "heat_pump": -1, "ev": -1}
_BERLIN, _WINTER, _NOON = "Europe/Berlin", (12, 1, 2), 720
_HEATING = (11, *_WINTER)
_FORECAST_MONTHS, _LAST_FITTED_YEAR, _FORECAST_KWP = (2, 3), 2024, 8
_FORECAST_START = 7 * 60
_ELIA = (
    "Belgium's solar power and its forecast of 18:00, scaled to 8 kWp, February and March of 2020 to 2024, "
    "from Elia Open Data (CC BY 4.0)"
)
_WEATHER = "Germany's mean temperature, November to February of 2016, from Open Power System Data (CC BY 4.0)"
_SMARD = (
    f"Germany's day-ahead prices plus {heat.SHIFT_PER_KWH} EUR/kWh, November to February of 2024, "
    "from Bundesnetzagentur | SMARD.de (CC BY 4.0)"
)


def rebuild_eco(eco: Path, ameren: Path, folder: Path) -> None:
    days = np.array(list(read_prices(ameren).days(_HOURS, 60).values()))
    # Released env ids depend on these fits, which were made without filling gaps at the start of a day.
    fits = {n: fit_usage(read_source(eco / f"{n}_plugs_csv.zip", 60, fill_opening_gaps=False)) for n in HOUSEHOLDS}
    PriceModel.fit(days, _AMEREN).save(folder / FITTED.name / MODEL_FILE.name)
    _rewrite("eco", folder, per_kwh=days.mean(axis=0).round(4))
    for number, fitted in fits.items():
        fitted.save(folder / FITTED.name / f"eco-{number}.toml")


def rebuild_ausgrid(archive: Path, folder: Path) -> None:
    for customer, roof in ROOFS.items():
        recording = read_source(archive, 60, column=f"customer-{customer}").with_solar_scaled(roof)
        # These chains are never run against real days, so each bin's mean is enough, without levels for the extremes.
        fitted = fit_usage(recording, FitOptions(extremes=False))
        scaling = f", roof × {roof}" if roof != 1 else ""
        fitted.source = f"Customer {customer}{scaling}, {_AUSGRID}"
        fitted.save(folder / FITTED.name / f"ausgrid-{customer}.toml")


def rebuild_aemo(archive: Path, folder: Path) -> None:
    series = read_prices(archive, ReadOptions(column="RRP", unit="AUD/MWh", timezone="Australia/Sydney"))
    fit_prices(series.days(_HOURS, 60), _AEMO).save(folder / FITTED.name / "aemo-nsw.toml")


def rebuild_forecast(solar: Path, folder: Path) -> None:
    """Refit the day types of the `forecast` preset, on the years before the one that its backtest is run on."""
    recording = read_source(solar, 60, forecast="forecast_18h_w", timezone="Europe/Brussels")
    chosen = [date.month in _FORECAST_MONTHS and date.year <= _LAST_FITTED_YEAR for date in recording.dates]
    recording = recording.take(np.array(chosen)).with_solar_scaled(_FORECAST_KWP)
    fitted = fit_types(recording, Classifier.of(recording))
    pooled = fit_usage(recording, FitOptions(extremes=False))
    fitted.source = pooled.source = _ELIA
    pooled.save(folder / FITTED.name / "belgium-8kwp.toml")
    usage = FittedUsage.load(FITTED / "konstanz-winter.toml").chain(steady_clock(_FORECAST_START, 24, 60), 60)
    _rewrite("forecast", folder, profile_w=usage.mean_w.round().astype(int))
    fitted.save(folder / FITTED.name / "belgium-day-types.toml")


def rebuild_car(log: Path, folder: Path) -> None:
    charges = read_charges(log, ReadOptions(unit="kWh"), LogOptions(only=[f"user_id={DRIVER}"]))
    fit_car(car_days(charges, _NOON, 60), _NORWAY, _NOON).save(folder / FITTED.name / "norway-car.toml")


def rebuild_water(log: Path, folder: Path) -> None:
    # Washing machines and dishwashers mostly heat their own water.
    draws = read_draws(log, ReadOptions(), LogOptions(only=["Day=3*", "Fixture=SHWR,BATH,FAUC"]))
    fit_draws(draw_days(draws, 60)[1], _TITLE_24).save(folder / FITTED.name / "california-draws.toml")


def rebuild_heat(data: Path, folder: Path) -> None:
    """Refit the `heat` preset's usage, solar, prices and outside temperatures, and write them under `folder`.

    `data` is a folder with konstanz-4.csv, germany-2016-weather.csv and germany-2016-prices.csv.
    """
    options = ReadOptions(unit="kWh", timezone=_BERLIN)
    with Columns(data / "konstanz-4.csv", options) as file:
        file.load()
    watts = pd.DataFrame(
        {name: file.numbers(file.named(name, "--heat")[0], 0, 1e5, 1000) for name in ("pv", *_KONSTANZ_LOAD)},
        index=pd.to_datetime(file.times([0])[0], unit="s"),
    )
    watts["load"] = sum(sign * watts[name] for name, sign in _KONSTANZ_LOAD.items()) + watts["pv"]
    winter = watts[watts.index.month.isin(_WINTER)].clip(lower=0)
    days = {date: day for date, day in winter.groupby(winter.index.date) if len(day) == 24}
    usage_w, solar_w = (np.array([day[name] for day in days.values()]) for name in ("load", "pv"))
    recording = Recording(_KONSTANZ, list(days), usage_w, solar_w=solar_w)
    fit_usage(recording, FitOptions(3, 3, extremes=False)).save(folder / FITTED.name / "konstanz-winter.toml")

    weather = read_weather(data / "germany-2016-weather.csv", ReadOptions(timezone=_BERLIN))
    outside_c = weather.mean_day(_WINTER, np.arange(1440).reshape(24, 60))
    prices = read_prices(data / "germany-2016-prices.csv").days(_HOURS, 60)
    means = np.mean([day for date, day in prices.items() if date.month in _WINTER], axis=0)
    _rewrite("heat", folder, per_kwh=np.roll(3 * means, -12).round(3), outside_c=outside_c.round(1))


def _rewrite(preset: str, folder: Path, **keys: np.ndarray) -> None:
    text = (PRESETS / f"{preset}.toml").read_text(encoding="utf-8")
    for key, values in keys.items():
        text = re.sub(rf"(?m)^{key} = .*$", f"{key} = {values.tolist()}", text)
    write_atomic(folder / f"{preset}.toml", text)


def rebuild_heat_task(weather_file: Path, smard: Path, folder: Path) -> None:
    """Refit the weather and price models that PACES-Heat-v0 samples its days from, and write them under `folder`."""
    weather, minutes = read_weather(weather_file, ReadOptions(timezone=_BERLIN)), np.arange(1440).reshape(24, 60)
    dates = [date for date in pd.date_range("2016-01-01", "2016-12-31").date if date.month in _HEATING]
    outside_c = np.array([weather.on(date, minutes) for date in dates])
    WeatherModel.fit(outside_c, _WEATHER).save(folder / heat.WEATHER_FILE.relative_to(PRESETS))
    prices = read_prices(smard, ReadOptions(column="Deutschland/Luxemburg")).days(_HOURS, 60)
    days = np.array([day for date, day in prices.items() if date.month in _HEATING])
    PriceModel.fit(days + heat.SHIFT_PER_KWH, _SMARD).save(folder / heat.PRICES_FILE.relative_to(PRESETS))


def rebuild_households(archive: Path, folder: Path) -> None:
    """Refit the usage and solar chains of each household in PACES-Homes-v0, from Ausgrid's data in `archive`.

    Each solar output is scaled to a peak of 1 kW, where the peak is the 99.9th percentile of its hourly values.
    """
    for customer in chain(*households.CUSTOMERS.values()):
        recording = read_source(archive, 60, column=f"customer-{customer}")
        assert recording.solar_w is not None
        recording = recording.with_solar_scaled(1000 / float(np.quantile(recording.solar_w, 0.999)))
        fitted = fit_usage(recording, FitOptions(4, 4, extremes=False))
        fitted.source = f"Customer {customer}, roof scaled to a peak of 1 kW, {_AUSGRID}"
        fitted.save(folder / households.fit_file(customer).relative_to(PRESETS))

"""This module declares the commands that read meter and price files, and turn them into a home."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from experiments.commands import options as o


def fit(
    source: o.Source,
    out: Annotated[
        Path | None,
        Option(
            help="The file to write the fitted model to. A picture is saved beside it. [default: usage.toml, "
            "day-types.toml, prices.toml, car.toml or hot-water.toml]"
        ),
    ] = None,
    slot_minutes: o.SlotMinutes = 60,
    independent: Annotated[
        bool, Option("--independent", help="Treat the slots as independent, instead of fitting a Markov chain.")
    ] = False,
    appliances: Annotated[
        str | None, Option(help="For the ECO data set: the plugs of the appliances to schedule, like 1,2.")
    ] = None,
    solar_scale: Annotated[
        float, Option(min=0, max=1000, help="Multiply the recorded solar power by this factor.")
    ] = 1,
    months: Annotated[str | None, Option(help="Fit only these months, like 6,7,8.")] = None,
    weeks: Annotated[
        int | None, Option(min=1, max=5000, help="Fit only this many weeks from the end of the file.")
    ] = None,
    forecast: o.Forecast = None,
    types: o.Types = None,
    weekends: o.Weekends = False,
    prices: Annotated[
        bool, Option("--prices", help="Read the file as prices, and fit a Markov chain to them.")
    ] = False,
    car: Annotated[bool, Option("--car", help="Read the file as a log of a car's charging sessions.")] = False,
    hot_water: Annotated[bool, Option("--hot-water", help="Read the file as a log of hot water use.")] = False,
    start: Annotated[
        str | None, Option(help="With --car, the time at which the home's day begins. [default: 12:00]")
    ] = None,
    only: Annotated[
        list[str] | None, Option(help="For a log, keep only the rows with COLUMN=VALUE. A * matches any text.")
    ] = None,
    from_column: Annotated[
        str | None, Option(help="For a log, the column that says when charging or water use begins.")
    ] = None,
    to_column: Annotated[str | None, Option(help="With --car, the column that says when the car is unplugged.")] = None,
    *,
    reading: o.MeterOptions,
    json: o.Json = False,
) -> None:
    """Fit a Markov model of usage, solar, day types, prices, a car or hot water to your data.

    By default, SOURCE holds meter readings. Give the fitted model to paces init --usage, or name it in a home file.
    """
    from experiments.homes.fits import Season, fit_day_types, fit_meter, fit_price_file, meter_averaging_note
    from experiments.homes.log_fits import fit_charges, fit_water
    from experiments.reports.output import check_distinct, json_result, say
    from paces_env import InputError
    from paces_env.fitting.fitted import FittedFile, FittedPrices, FittedUsage
    from paces_env.fitting.fitted_logs import FittedCar, FittedDraws
    from paces_env.fitting.fitted_types import FittedTypes
    from paces_env.readers.logs import LogOptions, read_charges, read_draws
    from paces_env.readers.recording import check_slot_minutes

    with json_result(json) as figures:
        if prices + car + hot_water > 1:
            raise InputError("--prices, --car and --hot-water: each says what the file holds. Give one.")
        if ((start or to_column) and not car) or ((only or from_column) and not (car or hot_water)):
            raise InputError("--start and --to-column need --car; --only and --from-column need it or --hot-water.")
        types = o.forecast_types(types, forecast)
        if (forecast or weekends) and (prices or car or hot_water):
            raise InputError("--forecast and --weekends: day types are made from meter readings. Give only those.")
        flags = {"prices": prices, "car": car, "hot-water": hot_water, "day-types": forecast or weekends}
        name = next((flag for flag, given in flags.items() if given), "usage")
        kinds: dict[str, type[FittedFile]] = {"prices": FittedPrices, "car": FittedCar, "hot-water": FittedDraws}
        kinds["day-types"] = FittedTypes
        out = out or Path(f"{name}.toml")
        picture = out.parent / f"{out.stem}.png"
        season = Season(o.parse_list(months, "--months", int) if months else [], weeks)
        if out.suffix.lower() == ".png":
            raise InputError(f"--out: this names the fitted model, not its picture. Give {out.with_suffix('.toml')}.")
        check_distinct([out, picture], [source])
        kinds.get(name, FittedUsage).check_replaceable(out)
        if name == "day-types":
            recording = reading.read(source, slot_minutes, appliances, forecast).with_solar_scaled(solar_scale)
            figures |= fit_day_types(recording, season, weekends, types, independent, out, picture)
            return
        if name == "usage":
            recording = reading.read(source, slot_minutes, appliances).with_solar_scaled(solar_scale)
            for note in meter_averaging_note(source, slot_minutes, lambda minutes: reading.read(source, minutes)):
                recording.notes.append(note)
                say(note)
            figures |= fit_meter(recording, season, independent, out, picture)
            return
        table = {field.name: getattr(reading, field.name) for field in fields(o.TableOptions)}
        if appliances or solar_scale != 1 or reading != o.MeterOptions(**table):
            raise InputError(
                f"--{name}: the options for meter readings do not apply. Use only those that paces prices takes."
            )
        options = o.TableOptions(**table).for_reader()
        log = LogOptions(only or (), from_column, to_column)
        check_slot_minutes(slot_minutes)
        if prices:
            figures |= fit_price_file(source, options, slot_minutes, season, independent, out, picture)
        elif independent or (car and options.stamps):
            flag = "--independent" if independent else "--stamps"
            raise InputError(f"{flag}: this option has no effect on a log. Remove it.")
        elif car and options.time:
            raise InputError("--time: a charging session has two times. Name them with --from-column and --to-column.")
        elif car:
            figures |= fit_charges(
                read_charges(source, options, log), start or "12:00", slot_minutes, season, out, picture
            )
        else:
            figures |= fit_water(read_draws(source, options, log), slot_minutes, season, out, picture)


def prices(
    file: Annotated[Path, Argument(help="A CSV, xlsx, JSON or XML file of prices, or a zip or folder of them.")],
    *,
    reading: o.TableOptions,
    slot_minutes: o.SlotMinutes = 60,
    json: o.Json = False,
) -> None:
    """Show how PACES reads a price file, and with --date, that day's prices."""
    from experiments.reports.output import json_result, print_table, say
    from paces_env.home.clock import label
    from paces_env.readers.prices import read_prices

    with json_result(json) as figures:
        series = read_prices(file, reading.for_reader())
        values, dates = series.per_kwh, series.dates
        mean = (values * series.step_seconds).sum() / series.step_seconds.sum()
        figures |= {
            "count": len(values),
            "slot_minutes": series.slot_minutes,
            "first_per_kwh": round(values[0], 12),
            "mean_per_kwh": round(mean, 12),
            "negative": (values < 0).sum(),
            "first_date": dates[0],
            "last_date": dates[-1],
            "notes": [series.description, *series.notes],
        }
        say(
            f"The file holds {len(values):,} prices, one every {series.slot_minutes} minutes, from {dates[0]} to "
            f"{dates[-1]}. They range from {values.min():.5f} to {values.max():.5f} per kWh, with a mean of "
            f"{mean:.5f}. The first is {values[0]:.5f}."
        )
        say("\n".join([series.description, *series.notes]))
        if reading.date:
            day, clock = series.horizon(reading.date.date(), slot_minutes=slot_minutes)
            figures |= {"per_kwh": day, "times": list(map(label, clock))}
            print_table(
                ("time", "price per kWh"),
                [(label(minute), f"{price:.5f}") for minute, price in zip(clock, day, strict=True)],
            )


def init(
    file: Annotated[Path, Argument(help="The home file to write. It must not exist yet.")] = Path("home.toml"),
    usage: Annotated[Path | None, Option(help="A usage model that paces fit wrote.")] = None,
    prices: Annotated[Path | None, Option(help="A price file, or a price model that paces fit --prices wrote.")] = None,
    band: Annotated[bool, Option("--band", help="Add a privacy band whose width suits the usage.")] = False,
    car: Annotated[bool, Option("--car", help="Add a car that charges overnight and can pause.")] = False,
    heat_pump: Annotated[bool, Option("--heat-pump", help="Add a heat pump that keeps the house warm.")] = False,
    hot_water: Annotated[bool, Option("--hot-water", help="Add an electric hot water tank.")] = False,
    *,
    reading: o.TableOptions,
) -> None:
    """Write a commented home file for you to edit."""
    from experiments.homes.starter import starter_home
    from paces_env import InputError
    from paces_env.files import write_atomic
    from paces_env.version import TOML_STAMP

    if file.exists():
        raise InputError(f"{file}: this file exists already. Give another name, or remove it first.")
    if usage and usage.suffix.lower() in (".csv", ".xlsx", ".xml", ".json", ".zip"):
        raise InputError(
            f"--usage: give a fitted model, not meter readings. Run paces fit {usage}, then give --usage usage.toml."
        )
    text = starter_home(file.parent, usage, prices, reading.for_reader(), band, car, heat_pump, hot_water)
    write_atomic(file, TOML_STAMP + text)
    print(f"Wrote {file}. Edit its tariff, appliances and battery, then run:\n  paces solve {file}")


def rebuild_presets(
    eco: Annotated[Path | None, Argument(help="The folder that holds ECO's HH_plugs_csv.zip files.")] = None,
    ameren: Annotated[Path | None, Argument(help="Ameren's real-time prices for summer 2012.")] = None,
    ausgrid: Annotated[Path | None, Option(help="A zip of Ausgrid's solar homes for 2010-13, a CSV for each.")] = None,
    aemo: Annotated[Path | None, Option(help="A zip of AEMO's monthly prices for New South Wales, 2010-13.")] = None,
    heat: Annotated[
        Path | None, Option(help="The folder with the Konstanz home's readings, and Germany's weather and prices.")
    ] = None,
    water: Annotated[Path | None, Option(help="The file of hot water use from California's Title 24.")] = None,
    car: Annotated[Path | None, Option(help="Sørensen et al.'s log of car charging in Norway.")] = None,
    households: Annotated[Path | None, Option(help="Ausgrid's zip, for the 30 households of PACES-Homes-v0.")] = None,
    smard: Annotated[Path | None, Option(help="SMARD's hourly prices of 2024, for PACES-Heat-v0.")] = None,
    weather: Annotated[Path | None, Option(help="Germany's weather of 2016, for PACES-Heat-v0.")] = None,
    elia: Annotated[Path | None, Option(help="Belgium's solar power and forecasts, for PACES-Forecast-v0.")] = None,
    out: Annotated[
        Path | None, Option(help="The folder to write to. [default: the package's own presets folder]")
    ] = None,
) -> None:
    """Refit the preset homes' models from their original data sets."""
    from experiments.homes import presets
    from paces_env import InputError
    from paces_env.home_file.shipped import PRESETS

    unpaired = bool(eco) != bool(ameren) or bool(smard) != bool(weather)
    if unpaired or not (eco or ausgrid or aemo or heat or water or car or households or smard or elia):
        raise InputError(
            "rebuild-presets: give ECO's folder with Ameren's prices, or --smard with --weather, or --ausgrid, "
            "--aemo, --heat, --water, --car, --households or --elia."
        )
    folder = out or PRESETS
    if eco and ameren:
        presets.rebuild_eco(eco, ameren, folder)
    if ausgrid:
        presets.rebuild_ausgrid(ausgrid, folder)
    if aemo:
        presets.rebuild_aemo(aemo, folder)
    if heat:
        presets.rebuild_heat(heat, folder)
    if water:
        presets.rebuild_water(water, folder)
    if car:
        presets.rebuild_car(car, folder)
    if households:
        presets.rebuild_households(households, folder)
    if elia:
        presets.rebuild_forecast(elia, folder)
    if smard and weather:
        presets.rebuild_heat_task(weather, smard, folder)
    print(f"Wrote the rebuilt presets to {folder}")

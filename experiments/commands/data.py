"""Commands that read real files and turn them into a home."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from experiments.commands import options as o


def fit(
    source: o.Source,
    out: Annotated[
        Path | None, Option(help="The fit; its picture is drawn beside it. [default: usage.toml, or after the flag]")
    ] = None,
    slot_minutes: o.SlotMinutes = 60,
    independent: Annotated[bool, Option("--independent", help="Leave the slots' histograms unjoined.")] = False,
    appliances: Annotated[str | None, Option(help="ECO: the schedulable plugs whose runs to find.")] = None,
    solar_scale: Annotated[float, Option(min=0, max=1000, help="Fit a roof so many times as large.")] = 1,
    months: Annotated[str | None, Option(help="Fit only these months, like 6,7,8.")] = None,
    weeks: Annotated[int | None, Option(min=1, max=5000, help="Fit only the file's last so many weeks.")] = None,
    prices: Annotated[bool, Option("--prices", help="The file holds prices: fit a chain of random prices.")] = False,
    car: Annotated[bool, Option("--car", help="The file is a log of a car's charges.")] = False,
    hot_water: Annotated[bool, Option("--hot-water", help="The file is a log of draws of hot water.")] = False,
    start: Annotated[str | None, Option(help="Car: when the home's day begins. [default: 12:00]")] = None,
    only: Annotated[list[str] | None, Option(help="Logs: keep the rows with COLUMN=VALUE. * matches any text.")] = None,
    from_column: Annotated[str | None, Option(help="Logs: the column of when a charge or draw begins.")] = None,
    to_column: Annotated[str | None, Option(help="Car: the column of when it is unplugged.")] = None,
    *,
    reading: o.MeterOptions,
    json: o.Json = False,
) -> None:
    """Fit random usage, solar, prices, a car or hot water to real readings."""
    from experiments.homes.fits import Season, fit_meter, fit_price_file, meter_averaging_note
    from experiments.homes.log_fits import fit_charges, fit_water
    from experiments.reports.output import check_distinct, json_result, say
    from paces_env import InputError
    from paces_env.fitting.fitted import FittedFile, FittedPrices, FittedUsage
    from paces_env.fitting.fitted_logs import FittedCar, FittedDraws
    from paces_env.readers.logs import LogOptions, read_charges, read_draws
    from paces_env.readers.recording import check_slot_minutes

    with json_result(json) as figures:
        if prices + car + hot_water > 1:
            raise InputError("--prices, --car and --hot-water: each says what the file holds. Give one.")
        if ((start or to_column) and not car) or ((only or from_column) and not (car or hot_water)):
            raise InputError("--start and --to-column need --car; --only and --from-column need it or --hot-water.")
        name = "prices" if prices else "car" if car else "hot-water" if hot_water else "usage"
        kinds: dict[str, type[FittedFile]] = {"prices": FittedPrices, "car": FittedCar, "hot-water": FittedDraws}
        out = out or Path(f"{name}.toml")
        picture = out.parent / f"{out.stem}.png"
        season = Season(o.parse_list(months, "--months", int) if months else [], weeks)
        if out.suffix.lower() == ".png":
            raise InputError(
                f"--out: names the fit, and its picture is drawn beside it. Give {out.with_suffix('.toml')}."
            )
        check_distinct([out, picture], [source])
        kinds.get(name, FittedUsage).check_replaceable(out)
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
                f"--{name}: takes the options of paces prices, and none of those for a meter. Remove them."
            )
        options, log = o.TableOptions(**table).for_reader(), LogOptions(only or (), from_column, to_column)
        check_slot_minutes(slot_minutes)
        if prices:
            figures |= fit_price_file(source, options, slot_minutes, season, independent, out, picture)
        elif independent or (car and options.stamps):
            raise InputError(f"{'--independent' if independent else '--stamps'}: has no effect on this log. Remove it.")
        elif car and options.time:
            raise InputError("--time: a charge has two times. Name them with --from-column and --to-column.")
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
    """Show how a price file is read; with --date, that day's slots."""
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
        say("\n".join([series.description, *series.notes]))
        say(f"{len(values):,} prices, every {series.slot_minutes} minutes, from {dates[0]} to {dates[-1]}")
        print(f"per kWh: first {values[0]:.5f}, mean {mean:.5f}, from {values.min():.5f} to {values.max():.5f}")
        if reading.date:
            day, clock = series.horizon(reading.date.date(), slot_minutes=slot_minutes)
            figures |= {"per_kwh": day, "times": list(map(label, clock))}
            print_table(
                ("time", "per kWh"),
                [(label(minute), f"{price:.5f}") for minute, price in zip(clock, day, strict=True)],
            )


def init(
    file: Annotated[Path, Argument(help="The home file to write. It must not exist yet.")] = Path("home.toml"),
    usage: Annotated[Path | None, Option(help="A file that paces fit wrote.")] = None,
    prices: Annotated[Path | None, Option(help="A price file, or prices that paces fit wrote.")] = None,
    band: Annotated[bool, Option("--band", help="Add a privacy band, sized for this usage.")] = False,
    car: Annotated[bool, Option("--car", help="Add a car that charges overnight and can pause.")] = False,
    heat_pump: Annotated[bool, Option("--heat-pump", help="Add a house that a heat pump keeps warm.")] = False,
    hot_water: Annotated[bool, Option("--hot-water", help="Add a tank of hot water.")] = False,
    *,
    reading: o.TableOptions,
) -> None:
    """Write a commented home file to start from."""
    from experiments.homes.starter import starter_home
    from paces_env import InputError
    from paces_env.files import write_atomic
    from paces_env.version import TOML_STAMP

    if file.exists():
        raise InputError(f"{file}: exists already. Give another name, or remove it first.")
    if usage and usage.suffix.lower() in (".csv", ".xlsx", ".xml", ".json", ".zip"):
        raise InputError(f"--usage: takes a fit, not readings. Run paces fit {usage}, then give --usage usage.toml.")
    text = starter_home(file.parent, usage, prices, reading.for_reader(), band, car, heat_pump, hot_water)
    write_atomic(file, TOML_STAMP + text)
    print(f"Wrote {file}. Put in your own tariff, appliances and battery, then:\n  paces solve {file}")


def rebuild_presets(
    eco: Annotated[Path | None, Argument(help="The folder that holds ECO's HH_plugs_csv.zip files.")] = None,
    ameren: Annotated[Path | None, Argument(help="Ameren's real-time prices for summer 2012.")] = None,
    ausgrid: Annotated[Path | None, Option(help="A zip of Ausgrid's solar homes for 2010-13, a CSV for each.")] = None,
    aemo: Annotated[Path | None, Option(help="A zip of AEMO's monthly prices for New South Wales, 2010-13.")] = None,
    heat: Annotated[
        Path | None, Option(help="The folder of Konstanz's home, and Germany's weather and prices.")
    ] = None,
    water: Annotated[Path | None, Option(help="California's Title 24 draws of hot water.")] = None,
    car: Annotated[Path | None, Option(help="Sørensen et al.'s Norwegian charges.")] = None,
    households: Annotated[Path | None, Option(help="Ausgrid's zip, for the 30 households of PACES-Homes-v0.")] = None,
    smard: Annotated[Path | None, Option(help="SMARD's hourly prices of 2024, for PACES-Heat-v0.")] = None,
    weather: Annotated[Path | None, Option(help="Germany's weather of 2016, for PACES-Heat-v0.")] = None,
    out: Annotated[Path | None, Option(help="[default: the package's own presets folder]")] = None,
) -> None:
    """Fit the presets' shipped figures again from the data."""
    from experiments.homes import presets
    from paces_env import InputError
    from paces_env.home_file.shipped import PRESETS

    unpaired = bool(eco) != bool(ameren) or bool(smard) != bool(weather)
    if unpaired or not (eco or ausgrid or aemo or heat or water or car or households or smard):
        raise InputError(
            "rebuild-presets: give ECO's folder with Ameren's prices, or --smard with --weather, or --ausgrid, "
            "--aemo, --heat, --water, --car or --households."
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
    if smard and weather:
        presets.rebuild_heat_task(weather, smard, folder)
    print(f"Wrote {folder}")

"""Commands that read real files and turn them into a home."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from experiments.commands import options as o


def fit(
    source: o.Source,
    out: Annotated[
        Path | None, Option(help="The fit; its picture is drawn beside it. [default: usage.toml or prices.toml]")
    ] = None,
    slot_minutes: o.SlotMinutes = 60,
    independent: Annotated[bool, Option("--independent", help="Leave the slots' histograms unjoined.")] = False,
    appliances: Annotated[str | None, Option(help="ECO: the schedulable plugs whose runs to find.")] = None,
    solar_scale: Annotated[float, Option(min=0, max=1000, help="Fit a roof so many times as large.")] = 1,
    months: Annotated[str | None, Option(help="Fit only these months, like 6,7,8.")] = None,
    weeks: Annotated[int | None, Option(min=1, max=5000, help="Fit only the file's last so many weeks.")] = None,
    prices: Annotated[bool, Option("--prices", help="The file holds prices: fit a chain of random prices.")] = False,
    *,
    reading: o.MeterOptions,
    json: o.Json = False,
) -> None:
    """Fit random usage, solar or prices to real readings."""
    from experiments.homes.fits import Season, fit_meter, fit_price_file, meter_averaging_note
    from experiments.reports.output import check_distinct, json_result, say
    from paces_env import InputError
    from paces_env.fitting.fitted import FittedPrices, FittedUsage

    with json_result(json) as figures:
        out = out or Path("prices.toml" if prices else "usage.toml")
        picture = out.parent / f"{out.stem}.png"
        season = Season(o.parse_list(months, "--months", int) if months else [], weeks)
        check_distinct([out, picture], [source])
        (FittedPrices if prices else FittedUsage).check_replaceable(out)
        if not prices:
            recording = reading.read(source, slot_minutes, appliances).with_solar_scaled(solar_scale)
            for note in meter_averaging_note(source, slot_minutes, lambda minutes: reading.read(source, minutes)):
                recording.notes.append(note)
                say(note)
            figures |= fit_meter(recording, season, independent, out, picture)
            return
        table = {field.name: getattr(reading, field.name) for field in fields(o.TableOptions)}
        if appliances or solar_scale != 1 or reading != o.MeterOptions(**table):
            raise InputError("--prices: takes the options of paces prices, and none of those for a meter. Remove them.")
        figures |= fit_price_file(
            source, o.TableOptions(**table).for_reader(), slot_minutes, season, independent, out, picture
        )


def prices(
    file: Annotated[Path, Argument(help="A CSV, xlsx or JSON file of prices, or a zip or folder of them.")],
    *,
    reading: o.TableOptions,
    date: o.Date = None,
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
        if date:
            day, clock = series.horizon(date.date(), slot_minutes=slot_minutes)
            figures |= {"per_kwh": day, "times": list(map(label, clock))}
            print_table(
                ("time", "per kWh"),
                [(label(minute), f"{price:.5f}") for minute, price in zip(clock, day, strict=True)],
            )


def init(
    file: Annotated[Path, Argument(help="The home file to write. It must not exist yet.")] = Path("home.toml"),
    usage: Annotated[Path | None, Option(help="A file that paces fit wrote.")] = None,
    prices: Annotated[Path | None, Option(help="A price file, or prices that paces fit wrote.")] = None,
    date: o.Date = None,
    band: Annotated[bool, Option("--band", help="Add a privacy band, sized for this usage.")] = False,
    car: Annotated[bool, Option("--car", help="Add a car that charges overnight and can pause.")] = False,
    *,
    reading: o.TableOptions,
) -> None:
    """Write a commented home file to start from."""
    from experiments.homes.starter import starter_home
    from paces_env import InputError
    from paces_env.files import write_atomic

    if file.exists():
        raise InputError(f"{file}: exists already. Give another name, or remove it first.")
    options = reading.for_reader()
    write_atomic(file, starter_home(file.parent, usage, prices, date.date() if date else None, options, band, car))
    print(f"Wrote {file}. Put in your own tariff, appliances and battery, then:\n  paces solve {file}")


def rebuild_presets(
    eco: Annotated[Path | None, Argument(help="The folder that holds ECO's HH_plugs_csv.zip files.")] = None,
    ameren: Annotated[Path | None, Argument(help="Ameren's real-time prices for summer 2012.")] = None,
    ausgrid: Annotated[Path | None, Option(help="A zip of Ausgrid's solar homes for 2010-13, a CSV for each.")] = None,
    aemo: Annotated[Path | None, Option(help="A zip of AEMO's monthly prices for New South Wales, 2010-13.")] = None,
    out: Annotated[Path | None, Option(help="[default: the package's own presets folder]")] = None,
) -> None:
    """Fit the presets' shipped figures again from the data."""
    from experiments.homes import presets
    from paces_env import InputError
    from paces_env.home_file.shipped import PRESETS

    if bool(eco) != bool(ameren) or not (eco or ausgrid or aemo):
        raise InputError("rebuild-presets: give ECO's folder with Ameren's prices, or --ausgrid, or --aemo.")
    folder = out or PRESETS
    if eco and ameren:
        presets.rebuild_eco(eco, ameren, folder)
    if ausgrid:
        presets.rebuild_ausgrid(ausgrid, folder)
    if aemo:
        presets.rebuild_aemo(aemo, folder)
    print(f"Wrote {folder}")

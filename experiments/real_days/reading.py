"""Read a meter file for a command: choose its time zone, show progress, and print what was read."""

import datetime as dt
from functools import partial
from pathlib import Path
from typing import Any

from experiments.reports.output import say
from paces_env import Home, InputError, read_usage
from paces_env.home_file.tariff import tariff_of
from paces_env.progress import progress
from paces_env.readers.cells.zones import zone_of
from paces_env.readers.eco import is_eco
from paces_env.readers.recording import Recording


def timezone_for(home: Home, source: Path, given: str | None) -> str | None:
    """Return the time zone in which to read a meter file: that of the home's dated prices if any, otherwise `given`.

    InputError is raised if `given` conflicts with the prices' zone, since readings would get the wrong hours' prices.
    """
    zone = tariff.zone if (tariff := tariff_of(home)) else None
    if zone is None or tariff is None or tariff.date is None or (given is None and source.exists() and is_eco(source)):
        return given
    noons = [dt.datetime.combine(tariff.date + dt.timedelta(days), dt.time(12)) for days in range(366)]
    if (own := zone_of(given)) and any(own.utcoffset(noon) != zone.utcoffset(noon) for noon in noons):
        raise InputError(
            f"--timezone: {given} is not the clock of the prices of '{home.name}', {zone.key}. Leave it out, or give "
            f'the home timezone = "{given}" under [prices].'
        )
    return zone.key


def read_source(source: Path, slot_minutes: int, **options: Any) -> Recording:
    """Read a meter file with `read_usage`, showing a progress bar, and print the notes on which data were kept."""
    with progress() as report:
        reading = partial(report, f"reading {source.name}")
        recording = read_usage(source, slot_minutes=slot_minutes, progress=reading, **options)
    say("\n".join(recording.notes))
    return recording

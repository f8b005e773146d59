"""This module declares and parses the arguments and options that several `paces` commands share."""

import os
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Argument, Option

if TYPE_CHECKING:
    from paces_env.readers.recording import Recording
    from paces_env.readers.table import ReadOptions

T = TypeVar("T")
OUT_FOLDER_HELP = "The folder to write the results to."

HomeArgument = Annotated[
    str, Argument(metavar="HOME", help="A preset home, such as eco or solar, or a TOML home file.")
]
HomeOption = Annotated[str, Option(help="A preset home, such as eco or solar, or a TOML home file.")]
Json = Annotated[bool, Option("--json", help="Print the results as one JSON object, and nothing else, on stdout.")]
Planners = Annotated[
    str | None,
    Option(
        help="The planners to run, separated by commas. Each is a built-in name (such as dp, timer, rule or ppo), "
        "your own module:object, or a saved model.zip[+stats.pkl]. Add +shield to keep one inside the privacy"
        " band."
    ),
]
HyperparameterSet = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The built-in agents' set of hyperparameters: band, daily, band-solar, no-band, devices or categorical. "
        "[default: the set that was tuned for each home or task]",
    ),
]
Workers = Annotated[
    int | None, Option(min=1, help="The number of processes to run at once. [default: one for each core]")
]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run the jobs on the Dask scheduler at this address.")]
SlotMinutes = Annotated[int, Option(min=1, max=1440, help="The length of a slot (one time step), in minutes.")]
OutFolder = Annotated[Path, Option(help=OUT_FOLDER_HELP)]


def _set_table_limit(megabytes: float | None) -> None:
    """Store the size limit for value tables in an environment variable, so that worker processes obey it too."""
    if megabytes is not None:
        os.environ["PACES_MAX_TABLE_MB"] = str(megabytes)


MaxTable = Annotated[
    float | None,
    Option(min=1, callback=_set_table_limit, help="The size limit for the value table of dynamic programming, in MB."),
]


def parse_list(text: str, flag: str, convert: Callable[[str], T]) -> list[T]:
    """Split a comma-separated option into its distinct values, in order.

    Raise InputError, naming `flag`, on bad input.
    """
    from paces_env import InputError

    try:
        values = [convert(part.strip()) for part in text.split(",") if part.strip()]
    except ValueError:
        values = []
    if not values:
        raise InputError(f"{flag}: cannot read {text!r}. Give values with commas between them.")
    return list(dict.fromkeys(values))


def forecast_types(types: int | None, forecast: str | None) -> int:
    """Return the number of day types that --types asks for, and raise InputError if there is no --forecast to sort."""
    from paces_env import InputError
    from paces_env.fitting.fit_types import FORECAST_TYPES

    if types and not forecast:
        raise InputError("--types: sorts the days by a forecast. Add --forecast COLUMN, or leave it out.")
    return types or FORECAST_TYPES


def planner_names(text: str, flag: str = "--planners") -> list[str]:
    """Split a comma-separated list of planners, and raise InputError if one is unknown.

    If a name is like `module:object`, the current folder is added to `sys.path` so that the module can be imported.
    """
    from planners.registry import factory

    names = parse_list(text, flag, str)
    if any(":" in name for name in names):
        sys.path.insert(0, str(Path.cwd()))
    for name in names:
        factory(name)
    return names


Source = Annotated[
    Path, Argument(help="A file of meter readings, a zip or folder of them, or a household of the ECO data set.")
]
Forecast = Annotated[
    str | None,
    Option(metavar="COLUMN", help="Make day types from this column, a day-ahead forecast of the solar power or usage."),
]
Types = Annotated[
    int | None, Option(min=2, max=16, help="With --forecast, the number of equally common day types. [default: 3]")
]
Weekends = Annotated[bool, Option("--weekends", help="Make day types for weekdays and weekends.")]


@dataclass(frozen=True)
class TableOptions:
    """TableOptions holds the command-line options that say how to read a file of times and values, such as prices."""

    column: Annotated[
        str | None,
        Option(help="The column, row label, sheet, list or file to read. Several, separated by commas, are added up."),
    ] = None
    unit: Annotated[
        str | None, Option(help="The unit of the values, like kWh or EUR/MWh, if the file does not name it.")
    ] = None
    time: Annotated[
        str | None, Option(help="The column or columns that hold the time, or that number the hours or periods.")
    ] = None
    date: Annotated[
        datetime | None,
        Option(
            formats=["%Y-%m-%d"], help="The day of prices to use, or the date of a file that gives no date or several."
        ),
    ] = None
    timezone: Annotated[str | None, Option(help="The home's time zone, like Europe/Berlin.")] = None
    date_order: Annotated[
        str | None, Option(help="The order of an ambiguous date like 01/02/2024: dmy, mdy or ymd.")
    ] = None
    decimal: Annotated[
        str | None, Option(help="The decimal mark of an ambiguous number like 1.234: point or comma.")
    ] = None
    stamps: Annotated[str | None, Option(help="Which end of its interval a timestamp marks: start or end.")] = None

    def for_reader(self) -> "ReadOptions":
        from paces_env.readers.table import ReadOptions

        return ReadOptions(**asdict(self) | {"date": str(self.date.date()) if self.date else None})


@dataclass(frozen=True)
class MeterOptions(TableOptions):
    """MeterOptions holds the command-line options that say how to read a file of electricity meter readings."""

    solar: Annotated[
        str | None, Option(help="The column of solar generation or export, or 'none' to ignore solar.")
    ] = None
    kind: Annotated[
        str | None,
        Option(
            help="What the readings measure: power, energy, or counter (a running total). [default: inferred from the "
            "unit and values]"
        ),
    ] = None
    max_gap_minutes: Annotated[
        float | None, Option(min=0.01, max=10_080, help="The longest gap between readings to fill in, in minutes.")
    ] = None
    plugs: Annotated[
        str | None, Option(help="For the ECO data set: the plugs whose load cannot be scheduled, like 4,5,6.")
    ] = None
    household: Annotated[
        str | None, Option(help="For the ECO data set: the household to read, like 02, if a folder has several.")
    ] = None

    def read(
        self, source: Path, slot_minutes: int, appliances: str | None = None, forecast: str | None = None
    ) -> "Recording":
        """Read the meter readings in `source` as whole days of time slots, and print which days were kept."""
        from experiments.real_days.reading import read_source

        lists = {"plugs": self.plugs, "appliances": appliances}
        numbers = {name: parse_list(text, f"--{name}", int) if text else None for name, text in lists.items()}
        return read_source(source, slot_minutes, forecast=forecast, **asdict(self) | numbers)

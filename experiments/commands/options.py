"""Arguments that several commands share."""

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
OUT_FOLDER_HELP = "The output folder."

HomeArgument = Annotated[str, Argument(metavar="HOME", help="A preset, such as eco or paper, or a home file.")]
HomeOption = Annotated[str, Option(help="A preset or a home file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else, on stdout.")]
Planners = Annotated[
    str | None,
    Option(help="Comma-separated: built-in names, module:object or model.zip[+stats.pkl]. Each may end in +shield."),
]
Workers = Annotated[int | None, Option(min=1, help="Local processes. [default: one for each core]")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
SlotMinutes = Annotated[int, Option(min=1, max=1440, help="The length of a slot.")]
OutFolder = Annotated[Path, Option(help=OUT_FOLDER_HELP)]


def _set_table_limit(megabytes: float | None) -> None:
    """Through the environment, so that worker processes follow it too."""
    if megabytes is not None:
        os.environ["PACES_MAX_TABLE_MB"] = str(megabytes)


MaxTable = Annotated[
    float | None, Option(min=1, callback=_set_table_limit, help="The largest exact table to build, in MB.")
]


def parse_list(text: str, flag: str, convert: Callable[[str], T]) -> list[T]:
    """The distinct values of a comma-separated option, in order."""
    from paces_env import InputError

    try:
        values = [convert(part.strip()) for part in text.split(",") if part.strip()]
    except ValueError:
        values = []
    if not values:
        raise InputError(f"{flag}: cannot read {text!r}. Give values with commas between them.")
    return list(dict.fromkeys(values))


def planner_names(text: str, flag: str = "--planners") -> list[str]:
    """Checked names. The current folder becomes importable, as it is for `python -m`."""
    from planners.registry import factory

    names = parse_list(text, flag, str)
    if any(":" in name for name in names):
        sys.path.insert(0, str(Path.cwd()))
    for name in names:
        factory(name)
    return names


Source = Annotated[Path, Argument(help="A meter's file, a zip or folder of them, or an ECO household.")]


@dataclass(frozen=True)
class TableOptions:
    """How to read a table of times and values."""

    column: Annotated[
        str | None, Option(help="The column, row label, sheet, list or file to read. Commas separate several to add.")
    ] = None
    unit: Annotated[str | None, Option(help="The unit, where the file does not name it.")] = None
    time: Annotated[
        str | None, Option(help="The column or columns that hold the time, or that number the hours or periods.")
    ] = None
    date: Annotated[
        datetime | None,
        Option(formats=["%Y-%m-%d"], help="The day of prices to use, or of a file that gives none or several."),
    ] = None
    timezone: Annotated[str | None, Option(help="Your clock's zone, like Europe/Berlin.")] = None
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd, for dates like 01/02/2024.")] = None
    decimal: Annotated[str | None, Option(help="point or comma, for numbers like 1.234.")] = None
    stamps: Annotated[str | None, Option(help="start or end: which end of its interval a time marks.")] = None

    def for_reader(self) -> "ReadOptions":
        from paces_env.readers.table import ReadOptions

        return ReadOptions(**asdict(self) | {"date": str(self.date.date()) if self.date else None})


@dataclass(frozen=True)
class MeterOptions(TableOptions):
    """How to read real days of usage."""

    solar: Annotated[str | None, Option(help="The generated or exported series, or none.")] = None
    kind: Annotated[str | None, Option(help="power, energy or counter. [default: from the unit and values]")] = None
    max_gap_minutes: Annotated[
        float | None, Option(min=0.01, max=10_080, help="The longest gap between readings to bridge.")
    ] = None
    plugs: Annotated[str | None, Option(help="ECO: the non-schedulable plugs to add up, like 4,5,6.")] = None
    household: Annotated[str | None, Option(help="ECO: the household, like 02, where a folder has several.")] = None

    def read(self, source: Path, slot_minutes: int, appliances: str | None = None) -> "Recording":
        """The source's real days. It prints what was kept."""
        from experiments.real_days.reading import read_source

        lists = {"plugs": self.plugs, "appliances": appliances}
        numbers = {name: parse_list(text, f"--{name}", int) if text else None for name, text in lists.items()}
        return read_source(source, slot_minutes, **asdict(self) | numbers)

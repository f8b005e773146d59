"""The public readers `read_usage` and `read_prices`, for files or pandas objects. pandas is imported only on use."""

import datetime as dt
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paces_env.errors import InputError
from paces_env.readers.recording import Recording, check_slot_minutes

if TYPE_CHECKING:
    import pandas as pd

    from paces_env.readers.price_series import PriceSeries


def read_usage(
    source: "str | Path | pd.DataFrame | pd.Series",
    *,
    slot_minutes: int = 60,
    plugs: Sequence[int] | None = None,
    appliances: Sequence[int] | None = None,
    household: str | None = None,
    column: str | None = None,
    solar: str | None = None,
    unit: str | None = None,
    kind: str | None = None,
    time: str | None = None,
    date: dt.date | str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamps: str | None = None,
    max_gap_minutes: float | None = None,
    forecast: str | None = None,
    fill_opening_gaps: bool = True,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Recording:
    """Read the complete days of electricity usage from a meter's files, the ECO data set, or a pandas object.

    The options are those of `paces fit`. An option that is None is inferred from the file, and a file that leaves it
    ambiguous is refused.

    Args:
        source: A CSV, xlsx, JSON, XML or NEM12 file, a zip or folder of them, or an ECO household. Or a DataFrame or
            Series with times in its index or a column; if they have a zone, that is the default `timezone`.
        slot_minutes: The length of a slot: 5 or more, and a divisor of a day.
        plugs: ECO only: the non-schedulable plugs to add up.
        appliances: ECO only: the schedulable plugs whose typical runs to find.
        household: ECO only: the household, like "02", where the source has several.
        column: The column, row label, sheet, list or file to read. Commas separate several to add up.
        solar: The series that was generated or exported, or "none".
        unit: "W", "kW", "Wh" or "kWh".
        kind: "power", "energy" (of each interval) or "counter".
        time: The column or columns that hold the time, or that number the hours or periods.
        date: The day of a file that gives none, or several in its titles.
        timezone: The IANA zone of the home's clock, like "Europe/Berlin". If None, times stand as written.
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/2024.
        decimal: "point" or "comma", for numbers like 1.234.
        stamps: "start" or "end": which end of its interval a time marks.
        max_gap_minutes: The longest gap between readings to bridge. If None, it is 480 for a counter, and for
            power the longer of 5 minutes and 1.5 usual steps.
        forecast: The series that holds a day-ahead forecast of the solar power or of the usage.
        fill_opening_gaps: ECO only: whether a short gap that opens a day is filled. If not, that day is left out,
            as it is from the shipped presets.
        progress: Called now and then with how much is done, and the total.

    Returns:
        The days, as a `Recording` that suits an env's `replay`. Its `notes` say what was assumed and left out.

    Raises:
        InputError: If the source is missing, too large, damaged or ambiguous, or an option does not suit it.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-06-01", periods=48, freq="h")
        >>> recording = paces_env.read_usage(pd.Series(0.5, hours), unit="kWh")
        >>> recording.usage_w.shape
        (2, 24)
        >>> float(recording.usage_w.mean())
        500.0
    """
    from paces_env.readers.eco import is_eco, read_eco
    from paces_env.readers.meters import read_meter
    from paces_env.readers.readings import MeterSettings
    from paces_env.readers.table import ReadOptions

    path = _path_of(source)
    check_slot_minutes(slot_minutes)
    options = ReadOptions(*map(_as_flag, (column, unit, timezone, date_order, decimal, stamps, time, date)))
    if path and is_eco(path):
        if options != ReadOptions() or solar or kind or max_gap_minutes or forecast:
            raise InputError(f"{path}: is ECO data, which takes only --plugs, --appliances and --household.")
        return read_eco(path, slot_minutes, plugs, appliances, household, fill_opening_gaps, progress)
    if plugs or appliances or household:
        raise InputError(f"{path or 'source'}: --plugs, --appliances and --household are for ECO data. Use --column.")
    settings = MeterSettings(options, slot_minutes, kind, max_gap_minutes, progress)
    return read_meter(source, settings, _as_flag(solar), _as_flag(forecast))


def read_prices(
    source: "str | Path | pd.DataFrame | pd.Series",
    *,
    column: str | None = None,
    unit: str | None = None,
    time: str | None = None,
    date: dt.date | str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamps: str | None = None,
) -> "PriceSeries":
    """Read a time series of electricity prices from a file, a zip or folder of files, or a pandas object.

    Args:
        source: As for `read_usage`, and so are `column`, `timezone`, `time`, `date`, `date_order`, `decimal` and
            `stamps`.
        unit: Like "EUR/MWh", "ct/kWh" or "$/kWh", where the source does not name it.

    Returns:
        A `PriceSeries` that suits an env's `prices`. It has `per_kwh` in the major currency unit, `dates`, and `notes`
        on what was assumed and left out. `horizon(date)` gives a day's hourly prices and their minutes on the clock.

    Raises:
        InputError: If the source is missing, too large, damaged or ambiguous.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-06-01", periods=48, freq="h", tz="Europe/Berlin")
        >>> float(paces_env.read_prices(pd.Series(80.0, hours, name="EUR/MWh")).per_kwh[0])
        0.08
    """
    from paces_env.readers import prices
    from paces_env.readers.table import ReadOptions

    options = ReadOptions(*map(_as_flag, (column, unit, timezone, date_order, decimal, stamps, time, date)))
    return prices.read_prices(_path_of(source) or source, options)


def _path_of(source: Any) -> Path | None:
    """Return a data source as a path that exists, or None if the source is a pandas DataFrame or Series."""
    if hasattr(source, "iloc"):
        return None
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source: is a {type(source).__name__}. Give a path, or a pandas DataFrame or Series by time.")
    if not Path(source).exists():
        raise InputError(f"{source}: no such file or folder. Check the path.")
    return Path(source)


def _as_flag(value: Any) -> str | None:
    """Convert an option's value to the text of a command-line flag. A list is joined with commas, and None is kept."""
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return None if value is None else str(value)

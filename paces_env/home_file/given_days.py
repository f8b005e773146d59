"""Helpers for measured data that a user passes to an env or a home: detect its form, and relay readers' warnings."""

import warnings
from collections.abc import Iterable
from typing import Any


def is_timed(given: Any, slots: int) -> bool:
    """Return whether `given` is a pandas time series, and not a plain table with a row of `slots` values per day."""
    if not hasattr(given, "iloc"):
        return False
    from paces_env.readers.cells.units import meter_units

    if given.ndim == 1:
        return len(given) != slots or bool(meter_units(str(given.name)) - {"w"})
    by_time = given.index.dtype.kind == "M" and len(set(given.index.date)) < len(given)
    return by_time or given.shape[1] != slots or any(kind.kind == "M" for kind in given.dtypes)


def warn_of(source: object, notes: Iterable[str], only: str = "") -> None:
    """Issue Python warnings for the important notes that a file reader made about `source`.

    Those are the notes that start with "Warning: " and contain the text `only`, and any note that the days follow UTC.
    """
    for note in notes:
        if (note.startswith("Warning: ") and only in note) or "are in UTC" in note:
            warnings.warn(f"{source}: {note.removeprefix('Warning: ')}", stacklevel=1)

"""What an env or a home makes of the real days that it is given, before and after a reader sees them."""

import warnings
from collections.abc import Iterable
from typing import Any


def is_timed(given: Any, slots: int) -> bool:
    """Whether an env's argument is a DataFrame or Series to read by its times, and no array with a row for each day."""
    if not hasattr(given, "iloc"):
        return False
    from paces_env.readers.cells.units import meter_units

    if given.ndim == 1:
        return len(given) != slots or bool(meter_units(str(given.name)) - {"w"})
    by_time = given.index.dtype.kind == "M" and len(set(given.index.date)) < len(given)
    return by_time or given.shape[1] != slots or any(kind.kind == "M" for kind in given.dtypes)


def warn_of(source: object, notes: Iterable[str], only: str = "") -> None:
    """Nobody is shown a reader's notes here, but its warnings must be seen, and so must days that follow UTC."""
    for note in notes:
        if (note.startswith("Warning: ") and only in note) or "are in UTC" in note:
            warnings.warn(f"{source}: {note.removeprefix('Warning: ')}", stacklevel=1)

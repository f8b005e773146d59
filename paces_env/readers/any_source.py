"""Real days of usage from any kind of source."""

from collections.abc import Callable, Sequence
from pathlib import Path

from paces_env.errors import InputError
from paces_env.readers.recording import Recording, check_slot_minutes


def read_usage(
    source: str | Path,
    *,
    slot_minutes: int = 60,
    plugs: Sequence[int] | None = None,
    appliances: Sequence[int] | None = None,
    household: str | None = None,
    column: str | None = None,
    solar: str | None = None,
    unit: str | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamps: str | None = None,
    max_gap_minutes: float | None = None,
    fill_opening_gaps: bool = True,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Recording:
    """The complete days in a meter's file, a zip or folder of them, or ECO data. The options are `paces fit`'s.

    The result has `dates`, `usage_w` of shape (days, slots), `solar_w` where the file has solar or export,
    and `notes`. It suits an env's `replay`. Without `fill_opening_gaps`, an ECO day that opens with a gap of any
    length is left out, as it is from the shipped presets.
    """
    from paces_env.readers.eco import is_eco, read_eco
    from paces_env.readers.meters import read_meter
    from paces_env.readers.readings import MeterSettings
    from paces_env.readers.table import ReadOptions

    path = Path(source)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    check_slot_minutes(slot_minutes)
    options = ReadOptions(column, unit, timezone, date_order, decimal, stamps)
    if is_eco(path):
        if options != ReadOptions() or solar or kind or max_gap_minutes:
            raise InputError(f"{path}: is ECO data, which takes only --plugs, --appliances and --household.")
        return read_eco(path, slot_minutes, plugs, appliances, household, fill_opening_gaps, progress)
    if plugs or appliances or household:
        raise InputError(f"{path}: --plugs, --appliances and --household are for ECO data. Use --column.")
    return read_meter(path, MeterSettings(options, slot_minutes, kind, max_gap_minutes, progress), solar)

"""Read the ECO household data set, which has a CSV of 86,400 watt readings for each smart plug and day.

A missing reading is written as -1.

Rows follow the local wall clock, so they are never converted between zones.
"""

import datetime as dt
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

import numpy as np
import pandas as pd

from paces_env import limits
from paces_env.errors import InputError
from paces_env.files import READ_ERRORS, marked_encoding
from paces_env.home.clock import DAY_MINUTES, DAY_SECONDS
from paces_env.readers.formats.members import Member, entries, files_in
from paces_env.readers.recording import Progress, Recording
from paces_env.readers.runs import typical_run

CREDIT = "ECO data set (Kleiminger and Beckel, ETH Zurich, CC BY 4.0)"
CARRY_SECONDS = 100
_MAX_DAY_BYTES = 5_000_000
_DAY_FILE = re.compile(r"\d\d/(\d{4}-\d\d-\d\d)\.csv", re.IGNORECASE)
_HOUSEHOLD_FOLDER = re.compile(r"(\d\d)(_plugs.*|\.zip)?", re.IGNORECASE)


@dataclass(frozen=True)
class _Household:
    """The smart plugs of one household in the ECO data set: their names, and which are usage and which schedulable."""

    names: str  # of plugs 01, 02, ...
    usage: tuple[int, ...]  # non-schedulable plugs that cover most days
    schedulable: tuple[int, ...] = ()


_HOUSEHOLDS = {
    "01": _Household("fridge,dryer,coffee machine,kettle,washing machine,pc,freezer", (1, 4, 7), (5, 2)),
    "02": _Household(
        "tablet,dishwasher,air exhaust,fridge,entertainment,freezer,kettle,lamp,laptops,stove,tv,stereo",
        (4, 5, 6, 7, 8, 9),
        (2,),
    ),
    "04": _Household(
        "fridge,kitchen appliances,lamp,stereo and laptop,freezer,tablet,entertainment,microwave",
        (1, 2, 5, 7, 8),
    ),
    "05": _Household("tablet,coffee machine,fountain,microwave,fridge,entertainment,pc,kettle", (1, 2, 4, 5, 6, 7)),
}
# Household 02's TV and stereo were split by the data's authors from its entertainment plug.
_ENTERTAINMENT, _TV, _DERIVED = 5, 11, (11, 12)
_DERIVED_WRONG = (dt.date(2012, 9, 5), dt.date(2012, 9, 14))


def _members(source: Path, stack: ExitStack) -> Iterator[tuple[PurePosixPath, Member]]:
    """Yield each file of a folder or zip, together with its full path.

    The path includes the folders above `source`, because in the ECO data set those may name the plug and the household.
    """
    found = files_in(source) if source.is_dir() else entries(str(source), "", stack.enter_context(ZipFile(source)))
    return ((PurePosixPath(source.resolve().as_posix(), member.name), member) for member in found)


def is_eco(source: Path) -> bool:
    """Return whether a zip or folder looks like the ECO data set: single-column files named PLUG/DATE.csv."""
    with ExitStack() as stack, suppress(*READ_ERRORS, UnicodeError, InputError):
        days = (member for path, member in _members(source, stack) if _date_of(path))
        return any(not re.match(rb"[^\n]*[,;\t|]", member.head(200)) for member in days)
    return False


def read_eco(
    source: Path,
    slot_minutes: int,
    plugs: Sequence[int] | None,
    appliances: Sequence[int] | None,
    household: str | None,
    fill_opening_gaps: bool,
    progress: Progress,
) -> Recording:
    """Read the complete days of one household in the ECO data set, as total usage and as each plug's own readings."""
    with ExitStack() as stack:
        files = _Files(source, household, fill_opening_gaps, progress, stack)
        known = _HOUSEHOLDS.get(files.household, _Household("", tuple(sorted(files.days))))
        names = {plug: f"plug {plug:02d}" for plug in files.days}
        names |= {i + 1: name for i, name in enumerate(known.names.split(",")) if name}
        if appliances is None:
            appliances = [plug for plug in known.schedulable if plug in files.days and plug not in (plugs or ())]
        if plugs is None:
            plugs = [plug for plug in known.usage if plug in files.days and plug not in appliances]
        files.check(plugs, appliances)
        # The TV is part of another plug, so it is not added. It is kept because an observer would look for it.
        extra = [_TV] if files.household == "02" and _TV in files.days and _ENTERTAINMENT in plugs else []
        dates = sorted({date for plug in plugs for date in files.days[plug]})
        files.total = sum(len(files.days[plug]) for plug in (*plugs, *appliances, *extra))

        parts_w = {}
        for plug in (*plugs, *extra):
            by_date = {date: w.reshape(-1, slot_minutes).mean(axis=1) for date, w in files.minutes_w(plug)}
            unknown = np.full(DAY_MINUTES // slot_minutes, np.nan)
            parts_w[plug] = np.array([by_date.get(date, unknown) for date in dates])
        runs = {plug: typical_run(names[plug], files.minutes_w(plug)) for plug in appliances}

    usage_w = np.sum([parts_w[plug] for plug in plugs], axis=0)
    complete = ~np.isnan(usage_w).any(axis=1)
    notes = [
        f"Added up {', '.join(f'{plug:02d} ({names[plug]})' for plug in plugs)}.",
        f"Kept {complete.sum()} of {len(dates)} days; the rest lack a file or have a gap over {CARRY_SECONDS} s.",
        "Days incomplete, by plug: "
        + ", ".join(f"{names[plug]} {np.isnan(parts_w[plug]).any(axis=1).sum()}" for plug in plugs)
        + ".",
        *(f"Found no complete run of {names[plug]}." for plug, run in runs.items() if run is None),
        *files.notes,
    ]
    return Recording(
        source=f"Household {files.household}, plugs {' '.join(f'{plug:02d}' for plug in plugs)}, {CREDIT}",
        dates=dates,
        usage_w=usage_w,
        parts_w={names[plug]: watts for plug, watts in parts_w.items()},
        runs=[run for run in runs.values() if run],
        notes=notes,
    ).take(complete)


class _Files:
    """The daily CSV files of one household in the ECO data set, indexed by plug and date, in a zip or a folder."""

    def __init__(self, source: Path, household: str | None, fill: bool, progress: Progress, stack: ExitStack) -> None:
        self.source = source
        self.fill_opening_gaps = fill
        self.progress = progress
        self.done = self.total = 0  # day files
        self.notes: list[str] = []
        found: dict[str, dict[int, dict[dt.date, Member]]] = {}
        for path, member in _members(source, stack):
            if path.suffix.lower() != ".csv":
                continue
            if (date := _date_of(path)) is None:
                self.notes.append(f"Skipped {member.name}: not a plug's day file.")
                continue
            owner = _HOUSEHOLD_FOLDER.fullmatch(path.parent.parent.name)
            plugs = found.setdefault(owner[1] if owner else household or "unknown", {})
            plugs.setdefault(int(path.parent.name), {})[date] = member
        self.household = household or min(found)
        if self.household not in found or (household is None and len(found) > 1):
            raise InputError(f"{source}: holds households {', '.join(found)}. Choose one with --household.")
        self.days = found[self.household]
        self.notes = self.notes[:5]

    def check(self, plugs: Sequence[int], appliances: Sequence[int]) -> None:
        """Raise an InputError if a chosen smart plug is missing from the ECO data, or would be counted twice."""
        have = ", ".join(f"{plug:02d}" for plug in sorted(self.days))
        chosen = [*plugs, *appliances]
        if not plugs or not set(chosen) <= set(self.days) or len(set(chosen)) < len(chosen):
            raise InputError(f"{self.source}: --plugs and --appliances must name each plug once, from {have}.")
        if self.household == "02" and _ENTERTAINMENT in plugs and set(_DERIVED) & set(plugs):
            raise InputError(f"{self.source}: --plugs: 05 holds 11 and 12, which would count twice. Use 05 or those.")

    def minutes_w(self, plug: int) -> Iterator[tuple[dt.date, np.ndarray]]:
        """Yield each date and one smart plug's mean watts in every minute of that day, with NaN where unknown."""
        derived = self.household == "02" and plug in _DERIVED
        for date, member in sorted(self.days[plug].items()):
            self.done += 1
            self.progress(self.done, self.total)
            if derived and _DERIVED_WRONG[0] <= date <= _DERIVED_WRONG[1]:
                continue
            watts = self._seconds_w(member)
            if derived and _ENTERTAINMENT in self.days:
                # The derived plugs read 0, not -1, where their source is missing.
                whole = self.days[_ENTERTAINMENT].get(date)
                watts[self._seconds_w(whole) < 0 if whole else slice(None)] = -1
            yield date, carry_over_gaps(watts, self.fill_opening_gaps).reshape(DAY_MINUTES, 60).mean(axis=1)

    def _seconds_w(self, member: Member) -> np.ndarray:
        """Read one ECO file of a plug's day as watts in each second, with -1 where unknown."""
        limits.check_size(f"{member.path}: size in bytes", member.size_bytes, _MAX_DAY_BYTES, "Remove that file.")
        raw = member.head(_MAX_DAY_BYTES)
        try:
            table = pd.read_csv(io.BytesIO(raw), header=None, dtype=float, encoding=marked_encoding(raw))
        except pd.errors.EmptyDataError:
            table = pd.DataFrame(columns=[0])
        except ValueError as error:
            raise InputError(f"{member.path}: cannot be read ({error}). Restore or remove that file.") from None
        if table.shape[1] != 1:
            raise InputError(f"{member.path}: has {table.shape[1]} columns, not one of watts. Restore that file.")
        if len(table) != DAY_SECONDS:
            self.notes.append(f"Skipped {member.name}: {len(table):,} rows, not {DAY_SECONDS:,}.")
            return np.full(DAY_SECONDS, -1.0)
        return np.nan_to_num(table[0].to_numpy(), nan=-1, posinf=-1, neginf=-1)


def _date_of(path: PurePosixPath) -> dt.date | None:
    """Return the date in an ECO file path such as "04/2012-06-01.csv", or None for any other file."""
    match = _DAY_FILE.fullmatch(f"{path.parent.name}/{path.name}")
    try:
        return dt.date.fromisoformat(match[1]) if match else None
    except ValueError:
        return None


def carry_over_gaps(watts: np.ndarray, fill_opening: bool = True) -> np.ndarray:
    """Fill gaps of up to 100 seconds in a day of per-second watts, where a negative value means missing.

    A gap takes the reading before it. With `fill_opening`, a gap at the start of the day takes the reading after it.
    Other gaps become NaN.
    """
    missing = watts < 0
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    filled = watts.copy()
    beside = watts[np.where(starts > 0, starts - 1, lengths % len(watts))]
    carried = np.where((lengths <= CARRY_SECONDS) & (beside >= 0) & ((starts > 0) | fill_opening), beside, np.nan)
    filled[missing] = np.repeat(carried, lengths)
    return filled

"""Read an electricity meter's file into complete days of usage, with its solar generation or export if present."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from paces_env import limits
from paces_env.errors import InputError, suggest
from paces_env.home.clock import DAY_MINUTES, local_clock
from paces_env.readers import intervals
from paces_env.readers.cells.times import ENDS_NOTE
from paces_env.readers.cells.units import meter_units
from paces_env.readers.doubts import by_cause, dropped_warning, energy_warning
from paces_env.readers.forecasts import with_forecast
from paces_env.readers.readings import COUNTER_GAP_MINUTES, MeterSettings, Readings, unit_label
from paces_env.readers.recording import ClockChange, Recording
from paces_env.readers.series.catalog import COLUMN, Catalog, Series, stated_unit
from paces_env.readers.series.choice import candidates, exactly_one, source_notes
from paces_env.readers.series.layouts import layout_of
from paces_env.readers.series.pairs import choose_pair
from paces_env.readers.series.roles import LOAD, SOLAR

KINDS = ("power", "energy", "counter")
_IDLE_SHARE = 0.2
_FORECAST = re.compile(r"forecast|predict|prognos|pr[eé]vision|day.?ahead", re.IGNORECASE)
_USUAL_GAP = f"{intervals.POWER_GAP_SECONDS // 60} minutes, or {intervals.STEP_SLACK} usual steps,"


def read_meter(given: Any, settings: MeterSettings, solar: str | None, forecast: str | None = None) -> Recording:
    """Read the complete days of usage, and of any solar and forecast, with notes on what was assumed."""
    if settings.kind not in (None, *KINDS):
        raise InputError(f"--kind: there is no {settings.kind!r}. {suggest(str(settings.kind), KINDS)}")
    with Catalog(given, settings.options) as catalog:
        catalog.list_series(layout_of, limits.MAX_METER_FILE_BYTES, narrow=solar in (None, "none") and not forecast)
        if catalog.options.date and not catalog.date:
            raise InputError(f"{catalog.path}: gives its own dates, so there is none to settle. Remove --date.")
        settings = replace(settings, options=catalog.options)
        return (
            _beside_forecast(catalog, settings, solar, forecast) if forecast else _recording(catalog, settings, solar)
        )


def _beside_forecast(catalog: Catalog, settings: MeterSettings, solar: str | None, forecast: str) -> Recording:
    """Read what really came, from the series that are no forecast, and then the series named `forecast`."""
    named = [exactly_one(catalog, group, "--forecast") for group in candidates(catalog, forecast, "--forecast")]
    wanted = catalog.wanted
    real = [each for each in catalog.series if each not in named and (wanted or not _FORECAST.search(each.name))]
    if not real:
        raise InputError(
            f"{catalog.path}: --forecast: the file holds only forecasts. Give a file that also has what really came, "
            "and name that with --column."
        )
    catalog.series = real
    role = LOAD if solar and solar.strip().lower() == "none" else None
    if solar and not role and not wanted and candidates(catalog, solar, "--solar") == [real]:
        solar, role = None, SOLAR  # The only real series is solar power, which is first read as usage.
    role = role or choose_pair(catalog, solar).usage[0].role
    recording = _recording(catalog, settings, solar)
    catalog.series, catalog.wanted = named, forecast
    try:
        expected = _recording(catalog, replace(settings, tally=Counter()), None)
    except InputError as error:  # --unit would apply to the other series too.
        raise InputError(str(error).replace("Give --unit W,", "Add its unit to its name: W,")) from None
    return with_forecast(recording, role, expected, named[0].role, " + ".join(each.name for each in named))


def _recording(catalog: Catalog, settings: MeterSettings, solar: str | None) -> Recording:
    path = catalog.path
    pair = choose_pair(catalog, solar)
    usage = _summed_by_row(path, pair.usage)
    outgoing = _summed_by_row(path, pair.solar)
    settings.total_rows = sum(piece.table.length for each in usage + outgoing for piece in each.pieces)
    stated = [stated_unit(each, each.pieces[0]) for each in usage + outgoing]
    settings.overridden = stated[0] if all(stated) else None
    used = [Readings(each, "load" if outgoing else "usage", settings) for each in usage]
    generated = [Readings(each, "solar", settings, like=used[0]) for each in outgoing]
    settings.progress(1, 1)
    name = " + ".join(each.series.name for each in used)
    layout = used[0].series.pieces[0].layout.name
    notes = [f"Read {name} ({layout}) as {used[0].kind} in {unit_label(used[0].unit)}; --kind and --unit change that."]
    if generated and not any(day.any() for each in generated for day in each.days.values()):
        has_energy = any(each.has_energy for each in generated)
        cause = "has no complete day" if has_energy else "is never above zero"
        warning = "Warning: " if has_energy else ""
        notes.append(f"{warning}{generated[0].series.name} {cause}, so the home is read without solar.")
        generated = []
    elif generated:
        what = "exported" if pair.netted else "generated"
        names = " + ".join(each.series.name for each in generated)
        notes.append(
            f"Read {names} beside it as energy {what}, in {unit_label(generated[0].unit)}; --solar changes that."
        )
    slots = DAY_MINUTES // settings.slot_minutes
    zone = used[0].zone
    for each in generated if pair.netted else ():
        # A meter has no export rows until it first exports.
        first = min(each.touched, default=dt.date.max)
        if earlier := [date for date in used[0].days if date < first]:
            each.days |= {date: 0 * used[0].days[date] for date in earlier}
            notes.append(f"Export begins on {first}; the {len(earlier)} days before are taken to have none.")
    complete = sorted(set.intersection(*(set(each.days) for each in used + generated)))
    dates = [date for date in complete if not _changes_clock(date, zone)]

    def added(parts: Sequence[Readings], row: int) -> np.ndarray:
        return np.array([sum(each.days[date][row] for each in parts) for date in dates]).reshape(-1, slots)

    is_net = any(each.is_net for each in used)
    solar_w = added(generated, 0) if generated else None
    if is_net and solar is None:
        solar_w = added(used, 1)
        notes.append("It is a net reading: what is above zero was imported, and what is below was exported.")
    elif is_net:
        notes.append("It is a net reading, and only what is above zero was kept.")
    usage_w = added(used, 0)
    netted = solar_w is not None and (is_net or pair.netted)
    # Some utilities call import "consumption" and export "generation". A home's own load is hardly ever zero.
    if solar_w is not None and not netted and solar_w.any() and np.mean(usage_w[solar_w > 0] == 0) > _IDLE_SHARE:
        netted = True
        notes.append("Usage is often zero while the sun shines, so the two are taken as import and export.")
    changes = {}
    for date in sorted(set(complete) - set(dates)):
        wall = local_clock(date, zone, 0, slots, settings.slot_minutes)
        load_w, generated_w = (
            sum((each.days[date] for each in parts), np.zeros((2, len(wall)))) for parts in (used, generated)
        )
        changes[date] = ClockChange(wall, load_w[0], load_w[1] if is_net and solar is None else generated_w[0])
    days, causes = _dropped_days(used, generated, set(dates))
    if not complete and days > 2:
        others = len(catalog.series) > len(used) and any("gap" in cause or "no reading" in cause for cause in causes)
        fix = " If it takes turns with another series, name both with --column." if others else ""
        fix += used[0].series.pieces[0].times.advice
        raise InputError(f"{path}: {name}: none of its {days:,} days is complete: {by_cause(causes)}.{fix}")
    guessed = generated and solar is None and dates and not used[0].utc and slots >= 6
    if guessed and not _falls_at_night(added(generated, 0), 0.5):
        doubt = (
            f"{generated[0].series.name!r} sounds like solar or export, but does not fall at night. "
            "Check --timezone; or name the usage with --column and the other with --solar, or give --solar none."
        )
        # A battery may export at any hour, but not at every hour. Usage that follows the sun is itself the export.
        if not (pair.netted and pair.names_match) or added(generated, 0).all() or _falls_at_night(usage_w, 0.1):
            raise InputError(f"{path}: {doubt}")
        notes.append(f"Warning: {doubt}")
    for parts in filter(None, (used, generated) if dates else ()):
        watts = added(parts, 0)
        may_idle = netted or parts is generated
        notes += energy_warning(parts[0].series.name, watts, unit_label(parts[0].unit), may_idle)
    notes += [*source_notes(catalog, pair.usage + pair.solar), *_remarks(used + generated, settings)]
    notes.insert(1, f"Kept {len(dates)} of {days} days{f'; left out {by_cause(causes)}' if causes else ''}.")
    notes = [*dropped_warning(causes, days), *pair.notes, *notes]
    notes.sort(key=lambda note: not note.startswith("Warning:"))
    source = f"{path.name}: {name}{' (UTC)' if used[0].utc else ''}"
    return Recording(
        source, dates, usage_w, notes=notes, solar_w=solar_w, netted=netted, zone=zone, clock_changes=changes
    )


def _falls_at_night(watts: np.ndarray, share: float) -> bool:
    """Return whether the mean power before 04:00 is at most `share` of the mean around noon, as for solar generation.

    `watts` has the shape (days, slots).
    """
    hours = 24 * np.arange(watts.shape[1]) / watts.shape[1]
    return bool(watts[:, hours < 4].mean() <= share * watts[:, abs(hours - 11.5) < 2].mean())


def _summed_by_row(path: Path, chosen: list[Series]) -> list[Series]:
    """Merge the chosen series that are columns of the same rows into one series, which is summed row by row.

    Summing first lets one electrical phase's export offset another's import.
    """
    together = defaultdict(list)
    for each in chosen:
        rows = tuple((id(piece.table), *piece.label.where.items(), *each.unit_cells) for piece in each.pieces)
        together[each if each.pieces[0].turn else rows].append(each)
    found = []
    for group in together.values():
        name = " + ".join(each.names[COLUMN] for each in group)
        if (len(group) > 1 or group[0].pieces[0].turn) and len(meter_units(name)) > 1:
            raise InputError(f"{path}: {name} differ in unit. Give --column series of one unit.")
        pieces = [
            replace(own[0], columns=tuple(piece.columns[0] for piece in own))
            for own in zip(*(each.pieces for each in group), strict=True)
        ]
        found.append(replace(group[0], pieces=tuple(pieces), names=group[0].names | {COLUMN: name}))
    return found


def _remarks(parts: list[Readings], settings: MeterSettings) -> list[str]:
    """Return notes for the user on what was assumed, dropped or interpolated while reading a meter's series."""
    notes = [note for each in parts for note in each.notes]
    if parts[0].is_end:
        notes.append(ENDS_NOTE)
    notes.append("; ".join(f"{count:,} {what}" for what, count in settings.tally.items() if count) + ".")
    if parts[0].kind != "energy":
        minutes = settings.max_gap_minutes or (COUNTER_GAP_MINUTES if parts[0].kind == "counter" else None)
        longest = f"{minutes:g} minutes" if minutes else _USUAL_GAP
        notes.append(f"Gaps up to {longest} were bridged; --max-gap-minutes changes that.")
    if parts[0].utc:
        notes.append("The file's times are in UTC, so these days are too. Give --timezone to follow your own clock.")
    return notes


def _changes_clock(date: dt.date, zone: ZoneInfo | None) -> bool:
    midnight = dt.datetime.combine(date, dt.time(), zone)
    return midnight.utcoffset() != (midnight + dt.timedelta(days=1)).utcoffset()


def _dropped_days(used: list[Readings], generated: list[Readings], kept: set[dt.date]) -> tuple[int, Counter[str]]:
    """Return the number of days that a meter's usage spans, and a count by reason of the days that were dropped."""
    seen = set().union(*(each.touched | set(each.causes) | each.too_high for each in used))
    if not seen:
        return 0, Counter()
    first, last = min(seen), max(seen)
    causes = Counter[str]()
    for date in (first + dt.timedelta(days=day) for day in range((last - first).days + 1)):
        if date in kept:
            continue
        lacking = next((each for each in used + generated if date not in each.days), used[0])
        flag = "" if lacking.kind == "energy" else " (see --max-gap-minutes)"
        if _changes_clock(date, lacking.zone):
            cause = "with a clock change"
        elif date in lacking.too_high:
            cause = f"with readings over {intervals.MAX_PLAUSIBLE_W // 1000} kW (check --unit and --kind)"
        elif date in lacking.causes:
            cause = lacking.causes[date]
        elif date not in lacking.touched:
            cause = "without any rows"
        else:
            cause = "only partly in the file" if date in (first, last) else f"with a gap too long to bridge{flag}"
        if lacking in generated:
            cause += " in the solar or export (--solar none keeps them)"
        causes[cause] += 1
    return (last - first).days + 1, causes

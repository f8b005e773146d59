"""Read electricity price files into a time series of prices per kWh."""

import re
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from paces_env import limits
from paces_env.checks import without_exponent
from paces_env.errors import InputError
from paces_env.home.clock import DAY_SECONDS, HOUR_SECONDS
from paces_env.readers.cells.times import ENDS_NOTE, NEARLY_A_DAY_SECONDS, are_ends
from paces_env.readers.cells.units import is_money, is_no_price, names_hundredths, price_unit, sure_price_unit
from paces_env.readers.cells.zones import Localiser, local_days, wall_seconds, zone_of
from paces_env.readers.doubts import LEAST_PER_KWH, dropped_warning, price_warning, short_ends
from paces_env.readers.price_series import PriceSeries
from paces_env.readers.series.catalog import COLUMN, Catalog, Piece, Series
from paces_env.readers.series.choice import candidates, exactly_one, only_one, plausible, source_notes
from paces_env.readers.series.layouts import Layout, price_layout
from paces_env.readers.series.turns import in_turns
from paces_env.readers.table import ReadOptions, words

_STEPS_SECONDS = [60 * minutes for minutes in (5, 10, 15, 20, 30, 60)]
_GRID_SECONDS = 300
_JITTER_SECONDS = 30
_PLAIN = re.compile(r"((spot|day ahead|market|electricity|energy|strom|el) ?)?(price|preis|prix|pris)s?")
_MARKET_ZONE = ZoneInfo("Europe/Brussels")


def read_prices(given: Any, options: ReadOptions | None = None) -> PriceSeries:
    """Read the series of electricity prices that `options` select from a file, zip, folder, DataFrame or Series."""
    with Catalog(given, options or ReadOptions()) as catalog:
        catalog.list_series(price_layout, limits.MAX_PRICE_FILE_BYTES)
        return _price_series(catalog, _chosen(catalog), catalog.options)


def _chosen(catalog: Catalog) -> Series:
    """Select the one price series in a source, using --column if it was given, or raise an InputError if ambiguous.

    Several series named by --column are merged if they alternate in time, like day and night rates.
    """
    groups = candidates(catalog, catalog.wanted, "--column")
    meant = list(dict.fromkeys(each for group in groups for each in group))
    priced = plausible(meant, lambda each: is_no_price(each.names[COLUMN]), _is_priced)
    plain = [each for each in priced if price_unit(name := each.names[COLUMN]) or _PLAIN.fullmatch(words(name))]
    priced = in_turns(priced) if len(groups) == len(priced) else only_one(priced, plain, _is_priced)
    return exactly_one(catalog, priced, "--column")


def _is_priced(series: Series) -> bool:
    return is_money(series.names[COLUMN])


def _price_series(catalog: Catalog, series: Series, options: ReadOptions) -> PriceSeries:
    path = catalog.path
    tally = Counter[str]()
    guesses: list[str] = []
    units = [_unit(series, piece, options.unit, guesses) for piece in series.pieces]
    frames = [
        pd.DataFrame({"piece": at, "line": lines, **stamps._asdict(), "value": values * units[at][1], "invalid": bad})
        for at, piece in enumerate(series.pieces)
        for lines, stamps, values, bad in piece.read(tally)
    ]
    if not frames or all(frame.value.isna().all() for frame in frames):
        raise InputError(f"{path}: {series.name}: holds no price. Choose another --column.")
    layout = series.pieces[0].layout
    notes = source_notes(catalog, [series])
    rows = _rounded_to_grid(pd.concat(frames, ignore_index=True), layout, tally)
    name = options.timezone or layout.timezone or layout.stamps_zone
    zone = zone_of(name)
    if zone is None and rows.offsets.nunique(dropna=False) > 1:
        raise InputError(f"{path}: its UTC offsets change, as at a clock change. Give --timezone, like Europe/Berlin.")
    rows = _with_start_times(path, rows, series, zone_of(layout.stamps_zone) or zone, notes)
    rows = _without_repeats(rows, series, zone, tally)
    rows["step"] = _lengths(path, rows, layout)
    gaps = np.diff(rows.seconds)
    lengths = rows.step.to_numpy()[:-1]
    if len(gaps) > 1 and (lengths < gaps).all() and gaps.min() in _STEPS_SECONDS:
        message = short_ends(series.name, np.median(lengths), gaps.min(), passed_over=options.stamps == "start")
        if options.stamps != "start":
            raise InputError(f"{path}: {message}")
        notes.append(message)
        rows["step"] = _steps(path, rows.seconds.to_numpy())
    if layout.changes_only and (rows.step > rows.step.min()).any():
        notes.append("Each price holds until the next row, for up to a day.")
    tally["rows marked invalid left as gaps"] = rows.invalid.sum()
    tally["rows without a price left as gaps"] = rows.value.isna().sum() - rows.invalid.sum()
    notes += [f"{count:,} {what}." for what, count in tally.items() if count]
    zone_needed = zone is None and bool((rows.offsets == 0).all())
    rows = _split_into_steps(path, rows)
    known = rows[rows.value.notna()]
    unit = units[0][0]
    if not options.unit and ("whole currency units/kWh", 1) in units and (high := known.value.abs().quantile(0.9)) >= 1:
        raise InputError(
            f"{path}: {series.name}: names no currency, and prices like {without_exponent(high, 4)} could be in "
            "hundredths. Give --unit, like ct/kWh or EUR/kWh."
        )
    if guesses:
        if known.value.abs().quantile(0.9) < LEAST_PER_KWH:
            raise InputError(
                f"{path}: {series.name}: names no unit, and its prices are too small to be taken for {guesses[0]}. "
                "Give --unit, like EUR/kWh or EUR/MWh."
            )
        notes.append(
            f"Warning: {series.name!r} names no unit, so Nord Pool's {guesses[0]} is a guess. "
            "Give --unit, like EUR/MWh or ct/kWh."
        )
    stated = price_unit(series.names[COLUMN]) if options.unit else None
    if stated and stated[1] != units[0][1] and "whole" not in stated[0]:
        notes.append(f"Warning: the file gives {stated[0]}, and --unit overrides that.")
    notes.sort(key=lambda note: not note.startswith("Warning:"))
    return PriceSeries(
        path,
        known.seconds.to_numpy(),
        known.step.to_numpy(),
        known.value.to_numpy(),
        zone,
        zone_needed,
        f"{layout.name}, column {series.name.split(' [')[0]!r}, read as {unit}, {name or 'times as written'}",
        [*price_warning(known.value.to_numpy(), unit), *_incomplete_days(rows, zone, zone_needed), *notes],
    )


def _unit(series: Series, piece: Piece, given: str | None, guesses: list[str]) -> tuple[str, float]:
    """Return the name of a price series' unit, and the factor that converts it to major currency units per kWh.

    `given` is the user's --unit. A unit that is only guessed from the supplier's layout is also appended to `guesses`.
    """
    if given:
        texts = [f"/{given}" if given.casefold() in ("kwh", "mwh") else given]
    else:
        units = piece.cells(r"(.* )?(units?|uom|einheit)( of measure(ment)?)?")
        currencies = piece.cells("currency|wahrung")
        texts = [*series.descriptions, *units, *(f"{currency}/{unit}" for currency in currencies for unit in units)]
        texts += [f"{series.names[COLUMN]} ({currency})" for currency in currencies + units]
    titles = [] if given else [*piece.table.titles, *piece.label.fixed.values()]
    if unit := sure_price_unit(texts, titles, piece.layout.unit or ""):
        return unit
    contradicted = names_hundredths(texts + titles) or "kwh" in " ".join(texts + titles).casefold()
    if not given and not contradicted and (unit := price_unit(piece.layout.likely_unit or "")):
        guesses.append(unit[0])
        return unit
    cause = f"--unit: {given!r} is not a price unit" if given else f"{series.name}: has no single unit"
    raise InputError(f"{piece.table.path}: {cause}. Give --unit, like EUR/MWh, ct/kWh or $/kWh.")


def _rounded_to_grid(rows: pd.DataFrame, layout: Layout, tally: Counter[str]) -> pd.DataFrame:
    """Round the timestamps of prices to a multiple of five minutes, where they are within 30 seconds of one.

    Loggers record a price a moment after it begins. One that logs only changes also repeats the price whenever it
    restarts, and those rows are dropped.
    """
    nearest = (rows.written / _GRID_SECONDS).round() * _GRID_SECONDS
    near = (rows.written - nearest).abs() <= _JITTER_SECONDS
    tally["stamps rounded to the minute"] = (near & (rows.written != nearest)).sum()
    rows = rows.assign(written=rows.written.mask(near, nearest))
    if not layout.changes_only:
        return rows
    before = rows.value.ffill().shift()
    idle = ~near & (rows.value.isna() | before.isna() | (rows.value == before))
    tally["rows between steps, with no new price, dropped"] = idle.sum()
    return rows[~idle]


def _with_start_times(
    path: Path, rows: pd.DataFrame, series: Series, zone: ZoneInfo | None, notes: list[str]
) -> pd.DataFrame:
    """Return the rows of prices sorted by time, with a new column `seconds` for the start of each row's interval.

    Timestamps that mark the end of an interval are moved to its start, and local times become UTC if `zone` is known.
    """
    layout = series.pieces[0].layout
    stamps = np.unique(rows.written)
    ends = [piece.is_end for piece in series.pieces]
    unknown = None in ends and not layout.signature and len(stamps) > 1
    if unknown and are_ends(series.pieces[0].times, stamps[0], stamps[-1], np.diff(stamps[:4]).min()):
        # Europe's market day, by Finnish or Baltic clocks, also runs from 01:00 to 00:00.
        first_offset = rows.offsets[rows.written == stamps[0]].to_numpy()[:1]
        opening = Localiser(zone or _MARKET_ZONE).utc_seconds(stamps[:1], first_offset)
        if not np.isnan(opening[0]) and wall_seconds(opening, _MARKET_ZONE)[0] % DAY_SECONDS == 0:
            raise InputError(
                f"{path}: its stamps run from 01:00 to midnight, and could start or end their hours. "
                "Give --stamps start or --stamps end."
            )
        ends = [end is not False for end in ends]
    shifts = np.zeros(len(rows))
    if any(ends):
        notes.append(ENDS_NOTE)
        back = _steps(path, -stamps[::-1])[::-1]
        shifts = back[np.searchsorted(stamps, rows.written)] * np.array(ends, bool)[rows.piece]
    written, offsets = rows.written.to_numpy(), rows.offsets.to_numpy()
    seconds = written - shifts
    if zone:
        # When clocks change, an interval's end may be written by the old clock or by the new one.
        ways = [Localiser(zone).utc_seconds(seconds, offsets)]
        if any(ends):
            ways.append(Localiser(zone).utc_seconds(written, offsets) - shifts)
        seconds = max(ways, key=lambda way: len(np.unique(way[~np.isnan(way)])))
    rows = rows.assign(seconds=seconds, written=written - shifts)
    filler = rows.value.isna() | ((rows.value == 0) & layout.zero_fills_spring)
    for row in rows[rows.seconds.isna() & ~filler][:1].itertuples():
        raise InputError(
            f"{series.pieces[row.piece].table.path}: line {row.line}: has a price for a time that the clocks of "
            f"{zone} skip. Give the file's own zone with --timezone; Etc/GMT+6 is six hours west all year."
        )
    rows = rows[rows.seconds.notna()]
    if zone and layout.zero_fills_spring:
        # A file with 24 labels for every day has one price for both passes of the repeated hour.
        at = rows.seconds.to_numpy()
        again = (wall_seconds(at + HOUR_SECONDS, zone) == wall_seconds(at, zone)) & ~np.isin(at + HOUR_SECONDS, at)
        rows = pd.concat([rows, rows[again].assign(seconds=at[again] + HOUR_SECONDS)], ignore_index=True)
    return rows.sort_values("seconds", kind="stable")


def _without_repeats(rows: pd.DataFrame, series: Series, zone: ZoneInfo | None, tally: Counter[str]) -> pd.DataFrame:
    """Drop duplicate rows of prices, leaving one for each time. Raise an InputError if a time has two prices."""
    count = len(rows)
    rows = rows[rows.value.notna() | ~rows.seconds.isin(rows.seconds[rows.value.notna()])]
    rows = rows.drop_duplicates(["seconds", "value"])
    tally["repeated rows dropped"] = count - len(rows)
    if len(clash := rows[rows.seconds.duplicated(keep=False)]):
        (first, line), (second, other) = ((series.pieces[r.piece].table.path, r.line) for r in clash[:2].itertuples())
        where = f"lines {line} and {other}" if first == second else f"line {line}, and line {other} of {second},"
        at = clash.written.to_numpy()
        autumn = not zone and (at % DAY_SECONDS < 4 * HOUR_SECONDS).all() and len(clash) < len(rows) / 2
        fix = " If the clocks went back then, give --timezone, like Europe/Berlin." if autumn else ""
        fix = fix or series.pieces[0].times.advice
        raise InputError(f"{first}: {where} give one time two prices, and no label tells them apart.{fix}")
    return rows.reset_index(drop=True)


def _lengths(path: Path, rows: pd.DataFrame, layout: Layout) -> np.ndarray:
    """Return the seconds for which each row's price applies: until its stated end, or else the file's typical step."""
    seconds, lengths = rows.seconds.to_numpy(), rows.lengths.to_numpy()
    gaps = np.diff(seconds, append=np.inf)
    if layout.changes_only and len(rows) > 1:
        step = np.gcd.reduce(np.r_[gaps[:-1], HOUR_SECONDS].astype(np.int64))
        return np.where(gaps <= DAY_SECONDS, gaps, step)
    lengths = np.where(lengths % _GRID_SECONDS == 0, lengths, np.nan)
    if np.isnan(lengths).mean() > 0.5:
        return _steps(path, seconds)
    # An end that is the next row's start holds across a clock change too.
    lengths = np.where(np.diff(rows.written, append=np.inf) == lengths, gaps, lengths)
    # Among equal steps, one unusual end is a clock change or a mistake, and must not hide a gap.
    usual = np.nanmedian(lengths)
    if np.mean(lengths == usual) > 0.9:
        lengths = np.where((lengths > usual) & (lengths != gaps), usual, lengths)
    return np.minimum(np.where(np.isnan(lengths), np.nanmin(lengths), lengths), gaps)


def _split_into_steps(path: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """Split each price row that lasts a long time into equal shorter rows, so that every date has rows of its own."""
    steps = rows.step.to_numpy().astype(np.int64)
    common = np.gcd.reduce(np.r_[steps, HOUR_SECONDS])
    if common % _GRID_SECONDS:
        raise InputError(f"{path}: its rows are not whole steps apart. Give times at multiples of 5 minutes.")
    counts = np.where(np.isin(steps, _STEPS_SECONDS), 1, steps // common)
    limits.check_size(f"{path}: steps of prices", int(counts.sum()), limits.MAX_PRICES, "Check its end times.")
    rows = rows.assign(step=steps / counts).loc[rows.index.repeat(counts)]
    return rows.assign(seconds=rows.seconds + rows.groupby(level=0).cumcount() * rows.step)


def _incomplete_days(rows: pd.DataFrame, zone: ZoneInfo | None, zone_needed: bool) -> list[str]:
    """Return a list with one warning if over 20% of a price file's days lack some price, or else an empty list."""
    day = partial(local_days, zone=zone)
    begin, end = rows.seconds.to_numpy(), (rows.seconds + rows.step).to_numpy()
    days = day(begin)
    causes = {}
    if not zone_needed:  # Without the time zone, the boundaries of the days are unknown.
        for edge, beyond in ((days[0], begin[:1] - 1), (day(end[-1:] - 1)[0], end[-1:])):
            if day(beyond)[0] == edge:
                causes[edge] = "only partly in the file"
    holes = end[:-1] < begin[1:]
    for first, last in zip(day(end[:-1][holes]), day(begin[1:][holes] - 1), strict=True):
        causes |= dict.fromkeys(range(first, last + 1), "with rows missing")
    causes |= dict.fromkeys(days[rows.value.isna()], "with rows that have no price")
    causes |= dict.fromkeys(days[rows.invalid], "with rows marked invalid")
    return dropped_warning(Counter(causes.values()), days[-1] - days[0] + 1)


def _steps(path: Path, seconds: np.ndarray) -> np.ndarray:
    """Infer how many seconds each price applies for, from the sorted timestamps `seconds`.

    The default is the file's shortest step, so that a missing row stays a gap. A longer step is accepted where it
    persists for about a day, so a file may change from hours to quarter-hours.
    """
    gaps = np.diff(seconds)
    if not len(gaps) or gaps.min() not in _STEPS_SECONDS:
        found = f"are {gaps.min() / 60:g} minutes apart" if len(gaps) else "are too few"
        raise InputError(f"{path}: its rows {found}. Give a price for every 5, 10, 15, 20, 30 or 60 minutes.")
    steps = np.full(len(seconds), gaps.min())
    for run in np.split(np.arange(len(gaps)), np.flatnonzero(np.diff(gaps)) + 1):
        if gaps[run[0]] <= HOUR_SECONDS and gaps[run].sum() >= NEARLY_A_DAY_SECONDS:
            steps[run] = gaps[run]
            if run[-1] + 1 == len(gaps) or gaps[run[-1] + 1] > gaps[run[0]]:
                steps[run[-1] + 1] = gaps[run[0]]
    return steps

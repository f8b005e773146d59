"""Attach a day-ahead forecast, read from another column of a meter's file, to the recording of what really came.

Whether a series is solar power or usage follows from the user's flags, then from its name, and last from its values.
"""

import dataclasses
import datetime as dt

import numpy as np

from paces_env.errors import InputError
from paces_env.home.clock import DAY_MINUTES, same_slots
from paces_env.readers.recording import DayAhead, Recording
from paces_env.readers.series.roles import EXPORT, SOLAR

_NIGHT_SHARE, _DARK = 0.15, 0.01  # Solar power is under 1% of its peak for more than 15% of any mean day.


def _stops_at_night(watts: np.ndarray) -> bool:
    """Return whether readings of shape (days, slots) stop for the night. The test holds in any time zone."""
    mean_w = np.abs(watts).mean(axis=0) if len(watts) else np.zeros(1)
    return bool(np.quantile(mean_w, _NIGHT_SHARE) < _DARK * mean_w.max())


def _named_solar(role: str | None) -> bool | None:
    """Return whether a series with this role in its name is solar power, or None if its name does not say."""
    return None if role is None else role in (SOLAR, EXPORT)


def _follows_solar(recording: Recording, watts: dict[dt.date, np.ndarray]) -> bool:
    """Return whether a forecast's daily totals follow those of the recording's solar more than those of its usage."""
    rows = [row for row, date in enumerate(recording.dates) if date in watts]
    if len(rows) < 2 or recording.solar_w is None:
        return False
    expected_w = np.array([watts[recording.dates[row]] for row in rows])
    totals = [each.sum(axis=1) for each in (expected_w, recording.solar_w[rows], recording.usage_w[rows])]
    with np.errstate(invalid="ignore", divide="ignore"):
        with_solar, with_usage = np.nan_to_num(np.corrcoef(totals)[0, 1:])
    return bool(with_solar > with_usage)


def _as_solar(recording: Recording) -> Recording:
    """Return a recording whose only series, which was read as usage, is its solar power."""
    notes = [note for note in recording.notes if "but is read as usage" not in note]
    notes.append("The measured series is taken as solar power, so the file holds no usage; --solar none changes that.")
    changes = {
        date: day._replace(usage_w=0 * day.usage_w, solar_w=day.usage_w)
        for date, day in recording.clock_changes.items()
    }
    own = {"usage_w": 0 * recording.usage_w, "solar_w": recording.usage_w, "netted": False, "has_usage": False}
    return dataclasses.replace(recording, **own, notes=notes, clock_changes=changes)


def with_forecast(
    recording: Recording, role: str | None, forecast: Recording, forecast_role: str | None, name: str
) -> Recording:
    """Return `recording` with the series `name`, which was read as the usage of `forecast`, as its forecast.

    `role` is that of the recording's first series, such as SOLAR, as far as a flag or its name says.
    """
    usual = range(0, DAY_MINUTES, forecast.slot_minutes)
    watts = dict(zip(forecast.dates, forecast.chain_w, strict=True))
    for date, day in forecast.clock_changes.items():
        watts[date] = (day.usage_w - day.solar_w)[same_slots(usual, sorted(day.clock_minutes))]
    is_solar, only_solar = _named_solar(forecast_role), _named_solar(role)
    if only_solar is None:
        only_solar = is_solar is not False and _stops_at_night(recording.chain_w)
    if only_solar and (recording.solar_w is None or recording.netted):
        if is_solar is False:
            raise InputError(
                f"{recording.source}: --forecast: {name!r} sounds like a forecast of usage, but the file's readings "
                "are of solar power. Give the forecast of those, or --solar none if they are usage."
            )
        recording, is_solar = _as_solar(recording), True
    elif is_solar is None and recording.solar_w is not None and not recording.netted:
        is_solar = _follows_solar(recording, watts)
    elif is_solar is None:
        is_solar = _stops_at_night(forecast.chain_w) and not _stops_at_night(recording.chain_w)
    notes = [*recording.notes, *(note for note in forecast.notes if note.startswith("Warning: read in"))]
    notes.append(f"Read {name} as the day-ahead forecast of the {'solar power' if is_solar else 'usage'}.")
    if missing := sum(date not in watts for date in recording.dates):
        notes.append(f"{missing} of the days kept have no complete forecast.")
    return dataclasses.replace(recording, forecast=DayAhead(watts, is_solar), notes=notes)

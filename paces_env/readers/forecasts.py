"""Attach a day-ahead forecast, read from another column of a meter's file, to the recording of what really came."""

import dataclasses

import numpy as np

from paces_env.home.clock import DAY_MINUTES, same_slots
from paces_env.readers.recording import DayAhead, Recording

_NIGHT_SHARE, _DARK = 0.15, 0.01  # Solar power is under 1% of its peak for more than 15% of any mean day.


def _is_solar(watts: np.ndarray) -> bool:
    """Return whether readings of shape (days, slots) stop for the night. The test holds in any time zone."""
    mean_w = watts.mean(axis=0) if len(watts) else np.zeros(1)
    return bool(np.quantile(mean_w, _NIGHT_SHARE) < _DARK * mean_w.max())


def with_forecast(recording: Recording, forecast: Recording, name: str) -> Recording:
    """Return `recording` with the series `name`, which was read as the usage of `forecast`, as its forecast.

    If the recording's only series is solar power, it becomes the recording's solar, and there is no usage.
    """
    watts = dict(zip(forecast.dates, forecast.usage_w, strict=True))
    for date, day in forecast.clock_changes.items():
        watts[date] = day.usage_w[same_slots(range(0, DAY_MINUTES, forecast.slot_minutes), sorted(day.clock_minutes))]
    is_solar = _is_solar(forecast.usage_w)
    notes = [*recording.notes, *(note for note in forecast.notes if note.startswith("Warning: read in"))]
    notes.append(f"Read {name} as the day-ahead forecast of the {'solar power' if is_solar else 'usage'}.")
    if missing := sum(date not in watts for date in recording.dates):
        notes.append(f"{missing} of the days kept have no complete forecast.")
    recording = dataclasses.replace(recording, forecast=DayAhead(watts, is_solar), notes=notes)
    if recording.solar_w is not None or not is_solar or not _is_solar(recording.usage_w):
        return recording
    notes[:] = [note for note in notes if "but is read as usage" not in note]
    notes.append("The measured series stops at night, so it is taken as solar power. The file holds no usage.")
    changes = {
        date: day._replace(usage_w=day.solar_w, solar_w=day.usage_w) for date, day in recording.clock_changes.items()
    }
    return dataclasses.replace(
        recording, usage_w=0 * recording.usage_w, solar_w=recording.usage_w, clock_changes=changes, has_usage=False
    )

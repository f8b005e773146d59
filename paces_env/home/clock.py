"""Convert between wall-clock times and the time slots of a planning horizon.

A horizon's clock is the wall-clock minute at which each slot starts, counted from the midnight before
the first slot. It jumps or repeats on the days when the clocks change.
"""

import datetime as dt
import re
from bisect import bisect_right
from collections.abc import Sequence

from paces_env.errors import InputError

DAY_MINUTES = 1440
DAY_SECONDS = 86_400
HOUR_SECONDS = 3600


def parse_minute(value: object, field: str) -> int:
    """Parse "HH:MM" or a TOML time into minutes after midnight. "24:00" gives 0, and `field` names it in errors."""
    text = value.isoformat() if isinstance(value, dt.time) else str(value).strip()
    if match := re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:00)?", text):
        minute = int(match[1]) * 60 + int(match[2])
        if minute <= DAY_MINUTES:
            return minute % DAY_MINUTES
    raise InputError(f'{field}: {text!r} is not a clock time. Write whole minutes as "HH:MM", like "06:30".')


def label(minute: int) -> str:
    """Format a number of minutes after midnight as "HH:MM", wrapping around at midnight."""
    return f"{minute // 60 % 24:02d}:{minute % 60:02d}"


def steady_clock(start_minute: int, slots: int, slot_minutes: int) -> tuple[int, ...]:
    """Return the wall-clock minute at which each time slot starts, on a day with no daylight-saving change."""
    return tuple(range(start_minute, start_minute + slots * slot_minutes, slot_minutes))


def local_clock(
    date: dt.date, zone: dt.tzinfo | None, start_minute: int, slots: int, slot_minutes: int
) -> tuple[int, ...]:
    """Return the wall-clock minute at which each time slot starts, for a horizon that begins on `date` in `zone`.

    A horizon of whole days ends at the clock time at which it began, so a day with a daylight-saving change has 23 or
    25 hours of slots.
    """
    midnight, minute = dt.datetime.combine(date, dt.time(), zone or dt.UTC), dt.timedelta(minutes=1)
    begin, minutes = (midnight + start_minute * minute).astimezone(dt.UTC), slots * slot_minutes
    if minutes % DAY_MINUTES == 0:
        minutes = (midnight + (start_minute + minutes) * minute - begin) // minute
    if minutes % slot_minutes:
        raise InputError(f"slot_minutes: {slot_minutes} does not divide the {minutes} minutes of {date}. Use 30.")
    # Python subtracts two times of one zone by their wall-clock values, ignoring daylight saving.
    starts = ((begin + passed * minute).astimezone(midnight.tzinfo) for passed in range(0, minutes, slot_minutes))
    return tuple((start - midnight) // minute for start in starts)


def same_slots(clock: Sequence[int], reference: Sequence[int]) -> list[int]:
    """Map each time slot of `clock` to the slot of `reference` that contains its start, or else to the nearest one.

    Both list the wall-clock minute at which each slot starts. They differ on a day with a daylight-saving change.
    """
    if tuple(clock) == tuple(reference):
        return list(range(len(reference)))
    return [max(0, bisect_right(reference, minute) - 1) for minute in clock]


def window_minutes(opens: int, closes: int) -> int:
    """Return the length in minutes of a daily time window. Equal opening and closing times mean a whole day."""
    return (closes - opens) % DAY_MINUTES or DAY_MINUTES


class OpenWindow(UserWarning):
    """A warning that an appliance's time window is already open at the horizon's start, so its next opening is used."""


def open_window(opens: int, closes: int, clock: Sequence[int], slot_minutes: int) -> str | None:
    """Return advice for a time window that is already open when the horizon starts, or None for any other window.

    Such a window is ambiguous: it could mean "from now" or "from its next opening". The advice shows how to write each.
    """
    start, open_for = clock[0], (clock[0] - opens) % DAY_MINUTES
    if not 0 < open_for < window_minutes(opens, closes):
        return None
    advice = (
        f"is already open at the start, {label(start)}, and is taken to open at the next {label(opens)}. "
        f'To run it from the start, write window = ["{label(start)}", "{label(closes)}"].'
    )
    end = clock[-1] + slot_minutes
    if DAY_MINUTES - open_for < end - start <= DAY_MINUTES:
        advice += f' To wait for the next {label(opens)}, write window = ["{label(opens)}", "{label(end)}"].'
    return advice


def first_occurrence(minute: int, clock: Sequence[int]) -> int:
    """Return the first time that the wall clock shows `minute` from the horizon's start on, as `clock` counts it."""
    return clock[0] + (minute - clock[0]) % DAY_MINUTES


def window_slots(opens: int, closes: int, clock: Sequence[int], slot_minutes: int) -> tuple[int, int]:
    """Return the first time slot inside a window of wall-clock minutes, and the slot after the last one inside it."""
    opens = first_occurrence(opens, clock)
    closes = opens + window_minutes(opens, closes)
    first = next((t for t, minute in enumerate(clock) if minute >= opens), len(clock))
    end = next((t for t, minute in enumerate(clock) if minute + slot_minutes > closes), len(clock))
    return first, end

"""Clock times, and the slots that a window of clock times covers.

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
    """Minutes after midnight of "HH:MM" or a TOML time; "24:00" is midnight."""
    text = value.isoformat() if isinstance(value, dt.time) else str(value).strip()
    if match := re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:00)?", text):
        minute = int(match[1]) * 60 + int(match[2])
        if minute <= DAY_MINUTES:
            return minute % DAY_MINUTES
    raise InputError(f'{field}: {text!r} is not a clock time. Write whole minutes as "HH:MM", like "06:30".')


def label(minute: int) -> str:
    """A minute as "HH:MM", wrapping at midnight."""
    return f"{minute // 60 % 24:02d}:{minute % 60:02d}"


def steady_clock(start_minute: int, slots: int, slot_minutes: int) -> tuple[int, ...]:
    """The clock of a horizon in which the clocks do not change."""
    return tuple(range(start_minute, start_minute + slots * slot_minutes, slot_minutes))


def local_clock(
    date: dt.date, zone: dt.tzinfo | None, start_minute: int, slots: int, slot_minutes: int
) -> tuple[int, ...]:
    """The clock of the horizon that begins on a date. Whole days run to the same clock time, so for 23 to 25 hours."""
    midnight, minute = dt.datetime.combine(date, dt.time(), zone or dt.UTC), dt.timedelta(minutes=1)
    begin, minutes = (midnight + start_minute * minute).astimezone(dt.UTC), slots * slot_minutes
    if minutes % DAY_MINUTES == 0:
        minutes = (midnight + (start_minute + minutes) * minute - begin) // minute
    if minutes % slot_minutes:
        raise InputError(f"slot_minutes: {slot_minutes} does not divide the {minutes} minutes of {date}. Use 30.")
    # Two times in one zone subtract by the clock.
    starts = ((begin + passed * minute).astimezone(midnight.tzinfo) for passed in range(0, minutes, slot_minutes))
    return tuple((start - midnight) // minute for start in starts)


def same_slots(clock: Sequence[int], usual: Sequence[int]) -> list[int]:
    """For each slot of a clock, the slot of the `usual` one that holds its time, or else the nearest."""
    if tuple(clock) == tuple(usual):
        return list(range(len(usual)))
    return [max(0, bisect_right(usual, minute) - 1) for minute in clock]


def window_minutes(opens: int, closes: int) -> int:
    """How long a window is open. One that closes when it opens lasts a whole day."""
    return (closes - opens) % DAY_MINUTES or DAY_MINUTES


class OpenWindow(UserWarning):
    """A window is already open at the horizon's start, and so is taken to be its next opening."""


def open_window(opens: int, closes: int, clock: Sequence[int], slot_minutes: int) -> str | None:
    """How to write either reading of a window that is already open when the horizon starts; None for any other."""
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


def window_slots(opens: int, closes: int, clock: Sequence[int], slot_minutes: int) -> tuple[int, int]:
    """The first slot inside a window of clock minutes, and the slot after its last."""
    opens = clock[0] + (opens - clock[0]) % DAY_MINUTES
    closes = opens + window_minutes(opens, closes)
    first = next((t for t, minute in enumerate(clock) if minute >= opens), len(clock))
    end = next((t for t, minute in enumerate(clock) if minute + slot_minutes > closes), len(clock))
    return first, end

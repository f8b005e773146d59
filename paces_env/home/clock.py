"""Clock times, and the slots that a window of clock times covers.

A horizon's clock is the wall-clock minute at which each slot starts, counted from the midnight before
the first slot. It jumps or repeats on the days when the clocks change.
"""

import datetime as dt
import re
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


def window_slots(opens: int, closes: int, clock: Sequence[int], slot_minutes: int) -> tuple[int, int]:
    """The first slot inside a window of clock minutes, and the slot after its last."""
    opens = clock[0] + (opens - clock[0]) % DAY_MINUTES
    closes = opens + ((closes - opens) % DAY_MINUTES or DAY_MINUTES)
    first = next((t for t, minute in enumerate(clock) if minute >= opens), len(clock))
    end = next((t for t, minute in enumerate(clock) if minute + slot_minutes > closes), len(clock))
    return first, end

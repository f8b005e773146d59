"""Convert between local wall-clock times and UTC."""

import datetime as dt
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from paces_env.errors import InputError
from paces_env.home.clock import DAY_SECONDS


def zone_of(name: str | None) -> ZoneInfo | None:
    """Return the time zone with an IANA name such as "Europe/Berlin", or None if no name is given."""
    if not name:
        return None
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        close = sorted(zone for zone in available_timezones() if name.lower() in zone.lower()) or ["Europe/Berlin"]
        raise InputError(f"--timezone: there is no {name!r}. Give an IANA name, like {close[0]}.") from None


def wall_seconds(utc_seconds: np.ndarray, zone: ZoneInfo | None) -> np.ndarray:
    """Convert UTC timestamps to the wall-clock time of `zone`, both in seconds since 1970. No zone means no change."""
    if zone is None:
        return utc_seconds
    stamps = pd.to_datetime(np.floor(utc_seconds).astype(np.int64), unit="s", utc=True)
    return stamps.tz_convert(zone).tz_localize(None).as_unit("s").asi8 + utc_seconds % 1


def local_days(utc_seconds: np.ndarray, zone: ZoneInfo | None) -> np.ndarray:
    """Return the local date in `zone` of each UTC timestamp, as a number of days since 1970."""
    return (wall_seconds(utc_seconds, zone) // DAY_SECONDS).astype(int)


def local_dates(utc_seconds: np.ndarray, zone: ZoneInfo | None) -> list[dt.date]:
    """Return the distinct local dates in `zone` of some UTC timestamps, in order."""
    return np.unique(local_days(utc_seconds, zone)).astype("datetime64[D]").tolist()


class Localiser:
    """Converts a file's local timestamps to UTC, one chunk of rows at a time.

    When daylight saving ends, an hour occurs twice. A timestamp that steps backwards marks its second occurrence.
    """

    def __init__(self, zone: ZoneInfo) -> None:
        self.zone = zone
        self._latest: dict[int, float] = {}  # by day: the latest time in the repeated hour's first pass; inf after it

    def utc_seconds(self, written: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Convert timestamps to UTC seconds, using each one's UTC offset, or the time zone where the offset is NaN.

        A local time that is skipped when daylight saving starts becomes NaN.
        """
        utc = written - offsets
        local = np.flatnonzero(np.isnan(offsets))
        stamps = pd.to_datetime(np.floor(written[local]).astype(np.int64), unit="s")
        passes = []
        for summer in (True, False):
            aware = stamps.tz_localize(self.zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
            passes.append(np.where(aware.isna(), np.nan, aware.as_unit("s").asi8 + written[local] % 1))
        early, late = np.fmin(*passes), np.fmax(*passes)
        descending = len(local) > 1 and np.median(np.diff(written[local])) < 0
        utc[local] = early
        for row in np.flatnonzero(early < late):
            stamp = written[local[row]] * (-1 if descending else 1)
            day = int(written[local[row]] // DAY_SECONDS)
            second = stamp <= self._latest.get(day, -np.inf)
            self._latest[day] = np.inf if second else stamp
            utc[local[row]] = late[row] if second != descending else early[row]
        return utc

"""Parse timestamps and times of day in any common format."""

import datetime as dt
import re

import numpy as np

from paces_env.home.clock import DAY_MINUTES, DAY_SECONDS, HOUR_SECONDS
from paces_env.readers.cells.dates import DATE, day_number

_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_ZONES = {
    0: "z utc gmt wet",
    1: "bst west cet mez",
    2: "cest eet mesz",
    3: "eest",
    10: "aest",
    11: "aedt",
    -4: "edt",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst",
}
_OFFSETS_HOURS = {name: hours for hours, names in _ZONES.items() for name in names.split()}
_SINCE_1970 = r"1\d{9}(\d{3}(000){0,2})?(\.\d+)?"  # from seconds to nanoseconds
DATE_LIKE = re.compile(
    rf"\s*(([^\W\d]{{3,9}},?\s+)??({DATE})|(19|20)\d\d[01]\d[0-3]\d(T|\s|$|[0-2]\d[0-5]\d([0-5]\d)?$)"
    rf"|{_SINCE_1970}\s*$)"
)
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?P<half>[ap]\.?m\.?)?(?:\s*(?:uhr|h))?\s*\(?(?P<zone>[a-z]{1,4})?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?\)?"
)
BEFORE_CLOCK = r"(?:(?<=\d{4})|(?<=[a-zA-Z]{3}\d\d)):(?=\d\d:\d\d)"  # as in 01/Dec/2013:00:30 and 01DEC13:00:30
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    # Once a column is known to hold dates, any three numbers in it may be one.
    rf"(?P<date>\d{{8}}|\d{{1,4}}[-/.\s]+\d{{1,2}}[-/.,\s]+(?:\d{{4}}|\d{{1,2}})|{DATE})\.?"
    rf"(?:(?:t|,?\s+(?:at\s)?|(?<=^\d{{8}})|{BEFORE_CLOCK}){_CLOCK})?"
)
RANGE = re.compile(r"\s+(?:[-–—]|to|bis|à|au|tot|till?|a(?! ?m))\s+|(?<=:\d\d)\s*[-–]\s*(?=\d\d?:\d\d$)")
_TIME = r"\d{1,2}(?:[:h]\d\d(?::\d\d)?\s*(?:[ap]\.?m\.?)?|\s*[ap]m)"
TIME_OF_DAY = re.compile(_TIME, re.IGNORECASE)
HOUR_SPAN = re.compile(r"([0-2]?\d)h?\s*[-–]\s*([0-2]?\d)h?$")


def offset_seconds(text: str) -> float:
    """Parse a UTC offset such as '+01:00', '-0530' or '+2' into seconds."""
    digits = re.sub(r"\D", "", text)
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return float(text[0] + "1") * (int(hours) * HOUR_SECONDS + int(minutes) * 60)


def read_stamp(text: str, order: str) -> tuple[float, float]:
    """Parse a timestamp into seconds since 1970 on its own clock, and its UTC offset in seconds, or NaN if none.

    `order` ("dmy", "mdy" or "ymd") resolves ambiguous dates.
    """
    if re.fullmatch(_SINCE_1970, text):
        return float(f"{text[:10]}.{text[10:].replace('.', '')}"), 0.0
    match = _STAMP.fullmatch(text)
    if match is None:
        raise ValueError(text)
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * match["half"].startswith("p")
    if hour * 60 + minute > DAY_MINUTES or minute > 59:
        raise ValueError(text)
    offset = _OFFSETS_HOURS[match["zone"]] * float(HOUR_SECONDS) if match["zone"] else np.nan
    if match["offset"]:
        offset = offset_seconds(match["offset"])
    second = float((match["second"] or "0").replace(",", "."))
    return day_number(match["date"], order) * DAY_SECONDS + hour * HOUR_SECONDS + minute * 60 + second, offset


def clock_seconds(text: str) -> float:
    """Parse a time of day, such as "13:30" or "1pm", into seconds after midnight."""
    return read_stamp(f"1970-01-01 {text.lower()}", "ymd")[0]


def serial_text(text: str) -> str:
    """Convert a spreadsheet's serial date (a count of days) to a timestamp, or to a time of day if it is at most 1."""
    days = float(text.replace(",", "."))
    # Five decimals or fewer cannot resolve seconds, so round to the minute.
    grain_seconds = 1 if len(re.split("[.,]", f"{text}.")[1]) > 5 else 60
    seconds = round(days * DAY_SECONDS / grain_seconds) * grain_seconds
    if days <= 1:
        return f"{seconds // HOUR_SECONDS:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    return str(_SPREADSHEET_EPOCH + dt.timedelta(seconds=seconds))

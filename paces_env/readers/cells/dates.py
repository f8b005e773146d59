"""Recognise and parse calendar dates. Every layout of file uses this one grammar, so a date that is found is read."""

import datetime as dt
import re
from functools import lru_cache

from paces_env.readers.table import words

EPOCH = dt.datetime(1970, 1, 1)
# Each month in English, German, French, Dutch, Spanish, Italian, Portuguese and Nordic languages, without accents.
_MONTHS = (
    "january januari janner janvier janeiro enero gennaio",
    "february februari fevrier fevereiro febrero febbraio",
    "march marz maerz mrz mars marts maart mrt marzo marco",
    "april aprile avril abril",
    "may mayo maio mei maj maggio",
    "june juni junio junho juin giugno",
    "july juli julio julho juillet luglio",
    "augustus augusti aout agosto",
    "september septembre septiembre settembre setembro",
    "october octobre octubre oktober ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember dezembro diciembre dicembre desember",
)
# A month is told by its first three letters, which also suits related languages. French and Finnish need a fourth.
_MONTH_NUMBERS = {name[:3]: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_MONTH_NUMBERS |= {"jui": 0, "juin": 6, "juil": 7, "marr": 11}
_ACCENTS = str.maketrans({"a": "[aä]", "e": "[eé]", "u": "[uû]", "c": "[cç]"})
_SPELLINGS = {name[:end] for name in " ".join(_MONTHS).split() for end in range(3, len(name) + 1)}
MONTH = rf"(?=[^\W\d_]{{3}})(?i:{'|'.join(sorted(_SPELLINGS, reverse=True)).translate(_ACCENTS)})(?![^\W\d_])"

_WORD = r"[^\W\d_]{3,9}"
_GAP = r"(?:\.?[-–‐‑/_]|[.,]{0,2}\s*|\s(?i:of|del?)\s)"
_DAY = r"\d{1,2}(?i:st|nd|rd|th|er|º)?"
_YEAR = r"(?:19|20|21)\d\d"
_FORMS = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
    r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}",
    r"\d\d?\. \d\d?\. \d{4}",
    r"\d{4}\. \d\d?\. \d\d?",
    # These take any word for a month. Rows with a misspelt or foreign one are then refused, and not skipped as titles.
    rf"\d{{1,2}}\.?[-\s]{_WORD}\.?[-\s,]+\d{{2,4}}(?![-/.]\d\d?[-/.])",
    rf"\d{{1,2}}(?:/{_WORD}/|\.{_WORD}\.){_YEAR}",
    rf"{_WORD}\.?\s\d{{1,2}},?\s+\d{{4}}(?!{_GAP}{MONTH}{_GAP}\d)",
    rf"{_DAY}{_GAP}{MONTH}{_GAP}(?:{_YEAR}|\d\d(?![-/.]\d\d?[-/.]))",
    rf"{MONTH}{_GAP}{_DAY}(?!\d){_GAP}{_YEAR}",
    # Both separators must agree, as Dec 1-31 is a range of days. Dec 1 12:00 has no year either.
    rf"{MONTH}(?:-{_DAY}-|/{_DAY}/|\.{_DAY}\.|_{_DAY}_|\.?\s{_DAY},?\s)\d\d(?![:.h]\d)",
    rf"{_YEAR}{_GAP}{MONTH}{_GAP}{_DAY}",
)
DATE = rf"(?:{'|'.join(_FORMS)})(?!\d)"
# In a title such as "Meter 1 December 13, 2024", the date is the one that ends in a whole year.
_NO_YEAR_FOLLOWS = rf"(?!(?i:st|nd|rd|th)?[-/._,\s]{{1,2}}{_YEAR}(?!\d|[-/.]\d))"
# Nor does the 1 belong to the date in "Meter 1 Dec-13-24".
_NO_STRAY_NUMBER = rf"(?!\d\d?\s{MONTH}[-/._]\d\d?[-/._]\d)"
DATE_INSIDE = re.compile(rf"(?<!\d){_NO_STRAY_NUMBER}(?:{_FORMS[0]}(?!\d)|{DATE}(?:(?<=\d{{4}})|{_NO_YEAR_FOLLOWS}))")


def date_parts(text: str) -> list[str]:
    """Return the numbers and the month's name in a text that begins with a date, in the order written."""
    return [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+|(?!del\b)[^\W\d_]{3,}", text)[:3]


def _month_number(name: str) -> int:
    plain = words(name.lower())
    return _MONTH_NUMBERS.get(plain[:4]) or _MONTH_NUMBERS.get(plain[:3], 0)


@lru_cache(maxsize=4096)
def day_number(text: str, order: str) -> int:
    """Parse a date into days since 1970, or raise a ValueError.

    `order` ("dmy", "mdy" or "ymd") resolves ambiguous dates like 01/02/2024 and 13-Dec-01.
    """
    first, second, third = date_parts(text)
    if not first.isdigit() or (order == "mdy" and second.isdigit() and len(first) < 4):
        month, day, year = first, second, third
    elif len(first) == 4 or (order == "ymd" and (second.isdigit() or len(third) < 4)):
        year, month, day = first, second, third
    else:
        day, month, year = first, second, third
    full_year = int(year) + 2000 * (len(year) <= 2)
    if not 1970 <= full_year < 2200:
        raise ValueError(year)
    return (dt.datetime(full_year, int(month) if month.isdigit() else _month_number(month), int(day)) - EPOCH).days

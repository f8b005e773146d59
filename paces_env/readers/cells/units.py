"""Recognise units of energy, power and price in column names and titles."""

import re
from collections.abc import Sequence

from paces_env.readers.table import CAMEL, normalise, words

METER_UNITS = {"w": 1.0, "kw": 1e3, "wh": 1.0, "kwh": 1e3}
# A unit after a number is an amount, like a contract's "9 kW", and not the table's unit.
_METER = re.compile(r"(?<![a-z])(?<!\d )(?:(k)(?:ilo)?[ -]?)?(?:watts?|w)(?:[ ·*.-]?(h)(?:ours?|rs?)?)?(?![a-z])")
_MEGA = re.compile(r"(?<![a-z])(m|mega|g|giga)[ -]?(w|watts?)(?![a-gi-z])")
_PER = re.compile(
    r"(?:/|(?<![a-z])(?:per|pro|je|par|por)(?![a-z])|_)[\s_]*"
    r"(?:(k)(?:ilo)?|m(?:ega)?) ?w(?:att)?[ _-]?h(?:ours?|rs?)?",
    re.IGNORECASE,
)
_HUNDREDTHS = re.compile(r"c|cts?|(euro)?cents?|centimes?|c[eé]ntimos?|usc|snt|¢|p|pence|gbx|[øöo]re|rp|rappen|gr")
_MAJOR = re.compile(r"eur|usd|gbp|chf|dkk|sek|nok|pln|czk|huf|ron|bgn|aud|cad|nzd|jpy|[$€£]|euros?|dollars?|pounds?|kr")
_NO_CURRENCY = re.compile(r"price|in|inc|incl|including|ex|exc|excl|excluding|with|without|vat|gst|tax|taxes|net|gross")
_MONEY = re.compile(
    r"price|preis|prix|pris|prijs|precio|prezzo|hinta|cost|kost|vergut|\b(couts?|charges|rates?|amount|betrag|montant"
    r"|lb?mp|rrp|eur|usd|gbp|aud|chf|sek|nok|dkk|pence|cents?)\b"
)
_NOT_ELECTRICITY = re.compile(
    r"\b(k?var?h?|kvarh|volts?|voltage|spannung|tension|amps?|amperes?|hz|frequency|temp(erat\w*)?|humidity|therms?|ccf|m3"
    r"|gas|gaz|water|reactive|blind\w*|power factor|pf|soc|percent\w*|duration)\b|^current$"
)
# Many languages form compound words with these.
POWER = re.compile(r"leistung|vermogen|effekt\b|teho\b|puissance|poten[cz]")
_AMOUNT = re.compile(r"volum|demand|\b(load|quantity|menge|consumption|usage|[km]?wh?|count)\b")


def meter_units(text: str, in_title: bool = False) -> set[str]:
    """Return the units of power or energy named in a text, in lower case. A price's "per kWh" is ignored."""
    text = _PER.sub(" ", normalise(CAMEL.sub(" ", text)))
    text = re.sub(r"wh ?/ ?h\b", "w", text)
    if _MEGA.search(text):
        return {"mwh" if re.search("wh|hour", text) else "mw"}
    spaced = text if in_title else re.sub(r"(?<=\d) ", "  ", text)
    return {f"{kilo}w{hours}" for kilo, hours in _METER.findall(spaced)}


def is_money(name: str) -> bool:
    """Return whether a column's name mentions a price, a cost or a currency."""
    return bool(_MONEY.search(words(name)) or re.search("[$€£¢]", name) or price_unit(name))


def is_no_reading(name: str) -> bool:
    """Return whether a column's name shows that it is not electric power or energy, such as gas, voltage or cost."""
    if meter_units(name) and not re.search("[$€£¢]", name):
        return bool(re.search(r"\b(gas|gaz|reactive|costs?|price|m2)\b", words(name)))
    return is_money(name) or bool(_NOT_ELECTRICITY.search(words(name)) or re.search(r"[%°]|[(\[]V[)\]]", name))


def is_no_price(name: str) -> bool:
    """Return whether a column's name shows that it is not a price, such as a volume, a load or a temperature."""
    other = _AMOUNT.search(words(name)) or _NOT_ELECTRICITY.search(words(name)) or re.search("[%°]", name)
    return bool(other) and not is_money(name)


def _words_and_signs(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|[$€£¢]", re.sub(r"\bct?[€$]", "cents", text).replace("GBp", "GBX"))


def price_unit(text: str) -> tuple[str, float] | None:
    """Find a price unit such as "EUR/MWh" in a text, and return its name and its factor to major currency per kWh.

    Returns None if the text has no such unit, or names an unknown currency per kWh.
    """
    per = _PER.search(text) or _PER.search(text := CAMEL.sub("_", text))
    if per is None:
        return None
    before, after = _words_and_signs(text[: per.start()]), _words_and_signs(text[per.end() :])
    energy, factor = ("kWh", 1.0) if per[1] else ("MWh", 1e-3)
    # The word nearest the slash decides, since an area code such as GR or C can look like a currency.
    spelt_out = [word for word in before + after if len(word) > 3 and _HUNDREDTHS.fullmatch(word.casefold())]
    for word in spelt_out or [*reversed(before), *after]:
        for pattern, scale in ((_HUNDREDTHS, 0.01), (_MAJOR, 1.0)):
            if pattern.fullmatch(word.casefold()):
                return f"{word}/{energy}", scale * factor
    plain = energy == "MWh" or all(_NO_CURRENCY.fullmatch(word.casefold()) for word in before + after)
    return (f"whole currency units/{energy}", factor) if plain else None


def names_hundredths(texts: Sequence[str]) -> bool:
    """Return whether any of the texts names a hundredth of a currency, such as cents, pence or øre."""
    return any(len(word) > 1 and _HUNDREDTHS.fullmatch(word) for word in words(" ".join(texts)).split())


def sure_price_unit(own: Sequence[str], titles: Sequence[str], usual: str) -> tuple[str, float] | None:
    """Choose a price column's unit, and return its name and its factor to major currency per kWh, or None.

    The candidates come from the column's `own` texts, then the table's `titles` if nothing contradicts them, then the
    supplier's `usual` unit. The first that names a currency is preferred.
    """
    found, titled = (list(filter(None, map(price_unit, texts))) for texts in (own, titles))
    titled = [unit for unit in titled if not unit[0].startswith("whole")] or titled
    scales = {scale for _, scale in titled} | ({0.01} if names_hundredths(own) else set())
    found += titled if len(scales) == 1 else []
    found += filter(None, [price_unit(usual)])
    # A currency per MWh says nothing about a price per kWh.
    alike = [unit for unit in found if unit[0][-3:] == found[0][0][-3:]]
    return min(alike, key=lambda unit: unit[0].startswith("whole"), default=None)

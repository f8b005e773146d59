"""Units of energy, power and price, wherever a name or a title holds one."""

import re
from collections.abc import Sequence

from paces_env.readers.table import CAMEL, normalise, words

METER_UNITS = {"w": 1.0, "kw": 1e3, "wh": 1.0, "kwh": 1e3}
# A number before it makes it an amount, like a contract's "9 kW", and not the table's unit.
_METER = re.compile(r"(?<![a-z])(?<!\d )(?:(k)(?:ilo)?[ -]?)?(?:watts?|w)(?:[ ·*.-]?(h)(?:ours?|rs?)?)?(?![a-z])")
_MEGA = re.compile(r"(?<![a-z])(m|mega|g|giga)[ -]?(w|watts?)(?![a-gi-z])")
_PER = re.compile(
    r"(?:/|(?<![a-z])(?:per|pro|je|par|por)(?![a-z])|_)[\s_]*"
    r"(?:(k)(?:ilo)?|m(?:ega)?) ?w(?:att)?[ _-]?h(?:ours?|rs?)?",
    re.IGNORECASE,
)
_HUNDREDTHS = re.compile(r"c|cts?|(euro)?cents?|centimes?|c[eé]ntimos?|usc|snt|¢|p|pence|gbx|[øöo]re|rp|rappen|gr")
_MAJOR = re.compile(r"eur|usd|gbp|chf|dkk|sek|nok|pln|czk|huf|ron|bgn|aud|cad|nzd|jpy|[$€£]|euros?|dollars?|pounds?|kr")
_NO_COIN = re.compile(r"price|in|inc|incl|including|ex|exc|excl|excluding|with|without|vat|gst|tax|taxes|net|gross")
_MONEY = re.compile(
    r"price|preis|prix|pris|prijs|precio|prezzo|hinta|cost|kost|vergut|\b(couts?|charges|rates?|amount|betrag|montant"
    r"|lb?mp|rrp|eur|usd|gbp|aud|chf|sek|nok|dkk|pence|cents?)\b"
)
_NOT_ELECTRICITY = re.compile(
    r"\b(k?var?h?|kvarh|volts?|voltage|spannung|tension|amps?|amperes?|hz|frequency|temp(erat\w*)?|humidity|therms?|ccf|m3"
    r"|gas|gaz|water|reactive|blind\w*|power factor|pf|soc|percent\w*|duration)\b|^current$"
)
POWER = re.compile(r"leistung|vermogen|effekt\b|teho\b|puissance|poten[cz]")  # Many languages join it to other words.
_AMOUNT = re.compile(r"volum|demand|\b(load|quantity|menge|consumption|usage|[km]?wh?|count)\b")


def meter_units(text: str, in_title: bool = False) -> set[str]:
    """The units of power or energy that a text names, in lower case. That of a price does not count."""
    text = _PER.sub(" ", normalise(CAMEL.sub(" ", text)))
    text = re.sub(r"wh ?/ ?h\b", "w", text)
    if _MEGA.search(text):
        return {"mwh" if re.search("wh|hour", text) else "mw"}
    spaced = text if in_title else re.sub(r"(?<=\d) ", "  ", text)
    return {f"{kilo}w{hours}" for kilo, hours in _METER.findall(spaced)}


def is_money(name: str) -> bool:
    """Whether a name speaks of a price, a cost or a currency."""
    return bool(_MONEY.search(words(name)) or re.search("[$€£¢]", name) or price_unit(name))


def is_no_reading(name: str) -> bool:
    """Whether a name says that its numbers are something other than electric power or energy."""
    if meter_units(name) and not re.search("[$€£¢]", name):
        return bool(re.search(r"\b(gas|gaz|reactive|costs?|price|m2)\b", words(name)))
    return is_money(name) or bool(_NOT_ELECTRICITY.search(words(name)) or re.search(r"[%°]|[(\[]V[)\]]", name))


def is_no_price(name: str) -> bool:
    """Whether a name says that its numbers are something other than money."""
    other = _AMOUNT.search(words(name)) or _NOT_ELECTRICITY.search(words(name)) or re.search("[%°]", name)
    return bool(other) and not is_money(name)


def _words_and_signs(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|[$€£¢]", re.sub(r"\bct?[€$]", "cents", text).replace("GBp", "GBX"))


def price_unit(text: str) -> tuple[str, float] | None:
    """A unit named in the text, and its worth in major currency per kWh. An unknown currency is no unit."""
    per = _PER.search(text) or _PER.search(text := CAMEL.sub("_", text))
    if per is None:
        return None
    before, after = _words_and_signs(text[: per.start()]), _words_and_signs(text[per.end() :])
    energy, factor = ("kWh", 1.0) if per[1] else ("MWh", 1e-3)
    # The word nearest the slash decides, since an area's code, such as GR or C, can look like a coin.
    spelt_out = [word for word in before + after if len(word) > 3 and _HUNDREDTHS.fullmatch(word.casefold())]
    for word in spelt_out or [*reversed(before), *after]:
        for pattern, worth in ((_HUNDREDTHS, 0.01), (_MAJOR, 1.0)):
            if pattern.fullmatch(word.casefold()):
                return f"{word}/{energy}", worth * factor
    plain = energy == "MWh" or all(_NO_COIN.fullmatch(word.casefold()) for word in before + after)
    return (f"whole currency units/{energy}", factor) if plain else None


def names_hundredths(texts: Sequence[str]) -> bool:
    """Whether any text names a coin like the cent."""
    return any(len(word) > 1 and _HUNDREDTHS.fullmatch(word) for word in words(" ".join(texts)).split())


def sure_price_unit(own: Sequence[str], titles: Sequence[str], usual: str) -> tuple[str, float] | None:
    """The first unit that names its coin, or else the first that names none. Titles count only if nothing disagrees."""
    found, titled = (list(filter(None, map(price_unit, texts))) for texts in (own, titles))
    titled = [unit for unit in titled if not unit[0].startswith("whole")] or titled
    worths = {worth for _, worth in titled} | ({0.01} if names_hundredths(own) else set())
    found += titled if len(worths) == 1 else []
    found += filter(None, [price_unit(usual)])
    alike = [unit for unit in found if unit[0][-3:] == found[0][0][-3:]]  # A coin per MWh says nothing of one per kWh.
    return min(alike, key=lambda unit: unit[0].startswith("whole"), default=None)

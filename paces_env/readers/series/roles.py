"""Infer from a time series' name which energy flow it measures: load, solar, import, export or net."""

import re
from functools import lru_cache

from paces_env.readers.cells.units import POWER
from paces_env.readers.table import words

LOAD, SOLAR, IMPORT, EXPORT, NET = "load", "solar", "import", "export", "net"
PEAK = re.compile(r"\bmax\w*")
_WORDS = {
    EXPORT: r"\b(export\w*|feed ?in|fed in|received|returned|surplus|sold|to (the )?grid|injec\w*|\w*einspeis\w*"
    r"|terug\w*|vertid\w*|excedent\w*|immess\w*|immissione|inmat\w*|eksport\w*|myynti|oddan\w*|2 (8|29) \d)\b",
    IMPORT: r"\b(import\w*|delivered|purchased|bought|from (the )?grid|grid (consumption|usage)|\w*bezug\w*|afname"
    r"|levering|soutir\w*|prelev\w*|prelievo|uttag|osto|pobran\w*|1 (8|29) \d)\b",
    SOLAR: r"\b(solar\w*|pv|gg|generat\w*|produ[ck](?!t\b)\w*|produzione|\w*erzeug\w*|opwek\w*|yield|ertrag|tuotanto"
    r"|photovolta\w*|generacion)\b",
    LOAD: r"\b(load|gc|cl|consum\w*|consomm\w*|usage|used?|\w*verbrauch\w*|verbruik|forbru\w*|kulutus|zuzycie"
    r"|active energy)\b",
    NET: r"\b(net|netto|saldo)\b",
}


@lru_cache(maxsize=4096)
def role_of(name: str, of_peaks: bool = False) -> str | None:
    """Return the energy flow that a series' name suggests: LOAD, SOLAR, IMPORT, EXPORT or NET, or None if unclear.

    Meters write A+ for import and A- for export. A name that denotes a maximum gives None, unless `of_peaks` is set.
    """
    name = re.sub(r"(?<!\S)([AP]\+|\+[AP])(?!\w)", "import", re.sub(r"(?<!\S)([AP]-|-[AP])(?!\w)", "export", name))
    found = {role for role, pattern in _WORDS.items() if re.search(pattern, words(name))}
    # Battery flows, self-consumption, forecasts, limits and irradiance are none of these flows.
    if re.search(r"batter|radia[nt][ci]|strahl|\b(self|eigen\w*|autoconso\w*|forecast|limit)\b", words(name)):
        return None
    if PEAK.search(words(name)) and not of_peaks:
        return None
    if {IMPORT, EXPORT} <= found:
        return NET
    for role in (EXPORT, IMPORT):
        if role in found:
            return role
    if SOLAR in found:
        return None if LOAD in found else SOLAR
    return NET if NET in found else LOAD if found else None


def other_words(name: str) -> set[str]:
    """Return the words of a series' name other than those for its direction of flow, such as "import" or "solar"."""
    rest = re.sub("|".join([*_WORDS.values(), r"\bgrid\b"]), " ", words(name))
    return {*rest.split(), *POWER.findall(words(name))}

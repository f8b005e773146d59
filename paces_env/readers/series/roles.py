"""Which way a series' energy flows, as far as its name says."""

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
    """LOAD, SOLAR, IMPORT, EXPORT or NET; None if the name does not say. Meters write A+ and A- for in and out.

    A maximum has a role only with `of_peaks`.
    """
    name = re.sub(r"(?<!\S)([AP]\+|\+[AP])(?!\w)", "import", re.sub(r"(?<!\S)([AP]-|-[AP])(?!\w)", "export", name))
    found = {role for role, pattern in _WORDS.items() if re.search(pattern, words(name))}
    # What a battery takes, the part of the roof's output that the home uses, a bound or the sunshine is neither side.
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
    """What a name says besides its direction."""
    rest = re.sub("|".join([*_WORDS.values(), r"\bgrid\b"]), " ", words(name))
    return {*rest.split(), *POWER.findall(words(name))}

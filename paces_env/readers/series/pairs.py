"""Which of a meter's series is the usage, and which the solar or export beside it."""

import re
from dataclasses import replace
from typing import NamedTuple

from paces_env.errors import InputError
from paces_env.readers.cells.units import POWER, is_no_reading, meter_units
from paces_env.readers.series.catalog import COLUMN, PART, Catalog, Series, quoted, stated_unit
from paces_env.readers.series.choice import candidates, exactly_one, only_one, plausible
from paces_env.readers.series.roles import EXPORT, IMPORT, LOAD, NET, PEAK, SOLAR, other_words, role_of
from paces_env.readers.series.turns import in_turns
from paces_env.readers.table import words

_PARTNERS = {LOAD: (SOLAR, EXPORT), IMPORT: (EXPORT,), None: (EXPORT,), NET: (), SOLAR: (), EXPORT: ()}
_SUM_HINT = "; commas between names of one kind add them up"
_MOST_REGISTERS = 6
# Words that do not make a series a part of the home, as "boiler" does.
_WHOLE = re.compile(
    r"k?wh?|(kilo)?watts?|hours?|in|power|energ\w*|electric\w*|active|real|total|value|reading|meter|mains?|house\w*"
    r"|home|mean|average|avg|strom|wert|(wirk)?leistung|vermogen|puissance"
)
_SAYS_POWER = re.compile(rf"{POWER.pattern}|\b(power|demand|p(ac|dc)?)\b")
_SAYS_ENERGY = re.compile(r"energ|arbeit|ertrag|\b(yield|total|today|e)\b")


class Pair(NamedTuple):
    """The series of usage, and those of solar or, if `netted`, of export."""

    usage: list[Series]  # added up
    solar: list[Series]
    netted: bool
    notes: list[str]

    @property
    def twins(self) -> bool:
        """Whether the names of the two sides differ in direction alone."""
        return list(map(_traits, self.usage)) == list(map(_traits, self.solar))


def _is_other(series: Series) -> bool:
    """Whether its names say that it is not electric power or energy."""
    labels = [name for kind, name in series.names.items() if kind != PART]
    return any(map(is_no_reading, labels + series.unit_cells))


def _has_unit(series: Series) -> bool:
    return any(map(meter_units, series.descriptions + series.unit_cells))


def _is_energy(series: Series) -> bool:
    return bool(series.role) or _has_unit(series)


def _is_peak(series: Series) -> bool:
    return any(PEAK.search(words(text)) for text in series.descriptions)


def _only_with_unit(drawn: list[Series], given_unit: str | None, notes: list[str]) -> list[Series]:
    """The only one to name a unit. Beside another that sounds like usage, it must sound like the whole home's."""
    found = list(filter(_has_unit, drawn))
    if len(sure := only_one(drawn, found, _is_energy)) == 1 or len(found) != 1:
        return sure
    # Another --unit than its own is likely meant for one of the others.
    meant = not given_unit or given_unit.lower() == stated_unit(found[0], found[0].pieces[0])
    if not meant or not all(map(_WHOLE.fullmatch, _traits(found[0]))):
        return drawn
    rivals = quoted([each.name for each in drawn if each.role and each not in found], 20)
    notes.append(
        f"Warning: only {found[0].name!r} names a unit, so it is read as the usage, though the file also holds "
        f"{rivals}. --column chooses."
    )
    return found


def _suits(series: Series, unit: str) -> bool:
    """Whether its name agrees with a unit from elsewhere on being power or energy."""
    contrary = _SAYS_POWER if unit.lower().endswith("h") else _SAYS_ENERGY
    return not contrary.search(words(f"{series.name} {series.names[COLUMN]}"))


def _registers(series: list[Series]) -> list[Series]:
    """One series, if their names give them one direction and they keep taking turns. Else they stay as they are."""
    names = [pair for each in series for pair in each.names.items()]
    roles = {role_of(name) for kind, name in names if names.count((kind, name)) < len(series)}
    alike = len(roles) == 1 and None not in roles and len(series) <= _MOST_REGISTERS
    return merged if alike and len(merged := in_turns(series, least_turns=2)) == 1 else series


def _traits(series: Series) -> set[str]:
    return other_words(f"{series.name} {series.names[COLUMN]}")


def _same_meter(partner: Series, usage: Series) -> bool:
    """Whether two series differ in direction alone, and not in their customer or file too."""
    return all(
        kind == COLUMN
        or name == usage.names.get(kind)
        or role_of(name, partner.of_peaks)
        or (kind == PART and not partner.part_tells)
        for kind, name in partner.names.items()
    )


def choose_pair(catalog: Catalog, solar: str | None) -> Pair:
    """The series that --column and --solar name, or that the file leaves no doubt about."""
    made: list[Series] = []
    named: list[list[Series]] = []
    notes: list[str] = []
    if all(_is_peak(each) for each in catalog.series if not _is_other(each)):
        catalog.series = [replace(each, of_peaks=True) for each in catalog.series]
    groups = [plausible(group, _is_other, _is_energy) for group in candidates(catalog, catalog.wanted, "--column")]
    if solar and solar.strip().lower() != "none":
        for group in candidates(catalog, solar, "--solar"):
            beside = [each for each in group if any(_same_meter(each, usage) for usage in groups[0])] or group
            named.append(beside := plausible(beside, _is_other, _is_energy))
            made.append(exactly_one(catalog, _registers(beside), "--solar", _SUM_HINT))
    usage, taken = [], [each for group in named for each in group]
    for group in groups:
        rest = [each for each in group if each not in taken]
        if not rest:
            raise InputError(f"{catalog.path}: --solar names the usage itself. Give another series, or --solar none.")
        drawn = [each for each in rest if each.role not in (SOLAR, EXPORT)]
        drawn = _only_with_unit(drawn, catalog.options.unit, notes)
        usage.append(exactly_one(catalog, one if len(one := _registers(drawn)) == 1 else rest, "--column", _SUM_HINT))
        named.append(drawn)
    usage = list(dict.fromkeys(usage))
    first = usage[0]
    if _is_other(first):
        notes.append(f"Warning: {first.name!r} does not sound like electricity used, but is read as that.")
    if first.of_peaks and _is_peak(first):
        notes.append(f"Warning: {first.name!r} sounds like each step's peak. It is read as the mean, which is lower.")
    if first.role in (SOLAR, EXPORT):
        notes.append(f"Warning: {first.name!r} sounds like energy generated or exported, but is read as usage.")
    elif solar is None:
        rest = [each for each in catalog.series if not any(each in group for group in named)]
        made = _partners(catalog, usage, [each for each in rest if not _is_other(each)], notes)
    netted = bool(made) and (first.role in (IMPORT, NET) or made[0].role == EXPORT)
    if made and (first.role == NET or (first.role == IMPORT and made[0].role == SOLAR)):
        raise InputError(
            f"{catalog.path}: --solar: {first.name!r} is what is left after solar, so {made[0].name!r} would count "
            "twice. Pair load with solar or import with export, or give --solar none."
        )
    return Pair(in_turns(usage), in_turns(list(dict.fromkeys(made))), netted, notes)


def _partners(catalog: Catalog, usage: list[Series], rest: list[Series], notes: list[str]) -> list[Series]:
    """The solar or export that goes with the usage, where the file leaves no doubt."""
    first, others = usage[0], [each for each in rest if any(_same_meter(each, own) for own in usage)]
    outgoing = [each for each in others if each.role in (SOLAR, EXPORT)]
    roles = {each.role for each in outgoing}
    role = next((role for role in _PARTNERS[first.role] if role in roles), None)
    made, own = [each for each in outgoing if each.role == role], list(map(_traits, usage))
    twins = [each for each in made if _traits(each) in own]  # Their names differ from the usage's in direction alone.
    paired = len(twins) == len(usage)
    made = twins if paired else _registers(made)
    # One of several imports, like a phase or a tariff's register, need not go with the whole export.
    rivals = role == EXPORT and any(each.role in (IMPORT, first.role) for each in others if each.role)
    # "Usage" beside both solar and export may be the whole load or only the import.
    doubtful = first.role == LOAD and len(roles) > 1 and not any(each.role == IMPORT for each in others)
    found = (paired or len(made) == 1) and not doubtful and (not rivals or (paired and all(own) and first.role))
    # Where the usage's name gives no direction, another such name may be its true partner.
    unknown = first.role is None and not paired and any(each.role is None for each in others)
    # A partner that names no unit is read in the usage's, so its name must say no more than that does.
    by_values = first.pieces[0].layout.changes_only and not catalog.options.unit  # Home Assistant's are not.
    alike = by_values or all(_has_unit(each) or _traits(each) <= set().union(*own) for each in made)
    units = {each: catalog.options.unit or stated_unit(each, each.pieces[0]) for each in outgoing}
    bare = _has_unit(first) and not by_values and not any(map(_has_unit, outgoing))
    if bare and outgoing and not any(units.values()):
        names = quoted([each.name for each in outgoing], 20)
        notes.append(f"Warning: read without solar, as the file gives no unit for {names}. Give --solar and --unit.")
        return []
    if not outgoing or (found and alike and not unknown):
        return made
    # A name that says more is still the likely partner, if it suits the unit and no other series could be.
    alone = found and not unknown and all(each.role for each in others)
    if alone and all((unit := units[each]) and _suits(each, unit) for each in made):
        names = quoted([each.name for each in made], 20)
        notes.append(
            f"Warning: no unit stands by {names}, so pairing it with {first.name!r} is a guess. "
            "Name it with --solar to confirm that, or give --solar none."
        )
        return made
    if found or not alike or not (catalog.wanted or bare):
        names = quoted([each.name for each in others if each.role in (SOLAR, EXPORT, None)], 20)
        raise InputError(
            f"{catalog.path}: {first.name!r} could go with {names}. Name what was generated or exported with "
            "--solar, or give --solar none."
        )
    names = quoted([each.name for each in outgoing], 20)
    notes.append(f"Warning: read without solar, though the file holds {names}. --solar chooses.")
    return []

"""Decide which of a meter's time series is the usage, and which is the matching solar generation or export."""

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
_MAX_REGISTERS = 6
# Words that describe a whole home's meter, unlike a word such as "boiler".
_WHOLE = re.compile(
    r"k?wh?|(kilo)?watts?|hours?|in|power|energ\w*|electric\w*|active|real|total|value|reading|meter|mains?|house\w*"
    r"|home|mean|average|avg|strom|wert|(wirk)?leistung|vermogen|puissance"
)
_SAYS_POWER = re.compile(rf"{POWER.pattern}|\b(power|demand|p(ac|dc)?)\b")
_SAYS_ENERGY = re.compile(r"energ|arbeit|ertrag|\b(yield|total|today|e)\b")


class Pair(NamedTuple):
    """The time series chosen from a meter's data: those of usage, and those of solar (or of export, if `netted`)."""

    usage: list[Series]  # added up
    solar: list[Series]
    netted: bool
    notes: list[str]

    @property
    def names_match(self) -> bool:
        """Whether the usage and solar series are named alike apart from direction, like "L1 import", "L1 export"."""
        return list(map(_qualifiers, self.usage)) == list(map(_qualifiers, self.solar))


def _is_other(series: Series) -> bool:
    """Return whether a series' names show that it is not electric power or energy, such as gas or voltage."""
    labels = [name for kind, name in series.names.items() if kind != PART]
    return any(map(is_no_reading, labels + series.unit_cells))


def _has_unit(series: Series) -> bool:
    return any(map(meter_units, series.descriptions + series.unit_cells))


def _is_energy(series: Series) -> bool:
    return bool(series.role) or _has_unit(series)


def _is_peak(series: Series) -> bool:
    return any(PEAK.search(words(text)) for text in series.descriptions)


def _only_with_unit(consumed: list[Series], given_unit: str | None, notes: list[str]) -> list[Series]:
    """Narrow the candidates for a home's usage to the only series that states a unit, where that choice is safe.

    If another series is also named like usage, the one with the unit must be named like a whole-home total, and a
    warning is added to `notes`. Otherwise all candidates are returned.
    """
    found = list(filter(_has_unit, consumed))
    if len(sure := only_one(consumed, found, _is_energy)) == 1 or len(found) != 1:
        return sure
    # A --unit that differs from this series' own is probably meant for one of the others.
    meant = not given_unit or given_unit.lower() == stated_unit(found[0], found[0].pieces[0])
    if not meant or not all(map(_WHOLE.fullmatch, _qualifiers(found[0]))):
        return consumed
    rivals = quoted([each.name for each in consumed if each.role and each not in found], 20)
    notes.append(
        f"Warning: only {found[0].name!r} names a unit, so it is read as the usage, though the file also holds "
        f"{rivals}. --column chooses."
    )
    return found


def _suits(series: Series, unit: str) -> bool:
    """Return whether a series' name is consistent with `unit`: not named as power for kWh, nor as energy for kW."""
    contrary = _SAYS_POWER if unit.lower().endswith("h") else _SAYS_ENERGY
    return not contrary.search(words(f"{series.name} {series.names[COLUMN]}"))


def _registers(series: list[Series]) -> list[Series]:
    """Merge a meter's tariff registers, such as day and night import, into a list of one series.

    They must be named for the same direction of flow, and alternate in time. Otherwise the list is returned unchanged.
    """
    names = [pair for each in series for pair in each.names.items()]
    roles = {role_of(name) for kind, name in names if names.count((kind, name)) < len(series)}
    alike = len(roles) == 1 and None not in roles and len(series) <= _MAX_REGISTERS
    return merged if alike and len(merged := in_turns(series, least_turns=2)) == 1 else series


def _qualifiers(series: Series) -> set[str]:
    return other_words(f"{series.name} {series.names[COLUMN]}")


def _same_meter(partner: Series, usage: Series) -> bool:
    """Return whether two time series come from the same electricity meter, judging by their names.

    The names may differ in the direction of flow, such as import and export, but not in customer or file.
    """
    return all(
        kind == COLUMN
        or name == usage.names.get(kind)
        or role_of(name, partner.of_peaks)
        or (kind == PART and not partner.part_tells)
        for kind, name in partner.names.items()
    )


def choose_pair(catalog: Catalog, solar: str | None) -> Pair:
    """Choose a meter's usage series and any solar or export series, from --column and --solar or else by their names.

    Raise an InputError if the choice is ambiguous.
    """
    generated: list[Series] = []
    named: list[list[Series]] = []
    notes: list[str] = []
    if all(_is_peak(each) for each in catalog.series if not _is_other(each)):
        catalog.series = [replace(each, of_peaks=True) for each in catalog.series]
    groups = [plausible(group, _is_other, _is_energy) for group in candidates(catalog, catalog.wanted, "--column")]
    if solar and solar.strip().lower() != "none":
        for group in candidates(catalog, solar, "--solar"):
            beside = [each for each in group if any(_same_meter(each, usage) for usage in groups[0])] or group
            named.append(beside := plausible(beside, _is_other, _is_energy))
            generated.append(exactly_one(catalog, _registers(beside), "--solar", _SUM_HINT))
    usage = []
    taken = [each for group in named for each in group]
    for group in groups:
        rest = [each for each in group if each not in taken]
        if not rest:
            raise InputError(f"{catalog.path}: --solar names the usage itself. Give another series, or --solar none.")
        consumed = [each for each in rest if each.role not in (SOLAR, EXPORT)]
        consumed = _only_with_unit(consumed, catalog.options.unit, notes)
        merged = _registers(consumed)
        usage.append(exactly_one(catalog, merged if len(merged) == 1 else rest, "--column", _SUM_HINT))
        named.append(consumed)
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
        generated = _partners(catalog, usage, [each for each in rest if not _is_other(each)], notes)
    netted = bool(generated) and (first.role in (IMPORT, NET) or generated[0].role == EXPORT)
    if generated and (first.role == NET or (first.role == IMPORT and generated[0].role == SOLAR)):
        raise InputError(
            f"{catalog.path}: --solar: {first.name!r} is what is left after solar, so {generated[0].name!r} would "
            "count twice. Pair load with solar or import with export, or give --solar none."
        )
    return Pair(in_turns(usage), in_turns(list(dict.fromkeys(generated))), netted, notes)


def _partners(catalog: Catalog, usage: list[Series], rest: list[Series], notes: list[str]) -> list[Series]:
    """Return the solar or export series among `rest` that belong with the chosen `usage`, or [] if there are none.

    An uncertain match adds a warning to `notes`, and an ambiguous one raises an InputError.
    """
    first = usage[0]
    others = [each for each in rest if any(_same_meter(each, own) for own in usage)]
    outgoing = [each for each in others if each.role in (SOLAR, EXPORT)]
    roles = {each.role for each in outgoing}
    role = next((role for role in _PARTNERS[first.role] if role in roles), None)
    generated = [each for each in outgoing if each.role == role]
    own = list(map(_qualifiers, usage))
    matching = [each for each in generated if _qualifiers(each) in own]  # named like the usage, apart from direction
    paired = len(matching) == len(usage)
    generated = matching if paired else _registers(generated)
    # One of several imports, like a phase or a tariff's register, need not go with the whole export.
    rivals = role == EXPORT and any(each.role in (IMPORT, first.role) for each in others if each.role)
    # "Usage" beside both solar and export may be the whole load or only the import.
    doubtful = first.role == LOAD and len(roles) > 1 and not any(each.role == IMPORT for each in others)
    found = (paired or len(generated) == 1) and not doubtful and (not rivals or (paired and all(own) and first.role))
    # If the usage's name gives no direction, another series without one may be its true partner.
    unknown = first.role is None and not paired and any(each.role is None for each in others)
    # A partner without a unit is read in the usage's unit, so its name must add no words to the usage's.
    # Home Assistant's units are inferred from the values instead.
    by_values = first.pieces[0].layout.changes_only and not catalog.options.unit
    alike = by_values or all(_has_unit(each) or _qualifiers(each) <= set().union(*own) for each in generated)
    units = {each: catalog.options.unit or stated_unit(each, each.pieces[0]) for each in outgoing}
    bare = _has_unit(first) and not by_values and not any(map(_has_unit, outgoing))
    if bare and outgoing and not any(units.values()):
        names = quoted([each.name for each in outgoing], 20)
        notes.append(f"Warning: read without solar, as the file gives no unit for {names}. Give --solar and --unit.")
        return []
    if not outgoing or (found and alike and not unknown):
        return generated
    # A series with extra words in its name is still the likely partner, if it suits the unit and has no competitor.
    alone = found and not unknown and all(each.role for each in others)
    if alone and all((unit := units[each]) and _suits(each, unit) for each in generated):
        names = quoted([each.name for each in generated], 20)
        notes.append(
            f"Warning: no unit stands by {names}, so pairing it with {first.name!r} is a guess. "
            "Name it with --solar to confirm that, or give --solar none."
        )
        return generated
    if found or not alike or not (catalog.wanted or bare):
        names = quoted([each.name for each in others if each.role in (SOLAR, EXPORT, None)], 20)
        raise InputError(
            f"{catalog.path}: {first.name!r} could go with {names}. Name what was generated or exported with "
            "--solar, or give --solar none."
        )
    names = quoted([each.name for each in outgoing], 20)
    notes.append(f"Warning: read without solar, though the file holds {names}. --solar chooses.")
    return []

"""Which of a meter's series is the usage, and which the solar or export beside it."""

from typing import NamedTuple

from paces_env.errors import InputError
from paces_env.readers.cells.units import is_no_reading, meter_units
from paces_env.readers.series.catalog import COLUMN, PART, Catalog, Series, quoted
from paces_env.readers.series.choice import candidates, exactly_one, only_one, plausible
from paces_env.readers.series.roles import EXPORT, IMPORT, LOAD, NET, SOLAR, other_words, role_of
from paces_env.readers.series.turns import in_turns

_PARTNERS = {LOAD: (SOLAR, EXPORT), IMPORT: (EXPORT,), None: (EXPORT,), NET: (), SOLAR: (), EXPORT: ()}
_SUM_HINT = "; commas between names of one kind add them up"
_MOST_REGISTERS = 6


class Pair(NamedTuple):
    """The series of usage, and those of solar or, if `netted`, of export."""

    usage: list[Series]  # added up
    solar: list[Series]
    netted: bool
    notes: list[str]


def _is_other(series: Series) -> bool:
    """Whether its names say that it is not electric power or energy."""
    labels = [name for kind, name in series.names.items() if kind != PART]
    return any(map(is_no_reading, labels + series.unit_cells))


def _has_unit(series: Series) -> bool:
    return any(map(meter_units, series.descriptions + series.unit_cells))


def _is_energy(series: Series) -> bool:
    return bool(series.role) or _has_unit(series)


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
        kind == COLUMN or name == usage.names.get(kind) or role_of(name) or (kind == PART and not partner.part_tells)
        for kind, name in partner.names.items()
    )


def choose_pair(catalog: Catalog, solar: str | None) -> Pair:
    """The series that --column and --solar name, or that the file leaves no doubt about."""
    made: list[Series] = []
    named: list[list[Series]] = []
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
        drawn = only_one(drawn, list(filter(_has_unit, drawn)), _is_energy)
        usage.append(exactly_one(catalog, one if len(one := _registers(drawn)) == 1 else rest, "--column", _SUM_HINT))
        named.append(drawn)
    usage, notes = list(dict.fromkeys(usage)), []
    first = usage[0]
    if _is_other(first):
        notes.append(f"Warning: {first.name!r} does not sound like electricity used, but is read as that.")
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
    if not outgoing or (found and alike and not unknown):
        return made
    if found or not alike or not catalog.wanted:
        names = quoted([each.name for each in others if each.role in (SOLAR, EXPORT, None)], 20)
        raise InputError(
            f"{catalog.path}: {first.name!r} could go with {names}. Name what was generated or exported with "
            "--solar, or give --solar none."
        )
    names = quoted([each.name for each in outgoing], 20)
    notes.append(f"Warning: read without solar, though the file holds {names}. --solar chooses.")
    return []

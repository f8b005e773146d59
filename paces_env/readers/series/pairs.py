"""Which of a meter's series is the usage, and which the solar or export beside it."""

from typing import NamedTuple

from paces_env.errors import InputError
from paces_env.readers.cells.units import is_no_reading, meter_units
from paces_env.readers.series.catalog import COLUMN, PART, Catalog, Series, quoted
from paces_env.readers.series.choice import candidates, exactly_one, plausible
from paces_env.readers.series.roles import EXPORT, IMPORT, LOAD, NET, SOLAR, role_of

_PARTNERS = {LOAD: (SOLAR, EXPORT), IMPORT: (EXPORT,), None: (EXPORT,), NET: (), SOLAR: (), EXPORT: ()}
_SUM_HINT = "; commas between names of one kind add them up"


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


def _is_energy(series: Series) -> bool:
    return bool(series.role) or any(map(meter_units, series.descriptions + series.unit_cells))


def _same_meter(partner: Series, usage: Series) -> bool:
    """Whether two series differ in direction alone, and not in their customer or file too."""
    return all(
        kind == COLUMN or name == usage.names.get(kind) or role_of(name) or (kind == PART and not partner.part_tells)
        for kind, name in partner.names.items()
    )


def choose_pair(catalog: Catalog, solar: str | None) -> Pair:
    """The series that --column and --solar name, or that the file leaves no doubt about."""
    made: list[Series] = []
    declined = solar is not None and solar.strip().lower() == "none"
    groups = [plausible(group, _is_other, _is_energy) for group in candidates(catalog, catalog.wanted, "--column")]
    if solar and not declined:
        for group in candidates(catalog, solar, "--solar"):
            beside = [each for each in group if any(_same_meter(each, usage) for usage in groups[0])] or group
            made.append(exactly_one(catalog, plausible(beside, _is_other, _is_energy), "--solar", _SUM_HINT))
    usage = []
    for group in groups:
        rest = [each for each in group if each not in made]
        if not rest:
            raise InputError(f"{catalog.path}: --solar names the usage itself. Give another series, or --solar none.")
        drawn = [each for each in rest if each.role not in (SOLAR, EXPORT)]
        usage.append(exactly_one(catalog, drawn if len(drawn) == 1 else rest, "--column", _SUM_HINT))
    usage, notes = list(dict.fromkeys(usage)), []
    first = usage[0]
    if _is_other(first):
        notes.append(f"Warning: {first.name!r} does not sound like electricity used, but is read as that.")
    if first.role in (SOLAR, EXPORT):
        notes.append(f"Warning: {first.name!r} sounds like energy generated or exported, but is read as usage.")
    elif solar is None:
        others = [
            each for each in catalog.series if each not in usage and not _is_other(each) and _same_meter(each, first)
        ]
        outgoing = [each for each in others if each.role in (SOLAR, EXPORT)]
        roles = {each.role for each in outgoing}
        role = next((role for role in _PARTNERS[first.role] if role in roles), None)
        made = [each for each in outgoing if each.role == role]
        # One of several imports, like a phase or a tariff's register, need not go with the whole export.
        rivals = role == EXPORT and any(each.role in (IMPORT, first.role) for each in others if each.role)
        # "Usage" beside both solar and export may be the whole load or only the import.
        doubtful = first.role == LOAD and len(roles) > 1 and not any(each.role == IMPORT for each in others)
        if outgoing and (len(made) != 1 or rivals or doubtful):
            names = quoted([each.name for each in outgoing], 20)
            if not catalog.wanted:
                raise InputError(
                    f"{catalog.path}: {first.name!r} could go with {names}. Name the usage with --column and "
                    "what was generated or exported with --solar, or give --solar none."
                )
            made = []
            notes.append(f"Warning: read without solar, though the file holds {names}. --solar chooses.")
    netted = bool(made) and (first.role in (IMPORT, NET) or made[0].role == EXPORT)
    if made and (first.role == NET or (first.role == IMPORT and made[0].role == SOLAR)):
        raise InputError(
            f"{catalog.path}: --solar: {first.name!r} is what is left after solar, so {made[0].name!r} would count "
            "twice. Pair load with solar or import with export, or give --solar none."
        )
    return Pair(usage, list(dict.fromkeys(made)), netted, notes)

"""The keys and types of a home file's [[heaters]] and [car] tables, and which keys are alternatives to each other."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from paces_env import limits
from paces_env.errors import InputError
from paces_env.validation import Table

PerSlot = Any  # a number, or one for each slot
Powers = Annotated[list[float], BeforeValidator(lambda w: [0, w] if type(w) in (int, float) else w)]
Forms = tuple[tuple[set[str], set[str]], ...]  # pairs of key sets that are alternative ways to give one setting

HEATER_FORMS: Forms = (
    ({"litres"}, {"capacity_wh_per_c"}),
    ({"supply_c", "carnot_share", "max_cop"}, {"cop"}),
    ({"weather"}, {"outside_c"}),
    ({"fitted", "tap_c"}, {"draws_wh", "draw_chances"}),
)
CAR_FORMS: Forms = (({"fitted"}, {"needs_wh", "need_chances", "plug_in", "unplug"}),)


class ComfortTable(Table):
    window: list[Any]
    min_c: float | None = None
    max_c: float | None = None


class WeatherTable(Table):
    file: str
    date: Any = None
    months: list[Annotated[int, Field(ge=1, le=12)]] | None = Field(None, min_length=1)
    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    time: str | None = None


class HeaterTable(Table):
    name: str
    electric_w: Powers
    capacity_wh_per_c: float | None = None
    litres: float | None = Field(None, ge=1, le=1e6)
    loss_w_per_c: float | None = None
    around_c: PerSlot = None
    outside_c: Any = None
    weather: WeatherTable | None = None
    range_c: list[float] | None = None
    step_c: float | None = Field(None, ge=1e-6)
    initial_c: float | None = None
    cop: PerSlot = 1.0
    supply_c: float | None = Field(None, ge=20, le=90)
    carnot_share: float = Field(0.4, gt=0, le=1)
    max_cop: float = Field(7, ge=1)
    gains_w: PerSlot = 0.0
    min_c: PerSlot = None
    max_c: PerSlot = None
    comfort: list[ComfortTable] = Field(default=[], max_length=1440)
    discomfort_per_c_hour: float = 1
    draws_wh: list[float] | None = None
    draw_chances: list[list[float]] | None = None
    fitted: str | None = None
    tap_c: float = Field(40, le=100)
    cold_c: float = Field(10, ge=0, le=35)


class CarTable(Table):
    electric_w: Powers
    step_wh: float | None = Field(None, ge=0.001, le=limits.MAX_MAGNITUDE)
    fitted: str | None = None
    needs_wh: list[float] | None = None
    need_chances: list[float] | None = None
    plug_in: list[float] | None = None
    unplug: list[float] | None = None
    shortfall_per_kwh: float = 1


def check_forms(table: Table, forms: Forms) -> None:
    """Raise an InputError if a TOML table gives one setting in two ways, such as litres and capacity_wh_per_c."""
    for one, other in forms:
        if (first := one & table.model_fields_set) and (second := other & table.model_fields_set):
            raise InputError(f"{min(first)}: cannot go with {min(second)}, which sets the same thing. Remove one.")


def _merge_over_preset(base: dict[str, Any], own: dict[str, Any], forms: Forms) -> dict[str, Any]:
    """Merge a home file's keys for one device, `own`, over the preset's keys, `base`.

    A key in `own` also removes the preset's alternative keys for that setting, which `forms` lists.
    """
    displaced = {key for a, b in forms for one, other in ((a, b), (b, a)) if one & own.keys() for key in other}
    if "around_c" in own and "litres" not in base | own:
        displaced |= {"outside_c", "weather"}
    if own.keys() & {"min_c", "max_c"}:  # Otherwise the preset's comfort periods would override part of the day.
        periods = ({key: value for key, value in each.items() if key not in own} for each in base.get("comfort", []))
        base = base | {"comfort": [each for each in periods if len(each) > 1]}
    return {key: value for key, value in base.items() if key not in displaced} | own


def devices_over_preset(preset: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Return a home file's car and heater tables, with missing keys filled in from the preset's matching device."""
    merged: dict[str, Any] = {}
    if isinstance(own.get("car"), dict):
        merged["car"] = _merge_over_preset(preset.get("car") or {}, own["car"], CAR_FORMS)
    if isinstance(own.get("heaters"), list) and all(isinstance(each, dict) for each in own["heaters"]):
        named = {each["name"]: each for each in preset.get("heaters", [])}
        only = next(iter(named)) if len(named) == len(own["heaters"]) == 1 else ""
        merged["heaters"] = [
            _merge_over_preset(named.get(str(each.get("name", only)), {}), each, HEATER_FORMS)
            for each in own["heaters"]
        ]
    return merged

"""The keys and types of a home file, and plain words for what is wrong with one."""

import datetime as dt
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from paces_env import limits
from paces_env.errors import InputError, suggest


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class PricesTable(Table):
    per_kwh: list[float] | None = None
    file: str | None = None
    date: Any = None
    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None


class BatteryTable(Table):
    capacity_wh: float
    step_wh: float
    max_charge_w: float
    max_discharge_w: float
    initial_wh: float = 0
    charge_efficiency: float = 1
    discharge_efficiency: float = 1
    leftover_per_kwh: Any = 0


class PrivacyTable(Table):
    band_w: float
    reference_w: float | None = None
    penalty_per_kwh: float = 1


class ApplianceTable(Table):
    name: str
    profile_w: list[float] | None = None
    power_w: float | None = None
    energy_wh: float | None = None
    fitted: str | None = None
    window: list[Any] | None = None


class OnceADayTable(ApplianceTable):
    probability: float = Field(1, ge=0, le=1)


class UsageTable(Table):
    levels_w: list[list[float]] | None = None
    histograms: list[list[float]] | None = None
    initial: list[float] | None = None
    transitions: list[list[list[float]]] | None = None
    base_w: float = 0
    appliances: list[OnceADayTable] = Field(default=[], max_length=limits.MAX_APPLIANCES)
    file: str | None = None


class HomeTable(Table):
    version: int = 1
    preset: str | None = None
    slots: int | None = Field(None, ge=1, le=limits.MAX_SLOTS)
    slot_minutes: int = Field(60, ge=1, le=1440)
    start: Any = dt.time()
    prices: PricesTable
    battery: BatteryTable | None = None
    privacy: PrivacyTable
    appliances: list[ApplianceTable] = Field(default=[], max_length=limits.MAX_APPLIANCES)
    usage: UsageTable = Field(default_factory=UsageTable)


T = TypeVar("T", bound=Table)

_FIXES = {
    "finite_number": "Give a finite number.",
    "float_type": "Give a number, without quotes or a unit.",
    "int_type": "Give a whole number, without quotes.",
    "string_type": "Give text in quotes.",
    "list_type": "Give a list in square brackets, or a [[table]] for each appliance.",
    "model_type": "Give a [table] of keys.",
}


def _inner_table(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_inner_table, get_args(annotation))), None)


def validate(kind: type[T], data: dict[str, Any]) -> T:
    try:
        return kind.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one; the spelling is the cause.
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
    path = error["loc"]
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
    if error["type"] == "extra_forbidden":
        table: type[Table] = kind
        for part in path[:-1]:
            if isinstance(part, str):
                table = _inner_table(table.model_fields[part].annotation) or table
        raise InputError(f"{field}: unknown key. {suggest(str(path[-1]), table.model_fields)}")
    if error["type"] == "missing":
        raise InputError(f"{field}: is missing. Add it.")
    fix = _FIXES.get(error["type"], error["msg"].replace("Input", "It") + ".")
    raise InputError(f"{field}: {repr(error['input'])[:60]} will not do. {fix}")

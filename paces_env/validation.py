"""Validate the keys and types of a TOML table with pydantic, and report errors in plain words."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from paces_env.errors import InputError, suggest


class Table(BaseModel):
    """A TOML table with strict types, finite numbers and no unknown keys."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


T = TypeVar("T", bound=Table)

_FIXES = {
    "finite_number": "Give a finite number.",
    "float_type": "Give a number, without quotes or a unit.",
    "int_type": "Give a whole number, without quotes.",
    "bool_type": "Give true or false, without quotes.",
    "string_type": "Give text in quotes.",
    "list_type": "Give a list in square brackets, or a [[table]] for each entry.",
    "model_type": "Give a [table] of keys.",
}


def _inner_table(annotation: Any) -> type[Table] | None:
    """Return the `Table` subclass inside a type annotation such as `list[Appliance] | None`, or None if it has none."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_inner_table, get_args(annotation))), None)


def validate(kind: type[T], data: dict[str, Any]) -> T:
    """Parse `data` as the pydantic model `kind`, or raise an InputError that names one wrong field and its fix."""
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
    raise InputError(f"{field}: {repr(error['input'])[:60]} is not valid. {fix}")

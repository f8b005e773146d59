"""The named sets of keys that an env's `info` dict, and each row of a schedule, can hold."""

from paces_env.errors import InputError, suggest
from paces_env.home.features import level_of
from paces_env.home.home import Home
from paces_env.mdp.state import Outcome

INFO_KEYS = {"paper": "cost", "whole-home": "wear", "devices": "device_cost"}  # the last field of `Outcome` in each


def info_keys_of(home: Home, name: str | None = None) -> tuple[str, tuple[str, ...]]:
    """Return the name of a set of `info` keys, and the keys in it.

    `name` is "paper", "whole-home" or "devices". The default is the smallest set that covers the home's features.
    """
    name = level_of(home.features) if name is None else name
    if name not in INFO_KEYS:
        raise InputError(f"info_keys: there is no {name!r}. {suggest(str(name), INFO_KEYS)}")
    return name, Outcome._fields[: Outcome._fields.index(INFO_KEYS[name]) + 1]

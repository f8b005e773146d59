"""The env that a data set was recorded in. Data sets name this module and its function, so both must stay."""

from typing import Any

from paces_env.env import SmartHomeEnv
from paces_env.files import check_version
from paces_env.home.home import Home

VERSION = 1


def stored_env(home: dict[str, Any], version: int, **arguments: Any) -> SmartHomeEnv:
    """`SmartHomeEnv` for a home in the form of `Home.to_dict`, which needs no file."""
    check_version("data set", version, VERSION)
    return SmartHomeEnv(Home.from_dict(home), **arguments)


stored_env.metadata = SmartHomeEnv.metadata  # type: ignore[attr-defined]

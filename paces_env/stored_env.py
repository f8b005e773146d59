"""Rebuild the environment in which an offline RL data set was recorded.

Saved data sets refer to this module and its function by name, so neither may be renamed.
"""

from typing import Any

from paces_env.env import SmartHomeEnv
from paces_env.files import check_version
from paces_env.home.home import Home

VERSION = 1


def stored_env(home: dict[str, Any], version: int, **arguments: Any) -> SmartHomeEnv:
    """Build a `SmartHomeEnv` from a home that a data set stored with `Home.to_dict`, so no home file is needed."""
    check_version("data set", version, VERSION)
    return SmartHomeEnv(Home.from_dict(home), **arguments)


stored_env.metadata = SmartHomeEnv.metadata  # type: ignore[attr-defined]

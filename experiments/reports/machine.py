"""This module describes the hardware, package versions and source code that produced a result."""

import hashlib
import json
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from paces_env.version import __version__

_PACKAGES = ("numpy", "numba", "scipy", "gymnasium", "stable-baselines3", "sb3-contrib", "torch")
_MAX_WINDOWS_PROCESSES = 61


def pool_size(wanted: int) -> int:
    """Return the number of worker processes to start: `wanted`, capped at the limit that Windows sets for a pool."""
    return min(wanted, _MAX_WINDOWS_PROCESSES) if sys.platform == "win32" else wanted


def versions() -> dict[str, str]:
    """Return the versions of Python, PACES and the installed packages that can affect a result."""
    found = {"python": platform.python_version(), "paces-env": __version__}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def hardware() -> str:
    """Describe this computer's processor, number of cores and operating system in one line."""
    model = platform.processor() or platform.machine()
    info = Path("/proc/cpuinfo")
    if info.exists():
        named = (line for line in info.read_text("utf-8", "replace").splitlines() if "model name" in line)
        model = next((line.split(":")[1].strip() for line in named), model)
    return f"{model}, {os.cpu_count()} cores, {platform.system()}"


@cache
def code_digest(*patterns: str) -> bytes:
    """Return a hash of the package versions and of PACES's source code, to detect saved results that are out of date.

    The source is hashed because an editable install changes without a new version. The hash covers `paces_env`,
    `planners`, and the files of `experiments` that match the glob `patterns`.
    """
    root = Path(__file__).parents[2]
    patterns = ("paces_env/**/*.py", "planners/**/*.py", *(f"experiments/{pattern}" for pattern in patterns))
    code = b"".join(path.read_bytes() for pattern in patterns for path in sorted(root.glob(pattern)))
    return hashlib.sha256(json.dumps(versions()).encode() + code).digest()

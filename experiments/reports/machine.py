"""The machine: what a result was measured on, and how many processes it can run."""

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
    """As many of the wanted processes as `ProcessPoolExecutor` allows here."""
    return min(wanted, _MAX_WINDOWS_PROCESSES) if sys.platform == "win32" else wanted


def versions() -> dict[str, str]:
    """Of Python, and of the installed packages that bear on a result."""
    found = {"python": platform.python_version(), "paces-env": __version__}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def hardware() -> str:
    """The processor, its cores and the operating system."""
    model, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        named = (line for line in info.read_text("utf-8", "replace").splitlines() if "model name" in line)
        model = next((line.split(":")[1].strip() for line in named), model)
    return f"{model}, {os.cpu_count()} cores, {platform.system()}"


@cache
def code_digest(*patterns: str) -> bytes:
    """The package versions, and the code that plans and scores: an editable install changes that alone.

    `patterns` match the files of `experiments` that count too.
    """
    root = Path(__file__).parents[2]
    patterns = ("paces_env/**/*.py", "planners/**/*.py", *(f"experiments/{pattern}" for pattern in patterns))
    code = b"".join(path.read_bytes() for pattern in patterns for path in sorted(root.glob(pattern)))
    return hashlib.sha256(json.dumps(versions()).encode() + code).digest()

"""This module tracks the source files of a user's agent, so that a saved job runs again when they change."""

import hashlib
import sys
from pathlib import Path

from planners.registry import SHIELD

_OURS = [Path(__file__).parents[2] / package for package in ("paces_env", "planners", "experiments")]


def local_file(planner: str) -> Path | None:
    """Return the source file of a planner that is named like `module:object`, or None for any other planner."""
    name = planner.removesuffix(SHIELD)
    file = getattr(sys.modules.get(name.partition(":")[0]), "__file__", None) if ":" in name else None
    return Path(file) if file else None


def _loaded() -> set[Path]:
    """Return the files of the imported modules that belong to the user, and not to Python, a library or PACES."""
    others = [*_OURS, Path(sys.prefix), Path(sys.base_prefix)]
    paths = {Path(getattr(module, "__file__", None) or "") for module in list(sys.modules.values())}
    return {path for path in paths if not any(map(path.is_relative_to, others)) and path.is_file()}


def source(file: Path) -> bytes:
    """Return the source code of a user's module, joined with that of every imported module in its folder or below."""
    near = () if file.parent.name == "site-packages" else _loaded()
    files = {file, *(path for path in near if path.is_relative_to(file.parent))}
    return b"".join(path.read_bytes() for path in sorted(files) if path.is_file())


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def digests(began: float) -> dict[str, str | None]:
    """Return a hash of each of the user's imported source files, by path.

    A file that was edited after the time `began` maps to None, because the job may have run its older code.
    """
    own = (path for path in sorted(_loaded()) if "site-packages" not in path.parts)
    return {str(path): _digest(path) if path.stat().st_mtime <= began else None for path in own}


def changed(saved: dict[str, str | None]) -> bool:
    """Return whether any source file differs from its saved hash.

    A missing file counts as unchanged, because it may exist only on a cluster's worker.
    """
    return any(Path(name).is_file() and _digest(Path(name)) != digest for name, digest in saved.items())

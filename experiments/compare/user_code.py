"""The files that a user's agent is made of, so that a job is redone when they change."""

import hashlib
import sys
from pathlib import Path

from planners.registry import SHIELD

_OURS = [Path(__file__).parents[2] / package for package in ("paces_env", "planners", "experiments")]


def local_file(planner: str) -> Path | None:
    """The single-file module that a planner's name refers to."""
    name = planner.removesuffix(SHIELD)
    file = getattr(sys.modules.get(name.partition(":")[0]), "__file__", None) if ":" in name else None
    return Path(file) if file else None


def _loaded() -> set[Path]:
    """The modules loaded so far that are not Python's, an installed library's or ours."""
    others = [*_OURS, Path(sys.prefix), Path(sys.base_prefix)]
    paths = {Path(getattr(module, "__file__", None) or "") for module in list(sys.modules.values())}
    return {path for path in paths if not any(map(path.is_relative_to, others)) and path.is_file()}


def source(file: Path) -> bytes:
    """A module, with every loaded module from its folder or below."""
    near = () if file.parent.name == "site-packages" else _loaded()
    files = {file, *(path for path in near if path.is_relative_to(file.parent))}
    return b"".join(path.read_bytes() for path in sorted(files) if path.is_file())


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def digests(began: float) -> dict[str, str | None]:
    """After a job, when its builder has imported all that it needs. A file edited since it began has none."""
    own = (path for path in sorted(_loaded()) if "site-packages" not in path.parts)
    return {str(path): _digest(path) if path.stat().st_mtime <= began else None for path in own}


def changed(saved: dict[str, str | None]) -> bool:
    """A file that is not here may have been on a cluster's worker."""
    return any(Path(name).is_file() and _digest(Path(name)) != digest for name, digest in saved.items())

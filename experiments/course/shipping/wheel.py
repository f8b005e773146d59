"""Build a wheel of the installed PACES without the assignment's solutions. It needs no clone and no build tools."""

import base64
import hashlib
import io
import tomllib
import zipfile
from collections.abc import Iterator, Mapping
from importlib.metadata import distribution
from pathlib import Path

import experiments
import paces_env
import planners
from experiments.course.assignment import require_kit
from experiments.course.parts import PARTS
from experiments.course.variants import KIT

_WHEEL = "Wheel-Version: 1.0\nGenerator: paces\nRoot-Is-Purelib: true\nBuild: {}\nTag: py3-none-any\n"


def zipped(files: Mapping[str, bytes]) -> bytes:
    """Return a zip of the given files, by name.

    Its bytes are reproducible, and files that start with #! are executable.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            info = zipfile.ZipInfo(name)
            info.create_system, info.external_attr = 3, (0o100755 if content.startswith(b"#!") else 0o100644) << 16
            archive.writestr(info, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _sources(kept: tuple[str, ...]) -> Iterator[tuple[str, bytes]]:
    """Yield the path and content of each source file of PACES. Of the assignment's files, only `kept` are included."""
    for package in (paces_env, planners, experiments):
        root = Path(package.__path__[0])
        for path in sorted(root.rglob("*")):
            name = path.relative_to(root.parent)
            # Compiled files and editors' backups hold the solutions too.
            cached = any(piece.startswith(".") or piece == "__pycache__" for piece in name.parts)
            if path.is_file() and not cached and (not path.is_relative_to(KIT) or path.name in kept):
                yield name.as_posix(), path.read_bytes()


def _record(name: str, content: bytes) -> str:
    """Return a file's line in the wheel's RECORD: its name, SHA-256 hash and size."""
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f'"{name}",sha256={digest},{len(content)}\n'


def _metadata(installed: str) -> str:
    """Return the wheel's METADATA text, given that of the installed package.

    In a clone, the requirements are taken from pyproject.toml, since an editable install's own list goes stale.
    """
    path = Path(paces_env.__path__[0]).with_name("pyproject.toml")
    project = tomllib.loads(path.read_text("utf-8")).get("project", {}) if path.is_file() else {}
    if project.get("name") != "paces-env":
        return installed
    head, _, description = installed.partition("\n\n")
    lines = [
        line for line in head.splitlines() if not line.startswith(("Version:", "Requires-Dist:", "Provides-Extra:"))
    ]
    lines.append(f"Version: {paces_env.__version__}")
    lines += [f"Requires-Dist: {need}" for need in project["dependencies"]]
    for extra, needs in project["optional-dependencies"].items():
        lines += [f"Provides-Extra: {extra}", *(f"Requires-Dist: {need}; extra == '{extra}'" for need in needs)]
    return "\n".join([*lines, "", description])


def wheel(for_grader: bool = False) -> tuple[str, bytes]:
    """Build a wheel of PACES without the assignment's solutions, and return its file name and bytes.

    The grader's wheel keeps the solution to part 1, which is needed to generate the variants' homes.
    """
    require_kit()
    installed, build = distribution("paces-env"), "1grader" if for_grader else "1students"
    stem = f"paces_env-{paces_env.__version__}"
    files = dict(_sources(("__init__.py", PARTS[0].file) if for_grader else ()))
    for name in ("METADATA", "entry_points.txt", "licenses/LICENSE", "licenses/NOTICE"):
        if text := installed.read_text(name):
            files[f"{stem}.dist-info/{name}"] = (_metadata(text) if name == "METADATA" else text).encode()
    files[f"{stem}.dist-info/WHEEL"] = _WHEEL.format(build).encode()
    record = f"{stem}.dist-info/RECORD"
    files[record] = ("".join(_record(*file) for file in files.items()) + f"{record},,\n").encode()
    return f"{stem}-{build}-py3-none-any.whl", zipped(files)

"""Read the user's files with clear errors, and write PACES's own files atomically."""

import codecs
import itertools
import os
import re
import shutil
import tempfile
import time
import tomllib
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from paces_env import limits
from paces_env.errors import InputError

# The errors that reading a damaged, truncated or locked file can raise, whether or not it is in a zip.
READ_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError)
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_RETRY_SECONDS = (0.02, 0.1, 0.4)
_SPARE = re.compile(r"-new\d*$")


class FileInUse(InputError):
    """The error raised when a locked file cannot be overwritten. The new content is saved at the path `spare`."""

    def __init__(self, message: str, spare: Path | None = None) -> None:
        super().__init__(message)
        self.spare = spare


def marked_encoding(head: bytes) -> str | None:
    """Detect a text file's encoding from its first bytes, or return None if they do not show it.

    The evidence is a byte-order mark, or the zero bytes of UTF-16 without one.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:200]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def check_file(path: Path, max_bytes: int) -> None:
    """Raise an InputError unless `path` is a readable file of at most `max_bytes`."""
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "no such file"
        raise InputError(f"{path}: {problem}. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: cannot be read. Check its permissions.")
    limits.check_size(f"{path}: size in bytes", path.stat().st_size, max_bytes, "Give a smaller file.")


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, accepting UTF-8, UTF-16 or UTF-32 and any line endings.

    Raise an InputError if it is invalid.
    """
    check_file(path, limits.MAX_TOML_BYTES)
    raw = path.read_bytes()
    try:
        text = raw.decode(marked_encoding(raw) or "utf-8")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Give a TOML file, saved as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that place.") from None


def spared_name(path: Path) -> str:
    """Return a file's name without any "-new" suffix, so "plan-new2.csv" gives "plan.csv".

    PACES adds that suffix to the copy that it writes when the original file is locked.
    """
    return _SPARE.sub("", path.stem) + path.suffix


def _replace(scratch: Path, target: Path) -> None:
    """Move the finished file `scratch` onto `target`, retrying briefly if `target` is locked.

    Windows cannot replace a file that is open, for example in a virus scanner or in Excel. If the lock stays, the
    content is saved beside it as NAME-new, and FileInUse is raised.
    """
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            scratch.replace(target)
            return
        time.sleep(seconds)
    if not target.exists():
        scratch.replace(target)
        return
    stem = Path(spared_name(target)).stem
    spares = (target.with_stem(f"{stem}-new{number if number > 1 else ''}") for number in itertools.count(1))
    spare = scratch.replace(next(path for path in spares if not path.exists()))
    raise FileInUse(
        f"{target}: is open in another program, or read-only, so its new content is in {spare.name}. "
        "Close it before the next run.",
        spare,
    )


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Write a file atomically: yield a temporary path, which replaces `path` when the `with` block succeeds.

    Raises:
        FileInUse: If `path` is locked. The content is then kept beside it.
    """
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex[:12]}{target.suffix}.part"  # Short, for Windows' limit on paths.
    try:
        if target.is_dir():
            raise InputError(f"{target}: is a folder. Give a file name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        _replace(scratch, target)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder and delete it afterwards, leaving behind any file that is still in use.

    On Windows, `TemporaryDirectory` of Python 3.11.7 recurses without end on a folder that a process still works in.
    """
    folder = Path(tempfile.mkdtemp()).resolve()  # On macOS the temporary folder is behind a symbolic link.
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_atomic(path: str | Path, content: str | bytes) -> None:
    """Write `content` to a file atomically, so that a failure leaves the old file intact. Text is saved as UTF-8."""
    with atomic(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def check_version(source: object, found: object, newest: int) -> None:
    """Raise an InputError if a file's format version `found` is not a positive integer, or is newer than `newest`."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{source}: version: {found!r} is not a version. Write version = {newest}, without quotes.")
    if found > newest:
        raise InputError(
            f"{source}: version: this PACES reads up to version {newest}, not {found!r}. Upgrade paces-env."
        )

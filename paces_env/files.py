"""Opening the user's files and writing ours."""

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

# What reading a damaged, cut or locked file can raise, in a zip or not.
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
    """A file could not be replaced, and what was meant for it is in `spare`."""

    def __init__(self, message: str, spare: Path | None = None) -> None:
        super().__init__(message)
        self.spare = spare


def marked_encoding(head: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:200]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def check_file(path: Path, max_bytes: int) -> None:
    """Refuse a path that is no readable file, or is too large."""
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "no such file"
        raise InputError(f"{path}: {problem}. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: cannot be read. Check its permissions.")
    limits.check_size(f"{path}: size in bytes", path.stat().st_size, max_bytes, "Give a smaller file.")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file in any marked encoding, with any line endings."""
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
    """The name of the file that this one is a spare of, or else its own."""
    return _SPARE.sub("", path.stem) + path.suffix


def _replace(scratch: Path, target: Path) -> None:
    """Windows replaces no file that is open: for a moment in a virus scanner, or for hours in Excel."""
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
    """Yield a scratch path that replaces `path` once it has been written in full.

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
    """A temporary folder, of which whatever is still in use at the end is left behind.

    On Windows, `TemporaryDirectory` of Python 3.11.7 recurses without end on a folder that a process still works in.
    """
    folder = Path(tempfile.mkdtemp()).resolve()  # On macOS it lies behind a link.
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_atomic(path: str | Path, content: str | bytes) -> None:
    """Write all of `content`, text as UTF-8, or leave the file as it was."""
    with atomic(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def check_version(source: object, found: object, newest: int) -> None:
    """Refuse a file whose version is no positive whole number, or is newer than `newest`."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{source}: version: {found!r} is no version. Write version = {newest}, without quotes.")
    if found > newest:
        raise InputError(
            f"{source}: version: this PACES reads up to version {newest}, not {found!r}. Upgrade paces-env."
        )

"""List the files in a data source, which is a single file, a zip or a folder."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from paces_env import limits
from paces_env.errors import InputError
from paces_env.files import READ_ERRORS, check_file

ZIP_MAGIC = b"PK\x03\x04"
_SMALL_BYTES = 20_000_000


@dataclass(frozen=True)
class Member:
    """One input file, on disk or inside a zip, that can be opened repeatedly."""

    path: str  # for messages
    name: str  # within the source; empty for the source itself
    size_bytes: int
    opener: Callable[[], IO[bytes]]

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as file:
                yield file
        except READ_ERRORS as error:
            raise InputError(f"{self.path}: cannot be read ({error}). Download or unpack it again.") from None

    def head(self, size_bytes: int) -> bytes:
        with self.open() as file:
            return file.read(size_bytes)


def open_zip(member: Member, max_bytes: int, stack: ExitStack) -> zipfile.ZipFile:
    """Open a zip file, first raising an InputError if its contents would unpack to too many bytes."""
    try:
        file = stack.enter_context(member.opener())
        if isinstance(file, zipfile.ZipExtFile):  # Seeking in a packed file is slow.
            limits.check_size(f"{member.path}: size in bytes", member.size_bytes, _SMALL_BYTES, "Unpack it first.")
            file = io.BytesIO(file.read())
        archive = stack.enter_context(zipfile.ZipFile(file))
    except (*READ_ERRORS, UnicodeError):
        raise InputError(f"{member.path}: is not a readable zip or xlsx file. Download it again.") from None
    most = min(max_bytes, max(_SMALL_BYTES, limits.MAX_PACKING_RATIO * member.size_bytes))
    unpacked = sum(entry.file_size for entry in archive.infolist())
    limits.check_size(f"{member.path}: unpacked bytes", unpacked, most, "Give fewer files, as CSV and unpacked.")
    return archive


def _is_clutter(name: str) -> bool:
    return any(part == "__MACOSX" or part.startswith((".", "~$")) for part in PurePosixPath(name).parts)


def files_in(source: Path) -> Iterator[Member]:
    """Yield `source` itself if it is a file, or else every file under that folder except hidden and temporary ones."""
    for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
        name = path.relative_to(source).as_posix() if path != source else ""
        if not name or (path.is_file() and not _is_clutter(name)):
            check_file(path, limits.MAX_METER_FILE_BYTES)
            yield Member(str(path), name, path.stat().st_size, partial(io.FileIO, path))


def entries(path: str, within: str, archive: zipfile.ZipFile) -> Iterator[Member]:
    for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
        name = entry.filename.replace("\\", "/")
        if not name.endswith("/") and not _is_clutter(name):
            whole = f"{within}/{name}".lstrip("/")
            yield Member(f"{path}: {name}", whole, entry.file_size, partial(archive.open, entry))


def _unpacked(member: Member, max_bytes: int, stack: ExitStack, depth: int) -> Iterator[Member]:
    """Yield the files inside a zip, down to `depth` nested zips. An xlsx workbook or other file is yielded as it is."""
    if depth == 0 or not (member.head(4) == ZIP_MAGIC or member.path.lower().endswith(".zip")):
        yield member
        return
    archive = open_zip(member, min(max_bytes, limits.MAX_UNPACKED_BYTES), stack)
    if "xl/workbook.xml" in archive.namelist():
        yield member
        return
    for inner in entries(member.path, member.name, archive):
        yield from _unpacked(inner, max_bytes, stack, depth - 1)


def members(source: Path, max_bytes: int, stack: ExitStack) -> list[Member]:
    """List every file in a file, zip or folder, enforcing the limits on size and count. `stack` closes the zips."""
    found: list[Member] = []
    total_bytes = 0
    for file in files_in(source):
        for member in _unpacked(file, max_bytes, stack, depth=2):
            found.append(member)
            total_bytes += member.size_bytes
            most = min(max_bytes, limits.MAX_UNPACKED_BYTES) if member is not file else max_bytes
            limits.check_size(f"{source}: size in bytes, unpacked", total_bytes, most, "Give fewer or smaller files.")
            limits.check_size(f"{source}: files", len(found), limits.MAX_TABLES, "Give fewer.")
    return found

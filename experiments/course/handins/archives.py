"""Unpack zip and tar archives safely: within limits on size, and never outside the target folder."""

import lzma
import shutil
import tarfile
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from sys import platform
from typing import IO, Any, NamedTuple

from experiments.course.handins.names import TWIN_MARK, is_clutter, kit_file, storable
from experiments.course.parts import MODEL_FILE
from paces_env import limits
from paces_env.errors import InputError
from paces_env.files import READ_ERRORS

MAX_MEMBERS = 100_000
MAX_STUDENT_BYTES, MAX_FILE_MB = 500_000_000, 50
MODEL_MARK = "_stable_baselines3_version"
_UTF8_FLAG = 0x800
_ENDINGS = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz", ".rar", ".7z")
_BROKEN = (*READ_ERRORS, ValueError, tarfile.TarError, lzma.LZMAError)


class _Member(NamedTuple):
    name: str
    size_bytes: int
    open: Callable[[], IO[bytes] | Any]


def without_ending(name: str) -> str:
    """Return a file name without its archive extension, such as .zip or .tar.gz. Other names are unchanged."""
    return next((name[: -len(ending)] for ending in _ENDINGS if name.lower().endswith(ending)), name)


def is_model(path: Path) -> bool:
    """Return whether a file is a saved stable-baselines3 model."""
    with suppress(*_BROKEN), zipfile.ZipFile(path) as archive:
        return MODEL_MARK in archive.namelist() and not any(map(kit_file, archive.namelist()))
    return kit_file(path.name) == MODEL_FILE


def is_archive(path: Path) -> bool:
    """Return whether a file is an archive to unpack. A saved stable-baselines3 model is a zip, but does not count."""
    return without_ending(path.name) != path.name and path.is_file() and not is_model(path)


def _zip_name(info: zipfile.ZipInfo) -> str:
    if not info.flag_bits & _UTF8_FLAG:  # macOS writes UTF-8 without saying so.
        with suppress(UnicodeError):
            return info.filename.encode("cp437").decode()
    return info.filename


@contextmanager
def _opened(path: Path) -> Iterator[Iterator[_Member]]:
    try:
        if zipfile.is_zipfile(path) and not tarfile.is_tarfile(path):
            with zipfile.ZipFile(path) as zipped:
                yield (_Member(_zip_name(i), i.file_size, partial(zipped.open, i)) for i in zipped.infolist())
        else:
            with tarfile.open(path) as tar:
                plain = (i for i in tar if i.isfile() or i.isdir())
                yield (_Member(i.name + "/" * i.isdir(), i.size, partial(tar.extractfile, i)) for i in plain)
    except InputError:
        raise
    except _BROKEN:
        raise InputError(
            f"{path.name}: cannot be unpacked. It is damaged, has a password, or is no zip or tar. Unpack it by hand."
        ) from None


def _place(pieces: list[str], spellings: dict[str, str]) -> PurePosixPath:
    """Return the relative path to unpack an archive's member to, given the components of its name.

    Windows and macOS treat "Ann" and "ann" as one name. There, a name that clashes with one in `spellings`, the names
    used so far, gets a prefix.
    """
    place = PurePosixPath()
    for piece in pieces:
        place /= storable(piece, platform == "win32")
        while platform in ("win32", "darwin"):
            spelling = unicodedata.normalize("NFC", str(place))
            if spellings.setdefault(spelling.casefold(), spelling) == spelling:
                break
            place = place.with_name(TWIN_MARK + place.name)
    return place


def _wanted(path: Path, members: Iterator[_Member], max_bytes: int) -> list[tuple[PurePosixPath, _Member]]:
    """Return the archive's members that are worth unpacking, each with a safe relative path.

    Hidden files and caches are skipped. InputError is raised if the members are too many or too large.
    """
    found, total_bytes, fix = [], 0, "Unpack what is needed by hand."
    spellings: dict[str, str] = {}
    for count, member in enumerate(members, 1):
        limits.check_size(f"{path.name}: files", count, MAX_MEMBERS, fix)
        pieces = [piece for piece in member.name.replace("\\", "/").split("/") if piece not in ("", ".", "..")]
        if pieces and not any(is_clutter(PurePosixPath(piece)) for piece in pieces):
            total_bytes += member.size_bytes
            limits.check_size(f"{path.name}: unpacked bytes", total_bytes, max_bytes, fix)
            found.append((_place(pieces, spellings), member))
    return found


def names_in(path: Path) -> list[str]:
    """Return the base names of the files and folders in an archive, without unpacking it."""
    with _opened(path) as members:
        return [place.name for place, _ in _wanted(path, members, limits.MAX_UNPACKED_BYTES)]


def read_members(path: Path, chosen: Callable[[str], bool]) -> Iterator[bytes]:
    """Yield the bytes of each file in an archive for which `chosen(name)` is true. Empty and huge files are skipped."""
    with _opened(path) as members:
        for place, member in _wanted(path, members, limits.MAX_UNPACKED_BYTES):
            if chosen(place.name) and 0 < member.size_bytes <= MAX_FILE_MB * 10**6:
                with member.open() as file:
                    yield file.read()


def unpack(path: Path, target: Path, max_bytes: int = limits.MAX_UNPACKED_BYTES) -> int:
    """Unpack the archive at `path` into the folder `target`, and return the unpacked size in bytes."""
    with _opened(path) as members:
        wanted = _wanted(path, members, max_bytes)
        target.mkdir(parents=True, exist_ok=True)
        for place, member in wanted:
            is_folder = member.name.endswith(("/", "\\"))
            try:
                (target / (place if is_folder else place.parent)).mkdir(parents=True, exist_ok=True)
                if is_folder:
                    continue
                if (target / place).exists():
                    raise InputError(f"{path.name}: holds {place} twice. Unpack it by hand, and keep both.")
                file = (target / place).open("wb")
            except OSError as error:
                raise InputError(
                    f"{path.name}: {place} cannot be unpacked here ({error.strerror}). If its path is too long, as it "
                    "is past 260 letters on Windows, unpack it by hand into a folder with a short path."
                ) from None
            with file, member.open() as source:
                shutil.copyfileobj(source, file)
    return sum(member.size_bytes for _, member in wanted)

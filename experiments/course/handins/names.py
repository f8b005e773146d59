"""Interpret the names of submitted files: whose file it is, which assignment file it is, or whether to ignore it."""

import hashlib
import re
import unicodedata
from pathlib import Path, PurePath
from typing import NamedTuple

from experiments.course.parts import HOME_FILE, MODEL_FILE, PARTS, SETTINGS_FILE

PART_FILES = tuple(part.file for part in PARTS)
_NEEDED = (*PART_FILES, SETTINGS_FILE, HOME_FILE, MODEL_FILE)
HANDED_OUT = (
    "handout.md",
    "questions.md",
    "answers.md",
    "home.png",
    "getting_started.ipynb",
    "practice.html",
    "play.html",
)
_CLUTTER = {"__macosx", "__pycache__", "site-packages", "node_modules", "thumbs.db", "desktop.ini"}
_SITES = (
    re.compile(r"(?P<name>.*?)_(?P<id>\d+)_assignsubmission_[a-z]+_?(?P<file>.*)"),  # Moodle
    re.compile(r".+_(?P<name>[^_]+)(?P<id>)_attempt_\d{4}(?:-\d\d){5}_?(?P<file>.*)"),  # Blackboard
    re.compile(
        r"(?P<name>[^_]+(?:_[^_\d]+)*?)(?:_LATE|_late)?_(?P<id>\d+)_(?:\d+_|(?=text|link))(?P<file>.+\.\w+)"
    ),  # Canvas
)
# Canvas and browsers number a file that they have seen before, and Notepad adds .txt.
_COPY = re.compile(
    r"(?P<stem>.+?)(?:-(?P<a>\d+)| ?\((?P<b>\d+)\))?(?P<suffix>\.py|\.toml|\.zip)(?:\.txt)?", re.IGNORECASE
)

# A character that a file system refuses is shifted by this offset into Unicode's private use area, as in Cygwin.
_PRIVATE = 0xF000
_RESTORED = {_PRIVATE + code: chr(code) if code else None for code in range(128)}
_NOT_ON_WINDOWS = re.compile(
    r'[\x01-\x1f<>"|?*]|[. ]$|^(?=(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[1-9¹²³]) *(?:\.|$)).', re.IGNORECASE
)
TWIN_MARK = chr(_PRIVATE)  # tells apart two names that differ only in case
_MAX_NAME_BYTES = 240
_PART = re.compile(r"(?<![a-z])part[ _-]?([1-4])(?!\d)", re.IGNORECASE)
# Generic words in the names of files and folders, which do not identify a student.
_ANYBODYS = re.compile(
    r"(?<![^\W_])(?:part|hw|homework|assignment|v|version|draft|try|attempt|final|copy(?: of)?|kopie|copie|copia|"
    r"my|mine|new(?: folder)?|old|backup|orig|original|starters?|template|handout|kit|paces|answers?|solutions?|"
    r"submission|work|src|code|scripts?|notebooks?|files|untitled|fixed|done|"
    r"getting[ _]started|rule|planning|q[ _-]?learning|ppo)(?:[ _-]?\(?\d\)?)?(?![^\W_])",
    re.IGNORECASE,
)
_OURS = ("paces_env", "planners", "experiments", "tests", "docs")


class Owner(NamedTuple):
    """The student that a submitted file belongs to, as parsed from the file's name."""

    name: str
    id: str
    file: str  # the file's original name, without the student's name and id


def readable(name: str) -> str:
    """Return a file name or message fit for display: valid UTF-8, NFC-normalised, with `storable`'s escapes undone."""
    return unicodedata.normalize("NFC", name.encode(errors="replace").decode().translate(_RESTORED))


def storable(name: str, windows: bool) -> str:
    """Return a name from an archive, changed so that the file system accepts it.

    Colons become underscores, a very long name is shortened, and on Windows the forbidden characters are escaped.
    """
    name = name.replace(":", "_")
    if windows:
        name = _NOT_ON_WINDOWS.sub(lambda found: chr(_PRIVATE + ord(found[0])), name)
    if len(raw := name.encode(errors="replace")) > _MAX_NAME_BYTES:
        head, tail = raw[:100].decode(errors="ignore"), raw[-100:].decode(errors="ignore")
        return f"{head}~{hashlib.sha256(raw).hexdigest()[:8]}~{tail}"
    return name


def site_owner(name: str) -> Owner | None:
    """Return the student named in a file name from a Moodle, Blackboard or Canvas download, or None for other names."""
    for pattern in _SITES:
        if (found := pattern.fullmatch(name)) and not _PART.match(found["name"]):  # as in part1_rule_10_12_final.py
            return Owner(readable(found["name"]) or found["id"], found["id"], found["file"])
    return None


def before_copying(name: str) -> tuple[str, int]:
    """Return a file's original name and its copy number: ("home.toml", 2) for "home (2).toml", and 0 for no copy."""
    if not (found := _COPY.fullmatch(name)):
        return name, 0
    plain = found["stem"] + found["suffix"]
    return plain.lower() if plain.lower() in _NEEDED else plain, int(found["a"] or found["b"] or 0)


def prefix_owner(name: str) -> Owner | None:
    """Return the student named in front of an assignment file's name, as in "ann_part1_rule.py", or None."""
    plain = before_copying(name)[0]
    for file in _NEEDED:
        if plain.lower().endswith(file) and (owner := plain[: -len(file)].rstrip("_- ")):
            return Owner(readable(owner), "", name[len(plain) - len(file) :])
    return None


def kit_file(name: str) -> str | None:
    """Return the standard name of the assignment file that `name` is a copy of, or None if it is no such file.

    For example, "ann_part1_rule (2).py" gives "part1_rule.py".
    """
    plain = before_copying(owner.file if (owner := prefix_owner(name)) else name)[0]
    return plain if plain in _NEEDED else None


def named_part(name: str) -> str | None:
    """Return the starter file of the part that a name mentions, or None. "Part1_final.py" gives "part1_rule.py"."""
    return PART_FILES[int(found[1]) - 1] if (found := _PART.search(name)) else None


def person(name: str) -> str:
    """Return the part of a file's name that may identify a student, by removing generic words.

    For example, "ann_hw1" gives "ann", and "hw1 - Copy" gives an empty string.
    """
    return _ANYBODYS.sub("", readable(name)).strip(" _-.()")


def is_clutter(path: PurePath) -> bool:
    """Return whether to ignore a path: a hidden file, Office lock file, cache, virtual environment or copy of PACES."""
    name = path.name
    if name.lower() in _CLUTTER or name.startswith(("._", "~$")) or (name.startswith(".") and not site_owner(name)):
        return True
    if not isinstance(path, Path):
        return False
    if name in _OURS and path.with_name(_OURS[0]).joinpath("tiny.py").exists():  # A copy of PACES holds the solutions.
        return True
    environment = (path / "pyvenv.cfg").exists() or (path / "conda-meta").exists()
    return environment and not any(Path(path, file).exists() for file in PART_FILES)

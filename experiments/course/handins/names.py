"""What a file's name says: whose it is, which of the kit's files it is, or that it is clutter."""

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

# A letter that a file system refuses is stored this far up, among Unicode's private letters, as Cygwin does.
_PRIVATE = 0xF000
_RESTORED = {_PRIVATE + code: chr(code) if code else None for code in range(128)}
_NOT_ON_WINDOWS = re.compile(
    r'[\x01-\x1f<>"|?*]|[. ]$|^(?=(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[1-9¹²³]) *(?:\.|$)).', re.IGNORECASE
)
TWIN_MARK = chr(_PRIVATE)  # tells apart two names that differ only in case
_MAX_NAME_BYTES = 240
_PART = re.compile(r"(?<![a-z])part[ _-]?([1-4])(?!\d)", re.IGNORECASE)
# Words that any student may put in the name of a file or a folder, and that so say nothing of whose it is.
_ANYBODYS = re.compile(
    r"(?<![^\W_])(?:part|hw|homework|assignment|v|version|draft|try|attempt|final|copy(?: of)?|kopie|copie|copia|"
    r"my|mine|new(?: folder)?|old|backup|orig|original|starters?|template|handout|kit|paces|answers?|solutions?|"
    r"submission|work|src|code|scripts?|notebooks?|files|untitled|fixed|done|"
    r"getting[ _]started|rule|planning|q[ _-]?learning|ppo)(?:[ _-]?\(?\d\)?)?(?![^\W_])",
    re.IGNORECASE,
)
_OURS = ("paces_env", "planners", "experiments", "tests", "docs")


class Owner(NamedTuple):
    """The student whom a file's name points to."""

    name: str
    id: str
    file: str  # the name that the student gave it


def readable(name: str) -> str:
    """The same on every system, and fit to write as UTF-8."""
    return unicodedata.normalize("NFC", name.encode(errors="replace").decode().translate(_RESTORED))


def storable(name: str, windows: bool) -> str:
    """A name from an archive, as one that the file system takes. `readable` undoes all but a cut and a colon."""
    name = name.replace(":", "_")
    if windows:
        name = _NOT_ON_WINDOWS.sub(lambda found: chr(_PRIVATE + ord(found[0])), name)
    if len(raw := name.encode(errors="replace")) > _MAX_NAME_BYTES:
        head, tail = raw[:100].decode(errors="ignore"), raw[-100:].decode(errors="ignore")
        return f"{head}~{hashlib.sha256(raw).hexdigest()[:8]}~{tail}"
    return name


def site_owner(name: str) -> Owner | None:
    """For a file or folder as a course site names it in a download."""
    for pattern in _SITES:
        if (found := pattern.fullmatch(name)) and not _PART.match(found["name"]):  # as in part1_rule_10_12_final.py
            return Owner(readable(found["name"]) or found["id"], found["id"], found["file"])
    return None


def before_copying(name: str) -> tuple[str, int]:
    """The name before it was copied, and the copy's number."""
    if not (found := _COPY.fullmatch(name)):
        return name, 0
    plain = found["stem"] + found["suffix"]
    return plain.lower() if plain.lower() in _NEEDED else plain, int(found["a"] or found["b"] or 0)


def prefix_owner(name: str) -> Owner | None:
    """For one of the kit's files with somebody's name in front."""
    plain = before_copying(name)[0]
    for file in _NEEDED:
        if plain.lower().endswith(file) and (owner := plain[: -len(file)].rstrip("_- ")):
            return Owner(readable(owner), "", name[len(plain) - len(file) :])
    return None


def kit_file(name: str) -> str | None:
    """Which of the files that the grader reads this is."""
    plain = before_copying(owner.file if (owner := prefix_owner(name)) else name)[0]
    return plain if plain in _NEEDED else None


def named_part(name: str) -> str | None:
    """The kit's file for the part that a name speaks of, as Part1_final.py does."""
    return PART_FILES[int(found[1]) - 1] if (found := _PART.search(name)) else None


def person(name: str) -> str:
    """What is left of a name to tell whose it is: nothing, of "hw1 - Copy"."""
    return _ANYBODYS.sub("", readable(name)).strip(" _-.()")


def is_clutter(path: PurePath) -> bool:
    """Whether it is a hidden file, a lock of Office, a cache, a virtual environment or a copy of PACES."""
    name = path.name
    if name.lower() in _CLUTTER or name.startswith(("._", "~$")) or (name.startswith(".") and not site_owner(name)):
        return True
    if not isinstance(path, Path):
        return False
    if name in _OURS and path.with_name(_OURS[0]).joinpath("tiny.py").exists():  # It holds the solutions.
        return True
    environment = (path / "pyvenv.cfg").exists() or (path / "conda-meta").exists()
    return environment and not any(Path(path, file).exists() for file in PART_FILES)

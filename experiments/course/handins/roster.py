"""Work out whether a folder or archive holds one submission or a whole class, and list the students in it.

Every entry of a class's folder is assigned to some student, so that no submission is silently dropped.
"""

import os
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from experiments.course.handins.archives import MAX_FILE_MB, is_archive, names_in, read_members, unpack, without_ending
from experiments.course.handins.names import (
    HANDED_OUT,
    PART_FILES,
    is_clutter,
    kit_file,
    person,
    prefix_owner,
    readable,
    site_owner,
)
from experiments.course.handins.sources import may_be_code, parts_defined
from experiments.course.parts import SETTINGS_FILE
from paces_env.errors import InputError
from paces_env.files import spared_name

LOOSE = "(loose files)"
_GRADER_FILES = ("marks.csv", "results.json")
_MAX_DEPTH, _MAX_FOLDERS = 6, 2000


@dataclass
class Student:
    """One student of a class, who gets one row of marks, with the files and folders that they submitted."""

    name: str
    id: str = ""
    group: str = ""  # the path of any folders, such as a section's, between the class's folder and the student's
    sources: list[tuple[Path, str]] = field(default_factory=list)  # each path, with the file's original name
    label: str = ""  # unique in the class
    alias: str = ""  # the name of an inner or outer folder, which may be the student's real name


def _files_below(path: Path) -> Iterator[Path]:
    for count, (folder, inner, files) in enumerate(os.walk(path)):
        inner[:] = [name for name in inner if count < _MAX_FOLDERS and not is_clutter(Path(folder, name))]
        yield from (Path(folder, name) for name in files)


def _names_below(path: Path) -> list[str]:
    if is_archive(path):
        return names_in(path)
    return [PART_FILES[0] if is_archive(file) else file.name for file in _files_below(path)]


def _definitions(path: Path) -> Counter[str]:
    """Count, for each part of the assignment, the files that define its function in this file, folder or archive."""
    found: Counter[str] = Counter()
    with suppress(InputError, OSError):  # The error is reported later, in that student's row.
        if is_archive(path):
            contents = read_members(path, may_be_code)
        else:
            files = (
                f for f in (_files_below(path) if path.is_dir() else [path]) if may_be_code(f.name) and f.is_file()
            )
            contents = (file.read_bytes() for file in files if file.stat().st_size <= MAX_FILE_MB * 10**6)
        for content in contents:
            found.update(parts_defined(content))
    return found


def _person(path: Path) -> str:
    """Return the student's name that a file or folder's name suggests, or an empty string if it suggests none."""
    if path.is_dir() or is_archive(path):
        return person(without_ending(path.name))
    return person(owner.name if (owner := prefix_owner(path.name)) else path.name.rsplit(".", 1)[0].removesuffix(".py"))


def _is_packed(name: str) -> bool:
    """Return whether a file name is that of an archive. The saved PPO model, which is also a zip, does not count."""
    return without_ending(name) != name and not kit_file(name)


def _parts_in(path: Path) -> set[str]:
    """Return the names of the assignment's part files that a folder or an archive holds.

    An archive that is nested or unreadable may hold an answer, so it is counted as holding part 1.
    """
    try:
        names = _names_below(path)
    except InputError:
        return {PART_FILES[0]}
    packed = any(map(_is_packed, names))
    return {file for file in map(kit_file, names) if file in PART_FILES} | ({PART_FILES[0]} if packed else set())


class Roster:
    """Lists the students whose submissions are in `source`, a folder or an archive.

    Archives are unpacked into `scratch` as needed. `out` is the grader's output file, which is ignored if it lies among
    the submissions.
    """

    def __init__(self, source: Path, scratch: Path, out: Path | None = None) -> None:
        self._scratch, self._out = scratch, out and out.resolve()
        self._opened: dict[Path, Path] = {}
        self._definitions = cache(_definitions)
        self.source, self._top = source, self._folder(source)
        self._root = self._unwrapped(self._top)

    def _folder(self, path: Path) -> Path:
        """Return `path` if it is a folder. For an archive, return a scratch folder that it is unpacked into once."""
        if path.is_dir():
            return path
        if path not in self._opened:
            unpack(path, target := Path(tempfile.mkdtemp(dir=self._scratch)))
            self._opened[path] = target
        return self._opened[path]

    def _entries(self, folder: Path) -> list[Path]:
        """Return a folder's entries sorted by name, without hidden files, caches and the grader's own output files."""
        paths = sorted(folder.iterdir(), key=lambda path: path.name)  # Windows' paths would sort without case.
        return [path for path in paths if not (is_clutter(path) or self._is_output(path))]

    def _is_output(self, path: Path) -> bool:
        names = (path.name, spared_name(path))
        return any(name.endswith(_GRADER_FILES) or path.with_name(name).resolve() == self._out for name in names)

    def _unwrapped(self, folder: Path) -> Path:
        """Descend from `folder` while it holds only one folder or archive, and return the folder that is reached."""
        for _ in range(_MAX_DEPTH):
            entries = self._entries(folder)
            if len(entries) != 1 or site_owner(entries[0].name) or not (entries[0].is_dir() or is_archive(entries[0])):
                break
            try:
                folder = self._folder(entries[0])
            except InputError:  # The error is reported later, when the submission is graded.
                break
        return folder

    def _holds_several(self, folder: Path) -> bool:
        """Return whether the folder seems to hold the work of more than one student."""
        entries = self._entries(folder)
        owners = {owner[:2] for p in entries if (owner := site_owner(p.name))}
        fronts = {_person(p) for p in entries if prefix_owner(p.name) and kit_file(p.name) in PART_FILES} - {""}
        own = {kit_file(p.name) for p in entries if p.is_file() and not prefix_owner(p.name)}
        # An archive that lies beside its unpacked folder counts once.
        holders = {without_ending(p.name): p for p in entries if (p.is_dir() or is_archive(p)) and _parts_in(p)}
        inner = [_parts_in(path) for path in holders.values()]
        if SETTINGS_FILE in own and not owners and not fronts:
            # One student's folder may keep its parts in subfolders, or hold one copy of itself.
            return any(count > 1 for count in Counter(part for parts in inner for part in parts).values())
        named = {owner[:2] for p in entries if (owner := site_owner(p.name)) and self._is_work(p)}
        stray = any(0 < len(own & set(PART_FILES)) < len(parts) for parts in inner)
        if (len(owners) > 1 and named) or len(inner) + len(fronts if not named else ()) > 1 or stray:
            return True
        # Files with different names that answer the same part belong to two students, and are not helper modules.
        answered = {(_person(p).lower(), part) for p in entries if _person(p) for part in self._definitions(p)}
        twice = max(Counter(part for _, part in answered).values(), default=0) > 1
        return twice and not owners and not own & set(PART_FILES)

    def _is_work(self, path: Path) -> bool:
        """Return whether a path may be a submission: a folder, an archive, an assignment file or code for a part.

        This rules out a dated file of notes, whose name can look like one from a course site.
        """
        return bool(path.is_dir() or kit_file(path.name) or is_archive(path) or self._definitions(path))

    def _holds_answers(self, path: Path) -> bool:
        return bool(_parts_in(path) or self._definitions(path))

    @property
    def several(self) -> bool:
        """Whether the folder or archive being graded seems to hold the work of more than one student."""
        return self._holds_several(self._root)

    @property
    def is_class(self) -> bool:
        """Whether to treat the folder or archive being graded as a class of students, and not as one submission.

        A doubtful case counts as a class, because then every entry gets a row of marks.
        """
        entries = self._entries(self._root)
        if self.several or (
            any(site_owner(p.name) and self._is_work(p) for p in entries) and not self._is_own(entries)
        ):
            return True
        holders = [p for p in entries if p.is_dir() or is_archive(p)]
        return not self._is_kit(self._root) and len(entries) > 1 and any(map(self._holds_answers, holders))

    def _is_own(self, entries: list[Path]) -> bool:
        """Return whether these entries are one student's folder, and not a download from a course site.

        That is so if an assignment file is there under its plain name, and no submission has a name from such a site.
        """
        sited = [p for p in entries if site_owner(p.name) and (p.is_dir() or kit_file(p.name) or is_archive(p))]
        return not sited and any(p.name in (*PART_FILES, SETTINGS_FILE) for p in entries)

    def _is_kit(self, folder: Path) -> bool:
        return any(p.is_file() and kit_file(p.name) in (*PART_FILES, SETTINGS_FILE) for p in self._entries(folder))

    @property
    def holds_work(self) -> bool:
        """Whether the folder or archive being graded holds an answer to any part, or at least assignment.toml."""
        return self._holds_answers(self._root) or (self._root / SETTINGS_FILE).exists()

    def as_one(self) -> Student:
        """Return a single Student who owns everything in the folder or archive being graded."""
        name = readable(without_ending(self.source.resolve().name))
        entries = self._entries(self._top)
        wraps_one = len(entries) == 1 and (entries[0].is_dir() or is_archive(entries[0]))  # It may be a class of one.
        alias = readable(without_ending(entries[0].name)) if wraps_one else ""
        return Student(name, sources=[(self._top, "")], label=name, alias=alias)

    def students(self) -> list[Student]:
        """Return every student in the class, each with a unique label for their row of marks."""
        alone = not self.is_class and self._is_kit(self._top)
        students = [self.as_one()] if alone else self._students(self._root if self.is_class else self._top, "", 0)
        taken: Counter[str] = Counter()
        labels = Counter(student.group + student.name for student in students)
        for i, student in enumerate(students):
            label = student.group + student.name
            label += f" ({student.id})" if labels[label] > 1 and student.id else ""
            taken[label] += 1
            students[i] = replace(student, label=label + (f" #{taken[label]}" if taken[label] > 1 else ""))
        return students

    def _students(self, folder: Path, group: str, depth: int) -> list[Student]:
        found: dict[object, Student] = {}
        nested: list[Student] = []
        for path in self._entries(folder):
            name = readable(without_ending(path.name))
            if owner := site_owner(path.name) or (path.is_file() and prefix_owner(path.name)):
                student = found.setdefault(owner[:2], Student(owner.name, owner.id, group))
                # Two whole submissions under one name may be two people's.
                if any(_parts_in(path) & _parts_in(other) for other, _ in student.sources):
                    student = found[path] = Student(owner.name, owner.id, group)
                student.sources.append((path, owner.file))
            elif path.is_file() and (kit_file(path.name) or path.name in HANDED_OUT):
                found.setdefault(LOOSE, Student(LOOSE, group=group)).sources.append((path, path.name))
            elif path.is_file() and not is_archive(path) and self._definitions(path):
                name = _person(path) or LOOSE
                found.setdefault(name, Student(name, group=group)).sources.append((path, path.name))
            elif depth < _MAX_DEPTH and (section := self._nested_class(path)):
                inner = self._students(section, f"{group}{name}/", depth + 1)
                nested += [replace(student, alias=student.alias or name) for student in inner]
            else:
                found[path] = Student(name, group=group, sources=[(path, "" if path.is_dir() else path.name)])
        return [*found.values(), *nested]

    def _nested_class(self, path: Path) -> Path | None:
        """Return the folder to list if `path` itself holds several students, as a course section does.

        Otherwise None.
        """
        try:
            if is_archive(path):
                names = names_in(path)
                copies = Counter(file for file in map(kit_file, names) if file in PART_FILES)
                packed = sum(map(_is_packed, names))
                if max((copies | self._definitions(path)).values(), default=0) + packed < 2:
                    return None
            elif not path.is_dir():
                return None
            folder = self._unwrapped(self._folder(path))
            is_kit = all((folder / name).exists() for name in (SETTINGS_FILE, PART_FILES[0]))
            entries = self._entries(folder)
            sited = any(site_owner(entry.name) for entry in entries)
            # One student's "starter" and "final" folders are not two students, and nor are their loose scripts.
            holders = [p for p in entries if p.is_dir() or is_archive(p) or kit_file(p.name) in PART_FILES]
            people = {_person(p) for p in holders if p.is_file() or self._holds_answers(p)} - {""}
            return folder if self._holds_several(folder) and (sited or (len(people) > 1 and not is_kit)) else None
        except (InputError, OSError):  # The error is reported later, in that entry's row.
            return None

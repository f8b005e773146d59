"""Whether a folder or an archive is one submission or a class, and who is in it.

Every entry of a class's folder ends up with a student, so that nobody can go missing.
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
    """One row of the marks, and the files and folders that belong to it."""

    name: str
    id: str = ""
    group: str = ""  # the folders between the class and the student
    sources: list[tuple[Path, str]] = field(default_factory=list)  # each with the name that the student gave it
    label: str = ""  # unique in the class
    alias: str = ""  # a folder inside or around it, which may be the one that bears the student's name


def _files_below(path: Path) -> Iterator[Path]:
    for count, (folder, inner, files) in enumerate(os.walk(path)):
        inner[:] = [name for name in inner if count < _MAX_FOLDERS and not is_clutter(Path(folder, name))]
        yield from (Path(folder, name) for name in files)


def _names_below(path: Path) -> list[str]:
    if is_archive(path):
        return names_in(path)
    return [PART_FILES[0] if is_archive(file) else file.name for file in _files_below(path)]


def _definitions(path: Path) -> Counter[str]:
    """For each part, how many files define its function, in a file, a folder or an archive."""
    found: Counter[str] = Counter()
    with suppress(InputError, OSError):  # Said in its own row.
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
    """Whose an entry seems to be, if its name tells."""
    if path.is_dir() or is_archive(path):
        return person(without_ending(path.name))
    return person(owner.name if (owner := prefix_owner(path.name)) else path.name.rsplit(".", 1)[0].removesuffix(".py"))


def _is_packed(name: str) -> bool:
    """Whether a name is an archive's, other than the saved model's."""
    return without_ending(name) != name and not kit_file(name)


def _parts_in(path: Path) -> set[str]:
    """The parts in a folder or an archive. One that is packed again, or will not open, may hold a part."""
    try:
        names = _names_below(path)
    except InputError:
        return {PART_FILES[0]}
    packed = any(map(_is_packed, names))
    return {file for file in map(kit_file, names) if file in PART_FILES} | ({PART_FILES[0]} if packed else set())


class Roster:
    """Archives that hold a class are unpacked into `scratch`. `out` is no student, if it lies among them."""

    def __init__(self, source: Path, scratch: Path, out: Path | None = None) -> None:
        self._scratch, self._out = scratch, out and out.resolve()
        self._opened: dict[Path, Path] = {}
        self._definitions = cache(_definitions)
        self.source, self._top = source, self._folder(source)
        self._root = self._unwrapped(self._top)

    def _folder(self, path: Path) -> Path:
        """The folder itself, or the archive unpacked once."""
        if path.is_dir():
            return path
        if path not in self._opened:
            unpack(path, target := Path(tempfile.mkdtemp(dir=self._scratch)))
            self._opened[path] = target
        return self._opened[path]

    def _entries(self, folder: Path) -> list[Path]:
        """What a folder holds, without clutter and the grader's own output."""
        paths = sorted(folder.iterdir(), key=lambda path: path.name)  # Windows' paths would sort without case.
        return [path for path in paths if not (is_clutter(path) or self._is_output(path))]

    def _is_output(self, path: Path) -> bool:
        names = (path.name, spared_name(path))
        return any(name.endswith(_GRADER_FILES) or path.with_name(name).resolve() == self._out for name in names)

    def _unwrapped(self, folder: Path) -> Path:
        """Past the folders and archives that only wrap another."""
        for _ in range(_MAX_DEPTH):
            entries = self._entries(folder)
            if len(entries) != 1 or site_owner(entries[0].name) or not (entries[0].is_dir() or is_archive(entries[0])):
                break
            try:
                folder = self._folder(entries[0])
            except InputError:  # Said again when the submission is gathered.
                break
        return folder

    def _holds_several(self, folder: Path) -> bool:
        """Whether more than one student's work seems to lie here."""
        entries = self._entries(folder)
        owners = {owner[:2] for p in entries if (owner := site_owner(p.name))}
        fronts = {_person(p) for p in entries if prefix_owner(p.name) and kit_file(p.name) in PART_FILES} - {""}
        own = {kit_file(p.name) for p in entries if p.is_file() and not prefix_owner(p.name)}
        # An archive that was unpacked where it lies counts once.
        holders = {without_ending(p.name): p for p in entries if (p.is_dir() or is_archive(p)) and _parts_in(p)}
        inner = [_parts_in(path) for path in holders.values()]
        if SETTINGS_FILE in own and not owners and not fronts:
            # A kit may keep its parts in folders, or one copy of itself.
            return any(count > 1 for count in Counter(part for parts in inner for part in parts).values())
        named = {owner[:2] for p in entries if (owner := site_owner(p.name)) and self._is_work(p)}
        stray = any(0 < len(own & set(PART_FILES)) < len(parts) for parts in inner)
        if (len(owners) > 1 and named) or len(inner) + len(fronts if not named else ()) > 1 or stray:
            return True
        # Under names of their own, two people's answers are told from one's helpers by answering the same part.
        answered = {(_person(p).lower(), part) for p in entries if _person(p) for part in self._definitions(p)}
        twice = max(Counter(part for _, part in answered).values(), default=0) > 1
        return twice and not owners and not own & set(PART_FILES)

    def _is_work(self, path: Path) -> bool:
        """A dated file of notes can look as if a course site had named it."""
        return bool(path.is_dir() or kit_file(path.name) or is_archive(path) or self._definitions(path))

    def _holds_answers(self, path: Path) -> bool:
        return bool(_parts_in(path) or self._definitions(path))

    @property
    def several(self) -> bool:
        """Whether the source seems to hold more than one student's work."""
        return self._holds_several(self._root)

    @property
    def is_class(self) -> bool:
        """In doubt it is one, because then everything gets a row."""
        entries = self._entries(self._root)
        if self.several or (
            any(site_owner(p.name) and self._is_work(p) for p in entries) and not self._is_own(entries)
        ):
            return True
        holders = [p for p in entries if p.is_dir() or is_archive(p)]
        return not self._is_kit(self._root) and len(entries) > 1 and any(map(self._holds_answers, holders))

    def _is_own(self, entries: list[Path]) -> bool:
        """Whether the kit lies here under its own names, with no site's copy of its files."""
        sited = [p for p in entries if site_owner(p.name) and (p.is_dir() or kit_file(p.name) or is_archive(p))]
        return not sited and any(p.name in (*PART_FILES, SETTINGS_FILE) for p in entries)

    def _is_kit(self, folder: Path) -> bool:
        return any(p.is_file() and kit_file(p.name) in (*PART_FILES, SETTINGS_FILE) for p in self._entries(folder))

    @property
    def holds_work(self) -> bool:
        """Whether any part, or assignment.toml, is there."""
        return self._holds_answers(self._root) or (self._root / SETTINGS_FILE).exists()

    def as_one(self) -> Student:
        """The whole source as one student's."""
        name = readable(without_ending(self.source.resolve().name))
        entries = self._entries(self._top)
        wraps_one = len(entries) == 1 and (entries[0].is_dir() or is_archive(entries[0]))  # It may be a class of one.
        alias = readable(without_ending(entries[0].name)) if wraps_one else ""
        return Student(name, sources=[(self._top, "")], label=name, alias=alias)

    def students(self) -> list[Student]:
        """Everyone in the class, each with a label of their own."""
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
        """The folder to list, if this entry is a class of its own."""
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
            # One student's "starter" and "final" are no two people, nor are the scripts that lie in their folder.
            holders = [p for p in entries if p.is_dir() or is_archive(p) or kit_file(p.name) in PART_FILES]
            people = {_person(p) for p in holders if p.is_file() or self._holds_answers(p)} - {""}
            return folder if self._holds_several(folder) and (sited or (len(people) > 1 and not is_kit)) else None
        except (InputError, OSError):  # Said in its own row.
            return None

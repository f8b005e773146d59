"""Whether a folder or an archive is one submission or a class, and who is in it.

Every entry of a class's folder ends up with a student, so that nobody can go missing.
"""

import os
import tempfile
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from experiments.course.handins.archives import is_archive, names_in, unpack, without_ending
from experiments.course.handins.names import (
    HANDED_OUT,
    PART_FILES,
    is_clutter,
    kit_file,
    prefix_owner,
    readable,
    site_owner,
)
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


def _names_below(path: Path) -> list[str]:
    if is_archive(path):
        return names_in(path)
    names: list[str] = []
    for count, (folder, inner, files) in enumerate(os.walk(path)):
        inner[:] = [name for name in inner if count < _MAX_FOLDERS and not is_clutter(Path(folder, name))]
        names += [name for name in files if not is_archive(Path(folder, name))]
        names += [PART_FILES[0] for name in files if is_archive(Path(folder, name))]
    return names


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
        fronts = {o.name for p in entries if (o := prefix_owner(p.name)) and kit_file(p.name) in PART_FILES}
        own = {kit_file(p.name) for p in entries if p.is_file() and not prefix_owner(p.name)}
        # An archive that was unpacked where it lies counts once.
        holders = {without_ending(p.name): p for p in entries if (p.is_dir() or is_archive(p)) and _parts_in(p)}
        inner = [_parts_in(path) for path in holders.values()]
        if SETTINGS_FILE in own and not owners and not fronts:
            # A kit may keep its parts in folders, or one copy of itself.
            return any(count > 1 for count in Counter(part for parts in inner for part in parts).values())
        named = {owner[:2] for p in entries if (owner := site_owner(p.name)) and (p.is_dir() or _is_work(p))}
        stray = any(0 < len(own & set(PART_FILES)) < len(parts) for parts in inner)
        return (len(owners) > 1 and bool(named)) or len(inner) + len(fronts if not named else ()) > 1 or stray

    @property
    def several(self) -> bool:
        """Whether the source seems to hold more than one student's work."""
        return self._holds_several(self._root)

    @property
    def is_class(self) -> bool:
        """In doubt it is one, because then everything gets a row."""
        entries = self._entries(self._root)
        if self.several or any(site_owner(p.name) and (p.is_dir() or _is_work(p)) for p in entries):
            return True
        return not self._is_kit(self._root) and len(entries) > 1 and self.holds_work

    def _is_kit(self, folder: Path) -> bool:
        return any(p.is_file() and kit_file(p.name) in (*PART_FILES, SETTINGS_FILE) for p in self._entries(folder))

    @property
    def holds_work(self) -> bool:
        """Whether any part, or assignment.toml, is there."""
        return bool(_parts_in(self._root)) or (self._root / SETTINGS_FILE).exists()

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
                if max(copies.values(), default=0) + packed < 2:
                    return None
            elif not path.is_dir():
                return None
            folder = self._unwrapped(self._folder(path))
            is_kit = all((folder / name).exists() for name in (SETTINGS_FILE, PART_FILES[0]))
            sited = any(site_owner(entry.name) for entry in self._entries(folder))
            return folder if self._holds_several(folder) and (sited or not is_kit) else None
        except (InputError, OSError):  # Said in its own row.
            return None


def _is_work(path: Path) -> bool:
    """A dated file of notes can look as if a course site had named it."""
    return kit_file(path.name) is not None or is_archive(path)

"""One student's files, copied into one tree under the names that the kit gave them."""

import shutil
import zipfile
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

from experiments.course.handins.archives import MAX_STUDENT_BYTES, MODEL_MARK, is_archive, unpack, without_ending
from experiments.course.handins.names import PART_FILES, before_copying, is_clutter, kit_file, readable
from experiments.course.handins.roster import Student
from experiments.course.parts import MODEL_FILE, PPO_PART
from paces_env.errors import InputError

MAX_FILE_MB, MAX_FILES, _MAX_NESTING = 50, 2000, 3


@dataclass
class Submission:
    """One student's files under `root`, with notes on what was chosen or left out."""

    root: Path
    files: dict[str, Path] = field(default_factory=dict)  # where each of the kit's files is
    notes: list[str] = field(default_factory=list)
    empty: bool = True


def _copy(student: Student, submission: Submission, scratch: Path) -> list[Path]:
    """Shallow files first, so that a folder of logs cannot crowd out an answer."""
    waiting = deque((path, submission.root / name, 0) for path, name in student.sources)
    given = {path for path, _ in student.sources}
    copied: list[Path] = []
    left_out: list[str] = []
    copied_bytes = unpacked_bytes = 0
    while waiting:
        path, target, nesting = waiting.popleft()
        try:
            if path.is_symlink() and path not in given:
                left_out.append(path.name)
            elif path.is_dir():
                inner = sorted((p for p in path.iterdir() if not is_clutter(p)), key=lambda p: (p.suffix != ".py", p))
                waiting += [(p, target / p.name, nesting) for p in inner]
            elif is_archive(path) and nesting < _MAX_NESTING:
                submission.empty, folder = False, scratch / f"{len(list(scratch.iterdir()))}"
                unpacked_bytes += unpack(path, folder, MAX_STUDENT_BYTES - unpacked_bytes)
                waiting.append((folder, target.with_name(without_ending(target.name) or "unpacked"), nesting + 1))
            elif path.is_file():
                submission.empty, size_bytes = False, path.stat().st_size
                full = len(copied) >= MAX_FILES or copied_bytes + size_bytes > MAX_STUDENT_BYTES
                if size_bytes > MAX_FILE_MB * 10**6 or (full and not (kit_file(path.name) and size_bytes < 10**6)):
                    left_out.append(path.name)
                    continue
                target = target / path.name if target == submission.root else target
                while target.exists():  # Two attempts, or an archive beside its own contents.
                    target = target.parent / "other" / target.name
                target.parent.mkdir(parents=True, exist_ok=True)
                copied.append(Path(shutil.copyfile(path, target)))
                copied_bytes += size_bytes
        except InputError as error:
            submission.notes.append(str(error))
        except OSError as error:
            submission.empty = False
            submission.notes.append(f"{path.name}: cannot be read ({error.strerror}).")
    if left_out:
        submission.notes.append(
            f"Left out {len(left_out)} file(s), such as {left_out[0]}: links, files over {MAX_FILE_MB} MB, "
            f"and any past {MAX_FILES:,} files or {MAX_STUDENT_BYTES // 10**6} MB."
        )
    return copied


def _choose(name: str, copies: list[Path], submission: Submission) -> Path:
    """The shallowest, then the one with least left to do, then the latest numbered."""

    def rank(path: Path) -> tuple[int, int, int]:
        return len(path.parts), path.read_bytes().count(b"raise NotImplementedError"), -before_copying(path.name)[1]

    chosen, *others = sorted(copies, key=rank)
    content = chosen.read_bytes()
    if differing := [path for path in others if path.read_bytes() != content]:
        used, *unused = (path.relative_to(submission.root).as_posix() for path in (chosen, *differing[:3]))
        submission.notes.append(f"Used {used}, and not {', '.join(unused)}.")
    return chosen.replace(chosen.with_name(name))


def _place_model(submission: Submission, copied: list[Path]) -> None:
    """Put it beside part 4's file. Sites and browsers that unpack zips unpack this one too."""
    target = submission.files[PPO_PART.file].with_name(MODEL_FILE)
    marks = [path for path in copied if path.name == MODEL_MARK]
    if MODEL_FILE in submission.files:
        submission.files[MODEL_FILE] = submission.files[MODEL_FILE].replace(target)
    elif len(marks) == 1:
        folder = marks[0].parent
        with zipfile.ZipFile(target, "w") as archive:
            for path in (marks[0], *folder.glob("data"), *folder.glob("*.pth")):
                archive.write(path, path.name)


def gather(student: Student, scratch: Path) -> Submission:
    """Copy a student's files into the empty folder `scratch`, and find the kit's among them."""
    submission = Submission(scratch / "files")
    submission.root.mkdir()
    copied = _copy(student, submission, scratch)
    copies: dict[str, list[Path]] = {}
    for path in copied:
        if name := kit_file(path.name):
            copies.setdefault(name, []).append(path)
        elif path.suffix == ".py" and not (plain := path.with_name(before_copying(path.name)[0])).exists():
            shutil.copyfile(path, plain)  # A numbered copy of a module cannot be imported.
    for name, paths in copies.items():
        # A file with a word in front stands in only where the kit's own name is absent.
        plain_ones = [path for path in paths if before_copying(path.name)[0] == name]
        if plain_ones or name in (*PART_FILES, MODEL_FILE) or student.id:
            submission.files[name] = _choose(name, plain_ones or paths, submission)
    if PPO_PART.file in submission.files:
        _place_model(submission, copied)
    submission.notes = [readable(note) for note in submission.notes]
    return submission

"""Copy one student's files into a scratch folder, and pick out the answers, the settings and the saved model."""

import shutil
import zipfile
from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path

from experiments.course.handins.answers import Answers, Attempt, Progress, find_answers
from experiments.course.handins.archives import (
    MAX_FILE_MB,
    MAX_STUDENT_BYTES,
    MODEL_MARK,
    is_archive,
    is_model,
    unpack,
    without_ending,
)
from experiments.course.handins.names import before_copying, is_clutter, kit_file, named_part, readable
from experiments.course.handins.roster import Student
from experiments.course.handins.sources import may_be_code
from experiments.course.parts import HOME_FILE, MODEL_FILE, PARTS, PPO_PART, SETTINGS_FILE, Part
from paces_env.errors import InputError

MAX_FILES, _MAX_NESTING = 2000, 3
_SCRIPTS = (".py", ".ipynb")


@dataclass
class Submission:
    """One student's files, copied under `root`, with the answers found in them and notes for the student."""

    root: Path
    files: dict[str, Path] = field(default_factory=dict)  # the submitted file to use, by the assignment's name for it
    answers: dict[str, Answers] = field(default_factory=dict)  # keyed by each part's starter file name
    notes: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # files that could not be read, and may hold an answer
    empty: bool = True

    def preferring(self, part: Part, attempt: Attempt) -> "Submission":
        """Return a copy of this submission in which `attempt` is the only answer to `part`."""
        return replace(self, files=self.files | {part.file: attempt.path}, answers={part.file: Answers([attempt])})

    def doubts(self, part: Part) -> list[str]:
        """Return messages that say why the part's answer may have been missed, and how the student can fix that."""
        fix = f"Hand in {part.file} as a plain file, or in one zip of under {MAX_STUDENT_BYTES // 10**6} MB."
        unread = [readable(f"{name} could not be read, and may hold the answer. {fix}") for name in self.unread[:1]]
        return self.answers[part.file].doubts + unread


def _may_be_needed(path: Path) -> bool:
    return bool(kit_file(path.name) or (named_part(path.name) and path.suffix in _SCRIPTS))


def _copy(student: Student, submission: Submission, scratch: Path) -> list[Path]:
    """Copy a student's files into the submission's folder, unpacking any archives, and return the copies' paths.

    The copy is breadth-first, so that a deep folder of logs cannot use up the limits before an answer is reached.
    """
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
                inner = sorted(
                    (p for p in path.iterdir() if not is_clutter(p)), key=lambda p: (p.suffix not in _SCRIPTS, p.name)
                )
                submission.empty &= not any(p.is_dir() and is_clutter(p) for p in path.iterdir())
                waiting += [(p, target / p.name, nesting) for p in inner]
            elif is_archive(path) and nesting < _MAX_NESTING:
                submission.empty, folder = False, scratch / f"{len(list(scratch.iterdir()))}"
                unpacked_bytes += unpack(path, folder, MAX_STUDENT_BYTES - unpacked_bytes)
                waiting.append((folder, target.with_name(without_ending(target.name) or "unpacked"), nesting + 1))
            elif path.is_file():
                submission.empty, size_bytes = False, path.stat().st_size
                full = len(copied) >= MAX_FILES or copied_bytes + size_bytes > MAX_STUDENT_BYTES
                if size_bytes > MAX_FILE_MB * 10**6 or (full and not (_may_be_needed(path) and size_bytes < 10**6)):
                    left_out.append(path.name)
                    continue
                target = target / path.name if target == submission.root else target
                while target.exists():  # The name is taken by another attempt, or by an archive's own contents.
                    target = target.parent / "other" / target.name
                target.parent.mkdir(parents=True, exist_ok=True)
                copied.append(Path(shutil.copyfile(path, target)))
                copied_bytes += size_bytes
        except InputError as error:
            submission.notes.append(str(error))
            submission.unread.append(path.name)
        except OSError as error:
            submission.empty = False
            submission.notes.append(f"{path.name}: cannot be read ({error.strerror}).")
            submission.unread.append(path.name)
    submission.unread += [name for name in left_out if may_be_code(name) and not name.endswith(".txt")]
    submission.unread += [path.name for path in copied if is_archive(path)]
    if left_out:
        submission.notes.append(
            f"Left out {len(left_out)} file(s), such as {left_out[0]}: links, files over {MAX_FILE_MB} MB, "
            f"and any past {MAX_FILES:,} files or {MAX_STUDENT_BYTES // 10**6} MB."
        )
    return copied


def _choose(copies: list[Path], beside: Path | None, submission: Submission) -> Path:
    """Return the one to use of several copies of a file, and add a note to the submission if they differ.

    It prefers the copy in the same folder as `beside`, then the shallowest, then the highest copy number.
    """

    def rank(path: Path) -> tuple[bool, int, int]:
        return not (beside and path.parent == beside.parent), len(path.parts), -before_copying(path.name)[1]

    chosen, *others = sorted(copies, key=rank)
    content = chosen.read_bytes()
    if differing := [path for path in others if path.read_bytes() != content]:
        used, *unused = (path.relative_to(submission.root).as_posix() for path in (chosen, *differing[:3]))
        if (note := f"Used {used}, and not {', '.join(unused)}.") not in submission.notes:
            submission.notes.append(note)
    return chosen


def _copies(name: str, copied: list[Path], loosely: bool) -> list[Path]:
    """Return the paths in `copied` that are copies of the assignment's file `name`, such as "home (1).toml".

    If there are none and `loosely` is set, files with a prefix, such as "ann_home.toml", are returned.
    """
    paths = [path for path in copied if kit_file(path.name) == name]
    exact = [path for path in paths if before_copying(path.name)[0] == name]
    return paths if loosely and not exact else exact


def _repacked(mark: Path) -> Path:
    """Zip an unpacked stable-baselines3 model up again, and return the zip's path.

    Some course sites and browsers unpack every zip. `mark` is the model's version file, which marks its folder.
    """
    with zipfile.ZipFile(target := mark.with_name(MODEL_FILE), "w") as archive:
        for path in (mark, *mark.parent.glob("data"), *mark.parent.glob("*.pth")):
            archive.write(path, path.name)
    return target


def _place_model(submission: Submission, copied: list[Path]) -> None:
    """Copy the student's saved PPO model beside each attempt at part 4, under the name that the starter code loads."""
    answers, models = submission.answers[PPO_PART.file], _copies(MODEL_FILE, copied, loosely=True)
    marks = [path for path in copied if path.name == MODEL_MARK]
    others = [path for path in copied if path.suffix.lower() == ".zip" and is_model(path)]
    trains = bool(answers.attempts) and answers.attempts[0].progress == Progress.WRITTEN
    if not models and len(marks) == 1:
        models = [_repacked(marks[0])]
    if not models:  # If the code can train a model, a zip of another name may be only a checkpoint.
        models = [path for path in others if not trains or Path(MODEL_FILE).stem in path.name.lower()]
        if len(models) > 1 or (marks and not models):
            answers.doubts.append(f"There are several saved models. Hand in only the one you mean, as {MODEL_FILE}.")
            return
        if models and answers.attempts:
            submission.notes.append(f"Used {models[0].name} as {MODEL_FILE}.")
    if models and not answers.attempts:
        answers.doubts.append(f"{models[0].name} was handed in without its code. Hand in {PPO_PART.file} too.")
    if not models:
        return
    for attempt in answers.attempts:
        if (chosen := _choose(models, attempt.path, submission)) != (target := attempt.path.with_name(MODEL_FILE)):
            shutil.copyfile(chosen, target)


def _take_answer(submission: Submission, part: Part, copied: list[Path]) -> None:
    """Select the likeliest attempt as the part's answer, and add a note if there were others or it was renamed."""
    first, *rivals = submission.answers[part.file].attempts
    submission.files[part.file] = first.path
    if rivals:
        submission.notes.append(f"Used {first.shown}, and not {', '.join(rival.shown for rival in rivals[:3])}.")
    elif first.progress and [path for path in copied if kit_file(path.name) == part.file] != [first.path]:
        submission.notes.append(f"Used {first.shown} for part {part.number}.")


def _alias_answers(submission: Submission) -> None:
    """Copy each answer to its starter file's name, so that one part's code can import another's by that name.

    A file that already has the name is kept if it is an attempt itself, or if the answer imports it.
    """
    in_use = {attempt.path for answers in submission.answers.values() for attempt in answers.attempts}
    for name, answers in submission.answers.items():
        for first in answers.attempts[:1]:
            target = first.path.with_name(name)
            if target not in in_use and not (
                target.exists() and (target.stem in first.imports or target.samefile(first.path))
            ):
                shutil.copyfile(first.path, target)


def gather(student: Student, scratch: Path) -> Submission:
    """Copy a student's files into the empty folder `scratch`, find the answers in them, and return the Submission."""
    submission = Submission(scratch / "files")
    submission.root.mkdir()
    copied = _copy(student, submission, scratch)
    submission.answers = find_answers(submission.root, copied)
    for part in PARTS:
        if submission.answers[part.file].attempts:
            _take_answer(submission, part, copied)
    _alias_answers(submission)
    for path in copied:
        if path.suffix == ".py" and not (plain := path.with_name(before_copying(path.name)[0])).exists():
            shutil.copyfile(path, plain)  # A numbered copy of a module cannot be imported.
    for name in (SETTINGS_FILE, HOME_FILE):
        if copies := _copies(name, copied, loosely=bool(student.id)):
            submission.files[name] = _choose(copies, submission.files.get(PARTS[0].file), submission)
    if home := submission.files.get(HOME_FILE):  # An answer may open home.toml in its own folder.
        for folder in {attempt.path.parent for each in submission.answers.values() for attempt in each.attempts}:
            if not (folder / HOME_FILE).exists():
                shutil.copyfile(home, folder / HOME_FILE)
    _place_model(submission, copied)
    submission.notes = [readable(note) for note in submission.notes]
    return submission

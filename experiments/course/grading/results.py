"""Grade all the parts of one student's submission, and assemble the result in Gradescope's format."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from experiments.course.grading.choosing import against_rivals, in_doubt
from experiments.course.grading.grader import Setting, entry, grade_part, missing, not_marked
from experiments.course.handins.gathering import Submission, gather
from experiments.course.handins.names import PART_FILES, readable
from experiments.course.handins.roster import Student
from experiments.course.parts import HOME_FILE, PPO_PART, SETTINGS_FILE, VERSION, Part
from experiments.course.settings import KitSettings, read_settings
from experiments.course.variants import can_draw, variant_home
from paces_env import InputError, load_home
from paces_env.files import scratch_folder
from paces_env.home.home import Home
from paces_env.tiny import TinyEnv

Result = dict[str, Any]


@dataclass(frozen=True)
class Scheme:
    """The instructor's grading options: the parts to mark, the secret that seeds the hidden homes, and a time limit.

    If `variant` or `version` is given, it overrides the one in a submission's assignment.toml.
    """

    parts: list[Part]
    variant: str | None = None
    version: int | None = None
    secret: str = ""
    total_seconds: float = math.inf

    @property
    def has_ppo(self) -> bool:
        """Whether part 4 (PPO) is among the parts to mark. It is the only part that needs torch."""
        return any(part.number == PPO_PART.number for part in self.parts)


def _own_home(submission: Submission) -> Home | None:
    """Return the home in the submission's home.toml, or None if that file is missing or invalid."""
    with suppress(KeyError, InputError):
        return load_home(submission.files[HOME_FILE])
    return None


def _settings(student: Student, submission: Submission, scheme: Scheme) -> KitSettings:
    """Return the assignment version and variant to mark a submission by, and add any conflict to its notes."""
    own, problem = None, f"{SETTINGS_FILE} is missing."
    if path := submission.files.get(SETTINGS_FILE):
        try:
            own = read_settings(path)
        except InputError as error:
            problem = str(error).replace(str(path), SETTINGS_FILE)
    if scheme.variant is None:
        variant = own.variant if own else ""
    else:
        name = student.alias if own and own.variant == student.alias != "" else student.name
        variant = scheme.variant.replace("{folder}", name)
    if own and readable(own.variant) != readable(variant):
        submission.notes.append(f"Marked as the variant {variant!r}, but {SETTINGS_FILE} says {own.variant[:50]!r}.")
    version = scheme.version or (own and own.version)
    if not version:
        home = _own_home(submission)
        version = 1 if variant and can_draw() and home and home == variant_home(variant, 1) else VERSION
    if not own and scheme.variant is None and can_draw():
        submission.notes.append(f"{problem} Part 1 was marked on the standard home.")
    elif not own and not scheme.version:
        submission.notes.append(f"{problem} Marked as version {version} of the assignment.")
    return KitSettings(version, variant)


def _home(submission: Submission, settings: KitSettings) -> Home:
    """Return the home that part 1 (the hand-written rule) is marked on.

    It is generated anew from the variant's name. The students' copy of PACES cannot do that, so there the submitted
    home.toml is used, and the marks are only for practice.
    """
    if can_draw() or not settings.variant:
        marked_on = variant_home(settings.variant, settings.version)
        if _own_home(submission) not in (None, marked_on):
            submission.notes.append(f"{HOME_FILE} differs from the home that part 1 is marked on.")
        return marked_on
    home, standard = _own_home(submission), variant_home("")
    if not home or (home.slots, list(home.usage.counts)) != (standard.slots, list(standard.usage.counts)):
        raise InputError(f"{HOME_FILE}: is missing, or is not your variant's home. Put back the one you were given.")
    submission.notes.append(
        f"These are practice marks: part 1 used your {HOME_FILE}, and your real marks come from the instructor's copy "
        "of the home."
    )
    return TinyEnv(home).home


def _result(tests: list[dict[str, Any]], settings: KitSettings, notes: list[str]) -> Result:
    blanks: dict[str, list[str]] = {}
    for test in tests:
        if reason := test["extra_data"].get("reason"):
            blanks.setdefault(reason, []).append(test["name"].partition(":")[0])
    notes = [f"{', '.join(names)} not marked: {reason}" for reason, names in blanks.items()] + notes
    score, note = round(sum(test["score"] for test in tests), 2), " ".join(notes)
    return {
        "score": score,
        "output": f"{score:g} of {sum(test['max_score'] for test in tests)} marks. {note}".strip(),
        "tests": list(tests),
        "extra_data": {"version": 1, "variant": settings.variant, "kit_version": settings.version, "note": note},
    }


def unmarked(scheme: Scheme, note: str) -> Result:
    """Return a placeholder result, in Gradescope's format, in which every part is "not marked"."""
    tests = [
        entry(part, 0.0, "Not marked. The grader did not get this far: run it again.", marked=False)
        for part in scheme.parts
    ]
    return _result(tests, KitSettings(scheme.version or VERSION, ""), [note])


def _nothing_found(submission: Submission, scheme: Scheme) -> Result:
    """Return the result for a submission in which no answer was found.

    An empty submission scores zero. Any other is left unmarked, since its files may hold an answer that was missed.
    """
    if submission.empty:
        tests, notes = [entry(part, 0.0, missing(part)) for part in scheme.parts], ["Nothing was handed in."]
    else:
        usual = (
            f"No answer was found. Hand in the assignment's folder, with your code in {PART_FILES[0]} and the others."
        )
        tests, notes = [not_marked(part, [*submission.doubts(part), usual][0]) for part in scheme.parts], []
    return _result(tests, KitSettings(scheme.version or VERSION, ""), notes + submission.notes)


def _on_a_doubtful_home(test: Result, submission: Submission, scheme: Scheme, settings: KitSettings) -> bool:
    """Return whether part 1 may have lost marks because it was graded on the wrong home.

    That can happen when assignment.toml is missing or unreadable, so that the standard home was used.
    """
    if scheme.variant is not None or settings.variant or not test["extra_data"]["gaps"] or not can_draw():
        return False
    with suppress(KeyError, InputError):
        read_settings(submission.files[SETTINGS_FILE])
        return False
    home = _own_home(submission)
    return test["score"] < test["max_score"] and home != variant_home("") if home else test["score"] == 0


def results(student: Student, scheme: Scheme) -> Iterator[Result]:
    """Grade one student, and yield the result so far after each stage. The last result yielded is the final one."""
    deadline, tests = time.monotonic() + scheme.total_seconds, unmarked(scheme, "")["tests"]
    with scratch_folder() as scratch:
        submission = gather(student, scratch)
        if not any(file in submission.files for file in PART_FILES):
            yield _nothing_found(submission, scheme)
            return
        settings = _settings(student, submission, scheme)
        setting = Setting(_home(submission, settings), settings.version, scheme.secret, deadline)
        for i, part in enumerate(scheme.parts):
            yield _result(tests, settings, submission.notes)
            if time.monotonic() < deadline:
                tests[i] = in_doubt(grade_part(submission, part, setting), part, submission.doubts(part))
            else:
                tests[i] = not_marked(part, "The earlier parts used all the time. Make those faster.")
        # Other attempts are graded last, so that old drafts take no time from another part.
        for i, part in enumerate(scheme.parts):
            yield _result(tests, settings, submission.notes)
            test = against_rivals(tests[i], submission, part, setting, grade_part)
            if part.number == 1 and _on_a_doubtful_home(test, submission, scheme, settings):
                reason = f"Your home is not known. Hand in the {SETTINGS_FILE} that you were given, unchanged."
                test = not_marked(part, reason, f"On the standard home:\n{test['output']}")
            tests[i] = test
        yield _result(tests, settings, submission.notes)

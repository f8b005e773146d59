"""`paces grade`: mark one submission and write Gradescope's results.json, or mark a class and write one CSV."""

import textwrap
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.course.grading.grader import ADVICE_HEADING
from experiments.course.grading.results import Result, Scheme, results, unmarked
from experiments.course.handins.archives import is_archive, without_ending
from experiments.course.handins.names import readable
from experiments.course.handins.roster import LOOSE, Roster, Student
from experiments.reports.output import check_distinct, check_folder, print_table, say, to_json, write_csv
from paces_env.errors import InputError, require_extra
from paces_env.files import FileInUse, scratch_folder, write_atomic
from paces_env.progress import progress

_NAME_COLUMNS = 40
_REASON_LETTERS = 400


class _Output:
    """The file that marks are written to. If another program, such as Excel, locks it, a file beside it is used."""

    def __init__(self, path: Path) -> None:
        self._wanted = self._path = path

    def write(self, writer: Callable[[Path, Any], None], content: Any) -> None:
        try:
            writer(self._path, content)
        except FileInUse as error:
            self._path = error.spare or self._path

    def __str__(self) -> str:
        if self._path == self._wanted:
            return f"Wrote {self._path}"
        return f"Wrote {self._path}\n{self._wanted.name} is open in another program, or read-only, and is out of date."


def _mark_one(student: Student, scheme: Scheme, out: _Output) -> Result:
    result = unmarked(scheme, "Grading has not finished.")
    out.write(write_atomic, to_json(result))
    with progress() as report:
        for done, result in enumerate(results(student, scheme)):
            out.write(write_atomic, to_json(result))
            report("grading: parts", min(done, len(scheme.parts)), len(scheme.parts))
    for test in result["tests"]:
        score = f"{test['score']:g}" if test["extra_data"]["marked"] else "-"
        say(f"{test['name']}: {score} of {test['max_score']}\n{textwrap.indent(test['output'], '  ')}\n")
    say(f"{result['output']} {out}")
    return result


def _why_zero(test: dict[str, Any]) -> str:
    if test["score"] or not test["extra_data"]["marked"]:
        return ""
    reason = test["output"].partition(f"\n{ADVICE_HEADING}")[0]
    return f"{test['name'].partition(':')[0]} scored 0: {textwrap.shorten(reason, _REASON_LETTERS)}"


def _row(student: Student, scheme: Scheme, result: Result) -> dict[str, Any]:
    """Return a student's row of the class's CSV. A part that could not be marked is blank, to tell it from a zero."""
    tests, extra = result["tests"], result["extra_data"]
    marks = [test["score"] if test["extra_data"]["marked"] else None for test in tests]
    return {
        "student": student.label,
        **{f"part_{part.number}": mark for part, mark in zip(scheme.parts, marks, strict=True)},
        "total": None if None in marks else result["score"],
        "variant": extra["variant"],
        "feedback": "\n".join([result["output"], *(f"{test['name']}\n{test['output']}" for test in tests)]),
        "note": " ".join(filter(None, [extra["note"], *map(_why_zero, tests)])),
        "id": student.id,
        "kit_version": extra["kit_version"],
        "handed_in": readable("; ".join(path.name for path, _ in student.sources)),
    }


def _show(rows: list[dict[str, Any]], found: dict[str, Result], out: _Output) -> None:
    columns = [name for name in rows[0] if name.startswith("part_") or name == "total"]
    cells = [
        [row["student"][:_NAME_COLUMNS], *("-" if row[name] is None else f"{row[name]:g}" for name in columns)]
        for row in rows
    ]
    print_table(["student", *columns], cells)
    for student, result in found.items():
        if note := result["extra_data"]["note"]:
            say(f"{student}: {note}")
    if any(row[name] == 0 for row in rows for name in columns):
        say("The reason for each 0 is in the file's `note` column.")
    if len({row["kit_version"] for row in rows if row["variant"]}) > 1:
        say("The class mixes versions of the assignment. If you gave out only one, name it with --kit-version.")
    if blank := sum(row["total"] is None for row in rows):
        say(f"{blank} of {len(rows)} could not be marked in full, and have no total. Check those submissions by hand.")
    say(str(out))


def _mark_class(students: list[Student], scheme: Scheme, out: _Output) -> dict[str, Any]:
    found = {student.label: unmarked(scheme, "Grading stopped before this student.") for student in students}
    rows = [_row(student, scheme, found[student.label]) for student in students]
    with progress() as report:
        for i, student in enumerate(students):
            out.write(write_csv, rows)  # Every student has a row from the start, in case grading is interrupted.
            report("grading: students", i, len(students))
            try:
                result = deque(results(student, scheme), 1)[0]
            except Exception as error:  # One student's files must not end the run for the others.
                result = unmarked(scheme, readable(f"Could not be marked: {type(error).__name__}: {error}"))
            if student.name == LOOSE:
                result["extra_data"]["note"] = (
                    f"These files lay outside any student's folder. {result['extra_data']['note']}"
                )
            found[student.label], rows[i] = result, _row(student, scheme, result)
    out.write(write_csv, rows)
    _show(rows, found, out)
    return {"students": found}


def _is_class(roster: Roster, out: Path | None, kind: str | None) -> bool:
    """Return whether to mark the source as a whole class, and not as one submission.

    The --as flag (`kind`) decides first, then the extension of --out, and then what the source holds.
    """
    suffix = out.suffix.lower() if out else ""
    if (kind, suffix) in (("one", ".csv"), ("class", ".json")):
        raise InputError(f"--out: {out} does not suit --as {kind}. One submission gives .json, and a class .csv.")
    if kind:
        return kind == "class"
    if suffix == ".json" and roster.several:
        raise InputError(
            f"{roster.source}: holds several submissions, and {out.name if out else ''} can hold only one. "
            "For a class, give --out marks.csv. If they are one student's, add --as one."
        )
    if not out and not roster.is_class and not roster.holds_work:
        raise InputError(f"{roster.source}: holds no assignment. Make one with: paces assignment {roster.source}")
    return suffix == ".csv" or (suffix != ".json" and roster.is_class)


def mark(source: Path, scheme: Scheme, out: Path | None, kind: str | None = None) -> dict[str, Any]:
    """Mark one submission or a whole class, write the marks to a file, and return the results that --json prints."""
    if not (source.is_dir() or is_archive(source)):
        raise InputError(f"{source}: is no folder or zip. Give a submission, or a folder or zip of submissions.")
    check_distinct([out], [source])
    with scratch_folder() as scratch:
        try:
            roster = Roster(source, scratch, out)
            is_class = _is_class(roster, out, kind)
            students = roster.students() if is_class else [roster.as_one()]
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read ({error.strerror}). Check its permissions.") from None
        if not students:
            raise InputError(f"{source}: is empty. Give a folder or zip of submissions.")
        name = "marks.csv" if is_class else "results.json"
        out = out or (source / name if source.is_dir() else source.with_name(f"{without_ending(source.name)}-{name}"))
        check_folder(out.parent)
        if not is_class:
            return _mark_one(students[0], scheme, _Output(out))
        if scheme.has_ppo:
            require_extra("rl", "stable_baselines3", "Grading part 4 (leave it out with --part 1,2,3)")
        return _mark_class(students, scheme, _Output(out))

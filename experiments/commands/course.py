"""The course assignment's commands."""

import math
import secrets
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from experiments.commands.options import Json, parse_list
from experiments.commands.play import play
from experiments.course.parts import PARTS, VERSION, Part

Parts = Annotated[str, Option(help="The parts to grade.")]


class Kind(StrEnum):
    """Whether a folder is one submission or a class."""

    ONE = "one"
    CLASS = "class"


def _parts(text: str, seconds: int | None = None) -> list[Part]:
    """The parts that --part names, with `seconds` in place of their own time limits."""
    from paces_env import InputError

    numbers = parse_list(text, "--part", int)
    parts = [replace(each, seconds=seconds or each.seconds) for each in PARTS if each.number in numbers]
    if len(parts) != len(numbers):
        raise InputError(f"--part: there is no such part in {text!r}. Give numbers from 1 to 4.")
    return parts


def assignment(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it. Existing files are kept.")],
    solutions: Annotated[bool, Option("--solutions", help="Write the instructor's version.")] = False,
    variant: Annotated[str, Option(metavar="NAME", help="A student's or term's name, for a home of its own.")] = "",
) -> None:
    """Write the assignment: handout, starters and notebook."""
    from experiments.course.assignment import write_assignment

    write_assignment(folder, variant, solutions)


def grade(
    folder: Annotated[Path, Argument(metavar="DIR", help="A submission or a class, as a folder or a zip.")],
    part: Parts = "1,2,3,4",
    out: Annotated[Path | None, Option(help="[default: DIR/results.json, or DIR/marks.csv for a class]")] = None,
    kind: Annotated[Kind | None, Option("--as", help="What DIR is. [default: from --out, or what it holds]")] = None,
    variant: Annotated[
        str | None, Option(help="Overrides the submission's own; {folder} stands for the student's name.")
    ] = None,
    kit_version: Annotated[
        int | None, Option(min=1, max=VERSION, help="Overrides the version in assignment.toml.")
    ] = None,
    secret: Annotated[str, Option(envvar="PACES_SECRET", help="Chooses the unseen homes.")] = "",
    seconds: Annotated[int | None, Option(min=1, help="A time limit for each part, in place of its own.")] = None,
    total_seconds: Annotated[int | None, Option(min=1, help="A time limit for each whole submission.")] = None,
    json: Json = False,
) -> None:
    """Mark a submission or a class against the optimum."""
    from experiments.course.grading.marking import mark
    from experiments.course.grading.results import Scheme
    from experiments.reports.output import json_result

    scheme = Scheme(_parts(part, seconds), variant, kit_version, secret, total_seconds or math.inf)
    with json_result(json) as figures:
        figures |= mark(folder, scheme, out, kind and kind.value)


def student_wheel(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")] = Path(),
) -> None:
    """Build a wheel for students, without the solutions."""
    from experiments.course.shipping.wheel import wheel
    from experiments.reports.output import check_folder, say
    from paces_env.files import write_atomic

    name, content = wheel()
    check_folder(folder)
    write_atomic(folder / name, content)
    say(f'Wrote {folder / name}\nStudents keep its name, and install it with:\n  pip install "{name}[rl]"')


def autograder(
    out: Annotated[Path, Argument(metavar="ZIP", help="The file to write.")] = Path("autograder.zip"),
    variant: Annotated[
        str | None, Option(metavar="NAME", help="The variant that you gave out. [default: each submission's own]")
    ] = None,
    part: Parts = "1,2,3,4",
    kit_version: Annotated[int, Option(min=1, max=VERSION, help="The version in your assignment.toml.")] = VERSION,
    secret: Annotated[str, Option(envvar="PACES_SECRET", help="Chooses the unseen homes. [default: a new one]")] = "",
    minutes: Annotated[int, Option(min=2, max=40, help="The timeout that is set on Gradescope.")] = 10,
    torch_index: Annotated[str, Option(metavar="URL", help="A package index with torch's small CPU build.")] = "",
) -> None:
    """Write the autograder zip for Gradescope."""
    from experiments.course.grading.results import Scheme
    from experiments.course.settings import check_variant
    from experiments.course.shipping.gradescope import autograder_zip
    from experiments.reports.output import say
    from paces_env import InputError
    from paces_env.files import write_atomic

    if out.suffix.lower() != ".zip":
        raise InputError(f"{out}: Gradescope takes a zip. Give a name that ends in .zip.")
    if variant and "{folder}" in check_variant(variant):
        raise InputError("--variant: Gradescope's folders have no names. Leave it out to use each submission's own.")
    scheme = Scheme(_parts(part), variant, kit_version, secret or secrets.token_hex(8), 60 * minutes)
    write_atomic(out, autograder_zip(scheme, torch_index))
    memory = "at least 1.5 GB of memory" if scheme.has_ppo else "the default memory"
    say(f"Wrote {out}. Keep it from students: it holds the secret and part 1's solution.")
    say(f"On Gradescope, choose a timeout of {minutes} minutes and {memory}.")
    if not secret:
        say(f"To mark on the same unseen homes again, give --secret {scheme.secret}")


COMMANDS = (assignment, grade, play, student_wheel, autograder)

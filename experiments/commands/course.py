"""This module declares the commands that write, distribute and grade the course assignment."""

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

Parts = Annotated[str, Option(help="The parts of the assignment to grade, separated by commas.")]


class Kind(StrEnum):
    """A Kind says whether a folder to be graded holds one student's submission or a whole class's."""

    ONE = "one"
    CLASS = "class"


def _parts(text: str, seconds: int | None = None) -> list[Part]:
    """Return the assignment parts that --part names. If `seconds` is given, it replaces each part's time limit."""
    from paces_env import InputError

    numbers = parse_list(text, "--part", int)
    parts = [replace(each, seconds=seconds or each.seconds) for each in PARTS if each.number in numbers]
    if len(parts) != len(numbers):
        raise InputError(f"--part: there is no such part in {text!r}. Give numbers from 1 to 4.")
    return parts


def assignment(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="The folder to write the assignment to. Existing files are kept.")
    ],
    solutions: Annotated[
        bool, Option("--solutions", help="Write the instructor's version, with the solutions.")
    ] = False,
    variant: Annotated[
        str, Option(metavar="NAME", help="A student's or a term's name. Each name gets a different home.")
    ] = "",
) -> None:
    """Write a course assignment: a handout, starter code and a notebook."""
    from experiments.course.assignment import write_assignment

    write_assignment(folder, variant, solutions)


def grade(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="A folder or zip that holds one submission, or a whole class's.")
    ],
    part: Parts = "1,2,3,4",
    out: Annotated[
        Path | None,
        Option(help="The file to write the marks to. [default: DIR/results.json, or DIR/marks.csv for a class]"),
    ] = None,
    kind: Annotated[
        Kind | None,
        Option("--as", help="Whether DIR is one submission or a class. [default: inferred from --out or from DIR]"),
    ] = None,
    variant: Annotated[
        str | None,
        Option(
            help="The variant to grade on, instead of the submission's own. {folder} stands for the student's name."
        ),
    ] = None,
    kit_version: Annotated[
        int | None, Option(min=1, max=VERSION, help="The assignment's version, instead of the one in assignment.toml.")
    ] = None,
    secret: Annotated[str, Option(envvar="PACES_SECRET", help="A secret text that seeds the hidden test homes.")] = "",
    seconds: Annotated[
        int | None, Option(min=1, help="The time limit for each part, in seconds. [default: the part's own]")
    ] = None,
    total_seconds: Annotated[
        int | None, Option(min=1, help="The time limit for each whole submission, in seconds.")
    ] = None,
    json: Json = False,
) -> None:
    """Grade one submission or a whole class against the optimal policy."""
    from experiments.course.grading.marking import mark
    from experiments.course.grading.results import Scheme
    from experiments.reports.output import json_result

    scheme = Scheme(_parts(part, seconds), variant, kit_version, secret, total_seconds or math.inf)
    with json_result(json) as figures:
        figures |= mark(folder, scheme, out, kind and kind.value)


def student_wheel(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write the wheel to.")] = Path(),
) -> None:
    """Build a PACES wheel for students, without the assignment's solutions."""
    from experiments.course.shipping.wheel import wheel
    from experiments.reports.output import check_folder, say
    from paces_env.files import write_atomic

    name, content = wheel()
    check_folder(folder)
    write_atomic(folder / name, content)
    say(f'Wrote {folder / name}\nStudents must keep that file name. They install it with:\n  pip install "{name}[rl]"')


def autograder(
    out: Annotated[Path, Argument(metavar="ZIP", help="The zip file to write.")] = Path("autograder.zip"),
    variant: Annotated[
        str | None, Option(metavar="NAME", help="The variant that you gave out. [default: each submission's own]")
    ] = None,
    part: Parts = "1,2,3,4",
    kit_version: Annotated[int, Option(min=1, max=VERSION, help="The version in your assignment.toml.")] = VERSION,
    secret: Annotated[
        str, Option(envvar="PACES_SECRET", help="A secret text that seeds the hidden test homes. [default: a new one]")
    ] = "",
    minutes: Annotated[int, Option(min=2, max=40, help="The timeout that you set on Gradescope, in minutes.")] = 10,
    torch_index: Annotated[
        str, Option(metavar="URL", help="The URL of a package index that has torch's small CPU build.")
    ] = "",
) -> None:
    """Write a zip that grades the assignment on Gradescope."""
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
        say(f"To mark on the same hidden test homes again, give --secret {scheme.secret}")


COMMANDS = (assignment, grade, play, student_wheel, autograder)

"""Turn an exception from a student's code into a message that tells the student what to fix."""

import re
import sys
import traceback
from pathlib import Path
from typing import NamedTuple

from experiments.course.running.work import Mistake, Work

_MAIN = '`if __name__ == "__main__":`'


class Forbidden(ImportError):
    """Raised when a student's code imports PACES's own planners or experiments, which hold the solutions."""


class Explanation(NamedTuple):
    """An error message for a student.

    `doubtful` means that the answer may be right despite the error, so the part is left unmarked and not given zero.
    """

    text: str
    doubtful: bool = False


def _doubt(error: BaseException, frames: traceback.StackSummary, file: Path) -> str:
    """Return advice if the error may come from the grader's setup, such as a missing module or file. Otherwise "".

    Such code may well run on the student's own computer.
    """
    if isinstance(error, Forbidden):
        return (
            f"An answer may not import `{error.name}`. Remove that line, or rename a module of your own of that name."
        )
    if isinstance(error, ModuleNotFoundError):
        return f"The grader has no module {error.name!r}. Hand it in if it is yours, and otherwise do without it."
    if isinstance(error, FileNotFoundError | PermissionError) or "no such file" in str(error):
        return "Your code needs a file that is not there. Hand that in, and open it as Path(__file__).with_name(NAME)."
    if isinstance(error, EOFError):
        return f"Your code waits for typing, or reads a file that is cut short. Keep input() under {_MAIN}."
    if isinstance(error, SyntaxError) and "f-string" in error.msg and sys.version_info < (3, 12):
        return "Change that f-string. The grader's Python 3.11 takes no backslash inside {}, nor the outer quotes."
    if isinstance(error, NameError) and error.name:
        script = file.read_text("utf-8", "replace").partition("if __name__")[2]
        if re.search(rf"(?m)^[\w ,\t]*\b{error.name}\b[\w ,]*=|import .*\b{error.name}\b", script):
            return f"The grader does not run what is under {_MAIN}. Define {error.name} above that line."
    if any(frame.name == "load" and "stable_baselines3" in frame.filename for frame in frames):
        return (
            "The saved model does not load here. Save it again with an up-to-date stable-baselines3, and hand that in."
        )
    return ""


def _hint(error: BaseException, last: str, importing: bool) -> str:
    if isinstance(error, SyntaxError):
        return f"Correct that line. The grader runs Python {sys.version_info.major}.{sys.version_info.minor}."
    if isinstance(error, NameError):
        return "Check its spelling, or define or import that name."
    if "NoneType" in last:
        return "Something is None. Is a `return` missing?"
    if importing:
        return (
            f"The error occurred while the grader imported the file. Correct it, or move your own trials under {_MAIN}."
        )
    return "Run the file yourself to find the cause, and correct it."


def explained(error: BaseException, work: Work, memory_mb: int) -> Explanation:
    """Return a message that explains an exception to the student, quoting only their own lines of the traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).is_relative_to(work.folder)]
    names = [Path(frame.filename).relative_to(work.folder).as_posix() for frame in own]
    if isinstance(error, Mistake):
        return Explanation(str(error))
    if isinstance(error, NotImplementedError) and own and own[-1] is frames[-1]:
        return Explanation(
            f"Not attempted yet: {own[-1].name}() still raises NotImplementedError, in {names[-1]}, line "
            f"{own[-1].lineno}. Put your code in place of that line, save the file, and hand it in."
        )
    if isinstance(error, MemoryError):
        return Explanation(f"Your code ran out of memory; the limit is {memory_mb:,} MB. Keep fewer or smaller arrays.")
    places = "".join(f"{name}, line {f.lineno}: {f.line}\n" for name, f in zip(names[-3:], own[-3:], strict=True))
    if isinstance(error, Forbidden):
        return Explanation(f"{_doubt(error, frames, work.file)}\n{places}".strip(), True)
    last = "".join(traceback.format_exception_only(error)).replace(str(work.folder / "_")[:-1], "")[-600:]
    if doubt := _doubt(error, frames, work.file):
        return Explanation(f"{doubt}\n{places}{last}".strip(), True)
    hint = _hint(error, last, importing=any(frame.name == "<module>" for frame in own))
    return Explanation(f"Your code stopped with an error.\n{places}{last}{hint}")

"""Run one part of a submission in a subprocess, with limits on time and memory.

This protects the grader from accidents, such as endless loops. It is not a sandbox against malicious code.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from experiments.course.parts import MODEL_FILE, Part
from paces_env.files import scratch_folder

IGNORED = "What your code printed was ignored: marks come from its actions alone."
_UNGUARDED = 'The grader was still importing your file: move your own test runs under `if __name__ == "__main__":`.'
_STARTING_SECONDS = 300
_KILLED = -9  # the exit code after SIGKILL
_VARIABLES = {
    "PYTHONHASHSEED": "0",
    "PYTHONUTF8": "1",
    "PYTHONIOENCODING": "utf-8:replace",
    "PYTHONUNBUFFERED": "1",
    "PYTHONSAFEPATH": "",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MPLBACKEND": "Agg",
}
_TOO_SLOW = {
    1: "Look for a loop that never ends, or for slow work in every call.",
    2: "Look for a loop that never ends, or a recursion that solves a state more than once.",
    3: "Run fewer episodes, or do less in each step.",
    4: f"Training may be too slow for the grader: run python part4_ppo.py yourself, and hand in {MODEL_FILE}.",
}


class NotMarked(Exception):
    """A part of the assignment could not be run, though its answer may be right. The message says what to do."""


@dataclass
class Answer:
    """The outcome of running a student's code for one part: its actions, or the reason that there are none."""

    actions: np.ndarray | None = None
    problem: str = ""  # why there are no actions
    step: str = ""  # the check of the warm-up function: "right", an error message, or "" if there was no check
    notes: list[str] = field(default_factory=list)


def _text(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(2000).strip()


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Kill the process and any child processes that it started, and wait for it to end."""
    with suppress(OSError, subprocess.SubprocessError):  # macOS refuses to signal a group that has only just ended.
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        elif process.poll() is None:  # Windows has no process groups.
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, timeout=30)
    process.kill()
    process.wait()


def _run(folder: Path, start_in: Path, seconds: float, deadline: float) -> tuple[int | None, float]:
    """Run the student's code in a subprocess, and return its exit code (None on a timeout) and the seconds allowed.

    The time limit starts once PACES itself has loaded and compiled.
    """
    variables = {name: value for name, value in os.environ.items() if name != "PACES_SECRET"} | _VARIABLES
    with (folder / "printed.txt").open("wb") as printed, (folder / "stderr.txt").open("wb") as errors:
        process = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("student.py"), folder],
            cwd=start_in,
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=printed,
            stderr=errors,
            start_new_session=True,
        )
    try:
        give_up = min(time.monotonic() + _STARTING_SECONDS, deadline)
        while process.poll() is None and not (folder / "ready.txt").exists() and time.monotonic() < give_up:
            time.sleep(0.02)
        if not (folder / "ready.txt").exists():
            cause = (folder / "stderr.txt").read_text("utf-8", "replace").strip().rpartition("\n")[2]
            cause = "it ran out of time" if process.poll() is None else cause or f"exit code {process.poll()}"
            raise NotMarked(f"The grader could not start your code ({cause}). Tell your instructor.")
        seconds = max(0.0, min(seconds, deadline - time.monotonic()))
        return process.wait(seconds), seconds
    except subprocess.TimeoutExpired:
        return None, seconds
    finally:
        _stop(process)


def _too_slow(folder: Path, part: Part, seconds: float) -> str:
    """Return the message for a student whose code ran out of time, with the line that it had reached and advice."""
    stack = _text(folder / "stack.txt")
    # Match only the folder's last name: the stack dump escapes any accents in the rest of its path.
    place = re.search(rf'{re.escape(folder.name)}.work.(.+?)", line (\d+)', stack)
    shortened = ", which was all the grading time left" if seconds < part.seconds else ""
    sentences = (
        f"Your code did not finish within {seconds:.0f} s{shortened}.",
        place and f"It was at {place[1]}, line {place[2]}.",
        _text(folder / "progress.txt"),
        _TOO_SLOW[part.number] if (folder / "imported.txt").exists() else "",
    )
    return " ".join(filter(None, sentences))


def run_part(root: Path, file: Path, part: Part, request: dict[str, Any], count: int, deadline: float) -> Answer:
    """Run a student's `file` in a temporary copy of their folder `root`, and return its actions or its error.

    `request` holds the inputs for the student's process, and `count` is how many numbers it must return.
    """
    with scratch_folder() as folder:
        inside = file.relative_to(root)
        try:
            shutil.copytree(root, folder / "work")
        except OSError:
            raise NotMarked(
                "The grader could not copy the files: its disk is full, or a path too long. Tell your instructor."
            ) from None
        plain = {"part": part.number, "file": str(inside), "step": part.step}
        plain |= {"seconds": part.seconds, "memory_mb": part.memory_mb}
        for key, value in request.items():
            if isinstance(value, np.ndarray):
                np.save(folder / f"{key}.npy", value)
            else:
                plain[key] = value
        (folder / "request.json").write_text(json.dumps(plain), encoding="utf-8")
        code, seconds = _run(folder, folder / "work" / inside.parent, part.seconds, deadline)
        actions = folder / "actions.f64"
        answer = Answer(step=_text(folder / "step.txt"), notes=_text(folder / "notes.txt").splitlines())
        if _text(folder / "printed.txt"):
            answer.notes.append(IGNORED)
        # An answer counts even if a thread that it left running keeps the process alive.
        if actions.is_file() and actions.stat().st_size == 8 * count:
            answer.actions = np.fromfile(actions, "<f8")
        elif doubt := _text(folder / "doubt.txt"):
            raise NotMarked(doubt)
        elif error := _text(folder / "error.txt"):
            answer.problem = error
        elif code != _KILLED and not (folder / "imported.txt").exists():
            what = _too_slow(folder, part, seconds) if code is None else f"Your code ended with exit code {code}."
            raise NotMarked(f"{what} {_UNGUARDED}")
        elif code is None:
            answer.problem = _too_slow(folder, part, seconds)
        elif actions.is_file():
            answer.problem = "Your code's actions have the wrong shape. Give one action for each state or observation."
        elif code == _KILLED:
            raise NotMarked(
                "The system stopped your code, most likely for lack of memory. Use less, or tell your instructor."
            )
        else:
            answer.problem = (
                f"Your code ended with exit code {code} before giving any action. Use `return`, and not exit()."
            )
    return answer

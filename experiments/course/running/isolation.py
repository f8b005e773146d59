"""Run one part of a submission under limits on time and memory. This contains accidents, not attacks."""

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

IGNORED = "What it printed was ignored: marks come from its actions alone."
_UNGUARDED = 'The grader was still importing it: move your own trials under `if __name__ == "__main__":`.'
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
    3: "Play fewer episodes, or do less in each step.",
    4: f"Training may be too slow for the grader: run python part4_ppo.py yourself, and hand in {MODEL_FILE}.",
}


class NotMarked(Exception):
    """A part could not be run, though its answer may be right. The message says what to do."""


@dataclass
class Answer:
    """What a student's process handed back."""

    actions: np.ndarray | None = None
    problem: str = ""  # why there are no actions
    step: str = ""  # "right", what is wrong with the step, or nothing if there is none
    notes: list[str] = field(default_factory=list)


def _text(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(2000).strip()


def _stop(process: subprocess.Popen[bytes]) -> None:
    """End the process and those that it started."""
    with suppress(OSError, subprocess.SubprocessError):  # macOS refuses to signal a group that has only just ended.
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        elif process.poll() is None:  # Windows has no process groups.
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, timeout=30)
    process.kill()
    process.wait()


def _run(folder: Path, start_in: Path, seconds: float, deadline: float) -> tuple[int | None, float]:
    """The exit code, or None if time ran out, and the time allowed. Loading and compiling are not counted."""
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
            raise NotMarked(f"The grader could not start it ({cause}). Tell your instructor.")
        seconds = max(0.0, min(seconds, deadline - time.monotonic()))
        return process.wait(seconds), seconds
    except subprocess.TimeoutExpired:
        return None, seconds
    finally:
        _stop(process)


def _too_slow(folder: Path, part: Part, seconds: float) -> str:
    """Advice for code that ran out of time, with the line that it had reached."""
    stack = _text(folder / "stack.txt")
    # The stack escapes accents, which the path of a user's temporary folder may have.
    place = re.search(rf'{re.escape(folder.name)}.work.(.+?)", line (\d+)', stack)
    sentences = (
        f"It did not finish within {seconds:.0f} s{', all that was left' * (seconds < part.seconds)}.",
        place and f"It was at {place[1]}, line {place[2]}.",
        _text(folder / "progress.txt"),
        _TOO_SLOW[part.number] if (folder / "imported.txt").exists() else "",
    )
    return " ".join(filter(None, sentences))


def run_part(root: Path, file: Path, part: Part, request: dict[str, Any], count: int, deadline: float) -> Answer:
    """Run `file`, in a copy of `root`, for `count` numbers. Arrays in `request` are passed as files."""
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
        answer, actions = Answer(step=_text(folder / "step.txt")), folder / "actions.f64"
        answer.notes = _text(folder / "notes.txt").splitlines() + [IGNORED] * bool(_text(folder / "printed.txt"))
        # An answer counts even if a thread that it left running keeps the process alive.
        if actions.is_file() and actions.stat().st_size == 8 * count:
            answer.actions = np.fromfile(actions, "<f8")
        elif doubt := _text(folder / "doubt.txt"):
            raise NotMarked(doubt)
        elif error := _text(folder / "error.txt"):
            answer.problem = error
        elif code != _KILLED and not (folder / "imported.txt").exists():
            what = _too_slow(folder, part, seconds) if code is None else f"It ended with exit code {code}."
            raise NotMarked(f"{what} {_UNGUARDED}")
        elif code is None:
            answer.problem = _too_slow(folder, part, seconds)
        elif actions.is_file():
            answer.problem = "Its actions have the wrong shape. Give one action for each state or observation."
        elif code == _KILLED:
            raise NotMarked("The system stopped it, most likely for lack of memory. Use less, or tell your instructor.")
        else:
            answer.problem = f"It ended with exit code {code} before giving any action. Return; do not exit."
    return answer

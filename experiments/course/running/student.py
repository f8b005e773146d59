"""The script that runs a student's code in the grader's subprocess. It writes actions and notes, never a score.

Its one argument is a folder that holds request.json and a copy of the submission.
"""

import faulthandler
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.course.running.work import Work

_BUILT_IN = ("planners", "experiments")
_MAX_FILE_BYTES = 200 * 10**6


class _NoPlanners:
    """An import hook that stops a student's code from importing the `planners` and `experiments` packages."""

    def __init__(self, error: type[ImportError]) -> None:
        self._error = error

    def find_spec(self, name: str, *_: Any) -> None:
        if name.partition(".")[0] in _BUILT_IN:
            raise self._error(f"'{name}' is not allowed in an answer: write this part yourself.", name=name)


def _limit(memory_mb: int) -> None:
    """Cap this process's memory and the size of its files, on Linux."""
    if sys.platform != "linux":  # Windows has no `resource`, and the limits were tried on Linux alone.
        return
    with suppress(ImportError):
        import resource

        for kind, most in ((resource.RLIMIT_DATA, memory_mb * 10**6), (resource.RLIMIT_FSIZE, _MAX_FILE_BYTES)):
            with suppress(ValueError):  # The system's own limit is lower.
                resource.setrlimit(kind, (most, most))
    # If a container runs out of memory, the kernel should kill this process, and not the grader.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_bytes(b"1000")


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="replace")


def _agent_actions(work: "Work", observations: Any) -> list[Any]:
    import numpy as np

    agent = work.call(work.module, "agent")
    return [agent.predict(rows, deterministic=True)[0] for rows in np.array_split(observations, 50)]


def _prepared(work: "Work", request: dict[str, Any], folder: Path) -> Callable[[], Any]:
    """Load and compile what the requested part needs of PACES, and return a function that runs the student's code.

    This is done first so that it does not count against the student's time limit.
    """
    import numpy as np

    from experiments.course.running.learner import learnt_actions
    from experiments.course.running.rule import RuleRunner
    from paces_env import Home
    from paces_env.tiny import TinyEnv

    if request["part"] == 1:
        return RuleRunner(work, TinyEnv(Home.from_dict(request["home"])), request["days"]).actions
    if request["part"] == 2:
        plans = [(TinyEnv(home).P, home.slots) for home in map(Home.from_dict, request["homes"])]
        return lambda: [work.table(work.module, "backward_induction", len(P), P, slots) for P, slots in plans]
    if request["part"] == 3:
        return lambda: learnt_actions(work, request["models"], partial(_write, folder / "progress.txt"))
    from paces_env.sb3 import SmartHomeVecEnv

    env = SmartHomeVecEnv(num_envs=2)
    env.reset()
    env.step(np.zeros((2, *(env.action_space.shape or ())), np.float32))
    return lambda: _agent_actions(work, np.load(folder / "observations.npy"))


def main(folder: Path) -> None:
    """Run the student's code for the part that `folder`/request.json names, and write its actions or error there."""
    sys.path.pop(0)  # The modules beside this script must not shadow the student's modules.
    request = json.loads((folder / "request.json").read_text(encoding="utf-8"))
    (folder / "request.json").unlink()
    _limit(request["memory_mb"])
    import numpy as np

    from experiments.course.running.explaining import Forbidden, explained
    from experiments.course.running.step_checks import CHECKS
    from experiments.course.running.work import Work

    work = Work(folder / "work", folder / "work" / request["file"])
    answer = _prepared(work, request, folder)
    sys.path[:0] = [str(work.file.parent), str(work.folder)]
    for name in [name for name in sys.modules if name.partition(".")[0] in _BUILT_IN]:
        del sys.modules[name]
    sys.meta_path.insert(0, _NoPlanners(Forbidden))

    def write(name: str, text: str) -> None:
        _write(folder / name, text)

    # The file stays open: the stack is dumped to it just before the grader kills this process for a timeout.
    faulthandler.dump_traceback_later(max(request["seconds"] - 0.5, 0.5), file=(folder / "stack.txt").open("wb"))
    write("ready.txt", "")
    try:
        module = work.module
        write("imported.txt", "")
        if (step := request["step"]) and hasattr(module, step):
            try:
                CHECKS[step](work, module)
                write("step.txt", "right")
            except Exception as error:
                write("step.txt", explained(error, work, request["memory_mb"]).text)
        actions = np.concatenate(answer()).astype("<f8")
    except Exception as error:
        text, doubtful = explained(error, work, request["memory_mb"])
        write("doubt.txt" if doubtful else "error.txt", text)
        return
    if work.seeder.unseeded:
        work.notes.append(
            "Your code made a random generator without a seed. The grader gave it one, so that the mark is repeatable."
        )
    write("notes.txt", "\n".join(work.notes))
    actions.tofile(folder / "actions.f64")
    for check in work.afterwards:
        check()
        write("notes.txt", "\n".join(work.notes))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

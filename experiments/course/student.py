"""The script that runs a student's code, in a process of its own. It hands back actions and nothing else.

Run by path, in a copy of the submission, with the folder that holds the request as its argument.
"""

import importlib
import json
import random
import sys
import traceback
from pathlib import Path
from typing import Any

_BUILT_IN = ("planners", "experiments")


class _NoPlanners:
    def find_spec(self, name: str, *_: Any) -> None:
        if name.partition(".")[0] in _BUILT_IN:
            raise ImportError(f"'{name}' is not allowed in an answer: write this part yourself.")


def _limit(memory_mb: int) -> None:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (memory_mb * 10**6,) * 2)
        resource.setrlimit(resource.RLIMIT_FSIZE, (200 * 10**6,) * 2)


def _tabular(module: Any, number: int, home: dict[str, Any]) -> Any:
    import numpy as np

    from paces_env import Home
    from paces_env.tiny import TinyEnv

    env = TinyEnv(Home.from_dict(home))
    states, actions = len(env.P), len(env.P[0])
    if number == 1:
        answer: Any = [env.action_of(*module.rule(env.describe(state), env.home)) for state in range(env.end)] + [0]
    elif number == 2:
        answer = module.backward_induction(env.P, env.home.slots)
    else:
        del env.P
        env.reset(seed=0)
        env.action_space.seed(0)
        answer = module.q_learning(env, states, actions, np.random.default_rng(0))
    if np.shape(answer) != (states,):
        raise ValueError(
            f"Return one action for each of the {states} states, not an array of shape {np.shape(answer)}."
        )
    return answer


def _answer(request: dict[str, Any], folder: Path) -> None:
    import numpy as np

    random.seed(0)
    np.random.seed(0)
    module = importlib.import_module(request["module"])
    if request["part"] == 4:
        agent, observations = module.agent(), np.load(folder / "observations.npy")
        blocks = [agent.predict(rows, deterministic=True)[0] for rows in np.array_split(observations, 50)]
    else:
        blocks = [_tabular(module, request["part"], home) for home in request["homes"]]
    np.concatenate(blocks).astype("<f8").tofile(folder / "actions.f64")


def main(folder: Path) -> None:
    request = json.loads((folder / "request.json").read_text(encoding="utf-8"))
    _limit(request["memory_mb"])
    sys.path[0] = str(Path.cwd())
    sys.meta_path.insert(0, _NoPlanners())
    try:
        _answer(request, folder)
    except NotImplementedError:
        message = "Not attempted yet: it still raises NotImplementedError."
    except MemoryError:
        message = f"It ran out of memory; the limit is {request['memory_mb']:,} MB."
    except Exception as error:
        own = [
            frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).parent == Path.cwd()
        ]
        places = [f"{Path(frame.filename).name}, line {frame.lineno}: {frame.line}\n" for frame in own[-3:]]
        last = "".join(traceback.format_exception_only(error)).replace(f"{Path.cwd()}/", "")
        message = f"It stopped with an error.\n{''.join(places)}{last}"
    else:
        return
    (folder / "error.txt").write_text(message, encoding="utf-8", errors="replace")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""Run a student's Q-learning (part 3) on an env that hides its transition model, and check that it is repeatable."""

from bisect import bisect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import accumulate
from operator import index
from types import ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from experiments.course.running.work import Mistake, Work

_COMPARED_STEPS = 4000
_REPORT_EPISODES = 2000


class _StopLearner(BaseException):
    """Raised to cut short the second, checking run of a student's learner. `except Exception` cannot catch it."""


class EpisodeLog:
    """A record of one run of a student's Q-learning: the number of episodes, and the first actions that it took."""

    def __init__(self, report: Callable[[int], object] | None = None) -> None:
        """Start an empty log. `report` is called now and then with the number of episodes so far.

        Without `report`, the run is only a repeatability check, and is stopped once enough actions are logged.
        """
        self.report = report
        self.episodes = 0
        self.first_actions: list[int] = []


def model_free_env(model: dict[str, Any], log: EpisodeLog) -> gym.Env:
    """Return a Gymnasium env that samples from a tabular transition model, and records its use in `log`.

    The model and the state live in a closure, so that a student's code cannot read or set them through attributes.
    """
    table, sums, first_actions = model["P"], list(accumulate(model["initial"])), log.first_actions
    end = state = len(table) - 1

    class ModelFreeEnv(gym.Env[Any, Any]):
        def __getattr__(self, name: str) -> Any:
            raise AttributeError(f"part 3's env has no {name!r}: learn from reset() and step() alone.")

        def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict[str, Any]]:
            nonlocal state
            super().reset(seed=seed)
            log.episodes += 1
            if log.report and (log.episodes % _REPORT_EPISODES == 0 or log.episodes in (10, 100)):
                log.report(log.episodes)
            state = bisect(sums, self.np_random.random() * sums[-1])
            return state, {}

        def step(self, action: Any) -> tuple[int, float, bool, bool, dict[str, Any]]:
            nonlocal state
            if state == end:
                raise ResetNeeded("The day is over, or has not begun. Call reset() before step().")
            try:
                number = action.item() if isinstance(action, np.ndarray) else action
                number = int(number) if isinstance(number, float) and number.is_integer() else index(number)
            except (TypeError, ValueError):
                number = -1
            if not 0 <= number < len(table[state]):
                raise ValueError(f"action: {action!r} is not valid. Give one from {self.action_space}.")
            if len(first_actions) < _COMPARED_STEPS:
                first_actions.append(number)
            elif not log.report:
                raise _StopLearner
            draw = self.np_random.random()
            for branch in table[state][number]:
                draw -= branch[0]
                if draw < 0:
                    break
            _, state, reward, terminated = branch
            return state, reward, terminated, False, {}

    env = ModelFreeEnv()
    env.observation_space, env.action_space = gym.spaces.Discrete(end + 1), gym.spaces.Discrete(len(table[0]))
    env.reset(seed=0)
    env.action_space.seed(0)
    env.observation_space.seed(0)
    log.episodes = 0
    return env


def _learn(work: Work, module: ModuleType, model: dict[str, Any], log: EpisodeLog) -> np.ndarray:
    states, actions = len(model["P"]), len(model["P"][0])
    env, rng = model_free_env(model, log), np.random.default_rng(0)
    return work.table(module, "q_learning", states, env, states, actions, rng)


def _check_repeats(work: Work, model: dict[str, Any], first: EpisodeLog) -> None:
    """Run the student's learner a second time, and add a note if its first actions differ from the `first` run's."""
    again = EpisodeLog()
    with suppress(_StopLearner, Exception):
        _learn(work, work.load(), model, again)
    if again.first_actions != first.first_actions:
        work.notes.append(
            "A second run of your learner began differently, so this mark may change from run to run. "
            "Draw every random number from `rng`, and take no seed from the clock."
        )


def learnt_actions(work: Work, models: list[dict[str, Any]], report: Callable[[str], object]) -> list[np.ndarray]:
    """Run the student's `q_learning` on each transition model, and return each learnt policy as an action per state."""
    tables: list[np.ndarray] = []
    logs = []

    def tell(episodes: int) -> None:
        report(f"It had run {episodes:,} episodes on home {len(tables) + 1} of {len(models)}.")

    for model in models:
        logs.append(EpisodeLog(tell))
        tables.append(_learn(work, work.module, model, logs[-1]))
        if not logs[-1].first_actions:
            raise Mistake("q_learning() never called env.step(). Learn by interacting with the env that you are given.")
    work.notes.append(f"Your learner ran at least {min(log.episodes for log in logs):,} episodes on each home.")
    work.afterwards.append(partial(_check_repeats, work, models[0], logs[0]))
    return tables

"""The `Regret` env wrapper, which reports at each step how much more the action cost than the optimal action."""

import uuid
from collections import deque
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np

from paces_env.jit.packing import Writable
from paces_env.simulation.logbook import LoggedStep
from planners.agents import envs
from planners.exact.problem import Problem, TooLarge, check_fits, max_table_mb
from planners.exact.solution import Solution, solve
from planners.scoring.regret import step_regret
from planners.scoring.result import gap

_RECENT_DAYS = 100


class _Tables(dict[int, Solution]):
    """A cache of the optimal solution of each home that the envs are running, keyed by the home's index."""

    def __deepcopy__(self, memo: Any) -> "_Tables":
        return _Tables(self)  # A tree search copies the env often, and no table ever changes.


class _Ledger(Writable):
    """Tracks the regret of each sub-env, for the last step and for the episode so far, for the `Regret` wrapper."""

    def __init__(self, env: Any) -> None:
        self.setting = envs.setting_of(env)
        self.home, count = self.setting.home, self.setting.count
        problem, tables = Problem.of(self.home), min(count, len(self.setting.task.homes))
        check_fits(problem)
        if tables * problem.table_mb > max_table_mb():
            raise TooLarge(
                f"Regret: {tables} envs with their own homes need {tables * problem.table_mb:,.0f} MB of tables, over "
                f"the limit of {max_table_mb():,.0f} MB. Use fewer envs, or call planners.evaluate_agent now and then."
            )
        self.reader, self.tables = uuid.uuid4().hex, _Tables()
        self.total, self.optimum, self.homes = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
        self.recent: deque[tuple[float, float]] = deque(maxlen=max(_RECENT_DAYS, count))
        envs.ask(env, "paces_played", self.reader)

    def update(self, env: Any) -> dict[str, np.ndarray]:
        """Add up the regret of the steps since the last call, and return `regret` and `total_regret` for `info`."""
        regret, logs = np.zeros(len(self.total)), envs.ask(env, "paces_played", self.reader)
        idle = np.ones(len(regret), bool)
        for batch, log in zip(np.split(np.arange(len(regret)), len(logs)), logs, strict=True):
            for logged in log:
                rows = batch[logged.envs]
                regret[rows] += self._enter(logged, rows)
                idle[rows] = False
        self.total[idle] = 0  # A step that simulates no slot starts a new episode.
        return {"regret": regret, "total_regret": self.total.copy()}

    def _enter(self, logged: LoggedStep, rows: np.ndarray) -> np.ndarray:
        regret, slot = np.empty(len(rows)), logged.step(self.home)
        if slot == 0:
            self.total[rows], self.homes[rows] = 0, logged.homes
            self.tables = _Tables(
                {index: self.tables[index] for index in self.tables.keys() & set(self.homes.tolist())}
            )
        for index in np.unique(logged.homes).tolist():
            if index not in self.tables:
                self.tables[index] = solve(Problem.of(self.setting.task.homes[index]))
            own = np.flatnonzero(logged.homes == index)
            regret[own] = step_regret(self.tables[index], logged.state.take(own), logged.effect.take(own))
            self.optimum[rows[own]] = self.tables[index].objective
        self.total[rows] += regret
        if slot == self.home.steps - 1 and logged.by_model:
            self.recent.extend(
                zip((self.total[rows] / self.home.days).tolist(), self.optimum[rows].tolist(), strict=True)
            )
        return regret


class _Logging:
    """A mixin that gives the single, vector and VecEnv `Regret` wrappers their `gap` property and `log` callback."""

    _ledger: _Ledger

    @property
    def gap(self) -> float | None:
        """The agent's relative optimality gap, estimated from the regret of about the last 100 episodes.

        It is None until an episode has ended.
        """
        if not self._ledger.recent:
            return None
        regret, optimum = np.mean(self._ledger.recent, axis=0).tolist()
        return gap(optimum + regret, optimum)

    def log(self, variables: dict[str, Any], _: Any) -> bool:
        """For stable-baselines3's `learn(callback=env.log)`: adds `rollout/gap` to its table and to TensorBoard."""
        if (found := self.gap) is not None:
            variables["self"].logger.record("rollout/gap", found)
        return True


class Regret(_Logging, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """An env wrapper that adds each action's regret to `info`: its expected cost above the optimal action's.

    Regret is in the prices' currency. Rewards are unchanged.

    - `regret`: of this step. It is never negative, and 0 for an optimal action.
    - `total_regret`: of the episode so far. At the end, its mean is the agent's objective less the optimum,
      times the home's days.

    The result is an env of the same kind, which also has `gap` and `log`.

    Args:
        env: A PACES env with any wrappers: single, a Gymnasium vector env or a stable-baselines3 VecEnv.

    Raises:
        InputError: If `env` holds no PACES env, or its envs differ in home, control or prices.
        TooLarge: If the tables of optimal values would pass the size limit.
    """

    def __new__(cls, env: Any = None) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return VectorRegret(env)
        return _vec_regret()(env) if envs.is_vec_env(env) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        self._ledger = _Ledger(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def _figures(self) -> dict[str, float]:
        return {key: values.item() for key, values in self._ledger.update(self.env).items()}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | self._figures()

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, info | self._figures()


class VectorRegret(_Logging, gym.vector.VectorWrapper):
    def __init__(self, env: Any) -> None:
        self._ledger = _Ledger(env)
        super().__init__(env)

    def _with_figures(self, info: Any) -> Any:
        figures = self._ledger.update(self.env)
        if isinstance(info, list):  # Under DictInfoToList
            return _listed(info, figures)
        if "final_info" in info:
            ended = info["_final_info"]
            final = {key: np.where(ended, values, 0) for key, values in figures.items()}
            info = info | {"final_info": info["final_info"] | final | {f"_{key}": ended.copy() for key in final}}
        return info | figures | {f"_{key}": np.ones(self.num_envs, bool) for key in figures}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        untouched = ~np.broadcast_to((options or {}).get("reset_mask", True), self.num_envs)
        totals = self._ledger.total[untouched]
        observations, info = self.env.reset(seed=seed, options=options)
        info = self._with_figures(info)
        self._ledger.total[untouched] = totals
        return observations, info

    def step(self, actions: Any) -> Any:
        *answer, info = self.env.step(actions)
        return *answer, self._with_figures(info)


def _listed(infos: Any, figures: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    return [info | {key: values[i].item() for key, values in figures.items()} for i, info in enumerate(infos)]


@cache
def _vec_regret() -> type:
    """Return the `Regret` wrapper class for a stable-baselines3 VecEnv.

    It is defined lazily, as its base loads torch.
    """
    from stable_baselines3.common.vec_env import VecEnvWrapper

    class VecRegret(_Logging, VecEnvWrapper):
        def __init__(self, venv: Any) -> None:
            self._ledger = _Ledger(venv)
            super().__init__(venv)

        def reset(self) -> Any:
            observations = self.venv.reset()
            self._ledger.update(self.venv)
            return observations

        def step_wait(self) -> Any:
            *answer, infos = self.venv.step_wait()
            return *answer, _listed(infos, self._ledger.update(self.venv))

    return VecRegret

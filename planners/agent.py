"""A `Policy` behind stable-baselines3's `predict`."""

from typing import Any

import numpy as np

from paces_env.batch import Batch
from paces_env.errors import InputError
from paces_env.tiny import TinyEnv
from planners.evaluation import needs_simulation
from planners.policy import Policy, check_policy, replan


class Agent:
    """Reads states from observations and writes decisions as actions of the env's control."""

    def __init__(self, policy: Policy, batch: Batch) -> None:
        check_policy(policy, batch.home)
        self.policy, self.batch = policy, batch
        self._rng = np.random.default_rng(0)
        self._plans: dict[int, Policy] = {}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        batch = self.batch
        rows = np.atleast_2d(np.asarray(observation, dtype=np.float32))
        if rows.ndim != 2 or rows.shape[1] != batch.observer.size or not np.isfinite(rows).all():
            raise InputError(f"observation: expected {batch.observer.size} finite numbers from this env, unwrapped.")
        shown = rows[:, : batch.slots]
        slots = np.where(shown.any(axis=1), shown.argmax(axis=1), -1)
        days = np.zeros(len(rows), int) if batch.price_days is None else self._price_days(len(rows))
        space = batch.control.space
        # A finished day keeps action 0, which a vector env ignores as it resets.
        actions = np.zeros((len(rows), *(space.shape or ())), space.dtype)
        for slot, day in np.unique(np.column_stack([slots, days])[slots >= 0], axis=0):
            chosen = np.flatnonzero((slots == slot) & (days == day))
            policy, states = self._plan(day, chosen[0]), batch.observer.states(rows[chosen])
            if slot == 0 and hasattr(policy, "reset"):
                policy.reset(len(chosen), self._rng)
            actions[chosen] = batch.control.actions(states, policy.decide(states))
        return actions if np.ndim(observation) > 1 else actions[0], None

    def _price_days(self, count: int) -> np.ndarray:
        if count != self.batch.count:
            raise InputError("observation: with daily prices, give the current observation of this very env.")
        self._plans = {day: plan for day, plan in self._plans.items() if day in self.batch.price_day}
        return self.batch.price_day

    def _plan(self, day: int, index: int) -> Policy:
        if self.batch.price_days is None:
            return self.policy
        if day not in self._plans:
            self._plans[day] = replan(self.policy, self.batch.today(index))
        return self._plans[day]


class TabularAgent:
    """The same for `PACES-Tiny-v0`, whose observations and actions are numbers."""

    def __init__(self, policy: Policy, env: TinyEnv) -> None:
        if needs_simulation(policy, env.home):
            raise InputError("policy: PACES-Tiny-v0 plays only policies that depend on the state alone.")
        self.policy, self.env = policy, env

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        env = self.env
        actions = [
            0 if number == env.end else env.action_of(*self.policy.decide(env.states_of(np.array([number])).batch()))
            for number in np.ravel(observation)
        ]
        return np.array(actions) if np.ndim(observation) else actions[0], None


def _spaces(env: Any) -> list[Any]:
    return [getattr(env, f"single_{name}", getattr(env, name)) for name in ("observation_space", "action_space")]


def as_agent(policy: Policy, env: Any) -> Agent | TabularAgent:
    """An object with `predict(observation)` that plays the policy in a PACES env, single or batched.

    With daily prices, a planner plans again for each day. The setpoint and discrete controls cannot ask
    for a breach, and the discrete one rounds to its nine levels; `control="battery"` plays any policy exactly.
    """
    inner: Any = getattr(env, "unwrapped", None)
    if copies := getattr(inner, "envs", None):  # Gymnasium's SyncVectorEnv and stable-baselines3's DummyVecEnv
        inner = copies[0].unwrapped
    if not isinstance(inner, TinyEnv) and not isinstance(getattr(inner, "batch", None), Batch):
        raise InputError(
            "env: is no PACES environment in this process. For envs in other processes, give a plain "
            "gym.make with the same arguments; the agent then plays theirs too."
        )
    if _spaces(env) != _spaces(inner) or getattr(env, "norm_obs", False):
        raise InputError("env: a wrapper changes its observations or actions. Planners need them as they are.")
    return TabularAgent(policy, inner) if isinstance(inner, TinyEnv) else Agent(policy, inner.batch)

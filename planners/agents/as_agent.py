"""A `Policy` behind stable-baselines3's `predict`."""

from functools import cached_property
from typing import Any

import numpy as np

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home_file.price_days import SPLITS
from paces_env.simulation.batch import Batch
from paces_env.tiny import TinyEnv
from planners.agents.envs import spaces_of
from planners.policy import Policy, parts_of, played_on, replan


class Agent:
    """Reads states from observations and writes decisions as actions of the env's control.

    It reads the day's prices from the observation too, so it plays any env that was made with the same arguments.
    """

    def __init__(self, policy: Policy, batch: Batch) -> None:
        self.policy, self.batch = policy if batch.description else played_on(policy, batch.home), batch
        self._planned: tuple[Home, Policy] | None = None
        self._rng = np.random.default_rng(0)
        self._plans: dict[int, Policy] = {}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        batch = self.batch
        rows = np.atleast_2d(np.asarray(observation, dtype=np.float32))
        fits = rows.ndim == 2 and rows.shape[1] == batch.observer.size and np.isfinite(rows).all()
        if not fits or not batch.observer.unchanged(rows):
            raise InputError(f"observation: expected {batch.observer.size} finite numbers from this env, unwrapped.")
        shown = rows[:, : batch.home.slots]
        slots = np.where(shown.any(axis=1), shown.argmax(axis=1) + batch.home.slots * batch.observer.days(rows), -1)
        space = batch.control.space
        # A finished day keeps action 0, which a vector env ignores as it resets.
        actions = np.zeros((len(rows), *(space.shape or ())), space.dtype)
        for policy, chosen in self._groups(rows, slots):
            states = batch.observer.states(rows[chosen])
            if states.slot == states.day == 0 and policy.remembers:
                policy.reset(len(chosen), self._rng)
            actions[chosen] = batch.control.actions(states, policy.decide(states))
        return actions if np.ndim(observation) > 1 else actions[0], None

    def _groups(self, rows: np.ndarray, slots: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        """Each policy with its rows of one slot. One that does not plan again keeps one batch, and so one memory."""
        live = np.flatnonzero(slots >= 0)
        policy = self._for_member(rows[live], slots[live]) if self.batch.description else self.policy
        if self.batch.price_days is None or not len(live):
            return [(policy, np.flatnonzero(slots == slot)) for slot in np.unique(slots[live])]
        days = [self._day(rows[row], slots[row] % self.batch.home.slots) for row in live]
        self._plans = {day: self._plans.get(day) or replan(self.policy, self._home_on(day)) for day in set(days)}
        groups: dict[tuple[int, int], tuple[Policy, list[int]]] = {}
        for row, day in zip(live.tolist(), days, strict=True):
            groups.setdefault((id(self._plans[day]), slots[row]), (self._plans[day], []))[1].append(row)
        return [(policy, np.array(chosen)) for policy, chosen in groups.values()]

    def _for_member(self, rows: np.ndarray, steps: np.ndarray) -> Policy:
        """The policy, planned again for the home that a family's env is playing."""
        home, expected = self.batch.home, rows.copy()
        self.batch.observer.show_description(steps % home.slots, expected)
        if not np.array_equal(rows, expected):
            raise InputError(
                "observation: describes another home than this agent's env is playing. Give it a single env."
            )
        if self._planned is None or self._planned[0] is not home:
            self._planned = home, played_on(replan(self.policy, home), home)
        return self._planned[1]

    @cached_property
    def _days(self) -> tuple[np.ndarray, np.ndarray]:
        """The prices of every day of every split, and what an observation shows of them."""
        batch, splits = self.batch, [self.batch.days_of(split) for split in SPLITS]
        days = np.concatenate([each for each in (batch.price_days, *splits) if each is not None])
        days = np.unique(days, axis=0)
        return days, batch.observer.price_features(days, batch.leftover_of(days))

    def _home_on(self, day: int) -> Home:
        return self.batch.home.on_day(self._days[0][day])

    def _day(self, row: np.ndarray, slot: int) -> int:
        features, shown = self._days[1], row[self.batch.observer.prices_at :]
        alike = np.flatnonzero(features[:, 0] == shown[0])
        coming = np.delete(features[alike], np.s_[2 : 2 + slot], axis=1)
        matches = alike[(coming == shown[: len(shown) - slot]).all(axis=1)].tolist()
        if not matches:
            raise InputError(
                "observation: shows a day of prices that this agent's env never draws. "
                "Call planners.as_agent with the env that is being played."
            )
        return next((day for day in matches if day in self._plans), matches[0])


class TabularAgent:
    """The same for `PACES-Tiny-v0`, whose observations and actions are numbers."""

    def __init__(self, policy: Policy, env: TinyEnv) -> None:
        policy = played_on(policy, env.home)
        if policy.only_simulated:
            raise InputError("policy: PACES-Tiny-v0 plays only policies that depend on the state alone.")
        self.policy, self.env = policy, env
        self._rng = np.random.default_rng(0)
        self._drawn: dict[int, Policy] = {}  # for each env of a batch

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        actions = [self._action(row, number) for row, number in enumerate(np.ravel(observation))]
        return np.array(actions) if np.ndim(observation) else actions[0], None

    def _action(self, row: int, number: int) -> Any:
        if number == self.env.end:
            return 0
        state = self.env.states_of(np.array([number])).batch()
        if state.slot == 0 or row not in self._drawn:
            chances, parts = zip(*parts_of(self.policy), strict=True)
            self._drawn[row] = parts[self._rng.choice(len(parts), p=chances)]
        return self.env.action_of(*self._drawn[row].decide(state))


def as_agent(policy: Policy, env: Any) -> Agent | TabularAgent:
    """An object with `predict(observation)` that plays the policy in a PACES env, single or batched.

    With daily prices, a planner plans again for each day. The setpoint and discrete controls cannot ask
    for a breach or an overload, and the discrete one rounds to its nine levels; the wide and battery controls play
    any policy exactly.

    Args:
        policy: Any policy for the env's home.
        env: A PACES env in this process, with no wrapper that changes observations or actions.

    Returns:
        An object whose `predict` returns `(actions, None)`, as a stable-baselines3 model's does.

    Raises:
        InputError: If the env is not such a one, or the policy was made for another home.
    """
    inner: Any = getattr(env, "unwrapped", None)
    if copies := getattr(inner, "envs", None):  # Gymnasium's SyncVectorEnv and stable-baselines3's DummyVecEnv
        inner = copies[0].unwrapped
    if not isinstance(inner, TinyEnv) and not isinstance(getattr(inner, "batch", None), Batch):
        raise InputError(
            "env: is no PACES environment in this process. For envs in other processes, give a plain "
            "gym.make with the same arguments; the agent then plays theirs too."
        )
    if spaces_of(env) != spaces_of(inner) or getattr(env, "norm_obs", False):
        raise InputError("env: a wrapper changes its observations or actions. Planners need them as they are.")
    return TabularAgent(policy, inner) if isinstance(inner, TinyEnv) else Agent(policy, inner.batch)

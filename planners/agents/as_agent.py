"""Wraps a `Policy` as an agent with stable-baselines3's `predict`, so that it can act in a Gymnasium env."""

from typing import Any, NamedTuple

import numpy as np

from paces_env.errors import InputError
from paces_env.simulation.batch import Batch, CompiledSplit
from paces_env.simulation.controls import Control
from paces_env.simulation.observation import Observer
from paces_env.tiny import TinyEnv
from planners.agents.envs import spaces_of
from planners.agents.homes_shown import HomeFinder, HomeKey
from planners.policy import Policy, for_home, parts_of, replan


class _Acting(NamedTuple):
    """A policy, with the observer that decodes its home's observations and the control that encodes its actions."""

    policy: Any
    observer: Observer
    control: Control


class Agent:
    """Runs a policy in an env: `predict` decodes observations into states, and encodes the decisions as actions.

    It also identifies each episode's home from the observation, so it can act in any env made with the same arguments.
    """

    def __init__(self, policy: Policy, batch: Batch) -> None:
        self.batch, self._rng = batch, np.random.default_rng(0)
        self.policy = policy if batch.task.context.describes_homes else for_home(policy, batch.task.home)
        self._usual = _Acting(self.policy, batch.observer, batch.control)
        self._plans: dict[HomeKey, _Acting] = {}
        self._finder = HomeFinder(batch)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        observer, space = self.batch.observer, self.batch.control.space
        rows = np.atleast_2d(np.asarray(observation, dtype=np.float32))
        refusal = InputError(f"observation: expected {observer.size} finite numbers from this env, unwrapped.")
        if rows.ndim != 2 or rows.shape[1] != observer.size or not np.isfinite(rows).all():
            raise refusal
        # A finished day keeps action 0, which a vector env ignores as it resets.
        actions = np.zeros((len(rows), *(space.shape or ())), space.dtype)
        for (policy, observer, control), chosen in self._groups(rows, self.batch.observer.steps(rows)):
            if not observer.unchanged(rows[chosen]):
                raise refusal
            states = observer.states(rows[chosen])
            if states.slot == states.day == 0 and policy.remembers:
                policy.reset(len(chosen), self._rng)
            actions[chosen] = control.actions(states, policy.decide(states))
        return actions if np.ndim(observation) > 1 else actions[0], None

    def _groups(self, rows: np.ndarray, steps: np.ndarray) -> list[tuple[_Acting, np.ndarray]]:
        """Group a batch's observations by policy and time step, and return each policy with the indices of its rows.

        A policy that does not plan again for each home keeps its rows in one batch, so that its memory stays valid.
        """
        if not self.batch.task.draws:
            return [(self._usual, np.flatnonzero(steps == step)) for step in np.unique(steps[steps >= 0])]
        homes = dict(self._finder.groups(rows))
        plans = {home: self._plans.get(home) or self._planned(*home) for home in homes}
        self._plans = plans or self._plans
        groups: dict[tuple[int, ...], tuple[_Acting, list[int]]] = {}
        for home, own in plans.items():
            for row in homes[home].tolist():
                groups.setdefault((id(own.policy), id(own.control), steps[row]), (own, []))[1].append(row)
        return [(own, np.sort(chosen)) for own, chosen in groups.values()]

    def _planned(self, split: CompiledSplit, index: int) -> _Acting:
        home, context = split.homes[index], split.context
        policy = for_home(replan(self.policy, home), home)
        if not context.describes_homes:
            return self._usual._replace(policy=policy)
        return _Acting(policy, Observer(home, context), Control(home, self.batch.control.name))


class TabularAgent:
    """Runs a policy in the tabular env `PACES-Tiny-v0`: `predict` maps state numbers to action numbers."""

    def __init__(self, policy: Policy, env: TinyEnv) -> None:
        policy = for_home(policy, env.home)
        if policy.only_simulated:
            raise InputError("policy: PACES-Tiny-v0 runs only policies that depend on the state alone. Use PACES-v0.")
        self.policy, self.env = policy, env
        self._rng = np.random.default_rng(0)
        self._drawn: dict[int, Policy] = {}  # the policy that each env of a batch drew from the mixture

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        actions = [self._action(row, number) for row, number in enumerate(np.ravel(observation))]
        return np.array(actions) if np.ndim(observation) else actions[0], None

    def _action(self, row: int, number: int) -> Any:
        if number == self.env.end:
            return 0
        state = self.env.states_of(np.array([number])).batch()
        if state.slot == state.day == 0 or row not in self._drawn:
            probabilities, parts = zip(*parts_of(self.policy), strict=True)
            self._drawn[row] = parts[self._rng.choice(len(parts), p=probabilities)]
        return self.env.action_of(*(decision := self._drawn[row].decide(state)), options=decision.options)


def as_agent(policy: Policy, env: Any) -> Agent | TabularAgent:
    """Wrap a policy as an agent whose `predict(observation)` acts in a PACES env, single or batched.

    If each episode draws a new home or new prices, a planner plans again for each. The wide and battery controls
    reproduce any policy exactly. The setpoint and discrete controls cannot choose to leave the band or exceed the
    import limit, and the discrete control rounds to its nine levels.

    Args:
        policy: Any policy for the env's home.
        env: A PACES env in this process, with no wrapper that changes observations or actions.

    Returns:
        An object whose `predict` returns `(actions, None)`, as a stable-baselines3 model's does.

    Raises:
        InputError: If the env is not a PACES env as described, or the policy was made for another home.
    """
    inner: Any = getattr(env, "unwrapped", None)
    if copies := getattr(inner, "envs", None):  # Gymnasium's SyncVectorEnv and stable-baselines3's DummyVecEnv
        inner = copies[0].unwrapped
    if not isinstance(inner, TinyEnv) and not isinstance(getattr(inner, "batch", None), Batch):
        raise InputError(
            "env: is not a PACES environment in this process. For envs in other processes, give a plain "
            "gym.make with the same arguments; the agent can then act in those envs too."
        )
    if spaces_of(env) != spaces_of(inner) or getattr(env, "norm_obs", False):
        raise InputError("env: a wrapper changes its observations or actions. Planners need them as they are.")
    return TabularAgent(policy, inner) if isinstance(inner, TinyEnv) else Agent(policy, inner.batch)

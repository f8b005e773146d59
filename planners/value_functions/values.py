"""`planners.values`: the true state values and action values behind an env."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from paces_env.checks import check_number
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.state import State, device_states_of
from paces_env.progress import progress
from paces_env.simulation.batch import CENTS
from paces_env.tiny import TinyEnv
from planners.agents import envs
from planners.agents.as_policy import from_agent
from planners.agents.homes_shown import HomeFinder
from planners.agents.stochastic import StochasticAgent, sampling_agent
from planners.agents.wrappers import Stack
from planners.exact.problem import Problem
from planners.exact.solution import solve
from planners.policy import Planner, Policy, as_planner, for_home, replan
from planners.scoring.decomposition import KINDS, decompose, exact_visits
from planners.scoring.expectation import occupancy
from planners.scoring.repeatable import NotRepeatable, checked
from planners.value_functions.tables import Greedy, ValueTables, fill_by_states, fill_optimal

_MOST_KEPT_MB = 1000  # of the tables of the homes met so far
_ONTO = {"ClipAction", "RescaleAction"}  # wrappers under which every action of the env can still be taken


class _Solved(NamedTuple):
    """One home's policy, with its value tables: one for a scalar reward, and two for `PACES-Tradeoff-v0`'s vector."""

    home: Home
    policy: Planner
    tables: list[ValueTables]


class Values:
    """The true value functions of one policy in one env. Get them from `planners.values`.

    All values are expected discounted returns, in the env's reward units (minus the cost in cents), and are zero once
    an episode is over. For `PACES-Tradeoff-v0`, each has a last axis for the two rewards: minus the cost in cents, and
    minus the kWh outside the privacy band.

    Attributes:
        gamma: The discount factor for each step.
    """

    def __init__(self, env: Any, policy: Planner | None, gamma: float) -> None:
        inner, self.gamma, self._policy = envs.first_layers(env)[-1], gamma, policy
        self._setting, self._two_rewards = envs.setting_of(env), hasattr(inner, "reward_dim")
        self._tiny = inner if isinstance(inner, TinyEnv) else None
        self._batches = [layer.batch for layer in envs.every_layer(env) if "batch" in vars(layer)]
        self._finder = HomeFinder(self._batches[0]) if self._setting.task.draws else None
        self._changed_by = Stack.of(env, None, self._setting.home.steps).action_wrappers - {"ClipAction"}
        self._solved: dict[Any, _Solved] = {}
        self._solution(self._in_play()[0])

    def _in_play(self) -> list[Any]:
        """The (split, index) of the home that each sub-env drew at its last reset, or [None] if there is one home."""
        if not self._finder:
            return [None]
        return [(batch.split, index) for batch in self._batches for index in batch.homes.tolist()]

    def _solution(self, key: Any) -> _Solved:
        found = self._solved.get(key)
        if found is None:
            kept = self._solved
            if sum(2 * each.values.nbytes for own in kept.values() for each in own.tables) > _MOST_KEPT_MB * 1e6:
                kept = {}
            found = self._solve(key[0].homes[key[1]] if key else self._setting.home, key is not None)
            self._solved = kept | {key: found}  # A new dict, since another thread may be reading the old one.
        return found

    def __repr__(self) -> str:
        whose = "the optimal policy" if self._policy is None else "an agent"
        return f"<Values of {whose} on '{self._setting.home.name}', with gamma {self.gamma:g}>"

    def _solve(self, home: Home, drawn: bool) -> _Solved:
        control = "battery" if self._tiny else self._setting.control
        tables_of = partial(ValueTables, control=control, context=self._setting.task.context, gamma=self.gamma)
        policy: Planner
        if self._policy is None:
            fill_optimal(optimal := tables_of(home))
            policy = Greedy(optimal)
            if not self._two_rewards:
                return _Solved(home, policy, [optimal])
        else:
            policy = for_home(replan(self._policy, home) if drawn else self._policy, home)
        # The cost at a penalty of 1 for each kWh, less that at no penalty, is the excess.
        homes = [home.replace(penalty_per_kwh=each) for each in (0, 1)] if self._two_rewards else [home]
        fill_for_policy(policy, home, tables := list(map(tables_of, homes)))
        return _Solved(home, policy, tables)

    def _in_rewards(self, solved: _Solved, cost_of: Callable[[ValueTables], Any]) -> Any:
        """Convert the cost-to-go that `cost_of` reads from a value table into a return in the env's reward units."""
        cost, *penalised = map(cost_of, solved.tables)
        return 0 - np.stack([CENTS * cost, penalised[0] - cost], axis=-1) if penalised else 0 - CENTS * cost

    @property
    def start(self) -> Any:
        """The policy's expected discounted return over a whole episode, in the home that the env now simulates.

        For a vector env, it is the mean over the sub-envs' current homes.
        """
        each = [self._in_rewards(self._solution(key), lambda tables: tables.start) for key in self._in_play()]
        return np.mean(each, axis=0) if self._two_rewards else float(np.mean(each))

    def v(self, observations: ArrayLike) -> Any:
        """The state-value function V: the policy's expected discounted return from each observation's state.

        Args:
            observations: A batch of N of the env's observations before any wrapper, or one.

        Returns:
            An array of shape (N,), or a number for one observation.

        Raises:
            InputError: If an observation is no state of the env.
        """
        return self._look_up(observations, None)

    def q(self, observations: ArrayLike, actions: ArrayLike) -> Any:
        """The action-value function Q: the expected discounted return of an action, if the policy acts afterwards.

        Args:
            observations: A batch of N of the env's observations before any wrapper, or one.
            actions: One action of the env's action space for each observation.

        Returns:
            An array of shape (N,), or a number for one observation.

        Raises:
            InputError: If an observation is no state of the env, or an action lies outside the action space.
        """
        if self._changed_by:
            raise InputError(
                f"actions: this env's {', '.join(sorted(self._changed_by))} changes them before PACES sees them. "
                "Use v, or wrap that change into the agent and give planners.values the env without it."
            )
        return self._look_up(observations, actions)

    def _look_up(self, observations: Any, actions: Any) -> Any:
        first = self._solution(next(iter(self._solved), None) or self._in_play()[0]).tables[0]
        single = np.ndim(observations) == (0 if self._tiny else 1) if _is_array(observations) else False
        if self._tiny:
            rows, actions = _from_table(self._tiny, first, observations, actions)
        else:
            rows = _checked_observations(observations, first.observer.size)
        given = () if actions is None or not len(rows) else (first.control.rows(actions, len(rows)),)
        out = np.zeros((len(rows), *(2,) * self._two_rewards))
        for key, chosen in self._finder.groups(rows) if self._finder else [(None, slice(None))]:
            own = rows[chosen], *(each[chosen] for each in given)
            out[chosen] = self._in_rewards(self._solution(key), lambda tables, own=own: tables.look_up_mixed(*own))  # type: ignore[misc]
        return out[0] if single else out

    def occupancy(self) -> Any:
        """The policy's state distribution at each step of an episode, in the home that the env now simulates.

        Returns:
            A pandas DataFrame with a row for each reached state. Its columns are `step`, `day`, `slot` (the step within
            the day), `progress_i` (the slots run so far) for each appliance i, the battery's `charge_wh`, each
            exogenous Markov chain's state and reading (such as `usage_state` and `usage_wh`), `device_state_i` for each
            device i, `probability`, and `observation`. Each step's probabilities add up to 1, and are not discounted.

        Raises:
            InputError: If the envs of a vector have different homes in play, or the policy reaches too many states.
        """
        import pandas as pd

        home, policy, (tables, *_) = self._only_solution()
        frames = []
        for step, (state, probability) in enumerate(occupancy(policy, home)):
            shown = self._tiny.numbers_of(state) if self._tiny else list(tables.observer.observations(state))
            columns = _columns(home, state) | {"probability": probability, "observation": shown}
            frames.append(pd.DataFrame({"step": step} | columns))
        return pd.concat(frames, ignore_index=True)

    def regret(self) -> Any:
        """The policy's exact optimality gap in the env's current home, by time slot, battery charge and decision kind.

        Regret is measured against the optimal policy, `dp`, and is not discounted. The appliances' part is lost by the
        choice of which to start, even if all else were then chosen optimally. The devices' part is lost by their
        actions, such as a heater's power, given those starts. The battery's part is the rest.

        Returns:
            A pandas DataFrame with a row for each `slot` and `charge_wh` that the policy reaches, and the `probability`
            of that charge in that slot. The columns `appliances`, `devices` and `battery` hold expected regret in cents
            per day. Together they add up to 100 times the `gap_money` of `planners.evaluate`.

        Raises:
            InputError: If the envs of a vector have different homes in play, or the policy reaches too many states.
        """
        import pandas as pd

        home, policy, _ = self._only_solution()
        found = decompose(solve(Problem.of(home)), exact_visits(policy, home))
        slots, levels = reached = np.nonzero(found.probability)
        columns = {"slot": slots, "charge_wh": levels * home.battery.step_wh, "probability": found.probability[reached]}
        return pd.DataFrame(columns | dict(zip(KINDS, CENTS * found.regret[reached].T, strict=True)))

    def _only_solution(self) -> _Solved:
        key, *others = set(self._in_play())
        if others:
            raise InputError("env: its envs have different homes in play. Give a single env to planners.values.")
        return self._solution(key)


def _columns(home: Home, state: State) -> dict[str, Any]:
    """A batch of states as named columns, for the DataFrame of `Values.occupancy`."""
    columns = {"day": state.day, "slot": state.slot} | {f"progress_{i}": own for i, own in enumerate(state.progress.T)}
    columns["charge_wh"] = state.level * home.battery.step_wh
    columns |= {name: getattr(state, name) for chain in home.exogenous.chains for name in (chain.STATE, chain.READING)}
    columns |= {name: getattr(state, name) for name in ("day_type", "next_day_type") if home.day_types}
    return columns | {f"device_state_{i}": own for i, own in enumerate(device_states_of(state).T)}


def _is_array(values: Any) -> bool:
    """Whether NumPy can read the values as a regular array of numbers."""
    try:
        return np.asarray(values).dtype.kind in "fiub"
    except (TypeError, ValueError, RuntimeError):
        return False


def _checked_observations(observations: Any, size: int) -> np.ndarray:
    if not _is_array(observations) or np.shape(observations)[-1:] != (size,) or np.ndim(observations) > 2:
        raise InputError(f"observations: give an array of shape (N, {size}), as the env shows them before any wrapper.")
    return np.ascontiguousarray(observations, np.float32).reshape(-1, size)


def _from_table(env: TinyEnv, tables: ValueTables, observations: Any, actions: Any) -> tuple[np.ndarray, Any]:
    """Convert `PACES-Tiny-v0`'s state and action numbers to the observations and actions of control="battery"."""
    home, count = tables.home, int(env.action_space.n)  # type: ignore[attr-defined]
    if not _is_array(observations) or np.ndim(observations) > 1 or not np.isin(observations, range(env.end + 1)).all():
        raise InputError(f"observations: give whole numbers from 0 to {env.end}.")
    numbers = np.ravel(observations).astype(np.int64)
    rows, steps = np.zeros((len(numbers), tables.observer.size), np.float32), numbers // (env.end // home.steps)
    for step in np.unique(steps):
        own = numbers[steps == step]
        state = env.states_of(own % env.end)
        for number in own[~np.isin(own, env.numbers_of(home.mdp.all_states(step % home.steps))) & (own < env.end)]:
            raise InputError(f"observations: {number} is no state that can occur. planners.mdp(env) lists those.")
        over = state._replace(slot=home.slots, progress=0 * state.progress + [each.slots for each in home.appliances])
        rows[steps == step] = tables.observer.observations(state if step < home.steps else over)
    if actions is None:
        return rows, None
    if not _is_array(actions) or np.size(actions) != len(rows) or not np.isin(actions, range(count)).all():
        raise InputError(f"actions: give one from {env.action_space} for each of {len(rows)} observations.")
    starts, moves = decision = env.decision_of(np.ravel(actions).astype(np.int64))
    options = () if decision.options is None else (decision.options,)
    return rows, np.column_stack([starts, *options, moves + home.rules.max_down])


def fill_for_policy(policy: Planner, home: Home, each: list[ValueTables]) -> None:
    """Fill the value tables in `each` with a policy's values, by backward induction under that policy.

    The tables' homes may differ from `home` in the penalty for leaving the privacy band.
    """
    refusal = "agent: has no exact values, since {}. planners.evaluate_agent estimates its return from episodes."
    if policy.parts:
        raise InputError(
            refusal.format("it draws one of several policies for each episode, which the state does not show")
        )
    if policy.remembers or policy.foresees:
        raise InputError(refusal.format(getattr(policy, "unknown", None) or "it has memory, or acts at random"))
    try:
        with checked(policy, home) as watched, progress() as report:

            def values_of(step: int, state: State) -> list[np.ndarray]:
                if isinstance(policy, StochasticAgent) and not policy.view.table:
                    given = each[0].observer.observations(state), policy.actions, policy.probabilities(state)
                    return [tables.look_up(*given) for tables in each]
                choices = list(watched.choices(home, state))
                return [tables.mdp.policy_backup(state, tables.ahead_at(step), lambda _: choices) for tables in each]

            fill_by_states(each, values_of, report)
    except NotRepeatable as error:
        reason = "it is too slow to query in every state" if policy.slow else "it gave two answers in one state"
        if error.__cause__:
            reason = f"it failed on a batch of observations ({type(error.__cause__).__name__}: {error.__cause__})"
        raise InputError(refusal.format(reason)) from None


def values(env: Any, agent: Any = None, gamma: float = 1, *, deterministic: bool = True) -> Values:
    """The true value functions V and Q behind an env, found by backward induction over all of its states.

    Args:
        env: A PACES env in this process: single, a Gymnasium vector env or a stable-baselines3 VecEnv. If it draws a
            home at each reset, `start` and `occupancy` are for the home that it drew last, and `v` and `q` for the home
            that each observation shows.
        agent: By default, the optimal policy among those that the env's actions can express. Or a `Policy`; or an agent
            without memory, as `from_agent` takes it; or a stochastic one over discrete actions, which is an object
            whose `action_probabilities(observations)` has the shape (N, actions).
        gamma: The discount factor for each step, from 0 to 1.
        deterministic: False takes the policy that a stable-baselines3 model samples from, and not its likeliest action.

    Returns:
        An object with `start`, `v(observations)`, `q(observations, actions)`, `occupancy()` and `regret()`.

    Raises:
        InputError: If the values cannot be exact, or their tables would not fit. The message says why.

    Example:
        >>> env = gym.make("PACES-v0", control="battery")
        >>> values = planners.values(env)
        >>> round(values.start, 2)
        -16.55
        >>> observation, info = env.reset(seed=0)
        >>> bool(values.q(observation, env.action_space.sample()) <= values.v(observation) + 1e-9)
        True
    """
    check_number("gamma", gamma, 0, 1)
    setting = envs.setting_of(env)
    stack = Stack.of(env, agent, setting.home.steps)
    if setting.replays:
        raise InputError("env: replays real days, which are not states of its model. Make it without replay.")
    hidden = stack.unknown or (f"it has a {min(narrowing)}" if (narrowing := stack.action_wrappers - _ONTO) else None)
    if stack.unknown or (hidden and agent is None):
        raise InputError(
            f"env: has no exact values, since {hidden}. Give an env without that, such as a plain gym.make."
        )
    if stack.reward_wrappers:
        warnings.warn(
            f"The values are in PACES's own rewards, before this env's {min(stack.reward_wrappers)}.", stacklevel=2
        )
    if agent is None or isinstance(agent, Policy):
        return Values(env, None if agent is None else as_planner(agent), float(gamma))
    return Values(env, sampling_agent(agent, env, deterministic) or as_planner(from_agent(agent, env)), float(gamma))

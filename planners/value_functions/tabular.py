"""`planners.mdp`: an env's MDP as arrays, for any solver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from paces_env.checks import KWH_PER_WH, check_number
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.state import State, Step
from paces_env.progress import progress
from paces_env.simulation.batch import CENTS
from planners.agents import envs
from planners.agents.stochastic import every_action
from planners.agents.view import View
from planners.agents.wrappers import Stack
from planners.exact.coarser import coarser_grids

MAX_TRANSITION_ENTRIES = 100_000_000
_ENTRIES_AT_ONCE = 2_000_000


class Stationary(NamedTuple):
    """An MDP as a list of state-action pairs, in the order of the arguments of QuantEcon's `DiscreteDP`.

    Attributes:
        R: The reward of each pair.
        Q: A sparse matrix, with a row for each pair, of the probability of each next state.
        beta: The discount factor.
        s_indices: Each pair's state.
        a_indices: Each pair's action.
    """

    R: np.ndarray
    Q: Any
    beta: float
    s_indices: np.ndarray
    a_indices: np.ndarray


@dataclass(frozen=True, repr=False)
class TabularMDP:
    """An env's finite-horizon MDP, with S_t states at step t and A actions. Get it from `planners.mdp`.

    Attributes:
        initial: (S_0,) The probability of each first state.
        rewards: For each step t, the (S_t, A) rewards. A `MultiDiscrete` action is flattened in C order. For
            `PACES-Tradeoff-v0` there is a last axis for the two rewards: minus the cost in cents, and minus the kWh
            outside the privacy band.
        transitions: For each step t but the last, a `scipy.sparse` matrix of shape (S_t · A, S_t+1). Row s · A + a
            holds the probabilities of the states that follow action a in state s.
    """

    initial: np.ndarray
    rewards: list[np.ndarray]
    transitions: list[Any]
    _view: View = field(repr=False)

    def observations(self, t: int) -> np.ndarray:
        """The unwrapped env's observation of each state of step `t`, in the order of the rows of `rewards[t]`.

        Args:
            t: The step of the episode, from 0.
        """
        if not isinstance(t, int | np.integer) or not 0 <= t < len(self.rewards):
            raise InputError(f"t: {t!r} is no step of an episode. Give 0 to {len(self.rewards) - 1}.")
        return self._view.observations(self._view.home.mdp.all_states(t))

    def stationary(self, gamma: float = 1) -> Stationary:
        """The same MDP with the step inside the state, so that `quantecon.markov.DiscreteDP(*mdp.stationary())` works.

        The states are step 0's, then step 1's and so on. One more state comes last: every episode ends there, and every
        action stays there with no reward.

        Args:
            gamma: The discount factor. At 1, use QuantEcon's `backward_induction`; its other methods need less.
        """
        from scipy import sparse

        check_number("gamma", gamma, 0, 1)
        if self.rewards[0].ndim > 2:
            raise InputError("env: has two rewards, and a stationary MDP has one. Use PACES-v0 with the same home.")
        actions, firsts = self.rewards[0].shape[1], np.cumsum([len(each) for each in self.rewards])
        count, ending = int(firsts[-1]) + 1, self.rewards[-1].size + actions
        blocks = [*self.transitions, sparse.csr_array(np.ones((ending, 1)))]
        shifted = (
            sparse.csr_matrix((each.data, each.indices + first, each.indptr), (each.shape[0], count))
            for each, first in zip(blocks, firsts, strict=True)
        )
        rewards = np.concatenate([*(each.ravel() for each in self.rewards), np.zeros(actions)])
        return Stationary(
            rewards, sparse.vstack(list(shifted), "csr"), gamma, *np.divmod(np.arange(len(rewards)), actions)
        )

    def __repr__(self) -> str:
        states, actions = sum(map(len, self.rewards)), self.rewards[0].shape[1]
        return f"<TabularMDP: {len(self.rewards)} steps, {states:,} states, {actions:,} actions>"


def entry_bounds(home: Home, actions: int) -> tuple[float, int]:
    """Upper bounds on the non-zero entries of the home's MDP transition matrices: in all, and in any one row."""
    mdp = home.mdp
    ways = math.prod(int(np.count_nonzero(device.transitions, axis=-1).max()) for device in home.devices)
    pairs = mdp.layout.combinations[:-1] * mdp.exogenous.sizes * float(mdp.carried_states) * float(actions)
    return home.days * float(pairs @ np.roll(mdp.exogenous.sizes, -1)) * ways, int(mdp.exogenous.sizes.max()) * ways


def _check_size(home: Home, control: str, actions: int) -> None:
    entries = entry_bounds(home, actions)[0]
    if entries > MAX_TRANSITION_ENTRIES:
        grids = coarser_grids(home, entries / MAX_TRANSITION_ENTRIES)
        fix = f"It would fit with {' and '.join(grids)}. Or use" if grids else "Use"
        raise InputError(
            f"env: the MDP of '{home.name}' may have {entries:,.0f} transition probabilities, over the limit of "
            f'{MAX_TRANSITION_ENTRIES:,}. {fix} a smaller home, such as PACES-v0 with home="tiny"'
            + (', or control="discrete", which has fewer actions.' if control == "battery" else ".")
        )


def _pairs(view: View, step: int, actions: np.ndarray) -> Iterator[tuple[State, Step]]:
    """Yield every state-action pair of a time step in order, as batches of (states, the outcomes of the actions)."""
    mdp, states = view.home.mdp, view.home.mdp.all_states(step)
    count = len(states.level) * len(actions)
    for pairs in np.array_split(np.arange(count), 1 + count * entry_bounds(view.home, 1)[1] // _ENTRIES_AT_ONCE):
        state = states.take(pairs // len(actions))
        yield state, mdp.step(state, view.decisions(state, actions[pairs % len(actions)]))


def mdp(env: Any) -> TabularMDP:
    """The MDP behind an env with discrete actions, as sparse arrays.

    Args:
        env: `PACES-Tiny-v0`, or any PACES env in this process with control="discrete" or "battery". If it draws a home
            at each reset, the MDP is that of the home that it drew last.

    Returns:
        An object with `initial`, `rewards`, `transitions`, `observations(t)` and `stationary()`.

    Raises:
        InputError: If the actions are continuous, or the matrices could have over 100 million entries.

    Example:
        >>> mdp = planners.mdp(gym.make("PACES-Tiny-v0"))
        >>> values = mdp.rewards[-1].max(axis=1)
        >>> for rewards, transitions in zip(mdp.rewards[-2::-1], mdp.transitions[::-1]):
        ...     values = (rewards + (transitions @ values).reshape(rewards.shape)).max(axis=1)
        >>> bool(np.isclose(mdp.initial @ values, -100 * planners.make("dp", "tiny").objective))
        True
    """
    from scipy import sparse

    setting = envs.setting_of(env)
    stack = Stack.of(env, None, setting.home.steps)
    if setting.control in ("setpoint", "wide"):
        raise InputError('env: its actions are continuous. Make it with control="discrete" or "battery".')
    if setting.replays or stack.unknown or stack.action_wrappers or stack.reward_wrappers:
        raise InputError(
            "env: its replayed days or its wrappers may change the MDP. Give a plain gym.make without them."
        )
    inner = envs.first_layers(env)[-1]
    if setting.task.draws and setting.count > 1:
        raise InputError("env: its envs draw a home each. Give a single env.")
    home = inner.batch.today() if setting.task.draws else setting.home
    view, model = View(home, setting.control, setting.task.context), home.mdp
    space = view.spaces[1]
    _check_size(home, setting.control, math.prod(np.ravel(getattr(space, "nvec", getattr(space, "n", 1))).tolist()))
    actions, rewards, transitions = every_action(space), [], []
    with progress() as report:
        for step in range(home.steps):
            report("tabulating the MDP", step, home.steps)
            costs, blocks, shape = [], [], model.shape((step + 1) % home.slots)
            for state, effect in _pairs(view, step, actions):
                costs.append(np.column_stack([effect.outcome.cost, effect.outcome.excess_wh * KWH_PER_WH]))
                if step + 1 < home.steps:
                    rows, following, probabilities = model.transitions(state, effect)
                    places = (
                        rows.astype(np.int32),
                        np.ravel_multi_index(model.index_of(following), shape).astype(np.int32),
                    )
                    blocks.append(sparse.csr_array((probabilities, places), (len(state.level), math.prod(shape))))
            cost, excess_kwh = np.concatenate(costs).T.reshape(2, -1, len(actions))
            both = np.stack([CENTS * (cost - home.penalty_per_kwh * excess_kwh), excess_kwh], axis=-1)
            rewards.append(0 - both if hasattr(inner, "reward_dim") else 0 - CENTS * cost)
            transitions += [sparse.vstack(blocks, "csr")] if blocks else []
    _, first, probabilities = model.reached(model.initial)
    initial = np.zeros(model.shape(0))
    initial[model.index_of(first)] = probabilities
    return TabularMDP(initial.ravel(), rewards, transitions, view)

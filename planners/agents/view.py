"""Queries an agent in any given state, by turning it into an observation and the agent's action into a decision.

Both pass through those of the env's wrappers that PACES knows.
"""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.controls import Control
from paces_env.simulation.logbook import Setting
from paces_env.simulation.observation import NO_CONTEXT, Observer
from paces_env.tasks.context import Context
from paces_env.tiny import TinyEnv
from planners.agents import envs
from planners.agents.actor import Actor, is_tensor
from planners.agents.wrappers import VECTORS, Stack, kind_of, normalisers, statistics_held

# The attributes in which an env or a known wrapper tracks its running episode, which is unrelated to a queried state.
_EPISODE_ATTRIBUTES = {"batch", "s", "episode_returns", "episode_lengths", "rewards", "_elapsed_steps"}


class View:
    """Turns one home's MDP states into an unwrapped env's observations, and that env's actions into MDP decisions."""

    def __init__(self, home: Home, control: str, context: Context = NO_CONTEXT) -> None:
        self.home, self.control_name, self.context = home, control, context
        self.table = TinyEnv(home) if control == "table" else None
        if self.table is None:
            self.observer, self.control = Observer(home, context), Control(home, control)
        self.spaces = envs.spaces_of(self.table) if self.table else (self.observer.space, self.control.space)

    @classmethod
    def inside(cls, setting: Setting) -> "View":
        return cls(setting.home, setting.control, setting.task.context)

    def of(self, home: Home) -> "View":
        """Return an object that turns another home's states into observations, and actions into decisions likewise.

        Observations divide prices by a typical price. A home that `PACES-Daily-v0` drew keeps that env's divisor.
        """
        context = self.context
        if context.usual_per_kwh is not None and home.usual_per_kwh is not None and not math.isnan(home.usual_per_kwh):
            context = context._replace(usual_per_kwh=home.usual_per_kwh)
        return View(home, self.control_name, context)

    def observations(self, state: State) -> np.ndarray:
        return self.table.numbers_of(state) if self.table else self.observer.observations(state)

    def masks(self, state: State) -> np.ndarray:
        return np.ones((len(state.level), len(self.table.P[0])), bool) if self.table else self.control.masks(state)

    def decisions(self, state: State, actions: Any) -> Decision:
        count = len(state.level)
        if np.shape(actions) == (count, 1):
            actions = np.ravel(actions)
        if self.table is None:
            return self.control.decisions(state, actions)
        if np.size(actions) != count or not np.isin(actions, range(len(self.table.P[0]))).all():
            raise InputError(f"action: give one from {self.table.action_space} for each of {count} observations.")
        return self.table.decision_of(np.ravel(actions).astype(np.int64))


class _StandIn:
    """Temporarily replaces an env's simulator, so that a user's wrapper that reads the env sees the queried state.

    Reading anything else raises an error, as does reading a whole batch. The agent is then simulated in its env
    instead.
    """

    def __init__(self, view: View, states: State, layers: tuple[Any, ...]) -> None:
        self.view, self.states, self.layers, self.home = view, states, layers, view.home
        self.inner = [layer for layer in layers if hasattr(type(layer), "paces_setting")]
        self.rows: Any = None

    def move_to(self, row: int | None) -> None:
        """Make the env appear to be in state number `row` of the queried batch, or in no state if `row` is None."""
        self.rows = None if row is None else np.array([row])
        if self.view.table and self.inner:
            self.inner[0].s = None if row is None else int(self.view.observations(self.state())[0])

    def today(self) -> Home:
        return self.home

    def state(self) -> State:
        if self.rows is None:
            raise InputError("agent: reads its env's state, so it must be simulated there. Use planners.evaluate.")
        return self.states.take(self.rows)

    def masks(self) -> np.ndarray:
        return self.view.masks(self.state())

    @contextmanager
    def in_place(self) -> Iterator[None]:
        """Within this context, the PACES envs read their state from this object, and episode counters are hidden."""
        attributes = [vars(layer) for layer in self.layers]
        hidden = [{name: own.pop(name) for name in _EPISODE_ATTRIBUTES & own.keys()} for own in attributes]
        try:
            for env in () if self.view.table else self.inner:
                env.batch = self
            yield
        finally:
            for own, kept in zip(attributes, hidden, strict=True):
                own.update(kept)

    def each(self, layer: Any, function: Callable[[Any], Any], batch: Any, given: Any = None, made: Any = None) -> Any:
        """Apply a wrapper's function to a batch, in the pieces that the wrapper expects: one row, or one per sub-env.

        The function maps an element of the space `given` to an element of the space `made`.
        """
        count = len(self.states.level)
        if isinstance(layer, gym.Env):
            answers = []
            for row in range(count):
                self.move_to(row)
                answers.append(function(take(batch, row, given)))
            self.move_to(None)
            return stacked(answers, made)
        chunks = np.resize(np.arange(count), (-(-count // layer.num_envs), layer.num_envs))
        answers = [function(take(batch, rows, given)) for rows in chunks]
        return stacked([take(answer, row, made) for answer in answers for row in range(layer.num_envs)][:count], made)


def _part(space: Any, key: str) -> Any:
    return space.spaces.get(key) if isinstance(space, gym.spaces.Dict) else None


def take(batch: Any, rows: Any, space: Any = None) -> Any:
    """Select rows from a batch of observations or actions, which may be nested in dicts and tuples.

    `space` is needed to tell a `Tuple` space's parts from a plain tuple of rows.
    """
    if isinstance(batch, dict):
        return {key: take(part, rows, _part(space, key)) for key, part in batch.items()}
    if isinstance(batch, tuple) and isinstance(space, gym.spaces.Tuple):
        return tuple(take(part, rows, own) for part, own in zip(batch, space, strict=True))
    return (batch if is_tensor(batch) else np.asarray(batch))[rows]


def stacked(rows: list[Any], space: Any = None) -> Any:
    """Stack single observations or actions into one batch, laid out as a Gymnasium vector env would."""
    if isinstance(rows[0], dict):
        return {key: stacked([row[key] for row in rows], _part(space, key)) for key in rows[0]}
    if isinstance(space, gym.spaces.Tuple) and all(len(row) == len(space) for row in rows):
        return tuple(stacked([row[place] for row in rows], own) for place, own in enumerate(space))
    if is_tensor(rows[0]):
        return sys.modules["torch"].stack(rows)
    try:
        return np.array(rows)
    except ValueError:
        raise InputError(
            f"env: a wrapper gives values of several shapes in the space {space}, so they make no batch. Give it a "
            "Tuple or Dict space whose parts each have one shape, or use planners.evaluate_agent, which needs no batch."
        ) from None


def joined_where_even(batch: Any) -> Any:
    """Stack each tuple of equally shaped arrays in a batch into one array, of shape (rows, parts, ...).

    That is the form in which the agent of a single env is given a batch of `Tuple` observations.
    """
    if isinstance(batch, dict):
        return {key: joined_where_even(part) for key, part in batch.items()}
    if not isinstance(batch, tuple):
        return batch
    parts = tuple(map(joined_where_even, batch))
    even = all(isinstance(part, np.ndarray) for part in parts) and len({part.shape for part in parts}) == 1
    return np.stack(parts, axis=1) if even else parts


def decide_through(stack: Stack, view: View, actor: Actor, state: State) -> Decision:
    """Query an agent in a batch of states, passing observations and actions through its env's wrappers in `stack`."""
    return view.decisions(state, answers_through(stack, view, actor, state))


def answers_through(stack: Stack, view: View, actor: Actor, state: State) -> Any:
    """Return the agent's output in a batch of states, as the unwrapped env would receive it."""
    stand_in, count, space = _StandIn(view, state, stack.layers), len(state.level), view.spaces[1]
    seen: Any = view.observations(state)
    seen_space = view.spaces[0]
    maskers, changers = [], []
    shared = (actor, *stack.applied, *stack.layers)[-1]
    with envs.lock_of(shared), stand_in.in_place(), statistics_held(normalisers(stack.applied)):
        for layer in stack.applied:
            single = isinstance(layer, gym.Env)
            observe = getattr(type(layer), "observation" if single else "observations", None)
            if kind_of(layer) in VECTORS:  # It copies each observation into an array of the space's type.
                seen = seen if isinstance(seen, dict | tuple) else np.asarray(seen, envs.spaces_of(layer)[0].dtype)
            elif normalisers([layer]):
                seen = observe(layer, seen) if observe else layer.normalize_obs(seen)
            elif observe:
                seen = stand_in.each(layer, observe.__get__(layer), seen, seen_space, envs.spaces_of(layer)[0])
                seen_space = envs.spaces_of(layer)[0]
            elif kind_of(layer) == "ActionMasker":
                maskers.append(layer)
            else:
                changers.append((layer, layer.action if single else layer.actions, space))
                space = envs.spaces_of(layer)[1]

        def masks() -> np.ndarray:
            if not maskers:
                return view.masks(state)
            return stand_in.each(maskers[-1], lambda _: maskers[-1].action_masks(), np.arange(count))

        actor.starting = state.slot == state.day == 0
        if stack.layers and isinstance(stack.layers[0], gym.Env):
            seen = joined_where_even(seen)
        actions = actor(seen, count, masks, space)
        for layer, change, inner_space in reversed(changers):
            actions = stand_in.each(layer, change, actions, envs.spaces_of(layer)[1], inner_space)
    return np.asarray(actions) if is_tensor(actions) else actions

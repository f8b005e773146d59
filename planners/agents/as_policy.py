"""An agent as a `Policy`: each state is shown to it as its env would show it."""

import copy
import warnings
from contextlib import suppress
from typing import Any, Self

import numpy as np

from paces_env.errors import InputError
from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.simulation.days import sample_days
from planners.abilities import HasEnv, RunsUserCode
from planners.agents.actor import Actor
from planners.agents.own_env import OwnEnv, check_trained_on_raw
from planners.agents.view import View, decide_through
from planners.agents.wrappers import Stack
from planners.policy import Planner, Policy

_ROWS_AT_ONCE = 16_384  # A network's activations for every state at once could fill the memory.


class AgentPolicy(Planner, RunsUserCode, HasEnv):
    """An agent, with what stands between it and our env."""

    supports = EVERY_FEATURE

    def __init__(self, agent: Any, view: View, stack: Stack, env: OwnEnv | None) -> None:
        super().__init__(view.home)
        self.model, self.actor, self.view, self.stack, self.env = agent, Actor(agent), view, stack, env
        self.unknown = stack.unknown
        self.remembers = bool(stack.unknown) or self.actor.resets or self._hands_back_memory()

    def _hands_back_memory(self) -> bool:
        with suppress(Exception):  # What goes wrong here is met again, and reported, when the agent is played.
            if self.actor.memory_name or self.actor.forwards:
                self._decide(sample_days(self.home, 1).first_state(self.home))
            return self.actor.memory is not None
        return True

    def own_env(self, home: Home) -> OwnEnv | None:
        return self.env if self.env and self.env.poses(home) else None

    def reset(self, count: int, rng: np.random.Generator) -> None:
        self.actor.begin()

    def _decide(self, state: State) -> Decision:
        if self.unknown:
            problem = f"This agent can only be played in its own env, on that env's home and days: {self.unknown}."
            if not self.stack.may_be_harmless:
                raise InputError(f"{problem} Use planners.evaluate on that home, or planners.evaluate_agent.")
            warnings.warn(f"{problem} Here that is assumed to change no observation and no action.", stacklevel=1)
        count = len(state.level)
        turns = np.array_split(np.arange(count), 1 if self.remembers else 1 + count // _ROWS_AT_ONCE)
        parts = [decide_through(self.stack, self.view, self.actor, state.take(rows)) for rows in turns]
        return Decision._joined(parts)

    def replan(self, home: Home) -> Self:
        twin = copy.copy(self)
        twin.home, twin.view, twin.actor = home, self.view.of(home), Actor(self.model)
        return twin

    def played_on(self, home: Home) -> Policy:
        return self if home is self.home else self.replan(home)


def from_agent(act: Any, env: Any) -> Policy:
    """A policy from an agent and the env that it acts in.

    `act(observations) -> actions` takes a batch; it may also be an object with `predict`. `evaluate` scores it exactly
    if it has no memory and PACES knows each of the env's wrappers, and otherwise plays it through `env`.
    """
    own = OwnEnv(act, env, batched=True)
    check_trained_on_raw(act, own.stack, own.setting.home)
    return AgentPolicy(act, View.inside(own.setting), own.stack, own)

"""Wraps an agent as a `Policy`, by turning each state into the observation that the agent's env would give."""

import copy
import warnings
from contextlib import suppress
from typing import Any, Self

import numpy as np

from paces_env.errors import InputError
from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.days import sample_days
from paces_env.tasks.task import layout_of
from planners.agents.actor import Actor
from planners.agents.own_env import OwnEnv, check_trained_on_raw
from planners.agents.view import View, decide_through
from planners.agents.wrappers import Stack
from planners.policy import Planner, Policy

_ROWS_AT_ONCE = 16_384  # A network's activations for every state at once could fill the memory.


class AgentPolicy(Planner):
    """An RL agent as a policy: states become observations, pass through the env's wrappers, and go to the agent."""

    supports = EVERY_FEATURE
    needs_check = True
    calls = 0  # how often the agent has been called

    def __init__(self, agent: Any, view: View, stack: Stack, env: OwnEnv | None) -> None:
        super().__init__(view.home)
        self.model, self.view, self.stack, self.env = agent, view, stack, env
        self._remembers = True
        self.actor = Actor(agent, view.control_name)
        self.unknown = stack.unknown
        self._remembers = bool(stack.unknown) or self.actor.resets or self._hands_back_memory()

    @property
    def remembers(self) -> bool:
        """Whether the agent may have memory, either of its own or in a wrapper that PACES does not know."""
        return self._remembers

    def _hands_back_memory(self) -> bool:
        """Whether the agent returns a recurrent state with its first action. An agent that raises is assumed to."""
        with suppress(Exception):  # Any error here recurs, and is reported, when the agent is simulated.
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
            problem = f"This agent can only be simulated in its own env, on that env's home and days: {self.unknown}."
            if not self.stack.may_be_harmless:
                raise InputError(f"{problem} Use planners.evaluate on that home, or planners.evaluate_agent.")
            warnings.warn(f"{problem} Here that is assumed to change no observation and no action.", stacklevel=1)
        count = len(state.level)
        chunks = np.array_split(np.arange(count), 1 if self.remembers else 1 + count // _ROWS_AT_ONCE)
        self.calls += len(chunks)
        parts = [decide_through(self.stack, self.view, self.actor, state.take(rows)) for rows in chunks]
        return Decision._joined(parts)

    def replan(self, home: Home) -> Self:
        clone = copy.copy(self)
        clone.home, clone.view, clone.actor = home, self.view.of(home), Actor(self.model, self.view.control_name)
        return clone

    def suits(self, home: Home) -> bool:
        """Whether the agent can act in `home`.

        An agent whose observation describes its home can act in any home with the same observation and action spaces.
        """
        if not self.view.context.describes_homes or home is self.home:
            return super().suits(home)
        return layout_of(home) == layout_of(self.home) and self.view.of(home).spaces == self.view.spaces

    def for_home(self, home: Home) -> Planner:
        if home is not self.home:
            return self.replan(home)
        own = copy.copy(self)
        own.actor = copy.copy(self.actor)
        return own


def always_simulated(own: OwnEnv) -> Policy:
    """Wrap an agent as a policy that is always scored by simulation in its own env, so it need not take a batch."""
    return AgentPolicy(own.actor.agent, View.inside(own.setting), Stack(unknown="it came with an env of its own"), own)


def from_agent(act: Any, env: Any) -> Policy:
    """Turn an agent, with the env that it acts in, into a policy that `evaluate` can score.

    The score is exact if the agent has no memory and PACES knows each of the env's wrappers. Otherwise `evaluate`
    simulates the agent in `env`, which resets that env.

    Args:
        act: A function from a batch of observations to their actions, or an object with such a `predict`. It is
            given `episode_start`, `deterministic` and `action_masks` if it names them. With a memory, it is
            `act(observations, state=None) -> (actions, state)`. A batch of a `Dict` or `Tuple` space is a dictionary
            or tuple of batches; from a single env, a `Tuple` whose parts have one shape comes as one array.
        env: A PACES env with any wrappers: single, a Gymnasium vector env or a stable-baselines3 VecEnv.

    Returns:
        A policy for the env's home.

    Raises:
        InputError: If `env` holds no PACES env, or `act` cannot act or was trained on other observations or actions.

    Example:
        >>> import gymnasium as gym, numpy as np, planners
        >>> env = gym.make("paces_env:PACES-v0", home="tiny")
        >>> policy = planners.from_agent(lambda rows: np.zeros((len(rows), 3)), env)
        >>> result = planners.evaluate(policy, "tiny")
        >>> result.exact, result.gap > 0
        (True, True)
    """
    own = OwnEnv(act, env, batched=True)
    check_trained_on_raw(act, own.stack, own.setting.home)
    return AgentPolicy(act, View.inside(own.setting), own.stack, own)

"""Epsilon-greedy versions of a policy, which replace some of its actions with uniformly random ones."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from paces_env.checks import check_number
from paces_env.home.home import Home
from paces_env.mdp.model import Choices
from paces_env.mdp.rules import FIRST, PAUSABLE
from paces_env.mdp.state import Decision, State
from paces_env.simulation.controls import Control
from paces_env.simulation.decoding import BAND_LEVELS, BATTERY, DISCRETE
from planners.policy import Filter, Planner, Policy, parts_of
from planners.scoring.dense_push import TooManyStates
from planners.scoring.expectation import Expected, expected_figures
from planners.scoring.repeatable import checked

_SETPOINTS = np.linspace(-1, 1, BAND_LEVELS)


class _StochasticPolicy(Planner):
    """A stochastic policy for exact scoring, defined by a function that lists its (probability, decision) pairs."""

    stochastic = True

    def __init__(self, choices: Choices) -> None:
        self._choices = choices

    def choices(self, home: Home, state: State) -> Iterable[tuple[Any, Decision]]:
        return self._choices(state)


class Noisy(Filter):
    """An epsilon-greedy policy: in each slot, with probability `noise`, a random action replaces the policy's own.

    The random action draws the appliance starts, each device's action (such as a heater's power) and one of nine
    battery setpoints uniformly. Those actions are finitely many, so the noisy policy can still be evaluated exactly.
    """

    def __init__(self, policy: Policy, home: Home, control: str, noise: float) -> None:
        super().__init__(policy, home)
        check_number("noise", noise, 0, 1)
        self.control, self.noise = Control(home, control), noise
        self._rng = np.random.default_rng(0)

    def reset(self, count: int, rng: np.random.Generator) -> None:
        self._rng = rng
        super().reset(count, rng)

    def actions(self, state: State) -> np.ndarray:
        """Sample an env action for each state: the policy's own, or with probability `noise` a random one."""
        return self._with_noise(state, self._own_actions(self.policy, state))

    @property
    def has_probabilities(self) -> bool:
        """Whether π(a | s) exists, which needs discrete actions and a policy without memory or foresight."""
        return self.control.kind in (DISCRETE, BATTERY) and not (self.policy.remembers or self.policy.foresees)

    def actions_and_probabilities(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Sample as `actions` does, and also return each action's π(a | s). This requires `has_probabilities`.

        An action can be the policy's own and a random one too, so its probability is the sum over both ways.
        """
        own = self._own_actions(self.policy, state)
        actions = self._with_noise(state, own.copy())
        is_own = (actions == own).reshape(len(own), -1).all(axis=1)
        return actions, (1 - self.noise) * is_own + self.noise * self._random_probabilities(state, actions)

    def _random_probabilities(self, state: State, actions: np.ndarray) -> np.ndarray:
        """The probability that a random action equals each of these discrete actions."""
        control, count, n = self.control, len(actions), len(self.home.appliances)
        options_share = 1 / math.prod(control.option_counts.tolist())
        if control.kind == DISCRETE:
            return np.full(count, options_share / (BAND_LEVELS << n))
        # The battery control records what happens, so many draws give one action. An appliance without a choice gets
        # the same entry from both of its draws, and several setpoints can lead to the same move.
        starts, options = actions[:, :n] > 0, actions[:, n:-1]

        def matches(drawn: np.ndarray, setpoint: float) -> np.ndarray:
            return control.actions_steering(state, drawn, np.full(count, setpoint), options) == actions

        starts_share = np.mean([matches(np.full((count, n), drawn), 0)[:, :n] for drawn in (False, True)], axis=0)
        move_share = np.mean([matches(starts, setpoint)[:, -1] for setpoint in _SETPOINTS], axis=0)
        return starts_share.prod(axis=1) * options_share * move_share

    def _with_noise(self, state: State, actions: np.ndarray) -> np.ndarray:
        """Replace each of the actions, in place, by a random one with probability `noise`."""
        rng = self._rng
        if len(rows := np.flatnonzero(rng.random(len(actions)) < self.noise)):
            starts = rng.random((len(rows), len(self.home.appliances))) < 0.5
            options = rng.integers(self.control.option_counts, size=(len(rows), len(self.home.devices)))
            setpoints = rng.choice(_SETPOINTS, len(rows))
            actions[rows] = self.control.actions_steering(state.take(rows), starts, setpoints, options)
        return actions

    def _own_actions(self, policy: Policy, state: State) -> np.ndarray:
        return self.control.actions(state, policy.decide(state.batch()))

    def _decide(self, state: State) -> Decision:
        return self.control.decisions(state, self.actions(state))

    def _choices(self, policy: Policy, on_slot: Callable[[], None], state: State) -> Iterator[tuple[float, Decision]]:
        control, timing, count = self.control, self.home.rules.timing, len(state.level)
        on_slot()
        yield 1 - self.noise, control.decisions(state, self._own_actions(policy, state))
        # If no state can start an appliance, starting it and not starting it have the same effect.
        free = (timing[:, FIRST] <= state.slot) & ((state.progress == 0).any(axis=0) | (timing[:, PAUSABLE] > 0))
        sets = [itertools.product(*map(range, counts)) for counts in (1 + free, control.option_counts)]
        draws = list(itertools.product(sets[0], _SETPOINTS, sets[1])) if self.noise else []
        for starts, setpoint, options in draws:
            drawn = np.tile(np.array(starts, bool), (count, 1)), np.full(count, setpoint)
            actions = control.actions_steering(state, *drawn, np.tile(np.array(options, np.int64), (count, 1)))
            yield self.noise / len(draws), control.decisions(state, actions)

    def expected(self, report: Callable[[int, int], None] = lambda done, total: None) -> Expected | None:
        """Evaluate the epsilon-greedy policy exactly, or return None if it can only be simulated.

        `NotRepeatable` is raised if the wrapped policy turns out to have undeclared memory.
        """
        if self.policy.only_simulated:
            return None
        parts = parts_of(self.policy)
        found = []
        done = itertools.count()

        def on_slot() -> None:
            report(next(done), len(parts) * self.home.steps)

        try:
            for probability, part in parts:
                with checked(part, self.home) as watched:
                    noisy = _StochasticPolicy(partial(self._choices, watched, on_slot))
                    found.append((probability, expected_figures(noisy, self.home)))
        except TooManyStates:
            return None
        return Expected.mixed(found)

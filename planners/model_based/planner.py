"""The `model-based` planner: dynamic programming on a model that is estimated from sampled days."""

import copy
from typing import Any

import numpy as np

from paces_env.errors import InputError
from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.progress import heartbeat
from paces_env.simulation.days import episodes_for
from paces_env.tasks.task import Task
from planners.model_based.controller import Controller
from planners.model_based.description import describe
from planners.model_based.estimate import Estimate
from planners.model_based.sampling import sample_experience
from planners.policy import Planner

DAYS = 30


class ModelBased(Planner):
    """Model-based reinforcement learning: sample `days` days, estimate the randomness from them, and solve that model.

    The planner knows the home's equipment and cost rule. `family` names a task with many homes. The planner then
    learns from that task's training homes alone, and acts in `home`.

    Its `objective` is None, because the cost that its model predicts is not the policy's true cost.
    """

    name = "model-based"
    supports = EVERY_FEATURE

    def __init__(self, home: Home, *, days: int = DAYS, seed: int = 0, family: str | None = None) -> None:
        super().__init__(home)
        episodes_for(home, days)
        _check_seed(seed)
        task = Task.of(home) if family is None else Task.of(family=family, split="train")
        self._many_households = many = not task.one_household
        with heartbeat(f"model-based: learning from {days:,} days"):
            self._estimate = Estimate.of(sample_experience(task.homes, days, seed, many), many)
            self._controller = self._controller_for(home)

    def _controller_for(self, home: Home) -> Controller:
        return Controller(self._estimate.model_of(describe(home, self._many_households)))

    @property
    def model(self) -> Home:
        """The estimated home that the planner solved."""
        return self._controller.model

    def _decide(self, state: State) -> Decision:
        return self._controller.decide(state)

    def replan(self, home: Home) -> "ModelBased":
        """Solve the same estimate again with another home's equipment and prices. No day of that home is sampled."""
        other = copy.copy(self)
        other.home, other._controller = home, self._controller_for(home)
        return other


def _check_seed(seed: Any) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed: {seed!r} is not valid. Give a whole number, 0 or more.")

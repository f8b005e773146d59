"""The one interface that every planner and agent stands behind."""

import re
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from paces_env.errors import InputError
from paces_env.home.features import EVERY_FEATURE, Feature, check_supported
from paces_env.home.features import Unsupported as Unsupported
from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.simulation.dynamics import checked_decision, checked_state
from planners.abilities import Filters, OwnBand, RunsUserCode


@runtime_checkable
class Policy(Protocol):
    """Anything that turns a `State` into a `Decision`, for a batch as for one.

    Two further methods are optional:

    - `reset(count, rng)` is called before `count` days are played in one batch. Define it if the policy
      has memory or acts at random; it is then evaluated by simulation.
    - `replan(home)` returns the policy for the same home under other prices.
    """

    def decide(self, state: State) -> Decision:
        """What to do.

        Args:
            state: One state, or a batch of states of one slot.

        Returns:
            A decision for it, or for each.
        """


# What changes only the meter and its cost, or when appliances may run. A planner on `step` or the DP follows unasked.
METER_FEATURES = EVERY_FEATURE - {Feature.DEVICES}


class Planner:
    """The base of the built-in policies, which only ever see batches."""

    home: Home
    objective: float | None = None  # what the planner itself promises, if it does
    supports: frozenset[Feature] = METER_FEATURES

    def __init__(self, home: Home) -> None:
        self.check_home(home)
        self.home = home

    @classmethod
    def check_home(cls, home: Home) -> None:
        """Refuse a home with a feature that this planner does not support, by the name that opens its docstring."""
        if home.features and not cls.supports.issuperset(home.features):
            name = re.match(r"`(.+?)`", cls.__doc__ or "")
            who = f"{home.name}: the planner '{name[1] if name else cls.__name__}'"
            check_supported(home.features, cls.supports, who, "Use robust or dp, which do.")

    def decide(self, state: State) -> Decision:
        decision = self._decide(self._checked(state))
        return decision._take(0) if np.ndim(state.level) == 0 else decision

    def _checked(self, state: State) -> State:
        return checked_state(self.home, state)

    def _decide(self, state: State) -> Decision:
        raise NotImplementedError

    def replan(self, home: Home) -> Policy:
        return type(self)(home)

    def suits(self, home: Home) -> bool:
        """Whether it can be played on that home, whose prices and chances may differ from its own."""
        return home is self.home or _shape(home) == _shape(self.home)

    def played_on(self, home: Home) -> Policy:
        """A plan stays as it was made. An agent is shown the home that it plays on."""
        return self


class OwnBandPlanner(Planner, OwnBand):
    """A plan or a table that was made for the band around each day's own mean."""

    def __init__(self, home: Home, objective: float | None, policy: Policy) -> None:
        super().__init__(home)
        self.objective, self.policy = objective, policy

    def _decide(self, state: State) -> Decision:
        return self.policy.decide(state)


class _FunctionPolicy(Planner, RunsUserCode):
    """It has no home of its own."""

    def __init__(self, function: Callable[[State], Any], batched: bool) -> None:
        self.function, self.batched = function, batched

    def _checked(self, state: State) -> State:
        return state.batch()

    def _decide(self, state: State) -> Decision:
        count, appliances = state.progress.shape
        self.calls += 1 if self.batched else count
        if self.batched:
            return checked_decision(self.function(state), count, appliances)
        answers = [checked_decision(self.function(state.take(i)), 1, appliances) for i in range(count)]
        return Decision._joined(answers)

    def replan(self, home: Home) -> Policy:
        return self

    def suits(self, home: Home) -> bool:
        return True


def from_function(function: Callable[[State], Any], *, batched: bool = False) -> Policy:
    """A policy from a function of the state.

    Args:
        function: Takes a `State`, and returns `(starts, move)` or a `Decision`. It must depend on the state alone.
        batched: Whether it takes a whole batch, which is much faster. Otherwise it gets one state at a time.

    Returns:
        A policy that suits any home.

    Example:
        >>> start_at_once = planners.from_function(lambda state: (True, 0))
        >>> planners.evaluate(start_at_once, "tiny").exact
        True
    """
    return _FunctionPolicy(function, batched)


def _shape(home: Home) -> tuple[Any, ...]:
    counts = [(chain.STATE, chain.counts.tolist()) for chain in home.world.chains]
    return home.slots, home.days, home.rules.top, home.rules.timing.tolist(), counts, home.device_arrays.sizes.tolist()


def check_policy(policy: Any, home: Home) -> None:
    if not isinstance(policy, Planner | Policy):
        raise InputError(
            f"policy: {type(policy).__name__} has no decide(state). Wrap a function with "
            "planners.from_function, an agent with planners.from_agent, or a stable-baselines3 model with "
            "planners.from_model."
        )
    if isinstance(policy, Planner) and not policy.suits(home):
        raise InputError(f"policy: was made for {policy.home!r}, whose states differ from {home!r}. Make it again.")


def played_on(policy: Any, home: Home) -> Policy:
    check_policy(policy, home)
    return policy.played_on(home) if isinstance(policy, Planner) else policy


def repeatable(policy: Any) -> bool:
    """Whether it is all our own code, which depends on the state alone unless it declares otherwise."""
    if isinstance(policy, Filters):
        return repeatable(policy.policy)
    return isinstance(policy, Planner) and not (isinstance(policy, RunsUserCode) and policy.needs_check)

"""The `Policy` interface that every planner and agent implements, and `Planner`, the built-in policies' base class."""

import copy
from collections.abc import Callable, Iterable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from paces_env.errors import InputError
from paces_env.home.features import EVERY_FEATURE, LEVELS, Feature, check_supported
from paces_env.home.features import Unsupported as Unsupported
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.days import Days
from paces_env.simulation.dynamics import checked_decision, checked_state, decision_for


@runtime_checkable
class Policy(Protocol):
    """The interface of a policy: any object whose `decide` maps a `State`, or a batch of states, to a `Decision`.

    Two further methods are optional:

    - `reset(count, rng)` is called before `count` days are simulated in one batch. Define it if the policy
      has memory or acts at random; it is then evaluated by simulation.
    - `replan(home)` returns the policy for the same home under other prices.

    Threads and envs can share any policy that PACES makes. If it has memory, `evaluate` and `as_agent` each work on a
    copy of their own. To call its `reset` and `decide` yourself from several threads, give each a `copy.deepcopy`.
    """

    def decide(self, state: State) -> Decision:
        """Choose which appliances start, each device's option and the battery's move.

        An option is the index of a device's action, such as a heater's power level. A move is the change in the
        battery's charge, in discrete levels.

        Args:
            state: One state, or a batch of states of one slot.

        Returns:
            The decision for that state, or one for each state of the batch.
        """


# The features that change only the meter reading, its cost, or when appliances may run. A planner that is built on
# `step` or on the DP supports them with no code of its own.
METER_FEATURES = LEVELS["whole-home"] - {Feature.DAY_TYPES}


class Planner:
    """The base class of the built-in policies. A subclass implements `_decide`, which always gets a batch of states.

    The attributes tell the scorer whether the policy can be evaluated exactly or must be simulated.
    """

    name: str  # the planner's name in error messages
    home: Home
    objective: float | None = None  # the expected cost of a day, if the planner computes it
    supports: frozenset[Feature] = METER_FEATURES
    slow = False  # A policy that is too slow to query in every state is simulated, on few days.
    own_band = False  # Whether it keeps the band around each day's own mean, so that its objective has no penalty.
    stochastic = False  # Whether it is a stochastic policy without memory, whose `choices` lists several decisions.
    needs_check = False  # Whether it runs a user's code, which must be checked to depend on the state alone.

    def __init__(self, home: Home) -> None:
        self.check_home(home)
        self.home = home

    @classmethod
    def check_home(cls, home: Home) -> None:
        """Raise an error if the home has a feature, such as solar or devices, that this planner does not support."""
        if not cls.supports.issuperset(home.features):
            who = f"{home.name}: the planner '{cls.name}'"
            check_supported(home.features, cls.supports, who, "Use robust or dp, which do.")

    def decide(self, state: State) -> Decision:
        decision = self._decide(self._checked(state))
        return decision._take(0) if np.ndim(state.level) == 0 else decision

    def _checked(self, state: State) -> State:
        return checked_state(self.home, state)

    def _decide(self, state: State) -> Decision:
        raise NotImplementedError

    @property
    def remembers(self) -> bool:
        """Whether the policy has memory or acts at random, which it declares by having `reset(count, rng)`."""
        return callable(getattr(self, "reset", None))

    @property
    def foresees(self) -> bool:
        """Whether the policy is shown each day's random outcomes in advance, through `foresee(days)`.

        Its cost is then a perfect-foresight bound, which no real policy need reach.
        """
        return callable(getattr(self, "foresee", None))

    @property
    def parts(self) -> "list[tuple[float, Planner]]":
        """The (probability, policy) pairs of a mixture, which draws one deterministic policy for each episode.

        The list is empty for a policy that is not a mixture.
        """
        return []

    @property
    def only_simulated(self) -> bool:
        return not self.parts and (self.remembers or self.foresees or self.slow)

    def begin(self: Any, days: Days, rng: np.random.Generator) -> None:
        """Prepare the policy for a batch of episodes: reset any memory, and show it the days if it has foresight."""
        if self.remembers:
            self.reset(days.episodes, rng)
        if self.foresees:
            self.foresee(days)

    def choices(self, home: Home, state: State) -> Iterable[tuple[Any, Decision]]:
        """The policy's action distribution π(a | s) in a batch of states, as (probability, decision) pairs."""
        # The policy gets its own copy, so one that writes to its argument cannot change its score.
        return [(1.0, decision_for(home, state, self.decide(state.batch())))]

    def row_decider(self, table: Any, work: Any) -> Any:
        """Return a compiled function that decides all the reached states of a time slot at once, or None.

        Exact scoring calls it with (day, slot, distribution, decisions), as a fast alternative to `decide`.
        """

    def decides_rows(self, home: Home) -> bool:
        """Whether exact scoring may call the compiled `row_decider` in place of `decide`.

        That requires the policy's own home, and that no subclass or instance has overridden `decide` since.
        """
        owner = next(kind for kind in type(self).__mro__ if "row_decider" in vars(kind))
        names = ("decide", "_decide")
        same = (name not in vars(self) and getattr(type(self), name) is getattr(owner, name) for name in names)
        return owner is not Planner and self.home == home and all(same)

    def own_env(self, home: Home) -> Any:
        """Return the user's env that came with an agent, if that env can simulate `home`. Other policies have none."""

    def replan(self, home: Home) -> "Planner":
        """Return this kind of policy planned again for `home`, which is the same household under other prices."""
        return type(self)(home)

    def suits(self, home: Home) -> bool:
        """Whether the policy can act in `home`: the state spaces must match, but prices and probabilities need not."""
        return home is self.home or _shape(home) == _shape(self.home)

    def for_home(self, home: Home) -> "Planner":
        """Return the policy object to run in `home`. A policy with memory is copied, so callers never share it."""
        return copy.copy(self) if self.remembers or self.foresees else self


class OwnBandPlanner(Planner):
    """Wraps a policy that keeps the meter in a band around each day's own mean load, not around a fixed reference."""

    name = "horizon-mean"
    own_band = True

    def __init__(self, home: Home, objective: float | None, policy: Policy) -> None:
        super().__init__(home)
        self.objective, self.policy = objective, policy

    def _decide(self, state: State) -> Decision:
        return self.policy.decide(state)


class Filter(Planner):
    """The base class of policies that wrap another policy and adjust its decisions, as a safety shield does.

    A filter has memory or foresight, or is slow, whenever the wrapped policy is.
    """

    supports = EVERY_FEATURE

    def __init__(self, policy: Policy, home: Home) -> None:
        super().__init__(home)
        self.policy: Any = for_home(policy, home)
        self.slow, self.needs_check = self.policy.slow, self.policy.needs_check

    @property
    def foresees(self) -> bool:
        return self.policy.foresees

    def foresee(self, days: Days) -> None:
        self.policy.foresee(days)

    def reset(self, count: int, rng: np.random.Generator) -> None:
        if self.policy.remembers:
            self.policy.reset(count, rng)

    def for_home(self, home: Home) -> Planner:
        own = copy.copy(self)
        own.policy = for_home(self.policy, home)
        own.home = self.home if own.policy is self.policy else home
        return own


class _UserPolicy(Planner):
    """Adapts a user's object with a `decide` method to the `Planner` interface. It can act in any home."""

    needs_check = True

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.reset, self.foresee = getattr(policy, "reset", None), getattr(policy, "foresee", None)

    def decide(self, state: State) -> Decision:
        return self.policy.decide(state)

    def replan(self, home: Home) -> Planner:
        return as_planner(self.policy.replan(home)) if callable(getattr(self.policy, "replan", None)) else self

    def suits(self, home: Home) -> bool:
        return True

    def for_home(self, home: Home) -> Planner:
        return self


class _FunctionPolicy(Planner):
    """Adapts a user's function from state to decision to the `Planner` interface. It can act in any home."""

    needs_check = True
    calls = 0  # how often the function has been called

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

    def replan(self, home: Home) -> Planner:
        return self

    def suits(self, home: Home) -> bool:
        return True


def from_function(function: Callable[[State], Any], *, batched: bool = False) -> Policy:
    """Turn a function from state to decision into a policy that can be evaluated.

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
    counts = [chain.STATE for chain in home.exogenous.chains], home.exogenous.counts.tolist()
    return home.slots, home.days, home.rules.top, home.rules.timing.tolist(), counts, home.mdp.devices.sizes.tolist()


def as_planner(policy: Any) -> Planner:
    """Return the policy as a `Planner`, wrapping a user's own object to give it the attributes that scoring reads."""
    if isinstance(policy, Planner):
        return policy
    if not isinstance(policy, Policy):
        raise InputError(
            f"policy: {type(policy).__name__} has no decide(state). Wrap a function with "
            "planners.from_function, an agent with planners.from_agent, or a stable-baselines3 model with "
            "planners.from_model."
        )
    return _UserPolicy(policy)


def check_policy(policy: Any, home: Home) -> None:
    if not as_planner(policy).suits(home):
        raise InputError(f"policy: was made for {policy.home!r}, whose states differ from {home!r}. Make it again.")


def for_home(policy: Any, home: Home) -> Planner:
    check_policy(policy, home)
    return as_planner(policy).for_home(home)


def replan(policy: Any, home: Home) -> Planner:
    return as_planner(policy).replan(home)


def parts_of(policy: Planner) -> list[tuple[float, Planner]]:
    """The (probability, policy) pairs that a mixed policy draws from. Any other policy gives only (1.0, itself)."""
    return policy.parts or [(1.0, policy)]

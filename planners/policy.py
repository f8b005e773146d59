"""The one interface that every planner and agent stands behind."""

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
    """Anything that turns a `State` into a `Decision`, for a batch as for one.

    Two further methods are optional:

    - `reset(count, rng)` is called before `count` days are played in one batch. Define it if the policy
      has memory or acts at random; it is then evaluated by simulation.
    - `replan(home)` returns the policy for the same home under other prices.

    Threads and envs can share any policy that PACES makes. If it has memory, `evaluate` and `as_agent` each work on a
    copy of their own. To call its `reset` and `decide` yourself from several threads, give each a `copy.deepcopy`.
    """

    def decide(self, state: State) -> Decision:
        """What to do.

        Args:
            state: One state, or a batch of states of one slot.

        Returns:
            A decision for it, or for each.
        """


# What changes only the meter and its cost, or when appliances may run. A planner on `step` or the DP follows unasked.
METER_FEATURES = LEVELS["whole-home"]


class Planner:
    """The base of the built-in policies, which only ever see batches. Its attributes say how it must be scored."""

    name: str  # as an error message calls it
    home: Home
    objective: float | None = None  # what the planner itself promises, if it does
    supports: frozenset[Feature] = METER_FEATURES
    slow = False  # If it is too slow to query in every state, it is simulated, on few days.
    own_band = False  # If it keeps the band around each day's own mean, its objective has no penalty term.
    stochastic = False  # If its `choices` may be several, though it has no memory.
    needs_check = False  # If it runs a user's code, that must be shown to depend on the state alone.

    def __init__(self, home: Home) -> None:
        self.check_home(home)
        self.home = home

    @classmethod
    def check_home(cls, home: Home) -> None:
        """Refuse a home with a feature that this planner does not support."""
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
        """Whether it has memory or acts at random, which it declares by having `reset(count, rng)`."""
        return callable(getattr(self, "reset", None))

    @property
    def foresees(self) -> bool:
        """Whether `foresee(days)` shows it the days in advance, which makes it a bound and not a policy."""
        return callable(getattr(self, "foresee", None))

    @property
    def parts(self) -> "list[tuple[float, Planner]]":
        """A mixture draws one deterministic policy for each episode. These are those, each after its probability."""
        return []

    @property
    def only_simulated(self) -> bool:
        return not self.parts and (self.remembers or self.foresees or self.slow)

    def begin(self: Any, days: Days, rng: np.random.Generator) -> None:
        """Prepare for a batch of episodes."""
        if self.remembers:
            self.reset(days.episodes, rng)
        if self.foresees:
            self.foresee(days)

    def choices(self, home: Home, state: State) -> Iterable[tuple[Any, Decision]]:
        """π(a | s) for a batch: each checked decision that it may take, after its probability."""
        # The policy gets its own copy, so one that writes to its argument cannot change its score.
        return [(1.0, decision_for(home, state, self.decide(state.batch())))]

    def row_decider(self, table: Any, work: Any) -> Any:
        """A fast path: a function of (day, slot, distribution, decisions) that decides all of a slot's states."""

    def decides_rows(self, home: Home) -> bool:
        """Whether that fast path is for this home, and nothing has replaced the `decide` that it stands for."""
        owner = next(kind for kind in type(self).__mro__ if "row_decider" in vars(kind))
        names = ("decide", "_decide")
        same = (name not in vars(self) and getattr(type(self), name) is getattr(owner, name) for name in names)
        return owner is not Planner and self.home == home and all(same)

    def own_env(self, home: Home) -> Any:
        """The user's env that an agent came with, if that poses this home's problem."""

    def replan(self, home: Home) -> "Planner":
        """The policy for the same home under other prices."""
        return type(self)(home)

    def suits(self, home: Home) -> bool:
        """Whether it can act in that home, whose prices and probabilities may differ from its own."""
        return home is self.home or _shape(home) == _shape(self.home)

    def for_home(self, home: Home) -> "Planner":
        """The policy to run in that home. One with memory is copied, so that no two callers share the memory."""
        return copy.copy(self) if self.remembers or self.foresees else self


class OwnBandPlanner(Planner):
    """A plan or a table that was made for the band around each day's own mean."""

    name = "horizon-mean"
    own_band = True

    def __init__(self, home: Home, objective: float | None, policy: Policy) -> None:
        super().__init__(home)
        self.objective, self.policy = objective, policy

    def _decide(self, state: State) -> Decision:
        return self.policy.decide(state)


class Filter(Planner):
    """It adjusts the decisions of another policy, whose memory, foresight and slowness it therefore shares."""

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
    """A user's object with `decide`, and any of the optional methods. It has no home of its own."""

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
    """A user's function. It has no home of its own."""

    needs_check = True
    calls = 0  # of the function so far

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
    counts = [(chain.STATE, chain.counts.tolist()) for chain in home.exogenous.chains]
    return home.slots, home.days, home.rules.top, home.rules.timing.tolist(), counts, home.mdp.devices.sizes.tolist()


def as_planner(policy: Any) -> Planner:
    """Any policy with the attributes of a `Planner`."""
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
    """The policies that it draws from, each after its probability. Most have only themselves."""
    return policy.parts or [(1.0, policy)]

"""What a policy may be able to do beyond `decide`. Ask with `has(policy, Ability)`.

The first three are protocols, so a user's class has them by defining the method.
"""

from typing import Any, Protocol, TypeGuard, TypeVar, runtime_checkable

import numpy as np

from paces_env.home.home import Home
from paces_env.simulation.days import Days

A = TypeVar("A")


@runtime_checkable
class Remembers(Protocol):
    """It has memory or acts at random, so it is simulated."""

    def reset(self, count: int, rng: np.random.Generator) -> None:
        """Called before `count` days are played in one batch."""


@runtime_checkable
class Foresees(Protocol):
    """It is shown the days before it plays them, so it is a bound and not a policy."""

    def foresee(self, days: Days) -> None: ...


@runtime_checkable
class Replans(Protocol):
    def replan(self, home: Home) -> Any:
        """The policy for the same home under other prices."""


class Slow:
    """Too slow to ask about every state, so it is simulated, on few days."""


class OwnBand:
    """It answers to the band around each day's own mean, so its objective has no penalty term."""


class DecidesRows:
    """On its own home, it can decide all of a slot's states at once, which is much faster than being asked."""

    home: Home

    def row_decider(self, table: Any, work: Any) -> Any:
        """A function of (day, slot, distribution, decisions) that fills the last; or None, to be asked after all."""


class Bounded:
    """It may not be optimal, but knows a figure that no policy can beat."""

    lower_bound: Any


class RunsUserCode:
    """It must be shown to depend on the state alone."""

    calls = 0  # of the user's function so far
    needs_check = True  # False if all of that code turns out to be a library's


class HasEnv:
    """It came with a user's env, through which it is played if it cannot be scored exactly."""

    unknown: str | None = None  # why PACES cannot stand in for that env
    remembers = True  # whether the agent, or anything unknown in that env, may

    def own_env(self, home: Home) -> Any:
        """That env, if it poses this home's problem."""


class Mixes:
    """It draws one of `parts` for each episode. Those depend on the state alone, so it is scored exactly."""

    parts: list[tuple[float, Any]]  # each policy after its chance


class Filters:
    """It adjusts the decisions of `policy`, whose memory, foresight and slowness it therefore shares."""

    policy: Any


def has(policy: Any, ability: type[A] | Any) -> TypeGuard[A]:
    if isinstance(policy, Filters) and ability in (Remembers, Foresees, Slow, Mixes):
        return has(policy.policy, ability)
    return policy.remembers if isinstance(policy, HasEnv) and ability is Remembers else isinstance(policy, ability)


def decides_rows(policy: Any, home: Home) -> bool:
    """Only where nothing has replaced the `decide` that its rows stand for."""
    if not isinstance(policy, DecidesRows) or policy.home != home:
        return False
    owner = next(kind for kind in type(policy).__mro__ if "row_decider" in vars(kind))
    names = ("decide", "_decide")
    return all(name not in vars(policy) and getattr(type(policy), name) is getattr(owner, name) for name in names)


def only_simulated(policy: Any) -> bool:
    return not has(policy, Mixes) and any(has(policy, ability) for ability in (Remembers, Foresees, Slow))


def parts_of(policy: Any) -> list[tuple[float, Any]]:
    """The policies that it draws from, each after its chance. Most have only themselves."""
    return policy.parts if has(policy, Mixes) else [(1.0, policy)]


def begin(policy: Any, days: Days, rng: np.random.Generator) -> None:
    if has(policy, Remembers):
        policy.reset(days.episodes, rng)
    if has(policy, Foresees):
        policy.foresee(days)


def replan(policy: Any, home: Home) -> Any:
    return policy.replan(home) if has(policy, Replans) else policy

"""Worst-case analysis: finds the day on which a memoryless policy has the most energy outside the privacy band.

The method is a longest-path search over the states that the policy can reach.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from paces_env.checks import plain
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.mdp.distribution import Layer
from paces_env.simulation.days import EPISODE_OPTIONS, Days
from planners.policy import Planner, Policy, for_home, parts_of
from planners.scoring.expectation import layers
from planners.scoring.repeatable import NotRepeatable, checked


@dataclass(frozen=True)
class Certificate:
    """A policy's worst case: the most energy outside the privacy band on any possible day, and one such day.

    For a home of several days, it is the worst episode. `env.reset(options=certificate.options)` replays it.
    """

    worst_excess_wh: float
    usage_states: tuple[int, ...]
    usage_w: tuple[float, ...]
    solar_states: tuple[int, ...] = ()
    price_states: tuple[int, ...] = ()
    other_options: dict[str, Any] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, home: Home, excess_wh: float, exogenous_states: Any, device_draws: Any = None) -> "Certificate":
        slots = np.arange(len(exogenous_states)) % home.slots
        found = home.exogenous.fields(slots, home.exogenous.states(slots, np.array(exogenous_states)))
        days = Days({name: values[None] for name, values in found.items()}, [device_draws])
        options: dict[str, Any] = {key: plain(value) for key, value in days.as_options(home).items()}
        options |= {"device_draws": device_draws} if home.devices else {}
        own = {each.name: options.pop(each.name) for each in fields(cls) if each.name in options}
        levels_w = np.concatenate([home.exogenous.chains_on(k)[0].levels for k in range(home.exogenous.types)])
        usage_w = plain(levels_w[home.exogenous.period(slots, found), own["usage_states"]])
        return cls(excess_wh, usage_w=usage_w, other_options=options, **own)

    @property
    def options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in EPISODE_OPTIONS if getattr(self, key, None)} | self.other_options

    @property
    def guaranteed(self) -> bool:
        return self.worst_excess_wh == 0


class Edges(NamedTuple):
    """One step of the graph of states that a policy can reach, with a weight `gain` for the longest-path search.

    It keeps only the parts of a `Layer` that the search needs, to save memory.
    """

    origin: np.ndarray
    exogenous_state: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    devices: np.ndarray  # (entries, 2, D): the devices' states and options
    gain: np.ndarray

    @classmethod
    def of(cls, layer: Layer, gain: np.ndarray) -> "Edges":
        devices = np.stack([layer.effect.device_states, layer.effect.options], axis=1)
        indices = layer.origin, layer.exogenous_state, layer.sources, layer.targets, devices
        return cls(*(part.astype(np.int32) for part in indices), gain=gain.copy())  # type: ignore[misc]


def longest_day(home: Home, reached: Sequence[Edges]) -> tuple[float, list[int]]:
    """Find the longest path through the reachable states: the possible episode with the greatest sum of `gain`.

    Returns that sum, and the index of the path's state at each step. The method is a Bellman backup with the maximum
    over possible next states in place of their expectation.
    """
    exogenous, first = home.exogenous, home.exogenous.initial > 0
    ahead: list[np.ndarray] = []  # from the last slot back: (origin, exogenous state) -> the greatest remaining gain
    for at, edges in reversed(list(enumerate(reached))):
        slot, total = at % home.slots, edges.gain
        if ahead:
            if slot + 1 == home.slots:
                by_type = np.where(exogenous.openings > 0, ahead[-1][:, None], -np.inf).max(axis=2)
                later = np.where(exogenous.next_types > 0, by_type[:, None], -np.inf).max(axis=2)
            else:
                later = exogenous.most_ahead(slot, ahead[-1])
            later = later[edges.targets, edges.exogenous_state[edges.sources]]
            total = total + np.maximum.reduceat(later, np.flatnonzero(np.diff(edges.sources, prepend=-1)))
        ahead.append(np.full((edges.origin.max() + 1, exogenous.sizes[slot]), -np.inf))
        ahead[-1][edges.origin, edges.exogenous_state] = total
    places, origins, possible = [], np.arange(len(ahead[-1])), first
    for at, (edges, most) in enumerate(zip(reached, reversed(ahead), strict=True)):
        row, state = divmod(int(np.where(possible, most[origins], -np.inf).argmax()), len(possible))
        places.append(int(np.flatnonzero((edges.origin == origins[row]) & (edges.exogenous_state == state))[0]))
        origins, now = edges.targets[edges.sources == places[-1]], np.arange(len(possible))[None] == state
        possible = home.mdp.exogenous_step(at % home.slots, now, support=True)[0] > 0
    return float(ahead[-1].max()), places


def _device_draws(home: Home, path: Sequence[np.ndarray]) -> list[list[float]]:
    """Return the uniform random draws that make the devices follow `path`, a (states, options) pair for each step."""
    draws, probabilities = [], [device.initial for device in home.devices]
    for at, (states, options) in enumerate(path):
        draws.append(
            [float(own[:state].sum() + own[state] / 2) for own, state in zip(probabilities, states, strict=True)]
        )
        probabilities = [
            each.transitions[at % home.slots, *pair] for each, *pair in zip(home.devices, options, states, strict=True)
        ]
    return [*draws, draws[-1]]


def certify(policy: Policy, home: Home | str | Path) -> Certificate:
    """Find a policy's worst case: the most energy outside the privacy band over all possible days of the home's model.

    Args:
        policy: A deterministic policy without memory; or `constrained`, whose worse component policy is reported.
        home: A preset's name, the path of a home file, or a `Home`.

    Returns:
        The worst-case excess, and a day on which it occurs. `guaranteed` is true if that excess is zero.

    Raises:
        InputError: If the policy has memory, acts at random, or reaches too many states.

    Example:
        >>> planners.certify(planners.make("robust", "paper"), "paper").guaranteed
        True
    """
    home = load_home(home)
    found = (_worst_day(part, home) for _, part in parts_of(for_home(policy, home)))
    return max(found, key=lambda each: each.worst_excess_wh)


def _worst_day(policy: Planner, home: Home) -> Certificate:
    try:
        with checked(policy, home) as watched:
            reached = [Edges.of(each, each.effect.outcome.excess_wh) for each in layers(watched, home)]
    except NotRepeatable:
        raise InputError("certify: this policy can only be simulated. Use evaluate, which gives intervals.") from None
    excess_wh, places = longest_day(home, reached)
    path = list(zip(reached, places, strict=True))
    draws = _device_draws(home, [edges.devices[place] for edges, place in path])
    return Certificate.of(home, excess_wh, [edges.exogenous_state[place] for edges, place in path], draws)


def own_mean_reach_wh(policy: Policy, home: Home) -> float:
    """The worst-case distance between a slot's meter reading and that day's mean reading, over all possible days."""
    shares = [Edges.of(layer, layer.effect.outcome.meter_wh / home.slots) for layer in layers(policy, home)]

    def furthest_wh(t: int, sign: int) -> float:
        weights = sign * (home.slots * (np.arange(home.slots) == t) - 1)
        return longest_day(home, [e._replace(gain=w * e.gain) for e, w in zip(shares, weights, strict=True)])[0]

    return max(furthest_wh(t, sign) for t in range(home.slots) for sign in (1, -1))

"""Estimates a device's randomness from its observed transitions.

Each estimator returns the arguments that turn a blank device into the estimated one.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.home.car import AWAY, Car
from paces_env.home.device import Device
from paces_env.home.heater import Heater
from planners.model_based.chains import PSEUDO_COUNT
from planners.model_based.experience import DeviceDays

_EM_ITERATIONS = 100
_LEAST_PROBABILITY = 1e-6  # EM never quite reaches zero, and every possible successor slows the DP.


def estimate_device(seen: Sequence[DeviceDays]) -> dict[str, Any]:
    """Estimate one device's randomness from its days in each training home."""
    blank, states = seen[0].blank, np.concatenate([each.states for each in seen])
    if isinstance(blank, Car):
        return _car(blank, states)
    if isinstance(blank, Heater):
        return {} if blank.parameters["draws_wh"] is None else _draws(blank, seen, states)
    options, first = np.concatenate([each.options for each in seen]), [each.opens_episode for each in seen]
    return _table(blank, states, options, np.concatenate(first))


def with_estimate(blank: Device, estimate: dict[str, Any]) -> Device:
    """Return the device that has the equipment of `blank` and the randomness of `estimate`."""
    if isinstance(blank, Car | Heater):
        return blank.replace(**estimate) if estimate else blank
    return Device(load_wh=blank.load_wh, cost=blank.cost, name=blank.name, **estimate)


def _hazard(happened: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """Estimate an event's probability in each slot from (days, slots) flags, with a pseudo-count at its mean rate."""
    events, trials = (happened & at_risk).sum(axis=0), at_risk.sum(axis=0)
    return (events + PSEUDO_COUNT * events.sum() / max(trials.sum(), 1)) / (trials + PSEUDO_COUNT)


def _car(car: Car, states: np.ndarray) -> dict[str, Any]:
    """Estimate when a car arrives, how much energy it then needs, and when it leaves."""
    present = states[:, :-1] != AWAY
    was_away = np.column_stack([np.ones(len(states), bool), ~present[:, :-1]])
    step_wh, hours = car.parameters["step_wh"], car.parameters["slot_minutes"] / 60
    steps_needed, arrivals = np.unique(states[:, :-1][present & was_away] - 1, return_counts=True)
    # One more need, above all that were seen, gives the model a state in which a larger need charges at full power.
    beyond = steps_needed.max(initial=0) + max(round(car.electric_w.max() * hours / step_wh), 1)
    arrivals = np.append(arrivals, not len(arrivals))
    return {
        "needs_wh": (np.append(steps_needed, beyond) * step_wh).tolist(),
        "need_chances": (arrivals / arrivals.sum()).tolist(),
        "plug_in": _hazard(present, was_away).tolist(),
        "unplug": [*_hazard(~present[:, 1:], present[:, :-1]).tolist(), 1.0],
    }


def _draws(heater: Heater, seen: Sequence[DeviceDays], states: np.ndarray) -> dict[str, Any]:
    """Estimate the distribution of a heater's hot water draws in each slot, by expectation-maximisation (EM).

    A draw is not observed. It shows only as a temperature below what the heater's physics predicts, after clipping
    and stochastic rounding to the grid. The candidate draws are half a step of that grid apart.
    """
    step_c, top = heater.parameters["step_c"], len(heater.initial) - 1
    undrawn = (np.concatenate([_undrawn_c(each) for each in seen]) - heater.temperatures_c[0]) / step_c
    reached = states[:, 1:]
    # Draws are counted in steps of the grid. A negative one adds heat, and is a candidate only if one was evident.
    least = math.floor((undrawn - reached).min()) if (reached - undrawn.clip(0, top) >= 1).any() else 0
    most = max(math.ceil((undrawn - reached).max()), 0)
    draws = np.linspace(least, most, min(2 * (most - least) + 1, limits.MAX_USAGE_STATES))
    by_slot = np.stack([undrawn.T, reached.T], axis=-1)
    pairs, counts = zip(*(np.unique(each, axis=0, return_counts=True) for each in by_slot), strict=True)
    what, fix = f"days: transitions of {heater.name} × sizes of draw", "Use fewer days, or a coarser step_c."
    limits.check_size(what, sum(map(len, pairs)) * len(draws), limits.MAX_BATCH_CELLS, fix)
    likelihoods = [(1 - np.abs((each[:, :1] - draws).clip(0, top) - each[:, 1:])).clip(0) for each in pairs]
    probabilities = np.full((len(counts), len(draws)), 1 / len(draws))
    for _ in range(_EM_ITERATIONS):
        expected = np.array(
            [
                prior * (count / np.maximum(likelihood @ prior, 1e-300) @ likelihood)
                for prior, likelihood, count in zip(probabilities, likelihoods, counts, strict=True)
            ]
        )
        expected += PSEUDO_COUNT * expected.sum(axis=0) / expected.sum()
        probabilities = expected / expected.sum(axis=1, keepdims=True)
    probabilities[probabilities < _LEAST_PROBABILITY] = 0
    return {
        "draws_wh": (draws * step_c * heater.parameters["capacity_wh_per_c"]).tolist(),
        "draw_chances": (probabilities / probabilities.sum(axis=1, keepdims=True)).tolist(),
    }


def _undrawn_c(seen: DeviceDays) -> np.ndarray:
    """Return the temperature that each observed slot of a heater would have led to, had no hot water been drawn."""
    assert isinstance(seen.blank, Heater)
    return seen.blank.mean_next_c[np.arange(seen.options.shape[1]), seen.options, seen.states[:, :-1]]


def _table(device: Device, states: np.ndarray, options: np.ndarray, opens_episode: np.ndarray) -> dict[str, Any]:
    """Estimate any device's initial distribution and transitions by counting.

    Each slot gets a pseudo-count, spread as that state and option behaved over all slots. An option that was never
    tried in a state is taken to leave the state unchanged.
    """
    counts = np.zeros(device.transitions.shape)
    np.add.at(counts, (np.arange(len(counts)), options, states[:, :-1], states[:, 1:]), 1)
    pooled = counts.sum(axis=0)
    pooled += np.eye(len(device.initial)) * ~pooled.any(axis=-1, keepdims=True)
    counts += PSEUDO_COUNT * pooled / pooled.sum(axis=-1, keepdims=True)
    return {
        "initial": np.bincount(states[opens_episode, 0], minlength=len(device.initial)) / opens_episode.sum(),
        "transitions": counts / counts.sum(axis=-1, keepdims=True),
    }

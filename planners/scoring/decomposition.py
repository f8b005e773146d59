"""Splits a policy's optimality gap by time slot, state of charge and kind of decision.

A decision's regret is Q*(s, a) − V*(s). Fixing the policy's appliance starts, then its devices' actions, then its
battery move raises the best action value in three steps, from V*(s) to Q*(s, a). Each rise is one kind's part of the
regret.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.state import State, Step
from planners.exact.solution import Solution
from planners.policy import Policy, as_planner, parts_of
from planners.scoring.expectation import layers

KINDS = ("appliances", "devices", "battery")
Visit = tuple[State, Step, np.ndarray]  # a batch of states, the effects of their decisions, and their probabilities


class Decomposition(NamedTuple):
    """A policy's occupancy, regret and battery energy on an average day, each indexed by (slot, charge level).

    The regret and the energies are weighted by the probability of being there.
    """

    probability: np.ndarray
    regret: np.ndarray  # with a last axis for KINDS, in money; the whole array adds up to the daily optimality gap
    battery_wh: np.ndarray  # the energy that the policy's battery draws
    optimal_battery_wh: np.ndarray  # the energy that the optimal policy's would draw in the same states


def exact_visits(policy: Policy, home: Home) -> Iterator[Visit]:
    """Yield all the states that a memoryless policy, or a mixture of such policies, reaches in an episode."""
    for share, part in parts_of(as_planner(policy)):
        for layer in layers(part, home):
            yield layer.state, layer.effect, share * layer.probability


def decompose(optimum: Solution, visits: Iterable[Visit]) -> Decomposition:
    """Split a policy's regret by time slot, charge level and kind of decision: appliances, devices or battery.

    `visits` has batches of (states, their decisions' effects, probabilities). Each step's probabilities must add to 1.
    """
    home = optimum.problem.home
    totals = np.zeros((home.slots, home.battery.levels, 3 + len(KINDS)))
    for state, effect, probability in visits:
        best, value = optimum.best(state)
        runs = effect.progress > state.progress
        rising = (
            value,
            optimum.best_given(state, runs),
            optimum.best_given(state, runs, effect.options),
            optimum.action_values(state, effect),
        )
        parts = np.diff(np.maximum.accumulate(rising), axis=0)  # Rounding must not make a part negative.
        optimal_wh = home.mdp.step(state, best).outcome.battery_wh
        columns = np.column_stack([np.ones(len(value)), effect.outcome.battery_wh, optimal_wh, *parts])
        np.add.at(totals[state.slot], state.level, probability[:, None] * columns / home.days)
    return Decomposition(totals[..., 0], totals[..., 3:], totals[..., 1], totals[..., 2])

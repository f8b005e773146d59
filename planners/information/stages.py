"""Under a policy, the states that a home reaches form a hidden Markov model (HMM) whose output is the meter.

This module lists that model's transitions, from the MDP's forward push. As in `Distribution`, a step's states form a
table with a column for each exogenous state, and a **cell** is an index into that table, flattened.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.jit.signatures import Floats, Ints
from paces_env.mdp.distribution import Layer, distinct_rows
from paces_env.mdp.state import Decision, State
from planners.policy import Planner, parts_of
from planners.scoring.dense_push import MAX_REACHED_STATES, TooManyStates
from planners.scoring.expectation import layers
from planners.scoring.repeatable import NotRepeatable, checked

MAX_TRANSITIONS = 20_000_000  # in an episode; they take 32 bytes each


class NoLikelihood(InputError):
    """The policy does not depend on the state alone, so the likelihood of its meter readings cannot be computed."""


class Stage(NamedTuple):
    """One step of the HMM: every transition from a state, by a decision, up to the next step's exogenous draw."""

    sources: Ints  # the cell that each transition starts from, ascending
    targets: Ints  # the row of the next step's table that it leads to
    probabilities: Floats  # of the decision and the devices' next states, given the source
    outputs: Ints  # the index in `meter_wh` of the energy that it puts on the meter
    meter_wh: Floats
    starts: Ints  # where the transitions from each row of this step's table begin, and then their number
    rows: int  # of the next step's table


def _check_size(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise TooManyStates(
            f"leakage: this policy has over {limit:,} {what}, which is the limit. Use a coarser step_wh, fewer days "
            "in an episode, or a policy with fewer random actions."
        )


class _Bounded(Planner):
    """Passes on a policy's choices, and stops a stochastic policy before it lists more than memory should hold."""

    def __init__(self, policy: Planner) -> None:
        self.policy = policy

    def choices(self, home: Home, state: State) -> Iterable[tuple[Any, Decision]]:
        for count, choice in enumerate(self.policy.choices(home, state), 1):
            _check_size("pairs of a state and a decision in one slot", count * len(state.level), MAX_REACHED_STATES)
            yield choice


def _stage(home: Home, layer: Layer) -> Stage:
    state, effect, width = layer.state, layer.effect, int(home.exogenous.sizes[layer.state.slot])
    cells = layer.origin * width + layer.exogenous_state
    # A state so rare that its probability underflows is never sampled, and adds nothing to a likelihood.
    shares = layer.probability / np.maximum(np.bincount(cells, layer.probability), np.finfo(float).tiny)[cells]
    entries, _, device_shares = home.mdp.devices.following(state.slot, effect.device_states, effect.options)
    meter_wh, outputs = np.unique(effect.outcome.meter_wh, return_inverse=True)
    columns = cells[entries], layer.targets, outputs[entries]
    first, merged = distinct_rows(*columns)  # Many actions of a stochastic policy have the same effect.
    sources, targets, outputs = (column[first] for column in columns)
    probabilities = np.bincount(merged, shares[entries] * device_shares)
    starts = sources.searchsorted(np.arange(layer.origin.max() + 2) * width)
    return Stage(sources, targets, probabilities, outputs, meter_wh, starts, int(layer.targets.max()) + 1)


def _stages(policy: Planner, home: Home) -> Iterator[Stage]:
    try:
        with checked(policy, home) as watched:
            yield from (_stage(home, layer) for layer in layers(_Bounded(watched), home))
    except NotRepeatable as error:
        if policy.foresees:
            reason = "it sees the future"
        elif policy.remembers:
            reason = getattr(policy, "unknown", None) or "it has memory, or acts at random with unknown probabilities"
        elif policy.slow:
            reason = "it is too slow to query in every state"
        elif cause := error.__cause__:
            reason = f"it failed on a batch of states ({type(cause).__name__}: {cause})"
        else:
            reason = "it gave two answers in one state"
        raise NoLikelihood(
            f"policy: its leakage cannot be computed, since {reason}. Give a policy that depends on the state alone, "
            "or train an observer on its readings with paces audit."
        ) from None


def _beside(first: Stage, second: Stage, width: int) -> Stage:
    """Join one step of two separate HMMs, by putting the second's rows under the first's."""
    return Stage(
        np.append(first.sources, second.sources + (len(first.starts) - 1) * width),
        np.append(first.targets, second.targets + first.rows),
        np.append(first.probabilities, second.probabilities),
        np.append(first.outputs, second.outputs + len(first.meter_wh)),
        np.append(first.meter_wh, second.meter_wh),
        np.append(first.starts[:-1], second.starts + len(first.sources)),
        first.rows + second.rows,
    )


def hidden_markov_model(policy: Planner, home: Home) -> tuple[np.ndarray, list[Stage]]:
    """Return the first step's table of probabilities and the stages of an episode.

    A mixture draws one of its policies for each episode. That draw is hidden too, so each policy gets rows of its own.
    """
    tables: list[np.ndarray] = []
    stages: list[Stage] = []
    size = 0
    for share, part in parts_of(policy):
        for step, stage in enumerate(_stages(part, home)):
            width = int(home.exogenous.sizes[step % home.slots])
            size += max(len(stage.sources), stage.rows * width)
            _check_size("transitions in an episode", size, MAX_TRANSITIONS)
            if tables:
                stages[step] = _beside(stages[step], stage, width)
            else:
                stages.append(stage)
        tables.append(share * home.mdp.initial.probability)
    return np.concatenate(tables), stages

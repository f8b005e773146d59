"""A sparse probability distribution over the MDP states that a policy reaches."""

from typing import NamedTuple

import numpy as np

from paces_env.mdp.state import State, Step

_MAX_KEY = 2**40


class Distribution(NamedTuple):
    """The probability distribution over MDP states at one time step, stored sparsely.

    Each of the R rows is one combination of the N appliances' progress, the D devices' states and the battery's state
    of charge. Each of the U columns is one exogenous state (usage, solar and price).
    """

    step: int
    progress: np.ndarray  # (R, N)
    device_states: np.ndarray  # (R, D)
    levels: np.ndarray  # (R,)
    probability: np.ndarray  # (R, U)
    unbreached: np.ndarray  # (R, U): the probability of the state with no breach of the privacy band yet that day
    reachable: np.ndarray  # (R, U): flags, stored separately because a tiny probability can underflow to zero


class Layer(NamedTuple):
    """The record of one time step in the exact evaluation of a policy.

    It has an entry for each pair of a reached state and a decision that the policy may take there, with the decision's
    effect and the pair's probability.
    """

    state: State
    effect: Step
    probability: np.ndarray
    unbreached: np.ndarray
    origin: np.ndarray  # each entry's row in this step's distribution
    exogenous_state: np.ndarray  # each entry's column in this step's distribution
    sources: np.ndarray  # for each possible transition of the devices, the entry that it starts from, ascending
    targets: np.ndarray  # for each such transition, the row of the next step's distribution that it leads to


def distinct_rows(key: np.ndarray, *columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the distinct rows of a table of non-negative integers, given as its columns, of which `key` is the first.

    Returns the index of one representative of each distinct row, and for every row the number of its representative, as
    `np.unique` does with `return_index` and `return_inverse`.
    """
    for column in columns:
        if key.max() > _MAX_KEY:  # Renumber before many appliances overflow the key.
            key = np.unique(key, return_inverse=True)[1]
        key = key * (column.max() + 1) + column
    if key.max() > 8 * len(key) + 1000:
        return np.unique(key, return_index=True, return_inverse=True)[1:]
    places = np.full(key.max() + 1, -1)  # Where keys are dense, this is faster than sorting.
    places[key] = np.arange(len(key))
    return places[places >= 0], ((places >= 0).cumsum() - 1)[key]

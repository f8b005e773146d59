"""A distribution over the states that a policy reaches, held only where it is not zero."""

from typing import NamedTuple

import numpy as np

from paces_env.mdp.state import State, Step

_MOST_KEY = 2**40


class Distribution(NamedTuple):
    """One step's states: R rows of progress, devices' states and charge level, each with all U exogenous states."""

    step: int
    progress: np.ndarray  # (R, N)
    device_states: np.ndarray  # (R, D)
    levels: np.ndarray  # (R,)
    probability: np.ndarray  # (R, U)
    unbreached: np.ndarray  # (R, U): the probability of being there with no excess so far that day
    reachable: np.ndarray  # (R, U): kept apart from the probability, which can underflow on a day that is possible


class Layer(NamedTuple):
    """One step under a policy. There is an entry for each reached state and each decision that is taken in it."""

    state: State
    effect: Step
    probability: np.ndarray
    unbreached: np.ndarray
    origin: np.ndarray  # each entry's row of this step's distribution,
    exogenous_state: np.ndarray  # and its column
    sources: np.ndarray  # For each way that the devices can move: the entry that it leaves, in rising order,
    targets: np.ndarray  # and the row of the next step's distribution that it leads to.


def distinct_rows(key: np.ndarray, *columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a table with these columns: the place of one of each distinct row, and which of those each row equals."""
    for column in columns:
        if key.max() > _MOST_KEY:  # Renumber before many appliances overflow the key.
            key = np.unique(key, return_inverse=True)[1]
        key = key * (column.max() + 1) + column
    if key.max() > 8 * len(key) + 1000:
        return np.unique(key, return_index=True, return_inverse=True)[1:]
    places = np.full(key.max() + 1, -1)  # Where keys are dense, this is faster than sorting.
    places[key] = np.arange(len(key))
    return places[places >= 0], ((places >= 0).cumsum() - 1)[key]

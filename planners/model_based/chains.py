"""Estimates a Markov chain of usage, solar power or prices from days of readings."""

import numpy as np

from paces_env.mdp.chain import Chain

PSEUDO_COUNT = 1.0
_FINE_BINS = 256


def estimate_chain(kind: type[Chain], readings: np.ndarray, most_levels: int | None = None) -> Chain:
    """Estimate a Markov chain from readings of shape (days, slots), by counting transitions.

    A slot's levels are the distinct readings seen in it, merged into `most_levels` clusters if there are more. Each
    row of counts gets one pseudo-count, spread by the next slot's observed frequencies, so that a state which was
    seen once does not seem to have a certain successor.
    """
    states = [clusters(column, most_levels) for column in readings.T]
    visits = [np.bincount(each) for each in states]
    levels = [np.bincount(*pair) / count for *pair, count in zip(states, readings.T, visits, strict=True)]
    transitions = []
    for now, after, seen in zip(states, states[1:], visits[1:], strict=False):
        counts = np.tile(PSEUDO_COUNT * seen / len(readings), (now.max() + 1, 1))
        np.add.at(counts, (now, after), 1)
        transitions.append(counts / counts.sum(axis=1, keepdims=True))
    return kind(levels, visits[0] / len(readings), transitions)


def clusters(readings: np.ndarray, most: int | None, weights: np.ndarray | None = None) -> np.ndarray:
    """Number the distinct readings in rising order, merging neighbours by Ward's method until at most `most` remain.

    Each merge adds the least possible squared error, so a rare price spike keeps a level of its own. By default all
    readings have the same weight.
    """
    distinct, numbers = np.unique(readings, return_inverse=True)
    if most is None or len(distinct) <= most:
        return numbers
    bins = np.rint((readings - distinct[0]) / (distinct[-1] - distinct[0]) * _FINE_BINS)
    numbers = np.unique(bins, return_inverse=True)[1]
    sizes, sums = np.bincount(numbers, weights), np.bincount(numbers, readings * (1 if weights is None else weights))
    firsts = np.arange(len(sizes))  # the first bin of each cluster
    while len(firsts) > most:
        size, total = np.add.reduceat(sizes, firsts), np.add.reduceat(sums, firsts)
        added_error = np.diff(total / size) ** 2 / (1 / size[1:] + 1 / size[:-1])
        firsts = np.delete(firsts, added_error.argmin() + 1)
    return firsts.searchsorted(numbers, "right") - 1

"""Which part of the exogenous state is the secret W, which part K the observer knows, and how uncertain W is given K.

A **labelling** is an array of shape (slots, exogenous states). Two states of one slot have the same label if they look
the same to someone who sees only that part of them.
"""

import numpy as np

from paces_env.checks import TOLERANCE_WH
from paces_env.mdp.model import MDP

_MAX_BELIEF_CELLS = 2_000_000
_BELIEF_DIGITS = 12


def secret_labels(mdp: MDP) -> np.ndarray:
    """Label each exogenous state by its usage w, which is the secret. A net meter's surplus is solar, and w is 0."""
    return _ranks(mdp.exogenous.levels.usage_wh, TOLERANCE_WH)


def public_labels(mdp: MDP) -> np.ndarray:
    """Label each exogenous state by what the observer knows of it, which is its price and today's type."""
    return both(_ranks(mdp.exogenous.levels.prices_per_kwh, 0), mdp.exogenous.day_types)


def _ranks(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Number the distinct values of an array from 0, taking those within `tolerance` of each other as one."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.append(0, np.diff(distinct) > tolerance).cumsum()[places].reshape(values.shape)


def both(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the labelling of someone who sees the labels of both labellings."""
    return _ranks(first * (second.max() + 1) + second, 0)


def alike(mdp: MDP, labels: np.ndarray, step: int, states: np.ndarray) -> np.ndarray:
    """For each of a step's exogenous `states`, flag all those that have its label. The shape is (states, all)."""
    slot = step % mdp.slots
    own = labels[slot, : mdp.exogenous.sizes[slot]]
    return own[states, None] == own


def log_probabilities(mdp: MDP, labels: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """Return the log probability of the sequence of labels along each path of exogenous states, (episodes, steps)."""
    belief, logs = mdp.exogenous.initial[None], np.zeros(len(paths))
    for step, states in enumerate(paths.T):
        belief = belief * alike(mdp, labels, step, states)
        totals = belief.sum(axis=1, keepdims=True)
        logs += np.log(totals[:, 0])
        belief = mdp.exogenous_step(step % mdp.slots, belief / totals)
    return logs


def _entropy_bits(mdp: MDP, labels: np.ndarray) -> float | None:
    """Return the entropy of an episode's sequence of labels, or None if there are too many beliefs to list.

    By the chain rule, it is the sum of each label's entropy given the labels before it. Those matter only through the
    belief that they leave about the exogenous state, so histories with one belief are merged. If each label names its
    state, as it usually does, a slot has only one belief for each label.
    """
    beliefs, weights, bits = mdp.exogenous.initial[None], np.ones(1), 0.0
    for step in range(mdp.days * mdp.slots):
        slot, children, child_weights = step % mdp.slots, [], []
        own = labels[slot, : beliefs.shape[1]]
        for columns in (np.flatnonzero(own == label) for label in np.unique(own)):
            shares = beliefs[:, columns].sum(axis=1)
            rows = np.flatnonzero(shares)
            probabilities, given = weights[rows] * shares[rows], beliefs[np.ix_(rows, columns)] / shares[rows, None]
            bits -= float(probabilities @ np.log2(shares[rows]))
            _, first, merged = np.unique(given.round(_BELIEF_DIGITS), axis=0, return_index=True, return_inverse=True)
            child_weights.append(np.bincount(merged.ravel(), probabilities))
            if sum(map(len, child_weights)) * len(own) > _MAX_BELIEF_CELLS:
                return None
            children.append(np.zeros((len(first), len(own))))
            children[-1][:, columns] = given[first]
        beliefs, weights = mdp.exogenous_step(slot, np.concatenate(children)), np.concatenate(child_weights)
    return bits


def secret_entropy_bits(mdp: MDP) -> float | None:
    """Return H(W | K) = H(W, K) − H(K) for a whole episode, or None if it can only be estimated from samples."""
    public = public_labels(mdp)
    joint, known = _entropy_bits(mdp, both(secret_labels(mdp), public)), _entropy_bits(mdp, public)
    return None if joint is None or known is None else max(round(joint - known, 10), 0.0)

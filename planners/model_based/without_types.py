"""The plan that is made without day types: dynamic programming on a model in which all the types' days are pooled."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.chain import Chain
from paces_env.mdp.exogenous import CHAINS
from paces_env.mdp.state import Decision, State
from planners.exact.problem import Problem
from planners.exact.solution import solve
from planners.model_based.chains import clusters
from planners.policy import Planner

_LEAST_WEIGHT = 1e-12  # of a state that never occurs, so that every cluster has a mean and a successor


def _pooled(chains: Sequence[Chain], shares: np.ndarray) -> tuple[Chain, np.ndarray]:
    """Merge one Markov chain of each type, all with the same numbers of states, into a single chain of that size.

    It is the chain that a fit to infinitely many days would give, if it did not know their types. The second result is
    the pooled state of each (type, slot, state).
    """
    first, labels = chains[0], np.zeros((len(chains), *chains[0].levels.shape), np.int64)
    if all(chain.to_dict() == first.to_dict() for chain in chains):
        return first, labels + np.arange(labels.shape[2])
    levels, members = [], []  # A member matrix gives the weight of each (type, state) in each cluster.
    for slot, count in enumerate(first.counts):
        values = np.concatenate([chain.levels[slot, :count] for chain in chains])
        weights = (shares[:, None] * [chain.marginals[slot, :count] for chain in chains]).ravel() + _LEAST_WEIGHT
        own = clusters(values, count, weights)
        labels[:, slot, :count] = own.reshape(len(chains), count)
        members.append(weights * (own == np.arange(own.max() + 1)[:, None]))
        levels.append(members[-1] @ values / members[-1].sum(axis=1))
    transitions = []
    for slot, (now, after) in enumerate(pairwise(members)):
        parts = zip(np.hsplit(now, len(chains)), chains, np.hsplit(after > 0, len(chains)), strict=True)
        joint = sum(own @ chain.transitions[slot, : own.shape[1], : to.shape[1]] @ to.T for own, chain, to in parts)
        transitions.append(joint / np.sum(joint, axis=1, keepdims=True))
    return type(first)(levels, members[0].sum(axis=1) / members[0].sum(), transitions), labels


class WithoutTypes(Planner):
    """The optimal policy of a home's pooled model, acting in the home that has day types.

    It sees each slot's readings, but neither today's type nor tomorrow's.
    """

    supports = EVERY_FEATURE

    def __init__(self, home: Home) -> None:
        super().__init__(home)
        assert home.forecast
        exogenous, transitions = home.exogenous, np.array(home.forecast.transitions)
        shares = np.mean([exogenous.first_types @ np.linalg.matrix_power(transitions, d) for d in range(home.days)], 0)
        by_kind = zip(*map(exogenous.chains_on, range(exogenous.types)), strict=True)
        self.pooled = [_pooled(chains, shares) for chains in by_kind]
        fields = {kind: name for name, kind in CHAINS.items()}
        export_per_kwh, export_share = (
            shares @ each.reshape(exogenous.types, -1) for each in (home.rules.export_per_kwh, home.rules.export_share)
        )
        model = home.by_type[int(shares.argmax())].replace(
            **{fields[type(chain)]: chain for chain, _ in self.pooled},
            export_per_kwh=tuple(export_per_kwh),
            export_share=export_share[0],
        )
        self.solution = solve(Problem.of(model))

    def _decide(self, state: State) -> Decision:
        states = {
            chain.STATE: labels[state.day_type, state.slot, getattr(state, chain.STATE)]
            for chain, labels in self.pooled
        }
        return self.solution.best(state._replace(**states), known=self.home.known(state))[0]

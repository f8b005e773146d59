"""Constraint generation (Li, Wu and Shi's Algorithm 2): enforce the privacy band on the worst day, and solve again."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paces_env.home.home import Home
from planners.exact.infeasible import ProblemOf, explain
from planners.exact.solution import Solution
from planners.scoring.certificate import Certificate


@dataclass(frozen=True)
class Round:
    """One iteration of constraint generation: its expected cost, its number of constraints, and its worst day.

    Each constraint enforces the privacy band on one (slot, exogenous state) pair.
    """

    objective: float
    enforced_pairs: int
    worst: Certificate


# Solves one round, given the enforced pairs and the number of leading slots in which they changed. Returns the
# solution, and its worst day with that day's exogenous states, or None for those if the round is infeasible.
Attempt = Callable[[np.ndarray, int], tuple[Solution, tuple[Certificate, np.ndarray] | None]]


def add_worst_days(
    home: Home, enforcing: Callable[[np.ndarray], ProblemOf], attempt: Attempt
) -> tuple[Solution, list[Round]]:
    """Enforce the privacy band on each solution's worst day and solve again, until no day leaves the band.

    Returns the final solution and every round. A day that leaves the band always has a (slot, exogenous state) pair
    that was not yet enforced, so the loop ends.
    """
    enforced = np.zeros(home.exogenous.net_wh.shape, bool)
    slots = np.arange(home.slots)
    changed = home.slots
    rounds: list[Round] = []
    while True:
        solution, found = attempt(enforced, changed)
        if found is None:
            raise explain(home, enforcing(home.exogenous.possible()))
        worst, states = found
        rounds.append(Round(solution.objective, int(enforced.sum()), worst))
        if worst.guaranteed:
            return solution, rounds
        if enforced[slots, states].all():
            raise ArithmeticError("The worst day is already enforced: the table and the rules disagree.")
        changed = int(slots[~enforced[slots, states]].max()) + 1
        enforced[slots, states] = True


def scenarios_of(rounds: list[Round]) -> list[tuple[int, ...]]:
    """The usage states of each worst-case day that constraint generation added: the scenario set Ω of the paper."""
    return [each.worst.usage_states for each in rounds[:-1]]

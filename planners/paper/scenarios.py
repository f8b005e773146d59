"""The paper's Algorithm 2: enforce the band on the worst day found so far, and solve again."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paces_env.home.home import Home
from planners.exact.infeasible import ProblemOf, explain
from planners.exact.solution import Solution
from planners.scoring.certificate import Certificate


@dataclass(frozen=True)
class Round:
    """One solve: its objective, how many (slot, world state) pairs it enforced, and its worst day."""

    objective: float
    enforced_pairs: int
    worst: Certificate


# From the pairs enforced, and how many first slots they changed in: a round's table, its worst day and that day's
# world states. The day is None if the round has no solution.
Attempt = Callable[[np.ndarray, int], tuple[Solution, tuple[Certificate, np.ndarray] | None]]


def add_worst_days(
    home: Home, enforcing: Callable[[np.ndarray], ProblemOf], attempt: Attempt
) -> tuple[Solution, list[Round]]:
    """The final table and every round. The last round breaches on no day.

    A day that breaches always holds a pair that was not yet enforced, so the loop ends.
    """
    enforced, slots, changed = np.zeros(home.exogenous.net_wh.shape, bool), np.arange(home.slots), home.slots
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
    """The paper's Ω: the usage states of each day that was added."""
    return [each.worst.usage_states for each in rounds[:-1]]

"""The exact expected figures of a policy that has no memory, but draws each decision by known chances."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from planners.exact.kernels.forward import Tally
from planners.exact.problem import Problem
from planners.scoring.expectation import Expected, ForwardPass, fits_densely
from planners.scoring.reached_states import TooManyStates

# From a batch of states: each decision that may be drawn for them, after its chance.
Choices = Callable[[State], Iterable[tuple[float, Decision]]]


class _BranchingPass(ForwardPass):
    """A push is linear in the distribution, so each choice pushes its share, and what follows adds up."""

    def ask_and_push(self, step: int, tally: Tally, recording: Any) -> None:
        (places, state), now, world = self.reached(step), self.now, self.problem.world
        layers = [chances for chances in now[:2] if len(chances)]
        shares, blocks = [chances[places] for chances in layers], now.reached.copy()
        width = int(world.sizes[(state.slot + 1) % len(world.sizes)]) * self.work.span
        following = int(self.problem.layout.combinations[state.slot + 1]) * self.table.device_states
        sums, reached = np.zeros((len(layers), following, width)), np.zeros(following, bool)
        for chance, decision in self.policy(state):
            self.take(places, state, decision)
            now.reached[:] = blocks
            for chances, share in zip(layers, shares, strict=True):
                chances.fill(0)
                chances[places] = chance * share
            self.push(state.slot, tally)
            reached |= (rows := now.reached[:following])
            for total, chances in zip(sums, layers, strict=True):
                total[rows] += chances[: total.size].reshape(total.shape)[rows]
        now.reached[:following] = reached
        for total, chances in zip(sums, layers, strict=True):
            chances[: total.size] = total.ravel()


def expected_at_random(choices: Choices, home: Home) -> Expected:
    """Raises TooManyStates on a home too large to lay out."""
    if not fits_densely(problem := Problem.of(home)):
        raise TooManyStates(f"{home.name}: has too many states to follow every draw.")
    return _BranchingPass(choices, problem, None).run()

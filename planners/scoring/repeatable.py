"""A short check that a user's function depends on the state alone. No check can prove it.

It must answer alike twice in every state reached, and again afterwards, with the slots backwards and the states
shuffled, and for some states by themselves. Memory, chance, or a dependence on the rest of the batch shows there.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.simulation.days import sample_days
from paces_env.simulation.dynamics import decision_for
from planners.abilities import RunsUserCode, only_simulated
from planners.policy import Policy, repeatable
from planners.scoring.reached_states import Layer, layers

_ASKED_AGAIN, _ASKED_ALONE = 20_000, 600
# In another batch a network rounds differently, which tips about one decision in a million.
_ROUNDING_SHARE = 1e-4


class NotRepeatable(Exception):
    """The policy has memory, acts at random or cannot be asked about every state."""


class _Witness:
    def __init__(self, policy: Policy, home: Home) -> None:
        self.policy, self.home, self.rng = policy, home, np.random.default_rng(0)
        self.kept: list[tuple[State, np.ndarray]] = []
        self.asked = 0

    def calls(self) -> int:
        """How often the user's own code has been called."""
        return self.policy.calls if isinstance(self.policy, RunsUserCode) else self.asked

    def _answers(self, state: State) -> np.ndarray:
        self.asked += 1
        try:
            decision = decision_for(self.home, state, self.policy.decide(state.batch()))
            return np.column_stack(list(decision._asdict().values()))
        except Exception as error:  # A memory sized for one batch breaks on the next. A bug will show in play too.
            raise NotRepeatable from error

    def decide(self, state: State) -> Decision:
        answers = self._answers(state)
        if not np.array_equal(answers, self._answers(state)):
            raise NotRepeatable
        # Few states are asked many times over, which a rare chance needs.
        rows = self.rng.integers(len(answers), size=min(_ASKED_AGAIN // self.home.steps + 1, 100 * len(answers)))
        self.kept.append((state.take(rows), answers[rows]))
        starts, moves, options = np.split(answers, np.array([0, 1]) + len(self.home.appliances), axis=1)
        return Decision(starts > 0, moves[:, 0], options=options)

    def ask_again(self) -> None:
        changed = asked = 0
        for state, answers in reversed(self.kept):
            alone = self.rng.integers(len(answers), size=(_ASKED_ALONE // self.home.steps + 1, 1))
            for rows in (np.arange(len(answers)), *alone):
                again = self._answers(state.take(rows))
                differ = (again != answers[rows]).any(axis=1).sum()
                # Rounding gives the same answer to the same batch, and chance does not.
                if differ and not np.array_equal(again, self._answers(state.take(rows))):
                    raise NotRepeatable
                changed, asked = changed + differ, asked + len(rows)
        if changed > _ROUNDING_SHARE * asked:
            raise NotRepeatable


def checked_layers(policy: Policy, home: Home) -> Iterator[Layer]:
    """`layers`, but it raises NotRepeatable, at the latest after the last, unless they can be trusted."""
    if only_simulated(policy):
        raise NotRepeatable
    witness = _Witness(policy, home)
    try:
        yield from layers(policy if repeatable(policy) else witness, home)
        witness.ask_again()
    except NotRepeatable:
        # An agent that counts its calls to tell the time is left at the start of an episode, to be played next.
        for _ in range(-witness.calls() % home.steps):
            with suppress(Exception):
                policy.decide(sample_days(home, 1).first_state(home))
        raise

"""A short check that a user's function depends on the state alone. No check can prove it.

A sample of the states that it decided is asked again, with the slots backwards and the states shuffled, and some by
themselves. Memory, chance, or a dependence on the rest of the batch shows there.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.days import sample_days
from paces_env.simulation.dynamics import decision_for
from planners.policy import Planner

_ASKED_AGAIN, _ASKED_ALONE = 20_000, 150
# In another batch a network rounds differently, which tips about one decision in a million.
_ROUNDING_SHARE = 1e-4


class NotRepeatable(Exception):
    """The policy has memory, acts at random or cannot be asked about every state."""


class _Witness(Planner):
    def __init__(self, policy: Planner, home: Home) -> None:
        self.policy, self.home, self.rng = policy, home, np.random.default_rng(0)
        self.kept: list[tuple[State, Decision]] = []
        self.asked = 0

    def calls(self) -> int:
        """How often the user's own code has been called."""
        return getattr(self.policy, "calls", self.asked)

    def _ask(self, state: State) -> Decision:
        self.asked += 1
        try:
            return decision_for(self.home, state, self.policy.decide(state.batch()))
        except Exception as error:  # A memory sized for one batch breaks on the next. A bug will show in play too.
            raise NotRepeatable from error

    def decide(self, state: State) -> Decision:
        decision, count = self._ask(state), len(state.level)
        # Few states are asked many times over, which a rare chance needs.
        rows = self.rng.integers(count, size=min(_ASKED_AGAIN // self.home.steps + 1, 100 * count))
        self.kept.append((state.take(rows), decision._take(rows)))
        return decision

    def ask_again(self) -> None:
        changed = asked = 0
        for state, decision in reversed(self.kept):
            alone = self.rng.integers(len(state.level), size=(_ASKED_ALONE // self.home.steps + 1, 1))
            for rows in (np.arange(len(state.level)), *alone):
                if (again := self._ask(state.take(rows))) != (before := decision._take(rows)):
                    # Rounding gives the same answer to the same batch, and chance does not.
                    if again != self._ask(state.take(rows)):
                        raise NotRepeatable
                    pairs = zip(again._asdict().values(), before._asdict().values(), strict=True)
                    changed += np.column_stack([ours != theirs for ours, theirs in pairs]).any(axis=1).sum()
                asked += len(rows)
        if changed > _ROUNDING_SHARE * asked:
            raise NotRepeatable


@contextmanager
def checked(policy: Planner, home: Home) -> Iterator[Planner]:
    """The policy to ask. NotRepeatable is raised, at the latest on leaving, unless its answers can be trusted."""
    if policy.only_simulated:
        raise NotRepeatable
    witness = _Witness(policy, home)
    try:
        yield witness if policy.needs_check else policy
        witness.ask_again()
    except NotRepeatable:
        # An agent that counts its calls to tell the time is left at the start of an episode, to be played next.
        for _ in range(-witness.calls() % home.steps):
            with suppress(Exception):
                policy.decide(sample_days(home, 1).first_state(home))
        raise

"""A quick test that a user's policy depends on the state alone, as exact evaluation requires. No test can prove it.

A sample of the states that the policy decided is queried again, with the slots in reverse and the states shuffled, and
some states singly. Memory, randomness or a dependence on the rest of the batch then changes the answers.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.days import sample_days
from paces_env.simulation.dynamics import decision_for
from planners.policy import Planner

_REQUERIED, _REQUERIED_SINGLY = 20_000, 150
# In another batch a network rounds differently, which changes about one decision in a million.
_ROUNDING_SHARE = 1e-4


class NotRepeatable(Exception):
    """The policy cannot be evaluated exactly: it has memory, acts at random or cannot be queried in every state."""


class _QueryRecorder(Planner):
    def __init__(self, policy: Planner, home: Home) -> None:
        self.policy, self.home, self.rng = policy, home, np.random.default_rng(0)
        self.kept: list[tuple[State, Decision]] = []
        self.asked = 0

    def calls(self) -> int:
        """The number of times that the user's policy function or agent has been called so far."""
        return getattr(self.policy, "calls", self.asked)

    def _ask(self, state: State) -> Decision:
        self.asked += 1
        try:
            return decision_for(self.home, state, self.policy.decide(state.batch()))
        except Exception as error:  # Memory sized for one batch breaks on the next. A bug recurs in simulation.
            raise NotRepeatable from error

    def decide(self, state: State) -> Decision:
        decision, count = self._ask(state), len(state.level)
        # If there are few states, each is queried many times, to catch rare random actions.
        rows = self.rng.integers(count, size=min(_REQUERIED // self.home.steps + 1, 100 * count))
        self.kept.append((state.take(rows), decision._take(rows)))
        return decision

    def ask_again(self) -> None:
        changed = queried = 0
        for state, decision in reversed(self.kept):
            alone = self.rng.integers(len(state.level), size=(_REQUERIED_SINGLY // self.home.steps + 1, 1))
            for rows in (np.arange(len(state.level)), *alone):
                if (again := self._ask(state.take(rows))) != (before := decision._take(rows)):
                    # Rounding gives the same answer to the same batch, and randomness does not.
                    if again != self._ask(state.take(rows)):
                        raise NotRepeatable
                    pairs = zip(again._asdict().values(), before._asdict().values(), strict=True)
                    changed += np.column_stack([ours != theirs for ours, theirs in pairs]).any(axis=1).sum()
                queried += len(rows)
        if changed > _ROUNDING_SHARE * queried:
            raise NotRepeatable


@contextmanager
def checked(policy: Planner, home: Home) -> Iterator[Planner]:
    """Yield the policy to query for exact evaluation, and check that its decisions depend on the state alone.

    If they do not, `NotRepeatable` is raised, at the latest when the context exits.
    """
    if policy.only_simulated:
        raise NotRepeatable
    recorder = _QueryRecorder(policy, home)
    try:
        yield recorder if policy.needs_check else policy
        recorder.ask_again()
    except NotRepeatable:
        # An agent may count its calls to tell the time. Bring it to the start of an episode, ready for simulation.
        for _ in range(-recorder.calls() % home.steps):
            with suppress(Exception):
                policy.decide(sample_days(home, 1).first_state(home))
        raise

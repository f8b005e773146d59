"""Run a student's hand-written rule (part 1) through whole days, so that a rule with memory is marked correctly."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from experiments.course.running.work import Mistake, Work
from paces_env.tiny import TinyEnv

ActionOf = Callable[[int], int]


class _NotRepeatable(Exception):
    """The student's rule gave two different actions for the same state, so it has memory or is stochastic."""


class RuleRunner:
    """Collects the actions of a student's `rule` function on each of `days`, which are lists of usage states."""

    def __init__(self, work: Work, env: TinyEnv, days: list[list[int]]) -> None:
        self._work, self._env, self._days = work, env, days
        self._describe, self._action_of = cache(env.describe), cache(env.action_of)
        self._usage_states = len(env.home.usage.initial)
        self._largest_clipped_move = 0

    def _query(self, module: Any, state: int) -> int:
        home = self._env.home
        answer = self._work.call(module, "rule", self._describe(state), home)
        try:
            starts, move = answer
            starts = np.broadcast_to(np.asarray(starts, float), len(home.appliances))
            steps = float(np.asarray(move, float).item())
        except (TypeError, ValueError):
            raise Mistake(f"rule() returned {answer!r:.80}. Return (starts, move), like [True, False], -1.") from None
        if not np.isfinite(starts).all():
            raise Mistake(f"rule() returned the starts {answer[0]!r:.80}. Give True or False for each appliance.")
        if not steps.is_integer():
            raise Mistake(f"rule() returned the move {steps:g}. Give a whole number of steps: try round().")
        clipped = min(max(int(steps), -home.rules.max_down), home.rules.max_up)
        if clipped != steps:
            self._largest_clipped_move = max(self._largest_clipped_move, int(steps), key=abs)
        return self._action_of(tuple((starts > 0).tolist()), clipped)

    def _roll_out(self, policy: ActionOf, day: list[int]) -> list[int]:
        state, actions = int(np.flatnonzero(self._env.initial_state_distrib)[0]), []
        for usage in day:
            # The usage state is the least significant part of a state's index.
            state += usage - state % self._usage_states
            actions.append(policy(state))
            state = self._env.P[state][actions[-1]][0][1]
        return actions

    def _without_memory(self) -> list[list[int]]:
        """Return the rule's actions on every day, provided that it is a deterministic function of the state.

        The rule is queried day by day, then reloaded and queried on the states in reverse order. _NotRepeatable is
        raised if any state gets two different actions.
        """
        module, table = self._work.load(), dict[int, int]()

        def query(state: int) -> int:
            action = self._query(module, state)
            if table.setdefault(state, action) != action:
                raise _NotRepeatable
            return action

        for day in dict.fromkeys(map(tuple, self._days)):
            self._roll_out(query, list(day))
        module = self._work.load(1)
        for state in sorted(table, reverse=True):
            query(state)
        return [self._roll_out(table.__getitem__, day) for day in self._days]

    def actions(self) -> list[list[int]]:
        actions = None
        # A rule with memory may fail when it is queried out of order. A real bug will raise again below.
        with suppress(Exception):
            actions = self._without_memory()
        if actions is None:
            self._largest_clipped_move = 0
            actions = [
                self._roll_out(partial(self._query, self._work.load(i)), day) for i, day in enumerate(self._days)
            ]
            self._work.notes.append(
                "Your rule has memory or is random, so it was reloaded for each day, with a fixed seed."
            )
        if self._largest_clipped_move:
            home = self._env.home
            self._work.notes.append(
                f"Your rule returned moves as large as {self._largest_clipped_move:+}, which were clipped to the "
                f"range {-home.rules.max_down} to +{home.rules.max_up}. "
                f"A move counts steps of {home.battery.step_wh:g} Wh, not watts."
            )
        return actions

"""Computes the plans of model predictive control (MPC) for every state at once, as a table of values.

MPC's forecast depends only on the slot t and the exogenous state u. So its post-decision value function,

    W[t][p', d', u, b']

has the layout of dp's table, and MPC's decision is a one-step lookahead. One slot's W takes a backward induction
through the later slots, in which each u keeps its own forecast. A whole table costs about T / 2 of dp's solves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from paces_env.jit.packing import Writable
from paces_env.mdp.exogenous import Conditions, Exogenous
from planners.exact.kernels.backward import Day, Part, Workspace, backward, table_of
from planners.exact.problem import Problem
from planners.exact.solution import Solution
from planners.mixed_integer.safety import SafetyMargin


def _cost_to_go(
    problem: Problem, safety: SafetyMargin, forecasts: Exogenous, closing_cost: np.ndarray, first: int
) -> np.ndarray:
    """Run backward induction on deterministic forecasts, and return the post-decision values of slot `first` − 1.

    `forecasts` has a row for each slot and a column for each forecast, and `closing_cost` is by (devices' state,
    column, charge level). If `first` is 0, the result is the cost-to-go of each state in which the day can begin.
    """
    slots, columns = forecasts.levels.usage_wh.shape
    rules, levels = problem.rules, problem.rules.top + 1
    cells = (problem.layout.combinations[1:] * columns * problem.carried_states).astype(np.int64)
    block_size = cells[max(first - 1, 0) :].max()  # A slot needs only the next, so two blocks take turns.
    table = table_of(problem, np.empty(2 * block_size))._replace(offsets=np.arange(slots + 1) % 2 * block_size)

    def block(slot: int) -> np.ndarray:
        return table.values[table.offsets[slot] :][: cells[slot]].reshape(-1, columns, levels)

    unlimited, opening = np.full((slots, columns), np.inf), np.empty(problem.carried_states)
    day = Day(forecasts.arrays, -unlimited, unlimited)
    work = Workspace.of(rules, columns, table.device_states)
    block(slots - 1)[:] = closing_cost
    missing = safety.missing_cost(np.arange(levels)) if safety.least_levels.any() else None
    for slot in reversed(range(first, slots)):
        backward(rules, day, table, work, Part(slot, slot, 0, 1), opening)
        if missing is not None:
            (block(slot - 1) if slot else opening.reshape(-1, levels))[:] += missing[slot - 1]
    return block(first - 1) if first else opening


class Plans(Writable):
    """Model predictive control's table of post-decision values for one day.

    Each slot is computed on first use. With `next_day`, the plans extend through the following day. It gives that day's
    forecast from the distribution of its type.
    """

    def __init__(self, problem: Problem, safety: SafetyMargin, next_day: Callable[[Any], Conditions] | None) -> None:
        self.problem, self.safety = problem, safety
        self.next_day = next_day
        self.closing_costs: dict[bytes, np.ndarray] = {}
        self.solution = Solution(
            problem.with_breakpoints(safety.first_breakpoints), {0: np.empty(problem.offsets[-1])}, np.nan
        )
        self.filled = np.zeros(problem.home.slots, bool)

    def _closing_cost(self, types: np.ndarray) -> np.ndarray:
        """The cost-to-go after today, by devices' state and charge level, given the distribution of tomorrow's type."""
        problem = self.problem
        if self.next_day is None:
            return problem.final_cost[None]
        if (key := types.tobytes()) not in self.closing_costs:
            day = Exogenous.certain(self.next_day(types), types.argmax())
            cost = _cost_to_go(problem, self.safety, day, problem.final_cost, 0)
            self.closing_costs[key] = cost.reshape(-1, problem.rules.top + 1)
        return self.closing_costs[key]

    def fill(self, slot: int, forecasts: Conditions) -> None:
        """Compute one slot's post-decision values by planning the rest of the day on `forecasts`.

        The forecasts cover this slot and each later one, given each of this slot's exogenous states.
        """
        whole_day = forecasts.take(np.maximum(np.arange(-slot, len(forecasts.usage_wh)), 0))
        exogenous = self.problem.exogenous
        days = Exogenous.certain(whole_day, exogenous.day_types[slot, : exogenous.sizes[slot]])
        beliefs, own = np.unique(exogenous.next_types_from(slot), axis=0, return_inverse=True)
        closing_cost = np.stack([self._closing_cost(types) for types in beliefs], axis=1)[:, own.ravel()]
        ahead = _cost_to_go(self.problem, self.safety, days, closing_cost, slot + 1)
        np.add(ahead, self.safety.held_per_step * np.arange(ahead.shape[-1]), out=self.solution.ahead(slot))
        self.filled[slot] = True

"""The best that the setpoint control allows, which part 4 is marked against. It never breaches by choice."""

import itertools
from functools import cache

import numpy as np

from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.simulation.controls import Control
from paces_env.simulation.dynamics import step
from planners.exact.problem import Problem
from planners.exact.solution import Solution


@cache
def every_state(home: Home) -> list[State]:
    """For each slot, all states in the table's order: by progress, then usage state, then charge level."""
    layout, states = Problem.of(home).layout, []
    for t in range(home.slots):
        least, counts = layout.least[t], layout.counts[t]
        progress = np.array(list(itertools.product(*map(range, least, least + counts))), int).reshape(-1, len(least))
        progress = progress[layout.number(t, progress).argsort()]
        row, u, level = np.indices((len(progress), home.usage.counts[t], home.battery.levels)).reshape(3, -1)
        states.append(State(t, progress[row], level, u, home.usage_wh[t, u]).batch())
    return states


class _BySetpoint(Solution):
    def best(self, state: State, *_: object, **__: object) -> tuple[Decision, np.ndarray]:
        """Try every set of starts with every move between the lowest setpoint's and the highest's."""
        home, count = self.problem.home, len(state.level)
        control, values = Control(home, "setpoint"), np.full(count, np.inf)
        best = Decision(np.zeros(state.progress.shape, bool), np.zeros(count, np.int64))
        idle = step(home, state, best)[0]
        for flags in itertools.product((False, True), repeat=len(home.appliances)):
            starts = np.array(flags)
            # A flag that changes nothing repeats an earlier set.
            rows = np.flatnonzero(((step(home, state, Decision(starts, best.move))[0] > idle) == starts).all(axis=1))
            if not len(rows):
                continue
            moves, highest = (
                control.decisions(state.take(rows), np.tile([*flags, end], (len(rows), 1))).move for end in (-1, 1)
            )
            while len(rows):
                some = state.take(rows)
                found = self.value_of(some, *step(home, some, Decision(starts, moves)))
                better = found < values[rows] - 1e-13
                values[rows[better]], best.starts[rows[better]], best.move[rows[better]] = (
                    found[better],
                    starts,
                    moves[better],
                )
                more = moves < highest
                rows, moves, highest = rows[more], moves[more] + 1, highest[more]
        return best, values


@cache
def best_setpoints(home: Home) -> Solution:
    problem, levels = Problem.of(home), home.battery.levels
    solution = _BySetpoint(problem, {0: np.empty(int(problem.cells.sum()))}, np.nan)
    solution.ahead(home.slots - 1)[:] = problem.final_cost
    for t, state in reversed(list(enumerate(every_state(home)))):
        values = solution.best(state)[1].reshape(-1, home.usage.counts[t], levels)
        if t:
            solution.ahead(t - 1)[:] = (
                home.usage.transitions[t - 1, : home.usage.counts[t - 1], : values.shape[1]] @ values
            )
    objective = home.usage.initial[: values.shape[1]] @ values[0, :, home.battery.initial_level]
    return _BySetpoint(problem, solution.tables, float(objective))

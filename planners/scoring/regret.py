"""Regret: how much more each decision costs than the optimal one, measured by the optimal action values.

In expectation, a day's regrets add up to the policy's optimality gap: its expected cost less the optimum.
"""

from contextlib import suppress

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.state import State, Step
from paces_env.simulation.days import Days
from paces_env.simulation.trace import Trace
from planners.exact.problem import Problem, TooLarge
from planners.exact.solution import Solution, solve


def optimum_of(home: Home, most_mb: float = np.inf) -> Solution | None:
    """Solve the home exactly, or return None if its value table would exceed `most_mb` or the memory limit."""
    problem = Problem.of(home)
    with suppress(TooLarge):
        return solve(problem) if problem.table_mb <= most_mb else None
    return None


def step_regret(optimum: Solution, state: State, effect: Step) -> np.ndarray:
    """The regret of each decision that led from `state` to `effect`: its optimal action value less the best one's."""
    regret = optimum.action_values(state, effect) - optimum.best(state)[1]
    return np.maximum(regret, 0)  # Rounding can make it slightly negative.


def simulated_regret(optimum: Solution, trace: Trace, days: Days) -> np.ndarray:
    """The regret of every decision in the simulated trajectories, as an array of shape (episodes, steps)."""
    return np.column_stack([step_regret(optimum, *trace.at(days, t)) for t in range(trace.home.steps)])

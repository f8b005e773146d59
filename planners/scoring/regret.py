"""Where a policy loses money: each decision's cost over the best one, by the DP's action values.

A day's regrets add up, in expectation, to the policy's objective less the optimum.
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
    """The exact table, if it fits."""
    problem = Problem.of(home)
    with suppress(TooLarge):
        return solve(problem) if problem.table_mb <= most_mb else None
    return None


def step_regret(optimum: Solution, state: State, effect: Step) -> np.ndarray:
    """What the decisions that had this effect cost over the best ones."""
    regret = optimum.action_values(state, effect) - optimum.best(state)[1]
    return np.maximum(regret, 0)  # Rounding can leave a trace under 0.


def simulated_regret(optimum: Solution, trace: Trace, days: Days) -> np.ndarray:
    """(episodes, slots): the regret of each decision played."""
    return np.column_stack([step_regret(optimum, *trace.at(days, t)) for t in range(trace.home.steps)])

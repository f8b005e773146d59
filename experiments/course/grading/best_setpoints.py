"""The optimal policy under the setpoint control, which part 4 of the assignment (PPO) is marked against.

With that control, an action picks a target meter reading inside the privacy band. So this policy never leaves the band
by choice, and may cost a little more than the unrestricted optimum.
"""

from functools import cache

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.model import Feasible
from paces_env.mdp.state import Decision, State, options_of
from paces_env.simulation.controls import Control
from planners.exact.problem import Problem
from planners.exact.solution import Solution


@cache
def every_state(home: Home) -> list[State]:
    """Return a batch of all the home's states for each time slot.

    Each batch is in the value table's order: by the appliances' progress, then usage state, then state of charge.
    """
    return [home.mdp.all_states(t) for t in range(home.slots)]


def _backup(home: Home, state: State, ahead: np.ndarray) -> tuple[Decision, np.ndarray]:
    """Return the best decision and the value of each state, by a Bellman backup over the setpoint control's actions.

    Only battery moves between those of the lowest and the highest setpoint are allowed. `ahead` is the post-decision
    value function.
    """
    control = Control(home, "setpoint")

    def within_reach(each: Feasible) -> np.ndarray:
        starts, options = each.decision.starts, options_of(each.decision)
        least, greatest = (control.steered(each.state, starts, end, options).move[:, None] for end in (-1, 1))
        return (least <= each.moves) & (each.moves <= greatest)

    return home.mdp.bellman_backup(state, ahead, within_reach)


class _BySetpoint(Solution):
    def best(self, state: State, *_: object, **__: object) -> tuple[Decision, np.ndarray]:
        final_cost = self.problem.final_cost
        decision, values = _backup(self.problem.home, state.batch(), self.ahead(state.slot) - final_cost)
        return decision, values + final_cost[state.level]


@cache
def best_setpoints(home: Home) -> Solution:
    problem = Problem.of(home)
    tables, objective = home.mdp.backward_induction(lambda state, ahead: _backup(home, state, ahead)[1])
    return _BySetpoint(
        problem, {0: np.concatenate([(each + problem.final_cost).ravel() for each in tables])}, objective
    )

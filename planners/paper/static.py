"""The `static` planner: Algorithm 2 of Li, Wu and Shi as their equations state it, with one open-loop plan."""

from typing import Any

import numpy as np

from paces_env.home.home import Home
from planners.exact.fixed_plan import LINEAR_FEATURES, Plan, unroll
from planners.exact.infeasible import ProblemOf
from planners.exact.problem import Problem
from planners.exact.solution import Solution, solve
from planners.paper.scenarios import add_worst_days, scenarios_of
from planners.scoring.certificate import certify


def _enforcing(pairs: np.ndarray) -> ProblemOf:
    def problem_of(home: Home) -> Problem:
        # A fixed plan cannot react to usage. It pays for the mean, and must keep the band at the enforced extremes.
        rules, hours = home.rules, home.slot_hours
        least_wh = np.where(pairs, home.usage_wh, np.inf).min(axis=1)
        greatest_wh = np.where(pairs, home.usage_wh, -np.inf).max(axis=1)
        floor_wh = np.maximum(rules.reference_wh - rules.band_wh - least_wh, -home.usage.least_w * hours)
        ceiling_wh = rules.reference_wh + rules.band_wh - greatest_wh
        return Problem.of(home, home.expected).within(floor_wh[:, None], ceiling_wh[:, None])

    return problem_of


class Static(Plan):
    """The cheapest fixed (open-loop) plan that keeps the privacy band and exports nothing on every possible day."""

    name = "static"
    supports = LINEAR_FEATURES

    def __init__(self, home: Home) -> None:
        self.check_home(home)

        def attempt(enforced: np.ndarray, changed_slots: int) -> tuple[Solution, Any]:
            solution = solve(_enforcing(enforced)(home))
            if solution.objective == np.inf:
                return solution, None
            worst = certify(Plan(home, *unroll(solution)), home)
            return solution, (worst, np.array(worst.usage_states))

        last, self.rounds = add_worst_days(home, _enforcing, attempt)
        super().__init__(home, *unroll(last))
        self.scenarios = scenarios_of(self.rounds)
        self.objective = self.rounds[-1].objective

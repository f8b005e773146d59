"""The `large-home` planner: a heuristic for homes with too many appliances for exact dynamic programming (DP).

1. HiGHS solves the linear relaxation on expected usage, and each appliance takes the start with the most weight.
2. Three appliances at a time are set free, and an exact DP on that usage finds their best starts.
3. One appliance at a time tries every start, judged by an exact battery DP under the random usage.
4. The policy is an exact DP over the battery and the two appliances that gain most from reacting to
   usage. The others keep their starts.

The relaxation also gives the lower bound. Any policy's expected decisions are a solution of it, and its
cost is convex, so by Jensen's inequality no policy is cheaper.
"""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from paces_env.home.features import Feature
from paces_env.home.home import Home
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.state import Decision, State
from planners.exact.fixed_plan import from_starts, keeping_to, scheduled_w, start_range, unroll
from planners.exact.infeasible import Infeasible
from planners.exact.problem import Problem, check_fits, max_table_mb
from planners.exact.robust import least_excess_problem
from planners.exact.solution import Solution, solve
from planners.mixed_integer.model import Model
from planners.policy import Planner

# Effort is counted in table entries and not in seconds, so a home always gets the same plan.
_GROUP_CELLS, _SINGLE_CELLS = 1e9, 2e9
_MAX_GROUPS = 1500
_MAX_STEP_MB = 300
_MAX_BOUND_SLOTS = 3000
_GAIN = 1e-12


class _Search:
    """A local search over the appliances' planned runs, which frees a few at a time and optimises them by exact DP."""

    def __init__(self, home: Home, planned: np.ndarray) -> None:
        self.home = home.replace(days=1, **{"reference_w": home.reference_w} if home.privacy else {})
        self.planned = planned

    def part(self, free: Sequence[int]) -> Home:
        """A copy of the home with only the appliances in `free`, their windows narrowed to respect the others' runs."""
        others, names = self.planned.copy(), [self.home.appliances[i].name for i in free]
        others[:, list(free)] = 0
        appliances = []
        for i in free:
            own, (first, last) = self.home.appliances[i], start_range(self.home, others, i)
            after = own.after if own.after in names else None
            appliances.append(dataclasses.replace(own, first_slot=first, end_slot=last + own.slots, after=after))
        return self.home.replace(appliances=appliances)

    def fixed_wh(self, free: Sequence[int]) -> np.ndarray:
        """The energy that the planned appliances outside `free` draw in each slot, with shape (slots, 1)."""
        return scheduled_w(self.home, self.planned, free)[:, None] * self.home.slot_hours

    def around(self, problem: Problem, free: Sequence[int], hard: bool = False) -> Problem:
        levels = problem.exogenous.levels._replace(usage_wh=problem.exogenous.levels.usage_wh + self.fixed_wh(free))
        problem = problem.replace(exogenous=problem.exogenous.with_levels(levels))
        return problem.in_band() if hard else problem

    def improve_groups(self, known: Conditions, hard: bool) -> None:
        count, rng = len(self.home.appliances), np.random.default_rng(0)
        groups = list(combinations(range(count), min(3, count)))
        best, spent, idle = np.inf, 0.0, 0
        for index in np.resize(rng.permutation(len(groups)), _MAX_GROUPS):
            free = list(groups[index])
            problem = Problem.of(self.part(free), known)
            if hard:
                problem = problem.replace(rules=least_excess_problem(problem.home).rules)
            idle += 1
            if _affordable(problem):
                solution = solve(self.around(problem, free))
                spent += solution.table().size
                if solution.objective < best - _GAIN:
                    best, idle, self.planned[:, free] = solution.objective, 0, unroll(solution)[0]
            if idle >= len(groups) or spent > _GROUP_CELLS:
                return

    def improve_singles(self, hard: bool) -> None:
        battery = Problem.of(self.part([]))
        best, spent, improved = solve(self.around(battery, [], hard)).objective, 0.0, True
        while improved:
            improved = False
            for i in range(len(self.home.appliances)):
                chosen, (first, last) = self.planned[:, i].copy(), start_range(self.home, self.planned, i)
                for start in range(first, last + 1):
                    spent += battery.cells.sum()
                    if spent > _SINGLE_CELLS:
                        break
                    self.planned[:, i] = from_starts(self.home, start)[:, i]
                    objective = solve(self.around(battery, [], hard)).objective
                    if objective < best - _GAIN:
                        best, chosen, improved = objective, self.planned[:, i].copy(), True
                self.planned[:, i] = chosen

    def set_free(self, hard: bool) -> tuple[list[int], Solution]:
        free: list[int] = []
        best = solve(self.around(Problem.of(self.part([])), [], hard))
        for _ in range(2):
            for chosen in [[*free, i] for i in range(len(self.home.appliances)) if i not in free]:
                problem = self.around(Problem.of(self.part(chosen)), chosen, hard)
                if _affordable(problem) and (solution := solve(problem)).objective < best.objective - _GAIN:
                    free, best = chosen, solution
        return free, best


def _affordable(problem: Problem) -> bool:
    return problem.table_mb <= min(_MAX_STEP_MB, max_table_mb())


class LargeHome(Planner):
    """A heuristic policy for a home with too many appliances for exact dynamic programming.

    `objective` is its exact expected cost, and `lower_bound` is a cost that no policy can beat.
    """

    name = "large-home"
    objective: float
    guaranteed = False

    def __init__(self, home: Home) -> None:
        super().__init__(home)
        check_fits(Problem.of(home.replace(appliances=())))
        hard = self.guaranteed
        relaxed = Model(home, home.expected).solve("none")
        assert relaxed is not None, "an idle battery is always a solution under a penalty"
        self._bound_for_a_day = relaxed.objective
        search = _Search(home, relaxed.running.cumsum(axis=0))
        heaviest = home.exogenous.levels.usage_wh.max(axis=1, where=home.exogenous.possible(), initial=0)
        search.improve_groups(home.expected._replace(usage_wh=heaviest) if hard else home.expected, hard)
        search.improve_singles(hard)
        self.free, self.solution = search.set_free(hard)
        if home.days > 1:
            self.solution = solve(self.solution.problem.replace(days=home.days))
        self.planned, self.fixed_wh = search.planned, search.fixed_wh(self.free)
        self.objective = self.solution.objective
        if self.objective == np.inf:
            raise Infeasible(
                f"{home.name}: the search found no plan that guarantees a band of ±{home.band_w:g} W, "
                "though one may exist. Widen the band, or use large-home, which weighs excess by the penalty."
            )

    @cached_property
    def lower_bound(self) -> float | None:
        """A lower bound on any policy's expected daily cost, from the linear relaxation on the expected day.

        It is None with random prices, in which the cost is not convex, and for horizons that would take minutes.
        """
        home = self.home
        if Feature.RANDOM_PRICES in home.features or (home.days > 1 and home.steps > _MAX_BOUND_SLOTS):
            return None
        relaxed = Model(home).solve("none") if home.days > 1 else None
        return relaxed.objective / home.days if relaxed else self._bound_for_a_day

    @cached_property
    def _fallback(self) -> Solution:
        problem = self.solution.problem
        return solve(least_excess_problem(problem.home).replace(exogenous=problem.exogenous, days=problem.days))

    def _decide(self, state: State) -> Decision:
        known, part = self.home.known(state), state._replace(progress=state.progress[:, self.free])
        known = known._replace(usage_wh=known.usage_wh + self.fixed_wh[state.slot])
        decision, values = self.solution.best(part, known=known)
        if (infeasible := values == np.inf).any():
            decision._put(infeasible, self._fallback.best(part.take(infeasible), known=known.take(infeasible))[0])
        starts = keeping_to(self.home, self.planned[state.slot], state)
        starts[:, self.free] = decision.starts
        return Decision(starts, decision.move)


class LargeHomeRobust(LargeHome):
    """The `large-home` heuristic with the privacy band as a hard constraint on every possible day."""

    name = "large-home-robust"
    guaranteed = True

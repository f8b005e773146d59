"""`mpc` and `mpc-margin`: receding-horizon planning on expected chance, the way EMHASS plans."""

from typing import Any

import numpy as np

from paces_env.checks import check_number
from paces_env.home.features import EVERY_FEATURE, Feature
from paces_env.home.home import Home
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.state import Decision, State
from planners.baselines.mpc_table import Plans
from planners.exact.problem import Problem, TooLarge, check_fits
from planners.exact.solution import Solution
from planners.mixed_integer.safety import SafetyMargin
from planners.policy import Planner


class _Receding(Planner):
    """In each slot, it plans the rest of the day, and any next one, as if usage, solar and prices will be as expected.

    `margin` is in standard deviations of each slot's usage less solar. With a band, the plan keeps that much charge
    and room in hand. Without one, it expects that much more load.
    """

    def __init__(self, home: Home, margin: float) -> None:
        super().__init__(home)
        variances = (chain.variance for chain in home.exogenous.chains if chain.SIGN)
        self.margin, margin_wh = margin, margin * np.sqrt(sum(variances)) * home.slot_hours
        self.more_load_wh = margin_wh * (not home.privacy)
        self.safety = SafetyMargin.of(home, margin_wh * bool(home.privacy))

    def _forecasts(self, slot: int) -> Conditions:
        expected = self.home.exogenous.forecasts(slot)
        return expected._replace(usage_wh=expected.usage_wh + self.more_load_wh[slot:, None]).netted()

    def _next_day(self, day: int) -> Conditions | None:
        if day + 1 == self.home.days:
            return None
        return self.home.expected._replace(usage_wh=self.home.expected.usage_wh + self.more_load_wh).netted()

    def replan(self, home: Home) -> Planner:
        return mpc_margin(home, self.margin)


class MpcByHighs(_Receding):
    """`mpc` without a table: a program for each state. Only its first slot moves the battery by whole steps."""

    name = "mpc"
    slow = True

    def _decide(self, state: State) -> Decision:
        _, distinct, inverse = np.unique(state.columns(), axis=0, return_index=True, return_inverse=True)
        forecasts = self._forecasts(state.slot)
        starts, moves = zip(*(self._first_step(state.take(int(row)), forecasts) for row in distinct), strict=True)
        return Decision(np.array(starts)[inverse.ravel()], np.array(moves)[inverse.ravel()])

    def _first_step(self, state: State, forecasts: Conditions) -> tuple[np.ndarray, int]:
        from planners.mixed_integer.model import Model

        home = self.home
        later = forecasts.take(np.s_[1:, int(home.exogenous.number_of(state))])
        parts = filter(None, (home.known(state.batch()), later, self._next_day(state.day)))
        known = Conditions(*map(np.concatenate, zip(*parts, strict=True)))
        schedule = Model(home, known, state, safety=self.safety).solve("choices", gap=1e-4)
        assert schedule is not None, "an idle battery is always a solution under a penalty"
        return schedule.running[0], round(schedule.moves[0])


class Mpc(_Receding):
    """`mpc` from a table of its plans. Devices keep their own chances in them."""

    supports = EVERY_FEATURE

    def __init__(self, home: Home, margin: float) -> None:
        super().__init__(home, margin)
        self.problem, self.plans = Problem.of(home), dict[bool, Plans]()
        check_fits(self.problem, copies=min(home.days, 2))

    def _solution(self, day: int, slot: int) -> Solution:
        if (last := day + 1 == self.home.days) not in self.plans:
            self.plans.setdefault(last, Plans(self.problem, self.safety, self._next_day(day)))
        if not (plans := self.plans[last]).filled[slot]:
            plans.fill(slot, self._forecasts(slot))
        return plans.solution

    def row_decider(self, table: Any, work: Any) -> Any:
        def decide(day: int, slot: int, *rows: Any) -> bool:
            decider: Any = self._solution(day, slot).row_decider()
            return decider(day, slot, *rows)

        return decide

    def _decide(self, state: State) -> Decision:
        solution, layout = self._solution(state.day, state.slot), self.problem.layout
        least, counts = layout.least[state.slot], layout.counts[state.slot]
        held = ((least <= state.progress) & (state.progress < least + counts)).all(axis=1)
        if held.all() or self.home.devices:
            return solution.best(state)[0]
        # A real appliance may have run outside its window, which the table has no place for.
        decision = MpcByHighs(self.home, self.margin).decide(state)
        if held.any():
            decision._put(held, solution.best(state.take(held))[0])
        return decision


def _usual_margin(home: Home) -> float:
    """docs/reference/planners.md says how these were tuned."""
    if home.privacy:
        return 3.0 if Feature.SOLAR in home.features else 12.0
    return 0.25


def mpc_margin(home: Home, margin: float | None = None) -> Planner:
    """From a table if that fits, and else by HiGHS."""
    margin = _usual_margin(home) if margin is None else margin
    check_number("margin", margin, -100, 100)
    try:
        return Mpc(home, margin)
    except TooLarge as error:
        if home.devices:
            raise TooLarge(f"{error} The planner 'mpc' needs that table to plan with devices.") from None
        return MpcByHighs(home, margin)


def mpc(home: Home) -> Planner:
    return mpc_margin(home, 0.0)

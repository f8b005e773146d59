"""The `mpc` and `mpc-margin` planners: model predictive control (MPC) on the expected forecast, as EMHASS plans."""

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
    """The base class of model predictive control: in each slot, plan again on the expected usage, solar and prices.

    The horizon is the rest of the day and any next day. `margin` is in standard deviations of a slot's net load. With a
    privacy band, the plan keeps that much charge and free capacity in reserve. Without one, it expects that much more
    load.
    """

    def __init__(self, home: Home, margin: float) -> None:
        super().__init__(home)
        self.margin = margin
        margin_wh = margin * np.sqrt(home.exogenous.net_variance) * home.slot_hours
        no_margin_wh = np.zeros_like(margin_wh)
        self.more_load_wh = no_margin_wh if home.privacy else margin_wh
        self.safety = SafetyMargin.of(home, margin_wh if home.privacy else no_margin_wh)

    def _forecasts(self, slot: int) -> Conditions:
        expected = self.home.exogenous.forecasts(slot)
        return expected._replace(usage_wh=expected.usage_wh + self.more_load_wh[slot:, None]).netted()

    def _next_day(self, types: np.ndarray | None = None) -> Conditions:
        """Return the forecast of the next day, given the distribution of its type."""
        expected = self.home.exogenous.expected(types)
        return expected._replace(usage_wh=expected.usage_wh + self.more_load_wh).netted()

    def replan(self, home: Home) -> Planner:
        return mpc_margin(home, self.margin)


class MpcByHighs(_Receding):
    """Model predictive control that solves a mixed-integer program in each state, for homes too large for a table.

    Only the first slot's battery move must be a whole number of charge levels.
    """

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
        parts = [home.known(state.batch()), later, *([self._next_day()] if state.day + 1 < home.days else [])]
        known = Conditions(*map(np.concatenate, zip(*parts, strict=True)))
        schedule = Model(home, known, state, safety=self.safety).solve("choices", gap=1e-4)
        assert schedule is not None, "an idle battery is always a solution under a penalty"
        return schedule.running[0], round(schedule.moves[0])


class Mpc(_Receding):
    """Model predictive control whose plans for all states are computed at once, by backward induction on the forecast.

    Usage, solar and prices are replaced by their expectations, but the devices keep their random transitions. With day
    types, those expectations are conditional on today's type and on what is known of tomorrow's.
    """

    supports = EVERY_FEATURE

    def __init__(self, home: Home, margin: float) -> None:
        super().__init__(home, margin)
        self.problem = Problem.of(home)
        self.plans: dict[bool, Plans] = {}  # by whether the day is the last
        check_fits(self.problem, copies=min(home.days, 2))

    def _solution(self, day: int, slot: int) -> Solution:
        if (last := day + 1 == self.home.days) not in self.plans:
            self.plans.setdefault(last, Plans(self.problem, self.safety, None if last else self._next_day))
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
        if held.all() or not MpcByHighs.supports.issuperset(self.home.features):
            return solution.best(state)[0]
        # A real appliance may have run outside its window, which the table has no place for.
        decision = MpcByHighs(self.home, self.margin).decide(state)
        if held.any():
            decision._put(held, solution.best(state.take(held))[0])
        return decision


def _usual_margin(home: Home) -> float:
    """The default safety margin of `mpc-margin` for this kind of home, in standard deviations of a slot's net load.

    The docs on the planners say how the values were tuned.
    """
    if home.privacy:
        return 3.0 if Feature.SOLAR in home.features else 12.0
    return 0.25


def mpc_margin(home: Home, margin: float | None = None) -> Planner:
    """Build a model predictive controller with a safety margin against forecast errors.

    It uses a DP table if that fits in memory, and otherwise solves a mixed-integer program in each state.
    """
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

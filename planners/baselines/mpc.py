"""`mpc`: receding-horizon planning on expected chance, the way EMHASS plans."""

import numpy as np

from paces_env.home.equipment import check_number
from paces_env.home.features import Feature
from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.home.world import Conditions
from planners.abilities import Slow
from planners.mixed_integer.model import Model
from planners.policy import Planner


class Mpc(Planner, Slow):
    """`mpc`: in each slot, HiGHS plans the rest of the day, and any next one, as if all will be as expected.

    The first step is played, so it alone moves the battery by whole steps.
    """

    def _decide(self, state: State) -> Decision:
        _, distinct, inverse = np.unique(state.columns(), axis=0, return_index=True, return_inverse=True)
        starts, moves = zip(*(self._first_step(state.take(int(row))) for row in distinct), strict=True)
        return Decision(np.array(starts)[inverse.ravel()], np.array(moves)[inverse.ravel()])

    def _forecast(self, state: State) -> Conditions:
        home = self.home
        today = home.world.expected(state.slot, int(home.world.number_of(state)))
        for expected, seen in zip(today, home.known(state.batch()), strict=True):
            expected[0] = seen[0]
        return (
            Conditions(*map(np.concatenate, zip(today, home.expected, strict=True)))
            if state.day + 1 < home.days
            else today
        )

    def _model(self, known: Conditions, state: State) -> Model:
        return Model(self.home, known, state, played=True)

    def _first_step(self, state: State) -> tuple[np.ndarray, int]:
        schedule = self._model(self._forecast(state), state).solve("choices", gap=1e-4)
        assert schedule is not None, "an idle battery is always a solution under a penalty"
        return schedule.running[0], round(schedule.moves[0])


def _usual_margin(home: Home) -> float:
    """Tuned on the suite's homes, on other days than it reports."""
    if home.privacy:
        return 1.5 if Feature.SOLAR in home.features else 8.0
    return 0.25


class MpcMargin(Mpc):
    """`mpc-margin`: the same with a margin, in standard deviations of each slot's usage less solar.

    With a band, the plan keeps that much charge and room in hand. Without one, it expects that much more load.
    """

    def __init__(self, home: Home, margin: float | None = None) -> None:
        super().__init__(home)
        self.margin = _usual_margin(home) if margin is None else margin
        check_number("margin", self.margin, -100, 100)
        variances = (chain.variance for chain in home.world.chains if chain.SIGN)
        self.margin_wh = np.tile(self.margin * np.sqrt(sum(variances)) * home.slot_hours, 3)

    def _model(self, known: Conditions, state: State) -> Model:
        ahead_wh = self.margin_wh[state.slot + 1 :][: len(known.usage_wh)].copy()
        ahead_wh[-1] = 0  # Nothing follows the last slot.
        if self.home.privacy:
            return Model(self.home, known, state, reserve_wh=ahead_wh, played=True)
        return Model(
            self.home, known._replace(usage_wh=known.usage_wh + np.roll(ahead_wh, 1)).netted(), state, played=True
        )

    def replan(self, home: Home) -> "MpcMargin":
        return MpcMargin(home, self.margin)

"""A safety shield, which overrides a policy's decision only where it could lead the meter out of the privacy band."""

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.devices import FIRST_ALIKE
from paces_env.mdp.model import Feasible
from paces_env.mdp.state import Decision, State, device_states_of, options_of
from paces_env.simulation.dynamics import decision_for
from planners.exact.fixed_plan import keeping_to
from planners.exact.robust import Robust
from planners.policy import Filter, Planner, Policy, replan


class Shield(Filter):
    """Wraps a policy so that the meter stays in the privacy band on every possible day.

    A safe decision passes unchanged. An unsafe one becomes the nearest safe one: first by the fewest changes to
    appliance starts and device actions (such as a heater's power), then by the battery's move.
    """

    def __init__(self, policy: Policy, home: Home, robust: Robust | None = None) -> None:
        super().__init__(policy, home)
        self.robust = robust or Robust(home)

    @property
    def remembers(self) -> bool:
        return self.policy.remembers

    @property
    def parts(self) -> list[tuple[float, Planner]]:
        return [(probability, Shield(part, self.home, self.robust)) for probability, part in self.policy.parts]

    def _decide(self, state: State) -> Decision:
        home, solution = self.home, self.robust.solution
        solution.check(state)
        ahead = solution.ahead(state.slot, state.day)
        wanted = decision_for(home, state, self.policy.decide(state.batch()))
        effect = home.mdp.step(state, wanted)
        unsafe = (effect.outcome.excess_wh > 0) | (home.mdp.action_values(state, effect, ahead) == np.inf)
        decision = Decision(
            keeping_to(home, effect.progress, state), effect.levels - state.level, options=effect.options
        )
        if unsafe.any():
            decision._put(unsafe, self._nearest_safe(state.take(unsafe), wanted._take(unsafe), ahead))
        return decision

    def _nearest_safe(self, state: State, wanted: Decision, ahead: np.ndarray) -> Decision:
        """Return the safe decision nearest to `wanted` in each state.

        A decision is safe if it keeps the meter in the privacy band now, and the band can still be guaranteed
        afterwards: its post-decision value under `robust`, in `ahead`, is finite.
        """
        mdp = self.home.mdp
        runs = mdp.running(state, wanted.starts)
        rows = mdp.devices.row_numbers(state.slot, device_states_of(state), options_of(wanted))
        options = mdp.devices.rows[rows, FIRST_ALIKE]

        def distance(each: Feasible) -> np.ndarray:
            changes = (mdp.running(each.state, each.decision.starts) != runs[each.rows]).sum(axis=1)
            changes = changes + np.abs(options_of(each.decision) - options[each.rows]).sum(axis=1)
            move = wanted.move[each.rows, None].clip(each.made[:, :1], each.made[:, -1:])
            apart = changes[:, None] * (2 * mdp.rules.top + 1) + np.abs(each.moves - move)
            return np.where((each.outcome.excess_wh == 0) & (each.ahead < np.inf), apart, np.inf)

        decision, distances = mdp.least(state, ahead, distance)
        if (infeasible := distances == np.inf).any():  # Only a real reading beyond the model gets here.
            decision._put(infeasible, self.robust.decide(state.take(infeasible)))
        return decision

    def replan(self, home: Home) -> Planner:
        # What is safe does not depend on prices.
        return Shield(replan(self.policy, home), home, self.robust)

"""A shield that keeps any policy to decisions that preserve `robust`'s guarantee."""

import numpy as np

from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.simulation.days import Days
from paces_env.simulation.dynamics import decision_for
from planners.abilities import Filters, Remembers, has, parts_of, replan
from planners.exact.robust import Robust
from planners.policy import Planner, Policy, played_on


class Shield(Planner, Filters):
    """Safe decisions pass unchanged. Others become the nearest safe one: fewest changed starts first."""

    supports = EVERY_FEATURE

    def __init__(self, policy: Policy, home: Home, robust: Robust | None = None) -> None:
        super().__init__(home)
        self.policy, self.robust = played_on(policy, home), robust or Robust(home)

    def reset(self, count: int, rng: np.random.Generator) -> None:
        if has(self.policy, Remembers):
            self.policy.reset(count, rng)

    @property
    def parts(self) -> list[tuple[float, Policy]]:
        return [(chance, Shield(part, self.home, self.robust)) for chance, part in parts_of(self.policy)]

    def foresee(self, days: Days) -> None:
        self.policy.foresee(days)

    def _decide(self, state: State) -> Decision:
        wanted = decision_for(self.home, state, self.policy.decide(state.batch()))
        decision, found = self.robust.solution.nearest_safe(state, wanted)
        if not found.all():  # Only a real reading beyond the model gets here.
            decision._put(~found, self.robust.decide(state.take(~found)))
        return decision

    def replan(self, home: Home) -> Policy:
        # What is safe does not depend on prices.
        return Shield(replan(self.policy, home), home, self.robust)

    def played_on(self, home: Home) -> Policy:
        return self if played_on(self.policy, home) is self.policy else Shield(self.policy, home, self.robust)

"""A shield that keeps any policy to decisions that preserve `robust`'s guarantee."""

from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.simulation.dynamics import decision_for
from planners.exact.robust import Robust
from planners.policy import Filter, Planner, Policy, replan


class Shield(Filter):
    """Safe decisions pass unchanged. Others become the nearest safe one: fewest changed starts first."""

    def __init__(self, policy: Policy, home: Home, robust: Robust | None = None) -> None:
        super().__init__(policy, home)
        self.robust = robust or Robust(home)

    @property
    def remembers(self) -> bool:
        return self.policy.remembers

    @property
    def parts(self) -> list[tuple[float, Planner]]:
        return [(chance, Shield(part, self.home, self.robust)) for chance, part in self.policy.parts]

    def _decide(self, state: State) -> Decision:
        wanted = decision_for(self.home, state, self.policy.decide(state.batch()))
        decision, found = self.robust.solution.nearest_safe(state, wanted)
        if not found.all():  # Only a real reading beyond the model gets here.
            decision._put(~found, self.robust.decide(state.take(~found)))
        return decision

    def replan(self, home: Home) -> Planner:
        # What is safe does not depend on prices.
        return Shield(replan(self.policy, home), home, self.robust)

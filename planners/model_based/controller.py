"""Acts in the real home with the optimal value function of an estimated one."""

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.devices import STATES
from paces_env.mdp.state import Decision, State, device_states_of
from planners.exact.problem import Problem
from planners.exact.solution import solve


class Controller:
    """The certainty-equivalent policy: it solves an estimated model, and acts as if that model were true.

    It reads a state's readings, and never the states of the true Markov chains. Each reading is matched to the model's
    nearest level, which gives the cost-to-go. The stage cost uses the reading itself, even one that was never seen.
    """

    def __init__(self, model: Home) -> None:
        self.model, self.solution = model, solve(Problem.of(model))

    def decide(self, state: State) -> Decision:
        """Return the best decision in each state of a batch, by one-step lookahead."""
        model = self.model
        fields = {name: getattr(state, name) for name in ("day_type", "next_day_type") if model.day_types}
        day_types = fields.get("day_type", 0 * state.level)
        for day_type in np.unique(day_types):
            rows = day_types == day_type
            for chain in model.exogenous.chains_on(day_type):
                readings = fields[chain.READING] = getattr(state, chain.READING)
                distinct, numbers = np.unique(
                    readings[rows] / chain.readings(model.slot_hours, 1.0), return_inverse=True
                )
                fields.setdefault(chain.STATE, 0 * state.level)[rows] = chain.nearest_state(state.slot, distinct)[
                    numbers
                ]
        # A car may need more energy than any state of the model stands for.
        devices = np.minimum(device_states_of(state), model.mdp.devices.sizes[:, STATES] - 1)
        matched = State(state.slot, state.progress, state.level, day=state.day, device_states=devices, **fields)
        return self.solution.best(matched)[0]

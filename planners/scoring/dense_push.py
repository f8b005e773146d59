"""Exact policy evaluation with the compiled fast path of `MDP.push_forward`, on a dense array of all states."""

from functools import partial
from typing import Any

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.devices import OPTIONS, STATES
from paces_env.mdp.model import MDP
from paces_env.mdp.state import Decision, State, options_of
from planners.exact.kernels.backward import Workspace, table_of
from planners.exact.kernels.forward import COST, GAINED, REGRET, Decisions, Distribution, Tally, push_forward
from planners.exact.solution import Solution
from planners.policy import Planner, Policy

# Above this size only the reached states are stored, which is slower per state.
MOST_DENSE_CELLS = 20_000_000
MAX_REACHED_STATES = 5_000_000
_MOST_RECORDED = 1_000_000


class TooManyStates(InputError):
    """The policy reaches more states than exact evaluation will hold."""


def check_reached(count: int) -> None:
    if count > MAX_REACHED_STATES:
        raise TooManyStates(
            f"states reached in one slot: {count:,} is over the limit of {MAX_REACHED_STATES:,}. Use a coarser step_wh."
        )


def fits_densely(mdp: MDP) -> bool:
    return mdp.layout.combinations.max() * mdp.carried_states * mdp.exogenous.widest <= MOST_DENSE_CELLS


class DensePush:
    """Evaluates a policy exactly, by pushing its state distribution forward through dense arrays.

    It records the decisions that it queried, so after `run` it can stand in for the policy in the reached states.
    """

    def __init__(self, home: Home) -> None:
        self.home, self.mdp, first = home, home.mdp, home.mdp.initial
        mdp, exogenous = self.mdp, home.exogenous
        self.work = Workspace.of(mdp.rules, exogenous.widest, mdp.devices.state_count)
        blocks = int(mdp.layout.combinations.max()) * mdp.devices.state_count
        cells = blocks * int(exogenous.sizes.max()) * self.work.span
        self.now, self.after = (
            Distribution(np.empty(cells), np.empty(cells if home.privacy else 0), np.zeros(blocks, bool))
            for _ in range(2)
        )
        self.decided = Decisions(*np.empty((3, cells), np.int64))
        self.recorded: list[tuple[np.ndarray, Decision]] = []
        reached = mdp.devices.number(STATES, first.device_states)
        self.now.reached[reached] = True
        for probabilities in filter(len, self.now[:2]):
            self._blocks(probabilities, 0)[reached] = 0
            self._blocks(probabilities, 0)[reached, :, mdp.initial_level] = first.probability
        # The kernel reads each chain's probabilities by the state that they lead to.
        self.exogenous = exogenous.arrays._replace(transitions=exogenous.transposed())

    def _blocks(self, cells: np.ndarray, slot: int) -> np.ndarray:
        """View a flat array of a slot's states as (appliance and device state, exogenous state, padded level)."""
        blocks, size, _ = self.mdp.shape(slot)
        return cells[: blocks * size * self.work.span].reshape(blocks, size, -1)

    def run(self, policy: Planner, optimum: Solution | None, totals: np.ndarray, visits: np.ndarray) -> Policy | None:
        """Evaluate the policy: fill `totals` with each step's expected costs, and `visits` with the devices' occupancy.

        Returns a policy that replays the queried decisions, or None if they were not all recorded.
        """
        home, mdp, count = self.home, self.mdp, 0
        table = table_of(mdp, np.empty(0))
        decide_rows = policy.row_decider(table, self.work) if policy.decides_rows(home) else None
        for step in range(home.steps):
            day, slot = divmod(step, home.slots)
            table = table_of(mdp, optimum.table(day)) if optimum else table
            shared = mdp.rules, self.exogenous, table, self.work, slot, self.now, self.decided, self.after
            push = partial(push_forward, *shared, Tally(totals[step], visits))
            if decide_rows:
                decide_rows(day, slot, self.now, self.decided)
            else:
                count += self._query(policy, step, push, count < _MOST_RECORDED)
            push(decide_rows is not None, True)
        if optimum:  # REGRET holds the expected post-decision value. Regret is the mean q less the mean V.
            before = np.append(optimum.objective * home.days, totals[:-1, REGRET])
            totals[:, REGRET] = np.maximum(totals[:, COST] + totals[:, REGRET] - before, 0)
        totals[:, COST] -= home.leftover_per_kwh * home.battery.step_wh * KWH_PER_WH * totals[:, GAINED]
        del self.now, self.after, self.decided
        return self if len(self.recorded) == home.steps else None

    def _query(self, policy: Planner, step: int, push: Any, recording: bool) -> int:
        """Query the policy in every reached state of one step, and apply its decisions to the state distribution.

        Each action of a stochastic policy gets its share of the probability. Returns the number of states.
        """
        slot, now, span = step % self.home.slots, self.now, self.work.span
        blocks = self._blocks(now.probabilities, slot)
        reached = np.flatnonzero(now.reached[: len(blocks)])
        rows, levels = np.divmod(np.flatnonzero(blocks[reached] > 0), span)
        check_reached(len(rows))
        rows, exogenous_states = np.divmod(rows, blocks.shape[1])
        state = self.mdp.states_at(step, reached[rows], exogenous_states, levels)
        places = (reached[rows] * blocks.shape[1] + exogenous_states) * span + levels
        whole = [(cells, cells[places]) for cells in filter(len, now[:2])]
        for share, decision in policy.choices(self.home, state):
            self.decided.asked[places] = decision.starts @ (1 << np.arange(state.progress.shape[1]))
            self.decided.options[places] = self.mdp.devices.number(OPTIONS, options_of(decision))
            self.decided.moves[places] = decision.move
            if policy.stochastic:
                for cells, probabilities in whole:
                    cells[places] = share * probabilities
            elif recording:
                self.recorded.append((places, decision))
            push(True, False)
        return len(places)

    def decide(self, state: State) -> Decision:
        blocks, exogenous_states, levels = self.mdp.index_of(state)
        wanted = (blocks * self.mdp.exogenous.sizes[state.slot] + exogenous_states) * self.work.span + levels
        places, decision = self.recorded[state.day * self.home.slots + state.slot]
        return decision._take(places.searchsorted(wanted))

"""The exact expected figures of a policy without memory, by pushing the distribution of its states forward."""

from operator import mul
from typing import Any, NamedTuple

import numpy as np

from paces_env.home.device import OPTIONS, STATES, first_chances
from paces_env.home.equipment import KWH_PER_WH
from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.home.world import World, WorldArrays
from paces_env.simulation.dynamics import decision_for
from planners.exact.kernels.backward import Workspace
from planners.exact.kernels.forward import (
    AHEAD_COST,
    COST,
    EXCESS_WH,
    GAINED,
    TOTALS,
    Decisions,
    Distribution,
    Listed,
    Tally,
    list_states,
    push_forward,
)
from planners.exact.problem import Problem
from planners.exact.solution import Solution
from planners.policy import Planner, Policy, as_planner
from planners.scoring.reached_states import check_reached, layers
from planners.scoring.regret import step_regret

# Past this, a slot's states are held only where they are reached, which is slower for each.
MOST_DENSE_CELLS = 20_000_000
_MOST_RECORDED = 1_000_000


class Expected(NamedTuple):
    """Figures for the mean day."""

    objective: float
    bill: float
    excess_wh: float
    breach_probability: float
    overload_wh: float
    loss_by_slot: np.ndarray | None  # the expected regret of each slot
    device_visits: np.ndarray  # the chance of each row of the devices' table
    by_step: np.ndarray  # (steps, 2): the expected objective and excess of each
    recording: Policy | None = None  # of a policy that was asked, so that it need not be asked again

    @classmethod
    def of(cls, home: Home, totals: np.ndarray, losses: np.ndarray | None, visits: np.ndarray) -> "Expected":
        objective, bill, excess_wh, breach, overload_wh = (totals[:, :GAINED].sum(axis=0) / home.days).tolist()
        losses = None if losses is None else losses.reshape(home.days, -1).mean(axis=0)
        by_step = totals[:, [COST, EXCESS_WH]]
        return cls(objective, bill, excess_wh, min(breach, 1.0), overload_wh, losses, visits / home.days, by_step)

    @classmethod
    def mixed(cls, parts: "list[tuple[float, Expected]]") -> "Expected":
        """Of one draw among policies, each after its chance. Every figure is a mean, so it mixes as they do."""
        chances, figures = zip(*parts, strict=True)
        fields: Any = (
            None if each[0] is None else sum(map(mul, chances, each))
            for each in zip(*(part._replace(recording=None) for part in figures), strict=True)
        )
        return cls(*fields)


def expected_figures(policy: Policy, home: Home, optimum: Solution | None = None) -> Expected:
    """With the home's `optimum`, also what each slot's decisions lose against it."""
    policy = as_planner(policy)
    if policy.parts:
        return Expected.mixed([(chance, expected_figures(part, home, optimum)) for chance, part in policy.parts])
    problem = Problem.of(home)
    if not fits_densely(problem):
        return _by_reached_states(policy, home, optimum)
    return ForwardPass(policy, problem, optimum).run()


def fits_densely(problem: Problem) -> bool:
    return problem.layout.combinations.max() * problem.carried_states * problem.world.widest <= MOST_DENSE_CELLS


def _by_reached_states(policy: Policy, home: Home, optimum: Solution | None) -> Expected:
    totals, losses, devices = [], [], home.device_arrays
    visits = np.zeros(len(devices.rows))
    for layer in layers(policy, home):
        (_, _, outcome, options, _), state, chance = layer.effect, layer.state, layer.chance
        figures = [
            (chance * part).sum() for part in (outcome.cost, outcome.bill, outcome.excess_wh, outcome.overload_wh)
        ]
        totals.append([*figures[:-1], layer.clean_chance[outcome.excess_wh > 0].sum(), figures[-1]])
        losses.append((step_regret(optimum, state, layer.effect) * chance).sum() if optimum else np.nan)
        if home.devices:
            np.add.at(visits, devices.row_numbers(state.slot, state.device_states, options), chance[:, None])
    return Expected.of(home, np.array(totals), np.array(losses) if optimum else None, visits)


def _transposed(world: World) -> WorldArrays:
    """Each chain's chances by the state that they lead to, as a forward pass reads them."""
    return world.arrays._replace(
        transitions=np.concatenate([c.transitions.swapaxes(1, 2).ravel() for c in world.chains])
    )


class ForwardPass:
    """The compiled pass, with a cell for every state of a slot."""

    def __init__(self, policy: Any, problem: Problem, optimum: Solution | None) -> None:
        self.policy = policy
        self.problem, self.optimum, home = problem, optimum, problem.home
        self.table = problem.table_of(np.empty(0))
        self.work = Workspace.of(problem.rules, problem.world.widest, self.table.device_states)
        blocks = int(problem.layout.combinations.max()) * self.table.device_states
        cells = blocks * int(problem.world.sizes.max()) * self.work.span
        self.now, self.after = (
            Distribution(np.empty(cells), np.empty(cells * bool(home.privacy)), np.zeros(blocks, bool))
            for _ in range(2)
        )
        self.decided = Decisions(*np.empty((3, cells), np.int64))
        first = first_chances(home.devices)[:, None] * home.world.initial
        for chances in filter(len, self.now[:2]):
            rows = chances[: first.size * self.work.span].reshape(*first.shape, -1)
            rows[:] = 0
            rows[..., home.battery.initial_level] = first
        self.now.reached[: len(first)] = first.any(axis=1)
        self.fixed = home.rules, _transposed(home.world), self.table, self.work

    def run(self) -> Expected:
        home, optimum, policy = self.problem.home, self.optimum, self.policy
        decide_rows = (
            policy.row_decider(self.table, self.work)
            if isinstance(policy, Planner) and policy.decides_rows(home)
            else None
        )
        recording = _Recording(self.problem, self.work.span)
        totals, visits = np.zeros((home.steps, TOTALS)), np.zeros(len(home.device_arrays.rows))
        for step in range(home.steps):
            day, slot = divmod(step, home.slots)
            if optimum:
                self.fixed = *self.fixed[:2], self.problem.table_of(optimum.table(day)), self.work
            if decide_rows:
                decide_rows(day, slot, self.now, self.decided)
                self.push(slot, Tally(totals[step], visits))
            else:
                self.ask_and_push(step, Tally(totals[step], visits), recording)
        losses = None
        if optimum:  # What a slot's decisions are worth, less what the states that it began with were.
            before = np.append(optimum.objective * home.days, totals[:-1, AHEAD_COST])
            losses = np.maximum(totals[:, COST] + totals[:, AHEAD_COST] - before, 0)
        totals[:, COST] -= home.leftover_per_kwh * home.battery.step_wh * KWH_PER_WH * totals[:, GAINED]
        whole = len(recording.slots) == home.steps
        return Expected.of(home, totals, losses, visits)._replace(recording=recording if whole else None)

    def push(self, slot: int, tally: Tally) -> None:
        push_forward(*self.fixed, slot, self.now, self.decided, self.after, tally)

    def ask_and_push(self, step: int, tally: Tally, recording: "_Recording") -> None:
        places, state = self.reached(step)
        recording.add(places, self.take(places, state, self.policy.decide(state)))
        self.push(state.slot, tally)

    def reached(self, step: int) -> tuple[np.ndarray, State]:
        """Where the states lie that have any chance, and those states."""
        home, slot, devices = self.problem.home, step % self.problem.home.slots, self.problem.devices
        shared = home.rules, self.table, self.work, slot, int(home.world.sizes[slot]), self.now
        check_reached(count := list_states(*shared, Listed.of(0, len(home.appliances))))
        list_states(*shared, found := Listed.of(count, len(home.appliances)))
        states = devices.digits(STATES, found.device_states) if home.devices else None
        return found.places, home.states_in(step, found.world_states, found.progress, found.levels, states)

    def take(self, places: np.ndarray, state: State, decision: Decision) -> Decision:
        """Check the decisions of those states, and lay them out for the next push."""
        home, devices = self.problem.home, self.problem.devices
        starts, moves = decision = decision_for(home, state, decision)
        self.decided.asked[places] = starts @ (1 << np.arange(len(home.appliances)))
        self.decided.options[places] = decision.options @ devices.strides(OPTIONS) if home.devices else 0
        self.decided.moves[places] = moves
        return decision


class _Recording:
    """A policy's answers in the states that it reaches, while they are few enough to keep."""

    def __init__(self, problem: Problem, span: int) -> None:
        self.problem, self.span, self.count = problem, span, 0
        self.slots: list[tuple[np.ndarray, Decision]] = []

    def add(self, places: np.ndarray, decision: Decision) -> None:
        self.count += len(places)
        if self.count <= _MOST_RECORDED:
            self.slots.append((places.copy(), decision))

    def decide(self, state: State) -> Decision:
        home, devices = self.problem.home, self.problem.devices
        block = self.problem.layout.number(state.slot, state.progress) * devices.state_count
        block += state.device_states @ devices.strides(STATES) if home.devices else 0
        wanted = (block * home.world.sizes[state.slot] + home.world.number_of(state)) * self.span + state.level
        places, decision = self.slots[state.day * home.slots + state.slot]
        return decision._take(places.searchsorted(wanted))

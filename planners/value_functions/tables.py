"""One home's value functions in every state, by backward induction: the optimal ones, or those of a policy."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.devices import OPTIONS, STATES
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.state import Decision, State, device_states_of
from paces_env.simulation.controls import Control
from paces_env.simulation.decoding import Decoded, Now
from paces_env.simulation.observation import Observer, Shown
from paces_env.tasks.context import Context
from planners.exact.kernels.backward import Workspace, table_of
from planners.exact.kernels.forward import Decisions
from planners.exact.kernels.mixing import Successors
from planners.exact.problem import Problem, check_fits
from planners.policy import EVERY_FEATURE, Planner
from planners.value_functions.backups import Reach, States, greedy, optimal_backup
from planners.value_functions.lookup import BAD_ACTION, FINE, MAX_RUN, Model, Scratch, look_up

_STATES_AT_ONCE = 16_384
_ROWS_SORTED_AT_ONCE = 8192  # few enough to stay in the processor's cache
_NONE = np.empty((0, 1))


class ValueTables:
    """The cost-to-go V of every state of one home, and the discounted post-decision values gamma · W, in money.

    W is the expected V of the next step, after the decision but before the next usage, solar and price are drawn.
    """

    def __init__(self, home: Home, control: str, context: Context, gamma: float) -> None:
        check_fits(Problem.of(home), copies=2 * home.days)
        self.home, self.mdp, self.context, self.gamma = home, home.mdp, context, gamma
        self.control, mdp = Control(home, control), home.mdp
        sizes = mdp.layout.combinations[:-1] * mdp.exogenous.sizes * mdp.carried_states
        self.value_offsets = np.append(0, sizes.cumsum()).astype(np.int64)
        self.values, self.ahead = np.empty((home.days, self.value_offsets[-1])), np.empty((home.days, mdp.offsets[-1]))
        self.leftover_per_step = home.leftover_per_kwh * home.battery.step_wh * KWH_PER_WH

    def values_at(self, step: int) -> np.ndarray:
        """One step's cost-to-go V, by (appliance and device state, exogenous state, charge level)."""
        day, slot = divmod(step, self.home.slots)
        return self.values[day, self.value_offsets[slot] : self.value_offsets[slot + 1]].reshape(self.mdp.shape(slot))

    def ahead_at(self, step: int) -> np.ndarray:
        """One step's discounted post-decision values, by (appliances and devices, exogenous state, charge level)."""
        day, slot = divmod(step, self.home.slots)
        block = self.ahead[day, self.mdp.offsets[slot] : self.mdp.offsets[slot + 1]]
        return block.reshape(-1, *self.mdp.shape(slot)[1:])

    def steps_back(self) -> Iterator[int]:
        """Yield the episode's steps from last to first, filling each one's post-decision values before it is yielded.

        The caller must fill that step's state values before it takes the next.
        """
        for step in reversed(range(self.home.steps)):
            if step + 1 == self.home.steps:
                self.ahead_at(step)[:] = 0
            else:
                later = self.mdp.post_decision_values(step % self.home.slots, self.values_at(step + 1))
                np.multiply(later, self.gamma, out=self.ahead_at(step))
            yield step

    @property
    def start(self) -> float:
        """The expected discounted cost of a whole episode: the mean cost-to-go of the initial states."""
        _, state, probabilities = self.mdp.reached(self.mdp.initial)
        return float(probabilities @ self.values_at(0)[self.mdp.index_of(state)])

    def kernel_arguments(self, day: int) -> tuple[Any, ...]:
        """The leading arguments of the compiled `optimal_backup` and `greedy` for one day, up to the time slot.

        Their scratch arrays are new on each call, so threads can share these tables.
        """
        mdp = self.mdp
        work = Workspace.of(mdp.rules, mdp.exogenous.widest, mdp.devices.state_count)
        reach = Reach(self.control.kind, self.leftover_per_step, np.empty(len(self.control.moves) + 1, np.int64))
        return mdp.rules, mdp.exogenous.arrays, table_of(mdp, self.ahead[day]), work, reach

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.home, self.context)

    @cached_property
    def _model(self) -> Model:
        mdp, table = self.mdp, table_of(self.mdp, self.ahead.ravel())
        shown = self.observer.format, self.observer.features, self.control.encoding
        tables = self.leftover_per_step, self.values.ravel(), self.value_offsets
        return Model(mdp.rules, mdp.exogenous.arrays, mdp.exogenous.sampler, table, *shown, *tables)

    def _scratch(self, count: int) -> Scratch:
        home, chains = self.home, (len(self.mdp.exogenous.chains), 1, count)
        levels, homes, exogenous_states, periods = np.zeros((4, count), np.int64)
        day_types = np.zeros((2, count), np.int64)
        progress, devices = (np.zeros((count, len(each)), np.int64) for each in (home.appliances, home.devices))
        return Scratch(
            shown=Shown(progress, levels, devices, np.zeros(chains, np.int64), np.zeros(chains), day_types, homes),
            now=Now(progress, levels, devices, Conditions(*np.zeros((3, count))), periods),
            decoded=Decoded.of(count, len(home.devices)),
            successors=Successors.of(self.mdp.devices.state_count, 0),
            exogenous_states=exogenous_states,
            observations=np.zeros((count, self.observer.size), np.float32),
            actions=np.zeros((count, self.control.width)),
            action_values=np.zeros(count),
        )

    def look_up(self, observations: np.ndarray, actions: np.ndarray = _NONE, weights: np.ndarray = _NONE) -> np.ndarray:
        """The cost-to-go of each of a batch of observations: V(s), or Q(s, a) if `actions` has a row for each.

        With `weights` of shape (observations, actions), it is the weighted sum of Q(s, a) over all the `actions`.
        """
        out = np.zeros(len(observations))
        found = look_up(self._model, self._scratch(min(len(out), MAX_RUN)), observations, actions, weights, out)
        if found == BAD_ACTION:
            raise self.control.refusal(actions, len(actions))
        if found != FINE:
            for row in observations[found : found + MAX_RUN] if len(out) > 1 else ():
                self.look_up(row[None])  # This raises for the row at fault.
            raise InputError(
                f"observations: {np.array2string(observations[found], 200, 3, threshold=8)} is no state of "
                f"'{self.home.name}', so it has no value. Give observations as the env shows them before any wrapper: "
                "not normalised, stacked or noisy, and not from real days or from another home."
            )
        return out

    def look_up_mixed(self, observations: np.ndarray, actions: np.ndarray = _NONE) -> np.ndarray:
        """`look_up` for observations in any order, as from a replay buffer. It sorts them by time slot, for speed."""
        slot_numbers = np.zeros(self.observer.size, np.float32)
        slot_numbers[: self.home.slots] = 1 + np.arange(self.home.slots)
        out = np.empty(len(observations))
        for first in range(0, len(out), _ROWS_SORTED_AT_ONCE):
            rows: Any = slice(first, first + _ROWS_SORTED_AT_ONCE)
            with np.errstate(invalid="ignore", over="ignore"):  # `look_up` refuses a row that is not finite.
                slots = (observations[rows] @ slot_numbers).astype(np.int16)
            if np.count_nonzero(slots[1:] != slots[:-1]) > self.home.slots:
                rows = first + slots.argsort(kind="stable")
            given = (observations, actions) if len(actions) else (observations,)
            out[rows] = self.look_up(*(each[rows] if isinstance(rows, slice) else each.take(rows, 0) for each in given))
        return out


class Greedy(Planner):
    """The optimal policy among those that one action space can express: it is greedy on the given value tables.

    It acts in the MDP's discrete states, not on real readings between them.
    """

    supports = EVERY_FEATURE

    def __init__(self, tables: ValueTables) -> None:
        super().__init__(tables.home)
        self.tables = tables

    def _decide(self, state: State) -> Decision:
        mdp, out = self.home.mdp, Decisions(*np.zeros((3, len(state.level)), np.int64))
        devices = mdp.devices.number(STATES, device_states_of(state))
        states = States(state.progress, devices, mdp.exogenous.number_of(state), state.level)
        greedy(*self.tables.kernel_arguments(state.day), state.slot, states, out)  # type: ignore[call-arg]
        starts = out.asked[:, None] >> np.arange(state.progress.shape[1]) & 1 > 0
        return Decision(starts, out.moves, options=mdp.devices.digits(OPTIONS, out.options))


def fill_optimal(tables: ValueTables) -> None:
    """Fill the value tables by backward induction, with the optimal values over their action space (control)."""
    arguments = [tables.kernel_arguments(day) for day in range(tables.home.days)]
    tables.values.fill(np.inf)
    for step in tables.steps_back():
        day, slot = divmod(step, tables.home.slots)
        optimal_backup(*arguments[day], slot, tables.values_at(step).ravel())  # type: ignore[call-arg]


def fill_by_states(each: list[ValueTables], values_of: Callable[[int, State], list[np.ndarray]], report: Any) -> None:
    """Fill several value tables over the same states, from the last step to the first.

    `values_of(step, states)` returns an array of those states' values for each table in `each`.
    """
    mdp, steps = each[0].mdp, each[0].home.steps
    for step, *_ in zip(*(tables.steps_back() for tables in each), strict=True):
        report("finding the policy's values", steps - 1 - step, steps)
        shape = mdp.shape(step % mdp.slots)
        for cells in np.array_split(np.arange(np.prod(shape)), 1 + np.prod(shape) // _STATES_AT_ONCE):
            found = values_of(step, mdp.states_at(step, *np.unravel_index(cells, shape)))
            for tables, values in zip(each, found, strict=True):
                tables.values_at(step).flat[cells] = values

"""Exact evaluation of a timer's settings, one slot at a time, for the search that tunes them.

A timer's appliances run at the same times every day, so only the devices, the state of charge and the exogenous state
are random. `probabilities` and `values` both have the shape (days, devices' states, charge levels, exogenous states).
They are the state distribution at the start of a slot, and the cost-to-go after it. Given both, one pass over a slot
evaluates each of its settings. Each kernel call handles the devices' states that draw the same load.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types

from paces_env.checks import KWH_PER_WH
from paces_env.home.home import Home
from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats, Floats2, Floats3, Floats4, Ints, Ints2
from paces_env.mdp.devices import STATES
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.rules import Rules, demand_of, move_costs
from paces_env.simulation.steering import steer
from planners.baselines.by_clock import towards
from planners.baselines.timer_devices import DeviceMenu
from planners.baselines.timer_settings import LEAST, MOST, TARGET, Menu, Settings
from planners.exact.fixed_plan import scheduled_w

_KEPT_BYTES = 200_000_000
# What `work` counts, in about the time that it takes to price one setting in one state.
_STEER_WORK, _STEP_WORK, _CALL_WORK = 8, 5, 15_000
# On a longer horizon the first and last days hardly matter, so the cost is that of one day after a burn-in.
_MOST_DAYS, _SETTLING_DAYS = 14, 3


class Slot(NamedTuple):
    """Lookup tables for one time slot at a fixed load: the battery move of each setpoint, and each move's cost."""

    moves: Annotated[np.ndarray, types.int32[:, :, ::1]]  # (levels, exogenous states, setpoints)
    costs: Floats2  # (exogenous states, moves), from the greatest discharge up
    max_down: int


@inlined
def _lands(slot: Slot, row: np.ndarray, level: int, w: int) -> tuple[Any, float]:
    """Return the next charge level and the stage cost of the timer setting `row`, from `level` in exogenous state `w`.

    Unsigned indices spare numba a check of their sign.
    """
    moves = slot.moves[level, w]
    move = np.int64(towards(row[TARGET], level, moves[np.uint64(row[LEAST])], moves[np.uint64(row[MOST])]))
    return np.uint64(level + move), slot.costs[w, np.uint64(slot.max_down + move)]


@kernel
def _fill(
    rules: Rules, periods: Ints, load_wh: float, known: Annotated[Conditions, Floats], setpoints: Floats, out: Slot
) -> None:
    for w in range(len(out.costs)):
        period, price_per_kwh = periods[w], known.prices_per_kwh[w]
        demand = demand_of(rules, period, load_wh, known.usage_wh[w], known.solar_wh[w], price_per_kwh)
        for move in range(-rules.max_down, rules.max_up + 1):
            bill, penalties, wear, _, _ = move_costs(rules, rules.breakpoints[period], price_per_kwh, demand, move)
            out.costs[w, rules.max_down + move] = bill + penalties + wear
        for i in range(len(setpoints)):
            for level in range(rules.top + 1):
                out.moves[level, w, i] = steer(rules, level, demand, setpoints[i])


@kernel
def _price(slot: Slot, rows: Ints2, states: Ints, probabilities: Floats4, values: Floats4, out: Floats2) -> None:
    for day in range(len(probabilities)):
        for s in states:
            totals, later = out[s], values[day, s]
            for w in range(len(slot.costs)):
                for level in range(len(slot.moves)):
                    probability = probabilities[day, s, level, w]
                    if probability > 0:
                        for k in range(len(rows)):
                            to, cost = _lands(slot, rows[k], level, w)
                            totals[k] += probability * (cost + later[to, w])


@kernel
def _back(slot: Slot, row: Ints, states: Ints, values: Floats4, before: Floats4) -> None:
    for level in range(len(slot.moves)):
        for w in range(len(slot.costs)):
            to, cost = _lands(slot, row, level, w)
            for day in range(len(values)):
                for s in states:
                    before[day, s, level, w] = cost + values[day, s, to, w]


@kernel
def _forward(slot: Slot, row: Ints, states: Ints, probabilities: Floats3, after: Floats3) -> float:
    total = 0.0
    for level in range(len(slot.moves)):
        for w in range(len(slot.costs)):
            to, cost = _lands(slot, row, level, w)
            for s in states:
                after[s, to, w] += probabilities[s, level, w]
                total += probabilities[s, level, w] * cost
    return total


@kernel
def _mix(step: Floats2, weights: Floats3, out: Floats3) -> None:
    """Add the matrix product `step @ weights` to `out`, skipping the zeros of the sparse transition matrix `step`."""
    for i in range(len(step)):
        for j in range(len(step)):
            probability = step[i, j]
            if probability > 0:
                for outer in range(len(weights)):
                    for inner in range(weights.shape[2]):
                        out[outer, i, inner] += probability * weights[outer, j, inner]


def days_simulated(home: Home) -> int:
    return home.days if home.days <= _MOST_DAYS else _SETTLING_DAYS + 1


class _DeviceDynamics(NamedTuple):
    """The devices' transition matrices, costs and loads in one time slot, when each follows a given timer setting."""

    steps: list[np.ndarray]  # each device's transition matrix
    costs: np.ndarray  # for each numbered state
    by_load: list[tuple[float, np.ndarray]]  # each load in Wh, and the numbered states that draw it


class Evaluated(NamedTuple):
    settings: Settings
    objective: float
    probabilities: list[np.ndarray]  # the state distribution at the start of each slot
    closing: np.ndarray  # the distribution of the devices' state and the charge level after the last day


class Model:
    """Computes the exact expected cost of timer settings in one home.

    `work` counts the computation so far, so that a search stops at the same point on any machine.
    """

    def __init__(self, home: Home, menus: Sequence[DeviceMenu] = (), other_wh: Any = 0.0) -> None:
        """Prepare to evaluate timers in `home`.

        `menus` lists each device's timer settings, and `other_wh` is an extra load in each slot.
        """
        self.home, self.menus, self.other_wh = home, menus, other_wh
        self.menu = Menu.of(home)
        self.work = 0
        self.states = home.mdp.devices.digits(STATES, np.arange(home.mdp.devices.state_count))
        self.days = days_simulated(home)
        self.counted_days = home.days if self.days == home.days else 1
        self.levels, self.sizes = home.battery.levels, home.exogenous.sizes.tolist()
        self.opening = np.zeros((len(self.states), self.levels))  # the distribution in which the first day begins
        np.put(self.opening, *home.mdp.initial_carried)
        per_step = home.leftover_per_kwh * home.battery.step_wh * KWH_PER_WH
        self.final_cost = per_step * (home.battery.initial_level - np.arange(self.levels))
        states = self.counted_days * len(self.states) * self.levels * sum(self.sizes)
        self.sweep_work = states * len(self.menu.rows) + 2 * home.slots * _CALL_WORK
        slot_bytes = self.levels * max(self.sizes) * (4 * len(self.menu.setpoints) + 16)
        self.slot = lru_cache(max(_KEPT_BYTES // slot_bytes, 1))(self._slot)
        self.acting = lru_cache(2 * home.slots)(self._acting)

    def _slot(self, slot: int, load_wh: float) -> Slot:
        rules, size, setpoints = self.home.rules, self.sizes[slot], self.menu.setpoints
        moves = np.empty((self.levels, size, len(setpoints)), np.int32)
        out = Slot(moves, np.empty((size, rules.max_down + rules.max_up + 1)), rules.max_down)
        known = Conditions(*(np.array(part[slot]) for part in self.home.exogenous.levels))
        _fill(rules, self.home.exogenous.periods[slot], load_wh, known, setpoints, out)
        self.work += _STEER_WORK * out.moves.size + _CALL_WORK
        return out

    def _acting(self, slot: int, rows: tuple[int, ...], device: int | None = None, option: int = 0) -> _DeviceDynamics:
        """Compute the devices' transitions, costs and loads in a slot, when each follows its timer setting in `rows`.

        If `device` is given, that device takes its action number `option` in every state instead.
        """
        steps = []
        costs, loads_wh = np.zeros(len(self.states)), np.zeros(len(self.states))
        for d, (own, menu, states) in enumerate(zip(self.home.devices, self.menus, self.states.T, strict=True)):
            options = np.full(len(own.initial), option) if d == device else menu.tables[slot, rows[d]]
            steps.append(own.transitions[slot, options, np.arange(len(options))])
            costs += own.cost[slot, options[states], states]
            loads_wh += own.load_wh[options[states], states]
        return _DeviceDynamics(
            steps, costs, [(wh, np.flatnonzero(loads_wh == wh)) for wh in np.unique(loads_wh).tolist()]
        )

    def _mixed(self, steps: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
        """Multiply `weights` by each device's transition matrix in turn, along the axis of the devices' joint state.

        That axis is the third from the end.
        """
        inner = weights.shape[-2] * weights.shape[-1]
        for step in steps:
            digits = weights.reshape(-1, len(step), inner)
            _mix(np.ascontiguousarray(step), digits, mixed := np.zeros(digits.shape))
            weights, inner = mixed.reshape(weights.shape), inner * len(step)
            self.work += weights.size * (1 + int(np.count_nonzero(step)) // len(step)) + _CALL_WORK
        return weights

    def _expected(self, acting: _DeviceDynamics, values: np.ndarray) -> np.ndarray:
        """Take the expectation of `values` over the devices' next states, and add the devices' own stage cost."""
        return self._mixed(acting.steps, values) + acting.costs[:, None, None] if acting.steps else values

    def loads_wh(self, planned: np.ndarray, without: tuple[int, ...] = ()) -> list[float]:
        return (scheduled_w(self.home, planned, without) * self.home.slot_hours + self.other_wh).tolist()

    def evaluate(self, settings: Settings) -> Evaluated:
        home, exogenous = self.home, self.home.exogenous
        loads_wh = self.loads_wh(settings.planned)
        costs = np.zeros(self.days)
        opening = self.opening[..., None] * exogenous.first_types
        probabilities = [np.empty((self.days, *self.opening.shape, n)) for n in self.sizes]
        for day in range(self.days):
            probabilities[0][day] = opening @ exogenous.openings
            for t, (row, *rows) in enumerate(settings.rows.tolist()):
                now, acting = probabilities[t][day], self.acting(t, tuple(rows))
                after = np.zeros(now.shape)
                for wh, states in acting.by_load:
                    costs[day] += _forward(self.slot(t, loads_wh[t] + wh), self.menu.rows[row], states, now, after)
                self.work += _STEP_WORK * after.size + _CALL_WORK * len(acting.by_load)
                if rows:
                    costs[day] += now.sum(axis=(1, 2)) @ acting.costs
                    after = self._mixed([step.T for step in acting.steps], after)
                if t + 1 < home.slots:
                    following = exogenous.forward(t, after.reshape(-1, self.sizes[t]))
                    probabilities[t + 1][day] = following.reshape(*self.opening.shape, -1)
            costs[day] += ((after.sum(axis=2) - opening.sum(axis=2)) * self.final_cost).sum()
            opening = after @ exogenous.next_types
        counted = slice(-self.counted_days, None)
        kept = [each[counted] for each in probabilities]
        return Evaluated(settings, float(costs[counted].mean()), kept, opening.sum(axis=2))

    def _price(
        self, slot: int, load_wh: float, acting: _DeviceDynamics, probabilities: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        totals = np.zeros((len(self.states), len(self.menu.rows)))
        values = self._expected(acting, values)
        for wh, states in acting.by_load:
            _price(self.slot(slot, load_wh + wh), self.menu.rows, states, probabilities, values, totals)
        priced = int(np.count_nonzero(probabilities)) * len(self.menu.rows)
        self.work += priced + probabilities.size + _CALL_WORK * len(acting.by_load)
        return totals

    def price(
        self, slot: int, load_wh: float, rows: tuple[int, ...], probabilities: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """The expected cost from this slot on for each timer setting of the battery, with the devices set to `rows`."""
        return self._price(slot, load_wh, self.acting(slot, rows), probabilities, values).sum(axis=0)

    def price_device(
        self,
        slot: int,
        load_wh: float,
        rows: tuple[int, ...],
        probabilities: np.ndarray,
        values: np.ndarray,
        device: int,
    ) -> np.ndarray:
        """The expected cost from this slot on for each pair of timer settings of one device and of the battery.

        The device has few actions and many settings, so each action is evaluated once and the settings sum the results.
        """
        own, tables = self.home.devices[device], self.menus[device].tables[slot]
        totals = np.zeros((*own.load_wh.shape, len(self.menu.rows)))
        for option, by_state in enumerate(totals):
            acting = self.acting(slot, rows, device, option)
            np.add.at(by_state, self.states[:, device], self._price(slot, load_wh, acting, probabilities, values))
        return totals[tables, np.arange(len(own.initial))].sum(axis=1)

    def back(self, slot: int, load_wh: float, rows: Sequence[int], values: np.ndarray) -> np.ndarray:
        """Do one Bellman backup under the timer settings `rows`: from the cost-to-go after this slot to that before it.

        The result is averaged over the exogenous transition into this slot. Before slot 0, a state is a day type.
        """
        before, acting = np.empty(values.shape), self.acting(slot, tuple(rows[1:]))
        values = self._expected(acting, values)
        for wh, states in acting.by_load:
            _back(self.slot(slot, load_wh + wh), self.menu.rows[rows[0]], states, values, before)
        self.work += _STEP_WORK * before.size + _CALL_WORK * len(acting.by_load)
        if slot == 0:
            return before @ self.home.exogenous.openings.T
        earlier = self.home.exogenous.mean_ahead(slot - 1, before.reshape(-1, self.sizes[slot]))
        return earlier.reshape(*before.shape[:-1], -1)

    def opening_values(self, settings: Settings, values: np.ndarray) -> np.ndarray:
        """The cost-to-go before a day of each type under `settings`, given the cost-to-go after its last slot."""
        loads_wh, rows = self.loads_wh(settings.planned), settings.rows.tolist()
        for t in reversed(range(self.home.slots)):
            values = self.back(t, loads_wh[t], rows[t], values)
        return values

    def closing_values(self, settings: Settings) -> np.ndarray:
        """The cost-to-go after each day's last slot, when the timer follows `settings` on the remaining days."""
        closing = np.empty((self.days, len(self.states), self.levels, self.sizes[-1]))
        closing[-1] = self.final_cost[..., None]
        for day in reversed(range(1, self.days)):
            closing[day - 1] = (
                self.opening_values(settings, closing[day : day + 1])[0] @ self.home.exogenous.next_types.T
            )
        return closing[: self.counted_days]

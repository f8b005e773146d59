"""The exact cost of a timer's settings, one slot at a time.

A timer's appliances run alike on every day, so chance lies only in the charge and the world. `chances` and `values` are
both (days, levels, world states): the chance of beginning a slot there, and the cost to come after it. With both at
hand, one pass over a slot prices each of its settings.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from paces_env.home.costs import meter_costs
from paces_env.home.equipment import KWH_PER_WH
from paces_env.home.home import Home
from paces_env.home.rules import Rules, demand_of, draw_wh, meter_wh
from paces_env.home.world import Conditions
from paces_env.jit import fixed_kernel
from paces_env.simulation.controls import steer
from planners.baselines.timer_settings import LEAST, MOST, TARGET, Menu, Settings, towards
from planners.exact.fixed_plan import scheduled_w

_KEPT_BYTES = 200_000_000
# What `work` counts, in about the time that it takes to price one setting in one state.
_STEER_WORK, _STEP_WORK, _CALL_WORK = 8, 5, 15_000


class Slot(NamedTuple):
    """One slot under one load of the appliances."""

    moves: np.ndarray  # (levels, world states, setpoints)
    costs: np.ndarray  # (world states, moves), in which a move below zero counts from the end


@fixed_kernel
def _fill(rules: Rules, slot: int, load_wh: float, known: Conditions, setpoints: np.ndarray, out: Slot) -> None:
    for w in range(len(out.costs)):
        price_per_kwh = known.prices_per_kwh[w]
        demand = demand_of(rules, slot, load_wh, known.usage_wh[w], known.solar_wh[w], price_per_kwh)
        for move in range(-rules.max_down, rules.max_up + 1):
            bill, other, _, _ = meter_costs(rules.bends[slot], price_per_kwh, meter_wh(demand, draw_wh(rules, move)))
            out.costs[w, move] = bill + other + rules.wear_per_step * max(-move, 0)
        for i in range(len(setpoints)):
            for level in range(rules.top + 1):
                out.moves[level, w, i] = steer(rules, level, demand, setpoints[i])


@fixed_kernel
def _price(slot: Slot, rows: np.ndarray, chances: np.ndarray, values: np.ndarray, totals: np.ndarray) -> None:
    for day in range(len(chances)):
        for w in range(len(slot.costs)):
            for level in range(len(slot.moves)):
                chance, moves = chances[day, level, w], slot.moves[level, w]
                if chance > 0:
                    for k in range(len(rows)):
                        move = towards(rows[k, TARGET], level, moves[rows[k, LEAST]], moves[rows[k, MOST]])
                        totals[k] += chance * (slot.costs[w, move] + values[day, level + move, w])


@fixed_kernel
def _back(slot: Slot, row: np.ndarray, values: np.ndarray, before: np.ndarray) -> None:
    for day in range(len(values)):
        for level in range(len(slot.moves)):
            for w in range(len(slot.costs)):
                move = towards(row[TARGET], level, slot.moves[level, w, row[LEAST]], slot.moves[level, w, row[MOST]])
                before[day, level, w] = slot.costs[w, move] + values[day, level + move, w]


@fixed_kernel
def _forward(slot: Slot, row: np.ndarray, chances: np.ndarray, after: np.ndarray) -> float:
    cost = 0.0
    for level in range(len(slot.moves)):
        for w in range(len(slot.costs)):
            if chances[level, w] > 0:
                move = towards(row[TARGET], level, slot.moves[level, w, row[LEAST]], slot.moves[level, w, row[MOST]])
                after[level + move, w] += chances[level, w]
                cost += chances[level, w] * slot.costs[w, move]
    return cost


class Played(NamedTuple):
    settings: Settings
    objective: float
    chances: list[np.ndarray]  # for each slot


class Model:
    """A home as a timer meets it. `work` counts the effort so far, so that a search ends alike on any machine."""

    def __init__(self, home: Home) -> None:
        self.home, self.menu, self.work = home, Menu.of(home), 0
        self.levels, self.sizes = home.battery.levels, home.world.sizes.tolist()
        self.steps = [home.world._steps(slot) for slot in range(home.slots - 1)]
        per_step = home.leftover_per_kwh * home.battery.step_wh * KWH_PER_WH
        self.final_cost = per_step * (home.battery.initial_level - np.arange(self.levels))
        slot_bytes = self.levels * max(self.sizes) * (4 * len(self.menu.setpoints) + 16)
        self.slot = lru_cache(max(_KEPT_BYTES // slot_bytes, 1))(self._slot)

    def _slot(self, slot: int, load_wh: float) -> Slot:
        rules, size, setpoints = self.home.rules, self.sizes[slot], self.menu.setpoints
        out = Slot(
            np.empty((self.levels, size, len(setpoints)), np.int32), np.empty((size, rules.max_down + rules.max_up + 1))
        )
        known = Conditions(*(np.array(part[slot]) for part in self.home.world.levels))
        _fill(rules, slot, load_wh, known, setpoints, out)
        self.work += _STEER_WORK * out.moves.size + _CALL_WORK
        return out

    def loads_wh(self, planned: np.ndarray, without: tuple[int, ...] = ()) -> list[float]:
        return (scheduled_w(self.home, planned, without) * self.home.slot_hours).tolist()

    def play(self, settings: Settings) -> Played:
        home, total, charge = self.home, 0.0, np.arange(self.levels) == self.home.battery.initial_level
        loads_wh, chances = self.loads_wh(settings.planned), [np.empty((home.days, self.levels, n)) for n in self.sizes]
        for day in range(home.days):
            chances[0][day] = np.outer(charge, home.world.initial)
            for t, row in enumerate(settings.battery):
                after = np.zeros(chances[t].shape[1:])
                total += _forward(self.slot(t, loads_wh[t]), self.menu.rows[row], chances[t][day], after)
                self.work += _STEP_WORK * after.size + _CALL_WORK
                if t + 1 < home.slots:
                    chances[t + 1][day] = _through(self.steps[t], after)
            charge = after.sum(axis=1)
        return Played(settings, float(total + charge @ self.final_cost) / home.days, chances)

    def price(self, slot: int, load_wh: float, chances: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(K,): the cost from this slot on under each of the battery's settings."""
        totals = np.zeros(len(self.menu.rows))
        _price(self.slot(slot, load_wh), self.menu.rows, chances, values, totals)
        self.work += int(np.count_nonzero(chances)) * len(totals) + chances.size + _CALL_WORK
        return totals

    def back(self, slot: int, load_wh: float, row: int, values: np.ndarray) -> np.ndarray:
        """The values after the slot before, from those after this one. Before the first, there is one world state."""
        before = np.empty(values.shape)
        _back(self.slot(slot, load_wh), self.menu.rows[row], values, before)
        self.work += _STEP_WORK * before.size + _CALL_WORK
        if slot == 0:
            return before @ self.home.world.initial[:, None]
        return _through([step.T for step in self.steps[slot - 1]], before)

    def closing_values(self, settings: Settings) -> np.ndarray:
        """The values after each day's last slot."""
        closing, loads_wh = np.empty((self.home.days, self.levels, self.sizes[-1])), self.loads_wh(settings.planned)
        closing[-1] = self.final_cost[:, None]
        for day in reversed(range(1, self.home.days)):
            values = closing[day : day + 1]
            for t in reversed(range(self.home.slots)):
                values = self.back(t, loads_wh[t], settings.battery[t], values)
            closing[day - 1] = values[0]
        return closing


def _through(steps: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Apply each chain's matrix to its digit of the last axis."""
    inner, shape = 1, weights.shape[:-1]
    for step in steps:
        if inner == 1:
            weights = weights.reshape(-1, len(step)) @ step
        elif step.shape != (1, 1):
            weights = step.T @ weights.reshape(-1, len(step), inner)
        inner *= step.shape[1]
    return np.ascontiguousarray(weights.reshape(*shape, -1))

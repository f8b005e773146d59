"""The exact cost of a timer's settings, one slot at a time.

A timer's appliances run alike on every day, so chance lies only in the charge and the world. `chances` and `values` are
both (days, levels, world states): the chance of beginning a slot there, and the cost to come after it. With both at
hand, one pass over a slot prices each of its settings.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from paces_env.home.costs import meter_costs
from paces_env.home.equipment import KWH_PER_WH
from paces_env.home.home import Home
from paces_env.home.rules import Rules, demand_of, draw_wh, meter_wh
from paces_env.home.world import Conditions
from paces_env.jit import fixed_kernel, inlined
from paces_env.simulation.controls import steer
from planners.baselines.by_clock import towards
from planners.baselines.timer_settings import LEAST, MOST, TARGET, Menu, Settings
from planners.exact.fixed_plan import scheduled_w
from planners.exact.problem import TooLarge

_KEPT_BYTES = 200_000_000
# What `work` counts, in about the time that it takes to price one setting in one state.
_STEER_WORK, _STEP_WORK, _CALL_WORK = 8, 5, 15_000
# Past so many days the ends hardly count, so the cost is that of one day after a few to settle.
_MOST_DAYS, _SETTLING_DAYS = 14, 3
_ENOUGH_STATES, _MOST_STATES = 2_000_000, 40_000_000
_FEWEST_LEVELS, _FEWEST_MOVES = 50, 8  # a coarser grid than this would mislead the search


class Slot(NamedTuple):
    """One slot under one load of the appliances."""

    moves: np.ndarray  # (levels, world states, setpoints)
    costs: np.ndarray  # (world states, moves), from the greatest discharge up
    max_down: int


@inlined
def _lands(slot: Slot, row: np.ndarray, level: int, w: int) -> tuple[Any, float]:
    """The level that a setting leads to, and its cost. Unsigned indices spare numba a check of their sign."""
    moves = slot.moves[level, w]
    move = np.int64(towards(row[TARGET], level, moves[np.uint64(row[LEAST])], moves[np.uint64(row[MOST])]))
    return np.uint64(level + move), slot.costs[w, np.uint64(slot.max_down + move)]


@fixed_kernel
def _fill(rules: Rules, slot: int, load_wh: float, known: Conditions, setpoints: np.ndarray, out: Slot) -> None:
    for w in range(len(out.costs)):
        price_per_kwh = known.prices_per_kwh[w]
        demand = demand_of(rules, slot, load_wh, known.usage_wh[w], known.solar_wh[w], price_per_kwh)
        for move in range(-rules.max_down, rules.max_up + 1):
            bill, other, _, _ = meter_costs(rules.bends[slot], price_per_kwh, meter_wh(demand, draw_wh(rules, move)))
            out.costs[w, rules.max_down + move] = bill + other + rules.wear_per_step * max(-move, 0)
        for i in range(len(setpoints)):
            for level in range(rules.top + 1):
                out.moves[level, w, i] = steer(rules, level, demand, setpoints[i])


@fixed_kernel
def _price(slot: Slot, rows: np.ndarray, chances: np.ndarray, values: np.ndarray, totals: np.ndarray) -> None:
    for day in range(len(chances)):
        for w in range(len(slot.costs)):
            for level in range(len(slot.moves)):
                chance = chances[day, level, w]
                if chance > 0:
                    for k in range(len(rows)):
                        to, cost = _lands(slot, rows[k], level, w)
                        totals[k] += chance * (cost + values[day, to, w])


@fixed_kernel
def _back(slot: Slot, row: np.ndarray, values: np.ndarray, before: np.ndarray) -> None:
    for day in range(len(values)):
        for level in range(len(slot.moves)):
            for w in range(len(slot.costs)):
                to, cost = _lands(slot, row, level, w)
                before[day, level, w] = cost + values[day, to, w]


@fixed_kernel
def _forward(slot: Slot, row: np.ndarray, chances: np.ndarray, after: np.ndarray) -> float:
    total = 0.0
    for level in range(len(slot.moves)):
        for w in range(len(slot.costs)):
            if chances[level, w] > 0:
                to, cost = _lands(slot, row, level, w)
                after[to, w] += chances[level, w]
                total += chances[level, w] * cost
    return total


def _days_played(home: Home) -> int:
    return home.days if home.days <= _MOST_DAYS else _SETTLING_DAYS + 1


def stand_in(home: Home) -> Home:
    """The home to tune on: itself, or if that would take long, one with coarser steps of charge."""
    rules, battery = home.rules, home.battery
    each_level = _days_played(home) * int(home.world.sizes.sum())
    rates = [moves // _FEWEST_MOVES for moves in (rules.max_up, rules.max_down) if moves]
    swept = each_level * rules.top * (1 + len(home.appliances))
    merged = max(min(-(-swept // _ENOUGH_STATES), rules.top // _FEWEST_LEVELS, *rates), 1)
    if (states := each_level * (rules.top // merged + 1)) > _MOST_STATES:
        raise TooLarge(
            f"{home.name}: the planner 'timer' would need {states:,} states, over the limit of {_MOST_STATES:,}. "
            "Use longer slots, fewer days or a coarser battery.step_wh."
        )
    if merged == 1:
        return home
    step_wh = merged * battery.step_wh
    charges = {name: getattr(battery, name) // step_wh * step_wh for name in ("initial_wh", "reserve_wh")}
    return home.replace(step_wh=step_wh, **charges)


class Played(NamedTuple):
    settings: Settings
    objective: float
    chances: list[np.ndarray]  # for each slot


class Model:
    """A home as a timer meets it. `work` counts the effort so far, so that a search ends alike on any machine."""

    def __init__(self, home: Home) -> None:
        self.home, self.menu, self.work = home, Menu.of(home), 0
        self.days = _days_played(home)
        self.counted_days = home.days if self.days == home.days else 1
        self.levels, self.sizes = home.battery.levels, home.world.sizes.tolist()
        self.steps = [home.world._steps(slot) for slot in range(home.slots - 1)]
        per_step = home.leftover_per_kwh * home.battery.step_wh * KWH_PER_WH
        self.final_cost = per_step * (home.battery.initial_level - np.arange(self.levels))
        states = self.counted_days * self.levels * sum(self.sizes)
        self.sweep_work = states * len(self.menu.rows) + 2 * home.slots * _CALL_WORK
        slot_bytes = self.levels * max(self.sizes) * (4 * len(self.menu.setpoints) + 16)
        self.slot = lru_cache(max(_KEPT_BYTES // slot_bytes, 1))(self._slot)

    def _slot(self, slot: int, load_wh: float) -> Slot:
        rules, size, setpoints = self.home.rules, self.sizes[slot], self.menu.setpoints
        moves = np.empty((self.levels, size, len(setpoints)), np.int32)
        out = Slot(moves, np.empty((size, rules.max_down + rules.max_up + 1)), rules.max_down)
        known = Conditions(*(np.array(part[slot]) for part in self.home.world.levels))
        _fill(rules, slot, load_wh, known, setpoints, out)
        self.work += _STEER_WORK * out.moves.size + _CALL_WORK
        return out

    def loads_wh(self, planned: np.ndarray, without: tuple[int, ...] = ()) -> list[float]:
        return (scheduled_w(self.home, planned, without) * self.home.slot_hours).tolist()

    def play(self, settings: Settings) -> Played:
        home, charge = self.home, np.arange(self.levels) == self.home.battery.initial_level
        loads_wh, chances = self.loads_wh(settings.planned), [np.empty((self.days, self.levels, n)) for n in self.sizes]
        costs = np.zeros(self.days)
        for day in range(self.days):
            chances[0][day] = np.outer(charge, home.world.initial)
            for t, row in enumerate(settings.battery):
                after = np.zeros(chances[t].shape[1:])
                costs[day] += _forward(self.slot(t, loads_wh[t]), self.menu.rows[row], chances[t][day], after)
                self.work += _STEP_WORK * after.size + _CALL_WORK
                if t + 1 < home.slots:
                    chances[t + 1][day] = _through(self.steps[t], after)
            costs[day] += (after.sum(axis=1) - charge) @ self.final_cost
            charge = after.sum(axis=1)
        counted = slice(-self.counted_days, None)
        return Played(settings, float(costs[counted].mean()), [each[counted] for each in chances])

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
        closing, loads_wh = np.empty((self.days, self.levels, self.sizes[-1])), self.loads_wh(settings.planned)
        closing[-1] = self.final_cost[:, None]
        for day in reversed(range(1, self.days)):
            values = closing[day : day + 1]
            for t in reversed(range(self.home.slots)):
                values = self.back(t, loads_wh[t], settings.battery[t], values)
            closing[day - 1] = values[0]
        return closing[: self.counted_days]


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

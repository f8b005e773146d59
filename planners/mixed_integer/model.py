"""The scheduling problem with known usage, solar and prices, as a mixed-integer linear program for HiGHS.

There is a binary for each possible appliance start. Each slot has variables for charging, discharging, the state of
charge, the meter reading, and how far that is past each breakpoint of the cost curve. Other binaries appear only where
the program would otherwise cheat: by charging and discharging at once, by curtailing solar that could be exported, or
at a breakpoint where the cost is not convex.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.home.home import Home
from paces_env.mdp.costs import ACCOUNT, AT_WH, EXCESS, OF_PRICE, PER_KWH, SIDE
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.rules import AFTER, FIRST, LAST, LENGTH, NOBODY, PAUSABLE, in_order
from paces_env.mdp.state import State
from planners.mixed_integer.program import CHOICE, STEPS, Program, Term
from planners.mixed_integer.safety import SafetyMargin

_WHOLE = {"all": (CHOICE, STEPS), "choices": (CHOICE,), "none": ()}


@dataclass(frozen=True)
class Schedule:
    running: np.ndarray  # (slots, N)
    moves: np.ndarray  # in steps; whole unless the battery was left continuous
    objective: float  # of all the slots together
    bound: float  # no solution of this model is cheaper


class _Piece(NamedTuple):
    """An uninterruptible part of an appliance's run, with a binary variable for each slot in which it may start.

    With `times` above 1, it stands for that many identical parts of one slot each.
    """

    appliance: int
    starts: np.ndarray  # the slots in which it may start
    variables: np.ndarray
    length: int
    times: int
    follows: int | None  # the piece that must be over first


class Model:
    """The mixed-integer program that schedules the appliances and battery for `known` usage, solar and prices.

    It starts from `state`. By default it covers the whole horizon at the expected values. `band` is "penalty", or
    "own-mean" for a hard privacy band around the slots' own mean load. `safety` adds MPC's safety margin, and makes the
    first slot's battery move a whole number of levels, since that move will be executed.
    """

    def __init__(
        self,
        home: Home,
        known: Conditions | None = None,
        state: State | None = None,
        band: str = "penalty",
        safety: SafetyMargin | None = None,
    ) -> None:
        known = known or Conditions(*(np.tile(part, home.days) for part in home.expected))
        self.home = home
        self.program = Program()
        self.pieces: list[_Piece] = []
        rules, program = home.rules, self.program
        now = state.slot if state else 0
        self.slots = slots = len(known.usage_wh)
        each, of_day = np.arange(slots), (now + np.arange(slots)) % home.slots
        level = int(state.level) if state else home.battery.initial_level
        loads: list[Term] = []
        for midnight in range(-now, slots, home.slots):
            loads += self._add_day(midnight, state.progress if state and midnight == -now else 0 * rules.timing[:, 0])

        per_step = home.leftover_per_kwh * rules.step_wh * KWH_PER_WH
        self.constant = per_step * level
        kinds = np.where((safety is not None) & (each == 0), CHOICE, STEPS)
        self.up = program.add(slots, 0, rules.max_up, kind=kinds)
        self.down = program.add(slots, 0, rules.max_down, rules.wear_per_step, kinds)
        charge = program.add(slots, min(rules.reserve, level), rules.top, -per_step * (each == slots - 1))
        stored = [(each, charge, 1), (each[1:], charge[:-1], -1), (each, self.up, -1), (each, self.down, 1)]
        program.require(slots, stored, level * (each == 0), level * (each == 0))
        if not home.battery.lossless:
            rising = program.add(slots, kind=CHOICE)
            program.require(slots, [(each, self.up, 1), (each, rising, -rules.max_up)], high=0)
            program.require(slots, [(each, self.down, 1), (each, rising, rules.max_down)], high=rules.max_down)

        prices = known.prices_per_kwh
        self.lowest_wh = -home.export_limit_wh(of_day, prices)
        # These bounds hold on every possible day, so that the relaxation on expected ones bounds any policy.
        self.highest_wh = rules.highest_wh + max(0, known.usage_wh.max() - home.exogenous.levels.usage_wh.max())
        self.highest_wh += home.exogenous.levels.solar_wh.max()
        self.meter = program.add(slots, self.lowest_wh, np.inf, prices * KWH_PER_WH)
        least_slope = self._add_breakpoints(rules.breakpoints[of_day], prices, band)
        if safety:
            self._add_safety_margin(safety, charge, of_day[:-1])
        sunny = np.flatnonzero(known.solar_wh > 0)
        curtailed = program.add(len(sunny), 0, known.solar_wh[sunny])
        flows = [(each, self.up, rules.up_wh), (each, self.down, -rules.down_wh), (sunny, curtailed, 1)]
        net_wh = known.solar_wh - known.usage_wh
        program.require(slots, [*loads, *flows, (each, self.meter, -1)], net_wh, net_wh)
        self._limit_trading(sunny, curtailed, max(known.solar_wh.max(), home.exogenous.levels.solar_wh.max()))
        curtailing_pays = least_slope[sunny] < -1e-12
        self._spill_only_at_the_limit(sunny[curtailing_pays], curtailed[curtailing_pays], known.solar_wh.max())
        program.close()

    def _limit_trading(self, sunny: np.ndarray, curtailed: np.ndarray, most_solar_wh: float) -> None:
        """Add the constraints for a battery that may not charge from the grid, or may not discharge to it."""
        rules, program, each = self.home.rules, self.program, np.arange(self.slots)
        if not rules.from_grid:
            charging = program.add(self.slots, kind=CHOICE)
            program.require(self.slots, [(each, self.up, 1), (each, charging, -rules.max_up)], high=0)
            program.require(
                self.slots, [(each, self.meter, 1), (each, charging, self.highest_wh)], high=self.highest_wh
            )
        if not rules.to_grid:
            discharging = program.add(self.slots, kind=CHOICE)
            program.require(self.slots, [(each, self.down, 1), (each, discharging, -rules.max_down)], high=0)
            terms = [(each, self.meter, 1), (sunny, curtailed, -1), (each, discharging, -most_solar_wh)]
            program.require(self.slots, terms, low=-most_solar_wh)

    def _add_safety_margin(self, safety: SafetyMargin, charge: np.ndarray, of_day: np.ndarray) -> None:
        """Add MPC's soft limits on the state of charge, and its tie-breaking costs on the first slot.

        `of_day` gives the slot of the day for every slot of the plan but the last, which needs no margin.
        """
        program, each = self.program, np.arange(len(of_day))
        if safety.export_per_kwh:
            traded = program.add(1, -np.inf, np.inf, safety.export_per_kwh * KWH_PER_WH)
            for slope in (-1, safety.import_per_kwh / safety.export_per_kwh):
                program.require(1, [(0, traded, 1), (0, self.meter[0], -slope)], low=0)
        if safety.held_per_step:
            program.require(1, [(0, program.add(1, 0, np.inf, safety.held_per_step), 1), (0, charge[0], -1)], low=0)
        if safety.least_levels.any():
            missing, held = program.add(len(each), 0, np.inf, safety.missing_per_step), (each, charge[:-1], 1)
            program.require(len(each), [held, (each, missing, 1)], low=safety.least_levels[of_day])
            program.require(len(each), [held, (each, missing, -1)], high=safety.most_levels[of_day])

    def _add_day(self, midnight: int, progress: np.ndarray) -> list[Term]:
        """Add the variables and constraints of one day's appliance runs, and return their terms in the energy balance.

        `midnight` is the index of the day's first slot in the program, and is negative if the day has already begun.
        """
        rules, program = self.home.rules, self.program
        timing = rules.timing
        loads: list[Term] = []
        last_piece: dict[int, int] = {}
        for i in in_order(timing):
            done, pausable = int(progress[i]), timing[i, PAUSABLE]
            rest_wh, follows = rules.profile_wh[i, done : timing[i, LENGTH]], last_piece.get(timing[i, AFTER])
            if not len(rest_wh):
                continue
            first = max(midnight + timing[i, FIRST], 0)
            last = midnight + timing[i, LAST] + done if pausable or not done else 0
            alike = pausable and np.ptp(rest_wh) == 0 and timing[i, AFTER] == NOBODY and i not in timing[:, AFTER]
            parts = [rest_wh[:1]] if alike else np.split(rest_wh, len(rest_wh) if pausable else 1)
            for j, part_wh in enumerate(parts):
                times = len(rest_wh) if alike else 1
                starts = np.arange(first + j, last + j + times)
                piece = _Piece(i, starts, program.add(len(starts), kind=CHOICE), len(part_wh), times, follows)
                program.require(1, [(0, piece.variables, 1)], times, times)
                loads += [(starts + k, piece.variables, energy_wh) for k, energy_wh in enumerate(part_wh)]
                if follows is not None:
                    self._keep_order(self.pieces[follows], piece)
                follows = last_piece[i] = len(self.pieces)
                self.pieces.append(piece)
        return loads

    def _keep_order(self, earlier: _Piece, later: _Piece) -> None:
        """Add precedence constraints: the `later` part of a run may start only once the `earlier` part has finished."""
        rows, begun = np.nonzero(later.starts[:, None] >= later.starts)
        others, over = np.nonzero(later.starts[:, None] >= earlier.starts + earlier.length)
        terms = [(rows, later.variables[begun], 1), (others, earlier.variables[over], -1)]
        self.program.require(len(later.starts), terms, high=0)

    def _add_breakpoints(self, breakpoints: np.ndarray, prices_per_kwh: np.ndarray, band: str) -> np.ndarray:
        """Add the piecewise-linear cost of the meter reading, and return a lower bound on its slope in each slot."""
        program, least_slope = self.program, prices_per_kwh.copy()
        for point in breakpoints.transpose(1, 2, 0):
            side, weights = point[SIDE, 0], point[PER_KWH] + point[OF_PRICE] * prices_per_kwh
            if band == "own-mean" and point[ACCOUNT, 0] == EXCESS:
                rows, others = np.indices((self.slots, self.slots)).reshape(2, -1)
                terms = [(np.arange(self.slots), self.meter, side), (rows, self.meter[others], -side / self.slots)]
                program.require(self.slots, terms, high=self.home.rules.band_wh)
                least_slope[:] = -np.inf
                continue
            weights = np.where((side > 0) | (point[AT_WH] > self.lowest_wh), weights, 0)
            least_slope += np.minimum(0, side * weights)
            for chosen in (np.flatnonzero(weights > 0), np.flatnonzero(weights < 0)):
                count, each, at_wh = len(chosen), np.arange(len(chosen)), side * point[AT_WH, chosen]
                past = program.add(count, 0, np.inf, weights[chosen] * KWH_PER_WH)
                terms = [(each, past, 1), (each, self.meter[chosen], -side)]
                if count and weights[chosen[0]] > 0:
                    program.require(count, terms, low=-at_wh)
                elif count:
                    beyond, most_wh = program.add(count, kind=CHOICE), self._span_wh(chosen) + abs(at_wh)
                    program.require(count, [(each, past, 1), (each, beyond, -most_wh)], high=0)
                    program.require(count, [*terms, (each, beyond, most_wh)], high=most_wh - at_wh)
        return least_slope

    def _span_wh(self, slots: np.ndarray) -> np.ndarray:
        return self.highest_wh - self.lowest_wh[slots]

    def _spill_only_at_the_limit(self, slots: np.ndarray, curtailed: np.ndarray, most_wh: float) -> None:
        program, each = self.program, np.arange(len(slots))
        curtails = program.add(len(slots), kind=CHOICE)
        most_wh = max(most_wh, self.home.exogenous.levels.solar_wh.max())
        program.require(len(slots), [(each, curtailed, 1), (each, curtails, -most_wh)], high=0)
        terms = [(each, self.meter[slots], 1), (each, curtails, self._span_wh(slots))]
        program.require(len(slots), terms, high=self.highest_wh)

    def solve(self, whole: str = "all", gap: float = 0.0, node_limit: int | None = None) -> Schedule | None:
        """Solve the program with HiGHS, and return the schedule, or None if no solution was found.

        `whole` says which variables are integer: "all", "choices" (the battery is continuous) or "none" (the
        relaxation).
        """
        # HiGHS's tolerances are absolute, so costs are scaled to about 1 for each Wh.
        options = {"mip_rel_gap": gap, "node_limit": node_limit}
        found = self.program.solve(_WHOLE[whole], 1e3 / self.home.price_level_per_kwh, options)
        if found is None:
            return None
        values, bound = found
        running = np.zeros((self.slots, len(self.home.appliances)), bool)
        ends: list[int] = []
        for piece in self.pieces:  # In a relaxation, each takes the start of most weight that keeps the order.
            allowed = piece.starts >= (0 if piece.follows is None else ends[piece.follows])
            heaviest = np.argsort(values[piece.variables[allowed]], kind="stable")[-piece.times :]
            starts = piece.starts[allowed][heaviest]
            running[starts[:, None] + np.arange(piece.length), piece.appliance] = True
            ends.append(starts.max() + piece.length)
        objective = float(self.program.cost @ values) + self.constant
        return Schedule(running, values[self.up] - values[self.down], objective, bound + self.constant)

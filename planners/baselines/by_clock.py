"""Time-of-day policies: fixed appliance runs, a rule for each device, and a battery rule for each time slot."""

from typing import Any, NamedTuple

import numpy as np

from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats, Ints
from paces_env.mdp.devices import OPTIONS, STATES
from paces_env.mdp.exogenous import ExogenousArrays
from paces_env.mdp.layout import choose, find_choices, find_progress
from paces_env.mdp.rules import Demand, Rules, demand_of, moves_allowed, within_charge
from paces_env.mdp.state import Decision, State
from paces_env.simulation.controls import Control
from paces_env.simulation.steering import steer
from planners.baselines.device_rules import DeviceRules
from planners.exact.fixed_plan import keeping_to
from planners.exact.kernels.backward import Table, Workspace
from planners.exact.kernels.forward import Decisions, Distribution, chosen_by, row_at
from planners.exact.kernels.mixing import find_successors
from planners.policy import Planner

STAY = -1  # as a target: keep the current state of charge


class BatterySettings(NamedTuple):
    """A time-of-day battery rule: in each slot, move towards the charge level `target`, within two limits.

    The limits are the moves that the setpoint actions `least` and `most` would make. If they are equal, the battery
    simply follows that setpoint.
    """

    least: Any
    most: Any
    target: Any = STAY
    short: Any = 0  # Under this level, the setpoint is 1 instead.
    crowded: Any = np.inf  # From this level on, it is -1 instead.


@inlined
def towards(target: Any, level: Any, least: Any, most: Any) -> Any:
    """The battery move from `level` towards the `target` charge level, clipped to the moves `least` and `most`."""
    return np.minimum(np.maximum((target - level) * (target != STAY), least), most)


@inlined
def _steer_row(rules: Rules, demand: Demand, setpoint: float, levels: tuple[int, int], out: np.ndarray) -> None:
    """Write to `out` the battery move that a setpoint action gives at each charge level in the range `levels`.

    A move that the state of charge does not limit is the same at the next level, so it is reused.
    """
    (least, greatest), move, known = moves_allowed(rules, demand), 0, False
    for level in range(*levels):
        low, high = within_charge(rules, level, least, greatest)
        if not (known and (low < move or low == least) and (move < high or high == greatest)):
            move = steer(rules, level, demand, setpoint)
            known = (low < move or low == least) and (move < high or high == greatest)
        out[np.uint64(level)] = move


class _Slot(NamedTuple):
    slot: int
    planned: Ints
    options: Ints  # for each numbered state of the devices
    battery: Floats  # the fields of `BatterySettings`
    other_moves: Ints  # scratch, for a row


@kernel
def _decide_rows(
    rules: Rules,
    exogenous: ExogenousArrays,
    table: Table,
    work: Workspace,
    own: _Slot,
    now: Distribution,
    out: Decisions,
) -> None:
    (usage_wh, solar_wh, prices), t, (least, most, target, short, crowded) = exogenous.levels, own.slot, own.battery
    short, crowded = int(min(short, rules.top + 1)), int(min(max(short, crowded), rules.top + 1))
    for block in range(int(table.layout.combinations[t]) * table.device_states):
        if not now.reached[block]:
            continue
        find_progress(rules.timing, table.layout, t, block // table.device_states, work.progress, work.free)
        choices, asked = find_choices(rules, table.layout, t, work.progress, work.free), 0
        for i in range(len(own.planned)):
            asked |= (work.progress[i] < own.planned[i]) << i
        chosen, option = chosen_by(asked, work.free, choices), own.options[block % table.device_states]
        load_wh = choose(rules, table.layout.strides[t + 1], work.progress, work.free, choices, chosen)[0]
        load_wh += find_successors(table.devices, t, block % table.device_states, option, work.successors, True).load_wh
        for u in range(exogenous.sizes[t]):
            demand = demand_of(rules, exogenous.periods[t, u], load_wh, usage_wh[t, u], solar_wh[t, u], prices[t, u])
            at = row_at(work, exogenous.sizes[t], block, u)
            moves = out.moves[at : at + rules.top + 1]
            for setpoint, levels in ((1.0, (0, short)), (least, (short, crowded)), (-1.0, (crowded, rules.top + 1))):
                _steer_row(rules, demand, setpoint, levels, moves)
            if most != least:
                _steer_row(rules, demand, most, (short, crowded), own.other_moves)
                for level in range(short, crowded):
                    moves[level] = towards(int(target), level, moves[level], own.other_moves[level])
            for i in range(at, at + rules.top + 1):
                out.asked[i], out.options[i] = asked, option


class ByClock(Planner):
    supports = EVERY_FEATURE

    def __init__(self, home: Home, planned: np.ndarray, devices: DeviceRules, battery: BatterySettings) -> None:
        super().__init__(home)
        self.planned, self.devices, self.control = planned, devices, Control(home, "setpoint")
        self.battery = np.column_stack([np.broadcast_to(each, home.slots) for each in battery]).astype(float)

    def _decide(self, state: State) -> Decision:
        starts, options = keeping_to(self.home, self.planned[state.slot], state), self.devices.options(state)
        least, most, target, short, crowded = self.battery[state.slot]
        ends = [state.level < short, state.level >= crowded]
        moves = [
            self.control.steered(state, starts, np.select(ends, [1, -1], setpoint), options).move
            for setpoint in dict.fromkeys((least, most))
        ]
        return Decision(starts, towards(int(target), state.level, moves[0], moves[-1]), options=options)

    def row_decider(self, table: Table, work: Workspace) -> Any:
        home, devices = self.home, table.devices
        states = devices.digits(STATES, np.arange(table.device_states))
        options = np.zeros((home.slots, table.device_states), np.int64)
        for rule, own, stride in zip(self.devices.tables, states.T, devices.strides(OPTIONS), strict=True):
            options += stride * rule[:, own]
        planned, scratch = np.ascontiguousarray(self.planned, np.int64), np.empty(home.battery.levels, np.int64)

        def decide_rows(day: int, slot: int, now: Distribution, out: Decisions) -> None:
            own = _Slot(slot, planned[slot], options[slot], self.battery[slot], scratch)
            _decide_rows(home.rules, home.exogenous.arrays, table, work, own, now, out)

        return decide_rows

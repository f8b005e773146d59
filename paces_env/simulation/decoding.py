"""Compiled code that decodes an env's actions into decisions, and computes its action masks.

An action lists the appliances to start, then an option for each device, then the battery's setpoint or move. The code
uses many short loops over the batch, because they run faster than one long loop.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined
from paces_env.jit.signatures import Floats, Ints, Ints2
from paces_env.mdp.devices import COST, FIRST_ALIKE, LOAD_WH, OPTIONS, Devices, row_number
from paces_env.mdp.exogenous import Conditions
from paces_env.mdp.rules import Demand, Rules, demand_of, legal_moves, may_start, runs
from paces_env.simulation.steering import steer, widen

CONTROLS = ("setpoint", "discrete", "battery", "wide")
SETPOINT, DISCRETE, BATTERY, WIDE = range(4)
BAND_LEVELS = 9
_MOST_FREE = 16  # A mask enumerates the subsets of at most this many appliances that are free to start.


class Encoding(NamedTuple):
    """The layout of an env's action space, in the form that compiled code reads."""

    kind: int  # the index of the control in CONTROLS
    choices: Floats  # the number of choices for each entry of an action; empty if actions are continuous


class Now(NamedTuple):
    """The current states of a batch of envs, with this time slot's usage, solar output, price and period."""

    progress: Ints2
    levels: Ints
    device_states: Ints2
    conditions: Annotated[Conditions, Floats]
    periods: Ints


class Decoded(NamedTuple):
    """The decisions that a batch of actions stands for, and the loads that result, with a row for each env."""

    asked: Ints  # a bit for each appliance that the action asks to start
    running: Ints  # a bit for each appliance that runs in this slot
    moves: Ints
    options: Ints2
    setpoints: Floats
    appliances_wh: Floats
    devices_wh: Floats
    device_cost: Floats

    @classmethod
    def of(cls, count: int, devices: int) -> "Decoded":
        """Allocate zeroed arrays for `count` envs whose homes have this number of devices."""
        asked, running, moves = (np.zeros(count, np.int64) for _ in range(3))
        return cls(asked, running, moves, np.zeros((count, devices), np.int64), *(np.zeros(count) for _ in range(4)))


@inlined
def in_space(encoding: Encoding, actions: np.ndarray) -> bool:
    """Return whether every action is valid. A discrete entry must be in range, and a continuous one finite."""
    outside = 0
    for value in actions.flat:
        outside += value - value != 0
    for i in range(len(encoding.choices)):
        for b in range(len(actions)):
            value = actions[b, i]
            outside += (value < 0) | (value >= encoding.choices[i]) | (value != np.floor(value))
    return outside == 0


@inlined
def same_period(rules: Rules, now: Now, start: Any, rows: range) -> range:
    """Return the envs of `rows` from `start` on, up to the first in another period. Without day types, that is all.

    A loop over such a run reads the period's prices only once.
    """
    end = start + np.uint64(1) if len(rules.breakpoints) > rules.slots else rows.stop
    while end < rows.stop and now.periods[end] == now.periods[start]:
        end += np.uint64(1)
    return range(start, end)


@inlined
def demand_in(rules: Rules, period: int, now: Now, decoded: Decoded, b: int) -> Demand:
    """Return the load, solar output and export limit of env `b`, given its decoded appliances and devices."""
    usage_wh, solar_wh, prices_per_kwh = now.conditions
    load_wh = decoded.appliances_wh[b] + decoded.devices_wh[b]
    return demand_of(rules, period, load_wh, usage_wh[b], solar_wh[b], prices_per_kwh[b])


@inlined
def decode(
    rules: Rules,
    devices: Devices,
    encoding: Encoding,
    slot: int,
    now: Now,
    rows: range,
    actions: np.ndarray,
    out: Decoded,
) -> None:
    """Decode the actions of the envs in `rows` into `out`. `actions` has a row for each env, and must be valid."""
    kind, n, last = encoding.kind, len(rules.timing), np.uint64(actions.shape[1] - 1)
    for b in rows:
        asked, level = 0, actions[b, last]
        if kind == DISCRETE:  # The low bits of `asked` are the appliances, and the rest encode the devices' options.
            asked, level = int(level) // BAND_LEVELS, int(level) % BAND_LEVELS * 2 / (BAND_LEVELS - 1) - 1
        out.asked[b], out.setpoints[b] = asked, level
    stride = 1
    for d in range(len(devices.sizes)):
        count = devices.sizes[d, OPTIONS]
        for b in rows:
            if kind == DISCRETE:
                option = (out.asked[b] >> n) // stride % count
            elif kind == BATTERY:
                option = int(actions[b, n + d])
            else:
                option = int(min(max(np.floor((actions[b, n + d] + 1) / 2 * count), 0), count - 1))
            row = np.uint64(row_number(devices, d, slot, now.device_states[b, d], option))
            out.options[b, d] = option
            out.devices_wh[b] = devices.rows[row, LOAD_WH] + (out.devices_wh[b] if d else 0.0)
            out.device_cost[b] = devices.rows[row, COST] + (out.device_cost[b] if d else 0.0)
        stride *= count
    for i in range(n if kind != DISCRETE else 0):
        for b in rows:
            out.asked[b] |= (actions[b, i] > 0) << i
    for i in range(n):
        for b in rows:
            progress = now.progress[b]
            on = runs(rules, slot, i, progress, out.asked[b] >> i & 1 > 0)
            out.running[b] = on << i | (out.running[b] if i else 0)
            energy_wh = on * rules.profile_wh[i, np.uint64(on * progress[i])]
            out.appliances_wh[b] = energy_wh + (out.appliances_wh[b] if i else 0.0)
    start = rows.start
    while start < rows.stop:
        run, period = same_period(rules, now, start, rows), now.periods[start]
        for b in run:
            if kind == BATTERY:
                out.moves[b] = int(out.setpoints[b]) - rules.max_down
            else:
                out.moves[b] = steer(rules, now.levels[b], demand_in(rules, period, now, out, b), out.setpoints[b])
        for b in run if kind == WIDE else range(start, start):
            demand = demand_in(rules, period, now, out, b)
            out.moves[b] = widen(rules, now.levels[b], demand, out.setpoints[b], out.moves[b])
        start = run.stop


@inlined
def _moves_if(
    rules: Rules, slot: int, now: Now, b: int, asked: int, devices_wh: float, limits_export: bool
) -> tuple[int, int]:
    """Return the least and greatest feasible battery move of env `b`, if it starts the appliances in `asked`.

    `asked` has a bit for each appliance, and `devices_wh` is the energy that the devices use in this time slot.
    """
    usage_wh, solar_wh, prices_per_kwh = now.conditions
    progress = now.progress[b]
    load_wh = 0.0
    for i in range(len(progress)):
        if runs(rules, slot, i, progress, asked >> i & 1 > 0):
            load_wh += rules.profile_wh[i, progress[i]]
    demand = demand_of(rules, now.periods[b], load_wh + devices_wh, usage_wh[b], solar_wh[b], prices_per_kwh[b])
    export_wh = demand.export_wh if limits_export else np.inf
    return legal_moves(rules, now.levels[b], Demand(demand.load_wh, demand.solar_wh, export_wh))


@inlined
def fill_masks(
    rules: Rules,
    devices: Devices,
    encoding: Encoding,
    slot: int,
    now: Now,
    limits_export: bool,
    rows: range,
    masks: np.ndarray,
) -> None:
    """Write the action masks of the envs in `rows` into the zeroed array `masks`.

    Where several choices of appliance starts or device options have the same effect, only one of them is flagged.

    The "battery" control has one flag for each battery move, whichever appliances start. That flag is set if the move
    is feasible with any allowed starts and options. If `limits_export` is false, the limit on export is ignored.
    """
    n = len(rules.timing)
    moves_at = masks.shape[1] - rules.max_up - 1
    options = 1
    for d in range(len(devices.sizes)):
        options *= devices.sizes[d, OPTIONS]
    for b in rows:
        may = must = free = 0
        for i in range(n):
            can = may_start(rules, slot, i, now.progress[b])
            forced = can and runs(rules, slot, i, now.progress[b], False)
            may |= can << i
            must |= forced << i
            free += can and not forced
            if encoding.kind == BATTERY:
                masks[b, 2 * i], masks[b, 2 * i + 1] = not forced, can
        for number in range(options):
            rest, at, devices_wh, distinct = number, 2 * n, 0.0, True
            for d in range(len(devices.sizes)):
                rest, option = divmod(rest, devices.sizes[d, OPTIONS])
                row = row_number(devices, d, slot, now.device_states[b, d], option)
                devices_wh += devices.rows[row, LOAD_WH]
                distinct &= devices.rows[row, FIRST_ALIKE] == option
                if encoding.kind == BATTERY:
                    masks[b, at + option] = devices.rows[row, FIRST_ALIKE] == option
                at += devices.sizes[d, OPTIONS]
            if encoding.kind == DISCRETE:
                for chosen in range(1 << n):
                    first = ((number << n) + chosen) * BAND_LEVELS
                    for i in range(first, first + BAND_LEVELS):
                        masks[b, i] = distinct and chosen & ~may == 0 and chosen & must == must
                continue
            # More load never raises either end of the range of feasible moves. So if an idle battery is always
            # feasible, starting all optional appliances and starting none cover every feasible move between them.
            one_by_one = _moves_if(rules, slot, now, b, 0, devices_wh, limits_export)[0] > 0 and free <= _MOST_FREE
            asked = optional = may & ~must
            while True:
                least, greatest = _moves_if(rules, slot, now, b, asked, devices_wh, limits_export)
                for move in range(least, greatest + 1):
                    masks[b, moves_at + move] = True
                if asked == 0:
                    break
                asked = (asked - 1) & optional if one_by_one else 0

"""The controls: how an action becomes a decision, and back.

An action asks for the appliances, then the devices, then the battery. The devices' part is taken out first.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from paces_env import limits
from paces_env.errors import InputError, suggest
from paces_env.home.device import COST, FIRST_ALIKE, LOAD_WH, OPTIONS, Devices, row_number
from paces_env.home.equipment import TOLERANCE_WH
from paces_env.home.home import Home
from paces_env.home.rules import (
    PAUSABLE,
    Demand,
    Rules,
    band_moves,
    draw_wh,
    legal_moves,
    may_start,
    meter_wh,
    move_at_most,
    nearest_move,
    runs,
)
from paces_env.home.state import Decision, State
from paces_env.jit import fixed_kernel, inlined
from paces_env.simulation.dynamics import Equipment, Running, SlotInputs, decision_for, demand_in, run_appliances, step

CONTROLS = ("setpoint", "discrete", "battery", "wide")
SETPOINT, DISCRETE, BATTERY, WIDE = range(4)
BAND_LEVELS = 9
# Without a band, the sizes of setpoint at which self-use ends, and at which holding begins and ends.
SELF_USE, HOLD_FROM, HOLD_TO = 0.2, 0.4, 0.6


@inlined
def _off_centre_wh(rules: Rules, demand: Demand, move: int) -> float:
    return abs(meter_wh(demand, draw_wh(rules, move)) - rules.reference_wh)


@inlined
def _marks_wh(rules: Rules, net_wh: Any, sign: float) -> tuple[Any, Any]:
    """How far from zero the meter is on one side: while the battery holds, and at the setpoint's end."""
    limit_wh = rules.import_wh if sign > 0 else np.inf
    power_wh = rules.max_up * rules.up_wh if sign > 0 else rules.max_down * rules.down_wh
    return (
        np.minimum(np.maximum(sign * net_wh, 0.0), limit_wh),
        np.minimum(np.maximum(sign * net_wh + power_wh, 0.0), limit_wh),
    )


@inlined
def _free_level_wh(rules: Rules, net_wh: float, setpoint: float) -> float:
    """Without a band, an inverter's modes, joined by ramps. Each flat stretch spares a learner a knife edge."""
    sign = 1.0 if setpoint > 0 else -1.0
    held_wh, furthest_wh = _marks_wh(rules, net_wh, sign)
    holding = min(max((sign * setpoint - SELF_USE) * (1 / (HOLD_FROM - SELF_USE)), 0.0), 1.0)
    forcing = max((sign * setpoint - HOLD_TO) * (1 / (1 - HOLD_TO)), 0.0)
    return sign * (holding * held_wh + forcing * (furthest_wh - held_wh))


def _free_setpoints(rules: Rules, net_wh: np.ndarray, level_wh: np.ndarray) -> np.ndarray:
    """The inverse of `_free_level_wh`. A flat stretch gives its middle."""
    held_wh, furthest_wh = np.where(level_wh > 0, _marks_wh(rules, net_wh, 1), _marks_wh(rules, net_wh, -1))
    size_wh = np.abs(level_wh)
    holding = SELF_USE + (HOLD_FROM - SELF_USE) * size_wh / np.maximum(held_wh, TOLERANCE_WH)
    forcing = HOLD_TO + (1 - HOLD_TO) * (size_wh - held_wh) / np.maximum(furthest_wh - held_wh, TOLERANCE_WH)
    cases = [size_wh < TOLERANCE_WH, size_wh < held_wh - TOLERANCE_WH, size_wh < held_wh + TOLERANCE_WH]
    return np.sign(level_wh) * np.select(cases, [0, holding, (HOLD_FROM + HOLD_TO) / 2], np.minimum(forcing, 1))


@inlined
def steer(rules: Rules, level: int, demand: Demand, setpoint: float) -> int:
    """The legal move nearest the setpoint that stays in any band, or else the one with least excess."""
    least, greatest = legal_moves(rules, level, demand)
    setpoint, net_wh = min(max(setpoint, -1.0), 1.0), demand.load_wh - demand.solar_wh
    if rules.band_wh == np.inf:
        move = nearest_move(rules, _free_level_wh(rules, net_wh, setpoint) - net_wh)
        move -= draw_wh(rules, move) > rules.import_wh - net_wh + TOLERANCE_WH
        return min(max(move, least), greatest)
    low, high = band_moves(rules, demand)
    if max(least, low) <= min(greatest, high):
        wanted_wh = max(rules.reference_wh + setpoint * rules.band_wh, -demand.export_wh)
        return min(max(nearest_move(rules, wanted_wh - net_wh), least, low), greatest, high)
    # Of the moves that read alike at the export limit, take the one that spills least.
    spilling = move_at_most(rules, -demand.export_wh - net_wh)
    under, over = min(max(low - 1, spilling, least), greatest), min(max(high + 1, spilling, least), greatest)
    return under if _off_centre_wh(rules, demand, under) <= _off_centre_wh(rules, demand, over) else over


@inlined
def _beyond(rules: Rules, level: int, demand: Demand, setpoint: float, steered: int) -> int:
    """From ±1 to ±2, a wide setpoint goes evenly from the move that `steer` gave to the furthest legal one."""
    least, greatest = legal_moves(rules, level, demand)
    share = min(max(abs(setpoint) - 1, 0.0), 1.0)
    return steered + int(np.rint(share * ((greatest if setpoint > 0 else least) - steered)))


@inlined
def _in_space(rules: Rules, kind: int, actions: np.ndarray) -> bool:
    """A setpoint need only be finite."""
    n, values, outside = len(rules.timing), actions.flat, 0
    if kind in (SETPOINT, WIDE):
        for value in values:
            outside += value - value != 0
        return outside == 0
    for i in range(actions.shape[1]):
        choices = BAND_LEVELS << n if kind == DISCRETE else 2 if i < n else rules.max_down + rules.max_up + 1
        for b in range(len(actions)):
            outside += (actions[b, i] < 0) | (actions[b, i] >= choices) | (actions[b, i] != np.floor(actions[b, i]))
    return outside == 0


class Decoded(NamedTuple):
    """What a batch of actions asks for."""

    asked: np.ndarray  # a bit for each appliance
    setpoints: np.ndarray
    running: Running
    moves: np.ndarray

    @classmethod
    def of(cls, count: int) -> "Decoded":
        return cls(np.empty(count, np.int64), np.empty(count), Running.of(count), np.empty(count, np.int64))


@inlined
def decode(
    rules: Rules, kind: int, inputs: SlotInputs, equipment: Equipment, actions: np.ndarray, out: Decoded
) -> bool:
    """Fill `out` from (B, width) actions. False if one lies outside its space."""
    if not _in_space(rules, kind, actions):
        return False
    last = np.uint64(actions.shape[1] - 1)
    for b in range(len(actions)):
        asked, level = 0, actions[b, last]
        if kind == DISCRETE:
            asked, level = int(level) // BAND_LEVELS, int(level) % BAND_LEVELS * 2 / (BAND_LEVELS - 1) - 1
        out.asked[b], out.setpoints[b] = asked, level
    for i in range(actions.shape[1] - 1):
        for b in range(len(actions)):
            out.asked[b] |= (actions[b, i] > 0) << i
    for b in range(len(actions)):
        out.running.bits[b] = out.asked[b]
    run_appliances(rules, inputs.slot, equipment, out.running)
    for b in range(len(actions)):
        if kind == BATTERY:
            out.moves[b] = int(out.setpoints[b]) - rules.max_down
        else:
            out.moves[b] = steer(rules, equipment.levels[b], demand_in(rules, inputs, out.running, b), out.setpoints[b])
    for b in range(len(actions) if kind == WIDE else 0):
        demand = demand_in(rules, inputs, out.running, b)
        out.moves[b] = _beyond(rules, equipment.levels[b], demand, out.setpoints[b], out.moves[b])
    return True


@fixed_kernel
def _decode(
    rules: Rules, kind: int, inputs: SlotInputs, equipment: Equipment, actions: np.ndarray, out: Decoded
) -> bool:
    return decode(rules, kind, inputs, equipment, actions, out)


class DeviceChoices(NamedTuple):
    """What a batch of actions asks of the devices."""

    options: np.ndarray  # (B, D)
    effects: np.ndarray  # (2, B), as in `SlotInputs`
    others: np.ndarray  # the actions without the devices' part

    @classmethod
    def of(cls, count: int, devices: int, width: int) -> "DeviceChoices":
        return cls(np.zeros((count, devices), np.int64), np.zeros((2, count)), np.zeros((count, width)))


@inlined
def decode_devices(
    devices: Devices, kind: int, slot: int, stride: int, states: np.ndarray, actions: np.ndarray, out: DeviceChoices
) -> bool:
    """Fill `out`, or return False if an action is outside its space. A discrete action counts options in `stride`s."""
    first = out.others.shape[1] - 1
    for b in range(len(actions)):
        for i in range(first):
            out.others[b, i] = actions[b, i]
        out.others[b, first], rest = actions[b, -1], 0.0
        if kind == DISCRETE:
            rest, out.others[b, first] = actions[b, 0] // stride, actions[b, 0] % stride
        out.effects[LOAD_WH, b] = out.effects[COST, b] = 0
        for d in range(len(devices.sizes)):
            count, option = devices.sizes[d, OPTIONS], actions[b, first + d * (kind != DISCRETE)]
            if kind == DISCRETE:
                rest, option = rest // count, rest % count
            elif kind in (SETPOINT, WIDE) and np.isfinite(option):
                option = min(max(np.floor((option + 1) / 2 * count), 0), count - 1)
            if not 0 <= option < count or option != np.floor(option):
                return False
            out.options[b, d] = option
            row = row_number(devices, d, slot, states[b, d], int(option))
            out.effects[LOAD_WH, b] += devices.rows[row, LOAD_WH]
            out.effects[COST, b] += devices.rows[row, COST]
        if rest != 0:
            return False
    return True


@fixed_kernel
def _decode_devices(
    devices: Devices, kind: int, slot: int, stride: int, states: np.ndarray, actions: np.ndarray, out: DeviceChoices
) -> bool:
    return decode_devices(devices, kind, slot, stride, states, actions, out)


@fixed_kernel
def _fill_masks(rules: Rules, kind: int, slot: int, equipment: Equipment, masks: np.ndarray) -> None:
    """Allow one action for each distinct set of starts, and the moves that the charge permits."""
    (progress, levels), n = equipment, len(rules.timing)
    for b in range(len(levels)):
        may = must = 0
        for i in range(n):
            can = may_start(rules, slot, i, progress[b])
            forced = can and runs(rules, slot, i, progress[b], False)
            if kind == BATTERY:
                masks[b, 2 * i], masks[b, 2 * i + 1] = not forced, can
            else:
                may |= can << i
                must |= forced << i
        if kind == BATTERY:
            for move in range(-rules.max_down, rules.max_up + 1):
                masks[b, 2 * n + rules.max_down + move] = min(rules.reserve, levels[b]) <= levels[b] + move <= rules.top
        else:
            for chosen in range(1 << n):
                for band_level in range(BAND_LEVELS):
                    masks[b, chosen * BAND_LEVELS + band_level] = chosen & ~may == 0 and chosen & must == must


class Control:
    """One home's actions under one control."""

    def __init__(self, home: Home, name: str) -> None:
        if name not in CONTROLS:
            raise InputError(f"control: there is no {name!r}. {suggest(str(name), CONTROLS)}")
        self.home, self.name, self.kind = home, name, CONTROLS.index(name)
        n, rules, self.option_counts = len(home.appliances), home.rules, home.device_arrays.sizes[:, OPTIONS]
        self._options = int(self.option_counts.sum())
        self.space: spaces.Space[Any]
        self.width, self.stride = n + len(home.devices) + 1, BAND_LEVELS << min(n, limits.MAX_DISCRETE_APPLIANCES)
        if self.kind in (SETPOINT, WIDE):
            high = np.ones(self.width, np.float32)
            high[-1] += self.kind == WIDE
            self.space, self.mask_size = spaces.Box(-high, high), 0
        elif self.kind == DISCRETE:
            fix, choices = 'Use control="setpoint".', home.device_arrays.option_count << n
            limits.check_size('control="discrete": appliances', n, limits.MAX_DISCRETE_APPLIANCES, fix)
            limits.check_size('control="discrete": starts × options', choices, limits.MAX_DISCRETE_CHOICES, fix)
            self.space, self.mask_size, self.width = spaces.Discrete(BAND_LEVELS * choices), BAND_LEVELS * choices, 1
        else:
            sizes = [2] * n + self.option_counts.tolist() + [rules.max_down + rules.max_up + 1]
            self.space, self.mask_size = spaces.MultiDiscrete(sizes), sum(sizes)

    def room_for_devices(self, count: int) -> DeviceChoices:
        return DeviceChoices.of(count, len(self.home.devices), max(self.width - len(self.home.devices), 1))

    def refusal(self, actions: Any, count: int) -> InputError:
        each = f"one action for each of {count} envs, " if count > 1 else "an action "
        return InputError(
            f"action: {' '.join(repr(actions).split())[:80]} is malformed, out of range or NaN. "
            f"With control={self.name!r}, give {each}from {self.space}."
        )

    def rows(self, actions: Any, count: int) -> np.ndarray:
        """Actions as the (count, width) array that `decode` takes."""
        try:
            given = np.asarray(actions)
        except ValueError:
            raise self.refusal(actions, count) from None
        shape = given.shape
        fits = shape == (count, self.width) or (
            given.size == count * self.width and given.ndim < 2 and 1 in (count, self.width)
        )
        if not fits or given.dtype.kind not in "fiub":
            raise self.refusal(actions, count)
        return given.astype(np.float64, order="C").reshape(count, self.width)

    def decisions(self, state: State, actions: Any) -> Decision:
        count = len(state.level)
        state, found, rows = state.batch(), Decoded.of(count), self.rows(actions, count)
        home, options = self.home, None
        if home.devices:
            chosen = self.room_for_devices(count)
            if not _decode_devices(
                home.device_arrays, self.kind, state.slot, self.stride, state.device_states, rows, chosen
            ):
                raise self.refusal(actions, count)
            rows, options = chosen.others, chosen.options
        inputs, equipment = SlotInputs.of(home, state, options), Equipment(state.progress, state.level)
        if not _decode(home.rules, self.kind, inputs, equipment, rows, found):
            raise self.refusal(actions, count)
        return Decision(found.asked[:, None] >> np.arange(len(home.appliances)) & 1 > 0, found.moves, options=options)

    def actions(self, state: State, decision: Decision) -> np.ndarray:
        """The actions closest to a batch of decisions. Only "battery" and "wide" breach or overload by choice."""
        rules, decision = self.home.rules, decision_for(self.home, state, decision)
        progress, levels, outcome = step(self.home, state, decision)
        options = np.empty((len(levels), 0), np.int64) if decision.options is None else decision.options
        starts = (progress > state.progress) & ((state.progress == 0) | (rules.timing[:, PAUSABLE] > 0))
        if self.kind == BATTERY:
            return np.column_stack([starts, options, levels - state.level + rules.max_down]).astype(np.int64)
        if self.home.privacy:
            setpoint = np.clip((outcome.meter_wh - rules.reference_wh) / (rules.band_wh or 1), -1, 1)
        else:
            setpoint = _free_setpoints(rules, outcome.net_wh, outcome.meter_wh - outcome.spilled_wh)
        if self.kind == WIDE:
            setpoint = self._widened(state, decision, levels - state.level, setpoint)
        return self._written(starts, options, setpoint)

    def actions_steering(self, state: State, starts: np.ndarray, setpoints: np.ndarray, options: Any) -> np.ndarray:
        """The actions that ask for these starts, setpoints and (B, D) options."""
        if self.kind == BATTERY:
            return self.actions(state, Control(self.home, "setpoint").steered(state, starts, setpoints, options))
        return self._written(starts, options, setpoints)

    def _written(self, starts: np.ndarray, options: np.ndarray, setpoint: np.ndarray) -> np.ndarray:
        if self.kind != DISCRETE:
            return np.column_stack([2 * starts - 1, self.option_entries(options), setpoint]).astype(np.float32)
        band_level = np.rint((setpoint + 1) / 2 * (BAND_LEVELS - 1)).astype(np.int64)
        number = options @ self.home.device_arrays.strides(OPTIONS)
        return number * self.stride + (starts @ (1 << np.arange(starts.shape[1]))) * BAND_LEVELS + band_level

    def _widened(self, state: State, decision: Decision, moves: np.ndarray, setpoints: np.ndarray) -> np.ndarray:
        """The inverse of `_beyond`, for the moves that no setpoint within ±1 asks for."""
        for sign in (-1, 1):
            edge, end = (self.steered(state, decision.starts, sign * at, decision.options).move for at in (1, 2))
            beyond = sign + (moves - edge) / np.maximum(np.abs(end - edge), 1)
            setpoints = np.where(sign * (moves - edge) > 0, beyond, setpoints)
        return setpoints

    def steered(self, state: State, starts: np.ndarray, setpoints: Any, options: np.ndarray | None = None) -> Decision:
        """The decisions of the setpoint control for these starts, options and setpoints."""
        entries = () if options is None else (self.option_entries(options),)
        return self.decisions(state, np.column_stack([starts, *entries, np.broadcast_to(setpoints, len(starts))]))

    def option_entries(self, options: np.ndarray) -> np.ndarray:
        """The entries of a setpoint action that pick (B, D) options: the middle of each one's share of -1 to 1."""
        return (2 * options + 1) / self.option_counts - 1

    def masks(self, slot: int, progress: np.ndarray, levels: np.ndarray, device_states: Any = None) -> np.ndarray:
        """(B, mask_size) of int8, in the layout that MaskablePPO takes. Of like options, it allows the first."""
        if not self.mask_size:
            raise InputError('Continuous actions have no mask. Use control="discrete" or "battery".')
        count, devices, slot = len(levels), self.home.device_arrays, int(slot)
        masks = np.empty((count, self.stride if self.kind == DISCRETE else self.mask_size - self._options), np.int8)
        equipment = Equipment(np.ascontiguousarray(progress, np.int64), np.ascontiguousarray(levels, np.int64))
        _fill_masks(self.home.rules, self.kind, slot, equipment, masks)
        if not self._options:
            return masks
        rows = devices.row_numbers(slot, device_states, 0 * device_states).T
        pairs = zip(rows, map(np.arange, self.option_counts), strict=True)
        own = [devices.rows[row[:, None] + options, FIRST_ALIKE] == options for row, options in pairs]
        if self.kind == BATTERY:
            return np.hstack([masks[:, : 2 * progress.shape[1]], *own, masks[:, 2 * progress.shape[1] :]])
        return reduce(lambda lower, each: (each[:, :, None] * lower[:, None]).reshape(count, -1), own, masks)

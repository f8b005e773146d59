"""The env's action spaces, called controls, and the conversion between their actions and the MDP's decisions."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from paces_env import limits
from paces_env.errors import InputError, suggest
from paces_env.home.home import Home
from paces_env.jit.compiling import kernel
from paces_env.jit.signatures import Flags2, Floats2
from paces_env.mdp.devices import OPTIONS, Devices
from paces_env.mdp.rules import PAUSABLE, Rules
from paces_env.mdp.state import Decision, State, device_states_of
from paces_env.simulation.days import rows_from
from paces_env.simulation.decoding import (
    BAND_LEVELS,
    BATTERY,
    CONTROLS,
    DISCRETE,
    SETPOINT,
    WIDE,
    Decoded,
    Encoding,
    Now,
    decode,
    fill_masks,
    in_space,
)
from paces_env.simulation.dynamics import take_step
from paces_env.simulation.steering import free_setpoints


@kernel
def _decode(rules: Rules, devices: Devices, own: Encoding, slot: int, now: Now, actions: Floats2, out: Decoded) -> bool:
    if not in_space(own, actions):
        return False
    decode(rules, devices, own, slot, now, rows_from(0, len(actions)), actions, out)
    return True


@kernel
def _fill_masks(rules: Rules, devices: Devices, own: Encoding, slot: int, now: Now, masks: Flags2) -> None:
    fill_masks(rules, devices, own, slot, now, True, range(len(masks)), masks)


class Control:
    """One home's action space, with the conversion between an agent's actions and the MDP's decisions.

    `name` selects the space: "setpoint", "discrete", "battery" or "wide".
    """

    def __init__(self, home: Home, name: str) -> None:
        if name not in CONTROLS:
            raise InputError(f"control: there is no {name!r}. {suggest(str(name), CONTROLS)}")
        self.home, self.name, self.kind = home, name, CONTROLS.index(name)
        n, devices = len(home.appliances), home.mdp.devices
        self.option_counts, self.moves = devices.sizes[:, OPTIONS], range(-home.rules.max_down, home.rules.max_up + 1)
        self.space: spaces.Space[Any]
        if self.kind in (SETPOINT, WIDE):
            high = np.ones(n + len(home.devices) + 1, np.float32)
            high[-1] += self.kind == WIDE
            self.space, sizes = spaces.Box(-high, high), []
        elif self.kind == DISCRETE:
            fix, choices = 'Use control="setpoint".', devices.option_count << n
            limits.check_size('control="discrete": appliances', n, limits.MAX_DISCRETE_APPLIANCES, fix)
            limits.check_size('control="discrete": starts × options', choices, limits.MAX_DISCRETE_CHOICES, fix)
            self.space, sizes = spaces.Discrete(BAND_LEVELS * choices), [BAND_LEVELS * choices]
        else:
            sizes = [2] * n + self.option_counts.tolist() + [len(self.moves)]
            self.space = spaces.MultiDiscrete(sizes)
        self.width, self.mask_size = math.prod(self.space.shape or ()), sum(sizes)
        self.encoding = Encoding(self.kind, np.array(sizes, float))

    def refusal(self, actions: Any, count: int) -> InputError:
        each = f"one action for each of {count} envs, " if count > 1 else "an action "
        return InputError(
            f"action: {' '.join(repr(actions).split())[:80]} is malformed, out of range or NaN. "
            f"With control={self.name!r}, give {each}from {self.space}."
        )

    def rows(self, actions: Any, count: int) -> np.ndarray:
        """Convert an agent's actions to a float array of shape (count, action size), or raise an InputError."""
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

    def _arguments(self, state: State) -> tuple[Rules, Devices, Encoding, int, Now]:
        mdp, state = self.home.mdp, state.batch()
        periods = np.full(len(state.level), self.home.exogenous.period_of(state))
        now = Now(state.progress, state.level, device_states_of(state), self.home.known(state), periods)
        return mdp.rules, mdp.devices, self.encoding, state.slot, now

    def decisions(self, state: State, actions: Any) -> Decision:
        count, home = len(state.level), self.home
        found = Decoded.of(count, len(home.devices))
        if not _decode(*self._arguments(state), self.rows(actions, count), found):
            raise self.refusal(actions, count)
        starts = found.asked[:, None] >> np.arange(len(home.appliances)) & 1 > 0
        return Decision(starts, found.moves, options=found.options)

    def actions(self, state: State, decision: Decision) -> np.ndarray:
        """Return the actions of this action space that come closest to a batch of MDP decisions.

        A decision holds the appliance starts, the battery's move and each device's action. Only the action spaces
        "battery" and "wide" can deliberately take the meter outside the privacy band or over the import limit.
        """
        rules, (progress, levels, outcome, options, _) = self.home.rules, take_step(self.home, state, decision)
        starts = (progress > state.progress) & ((state.progress == 0) | (rules.timing[:, PAUSABLE] > 0))
        if self.kind == BATTERY:
            return np.column_stack([starts, options, levels - state.level + rules.max_down]).astype(np.int64)
        if self.home.privacy:
            setpoint = np.clip((outcome.meter_wh - rules.reference_wh) / (rules.band_wh or 1), -1, 1)
        else:
            setpoint = free_setpoints(rules, outcome.net_wh, outcome.meter_wh - outcome.spilled_wh)
        if self.kind == WIDE:
            setpoint = self._widened(state, starts, options, levels - state.level, setpoint)
        return self._encoded(starts, options, setpoint)

    def actions_steering(self, state: State, starts: np.ndarray, setpoints: np.ndarray, options: Any) -> np.ndarray:
        """Encode appliance starts, meter setpoints and device options as a batch of actions of this action space.

        A setpoint, from -1 to 1, stands for the meter reading that the battery should aim for. `options` has the shape
        (batch, devices), and holds the index of each device's action, such as one of a heater's power levels.
        """
        if self.kind == BATTERY:
            return self.actions(state, Control(self.home, "setpoint").steered(state, starts, setpoints, options))
        return self._encoded(starts, options, setpoints)

    def _encoded(self, starts: np.ndarray, options: np.ndarray, setpoint: np.ndarray) -> np.ndarray:
        if self.kind != DISCRETE:
            return np.column_stack([2 * starts - 1, self.option_entries(options), setpoint]).astype(np.float32)
        band_level = np.rint((setpoint + 1) / 2 * (BAND_LEVELS - 1)).astype(np.int64)
        number, n = self.home.mdp.devices.number(OPTIONS, options), starts.shape[1]
        return ((number << n) + starts @ (1 << np.arange(n))) * BAND_LEVELS + band_level

    def _widened(
        self, state: State, starts: np.ndarray, options: np.ndarray, moves: np.ndarray, setpoints: np.ndarray
    ) -> np.ndarray:
        """Return the setpoints of the "wide" action space that produce the given battery moves.

        A setpoint stands for a target meter reading, and a move is a change in the battery's charge level. A move that
        no setpoint within ±1 can reach gets a setpoint between ±1 and ±2. The others keep their entry of `setpoints`.
        This is the inverse of `steering.widen`.
        """
        for sign in (-1, 1):
            edge, end = (self.steered(state, starts, sign * at, options).move for at in (1, 2))
            beyond = sign + (moves - edge) / np.maximum(np.abs(end - edge), 1)
            setpoints = np.where(sign * (moves - edge) > 0, beyond, setpoints)
        return setpoints

    def steered(self, state: State, starts: np.ndarray, setpoints: Any, options: np.ndarray) -> Decision:
        """Return the MDP decisions for these appliance starts, setpoints and options, in a continuous action space.

        A setpoint stands for a target meter reading, and becomes the battery's move. `options` holds the index of each
        device's action, such as one of a heater's power levels.
        """
        entries = starts, self.option_entries(options), np.broadcast_to(setpoints, len(starts))
        return self.decisions(state, np.column_stack(entries))

    def option_entries(self, options: np.ndarray) -> np.ndarray:
        """Encode device options, of shape (batch, devices), as entries of a continuous action.

        An option is the index of a device's action, such as a power level. The range -1 to 1 is divided evenly among a
        device's options, and each option maps to the middle of its interval.
        """
        return (2 * options + 1) / self.option_counts - 1

    def allocate_masks(self, count: int) -> np.ndarray:
        if not self.mask_size:
            raise InputError('Continuous actions have no mask. Use control="discrete" or "battery".')
        return np.zeros((count, self.mask_size), bool)

    def masks(self, state: State) -> np.ndarray:
        """Return a mask of the feasible actions in each state of a batch, in the layout that MaskablePPO takes."""
        _fill_masks(*self._arguments(state), masks := self.allocate_masks(len(state.level)))
        return masks

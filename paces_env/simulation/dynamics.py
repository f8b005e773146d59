"""Validate states and decisions that come from a user's code, and then apply the MDP's step to them."""

from typing import Any

import numpy as np

from paces_env.errors import InputError
from paces_env.home.features import Feature
from paces_env.home.home import Home
from paces_env.mdp.devices import OPTIONS, STATES
from paces_env.mdp.rules import AFTER, LENGTH, NOBODY
from paces_env.mdp.state import UNANNOUNCED, Decision, Outcome, State, Step, options_of

_MAX_READING = 1e15


def checked_state(home: Home, state: State) -> State:
    """Return `state` as a batch, or raise an InputError if any field is out of range for this home.

    The check matters because compiled code indexes arrays without bounds checks.
    """
    state, rules = state.batch(), home.rules
    if not 0 <= state.slot < home.slots:
        raise InputError(f"state.slot: {state.slot} is outside the day. Give 0 to {home.slots - 1}.")
    if not 0 <= state.day < home.days:
        raise InputError(f"state.day: {state.day} is outside the episode. Give 0 to {home.days - 1}.")
    count, lengths = (len(state.level),), rules.timing[:, LENGTH]
    ranges: dict[str, Any] = {"progress": (0, lengths), "level": (0, rules.top)}
    for chain in home.exogenous.chains:
        ranges[chain.STATE] = 0, chain.counts[state.slot] - 1
        ranges[chain.READING] = -_MAX_READING * (chain.LEAST < 0), _MAX_READING
    ranges["usage_state"] = 0, home.exogenous.counts[:, 0].max() - 1  # The tabular env pads slots to one width.
    if home.day_types:
        ranges["day_type"] = 0, len(home.day_types) - 1
        announced = state.slot >= home.exogenous.announced_slot
        ranges["next_day_type"] = ranges["day_type"] if announced else (UNANNOUNCED, UNANNOUNCED)
    ranges["usage_wh"] = -_MAX_READING * home.may_have_surplus, _MAX_READING
    if state.solar_wh is not None:
        ranges["solar_wh"] = 0, _MAX_READING
    if home.devices:
        ranges["device_states"] = 0, home.mdp.devices.sizes[:, STATES] - 1
    for name, (least, most) in ranges.items():
        values, shape = getattr(state, name), (*count, *np.shape(most))
        if values is None:
            raise InputError(f"state.{name}: is missing, and this home has it. Use home.state(), or state._replace().")
        if values.shape != shape or not ((values >= least) & (values <= most)).all():
            raise InputError(
                f"state.{name}: does not fit this home. Give values from {least} to {most}, of shape {shape}."
            )
    if Feature.RUN_ORDER in home.features:
        after = rules.timing[:, AFTER]
        if ((after != NOBODY) & (state.progress > 0) & (state.progress[:, after] < lengths[after])).any():
            raise InputError("state.progress: an appliance has begun before the one that it runs after is over.")
    return state


def checked_decision(decision: Decision, count: int, appliances: int) -> Decision:
    """Validate a policy's decision for a batch of `count` states, and convert it to arrays for compiled code."""
    try:
        starts, move = (np.asarray(part, dtype=float) for part in decision)
        starts, move = np.broadcast_to(starts, (count, appliances)), np.broadcast_to(move, (count,))
    except (TypeError, ValueError):
        raise InputError(
            f"The policy's decision is malformed. Return (starts, move): {appliances} flag(s) "
            "and one whole number of steps for each state."
        ) from None
    if not (np.isfinite(starts).all() and np.isfinite(move).all() and (move == np.rint(move)).all()):
        raise InputError("The policy's decision holds NaN or a fraction. Return flags and whole steps.")
    options = getattr(decision, "options", None)
    if options is not None:
        options = np.array(options, ndmin=2)
        if (
            options.dtype.kind not in "biuf"
            or options.ndim > 2
            or len(options) not in (1, count)
            or (options % 1).any()
        ):
            raise InputError("The policy's options are malformed. Give a whole number for each device, for each state.")
        options = np.array(np.broadcast_to(options, (count, options.shape[1])), np.int64, order="C")
    move = np.clip(move, -_MAX_READING, _MAX_READING).astype(np.int64)
    return Decision(np.ascontiguousarray(starts > 0), move, options=options)


def decision_for(home: Home, state: State, decision: Decision) -> Decision:
    """Validate a policy's decision for a batch of states, including that it has a valid option for each device.

    A home without devices ignores any options.
    """
    decision, counts = checked_decision(decision, *state.progress.shape), home.mdp.devices.sizes[:, OPTIONS]
    options = options_of(decision)[:, : None if home.devices else 0]
    if options.shape[1] != len(counts) or ((options < 0) | (options >= counts)).any():
        wanted = ", ".join(f"0 to {len(device.load_wh) - 1} for {device.name}" for device in home.devices)
        raise InputError(
            f"This home has devices. Return paces_env.Decision(starts, move, options=[...]), with {wanted}."
        )
    return Decision(*decision, options=options)


def take_step(home: Home, state: State, decision: Decision, device_draws: np.ndarray | None = None) -> Step:
    """Validate a state and a decision, then return the post-decision state and the slot's outcome from `MDP.step`.

    If `device_draws` gives uniform random numbers of shape (batch, devices), the devices' next states are sampled too.
    """
    state, devices = checked_state(home, state), home.mdp.devices
    effect = home.mdp.step(state, decision_for(home, state, decision))
    if device_draws is None:
        return effect
    rows = devices.row_numbers(state.slot, effect.device_states, effect.options)
    return effect._replace(device_states=devices.sample(rows, device_draws))


def step(home: Home, state: State, decision: Decision) -> tuple[np.ndarray, np.ndarray, Outcome]:
    """Apply a decision, and return the appliances' next progress, the next state of charge and the slot's outcome."""
    return take_step(home, state, decision)[:3]

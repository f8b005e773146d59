"""The step of one slot, written once for the environments, the planners and evaluation.

With the energy y of appliances and devices, usage w, solar s, an export limit x and a move that draws z, in Wh:

    meter   l = max(y + w + z − s, −x)
    cost    the home's cost curve at l, plus wear and the devices' own, less the leftover price of the charge gained
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from paces_env.errors import InputError
from paces_env.home.costs import meter_costs
from paces_env.home.device import COST, LOAD_WH, OPTIONS, STATES, Devices, next_state, row_number
from paces_env.home.equipment import KWH_PER_WH
from paces_env.home.features import Feature
from paces_env.home.home import Home
from paces_env.home.rules import (
    AFTER,
    LENGTH,
    NOBODY,
    Demand,
    Rules,
    demand_of,
    draw_wh,
    export_price,
    legal_moves,
    meter_wh,
    runs,
)
from paces_env.home.state import Decision, State
from paces_env.home.world import Conditions
from paces_env.jit import fixed_kernel, inlined


class Outcome(NamedTuple):
    """What happened in a slot: an array for each quantity, or a number. Money is in the prices' currency."""

    appliances_wh: Any
    usage_wh: Any
    battery_wh: Any
    meter_wh: Any
    excess_wh: Any
    charge_wh: Any  # at the end of the slot
    price_per_kwh: Any
    bill: Any
    cost: Any
    solar_wh: Any
    spilled_wh: Any
    overload_wh: Any
    export_per_kwh: Any
    wear: Any
    devices_wh: Any
    device_cost: Any

    @property
    def net_wh(self) -> Any:
        """Appliances, devices and usage less solar: what the meter would read with no battery and no spilling."""
        return self.appliances_wh + self.devices_wh + self.usage_wh - self.solar_wh

    def take(self, rows: Any) -> "Outcome":
        return Outcome(*(values[rows] for values in self))


class Step(NamedTuple):
    """What a batch's decisions did."""

    progress: np.ndarray
    levels: np.ndarray
    outcome: Outcome
    options: Any = None  # (B, D), if the home has devices
    device_states: Any = None  # (B, D): those that followed, once their chance has fallen

    def take(self, rows: Any) -> "Step":
        return self.mapped(lambda part: part[rows], [self])

    @classmethod
    def mapped(cls, function: Callable[..., np.ndarray], steps: "Sequence[Step]") -> "Step":
        """The step whose every array is `function` of the same array of each of these."""
        flat = [(*each[:2], *each[3:], *each.outcome) for each in steps]
        progress, levels, options, states, *outcome = (
            None if each[0] is None else function(*each) for each in zip(*flat, strict=True)
        )
        return cls(progress, levels, Outcome(*outcome), options, states)  # type: ignore[arg-type]


FIELDS = len(Outcome._fields)


_ANY_READING = 1e15


def shown_fields(home: Home) -> tuple[str, ...]:
    """The first of an outcome's fields, as far as any can be other than zero in a home of this kind."""
    last = "device_cost" if home.devices else "wear" if home.features else "cost"
    return Outcome._fields[: Outcome._fields.index(last) + 1]


class Equipment(NamedTuple):
    """The appliances' progress and the charge levels of a batch, which a step changes in place."""

    progress: np.ndarray
    levels: np.ndarray


class SlotInputs(NamedTuple):
    """What one slot brings to each home of a batch."""

    slot: int
    conditions: Conditions
    leftover_per_kwh: np.ndarray
    devices: np.ndarray  # (2, B): the LOAD_WH and the COST of their options together

    @classmethod
    def of(cls, home: Home, state: State, options: Any, conditions: Conditions | None = None) -> "SlotInputs":
        count, devices = len(state.level), home.device_arrays
        own = np.zeros((2, count))
        if home.devices:
            own += devices.rows[devices.row_numbers(state.slot, state.device_states, options), : COST + 1].sum(axis=1).T
        return cls(state.slot, conditions or home.known(state), np.full(count, home.leftover_per_kwh), own)


class Running(NamedTuple):
    """For a batch: a bit for each appliance, set first if it is asked and then if it runs; and their energy."""

    bits: np.ndarray
    appliances_wh: np.ndarray

    @classmethod
    def of(cls, count: int) -> "Running":
        return cls(np.empty(count, np.int64), np.empty(count))


@inlined
def run_appliances(rules: Rules, slot: int, equipment: Equipment, running: Running) -> None:
    """From the appliances that are asked to those that run. Short loops over the batch are the fastest."""
    for b in range(len(running.bits)):
        running.appliances_wh[b] = 0
    for i in range(len(rules.timing)):
        for b in range(len(running.bits)):
            bits, progress = running.bits[b], equipment.progress[b]
            on = runs(rules, slot, i, progress, bits >> i & 1 > 0)
            running.bits[b] = bits & ~(1 << i) | on << i
            running.appliances_wh[b] += on * rules.profile_wh[i, np.uint64(on * progress[i])]


@inlined
def demand_in(rules: Rules, inputs: SlotInputs, running: Running, b: int) -> Demand:
    usage_wh, solar_wh, prices_per_kwh = inputs.conditions
    load_wh = running.appliances_wh[b] + inputs.devices[LOAD_WH, b]
    return demand_of(rules, inputs.slot, load_wh, usage_wh[b], solar_wh[b], prices_per_kwh[b])


@inlined
def advance(
    rules: Rules, inputs: SlotInputs, equipment: Equipment, running: Running, moves: np.ndarray, outcomes: np.ndarray
) -> None:
    """Play one slot for a batch: update `equipment`, and fill a row of `outcomes` for each."""
    levels, bends = equipment.levels, rules.bends[inputs.slot]
    for i in range(len(rules.timing)):
        for b in range(len(levels)):
            equipment.progress[b, i] += running.bits[b] >> i & 1
    for b in range(len(levels)):
        least, greatest = legal_moves(rules, levels[b], demand_in(rules, inputs, running, b))
        moves[b] = min(max(moves[b], least), greatest)
    for b in range(len(levels)):
        demand, move = demand_in(rules, inputs, running, b), moves[b]
        price_per_kwh = inputs.conditions.prices_per_kwh[b]
        levels[b] += move
        battery_wh, wear = draw_wh(rules, move), rules.wear_per_step * max(-move, 0)
        reading_wh = meter_wh(demand, battery_wh)
        bill, penalties, excess_wh, overload_wh = meter_costs(bends, price_per_kwh, reading_wh)
        leftover = inputs.leftover_per_kwh[b] * move * rules.step_wh * KWH_PER_WH
        spillable_wh = demand.solar_wh - min(demand.load_wh, 0.0)
        outcome = Outcome(
            appliances_wh=running.appliances_wh[b],
            usage_wh=max(inputs.conditions.usage_wh[b], 0.0),
            battery_wh=battery_wh,
            meter_wh=reading_wh,
            excess_wh=excess_wh,
            charge_wh=levels[b] * rules.step_wh,
            price_per_kwh=price_per_kwh,
            bill=bill,
            cost=bill + penalties + wear - leftover + inputs.devices[COST, b],
            solar_wh=demand.solar_wh,
            spilled_wh=min(reading_wh - (demand.load_wh + battery_wh - demand.solar_wh), spillable_wh),
            overload_wh=overload_wh,
            export_per_kwh=export_price(rules, inputs.slot, price_per_kwh),
            wear=wear,
            devices_wh=inputs.devices[LOAD_WH, b],
            device_cost=inputs.devices[COST, b],
        )
        for field in range(FIELDS - FIELDS // 2):  # LLVM would not unroll one loop over them all.
            outcomes[b, field], outcomes[b, FIELDS // 2 + field] = outcome[field], outcome[FIELDS // 2 + field]


@fixed_kernel
def _advance(
    rules: Rules, inputs: SlotInputs, equipment: Equipment, running: Running, moves: np.ndarray, outcomes: np.ndarray
) -> None:
    run_appliances(rules, inputs.slot, equipment, running)
    advance(rules, inputs, equipment, running, moves, outcomes)


@inlined
def move_devices(devices: Devices, slot: int, options: np.ndarray, draws: np.ndarray, states: np.ndarray) -> None:
    """Change (B, D) `states` to those that follow these options, as uniform `draws` pick them."""
    for b in range(len(states)):
        for d in range(len(devices.sizes)):
            states[b, d] = next_state(devices, row_number(devices, d, slot, states[b, d], options[b, d]), draws[b, d])


@fixed_kernel
def _move_devices(devices: Devices, slot: int, options: np.ndarray, draws: np.ndarray, states: np.ndarray) -> None:
    move_devices(devices, slot, options, draws, states)


def checked_state(home: Home, state: State) -> State:
    """A state as a batch, shown to lie inside the home's arrays: kernels index without bounds checks."""
    state, rules = state.batch(), home.rules
    if not 0 <= state.slot < home.slots:
        raise InputError(f"state.slot: {state.slot} is outside the day. Give 0 to {home.slots - 1}.")
    if not 0 <= state.day < home.days:
        raise InputError(f"state.day: {state.day} is outside the episode. Give 0 to {home.days - 1}.")
    count, lengths = (len(state.level),), rules.timing[:, LENGTH]
    ranges: dict[str, Any] = {"progress": (0, lengths), "level": (0, rules.top)}
    for chain in home.world.chains:
        ranges[chain.STATE] = 0, chain.counts[state.slot] - 1
        ranges[chain.READING] = -_ANY_READING * (chain.LEAST < 0), _ANY_READING
    ranges["usage_state"] = 0, home.usage_wh.shape[1] - 1  # A table of numbered states has every slot's as wide.
    ranges["usage_wh"] = -_ANY_READING * home.may_have_surplus, _ANY_READING
    if state.solar_wh is not None:
        ranges["solar_wh"] = 0, _ANY_READING
    if home.devices:
        ranges["device_states"] = 0, home.device_arrays.sizes[:, STATES] - 1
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
    """A policy's answer for a batch of `count` states, in the types that kernels take."""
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
    move = np.clip(move, -_ANY_READING, _ANY_READING).astype(np.int64)
    return Decision(np.ascontiguousarray(starts > 0), move, options=options)


def decision_for(home: Home, state: State, decision: Decision) -> Decision:
    """`checked_decision`, with an option for each of this home's devices."""
    decision, counts = checked_decision(decision, *state.progress.shape), home.device_arrays.sizes[:, OPTIONS]
    options = decision.options
    if home.devices and (
        options is None or options.shape[1] != len(counts) or ((options < 0) | (options >= counts)).any()
    ):
        wanted = ", ".join(f"0 to {len(device.load_wh) - 1} for {device.name}" for device in home.devices)
        raise InputError(
            f"This home has devices. Return paces_env.Decision(starts, move, options=[...]), with {wanted}."
        )
    return decision if home.devices else decision._replace(options=None)


def step(
    home: Home, state: State, decision: Decision, conditions: Conditions | None = None
) -> tuple[np.ndarray, np.ndarray, Outcome]:
    """The pure transition for a batch: the next progress, the next charge level, and the outcome.

    Chance falls afterwards: see `move_devices`. `conditions` take the place of the states' own readings.
    """
    state = checked_state(home, state)
    count, decision = len(state.level), decision_for(home, state, decision)
    equipment, outcomes = Equipment(state.progress, state.level), np.empty((count, FIELDS))
    running = Running(decision.starts @ (1 << np.arange(len(home.appliances))), np.empty(count))
    inputs = SlotInputs.of(home, state, decision.options, conditions)
    _advance(home.rules, inputs, equipment, running, decision.move, outcomes)
    return equipment.progress, equipment.levels, Outcome(*outcomes.T)


def take_step(home: Home, state: State, decision: Decision, device_draws: np.ndarray | None = None) -> Step:
    """`step`, with the devices' options; and with the states that follow, if (B, D) uniform draws pick them."""
    if not home.devices:
        return Step(*step(home, state, decision))
    decision, states = decision_for(home, state, decision), None
    effect = step(home, state, decision)
    if device_draws is not None:
        states = state.device_states.copy()
        _move_devices(home.device_arrays, state.slot, decision.options, np.array(device_draws, order="C"), states)
    return Step(*effect, decision.options, states)

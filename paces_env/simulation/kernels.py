"""The envs' compiled step, reset and action masks. They are fast versions of `MDP.step` and `MDP.transitions`.

Each env of a batch may have its own home, and be at its own step. Consecutive envs that share both form a run, and the
envs of a run are processed together.
"""

from typing import NamedTuple

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.packing import on_stack, packed_at, prefetch, write_packed
from paces_env.jit.signatures import Flags, Flags2, Floats, Floats2, Floats3, Ints, Singles2, Words
from paces_env.mdp.devices import OPTIONS, Devices, next_state, row_number
from paces_env.mdp.exogenous import Sampler, fill_conditions
from paces_env.mdp.rules import Rules, draw_wh, export_price, legal_moves, meter_wh, move_costs
from paces_env.mdp.state import Outcome
from paces_env.simulation.days import draw_states, draw_types, next_uniform, rows_from
from paces_env.simulation.decoding import Decoded, Encoding, Now, decode, demand_in, fill_masks, in_space, same_period
from paces_env.simulation.observation import Format, Shown, observe

FIELDS = len(Outcome._fields)


class HomeArrays(NamedTuple):
    """Everything that compiled code needs to simulate and observe one home, apart from its prices and context.

    The context is the observation features that tell the agent which home, or day of prices, was sampled.
    """

    rules: Rules
    devices: Devices
    sampler: Sampler
    format: Format
    initial_level: int

    def write(self, address: int) -> None:
        _write_home(address, self)


class SplitArrays(NamedTuple):
    """The arrays that describe a task's training or test split, with a row for each of its homes."""

    addresses: Ints  # the address of each home's packed `HomeArrays`, or 0 until the home is first sampled
    prices_per_kwh: Floats2
    leftover_per_kwh: Floats
    initial_wh: Floats
    features: Singles2  # the values that describe each home in an observation's context
    bases: int  # the number of homes that differ in more than their prices

    def write(self, address: int) -> None:
        _write_split(address, self)


class Episodes(NamedTuple):
    """The mutable state of a batch's episodes in progress.

    `shown` holds what observations are built from, and `now` what actions are decoded against. They share their arrays
    for the appliances' progress, the state of charge and the devices' states.
    """

    steps: Ints  # the number of steps that each env has taken
    streams: Words  # the state of each env's random number generator
    shown: Shown
    now: Now
    device_draws: Floats3  # (steps + 1, envs, devices): uniform numbers that select the devices' states
    device_readings: Floats2
    encoding: Encoding
    decoded: Decoded  # working memory for one step

    def write(self, address: int) -> None:
        _write_episodes(address, self)


@kernel
def _write_home(address: int, value: HomeArrays) -> None:
    write_packed(address, value)


@kernel
def _write_split(address: int, value: SplitArrays) -> None:
    write_packed(address, value)


@kernel
def _write_episodes(address: int, value: Episodes) -> None:
    write_packed(address, value)


@inlined
def _home_of(split: SplitArrays, own: Episodes, env: int) -> HomeArrays:
    """Return the arrays of the home that one env has sampled for its episode."""
    return packed_at(split.addresses[own.shown.homes[env]], HomeArrays)


@inlined
def _slot_of(step: int, slots: int) -> int:
    """The time slot of the day at a step of the episode. On the first day this spares a slow integer division."""
    return step if step < slots else step % slots


@inlined
def _run_from(split: SplitArrays, homes: np.ndarray, steps: np.ndarray, start: int) -> range:
    """Return the range of consecutive envs from `start` that are at the same step and share a home, prices aside."""
    if start == 0 and split.bases == 1:  # The usual case is one run, and this loop finds it fastest.
        apart = 0
        for step in steps:
            apart |= step ^ steps[0]
        if not apart:
            return rows_from(0, len(steps))
    end, address = start + 1, split.addresses[homes[start]]
    while end < len(steps) and steps[end] == steps[start] and split.addresses[np.uint64(homes[end])] == address:
        end += 1
    return rows_from(start, end)


@inlined
def _look(split: SplitArrays, home: HomeArrays, own: Episodes, step: int, rows: range) -> None:
    """Write this step's usage, solar output, price and period into `own.now`, for the envs in `rows`."""
    slot, conditions = np.uint64(_slot_of(step, home.rules.slots)), own.now.conditions
    if len(split.addresses) == 1:
        for b in rows:
            conditions.prices_per_kwh[b] = split.prices_per_kwh[0, slot]
    else:
        for b in rows:
            conditions.prices_per_kwh[b] = split.prices_per_kwh[np.uint64(own.shown.homes[b]), slot]
    step = min(step, own.shown.readings.shape[1] - 1)
    day_types = own.shown.day_types[step // home.rules.slots if step >= home.rules.slots else 0]
    for b in rows:
        own.now.periods[b] = np.int64(slot) + home.rules.slots * day_types[b]
    fill_conditions(home.sampler, own.shown.readings, day_types, step, rows, conditions)


@inlined
def _show(split: SplitArrays, home: HomeArrays, own: Episodes, step: int, rows: range, out: np.ndarray) -> None:
    """Write the observations of the envs in `rows` into `out`, and update their device readings for `info`."""
    slots, devices = home.rules.slots, home.format.devices
    slot = slots if step == own.shown.readings.shape[1] else _slot_of(step, slots)
    observe(
        home.rules,
        home.format,
        own.shown,
        split.features,
        (step // slots if step >= slots else 0, slot, step),
        rows,
        out,
    )
    for d in range(len(devices)):
        for b in rows:
            own.device_readings[b, d] = home.format.device_rows[devices[d, 0] + own.now.device_states[b, d], 0]


@inlined
def _advance(rules: Rules, own: Episodes, leftover_per_kwh: np.ndarray, rows: range, out: np.ndarray) -> None:
    """Apply the decoded actions of the envs in `rows`, which share a period, as `MDP.step` does.

    This updates the appliances' progress and the battery's charge in `own.now`, and writes each env's energy flows and
    costs (its `Outcome`) into `out`.
    """
    now, decoded = own.now, own.decoded
    levels, period = now.levels, now.periods[rows.start]
    breakpoints = rules.breakpoints[period]
    for i in range(len(rules.timing)):
        for b in rows:
            now.progress[b, i] += decoded.running[b] >> i & 1
    for b in rows:
        least, greatest = legal_moves(rules, levels[b], demand_in(rules, period, now, decoded, b))
        decoded.moves[b] = min(max(decoded.moves[b], least), greatest)
    for b in rows:
        demand, move = demand_in(rules, period, now, decoded, b), decoded.moves[b]
        price_per_kwh, battery_wh = now.conditions.prices_per_kwh[b], draw_wh(rules, move)
        levels[b] += move
        reading_wh = meter_wh(demand, battery_wh)
        bill, penalties, wear, excess_wh, overload_wh = move_costs(rules, breakpoints, price_per_kwh, demand, move)
        leftover = leftover_per_kwh[np.uint64(own.shown.homes[b])] * move * rules.step_wh * KWH_PER_WH
        curtailable_wh = demand.solar_wh - min(demand.load_wh, 0.0)
        outcome = Outcome(
            appliances_wh=decoded.appliances_wh[b],
            usage_wh=max(now.conditions.usage_wh[b], 0.0),
            battery_wh=battery_wh,
            meter_wh=reading_wh,
            excess_wh=excess_wh,
            charge_wh=levels[b] * rules.step_wh,
            price_per_kwh=price_per_kwh,
            bill=bill,
            cost=bill + penalties + wear - leftover + decoded.device_cost[b],
            solar_wh=demand.solar_wh,
            spilled_wh=min(reading_wh - (demand.load_wh + battery_wh - demand.solar_wh), curtailable_wh),
            overload_wh=overload_wh,
            export_per_kwh=export_price(rules, period, price_per_kwh),
            wear=wear,
            devices_wh=decoded.devices_wh[b],
            device_cost=decoded.device_cost[b],
        )
        for field in range(FIELDS - FIELDS // 2):  # LLVM unrolls this loop, but not one over all the fields.
            out[b, field], out[b, FIELDS // 2 + field] = outcome[field], outcome[FIELDS // 2 + field]


@inlined
def _reaching(steps: np.ndarray, limit: int) -> int:
    """Count the envs that have taken at least `limit` steps."""
    count = 0
    for b in range(len(steps)):
        count += steps[b] >= limit
    return count


@inlined
def _decide(
    split: SplitArrays, home: HomeArrays, own: Episodes, rows: range, actions: np.ndarray, outcomes: np.ndarray
) -> None:
    """Do the deterministic half of a step for the envs in `rows`: apply their actions, and write their outcomes."""
    step = own.steps[rows.start]
    slot = _slot_of(step, home.rules.slots)
    _look(split, home, own, step, rows)
    decode(home.rules, home.devices, own.encoding, slot, own.now, rows, actions, own.decoded)
    start = rows.start
    while start < rows.stop:
        run = same_period(home.rules, own.now, start, rows)
        _advance(home.rules, own, split.leftover_per_kwh, run, outcomes)
        start = run.stop


@inlined
def _move_on(split: SplitArrays, home: HomeArrays, own: Episodes, rows: range, observations: np.ndarray) -> None:
    """Do the random half of a step for the envs in `rows`: sample the devices' next states, and then observe."""
    step, slots, states = own.steps[rows.start], home.rules.slots, own.now.device_states
    for d in range(states.shape[1]):
        for b in rows:
            row = row_number(home.devices, d, _slot_of(step, slots), states[b, d], own.decoded.options[b, d])
            states[b, d] = next_state(home.devices, row, own.device_draws[step + 1, b, d])
    for b in rows:
        own.steps[b] += 1
    if _slot_of(step + 1, slots) == 0 and step + 1 < own.shown.readings.shape[1]:  # A new day begins.
        for b in rows:
            for i in range(len(home.rules.timing)):
                own.now.progress[b, i] = 0
    _show(split, home, own, step + 1, rows, observations)


@kernel
def step_envs(
    split_at: int, episodes_at: int, limit: int, actions: Floats2, outcomes: Floats2, observations: Singles2
) -> int:
    """Step each env that has taken fewer than `limit` steps, and write its outcome and next observation.

    `split_at` and `episodes_at` are the memory addresses of the homes' arrays (`SplitArrays`) and of the envs' state
    (`Episodes`). An outcome is the slot's energy flows and costs. The result is the number of envs that have now
    reached the limit. It is -1 if an action is invalid, and then no env has changed.
    """
    split, own = on_stack(packed_at(split_at, SplitArrays)), on_stack(packed_at(episodes_at, Episodes))
    if not in_space(own.encoding, actions):
        return -1
    start = 0
    while start < len(actions):
        rows = _run_from(split, own.shown.homes, own.steps, start)
        home = on_stack(_home_of(split, own, start))
        if own.steps[start] < limit:
            _decide(split, home, own, rows, actions, outcomes)
            _move_on(split, home, own, rows, observations)
        start = int(np.int64(rows.stop))
    return _reaching(own.steps, limit)


@kernel
def step_envs_apart(
    split_at: int, episodes_at: int, limit: int, actions: Floats2, outcomes: Floats2, observations: Singles2
) -> int:
    """Step a batch as `step_envs` does, but one env at a time, which is faster when most envs have different homes.

    The devices' transition tables of hundreds of homes do not fit in the processor's cache. So each half of the step
    (applying the action, then sampling the next state) prefetches the data that the next half needs.
    """
    split, own = on_stack(packed_at(split_at, SplitArrays)), on_stack(packed_at(episodes_at, Episodes))
    if not in_space(own.encoding, actions):
        return -1
    states, slots = own.now.device_states, split.prices_per_kwh.shape[1]
    for b in range(len(actions)):
        if own.steps[b] < limit:
            home = _home_of(split, own, b)
            _decide(split, home, own, rows_from(b, b + 1), actions, outcomes)
            for feature in range(0, split.features.shape[1], 16):  # A cache line holds 16 float32 values.
                prefetch(split.features, own.shown.homes[b] * split.features.shape[1] + feature)
            for d in range(states.shape[1]):
                row = row_number(
                    home.devices, d, _slot_of(own.steps[b], slots), states[b, d], own.decoded.options[b, d]
                )
                prefetch(home.devices.probabilities, home.devices.starts[row])
                prefetch(home.devices.successors, home.devices.starts[row])
    for b in range(len(actions)):
        if own.steps[b] < limit:
            home = _home_of(split, own, b)
            _move_on(split, home, own, rows_from(b, b + 1), observations)
            prefetch(split.prices_per_kwh, own.shown.homes[b] * slots + _slot_of(own.steps[b], slots))
            for d in range(states.shape[1]):
                first = row_number(home.devices, d, _slot_of(own.steps[b], slots), states[b, d], 0)
                for row in range(first, first + home.devices.sizes[d, OPTIONS] + 1, 2):
                    prefetch(home.devices.rows, row * home.devices.rows.shape[1])
                    prefetch(home.devices.starts, row)
    return _reaching(own.steps, limit)


@kernel
def draw_episodes(split_at: int, episodes_at: int, chosen: Flags, drawn: Flags, observations: Singles2) -> None:
    """Sample the randomness for the rest of the `chosen` envs' episodes, and write every env's observation.

    An env whose step count is -1 starts a new episode. `drawn` says what to sample: it has a flag for each exogenous
    chain, then one for the day types, and a last one for the devices.
    """
    split, own = on_stack(packed_at(split_at, SplitArrays)), on_stack(packed_at(episodes_at, Episodes))
    start, shown = 0, own.shown
    while start < len(chosen):
        rows = _run_from(split, shown.homes, own.steps, start)
        end = start + 1
        while end < int(np.int64(rows.stop)) and chosen[end] == chosen[start]:
            end += 1
        rows, step = rows_from(start, end), own.steps[start]
        home = on_stack(_home_of(split, own, start))
        sampler, slots = home.sampler, home.rules.slots
        if chosen[start] and drawn[-2] and len(sampler.type_cumulative):
            known = 0 if step < 0 else step // slots + 1 + (step % slots >= sampler.announced_slot)
            draw_types(sampler.type_cumulative, own.streams, known, rows, shown.day_types)
        for c in range(len(drawn) - 2):
            if chosen[start] and drawn[c]:
                chain, path = (sampler.cumulative[c], sampler.readings[c]), (shown.chain_states[c], shown.readings[c])
                draw_states(chain, shown.day_types, slots, own.streams, step + 1, rows, path)
        for later in range(step + 1, len(own.device_draws) if chosen[start] and drawn[-1] else 0):
            for d in range(own.device_draws.shape[2]):
                for b in rows:
                    own.device_draws[later, b, d] = next_uniform(own.streams, b)
        if step < 0:
            for b in rows:
                own.steps[b], shown.levels[b] = 0, home.initial_level
                for i in range(shown.progress.shape[1]):
                    shown.progress[b, i] = 0
                for d in range(shown.device_states.shape[1]):
                    row = len(home.devices.rows) + d
                    shown.device_states[b, d] = next_state(home.devices, row, own.device_draws[0, b, d])
        _show(split, home, own, max(step, 0), rows, observations)
        start = end


@kernel
def mask_envs(split_at: int, episodes_at: int, limits_export: bool, masks: Flags2) -> None:
    """Write every env's action mask into the zeroed array `masks`. `fill_masks` says which flags are set."""
    split, own = on_stack(packed_at(split_at, SplitArrays)), on_stack(packed_at(episodes_at, Episodes))
    start = 0
    while start < len(masks):
        rows = _run_from(split, own.shown.homes, own.steps, start)
        home, step = on_stack(_home_of(split, own, start)), own.steps[start]
        slot = _slot_of(step, home.rules.slots)
        start = int(np.int64(rows.stop))
        _look(split, home, own, step, rows)
        fill_masks(home.rules, home.devices, own.encoding, slot, own.now, limits_export, rows, masks)

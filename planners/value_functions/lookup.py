"""The compiled lookup of state values and action values by an env's own observations and actions."""

from typing import NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats, Floats2, Ints, Singles2
from paces_env.mdp.devices import OPTIONS, STATES
from paces_env.mdp.exogenous import ExogenousArrays, Sampler
from paces_env.mdp.rules import AFTER, LENGTH, NOBODY, Rules, legal_moves
from paces_env.simulation.days import rows_from
from paces_env.simulation.decoding import Decoded, Encoding, Now, decode, demand_in, in_space
from paces_env.simulation.observation import CHAIN_ENTRIES, CHARGE_ENTRIES, Format, Shown, observe
from planners.exact.kernels.backward import Table
from planners.exact.kernels.mixing import Successors, find_successors
from planners.value_functions.backups import stage_cost

BAD_ACTION = -2  # Otherwise `look_up` returns the first row that is no state, or FINE.
FINE = -1
_TOLERANCE = 1e-6  # of an entry of an observation: a few roundings to float32


class Model(NamedTuple):
    """One home as its env shows it, with its tables. The table holds every day's discounted post-decision values."""

    rules: Rules
    exogenous: ExogenousArrays
    sampler: Sampler
    table: Table
    format: Format
    features: Singles2
    encoding: Encoding
    leftover_per_step: float
    values: Floats  # every step's state values, end to end
    value_offsets: Ints  # (T + 1,): where each slot's begin within a day


class Scratch(NamedTuple):
    """The arrays of a batch of one env. `shown` and `now` share those of the appliances, the charge and the devices."""

    shown: Shown
    now: Now
    decoded: Decoded
    successors: Successors
    observation: Singles2
    action: Floats2


@inlined
def _nearest(value: float, least: int, greatest: int) -> int:
    """The whole number in a range that is nearest to a value. NaN gives the least."""
    return int(min(value, greatest) + 0.5) if value > least else least


@inlined
def _read(model: Model, own: Scratch, observation: np.ndarray) -> tuple[int, int, int]:
    """Put the state that is nearest to an observation into the scratch. Returns its day, slot and exogenous state."""
    rules, layout, shown = model.rules, model.table.layout, own.shown
    slots, n, ones, weighted = len(rules.export_per_kwh), len(rules.timing), 0, 0
    for t in range(np.uint64(slots)):
        ones, weighted = ones + (observation[t] > 0.5), weighted + np.int64(t) * (observation[t] > 0.5)
    slot = weighted if ones == 1 else slots
    for i in range(n):
        least, done = layout.least[slot, i], observation[slots + i] * rules.timing[i, LENGTH]
        shown.progress[0, i] = _nearest(done, least, least + layout.counts[slot, i] - 1)
    for i in layout.order:
        earlier = rules.timing[i, AFTER]
        if earlier != NOBODY and shown.progress[0, earlier] < rules.timing[earlier, LENGTH]:
            shown.progress[0, i] = 0
    at = slots + 2 * n
    shown.levels[0] = _nearest((observation[at] + 1.0) / 2 * rules.top, 0, rules.top)
    for d in range(len(model.format.devices)):
        last = model.table.devices.sizes[d, STATES] - 1
        shown.device_states[0, d] = _nearest(observation[model.format.devices[d, 1]] * np.float64(last), 0, last)
    at, u, stride = at + CHARGE_ENTRIES, 0, 1
    for c in range(len(model.sampler.signs) if slot < slots else 0):
        count = model.exogenous.counts[slot, c]
        state = _nearest(observation[at + 1] * model.format.scales[c, 0], 0, count - 1)
        shown.chain_states[c, 0, 0], shown.readings[c, 0, 0] = state, model.sampler.readings[c][slot, state]
        at, u, stride = at + CHAIN_ENTRIES, u + stride * state, stride * count
    last_day = model.format.last_day
    return _nearest(observation[at] * last_day, 0, int(last_day)) if last_day and slot < slots else 0, slot, u


@inlined
def _is_shown_as(model: Model, own: Scratch, day: int, slot: int, observation: np.ndarray) -> bool:
    """Whether the env would show the scratch's state as this observation."""
    again, apart = own.observation, 0
    for i in range(np.uint64(len(observation))):
        again[0, i] = 0
    observe(model.rules, model.format, own.shown, model.features, (day, slot, 0), rows_from(0, 1), again)
    for i in range(np.uint64(len(observation))):
        apart += not abs(again[0, i] - observation[i]) <= np.float32(_TOLERANCE)
    return apart == 0


@inlined
def _device_number(sizes: np.ndarray, column: int, digits: np.ndarray) -> int:
    """The number of all devices' states, or options, from the first row of `digits`."""
    number = 0
    for d in range(len(sizes) - 1, -1, -1):
        number = number * sizes[d, column] + digits[0, d]
    return number


@inlined
def _action_value(model: Model, own: Scratch, day: int, slot: int, u: int, action: np.ndarray) -> float:
    """The action value of the scratch's state, whose exogenous state is u."""
    rules, table, now, decoded = model.rules, model.table, own.now, own.decoded
    for i in range(len(action)):
        own.action[0, i] = action[i]
    decode(rules, table.devices, model.encoding, slot, now, rows_from(0, 1), own.action, decoded)
    demand, level, number = demand_in(rules, slot, now, decoded, 0), now.levels[0], 0
    least, greatest = legal_moves(rules, level, demand)
    move = min(max(decoded.moves[0], least), greatest)
    for i in range(len(rules.timing)):
        done = now.progress[0, i] + (decoded.running[0] >> i & 1)
        number += (done - table.layout.least[slot + 1, i]) * table.layout.strides[slot + 1, i]
    state = _device_number(table.devices.sizes, STATES, now.device_states)
    option = _device_number(table.devices.sizes, OPTIONS, decoded.options)
    effect = find_successors(table.devices, slot, state, option, own.successors, True)
    value = effect.cost + stage_cost(
        rules, slot, now.conditions.prices_per_kwh[0], demand, move, model.leftover_per_step
    )
    at = day * table.offsets[-1] + table.offsets[slot] + u * (rules.top + 1) + level + move
    for way in range(effect.successors):
        block = number * table.device_states + own.successors.numbers[way]
        later = table.values[at + block * model.exogenous.sizes[slot] * (rules.top + 1)]
        value += own.successors.probabilities[way] * later
    return value


@kernel
def look_up(model: Model, own: Scratch, observations: Singles2, actions: Floats2, weights: Floats2, out: Floats) -> int:
    """Fill `out` with a cost-to-go for each observation, which is zero once the episode is over.

    With no actions it is the state's value. With no weights it is the value of that row's action. With (B, A) weights
    it is the weighted sum of the values of all A actions.
    """
    if not in_space(model.encoding, actions):
        return BAD_ACTION
    rules, layout, conditions = model.rules, model.table.layout, own.now.conditions
    for b in range(len(observations)):
        day, slot, u = _read(model, own, observations[b])
        if not _is_shown_as(model, own, day, slot, observations[b]):
            return b
        out[b] = 0
        if slot == len(rules.export_per_kwh):
            continue
        if len(actions) == 0:
            block = 0
            for i in range(len(rules.timing)):
                block += (own.now.progress[0, i] - layout.least[slot, i]) * layout.strides[slot, i]
            block *= model.table.device_states
            block += _device_number(model.table.devices.sizes, STATES, own.now.device_states)
            at = day * model.value_offsets[-1] + model.value_offsets[slot]
            out[b] = model.values[at + (block * model.exogenous.sizes[slot] + u) * (rules.top + 1) + own.now.levels[0]]
            continue
        usage_wh, solar_wh, prices = model.exogenous.levels
        conditions.usage_wh[0], conditions.solar_wh[0] = usage_wh[slot, u], solar_wh[slot, u]
        conditions.prices_per_kwh[0] = prices[slot, u]
        for a in range(len(actions) if len(weights) else 1):
            weight = weights[b, a] if len(weights) else 1.0
            if weight:
                out[b] += weight * _action_value(model, own, day, slot, u, actions[a if len(weights) else b])
    return FINE

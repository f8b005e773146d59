"""The compiled lookup of state values and action values by an env's own observations and actions.

An observation is rounded to the nearest state, and is accepted only if the env would show that state in the same way.
Neighbouring rows of the same time step are handled together, in short loops like those of the batched env.
"""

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

BAD_ACTION = -2
FINE = -1
MAX_RUN = 128  # rows that are handled together, few enough to stay in the fastest cache
_TOLERANCE = 1e-6  # of an entry of an observation: a few roundings to float32


class Model(NamedTuple):
    """What the compiled value lookup needs of one home: its dynamics, observation and action formats, and values.

    `table` holds every day's discounted post-decision values.
    """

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
    """Scratch arrays for looking up the values of up to MAX_RUN observations at once.

    `shown` and `now` share the arrays of the appliances, the charge and the devices.
    """

    shown: Shown
    now: Now
    decoded: Decoded
    successors: Successors
    exogenous_states: Ints
    observations: Singles2
    actions: Floats2
    action_values: Floats


@inlined
def _nearest(value: float, least: int, greatest: int) -> int:
    """Return the whole number from `least` to `greatest` that is nearest to `value`. NaN gives the least."""
    return int(min(value if value > least else least, greatest) + 0.5)


@inlined
def _run_from(model: Model, observations: np.ndarray, start: int) -> tuple[int, int, int]:
    """Return the day and time slot of observation `start`, and the end of the run of observations that share them."""
    slots, last_day, slot = model.rules.slots, model.format.last_day, 0
    while slot < slots and not observations[start, slot] > 0.5:
        slot += 1
    if slot == slots:  # The episode is over.
        return 0, slot, start + 1
    day_at = slots + 2 * len(model.rules.timing) + CHARGE_ENTRIES + CHAIN_ENTRIES * len(model.sampler.signs)
    at, end = day_at if last_day else slot, start + 1
    while end < min(len(observations), start + MAX_RUN):
        if observations[end, slot] != observations[start, slot] or observations[end, at] != observations[start, at]:
            break
        end += 1
    return _nearest(observations[start, at] * last_day, 0, int(last_day)), slot, end


@inlined
def _read(model: Model, own: Scratch, slot: int, observations: np.ndarray, rows: range) -> None:
    """Decode each of one time slot's observations to the nearest MDP state, and store it in the scratch `own`."""
    rules, layout, shown = model.rules, model.table.layout, own.shown
    slots, n = rules.slots, len(rules.timing)
    for i in layout.order:
        least, length, earlier = layout.least[slot, i], rules.timing[i, LENGTH], rules.timing[i, AFTER]
        greatest = least + layout.counts[slot, i] - 1
        for b in rows:
            shown.progress[b, i] = _nearest(observations[b, slots + i] * length, least, greatest)
            if earlier != NOBODY and shown.progress[b, earlier] < rules.timing[earlier, LENGTH]:
                shown.progress[b, i] = 0
    at = slots + 2 * n
    for b in rows:
        shown.levels[b] = _nearest((observations[b, at] + 1.0) / 2 * rules.top, 0, rules.top)
        own.exogenous_states[b] = 0
    for d in range(len(model.format.devices)):
        place, last = model.format.devices[d, 1], model.table.devices.sizes[d, STATES] - 1
        for b in rows:
            shown.device_states[b, d] = _nearest(observations[b, place] * np.float64(last), 0, last)
    at, stride, types = at + CHARGE_ENTRIES, 1, model.format.types
    for ahead in range(2 if types else 0):
        for b in rows:
            shown.day_types[ahead, b] = observations[b, model.format.types_at + ahead * types :][:types].argmax()
    today, tomorrow = shown.day_types[0], shown.day_types[1]
    for c in range(len(model.sampler.signs) if slot < slots else 0):
        count, scale, readings = model.exogenous.counts[slot, c], model.format.scales[c, 0], model.sampler.readings[c]
        for b in rows:
            state = _nearest(observations[b, at + 1] * scale, 0, count - 1)
            shown.chain_states[c, 0, b], shown.readings[c, 0, b] = state, readings[slot + slots * today[b], state]
            own.exogenous_states[b] += stride * state
        at, stride = at + CHAIN_ENTRIES, stride * count
    for b in rows if types else rows_from(0, 0):
        digits = today[b] * types + tomorrow[b] if slot >= model.format.announced_slot else today[b]
        own.exogenous_states[b] += stride * digits


@inlined
def _is_shown_as(model: Model, own: Scratch, day: int, slot: int, observations: np.ndarray, rows: range) -> bool:
    """Whether the states decoded into `own` give these observations again, which shows that they are real states."""
    given, again, apart = observations.flat, own.observations.flat, 0
    entries = range(rows.start * np.uint64(observations.shape[1]), rows.stop * np.uint64(observations.shape[1]))
    for i in entries:
        again[i] = 0
    observe(model.rules, model.format, own.shown, model.features, (day, slot, 0), rows, own.observations)
    for i in entries:
        apart |= not abs(again[i] - given[i]) <= np.float32(_TOLERANCE)
    return apart == 0


@inlined
def _device_number(sizes: np.ndarray, column: int, digits: np.ndarray) -> int:
    """Combine the devices' state indices, or their action (option) indices, into one mixed-radix index."""
    number = 0
    for d in range(len(sizes) - 1, -1, -1):
        number = number * sizes[d, column] + digits[d]
    return number


@inlined
def _state_values(model: Model, own: Scratch, day: int, slot: int, rows: range, out: np.ndarray) -> None:
    """Write to `out` the cost-to-go of each state that was decoded from an observation into `own`."""
    table, now, size = model.table, own.now, model.exogenous.sizes[slot]
    first = day * model.value_offsets[-1] + model.value_offsets[slot]
    for b in rows:
        number = 0
        for i in range(len(model.rules.timing)):
            number += (now.progress[b, i] - table.layout.least[slot, i]) * table.layout.strides[slot, i]
        block = number * table.device_states + _device_number(table.devices.sizes, STATES, now.device_states[b])
        out[b] = model.values[first + (block * size + own.exogenous_states[b]) * (model.rules.top + 1) + now.levels[b]]


@inlined
def _action_values(model: Model, own: Scratch, day: int, slot: int, rows: range, actions: np.ndarray) -> None:
    """Fill `own.action_values` with the Q-value, as a cost, of each row's action in the state decoded into `own`."""
    rules, table, now, decoded, out = model.rules, model.table, own.now, own.decoded, own.action_values
    usage_wh, solar_wh, prices_per_kwh = model.exogenous.levels
    for b in rows:
        u = np.uint64(own.exogenous_states[b])
        now.conditions.usage_wh[b], now.conditions.solar_wh[b] = usage_wh[slot, u], solar_wh[slot, u]
        now.conditions.prices_per_kwh[b], now.periods[b] = prices_per_kwh[slot, u], model.exogenous.periods[slot, u]
    decode(rules, table.devices, model.encoding, slot, now, rows, actions, decoded)
    for b in rows:
        least, greatest = legal_moves(rules, now.levels[b], demand_in(rules, now.periods[b], now, decoded, b))
        decoded.moves[b] = min(max(decoded.moves[b], least), greatest)
    for b in rows:
        demand, price_per_kwh = demand_in(rules, now.periods[b], now, decoded, b), now.conditions.prices_per_kwh[b]
        out[b] = stage_cost(rules, now.periods[b], price_per_kwh, demand, decoded.moves[b], model.leftover_per_step)
    first, block_size = day * table.offsets[-1] + table.offsets[slot], model.exogenous.sizes[slot] * (rules.top + 1)
    for b in rows:
        number = 0
        for i in range(len(rules.timing)):
            done = now.progress[b, i] + (decoded.running[b] >> i & 1)
            number += (done - table.layout.least[slot + 1, i]) * table.layout.strides[slot + 1, i]
        at = first + number * table.device_states * block_size
        at += own.exogenous_states[b] * (rules.top + 1) + now.levels[b] + decoded.moves[b]
        if len(table.devices.sizes) == 0:
            out[b] += table.values[np.uint64(at)]
            continue
        state = _device_number(table.devices.sizes, STATES, now.device_states[b])
        option = _device_number(table.devices.sizes, OPTIONS, decoded.options[b])
        effect = find_successors(table.devices, slot, state, option, own.successors, True)
        out[b] += effect.cost
        for way in range(effect.successors):
            out[b] += own.successors.probabilities[way] * table.values[at + own.successors.numbers[way] * block_size]


@kernel
def look_up(model: Model, own: Scratch, observations: Singles2, actions: Floats2, weights: Floats2, out: Floats) -> int:
    """Fill the zeroed `out` with a cost-to-go for each observation. It stays zero where the episode is over.

    With no actions it is the state's value. With no weights it is the value of that row's action. With (B, A) weights
    it is the weighted sum of the values of all A actions. The result is FINE, BAD_ACTION, or the first row of a run
    that holds an observation which is no state.
    """
    if not in_space(model.encoding, actions):
        return BAD_ACTION
    start = 0
    while start < len(observations):
        day, slot, end = _run_from(model, observations, start)
        rows, given, found = rows_from(0, end - start), observations[start:end], out[start:end]
        _read(model, own, slot, given, rows)
        if not _is_shown_as(model, own, day, slot, given, rows):
            return start
        live = slot < model.rules.slots
        if live and len(actions) == 0:
            _state_values(model, own, day, slot, rows, found)
        for a in range(0 if not live else len(actions) if len(weights) else min(len(actions), 1)):
            for b in rows if len(weights) else rows_from(0, 0):
                for i in range(actions.shape[1]):
                    own.actions[b, i] = actions[a, i]
            _action_values(model, own, day, slot, rows, own.actions if len(weights) else actions[start:end])
            for b in rows:
                found[b] += own.action_values[b] * (weights[start + np.int64(b), a] if len(weights) else 1.0)
        start = end
    return FINE

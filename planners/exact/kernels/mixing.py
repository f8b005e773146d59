"""Compiled expectations of a value function: over an exogenous chain's next states, and over the devices'."""

from typing import NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined
from paces_env.jit.signatures import Floats, Ints
from paces_env.mdp.devices import COST, FIRST_ALIKE, LOAD_WH, OPTIONS, STATES, Devices, row_number
from planners.exact.kernels.lanes import LANES, add_scaled, filled, load, store

_AT_ONCE = 4 * LANES
_LEAST_PROBABILITY = 1e-300  # A product must not round to 0, since 0 × inf would be NaN.


@inlined
def mix_blocks(rows: np.ndarray, target: int, source: int, length: int, probabilities: np.ndarray) -> None:
    """Write to `rows[target:]` the probability-weighted sum of the consecutive blocks that begin at `rows[source]`.

    There is one block for each probability. `length`, the size of a block, is a whole number of SIMD vectors.
    """
    b = 0
    while b + _AT_ONCE <= length:  # Four sums at once, since each must wait for its last addition.
        first = second = third = fourth = filled(0.0)
        for after in range(len(probabilities)):
            at, probability = source + after * length + b, probabilities[after]
            if probability > 0:  # 0 × inf would be NaN
                first = add_scaled(first, load(rows, at), probability)
                second = add_scaled(second, load(rows, at + LANES), probability)
                third = add_scaled(third, load(rows, at + 2 * LANES), probability)
                fourth = add_scaled(fourth, load(rows, at + 3 * LANES), probability)
        store(rows, target + b, first)
        store(rows, target + b + LANES, second)
        store(rows, target + b + 2 * LANES, third)
        store(rows, target + b + 3 * LANES, fourth)
        b += _AT_ONCE
    for at in range(b, length, LANES):
        first = filled(0.0)
        for after in range(len(probabilities)):
            if probabilities[after] > 0:
                first = add_scaled(first, load(rows, source + after * length + at), probabilities[after])
        store(rows, target + at, first)


class Successors(NamedTuple):
    """Scratch arrays for the devices' possible next states: their numbers, probabilities and the expected values."""

    numbers: Ints
    probabilities: Floats
    mixed: Floats

    @classmethod
    def of(cls, states: int, length: int) -> "Successors":
        return cls(np.zeros(states, np.int64), np.ones(states), np.empty(length if states > 1 else 0))


class DeviceEffect(NamedTuple):
    load_wh: float
    cost: float
    successors: int  # the number of possible next states; 0 for options that duplicate earlier ones and are skipped


@inlined
def find_successors(
    devices: Devices, slot: int, state: int, option: int, out: Successors, repeats: bool
) -> DeviceEffect:
    """List in `out` the devices' possible next states, with probabilities, for a joint state and joint action.

    Returns the devices' load, cost and number of next states. Unless `repeats` is set, an action (`option`) with the
    same effect as an earlier one gets no next states, so that the caller skips it.
    """
    load_wh, cost, count, stride = 0.0, 0.0, 1, 1
    if len(devices.sizes):
        out.numbers[0], out.probabilities[0] = 0, 1.0
    for d in range(len(devices.sizes)):
        states, options = devices.sizes[d, STATES], devices.sizes[d, OPTIONS]
        row = row_number(devices, d, slot, state % states, option % options)
        if not repeats and devices.rows[row, FIRST_ALIKE] != option % options:
            return DeviceEffect(0.0, 0.0, 0)
        first, ways = devices.starts[row], devices.starts[row + 1] - devices.starts[row]
        for way in range(ways - 1, -1, -1):  # Successor 0 goes last, since it overwrites what the others read.
            for i in range(count):
                out.numbers[way * count + i] = out.numbers[i] + stride * devices.successors[first + way]
                out.probabilities[way * count + i] = max(
                    out.probabilities[i] * devices.probabilities[first + way], _LEAST_PROBABILITY
                )
        load_wh, cost = load_wh + devices.rows[row, LOAD_WH], cost + devices.rows[row, COST]
        state, option, count, stride = state // states, option // options, count * ways, stride * states
    return DeviceEffect(load_wh, cost, count)


@inlined
def mix_successors(
    values: np.ndarray, at: int, stride: int, span: tuple[int, int], count: int, out: Successors
) -> None:
    """Write to `out.mixed` the expectation of `values` over the devices' `count` possible next states.

    For each i in range(*span), mixed[i] = Σ probability × values[at + number × stride + i].
    """
    start, end = span
    if end - start < LANES:
        for i in range(start, end):
            total = 0.0
            for way in range(count):
                total += out.probabilities[way] * values[at + out.numbers[way] * stride + i]
            out.mixed[i] = total
        return
    for block in range(start, end, LANES):
        i, sums = min(block, end - LANES), filled(0.0)  # The last vector overlaps, to stay in bounds.
        for way in range(count):
            sums = add_scaled(sums, load(values, at + out.numbers[way] * stride + i), out.probabilities[way])
        store(out.mixed, i, sums)

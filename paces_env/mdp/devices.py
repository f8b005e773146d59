"""The controllable devices of the MDP, such as heaters and cars, compiled into one sparse table.

The table holds each device's load, cost and transition probabilities Q_t(d' | d, o), for state d and option o.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined
from paces_env.jit.signatures import Floats, Floats2, Ints, Ints2

# The columns of `Devices.sizes` and of `Devices.rows`
STATES, OPTIONS, FIRST_ROW = range(3)
LOAD_WH, COST, FIRST_ALIKE = range(3)


class Devices(NamedTuple):
    """The loads, costs and transition probabilities of a home's D devices, as one sparse table. D may be 0.

    The table has a row for each device, time slot, device state and option (a device's action). The states of all
    devices combine into one mixed-radix index, with the first device as the lowest digit, and so do their options.
    After the R rows, `starts` has one more entry for each device, whose successors are its initial states.
    """

    sizes: Ints2  # (D, 3): each device's number of STATES, number of OPTIONS, and FIRST_ROW
    rows: Floats2  # (R, 3): LOAD_WH, COST, and FIRST_ALIKE, the first option with an identical effect
    starts: Ints  # (R + D + 1,): where each row's successors begin
    successors: Ints
    probabilities: Floats

    @classmethod
    def of(cls, devices: Sequence[Any]) -> "Devices":
        """Build the sparse table from each `Device`'s arrays: `initial`, `load_wh`, `cost` and `transitions`."""
        sizes, rows, matrices = [], [np.empty((0, 3))], [np.empty((0, 0))]
        for device in devices:
            sizes.append((*device.load_wh.shape[::-1], sum(map(len, rows))))
            load_wh, cost, moves = np.broadcast_to(device.load_wh, device.cost.shape), device.cost, device.transitions
            first = np.indices(cost.shape)[1]
            for later, earlier in zip(*np.tril_indices(cost.shape[1], -1), strict=True):
                alike = (load_wh[:, later] == load_wh[:, earlier]) & (cost[:, later] == cost[:, earlier])
                alike[alike] = (moves[:, later][alike] == moves[:, earlier][alike]).all(axis=-1)
                first[:, later][alike] = first[:, earlier][alike]
            rows.append(np.stack([load_wh, cost, first], axis=-1).swapaxes(1, 2).reshape(-1, 3))
            matrices.append(moves.swapaxes(1, 2).reshape(-1, moves.shape[-1]))
        matrices += [device.initial[None] for device in devices]
        return cls(
            sizes=np.array(sizes, np.int64).reshape(-1, 3),
            rows=np.concatenate(rows),
            starts=np.concatenate([[0], *(np.count_nonzero(each, axis=1) for each in matrices)]).cumsum(),
            successors=np.concatenate([np.nonzero(each)[1] for each in matrices]),
            probabilities=np.concatenate([each[each > 0] for each in matrices]),
        )

    @property
    def state_count(self) -> int:
        return math.prod(self.sizes[:, STATES].tolist())

    @property
    def option_count(self) -> int:
        return math.prod(self.sizes[:, OPTIONS].tolist())

    def strides(self, column: int) -> np.ndarray:
        """Return each device's place value in the mixed-radix index that combines all devices.

        `column` is STATES for the index of their states, or OPTIONS for the index of their options (each device's
        actions, such as power levels).
        """
        return self.sizes[:, column].cumprod() // self.sizes[:, column]

    def number(self, column: int, digits: np.ndarray) -> np.ndarray:
        """Combine the states, or the options, of the D devices into one mixed-radix index.

        An option is a device's action, such as a heater's power level. `column` is STATES or OPTIONS, and `digits` has
        the shape (..., D).
        """
        return digits @ self.strides(column)

    def digits(self, column: int, numbers: Any) -> np.ndarray:
        """Split combined indices into each device's own state or option, of shape (..., devices).

        A combined index has one mixed-radix digit for each device, and an option is a device's action, such as a power
        level. `column` is STATES or OPTIONS. This is the inverse of `number`.
        """
        return np.asarray(numbers)[..., None] // self.strides(column) % self.sizes[:, column]

    def row_numbers(self, slot: Any, states: np.ndarray, options: np.ndarray) -> np.ndarray:
        """Return the row of the device table for each device's state and option in a time slot.

        A row holds the load, cost and transitions of one option, which is a device's action, such as a power level.
        `states`, `options` and the result all have the shape (batch, devices).
        """
        return self.sizes[:, FIRST_ROW] + (slot * self.sizes[:, STATES] + states) * self.sizes[:, OPTIONS] + options

    @property
    def initial_rows(self) -> np.ndarray:
        return len(self.rows) + np.arange(len(self.sizes))

    def load_and_cost(self, slot: int, states: np.ndarray, options: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the devices' total energy use in Wh and their total cost in one time slot.

        `states` and `options` (the index of each device's action) have the shape (batch, devices), and each result has
        the shape (batch,).
        """
        rows = self.row_numbers(slot, states, options)
        return self.rows[rows, LOAD_WH].sum(axis=1), self.rows[rows, COST].sum(axis=1)

    def sample(self, rows: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Sample a device's next state for each of the given table rows, using one uniform random number per row.

        A row holds the next-state probabilities of one device, for one time slot, state and action.
        """
        entries, last = self.starts[rows], self.starts[rows + 1] - 1
        while (onward := (entries < last) & (draws >= self.probabilities[entries])).any():
            draws, entries = draws - onward * self.probabilities[entries], entries + onward
        return self.successors[entries]

    def given(self, draws: np.ndarray) -> "Devices":
        """Return a deterministic copy of the device table, for a day whose random numbers are known in advance.

        The table holds the devices' transitions, with a row for each device, time slot, state and action. `draws` holds
        uniform numbers of shape (slots + 1, devices), whose first row picks the initial states. Every row of the copy
        has the single next state that its draw selects.
        """
        rows, each = np.arange(len(self.starts) - 1), self.sizes[:, STATES] * self.sizes[:, OPTIONS]
        draws = np.append(draws[1:].T.repeat(each.repeat(len(draws) - 1)), draws[0])
        return self._replace(
            starts=np.arange(len(rows) + 1), successors=self.sample(rows, draws), probabilities=1 + 0 * draws
        )

    def outcomes(self, row_numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """List every possible joint next state of the devices, given their table rows of shape (batch, devices).

        A row stands for one device's time slot, state and action. The three arrays returned have an entry for each
        outcome: its index in the batch, the combined index of the devices' next states, and its probability.
        """
        origin = np.arange(len(row_numbers))
        number, probability = 0 * origin, np.ones(len(origin))
        for rows, stride in zip(row_numbers.T, self.strides(STATES), strict=True):
            first, counts = self.starts[rows[origin]], np.diff(self.starts)[rows[origin]]
            entries = np.repeat(first - counts.cumsum() + counts, counts) + np.arange(counts.sum())
            origin, number = origin.repeat(counts), number.repeat(counts) + stride * self.successors[entries]
            probability = probability.repeat(counts) * self.probabilities[entries]
        return origin, number, probability

    def following(self, slot: int, states: np.ndarray, options: np.ndarray) -> tuple[np.ndarray, ...]:
        """List every possible joint next state of the devices, given their current states and chosen options.

        An option is a device's action, such as a power level. The inputs have the shape (batch, devices). The three
        arrays returned have an entry for each outcome: its index in the batch, the combined index of the devices' next
        states, and its probability.
        """
        return self.outcomes(self.row_numbers(slot, states, options))


@inlined
def row_number(devices: Devices, device: int, slot: int, state: int, option: int) -> int:
    sizes = devices.sizes
    return sizes[device, FIRST_ROW] + (slot * sizes[device, STATES] + state) * sizes[device, OPTIONS] + option


@inlined
def next_state(devices: Devices, row: int, draw: float) -> int:
    """Sample a device's next state from one row of the device table, using the uniform random number `draw`.

    A row stands for one device's time slot, state and action. This is the compiled form of `Devices.sample`.
    """
    first, end = np.uint64(devices.starts[np.uint64(row)]), np.uint64(devices.starts[np.uint64(row + 1)] - 1)
    chosen = first
    for entry in range(first, end):  # Counting has no branch on the random number to mispredict.
        draw -= devices.probabilities[entry]
        chosen += np.uint64(draw >= 0)
    return devices.successors[chosen]

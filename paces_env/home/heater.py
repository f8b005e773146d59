"""A thermal load with one temperature, modelled as a `Device`: a house with a heat pump, a tank, or a cooled room.

In a slot of h hours, a temperature T becomes

    x = T + ((cop · electric_w + gains_w − loss_w_per_c · (T − around_c)) · h − draw_wh) / capacity_wh_per_c

Then x is clipped to the temperature grid and rounded stochastically to one of its two neighbouring points, with the
probabilities that preserve its mean. Rounding to the nearest point would lose every small flow of heat.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.checks import check_length, check_number, distribution, numbers
from paces_env.errors import InputError
from paces_env.home.device import CoarserGrid, Device, ParametricDevice

_ON_GRID = 1e-9  # a tolerance, as a fraction of a grid step
PerSlot = float | Sequence[float]


class Heater(ParametricDevice):
    """A heated or cooled thermal mass, such as a house or a hot water tank, whose electric power a policy controls.

    Its states are the temperatures across `range_c`, `step_c` apart, and its options are the powers in `electric_w`.
    `draw_chances` holds, for each slot, the probability of each heat withdrawal in `draws_wh`.
    """

    def __init__(
        self,
        *,
        slots: int,
        slot_minutes: int,
        name: str,
        electric_w: Sequence[float],
        capacity_wh_per_c: float,
        loss_w_per_c: float,
        around_c: PerSlot,
        range_c: Sequence[float],
        step_c: float,
        initial_c: float,
        cop: PerSlot = 1.0,
        gains_w: PerSlot = 0.0,
        min_c: PerSlot | None = None,
        max_c: PerSlot | None = None,
        discomfort_per_c_hour: float = 1.0,
        draws_wh: Sequence[float] | None = None,
        draw_chances: Sequence[Sequence[float]] | None = None,
    ) -> None:
        self.keep(locals())
        check_number("capacity_wh_per_c", capacity_wh_per_c, 1e-6)
        check_number("loss_w_per_c", loss_w_per_c)
        check_number("discomfort_per_c_hour", discomfort_per_c_hour)
        hours, self.electric_w = slot_minutes / 60, self.powers_w(electric_w)
        self.temperatures_c, first = _grid_c(range_c, step_c, initial_c, slots * len(self.electric_w))
        self.cop, gains, around = (
            each_slot(key, self.parameters[key], slots) for key in ("cop", "gains_w", "around_c")
        )
        self.min_c = np.full(slots, -np.inf) if min_c is None else each_slot("min_c", min_c, slots)
        self.max_c = np.full(slots, np.inf) if max_c is None else each_slot("max_c", max_c, slots)
        for t in np.flatnonzero(self.min_c > self.max_c):
            raise InputError(f"min_c: {self.min_c[t]:g} is over max_c = {self.max_c[t]:g} in slot {t}. Lower it.")
        draws, probabilities = _draws(draws_wh, draw_chances, slots)

        by_slot = np.s_[:, None, None]
        lost_w = loss_w_per_c * (self.temperatures_c - around[by_slot])
        heat_wh = (self.cop[by_slot] * self.electric_w[:, None] + gains[by_slot] - lost_w) * hours
        self.mean_next_c = self.temperatures_c + (heat_wh - (probabilities @ draws)[by_slot]) / capacity_wh_per_c
        self.discomfort_c_hours = np.zeros(heat_wh.shape)
        transitions = np.zeros((*heat_wh.shape, heat_wh.shape[-1]))
        top, (t, a, s) = len(self.temperatures_c) - 1, np.indices(heat_wh.shape, sparse=True)
        for draw_wh, probability in zip(draws, probabilities.T, strict=True):
            next_c, probability = self.temperatures_c + (heat_wh - draw_wh) / capacity_wh_per_c, probability[by_slot]
            self.discomfort_c_hours += (
                probability * hours * np.abs(next_c - next_c.clip(self.min_c[by_slot], self.max_c[by_slot]))
            )
            place = ((next_c - range_c[0]) / step_c).clip(0, top)
            place = np.where(np.abs(place - np.rint(place)) <= _ON_GRID, np.rint(place), place)
            below = np.floor(place).astype(int)
            transitions[t, a, s, below] += probability * (1 - (place - below))
            transitions[t, a, s, np.minimum(below + 1, top)] += probability * (place - below)
        load_wh = np.outer(self.electric_w * hours, np.ones(top + 1))
        cost = discomfort_per_c_hour * self.discomfort_c_hours
        Device.__init__(self, np.arange(top + 1) == first, load_wh, cost, transitions, name)

    @property
    def _readings(self) -> np.ndarray:
        return self.temperatures_c

    @cached_property
    def _shown(self) -> np.ndarray:
        return np.linspace(0, 1, len(self.initial))[:, None]

    @property
    def _figures(self) -> dict[str, np.ndarray]:
        return super()._figures | {"discomfort_c_hours": self.discomfort_c_hours}

    def _coarser_grids(self) -> Iterator[CoarserGrid]:
        steps = len(self.initial) - 1
        return _coarser(self.parameters["step_c"], steps, int(self.initial.argmax()), f"{self.name}'s ")


def _coarser(step_c: float, steps: int, first: int, whose: str = "") -> Iterator[CoarserGrid]:
    """Yield the coarser values of a heater's `step_c` whose grid still holds its range's ends and initial temperature.

    `steps` is the number of steps across the range, and `first` is the initial temperature's index. `whose` is a prefix
    for the setting's name in messages.
    """
    common = math.gcd(steps, first)
    factors = (factor for factor in range(2, min(common, limits.MAX_CHARGE_LEVELS) + 1) if common % factor == 0)
    return (CoarserGrid(f"{whose}step_c = {step_c * factor:g}", steps // factor + 1) for factor in factors)


def _grid_c(range_c: Sequence[float], step_c: float, initial_c: float, rows: int) -> tuple[np.ndarray, int]:
    """Return a heater's grid of temperatures, and the index of its initial temperature on that grid.

    `rows` is the number of time slots times the number of the heater's power levels, which limits how large the grid
    may be.
    """
    check_length("range_c", range_c, 2, "of [lowest, highest]")
    low_c, high_c = numbers("range_c", range_c, limits.MAX_MAGNITUDE, -limits.MAX_MAGNITUDE)
    if low_c > high_c:
        raise InputError(f"range_c: {low_c:g} is over {high_c:g}. Give [lowest, highest].")
    check_number("step_c", step_c, 1e-6)
    check_number("initial_c", initial_c, low_c, high_c)
    places = {"range_c": (high_c - low_c) / step_c, "initial_c": (initial_c - low_c) / step_c}
    for key, place in places.items():
        if abs(place - round(place)) > 1e-6:
            raise InputError(
                f"{key}: {low_c + place * step_c:g} is not on the grid of step_c = {step_c:g} from {low_c:g}. "
                f"Use {low_c + round(place) * step_c:g}, or change step_c."
            )
    steps, first = map(round, places.values())
    ParametricDevice.check_states("step_c", rows, steps + 1, _coarser(step_c, steps, first))
    return low_c + step_c * np.arange(steps + 1), first


def each_slot(key: str, values: Any, slots: int) -> np.ndarray:
    listed = isinstance(values, list | tuple | np.ndarray)
    values = values if listed else [values] * slots
    check_length(key, values, slots, "slot")
    for t, value in enumerate(values):
        check_number(f"{key}[{t}]" if listed else key, value, -limits.MAX_MAGNITUDE)
    return np.array(values, float)


def _draws(draws_wh: Any, draw_chances: Any, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Validate a heater's random heat withdrawals, such as hot water use, and return their sizes and probabilities.

    The sizes are in Wh, and the probabilities have the shape (slots, sizes). With neither given, nothing is withdrawn.
    """
    if draws_wh is None and draw_chances is None:
        return np.zeros(1), np.ones((slots, 1))
    if draws_wh is None or draw_chances is None:
        raise InputError("draws_wh: goes with draw_chances. Give both, or neither.")
    limits.check_size("draws_wh: sizes", len(draws_wh), limits.MAX_USAGE_STATES, "Give fewer.")
    check_length("draw_chances", draw_chances, slots, "slot")
    rows = [distribution(f"draw_chances[{t}]", row, len(draws_wh), "of draws_wh") for t, row in enumerate(draw_chances)]
    return numbers("draws_wh", draws_wh, limits.MAX_MAGNITUDE, -limits.MAX_MAGNITUDE), np.array(rows)

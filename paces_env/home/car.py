"""An electric car that arrives and leaves at random times, modelled as a `Device`.

A car that is away plugs in at the start of slot t with probability `plug_in[t]`. The energy that it needs is then
sampled from `needs_wh`, with the probabilities `need_chances`, and is observed. The car leaves at the end of slot t
with probability `unplug[t]`, and always after the day's last slot. Any energy still needed then is its shortfall.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from paces_env import limits
from paces_env.checks import KWH_PER_WH, check_length, check_number, distribution, numbers, on_grid
from paces_env.errors import InputError
from paces_env.home.device import CoarserGrid, Device, ParametricDevice

AWAY = 0


class Car(ParametricDevice):
    """An electric car with random arrivals, departures and energy needs, whose charging power a policy controls.

    State 0 is AWAY, and state 1 + k is plugged in and needing k more steps of `step_wh`. The options are the charging
    powers in `electric_w`. `need_chances` holds the probability of each of `needs_wh` on arrival.
    """

    def __init__(
        self,
        *,
        slots: int,
        slot_minutes: int,
        electric_w: Sequence[float],
        step_wh: float,
        needs_wh: Sequence[float],
        need_chances: Sequence[float],
        plug_in: Sequence[float],
        unplug: Sequence[float],
        shortfall_per_kwh: float = 1.0,
        name: str = "car",
    ) -> None:
        self.keep(locals())
        check_number("step_wh", step_wh, 0.001)
        check_number("shortfall_per_kwh", shortfall_per_kwh)
        self.electric_w = self.powers_w(electric_w)
        probabilities = distribution("need_chances", need_chances, len(needs_wh), "of needs_wh")
        needs = _steps("needs_wh", numbers("needs_wh", needs_wh, limits.MAX_MAGNITUDE), step_wh, "")
        powers = _steps("electric_w", self.electric_w * slot_minutes / 60, step_wh, " in a slot")
        self._common, states = math.gcd(*needs.tolist(), *powers.tolist()), int(needs.max()) + 2
        self.check_states("step_wh", slots * len(powers), states, _coarser(step_wh, states, self._common))
        for key, values in (("plug_in", plug_in), ("unplug", unplug)):
            check_length(key, values, slots, "slot")
        arrival_probability = numbers("plug_in", plug_in, 1)
        departure_probability = np.append(numbers("unplug", unplug, 1)[:-1], 1)

        steps_needed = np.maximum(np.arange(states) - 1, 0)
        steps_charged, self.need_wh = np.minimum(powers[:, None], steps_needed), steps_needed * float(step_wh)
        self.shortfall_wh = departure_probability[:, None, None] * (steps_needed - steps_charged) * step_wh
        from_away = np.outer(arrival_probability, np.bincount(1 + needs, probabilities, states))
        from_away[:, AWAY] = 1 - arrival_probability
        transitions = np.zeros((slots, len(powers), states, states))
        a, s = np.indices(steps_charged.shape, sparse=True)
        transitions[:, a, s, s - steps_charged] = 1 - departure_probability[:, None, None]
        transitions[..., AWAY] = departure_probability[:, None, None]
        transitions[:-1, :, AWAY] = from_away[1:, None]
        transitions[-1] = from_away[0]
        cost = shortfall_per_kwh * KWH_PER_WH * self.shortfall_wh
        Device.__init__(self, from_away[0], steps_charged * step_wh, cost, transitions, name)

    @property
    def _readings(self) -> np.ndarray:
        return np.append(-1, self.need_wh[1:])

    @cached_property
    def _shown(self) -> np.ndarray:
        """The car's observation features, with one row for each of its states.

        The columns are the state's index scaled to [0, 1], which grows with the energy needed; whether the car is
        plugged in; and whether it needs any energy.
        """
        return np.column_stack(
            [np.linspace(0, 1, len(self.initial)), np.arange(len(self.initial)) != AWAY, self.need_wh > 0]
        )

    @property
    def _figures(self) -> dict[str, np.ndarray]:
        return super()._figures | {"shortfall_wh": self.shortfall_wh}

    def _coarser_grids(self) -> Iterator[CoarserGrid]:
        return _coarser(self.parameters["step_wh"], len(self.initial), self._common, "car.")


def _coarser(step_wh: float, states: int, common: int, whose: str = "") -> Iterator[CoarserGrid]:
    """Yield the coarser values of a car's `step_wh` that still divide all its energy needs and charging amounts.

    `common` is the greatest common divisor of those, in steps. `whose` is a prefix for the setting's name in messages.
    """
    factors = (factor for factor in range(2, min(common, limits.MAX_CHARGE_LEVELS) + 1) if common % factor == 0)
    return (CoarserGrid(f"{whose}step_wh = {step_wh * factor:g}", (states - 2) // factor + 2) for factor in factors)


def _steps(key: str, energies_wh: np.ndarray, step_wh: float, when: str) -> np.ndarray:
    for index, energy_wh in enumerate(energies_wh):
        if not on_grid(energy_wh, step_wh):
            raise InputError(
                f"{key}[{index}]: is {energy_wh:g} Wh{when}, which is not a multiple of step_wh = {step_wh:g}. "
                "Round it, or change step_wh."
            )
    return np.rint(energies_wh / step_wh).astype(np.int64)

"""A car that comes and goes at random, as a `Device`.

While away, it plugs in at the start of slot t with the chance `plug_in[t]`, and its need is drawn and seen. It leaves
at the end of slot t with the chance `unplug[t]`, and always after a day's last. What it lacks then is its shortfall.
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
    """State 0 is AWAY, and state 1 + k is plugged in and k steps short. Its options are the powers of `electric_w`."""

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
        arrives, leaves = numbers("plug_in", plug_in, 1), np.append(numbers("unplug", unplug, 1)[:-1], 1)

        short = np.maximum(np.arange(states) - 1, 0)
        taken, self.need_wh = np.minimum(powers[:, None], short), short * float(step_wh)
        self.shortfall_wh = leaves[:, None, None] * (short - taken) * step_wh
        from_away = np.outer(arrives, np.bincount(1 + needs, probabilities, states))
        from_away[:, AWAY] = 1 - arrives
        transitions, (a, s) = np.zeros((slots, len(powers), states, states)), np.indices(taken.shape, sparse=True)
        transitions[:, a, s, s - taken], transitions[..., AWAY] = 1 - leaves[:, None, None], leaves[:, None, None]
        transitions[:-1, :, AWAY], transitions[-1] = from_away[1:, None], from_away[0]
        cost = shortfall_per_kwh * KWH_PER_WH * self.shortfall_wh
        Device.__init__(self, from_away[0], taken * step_wh, cost, transitions, name)

    @property
    def _readings(self) -> np.ndarray:
        return np.append(-1, self.need_wh[1:])

    @cached_property
    def _shown(self) -> np.ndarray:
        """Its state's index, which grows with its need; whether it is plugged in; and whether it needs anything."""
        return np.column_stack(
            [np.linspace(0, 1, len(self.initial)), np.arange(len(self.initial)) != AWAY, self.need_wh > 0]
        )

    @property
    def _figures(self) -> dict[str, np.ndarray]:
        return super()._figures | {"shortfall_wh": self.shortfall_wh}

    def _coarser_grids(self) -> Iterator[CoarserGrid]:
        return _coarser(self.parameters["step_wh"], len(self.initial), self._common, "car.")


def _coarser(step_wh: float, states: int, common: int, whose: str = "") -> Iterator[CoarserGrid]:
    """Those of which every need and power is still a multiple."""
    factors = (factor for factor in range(2, min(common, limits.MAX_CHARGE_LEVELS) + 1) if common % factor == 0)
    return (CoarserGrid(f"{whose}step_wh = {step_wh * factor:g}", (states - 2) // factor + 2) for factor in factors)


def _steps(key: str, energies_wh: np.ndarray, step_wh: float, when: str) -> np.ndarray:
    for index, energy_wh in enumerate(energies_wh):
        if not on_grid(energy_wh, step_wh):
            raise InputError(
                f"{key}[{index}]: is {energy_wh:g} Wh{when}, which is no multiple of step_wh = {step_wh:g}. "
                "Round it, or change step_wh."
            )
    return np.rint(energies_wh / step_wh).astype(np.int64)

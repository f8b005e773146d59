"""What one device did in one episode, in its own terms: degrees for a heater, and what a car still needs."""

from typing import Any, NamedTuple

import numpy as np

from paces_env.home.car import AWAY, Car
from paces_env.home.device import Device
from paces_env.home.heater import Heater

_LONGEST_NAME = 16


class DeviceRecord(NamedTuple):
    device: Device
    options: np.ndarray  # (slots played,)
    states: np.ndarray  # the first, and those after each slot

    @property
    def energy_wh(self) -> np.ndarray:
        return self.device.load_wh[self.options, self.states[:-1]]

    @property
    def readings(self) -> dict[str, np.ndarray]:
        """For each slot. Like the battery's charge, a temperature and a need are those at its end."""
        device, states = self.device, self.states[:-1]
        found = {"state": states, "option": self.options, "energy_wh": self.energy_wh}
        if isinstance(device, Heater):
            found["temperature_c"] = device.temperatures_c[self.states[1:]]
        elif isinstance(device, Car):
            found |= {"plugged_in": states != AWAY, "need_wh": device.need_wh[states] - self.energy_wh}
        return found

    def rows(self) -> list[dict[str, Any]]:
        readings = self.readings
        return [
            {"name": self.device.name} | {key: values[t].item() for key, values in readings.items()}
            for t in range(len(self.options))
        ]

    def column(self, slot_hours: float) -> list[str]:
        """Its name, its units and a cell for each slot, all of one width."""
        device, readings = self.device, self.readings
        if isinstance(device, Heater):
            places = 1 if np.allclose(device.temperatures_c, device.temperatures_c.round(1)) else 2
            unit, cells = "°C", [f"{degrees:.{places}f}" for degrees in readings["temperature_c"]]
        elif isinstance(device, Car):
            pairs = zip(readings["need_wh"], readings["plugged_in"], strict=True)
            unit, cells = "needs Wh", [f"{need_wh:.0f}" if home else "away" for need_wh, home in pairs]
        else:
            unit, cells = "state", list(map(str, readings["state"]))
        watts, width = ["W", *(f"{wh / slot_hours:.0f}" for wh in self.energy_wh)], max(5, *map(len, [unit, *cells]))
        name = device.name if len(device.name) <= _LONGEST_NAME else f"{device.name[: _LONGEST_NAME - 1]}…"
        lines = [name, *(f"{w:>5} {cell:>{width}}" for w, cell in zip(watts, [unit, *cells], strict=True))]
        return [line.rjust(max(map(len, lines))) for line in lines]

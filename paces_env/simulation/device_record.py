"""The record of one device over one episode, in physical units: a heater's temperature, or the energy a car needs."""

from typing import Any, NamedTuple

import numpy as np

from paces_env.home.car import AWAY, Car
from paces_env.home.device import Device
from paces_env.home.heater import Heater

_LONGEST_NAME = 16


class DeviceRecord(NamedTuple):
    device: Device
    options: np.ndarray  # (slots simulated,)
    states: np.ndarray  # the initial state, then the state after each slot

    @property
    def energy_wh(self) -> np.ndarray:
        return self.device.load_wh[self.options, self.states[:-1]]

    @property
    def readings(self) -> dict[str, np.ndarray]:
        """The device's time series by name, with one value per slot: its state, option and energy.

        A heater adds its temperature, and a car adds whether it is plugged in and the energy that it still needs. The
        temperature and the need are those at the end of the slot.
        """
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
        """Format the device as a column of a text table: its name, its units, then a line per slot."""
        device, readings = self.device, self.readings
        if isinstance(device, Heater):
            places = 1 if np.allclose(device.temperatures_c, device.temperatures_c.round(1)) else 2
            unit, cells = "°C", [f"{degrees:.{places}f}" for degrees in readings["temperature_c"]]
        elif isinstance(device, Car):
            pairs = zip(readings["need_wh"], readings["plugged_in"], strict=True)
            unit, cells = "needs Wh", [f"{need_wh:.0f}" if home else "away" for need_wh, home in pairs]
        else:
            unit, cells = "state", list(map(str, readings["state"]))
        watts = ["W", *(f"{wh / slot_hours:.0f}" for wh in self.energy_wh)]
        width = max(5, *map(len, [unit, *cells]))
        name = device.name if len(device.name) <= _LONGEST_NAME else f"{device.name[: _LONGEST_NAME - 1]}…"
        lines = [name, *(f"{w:>5} {cell:>{width}}" for w, cell in zip(watts, [unit, *cells], strict=True))]
        return [line.rjust(max(map(len, lines))) for line in lines]

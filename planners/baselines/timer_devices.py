"""The settings that the `timer` baseline can choose for a device, such as a thermostat target or a charging power."""

from typing import NamedTuple

import numpy as np

from paces_env.home.car import Car
from paces_env.home.device import Device
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from planners.baselines.device_rules import thermostats, usual_rule, usual_thermostat

_MOST_TEMPERATURES = 41


class DeviceMenu(NamedTuple):
    """The M settings that a timer can choose for one device, each with its rule and its description."""

    tables: np.ndarray  # (T, M, S): the option that each setting takes in each slot and state
    words: np.ndarray  # (T, M)
    usual: np.ndarray  # (T,): the settings that make up the device's default rule
    targets_c: np.ndarray | None = None  # a heater's target temperatures

    @classmethod
    def of(cls, device: Device, home: Home, targets_c: np.ndarray | None = None) -> "DeviceMenu":
        """List the timer settings of a device.

        Pass another menu's `targets_c` to number a heater's settings as it does.
        """
        if isinstance(device, Heater):
            return _heater_menu(device, home, targets_c)
        slots, options, states = device.cost.shape
        fixed = np.broadcast_to(np.arange(options)[:, None], (slots, options, states))
        if isinstance(device, Car):
            words = [f"charge at {power_w:,g} W" if power_w else "do not charge" for power_w in device.electric_w]
            return cls(fixed, np.tile(words, (slots, 1)), np.full(slots, device.electric_w.argmax()))
        tables = np.concatenate([usual_rule(device, home)[:, None], fixed], axis=1)
        words = ["follow its usual rule", *(f"option {option}" for option in range(options))]
        return cls(tables, np.tile(words, (slots, 1)), np.zeros(slots, np.int64))

    def rule(self, rows: np.ndarray) -> np.ndarray:
        """The index of the device's action in each slot and state, if each slot has the timer setting in `rows`."""
        return self.tables[np.arange(len(rows)), rows]


def _heater_menu(heater: Heater, home: Home, targets_c: np.ndarray | None) -> DeviceMenu:
    """List a heater's timer settings: its least power, then each target temperature for each kind of thermostat."""
    (kind, usual_c), grid_c = usual_thermostat(heater, home), heater.temperatures_c
    if targets_c is None:
        targets_c = np.concatenate([grid_c[:: -(-len(grid_c) // _MOST_TEMPERATURES)], usual_c])
        targets_c = np.unique(targets_c[np.isfinite(targets_c)])
    by_kind = zip(*(thermostats(heater, np.full(home.slots, c)) for c in targets_c), strict=True)
    least = np.full((home.slots, len(grid_c)), heater.electric_w.argmin())
    tables = np.stack([least, *(table for tables in by_kind for table in tables)], axis=1)
    least_w, most_w = heater.electric_w.min(), heater.electric_w.max()
    heating, cooling = (
        [
            f"run at {least_w:,g} W" if least_w else "off",
            *(f"{verb} to {c:g} °C" for c in targets_c),
            *(f"{verb} at {most_w:,g} W while {side} {c:g} °C" for c in targets_c),
        ]
        for verb, side in (("heat", "under"), ("cool", "over"))
    )
    usual = np.where(np.isfinite(usual_c), 1 + kind * len(targets_c) + targets_c.searchsorted(usual_c), 0)
    return DeviceMenu(tables, np.where(heater.cop[:, None] < 0, cooling, heating), usual, targets_c)


def coarser(device: Device, menu: DeviceMenu) -> tuple[Device, DeviceMenu]:
    """Coarsen a heater's very fine temperature grid, and its menu of timer settings to match, to speed up tuning.

    Any other device is returned unchanged.
    """
    merged = -(-len(device.initial) // _MOST_TEMPERATURES)
    if merged == 1 or not isinstance(device, Heater):
        return device, menu
    kept = slice(device.initial.argmax() % merged, None, merged)
    range_c, step_c = device.temperatures_c[kept][[0, -1]].tolist(), merged * device.parameters["step_c"]
    return device.replace(range_c=range_c, step_c=step_c), menu._replace(tables=menu.tables[..., kept])

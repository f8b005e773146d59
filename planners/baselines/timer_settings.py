"""The battery modes, such as "hold the charge", that the `timer` baseline chooses among, and a timer in plain words."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from paces_env.home import clock
from paces_env.home.home import Home
from planners.baselines.by_clock import STAY, BatterySettings
from planners.baselines.timer_devices import DeviceMenu

# The columns of `Menu.rows`: two indices of `Menu.setpoints`, and the charge level to move towards.
LEAST, MOST, TARGET = range(3)
CHARGES = 10  # a timer takes a charge in tenths of the battery
_FREE_SETPOINTS = (-1.0, -0.5, 0.0, 0.5, 1.0)
_SELL, _COVER, _SELF_USE, _STORE, _BUY = range(5)
_BAND_SETPOINTS = (-1.0, -0.75, -0.5, -0.25, 0.0, 0.25, 0.5, 0.75, 1.0)


class Settings(NamedTuple):
    """A timer's daily schedule: in each slot, the battery's mode, each appliance's progress and each device's mode.

    A mode, or setting, is an index into a menu of choices such as "hold the charge" or "do not charge".
    """

    battery: np.ndarray  # (T,): a row of the menu
    planned: np.ndarray  # (T, N): each appliance's progress at the end of the slot
    devices: np.ndarray  # (T, D): a row of each device's menu

    @property
    def rows(self) -> np.ndarray:
        """The indices of each slot's timer settings, with a column for the battery and then one for each device."""
        return np.column_stack([self.battery, self.devices])

    def with_rows(self, where: Any, row: Any) -> "Settings":
        rows = self.rows
        rows[where] = row
        return Settings(rows[:, 0], self.planned, rows[:, 1:])


class Menu(NamedTuple):
    """The battery settings that a timer can choose from, such as "hold the charge", with the simplest first."""

    setpoints: np.ndarray
    rows: np.ndarray  # (K, 3)
    words: tuple[str, ...]

    @classmethod
    def of(cls, home: Home) -> "Menu":
        """List the battery modes that a timer can choose in this home, such as "hold the charge".

        A mode that aims at a state of charge aims at a whole tenth of capacity, so the list is the same however finely
        the charge is discretised.
        """
        top, tenths = home.rules.top, range(1, CHARGES + 1)
        charges = [(round(top * tenth / CHARGES), f"{tenth / CHARGES:.0%}") for tenth in tenths]
        entries = _band_entries(home, charges) if home.privacy else _free_entries(home, charges)
        setpoints = np.array(_BAND_SETPOINTS if home.privacy else _FREE_SETPOINTS)
        return cls(setpoints, np.array([entry[:-1] for entry in entries], np.int64), tuple(e[-1] for e in entries))

    def chosen(self, rows: np.ndarray) -> BatterySettings:
        least, most, target = self.rows[rows].T
        return BatterySettings(self.setpoints[least], self.setpoints[most], target)


def _free_entries(home: Home, charges: list[tuple[int, str]]) -> list[tuple[int, int, int, str]]:
    entries = [
        (_SELF_USE, _SELF_USE, STAY, "self-use: store spare solar, and cover the load"),
        (_COVER, _STORE, STAY, "hold the charge"),
        (_STORE, _STORE, STAY, "store spare solar, and do not discharge"),
        (_COVER, _COVER, STAY, "cover the load, and do not charge"),
        (_SELL, _SELL, STAY, "discharge at full power"),
        *((_STORE, _BUY, level, f"charge from the grid to {share}, and do not discharge") for level, share in charges),
        *((_SELF_USE, _BUY, level, f"charge from the grid to {share}; self-use above") for level, share in charges),
        *((_SELF_USE, _STORE, level, f"self-use, but keep {share}") for level, share in charges[:-1]),
        *(
            (_SELL, _SELF_USE, level, f"discharge at full power to {share}; self-use below")
            for level, share in charges[:-1]
        ),
    ]
    barred = [mode for mode, allowed in ((_BUY, home.battery.from_grid), (_SELL, home.battery.to_grid)) if not allowed]
    return [entry for entry in entries if entry[LEAST] not in barred and entry[MOST] not in barred]


def _band_entries(home: Home, charges: list[tuple[int, str]]) -> list[tuple[int, int, int, str]]:
    last, from_middle = len(_BAND_SETPOINTS) - 1, np.argsort(np.abs(_BAND_SETPOINTS), kind="stable").tolist()
    meter_w = np.maximum(home.reference_w + np.array(_BAND_SETPOINTS) * home.band_w, -home.grid.max_export_w)
    return [
        *((i, i, STAY, f"keep the meter at {round(meter_w[i]):,} W") for i in from_middle),
        (0, last, STAY, "hold the charge, as far as the band allows"),
        *((0, last, level, f"bring the charge to {share}, as far as the band allows") for level, share in charges),
    ]


def timetable(home: Home, settings: Settings, menus: Sequence[DeviceMenu]) -> list[str]:
    """Describe a timer in words: a line for each period of a battery or device setting, and one per appliance."""
    times = [*home.slot_labels, clock.label(home.clock_minutes[-1] + home.slot_minutes)]

    def periods(values: list[Any]) -> list[tuple[Any, str]]:
        groups = [(value, list(slots)) for value, slots in groupby(range(home.slots), values.__getitem__)]
        spans = [(value, times[slots[0]], times[slots[-1] + 1]) for value, slots in groups]
        return [
            (value, "all day" if first == end and len(spans) == 1 else f"{first}-{end}") for value, first, end in spans
        ]

    words, lines = Menu.of(home).words, []
    if home.rules.top:
        lines += [f"{span}  battery: {text}" for text, span in periods([words[row] for row in settings.battery])]
    for device, menu, rows in zip(home.devices, menus, settings.devices.T, strict=True):
        lines += [f"{span}  {device.name}: {text}" for text, span in periods(list(menu.words[range(len(rows)), rows]))]
    for appliance, running in zip(home.appliances, np.diff(settings.planned, axis=0, prepend=0).T, strict=True):
        lines.append(f"{', '.join(span for on, span in periods(running.tolist()) if on)}  run {appliance.name}")
    return lines

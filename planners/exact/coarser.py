"""Suggests coarser discretisations of the battery and devices when the DP's value table would not fit in memory."""

import math
from collections.abc import Iterator

from paces_env.home.charge_grid import round_steps_wh
from paces_env.home.device import CoarserGrid
from paces_env.home.home import Home


def _battery_grids(home: Home) -> Iterator[CoarserGrid]:
    battery = home.battery
    for step_wh in sorted(round_steps_wh(battery)):
        levels = math.floor(battery.capacity_wh / step_wh + 1e-9) + 1
        if (
            step_wh > battery.step_wh
            and step_wh <= min(battery.max_charge_w, battery.max_discharge_w) * home.slot_hours
        ):
            yield CoarserGrid(f"battery.step_wh = {step_wh:g}", levels)


def coarser_grids(home: Home, times_smaller: float) -> list[str]:
    """Suggest settings, such as "battery.step_wh = 50", that together shrink the value table by `times_smaller`.

    The grid with the most levels is coarsened first. The list is empty if no settings shrink the table enough.
    """
    now = [home.battery.levels, *(len(device.initial) for device in home.devices)]
    waiting = [list(_battery_grids(home)), *(list(device._coarser_grids()) for device in home.devices)]
    chosen: dict[int, str] = {}
    wanted = math.prod(now) / times_smaller
    while math.prod(now) > wanted:
        if not any(waiting):
            return []
        finest = max((place for place, grids in enumerate(waiting) if grids), key=now.__getitem__)
        chosen[finest], now[finest] = waiting[finest].pop(0)
    return list(chosen.values())

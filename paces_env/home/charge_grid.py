"""What whole steps of charge take from a battery's rates."""

import dataclasses
from functools import lru_cache

from paces_env import limits
from paces_env.checks import on_grid
from paces_env.home.equipment import Battery

_TOO_MUCH, _LITTLE = 0.10, 0.05  # shares of a rate


class CoarseGrid(UserWarning):
    """The battery is much slower than its rates say."""


def _worst_loss(battery: Battery, hours: float) -> tuple[float, str, float]:
    """The greatest share of a rate that is lost, which rate, and the watts that are left of it."""
    losses = [(0.0, "", 0.0)]
    rates = ("max_charge_w", battery.up_wh), ("max_discharge_w", battery.down_wh)
    for (name, each_wh), steps in zip(rates, battery.moves_in(hours), strict=True):
        if getattr(battery, name) and steps < battery.levels - 1:  # Otherwise the capacity is the limit.
            left_w = steps * each_wh / hours
            losses.append((1 - left_w / getattr(battery, name), name, left_w))
    return max(losses)


def round_steps_wh(battery: Battery) -> list[float]:
    """Round steps, the largest first, that keep the first charge and the reserve on a grid of a size allowed."""
    steps_wh = (round(digits * 10.0**power, 6) for power in range(8, -4, -1) for digits in (5, 4, 2.5, 2, 1))
    allowed = (step_wh for step_wh in steps_wh if battery.capacity_wh / step_wh < limits.MAX_CHARGE_LEVELS)
    return [each for each in allowed if on_grid(battery.initial_wh, each) and on_grid(battery.reserve_wh, each)]


def _finer_step_wh(battery: Battery, hours: float) -> float | None:
    """The largest round step that loses little."""
    finer = (dataclasses.replace(battery, step_wh=each) for each in round_steps_wh(battery) if each < battery.step_wh)
    return next((each.step_wh for each in finer if _worst_loss(each, hours)[0] <= _LITTLE), None)


@lru_cache(maxsize=64)
def coarse_grid(battery: Battery, slot_minutes: int) -> str | None:
    """What to tell the user, if the grid takes over a tenth of a rate."""
    share, name, left_w = _worst_loss(battery, slot_minutes / 60)
    if share <= _TOO_MUCH + 1e-9:
        return None
    step_wh = _finer_step_wh(battery, slot_minutes / 60)
    return (
        f"battery.step_wh: whole steps of {battery.step_wh:g} Wh in {slot_minutes}-minute slots leave "
        f"{left_w:.0f} W of {name} = {getattr(battery, name):g}. "
        + (f"Use step_wh = {step_wh:g}, which loses {_LITTLE:.0%} at most." if step_wh else "Use longer slots.")
    )

"""Check how much of a battery's rated power is lost because its state of charge moves in whole steps."""

import dataclasses
from functools import lru_cache

from paces_env import limits
from paces_env.checks import on_grid
from paces_env.home.equipment import Battery

_WARNING_LOSS, _ACCEPTABLE_LOSS = 0.10, 0.05  # fractions of the rated power


class CoarseGrid(UserWarning):
    """A warning that the battery's `step_wh` is so coarse that it charges or discharges well below its rated power."""


def _worst_loss(battery: Battery, hours: float) -> tuple[float, str, float]:
    """Return the largest fraction of a battery's rated power that is lost by rounding down to whole charge steps.

    The result also has the name of that rating, for charge or discharge, and the watts that remain usable. `hours` is
    the length of a time slot.
    """
    losses = [(0.0, "", 0.0)]
    rates = ("max_charge_w", battery.up_wh), ("max_discharge_w", battery.down_wh)
    for (name, each_wh), steps in zip(rates, battery.moves_in(hours), strict=True):
        if getattr(battery, name) and steps < battery.levels - 1:  # Otherwise the capacity is the limit.
            left_w = steps * each_wh / hours
            losses.append((1 - left_w / getattr(battery, name), name, left_w))
    return max(losses)


def round_steps_wh(battery: Battery) -> list[float]:
    """Return round values for the battery's `step_wh`, largest first, that divide its initial charge and its reserve.

    `step_wh` is the energy between two neighbouring charge levels. Values that would give too many charge levels are
    left out.
    """
    steps_wh = (round(digits * 10.0**power, 6) for power in range(8, -4, -1) for digits in (5, 4, 2.5, 2, 1))
    allowed = (step_wh for step_wh in steps_wh if battery.capacity_wh / step_wh < limits.MAX_CHARGE_LEVELS)
    return [each for each in allowed if on_grid(battery.initial_wh, each) and on_grid(battery.reserve_wh, each)]


def _finer_step_wh(battery: Battery, hours: float) -> float | None:
    """Return the largest round `step_wh` below the battery's own that loses at most 5% of its rated power, or None.

    `step_wh` is the energy between charge levels. Power is lost as a slot's energy is rounded down to whole steps.
    """
    finer = (dataclasses.replace(battery, step_wh=each) for each in round_steps_wh(battery) if each < battery.step_wh)
    return next((each.step_wh for each in finer if _worst_loss(each, hours)[0] <= _ACCEPTABLE_LOSS), None)


@lru_cache(maxsize=64)
def coarse_grid(battery: Battery, slot_minutes: int) -> str | None:
    """Return a warning if rounding to whole charge steps loses over 10% of the battery's rated power, or else None."""
    share, name, left_w = _worst_loss(battery, slot_minutes / 60)
    if share <= _WARNING_LOSS + 1e-9:
        return None
    step_wh = _finer_step_wh(battery, slot_minutes / 60)
    return (
        f"battery.step_wh: whole steps of {battery.step_wh:g} Wh in {slot_minutes}-minute slots leave "
        f"{left_w:.0f} W of {name} = {getattr(battery, name):g}. "
        + (
            f"Use step_wh = {step_wh:g}, which loses {_ACCEPTABLE_LOSS:.0%} at most."
            if step_wh
            else "Use longer slots."
        )
    )

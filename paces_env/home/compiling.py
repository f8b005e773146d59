"""Compile a `Home` into its Markov decision process (MDP).

The class `Home` imports this module, so homes are typed as `Any` here to avoid an import cycle.
"""

from typing import Any

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.home.device import devices_of
from paces_env.home.run_order import timing_of
from paces_env.mdp.costs import BILL, EXCESS, OVER, OVERLOAD, UNDER, Breakpoint, curve
from paces_env.mdp.model import MDP
from paces_env.mdp.rules import Rules


def mdp_of(home: Any) -> MDP:
    devices = devices_of(home.devices)
    return MDP(_rules_of(home), home.exogenous, devices, home.days, home.battery.initial_level, home.leftover_per_kwh)


def _each_period(home: Any, name: str) -> np.ndarray:
    """Return a field of the home's prices in each period: each slot of each day type."""
    return np.concatenate([np.full(home.slots, getattr(each, name), float) for each in home.by_type])


def _breakpoints_of(home: Any) -> list[Breakpoint]:
    hours, grid, breakpoints = home.slot_hours, home.grid, []
    if home.privacy:
        reference_wh, band_wh = home.reference_w * hours, home.privacy.band_w * hours
        breakpoints += [
            Breakpoint(EXCESS, side, reference_wh + side * band_wh, home.penalty_per_kwh) for side in (UNDER, OVER)
        ]
    if grid.max_export_w:  # For a negative meter reading, the export price replaces the import price.
        fixed_per_kwh, share = _each_period(home, "export_per_kwh"), _each_period(home, "export_share")
        breakpoints.append(Breakpoint(BILL, UNDER, 0.0, -fixed_per_kwh, 1 - share))
    if grid.max_import_w is not None:
        breakpoints.append(Breakpoint(OVERLOAD, OVER, grid.max_import_w * hours, grid.overload_per_kwh))
    return breakpoints


def _rules_of(home: Any) -> Rules:
    battery, hours, top = home.battery, home.slot_hours, home.battery.levels - 1
    up_wh, down_wh = battery.up_wh, battery.down_wh
    max_up, max_down = battery.moves_in(hours)
    profile_wh = np.zeros((len(home.appliances), max((a.slots for a in home.appliances), default=1)))
    for row, appliance in zip(profile_wh, home.appliances, strict=True):
        row[: appliance.slots] = np.array(appliance.profile_w) * hours
    loads_wh = profile_wh.max(axis=1).sum() + sum(device.load_wh.max() for device in home.devices)
    return Rules(
        slots=home.slots,
        step_wh=float(battery.step_wh),
        up_wh=float(up_wh),
        down_wh=float(down_wh),
        up_per_wh=1 / up_wh,
        down_per_wh=1 / down_wh,
        top=top,
        max_up=max_up,
        max_down=max_down,
        reserve=round(battery.reserve_wh / battery.step_wh),
        from_grid=bool(battery.from_grid),
        to_grid=bool(battery.to_grid),
        reference_wh=home.reference_w * hours,
        band_wh=float(home.band_w * hours),
        wear_per_step=battery.wear_per_kwh * battery.step_wh * KWH_PER_WH,
        export_wh=float(home.grid.max_export_w * hours),
        import_wh=np.inf if home.grid.max_import_w is None else float(home.grid.max_import_w * hours),
        highest_wh=max(0.0, float(home.exogenous.net_wh.max() + loads_wh + max_up * up_wh)),
        export_per_kwh=_each_period(home, "export_per_kwh"),
        export_share=_each_period(home, "export_share"),
        timing=timing_of(home.appliances),
        profile_wh=profile_wh,
        breakpoints=curve(_breakpoints_of(home), home.slots * len(home.by_type)),
    )

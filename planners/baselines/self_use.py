"""The `rule` baseline for a home without a privacy band: self-consumption, the usual default of a solar battery."""

from typing import Any

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.rules import LENGTH
from planners.baselines.by_clock import BatterySettings, ByClock
from planners.baselines.device_rules import DeviceRules, slot_costs
from planners.exact.fixed_plan import scheduled_w, start_range


def _cheapest_slots(costs: np.ndarray, first: int, last: int, pausable: bool) -> np.ndarray:
    """Choose the cheapest slots for an appliance's run, given `costs` of shape (steps of the run, slots).

    The run starts between `first` and `last`, and has gaps only if it is `pausable`. Ties go to the earliest slots.
    """
    entries = np.arange(len(costs))
    by_delay = np.round(costs[entries[:, None], entries[:, None] + np.arange(first, last + 1)], 12)
    if not pausable:
        return entries + first + by_delay.sum(axis=0).round(10).argmin()
    for j in entries[1:]:  # Each entry is at least as late as the one before.
        by_delay[j] += np.minimum.accumulate(by_delay[j - 1])
    delays = [last - first]
    for row in by_delay[::-1]:
        delays.append(int(row[: delays[-1] + 1].round(10).argmin()))
    return entries + first + np.array(delays[:0:-1])


def cheap_runs(home: Home, devices_wh: Any = 0.0) -> np.ndarray:
    """Schedule the appliances greedily, largest first, each where it adds least to the mean day's bill and penalties.

    Returns how many slots of its run each appliance has done by the end of each slot.
    """
    planned, rules = np.zeros((home.slots, len(home.appliances)), np.int64), home.rules
    for i in np.argsort(-rules.profile_wh.sum(axis=1), kind="stable"):
        net_wh = home.expected.net_wh + scheduled_w(home, planned) * home.slot_hours + devices_wh
        entries_wh, own = np.unique(rules.profile_wh[i, : rules.timing[i, LENGTH]], return_inverse=True)
        costs = np.array([slot_costs(home, net_wh + energy_wh) for energy_wh in entries_wh])[own]
        slots = _cheapest_slots(
            costs - slot_costs(home, net_wh), *start_range(home, planned, i), home.appliances[i].pausable
        )
        planned[:, i] = np.bincount(slots, minlength=home.slots).cumsum()
    return planned


class SelfUse(ByClock):
    """The self-consumption rule: the battery stores surplus solar and covers load; appliances run in cheap slots."""

    def __init__(self, home: Home) -> None:
        devices = DeviceRules.usual(home)
        super().__init__(home, cheap_runs(home, devices.mean_wh), devices, BatterySettings(0, 0))

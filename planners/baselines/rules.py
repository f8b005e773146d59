"""Simple baseline policies: `asap` (no planning), `rule` (a rule of thumb) and `random`."""

from typing import Any

import numpy as np

from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.exogenous import CHAINS
from paces_env.mdp.state import Decision, State, device_states_of
from paces_env.simulation.controls import Control
from paces_env.simulation.days import fill_uniform, new_streams
from planners.baselines.by_clock import BatterySettings, ByClock
from planners.baselines.device_rules import DeviceRules
from planners.baselines.self_use import SelfUse
from planners.exact.fixed_plan import from_starts, scheduled_w, start_range
from planners.policy import Planner


class Asap(Planner):
    """The `asap` baseline: start every appliance as soon as possible, and leave the battery idle.

    Devices follow their default rules, such as a thermostat.
    """

    supports = EVERY_FEATURE

    def __init__(self, home: Home) -> None:
        super().__init__(home)
        self.devices = DeviceRules.usual(home)

    def _decide(self, state: State) -> Decision:
        starts, options = np.ones(state.progress.shape, bool), self.devices.options(state)
        return Decision(starts, np.zeros_like(state.level), options=options)


def spread_runs(home: Home, devices_wh: Any = 0.0) -> np.ndarray:
    """Schedule the appliances greedily, largest first, in slots that are cheap and away from other load.

    Returns how many slots of its run each appliance has done by the end of each slot. `devices_wh` is the devices' mean
    load.
    """
    prices, planned = home.expected.prices_per_kwh, np.zeros((home.slots, len(home.appliances)), np.int64)
    # The battery takes several hours to recover from a run, so the other load is smoothed over that long.
    span = np.hanning(2 * max(1, round(6 / home.slot_hours)) + 3)
    for i in np.argsort([-sum(a.profile_w) for a in home.appliances], kind="stable"):
        load_w = (
            home.exogenous.net_w(lambda chain: chain.mean) + scheduled_w(home, planned) + devices_wh / home.slot_hours
        )
        crowding = np.convolve(load_w, span)[len(span) // 2 :][: home.slots]
        first, last = start_range(home, planned, i)
        score = crowding / (np.abs(crowding).mean() or 1) + prices / (np.abs(prices).mean() or 1)
        start = first + np.correlate(score, home.appliances[i].profile_w)[first : last + 1].argmin()
        planned[:, i] = from_starts(home, start)[:, i]
    return planned


def rule(home: Home) -> Planner:
    if not home.privacy:
        return SelfUse(home)
    return SunnyRule(home) if home.exogenous.levels.solar_wh.any() else Rule(home)


def _levels_under(home: Home, charges_wh: np.ndarray) -> np.ndarray:
    """For each energy in `charges_wh`, count the battery's discrete charge levels that hold less than it."""
    return np.searchsorted(np.arange(home.battery.levels) * home.battery.step_wh, charges_wh)


class Rule(ByClock):
    """The `rule` baseline for a home with a privacy band and no solar. Appliances run at fixed, spread-out times.

    The battery holds the meter at the top of the band when power is cheap, and otherwise at the bottom. It also charges
    whenever it holds less than the rest of the day is likely to need.
    """

    def __init__(self, home: Home) -> None:
        devices = DeviceRules.usual(home)
        planned = spread_runs(home, devices.mean_wh)
        heavy_w = home.exogenous.net_w(lambda chain: chain.mean + chain.greatest) / 2 + scheduled_w(home, planned)
        heavy_w += devices.mean_wh / home.slot_hours
        deficit_wh = (heavy_w - home.reference_w - home.band_w) * home.slot_hours / home.battery.discharge_efficiency
        reserve_wh = np.append(_needed_wh(deficit_wh[1:]), 0) + np.maximum(heavy_w, 0) * home.slot_hours
        setpoints = np.where(home.expected.prices_per_kwh < np.median(home.expected.prices_per_kwh), 1, -1)
        super().__init__(
            home, planned, devices, BatterySettings(setpoints, setpoints, short=_levels_under(home, reserve_wh))
        )


class SunnyRule(ByClock):
    """The `rule` baseline for a home with a privacy band and solar: self-consumption, as far as the band allows.

    The battery charges ahead if the rest of the day may have heavy load, and makes space if it may be very sunny.
    """

    def __init__(self, home: Home) -> None:
        devices = DeviceRules.usual(home)
        rules = home.rules
        net_wh, possible = home.exogenous.net_wh, home.exogenous.possible()
        planned = spread_runs(home, devices.mean_wh)
        load_wh = scheduled_w(home, planned) * home.slot_hours + devices.mean_wh - rules.reference_wh
        heavy_wh = (home.expected.net_wh + net_wh.max(axis=1, where=possible, initial=-np.inf)) / 2 + load_wh
        bright_wh = (home.expected.net_wh + net_wh.min(axis=1, where=possible, initial=np.inf)) / 2 + load_wh
        # If the export limit is inside the band, curtailment keeps the meter in the band without the battery's help.
        curtails = rules.reference_wh - rules.band_wh <= -rules.export_wh
        short = _levels_under(home, _needed_wh(heavy_wh - rules.band_wh))
        headroom_wh = np.zeros(home.slots) if curtails else _needed_wh(-bright_wh - rules.band_wh)
        crowded = rules.top + 1 - _levels_under(home, headroom_wh)
        setpoint = np.clip(-rules.reference_wh / (rules.band_wh or 1), -1, 1)
        super().__init__(home, planned, devices, BatterySettings(setpoint, setpoint, short=short, crowded=crowded))


def _needed_wh(beyond_wh: np.ndarray) -> np.ndarray:
    """The reserve that each slot needs to cover later shortfalls: the peak running sum of `beyond_wh` from it on."""
    needed_wh = np.zeros(len(beyond_wh) + 1)
    for t in reversed(range(len(beyond_wh))):
        needed_wh[t] = max(0, needed_wh[t + 1] + beyond_wh[t])
    return needed_wh[:-1]


class Random(Planner):
    """The `random` baseline, which takes a uniformly random action of the env with control="setpoint".

    The action is a fixed hash of the state, so the policy is deterministic and can be evaluated exactly.
    """

    supports = EVERY_FEATURE

    def __init__(self, home: Home, seed: int = 0) -> None:
        super().__init__(home)
        self.seed, self.control = seed, Control(home, "setpoint")
        self.weights = new_streams(
            np.random.default_rng(seed), len(home.appliances) + len(home.devices) + len(CHAINS) + 3
        )

    def _decide(self, state: State) -> Decision:
        usage, *others = (getattr(state, kind.STATE) for kind in CHAINS.values())
        more = [state.slot + 1, state.day, *others, *device_states_of(state).T]
        columns = (np.broadcast_to(0 if each is None else each, state.level.shape) for each in more)
        fields = np.column_stack([state.progress, state.level, usage, *columns])
        streams, draws = fields.astype(np.uint64) @ self.weights, np.empty((self.control.width, len(fields)))
        for row in draws:
            fill_uniform(streams, row)
        return self.control.decisions(state, 2 * draws.T - 1)

    def replan(self, home: Home) -> "Random":
        return Random(home, self.seed)

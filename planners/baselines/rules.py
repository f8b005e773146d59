"""Simple policies to measure the others against."""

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
    """`asap`: start everything at once and leave the battery idle. Devices follow their usual rules."""

    supports = EVERY_FEATURE

    def __init__(self, home: Home) -> None:
        super().__init__(home)
        self.devices = DeviceRules.usual(home)

    def _decide(self, state: State) -> Decision:
        starts, options = np.ones(state.progress.shape, bool), self.devices.options(state)
        return Decision(starts, np.zeros_like(state.level), options=options)


def spread_runs(home: Home, devices_wh: Any = 0.0) -> np.ndarray:
    """Planned runs: cheap, and as far from the larger ones and the devices' mean load as keeps the load level."""
    prices, planned = np.array(home.prices_per_kwh), np.zeros((home.slots, len(home.appliances)), np.int64)
    # The battery pays a run back over several hours, so crowding is judged over a span of them.
    span = np.hanning(2 * max(1, round(6 / home.slot_hours)) + 3)
    for i in np.argsort([-sum(a.profile_w) for a in home.appliances], kind="stable"):
        load_w = (
            home.exogenous.net_w(lambda chain: chain.mean) + scheduled_w(home, planned) + devices_wh / home.slot_hours
        )
        crowding, (first, last) = (
            np.convolve(load_w, span)[len(span) // 2 :][: home.slots],
            start_range(home, planned, i),
        )
        score = crowding / (np.abs(crowding).mean() or 1) + prices / (np.abs(prices).mean() or 1)
        start = first + np.correlate(score, home.appliances[i].profile_w)[first : last + 1].argmin()
        planned[:, i] = from_starts(home, start)[:, i]
    return planned


def rule(home: Home) -> Planner:
    if not home.privacy:
        return SelfUse(home)
    return SunnyRule(home) if home.exogenous.levels.solar_wh.any() else Rule(home)


def _levels_under(home: Home, charges_wh: np.ndarray) -> np.ndarray:
    """How many levels hold less than each charge."""
    return np.searchsorted(np.arange(home.battery.levels) * home.battery.step_wh, charges_wh)


class Rule(ByClock):
    """`rule` inside a band: fixed, spread-out starts; the top of the band when power is cheap, else the bottom.

    It also charges whenever the battery holds less than the rest of the day is likely to need.
    """

    def __init__(self, home: Home) -> None:
        devices = DeviceRules.usual(home)
        planned = spread_runs(home, devices.mean_wh)
        heavy_w = (home.usage.mean_w + home.usage.greatest_w) / 2 + scheduled_w(home, planned)
        heavy_w += devices.mean_wh / home.slot_hours
        deficit_wh = (heavy_w - home.reference_w - home.band_w) * home.slot_hours / home.battery.discharge_efficiency
        reserve_wh = np.append(_needed_wh(deficit_wh[1:]), 0) + np.maximum(heavy_w, 0) * home.slot_hours
        setpoints = np.where(np.array(home.prices_per_kwh) < np.median(home.prices_per_kwh), 1, -1)
        super().__init__(
            home, planned, devices, BatterySettings(setpoints, setpoints, short=_levels_under(home, reserve_wh))
        )


class SunnyRule(ByClock):
    """`rule` inside a band, with solar: self-use, unless a heavy or a bright rest of the day needs charge or room."""

    def __init__(self, home: Home) -> None:
        devices, rules, net_wh, possible = (
            DeviceRules.usual(home),
            home.rules,
            home.exogenous.net_wh,
            home.exogenous.possible(),
        )
        planned = spread_runs(home, devices.mean_wh)
        load_wh = scheduled_w(home, planned) * home.slot_hours + devices.mean_wh - rules.reference_wh
        heavy_wh = (home.expected.net_wh + net_wh.max(axis=1, where=possible, initial=-np.inf)) / 2 + load_wh
        bright_wh = (home.expected.net_wh + net_wh.min(axis=1, where=possible, initial=np.inf)) / 2 + load_wh
        spills = rules.reference_wh - rules.band_wh <= -rules.export_wh  # That keeps the meter in the band too.
        short = _levels_under(home, _needed_wh(heavy_wh - rules.band_wh))
        crowded = rules.top + 1 - _levels_under(home, _needed_wh(-bright_wh - rules.band_wh) * (not spills))
        setpoint = np.clip(-rules.reference_wh / (rules.band_wh or 1), -1, 1)
        super().__init__(home, planned, devices, BatterySettings(setpoint, setpoint, short=short, crowded=crowded))


def _needed_wh(beyond_wh: np.ndarray) -> np.ndarray:
    """For each slot, the most that the amounts from it on add up to."""
    needed_wh = np.zeros(len(beyond_wh) + 1)
    for t in reversed(range(len(beyond_wh))):
        needed_wh[t] = max(0, needed_wh[t + 1] + beyond_wh[t])
    return needed_wh[:-1]


class Random(Planner):
    """`random`: a uniform setpoint action. It is a fixed hash of the state, so it can be scored exactly."""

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

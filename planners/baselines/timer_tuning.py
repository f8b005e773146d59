"""Tuning a timer in a few seconds: on the home itself, or on smaller ones that stand in for it."""

from collections.abc import Sequence

import numpy as np

from paces_env.home.home import Home
from planners.baselines.device_rules import DeviceRules
from planners.baselines.rules import spread_runs
from planners.baselines.self_use import cheap_runs
from planners.baselines.timer_devices import DeviceMenu, coarser
from planners.baselines.timer_model import Model, days_simulated
from planners.baselines.timer_search import Search
from planners.baselines.timer_settings import Settings
from planners.exact.problem import TooLarge

_ENOUGH_STATES, _MOST_STATES = 2_000_000, 40_000_000
_FEWEST_LEVELS, _FEWEST_MOVES = 50, 8  # a coarser grid than this would mislead the search


def _states(home: Home) -> int:
    return days_simulated(home) * int(home.exogenous.sizes.sum()) * home.mdp.devices.state_count * home.battery.levels


def stand_in(home: Home, menus: Sequence[DeviceMenu] = ()) -> tuple[Home, Sequence[DeviceMenu]]:
    """The home to tune on: itself, or if that would take long, one with coarser steps of temperature and charge."""
    if menus and _states(home) > _ENOUGH_STATES:
        devices, menus = zip(*map(coarser, home.devices, menus), strict=True)
        home = home if devices == home.devices else home.replace(devices=devices)
    rules, battery = home.rules, home.battery
    rates = [moves // _FEWEST_MOVES for moves in (rules.max_up, rules.max_down) if moves]
    swept = _states(home) // battery.levels * rules.top * (1 + len(home.appliances))
    merged = min(-(-swept // _ENOUGH_STATES), rules.top // _FEWEST_LEVELS, *rates)
    if merged <= 1:
        return home, menus
    step_wh = merged * battery.step_wh
    charges = {name: getattr(battery, name) // step_wh * step_wh for name in ("initial_wh", "reserve_wh")}
    return home.replace(step_wh=step_wh, **charges), menus


def _mean_wh(home: Home, menus: Sequence[DeviceMenu], rows: np.ndarray, devices: Sequence[int]) -> np.ndarray:
    """(T,): what some of the devices are expected to draw under their settings."""
    some = home.replace(devices=[home.devices[d] for d in devices]) if home.devices else home
    return DeviceRules.of(some, [menus[d].rule(rows[:, d]) for d in devices]).mean_wh


def tune(home: Home, menus: Sequence[DeviceMenu], seed: int) -> tuple[Settings, float | None]:
    """The best settings found from those of `rule`, and their objective if the search knows it exactly.

    Devices that have too many states together are tuned in turn, each beside the mean load of the others.
    """
    every, rows = list(range(len(menus))), np.array([menu.usual for menu in menus], np.int64).reshape(-1, home.slots).T
    planned = (spread_runs if home.privacy else cheap_runs)(home, _mean_wh(home, menus, rows, every))
    settings = Settings(np.zeros(home.slots, np.int64), planned, rows)
    apart = len(menus) > 1 and _states(stand_in(home, menus)[0]) > _ENOUGH_STATES
    groups = [[d] for d in every] if apart else [every]
    for group in groups:
        part = home.replace(devices=[home.devices[d] for d in group]) if apart else home
        small, own_menus = stand_in(part, [menus[d] for d in group])
        if (states := _states(small)) > _MOST_STATES:
            raise TooLarge(
                f"{home.name}: the planner 'timer' would need {states:,} states, over the limit of {_MOST_STATES:,}. "
                f"Use longer slots, fewer days{', smaller devices' * bool(menus)} or a coarser battery.step_wh."
            )
        model = Model(small, own_menus, _mean_wh(home, menus, rows, [d for d in every if d not in group]))
        settings, objective, _ = Search(model, seed, 1 / len(groups)).run(settings._replace(devices=rows[:, group]))
        rows[:, group] = settings.devices
    return settings._replace(devices=rows), objective if small is home and model.days == home.days else None

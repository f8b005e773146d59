"""Tunes a timer's settings in a few seconds, on a coarser approximation of the home if the home is large."""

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


def check_states(home: Home, planner: str) -> None:
    if (states := _states(home)) > _MOST_STATES:
        raise TooLarge(
            f"{home.name}: the planner '{planner}' would need {states:,} states, over the limit of {_MOST_STATES:,}. "
            f"Use longer slots, fewer days{', smaller devices' if home.devices else ''} or a coarser battery.step_wh."
        )


def stand_in(home: Home, menus: Sequence[DeviceMenu] = ()) -> tuple[Home, Sequence[DeviceMenu]]:
    """Return the home to tune a timer on, and its device menus: the home itself, or a coarser copy if it is large.

    The copy has larger steps of temperature and charge. A menu lists the timer settings that one device can take.
    """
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
    """The expected energy that the listed devices draw together in each slot, under the timer settings `rows`."""
    some = home.replace(devices=[home.devices[d] for d in devices]) if home.devices else home
    return DeviceRules.of(some, [menus[d].rule(rows[:, d]) for d in devices]).mean_wh


def tune(home: Home, menus: Sequence[DeviceMenu], seed: int) -> tuple[Settings, float | None]:
    """Search for the best timer settings, starting from those of the `rule` baseline.

    Returns the settings and their expected cost, which is None if the search used an approximation of the home. Devices
    with too many joint states are tuned one at a time, with the others replaced by their mean load.
    """
    every = list(range(len(menus)))
    rows = np.array([menu.usual for menu in menus], np.int64).reshape(-1, home.slots).T
    planned = (spread_runs if home.privacy else cheap_runs)(home, _mean_wh(home, menus, rows, every))
    settings = Settings(np.zeros(home.slots, np.int64), planned, rows)
    apart = len(menus) > 1 and _states(stand_in(home, menus)[0]) > _ENOUGH_STATES
    groups = [[d] for d in every] if apart else [every]
    for group in groups:
        part = home.replace(devices=[home.devices[d] for d in group]) if apart else home
        small, own_menus = stand_in(part, [menus[d] for d in group])
        check_states(small, "timer")
        model = Model(small, own_menus, _mean_wh(home, menus, rows, [d for d in every if d not in group]))
        settings, objective, *_ = Search(model, seed, 1 / len(groups)).run(settings._replace(devices=rows[:, group]))
        rows[:, group] = settings.devices
    return settings._replace(devices=rows), objective if small is home and model.days == home.days else None

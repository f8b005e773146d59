"""The `timer` baseline: the best time-of-day settings that a search finds, as an owner would enter them."""

import copy
from typing import Any

from paces_env.home.home import Home
from paces_env.home_file.price_days import price_days
from paces_env.simulation.controls import Control
from paces_env.tasks.task import Task
from planners.baselines.by_clock import ByClock
from planners.baselines.device_rules import DeviceRules
from planners.baselines.timer_devices import DeviceMenu
from planners.baselines.timer_settings import Menu, Settings, timetable
from planners.baselines.timer_tuning import tune
from planners.policy import check_policy


class Timer(ByClock):
    """A tuned time-of-day schedule: battery and device settings for each slot, and appliance runs, the same every day.

    Args:
        home: The home on whose model the settings are tuned.
        seed: Seeds the search for the settings.
        prices: Days of prices, as an env takes them. The settings are then tuned for the mean training day.
        family: The task that `home` belongs to. If its homes are different households, each gets its own timer.
    """

    def __init__(self, home: Home, seed: int = 0, prices: Any = None, family: str | None = None) -> None:
        self.seed, self.family = seed, family
        self.set_once = family is None or Task.of(family=family).one_household
        days = price_days(home, prices, "train")
        tuned_on = home if days is None else home.on_day(days.mean(axis=0))
        if home.forecast:  # The timer does not listen to the announcement, which would only multiply the states.
            tuned_on = tuned_on.replace(announced=None)
        self.device_menus = [DeviceMenu.of(device, tuned_on) for device in home.devices]
        settings, objective = tune(tuned_on, self.device_menus, seed)
        self._enter(home, settings)
        self.objective = objective if days is None else None

    def _enter(self, home: Home, settings: Settings) -> None:
        self.settings, self.menu = settings, Menu.of(home)
        rules = [menu.rule(rows) for menu, rows in zip(self.device_menus, settings.devices.T, strict=True)]
        super().__init__(home, settings.planned, DeviceRules.of(home, rules), self.menu.chosen(settings.battery))

    def with_settings(self, settings: Settings) -> "Timer":
        other = copy.copy(self)
        other._enter(self.home, settings)
        other.objective = None
        return other

    def replan(self, home: Home) -> "Timer":
        """Return the timer for `home` with its settings unchanged, since an owner does not reset a timer each day.

        Only in a task of many different households is the timer tuned again for each home.
        """
        if not self.set_once:
            return Timer(home, self.seed, family=self.family)
        check_policy(self, home)
        same = copy.copy(self)
        if home.devices != self.home.devices:
            pairs = zip(home.devices, self.device_menus, strict=True)
            same.device_menus = [DeviceMenu.of(device, home, menu.targets_c) for device, menu in pairs]
            same._enter(home, self.settings)
        same.home, same.control, same.objective = home, Control(home, "setpoint"), None
        return same

    def timetable(self) -> list[str]:
        """Describe the timer in words: a line for each period of a battery or device setting, and each appliance."""
        return timetable(self.home, self.settings, self.device_menus)

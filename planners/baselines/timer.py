"""`timer`: the best settings by the clock alone, as an owner would enter them."""

import copy
from typing import Any

import numpy as np

from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.home_file.price_days import price_days
from paces_env.simulation.controls import Control
from planners.baselines.timer_model import stand_in
from planners.baselines.timer_search import Search
from planners.baselines.timer_settings import Menu, timetable, towards
from planners.exact.fixed_plan import keeping_to
from planners.policy import Planner, check_policy


class Timer(Planner):
    """`timer`: a battery setting for each slot and fixed times for the appliances, the same on every day.

    Args:
        home: The home on whose model the settings are tuned.
        seed: Chooses where the search looks.
        prices: Days of prices, as an env takes them. The settings are then tuned for the mean training day.
    """

    def __init__(self, home: Home, seed: int = 0, prices: Any = None) -> None:
        super().__init__(home)
        self.menu, self.control = Menu.of(home), Control(home, "setpoint")
        days = price_days(home, prices, "train")
        tuned_on = stand_in(home if days is None else home.on_day(days.mean(axis=0)))
        search = Search(tuned_on, seed)
        self.settings, objective, _ = search.run()
        self.objective = objective if tuned_on is home and search.model.days == home.days else None

    def _decide(self, state: State) -> Decision:
        starts = keeping_to(self.home, self.settings.planned[state.slot], state)
        *ends, target = self.menu.rows[self.settings.battery[state.slot]]
        least, most = (
            self.control.decisions(state, np.column_stack([starts, np.full(len(starts), setpoint)])).move
            for setpoint in self.menu.setpoints[ends]
        )
        return Decision(starts, towards(target, state.level, least, most))

    def replan(self, home: Home) -> "Timer":
        """The same settings under other prices: nobody sets a timer anew each day."""
        check_policy(self, home)
        same = copy.copy(self)
        same.home, same.control, same.objective = home, Control(home, "setpoint"), None
        return same

    def timetable(self) -> list[str]:
        """The settings in plain words: a line for each stretch of the day, and one for each appliance."""
        return timetable(self.home, self.settings)

"""The `timer-by-type` baseline: a timer with its own settings for each day type, which its owner picks by the forecast.

There is a timetable for each pair of today's type and tomorrow's. Those of one today agree until tomorrow's type is
announced. They are tuned by policy iteration, starting from the blind timer. Each timetable is improved for one day,
given the states in which such days begin and the cost-to-go of the days after.
"""

import copy
from typing import NamedTuple

import numpy as np

from paces_env.home.features import EVERY_FEATURE
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from planners.baselines.timer import Timer
from planners.baselines.timer_model import Evaluated, Model, days_simulated
from planners.baselines.timer_search import Search
from planners.baselines.timer_settings import Settings
from planners.baselines.timer_tuning import check_states, stand_in
from planners.policy import Planner

Timetables = dict[tuple[int, int], Settings]  # by today's type and tomorrow's
_ROUNDS = 3
_SEARCH_SHARE = 0.25  # of a blind timer's budget, for each timetable


class _Day(Model):
    """One day of one type, between a given distribution of opening states and a given cost-to-go after it."""

    kept: tuple[Settings, int] | None = None  # settings whose appliances, and whose first slots, a search must keep

    def evaluate(self, settings: Settings) -> Evaluated:
        if self.kept:
            kept, slots = self.kept
            settings = kept.with_rows(slice(slots, None), settings.rows[slots:])
        return super().evaluate(settings)


class _Totals(NamedTuple):
    """A timer's expected cost, and what one type's days contribute to it, summed over the days of an episode."""

    objective: float
    openings: np.ndarray  # (types, devices' states, charge levels): the expected number of days that begin so
    closings: np.ndarray  # (types, next types, devices' states, charge levels): the mean cost-to-go after such a day


class _Tuner:
    def __init__(self, blind: Timer) -> None:
        self.home, menus = stand_in(blind.home, blind.device_menus)
        check_states(self.home, "timer-by-type")
        self.days = [_Day(home.replace(days=1), menus) for home in self.home.by_type]
        self.opening, self.final_cost, self.seed = self.days[0].opening, self.days[0].final_cost, blind.seed
        assert self.home.forecast
        self.transitions = np.array(self.home.forecast.transitions)

    def totals(self, timetables: Timetables) -> _Totals:
        count, first_types = days_simulated(self.home), self.home.exogenous.first_types
        openings, values = np.zeros((2, count + 1, len(self.days), *self.opening.shape))
        openings[0], values[-1] = first_types[:, None, None] * self.opening, self.final_cost
        for day in range(count):
            for (today, tomorrow), settings in timetables.items():
                model, probability = self.days[today], self.transitions[today, tomorrow]
                model.opening, model.kept = openings[day, today], None
                openings[day + 1, tomorrow] += probability * model.evaluate(settings).closing
                later = values[-1 - day, tomorrow][None, ..., None].repeat(model.sizes[-1], axis=3)
                values[-2 - day, today] += probability * model.opening_values(settings, later)[0, ..., 0]
        shares = openings[:-1].sum(axis=(2, 3)) + 1e-9  # A type that never occurs still gets a cost-to-go.
        closings = np.tensordot((shares / shares.sum(axis=0)).T, values[1:], 1)
        return _Totals(float((openings[0] * values[0]).sum()) / count, openings[:-1].sum(axis=0), closings)

    def _searched(self, model: _Day, start: Settings, final_cost: np.ndarray) -> Settings:
        model.work, model.final_cost = 0, final_cost
        return Search(model, self.seed, _SEARCH_SHARE).run(start).settings

    def improved(self, timetables: Timetables, totals: _Totals, today: int) -> Timetables:
        """Return the timetables with those of one type of day tuned again: the whole day, then each evening."""
        model, closings, announced = self.days[today], totals.closings[today], self.home.exogenous.announced_slot
        model.opening, model.kept = totals.openings[today] / (totals.openings[today].sum() or 1), None
        start = timetables[today, int(self.transitions[today].argmax())]
        shared = self._searched(model, start, np.tensordot(self.transitions[today], closings, 1))
        own = dict.fromkeys(range(len(self.days)), shared)
        if announced < self.home.slots:
            model.kept = shared, announced
            own = {tomorrow: self._searched(model, shared, closings[tomorrow]) for tomorrow in own}
        return timetables | {(today, tomorrow): settings for tomorrow, settings in own.items()}

    def run(self, blind: Settings) -> tuple[Timetables, float]:
        types = range(len(self.days))
        best = {(today, tomorrow): blind for today in types for tomorrow in types}
        totals, idle = self.totals(best), 0
        for today in list(types) * _ROUNDS:
            found = self.totals(tried := self.improved(best, totals, today))
            best, totals, idle = (tried, found, 0) if found.objective < totals.objective else (best, totals, idle + 1)
            if idle == len(types):
                break
        return best, totals.objective


class TimerByType(Planner):
    """A time-of-day schedule for each day type, whose settings after the announcement also follow tomorrow's type."""

    name = "timer-by-type"
    supports = EVERY_FEATURE

    def __init__(self, home: Home, seed: int = 0) -> None:
        super().__init__(home)
        blind = Timer(home, seed)
        tuner = _Tuner(blind)
        timetables, objective = tuner.run(blind.settings)
        self.timers = {types: blind.with_settings(settings) for types, settings in timetables.items()}
        self.objective = objective if tuner.home is home and days_simulated(home) == home.days else None

    def _decide(self, state: State) -> Decision:
        pairs = state.day_type, np.maximum(state.next_day_type, 0)
        decision = self.timers[0, 0]._decide(state)
        for (today, tomorrow), timer in list(self.timers.items())[1:]:
            if (rows := (pairs[0] == today) & (pairs[1] == tomorrow)).any():
                decision._put(rows, timer._decide(state.take(rows)))
        return decision

    def replan(self, home: Home) -> "TimerByType":
        """Return these timers for `home` with their settings unchanged, as `Timer.replan` does."""
        same = copy.copy(self)
        same.home, same.objective = home, None
        same.timers = {types: timer.replan(home) for types, timer in self.timers.items()}
        return same

    def timetable(self) -> list[str]:
        """Describe the timers in words, with a heading for each type of day and, if it is announced, of the next."""
        names, lines = [each.name for each in self.home.day_types], []
        announced = self.home.exogenous.announced_slot < self.home.slots
        for (today, tomorrow), timer in self.timers.items():
            if announced or not tomorrow:
                heading = f"If today is {names[today]}" + f" and tomorrow is {names[tomorrow]}" * announced
                lines += [f"{heading}:", *(f"  {line}" for line in timer.timetable())]
        return lines


def timer_by_type(home: Home, seed: int = 0) -> Planner:
    """Build the timer with settings for each day type. In a home without day types, that is the plain timer."""
    return TimerByType(home, seed) if home.day_types else Timer(home, seed)

"""The search for a timer's settings: sweeps to a local optimum, and seeded kicks out of it."""

from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from paces_env.home.home import Home
from paces_env.home.rules import LENGTH
from paces_env.home.run_order import in_order
from planners.baselines.rules import spread_runs
from planners.baselines.self_use import cheap_runs
from planners.baselines.timer_model import Model, Played
from planners.baselines.timer_settings import Settings
from planners.exact.fixed_plan import from_starts, start_range

# In `Model.work`: kicks end after the first, and all sweeps after the second.
KICK_WORK, MOST_WORK = 250_000_000, 1_200_000_000
_BATTERY_SHARE = 0.25  # of the kicks' work, without appliances: sweeps alone then seldom miss much
_IDLE_KICKS = 40  # so many in a row that find nothing end the search
_NOISE = 1e-10  # a share of the day's worth
# A change of setting must earn this share of the day's worth, or of the search's whole gain if that is less.
_WORTH_A_LINE = 2e-4


class _Rest(NamedTuple):
    """The rest of a day, from some progress of the appliance that a sweep moves."""

    values: np.ndarray
    rows: tuple[int, ...]
    progress: tuple[int, ...]


def _with_battery(settings: Settings, slots: Any, row: Any) -> Settings:
    battery = settings.battery.copy()
    battery[slots] = row
    return settings._replace(battery=battery)


class Search:
    def __init__(self, home: Home, seed: int) -> None:
        self.home, self.model, self.rng = home, Model(home), np.random.default_rng(seed)
        self.worth = home.price_level_per_kwh * max(home.gross_wh, home.battery.capacity_wh, 1) / 1000
        self.noise = _NOISE * self.worth
        # How far one sweep may move an appliance's progress. Only long runs in a large home meet this.
        self.reach = max(MOST_WORK // (8 * self.model.sweep_work * max(len(home.appliances), 1)), 2)

    def run(self) -> Played:
        home, model, idle = self.home, self.model, 0
        planned = spread_runs(home) if home.privacy else cheap_runs(home)
        first = model.play(Settings(np.zeros(home.slots, np.int64), planned))
        best = self.descend(first)
        while model.work < KICK_WORK * (1 if home.appliances else _BATTERY_SHARE) and idle < _IDLE_KICKS:
            found = self.descend(model.play(self.kick(best.settings)))
            best, idle = (found, 0) if self.better(found, best) else (best, idle + 1)
        return self.tidy(best, self.noise + _WORTH_A_LINE * min(self.worth, first.objective - best.objective))

    def better(self, one: Played, other: Played) -> bool:
        return one.objective < other.objective - self.noise

    def descend(self, best: Played) -> Played:
        """Sweep for the battery alone and with each appliance in turn, until none gains."""
        turns, turn, idle = [None, *self.rng.permutation(len(self.home.appliances)).tolist()], 0, 0
        while idle < len(turns) and self.model.work < MOST_WORK:
            found = self.best_part(best, self.sweep(best, turns[turn % len(turns)]))
            best, idle = (found, 0) if self.better(found, best) else (best, idle + 1)
            turn += 1
        return best

    def best_part(self, now: Played, swept: Settings) -> Played:
        """What a sweep chose; or where that loses over several days, those of its battery's changes that gain."""
        if all(map(np.array_equal, swept, now.settings)):
            return now
        if self.better(found := self.model.play(swept), now) or self.home.days == 1:
            return found
        for t in np.flatnonzero(swept.battery != now.settings.battery):
            if self.model.work < MOST_WORK:
                found = self.model.play(_with_battery(now.settings, t, swept.battery[t]))
                now = found if self.better(found, now) else now
        return now

    def sweep(self, now: Played, appliance: int | None) -> Settings:
        """From the last slot back, choose the battery's setting and whether one appliance runs, at the chances of now.

        That never loses on a home of one day. With more, a change also moves the next day's chances, so it may.
        """
        model, planned = self.model, now.settings.planned.copy()
        moved = () if appliance is None else (appliance,)
        loads_wh, choices = model.loads_wh(planned, moved), self.choices(planned, appliance)
        length = 0 if appliance is None else int(self.home.rules.timing[appliance, LENGTH])
        rests = {length: _Rest(model.closing_values(now.settings), (), ())}
        for t in reversed(range(self.home.slots)):
            later, rests = rests, {}
            for done, listed in choices[t].items():
                if not (options := [option for option in listed if option[0] in later]):
                    continue
                totals = [model.price(t, loads_wh[t] + wh, now.chances[t], later[to].values) for to, wh in options]
                option, row = divmod(int((np.ravel(totals) <= np.min(totals) + self.noise).argmax()), len(totals[0]))
                to, own_wh = options[option]
                values = model.back(t, loads_wh[t] + own_wh, row, later[to].values)
                rests[done] = _Rest(values, (row, *later[to].rows), (to, *later[to].progress))
        planned[:, moved] = np.array(rests[0].progress)[:, None]
        return Settings(np.array(rests[0].rows), planned)

    def choices(self, planned: np.ndarray, appliance: int | None) -> list[dict[int, list[tuple[int, float]]]]:
        """For each slot and each progress that it may begin with: each that may follow, and the energy that takes."""
        if appliance is None:
            return [{0: [(0, 0.0)]}] * self.home.slots
        own, (first, last) = self.home.appliances[appliance], start_range(self.home, planned, appliance)
        found, reached = [], [0]
        for t in range(self.home.slots):
            found.append({done: list[tuple[int, float]]() for done in reached})
            for done, options in found[-1].items():
                if done < own.slots and t >= first:
                    options.append((done + 1, own.profile_w[done] * self.home.slot_hours))
                if done == own.slots or (t - done < last and (own.pausable or not done)):
                    options.append((done, 0.0))
            following = {to for options in found[-1].values() for to, _ in options}
            reached = sorted(to for to in following if abs(to - planned[t, appliance]) <= self.reach)
        return found

    def kick(self, settings: Settings) -> Settings:
        """Give a stretch of slots one setting, and start some appliances anywhere."""
        home, rng, planned = self.home, self.rng, settings.planned.copy()
        stretch = rng.integers(home.slots) + np.arange(rng.integers(home.slots // 2 + 1) + 1)
        settings = _with_battery(settings, stretch % home.slots, rng.integers(len(self.model.menu.rows)))
        moved = [i for i in in_order(home.rules.timing) if rng.random() < 0.5]
        planned[:, moved] = 0
        for i in moved:
            planned[:, i] = from_starts(home, rng.integers(*start_range(home, planned, i), endpoint=True))[:, i]
        return settings._replace(planned=planned)

    def tidy(self, best: Played, allowed: float) -> Played:
        """Give a stretch its neighbour's setting, wherever that costs no more than `allowed`."""
        tried, most_work = set[tuple[int, int, int]](), self.model.work + MOST_WORK
        while self.model.work < most_work:
            battery = best.settings.battery
            stretches = [list(slots) for _, slots in groupby(range(len(battery)), battery.__getitem__)]
            merges = [
                (slots[0], slots[-1] + 1, int(battery[beside]))
                for slots in sorted(stretches, key=lambda slots: (len(slots), -battery[slots[0]]))
                for beside in (slots[0] - 1, slots[-1] + 1)
                if 0 <= beside < len(battery)
            ]
            if not (merge := next((merge for merge in merges if merge not in tried), None)):
                break
            tried.add(merge)
            found = self.model.play(_with_battery(best.settings, slice(*merge[:2]), merge[2]))
            best = found if found.objective <= best.objective + allowed else best
        return best

"""Iterated local search for a timer's settings: sweeps descend to a local optimum, and random kicks perturb it."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from paces_env.mdp.rules import LENGTH, in_order
from planners.baselines.timer_model import Evaluated, Model
from planners.baselines.timer_settings import Settings
from planners.exact.fixed_plan import from_starts, start_range

# Budgets in units of `Model.work`: no kick starts after KICK_WORK, and no sweep after MOST_WORK.
KICK_WORK, MOST_WORK = 250_000_000, 1_200_000_000
_BATTERY_SHARE = 0.25  # of the kicks' budget, for a home with only a battery, where sweeps seldom miss much
_IDLE_KICKS = 40  # the search ends after this many kicks in a row without improvement
_UNREACHED = 1e-6  # the weight in a sweep of the devices' states that are not reached
_NOISE = 1e-10  # smaller improvements, as a fraction of a day's typical cost, are rounding error
# Each change of setting must save this fraction of a day's typical cost, or of the search's gain if that is less.
_LEAST_SAVING = 2e-4


class _Rest(NamedTuple):
    """The best timer settings for the rest of a day, and their cost-to-go, given how far one appliance has run."""

    values: np.ndarray
    rows: tuple[tuple[int, ...], ...]
    progress: tuple[int, ...]


def _merges(rows: np.ndarray) -> list[tuple[int, int, int]]:
    """List the ways to merge a period of one timer setting into a neighbouring period, shortest period first.

    Each is (first slot, end slot, the neighbour's setting).
    """
    segments = [list(slots) for _, slots in groupby(range(len(rows)), rows.__getitem__)]
    return [
        (slots[0], slots[-1] + 1, int(rows[beside]))
        for slots in sorted(segments, key=lambda slots: (len(slots), -rows[slots[0]]))
        for beside in (slots[0] - 1, slots[-1] + 1)
        if 0 <= beside < len(rows)
    ]


class Search:
    def __init__(self, model: Model, seed: int, share: float = 1.0) -> None:
        """Set up a local search for timer settings, whose computation budget is the fraction `share` of the default."""
        home = self.home = model.home
        self.model = model
        self.rng = np.random.default_rng(seed)
        self.most_work = int(share * MOST_WORK)
        self.kick_work = share * KICK_WORK * (1 if home.appliances or home.devices else _BATTERY_SHARE)
        self.worth = home.price_level_per_kwh * max(home.gross_wh, home.battery.capacity_wh, 1) / 1000
        self.noise = _NOISE * self.worth
        # How far one sweep may move an appliance's progress. Only long runs in a large home meet this.
        self.reach = max(self.most_work // (8 * self.model.sweep_work * max(len(home.appliances), 1)), 2)

    def run(self, start: Settings) -> Evaluated:
        model, idle = self.model, 0
        first = model.evaluate(start)
        best = self.descend(first)
        while model.work < self.kick_work and idle < _IDLE_KICKS:
            found = self.descend(model.evaluate(self.kick(best.settings)))
            best, idle = (found, 0) if self.better(found, best) else (best, idle + 1)
        return self.tidy(best, self.noise + _LEAST_SAVING * min(self.worth, first.objective - best.objective))

    def better(self, one: Evaluated, other: Evaluated) -> bool:
        return one.objective < other.objective - self.noise

    def descend(self, best: Evaluated) -> Evaluated:
        """Improve the timer's settings by coordinate descent, until no sweep helps or the budget is spent.

        Each sweep optimises the battery's settings together with one device or one appliance, or alone.
        """
        turns: list[tuple[int | None, int | None]]  # the appliance and the device of each sweep
        turns = [(None, d) for d in range(len(self.home.devices))] or [(None, None)]
        turns += [(i, None) for i in self.rng.permutation(len(self.home.appliances)).tolist()]
        turn = idle = 0
        while idle < len(turns) and self.model.work < self.most_work:
            found = self.best_part(best, self.sweep(best, *turns[turn % len(turns)]))
            best, idle = (found, 0) if self.better(found, best) else (best, idle + 1)
            turn += 1
        return best

    def best_part(self, now: Evaluated, swept: Settings) -> Evaluated:
        """Evaluate the timer settings `swept` that a sweep proposed, and return those to keep.

        Over several days they may be no better than `now`. Only the slots whose change helps by itself are then kept.
        """
        if all(map(np.array_equal, swept, now.settings)):
            return now
        if self.better(found := self.model.evaluate(swept), now) or self.home.days == 1:
            return found
        for t in np.flatnonzero((swept.rows != now.settings.rows).any(axis=1)):
            if self.model.work < self.most_work:
                found = self.model.evaluate(now.settings.with_rows(t, swept.rows[t]))
                now = found if self.better(found, now) else now
        return now

    def sweep(self, now: Evaluated, appliance: int | None, device: int | None) -> Settings:
        """Optimise the timer's battery settings from the last slot back, together with one device or appliance.

        States are weighted by their distribution under the current settings `now`. For a home of one day that never
        raises the cost. With more days it may, because a change also shifts the next day's distribution.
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
                rows, probabilities = now.settings.devices[t].tolist(), now.probabilities[t]
                if device is None:
                    totals = [
                        model.price(t, loads_wh[t] + wh, tuple(rows), probabilities, later[to].values)
                        for to, wh in options
                    ]
                    option, row = self.least(np.array(totals))
                else:
                    # Break ties by the states that are not reached now, since an earlier change could reach them.
                    probabilities = probabilities + _UNREACHED * probabilities.mean(axis=1, keepdims=True)
                    priced = model.price_device(t, loads_wh[t], tuple(rows), probabilities, later[0].values, device)
                    order = np.r_[model.menus[device].usual[t], : len(priced)]
                    place, row = self.least(priced[order])
                    option, rows[device] = 0, int(order[place])
                to, own_wh = options[option]
                values = model.back(t, loads_wh[t] + own_wh, (row, *rows), later[to].values)
                rests[done] = _Rest(values, ((row, *rows), *later[to].rows), (to, *later[to].progress))
        planned[:, moved] = np.array(rests[0].progress)[:, None]
        return now.settings._replace(planned=planned).with_rows(..., rests[0].rows)

    def least(self, totals: np.ndarray) -> tuple[int, int]:
        """The (row, column) of the first entry of `totals` that equals the minimum, up to rounding error."""
        return divmod(int((totals <= totals.min() + self.noise).argmax()), totals.shape[1])

    def choices(self, planned: np.ndarray, appliance: int | None) -> list[dict[int, list[tuple[int, float]]]]:
        """List an appliance's feasible transitions: in each slot, from progress to (next progress, energy) pairs.

        Its progress is the number of slots of its run that are done.
        """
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
        """Perturb the timer's settings at random, to escape a local optimum.

        The battery and some devices get one random setting over a random period, and some appliances a random start.
        """
        home, rng, planned = self.home, self.rng, settings.planned.copy()
        segment = rng.integers(home.slots) + np.arange(rng.integers(home.slots // 2 + 1) + 1)
        settings = settings.with_rows((segment % home.slots, 0), rng.integers(len(self.model.menu.rows)))
        for column, menu in enumerate(self.model.menus, 1):
            if rng.random() < 0.5:
                settings = settings.with_rows((segment % home.slots, column), rng.integers(menu.tables.shape[1]))
        moved = [i for i in in_order(home.rules.timing) if rng.random() < 0.5]
        planned[:, moved] = 0
        for i in moved:
            planned[:, i] = from_starts(home, rng.integers(*start_range(home, planned, i), endpoint=True))[:, i]
        return settings._replace(planned=planned)

    def tidy(self, best: Evaluated, allowed: float) -> Evaluated:
        """Simplify the timer: give a period its neighbour's setting wherever that costs at most `allowed` more."""
        tried: set[tuple[int, int, int, int]] = set()
        most_work = self.model.work + self.most_work
        while self.model.work < most_work:
            merges = [(column, *merge) for column, rows in enumerate(best.settings.rows.T) for merge in _merges(rows)]
            if not (merge := next((merge for merge in merges if merge not in tried), None)):
                break
            tried.add(merge)
            found = self.model.evaluate(best.settings.with_rows((slice(*merge[1:3]), merge[0]), merge[3]))
            best = found if found.objective <= best.objective + allowed else best
        return best

"""Exhaustive solvers that read a home file's data and share no code with the product."""

import itertools
import math
from functools import cache

TOLERANCE = 1e-6


class Search:
    def __init__(self, data):
        self.hours = data["slot_minutes"] / 60
        self.prices, self.battery, self.privacy = data["prices"]["per_kwh"], data["battery"], data["privacy"]
        self.usage, self.slots = data["usage"], len(self.prices)
        self.step = self.battery["step_wh"]
        self.initial = self.battery["initial_wh"] // self.step
        self.runs = []
        for appliance in data["appliances"]:
            first, end = ((int(time[:2]) * 60 + int(time[3:])) // data["slot_minutes"] for time in appliance["window"])
            self.runs.append((appliance["profile_w"], range(first, end - len(appliance["profile_w"]) + 1)))

    def moves(self, level):
        for after in range(self.battery["capacity_wh"] // self.step + 1):
            stored = (after - level) * self.step
            efficiency = 1 / self.battery["charge_efficiency"] if stored > 0 else self.battery["discharge_efficiency"]
            watts = stored * efficiency / self.hours
            if -self.battery["max_discharge_w"] - TOLERANCE <= watts <= self.battery["max_charge_w"] + TOLERANCE:
                yield after, stored * efficiency

    def load(self, t, starts):
        pairs = zip(self.runs, starts, strict=True)
        return self.hours * sum(p[t - s] for (p, _), s in pairs if s is not None and 0 <= t - s < len(p))

    def excess(self, meter):
        excess = abs(meter - self.privacy["reference_w"] * self.hours) - self.privacy["band_w"] * self.hours
        return excess if excess > TOLERANCE else 0

    def leftover(self, level):
        return self.battery["leftover_per_kwh"] * (level - self.initial) * self.step / 1000

    def adaptive(self, hard):
        """dp, or robust if the band is hard."""

        @cache
        def value(t, starts, level, u):
            options = [
                [s] if s is not None else [t] * (t in window) + [None] * (t < window[-1])
                for (_, window), s in zip(self.runs, starts, strict=True)
            ]
            best = math.inf
            for chosen, (after, draw) in itertools.product(itertools.product(*options), self.moves(level)):
                meter = self.load(t, chosen) + self.usage["levels_w"][t][u] * self.hours + draw
                if meter < -TOLERANCE or (hard and self.excess(meter)):
                    continue
                cost = (self.prices[t] * meter + self.privacy["penalty_per_kwh"] * self.excess(meter)) / 1000
                if t + 1 == self.slots:
                    best = min(best, cost - self.leftover(after))
                else:
                    best = min(best, cost + expected(t + 1, chosen, after, self.usage["transitions"][t][u]))
            return best

        def expected(t, starts, level, chances):
            return sum(p * value(t, starts, level, u) for u, p in enumerate(chances) if p)

        return expected(0, (None,) * len(self.runs), self.initial, self.usage["initial"])

    def days(self):
        for states in itertools.product(*(range(len(levels)) for levels in self.usage["levels_w"])):
            chance = self.usage["initial"][states[0]]
            chance *= math.prod(
                self.usage["transitions"][t][u][v] for t, (u, v) in enumerate(itertools.pairwise(states))
            )
            if chance:
                yield chance, [self.usage["levels_w"][t][u] * self.hours for t, u in enumerate(states)]

    def fixed(self, allowed):
        """The cheapest plan whose meter readings are allowed on every possible day."""
        paths = [(self.initial, [])]
        for _ in range(self.slots):
            paths = [(after, [*draws, draw]) for level, draws in paths for after, draw in self.moves(level)]
        best, days = math.inf, list(self.days())
        for starts in itertools.product(*(window for _, window in self.runs)):
            loads = [self.load(t, starts) for t in range(self.slots)]
            for level, draws in paths:
                cost = -self.leftover(level)
                for chance, usage in days:
                    meter = [sum(parts) for parts in zip(loads, draws, usage, strict=True)]
                    if min(meter) < -TOLERANCE or not allowed(meter):
                        break
                    cost += chance * sum(p * m for p, m in zip(self.prices, meter, strict=True)) / 1000
                else:
                    best = min(best, cost)
        return best

    def static(self):
        return self.fixed(lambda meter: not any(map(self.excess, meter)))

    def own_mean(self):
        band = self.privacy["band_w"] * self.hours + TOLERANCE
        return self.fixed(lambda meter: all(abs(m - sum(meter) / len(meter)) <= band for m in meter))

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


class WholeSearch:
    """Every rule of the whole home. It knows no latest start: a day that leaves a run unfinished is just infinite."""

    def __init__(self, data, tables=()):
        self.tables = tables
        self.data, self.hours, self.days = data, data["slot_minutes"] / 60, data["days"]
        self.slots, prices = len(data["usage"]["levels_w"]), data["prices"]
        fixed = {"initial": [1], "transitions": [[[1]]] * self.slots}
        self.chains = [
            data["usage"] | {"levels": data["usage"]["levels_w"]},
            fixed | data.get("solar", {}) | {"levels": data.get("solar", {}).get("levels_w", [[0]] * self.slots)},
            fixed | prices | {"levels": prices.get("levels_per_kwh") or [[price] for price in prices["per_kwh"]]},
        ]
        plain = Search(data | {"prices": {"per_kwh": [0] * self.slots}, "privacy": data.get("privacy")})
        self.moves, self.leftover, self.initial, self.step = plain.moves, plain.leftover, plain.initial, plain.step
        self.excess = plain.excess if "privacy" in data else lambda meter: 0
        self.windows = [range(starts[0], starts[-1] + len(profile)) for profile, starts in plain.runs]

    def choices(self, t, done):
        appliances = self.data["appliances"]
        over = {a["name"] for a, slots in zip(appliances, done, strict=True) if slots == len(a["profile_w"])}
        for appliance, window, slots in zip(appliances, self.windows, done, strict=True):
            may = t in window and appliance["name"] not in over and appliance.get("after") in {None, *over}
            must = slots > 0 and not appliance["pausable"] and appliance["name"] not in over
            yield [1] * may + [0] * (not must)

    def readings(self, t, states):
        usage, solar, price = (chain["levels"][t][state] for chain, state in zip(self.chains, states, strict=True))
        solar *= price >= self.data.get("solar", {}).get("off_below_per_kwh", -math.inf)
        return max(usage, 0) * self.hours, (solar + max(-usage, 0)) * self.hours, price

    def within_limits(self, t, states, load, level):
        battery, (usage, solar, _) = self.data["battery"], self.readings(t, states)
        for after, draw in self.moves(level):
            charges = battery.get("from_grid", True) or draw <= solar - load - usage + TOLERANCE
            discharges = battery.get("to_grid", True) or -draw <= load + usage - solar + TOLERANCE
            if after == level or (
                charges if after > level else discharges and after * self.step >= battery.get("reserve_wh", 0)
            ):
                yield after, draw

    def cost(self, t, states, load, draw, stored, hard, fullest):
        grid, prices, (usage, solar, price) = self.data["grid"], self.data["prices"], self.readings(t, states)
        paid = prices["export_per_kwh"][t] if isinstance(prices["export_per_kwh"], list) else prices["export_per_kwh"]
        paid += prices["export_share"] * price
        limit = grid["max_export_w"] * self.hours if paid >= 0 else 0
        meter = max(load + usage + draw - solar, -limit)
        if (load + usage + draw < -limit - TOLERANCE and not fullest) or (hard and self.excess(meter)):
            return math.inf
        cost = (price if meter > 0 else paid) * meter + self.data["battery"]["wear_per_kwh"] * max(-stored, 0)
        cost += grid["overload_per_kwh"] * max(0, meter - grid.get("max_import_w", math.inf) * self.hours)
        return (cost + self.data.get("privacy", {}).get("penalty_per_kwh", 0) * self.excess(meter)) / 1000

    def adaptive(self, hard):
        profiles = [appliance["profile_w"] for appliance in self.data["appliances"]]

        def each(rows):
            """Every combination of an entry from each row of chances, with its own."""
            for states in itertools.product(*([s for s, chance in enumerate(row) if chance] for row in rows)):
                yield states, math.prod(row[state] for row, state in zip(rows, states, strict=True))

        @cache
        def expected(day, t, done, level, own, before):
            if t == self.slots:
                if done != tuple(map(len, profiles)):
                    return math.inf
                last = day + 1 == self.days
                return -self.leftover(level) if last else expected(day + 1, 0, (0,) * len(done), level, own, None)
            rows = [c["transitions"][t - 1][before[i]] if t else c["initial"] for i, c in enumerate(self.chains)]
            return sum(chance * value(day, t, done, level, own, states) for states, chance in each(rows))

        @cache
        def value(day, t, done, level, own, states):
            best = math.inf
            all_options = itertools.product(*(range(len(table["load_wh"])) for table in self.tables))
            for running, options in itertools.product(itertools.product(*self.choices(t, done)), all_options):
                picked = list(zip(self.tables, options, own, strict=True))
                load = self.hours * sum(p[slots] for p, slots, on in zip(profiles, done, running, strict=True) if on)
                load += sum(table["load_wh"][a][s] for table, a, s in picked)
                following = list(each([table["transitions"][t][a][s] for table, a, s in picked]))
                then = tuple(map(sum, zip(done, running, strict=True)))
                for after, draw in (moves := list(self.within_limits(t, states, load, level))):
                    cost = self.cost(t, states, load, draw, (after - level) * self.step, hard, after == moves[-1][0])
                    if cost < math.inf:
                        cost += sum(table["cost"][t][a][s] for table, a, s in picked)
                        best = min(
                            best, cost + sum(p * expected(day, t + 1, then, after, s, states) for s, p in following)
                        )
            return best

        firsts = each([table["initial"] for table in self.tables])
        return sum(p * expected(0, 0, (0,) * len(profiles), self.initial, own, None) for own, p in firsts) / self.days


def with_day_types(data, hard):
    """The least objective of a home with day types and no devices, whose band has a given reference."""
    homes = [WholeSearch(data | own) for own in data["day_types"]]
    forecast, first = data["forecast"], homes[0]
    hours, minutes = map(int, forecast.get("announced", "99:00").split(":"))
    announced, profiles = (60 * hours + minutes) // data["slot_minutes"], [a["profile_w"] for a in data["appliances"]]

    def mean(chances, value):
        return sum(chance * value(each) for each, chance in enumerate(chances) if chance)

    @cache
    def expected(day, t, done, level, today, tomorrow, before):
        if tomorrow is None and t in (announced, first.slots):
            return mean(forecast["transitions"][today], lambda k: expected(day, t, done, level, today, k, before))
        if t == first.slots:
            if done != tuple(map(len, profiles)):
                return math.inf
            last = day + 1 == first.days
            return -first.leftover(level) if last else expected(day + 1, 0, (0,) * len(done), level, tomorrow, None, ())
        rows = [c["transitions"][t - 1][before[i]] if t else c["initial"] for i, c in enumerate(homes[today].chains)]
        total = 0
        for states in itertools.product(*(range(len(row)) for row in rows)):
            if chance := math.prod(row[state] for row, state in zip(rows, states, strict=True)):
                total += chance * min(values(day, t, done, level, today, tomorrow, states), default=math.inf)
        return total

    def values(day, t, done, level, today, tomorrow, states):
        home = homes[today]
        for running in itertools.product(*home.choices(t, done)):
            load = home.hours * sum(p[slots] for p, slots, on in zip(profiles, done, running, strict=True) if on)
            then = tuple(map(sum, zip(done, running, strict=True)))
            for after, draw in home.within_limits(t, states, load, level):
                if (cost := home.cost(t, states, load, draw, (after - level) * home.step, hard, False)) < math.inf:
                    yield cost + expected(day, t + 1, then, after, today, tomorrow, states)

    waiting = (0,) * len(profiles)
    return mean(forecast["initial"], lambda k: expected(0, 0, waiting, first.initial, k, None, ())) / first.days


def heater_table(own, slots, hours):
    """A heater's four arrays, one entry at a time."""
    low, high = own["range_c"]
    degrees = [low + own["step_c"] * i for i in range(round((high - low) / own["step_c"]) + 1)]

    def entry(t, watts, now):
        cost, row = 0, [0] * len(degrees)
        for draw, chance in zip(own["draws_wh"], own["draw_chances"][t], strict=True):
            heat = own["cop"] * watts + own["gains_w"] - own["loss_w_per_c"] * (now - own["around_c"][t])
            then = now + (heat * hours - draw) / own["capacity_wh_per_c"]
            cost += chance * own["discomfort_per_c_hour"] * hours * max(own["min_c"] - then, then - own["max_c"], 0)
            for i, point in enumerate(degrees):
                share = 1 - abs(min(max(then, low), high) - point) / own["step_c"]
                row[i] += chance * share * (share > 1e-9)
        return cost, row

    loads = [[watts * hours] * len(degrees) for watts in own["electric_w"]]
    return _table([point == own["initial_c"] for point in degrees], loads, entry, slots, own["electric_w"], degrees)


def car_table(own, slots, hours):
    """The same for a car, whose states are None for away, and then its needs."""
    states = [None, *range(0, max(own["needs_wh"]) + 1, own["step_wh"])]
    needs = dict(zip(own["needs_wh"], own["need_chances"], strict=True))

    def after_away(t):
        return [1 - own["plug_in"][t] if need is None else own["plug_in"][t] * needs.get(need, 0) for need in states]

    def entry(t, watts, need):
        if need is None:
            return 0, after_away((t + 1) % slots)
        left, leaves = max(need - watts * hours, 0), 1 if t + 1 == slots else own["unplug"][t]
        row = [leaves if each is None else (1 - leaves) * (each == left) for each in states]
        return leaves * left / 1000, after_away(0) if t + 1 == slots else row

    loads = [[min(watts * hours, need or 0) for need in states] for watts in own["electric_w"]]
    return _table(after_away(0), loads, entry, slots, own["electric_w"], states)


def _table(initial, loads, entry, slots, powers, states):
    cost, transitions = ([[[entry(t, a, s)[i] for s in states] for a in powers] for t in range(slots)] for i in (0, 1))
    return {"initial": initial, "load_wh": loads, "cost": cost, "transitions": transitions}

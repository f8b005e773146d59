"""The least cost within a limit on excess, as a linear programme over occupancies. It shares no code with the product.

A variable is the chance of meeting a state and taking a decision there. Any policy, with memory or chance, gives some.
"""

import itertools
import math
from collections import defaultdict

import numpy as np
from brute_force import WholeSearch
from scipy.optimize import linprog
from scipy.sparse import coo_array


def _each(rows):
    for states in itertools.product(*([s for s, chance in enumerate(row) if chance] for row in rows)):
        yield states, math.prod(row[state] for row, state in zip(rows, states, strict=True))


class Occupancies(WholeSearch):
    """`costs` and `excesses_wh` are each variable's discounted share of the mean day."""

    def __init__(self, data, tables=(), discount=1.0):
        super().__init__(data | {"privacy": data["privacy"] | {"penalty_per_kwh": 0}}, tables)
        self.profiles = [appliance["profile_w"] for appliance in data["appliances"]]
        none_done, rows, entries, figures = (0,) * len(self.profiles), {}, [], []
        first = {
            (0, none_done, self.initial, own, states): p * q
            for own, p in _each([table["initial"] for table in tables])
            for states, q in _each([chain["initial"] for chain in self.chains])
        }
        waiting = list(first)
        rows |= {state: row for row, state in enumerate(waiting)}
        for state in waiting:
            for cost, excess_wh, following in self.decisions(*state):
                entries.append((rows[state], len(figures), 1.0))
                for then, chance in following.items():
                    if then not in rows:
                        rows[then] = len(rows)
                        waiting.append(then)
                    entries.append((rows[then], len(figures), -chance))
                figures.append(np.array([cost, excess_wh]) * discount ** state[0] / self.days)
        row, column, value = zip(*entries, strict=True)
        self.flow = coo_array((value, (row, column)), (len(rows), len(figures)))
        self.source = [first.get(state, 0) for state in rows]
        self.costs, self.excesses_wh = np.transpose(figures)

    def decisions(self, step, done, level, own, states):
        """Each one's cost, excess and following states. A state with none left cannot be entered."""
        t, closes = step % self.slots, (step + 1) % self.slots == 0
        pairs = zip(self.chains, states, strict=True)
        chains = list(_each([chain["initial"] if closes else chain["transitions"][t][s] for chain, s in pairs]))
        every_option = itertools.product(*(range(len(table["load_wh"])) for table in self.tables))
        for running, options in itertools.product(itertools.product(*self.choices(t, done)), every_option):
            then = tuple(map(sum, zip(done, running, strict=True)))
            if closes and then != tuple(map(len, self.profiles)):
                continue
            picked = list(zip(self.tables, options, own, strict=True))
            load = self.hours * sum(p[at] for p, at, on in zip(self.profiles, done, running, strict=True) if on)
            load += sum(table["load_wh"][a][s] for table, a, s in picked)
            devices = list(_each([table["transitions"][t][a][s] for table, a, s in picked]))
            for after, draw in (moves := list(self.within_limits(t, states, load, level))):
                slot = t, states, load, draw, (after - level) * self.step, False, after == moves[-1][0]
                if (cost := self.cost(*slot)) == math.inf:
                    continue
                cost += sum(table["cost"][t][a][s] for table, a, s in picked)
                following = defaultdict(float)
                for (device_states, p), (world, q) in itertools.product(devices, chains):
                    if step + 1 < self.days * self.slots:
                        following[step + 1, (0,) * len(then) if closes else then, after, device_states, world] += p * q
                yield cost - self.leftover(after) + self.leftover(level), self.excess(self.meter(*slot[:4])), following

    def meter(self, t, states, load, draw):
        prices, (usage, solar, price) = self.data["prices"], self.readings(t, states)
        paid = np.broadcast_to(prices["export_per_kwh"], self.slots)[t] + prices["export_share"] * price
        return max(load + usage + draw - solar, -self.data["grid"]["max_export_w"] * self.hours * (paid >= 0))

    def least(self, weights, max_excess_wh=None):
        """The least weighted sum of the variables, or inf."""
        limit = {} if max_excess_wh is None else {"A_ub": [self.excesses_wh], "b_ub": [max_excess_wh]}
        found = linprog(1000 * weights, A_eq=self.flow, b_eq=self.source, **limit)  # Its tolerances are absolute.
        assert found.status in (0, 2), found.message
        return found.fun / 1000 if found.status == 0 else math.inf

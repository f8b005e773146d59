"""MPC's table, against a plain plan from each state and against HiGHS."""

import itertools
import math
import pickle
from functools import cache

import numpy as np
import pytest
from brute_force import WholeSearch
from homes import case, random_tables, seeds, whole_data, with_tables
from hypothesis import given, settings

import planners
from paces_env import InputError, load_home
from paces_env.simulation.days import sample_days
from paces_env.simulation.dynamics import take_step
from planners.baselines.mpc import MpcByHighs
from planners.exact.problem import LIMIT_VARIABLE
from planners.scoring.evaluation import expectation, simulate
from planners.scoring.expectation import layers


def combinations(rows):
    for states in itertools.product(*([s for s, probability in enumerate(row) if probability] for row in rows)):
        yield states, math.prod(row[state] for row, state in zip(rows, states, strict=True))


class PlainMpc(WholeSearch):
    """Every plan on one forecast. In place of the chains' states, its parent's rules are given the readings."""

    def __init__(self, data, tables, margin):
        super().__init__(data, tables)
        self.banded, self.top = "privacy" in data, data["battery"]["capacity_wh"] // self.step
        usual = self.marginals(0, [chain["initial"] for chain in self.chains])
        self.usual = [self.mean(t, rows) for t, rows in enumerate(usual)]
        self.price = max(np.mean([abs(price) for _, _, price in self.usual]), 1e-9) / 1000
        self.margin_wh, self.least_net_wh = [], math.inf
        for t, rows in enumerate(usual):
            nets = [
                (np.subtract(*WholeSearch.readings(self, t, s)[:2]), probability)
                for s, probability in combinations(rows)
            ]
            mean = sum(net * probability for net, probability in nets)
            self.margin_wh.append(margin * sum(probability * (net - mean) ** 2 for net, probability in nets) ** 0.5)
            usage, solar, _ = (chain["levels"][t] for chain in self.chains)
            self.least_net_wh = min(self.least_net_wh, (min(usage) - max(solar)) * self.hours)

    def readings(self, t, states):
        return states

    def marginals(self, first, rows):
        found = [rows]
        for t in range(first, self.slots - 1):
            found.append([np.dot(row, c["transitions"][t]) for row, c in zip(found[-1], self.chains, strict=True)])
        return found

    def mean(self, t, rows):
        return sum(
            probability * np.array(WholeSearch.readings(self, t, states)) for states, probability in combinations(rows)
        )

    def missing(self, t, level):
        """The penalty for beginning slot t with a state of charge outside the safety margin."""
        kept, band = min(max(self.margin_wh[t] / self.step, 0), self.top / 2), self.data["privacy"]
        room = self.least_net_wh < min((band["reference_w"] - band["band_w"]) * self.hours, 0)
        return self.price * self.step * max(0, kept - level, (level + kept - self.top) * room)

    def tie(self, meter_wh, level):
        if self.banded:
            return 0.005 * self.price * self.step * level * ("solar" in self.data)
        return 0.005 * self.price * (-meter_wh if "max_import_w" in self.data["grid"] else abs(meter_wh))

    def first_steps(self, day, slot, done, level, own, states, now):
        """The cost of the best plan that begins with each (progress, options, charge)."""
        rows = [np.eye(len(c["levels"][slot]))[state] for c, state in zip(self.chains, states, strict=True)]
        ahead = [self.mean(t, each) for t, each in enumerate(self.marginals(slot, rows), slot)]
        ahead = [now, *ahead[1:], *self.usual * (day + 1 < self.days)]
        profiles = [appliance["profile_w"] for appliance in self.data["appliances"]]

        @cache
        def value(k, done, level, own):
            if (slot + k) % self.slots == 0:
                if done != tuple(map(len, profiles)):
                    return math.inf
                done = (0,) * len(done)
            if k == len(ahead):
                return -self.leftover(level)
            missing = self.missing((slot + k) % self.slots, level) if self.banded else 0
            return missing + min(steps(k, done, level, own).values(), default=math.inf)

        def steps(k, done, level, own):
            t, (usage, solar, price), found = (slot + k) % self.slots, ahead[k], {}
            usage += self.margin_wh[t] * (k > 0 and not self.banded)
            seen = max(usage, 0), solar + max(-usage, 0), round(price, 12)
            all_options = itertools.product(*(range(len(table["load_wh"])) for table in self.tables))
            for running, options in itertools.product(itertools.product(*self.choices(t, done)), all_options):
                picked = list(zip(self.tables, options, own, strict=True))
                load = self.hours * sum(p[slots] for p, slots, on in zip(profiles, done, running, strict=True) if on)
                load += sum(table["load_wh"][a][s] for table, a, s in picked)
                following = list(combinations([table["transitions"][t][a][s] for table, a, s in picked]))
                then = tuple(map(sum, zip(done, running, strict=True)))
                for after, draw in (moves := list(self.within_limits(t, seen, load, level))):
                    cost = self.cost(t, seen, load, draw, (after - level) * self.step, False, after == moves[-1][0])
                    cost += sum(table["cost"][t][a][s] for table, a, s in picked)
                    cost += sum(probability * value(k + 1, then, after, s) for s, probability in following)
                    if k == 0:
                        prices = self.data["prices"]
                        paid = np.resize(prices["export_per_kwh"], self.slots)[t] + prices["export_share"] * seen[2]
                        lowest = -self.data["grid"]["max_export_w"] * self.hours * (paid >= 0)
                        cost += self.tie(max(load + draw + usage - solar, lowest), after)
                    found[then, options, after] = cost
            return found

        return steps(0, done, level, own)


@given(seeds)
@settings(max_examples=60)
@pytest.mark.slow
def test_each_decision_begins_a_best_plan_on_the_forecast(seed):
    data, rng = whole_data(seed, most_slots=3), np.random.default_rng(seed)
    tables, margin = random_tables(seed, data)[: rng.integers(2)], rng.choice([0, 0.7, 3, -0.5])
    home, plain = with_tables(data, tables), PlainMpc(data, tables, margin)
    policy = planners.make("mpc-margin", home, margin=margin) if margin else planners.make("mpc", home)
    objective = 0
    for layer in layers(policy, home):
        objective += layer.probability @ layer.effect.outcome.cost / home.days
        state = layer.state.take(rng.integers(len(layer.probability), size=1))
        state = state._replace(usage_wh=state.usage_wh + rng.choice([0, 13.3]))  # A real reading is off the levels.
        (progress, levels, _, options, _), one = take_step(home, state, policy.decide(state)), state.take(0)
        own, options = (tuple(each[0]) if tables else () for each in (state.device_states, options))
        states, now = (one.usage_state, one.solar_state or 0, one.price_state or 0), np.ravel(home.known(state))
        costs = plain.first_steps(one.day, one.slot, tuple(one.progress), one.level, own, states, now)
        assert costs[tuple(progress[0]), options, levels[0]] == pytest.approx(min(costs.values()), abs=1e-10)
    assert expectation(policy, home)[0] == pytest.approx(objective, abs=1e-10)


@pytest.mark.parametrize("name", ["solar", "private"])
def test_highs_plans_much_the_same(name):
    home = load_home(name).replace(days=2, appliances=[])
    table = planners.make("mpc-margin", home)
    highs, step_wh = MpcByHighs(home, table.margin), home.battery.step_wh
    for slot, charge_wh, solar_w, day in ((0, 5000, 2500, 0), (6, 2000, 0, 1), (16, 500, 0, 0), (21, 9000, 1500, 1)):
        state = home.state(slot, charge_wh, 700, solar_w=solar_w, day=day)
        assert abs(table.decide(state).move - highs.decide(state).move) * step_wh <= 150


def test_under_an_import_limit_it_does_not_put_off_the_car():
    result = planners.evaluate(planners.make("mpc", "car"), "car")
    assert result.exact
    assert result.gap < 0.03  # Ties that go to waiting make it 0.11.


def test_an_appliance_that_ran_before_its_window_is_planned_around():
    home = load_home("eco")
    policy, early = planners.make("mpc", home), home.state(3, 2000, 100, [0, 0, home.appliances[2].slots])
    states = early.batch().take(np.array([0, 0]))
    states.progress[1] = 0
    decided = policy.decide(states)
    assert decided._take(0) == MpcByHighs(home, 0).decide(early)
    assert decided._take(1) == policy.decide(states.take(1))


@pytest.mark.slow
def test_a_table_that_is_too_large_leaves_highs_which_knows_no_devices(monkeypatch):
    home = case("eco-certain")
    table = pickle.loads(pickle.dumps(planners.make("mpc-margin", home, margin=2)))
    cost = simulate(table, home, days := sample_days(home, 1)).objective
    monkeypatch.setenv(LIMIT_VARIABLE, "0.001")
    highs = table.replan(home)
    assert (table.slow, highs.slow, highs.margin) == (False, True, 2)
    assert simulate(highs, home, days).objective == pytest.approx(cost, rel=0.01)
    with pytest.raises(InputError, match="'mpc' needs that table"):
        planners.make("mpc", case("devices/house-heat"))

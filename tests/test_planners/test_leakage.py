"""`planners.leakage` against known sums, brute force and the least rates of Li, Khisti and Mahajan."""

import itertools
import json
import math
from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest
from brute_force import WholeSearch
from homes import CASES, random_tables, seeds, whole_data, with_tables
from hypothesis import given, settings
from scipy import optimize, stats

import planners
from paces_env import Decision, InputError, load_home
from paces_env.home_file.loading import build_home
from planners.information import knowledge, stages
from planners.information.meter import Meter
from planners.information.observer import Observer
from planners.policy import Planner

SUMS = json.loads((CASES / "leakage/expected.json").read_text())
IDLE = planners.from_function(lambda state: (True, 0), batched=True)


def bare(usage, **tables):
    """A home whose meter shows its usage, unless the tables add to it."""
    return build_home({"prices": {"per_kwh": [0.1] * len(usage["levels_w"])}, "usage": usage} | tables)


def coins(slots, levels_w=(0, 100)):
    return {"levels_w": [list(levels_w)] * slots, "histograms": [[1 / len(levels_w)] * len(levels_w)] * slots}


@pytest.mark.parametrize(("name", "known"), [(name, each) for name, both in SUMS.items() for each in both])
def test_the_sums_over_every_day_and_reading_lie_in_the_intervals(name, known):
    policy = planners.from_function(lambda state: (True, np.where(state.usage_wh < 200, 2, -2)), batched=True)
    meter = {key: known[key] for key in ("noise_wh", "resolution_wh")}
    leak = planners.leakage(policy, CASES / f"leakage/{name}.toml", days=20_000, **meter)
    low, high = leak.interval
    assert low < known["bits"] < high < low + 0.05
    assert leak.entropy_bits == pytest.approx(known["entropy_bits"], abs=1e-6)


def two_ways(t, level, usage_state, solar_wh):
    """A stochastic policy's (probability, move, option) triples. It reads the sun, and the state behind a usage."""
    share = (1 + (t + level + usage_state) % 3) / 4
    return [(share, 2 - 3 * (solar_wh < 15), 0), (1 - share, usage_state - 2, 1)]


class TwoWays(Planner):
    stochastic = True

    def __init__(self, home):
        self.home = home

    def choices(self, home, state):
        counts, count = np.array([len(device.load_wh) for device in home.devices], int), len(state.level)
        for share, move, option in two_ways(state.slot, state.level, state.usage_state, home.known(state).solar_wh):
            options = np.tile(option % counts, (count, 1))
            yield share, Decision(np.ones(state.progress.shape, bool), move, options=options)


def every_episode(data, tables):
    """The probability of each (prices, usages, meters) of an episode under `two_ways`, with no code of the product."""
    search, found = WholeSearch(data, tables), defaultdict(float)
    profiles, prices = [each["profile_w"] for each in data["appliances"]], data["prices"]

    def each(rows):
        for states in itertools.product(*(np.flatnonzero(row).tolist() for row in rows)):
            yield states, math.prod(row[state] for row, state in zip(rows, states, strict=True))

    def go(step, done, level, own, before, history, probability):
        if step == search.slots * search.days:
            found[tuple(zip(*history, strict=True))] += probability
            return
        t = step % search.slots
        done = done if t else [0] * len(profiles)
        running = [choice[0] for choice in search.choices(t, done)]
        appliances = search.hours * sum(p[n] for p, n, on in zip(profiles, done, running, strict=True) if on)
        done = [n + on for n, on in zip(done, running, strict=True)]
        rows = [c["transitions"][t - 1][before[i]] if t else c["initial"] for i, c in enumerate(search.chains)]
        for states, drawn in each(rows):
            usage, solar, price = search.readings(t, states)
            paid = np.resize(prices["export_per_kwh"], search.slots)[t] + prices["export_share"] * price
            limit = data["grid"]["max_export_w"] * search.hours * (paid >= 0)
            for share, move, option in two_ways(t, level, states[0], solar):
                picked = [(table, option % len(table["load_wh"]), s) for table, s in zip(tables, own, strict=True)]
                load = appliances + sum(table["load_wh"][a][s] for table, a, s in picked)
                moves = list(search.within_limits(t, states, load, level))
                legal = [each for each in moves if load + usage + each[1] >= -limit - 1e-6] or moves[-1:]
                after, draw = min(legal, key=lambda each: abs(each[0] - level - move))
                seen = [*history, (price, usage, max(load + usage + draw - solar, -limit))]
                for following, moved in each([table["transitions"][t][a][s] for table, a, s in picked]):
                    go(step + 1, done, after, following, states, seen, probability * drawn * share * moved)

    for own, probability in each([table["initial"] for table in tables]):
        go(0, None, search.initial, own, None, [], probability)
    return *np.array(list(found)).swapaxes(0, 1), np.array(list(found.values()))


def entropy_bits(probabilities, *parts):
    groups = np.unique(np.hstack(parts).round(6), axis=0, return_inverse=True)[1]
    return stats.entropy(np.bincount(groups.ravel(), probabilities), base=2)


@settings(max_examples=40)
@given(seeds)
def test_brute_force_agrees_on_any_home_under_a_stochastic_policy(seed):
    data = whole_data(seed, most_slots=3)
    data["days"] = min(data["days"], 2 if len(data["usage"]["levels_w"]) < 3 else 1)
    tables = random_tables(seed, data)[: seed % 2]
    home = with_tables(data, tables)
    prices, usages, meters, probabilities = every_episode(data, tables)

    # With noise, each sampled episode's information and posterior are exact.
    observer = Observer(TwoWays(home), home, Meter(noise_wh=8, resolution_wh=15))
    episodes, slots = observer.sample(6, seed), np.arange(home.steps) % home.slots
    found = zip(*episodes, observer.information_bits(episodes)[0], observer.posterior(episodes), strict=True)
    for path, meter_wh, readings_wh, bits, posterior in found:
        day = home.exogenous.levels.take((slots, path))
        known = probabilities * (prices == day.prices_per_kwh).all(axis=1)
        secret = np.isclose(usages, day.usage_wh, 0, 1e-6).all(axis=1)
        assert (known * secret) @ np.isclose(meters, meter_wh).all(axis=1) > 0
        edges = [stats.norm.cdf(readings_wh + half, meters, 8) for half in (7.5, -7.5)]
        seen = known * (edges[0] - edges[1]).prod(axis=1)
        assert bits == pytest.approx(np.log2(seen @ secret / seen.sum() / (known @ secret / known.sum())), abs=1e-4)
        mean_wh = (posterior * home.exogenous.levels.usage_wh[slots]).sum(axis=1)
        assert mean_wh == pytest.approx(seen @ usages / seen.sum(), abs=1e-3)

    # Without it, the whole sum is short.
    readings = np.floor(meters / 20 + 0.5 + 1e-9)
    entropy = entropy_bits(probabilities, prices, usages) - entropy_bits(probabilities, prices)
    hidden = entropy_bits(probabilities, prices, usages, readings) - entropy_bits(probabilities, prices, readings)
    leak = planners.leakage(TwoWays(home), home, noise_wh=0, resolution_wh=20, days=4000, seed=seed)
    assert leak.entropy_bits == pytest.approx(entropy / home.days, abs=1e-9)
    assert leak.bits == pytest.approx((entropy - hidden) / home.days, abs=np.ptp(leak.interval) + 1e-9)


class LiKhistiMahajan(Planner):
    """The least revealing policy for fair binary demand X and a battery with charge S (arXiv 1510.07170).

    It draws the meter's Y with a probability in proportion to θ(S − X + Y), where θ minimises I(S − X; X).
    """

    stochastic = True

    def __init__(self, home):
        def theta(end):
            return np.array([end, 1 - 2 * end, end] if home.rules.top == 2 else [0.5, 0.5])

        def rate(end):
            return stats.entropy(np.convolve(theta(end), [0.5, 0.5])) - stats.entropy(theta(end))

        self.home, self.theta = home, np.pad(theta(optimize.minimize_scalar(rate, bounds=(0, 0.5)).x), 1)

    def choices(self, home, state):
        weights = [self.theta[1 + state.level - state.usage_state + y] for y in (0, 1)]
        return [(weights[y] / sum(weights), Decision(state.progress > 0, y - state.usage_state)) for y in (0, 1)]


@pytest.mark.parametrize(("units", "least_rate"), [(1, 0.5), (2, 0.3058)])
def test_the_optimal_policy_for_binary_demand_leaks_the_known_rate(units, least_rate):
    def bits(slots):
        battery = {"capacity_wh": 100 * units, "step_wh": 100, "max_charge_w": 100, "max_discharge_w": 100}
        home = bare(coins(slots), battery=battery)
        return planners.leakage(LiKhistiMahajan(home), home, noise_wh=0, days=10_000).bits

    # The first slots are left out, since the observer knows the first charge.
    assert (bits(48) - bits(12)) / 36 == pytest.approx(least_rate, abs=0.01)


def test_the_interval_holds_the_truth_19_times_in_20():
    truth = 2 * (1 - stats.entropy([flip := stats.norm.cdf(-2), 1 - flip], base=2))  # a binary symmetric channel
    # Every reading is 0 or 1,000 Wh, and the edge between them is two deviations from each level.
    home = bare(coins(2, (450, 550)))
    leaks = [planners.leakage(IDLE, home, noise_wh=25, resolution_wh=1000, days=400, seed=s) for s in range(200)]
    assert np.mean([leak.interval[0] < truth < leak.interval[1] for leak in leaks]) > 0.92
    assert np.mean([leak.bits for leak in leaks]) == pytest.approx(truth, abs=0.01)


def test_the_interval_allows_for_a_day_too_rare_to_be_sampled():
    rare = [0.9995, 0.0005]
    home = bare({"levels_w": [[0, 1000], [0, 1]], "histograms": [rare, [0.5, 0.5]]})
    leak = planners.leakage(IDLE, home, noise_wh=0, resolution_wh=100, days=200)
    assert leak.bits < stats.entropy(rare, base=2) / 2
    assert leak.interval[1] > stats.entropy(rare, base=2)


def test_a_bare_meter_leaks_everything_and_certain_usage_nothing():
    everything = planners.leakage(IDLE, bare({"levels_w": [[0, 100]] * 3, "histograms": [[0.2, 0.8]] * 3}), noise_wh=0)
    assert everything.share == pytest.approx(1)
    nothing = planners.leakage(IDLE, bare(coins(3, [100]), solar=coins(3)))
    assert (nothing.bits, nothing.interval, nothing.entropy_bits, nothing.share) == (0, (0, 0), 0, 0)


def test_a_net_meters_surplus_is_no_secret():
    home = bare(coins(1, (-200, -100, 0, 100)), grid={"max_export_w": 1000})
    leak = planners.leakage(IDLE, home, noise_wh=0)
    assert [leak.entropy_bits, leak.bits] == pytest.approx([stats.entropy([3, 1], base=2)] * 2)


@pytest.mark.parametrize(("levels_w", "bits"), [((49, 50), 1), ((50, 149), 0), ((149.99, 150), 1)])
def test_halves_round_up(levels_w, bits):
    assert planners.leakage(IDLE, bare(coins(1, levels_w)), noise_wh=0, resolution_wh=100).bits == pytest.approx(bits)


def test_a_readings_probability_keeps_its_digits_far_into_both_tails():
    logs = Meter(1, 1).log_likelihoods(np.array([-1000.0, 1000.0]), np.zeros(1))
    assert logs.ravel() == pytest.approx([stats.norm.logsf(999.5)] * 2)
    assert Meter(1e9, 1e-3).log_likelihoods(np.array([2e9]), np.zeros(1)) == pytest.approx(
        stats.norm.logpdf(2e9, scale=1e9) + np.log(1e-3)
    )
    assert planners.leakage(IDLE, bare(coins(2)), noise_wh=1e-300).bits == pytest.approx(2)


def test_the_entropy_is_sampled_if_it_has_too_many_beliefs(monkeypatch):
    home = bare({"levels_w": [[0, 0, 100]] * 3, "histograms": [[0.4, 0.4, 0.2]] * 3})
    monkeypatch.setattr(knowledge, "_MAX_BELIEF_CELLS", 1)
    assert knowledge.secret_entropy_bits(home.mdp) is None
    leak, truth = planners.leakage(IDLE, home, noise_wh=0, days=4000), 3 * stats.entropy([4, 1], base=2)
    assert leak.interval[0] < truth < leak.interval[1]
    assert leak.entropy_bits == pytest.approx(truth, abs=0.1)


def test_the_observer_does_not_see_which_policy_a_mixture_drew():
    class Mixture(Planner):
        @property
        def parts(self):
            charges = planners.from_function(lambda state: (True, 1), batched=True)
            return [(0.5, IDLE), (0.5, charges)]

    battery = {"capacity_wh": 200, "step_wh": 100, "max_charge_w": 100, "max_discharge_w": 100}
    home = bare(coins(2), battery=battery)
    # Only the readings (100, 100) are in doubt. They have the probability 1/4, and hide one bit.
    low, high = planners.leakage(Mixture(home), home, noise_wh=0, days=10_000).interval
    assert low < 1.75 < high < low + 0.03


def test_the_observer_knows_the_day_of_prices_that_an_env_drew():
    battery = {"capacity_wh": 100, "step_wh": 100, "max_charge_w": 100, "max_discharge_w": 100}
    home = bare({"levels_w": [[0, 100], [100]], "histograms": [[0.5, 0.5], [1]]}, battery=battery)
    # dp charges on the first day only. Without the prices, a first reading of 100 Wh would be in doubt.
    env = gym.make("PACES-Daily-v0", home=home, prices=[[0.1, 0.3], [0.3, 0.1]])
    assert planners.leakage(planners.make("dp", home), env, noise_wh=0).bits == pytest.approx(1)


@pytest.mark.parametrize("announced", [{}, {"announced": "01:00"}])
def test_the_observer_knows_each_days_type(announced):
    types = [{"name": "home"}, {"name": "away", "usage": coins(2, [100])}]
    forecast = {"initial": [0.5, 0.5], "transitions": [[0.5, 0.5], [0, 1]]} | announced
    home = bare(coins(2), days=2, day_types=types, forecast=forecast)
    # A day at home holds 2 bits, and 3/8 of the days are such. A day away holds none.
    leak = planners.leakage(IDLE, home, noise_wh=0)
    assert [leak.entropy_bits, leak.bits] == pytest.approx([0.75, 0.75])
    observer = Observer(IDLE, home, Meter(noise_wh=0))
    episodes, levels_wh = observer.sample(20, 0), home.exogenous.levels.usage_wh[[0, 1, 0, 1]]
    assert (observer.posterior(episodes) * levels_wh).sum(axis=2) == pytest.approx(episodes.meter_wh)


def test_an_agent_with_known_probabilities_is_measured_in_its_env():
    battery = {"capacity_wh": 100, "step_wh": 100, "max_charge_w": 100, "max_discharge_w": 100}
    env = gym.make("PACES-v0", home=bare(coins(1), battery=battery), control="battery")

    class Coin:
        def action_probabilities(self, observations):
            return np.tile([0, 0.5, 0.5], (len(observations), 1))  # discharge, hold, charge

    low, high = planners.leakage(Coin(), env, noise_wh=0, days=10_000).interval
    assert low < 0.5 < high < low + 0.03


@pytest.mark.parametrize(("name", "reason"), [("nill", "has memory"), ("hindsight", "sees the future")])
def test_a_policy_with_memory_or_foresight_is_refused(name, reason):
    with pytest.raises(InputError, match=reason):
        planners.leakage(planners.make(name, "tiny"), "tiny")


def test_undeclared_randomness_is_refused():
    rng = np.random.default_rng(0)
    fickle = planners.from_function(lambda state: (True, rng.integers(-1, 2, len(state.level))), batched=True)
    with pytest.raises(InputError, match="two answers in one state"):
        planners.leakage(fickle, "tiny")


@pytest.mark.parametrize("limit", ["MAX_TRANSITIONS", "MAX_REACHED_STATES"])
def test_a_model_past_the_size_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(stages, limit, 10)
    with pytest.raises(InputError, match=r"over 10 .* coarser step_wh"):
        planners.leakage(IDLE, "eco")


@pytest.mark.parametrize(
    "bad", [{"noise_wh": -1}, {"noise_wh": math.nan}, {"resolution_wh": 0}, {"days": 0}, {"days": 10**9}, {"seed": -1}]
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}: "):
        planners.leakage(IDLE, load_home("tiny"), **bad)

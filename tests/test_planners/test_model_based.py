"""The `model-based` planner: what it cannot know, what it estimates, and how it acts on what it never saw."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from brute_force import WholeSearch, car_table, heater_table
from homes import random_tables, whole_data, with_heater_and_car, with_tables

import planners
from experiments.compare.job_list import make_jobs
from experiments.compare.jobs import run_job
from experiments.compare.summary import summarise
from paces_env import Device, InputError, load_home
from paces_env.home_file.loading import build_home
from paces_env.mdp.chain import PriceChain, Solar, Usage
from paces_env.simulation.days import sample_days
from paces_env.tasks.households import CUSTOMERS
from paces_env.tasks.task import Task
from planners.model_based import planner, sampling
from planners.model_based.chains import estimate_chain
from planners.model_based.description import describe

SLOTS = 4
HEATER = {"name": "tank", "electric_w": [0, 100], "capacity_wh_per_c": 50, "loss_w_per_c": 2, "around_c": 10}
HEATER |= {"range_c": [15, 24], "step_c": 1, "initial_c": 21, "min_c": 20, "discomfort_per_c_hour": 0.02}
CAR = {"electric_w": [0, 20], "step_wh": 10}


def data_with(p, unseen=900):
    """A home with every kind of randomness. `p` sets all its probabilities, and `unseen` a level that never occurs."""

    def chain(key, low, high):
        row = [p, 1 - p, 0]
        rows = [row, [1 - p, p, 0], row]
        return {key: [[low, high, unseen]] * SLOTS, "initial": row, "transitions": [rows] * (SLOTS - 1)}

    draws = {"draws_wh": [0, 75, unseen], "draw_chances": [[p, 1 - p, 0]] * SLOTS}
    car = {"needs_wh": [20, 40], "need_chances": [p, 1 - p], "plug_in": [p] * SLOTS, "unplug": [p / 2] * SLOTS}
    return {
        "usage": chain("levels_w", 10, 60),
        "solar": chain("levels_w", 0, 50),
        "prices": chain("levels_per_kwh", 0.1, 0.5),
        "battery": {"capacity_wh": 60, "step_wh": 20, "max_charge_w": 60, "max_discharge_w": 60}
        | {"leftover_per_kwh": 0.2},
        "privacy": {"band_w": 60, "reference_w": 50, "penalty_per_kwh": 0.3},
        "heaters": [HEATER | draws],
        "car": CAR | car,
    }


def home_with(p, unseen=900):
    moves = [[[p, 1 - p], [0, 1]], [[1, 0], [1 - p, p]]]
    pump = Device([p, 1 - p], [[0, 0], [30, 30]], [[[0, 0.02]] * 2] * SLOTS, [moves] * SLOTS, name="pump")
    home = build_home(data_with(p, unseen))
    return home.replace(devices=[*home.devices, pump])


def same_decisions(first, second, home):
    states = [home.mdp.all_states(step) for step in range(home.steps)]
    return all(first.decide(state) == second.decide(state) for state in states)


def test_homes_that_differ_only_in_randomness_give_the_same_policy_from_the_same_days(monkeypatch):
    home, other = home_with(0.8), home_with(0.3, unseen=500)
    assert describe(home) == describe(other)
    assert not same_decisions(planners.make("dp", home), planners.make("dp", other), home)
    assert not same_decisions(planners.make("model-based", home), planners.make("model-based", other), home)

    (seen,) = sampling.sample_experience(Task.of(home).homes, 30, 0)

    def the_same_days(homes, *_):
        description = describe(homes[0])
        devices = (days._replace(blank=own) for days, own in zip(seen.devices, description.blank.devices, strict=True))
        return [seen._replace(description=description, devices=tuple(devices))]

    monkeypatch.setattr(planner, "sample_experience", the_same_days)
    first, second = planners.make("model-based", home), planners.make("model-based", other)
    assert first.model == second.model
    assert same_decisions(first, second, home)


def test_it_ignores_the_true_chains_states():
    home = home_with(0.8)
    policy, state = planners.make("model-based", home), home.mdp.all_states(1)
    renumbered = state._replace(**dict.fromkeys(("usage_state", "solar_state", "price_state"), 0 * state.level))
    assert policy.decide(state) == policy.decide(renumbered)


def test_a_chain_is_counted_with_one_pseudo_count():
    chain = estimate_chain(Usage, np.array([[10.0, 5], [10, 5], [10, 7], [30, 7]]))
    assert chain.levels.tolist() == [[10, 30], [5, 7]]
    assert chain.initial.tolist() == [0.75, 0.25]
    np.testing.assert_allclose(chain.transitions[0], [[2.5 / 4, 1.5 / 4], [0.5 / 2, 1.5 / 2]])


def test_merged_levels_keep_the_mean_and_a_rare_spike():
    readings = np.concatenate([np.linspace(0.1, 0.2, 50), np.linspace(0.5, 0.6, 49), [3.0]])
    chain = estimate_chain(PriceChain, readings[:, None], most_levels=3)
    np.testing.assert_allclose([chain.levels[0], chain.initial], [[0.15, 0.55, 3], [0.5, 0.49, 0.01]])


def test_the_estimates_approach_the_true_probabilities():
    home, data = home_with(0.7), data_with(0.7)
    model = planners.make("model-based", home, days=20_000).model
    for found, true in zip(model.chains, home.chains, strict=True):
        np.testing.assert_allclose(found.levels, true.levels[:, :2])
        np.testing.assert_allclose(found.transitions, true.transitions[:, :2, :2], atol=0.02)
    tank, car, pump = model.devices
    true = heater_table(data["heaters"][0] | {"cop": 1, "gains_w": 0, "max_c": 99, "around_c": [10] * SLOTS}, SLOTS, 1)
    np.testing.assert_allclose(tank.transitions, true["transitions"], atol=0.04)
    np.testing.assert_allclose(tank.cost, true["cost"], atol=0.001)
    true = car_table(data["car"], SLOTS, 1)
    np.testing.assert_allclose(car.transitions[..., :6, :6], true["transitions"], atol=0.02)
    np.testing.assert_allclose(car.cost[..., :6], true["cost"], atol=0.001)
    np.testing.assert_allclose(pump.transitions, home.devices[2].transitions, atol=0.03)
    np.testing.assert_allclose(pump.initial, [0.7, 0.3], atol=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_many_days_reach_the_optimum_of_brute_force(seed):
    data = whole_data(seed, most_slots=3)
    for table, key in (("usage", "levels_w"), ("solar", "levels_w"), ("prices", "levels_per_kwh")):
        if key in data.get(table, {}):  # Readings tell a chain's states apart only if their levels differ.
            data[table][key] = [[level + i / 64 for i, level in enumerate(row)] for row in data[table][key]]
    tables = random_tables(seed, data)
    home = with_tables(data, tables)
    result = planners.evaluate(planners.make("model-based", home, days=5000), home)
    assert result.exact
    assert -1e-9 < result.objective - WholeSearch(data, tables).adaptive(hard=False) < 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_after_one_day_it_acts_in_every_state(seed):
    home = build_home(with_heater_and_car(seed, whole_data(seed, most_slots=3)))
    result = planners.evaluate(planners.make("model-based", home, days=1, seed=seed), home)
    assert result.exact
    assert result.objective >= result.optimum - 1e-9


def test_it_sells_into_a_price_spike_that_it_never_saw():
    prices = {"levels_per_kwh": [[0.1, 5], [0.3]], "initial": [1, 0], "transitions": [[[1], [1]]], "export_share": 1}
    battery = {"capacity_wh": 100, "step_wh": 50, "initial_wh": 50, "max_charge_w": 100, "max_discharge_w": 100}
    usage = {"levels_w": [[0], [0]], "initial": [1], "transitions": [[[1]]]}
    home = build_home({"prices": prices, "battery": battery, "usage": usage, "grid": {"max_export_w": 100}})
    policy = planners.make("model-based", home)
    assert policy.model.price_chain.levels.max() == 0.3
    assert [policy.decide(home.state(0, 50, 0, price_per_kwh=price)).move for price in (0.1, 5)] == [1, -1]


def test_it_charges_a_car_that_needs_more_than_it_ever_saw():
    data = data_with(0.8) | {"heaters": []}
    data["car"] |= {"needs_wh": [20, 200], "need_chances": [1, 0]}
    home = build_home(data)
    policy = planners.make("model-based", home)
    assert policy.model.devices[0].need_wh.max() < 200
    state = home.state(0, 0, 10, solar_w=0, price_per_kwh=0.1, device_states=[21])
    assert policy.decide(state).options.tolist() == [1]


def test_it_samples_exactly_its_days_and_not_those_that_are_simulated():
    home = load_home("week")
    (seen,) = sampling.sample_experience(Task.of(home).homes, 10, 0)
    assert seen.readings["usage"].shape == (10, 24)
    assert not np.allclose(seen.readings["usage"][:7].ravel(), sample_days(home, 2, 0).usage_wh[0])


@pytest.mark.parametrize("family", ["heat", "households"])
def test_on_a_task_it_samples_training_homes_alone(family, monkeypatch):
    task, sampled = Task.of(family=family), []

    def recorded(home, count, seed):
        sampled.extend([home.name] * count)
        return sample_days(home, count, seed)

    monkeypatch.setattr(sampling, "sample_days", recorded)
    test_home = task.split("test")[0]
    planners.make("model-based", test_home, days=5, family=family).replan(task.split("test")[1])
    training = {"heat": "heat-train-", "households": tuple(f"ausgrid-{number}-" for number in CUSTOMERS["train"])}
    assert len(sampled) == 5
    assert all(name.startswith(training[family]) for name in sampled)


def test_of_a_test_household_it_knows_the_sizes_that_the_observation_shows():
    task = Task.of(family="households")
    home = task.split("test")[0]
    observation = gym.make("PACES-Homes-v0", homes=[home]).reset(seed=0)[0]
    constant, scales = observation[-19:-8], describe(home, many_households=True).scales
    shown = [20_000 * constant[3], 20_000 * constant[4], home.battery.leftover_per_kwh / constant[8]]
    known = [scales["usage"].factor, scales["solar"].factor, scales["price_chain"].factor]
    np.testing.assert_allclose(known, np.add(shown, [0, 0, np.mean(home.export_per_kwh)]), rtol=1e-5)

    # This household has the same daily totals and mean prices, but no randomness and a reversed day.
    twin = home.replace(
        usage=Usage.certain(home.usage.mean[::-1]),
        solar=Solar.certain(home.solar.mean[::-1]),
        price_chain=PriceChain.certain(home.price_chain.mean[::-1]),
    )
    policy = planners.make("model-based", home, family="households")
    for own, other in zip(policy.model.chains, policy.replan(twin).model.chains, strict=True):
        np.testing.assert_allclose(own.levels, other.levels)
        assert np.array_equal(own.transitions, other.transitions)


def possible_fees():
    """Every network fee that a home of PACES-Homes-v0 can draw, for each slot from noon, as the docs list them."""
    hours = (12 + np.arange(24)) % 24
    cents = [np.full(24, flat) for flat in range(13, 20)]
    for night, first, length, extra in product(range(8, 15), range(14, 18), range(4, 7), range(8, 23)):
        peak = (first <= hours) & (hours < first + length)
        cents.append(night + np.select([peak, (hours >= 7) & (hours < 22)], [extra, 3]))
    return np.array(cents) / 100


def test_a_test_households_first_two_observations_determine_its_tariff():
    def shown_of(prices, slot):
        return np.stack([prices[..., slot], *(prices[..., slot + 1 :][..., :n].mean(axis=-1) for n in (3, 6, 12))], -1)

    def before_fees(home):
        return home.price_chain.mean + home.export_per_kwh

    task, fees, open_at_noon = Task.of(family="households"), possible_fees(), 0
    market = before_fees(task.home)  # Its shape is the same in every home, so a training home shows it.
    homes = task.split("test")
    env = gym.make("PACES-Homes-v0", split="test")
    for number, home in enumerate(homes):
        first = env.reset(options={"home": number})[0]
        level = home.leftover_per_kwh / first[-11]
        prices = fees + market * level * first[-7] / market[0]
        fits = [
            np.isclose(shown_of(prices, slot) / level, seen[[-8, -6, -5, -4]], 1e-4).all(axis=1)
            for slot, seen in enumerate([first, env.step(np.zeros(1, np.float32))[0]])
        ]
        open_at_noon += fits[0].sum() > 1
        (found,) = fees[fits[0] & fits[1]]
        np.testing.assert_allclose(found, -np.array(describe(home, True).blank.export_per_kwh))
    assert (open_at_noon, len(homes)) == (1, 40)


def test_under_new_prices_it_keeps_its_estimate():
    home = load_home("tiny")
    policy, day = planners.make("model-based", home, days=2000), home.on_day(home.prices_per_kwh[::-1])
    replanned = policy.replan(day)
    assert replanned.model.usage.to_dict() == policy.model.usage.to_dict()
    result = planners.evaluate(replanned, day)
    assert result.objective == pytest.approx(result.optimum, rel=1e-3)
    assert planners.evaluate(policy, day).objective > result.objective


def test_a_comparison_scores_each_seed_exactly():
    jobs = make_jobs([load_home("tiny")], ["model-based@2"], range(3), steps=None, days=2)
    row = summarise([run_job(job)[0] for job in jobs])
    policies = [planners.make("model-based", "tiny", days=2, seed=seed) for seed in range(3)]
    costs = [planners.evaluate(policy, "tiny").objective for policy in policies]
    assert len(set(costs)) > 1
    assert (row["seeds"], row["exact"], row["objective"]) == (3, True, pytest.approx(np.mean(costs)))


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("model-based", {"days": 0}, "days: 0"),
        ("model-based", {"days": 2.5}, "days: 2.5"),
        ("model-based", {"days": 10**9}, "days: .* over the limit"),
        ("model-based", {"seed": -1}, "seed: -1"),
        ("model-based", {"family": "house"}, "family: there is no"),
        ("model-based", {"family": "households", "days": 1}, "other slots, chains or devices"),
        ("model-based@0", {}, "like model-based@365"),
    ],
)
def test_bad_input_is_refused(name, options, words):
    with pytest.raises(InputError, match=words):
        planners.make(name, "tiny", **options)

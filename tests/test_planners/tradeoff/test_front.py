"""The front against `dp` and a linear programme, and `constrained` wherever a planner goes."""

import itertools
import math
import re

import gymnasium as gym
import numpy as np
import pytest
from homes import random_home, random_tables, seeds, whole_data, with_tables
from hypothesis import given, settings
from occupancies import Occupancies

import planners
from paces_env import InputError, load_home
from paces_env.simulation.days import sample_days
from planners.scoring.evaluation import simulate
from planners.scoring.expectation import expected_figures
from planners.tradeoff.front import Front

PENALTIES = [0, *np.geomspace(1e-4, 1e9, 14)]


def small(seed, **options):
    """A home with every rule and a band; every other one has devices."""
    data = whole_data(seed, banded=True, **options)
    tables = random_tables(seed, data) if seed % 2 else []
    return with_tables(data, tables), data, tables


def cost_of(result, home):
    return result.objective - home.penalty_per_kwh * result.excess_wh / 1000


def check_against_dp(home, tolerance):
    """Returns the largest gap. The points are furthest from `dp` at the slopes between them."""
    points = planners.frontier(home, tolerance=tolerance)
    slopes = [1000 * (b.cost - a.cost) / (a.excess_wh - b.excess_wh) for a, b in itertools.pairwise(points)]
    assert all(0 < a < b for a, b in itertools.pairwise(slopes))
    gaps = []
    for penalty in [*PENALTIES, *(slope for slope in slopes if slope <= 1e9)]:
        best = planners.make("dp", home.replace(penalty_per_kwh=penalty)).objective
        gaps.append(min(point.cost + penalty * point.excess_wh / 1000 for point in points) - best)
        rounding = 1e-10 * max(1, abs(best))
        assert -rounding <= gaps[-1] <= tolerance * (points[-1].cost - points[0].cost) + rounding
    return max(gaps)


@pytest.mark.slow
def test_the_front_of_eco_is_within_its_tolerance_of_dp():
    assert check_against_dp(load_home("eco"), 1e-3) > 1e-6  # So the tolerance is what stopped the search.


@given(seeds)
@settings(max_examples=15)
def test_random_fronts_are_within_their_tolerance_of_dp(seed):
    check_against_dp(small(seed)[0] if seed % 3 else random_home(seed), [1e-3, 0.05][seed // 3 % 2])


def test_the_bound_holds_against_the_whole_front():
    rough, whole = Front(load_home("tiny")), planners.frontier("tiny", tolerance=0)
    points = rough.refine(0.05)[::-1]
    line = np.interp([p.excess_wh for p in whole], [p.excess_wh for p in points], [p.cost for p in points])
    assert 0 < max(line - [p.cost for p in whole]) <= rough.bound <= 0.05 * (whole[-1].cost - whole[0].cost)


@given(seeds)
@settings(max_examples=8)
def test_each_points_policy_earns_its_figures_when_asked_state_by_state(seed):
    home = small(seed)[0]
    points = planners.frontier(home, tolerance=0.05)
    assert points
    for point in points:
        result = expected_figures(planners.from_function(point.policy.decide, batched=True), home)
        assert (cost_of(result, home), result.excess_wh) == pytest.approx((point.cost, point.excess_wh), abs=1e-9)


def check_against_the_programme(seed):
    home, data, tables = small(seed, most_slots=3)
    programme = Occupancies(data, tables)
    least_wh, most_wh = programme.least(programme.excesses_wh), planners.frontier(home)[0].excess_wh
    for limit_wh in least_wh + 1e-9 + (most_wh - least_wh) * np.array([0, 0.3, 0.8, 1.5]):
        result = planners.evaluate(policy := planners.make("constrained", home, max_excess_wh=limit_wh), home, days=2)
        assert result.exact and result.excess_wh <= limit_wh + 1e-8
        assert result.objective == pytest.approx(policy.objective, abs=1e-10)
        assert cost_of(result, home) == pytest.approx(programme.least(programme.costs, limit_wh), abs=1e-8)
    if least_wh > 1e-6:
        with pytest.raises(planners.Infeasible) as refusal:
            planners.make("constrained", home, max_excess_wh=0.999 * least_wh)
        assert refusal.value.least_excess_wh == pytest.approx(least_wh, abs=1e-7)
        named = planners.make(re.search(r"constrained@\S+", str(refusal.value))[0], home)
        assert named.excess_wh == pytest.approx(least_wh, rel=2e-5)


@pytest.mark.parametrize("seed", range(8))
def test_constrained_agrees_with_a_linear_programme(seed):
    check_against_the_programme(seed)


def check_discounted(seed):
    home, data, tables = small(seed, most_slots=3)
    programme, front = Occupancies(data, tables, 0.7), Front(home, 0.7)
    least_wh, most_wh = programme.least(programme.excesses_wh), front.points[0].excess_wh
    for limit_wh in least_wh + 1e-9 + (most_wh - least_wh) * np.array([0.4, 1.5]):
        assert front.cost_within(limit_wh) == pytest.approx(programme.least(programme.costs, limit_wh), abs=1e-8)


@pytest.mark.parametrize("seed", [12, 14, 16, 17, 18, 19])
def test_a_discounted_front_agrees_with_a_linear_programme(seed):
    check_discounted(seed)


def test_a_home_without_a_band_has_one_point():
    home = load_home("tiny").replace(privacy=None)
    (point,), best = planners.frontier(home), planners.make("dp", home).objective
    assert (point.cost, point.excess_wh) == pytest.approx((best, 0))
    assert planners.evaluate(planners.make("constrained@3", home), home).objective == pytest.approx(best)


def test_the_cheapest_point_has_no_needless_excess():
    """With one price, and charge worth that price, every plan costs the same."""
    (point,) = planners.frontier(load_home("tiny").replace(prices_per_kwh=[0.2] * 8, leftover_per_kwh=0.2))
    assert point.excess_wh == 0


def test_a_point_is_not_saved_as_the_homes_own_table(tmp_path):
    with pytest.raises(InputError, match="no schedule table"):
        planners.save_table(planners.frontier("tiny")[1].policy, tmp_path / "day.paces")


@pytest.mark.parametrize("bad", [-1, math.nan, math.inf, "5", None])
def test_a_bad_limit_or_tolerance_is_refused(bad):
    with pytest.raises(InputError, match="max_excess_wh"):
        planners.make("constrained", "tiny", max_excess_wh=bad)
    with pytest.raises(InputError, match="tolerance"):
        planners.frontier("tiny", tolerance=bad)
    with pytest.raises(InputError, match="like constrained@5"):
        planners.make(f"constrained@{bad!r}", "tiny")


@pytest.fixture(scope="module")
def mixture():
    """A `constrained` policy whose two component policies differ widely, so that following only one would show."""
    policy = planners.make("constrained@200", "tiny")
    excesses_wh = [planners.evaluate(part, "tiny").excess_wh for _, part in policy.parts]
    assert min(excesses_wh) < 150 < 250 < max(excesses_wh)
    return policy


def test_a_mixture_plays_what_it_is_scored_at(mixture):
    home = load_home("tiny")
    result, trace = planners.evaluate(mixture, home), simulate(mixture, home, sample_days(home, 20_000))
    assert result.excess_wh == pytest.approx(200)
    for name, played in (("excess_wh", trace.excess_wh), ("bill", trace.bill), ("breach_probability", trace.breached)):
        assert getattr(result, name) == pytest.approx(played.mean(), abs=4 * played.std() / len(played) ** 0.5)


def test_a_mixture_plays_in_a_batch_of_envs(mixture):
    envs = gym.make_vec("PACES-v0", 4000, home="tiny", control="wide")
    agent, observations, returns = planners.as_agent(mixture, envs), envs.reset(seed=0)[0], 0
    for _ in range(8):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        returns += rewards
    assert returns.mean() == pytest.approx(-100 * mixture.objective, abs=3.5 * returns.std() / 4000**0.5)


def test_a_mixture_keeps_to_one_plan_for_each_tabular_episode(mixture):
    env = gym.make("PACES-Tiny-v0")

    def actions(agent):
        observation, taken = env.reset(seed=0)[0], []
        for _ in range(8):
            taken.append(int(agent.predict(observation)[0]))
            observation = env.step(taken[-1])[0]
        return tuple(taken)

    agent, plans = planners.as_agent(mixture, env), {actions(planners.as_agent(p, env)) for _, p in mixture.parts}
    assert {actions(agent) for _ in range(15)} == plans and len(plans) == 2


def test_a_mixture_is_certified_shielded_and_planned_again(mixture):
    worst_wh = [planners.certify(part, "tiny").worst_excess_wh for _, part in mixture.parts]
    assert planners.certify(mixture, "tiny").worst_excess_wh == max(worst_wh) > min(worst_wh)
    shielded = planners.evaluate(planners.shield(mixture, "tiny"), "tiny")
    parts = [
        probability * planners.evaluate(planners.shield(p, "tiny"), "tiny").objective
        for probability, p in mixture.parts
    ]
    assert (shielded.exact, shielded.excess_wh, shielded.objective) == (True, 0, pytest.approx(sum(parts)))
    other = mixture.home.on_day(mixture.home.prices_per_kwh[::-1])
    assert planners.evaluate(mixture.replan(other), other).excess_wh == pytest.approx(200)


def test_a_mixture_refuses_a_batch_that_it_did_not_draw_for(mixture):
    mixture.reset(2, np.random.default_rng(0))
    with pytest.raises(InputError, match="reset"):
        mixture.decide(sample_days(mixture.home, 3).first_state(mixture.home))

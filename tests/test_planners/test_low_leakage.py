"""The planner that trades cost against leakage in bits."""

import pytest
from homes import random_tables, seeds, typed_data, whole_data, with_tables
from hypothesis import given, settings

import planners
from paces_env import InputError, load_home
from paces_env.home_file.loading import build_home
from planners.scoring.expectation import expected_figures, plain_operators


@pytest.mark.slow
def test_it_halves_the_bits_of_dp_on_eco_for_under_2_percent():
    home = load_home("eco")
    best, hiding = (planners.make(name, home) for name in ("dp", "low-leakage"))
    assert planners.evaluate(hiding, home).objective < 1.02 * best.objective
    open_leak, hidden_leak = (planners.leakage(policy, home, days=400) for policy in (best, hiding))
    assert hidden_leak.interval[1] < open_leak.interval[0] / 2


@settings(max_examples=12)
@given(seeds)
def test_the_kernels_are_exact_under_its_non_convex_costs(seed):
    data = whole_data(seed, most_slots=3)
    home = with_tables(data, random_tables(seed, data)[: seed % 2]) if seed % 3 else build_home(typed_data(seed))
    policy = planners.make("low-leakage", home, percent_per_bit=20, noise_wh=3)
    problem = policy.solution.problem
    _, least = problem.backward_induction(lambda state, ahead: problem.bellman_backup(state, ahead)[1])
    assert policy.solution.objective == pytest.approx(least / home.days, abs=1e-8)
    with plain_operators():
        plainly = expected_figures(policy, home).objective
    assert planners.evaluate(policy, home).objective == pytest.approx(plainly, abs=1e-8)
    assert plainly >= planners.make("dp", home).objective - 1e-9


def test_it_pays_nothing_to_hide_the_sun_if_usage_is_certain():
    home = load_home("solar")
    home = home.replace(usage=type(home.usage).certain(home.usage.mean_w))
    assert planners.evaluate(planners.make("low-leakage", home), home).gap == pytest.approx(0)


def test_a_bit_that_is_worth_nothing_gives_dp():
    policy = planners.make("low-leakage@0", "tiny")
    assert planners.evaluate(policy, "tiny").gap == pytest.approx(0)
    with pytest.raises(InputError, match=r"like low-leakage@0\.5"):
        planners.make("low-leakage@much", "tiny")


@pytest.mark.parametrize("name", ["flat", "low-leakage"])
def test_a_table_that_would_load_as_another_policy_is_not_saved(name, tmp_path):
    with pytest.raises(InputError, match="no schedule table"):
        planners.save_table(planners.make(name, "tiny"), tmp_path / "table.paces")

"""The compiled forward pass, against following each reached state through the env's own step."""

import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from homes import random_tables, seeds, whole_data, with_tables
from hypothesis import given, settings
from promises import keepable

import planners
from paces_env import load_home
from paces_env.simulation.days import sample_days
from planners.exact.dp import DP
from planners.scoring.evaluation import simulate
from planners.scoring.expectation import expected_figures, layers, plain_operators


def assert_both_ways_agree(name, home):
    home = keepable(home, name)
    policy, best = planners.make(name, home), planners.make("dp", home).solution
    days = sample_days(home, 5)
    found = expected_figures(policy, home, best)
    with plain_operators():
        plain = expected_figures(policy, home, best)
    for ours, theirs in zip(found[:-1], plain[:-1], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)
    np.testing.assert_equal(
        simulate(found.recording or policy, home, days).outcome, simulate(policy, home, days).outcome
    )


@given(seeds)
@settings(max_examples=60)
@pytest.mark.parametrize("name", ["dp", "robust", "rule", "random"])
def test_on_random_homes(name, seed):
    data = whole_data(seed, most_slots=5)
    assert_both_ways_agree(name, with_tables(data, random_tables(seed, data) * (seed % 2)))


@pytest.mark.slow
@pytest.mark.parametrize("home", ["paper", "eco", "solar", "car", "private"])
@pytest.mark.parametrize("name", ["dp", "rule"])
def test_on_the_presets_with_their_many_ties(name, home):
    assert_both_ways_agree(name, load_home(home))


def test_a_planner_whose_decide_was_replaced_is_asked():
    class Idle(DP):
        def _decide(self, state):
            return super()._decide(state)._replace(move=0 * state.level)

    patched, best = planners.make("dp", "tiny"), planners.make("dp", "tiny")
    patched.decide = Idle(best.home).decide
    idle = planners.evaluate(planners.from_function(patched.decide, batched=True), "tiny").objective
    assert idle > 1.05 * best.objective
    for policy in (Idle(best.home), patched):
        assert planners.evaluate(policy, "tiny").objective == pytest.approx(idle)


def test_figures_that_wait_to_be_read_are_those_of_the_same_days():
    policy = planners.make("dp", "tiny")
    result, trace = (
        planners.evaluate(policy, "tiny", seed=3),
        simulate(policy, policy.home, sample_days(policy.home, 2000, 3)),
    )
    assert callable(vars(result)["own_mean_breach_probability"])
    assert pickle.loads(pickle.dumps(result)) == result
    assert 0 < dataclasses.asdict(result)["own_mean_breach_probability"] == trace.own_mean_breached.mean()


def test_a_librarys_network_is_asked_once_for_each_state(one_thread):
    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", gym.make("PACES-v0", home="tiny"), seed=0)
    policy, asked = planners.from_model(model, "tiny"), []
    reached = sum(len(layer.probability) for layer in layers(policy, policy.home))
    model.policy.action_net.register_forward_hook(lambda _, given, __: asked.append(len(given[0])))
    result = planners.evaluate(policy, "tiny")
    assert result.exact
    assert result.own_mean_breach_probability > 0
    assert sum(asked) == reached

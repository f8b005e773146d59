"""Any device of four arrays, through the step, the DP, scoring and the observation."""

import gymnasium as gym
import numpy as np
import pytest
from brute_force import WholeSearch
from gymnasium.utils.env_checker import check_env
from homes import random_tables, seeds, whole_data, with_tables
from hypothesis import given, settings
from promises import keepable, value

import planners
from paces_env import Decision, Home, InputError, load_home
from paces_env.home.device import Device
from paces_env.simulation.days import sample_days
from planners.scoring.evaluation import simulate
from planners.scoring.expectation import layers
from planners.scoring.regret import step_regret


def home_of(seed, **options):
    data = whole_data(seed, **options)
    return with_tables(data, random_tables(seed, data))


@given(seeds)
@settings(max_examples=100)
@pytest.mark.slow
def test_dp_and_robust_match_brute_force_and_earn_what_they_promise(seed):
    data = whole_data(seed, most_slots=3)
    tables = random_tables(seed, data)
    home, search = with_tables(data, tables), WholeSearch(data, tables)
    assert value("dp", home) == pytest.approx(search.adaptive(hard=False), abs=1e-9)
    assert value("robust", home) == pytest.approx(search.adaptive(hard=True), abs=1e-9)


@given(seeds)
@settings(max_examples=30)
def test_scores_regrets_certificates_and_the_shield(seed):
    home = home_of(seed, most_slots=3, banded=True)
    policy, best = planners.make("random", home), planners.make("dp", home)
    result, trace = planners.evaluate(policy, home, days=2), simulate(policy, home, sample_days(home, 4000, seed))
    assert abs(result.objective - trace.objective.mean()) < 5 * trace.objective.std() / 4000**0.5 + 1e-9
    regret = sum(
        step_regret(best.solution, each.state, each.effect) @ each.probability for each in layers(policy, home)
    )
    assert regret / home.days == pytest.approx(result.gap_money, abs=1e-9)
    worst, env = planners.certify(policy, home), gym.make("PACES-v0", home=home, control="battery")
    agent, (seen, _), excess_wh = planners.as_agent(policy, env), env.reset(options=worst.options), 0
    for _ in range(home.steps):
        seen, *_, info = env.step(agent.predict(seen)[0])
        excess_wh += info["excess_wh"]
    assert excess_wh == pytest.approx(worst.worst_excess_wh)
    assert trace.excess_wh.max() * home.days <= excess_wh + 1e-9
    home = keepable(home)
    assert planners.certify(planners.shield(planners.from_function(policy.decide, batched=True), home), home).guaranteed
    assert planners.evaluate(planners.shield(planners.make("robust", home), home), home, days=1).objective == (
        pytest.approx(value("robust", home))
    )


def pump(slots=8):
    """A test device that must run twice, or pay a penalty at the end. One run in five fails."""
    run = [[0.2, 0.8, 0], [0, 0.2, 0.8], [0, 0, 1]]
    cost, transitions = np.zeros((slots, 2, 3)), np.array([[np.eye(3), run]] * slots)
    cost[-1], transitions[-1] = [0.4, 0.2, 0], [1, 0, 0]
    return Device([1, 0, 0], [[0, 0, 0], [150, 150, 0]], cost, transitions, name="pump")


TINY = load_home("tiny")
PUMPED = TINY.replace(devices=[pump(), pump()], reference_w=TINY.reference_w, days=2)


@pytest.mark.parametrize("control", ["setpoint", "discrete", "battery"])
def test_each_control_plays_a_policy_and_scores_an_agent(control):
    env = gym.make("PACES-v0", home=PUMPED, control=control)
    check_env(env.unwrapped, skip_render_check=True)
    envs = gym.make_vec("PACES-v0", 500, home=PUMPED, control=control)
    agent = planners.as_agent(planners.make("dp", PUMPED), envs)
    exact, played = planners.evaluate(planners.from_agent(agent, envs), PUMPED), planners.evaluate_agent(agent, envs)
    assert exact.exact
    assert abs(played.objective - exact.objective) <= np.ptp(played.objective_interval) + 1e-6
    assert exact.gap < (1e-9 if control == "battery" else 0.2)
    (seen, _), (rows, _) = env.reset(seed=3), envs.reset(seed=3)
    for _ in range(PUMPED.steps):
        (seen, reward, *_), (rows, rewards, *_) = env.step(agent.predict(seen)[0]), envs.step(agent.predict(rows)[0])
        np.testing.assert_equal((seen, reward), (rows[0], rewards[0]))


def test_masks_allow_one_of_the_options_that_do_alike():
    home = PUMPED.replace(appliances=[])
    for control, shape, allowed in (("battery", (-1,), [1, 0, 1, 1]), ("discrete", (4, 9), [1, 0, 1, 0])):
        env = gym.make("PACES-v0", home=home, control=control).unwrapped
        env.reset(seed=0)
        env.batch.device_states[:] = [2, 0]
        assert env.action_masks().reshape(shape).T.ravel()[:4].tolist() == allowed


@pytest.mark.parametrize(("control", "action"), [("setpoint", [0, 0, np.nan, 0, 0]), ("battery", [0, 0, 2, 0, 0])])
def test_a_bad_option_is_refused_and_changes_nothing(control, action):
    env = gym.make("PACES-v0", home=PUMPED, control=control).unwrapped
    env.reset(seed=0)
    before = env.state
    with pytest.raises(InputError, match="action"):
        env.step(np.array(action))
    assert env.state == before


@pytest.mark.parametrize("answer", [(True, 0), Decision(True, 0, options=[0]), Decision(True, 0, options=[0, 2])])
def test_a_policy_must_give_each_device_an_option(answer):
    with pytest.raises(InputError, match="0 to 1 for pump"):
        planners.evaluate(planners.from_function(lambda state: answer), PUMPED)


@pytest.mark.parametrize("name", ["dp", "robust"])
def test_a_table_with_devices_is_saved_whole(name, tmp_path):
    home = PUMPED.replace(band_w=900)
    policy = planners.make(name, home)
    planners.save_table(policy, tmp_path / "t.paces")
    loaded = planners.load_table(tmp_path / "t.paces", home)
    assert Home.from_dict(home.to_dict()) == home != home.replace(devices=[pump()])
    assert planners.evaluate(loaded, home, days=2).objective == pytest.approx(policy.objective)


@pytest.mark.parametrize("name", ["iterative", "static", "large-home", "discreet", "nill"])
def test_a_planner_that_cannot_says_so_by_name(name):
    with pytest.raises(InputError, match=f"'{name}' cannot honour.*devices"):
        planners.make(name, PUMPED.replace(days=1))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"initial": [0.5, 0.4, 0]}, "initial are probabilities, but they add up to 0.9"),
        ({"load_wh": [[0, 0], [1, 1]]}, r"load_wh has the shape \(2, 2\).*\(A, 3\)"),
        ({"load_wh": [[0, 0, 0], [1]]}, "load_wh is ragged"),
        ({"cost": np.full((8, 2, 3), np.nan)}, r"cost\[0, 0, 0\] is nan"),
        ({"transitions": np.zeros((7, 2, 3, 3))}, r"\(8, 2, 3, 3\)"),
        ({"transitions": np.tile([2, -1, 0], (8, 2, 3, 1))}, r"transitions\[0, 0, 0\].*below zero"),
        ({"cost": np.zeros((2, 2, 3)), "transitions": np.full((2, 2, 3, 3), 1 / 3)}, "cost: has 2 entries. Give 8"),
    ],
)
def test_wrong_arrays_are_refused(change, words):
    arrays = {name: getattr(pump(), name) for name in ("initial", "load_wh", "cost", "transitions")}
    with pytest.raises(InputError, match=words):
        PUMPED.replace(devices=[Device(**arrays | change)])


def test_a_band_beside_a_device_needs_its_reference():
    with pytest.raises(InputError, match="reference_w"):
        load_home("eco").replace(devices=[pump(24)])

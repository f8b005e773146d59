"""The MDP's plain operators against brute force, and each compiled fast path against them."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from brute_force import WholeSearch
from homes import random_tables, seeds, whole_data, with_tables
from hypothesis import given, settings

import planners
from paces_env import Device, SmartHomeEnv, load_home
from paces_env.home_file.loading import build_home
from paces_env.mdp.state import device_states_of
from paces_env.simulation.controls import Control
from paces_env.simulation.decoding import CONTROLS
from paces_env.tiny import TinyEnv, table_entries
from planners.policy import Planner
from planners.scoring.expectation import expected_figures, plain_operators


def any_home(seed, **options):
    """A home that mixes every rule, with devices for half of the seeds; and the data that it was built from."""
    data = whole_data(seed, **options)
    tables = random_tables(seed, data) * (seed % 2)
    return with_tables(data, tables), data, tables


def optimal_tables(mdp):
    return mdp.backward_induction(lambda state, ahead: mdp.bellman_backup(state, ahead)[1])


@given(seeds)
@settings(max_examples=30)
def test_bellman_backups_give_the_optimum_of_brute_force_and_the_kernels_table(seed):
    home, data, tables = any_home(seed, most_slots=3)
    (plain, total), solution = optimal_tables(home.mdp), planners.make("dp", home).solution
    assert total / home.days == pytest.approx(WholeSearch(data, tables).adaptive(False), abs=1e-10)
    for step, ahead in enumerate(plain):
        compiled = solution.ahead(step % home.slots, step // home.slots) - solution.problem.final_cost
        np.testing.assert_allclose(compiled, ahead, atol=1e-10)


class Coin(Planner):
    """It follows one of two policies in each slot, by a probability that depends on the state."""

    stochastic = True

    def __init__(self, home):
        self.policies = [planners.make("random", home, seed=seed) for seed in (0, 1)]

    def choices(self, home, state):
        share = state.level % 3 / 2
        return zip((share, 1 - share), (each.decide(state) for each in self.policies), strict=True)


@given(seeds)
@settings(max_examples=30)
def test_the_policy_backup_and_both_forward_pushes_agree_on_a_stochastic_policy(seed):
    home = any_home(seed)[0]
    mdp, policy = home.mdp, Coin(home)
    total = mdp.backward_induction(
        lambda state, ahead: mdp.policy_backup(state, ahead, lambda s: policy.choices(home, s))
    )[1]
    compiled = expected_figures(policy, home)
    with plain_operators():
        plain = expected_figures(policy, home)
    assert plain.objective == pytest.approx(total / home.days, abs=1e-10)
    np.testing.assert_allclose(compiled[:6], plain[:6], atol=1e-9)
    np.testing.assert_allclose(compiled.device_visits, plain.device_visits, atol=1e-10)


@given(seeds)
@settings(max_examples=40)
@pytest.mark.parametrize("control", CONTROLS)
def test_the_envs_compiled_step_is_the_plain_step(control, seed):
    home = any_home(seed)[0]
    env = SmartHomeEnv(home, control, info_keys="devices")
    env.action_space.seed(seed)
    env.reset(seed=seed)
    for step in range(home.steps):
        state, action = env.state.batch(), env.action_space.sample()
        effect = home.mdp.step(state, Control(home, control).decisions(state, action))
        info = env.step(action)[4]
        assert {name: info[name] for name in effect.outcome._fields} == effect.outcome.take(0)._asdict()
        if step + 1 < home.steps:
            following = home.mdp.transitions(state, effect)[1]
            assert (following.columns() == env.state.batch().columns()).all(axis=1).sum() == 1


def outcomes_of(home, state, actions, control):
    """For each action: the progress, the charge, the load, the cost and the next devices' states that it leads to."""
    states = state.take(np.zeros(len(actions), int))
    effect = home.mdp.step(states, control.decisions(states, actions))
    rows = [
        device.transitions[state.slot, effect.options[:, d], device_states_of(states)[:, d]]
        for d, device in enumerate(home.devices)
    ]
    columns = effect.progress, effect.levels, effect.outcome.devices_wh, effect.outcome.cost, *rows
    return effect, list(map(tuple, np.column_stack(columns).tolist()))


@given(seeds)
@settings(max_examples=120)
@pytest.mark.parametrize("name", ["battery", "discrete"])
def test_allowed_actions_do_what_they_say_and_every_distinct_outcome_has_one(name, seed):
    home = any_home(seed)[0]
    env, control, n = SmartHomeEnv(home, name), Control(home, name), len(home.appliances)
    sizes = np.ravel(getattr(env.action_space, "nvec", None) if name == "battery" else env.action_space.n)
    actions = np.array(list(itertools.product(*map(range, sizes))))
    entries = actions + np.append(0, sizes.cumsum()[:-1])
    env.action_space.seed(seed)
    info = env.reset(seed=seed)[1]
    for _ in range(home.steps):
        state, mask = env.state.batch(), env.action_masks()
        np.testing.assert_equal(control.masks(state)[0], mask)
        assert (info["action_mask"] >= mask).all()
        allowed, (effect, outcomes) = mask[entries].all(axis=1), outcomes_of(home, state, actions, control)
        assert set(itertools.compress(outcomes, allowed)) == set(outcomes)
        asked = actions[:, :n] if name == "battery" else actions // 9 >> np.arange(n) & 1
        under_way = home.mdp.running(state, False) & (state.progress > 0) & ~home.rules.timing[:, 3].astype(bool)
        assert (((effect.progress > state.progress) & ~under_way) == asked)[allowed].all()
        if name == "battery":  # One flag serves all sets of starts and options, so it must hold for one of them.
            made = allowed & (effect.levels - state.level == actions[:, -1] - home.rules.max_down)
            assert set(actions[made, -1]) == set(actions[allowed, -1])
        info = env.step(env.action_space.sample())[4]


def test_a_battery_that_may_not_charge_from_the_grid_has_no_charging_move_at_night():
    home = load_home("solar").replace(from_grid=False)
    env = gym.make("PACES-v0", home=home, control="battery").unwrapped
    info = env.reset(seed=0)[1]
    while home.slot_labels[env.state.slot] != "23:00":
        info = env.step([0])[4]
    rest = home.rules.max_down
    assert env.state.level < home.rules.top
    assert env.action_masks()[rest]
    assert not env.action_masks()[rest + 1 :].any()
    assert not info["action_mask"][rest + 1 :].any()


@given(seeds)
@settings(max_examples=25)
def test_tiny_tabulates_any_small_home(seed):
    home = any_home(seed, most_slots=2)[0]
    while table_entries(home) > 100_000:
        home = home.with_capacity(home.battery.capacity_wh // 20 * 10).replace(appliances=home.appliances[:0])
        home = home if home.battery.capacity_wh else home.replace(devices=home.devices[:1], days=1)
    env = TinyEnv(home)
    values = np.zeros(env.end + 1)
    for state in reversed(range(env.end)):
        returns = (sum(p * (reward + values[after]) for p, after, reward, _ in each) for each in env.P[state].values())
        values[state] = max(returns)
    best = planners.make("dp", home)
    assert env.initial_state_distrib @ values == pytest.approx(-100 * home.days * best.objective, abs=1e-8)
    assert planners.evaluate_agent(planners.as_agent(best, env), env, days=6).gap_money == pytest.approx(0, abs=1e-10)


def test_tiny_spells_out_solar_devices_and_days():
    pump = Device([0, 1], [[0, 0], [50, 50]], np.zeros((2, 2, 2)), [[np.eye(2), [[1, 0], [1, 0]]]] * 2, "pump")
    home = build_home({"prices": {"per_kwh": [0.1, 0.2]}, "solar": {"profile_w": [80, 0]}, "days": 2})
    env = TinyEnv(home.replace(devices=[pump]), "ansi")
    assert env.describe(env.reset(seed=0)[0]) == (0, (), 0, 0, 0.1, 80, (1,), 0)
    assert env.step(env.action_of([], 0, options=[0]))[1] == 0
    number, reward, *_ = env.step(env.action_of([], 0, options=[1]))
    assert (env.describe(number), reward) == ((0, (), 0, 0, 0.1, 80, (0,), 1), pytest.approx(-1))
    assert "pump" in env.render()

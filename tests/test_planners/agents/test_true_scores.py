"""Whatever the agent and its wrappers, its score agrees with a plain rollout loop."""

import copy
import itertools
import sys
import types

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_loop import ACT, HIDDEN, HOME, Hidden, assert_true, bare, linear, predicting, score, truth

import paces_env
import planners
from paces_env import InputError

pytestmark = pytest.mark.filterwarnings("ignore:This policy was not shown", "ignore:.*WARN")


def settled(env):
    env = wrappers.NormalizeObservation(env)
    truth(lambda: lambda seen: np.zeros(3, np.float32), env)
    env.update_running_mean = False
    return env


class Guard(gym.ActionWrapper):
    """A wrapper that changes only extreme actions, so that probing it with random actions would not reveal it."""

    def action(self, action):
        return np.where(np.abs(action) > 0.9999, action * 0.2, action).astype(np.float32)


class Squared(wrappers.ClipAction):
    def action(self, action):
        return np.square(action)


def patched(env):
    env = wrappers.ClipAction(env)
    env.action = np.negative
    return env


def reads_the_env(env):
    return wrappers.TransformAction(env, lambda action: action * (-1) ** int(env.unwrapped.state.level), None)


def smoothing(env):
    last = [0]

    def smooth(seen):
        last[0] = seen if env.unwrapped.state.slot == 0 else (last[0] + seen) / 2
        return last[0]

    return wrappers.TransformObservation(env, smooth, None)


def rescaled(env):
    env = wrappers.TransformAction(env, lambda action: action, gym.spaces.Box(-1, 1, (3,)))
    return wrappers.RescaleAction(env, np.float32(-1), np.float32(2))


KNOWN = {
    "normalise": settled,
    "clip observations": lambda env: wrappers.TransformObservation(env, lambda seen: np.clip(seen, -0.5, 0.9), None),
    "shift": lambda env: wrappers.TransformObservation(env, lambda seen: np.roll(seen, 1), None),
    "flatten": wrappers.FlattenObservation,
    "doubles": lambda env: wrappers.DtypeObservation(env, np.float64),
    "rescale": rescaled,
    "clip actions": wrappers.ClipAction,
    "reverse": lambda env: wrappers.TransformAction(env, lambda action: action[::-1] - np.float32(0.1), None),
    "reads the env": reads_the_env,
    "statistics": lambda env: wrappers.RecordEpisodeStatistics(env, stats_key=str(id(env))),
}
UNKNOWN = {
    "seldom acts": Guard,
    "subclass": Squared,
    "replaced method": patched,
    "delay": lambda env: wrappers.DelayObservation(env, 1),
    "stack": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    "a function with memory": smoothing,
}


@settings(max_examples=40)
@given(st.lists(st.sampled_from([*KNOWN, *KNOWN, *UNKNOWN]), max_size=4), st.integers(0, 99), st.booleans())
@pytest.mark.slow
def test_random_stacks_and_agents_score_as_they_play(names, seed, remembers):
    env = bare()
    for name in names:
        env = (KNOWN | UNKNOWN)[name](env)
    act = linear(env, seed, scale=(0.6, 8)[seed % 2])
    value = truth(Hidden(act).for_a_day if remembers else lambda: act, env)
    result = score(Hidden(act) if remembers else act, env, days=100)
    assert abs(result.objective - value) <= np.ptp(result.objective_interval) + 1e-9
    if "a function with memory" not in names:  # Its memory may never change this agent's answer.
        assert result.exact == (not remembers and set(names) <= set(KNOWN))


@pytest.mark.parametrize("name", [*KNOWN, *UNKNOWN])
def test_each_wrapper_is_applied_or_played(name):
    env = (KNOWN | UNKNOWN)[name](bare())
    act = linear(env, scale=8 if name == "seldom acts" else 0.6)
    assert_true(score(act, env), truth(lambda: act, env), name in KNOWN)


def test_a_clip_after_normalising_comes_after_it():
    env = KNOWN["clip observations"](settled(bare()))
    assert_true(score(linear(env), env), truth(lambda: linear(env), env), True)


def test_a_subclass_of_our_env_is_played_and_the_result_says_why():
    class Quartered(paces_env.SmartHomeEnv):
        def step(self, action):
            return super().step(np.asarray(action) * np.float32(0.25))

    env = Quartered(home=HOME)
    result = score(linear(env), env)
    assert_true(result, truth(lambda: linear(env), env), False)
    assert "Quartered" in result.why_played


def test_a_method_replaced_on_the_class_is_played(monkeypatch):
    step = paces_env.SmartHomeEnv.step
    monkeypatch.setattr(paces_env.SmartHomeEnv, "step", lambda self, action: step(self, -action))
    env = bare()
    assert_true(score(linear(env), env), truth(lambda: linear(env), env), False)


def test_an_agent_that_reads_its_env_is_played_there():
    env = bare()

    def act(seen):
        return linear(env)(seen) * (-1) ** int(env.unwrapped.state.level)

    assert_true(score(act, env), truth(lambda: act, env), False)
    assert env.unwrapped.state.slot == 8


def test_dictionaries_of_observations_and_numbered_actions():
    env = wrappers.TransformObservation(bare(), lambda seen: {"clock": seen[:8], "rest": seen[8:]}, None)
    env = wrappers.TransformAction(env, lambda n: np.array([1, -1, n / 2 - 1], np.float32), gym.spaces.Discrete(5))

    def act(seen):
        return (seen["clock"].argmax(axis=-1) + (seen["rest"][..., -1] > 0)) % 5

    assert_true(score(act, env), truth(lambda: act, env), True)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_vector_wrappers_are_applied_like_single_ones(mode):
    envs, env = gym.make_vec("PACES-v0", 7, mode, home=HOME), bare()
    for module in (wrappers.vector, wrappers):
        stack = module.RescaleAction(env if module is wrappers else envs, np.float32(-1), np.float32(3))
        stack = module.RescaleObservation(stack, np.float32(-2), np.float32(1))
        env, envs = (stack, envs) if module is wrappers else (env, stack)
    assert_true(score(linear(env), envs), truth(lambda: linear(env), env), True)


def test_envs_whose_wrappers_differ_are_played():
    def scaled(factor):
        return wrappers.TransformAction(bare(), lambda action: factor * action, None)

    envs, act = gym.vector.SyncVectorEnv([lambda: scaled(1), lambda: scaled(-1)]), linear(bare())
    result = score(act, envs, days=1500)
    assert_true(result, np.mean([truth(lambda: act, scaled(factor)) for factor in (1, -1)]), False)
    alike = gym.vector.SyncVectorEnv([lambda: wrappers.ClipAction(bare())] * 2)
    assert_true(score(act, alike), truth(lambda: act, bare()), True)


def test_what_cannot_be_played_in_the_env_is_refused_or_says_what_was_assumed():
    policy = planners.from_agent(linear(bare()), Guard(bare()))
    for call in (
        lambda: planners.evaluate(policy, HOME.replace(penalty_per_kwh=3)),
        lambda: planners.evaluate(planners.shield(policy, HOME.replace(band_w=900)), HOME),
        lambda: planners.certify(policy, HOME),
    ):
        with pytest.raises(InputError, match="evaluate"):
            call()
    logged = planners.from_agent(linear(bare()), type("Logged", (gym.Wrapper,), {})(bare()))
    with pytest.warns(UserWarning, match="Logged.*assumed"):
        assert not planners.evaluate(logged, HOME.replace(penalty_per_kwh=3), days=5).exact


def test_a_played_agent_meets_the_day_of_prices_that_it_is_scored_on():
    env, today = gym.make("PACES-Daily-v0", home=HOME), HOME.on_day(HOME.prices_per_kwh[::-1])
    exact = planners.evaluate(planners.from_agent(linear(env), env), today)
    played = planners.evaluate(planners.from_agent(linear(env), gym.Wrapper(env)), today, days=150)
    assert_true(played, exact.objective, False)


def test_a_normaliser_that_has_only_begun_goes_on_learning_and_is_put_back():
    envs = wrappers.vector.NormalizeObservation(gym.make_vec("PACES-v0", 500, home=HOME))
    envs.reset(seed=0)
    clone, act, before = copy.deepcopy(envs), linear(bare()), envs.obs_rms.mean.copy()
    with pytest.warns(UserWarning, match="only begun"):
        result = score(act, envs, days=500)
    seen, costs = clone.reset(seed=1)[0], 0
    for _ in range(8):
        seen, rewards, *_ = clone.step(act(seen))
        costs = costs - rewards / 100
    assert not result.exact
    assert abs(result.objective - costs.mean()) < 4 * costs.std() / 500**0.5 + np.ptp(result.objective_interval)
    np.testing.assert_equal(envs.obs_rms.mean, before)


@pytest.mark.parametrize(
    "agent",
    [
        HIDDEN,
        lambda seen, carry=None: HIDDEN.predict(seen, carry),
        lambda seen, carry, action_mask=None: HIDDEN.predict(seen, carry),
        predicting(lambda seen, *, h=None, deterministic=False: HIDDEN.predict(seen, h)),
        predicting(lambda seen, **given: HIDDEN.predict(seen, given.get("state"))),
    ],
)
def test_a_memory_is_passed_back_under_any_name(agent):
    value = truth(HIDDEN.for_a_day, bare())
    assert value != pytest.approx(truth(lambda: HIDDEN.act, bare()), rel=0.1)
    assert_true(planners.evaluate_agent(agent, bare(), days=150), value, False)
    assert_true(score(agent, bare()), value, False)


@pytest.mark.parametrize(
    "agent",
    [
        lambda seen, h=None, c=None: (*HIDDEN.predict(seen, h), c),
        lambda seen, hidden=0.0: HIDDEN.predict(seen, hidden),
        lambda seen, info, hidden: HIDDEN.predict(seen, hidden),
        predicting(lambda seen, **given: HIDDEN.predict(seen, given.get("hidden"))),
    ],
)
def test_a_memory_that_cannot_be_passed_back_is_refused(agent):
    for call in (planners.evaluate_agent, score):
        with pytest.raises(InputError, match=r"act\(observation, state=None\)"):
            call(agent, bare())


@pytest.mark.parametrize(
    "agent",
    [
        predicting(lambda state: ACT(state)),
        predicting(lambda seen, **given: ACT(seen, **given)),
        lambda seen: (ACT(seen), None),
        lambda seen, explore=False: (ACT(seen), "log chance", "value"),
        lambda seen: tuple(ACT(seen)),
    ],
    ids=["state is the observation", "passes keywords on", "with None", "with extras", "a tuple is the action"],
)
def test_ordinary_signatures_and_answers(agent):
    value = truth(lambda: ACT, bare())
    assert_true(score(agent, bare()), value, True)
    assert_true(planners.evaluate_agent(agent, bare(), days=150), value, False)


def test_a_scikit_learn_pipeline():
    pytest.importorskip("sklearn", reason="needs the audit extra")
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    rows = np.random.default_rng(0).random((50, *bare().observation_space.shape))
    pipeline = make_pipeline(StandardScaler(), Ridge()).fit(rows, ACT(rows))
    value = truth(lambda: lambda seen: pipeline.predict([seen])[0], bare())
    assert_true(score(pipeline, bare()), value, True)
    assert_true(planners.evaluate_agent(pipeline, bare(), days=60), value, False)


def test_bfloat16():
    torch = pytest.importorskip("torch", reason="needs the rl extra")

    def act(seen):
        return torch.as_tensor(ACT(seen)).bfloat16()

    assert_true(score(act, bare()), truth(lambda: lambda seen: act(seen).float().numpy(), bare()), True)


def test_a_tianshou_policy_is_called_as_its_collector_would(monkeypatch):
    class Batch(dict):
        __getattr__, get_keys = dict.__getitem__, dict.keys

    class Policy:
        __module__ = "tianshou.algorithm"

        def __call__(self, batch, state=None):
            return Batch(act=-ACT(batch.obs), state=Batch())

        def map_action(self, act):
            return -act

    monkeypatch.setitem(sys.modules, "tianshou.data", types.SimpleNamespace(Batch=Batch, to_numpy=np.asarray))
    assert_true(score(Policy(), bare()), truth(lambda: ACT, bare()), True)


def test_an_agent_that_counts_its_steps_is_not_put_out_of_step():
    def counting():
        slots = itertools.cycle(range(8))
        return lambda seen: ACT(seen) * (-1) ** (next(slots) in (1, 2, 5))

    assert_true(score(counting(), bare()), truth(counting, bare()), False)

"""The batched env of every id, against Gymnasium's own vector of single envs."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import planners
from paces_env import InputError, load_home
from paces_env.vector import SmartHomeVectorEnv

IDS = [name for name in gym.registry if name.startswith("PACES")]
SOLAR = load_home("solar")
HOMES = [SOLAR.with_capacity(2000), SOLAR.replace(prices_per_kwh=[2 * each for each in SOLAR.prices_per_kwh])]


def assert_alike(ours, theirs):
    np.testing.assert_equal(*([list(each[-1].pop("final_obs", [])), *each] for each in (ours, theirs)))


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
@pytest.mark.parametrize("name", IDS)
def test_seeds_partial_resets_and_autoresets_agree_with_gymnasiums(name, mode):
    """The default mode gets the plain call. The others get a control that has action masks."""
    batched, plain = name != "PACES-Tiny-v0", mode is gym.vector.AutoresetMode.NEXT_STEP
    arguments = {"control": "battery"} if batched and not plain else {}
    asked = {} if plain else {"autoreset_mode": mode} if batched else {"vector_kwargs": {"autoreset_mode": mode}}
    ours = gym.make_vec(name, 3, **arguments, **asked)
    theirs = gym.vector.SyncVectorEnv([lambda: gym.make(name, **arguments)] * 3, autoreset_mode=mode)
    if space := getattr(theirs.envs[0].unwrapped, "reward_space", None):
        theirs._rewards = np.zeros((3, *space.shape), space.dtype)  # as MO-Gymnasium's subclass does
    assert isinstance(ours, SmartHomeVectorEnv) == batched
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    ours.action_space.seed(0)

    def reset(seed=None, **options):
        assert_alike(*(envs.reset(seed=seed, options=dict(options)) for envs in (ours, theirs)))

    def play(steps):
        for _ in range(steps):
            answers = ours.step(actions := ours.action_space.sample())
            assert_alike(answers, theirs.step(actions))
            if mode.value == "Disabled" and answers[2].any():
                reset(reset_mask=answers[2])

    assert_alike(ours.reset(seed=np.arange(3)), theirs.reset(seed=0))
    play(3)
    reset([None, None, None])
    play(2)
    reset(reset_mask=np.array([False, True, False]))
    play(1)
    reset([None, 8, 9], reset_mask=np.array([True, False, True]))
    play(theirs.call("home")[0].steps + 4)
    assert ours.call("home") == theirs.call("home")
    if arguments:
        np.testing.assert_equal(ours.action_masks(), theirs.call("action_masks"))


def summed(env):
    return gym.wrappers.TransformReward(env, np.sum)


@pytest.mark.parametrize("name", IDS)
def test_wrappers_and_vector_kwargs_get_gymnasiums_vector_env_in_that_call_alone(name):
    usual = type(gym.make_vec(name))
    wrapped, configured = gym.make_vec(name, 2, wrappers=[summed]), gym.make_vec(name, vector_kwargs={"copy": False})
    assert not configured.copy
    for envs in (wrapped, gym.make_vec(wrapped.spec), gym.make_vec(summed(gym.make(name)).spec, 2)):
        assert [(type(each), each.spec.id) for each in envs.envs] == [(gym.wrappers.TransformReward, name)] * 2
        envs.reset(seed=np.arange(2))
        assert envs.step(envs.action_space.sample())[1].shape == (2,)
    assert type(gym.make_vec(name)) is usual


def test_a_mode_that_is_asked_for_is_kept_and_a_spec_saves_as_plain_data():
    with pytest.raises(gym.error.Error, match="wrappers argument"):
        gym.make_vec("PACES-Heat-v0", 2, "vector_entry_point", wrappers=[summed])
    spec = gym.make("PACES-Heat-v0", split="test").spec
    assert isinstance(gym.make_vec(spec, 2, disable_env_checker=True), SmartHomeVectorEnv)
    assert gym.envs.registration.EnvSpec.from_json(spec.to_json()) == spec == pickle.loads(pickle.dumps(spec))
    assert b"vector_mode" not in pickle.dumps(spec)


@pytest.mark.parametrize(
    "use", [lambda envs: envs.envs, lambda envs: envs.set_attr("a", 1), lambda envs: envs.call("a")]
)
def test_what_needs_single_envs_names_the_mode_that_has_them(use):
    with pytest.raises((AttributeError, InputError), match="vectorization_mode='sync'"):
        use(gym.make_vec("PACES-Heat-v0"))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
@pytest.mark.parametrize("name", ["PACES-Daily-v0", "PACES-Heat-v0", "PACES-Homes-v0"])
def test_a_copy_goes_on_alike_when_the_original_is_gone(name, clone):
    envs = gym.make_vec(name, 4)
    envs.reset(seed=0)
    actions, clone = envs.action_space.sample(), clone(envs)
    expected = [envs.step(actions)[:2] for _ in range(30)]
    del envs
    np.testing.assert_equal([clone.step(actions)[:2] for _ in range(30)], expected)


def test_regret_follows_each_envs_own_home_and_step():
    ours, theirs = (planners.Regret(gym.make_vec("PACES-Homes-v0", 3, how, homes=HOMES)) for how in (None, "sync"))
    actions = np.array([[0.0], [0.5], [-0.5]])
    for seed, options in ((1, {}), (None, {"reset_mask": np.array([False, True, False])})):
        for envs in (ours, theirs):
            envs.reset(seed=seed, options=dict(options))
        for _ in range(15):
            np.testing.assert_allclose(*(envs.step(actions)[4]["total_regret"] for envs in (ours, theirs)), atol=1e-12)
    assert ours.gap == pytest.approx(theirs.gap)
    assert ours.gap > 0


def test_a_planner_plays_a_batch_of_different_homes_at_their_optima():
    envs = gym.make_vec("PACES-Heat-v0", 3, control="battery", split="validation")
    policy = planners.make("dp", envs.call("home")[0])
    regret = planners.Regret(envs)
    agent, (observations, _) = planners.as_agent(policy, envs), regret.reset(seed=0)
    assert len(set(envs.call("home"))) == 3
    for _ in range(24):
        observations, *_, info = regret.step(agent.predict(observations)[0])
    np.testing.assert_allclose(info["total_regret"], 0, atol=1e-9)


def test_homes_are_drawn_and_scored_by_their_weights():
    envs = gym.make_vec("PACES-Homes-v0", 4000, homes=[*HOMES, SOLAR], weights=[1, 3, 0])
    envs.reset(seed=0)
    assert np.bincount(envs.batch.homes) / 4000 == pytest.approx([0.25, 0.75], abs=0.02)
    env = gym.make("PACES-Homes-v0", homes=HOMES, weights=[1, 3])
    optima = [planners.make("dp", home).objective for home in HOMES]
    assert planners.evaluate_agent(lambda _: np.zeros(1), env, days=4).optimum == pytest.approx(
        np.dot(optima, [0.25, 0.75])
    )


def test_a_vector_that_renders_is_one_of_single_envs():
    envs = gym.make_vec("PACES-Heat-v0", 2, render_mode="ansi")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    assert ["heat pump" in text for text in envs.render()] == [True, True]


def test_the_keys_of_info_go_by_a_name():
    def keys(**arguments):
        env = gym.make("PACES-v0", **arguments)
        return env.unwrapped.info_keys, len(env.reset()[1])

    worn = load_home("eco").replace(wear_per_kwh=1e-12)
    assert [keys(), keys(home=worn), keys(home=worn, info_keys="paper")] == [
        ("paper", 10),
        ("whole-home", 15),
        ("paper", 10),
    ]
    assert keys(info_keys="devices") == ("devices", 18)


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("PACES-v0", {"homes": ["eco"]}, "PACES-Homes-v0"),
        ("PACES-Heat-v0", {"home": "heat"}, r"homes=\[...\]"),
        ("PACES-Heat-v0", {"prices": "model"}, "prices: this env draws whole homes"),
        ("PACES-Heat-v0", {"replay": np.ones((3, 24))}, "replay"),
        ("PACES-Homes-v0", {"homes": HOMES, "weights": [1]}, "one for each home"),
        ("PACES-Homes-v0", {"homes": HOMES, "weights": [0, 0]}, "all are zero"),
        ("PACES-v0", {"info_keys": "all"}, "whole-home"),
    ],
)
def test_arguments_that_do_not_go_together_are_refused(name, arguments, words):
    with pytest.raises(InputError, match=words):
        gym.make_vec(name, 2, **arguments)


@pytest.mark.parametrize("how", [{"seed": [1, 2]}, {"seed": -1}, {"seed": 1.5}, {"options": {"reset_mask": [0, 0, 0]}}])
def test_a_bad_reset_is_refused(how):
    with pytest.raises(InputError, match=r"seed|reset_mask"):
        gym.make_vec("PACES-v0", 3).reset(**how)

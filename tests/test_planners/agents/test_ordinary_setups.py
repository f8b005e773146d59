"""Agents and wrapper stacks as RL users write them, each with its score checked against a plain rollout loop."""

import doctest

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from plain_loop import ACT, HIDDEN, HOME, assert_true, bare, predicting, score, truth

import paces_env
import planners
from paces_env import InputError

pytestmark = pytest.mark.filterwarnings("ignore:This policy was not shown", "ignore:.*WARN")


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="needs the rl extra")


@pytest.mark.parametrize("function", [planners.from_agent, planners.evaluate_agent], ids=lambda each: each.__name__)
def test_the_docstrings_examples(function):
    (examples,) = doctest.DocTestFinder().find(function, globs={})
    assert examples.examples
    assert not doctest.DocTestRunner().run(examples).failed


def test_cleanrls_stack_for_continuous_actions():
    def make():
        env = wrappers.ClipAction(wrappers.RecordEpisodeStatistics(wrappers.FlattenObservation(bare())))
        env = wrappers.NormalizeObservation(env)
        env = wrappers.TransformObservation(env, lambda seen: np.clip(seen, -1, 1), env.observation_space)
        return wrappers.TransformReward(wrappers.NormalizeReward(env), lambda reward: np.clip(reward, -10, 10))

    envs = gym.vector.SyncVectorEnv([make])
    envs.reset(seed=0)
    for _ in range(600):
        envs.step(np.zeros((1, 3), np.float32))
    result, normalised = score(ACT, envs), envs.envs[0].env.env
    normalised.env.update_running_mean = False
    assert_true(result, truth(lambda: ACT, normalised), True)


def test_envs_that_each_made_the_same_wrappers_are_exact():
    def make():
        env = wrappers.TransformObservation(bare(), lambda seen: np.clip(seen, 0, limit), None)
        return wrappers.DiscretizeAction(env, 3)

    def act(seen):
        return (ACT(seen) > 0) @ [18, 6, 2]

    limit = 0.8
    assert_true(score(act, gym.vector.SyncVectorEnv([make] * 3)), truth(lambda: act, make()), True)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env, n: wrappers.DiscretizeAction(env, (2, 2 + n, 3 - n)),
        lambda env, n: wrappers.TransformAction(env, lambda _, n=n: np.full(3, n), gym.spaces.Discrete(12)),
    ],
    ids=["bins", "defaults"],
)
def test_envs_whose_wrappers_only_look_alike_are_played(wrap):
    envs = gym.vector.SyncVectorEnv([lambda: wrap(bare(), 0), lambda: wrap(bare(), 1)])
    assert "differ" in score(lambda seen: np.full(len(seen), 8), envs, days=4).why_played


def test_a_function_that_reads_a_wrappers_count_is_played():
    counted = wrappers.RecordEpisodeStatistics(bare())
    env = wrappers.TransformAction(counted, lambda action: action * (-1) ** counted.episode_lengths, None)
    assert_true(score(ACT, env), truth(lambda: ACT, env), False)


def test_a_time_limit_on_an_env_that_was_not_registered():
    assert_true(score(ACT, wrappers.TimeLimit(paces_env.SmartHomeEnv(HOME), 8)), truth(lambda: ACT, bare()), True)


def test_a_subclass_that_shapes_rewards_is_scored_on_another_home_with_a_warning():
    class Shaped(paces_env.SmartHomeEnv):
        def step(self, action):
            seen, reward, *rest = super().step(action)
            return seen, reward / 10, *rest

    other = HOME.replace(penalty_per_kwh=3)
    with pytest.warns(UserWarning, match="Shaped.*assumed"):
        result = planners.evaluate(planners.from_agent(ACT, Shaped(HOME)), other, days=300)
    assert_true(result, truth(lambda: ACT, gym.make("PACES-v0", home=other)), False)


@pytest.mark.filterwarnings("ignore:__array_wrap__")
@pytest.mark.parametrize("takes_tensors", [False, True])
def test_an_env_that_gives_tensors(torch, takes_tensors):
    env = wrappers.TransformObservation(wrappers.ClipAction(bare()), torch.as_tensor, None)
    env = wrappers.TransformAction(env, torch.Tensor.numpy, None) if takes_tensors else env

    def act(seen):
        return torch.tensor(ACT(seen.numpy()), requires_grad=True)

    value = truth(lambda: ACT, bare())
    assert_true(score(act, env), value, True)
    assert_true(score(act, gym.Wrapper(env), days=60), value, False)
    assert_true(planners.evaluate_agent(act, env, days=60), value, False)


def test_a_torch_module_with_a_pair_as_its_memory(torch):
    class Recurrent(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.cell = torch.nn.LSTMCell(bare().observation_space.shape[0], 3)

        def forward(self, seen, hx_cx=None):
            hx_cx = self.cell(3 * torch.as_tensor(seen), hx_cx)
            return 3 * hx_cx[1], hx_cx

    def for_a_day():
        memory = [None]

        def act(seen):
            action, memory[0] = module(seen, memory[0])
            return action.detach().numpy()

        return act

    torch.manual_seed(0)
    module = Recurrent()
    assert_true(score(module, gym.make_vec("PACES-v0", 50, home=HOME)), truth(for_a_day, bare()), False)


@pytest.mark.parametrize(
    "agent",
    [
        lambda *given, **named: HIDDEN.predict(*given, **named),
        lambda seen, *memory: HIDDEN.predict(seen, *memory),
        lambda seen, charged=False: (ACT(seen) * (-1) ** charged, True),
        lambda seen, mode="wait": (ACT(seen) * (mode == "wait"), "go"),
    ],
    ids=["under a decorator", "by position", "a flag", "a word"],
)
def test_a_memory_that_a_signature_hides_is_refused(agent):
    for call in (planners.evaluate_agent, score):
        with pytest.raises(InputError, match=r"act\(observation, state=None\)"):
            call(agent, bare())


@pytest.mark.parametrize(
    "agent",
    [
        lambda seen, action=None: (ACT(seen) if action is None else action, -np.abs(ACT(seen))),
        lambda seen, action=None: (ACT(seen), "log chance", "entropy", "value"),
        predicting(lambda seen, **given: (ACT(seen), given["state"])),
    ],
    ids=["with its log chance", "as in CleanRL", "reads state from its keywords"],
)
def test_agents_that_only_seem_to_remember(agent):
    assert_true(score(agent, bare()), truth(lambda: ACT, bare()), True)


def test_episode_start_is_true_in_the_first_slot_alone():
    def predict(seen, state=None, episode_start=None):
        return np.where(episode_start[:, None], 1, ACT(seen)), None

    value = truth(lambda: lambda seen: np.ones(3) if seen[0] else ACT(seen), bare())
    assert value != pytest.approx(truth(lambda: ACT, bare()))
    assert_true(score(predicting(predict), bare()), value, True)


def test_masks_are_given_under_the_name_that_info_has():
    env = bare(control="discrete")
    liking = np.random.default_rng(1).normal(size=(*env.observation_space.shape, env.action_space.n))

    def act(seen, action_mask=None):
        return np.where(True if action_mask is None else action_mask, seen @ liking, -np.inf).argmax(axis=-1)

    value = truth(lambda: lambda seen: act(seen, env.unwrapped.action_masks()), env)
    assert value != pytest.approx(truth(lambda: act, env))
    assert_true(score(act, env), value, True)


@pytest.mark.parametrize("name", ["PACES-Tiny-v0", "PACES-Week-v0"])
@pytest.mark.slow
def test_other_envs_are_applied_as_they_are_played(name):
    def make():
        return wrappers.FlattenObservation(gym.make(name))

    env = make()
    space = env.action_space
    weights = np.random.default_rng(0).normal(size=(*env.observation_space.shape, *(space.shape or [space.n])))

    def act(seen):
        return np.tanh(seen @ weights) if space.shape else (seen @ weights).argmax(axis=-1)

    envs = gym.vector.SyncVectorEnv([make] * 4)
    exact = planners.evaluate(planners.from_agent(act, envs), env.unwrapped.home, days=10)
    assert exact.exact
    assert_true(planners.evaluate_agent(act, envs, days=300), exact.objective, False)

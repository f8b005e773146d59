"""An agent whose wrappers split an observation or an action into a `Tuple` scores as it does without them."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers

import planners
from paces_env import InputError

WEIGHTS = np.random.default_rng(0).normal(size=(17, 3))
ACTIONS = spaces.Tuple([spaces.Box(-1, 1, (2,)), spaces.Box(-1, 1, (1,))])


def box(size):
    return spaces.Box(-np.inf, np.inf, (size,))


def act(rows):
    return np.sign(rows @ WEIGHTS).astype(np.float32) * np.float32([1, 1, 0.4])


def bare():
    return gym.make("PACES-v0", home="tiny")


def ragged():
    return wrappers.TransformObservation(bare(), lambda seen: (seen[:8], seen[8:]), spaces.Tuple([box(8), box(9)]))


def nested():
    space = spaces.Dict(clock=box(8), rest=spaces.Tuple([box(2), spaces.Tuple([box(3), box(4)])]))
    return wrappers.TransformObservation(
        bare(), lambda seen: {"clock": seen[:8], "rest": (seen[8:10], (seen[10:13], seen[13:]))}, space
    )


def even():
    return wrappers.TransformObservation(bare(), lambda seen: (seen, -seen), spaces.Tuple([box(17), box(17)]))


def in_parts():
    return wrappers.TransformAction(bare(), np.concatenate, ACTIONS)


def vector(make):
    return lambda: gym.vector.SyncVectorEnv([make] * 3)


def act_on_parts(seen):
    return act(np.hstack(seen))


def act_on_nested(seen):
    return act(np.hstack([seen["clock"], seen["rest"][0], *seen["rest"][1]]))


def act_in_parts(rows):
    return act(rows)[:, :2], act(rows)[:, 2:]


CASES = {
    "ragged": (ragged, act_on_parts),
    "ragged vector": (vector(ragged), act_on_parts),
    "nested": (nested, act_on_nested),
    "nested vector": (vector(nested), act_on_nested),
    "flattened again": (lambda: wrappers.FlattenObservation(ragged()), act),
    "even": (even, lambda seen: act(seen[:, 0])),
    "even vector": (vector(even), lambda seen: act(seen[0])),
    "actions": (in_parts, act_in_parts),
    "actions vector": (vector(in_parts), act_in_parts),
    "actions and no memory": (in_parts, lambda rows, state=None: (act_in_parts(rows), None)),
    "a tuple for a box": (lambda: wrappers.TransformAction(bare(), tuple, None), act),
}


def score(agent, env, **options):
    return planners.evaluate(planners.from_agent(agent, env), "tiny", **options)


@pytest.mark.parametrize("name", CASES)
def test_it_is_scored_exactly(name):
    make, agent = CASES[name]
    result = score(agent, make())
    assert result.exact
    assert result.objective == pytest.approx(score(act, bare()).objective)


@pytest.mark.parametrize("name", [name for name in CASES if "vector" not in name])
def test_it_is_played_through_a_wrapper_that_paces_does_not_know(name):
    class Unknown(gym.Wrapper):
        pass

    make, agent = CASES[name]
    result = score(agent, Unknown(make()), days=20)
    assert not result.exact
    assert result.objective == pytest.approx(score(act, Unknown(bare()), days=20).objective)


@pytest.mark.filterwarnings("ignore:This policy was not shown")
def test_ragged_values_that_the_space_does_not_declare_are_refused():
    env = wrappers.TransformObservation(bare(), lambda seen: (seen[:8], seen[8:]), None)
    with pytest.raises(InputError, match=r"env: .*several shapes.*Tuple or Dict.*evaluate_agent"):
        score(act_on_parts, env)

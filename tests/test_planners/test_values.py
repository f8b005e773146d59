"""`planners.values` and `planners.mdp`, against known answers, backward induction, QuantEcon and sampled steps."""

import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from homes import CASES, DEVICES, EXPECTED, LIMITS, WHOLE, random_tables, seeds, whole_data, with_tables
from hypothesis import given, settings
from hypothesis import strategies as st

import planners
from paces_env import InputError, SmartHomeEnv, load_home
from planners.value_functions import tabular

IDS = [name for name in gym.registry if name.startswith("PACES")]
KNOWN = [
    *EXPECTED,
    *(
        f"{folder}/{name}"
        for folder, names in (("whole", WHOLE), ("limits", LIMITS), ("devices", DEVICES))
        for name in names
    ),
]
KNOWN = [name for name in KNOWN if (CASES / f"{name}.toml").exists()]


def any_home(seed, **options):
    data = whole_data(seed, **options)
    return with_tables(data, random_tables(seed, data) * (seed % 2))


def every_action(space):
    return np.array(list(itertools.product(*map(range, space.nvec)))) if space.shape else np.arange(space.n)


def backward_induction(mdp, gamma=1.0, policy=None):
    """Each step's Q, for the optimum or for a function from observations to each action's probability."""
    tables, later = [], None
    for t in reversed(range(len(mdp.rewards))):
        q = mdp.rewards[t] + (
            0 if later is None else gamma * (mdp.transitions[t] @ later).reshape(mdp.rewards[t].shape)
        )
        later = q.max(axis=1) if policy is None else (q * policy(mdp.observations(t))).sum(axis=1)
        tables.insert(0, (later, q))
    return tables


class Softmax:
    """A stochastic policy whose logits are a fixed random function of the observation."""

    def __init__(self, env):
        size = env.observation_space.shape[0] if env.observation_space.shape else 1
        self.weights = np.random.default_rng(0).normal(size=(size, len(every_action(env.action_space))))

    def action_probabilities(self, observations):
        weights = np.exp(np.sin(np.reshape(observations, (len(observations), -1)) @ self.weights))
        return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("name", KNOWN)
def test_the_optimal_return_is_that_of_dp_on_the_known_homes(name):
    home = load_home(CASES / f"{name}.toml")
    env, wanted = (
        gym.make("PACES-v0", home=home, control="battery"),
        -100 * home.days * planners.make("dp", home).objective,
    )
    assert planners.values(env).start == pytest.approx(wanted, abs=1e-6)
    if tabular.entry_bounds(home, len(every_action(env.action_space)))[0] <= 3e6:  # Larger ones take seconds each.
        mdp = planners.mdp(env)
        assert mdp.initial @ backward_induction(mdp)[0][0] == pytest.approx(wanted, abs=1e-6)


@given(seeds, st.sampled_from(["battery", "discrete"]), st.sampled_from([1, 0.9]), st.booleans())
@settings(max_examples=30)
def test_v_and_q_are_those_of_backward_induction_in_every_state(seed, control, gamma, stochastic):
    env = SmartHomeEnv(any_home(seed, most_slots=3), control=control)
    agent, actions = Softmax(env) if stochastic else None, every_action(env.action_space)
    mdp, values = planners.mdp(env), planners.values(env, agent, gamma)
    tables = backward_induction(mdp, gamma, agent and agent.action_probabilities)
    assert values.start == pytest.approx(mdp.initial @ tables[0][0], abs=1e-8)
    for t, (v, q) in enumerate(tables):
        shown = mdp.observations(t)
        np.testing.assert_allclose(values.v(shown), v, atol=1e-8)
        pairs = np.repeat(shown, len(actions), axis=0), np.concatenate([actions] * len(shown))
        np.testing.assert_allclose(values.q(*pairs), q.ravel(), atol=1e-8)


@given(seeds, st.sampled_from(["setpoint", "wide"]))
@settings(max_examples=30)
def test_v_is_the_greatest_q_over_continuous_actions(seed, control):
    home = any_home(seed, most_slots=3)
    env = SmartHomeEnv(home, control=control)
    values, observation, space = planners.values(env), env.reset(seed=seed)[0], env.action_space
    axes = [[-1, 1]] * len(home.appliances) + [[-0.9, 0, 0.9]] * len(home.devices)
    actions = np.array(list(itertools.product(*axes, np.linspace(space.low[-1], space.high[-1], 801))))
    space.seed(seed)
    for _ in range(home.steps):
        q = values.q(np.tile(observation, (len(actions), 1)), actions)
        assert values.v(observation) == pytest.approx(q.max(), abs=1e-8)
        observation = env.step(space.sample())[0]
    assert values.v(observation) == 0


@given(seeds)
@settings(max_examples=15)
def test_a_policys_values_occupancy_and_regret_agree_with_its_score(seed):
    home = any_home(seed, most_slots=3)
    policy, env = planners.make("rule", home), SmartHomeEnv(home, control="battery")
    values, result = planners.values(env, policy), planners.evaluate(policy, home)
    assert values.start == pytest.approx(-100 * home.days * result.objective, abs=1e-8)
    occupancy, regret = values.occupancy(), values.regret()
    np.testing.assert_allclose(occupancy.groupby("step").probability.sum(), np.ones(home.steps))
    first = occupancy[occupancy.step == 0]
    assert first.probability @ values.v(np.stack(first.observation)) == pytest.approx(values.start, abs=1e-8)
    assert regret[["appliances", "devices", "battery"]].to_numpy().sum() == pytest.approx(
        100 * result.gap_money, abs=1e-8
    )


@given(seeds)
@settings(max_examples=15)
def test_each_kinds_regret_is_that_of_maximising_q_over_the_later_kinds(seed):
    home = any_home(seed, most_slots=3)
    env = SmartHomeEnv(home, control="battery")
    agent, best, actions = Softmax(env), planners.values(env), every_action(env.action_space)
    values, wanted = planners.values(env, agent), np.zeros((home.slots, home.battery.levels, 3))
    for row in values.occupancy().itertuples():
        shape = 2 ** len(home.appliances), -1, env.action_space.nvec[-1]
        q = best.q(np.tile(row.observation, (len(actions), 1)), actions).reshape(shape)
        given_options, given_starts = q.max(axis=2, keepdims=True), q.max(axis=(1, 2), keepdims=True)
        shares = agent.action_probabilities(row.observation[None]).reshape(shape) * row.probability / home.days
        parts = q.max() - given_starts, given_starts - given_options, given_options - q
        wanted[row.slot, round(row.charge_wh / home.battery.step_wh)] += [(shares * part).sum() for part in parts]
    found = values.regret()
    own = wanted[found.slot, (found.charge_wh / home.battery.step_wh).round().astype(int)]
    np.testing.assert_allclose(found[["appliances", "devices", "battery"]], own, atol=1e-8)
    assert own.sum() == pytest.approx(wanted.sum())


@pytest.mark.parametrize("name", ["PACES-Tiny-v0", "PACES-v0"])
def test_quantecon_takes_the_stationary_form_and_agrees(name):
    from quantecon.markov import DiscreteDP, backward_induction

    env = gym.make(name, home="tiny", **({} if "Tiny" in name else {"control": "battery"}))
    mdp = planners.mdp(env)
    with pytest.warns(UserWarning, match="beta=1"):
        v = backward_induction(DiscreteDP(*mdp.stationary()), len(mdp.rewards))[0][0]
    assert mdp.initial @ v[: len(mdp.initial)] == pytest.approx(-100 * planners.make("dp", "tiny").objective)
    v = DiscreteDP(*mdp.stationary(0.9)).solve("policy_iteration").v
    shown = np.concatenate([mdp.observations(t) for t in range(len(mdp.rewards))])
    np.testing.assert_allclose(planners.values(env, gamma=0.9).v(shown), v[:-1], atol=1e-8)


def linear_agent(env):
    """A deterministic agent that takes no notice of PACES's design."""
    if not env.action_space.shape:
        return lambda observations: np.asarray(observations) * 7 % env.action_space.n
    weights = np.random.default_rng(0).normal(size=(*env.observation_space.shape, *env.action_space.shape))
    return lambda observations: np.sin(np.asarray(observations, float) @ weights).astype(np.float32)


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("own_agent", [False, pytest.param(True, marks=[pytest.mark.slow, pytest.mark.long])])
def test_sampled_steps_keep_the_bellman_equation_on_every_id(name, own_agent):
    env, gamma, errors = gym.make(name).unwrapped, 0.97, []
    agent = linear_agent(env) if own_agent else None
    values = planners.values(env, agent, gamma)
    env.action_space.seed(0)
    options = {"home": 0} if env.paces_setting().task.draws else None
    for episode in range(40):
        observation, over = env.reset(seed=episode, options=options)[0], False
        while not over:
            q = values.q(observation, action := env.action_space.sample())
            if agent:
                np.testing.assert_allclose(
                    values.v(observation), values.q(observation, agent([observation])[0]), atol=1e-6
                )
            observation, reward, *ended, _ = env.step(action)
            errors.append(reward + gamma * values.v(observation) - q)
            over = any(ended)
    assert (np.abs(np.mean(errors, axis=0)) <= 4 * np.std(errors, axis=0) / len(errors) ** 0.5 + 1e-5).all()


@pytest.mark.parametrize("name", ["PACES-Daily-v0", "PACES-Homes-v0"])
def test_the_values_follow_the_home_in_play(name):
    env = gym.make(name, control="wide")
    values, shown, each = planners.values(env), [], []
    for seed in range(3):
        shown.append(env.reset(seed=seed)[0])
        home = env.unwrapped.home
        assert values.start == pytest.approx(-100 * home.days * planners.make("dp", home).objective)
        each.append(values.v(shown[-1]))
    assert len(set(each)) == 3
    np.testing.assert_array_equal(values.v(shown), each)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(values)).v(shown), each)


def test_a_shuffled_batch_of_many_days_has_the_values_of_its_rows():
    env, rng = gym.make_vec("PACES-Week-v0", 60), np.random.default_rng(0)
    values, actions = planners.values(env), rng.uniform(-1, 1, (170, *env.action_space.shape))
    env.reset(seed=0)
    shown = np.array([env.step(each)[0] for each in actions])
    by_step = np.concatenate([values.q(*each) for each in zip(shown, actions, strict=True)])
    order = rng.permutation(len(by_step))
    np.testing.assert_array_equal(values.q(np.vstack(shown)[order], np.vstack(actions)[order]), by_step[order])


@pytest.mark.parametrize("control", ["discrete", "battery"])
def test_the_policy_that_ppo_samples_from_has_its_sampled_return(control, one_thread):
    from stable_baselines3 import PPO

    env = gym.make("PACES-v0", home="tiny", control=control)
    model = PPO("MlpPolicy", env, seed=0, device="cpu")
    model.policy.action_net.weight.data *= 100
    many, returns = gym.make_vec("PACES-v0", 20_000, home="tiny", control=control), 0
    observations = many.reset(seed=0)[0]
    for _ in range(env.unwrapped.home.steps):
        observations, rewards, *_ = many.step(model.predict(observations)[0])
        returns = returns + rewards
    error = 4 * returns.std() / len(returns) ** 0.5
    assert planners.values(env, model, deterministic=False).start == pytest.approx(returns.mean(), abs=error)
    assert planners.values(env, model).start != pytest.approx(returns.mean(), abs=error)


@pytest.mark.parametrize("change", [lambda x: x + 0.01, lambda x: 2 * x, lambda x: x * np.nan, lambda x: x[:-1], str])
def test_an_observation_that_is_no_state_is_refused(change):
    env = gym.make("PACES-v0", home="tiny")
    with pytest.raises(InputError, match="observations: "):
        planners.values(env).v(change(env.reset(seed=0)[0]))


def test_what_cannot_be_exact_is_refused_with_its_reason():
    env, rng = gym.make("PACES-v0", home="tiny"), np.random.default_rng(0)
    observation = env.reset(seed=0)[0]
    for reason, call in {
        "action": lambda: planners.values(env).q(observation, [np.nan] * 3),
        "no exact values": lambda: planners.values(env, lambda each: rng.uniform(-1, 1, (*np.shape(each)[:-1], 3))),
        "memory": lambda: planners.values(env, planners.make("hindsight", "tiny")),
        "FrameStack": lambda: planners.values(gym.wrappers.FrameStackObservation(env, 2)),
        "real days": lambda: planners.values(gym.make("PACES-v0", replay=np.full((2, 24), 100.0))),
        "gamma": lambda: planners.values(env, gamma=1.5),
        "continuous": lambda: planners.mdp(env),
        'over the limit.*home="tiny"': lambda: planners.mdp(gym.make("PACES-Heat-v0", control="battery")),
    }.items():
        with pytest.raises(InputError, match=reason):
            call()

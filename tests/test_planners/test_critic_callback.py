"""`planners.critic_callback` and its guide, against truth that does not come from `planners.values`."""

import runpy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from homes import ROOT

import planners
from paces_env import InputError

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")
import sb3_contrib  # noqa: E402
import torch  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize  # noqa: E402
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator  # noqa: E402

from paces_env.sb3 import SmartHomeVecEnv  # noqa: E402
from planners.rl import critic_logger  # noqa: E402

GAMMA, SLOTS, DAYS = 0.9, 8, 4000
GUIDE = ROOT / "examples/dqn_overestimation.py"
ON_POLICY, OFF_POLICY = {"n_steps": 8, "batch_size": 32, "n_epochs": 1}, {"learning_starts": 16, "buffer_size": 500}
ALGORITHMS = {
    "ppo": (sb3.PPO, "discrete", ON_POLICY),
    "ppo-gaussian": (sb3.PPO, "setpoint", ON_POLICY),
    "a2c": (sb3.A2C, "battery", {"n_steps": 8}),
    "maskable-ppo": (sb3_contrib.MaskablePPO, "discrete", ON_POLICY),
    "dqn": (sb3.DQN, "discrete", OFF_POLICY),
    "sac": (sb3.SAC, "setpoint", OFF_POLICY | {"batch_size": 16}),
    "td3": (sb3.TD3, "setpoint", OFF_POLICY | {"batch_size": 16}),
}


def model_of(name, env=None, wrap=lambda env: env, **more):
    algorithm, control, settings = ALGORITHMS[name]
    env = wrap(SmartHomeVecEnv(4, "tiny", control)) if env is None else env
    return algorithm("MlpPolicy", env, gamma=GAMMA, seed=0, policy_kwargs={"net_arch": [16]}, **settings | more)


def measured(model, steps=0, every=10**6):
    model.learn(steps, callback=(callback := planners.critic_callback(every)))
    return callback.history


def simulated(name, model):
    """The critic's estimate and the discounted return, at each step of many episodes in a fresh env."""
    env, scaler = SmartHomeVecEnv(DAYS, "tiny", ALGORITHMS[name][1]), model.get_vec_normalize_env()
    env.seed(1)
    observations, estimates, returns = env.reset(), np.zeros((SLOTS, DAYS)), np.zeros((SLOTS, DAYS))
    for step in range(SLOTS):
        seen = scaler.normalize_obs(observations) if scaler else observations
        masks = {"action_masks": env.action_masks()} if name == "maskable-ppo" else {}
        actions = model.predict(seen, deterministic=name not in ("ppo", "a2c", "maskable-ppo"), **masks)[0]
        with torch.no_grad():
            seen = torch.as_tensor(seen)
            if name == "dqn":
                estimates[step] = model.q_net(seen).numpy()[range(DAYS), actions]
            elif name in ("sac", "td3"):
                twins = model.critic(seen, torch.as_tensor(model.policy.scale_action(actions)))
                estimates[step] = torch.minimum(*twins).numpy().ravel()
            else:
                estimates[step] = model.policy.predict_values(seen).numpy().ravel()
        observations, rewards, *_ = env.step(actions)
        returns[: step + 1] += GAMMA ** np.arange(step, -1, -1)[:, None] * rewards
    return scaler.unnormalize_reward(estimates) if scaler else estimates, returns


def assert_is_the_mean(figure, samples):
    episodes = samples.mean(axis=0)
    assert figure == pytest.approx(episodes.mean(), rel=1e-5, abs=4 * episodes.std() / DAYS**0.5)


@pytest.mark.parametrize(
    ("name", "normalised"), [*((name, False) for name in ALGORITHMS), ("ppo", True), ("dqn", True), ("sac", True)]
)
def test_the_figures_match_simulation_and_training_is_unchanged(name, normalised):
    wrap = VecNormalize if normalised else lambda env: env
    plain = model_of(name, wrap=wrap).learn(64)
    history = measured(model := model_of(name, wrap=wrap), 64, every=32)
    assert [each["steps"] for each in history] == [0, 32, 64]
    torch.testing.assert_close(model.policy.state_dict(), plain.policy.state_dict(), rtol=0, atol=0)

    last, (estimates, returns) = history[-1], simulated(name, model)
    assert_is_the_mean(last["critic/estimate"], estimates)
    assert_is_the_mean(last["critic/true_value"], returns)
    assert_is_the_mean(last["critic/bias"], estimates - returns)
    assert ("critic/clipped_rewards" in last) == normalised

    result = planners.evaluate(planners.from_agent(model, model.env), "tiny")
    assert result.exact
    logged = [last[f"exact/{each}"] for each in ("objective", "gap_money", "gap")]
    assert logged == pytest.approx([result.objective, result.gap_money, result.gap])


def test_a_constant_critic_against_backward_induction_on_tinys_table():
    env = gym.make("PACES-Tiny-v0")
    model, table = model_of("dqn", env), env.unwrapped.P
    with torch.no_grad():
        (output := model.q_net.q_net[-1]).weight.zero_()
        output.bias.fill_(-9)[7] = -3

    def value(state):
        return sum(p * (reward + (0 if over else GAMMA * value(after))) for p, after, reward, over in table[state][7])

    now, visits = {state: p for state, p in enumerate(env.unwrapped.initial_state_distrib) if p}, []
    for _ in range(SLOTS):
        visits, before, now = visits + list(now.items()), now, {}
        for state, share in before.items():
            for p, after, *_ in table[state][7]:
                now[after] = now.get(after, 0) + share * p
    errors, weights = np.array([(-3 - value(state), share) for state, share in visits]).T
    first = measured(model)[0]
    assert first["critic/estimate"] == pytest.approx(-3)
    assert first["critic/bias"] == pytest.approx(np.average(errors, weights=weights))
    assert first["critic/rmse"] == pytest.approx(np.average(errors**2, weights=weights) ** 0.5)


def test_the_gap_is_that_of_evaluate_agent_under_wrappers():
    def wrapped():
        return gym.wrappers.RescaleAction(gym.make("PACES-v0", home="tiny"), np.float32(0), np.float32(5))

    last = measured(model := model_of("td3", wrapped()))[-1]
    result = planners.evaluate_agent(model, DummyVecEnv([wrapped] * 4), days=200)
    low, high = result.objective_interval
    assert last["exact/gap_money"] == pytest.approx(result.gap_money, abs=high - low + 1e-9)
    assert high - low < 0.2 * result.gap_money


def test_tensorboard_gets_each_measurement(tmp_path):
    history = measured(model_of("dqn", tensorboard_log=str(tmp_path)), 64, every=40)
    assert [each["steps"] for each in history] == [0, 48, 64]
    events = EventAccumulator(str(tmp_path / "DQN_1")).Reload()
    for name in history[0].keys() - {"steps"}:
        found = [(each.step, each.value) for each in events.Scalars(name)]
        assert found == [(each["steps"], pytest.approx(each[name])) for each in history]


@pytest.mark.parametrize(("clip", "share"), [(1e-12, 1), (1e12, 0)])
def test_the_share_of_clipped_rewards_is_logged(clip, share):
    model = model_of("dqn", wrap=lambda env: VecNormalize(env, norm_obs=False, clip_reward=clip))
    assert measured(model, 16)[-1]["critic/clipped_rewards"] == pytest.approx(share, abs=0.1 * share)


class Bonus(gym.RewardWrapper):
    def reward(self, reward):
        return reward + 1


def single(**arguments):
    return gym.make("PACES-v0", home="tiny", control="discrete", **arguments)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: model_of("dqn", gym.make("CartPole-v1")), "not a PACES environment"),
        (lambda: model_of("dqn", gym.wrappers.NormalizeReward(single())), "NormalizeReward changes the rewards"),
        (lambda: model_of("dqn", wrap=lambda env: VecNormalize(VecNormalize(env))), "VecNormalize changes the rewards"),
        (lambda: model_of("dqn", Bonus(single())), "Bonus"),
        (lambda: model_of("ppo", wrap=lambda env: VecFrameStack(env, 2)), "VecFrameStack"),
        (lambda: model_of("dqn", single(replay=np.full((2, 8), 100.0))), "real days"),
        (lambda: model_of("sac", gym.make("PACES-Tradeoff-v0", home="tiny")), "two rewards"),
        (lambda: sb3_contrib.RecurrentPPO("MlpLstmPolicy", single()), "critic of RecurrentPPO"),
        (lambda: sb3_contrib.QRDQN("MlpPolicy", single(), buffer_size=9), "critic of QRDQN"),
    ],
)
def test_what_cannot_be_exact_is_refused_before_the_first_step(make, reason):
    model = make()
    with pytest.raises(InputError, match=reason):
        measured(model, 64)
    assert model.num_timesteps == 0


def test_maskable_ppo_without_its_masks_is_refused():
    with pytest.raises(InputError, match="use_masking"):
        model_of("maskable-ppo").learn(64, callback=planners.critic_callback(), use_masking=False)


def test_a_later_refusal_warns_and_training_goes_on(monkeypatch):
    real = critic_logger.critic_moments

    def error(model, *arguments):
        if model.num_timesteps == 32:
            raise InputError("too many states")
        return real(model, *arguments)

    monkeypatch.setattr(critic_logger, "critic_moments", error)
    with pytest.warns(UserWarning, match="at step 32. too many states"):
        assert [each["steps"] for each in measured(model_of("dqn"), 64, every=32)] == [0, 64]


@pytest.mark.parametrize("every", [0, 2.5, True, "often"])
def test_a_bad_interval_is_refused(every):
    with pytest.raises(InputError, match="every"):
        planners.critic_callback(every)


@pytest.mark.slow
def test_importing_planners_loads_no_torch():
    code = "import sys, planners; sys.exit('torch' in sys.modules or 'stable_baselines3' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_guide_runs_and_agrees_with_the_callback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(GUIDE.read_text(encoding="utf-8").splitlines()) < 60
    guide = runpy.run_path(str(GUIDE))
    table = guide["main"](seeds=1, steps=320, every=320)
    estimate, own, optimal = guide["CURVES"]
    assert table.steps.tolist() == [320, 320]
    assert table[estimate].nunique() == 2  # The second loss did replace the first.
    assert (table[own] < table[optimal]).all()
    assert (tmp_path / "dqn-overestimation.png").stat().st_size > 10_000

    model = sb3.DQN("MlpPolicy", SmartHomeVecEnv(2, "tiny", "discrete"), buffer_size=9, seed=0)
    found, logged = guide["measure"](model), measured(model)[0]
    assert [found[estimate], found[own]] == pytest.approx([logged["critic/estimate"], logged["critic/true_value"]])


@pytest.mark.parametrize(("name", "more"), [("PACES-Daily-v0", {"home": "tiny"}), ("PACES-Homes-v0", {})])
def test_an_env_with_many_homes_is_measured_on_three_validation_homes(name, more):
    model = model_of("dqn", gym.make(name, control="discrete", **more))
    (logged, *_), env = measured(model), gym.make(name, control="discrete", split="validation", **more)
    truth, estimates, true_values, gaps = planners.values(env, model, GAMMA), [], [], []
    for index in range(3):
        env.reset(options={"home": index})
        states = truth.occupancy()
        seen, weights = np.stack(states.observation), states.probability / states.probability.sum()
        estimates.append(weights @ model.q_net(torch.as_tensor(seen)).detach().numpy().max(axis=1))
        true_values.append(weights @ truth.v(seen))
        gaps.append(planners.evaluate(planners.from_agent(model, env), env.unwrapped.home).gap_money)
    assert logged["critic/estimate"] == pytest.approx(np.mean(estimates), abs=1e-5)
    assert logged["critic/true_value"] == pytest.approx(np.mean(true_values))
    assert logged["exact/gap_money"] == pytest.approx(np.mean(gaps))

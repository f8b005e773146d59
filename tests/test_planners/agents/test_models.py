"""A stable-baselines3 model's score matches its rollouts, or warns of what was assumed, or is refused with a fix."""

import importlib
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import planners
from paces_env import InputError, load_home
from paces_env.simulation.days import model_days
from planners.scoring.evaluation import simulate

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")
contrib = pytest.importorskip("sb3_contrib", reason="needs the rl extra")
importlib.import_module("sb3_contrib.common.wrappers")
importlib.import_module("stable_baselines3.common.env_util")
vec = sb3.common.vec_env
pytestmark = [pytest.mark.usefixtures("one_thread"), pytest.mark.filterwarnings("ignore:This model does not show")]
FEW_DAYS = load_home("paper").replace(step_wh=10)


def make(name="PACES-v0", **options):
    return gym.make(name, home=FEW_DAYS, **options)


def trained(env, algorithm=sb3.PPO, policy="MlpPolicy"):
    """A model trained for a few steps, and then given weights so large that every observation affects its action."""
    model = algorithm(policy, env, n_steps=640, batch_size=640, n_epochs=1, seed=0).learn(640)
    model.policy.action_net.weight.data *= 100
    return model


def plain_play(model, env, prepare=lambda observation: observation, **options):
    """The model's exact expected cost, from plain rollouts in the env on all 49 possible days."""
    total = 0
    for states, probability in FEW_DAYS.usage.all_days():
        (observation, _), memory = env.reset(options={"usage_states": states, **options}), None
        for slot in range(12):
            action, memory = model.predict(prepare(observation), memory, np.array([slot == 0]), deterministic=True)
            observation, _, _, _, info = env.step(action)
            total += probability * info["cost"]
    return total


def near(result, value):
    return abs(result.objective - value) <= np.ptp(result.objective_interval) + 1e-9


@pytest.mark.slow
def test_a_recurrent_model_keeps_its_memory(tmp_path):
    from paces_env.sb3 import SmartHomeVecEnv

    model = trained(make(), contrib.RecurrentPPO, "MlpLstmPolicy")
    truth = plain_play(model, make())
    model.save(tmp_path / "model")
    policy, (states, probabilities) = (
        planners.from_model(tmp_path / "model", FEW_DAYS),
        zip(*FEW_DAYS.usage.all_days(), strict=True),
    )
    assert simulate(policy, FEW_DAYS, model_days(FEW_DAYS, states)).objective @ probabilities == pytest.approx(truth)
    simulated = planners.evaluate(policy, FEW_DAYS, days=500)
    wiped = planners.from_agent(lambda rows: model.predict(rows, deterministic=True)[0], make())
    assert not simulated.exact
    assert near(simulated, truth)
    assert planners.evaluate(wiped, FEW_DAYS).objective != pytest.approx(truth, rel=1e-3)
    assert near(planners.evaluate_agent(model, SmartHomeVecEnv(250, FEW_DAYS), days=500), truth)


def test_a_model_under_gymnasiums_normaliser(tmp_path):
    env = gym.wrappers.NormalizeObservation(make())
    model = trained(env)
    result, played = (
        planners.evaluate(planners.from_model(model, FEW_DAYS), FEW_DAYS),
        planners.evaluate_agent(model, env, days=60),
    )
    env.update_running_mean = False
    assert (result.exact, result.objective) == (True, pytest.approx(plain_play(model, env)))
    assert near(played, result.objective)
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="evaluate_agent"):
        planners.from_model(tmp_path / "model", FEW_DAYS)
    with pytest.raises(InputError, match="bounds"):
        planners.evaluate_agent(model, make())


@pytest.mark.slow
def test_a_saved_model_needs_its_vec_normalize(paces, tmp_path):
    env = vec.VecNormalize(vec.DummyVecEnv([make]))
    model = trained(env)
    model.save("model.zip")
    env.save("stats.pkl")
    truth = plain_play(model, make(), env.normalize_obs)
    for given, statistics in ((model, None), ("model.zip", "stats.pkl"), ("model.zip", env)):
        result = planners.evaluate(planners.from_model(given, FEW_DAYS, vec_normalize=statistics), FEW_DAYS)
        assert (result.exact, result.objective) == (True, pytest.approx(truth))
    assert near(planners.evaluate_agent(model, env, days=60), truth)
    for call in (
        lambda: planners.from_model("model.zip", FEW_DAYS),
        lambda: planners.from_model(sb3.PPO.load("model.zip", make()), FEW_DAYS),
        lambda: planners.from_agent(sb3.PPO.load("model.zip"), make()),
        lambda: planners.evaluate_agent(sb3.PPO.load("model.zip"), make()),
    ):
        with pytest.raises(InputError, match="vec_normalize="):
            call()
    (tmp_path / "h.toml").write_text('preset = "paper"\n[battery]\nstep_wh = 10')
    rows = paces("compare", "h.toml", "--planners", "model.zip+stats.pkl", "--json").json["planners"]
    assert rows["model.zip+stats.pkl"]["objective"] == pytest.approx(truth)
    assert paces("compare", "h.toml", "--planners", "model.zip").refused("model.zip+stats.pkl")
    assert paces("compare", "h.toml", "--planners", "model.zip+h.toml").refused("h.toml: is not a VecNormalize")


@pytest.mark.parametrize(
    ("wrap", "exact"),
    [
        (lambda env: vec.VecMonitor(vec.VecNormalize(env)), True),
        (lambda env: vec.VecNormalize(vec.VecFrameStack(env, 2)), False),
        (lambda env: vec.VecFrameStack(vec.VecNormalize(env), 2), False),
    ],
    ids=["alone", "after stacking", "before stacking"],
)
def test_named_statistics_take_the_place_of_a_new_vec_normalize(wrap, exact, tmp_path):
    env, new = (wrap(vec.DummyVecEnv([make])) for _ in range(2))
    model, truth = trained(env), 0
    model.save(tmp_path / "model")
    model.get_vec_normalize_env().save(tmp_path / "stats.pkl")
    model.get_vec_normalize_env().training = False
    for states, probability in FEW_DAYS.usage.all_days():
        env.set_options({"usage_states": states})
        seen = env.reset()
        for _ in range(12):
            seen, _, _, (info,) = env.step(model.predict(seen, deterministic=True)[0])
            truth += probability * info["cost"]
    policy = planners.from_model(tmp_path / "model", FEW_DAYS, env=new, vec_normalize=tmp_path / "stats.pkl")
    result = planners.evaluate(policy, FEW_DAYS, days=60)
    assert (result.exact, near(result, truth)) == (exact, True)
    assert vec.unwrap_vec_normalize(new).obs_rms.count < 1


def test_named_statistics_go_around_an_env_that_has_none():
    def delayed():
        return gym.wrappers.DelayObservation(make(), 1)

    model = trained(env := vec.VecNormalize(vec.DummyVecEnv([delayed])))
    result = planners.evaluate(
        planners.from_model(model, FEW_DAYS, env=delayed(), vec_normalize=env), FEW_DAYS, days=60
    )
    assert near(result, plain_play(model, delayed(), env.normalize_obs))
    with pytest.raises(InputError, match="vec_normalize="):
        planners.from_agent(model, make())


def test_masks_in_each_of_several_envs():
    def masked(env):
        return contrib.common.wrappers.ActionMasker(
            env, lambda env: env.unwrapped.action_masks() & (np.arange(env.action_space.n) % 9 > 5)
        )

    envs = sb3.common.env_util.make_vec_env(lambda: make(control="discrete"), 3, wrapper_class=masked)
    model, env = contrib.MaskablePPO("MlpPolicy", envs, seed=0), masked(make(control="discrete"))
    plain = SimpleNamespace(predict=lambda seen, *_, **__: model.predict(seen, None, None, True, env.action_masks()))
    result = planners.evaluate(planners.from_model(model, FEW_DAYS), FEW_DAYS, days=3)
    assert (result.exact, result.objective) == (True, pytest.approx(plain_play(plain, env)))


def test_normalised_or_shaped_rewards_alone_change_nothing(tmp_path):
    model = trained(vec.VecNormalize(vec.DummyVecEnv([lambda: gym.wrappers.ClipReward(make(), -1)]), norm_obs=False))
    model.save(tmp_path / "model")
    for given in (model, tmp_path / "model"):
        result = planners.evaluate(planners.from_model(given, FEW_DAYS), FEW_DAYS)
        assert (result.exact, result.objective) == (True, pytest.approx(plain_play(model, make())))


@pytest.mark.parametrize(
    ("wrap", "exact"),
    [
        (lambda env: gym.wrappers.TransformObservation(env, lambda observation: observation / 2, None), True),
        (lambda env: gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)), True),
        (lambda env: gym.wrappers.FrameStackObservation(env, 2), False),
        (lambda env: gym.wrappers.DelayObservation(env, 1), False),
    ],
    ids=["same space", "other bounds", "stacked", "delayed"],
)
def test_a_model_under_wrappers_is_scored_with_its_env(wrap, exact, tmp_path, recwarn):
    model = trained(wrap(make()))
    truth = plain_play(model, wrap(make()))
    policy = planners.from_model(model, FEW_DAYS)
    policy.save(tmp_path / "ours.zip")
    for each in (policy, planners.from_model(tmp_path / "ours.zip", FEW_DAYS, env=wrap(make()))):
        result = planners.evaluate(each, FEW_DAYS, days=60)
        assert (result.exact, near(result, truth)) == (exact, True)
    assert not [said for said in recwarn if "does not show" in str(said.message)]
    with pytest.raises(InputError, match=r"was trained under.*env=env"):
        planners.from_model(tmp_path / "ours.zip", FEW_DAYS)


def test_a_strangers_file_says_once_what_was_assumed_and_ours_need_not(tmp_path, recwarn):
    model = trained(gym.wrappers.DelayObservation(make(), 1))
    model.save(tmp_path / "theirs.zip")
    planners.from_model(trained(make()), FEW_DAYS).save(tmp_path / "ours.zip")
    planners.from_model(tmp_path / "theirs.zip", FEW_DAYS).save(tmp_path / "saved again.zip")
    for name, times in (("theirs.zip", 1), ("saved again.zip", 1), ("ours.zip", 0)):
        recwarn.clear()
        planners.evaluate(planners.from_model(tmp_path / name, FEW_DAYS), FEW_DAYS)
        assert sum("no wrapper" in str(said.message) for said in recwarn) == times
    assert sb3.PPO.load(tmp_path / "ours.zip").num_timesteps == 640


def test_a_saved_model_is_scored_on_a_home_with_another_battery(tmp_path):
    model, larger = trained(make()), FEW_DAYS.replace(capacity_wh=1230)
    model.save(tmp_path / "model")
    result = planners.evaluate(planners.from_model(tmp_path / "model", larger), larger)
    assert result.objective == pytest.approx(plain_play(model, gym.make("PACES-v0", home=larger)))


@pytest.mark.parametrize("remembers", [False, True])
def test_a_users_own_masks(remembers):
    def only_charging(env):
        top = env.get_wrapper_attr("episode_lengths") % 9 if remembers else 8 * (env.unwrapped.state.level < 40)
        return env.unwrapped.action_masks() & (np.arange(env.action_space.n) % 9 == top)

    inner = make(control="discrete")
    inner = gym.wrappers.RecordEpisodeStatistics(inner) if remembers else inner
    env = contrib.common.wrappers.ActionMasker(inner, only_charging)
    model = trained(env, contrib.MaskablePPO)
    masked = SimpleNamespace(predict=lambda seen, *_, **__: model.predict(seen, None, None, True, env.action_masks()))
    result = planners.evaluate(planners.from_model(model, FEW_DAYS), FEW_DAYS, days=60)
    assert (result.exact, near(result, plain_play(masked, env))) == (not remembers, True)


@pytest.mark.slow
def test_wrappers_in_another_process_are_played():
    def turned():
        return gym.wrappers.TransformAction(gym.make("paces_env:PACES-v0", home=home), np.negative, None)

    home, model = FEW_DAYS, trained(make())
    model.set_env(env := vec.SubprocVecEnv([turned], "spawn"), False)
    result = planners.evaluate(planners.from_model(model, home), home, days=60)
    env.close()
    assert (result.exact, near(result, plain_play(model, turned()))) == (False, True)
    with pytest.warns(UserWarning, match="no wrapper"):
        planners.from_model(model, home)


def test_a_daily_model_on_todays_home(tmp_path):
    env = make("PACES-Daily-v0")
    model = trained(env)
    model.save(tmp_path / "model")
    truth, today = plain_play(model, env, price_day=3), env.unwrapped.home
    by_hand = FEW_DAYS.replace(prices_per_kwh=today.prices_per_kwh)
    for given, home in ((tmp_path / "model", today), (tmp_path / "model", FEW_DAYS), (model, by_hand)):
        assert planners.evaluate(planners.from_model(given, home), today).objective == pytest.approx(truth)
    with pytest.raises(InputError, match="replaced"):
        planners.from_model(tmp_path / "model", by_hand)


@pytest.mark.slow
def test_a_sampling_model_is_scored_as_it_samples():
    from paces_env.sb3 import SmartHomeVecEnv

    envs = SmartHomeVecEnv(500, FEW_DAYS)
    model = sb3.PPO("MlpPolicy", envs, n_steps=16, seed=0)
    mean, spread = sb3.common.evaluation.evaluate_policy(model, envs, 4000, deterministic=False, warn=False)
    result = planners.evaluate_agent(model, envs, deterministic=False)
    assert abs(result.objective + mean / 100) < 3 * spread / 100 / 4000**0.5 + np.ptp(result.objective_interval) / 2
    assert not near(result, planners.evaluate_agent(model, envs).objective)


ALGORITHMS = [kind for module in (sb3, contrib) for kind in vars(module).values() if hasattr(kind, "learn")]


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda kind: kind.__name__)
def test_every_algorithms_saved_model_loads(algorithm, tmp_path):
    name = algorithm.__name__
    env = gym.make("PACES-v0", home="tiny", control="discrete" if "DQN" in name or "Mask" in name else "setpoint")
    model = algorithm("MlpLstmPolicy" if "Recurrent" in name else "MlpPolicy", env, seed=0)
    model.save(tmp_path / "model")
    results = [planners.evaluate(planners.from_model(m, "tiny"), "tiny", days=20) for m in (model, tmp_path / "model")]
    assert results[0] == results[1]
    assert results[0].exact == ("Recurrent" not in name)
    assert planners.evaluate_agent(model, env, days=2).optimum == results[0].optimum


def test_regret_logs_the_gap_while_a_model_trains(tmp_path):
    from paces_env.sb3 import SmartHomeVecEnv

    envs = [planners.Regret(env) for env in (SmartHomeVecEnv(3, FEW_DAYS), vec.DummyVecEnv([make] * 3))]
    for env in envs:
        env.seed(0)
        env.reset()
    for _ in range(30):
        ours, theirs = ([(i["regret"], i["total_regret"]) for i in env.step(np.ones((3, 4)))[3]] for env in envs)
        assert np.array(ours) == pytest.approx(np.array(theirs))
    model = sb3.PPO("MlpPolicy", envs[0], n_steps=64)
    model.set_logger(sb3.common.logger.configure(str(tmp_path), ["csv"]))
    model.learn(192, callback=envs[0].log)
    model.logger.close()
    header, row = (line.split(",") for line in (tmp_path / "progress.csv").read_text().splitlines())
    assert float(row[header.index("rollout/gap")]) == pytest.approx(envs[0].gap)
    assert planners.evaluate(planners.from_model(model, FEW_DAYS), FEW_DAYS).exact


STACKED = """
import gymnasium as gym, numpy as np

def act(observation):
    return np.tanh(observation[-1, -3:] - 0.3)

def build(home, prices=None):
    return act, gym.wrappers.FrameStackObservation(gym.make("PACES-v0", home=home, prices=prices), 2)

def elsewhere(home):
    return act, gym.make("PACES-v0")

def exact(home, prices=None):
    import planners
    return planners.from_agent(lambda rows: np.tanh(rows[:, -3:] - 0.3), gym.make("PACES-v0", home=home, prices=prices))
"""


@pytest.mark.parametrize("options", [(), ("--prices", "model", "--test-days", 3)])
@pytest.mark.slow
def test_compare_plays_an_agent_through_its_own_env(paces, tmp_path, options):
    (tmp_path / "stacked.py").write_text(STACKED)
    command = ("compare", "tiny", "--workers", 1, "--json", *options, "--planners")
    played, exact = paces(*command, "stacked:build,stacked:exact").json["planners"].values()
    assert (played["exact"], exact["exact"]) == (False, True)
    assert played["gap_low"] < exact["gap"] < played["gap_high"]
    assert paces(*command, "stacked:elsewhere").refused("stacked:elsewhere", "the home that the builder is given")
    assert paces(*command, "stacked:build+shield").refused("without +shield")

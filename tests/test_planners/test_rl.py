import gymnasium as gym
import numpy as np
import pytest

import planners
from paces_env import InputError, load_home
from paces_env.simulation.decoding import CONTROLS

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")
pytestmark = pytest.mark.usefixtures("one_thread")


def objective(policy, home):
    return planners.evaluate(policy, home, days=2).objective


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [name for name in gym.registry if name.startswith("PACES") and "Tradeoff" not in name])
def test_stable_baselines_checker_has_no_warning(name):
    from stable_baselines3.common.env_checker import check_env

    for options in [{}] if "Tiny" in name else [{"control": control} for control in CONTROLS[:-1]]:
        check_env(gym.make(name, **options))


@pytest.mark.parametrize("control", CONTROLS)
def test_the_vec_env_agrees_with_single_envs(control):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from paces_env.sb3 import SmartHomeVecEnv

    batch = SmartHomeVecEnv(3, control=control, prices="model")
    singles = DummyVecEnv([lambda: gym.make("PACES-Daily-v0", control=control)] * 3)
    batch.seed(4), singles.seed(4)
    np.testing.assert_equal(batch.reset(), singles.reset())
    for _ in range(50):
        actions = np.array([batch.action_space.sample() for _ in range(3)])
        ours, theirs = batch.step(actions), singles.step(actions)
        np.testing.assert_equal(ours[:3], theirs[:3])
        for key in ("meter_wh", "terminal_observation"):
            np.testing.assert_equal(ours[3][1].get(key), theirs[3][1].get(key))
        if control in ("discrete", "battery"):
            np.testing.assert_equal(batch.env_method("action_masks"), singles.env_method("action_masks"))


def test_the_vec_env_takes_options_for_each_env():
    from paces_env.sb3 import SmartHomeVecEnv

    envs = SmartHomeVecEnv(3, prices="model")
    envs.set_options([{"price_day": day} for day in (1, 2, 3)])
    envs.reset()
    assert envs.batch.homes.tolist() == [1, 2, 3]


@pytest.mark.slow
@pytest.mark.long
def test_plain_ppo_learns_with_no_wrapper():
    model = sb3.PPO("MlpPolicy", gym.make("PACES-v0"), seed=0)
    policy, optimum = planners.from_model(model, "eco"), planners.make("dp", "eco").objective
    before = objective(policy, "eco")
    model.learn(16_000)
    assert optimum < objective(policy, "eco") < before


def test_plain_maskable_ppo_finds_the_masks_through_gyms_wrappers():
    from sb3_contrib import MaskablePPO

    model = MaskablePPO("MlpPolicy", gym.make("PACES-v0", control="discrete"), n_steps=64, seed=0).learn(64)
    assert model.rollout_buffer.action_masks.min() == 0


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("ppo", 10_000),
        pytest.param("maskable-ppo", 100_000, marks=pytest.mark.long),
        pytest.param("sac", 55_000, marks=pytest.mark.long),
        ("dqn", 30_000),
    ],
)
@pytest.mark.slow
def test_every_agent_learns_and_its_saved_model_scores_alike(name, steps, tmp_path):
    untrained = []

    def watch(policy, done, steps):
        if not untrained:
            untrained.append(objective(policy, "eco"))

    policy = planners.make(name, "eco", steps=steps, seed=0, watch=watch)
    score = objective(policy, "eco")
    assert score < 0.9 * untrained[0]  # A new network can happen to beat the two below.
    assert score < min(objective(planners.make(other, "eco"), "eco") for other in ("asap", "random"))
    assert planners.evaluate(planners.shield(policy, "eco"), "eco", days=2).breach_probability == 0
    policy.save(tmp_path / "model.zip")
    assert objective(planners.make(str(tmp_path / "model.zip"), "eco"), "eco") == score


def test_soap_finds_the_least_squares_fit_where_inputs_move_together_and_adam_stalls():
    import torch

    from planners.rl.soap import Soap

    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(200, 1)) + 0.02 * rng.normal(size=(200, 6))
    targets = inputs @ rng.normal(size=(6, 2)) + 1 + 0.001 * rng.normal(size=(200, 2))
    best = np.linalg.lstsq(np.c_[inputs, np.ones(200)], targets, rcond=None)[0].T

    def error(optimizer_of):
        torch.manual_seed(0)
        layer = torch.nn.Linear(6, 2)
        optimizer = optimizer_of(layer, torch.optim.Adam(layer.parameters()))
        for rate in np.linspace(0.03, 0, 400):
            optimizer.param_groups[0]["lr"] = rate
            optimizer.zero_grad()
            (layer(torch.tensor(inputs).float()) - torch.tensor(targets)).square().mean().backward()
            optimizer.step()
        return np.abs(np.c_[layer.weight.detach(), layer.bias.detach()] - best).max()

    assert error(lambda layer, adam: Soap(layer, adam, 0)) < 0.01 < 0.1 < error(lambda layer, adam: adam)


@pytest.mark.parametrize("weight_decay", [0, 0.05])
def test_soap_lowers_the_loss_of_a_network_and_moves_every_layer(weight_decay):
    import torch

    from planners.rl.soap import Soap

    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(4, 16), torch.nn.ReLU(), torch.nn.Linear(16, 1))
    inputs, first = torch.randn(256, 4), [each.clone() for each in network.parameters()]
    targets = inputs[:, :1].abs() - inputs[:, 1:2] + 0.5
    optimizer, losses = Soap(network, torch.optim.Adam(network.parameters(), 0.01), weight_decay), []
    for _ in range(250):  # past the steps at which it finds its directions again
        optimizer.zero_grad()
        (loss := (network(inputs) - targets).square().mean()).backward()
        optimizer.step()
        losses.append(loss.item())
    assert losses[0] > losses[1] > losses[10] > losses[50]
    assert max(losses[150:]) < 0.01 * losses[0]
    assert all((now - then).abs().max() > 0.02 for now, then in zip(network.parameters(), first, strict=True))


def test_the_three_new_hard_tasks_share_one_style():
    from experiments.suite.tasks import HARD
    from paces_env.tasks.task import Task
    from planners.rl.hyperparameters import hyperparameters_for

    names = [hyperparameters_for(Task.of(**gym.spec(task.env_id).kwargs)).name for task in HARD.tasks]
    assert names == ["daily", "no-band", "band-solar", "devices", "devices", "devices"]
    assert hyperparameters_for(Task.of(load_home("eco").replace(wear_per_kwh=1e-12))).name == "band"
    assert hyperparameters_for(Task.of("eco"), "devices").optimizer == "soap"
    with pytest.raises(InputError, match="Did you mean 'daily'"):
        hyperparameters_for(Task.of("eco"), "dayly")


@pytest.mark.slow
def test_a_network_trained_by_soap_is_an_ordinary_model(tmp_path):
    policy = planners.make("ppo", "commute-7kw", steps=2000)
    policy.save(tmp_path / "model.zip")
    score = objective(policy, "commute-7kw")
    assert objective(planners.make(str(tmp_path / "model.zip"), "commute-7kw"), "commute-7kw") == score
    model = sb3.PPO.load(tmp_path / "model.zip", gym.make("PACES-Commute-v0"), n_steps=24, batch_size=24).learn(48)
    assert objective(planners.from_model(model, "commute-7kw"), "commute-7kw") != score


@pytest.mark.slow
def test_a_network_is_scored_as_the_env_plays_it():
    home = load_home("paper")
    policy = planners.make("ppo", home, steps=10_000, prices="model")
    env = gym.make("PACES-Daily-v0", home=home, split="test")
    earned = 0
    for states, probability in home.usage.all_days():
        observation, _ = env.reset(options={"usage_states": states, "price_day": 3})
        for _ in range(home.slots):
            observation, reward, *_ = env.step(policy.model.predict(observation, deterministic=True)[0])
            earned += probability * reward
    today = env.unwrapped.home
    assert objective(policy.replan(today), today) == pytest.approx(-earned / 100, rel=1e-3)


def test_tiny_works_with_the_agent_helpers(tmp_path):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    envs = make_vec_env("PACES-Tiny-v0", 4, seed=0)
    sb3.PPO("MlpPolicy", envs, seed=0).save(tmp_path / "model")
    for policy in (planners.make("dp", "tiny"), planners.from_model(tmp_path / "model", "tiny")):
        mean, spread = evaluate_policy(planners.as_agent(policy, envs), envs, 200)
        assert abs(mean + 100 * objective(policy, "tiny")) < 4 * spread / 200**0.5


def test_a_wrong_model_is_refused(tmp_path):
    with pytest.raises(InputError, match="trained on"):
        planners.from_model(sb3.PPO("MlpPolicy", gym.make("PACES-Paper-v0")), "eco")
    (tmp_path / "bad.zip").write_text("no")
    with pytest.raises(InputError, match="not a saved"):
        planners.make(str(tmp_path / "bad.zip"), "eco")


@pytest.mark.slow
@pytest.mark.long
def test_compare_trains_reproducibly_and_keeps_the_model_and_logs(paces, tmp_path):
    command = ("compare", "paper", "--planners", "ppo", "--steps", 2000, "--seeds", 2, "--tensorboard", "--json")
    command += ("--days", 7)  # Too few for the audit, which takes longer than the training.
    first = paces(*command, "--out", "a", "--workers", 1).json["planners"]["ppo"]
    again = paces(*command, "--out", "b", "--workers", 2).json["planners"]["ppo"]
    assert first["objective"] == again["objective"]
    assert first["gap_low"] < first["gap"] < first["gap_high"]
    assert (tmp_path / "a/learning-curve.png").exists()
    assert len(list(tmp_path.glob("a/tensorboard/*/events.*"))) == 2
    models = ",".join(map(str, tmp_path.glob("a/models/*.zip")))
    loaded = paces("compare", "paper", "--planners", models, "--days", 7, "--workers", 1, "--json").json["planners"]
    assert np.mean([row["objective"] for row in loaded.values()]) == pytest.approx(first["objective"])

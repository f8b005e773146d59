"""PPO's categorical policy, which the hyperparameter set `categorical` uses."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import planners
from paces_env import load_home
from paces_env.simulation.batch import Batch
from paces_env.tasks.task import Task
from planners.rl.hyperparameters import hyperparameter_sets

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")
pytest.importorskip("sb3_contrib", reason="needs the rl extra")
pytestmark = pytest.mark.usefixtures("one_thread")


def test_a_new_policy_samples_its_priors_and_knows_their_probabilities():
    import torch

    from planners.rl.categorical import CategoricalPolicy

    chances = [[0.8, 0.2], [1.0], [0.1, 0.6, 0.3]]
    box = gym.spaces.Box(-1, 1, (3,))
    torch.manual_seed(0)
    network = CategoricalPolicy(box, box, lambda _: 0.1, priors=[np.log(each).tolist() for each in chances])
    with torch.no_grad():
        actions, _, log_probabilities = network(torch.zeros(20_000, 3))
    for action, own in zip(product([-1, 1], [-1], [-1, 0, 1]), product(*chances), strict=True):
        taken = (actions == torch.tensor(action)).all(dim=1)
        assert taken.float().mean().item() == pytest.approx(np.prod(own), abs=0.01)
        np.testing.assert_allclose(log_probabilities[taken].exp(), np.prod(own), rtol=1e-5)
    assert network.predict(np.zeros(3), deterministic=True)[0].tolist() == [-1, -1, 0]


def test_each_value_of_a_devices_entry_picks_another_option():
    import torch

    home = load_home("commute-7kw")
    network = planners.make("ppo", home, steps=1, hyperparameters="categorical").model.policy
    batch = Batch(500, Task.of(home), "setpoint")
    entries = network(torch.tensor(batch.reset()))[0][:, 0].unique().numpy()
    assert np.minimum((entries + 1) / 2 * 5 // 1, 4).tolist() == [0, 1, 2, 3, 4]


@pytest.mark.slow
def test_it_learns_and_its_saved_model_scores_alike_and_trains_on(tmp_path):
    def gap(policy):
        result = planners.evaluate(policy, "tiny", days=2)
        assert result.exact
        return result.gap

    gaps = []
    policy = planners.make(
        "ppo", "tiny", steps=4000, hyperparameters="categorical", watch=lambda own, *_: gaps or gaps.append(gap(own))
    )
    assert gap(policy) < gaps[0] / 3
    assert (policy.model.policy.features_extractor.std != 1).any()
    policy.save(tmp_path / "model.zip")
    assert gap(planners.make(str(tmp_path / "model.zip"), "tiny")) == gap(policy)
    env = gym.make("PACES-v0", home="tiny")
    assert sb3.PPO.load(tmp_path / "model.zip", env, n_steps=8, batch_size=8).learn(16).num_timesteps == 16


@pytest.mark.parametrize(("name", "applies"), [("eco", True), ("private", False)])
def test_the_margin_of_charge_applies_only_under_a_harsh_penalty(name, applies):
    from planners.rl.training_env import TrainingVecEnv

    def rewards(chosen):
        env = TrainingVecEnv(Batch(1, Task.of(name), "setpoint"), chosen._replace(paired_episodes=1))
        env.seed(0), env.reset()
        return [env.step(-np.ones((1, *env.action_space.shape), np.float32))[1].item() for _ in range(23)]

    chosen = hyperparameter_sets()["categorical"]
    assert (rewards(chosen) != rewards(chosen._replace(empty_penalty=0, full_penalty=0))) == applies

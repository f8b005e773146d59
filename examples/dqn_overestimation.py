"""Plot DQN's estimates of Q against the true Q during training, and save the figure as dqn-overestimation.png."""

from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from stable_baselines3 import DQN

import planners
from paces_env.sb3 import SmartHomeVecEnv

SETTINGS = {"gamma": 0.99, "learning_rate": 1e-3, "batch_size": 64, "train_freq": 1, "target_update_interval": 1600}
LOSSES = {"Huber loss (the default)": torch.nn.functional.smooth_l1_loss, "Squared loss": torch.nn.functional.mse_loss}
CURVES = ["DQN's estimate", "True Q of its own policy", "Optimal Q"]


def measure(model: DQN) -> dict[str, float]:
    """Each Q of the greedy action, averaged over the states that the greedy policy visits."""
    own, optimal = planners.values(model.env, model, model.gamma), planners.values(model.env, gamma=model.gamma)
    visited = own.occupancy()
    states = np.stack(visited.observation)
    estimates, actions = (each.numpy() for each in model.q_net(torch.as_tensor(states)).detach().max(dim=1))
    each_q = estimates, own.q(states, actions), optimal.q(states, actions)
    return {name: np.average(q, weights=visited.probability) for name, q in zip(CURVES, each_q, strict=True)}


def train(loss: str, seed: int, steps: int, every: int) -> list[dict]:
    model, rows = DQN("MlpPolicy", SmartHomeVecEnv(16, "solar", "discrete"), seed=seed, **SETTINGS), []

    def record(*_: dict) -> bool:
        if model.num_timesteps % every == 0:
            rows.append({"loss": loss, "seed": seed, "steps": model.num_timesteps} | measure(model))
        return True

    with patch("torch.nn.functional.smooth_l1_loss", LOSSES[loss]):  # DQN has no argument for its loss.
        model.learn(steps, callback=record)
    return rows


def main(seeds: int = 3, steps: int = 80_000, every: int = 8000) -> pd.DataFrame:
    torch.set_num_threads(1)  # Small networks are fastest on one thread.
    table = pd.DataFrame([row for loss in LOSSES for seed in range(seeds) for row in train(loss, seed, steps, every)])
    figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for axes, (loss, runs) in zip(panels, table.groupby("loss"), strict=True):
        for index, name in enumerate(CURVES):
            axes.plot(runs.pivot(index="steps", columns="seed", values=name), f"C{index}")[0].set_label(name)
        axes.set(title=loss, xlabel="Training steps (one line for each seed)", ylabel="Mean Q (cents)")
    panels[0].legend()
    figure.savefig("dqn-overestimation.png", dpi=120)
    return table


if __name__ == "__main__":
    print(main().groupby(["loss", "seed"])[CURVES].last().round(1).to_string())

"""Estimate a policy's value from logged episodes, and compare three estimators with the exact value."""

import subprocess

import gymnasium as gym
import matplotlib.pyplot as plt
import minari
import numpy as np
from sklearn.linear_model import RidgeCV

import planners

NAMES = ("Per-decision importance sampling", "Weighted per-decision importance sampling", "Fitted Q evaluation")


def record(home: str, episodes: int, seed: int) -> list[minari.EpisodeData]:
    if (name := f"paces/{home}/ope-{episodes}-seed{seed}-v0") not in minari.list_local_datasets():
        flags = f"--planner rule --noise 0.2 --control discrete --episodes {episodes} --seed {seed} --id {name}"
        subprocess.run(["paces", "dataset", home, *flags.split()], check=True, stdout=subprocess.DEVNULL)
    return list(minari.load_dataset(name))


def estimate(episodes: list[minari.EpisodeData], agrees: np.ndarray) -> list[float]:
    states, rewards = np.array([e.observations for e in episodes], float), np.array([e.rewards for e in episodes])
    weights = np.cumprod(agrees / np.array([e.infos["action_probability"][1:] for e in episodes]), axis=1)
    weighted = (weights * rewards).sum(axis=0)
    q = np.zeros(len(episodes))
    for t in reversed(range(rewards.shape[1])):  # Q(s, target(s)) is fitted to the steps that took that action.
        model = RidgeCV(np.logspace(-4, 2, 13)).fit(states[agrees[:, t], t], (rewards[:, t] + q)[agrees[:, t]])
        q = model.predict(states[:, t])
    return [weighted.sum() / len(episodes), (weighted / weights.sum(axis=0).clip(1e-12)).sum(), q.mean()]


def main(home: str = "solar", sizes: tuple[int, ...] = (25, 100, 400, 1600), seeds: int = 10) -> np.ndarray:
    env = gym.make("paces_env:PACES-v0", home=home, control="discrete")
    target = planners.as_agent(planners.make("rule", home), env)
    exact, estimates = planners.values(env, target).start, np.zeros((seeds, len(sizes), len(NAMES)))
    for seed in range(seeds):
        episodes = record(home, max(sizes), seed)
        actions = target.predict(np.concatenate([e.observations[:-1] for e in episodes]))[0]
        agrees = actions.reshape(len(episodes), -1) == [e.actions for e in episodes]
        estimates[seed] = [estimate(episodes[:size], agrees[:size]) for size in sizes]
    errors = np.sqrt(np.mean((estimates - exact) ** 2, axis=0))
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    left.axhline(exact, color="black", label=f"Exact value, {exact:.2f}")
    for i, name in enumerate(NAMES):
        left.plot(np.tile(sizes, seeds) * 1.15 ** (i - 1), estimates[..., i].ravel(), "o", alpha=0.6, label=name)
        right.plot(sizes, errors[:, i], "o-")
        print(f"{name}: root mean squared errors of {errors[:, i].round(1)} cents")
    plt.setp([left, right], xscale="log", xticks=sizes, xticklabels=sizes, xlabel="Logged episodes")
    left.set(ylabel="Each seed's estimate (cents)")
    right.set(ylim=(0, None), ylabel="Root mean squared error (cents)")
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    figure.savefig("off-policy-evaluation.png", dpi=130)
    return estimates


if __name__ == "__main__":
    main()

"""Part 4: train a neural-network policy for the full-sized home, PACES-v0, with proximal policy optimisation (PPO).

Train and save:  python part4_ppo.py
Get its mark:    paces grade . --part 4

Hand in ppo_model.zip too. Without it the grader runs train() itself, and may run out of time.
"""

from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from paces_env.sb3 import SmartHomeVecEnv

MODEL_FILE = Path(__file__).with_name("ppo_model.zip")


class Shaped(VecEnvWrapper):
    """A wrapper for reward shaping: change the rewards that PPO learns from here. Your mark uses the real rewards."""

    def reset(self) -> np.ndarray:
        return np.asarray(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        # BEGIN SOLUTION optional
        # No action changes the day's total demand. Refunding it at the mean price lowers the return's variance, and
        # leaves the best policy unchanged.
        demand_wh = np.array([info["appliances_wh"] + info["usage_wh"] for info in infos])
        rewards = np.maximum(rewards + 100 * 0.0297 * demand_wh / 1000, -40)
        # END SOLUTION
        return observations, rewards, dones, infos


def train() -> PPO:
    """Train a PPO model and return it. Start from PPO("MlpPolicy", env), and call its learn()."""
    torch.set_num_threads(1)  # Small networks are fastest on one thread.
    env = Shaped(SmartHomeVecEnv(num_envs=256))  # 256 copies of PACES-v0, stepped together
    # BEGIN SOLUTION
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=24,
        batch_size=1024,
        n_epochs=5,
        gamma=1.0,
        gae_lambda=0.7,
        learning_rate=lambda remaining: 2e-3 * remaining,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        verbose=1,
        seed=0,
        device="cpu",
    )
    return model.learn(1_000_000, log_interval=40)
    # END SOLUTION


def agent() -> PPO:
    """Return the agent that the grader evaluates: the saved model, or a newly trained one if none is saved.

    Any object will do that has predict(observations, deterministic=True) for a batch of observations.
    """
    if not MODEL_FILE.exists():
        return train()
    # Learning-rate schedules saved by another version of Python may not load, and only training needs them.
    schedules = {"learning_rate": 0.0, "lr_schedule": lambda _: 0.0, "clip_range": 0.0}
    return PPO.load(MODEL_FILE, device="cpu", custom_objects=schedules)


if __name__ == "__main__":
    train().save(MODEL_FILE)
    print(f"Saved {MODEL_FILE.name}")

"""Part 3: tabular Q-learning.

Watch it play:  python part3_qlearning.py
Get its mark:   paces grade . --part 3
"""

from pathlib import Path

import gymnasium as gym
import numpy as np


def update(
    q: np.ndarray, state: int, action: int, reward: float, after: int, terminated: bool, step_size: float
) -> None:
    """Write this first: change q[state, action], in place, for one step that led to the state `after`.

    Move it by the share `step_size` of the way to its target: the reward plus the best value of `after`,
    or the reward alone if the step terminated.
    """
    target = reward + (0 if terminated else q[after].max())
    q[state, action] += step_size * (target - q[state, action])


def q_learning(env: gym.Env, states: int, actions: int, rng: np.random.Generator) -> np.ndarray:
    """Learn from env.reset() and env.step() alone, and return the best action for every state.

    The grader's env is already seeded, and has those two methods and its spaces, but no P and no home.
    Use update(). Plan on about 100,000 episodes; 20,000 are too few. Draw your random numbers from `rng`.
    Rewards are not discounted. You are marked on homes other than yours.
    """
    # Every reward is negative, so zeros are optimistic and each action gets tried.
    q = np.zeros((states, actions))
    visits = np.zeros((states, actions))
    for _ in range(130_000):
        state, _ = env.reset()
        over = False
        while not over:
            action = int(rng.integers(actions) if rng.random() < 0.3 else q[state].argmax())
            after, reward, over, _, _ = env.step(action)
            visits[state, action] += 1
            # Slower decay than 1/n forgets the early, wrong targets.
            update(q, state, action, float(reward), after, over, visits[state, action] ** -0.7)
            state = after
    return q.argmax(axis=1)


if __name__ == "__main__":
    env = gym.make("paces_env:PACES-Tiny-v0", home=Path(__file__).with_name("home.toml"), render_mode="ansi")
    env.reset(seed=0)
    model = env.get_wrapper_attr("P")
    print("Learning ...")
    policy = q_learning(env, len(model), len(model[0]), np.random.default_rng(0))
    state, info = env.reset(seed=0)
    over = False
    while not over:
        state, reward, over, truncated, info = env.step(policy[state])
    print(env.render())

"""Part 3: tabular Q-learning.

Simulate a day: python part3_qlearning.py
Get its mark:   paces grade . --part 3
"""

from pathlib import Path

import gymnasium as gym
import numpy as np


def update(
    q: np.ndarray, state: int, action: int, reward: float, next_state: int, terminated: bool, step_size: float
) -> None:
    """Apply one Q-learning update to the action value q[state, action], in place. Write this first.

    Move the value towards its target by the fraction `step_size`. The target is the reward plus the highest
    action value of `next_state`, or the reward alone if the episode terminated.
    """
    # BEGIN SOLUTION
    target = reward + (0 if terminated else q[next_state].max())
    q[state, action] += step_size * (target - q[state, action])
    # END SOLUTION


def q_learning(env: gym.Env, states: int, actions: int, rng: np.random.Generator) -> np.ndarray:
    """Run Q-learning with env.reset() and env.step() alone, and return the greedy action for every state.

    The greedy action is the one with the highest learnt value. The grader's env is already seeded, and has those
    two methods and its spaces, but no transition model P and no home. Use update(). Plan on about 100,000
    episodes; 20,000 are too few. Draw your random numbers from `rng`. Rewards are not discounted. You are marked
    on homes other than yours.
    """
    # BEGIN SOLUTION
    # Optimistic initial values: every reward is negative, so starting from zero makes each action get tried.
    q = np.zeros((states, actions))
    visits = np.zeros((states, actions))
    for _ in range(130_000):
        state, _ = env.reset()
        over = False
        while not over:
            action = int(rng.integers(actions) if rng.random() < 0.3 else q[state].argmax())
            next_state, reward, over, _, _ = env.step(action)
            visits[state, action] += 1
            # A step size that decays more slowly than 1/n forgets the early, inaccurate targets.
            update(q, state, action, float(reward), next_state, over, visits[state, action] ** -0.7)
            state = next_state
    return q.argmax(axis=1)
    # END SOLUTION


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

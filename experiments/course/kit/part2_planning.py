"""Part 2: backward induction.

Simulate a day: python part2_planning.py
Get its mark:   paces grade . --part 2
"""

from pathlib import Path

import gymnasium as gym
import numpy as np

Branches = list[tuple[float, int, float, bool]]
Model = dict[int, dict[int, Branches]]


def backup(branches: Branches, values: np.ndarray) -> float:
    """Return one action's value: the expectation of its reward plus the next state's value. Write this first.

    This is the sum in the Bellman equation. `branches` is P[state][action], which lists each possible outcome as
    (probability, next_state, reward, terminated). values[next_state] is the next state's value, but count 0 for it
    if the episode has terminated. For example, backup([(1.0, 1, -3.0, False)], [10.0, 20.0]) is 17.0.
    """
    # BEGIN SOLUTION
    return sum(
        probability * (reward + (0 if terminated else values[next_state]))
        for probability, next_state, reward, terminated in branches
    )
    # END SOLUTION


def backward_induction(P: Model, horizon: int) -> np.ndarray:
    """Return the optimal policy: the best action for every state, as an array of len(P) whole numbers.

    P is the transition model: P[state][action] lists (probability, next_state, reward, terminated). An episode
    lasts `horizon` steps, a state includes its hour, and rewards are not discounted. Use backup(). You are marked
    on homes other than yours.
    """
    # BEGIN SOLUTION
    values = np.zeros(len(P))
    # After k sweeps, every state within k steps of the end has its optimal value.
    for _ in range(horizon):
        action_values = np.array([[backup(branches, values) for branches in P[s].values()] for s in range(len(P))])
        values = action_values.max(axis=1)
    return action_values.argmax(axis=1)
    # END SOLUTION


if __name__ == "__main__":
    env = gym.make("paces_env:PACES-Tiny-v0", home=Path(__file__).with_name("home.toml"), render_mode="ansi")
    policy = backward_induction(env.get_wrapper_attr("P"), env.get_wrapper_attr("home").slots)
    state, info = env.reset(seed=0)
    over = False
    while not over:
        state, reward, over, truncated, info = env.step(policy[state])
    print(env.render())

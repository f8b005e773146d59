"""Part 2: backward induction.

Watch it play:  python part2_planning.py
Get its mark:   paces grade . --part 2
"""

from pathlib import Path

import gymnasium as gym
import numpy as np

Branches = list[tuple[float, int, float, bool]]
Model = dict[int, dict[int, Branches]]


def backup(branches: Branches, values: np.ndarray) -> float:
    """Write this first: the expected value of one action, if each next state is worth values[next_state].

    `branches` is P[state][action], a list of (probability, next_state, reward, terminated). Nothing follows
    a branch that terminates. For example, backup([(1.0, 1, -3.0, False)], [10.0, 20.0]) is 17.0.
    """
    return sum(chance * (reward + (0 if over else values[after])) for chance, after, reward, over in branches)


def backward_induction(P: Model, horizon: int) -> np.ndarray:
    """Return the best action for every state, as an array of len(P) whole numbers.

    P[state][action] lists (probability, next_state, reward, terminated). A day lasts `horizon` steps, a
    state includes its slot, and rewards are not discounted. Use backup(). You are marked on homes other
    than yours.
    """
    values = np.zeros(len(P))
    # After k sweeps, every state within k steps of the end has its true value.
    for _ in range(horizon):
        action_values = np.array([[backup(branches, values) for branches in P[s].values()] for s in range(len(P))])
        values = action_values.max(axis=1)
    return action_values.argmax(axis=1)


if __name__ == "__main__":
    env = gym.make("paces_env:PACES-Tiny-v0", home=Path(__file__).with_name("home.toml"), render_mode="ansi")
    policy = backward_induction(env.get_wrapper_attr("P"), env.get_wrapper_attr("home").slots)
    state, info = env.reset(seed=0)
    over = False
    while not over:
        state, reward, over, truncated, info = env.step(policy[state])
    print(env.render())

"""The benchmarks of scoring."""

import time
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from experiments.bench.timing import Row, peak_mb, race
from paces_env import load_home
from paces_env.errors import require_extra
from planners import evaluate, from_agent, from_model, make

HOMES = ("eco", "solar", "car", "spot", "private", "week")


def scoring(planner: str, name: str) -> Row:
    """An exact score, with the optimum that it is set against, but without making the planner."""
    home = load_home(name)
    work = partial(evaluate, make(planner, home), home)
    work()  # Kernels load here, off the clock.
    return race(f"scoring {planner} on {name}", work, "dp's solve", partial(make, "dp", home))


def mpc_scoring(name: str) -> Row:
    """With its table, which is filled only as it is asked."""
    home = load_home(name)

    def work() -> Any:
        return evaluate(make("mpc", home), home)

    if not work().exact:
        raise ArithmeticError(f"mpc was simulated on {name}.")
    return race(f"planning and scoring mpc on {name}", work, "dp's solve", partial(make, "dp", home))


def network(name: str, own_function: bool) -> Row:
    """An untrained PPO, as a model or behind a user's function, which is also checked for memory and chance."""
    require_extra("rl", "stable_baselines3", "This benchmark")
    from stable_baselines3 import PPO

    from planners.rl.train import one_thread

    env, inside, rows = gym.make("PACES-v0", home=name), [0.0], [0]
    model: Any = PPO("MlpPolicy", env, seed=0, device="cpu")
    model.policy.action_net.weight.data *= 100  # So that it reaches many states, as a trained one does.
    predict = model.policy.predict

    def timed_predict(observations: np.ndarray, *more: Any, **named: Any) -> Any:
        began = time.perf_counter()
        answer = predict(observations, *more, **named)
        inside[0], rows[0] = inside[0] + time.perf_counter() - began, rows[0] + len(observations)
        return answer

    policy: Any = (
        from_agent(partial(timed_predict, deterministic=True), env) if own_function else from_model(model, name)
    )
    if not own_function:
        policy.actor.act = timed_predict
    runs = []
    with one_thread():
        for _ in range(6):
            inside[0], rows[0], began = 0.0, 0, time.perf_counter()
            evaluate(policy, policy.home)
            runs.append((time.perf_counter() - began, inside[0]))
    what = f"scoring a 64 by 64 {'function' if own_function else 'model'} on {name}"
    return Row(what, min(runs)[0], "its forward passes", min(runs)[1], peak_mb(), f"{rows[0]:,} observations")

"""Benchmarks of how long exact policy evaluation takes, for planners and for neural networks."""

import time
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from experiments.bench.timing import Row, peak_mb, race
from paces_env import load_home
from paces_env.errors import require_extra
from planners import evaluate, from_agent, from_model, leakage, make

HOMES = ("eco", "solar", "car", "spot", "private", "week")


def scoring(planner: str, name: str) -> Row:
    """Time the exact evaluation of a planner on the preset `name`, against the time to solve that home with `dp`.

    The time includes finding the optimum that the score is compared with, but not building the planner.
    """
    home = load_home(name)
    work = partial(evaluate, make(planner, home), home)
    work()  # Load the compiled kernels now, so that loading is not timed.
    return race(f"scoring {planner} on {name}", work, "dp's solve", partial(make, "dp", home))


def mpc_scoring(name: str) -> Row:
    """Time building and exactly evaluating the `mpc` planner on the preset `name`, against solving it with `dp`.

    The two are timed together because `mpc` computes its decisions only when they are queried.
    """
    home = load_home(name)

    def work() -> Any:
        return evaluate(make("mpc", home), home)

    if not work().exact:
        raise ArithmeticError(f"mpc was simulated on {name}.")
    return race(f"planning and scoring mpc on {name}", work, "dp's solve", partial(make, "dp", home))


def leakage_days(name: str, days: int = 1000) -> Row:
    """Time `planners.leakage` for `dp` on the preset `name`, against the time to solve that home with `dp`."""
    home = load_home(name)
    work = partial(leakage, make("dp", home), home, days=days)
    work(days=2)  # Load the compiled kernels now, so that loading is not timed.
    return race(f"the leakage of dp on {days:,} days of {name}", work, "dp's solve", partial(make, "dp", home))


def network(name: str, own_function: bool) -> Row:
    """Time the exact evaluation of an untrained PPO network on the preset `name`, against its forward passes alone.

    With `own_function`, the network is passed as a plain function, which PACES must also test for memory and
    randomness.
    """
    require_extra("rl", "stable_baselines3", "This benchmark")
    from stable_baselines3 import PPO

    from planners.rl.train import one_thread

    env = gym.make("PACES-v0", home=name)
    network_seconds, rows = 0.0, 0
    model: Any = PPO("MlpPolicy", env, seed=0, device="cpu")
    model.policy.action_net.weight.data *= 100  # So that it reaches many states, as a trained one does.
    predict = model.policy.predict

    def timed_predict(observations: np.ndarray, *more: Any, **named: Any) -> Any:
        nonlocal network_seconds, rows
        began = time.perf_counter()
        answer = predict(observations, *more, **named)
        network_seconds += time.perf_counter() - began
        rows += len(observations)
        return answer

    policy: Any = (
        from_agent(partial(timed_predict, deterministic=True), env) if own_function else from_model(model, name)
    )
    if not own_function:
        policy.actor.act = timed_predict
    runs = []
    with one_thread():
        for _ in range(6):
            network_seconds, rows = 0.0, 0
            began = time.perf_counter()
            evaluate(policy, policy.home)
            runs.append((time.perf_counter() - began, network_seconds))
    what = f"scoring a 64 by 64 {'function' if own_function else 'model'} on {name}"
    return Row(what, min(runs)[0], "its forward passes", min(runs)[1], peak_mb(), f"{rows:,} observations")

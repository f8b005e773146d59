"""Helpers that treat a single env, a Gymnasium vector env and a stable-baselines3 VecEnv in the same way."""

import threading
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import gymnasium as gym
import numpy as np

from paces_env.errors import InputError
from paces_env.simulation.logbook import Setting

_LOCKS: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


def lock_of(thing: Any) -> Any:
    """Return the lock for a user's env or agent. Scoring steps or changes that object, so threads must take turns."""
    return _LOCKS.setdefault(thing, threading.RLock())


def is_vec_env(env: Any) -> bool:
    """Whether `env` is a stable-baselines3 VecEnv. This goes by class name, since the library may not be installed."""
    return any(kind.__name__ == "VecEnv" for kind in type(env).__mro__)


def ask(env: Any, method: str, *arguments: Any) -> list[Any]:
    """Call a method on each PACES env inside `env`, in this process or another, and return the list of results.

    A natively batched env gives one result.
    """
    inner = env.unwrapped
    if hasattr(inner, method):
        return [getattr(inner, method)(*arguments)]
    return list((inner.env_method if is_vec_env(inner) else inner.call)(method, *arguments))


def is_remote(env: Any) -> bool:
    """Whether `env` is an unwrapped vector env whose sub-envs run in other processes."""
    return env.unwrapped is env and "processes" in vars(env)


def is_gone(env: Any) -> bool:
    """Whether `env` is a multi-process vector env that has been closed, so that its sub-envs no longer exist."""
    return is_remote(env.unwrapped) and env.unwrapped.closed


def holds_paces(env: Any) -> bool:
    if not isinstance(env, gym.Env | gym.vector.VectorEnv) and not is_vec_env(env):
        return False
    if hasattr(env.unwrapped, "paces_setting") or is_gone(env):
        return not is_gone(env)
    forwards = hasattr(env.unwrapped, "env_method" if is_vec_env(env) else "call")
    return forwards and all(ask(env, "has_wrapper_attr", "paces_setting"))


def setting_of(env: Any) -> Setting:
    """Return how the PACES envs inside `env` were made: their task (the homes to draw), action space and number."""
    if not holds_paces(env):
        raise InputError(
            f"env: {type(env).__name__} is not a PACES environment, or is closed. "
            'Give one like gym.make("PACES-v0"), with any wrappers.'
        )
    first, *others = ask(env, "paces_setting")
    for other in others:
        if first.control != other.control or not first.task.is_like(other.task):
            raise InputError("env: its envs differ in home, control or prices. Score each kind by itself.")
    return first._replace(count=first.count + sum(other.count for other in others))


def spaces_of(env: Any) -> tuple[Any, Any]:
    """The observation space and action space of a single env, or of one sub-env if `env` is a vector env."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def wrapped(layer: Any) -> list[Any]:
    """The envs directly inside a wrapper or a vector env. Envs in other processes are not listed."""
    own = vars(layer)
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return [layer.env]
    return [own["venv"]] if "venv" in own else list(own.get("envs", ()))


def every_layer(env: Any) -> Iterator[Any]:
    yield env
    for inner in wrapped(env):
        yield from every_layer(inner)


def first_layers(env: Any) -> list[Any]:
    """List an env's layers from the outermost wrapper to the base env, following the first sub-env of a vector env."""
    inner = wrapped(env)
    return [env, *(first_layers(inner[0]) if inner else ())]


def reset(env: Any, seed: int | None, options: dict[str, Any] | None = None) -> Any:
    if not is_vec_env(env):
        return env.reset(seed=seed, options=options)[0]
    if seed is not None:
        env.seed(seed)
    if options:
        env.set_options(options)
    return env.reset()


def step(env: Any, actions: Any) -> tuple[Any, np.ndarray]:
    """Step an env of any kind, and return the next observations and an array that says which episodes have ended."""
    answer = env.step(actions)
    ended = answer[2] if is_vec_env(env) else np.logical_or(answer[2], answer[3])
    return answer[0], np.atleast_1d(ended)


def action_masks(env: Any) -> np.ndarray:
    """Get an env's action masks as MaskablePPO does: a wrapper's own `action_masks` takes precedence over the env's."""
    if isinstance(env, gym.Env):
        return env.get_wrapper_attr("action_masks")()
    return np.vstack(env.env_method("action_masks") if is_vec_env(env) else ask(env, "action_masks"))

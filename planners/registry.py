"""Builds any planner from its name. Each is imported on first use, so a DP solve loads neither torch nor HiGHS."""

import importlib
import inspect
import re
from collections.abc import Callable
from functools import cache, partial, reduce
from pathlib import Path
from typing import Any

from paces_env import limits
from paces_env.errors import InputError, require_extra, suggest
from paces_env.files import check_file
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from planners.policy import Planner, Policy, check_policy
from planners.rl.budgets import AGENT_STEPS

_BUILT_IN = {
    "dp": "exact.dp:DP",
    "robust": "exact.robust:Robust",
    "constrained": "tradeoff.constrained:Constrained",
    "iterative": "paper.iterative:Iterative",
    "static": "paper.static:Static",
    "schedulable-only": "paper.schedulable_only:SchedulableOnly",
    "horizon-mean": "paper.horizon_mean:HorizonMean",
    "large-home": "mixed_integer.large_home:LargeHome",
    "large-home-robust": "mixed_integer.large_home:LargeHomeRobust",
    "discreet": "privacy.discreet:Discreet",
    "low-leakage": "privacy.low_leakage:LowLeakage",
    "flat": "privacy.levelling:Flat",
    "best-effort": "privacy.levelling:BestEffort",
    "nill": "privacy.levelling:Nill",
    "lazy-stepping": "privacy.levelling:LazyStepping",
    "mpc": "baselines.mpc:mpc",
    "mpc-margin": "baselines.mpc:mpc_margin",
    "model-based": "model_based.planner:ModelBased",
    "hindsight": "baselines.hindsight:Hindsight",
    "timer": "baselines.timer:Timer",
    "timer-by-type": "baselines.timer_by_type:timer_by_type",
    "rule": "baselines.rules:rule",
    "asap": "baselines.rules:Asap",
    "random": "baselines.rules:Random",
}
NAMES = (*_BUILT_IN, *AGENT_STEPS)
SHIELD = "+shield"
_signature = cache(inspect.signature)  # Reading a signature takes as long as a small solve.


def from_model(model: Any, home: Home | str | Path, *, vec_normalize: Any = None, env: Any = None) -> Policy:
    """Turn a stable-baselines3 or sb3-contrib model, or the path of a saved one, into a policy.

    Args:
        model: The model, or the path of its file. Such a file can run code.
        home: A preset's name, the path of a home file, or a `Home`.
        vec_normalize: The VecNormalize that a saved model was trained under, or the file that its `save` wrote.
            False says that it normalised only rewards.
        env: The env that it was trained in; by default the one attached to it. With neither, a model that PACES did
            not save is taken to have had no wrappers, and a warning says so.

    Returns:
        A policy that takes the model's most likely action. Its `save(path)` records what the model was trained in.

    Raises:
        InputError: If the model does not fit the home, or shows that it needs an env or statistics that are not given.
    """
    require_extra("rl", "stable_baselines3", "A stable-baselines3 model")
    from planners.rl.model import model_policy
    from planners.rl.model_file import load_model

    model, record = load_model(Path(model)) if isinstance(model, str | Path) else (model, None)
    return model_policy(model, load_home(home), vec_normalize, env, record)


def model_files(name: str) -> list[Path]:
    """The file paths in a planner name such as "model.zip" or "model.zip+stats.pkl".

    Other names give none. The second file holds the model's VecNormalize statistics.
    """
    found = re.fullmatch(r"(.*?\.zip)(?:\+(.+))?", name.removesuffix(SHIELD), re.DOTALL)
    return [Path(file) for file in found.groups() if file] if found else []


def shield(policy: Policy, home: Home | str | Path) -> Policy:
    """Wrap a policy in a safety shield, so that the meter stays in the privacy band on every possible day.

    Args:
        policy: Any policy. Its safe decisions pass unchanged, and others become the nearest safe one.
        home: A preset's name, the path of a home file, or a `Home`.

    Returns:
        The shielded policy.

    Raises:
        Infeasible: If no policy can guarantee this home's band.
    """
    from planners.exact.shield import Shield

    return Shield(policy, load_home(home))


def _import(reference: str) -> Any:
    module, _, attribute = reference.partition(":")
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:  # The module is the user's, and importing it can raise anything.
        raise InputError(
            f"planner '{reference}': cannot be imported ({type(error).__name__}: {error}). "
            "Give module:object, with the module installed or in the current folder."
        ) from error


def factory(name: str) -> Callable[..., Any]:
    """Return the callable that builds the named planner from a home. This checks the name, and plans nothing."""
    name = name.removesuffix(SHIELD)
    if name in _BUILT_IN:
        return _import(f"planners.{_BUILT_IN[name]}")
    if name.startswith("discreet@"):
        if not re.fullmatch(r"0?\.\d+|0|1(\.0*)?", dial := name.partition("@")[2]):
            raise InputError(f"planner '{name}': the dial runs from 0 to 1. Write it like discreet@0.4.")
        return partial(factory("discreet"), dial=float(dial))
    if name.startswith("low-leakage@"):
        if not re.fullmatch(r"\d{1,3}\.?\d*|\.\d+", percent := name.partition("@")[2]):
            raise InputError(f"planner '{name}': a bit's price is a percentage. Write it like low-leakage@0.5.")
        return partial(factory("low-leakage"), percent_per_bit=float(percent))
    if name.startswith("constrained@"):
        if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", limit := name.partition("@")[2]):
            raise InputError(f"planner '{name}': the limit is in Wh a day, from 0. Write it like constrained@5.")
        return partial(factory("constrained"), max_excess_wh=float(limit))
    if name.startswith("model-based@"):
        if not re.fullmatch(r"[1-9][0-9]{0,8}", days := name.partition("@")[2]):
            raise InputError(f"planner '{name}': the days are a whole number, from 1. Write it like model-based@365.")
        return partial(factory("model-based"), days=int(days))
    if name in AGENT_STEPS:
        require_extra("rl", "sb3_contrib", f"'{name}'")
        return partial(_train, name)
    if files := model_files(name):
        require_extra("rl", "sb3_contrib", f"The saved model {name}")
        for file in files:
            check_file(file, limits.MAX_MODEL_BYTES)
        return partial(from_model, files[0], vec_normalize=files[1] if files[1:] else None)
    if ":" in name:
        found = _import(name)
        ready = not inspect.isclass(found) and (isinstance(found, Policy) or not callable(found))
        return (lambda home: found) if ready else found
    raise InputError(f"planner: there is no '{name}'. {suggest(name, NAMES)}")


def _train(name: str, home: Home, seed: int = 0, **options: Any) -> Policy:
    from planners.rl.train import train

    return train(name, home, seed=seed, **options)


def takes(name: str, option: str) -> bool:
    """Whether a comparison of planners should pass `option`, such as "seed", to the named planner.

    The timer is given no seed: its seed only steers its search, so one run is enough.
    """
    if name.removesuffix(SHIELD) in ("timer", "timer-by-type") and option == "seed":
        return False
    return option in inspect.signature(factory(name)).parameters


def make(name: str, home: Home | str | Path = "eco", **options: Any) -> Policy:
    """Build the named planner for a home, and return its policy. A reinforcement-learning agent is trained first.

    Args:
        name: A built-in name, such as "dp" or "ppo"; a saved stable-baselines3 model, as "model.zip" or
            "model.zip+stats.pkl"; or "module:object", where the object is a policy, a model, or something that builds
            either from a home. Add "+shield" to shield any of them.
        home: A preset's name, the path of a home file, or a `Home`.
        **options: The planner's own options, such as an agent's `seed` and `steps`.

    Returns:
        The policy. An exact planner's `objective` is its expected cost for one day.

    Raises:
        InputError: If there is no such planner, it does not support the home, or its table would not fit.
        Infeasible: If the planner guarantees the band or limits the excess, and that cannot be done.

    Example:
        >>> round(planners.make("dp", "eco").objective, 4)
        0.1655
    """
    home = load_home(home)
    policy = as_policy(build(name, home, **options), home)
    return shield(policy, home) if name.endswith(SHIELD) else policy


def build(name: str, home: Home, **options: Any) -> Any:
    """Call the named planner's builder with the home and options, and return the result: a policy, model or agent."""
    builder = factory(name)
    signature = _signature(builder) if name in _BUILT_IN else inspect.signature(builder)
    if "seed" not in signature.parameters:
        options.pop("seed", None)
    try:
        signature.bind(home, **options)
    except TypeError as error:
        raise InputError(f"planner '{name}': {error}. It is called with a home, then the options given.") from None
    return builder(home, **options)


def as_policy(made: Any, home: Home) -> Policy:
    if isinstance(made, tuple):
        raise InputError(
            "planner: an agent with its own env can only be simulated in that env. "
            "Use paces compare without +shield, or planners.evaluate_agent(agent, env)."
        )
    if not isinstance(made, Planner | Policy) and hasattr(made, "predict"):
        made = from_model(made, home)
    check_policy(made, home)
    return made

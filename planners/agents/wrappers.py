"""Recognises the env wrappers that PACES can apply itself, so that an agent can be queried in any state.

A wrapper is recognised by its exact type, and only if none of its methods was replaced. Nothing is inferred: if any
wrapper is not listed here, the agent is simulated in its env instead of being evaluated exactly.
"""

import copy
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, NamedTuple

import gymnasium as gym

from planners.agents import envs

_LIBRARIES = {"gymnasium", "stable_baselines3", "sb3_contrib", "mo_gymnasium", "paces_env", "planners"}
_METHODS = {"reset", "step", "step_async", "step_wait", "action_masks", "normalize_obs"}
_METHODS |= {"observation", "observations", "action", "actions"}

_ENVS = {"SmartHomeEnv", "SmartHomeVectorEnv", "SmartHomeVecEnv", "TinyEnv", "PlainVecEnv", "TrainingVecEnv"}
_ENVS |= {"TradeoffEnv", "TradeoffVectorEnv"}
# These leave observations and actions alone.
_PASSIVE = {"OrderEnforcing", "PassiveEnvChecker", "Autoreset", "DictInfoToList", "VecCheckNan", "TimeLimit"}
_PASSIVE |= {"RecordEpisodeStatistics", "Monitor", "VecMonitor", "Regret", "VectorRegret", "VecRegret"}
_PASSIVE |= {"RecordVideo", "VecVideoRecorder", "RenderCollection", "HumanRendering"}
_ON_REWARDS = {"TransformReward", "ClipReward", "NormalizeReward", "VectorizeTransformReward"}
_ON_REWARDS |= {"LinearReward", "MONormalizeReward", "MOClipReward"}
_PASSIVE |= _ON_REWARDS | {"MORecordEpisodeStatistics"}
VECTORS = {"SyncVectorEnv", "DummyVecEnv"}
NORMALISERS = {"NormalizeObservation", "VecNormalize"}
# What these do follows from their spaces and bins.
_BY_SPACES = {"RescaleObservation", "DtypeObservation", "FlattenObservation", "ReshapeObservation", "FilterObservation"}
_BY_SPACES |= {"RescaleAction", "ClipAction", "DiscretizeObservation", "DiscretizeAction"}
_TRANSFORMS = _BY_SPACES | {"TransformObservation", "TransformAction", "ActionMasker"}
_TRANSFORMS |= {"VectorizeTransformObservation", "VectorizeTransformAction"}
_PLAIN = {"Wrapper", "RewardWrapper", "VectorWrapper", "VectorRewardWrapper", "VecEnvWrapper"}

# Statistics from fewer observations, or from fewer episodes of each env, are too few to have come from training.
_SETTLED_COUNT, _SETTLED_EPISODES = 500, 2


def _library(module: str) -> str:
    return module.partition(".")[0]


def kind_of(layer: Any) -> str | None:
    """The class name of an env, wrapper or model, if it is an unmodified class from a known library.

    The result is None for a user's class or subclass, or if a method was replaced.
    """
    kind = type(layer)
    methods = [getattr(kind, name) for name in _METHODS if hasattr(kind, name)]
    modules = [kind.__module__, *(getattr(method, "__globals__", {}).get("__name__", "") for method in methods)]
    replaced = any(callable(vars(layer).get(name)) for name in _METHODS)
    return kind.__name__ if set(map(_library, modules)) <= _LIBRARIES and not replaced else None


def normalisers(layers: Iterable[Any]) -> list[Any]:
    """Select the wrappers that normalise observations: NormalizeObservation, VecNormalize and their subclasses."""
    kinds = gym.wrappers.NormalizeObservation, gym.wrappers.vector.NormalizeObservation
    return [layer for layer in layers if isinstance(layer, kinds) or vars(layer).get("norm_obs")]


def _learning_flag(normaliser: Any) -> str:
    """The name of the attribute that switches on the updating of an observation normaliser's running statistics."""
    return "training" if "norm_obs" in vars(normaliser) else "update_running_mean"


def unsettled(env: Any, agent: Any, slots: int) -> list[Any]:
    """Find the observation normalisers that are still updating, and have seen too little data to be from training."""
    found = []
    for each in normalisers(envs.every_layer(env)):
        width = getattr(each, "num_envs", 1)
        share_of_training = getattr(agent, "num_timesteps", 0) * width / getattr(env, "num_envs", 1)
        enough = min(max(_SETTLED_COUNT, _SETTLED_EPISODES * slots * width), share_of_training or float("inf"))
        if getattr(each, _learning_flag(each)) and getattr(each.obs_rms, "count", enough) < enough:
            found.append(each)
    return found


@contextmanager
def statistics_held(held: Iterable[Any], learning: Iterable[Any] = ()) -> Iterator[None]:
    """Within this context, freeze the running statistics of the normalisers in `held`, so scoring does not change them.

    Those in `learning` keep updating, and their statistics are restored on exit.
    """
    changes = [(each, _learning_flag(each), False) for each in held if each not in learning]
    changes += [(each, "obs_rms", copy.deepcopy(each.obs_rms)) for each in learning]
    before = [(each, name, getattr(each, name)) for each, name, _ in changes]
    try:
        for change in changes:
            setattr(*change)
        yield
    finally:
        for change in before:
            setattr(*change)


class Stack(NamedTuple):
    """The wrappers between an agent and the PACES env, and whether PACES can apply them itself for exact scoring."""

    applied: tuple[Any, ...] = ()  # the wrappers that change observations or actions, innermost first
    layers: tuple[Any, ...] = ()  # every wrapper and env, which a user's function may read
    unknown: str | None = None  # the reason why PACES cannot apply the wrappers, if it cannot
    may_be_harmless: bool = False  # whether all that is unknown may well leave observations and actions alone

    @classmethod
    def of(cls, env: Any, agent: Any, slots: int) -> "Stack":
        """Inspect the wrappers of `env`, whose episodes have `slots` steps, and record any reason not to apply them."""
        layers = tuple(envs.every_layer(env))
        unknown = [layer for layer in layers if not _is_known(layer, slots)]
        learning = unsettled(env, agent, slots)
        vector = next((layer for layer in layers if kind_of(layer) in VECTORS), None)
        copies = [
            [_behaviour_key(layer) for layer in _changing(each)] for each in (envs.wrapped(vector) if vector else ())
        ]
        differ = any(each != copies[0] for each in copies)
        reasons = ["its envs run in other processes"] if envs.is_remote(env.unwrapped) else []
        reasons += [f"PACES does not know what its {type(layer).__name__} does" for layer in unknown]
        if learning:
            reasons.append("its normaliser has only begun to learn")
        if differ:
            reasons.append("its envs have wrappers that may differ")
        harmless = not learning and not differ and all(map(_may_be_harmless, unknown))
        return cls(tuple(_changing(env)), layers, next(iter(reasons), None), harmless)

    @property
    def names(self) -> list[str]:
        """The class names of the wrappers that change the agent's observations or actions, innermost first."""
        return [type(layer).__name__ for layer in self.applied if kind_of(layer) not in VECTORS]

    @property
    def action_wrappers(self) -> set[str]:
        """The class names of the known wrappers that change actions."""
        names = {type(vars(layer).get("wrapper", layer)).__name__ for layer in self.applied}
        return {name for name in names if name.endswith("Action")}

    @property
    def reward_wrappers(self) -> set[str]:
        """The class names of the known wrappers that change rewards."""
        changing = (each for each in self.layers if kind_of(each) in _ON_REWARDS or vars(each).get("norm_reward"))
        return {type(layer).__name__ for layer in changing}


def _changing(env: Any) -> list[Any]:
    """List the env's known wrappers that change observations or actions, innermost first."""
    layers = envs.first_layers(env)[::-1]
    return [layer for layer in layers if kind_of(layer) in _TRANSFORMS | VECTORS or normalisers([layer])]


def _is_known(layer: Any, slots: int) -> bool:
    kind = kind_of(layer)
    if kind == "TimeLimit":
        return vars(layer).get("_max_episode_steps", 0) >= slots
    if kind in _TRANSFORMS and "wrapper" in vars(layer):  # It applies a single env's wrapper to each row.
        return kind_of(layer.wrapper) in _TRANSFORMS
    return kind in _ENVS | _PASSIVE | VECTORS | NORMALISERS | _TRANSFORMS


def _behaviour_key(layer: Any) -> Any:
    """A comparison key for a wrapper: two wrappers have equal keys only if they are sure to behave identically."""
    own = vars(layer)
    does = own.get("func") or own.get("_action_mask_fn") or layer
    if kind_of(layer) in _BY_SPACES:
        does = list(own.get("bins", ()))
    elif isinstance(does, FunctionType):  # Each env may have made its own lambda, from the same code and variables.
        reads = does.__globals__, does.__defaults__, does.__kwdefaults__, *(does.__closure__ or ())
        does = does.__code__, list(map(id, reads))
    return type(layer), envs.spaces_of(layer), does


def _may_be_harmless(layer: Any) -> bool:
    """Whether an unknown wrapper probably leaves observations and actions unchanged.

    That is assumed of a subclass of a passive wrapper that keeps the spaces, as for logging or reward shaping, and of
    envs in other processes, whose wrappers cannot be inspected.
    """
    base = next(kind for kind in type(layer).__mro__ if _library(kind.__module__) in _LIBRARIES).__name__
    same_spaces = all(envs.spaces_of(layer) == envs.spaces_of(inner) for inner in envs.wrapped(layer))
    return envs.is_remote(layer) or (base in _PLAIN | _ENVS | _PASSIVE - {"TimeLimit"} and same_spaces)

"""A stable-baselines3 model as a `Policy`."""

import math
import pickle
import warnings
from pathlib import Path
from typing import Any

from paces_env import limits
from paces_env.errors import InputError
from paces_env.files import atomic, check_file
from paces_env.home.home import Home
from paces_env.simulation.controls import CONTROLS, Control
from paces_env.simulation.observation import Observer
from planners.agents import envs
from planners.agents.as_policy import AgentPolicy, RememberingPolicy, View, check_settled, check_trained_on_raw
from planners.agents.wrappers import SETTLED_COUNT, NeedsOwnEnv, Normaliser, check_remote_wrappers, normalisers_of

_OWN_ENV = "Score it with planners.evaluate_agent(model, env), on the env that it was trained in."


class ModelPolicy(AgentPolicy):
    """The model's most likely action."""

    def save(self, path: str | Path) -> None:
        with atomic(path) as scratch, scratch.open("wb") as file:
            self.model.save(file)


class RecurrentModelPolicy(RememberingPolicy, ModelPolicy):
    """The same, with the model's memory carried through each day."""


def model_policy(model: Any, home: Home, vec_normalize: Any = None) -> ModelPolicy:
    """Its control, and whether it sees prices, follow from its spaces; its normalisers from its env, if attached."""
    if not all(hasattr(model, name) for name in ("predict", "observation_space", "action_space")):
        raise InputError(
            f"model: {type(model).__name__} is no stable-baselines3 model. Use planners.from_agent(act, env)."
        )
    env = getattr(model, "env", None)
    inner: Any = env and envs.first_layers(env)[-1]
    trained_on = inner.paces_setting().home if hasattr(inner, "paces_setting") else None
    if trained_on:
        normalisers = normalisers_of(env, trained_on.steps, _OWN_ENV)
    else:
        if env and not getattr(inner, "closed", False) and envs.holds_paces(env):
            check_remote_wrappers(env, _OWN_ENV)
        normalisers = Normaliser.among(reversed(envs.first_layers(env))) if env else []
    # Gymnasium's normaliser opens the bounds, so the env inside says what they were.
    unbounded = any(each.switch != "training" for each in normalisers)
    view = _view(envs.spaces_of(inner)[0] if unbounded else model.observation_space, model, home, trained_on)
    if vec_normalize is not None:
        normalisers = [each for each in normalisers if each.switch != "training"] + _named(vec_normalize, model)
    elif not normalisers and getattr(model, "_vec_normalize_env", None) is None:
        check_trained_on_raw(model, view)
    if getattr(model, "num_timesteps", 0) >= 2 * SETTLED_COUNT:
        check_settled(normalisers)
    policy = ModelPolicy(model, view, normalisers)
    return RecurrentModelPolicy(model, view, normalisers) if policy.remembers() else policy


def _named(vec_normalize: Any, model: Any) -> list[Normaliser]:
    if vec_normalize is False:
        return []
    source = vec_normalize if isinstance(vec_normalize, str | Path) else "vec_normalize"
    if source is vec_normalize:
        check_file(Path(source), limits.MAX_MODEL_BYTES)
        try:
            vec_normalize = pickle.loads(Path(source).read_bytes())
        except Exception:  # Unpickling a damaged file can raise anything.
            vec_normalize = None
    own = getattr(vec_normalize, "__dict__", {})
    if "norm_obs" not in own:
        raise InputError(f"{source}: is not a VecNormalize. Give one, or the file that its save() wrote.")
    if own["observation_space"] != model.observation_space:
        raise InputError(f"{source}: holds statistics of other observations than the model's. Give its own.")
    return Normaliser.among([vec_normalize])


def _view(space: Any, model: Any, home: Home, trained_on: Home | None) -> View:
    if not space.shape:
        view = View(home, "table")
        if view.table and (space, model.action_space) == envs.spaces_of(view.table):
            return view
        raise InputError(f"model: observes {space}, unlike '{home.name}'. Give the home that it was trained on.")
    if Observer(home).fits(space):
        return View(home, _control(model, home))
    if not Observer(home, shows_prices=True).fits(space):
        raise NeedsOwnEnv(
            f"model: observes {space.shape} numbers from {space.low.min():g} to {space.high.max():g}, but "
            f"'{home.name}' shows ({Observer(home).size},) from -1 to 1. Give the home that it was trained on, "
            f"if this is another. If it was trained under wrappers: {_OWN_ENV}"
        )
    usual_per_kwh = home.price_level_per_kwh if home.usual_per_kwh is None else home.usual_per_kwh
    if math.isnan(usual_per_kwh):
        if trained_on is None:
            raise InputError(
                "model: sees prices relative to the usual ones of its env's home, and this home's were replaced. "
                "Give from_model the home that the env was made with, and evaluate on this one. "
                "If this is that home, give home.as_usual()."
            )
        usual_per_kwh = trained_on.price_level_per_kwh
    return View(home, _control(model, home), usual_per_kwh)


def _control(model: Any, home: Home) -> str:
    for name in CONTROLS:
        listable = name != "discrete" or len(home.appliances) <= limits.MAX_DISCRETE_APPLIANCES
        if listable and Control(home, name).space == model.action_space:
            return name
    raise NeedsOwnEnv(
        f"model: acts in {model.action_space}, which no control of '{home.name}' has. Give the home that it was "
        f"trained on, if this is another. If it was trained under wrappers: {_OWN_ENV}"
    )


def _algorithm(data: dict[str, Any]) -> Any:
    """A saved model names its policy's class, but not its own."""
    import sb3_contrib as contrib
    import stable_baselines3 as sb3

    on_policy = sb3.PPO if "clip_range" in data else contrib.TRPO if "cg_max_steps" in data else sb3.A2C
    # Subclasses come before their bases. DDPG is a TD3.
    for kind in (
        *(contrib.RecurrentPPO, contrib.MaskablePPO, contrib.ARS, contrib.CrossQ, contrib.QRDQN, contrib.TQC),
        *(sb3.SAC, sb3.TD3, sb3.DQN, on_policy),
    ):
        if issubclass(data["policy_class"], tuple(kind.policy_aliases.values())):
            return kind
    raise ValueError(f"no algorithm has the policy {data['policy_class'].__name__}")


def load_model(path: Path) -> Any:
    """A saved model of any stable-baselines3 or sb3-contrib algorithm. Like all their files, it can run code."""
    from stable_baselines3.common.save_util import load_from_zip_file

    if not path.exists():  # stable-baselines3 adds the suffix as it saves.
        path = path.with_name(f"{path.name.removesuffix('.zip')}.zip")
    check_file(path, limits.MAX_MODEL_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`n_steps=.* is ignored")  # About a replay buffer, which is not used.
            return _algorithm(load_from_zip_file(path, device="cpu")[0] or {}).load(path, device="cpu")
    except Exception as error:  # Unpickling a damaged file can raise anything.
        raise InputError(
            f"{path}: is not a saved stable-baselines3 or sb3-contrib model ({type(error).__name__}: {error}). "
            "Give a file from model.save(), or load it yourself and use planners.from_model."
        ) from None

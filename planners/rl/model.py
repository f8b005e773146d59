"""Wraps a trained stable-baselines3 model as a `Policy`, and checks that it fits the home."""

import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import gymnasium as gym
from stable_baselines3.common.vec_env import DummyVecEnv, unwrap_vec_normalize

from paces_env import limits
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.simulation.controls import Control
from paces_env.simulation.decoding import CONTROLS
from paces_env.simulation.observation import Observer
from paces_env.tasks.context import CONTEXTS, Context
from planners.agents import envs
from planners.agents.as_policy import AgentPolicy
from planners.agents.own_env import OwnEnv, check_trained_on_raw
from planners.agents.view import View
from planners.agents.wrappers import NORMALISERS, Stack, kind_of, normalisers
from planners.rl.categorical import CategoricalPolicy, Standardizer
from planners.rl.model_file import Record, load_statistics, save_model

_LIBRARIES = {"torch", "stable_baselines3", "sb3_contrib"}
_OUR_NETWORK = (CategoricalPolicy, Standardizer)
_OWN_ENV = "give the env that it was trained in: planners.from_model(model, home, env=env), or planners.evaluate_agent."


class ModelPolicy(AgentPolicy):
    """A stable-baselines3 model as a deterministic policy, which takes the model's most likely action in each state."""

    assumed = False  # whether the training env is unknown, and so was assumed to have no wrappers

    @property
    def needs_check(self) -> bool:  # type: ignore[override]
        """Whether the model must be tested for hidden memory or randomness before it is evaluated exactly.

        An unmodified library network needs no test, unless it has wrappers other than normalisers.
        """
        parts = (
            [self.model, *self.model.policy.modules()]
            if kind_of(self.model) and hasattr(self.model, "policy")
            else [self]
        )
        libraries = {type(part).__module__.partition(".")[0] for part in parts if type(part) not in _OUR_NETWORK}
        replaced = any("predict" in vars(part) or "forward" in vars(part) for part in parts)
        return replaced or not (libraries <= _LIBRARIES and set(self.stack.names) <= NORMALISERS)

    def save(self, path: str | Path) -> None:
        """Write the model's zip, with a record of the env that it was trained in."""
        view = self.view
        wrappers = [*self.stack.names, "an unknown env"] if self.unknown else self.stack.names
        record = Record(view.home.name, view.control_name, view.context.usual_per_kwh, wrappers)
        save_model(self.model, None if self.assumed else record, path)


def model_policy(
    model: Any, home: Home, vec_normalize: Any = None, env: Any = None, record: Record | None = None
) -> ModelPolicy:
    """Wrap a loaded stable-baselines3 model as a policy for `home`, with the wrappers that it was trained under."""
    if not all(hasattr(model, name) for name in ("predict", "observation_space", "action_space")):
        raise InputError(
            f"model: {type(model).__name__} is not a stable-baselines3 model. Use planners.from_agent(act, env)."
        )
    attached: Any = getattr(model, "env", None)
    env = attached if env is None and attached is not None and envs.holds_paces(attached) else env
    own = None if env is None else OwnEnv(model, _with_statistics(env, vec_normalize), batched=True)
    if own:
        stack, spaces = own.stack, View.inside(own.setting).spaces
        usual_per_kwh: float | None = own.setting.home.price_level_per_kwh
    else:  # Wrappers in a process that has ended are gone, but not a VecNormalize around them.
        statistics = unwrap_vec_normalize(attached) if vec_normalize is None else vec_normalize
        stack = Stack(tuple(normalisers([load_statistics(statistics, model.observation_space)] if statistics else [])))
        spaces, usual_per_kwh = envs.spaces_of(model), record.usual_per_kwh if record else None
    lacking = [name for name in record.wrappers if name != "VecNormalize" or vec_normalize is None] if record else []
    if lacking and not own:
        raise InputError(
            f"model: was trained under {', '.join(lacking)}. Name a VecNormalize with vec_normalize=, or {_OWN_ENV}"
        )
    view = _view(spaces, home, usual_per_kwh)
    if vec_normalize is None and (own or not record):
        check_trained_on_raw(model, stack, home)
    if assumed := env is None and record is None:
        exception = ", but its VecNormalize" if stack.names else ""
        warnings.warn(
            "This model does not show what it was trained in, so it is taken to have had no wrapper that changes "
            f"observations or actions{exception}. To be sure, {_OWN_ENV}",
            stacklevel=3,
        )
    # A recurrent model keeps a memory for each row, so the days of a plain env can be simulated as one batch.
    plain = not stack.unknown and set(stack.names) <= NORMALISERS
    policy = ModelPolicy(model, view, stack, own)
    policy.env = None if plain and policy.remembers and not policy.actor.resets else own
    policy.assumed = assumed
    return policy


def _with_statistics(env: Any, vec_normalize: Any) -> Any:
    """Return `env` with its VecNormalize replaced by `vec_normalize`, or removed if that is False.

    The original env is not modified.
    """
    found = unwrap_vec_normalize(env)
    if vec_normalize is None or not (vec_normalize or found):
        return env
    if found and found is not env:
        return _copied(env, venv=_with_statistics(env.venv, vec_normalize))
    if not vec_normalize:
        return env.venv
    if isinstance(env, gym.vector.VectorEnv):
        raise InputError("env: a VecNormalize cannot wrap a Gymnasium vector env. Give a single env or a VecEnv.")
    envs.setting_of(env)  # Refuse anything but a PACES env before wrapping it.
    inner = env.venv if found else env if envs.is_vec_env(env) else DummyVecEnv([lambda: env])
    named = _copied(load_statistics(vec_normalize, inner.observation_space), venv=None, training=False)
    named.set_venv(inner)
    return named


def _copied(wrapper: Any, **changes: Any) -> Any:
    """A shallow copy of a VecEnvWrapper, which `copy.copy` cannot make."""
    clone = object.__new__(type(wrapper))
    vars(clone).update(vars(wrapper), **changes)
    return clone


def _observes(home: Home, space: Any, context: Context) -> bool:
    with suppress(InputError):  # Not every home can be described in every way.
        return Observer(home, context).fits(space)
    return False


def _view(spaces: tuple[Any, Any], home: Home, usual_per_kwh: float | None) -> View:
    """Infer from a model's observation and action spaces how its env encoded states and actions in this home.

    Returns the `View` with that encoding. `usual_per_kwh` is the price level that the model was trained at.
    """
    space, action_space = spaces
    if not space.shape:
        view = View(home, "table")
        if spaces == view.spaces:
            return view
        raise InputError(f"model: observes {space}, unlike '{home.name}'. Give the home that it was trained on.")
    fix = f"Give the home that it was trained on, if this is another. If it was trained under wrappers, {_OWN_ENV}"
    context = next((each for each in map(Context, CONTEXTS) if _observes(home, space, each)), None)
    if context is None:
        raise InputError(
            f"model: observes {space.shape} numbers unlike the {Observer(home).size} of '{home.name}'. {fix}"
        )
    listable = set(CONTROLS) - ({"discrete"} if len(home.appliances) > limits.MAX_DISCRETE_APPLIANCES else set())
    control = next((name for name in listable if Control(home, name).space == action_space), None)
    if control is None:
        raise InputError(f"model: acts in {action_space}, which no control of '{home.name}' has. {fix}")
    if context.name != "prices":
        return View(home, control, context)
    own_per_kwh = home.price_level_per_kwh if home.usual_per_kwh is None else home.usual_per_kwh
    if math.isnan(own_per_kwh) and usual_per_kwh is None:
        raise InputError(
            "model: sees prices relative to the usual ones of its env's home, and this home's were replaced. "
            "Give from_model the home that the env was made with, and evaluate on this one. "
            "If this is that home, give home.as_usual()."
        )
    return View(home, control, Context("prices", usual_per_kwh if math.isnan(own_per_kwh) else own_per_kwh))

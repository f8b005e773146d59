"""Calls an agent of any RL library in one way, whether it is a function of the observation or has `predict`."""

import inspect
import math
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from paces_env.errors import InputError

_SIGNATURE = (
    "Give act(observation) -> action. With a memory, give act(observation, state=None) -> (action, state), where "
    "state holds all of it and is None as a day begins. It may also take episode_start, deterministic and action_masks."
)
# These parameters never take a memory. CleanRL's agents take an `action`, and return its log probability second.
_NO_MEMORY = {"episode_start", "deterministic", "action", "actions"}


def _is_from(thing: Any, library: str) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(thing).__mro__)


def is_tensor(value: Any) -> bool:
    return hasattr(value, "detach")


def _detached(value: Any, as_tensor: bool = False) -> Any:
    """Detach a torch tensor and move it to the CPU, as a NumPy array unless `as_tensor`.

    Other values pass unchanged.
    """
    if not is_tensor(value):
        return value
    value = (value.float() if "bfloat16" in str(value.dtype) else value).detach().cpu()
    return value if as_tensor else value.numpy()


def _tianshou(policy: Any) -> Callable[..., Any]:
    """Wrap a Tianshou policy as a function from (observations, state) to (actions, state)."""
    data, policy = sys.modules["tianshou.data"], getattr(policy, "policy", policy)

    def act(observations: Any, state: Any = None) -> Any:
        answer = policy(data.Batch(obs=observations, info=data.Batch()), state)
        memory = answer.get("state")
        empty = isinstance(memory, data.Batch) and not memory.get_keys()
        return policy.map_action(data.to_numpy(answer.act)), None if empty else memory

    return act


class Actor:
    """Calls an agent with whichever arguments its signature takes, and carries its recurrent state between calls.

    That state, or memory, is the second value that the agent returns. It is passed back as the parameter `state`, or
    else as the only other parameter without a default value. A `batched` agent gets a batch even from a single env.
    """

    def __init__(self, agent: Any, control: str, deterministic: bool = True, batched: bool = False) -> None:
        self.agent, self.deterministic = agent, deterministic
        self.batched = batched or _is_from(agent, "tianshou") or _is_from(agent, "sklearn")
        self.act = _tianshou(agent) if _is_from(agent, "tianshou") else getattr(agent, "predict", agent)
        if not callable(self.act):
            raise InputError(f"agent: {type(agent).__name__} cannot act. {_SIGNATURE}")
        try:  # A torch module's own signature hides that of its forward.
            found = list(inspect.signature(getattr(self.act, "forward", self.act)).parameters.values())
        except (TypeError, ValueError):
            found = []
        named = {p.name: p.default for p in found[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        self.takes = set(named)
        # MaskablePPO's name for the masks, and their key in `info` under the discrete controls.
        mask_names = {"action_masks", "action_mask"} if control in ("discrete", "battery") else {"action_masks"}
        self.mask_names = self.takes & mask_names
        self.hides_parameters = not found or any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in found)
        self.required = {name for name, default in named.items() if default is inspect.Parameter.empty}
        # The defaults of the parameters that could take a memory.
        self.spare = {name: default for name, default in named.items() if name not in _NO_MEMORY and "mask" not in name}
        empty = [name for name, default in self.spare.items() if default is None or name in self.required]
        self.memory_name = "state" if "state" in named else empty[0] if len(empty) == 1 else None
        # A `predict` with **keywords is taken to pass them on to one of stable-baselines3's.
        forwards = self.act is not agent and any(p.kind is p.VAR_KEYWORD for p in found)
        self.forwards = forwards and not _is_from(agent, "sklearn")
        self.untried = True
        self.memory: Any = None
        self.starting = True

    @property
    def resets(self) -> bool:
        """Whether the agent has a `reset()` method, which is taken to mean that it keeps memory between steps."""
        return callable(getattr(self.agent, "reset", None))

    def begin(self) -> None:
        """Start a new episode: clear the agent's recurrent state, and call its `reset()` if it has one."""
        self.memory, self.starting = None, True
        if self.resets:
            self.agent.reset()

    def __call__(self, observations: Any, count: int, masks: Callable[[], np.ndarray], space: Any) -> Any:
        """Query the agent for its actions in `space` for `count` observations.

        Tensor observations keep tensor actions.
        """
        offered: dict[str, Any] = {"episode_start": np.full(count, self.starting), "deterministic": self.deterministic}
        given = {name: value for name, value in offered.items() if self.forwards or name in self.takes}
        given |= {name: masks() for name in self.mask_names}
        name = self.memory_name or "state"
        if self.memory is not None or name in self.required or self.forwards:
            given[name] = self.memory
        try:
            answer = self.act(observations, **given)
        except (TypeError, AttributeError) as error:
            if self.forwards and self.untried and isinstance(error, TypeError):
                self.forwards = False
                return self(observations, count, masks, space)
            if self.untried and (needed := self.required - offered.keys() - self.mask_names):
                raise InputError(f"agent: needs {', '.join(sorted(needed))} ({error}). {_SIGNATURE}") from error
            raise
        actions, extras = _split(answer, count, space)
        self.memory = self._memory_in(extras, lambda memory: self.act(observations, **given | {name: memory}))
        self.starting = self.untried = False
        return _detached(actions, as_tensor=is_tensor(observations))

    def _memory_in(self, extras: tuple[Any, ...], ask_with: Callable[[Any], Any]) -> Any:
        """Pick the recurrent state out of the extra values that the agent returned with its action.

        The result is None if the agent has no parameter to take the value back, as with a log probability.
        """
        if all(each is None for each in extras):
            return None
        if len(extras) == 1 and (self.memory_name or (self.forwards and self._reads_state(ask_with))):
            return extras[0]
        if self.hides_parameters or any(_could_take(default, extras[0]) for default in self.spare.values()):
            raise InputError(f"agent: returns more than an action, and it is not clear what to pass back. {_SIGNATURE}")
        return None

    def _reads_state(self, ask_with: Callable[[Any], Any]) -> bool:
        """Test whether an agent that accepts **kwargs really uses `state`: if so, a dummy state makes it raise."""
        try:
            ask_with(object())
        except Exception:
            self.memory_name = "state"
        return self.memory_name is not None


def _could_take(default: Any, value: Any) -> bool:
    """Guess whether a parameter with this default could be meant to receive `value`.

    A bool parameter takes only booleans and integers, and a str parameter only strings.
    """
    if isinstance(default, bool):
        return isinstance(value, int) or "bool" in str(getattr(value, "dtype", ""))
    return isinstance(value, str) or not isinstance(default, str)


def _has_parts_of(value: Any, space: Any) -> bool:
    """Whether `value` has the same structure of nested tuples as the Gymnasium space."""
    if not isinstance(space, gym.spaces.Tuple):
        return not isinstance(value, tuple)
    return isinstance(value, tuple) and len(value) == len(space) and all(map(_has_parts_of, value, space))


def _split(answer: Any, count: int, space: Any) -> tuple[Any, tuple[Any, ...]]:
    """Split an agent's return value into its `count` actions and a tuple of any extra values, such as its memory.

    The action space tells an (action, extras) tuple from an action that is itself a tuple.
    """
    if isinstance(space, gym.spaces.Tuple):
        more = isinstance(answer, tuple) and answer and _has_parts_of(answer[0], space)
        return (answer[0], answer[1:]) if more else (answer, ())
    size = count * math.prod(space.shape or ())
    if isinstance(answer, tuple) and answer and (isinstance(answer[0], dict) or np.size(_detached(answer[0])) == size):
        return answer[0], answer[1:]
    return answer, ()

"""Calling an agent of any library: a function of the observation, or an object with `predict`."""

import inspect
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from paces_env.errors import InputError

_SIGNATURE = (
    "Give act(observation) -> action. With a memory, give act(observation, state=None) -> (action, state), where "
    "state holds all of it and is None as a day begins. It may also take episode_start, deterministic and action_masks."
)
_OFFERED = ("episode_start", "deterministic", "action_masks")


def _is_from(thing: Any, library: str) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(thing).__mro__)


def _as_array(value: Any) -> Any:
    if not hasattr(value, "detach"):
        return value
    value = value.detach().cpu()
    return (value.float() if "bfloat16" in str(value.dtype) else value).numpy()


def _tianshou(policy: Any) -> Callable[..., Any]:
    """As Tianshou's collector calls a policy."""
    data, policy = sys.modules["tianshou.data"], getattr(policy, "policy", policy)

    def act(observations: Any, state: Any = None) -> Any:
        answer = policy(data.Batch(obs=observations, info=data.Batch()), state)
        memory = answer.get("state")
        empty = isinstance(memory, data.Batch) and not memory.get_keys()
        return policy.map_action(data.to_numpy(answer.act)), None if empty else memory

    return act


class Actor:
    """Calls an agent with whichever arguments it takes, and hands its memory back to it.

    The memory is the second thing that the agent returns. It goes to the parameter `state`, or else to the only
    other one that has no value of its own. A `batched` agent is given a batch even by a single env.
    """

    def __init__(self, agent: Any, deterministic: bool = True, batched: bool = False) -> None:
        self.agent, self.deterministic = agent, deterministic
        self.batched = batched or _is_from(agent, "tianshou") or _is_from(agent, "sklearn")
        self.act = _tianshou(agent) if _is_from(agent, "tianshou") else getattr(agent, "predict", agent)
        if not callable(self.act):
            raise InputError(f"agent: {type(agent).__name__} cannot act. {_SIGNATURE}")
        try:  # A torch module's own signature hides that of its forward.
            found = list(inspect.signature(getattr(self.act, "forward", self.act)).parameters.values())
        except (TypeError, ValueError):
            found = []
        self.parameters = {p.name: p for p in found[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        self.others = {name: p.default for name, p in self.parameters.items() if name not in _OFFERED}
        empty = [name for name, value in self.others.items() if value is None or value is inspect.Parameter.empty]
        empty = ["state"] if "state" in self.others else [name for name in empty if "mask" not in name]
        self.memory_name = empty[0] if len(empty) == 1 else None
        # A `predict` with **keywords is taken to pass them on to one of stable-baselines3's.
        forwards = self.act is not agent and any(p.kind is p.VAR_KEYWORD for p in found)
        self.forwards, self.untried = forwards and not _is_from(agent, "sklearn"), True
        self.memory: Any = None
        self.starting = True

    @property
    def resets(self) -> bool:
        """Whether the agent has a `reset()`, by which it says that it remembers."""
        return callable(getattr(self.agent, "reset", None))

    def begin(self) -> None:
        self.memory, self.starting = None, True
        if self.resets:
            self.agent.reset()

    def __call__(self, observations: Any, count: int, masks: Callable[[], np.ndarray], space: Any) -> Any:
        """The actions for `count` observations, each from `space`."""
        offered: dict[str, Any] = {"episode_start": np.full(count, self.starting), "deterministic": self.deterministic}
        given = {name: value for name, value in offered.items() if self.forwards or name in self.parameters}
        if "action_masks" in self.parameters:
            given["action_masks"] = masks()
        required = {name for name, value in self.others.items() if value is inspect.Parameter.empty}
        name = self.memory_name or "state"
        if self.memory is not None or name in required:
            given[name] = self.memory
        try:
            answer = self.act(observations, **given)
        except (TypeError, AttributeError) as error:
            if self.forwards and self.untried and isinstance(error, TypeError):
                self.forwards = False
                return self(observations, count, masks, space)
            if required and self.untried:
                raise InputError(f"agent: needs {', '.join(sorted(required))} ({error}). {_SIGNATURE}") from error
            raise
        actions, extras = _split(answer, count * math.prod(space.shape or ()))
        if any(each is not None for each in extras):
            self._keep(extras, lambda memory: self.act(observations, **given | {name: memory}))
        else:
            self.memory = None
        self.starting = self.untried = False
        return _as_array(actions)

    def _keep(self, extras: tuple[Any, ...], ask_with: Callable[[Any], Any]) -> None:
        """Keep what came with the action as the memory, unless the agent has no way to take it back."""
        ways = [name for name, value in self.others.items() if not isinstance(value, bool | str) and "mask" not in name]
        if not ways and not self.forwards:
            return
        if len(extras) > 1 or not (self.memory_name or (self.forwards and self._reads_state(ask_with))):
            raise InputError(f"agent: returns more than an action, and it is not clear what to pass back. {_SIGNATURE}")
        self.memory = extras[0]

    def _reads_state(self, ask_with: Callable[[Any], Any]) -> bool:
        """**keywords swallow any name. One that really reads `state` cannot make do with a bare object."""
        try:
            ask_with(object())
        except Exception:
            self.memory_name = "state"
        return self.memory_name is not None


def _split(answer: Any, size: int) -> tuple[Any, tuple[Any, ...]]:
    """The actions, which are `size` numbers, and whatever came with them. A tuple may also be the action itself."""
    if isinstance(answer, tuple) and answer and (isinstance(answer[0], dict) or np.size(_as_array(answer[0])) == size):
        return answer[0], answer[1:]
    return answer, ()

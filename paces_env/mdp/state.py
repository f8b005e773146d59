"""The MDP's state and decision, and what a decision leads to."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np


def _unless_empty(each_device: Any) -> Any:
    """Users see None where a home has no devices, and our own code sees arrays without columns."""
    return None if getattr(each_device, "shape", ())[-1:] == (0,) else each_device


class Record(tuple[Any, ...]):
    """A named tuple that can gain fields without changing how it unpacks: those with a default go by name alone."""

    _fields: ClassVar[tuple[str, ...]]
    _defaults: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        if "_fields" not in dir(cls):
            cls._defaults = {name: vars(cls)[name] for name in cls.__annotations__ if name in vars(cls)}
            cls._fields = tuple(name for name in cls.__annotations__ if name not in cls._defaults)
            for place, name in enumerate(cls._fields):
                setattr(cls, name, property(itemgetter(place)))

    @classmethod
    def _make(cls, values: Any, **named: Any) -> Self:
        record = tuple.__new__(cls, values)
        for name, value in named.items():
            if name not in cls._defaults:
                raise TypeError(f"{cls.__name__} has no field {name!r}")
            if value is not cls._defaults[name]:
                setattr(record, name, value)
        return record

    def _asdict(self) -> dict[str, Any]:
        """Every field, but those that are at their default."""
        return dict(zip(self._fields, self, strict=True)) | vars(self)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple) or len(other) != len(self):
            return False
        ours, theirs = vars(self), getattr(other, "__dict__", {})
        mine, yours = [*self, *ours.values()], [*other, *(theirs.get(name, ()) for name in ours)]
        return ours.keys() == theirs.keys() and all(map(np.array_equal, mine, yours))

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


class State(Record):
    """What a policy sees at the start of a slot.

    It unpacks to its first five fields. The others go by name alone, and are None if the home has no such thing. In
    a batch, all states share `slot` and `day`, and every other field gains a first axis. For real readings, use
    `Home.state`.

    Attributes:
        slot: The slot within the day, from 0.
        progress: For each appliance, the slots that it has run; 0 is waiting.
        level: The charge, in steps of the battery's `step_wh`.
        usage_state: The state of the usage chain.
        usage_wh: This slot's usage. A real reading may differ from its state's level.
        solar_state: The state of the solar chain.
        solar_wh: This slot's solar energy.
        price_state: The state of the price chain, where prices are random.
        price_per_kwh: This slot's price, where prices are random.
        device_states: The state of each of the home's devices.
        day: The day within the episode, from 0.

    Example:
        >>> slot, progress, level, usage_state, usage_wh = state = paces_env.State(3, [0, 1], 2, 0, 150.0, day=1)
        >>> state == state._replace(day=0)
        False
    """

    slot: int
    progress: np.ndarray
    level: np.ndarray
    usage_state: np.ndarray
    usage_wh: np.ndarray
    solar_state: Any = None
    solar_wh: Any = None
    price_state: Any = None
    price_per_kwh: Any = None
    device_states: Any = None
    day: int = 0

    def __new__(
        cls, slot: int, progress: Any, level: Any, usage_state: Any, usage_wh: Any, *, day: int = 0, **more: Any
    ) -> "State":
        more["device_states"] = _unless_empty(more.get("device_states"))
        return cls._make((slot, progress, level, usage_state, usage_wh), day=int(day), **more)

    def _arrays(self) -> dict[str, Any]:
        """The fields that differ between the states of a batch."""
        return {name: value for name, value in self._asdict().items() if name not in ("slot", "day")}

    def batch(self) -> "State":
        """This state or batch as a new batch, in the types that kernels take."""
        arrays = {
            name: np.array(
                value,
                np.float64 if name.endswith(("_wh", "_per_kwh")) else np.int64,
                order="C",
                ndmin=2 if name in ("progress", "device_states") else 1,
            )
            for name, value in self._arrays().items()
        }
        return State(int(self.slot), day=self.day, **arrays)

    def take(self, rows: int | np.ndarray) -> "State":
        """Some of a batch's states.

        Args:
            rows: An index, for one state; or an array of indices or flags, for a batch.
        """
        return State(self.slot, day=self.day, **{name: value[rows] for name, value in self._arrays().items()})

    def columns(self) -> np.ndarray:
        """A row of numbers for each state of a batch. Equal rows are equal states."""
        return np.column_stack(list(self._arrays().values()))


class Decision(Record):
    """What a policy answers. It unpacks to its first two fields. For a batch, each field gains a first axis.

    Attributes:
        starts: For each appliance, whether it is asked to run. One that can pause must be asked in each slot.
        move: By how many steps the charge moves. An illegal move is clipped.
        options: For each of the home's devices, the index of the option that it takes.
    """

    starts: np.ndarray
    move: np.ndarray
    options: Any = None

    def __new__(cls, starts: Any, move: Any, *, options: Any = None) -> "Decision":
        return cls._make((starts, move), options=_unless_empty(options))

    def _take(self, rows: Any) -> "Decision":
        return Decision(**{name: value[rows] for name, value in self._asdict().items()})

    def _put(self, rows: Any, other: "Decision") -> None:
        for name, value in self._asdict().items():
            value[rows] = getattr(other, name)

    @classmethod
    def _joined(cls, parts: "list[Decision]") -> "Decision":
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0]._asdict()})


def device_states_of(state: State) -> np.ndarray:
    """(B, D) for a batch, also where D is 0."""
    return np.empty((len(state.level), 0), np.int64) if state.device_states is None else state.device_states


def options_of(decision: Decision) -> np.ndarray:
    """(B, D) for a batch, also where D is 0."""
    return np.empty((len(decision.move), 0), np.int64) if decision.options is None else decision.options


class Outcome(NamedTuple):
    """What happened in a slot: an array for each quantity, or a number. Money is in the prices' currency."""

    appliances_wh: Any
    usage_wh: Any
    battery_wh: Any
    meter_wh: Any
    excess_wh: Any
    charge_wh: Any  # at the end of the slot
    price_per_kwh: Any
    bill: Any
    cost: Any
    solar_wh: Any
    spilled_wh: Any
    overload_wh: Any
    export_per_kwh: Any
    wear: Any
    devices_wh: Any
    device_cost: Any

    @property
    def net_wh(self) -> Any:
        """Appliances, devices and usage less solar: what the meter would read with no battery and no spilling."""
        return self.appliances_wh + self.devices_wh + self.usage_wh - self.solar_wh

    def take(self, rows: Any) -> "Outcome":
        return Outcome(*(values[rows] for values in self))


class Step(NamedTuple):
    """What a batch's decisions did: the post-decision state, and the slot's figures."""

    progress: np.ndarray
    levels: np.ndarray
    outcome: Outcome
    options: np.ndarray  # (B, D)
    device_states: np.ndarray  # (B, D): those before the decision, until the next ones are sampled

    def take(self, rows: Any) -> "Step":
        return self.mapped(lambda part: part[rows], [self])

    @classmethod
    def mapped(cls, function: Callable[..., np.ndarray], steps: "Sequence[Step]") -> "Step":
        """The step whose every array is `function` of the same array of each of these."""
        flat = [(*each[:2], *each[3:], *each.outcome) for each in steps]
        progress, levels, options, states, *outcome = (function(*each) for each in zip(*flat, strict=True))
        return cls(progress, levels, Outcome(*outcome), options, states)

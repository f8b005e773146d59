"""What a policy sees, and what it answers."""

from operator import itemgetter
from typing import Any, ClassVar, Self

import numpy as np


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
        return cls._make((starts, move), options=options)

    def _take(self, rows: Any) -> "Decision":
        return Decision(**{name: value[rows] for name, value in self._asdict().items()})

    def _put(self, rows: Any, other: "Decision") -> None:
        for name, value in self._asdict().items():
            value[rows] = getattr(other, name)

    @classmethod
    def _joined(cls, parts: "list[Decision]") -> "Decision":
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0]._asdict()})

"""The data types of one MDP step: the state, the decision (action), and the decision's outcome."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

UNANNOUNCED = -1  # the value of `State.next_day_type` until tomorrow's type is announced


def _unless_empty(each_device: Any) -> Any:
    """Return an array with a column for each device, or None if it has no columns.

    For a home without devices, the public `State` and `Decision` hold None, while internal code uses empty arrays.
    """
    return None if getattr(each_device, "shape", ())[-1:] == (0,) else each_device


class Record(tuple[Any, ...]):
    """A base class like a named tuple, whose fields with a default are attributes only and are not unpacked.

    A subclass can therefore gain optional fields without breaking code that unpacks it.
    """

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
        """Return the record's fields as a dict, leaving out the optional fields that have their default value."""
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
    """The state of the home's MDP, which a policy sees at the start of a time slot.

    A state unpacks to its first five fields. The others are attributes only, and are None if the home has no solar,
    random prices, devices or day types. In a batch, all states share `slot` and `day`, and every other field gains a
    first axis. To build a state from measurements, use `Home.state`.

    Attributes:
        slot: The time slot within the day, from 0.
        progress: For each appliance, the number of slots that it has run; 0 means that it has not started.
        level: The battery's state of charge, in steps of its `step_wh`.
        usage_state: The state of the Markov chain of usage, which is the uncontrollable load.
        usage_wh: This slot's usage. A measured value may differ from the level of its chain state.
        solar_state: The state of the solar chain.
        solar_wh: This slot's solar energy.
        price_state: The state of the price chain, where prices are random.
        price_per_kwh: This slot's price, where prices are random.
        device_states: The state of each of the home's devices.
        day: The day within the episode, from 0.
        day_type: Today's type, as an index into the home's `day_types`. The chains' states are those of this type.
        next_day_type: Tomorrow's type, or -1 until it is announced.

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
    day_type: Any = None
    next_day_type: Any = None

    def __new__(
        cls, slot: int, progress: Any, level: Any, usage_state: Any, usage_wh: Any, *, day: int = 0, **more: Any
    ) -> "State":
        more["device_states"] = _unless_empty(more.get("device_states"))
        return cls._make((slot, progress, level, usage_state, usage_wh), day=int(day), **more)

    def _arrays(self) -> dict[str, Any]:
        """Return, by name, the fields that vary within a batch of states: all but `slot` and `day`."""
        return {name: value for name, value in self._asdict().items() if name not in ("slot", "day")}

    def batch(self) -> "State":
        """Return a copy of this state, or batch of states, as a batch of int64 and float64 arrays for compiled code."""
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
        """Select one state, or a smaller batch, from this batch of states.

        Args:
            rows: An index, for one state; or an array of indices or flags, for a batch.
        """
        return State(self.slot, day=self.day, **{name: value[rows] for name, value in self._arrays().items()})

    def columns(self) -> np.ndarray:
        """Return this batch of states as a matrix with one row per state, in which equal states have equal rows."""
        return np.column_stack(list(self._arrays().values()))


class Decision(Record):
    """A policy's action in one time slot: which appliances run, how the battery moves, and each device's option.

    A decision unpacks to its first two fields. In a batch, each field gains a first axis.

    Attributes:
        starts: For each appliance, whether it is requested to run. A pausable one needs a request in each slot.
        move: The change in the battery's state of charge, in steps of `step_wh`. An infeasible move is clipped.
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
    """Return the devices' states of a batch, of shape (batch, devices), with no columns if the home has no devices."""
    return np.empty((len(state.level), 0), np.int64) if state.device_states is None else state.device_states


def options_of(decision: Decision) -> np.ndarray:
    """Return the devices' options in a batch of decisions, of shape (batch, devices), with no columns if none exist.

    An option is the index of a device's action, such as one of a heater's power levels.
    """
    return np.empty((len(decision.move), 0), np.int64) if decision.options is None else decision.options


class Outcome(NamedTuple):
    """The energy flows and costs of one time slot. Each field is a number, or an array for a batch.

    Energy is in Wh, and money is in the prices' currency.
    """

    appliances_wh: Any
    usage_wh: Any
    battery_wh: Any
    meter_wh: Any
    excess_wh: Any  # outside the privacy band
    charge_wh: Any  # the state of charge at the end of the slot
    price_per_kwh: Any
    bill: Any
    cost: Any  # the stage cost
    solar_wh: Any
    spilled_wh: Any  # curtailed solar
    overload_wh: Any  # over the import limit
    export_per_kwh: Any
    wear: Any
    devices_wh: Any
    device_cost: Any

    @property
    def net_wh(self) -> Any:
        """The net load: appliances, devices and usage minus solar, before the battery acts and before curtailment."""
        return self.appliances_wh + self.devices_wh + self.usage_wh - self.solar_wh

    def take(self, rows: Any) -> "Outcome":
        return Outcome(*(values[rows] for values in self))


class Step(NamedTuple):
    """The effect of a batch of decisions: the post-decision states, and the slot's energy flows and costs."""

    progress: np.ndarray
    levels: np.ndarray
    outcome: Outcome
    options: np.ndarray  # (B, D)
    device_states: np.ndarray  # (B, D): the states before the decision, unless the next ones have been sampled

    def take(self, rows: Any) -> "Step":
        return self.mapped(lambda part: part[rows], [self])

    @classmethod
    def mapped(cls, function: Callable[..., np.ndarray], steps: "Sequence[Step]") -> "Step":
        """Combine several `Step` records field by field, for example to stack or concatenate them.

        Each array of the result is `function` called with the corresponding array of every step.
        """
        flat = [(*each[:2], *each[3:], *each.outcome) for each in steps]
        progress, levels, options, states, *outcome = (function(*each) for each in zip(*flat, strict=True))
        return cls(progress, levels, Outcome(*outcome), options, states)

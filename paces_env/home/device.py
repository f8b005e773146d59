"""Controllable devices, such as heaters and cars: each has finitely many states, and a few options (actions).

A policy picks one option for each device in every time slot. The simulator, the dynamic programme, scoring and the
observation use only the four arrays of `Device`, so they work for any kind of device.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from paces_env import limits
from paces_env.checks import SUM_TOLERANCE, check_name, normalised, numbers, plain
from paces_env.errors import InputError, prefixed
from paces_env.mdp.devices import Devices

_MAX_ONE_HOT_STATES = 32
_AXES = {"initial": "states", "load_wh": "options and states", "cost": "slots, options and states"}
_AXES["transitions"] = "slots, options, states and next states"


class CoarserGrid(NamedTuple):
    """A coarser discretisation of a device, which error messages suggest when the device has too many states."""

    setting: str  # the setting as a home file would write it
    states: int


class Device:
    """A controllable device, defined as a small MDP with S states and A options (actions) over a day of T slots.

    Add one to a home with `home.replace(devices=[...])`. Its transition is sampled after the decision, independently of
    all other randomness. Its load is added to that of the appliances.

    Args:
        initial: (S,) The probability of each initial state.
        load_wh: (A, S) The energy that each option draws in a slot, in each state. A negative value supplies energy.
        cost: (T, A, S) The device's own expected cost in the slot, in the prices' currency.
        transitions: (T, A, S, S) The probability of each next state. The last slot leads into the next day.
        name: The device's name in output.

    Raises:
        InputError: If a shape is wrong, a value is not finite, or probabilities do not add up to 1.

    Example:
        A pump that must run once in a day of three slots, or pay 0.5 at the end:

        >>> stay, finish = np.eye(2), [[0, 1], [0, 1]]
        >>> cost = np.zeros((3, 2, 2))
        >>> cost[-1, 0, 0] = 0.5
        >>> paces_env.Device([1, 0], [[0, 0], [800, 800]], cost, [[stay, finish]] * 3, name="pump")
        <Device 'pump': 2 states, 2 options, 3 slots>
    """

    def __init__(
        self, initial: ArrayLike, load_wh: ArrayLike, cost: ArrayLike, transitions: ArrayLike, name: str = "device"
    ) -> None:
        check_name(name)
        self.name = name
        self.initial = self._probabilities("initial", self._array("initial", initial, "S"))
        self.load_wh = self._array("load_wh", load_wh, "A", len(self.initial))
        self.cost = self._array("cost", cost, "T", *self.load_wh.shape)
        check_device_size(f"{name}: transitions", self.cost.shape, "Use fewer states or options.")
        self.transitions = self._probabilities(
            "transitions", self._array("transitions", transitions, *self.cost.shape, len(self.initial))
        )
        for array in (self.initial, self.load_wh, self.cost, self.transitions):
            array.flags.writeable = False

    def _array(self, field: str, values: ArrayLike, *shape: int | str) -> np.ndarray:
        fix = f"Give numbers of shape ({', '.join(map(str, shape))}), for its {_AXES[field]}."
        try:
            array = np.array(values, float)
        except (TypeError, ValueError):
            raise InputError(f"{self.name}: {field} is ragged, or not numbers. {fix}") from None
        fits = array.ndim == len(shape) and all(
            isinstance(n, str) or n == own for n, own in zip(shape, array.shape, strict=True)
        )
        if not fits or not array.size:
            raise InputError(f"{self.name}: {field} has the shape {array.shape}. {fix}")
        for place in np.argwhere(~(np.abs(array) <= limits.MAX_MAGNITUDE))[:1].tolist():
            raise InputError(f"{self.name}: {field}{place} is {array[tuple(place)]}. Give a finite number up to 1e9.")
        return array

    def _probabilities(self, field: str, array: np.ndarray) -> np.ndarray:
        wrong = (array < 0).any(axis=-1) | (np.abs(array.sum(axis=-1) - 1) > SUM_TOLERANCE)
        for place in np.argwhere(wrong)[:1].tolist():
            row = array[tuple(place)]
            problem = "one is below zero" if row.min() < 0 else f"they add up to {row.sum():.7g}"
            raise InputError(
                f"{self.name}: {field}{place or ''} are probabilities, but {problem}. Make them add up to 1."
            )
        return normalised(array)

    @property
    def _figures(self) -> dict[str, np.ndarray]:
        """The quantities that results report for this device, by name, each of shape (slots, options, states).

        By default they are its energy and its cost. An option is one of the device's actions, such as a power level.
        """
        return {"energy_wh": np.broadcast_to(self.load_wh, self.cost.shape), "cost": self.cost}

    def _coarser_grids(self) -> Iterator[CoarserGrid]:
        """Yield the coarser discretisations that this device could use, finest first. A generic device has none."""
        return iter(())

    @property
    def _readings(self) -> np.ndarray:
        """The value that the env's `info["device_readings"]` reports for each device state: by default its index."""
        return np.arange(len(self.initial))

    @cached_property
    def _shown(self) -> np.ndarray:
        """The device's observation features, with one row for each of its states.

        The first column is always the state's index scaled to [0, 1]. With up to 32 states, a one-hot encoding follows.
        """
        states = len(self.initial)
        return np.column_stack([np.linspace(0, 1, states), *np.eye(states)[: states * (states <= _MAX_ONE_HOT_STATES)]])

    def _to_dict(self) -> dict[str, Any]:
        possible = np.flatnonzero(self.transitions)
        arrays = {name: getattr(self, name).tolist() for name in ("initial", "load_wh", "cost")}
        return {
            "name": self.name,
            **arrays,
            "transitions": [possible.tolist(), self.transitions.flat[possible].tolist()],
        }

    @classmethod
    def _from_dict(cls, data: dict[str, Any]) -> "Device":
        if "kind" in data:
            return ParametricDevice.KINDS[data["kind"]](**{key: data[key] for key in data.keys() - {"kind"}})
        slots, options, states = np.shape(data["cost"])
        check_device_size("transitions", (slots, options, states), "The file is damaged.")
        transitions = np.zeros((slots, options, states, states))
        np.put(transitions, *data["transitions"])
        return Device(data["initial"], data["load_wh"], data["cost"], transitions, data["name"])

    def __repr__(self) -> str:
        slots, options, states = self.cost.shape
        return f"<{type(self).__name__} {self.name!r}: {states} states, {options} options, {slots} slots>"


class ParametricDevice(Device):
    """A device whose arrays are computed from a few physical parameters. Files store only those parameters."""

    KINDS: ClassVar[dict[str, type["ParametricDevice"]]] = {}
    parameters: dict[str, Any]

    def __init_subclass__(cls) -> None:
        cls.KINDS[cls.__name__] = cls

    def keep(self, arguments: dict[str, Any]) -> None:
        self.parameters = {key: value for key, value in arguments.items() if key != "self"}

    def replace(self, **changes: Any) -> Self:
        return type(self)(**self.parameters | {key: plain(value) for key, value in changes.items()})

    def for_slots_of(self, minutes: int) -> Self:
        with prefixed(f"{self.name}: "):
            return self if self.parameters["slot_minutes"] == minutes else self.replace(slot_minutes=minutes)

    def _to_dict(self) -> dict[str, Any]:
        return {"kind": type(self).__name__} | {key: np.asarray(each).tolist() for key, each in self.parameters.items()}

    @staticmethod
    def powers_w(electric_w: Any) -> np.ndarray:
        if not len(electric_w):
            raise InputError("electric_w: is empty. List the powers that it can run at, like [0, 2000].")
        return numbers("electric_w", electric_w, limits.MAX_MAGNITUDE)

    @staticmethod
    def most_states(rows: int) -> int:
        """Return the most states that a device may have, if its time slots times its actions number `rows`."""
        return math.isqrt(limits.MAX_DEVICE_CELLS // rows)

    @classmethod
    def check_states(cls, key: str, rows: int, states: int, coarser: Iterator[CoarserGrid]) -> None:
        """Raise an InputError if a device has too many states, and suggest the finest of `coarser` that would fit.

        `coarser` lists coarser discretisations of its state. `rows` is the number of time slots times the number of the
        device's actions, and `key` names the setting that fixes the step size.
        """
        most = cls.most_states(rows)
        if states > most:
            fix = next((grid.setting for grid in coarser if grid.states <= most), f"a coarser {key}")
            limits.check_size(f"{key}: states", states, most, f"Use {fix}.")


def check_device_size(what: str, shape: tuple[int, ...], fix: str) -> None:
    slots, options, states = shape
    limits.check_size(f"{what}: slots × options × states²", slots * options * states**2, limits.MAX_DEVICE_CELLS, fix)


_COMPILED: WeakKeyDictionary[Device, dict[tuple[Device, ...], Devices]] = WeakKeyDictionary()
_NONE = Devices.of(())


def devices_of(devices: tuple[Device, ...]) -> Devices:
    """Compile devices, such as heaters and cars, into one sparse table of their loads, costs and transitions.

    The table is cached for as long as the first device exists. That helps because homes that differ only in their
    prices share their devices.
    """
    if not devices:
        return _NONE
    table = _COMPILED.get(devices[0], {}).get(devices[1:]) or Devices.of(devices)
    _COMPILED[devices[0]] = {devices[1:]: table}
    return table


def device_figures(devices: Sequence[Device], visits: np.ndarray) -> tuple[dict[str, Any], ...]:
    """Return each device's name and totals, such as energy and cost, as one dict per device.

    `visits` is how often each combination of device, time slot, state and option (the device's action) occurs,
    flattened in that order.
    """
    found = []
    for device in devices:
        own, visits = np.split(visits, [device.cost.size])
        totals = {name: float(own @ each.swapaxes(1, 2).ravel()) for name, each in device._figures.items()}
        found.append({"name": device.name} | totals)
    return tuple(found)


def mean_figures(each: Sequence[Sequence[dict[str, Any]]]) -> tuple[dict[str, Any], ...]:
    """Average the devices' totals, such as energy and cost, over several results of `device_figures`."""
    return tuple(
        own[0] | {key: float(np.mean([figures[key] for figures in own])) for key in own[0] if key != "name"}
        for own in zip(*each, strict=True)
    )

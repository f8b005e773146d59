"""A device: anything with a finite state, of whose few options a policy picks one in each slot.

The step, the DP, scoring and the observation know devices only as the four arrays of `Device`.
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

_MOST_ONE_HOT = 32
_AXES = {"initial": "states", "load_wh": "options and states", "cost": "slots, options and states"}
_AXES["transitions"] = "slots, options, states and next states"


class CoarserGrid(NamedTuple):
    setting: str  # as a home file would give it
    states: int


class Device:
    """Any device with S states and A options, over a day of T slots. Give it to `home.replace(devices=[...])`.

    Its chance is independent of all else, and falls after the decision. Its load joins the appliances'.

    Args:
        initial: (S,) The chance of each state at the start.
        load_wh: (A, S) What each option draws in a slot, in each state. Below zero it gives energy back.
        cost: (T, A, S) Its own expected cost in the slot, in the prices' currency.
        transitions: (T, A, S, S) The chance of each next state. The last slot's leads into the next day.
        name: What output calls it.

    Raises:
        InputError: If a shape does not fit, a figure is not finite, or chances do not add up to 1.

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
            raise InputError(f"{self.name}: {field}{place or ''} are chances, but {problem}. Make them add up to 1.")
        return normalised(array)

    @property
    def _figures(self) -> dict[str, np.ndarray]:
        """What a result reports of it, each of shape (T, A, S)."""
        return {"energy_wh": np.broadcast_to(self.load_wh, self.cost.shape), "cost": self.cost}

    def _coarser_grids(self) -> Iterator[CoarserGrid]:
        """Each that it could have, the finest first."""
        return iter(())

    @property
    def _readings(self) -> np.ndarray:
        """(S,): what `info` says of each state."""
        return np.arange(len(self.initial))

    @cached_property
    def _shown(self) -> np.ndarray:
        """(S, entries): what an observation shows of each state. The first is always its index over the greatest."""
        states = len(self.initial)
        return np.column_stack([np.linspace(0, 1, states), *np.eye(states)[: states * (states <= _MOST_ONE_HOT)]])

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
    """A device whose arrays follow from a few figures. It is stored as those."""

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
    def check_states(key: str, rows: int, states: int, coarser: Iterator[CoarserGrid]) -> None:
        """Refuse too many states for `rows` slots × options, and name the finest grid that would do."""
        most = math.isqrt(limits.MAX_DEVICE_CELLS // rows)
        if states > most:
            fix = next((grid.setting for grid in coarser if grid.states <= most), f"a coarser {key}")
            limits.check_size(f"{key}: states", states, most, f"Use {fix}.")


def check_device_size(what: str, shape: tuple[int, ...], fix: str) -> None:
    slots, options, states = shape
    limits.check_size(f"{what}: slots × options × states²", slots * options * states**2, limits.MAX_DEVICE_CELLS, fix)


_COMPILED: WeakKeyDictionary[Device, dict[tuple[Device, ...], Devices]] = WeakKeyDictionary()
_NONE = Devices.of(())


def devices_of(devices: tuple[Device, ...]) -> Devices:
    """`Devices.of`, kept while the first of them lives, since homes that differ only in prices share their devices."""
    if not devices:
        return _NONE
    table = _COMPILED.get(devices[0], {}).get(devices[1:]) or Devices.of(devices)
    _COMPILED[devices[0]] = {devices[1:]: table}
    return table


def device_figures(devices: Sequence[Device], visits: np.ndarray) -> tuple[dict[str, Any], ...]:
    """Each one's name and figures, given how often each row of their table is played."""
    found = []
    for device in devices:
        own, visits = np.split(visits, [device.cost.size])
        totals = {name: float(own @ each.swapaxes(1, 2).ravel()) for name, each in device._figures.items()}
        found.append({"name": device.name} | totals)
    return tuple(found)


def mean_figures(each: Sequence[Sequence[dict[str, Any]]]) -> tuple[dict[str, Any], ...]:
    """The mean of several answers of `device_figures`."""
    return tuple(
        own[0] | {key: float(np.mean([figures[key] for figures in own])) for key in own[0] if key != "name"}
        for own in zip(*each, strict=True)
    )

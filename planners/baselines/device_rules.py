"""Rule-based control of devices, as without a planner: a heater follows a thermostat, and a car charges on arrival.

Each rule is a table of shape (slots, states): the index of the device's action (its option) in each slot and state.
"""

from typing import Any, NamedTuple

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.home.car import Car
from paces_env.home.device import Device
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from paces_env.mdp.state import State, device_states_of

_MOST_MARGINS, _MOST_DAYS = 24, 7
_REACHED_C = 1e-9


def thermostat(heater: Heater, targets_c: Any) -> np.ndarray:
    """A modulating thermostat's rule: for each slot and temperature, the least power expected to reach the target.

    If no power reaches it, the rule takes the greatest. In cooling slots, the target is approached from above.
    """
    by_power = np.argsort(heater.electric_w, kind="stable")
    beyond_c = heater.mean_next_c[:, by_power] - np.reshape(targets_c, (-1, 1, 1))
    enough = np.where(heater.cop < 0, -1, 1)[:, None, None] * beyond_c >= -_REACHED_C
    return by_power[np.where(enough.any(axis=1), enough.argmax(axis=1), -1)]


def comfort_targets_c(heater: Heater, margin_c: float) -> np.ndarray:
    """A thermostat's target temperature for each slot: `margin_c` inside the comfort range's cheaper edge.

    Targets are brought forward where even full power needs several slots to reach them.
    """
    signs = np.where(heater.cop < 0, -1, 1)
    targets_c = np.clip(np.where(signs < 0, heater.max_c, heater.min_c) + signs * margin_c, heater.min_c, heater.max_c)
    for t in reversed(range(len(targets_c) - 1)):
        if signs[t] == signs[t + 1]:
            furthest_c = signs[t] * heater.mean_next_c[t + 1, heater.electric_w.argmax()]
            short = furthest_c < signs[t] * targets_c[t + 1]
            if short.any():
                own_c = signs[t] * heater.temperatures_c
                needed_c = own_c.max() if short.all() else own_c[~short].min()
                targets_c[t] = signs[t] * max(signs[t] * targets_c[t], needed_c)
    return np.clip(targets_c, heater.min_c, heater.max_c)


def distributions_under(device: Device, options: np.ndarray, days: int) -> np.ndarray:
    """The probability of each of a device's states under the rule `options`, with shape (days, slots, states).

    `options` holds the index of the device's action in each slot and state.
    """
    states, probabilities = np.arange(len(device.initial)), [device.initial]
    for step in range(days * len(options) - 1):
        t = step % len(options)
        probabilities.append(probabilities[-1] @ device.transitions[t, options[t], states])
    return np.reshape(probabilities, (days, *options.shape))


def slot_costs(home: Home, net_wh: np.ndarray) -> np.ndarray:
    """The bill plus penalties in each slot for the net load `net_wh`, at the expected prices and with no battery."""
    prices, slots = home.expected.prices_per_kwh, np.arange(home.slots)
    bill, penalties, *_ = home.mdp.meter_costs(slots, prices, np.maximum(net_wh, -home.export_limit_wh(slots, prices)))
    return bill + penalties


def thermostats(heater: Heater, targets_c: np.ndarray) -> list[np.ndarray]:
    """The rules of two thermostats for the same targets: one modulates its power, and one is on-off (bang-bang)."""
    under = np.where(heater.cop < 0, -1, 1)[:, None] * (heater.temperatures_c - targets_c[:, None]) < -_REACHED_C
    return [thermostat(heater, targets_c), np.where(under, heater.electric_w.argmax(), heater.electric_w.argmin())]


def usual_thermostat(heater: Heater, home: Home) -> tuple[int, np.ndarray]:
    """Choose a heater's default thermostat: the kind and constant margin with the least bill plus discomfort.

    Returns the kind (0 modulating, 1 on-off) and the target temperature of each slot.
    """
    bills = np.column_stack([slot_costs(home, home.expected.net_wh + load_wh) for load_wh in heater.load_wh[:, 0]])
    costs, degrees_c = heater.cost + bills[..., None], heater.temperatures_c - heater.temperatures_c[0]
    margins_c = degrees_c[:: -(-len(degrees_c) // _MOST_MARGINS)]

    def cost(setting: tuple[int, np.ndarray]) -> float:
        options = thermostats(heater, setting[1])[setting[0]]
        each = np.take_along_axis(costs, options[:, None], axis=1)[:, 0]
        return float((distributions_under(heater, options, min(home.days, _MOST_DAYS)) * each).sum())

    targets_c = (comfort_targets_c(heater, c) for c in margins_c)
    return min(((kind, each) for each in targets_c for kind in range(2)), key=cost)


def _own_best(device: Device, home: Home) -> np.ndarray:
    """The default rule for a user-defined device: its optimal policy in isolation, at a constant electricity price."""
    costs = device.cost + home.price_level_per_kwh * KWH_PER_WH * device.load_wh
    values = np.zeros(len(device.initial))
    options = np.empty((home.slots, len(values)), np.int64)
    for t in [*reversed(range(home.slots))] * min(home.days, 2):
        totals = costs[t] + device.transitions[t] @ values
        options[t], values = totals.round(12).argmin(axis=0), totals.min(axis=0)
    return options


def usual_rule(device: Device, home: Home) -> np.ndarray:
    if isinstance(device, Heater):
        kind, targets_c = usual_thermostat(device, home)
        return thermostats(device, targets_c)[kind]
    if isinstance(device, Car):
        return np.full((home.slots, len(device.initial)), device.electric_w.argmax())
    return _own_best(device, home)


class DeviceRules(NamedTuple):
    """A fixed rule for each of a home's devices: a table of its action's index in each slot and device state."""

    tables: tuple[np.ndarray, ...]
    mean_wh: np.ndarray  # (T,): what they are expected to draw together

    @classmethod
    def usual(cls, home: Home) -> "DeviceRules":
        return cls.of(home, [usual_rule(device, home) for device in home.devices])

    @classmethod
    def of(cls, home: Home, tables: list[np.ndarray]) -> "DeviceRules":
        mean_wh = np.zeros(home.slots)
        for device, options in zip(home.devices, tables, strict=True):
            loads_wh = np.take_along_axis(device.load_wh, options, axis=0)
            mean_wh += (distributions_under(device, options, 1)[0] * loads_wh).sum(axis=1)
        return cls(tuple(tables), mean_wh)

    def options(self, state: State) -> np.ndarray:
        states = device_states_of(state)
        options = [table[state.slot, own] for table, own in zip(self.tables, states.T, strict=True)]
        return np.array(options, np.int64).reshape(states.shape[::-1]).T

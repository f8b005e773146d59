"""What the `model-based` planner is told about a home: its equipment and cost rule, without any of its randomness."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from paces_env.home.car import Car
from paces_env.home.day_types import DayType, Forecast
from paces_env.home.device import Device
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from paces_env.mdp.chain import Chain
from paces_env.mdp.exogenous import CHAINS

# The homes of a task share their devices, which are slow to build.
_BLANK_DEVICES: WeakKeyDictionary[Device, Device] = WeakKeyDictionary()


class Scale(NamedTuple):
    """The map from a level that all of a task's homes share to one home's own: offset + factor × shared level."""

    factor: float = 1.0
    offset: Any = 0.0  # one number, or one for each slot

    def shared(self, levels: np.ndarray) -> np.ndarray:
        """Convert a home's own levels, of shape (days, slots), to shared ones."""
        return (levels - self.offset) / (self.factor or 1.0)

    def own(self, chain: Chain) -> Chain:
        """Convert a Markov chain of shared levels to one of the home's own."""
        return chain.with_levels(np.reshape(self.offset, (-1, 1)) + self.factor * chain.levels)


class Description(NamedTuple):
    """A home's equipment and cost rule.

    `blank` is a copy of the home in which every Markov chain is always zero, no device has any random event, and all
    day types are equally likely.
    """

    blank: Home
    scales: dict[str, Scale]  # for each chain that the home has, by its field of `Home`


def describe(home: Home, many_households: bool = False) -> Description:
    """Return a home's equipment and cost rule, without its chains' levels and without any probability.

    The centre of the privacy band and the terminal value of stored energy belong to the cost rule, so they are kept
    even where they default to a mean. With `many_households`, the scales say how large this household is.
    """
    kinds = {type(chain) for chain in home.exogenous.chains}
    chains = {name: kind.certain(np.zeros(home.slots)) for name, kind in CHAINS.items() if kind in kinds}
    band = {"reference_w": home.reference_w} if home.privacy else {}
    devices = tuple(map(_blank_device, home.devices))
    fixed = {"leftover_per_kwh": home.leftover_per_kwh, "usual_per_kwh": None}
    blank = home.replace(**chains, **band, **fixed, **_blank_types(home, chains), devices=devices)
    scales = _household_scales(home) if many_households else {}
    return Description(blank, {name: scales.get(name, Scale()) for name in chains})


def _blank_types(home: Home, chains: dict[str, Chain]) -> dict[str, Any]:
    """Return the home's day types without their levels or probabilities. Each still says which chains it replaces."""
    if not home.forecast:
        return {}
    day_types = [
        DayType(each.name, {name: chains.get(name, value) for name, value in each.changes.items()})
        for each in home.day_types
    ]
    for each in day_types if "price_chain" in chains else ():
        each.changes.pop("prices_per_kwh", None)
    uniform = (1 / len(day_types),) * len(day_types)
    return {"day_types": day_types, "forecast": Forecast(uniform, None, home.forecast.announced)}


def _household_scales(home: Home) -> dict[str, Scale]:
    """Return a household's scales, from its tariff and three numbers that each observation of `PACES-Homes-v0` holds.

    They are the expected daily usage, the expected daily solar energy, and the price level. The part of the price that
    export does not earn is a fixed charge of the tariff, so only the rest is shared between homes.
    """
    fixed_per_kwh = -np.array(home.export_per_kwh) / home.export_share if home.export_share else 0.0
    return {
        "usage": Scale(float(home.expected.usage_wh.sum())),
        "solar": Scale(float(home.expected.solar_wh.sum())),
        "price_chain": Scale(home.price_level_per_kwh - float(np.mean(fixed_per_kwh)), fixed_per_kwh),
    }


def _blank_device(device: Device) -> Device:
    """Return a copy of the device without its random events.

    A car's or heater's expected cost depends on its probabilities, so it is built again from its other parameters. A
    heater without hot water draws has no random event: its transitions follow from its physics.
    """
    if isinstance(device, Heater) and device.parameters["draws_wh"] is None:
        return device
    if (blank := _BLANK_DEVICES.get(device)) is None:
        slots, states = len(device.cost), len(device.initial)
        if isinstance(device, Car):
            blank = device.replace(needs_wh=[0], need_chances=[1], plug_in=[0] * slots, unplug=[0] * slots)
        elif isinstance(device, Heater):
            blank = device.replace(draws_wh=[0], draw_chances=[[1]] * slots)
        else:
            stay = np.broadcast_to(np.eye(states), device.transitions.shape)
            blank = Device(np.full(states, 1 / states), device.load_wh, device.cost, stay, device.name)
        _BLANK_DEVICES[device] = blank
    return blank

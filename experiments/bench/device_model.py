"""The benchmark baseline for homes with heaters or cars: a deterministic mixed-integer model, solved by HiGHS."""

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.home.car import Car
from paces_env.home.device import Device
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from planners.mixed_integer.model import Model
from planners.mixed_integer.program import CHOICE, Term


def _certain(device: Device) -> Device:
    """Return a deterministic version of a heater or car.

    A water tank gets its mean hot water use. A car gets its median energy need, and its likeliest times of arrival and
    departure.
    """
    assert isinstance(device, Heater | Car)
    own = device.parameters
    slots = np.eye(own["slots"])
    if isinstance(device, Car):
        need_wh = own["needs_wh"][np.searchsorted(np.cumsum(own["need_chances"]), 0.5)]
        arrives = int(np.argmax(own["plug_in"]))
        times = {"plug_in": slots[arrives], "unplug": slots[arrives + np.argmax(own["unplug"][arrives:])]}
        return device.replace(needs_wh=[need_wh], need_chances=[1], **times)
    if own["draws_wh"] is None:
        return device
    return device.replace(draws_wh=np.dot(own["draw_chances"], own["draws_wh"]), draw_chances=slots)


def without_randomness(home: Home) -> Home:
    chains = {
        name: chain.certain(chain.mean) for name, chain in (("usage", home.usage), ("solar", home.solar)) if chain
    }
    return home.replace(**chains, devices=[_certain(device) for device in home.devices], name=f"{home.name}-certain")


class DeviceModel(Model):
    """A mixed-integer model of one day of a deterministic home with heaters or cars. Temperatures are continuous.

    Each device's power levels must be evenly spaced, so that one integer variable per slot can choose among them.
    """

    def _add_day(self, midnight: int, progress: np.ndarray) -> list[Term]:
        loads = super()._add_day(midnight, progress)
        for device in self.home.devices:
            assert isinstance(device, Heater | Car)
            (each_w,) = set(np.diff(device.electric_w))
            options = self.program.add(self.slots, 0, len(device.electric_w) - 1, kind=CHOICE)
            loads.append((np.arange(self.slots), options, each_wh := each_w * self.home.slot_hours))
            if isinstance(device, Car):
                self._add_car(device, options, each_wh)
            else:
                self._add_heater(device, options, each_wh)
        return loads

    def _add_car(self, car: Car, options: np.ndarray, each_wh: float) -> None:
        own, each = car.parameters, np.arange(self.slots)
        away = (each < np.argmax(own["plug_in"])) | (each > np.argmax(own["unplug"]))
        short_wh = self.program.add(1, 0, np.inf, own["shortfall_per_kwh"] * KWH_PER_WH)
        self.program.require(1, [(0, options[away], 1)], high=0)
        self.program.require(1, [(0, options, each_wh), (0, short_wh, 1)], own["needs_wh"], own["needs_wh"])

    def _add_heater(self, heater: Heater, options: np.ndarray, each_wh: float) -> None:
        own, program, slots, each = heater.parameters, self.program, self.slots, np.arange(self.slots)
        kept = 1 - own["loss_w_per_c"] * self.home.slot_hours / own["capacity_wh_per_c"]
        drift_c = heater.mean_next_c[:, 0, 0] - kept * heater.temperatures_c[0] + kept * own["initial_c"] * (each == 0)
        degrees_c = program.add(slots, *own["range_c"])
        heating = each, options, -heater.cop * each_wh / own["capacity_wh_per_c"]
        program.require(slots, [(each, degrees_c, 1), (each[1:], degrees_c[:-1], -kept), heating], drift_c, drift_c)
        discomfort_c = program.add(slots, 0, np.inf, own["discomfort_per_c_hour"] * self.home.slot_hours)
        program.require(slots, [(each, degrees_c, 1), (each, discomfort_c, 1)], low=heater.min_c)
        program.require(slots, [(each, degrees_c, 1), (each, discomfort_c, -1)], high=heater.max_c)

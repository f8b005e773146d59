"""From a home file's [[heaters]] and [car] to devices."""

from typing import Any

from paces_env.errors import prefixed
from paces_env.home.car import Car
from paces_env.home.device import Device
from paces_env.home.heater import Heater
from paces_env.validation import Table

PerSlot = Any  # a number, or one for each slot


class HeaterTable(Table):
    name: str
    electric_w: list[float]
    capacity_wh_per_c: float
    loss_w_per_c: float
    around_c: PerSlot
    range_c: list[float]
    step_c: float
    initial_c: float
    cop: PerSlot = 1.0
    gains_w: PerSlot = 0.0
    min_c: PerSlot = None
    max_c: PerSlot = None
    discomfort_per_c_hour: float = 1
    draws_wh: list[float] | None = None
    draw_chances: list[list[float]] | None = None


class CarTable(Table):
    electric_w: list[float]
    step_wh: float
    needs_wh: list[float]
    need_chances: list[float]
    plug_in: list[float]
    unplug: list[float]
    shortfall_per_kwh: float = 1


def read_devices(heaters: list[HeaterTable], car: CarTable | None, slots: int, slot_minutes: int) -> list[Device]:
    devices: list[Device] = []
    for index, heater in enumerate(heaters):
        with prefixed(f"heaters[{index}]."):
            devices.append(Heater(slots=slots, slot_minutes=slot_minutes, **heater.model_dump()))
    if car:
        with prefixed("car."):
            devices.append(Car(slots=slots, slot_minutes=slot_minutes, **car.model_dump()))
    return devices

"""Build `Device` objects from a home file's [[heaters]] and [car] tables."""

import math
from fractions import Fraction
from pathlib import Path

from paces_env.errors import InputError, prefixed
from paces_env.fitting.fitted_logs import FittedCar
from paces_env.home.car import Car
from paces_env.home.device import Device
from paces_env.home_file.device_tables import CAR_FORMS, CarTable, HeaterTable, check_forms
from paces_env.home_file.heaters import read_heater
from paces_env.home_file.shipped import shipped_fit
from paces_env.home_file.tariff import Tariff


def read_devices(heaters: list[HeaterTable], car: CarTable | None, tariff: Tariff, folder: Path) -> list[Device]:
    """Build the heaters and the car that a home file describes.

    `tariff` supplies the horizon's clock and date. Paths in the tables are relative to `folder`.
    """
    devices: list[Device] = []
    for index, heater in enumerate(heaters):
        with prefixed(f"heaters[{index}]."):
            devices.append(read_heater(heater, tariff, folder))
    if car:
        with prefixed("car."):
            devices.append(_car(car, tariff.clock_minutes, tariff.slot_minutes, folder))
    return devices


def _car(table: CarTable, wall: tuple[int, ...], slot_minutes: int, folder: Path) -> Car:
    check_forms(table, CAR_FORMS)
    keys = table.model_dump(exclude={"fitted"})
    keys["step_wh"] = table.step_wh or _coarsest_step_wh(table, slot_minutes)
    if table.fitted is not None:
        with prefixed("fitted: "):
            fitted = FittedCar.load(shipped_fit(table.fitted) or folder / table.fitted)
            keys |= fitted.visits(wall, slot_minutes) | fitted.needs(keys["step_wh"])
    for key in (key for key, value in keys.items() if value is None):
        raise InputError(
            f"{key}: is missing. Give needs_wh, need_chances, plug_in and unplug; or fitted, from paces fit --car."
        )
    return Car(slots=len(wall), slot_minutes=slot_minutes, **keys)


def _coarsest_step_wh(table: CarTable, slot_minutes: int) -> float:
    """Return the largest energy step in Wh that divides a car's needs and every amount that it can charge in a slot."""
    sixtieths = [Fraction(str(w)) * slot_minutes for w in Car.powers_w(table.electric_w)]
    if not any(sixtieths):
        raise InputError("electric_w: has no power above 0. Give the charger's power, like 3600.")
    sixtieths += [Fraction(str(wh)) * 60 for wh in table.needs_wh or []]
    return math.gcd(*(round(1000 * each) for each in sixtieths)) / 60_000

"""Build `Device` objects from a home file's [[heaters]] and [car] tables."""

import math
from fractions import Fraction
from itertools import compress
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
    fitted = None
    if table.fitted is not None:
        with prefixed("fitted: "):
            fitted = FittedCar.load(shipped_fit(table.fitted) or folder / table.fitted)
    keys["step_wh"] = table.step_wh or _coarsest_step_wh(table, fitted, len(wall), slot_minutes)
    if fitted:
        with prefixed("fitted: "):
            keys |= fitted.visits(wall, slot_minutes) | fitted.needs(keys["step_wh"])
    for key in (key for key, value in keys.items() if value is None):
        raise InputError(
            f"{key}: is missing. Give needs_wh, need_chances, plug_in and unplug; or fitted, from paces fit --car."
        )
    return Car(slots=len(wall), slot_minutes=slot_minutes, **keys)


def _coarsest_step_wh(table: CarTable, fitted: FittedCar | None, slots: int, slot_minutes: int) -> float:
    """Return the largest energy step in Wh that divides a car's needs and every amount that it can charge in a slot."""
    sixtieths = [Fraction(str(w)) * slot_minutes for w in Car.powers_w(table.electric_w)]
    if not any(sixtieths):
        raise InputError("electric_w: has no power above 0. Give the charger's power, like 3600.")
    sixtieths += [Fraction(str(wh)) * 60 for wh in table.needs_wh or []]
    step_wh = math.gcd(*(round(1000 * each) for each in sixtieths)) / 60_000
    # The file has no step_wh to blame if the step is too fine: the powers and needs are the cause.
    steps = Car.most_states(slots * len(table.electric_w)) - 2
    needs_wh = compress(fitted.needs_wh, fitted.need_chances) if fitted else table.needs_wh or [0]
    if step_wh < 0.001 or max(needs_wh) / step_wh > steps + 1e-6:
        raise InputError(
            f"electric_w: these powers and the car's needs share no step of energy above {step_wh:g} Wh in a slot, "
            "which gives too many states. Round them to multiples of one larger step, like [0, 1800, 3600]."
        )
    return step_wh

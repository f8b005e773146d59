"""The parts of a home: appliances, the battery, the grid connection and the privacy band."""

import math
from dataclasses import dataclass
from typing import Literal

from paces_env import limits
from paces_env.checks import TOLERANCE_WH, check_name, check_number, make_plain, on_grid
from paces_env.errors import InputError


def flat_profile_w(power_w: float, energy_wh: float, slot_minutes: int) -> tuple[float, ...]:
    """Return the mean watts in each slot of an appliance's run at constant power. The last slot takes the remainder."""
    hours = slot_minutes / 60
    # The tolerance of 0.01 keeps rounded inputs, such as 313.2 Wh at 156.59 W, from needing a third slot.
    slots = max(1, math.ceil(energy_wh / (power_w * hours) - 0.01))
    limits.check_size("energy_wh: slots in one run", slots, limits.MAX_SLOTS, "Check power_w and energy_wh.")
    return (power_w,) * (slots - 1) + (energy_wh / hours - power_w * (slots - 1),)


@dataclass(frozen=True)
class Appliance:
    """A deferrable appliance, such as a dishwasher, that must run once a day inside a time window.

    `profile_w` is its mean power in each slot of the run. The run starts at or after `first_slot` and finishes before
    `end_slot`, without interruption unless `pausable`. `after` names an appliance that must have finished first.
    """

    name: str
    profile_w: tuple[float, ...]
    first_slot: int
    end_slot: int
    pausable: bool = False
    after: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "profile_w", tuple(self.profile_w))
        make_plain(self)
        check_name(self.name)
        if not self.profile_w:
            raise InputError("profile_w: is empty. Give the mean watts of each slot of the run.")
        for index, watts in enumerate(self.profile_w):
            check_number(f"profile_w[{index}]", watts)
        check_number("first_slot", self.first_slot)
        if self.last_start < self.first_slot:
            raise InputError(
                f"window: holds {max(0, self.end_slot - self.first_slot)} whole slot(s) of the horizon, but "
                f"'{self.name}' runs for {self.slots}. Widen the window, or move start if the horizon cuts it."
            )

    @property
    def slots(self) -> int:
        return len(self.profile_w)

    @property
    def last_start(self) -> int:
        return self.end_slot - self.slots


@dataclass(frozen=True)
class Battery:
    """A home battery, whose state of charge is discretised in steps of `step_wh`.

    `leftover_per_kwh` is the terminal value of stored energy: the credit for each kWh gained over an episode. The value
    "mean" uses the day's mean price.
    """

    capacity_wh: float = 0.0
    step_wh: float = 1.0
    max_charge_w: float = 0.0
    max_discharge_w: float = 0.0
    initial_wh: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    leftover_per_kwh: float | Literal["mean"] = 0.0
    wear_per_kwh: float = 0.0  # the degradation cost of each kWh taken out of storage
    reserve_wh: float = 0.0  # No discharge takes the state of charge below this.
    from_grid: bool = True  # If False, the battery charges only from surplus solar.
    to_grid: bool = True  # If False, a discharge only covers the home's own load.

    def __post_init__(self) -> None:
        make_plain(self)
        for name in ("capacity_wh", "max_charge_w", "max_discharge_w", "wear_per_kwh"):
            check_number(f"battery.{name}", getattr(self, name))
        check_number("battery.step_wh", self.step_wh, 0.001)
        check_number("battery.initial_wh", self.initial_wh, 0, self.capacity_wh)
        for name in ("charge_efficiency", "discharge_efficiency"):
            check_number(f"battery.{name}", getattr(self, name), 0.01, 1)
        if self.leftover_per_kwh != "mean":
            check_number("battery.leftover_per_kwh", self.leftover_per_kwh, -limits.MAX_MAGNITUDE)
        limits.check_size(
            "battery.step_wh: charge levels", self.levels, limits.MAX_CHARGE_LEVELS, "Use a coarser step_wh."
        )
        check_number("battery.reserve_wh", self.reserve_wh)
        if self.reserve_wh > self.initial_wh:
            raise InputError(
                f"battery.reserve_wh: {self.reserve_wh:g} is over initial_wh = {self.initial_wh:g}. "
                "Start with at least the reserve."
            )
        for name, charge_wh in (("initial_wh", self.initial_wh), ("reserve_wh", self.reserve_wh)):
            if not on_grid(charge_wh, self.step_wh):
                raise InputError(
                    f"battery.{name}: {charge_wh:g} is not a multiple of step_wh = {self.step_wh:g}. "
                    f"Use {charge_wh // self.step_wh * self.step_wh:g}, or change step_wh."
                )
        for name in ("from_grid", "to_grid"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"battery.{name}: {getattr(self, name)!r} is not valid. Give true or false.")

    @property
    def levels(self) -> int:
        return math.floor((self.capacity_wh + TOLERANCE_WH) / self.step_wh) + 1

    @property
    def initial_level(self) -> int:
        return round(self.initial_wh / self.step_wh)

    @property
    def up_wh(self) -> float:
        """The energy in Wh that the battery draws to charge by one step, including losses."""
        return self.step_wh / self.charge_efficiency

    @property
    def down_wh(self) -> float:
        """The energy in Wh that the battery delivers when it discharges by one step, after losses."""
        return self.step_wh * self.discharge_efficiency

    def moves_in(self, hours: float) -> tuple[int, int]:
        """Return the most steps by which the battery can charge, and discharge, in a time slot that lasts `hours`."""
        up, down = (
            min(self.levels - 1, math.floor((rate_w * hours + TOLERANCE_WH) / each_wh))
            for rate_w, each_wh in ((self.max_charge_w, self.up_wh), (self.max_discharge_w, self.down_wh))
        )
        return up, down

    @property
    def lossless(self) -> bool:
        return self.levels == 1 or self.charge_efficiency == self.discharge_efficiency == 1


@dataclass(frozen=True)
class Privacy:
    """The privacy band: the meter should read within `band_w` of `reference_w`, to hide what the household does.

    The reference defaults to the expected mean demand. Energy outside the band costs `penalty_per_kwh`.
    """

    band_w: float
    reference_w: float | None = None
    penalty_per_kwh: float = 1.0

    def __post_init__(self) -> None:
        make_plain(self)
        check_number("privacy.band_w", self.band_w)
        check_number("privacy.penalty_per_kwh", self.penalty_per_kwh)
        if self.reference_w is not None:
            check_number("privacy.reference_w", self.reference_w, -limits.MAX_MAGNITUDE)


@dataclass(frozen=True)
class Grid:
    """The limits of a home's grid connection.

    Surplus solar beyond `max_export_w` is curtailed. Import beyond `max_import_w` is called overload, and costs an
    extra `overload_per_kwh`.
    """

    max_export_w: float = 0.0
    max_import_w: float | None = None
    overload_per_kwh: float = 10.0

    def __post_init__(self) -> None:
        make_plain(self)
        check_number("grid.max_export_w", self.max_export_w)
        check_number("grid.overload_per_kwh", self.overload_per_kwh)
        if self.max_import_w is not None:
            check_number("grid.max_import_w", self.max_import_w)

"""This module builds the cost table of `paces solve`, in which each plan's column adds up exactly as printed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from experiments.reports import devices
from paces_env.home.home import Home

_USUAL_PLACES, _MOST_PLACES = 4, 10
_BILL, _OVERLOAD, _WEAR = "Electricity bill", "Import limit fee", "Battery wear"
_STORED, _SAMPLING, _OTHER = "Change in stored energy", "Sampling correction", "Other costs"
_SUBTOTAL, _PENALTY, _TOTAL = "Cost before penalty", "Privacy penalty", "Total cost"


class PlanCost(NamedTuple):
    """A PlanCost holds one plan's expected daily costs, which fill one column of the table of `paces solve`."""

    name: str
    total: float
    before_penalty: float  # the total without the privacy penalty
    bill: float
    overload_wh: float
    devices: Sequence[devices.Figures]
    charge_used_wh: float | None  # the fall in the battery's state of charge; None if it is not known exactly
    control_variate: bool = False  # whether the total has less sampling error than its parts, and so is not their sum


def _whole_units(amounts: Sequence[float], total: int) -> list[int]:
    """Round amounts to integers that add up to `total`, by adjusting those that rounding changed the most."""
    rounded = [round(amount) for amount in amounts]
    shortfall = total - sum(rounded)
    step = 1 if shortfall > 0 else -1
    by_error = sorted(range(len(amounts)), key=lambda i: step * (rounded[i] - amounts[i]))
    for i in by_error[: abs(shortfall)]:
        rounded[i] += step
    return rounded


class CostTable:
    """A CostTable splits the expected cost of several plans for one home into the same named parts."""

    def __init__(self, home: Home, plans: Sequence[PlanCost]) -> None:
        self.home = home
        self.plans = plans
        largest = max(abs(plan.before_penalty) for plan in plans) or 1
        self.places = min(max(_USUAL_PLACES, 2 - math.floor(math.log10(largest))), _MOST_PLACES)

        has_battery = home.battery.levels > 1
        prices_charge = has_battery and bool(home.leftover_per_kwh)
        self._knows_charge = prices_charge and all(plan.charge_used_wh is not None for plan in plans)
        # Scoring does not measure these parts separately, so they are what is left of the total.
        self._unmeasured = []
        if has_battery and home.battery.wear_per_kwh:
            self._unmeasured.append(_WEAR)
        if prices_charge and not self._knows_charge:
            self._unmeasured.append(_STORED)
        if any(plan.control_variate for plan in plans):
            self._unmeasured.append(_SAMPLING)

    def _parts(self, plan: PlanCost) -> list[tuple[str, float]]:
        """Return the named amounts that add up to a plan's cost before the privacy penalty."""
        home = self.home
        parts = [(_BILL, plan.bill)]
        if home.grid.max_import_w is not None:
            parts.append((_OVERLOAD, home.grid.overload_per_kwh * plan.overload_wh / 1000))
        for device, figures in zip(home.devices, plan.devices, strict=True):
            parts.append((f"{devices.cost_name(device).capitalize()} ({device.name[:40]})", figures["cost"]))
        if self._knows_charge:
            parts.append((_STORED, home.leftover_per_kwh * (plan.charge_used_wh or 0) / 1000))
        if self._unmeasured:
            name = self._unmeasured[0] if len(self._unmeasured) == 1 else _OTHER
            parts.append((name, plan.before_penalty - sum(amount for _, amount in parts)))
        return parts

    def _column(self, plan: PlanCost) -> list[tuple[str, float]]:
        """Return each row's label and amount for one plan, rounded so that the printed amounts add up."""
        scale = 10**self.places
        names, amounts = zip(*self._parts(plan), strict=True)
        labels = [f"  {names[0]}", *(f"+ {name}" for name in names[1:])]
        subtotal = round(plan.before_penalty * scale)
        total = round(plan.total * scale)
        rows = list(zip(labels, _whole_units([amount * scale for amount in amounts], subtotal), strict=True))
        if self.home.privacy:
            if len(rows) > 1:
                rows.append((f"= {_SUBTOTAL}", subtotal))
            rows.append((f"+ {_PENALTY}", total - subtotal))
        rows.append((f"= {_TOTAL}", total))
        return [(label, units / scale) for label, units in rows]

    def rows(self) -> list[list[str]]:
        """Return the table's rows as text: the name of a cost, and then its amount under each plan."""
        return [
            [cells[0][0], *(f"{amount:.{self.places}f}" for _, amount in cells)]
            for cells in zip(*map(self._column, self.plans), strict=True)
        ]

    def difference(self, first: float, second: float) -> float:
        """Return `first - second` after rounding both as the table does, so that a reader can check the result."""
        scale = 10**self.places
        return (round(first * scale) - round(second * scale)) / scale

    def definitions(self) -> list[str]:
        """Return a sentence that defines each row of the table whose name does not explain itself."""
        home = self.home
        sentences = []
        if home.grid.max_export_w:
            sentences.append("The electricity bill is the cost of imports minus the income from exports.")
        if home.grid.max_import_w is not None:
            sentences.append(f"The import limit fee is charged on power drawn above {home.grid.max_import_w:,.0f} W.")
        sentences += devices.definitions(home.devices)
        if len(self._unmeasured) > 1:
            sentences.append(f"The other costs are the {devices.listed(self._unmeasured).lower()}.")
        if self._knows_charge or _STORED in self._unmeasured:
            sentences.append(
                "The change in stored energy is a cost if the battery ends with less energy than it started with, and "
                "a credit if it ends with more."
            )
        if _WEAR in self._unmeasured:
            sentences.append("Battery wear is charged on each kWh that the battery discharges.")
        if _SAMPLING in self._unmeasured:
            sentences.append(
                "The sampling correction arises because the total is estimated more precisely than its parts, with a "
                "control variate."
            )
        if home.privacy:
            sentences.append(
                "The privacy penalty is charged on energy outside the privacy band, a range of meter readings "
                f"({home.reference_w - home.band_w:,.0f} to {home.reference_w + home.band_w:,.0f} W) that is meant "
                "to hide what the household is doing."
            )
        return sentences

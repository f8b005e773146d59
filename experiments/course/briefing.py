"""Sentences that describe a home's rules to a player of `paces play`, shared by the terminal and the web page."""

import numpy as np

from experiments.reports.output import money
from paces_env.home.equipment import Appliance
from paces_env.home.home import Home
from paces_env.simulation.batch import CENTS


def length_words(minutes: int) -> str:
    """Return a duration as text, such as "1 h 30 min"."""
    hours, rest = divmod(minutes, 60)
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (rest, "min")) if count)


def run_words(home: Home, appliance: Appliance) -> str:
    powers = [f"{watts:.0f}" for watts in appliance.profile_w]
    shown = powers[0] if len(set(powers)) == 1 else (" then " if len(powers) == 2 else ", ").join(powers)
    return f"{shown} W ({length_words(appliance.slots * home.slot_minutes)})"


def window_words(home: Home, appliance: Appliance) -> str:
    """Return a sentence that says when the appliance may start.

    It gives the first and last start times, since a window of a whole day opens and closes at the same clock time.
    """
    first, last = home.slot_labels[appliance.first_slot], home.slot_labels[appliance.last_start]
    if appliance.first_slot == appliance.last_start:
        return f"Starts at {last}."
    opens = f"at {first} or later, and " if appliance.first_slot else ""
    pausing = " It may pause." if appliance.pausable else ""
    return f"Start {opens}by {last}.{pausing}"


def small_print(home: Home) -> list[str]:
    """Return a sentence for each less common rule that the home has, such as battery wear or an export limit."""
    battery, grid, export = home.battery, home.grid, CENTS * np.ravel(home.export_per_kwh)
    earned = " to ".join(dict.fromkeys(money(cents, 6) for cents in (export.min(), export.max())))
    lines = []
    if home.leftover_per_kwh:
        lines.append(
            f"Energy in the battery is valued at {CENTS * home.leftover_per_kwh:,.2f} cents a kWh, so storing it "
            "lowers your total cost, and using it raises the total."
        )
    if battery.wear_per_kwh:
        lines.append(f"Discharging wears the battery, at {money(CENTS * battery.wear_per_kwh, 6)} cents a kWh.")
    if not battery.lossless:
        lines.append("The battery loses some of the energy that passes through it.")
    if battery.reserve_wh:
        lines.append(f"The battery keeps {battery.reserve_wh:g} Wh in reserve.")
    if not battery.from_grid:
        lines.append("The battery may not charge from the grid.")
    if not battery.to_grid:
        lines.append("The battery may not export to the grid.")
    if grid.max_export_w:
        share = f", plus {home.export_share:.0%} of the price" if home.export_share else ""
        lines.append(f"Up to {grid.max_export_w:g} W may be exported, for {earned} cents a kWh{share}.")
    if grid.max_import_w is not None:
        extra = money(CENTS * grid.overload_per_kwh, 6)
        lines.append(f"Each kWh imported above {grid.max_import_w:g} W costs {extra} cents more.")
    return lines


def band_w(home: Home) -> tuple[float, float]:
    """Return the lowest and highest meter readings, in watts, that are inside the home's privacy band.

    The lowest is clipped to the export limit, since the meter cannot go below that.
    """
    return max(home.reference_w - home.band_w, 0.0 - home.grid.max_export_w), home.reference_w + home.band_w

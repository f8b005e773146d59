"""What a player is told about a home before the day, in the terminal and in the page alike."""

import numpy as np

from experiments.reports.output import money
from paces_env.home.equipment import Appliance
from paces_env.home.home import Home
from paces_env.simulation.batch import CENTS


def length_words(minutes: int) -> str:
    hours, rest = divmod(minutes, 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{rest} min"] * bool(rest))


def run_words(home: Home, appliance: Appliance) -> str:
    powers = [f"{watts:.0f}" for watts in appliance.profile_w]
    shown = powers[0] if len(set(powers)) == 1 else (" then " if len(powers) == 2 else ", ").join(powers)
    return f"{shown} W ({length_words(appliance.slots * home.slot_minutes)})"


def window_words(home: Home, appliance: Appliance) -> str:
    """By its first and last start, since a whole day's window opens and closes at the same time of day."""
    first, last = home.slot_labels[appliance.first_slot], home.slot_labels[appliance.last_start]
    if appliance.first_slot == appliance.last_start:
        return f"Starts at {last}."
    opens = f"at {first} or later, and " * bool(appliance.first_slot)
    return f"Start {opens}by {last}.{' It may pause.' * appliance.pausable}"


def small_print(home: Home) -> list[str]:
    """Whatever else a cost holds or a battery may not do. Most homes have none of it."""
    battery, grid, export = home.battery, home.grid, CENTS * np.ravel(home.export_per_kwh)
    earned = " to ".join(dict.fromkeys(money(cents, 6) for cents in (export.min(), export.max())))
    share = f", plus {home.export_share:.0%} of the price" * bool(home.export_share)
    lines = [
        home.leftover_per_kwh
        and f"Charge is worth {CENTS * home.leftover_per_kwh:,.2f} cents a kWh, so storing it lowers the total, "
        "and spending it raises it.",
        battery.wear_per_kwh
        and f"Discharging wears the battery, at {money(CENTS * battery.wear_per_kwh, 6)} cents a kWh.",
        not battery.lossless and "The battery loses some of what passes through it.",
        battery.reserve_wh and f"The battery keeps {battery.reserve_wh:g} Wh in reserve.",
        not battery.from_grid and "The battery may not charge from the grid.",
        not battery.to_grid and "The battery may not export.",
        grid.max_export_w and f"Up to {grid.max_export_w:g} W may be exported, for {earned} cents a kWh{share}.",
        grid.max_import_w is not None
        and f"Each kWh above {grid.max_import_w:g} W costs {money(CENTS * grid.overload_per_kwh, 6)} cents more.",
    ]
    return [line for line in lines if isinstance(line, str)]


def band_w(home: Home) -> tuple[float, float]:
    """The band's ends, as far as the meter can go."""
    return max(home.reference_w - home.band_w, 0.0 - home.grid.max_export_w), home.reference_w + home.band_w

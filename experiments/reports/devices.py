"""This module describes a home's heaters, cars and other devices in words, for reports."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.reports.output import money
from paces_env.home.car import Car
from paces_env.home.device import Device
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from paces_env.simulation.trace import Trace

Figures = Mapping[str, Any]  # one entry of `Result.devices`


def listed(names: Sequence[str]) -> str:
    """Join names into an English list, like "a, b and c"."""
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def cost_name(device: Device) -> str:
    """Return the name of the cost that a device adds to the electricity bill, such as "discomfort" for a heater."""
    if isinstance(device, Heater):
        return "discomfort"
    return "shortfall" if isinstance(device, Car) else "own cost"


def cost_names(devices: Sequence[Device]) -> str:
    """List the kinds of cost that the devices add to the electricity bill, like "discomfort and shortfall"."""
    return listed(list(dict.fromkeys(map(cost_name, devices)))).replace("own cost", "devices' own costs")


def own_cost(figures: Sequence[Figures]) -> float:
    """Add up the devices' costs other than electricity, such as a heater's discomfort and a car's missing charge."""
    return float(sum(each["cost"] for each in figures))


def unplanned_habits(devices: Sequence[Device]) -> list[str]:
    """Return clauses that say how the devices behave with no planning, like "'car' charges on arrival"."""
    habits = []
    for kind, one, several in (
        ("discomfort", "follows a thermostat", "follow thermostats"),
        ("shortfall", "charges on arrival", "charge on arrival"),
        ("own cost", "ignores when power is cheap", "ignore when power is cheap"),
    ):
        if names := [f"'{device.name}'" for device in devices if cost_name(device) == kind]:
            habits.append(f"{listed(names)} {several if names[1:] else one}")
    return habits


def definitions(devices: Sequence[Device]) -> list[str]:
    """Return a sentence that defines each kind of cost that the devices have, such as discomfort."""
    kinds = set(map(cost_name, devices))
    meanings = {
        "discomfort": "Discomfort is charged by the degree-hour: an hour spent 1 °C outside the comfort range.",
        "shortfall": "Shortfall is charged on the energy that the car still needs when it leaves.",
        "own cost": "A device's own cost is the one that its cost table gives.",
    }
    return [meaning for kind, meaning in meanings.items() if kind in kinds]


def _comfort_limit(word: str, limit_c: np.ndarray) -> list[str]:
    """Describe one end of a heater's comfort range, like ["at least 20 °C"], or return [] if that end is open."""
    low, high = limit_c.min(), limit_c.max()
    words = f"{word} {low:g} to {high:g} °C, by the time of day" if high > low else f"{word} {low:g} °C"
    return [words] if np.isfinite(low) else []


def described(device: Device) -> str:
    """Describe a device's power and its cost in cents, for a reader who has not seen the home file."""
    if isinstance(device, Heater):
        job = "cools" if (device.cop < 0).all() else "heats"
        words = f"'{device.name}' {job} with up to {device.electric_w.max():,.0f} W of electricity."
        if limits := _comfort_limit("at least", device.min_c) + _comfort_limit("at most", device.max_c):
            cents = money(100 * device.parameters["discomfort_per_c_hour"], 6)
            words += f" Comfort means {', and '.join(limits)}. Each degree-hour outside that costs {cents} cents."
        if device.parameters["draws_wh"] is not None:
            words += " The household draws heat from it at random times."
        return words
    if isinstance(device, Car):
        needs_kwh = np.array(device.parameters["needs_wh"]) / 1000
        cents = money(100 * device.parameters["shortfall_per_kwh"], 6)
        return (
            f"'{device.name}' comes and goes at random, arrives needing up to {needs_kwh.max():g} kWh, and charges at "
            f"up to {device.electric_w.max():,.0f} W. Each kWh that it lacks on leaving costs {cents} cents."
        )
    options, states = device.load_wh.shape
    return f"'{device.name}' is a device with {states} states and {options} options."


def amounts(figures: Figures) -> dict[str, float]:
    """Return a device's energy use and any discomfort or charging shortfall, keyed by labels that give the units."""
    found = {"kWh used": figures["energy_wh"] / 1000}
    if "discomfort_c_hours" in figures:
        found["degree-hours of discomfort"] = figures["discomfort_c_hours"]
    if "shortfall_wh" in figures:
        found["kWh short on leaving"] = figures["shortfall_wh"] / 1000
    return found


def amount(value: float) -> str:
    """Format a quantity to two decimal places.

    A tiny positive one prints as "<0.01", so that it does not look like zero.
    """
    return "<0.01" if 1e-9 < value < 0.005 else f"{round(value, 2) + 0:,.2f}"


def with_closing_c(figures: Sequence[Figures], trace: Trace) -> list[dict[str, Any]]:
    """Copy each device's figures, adding `closing_c` for a heater: its mean final temperature over the trace."""
    return [
        dict(each) | {"closing_c": float(device.temperatures_c[trace.device_states[:, -1, d]].mean())}
        if isinstance(device, Heater)
        else dict(each)
        for d, (device, each) in enumerate(zip(trace.home.devices, figures, strict=True))
    ]


def spent_heat(
    home: Home, planner: str, planned: Sequence[Figures], unplanned: Sequence[Figures] | None = None
) -> list[str]:
    """Return a warning for each heater whose plan saves money by ending the horizon with less stored heat.

    The final temperature in `planned` is compared with the one in `unplanned` if that is given, and otherwise with the
    initial temperature.
    """
    notes = []
    for d, device in enumerate(home.devices):
        if not isinstance(device, Heater) or not (cop := float(device.cop.mean())):
            continue
        closing_c = planned[d]["closing_c"]
        against_c = unplanned[d]["closing_c"] if unplanned else device.parameters["initial_c"]
        spent_kwh = (against_c - closing_c) * device.parameters["capacity_wh_per_c"] / cop / 1000
        if spent_kwh / home.days > max(0.02 * planned[d]["energy_wh"] / 1000, 0.05):
            notes.append(
                f"Under {planner}, '{device.name}' ends at about {closing_c:.1f} °C, against {against_c:.1f} °C "
                f"{'with no planning' if unplanned else 'at the start'}. Making that up would take about "
                f"{spent_kwh:.1f} kWh, which these costs leave out. To spread that over more days, raise "
                "'days' in the home file."
            )
    return notes

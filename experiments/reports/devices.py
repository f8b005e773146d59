"""A home's devices in words: what each is, what it does unplanned, and what it costs beside the bill."""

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
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def cost_name(device: Device) -> str:
    return "discomfort" if isinstance(device, Heater) else "shortfall" if isinstance(device, Car) else "own cost"


def cost_names(devices: Sequence[Device]) -> str:
    """What their own costs are called, together."""
    return listed(list(dict.fromkeys(map(cost_name, devices)))).replace("own cost", "devices' own costs")


def own_cost(figures: Sequence[Figures]) -> float:
    return float(sum(each["cost"] for each in figures))


def unplanned_habits(devices: Sequence[Device]) -> list[str]:
    """What they do when nobody plans."""
    habits = []
    for kind, one, several in (
        ("discomfort", "follows a thermostat", "follow thermostats"),
        ("shortfall", "charges on arrival", "charge on arrival"),
        ("own cost", "ignores when power is cheap", "ignore when power is cheap"),
    ):
        if names := [f"'{device.name}'" for device in devices if cost_name(device) == kind]:
            habits.append(f"{listed(names)} {several if names[1:] else one}")
    return habits


def terms(devices: Sequence[Device]) -> str:
    """Definitions of the figures that these devices have."""
    kinds = set(map(cost_name, devices))
    meanings = {
        "discomfort": "Discomfort is in degree-hours: one is an hour spent 1 °C outside the comfort range.",
        "shortfall": "Shortfall is the charge that the car still lacks when it leaves.",
        "own cost": "A device's own cost is the one that its table gives.",
    }
    return " ".join(meaning for kind, meaning in meanings.items() if kind in kinds)


def _edge(word: str, edge_c: np.ndarray) -> list[str]:
    low, high = edge_c.min(), edge_c.max()
    words = f"{word} {low:g} to {high:g} °C, by the time of day" if high > low else f"{word} {low:g} °C"
    return [words] if np.isfinite(low) else []


def described(device: Device) -> str:
    """For someone who has not read the home's file. Money is in cents."""
    if isinstance(device, Heater):
        job = "cools" if (device.cop < 0).all() else "heats"
        words = f"'{device.name}' {job} with up to {device.electric_w.max():,.0f} W of electricity."
        if edges := _edge("at least", device.min_c) + _edge("at most", device.max_c):
            cents = money(100 * device.parameters["discomfort_per_c_hour"], 6)
            words += f" Comfort means {', and '.join(edges)}. Each degree-hour outside that costs {cents} cents."
        return words + " Heat is drawn from it at random times." * (device.parameters["draws_wh"] is not None)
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
    """By unit: its energy, and any discomfort or shortfall."""
    found = {"kWh used": figures["energy_wh"] / 1000}
    if "discomfort_c_hours" in figures:
        found["degree-hours of discomfort"] = figures["discomfort_c_hours"]
    if "shortfall_wh" in figures:
        found["kWh short on leaving"] = figures["shortfall_wh"] / 1000
    return found


def amount(value: float) -> str:
    """A little discomfort must not print as none."""
    return "<0.01" if 1e-9 < value < 0.005 else f"{round(value, 2) + 0:,.2f}"


def with_closing_c(figures: Sequence[Figures], played: Trace) -> list[dict[str, Any]]:
    """The figures, and for each heater its mean temperature at the end of the episodes played."""
    return [
        dict(own) | {"closing_c": float(device.temperatures_c[played.device_states[:, -1, d]].mean())}
        if isinstance(device, Heater)
        else dict(own)
        for d, (device, own) in enumerate(zip(played.home.devices, figures, strict=True))
    ]


def spent_heat(home: Home, planner: str, own: Sequence[Figures], usual: Sequence[Figures] | None = None) -> list[str]:
    """A note for each heater that ends with less stored than it began with, or than under the `usual` plan."""
    notes = []
    for d, device in enumerate(home.devices):
        if not isinstance(device, Heater) or not (cop := float(device.cop.mean())):
            continue
        closing_c, first_c = own[d]["closing_c"], device.parameters["initial_c"]
        against_c = usual[d]["closing_c"] if usual else first_c
        spent_kwh = (against_c - closing_c) * device.parameters["capacity_wh_per_c"] / cop / 1000
        if spent_kwh / home.days > max(0.02 * own[d]["energy_wh"] / 1000, 0.05):
            notes.append(
                f"Under {planner}, '{device.name}' ends at about {closing_c:.1f} °C, against {against_c:.1f} °C "
                f"{'with no planning' if usual else 'at the start'}. Making that up would take about {spent_kwh:.1f} "
                "kWh, which no cost here counts. Set days in the home's file to spread it over more of them."
            )
    return notes

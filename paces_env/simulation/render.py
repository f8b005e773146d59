"""Plot a simulated day. Importing this module loads matplotlib, but never pyplot or a window."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from paces_env.home.car import AWAY, Car
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from paces_env.mdp.rules import export_price
from paces_env.simulation.device_record import DeviceRecord
from paces_env.simulation.trace import Trace

# The Okabe-Ito palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
# From Paul Tol's muted palette, so that no device looks like an appliance.
_DEVICE_COLOURS = ("#882255", "#332288", "#117733", "#999933", "#AA4499", "#44AA99", "#CC6677", "#88CCEE")


def plain(text: str, longest: int = 32) -> str:
    """Prepare a user's text for a matplotlib label: keep at most `longest` characters, and escape "$" (math mode)."""
    text = text if len(text) <= longest else f"…{text[1 - longest :]}"
    return text.replace("$", r"\$")


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
    axes.set_axisbelow(True)
    return axes


def clock_axis(axes: Axes, home: Home, days: int = 1) -> None:
    if days > 1:
        ticks = range(0, days, -(-days // 8))
        axes.set_xticks([day * home.slots for day in ticks], [f"day {day + 1}\n{home.slot_labels[0]}" for day in ticks])
    else:
        ticks = range(0, home.slots, -(-home.slots // 8))
        axes.set_xticks(ticks, [home.slot_labels[t] for t in ticks])
    axes.set_xlim(0, days * home.slots)


def draw_meter(axes: Axes, trace: Trace, day: int = 0) -> None:
    home, outcome = trace.home, trace.outcome
    meter_w = outcome.meter_wh[day] / home.slot_hours
    ends_w = [0, meter_w.min(initial=0), meter_w.max(initial=1)]
    if home.privacy:
        low_w, high_w = home.reference_w - home.band_w, home.reference_w + home.band_w
        axes.axhspan(low_w, high_w, color=COLOURS[2], alpha=0.15, lw=0, label="band")
        ends_w += [max(low_w, -home.grid.max_export_w), high_w]
    if (limit_w := home.grid.max_import_w) is not None and limit_w < 3 * max(ends_w):
        axes.axhline(limit_w, color=COLOURS[5], ls="--", lw=1, label="import limit")
        ends_w.append(limit_w)
    if len(meter_w):
        axes.stairs(meter_w, baseline=None, color="black", lw=1.6, label="meter")
    if meter_w.min(initial=0) < -1:
        axes.stairs(np.minimum(meter_w, 0), fill=True, color=COLOURS[4], alpha=0.6, label="export")
    for label, past_wh in (("breach", outcome.excess_wh[day]), ("overload", outcome.overload_wh[day])):
        if len(slots := np.flatnonzero(past_wh)):
            axes.plot(slots + 0.5, meter_w[slots], "x" if label == "breach" else "^", color=COLOURS[5], label=label)
    axes.set_ylim(1.12 * min(ends_w), 1.12 * max(ends_w))


def _draw_temperature(axes: Axes, heater: Heater, states: np.ndarray, days: int, colour: str) -> None:
    degrees_c, edges_c = heater.temperatures_c[states], np.tile([heater.min_c, heater.max_c], days)
    shown_c = np.append(degrees_c, edges_c[np.isfinite(edges_c)])
    margin_c = 0.12 * (np.ptp(shown_c) or 1)
    ends_c = shown_c.min() - margin_c, shown_c.max() + margin_c
    if np.isfinite(edges_c).any():
        low_c, high_c = edges_c.clip(*ends_c)
        axes.stairs(high_c, baseline=low_c, fill=True, color=COLOURS[2], alpha=0.15, lw=0, label="comfort range")
    axes.plot(degrees_c, color=colour, lw=1.6, label="temperature")
    axes.set(ylabel="°C", ylim=ends_c)


def _draw_need(axes: Axes, car: Car, record: DeviceRecord, colour: str) -> None:
    readings, top_kwh = record.readings, 1.15 * (car.need_wh.max() / 1000 or 1)
    plugged_in, after_kwh, slots = readings["plugged_in"], readings["need_wh"] / 1000, np.arange(len(record.options))
    if len(slots):
        axes.stairs(top_kwh * plugged_in, fill=True, color=COLOURS[4], alpha=0.25, lw=0, label="at home")
    ends_kwh = np.where(plugged_in, [after_kwh + record.energy_wh / 1000, after_kwh], np.nan)
    axes.plot(np.ravel([slots, slots + 1], "F"), ends_kwh.ravel("F"), color=colour, lw=1.6, label="still needs")
    leaves = (record.states[1:] == AWAY) | ((slots + 1) % len(car.cost) == 0)
    if len(short := np.flatnonzero(leaves & (after_kwh > 0))):
        axes.plot(short + 1, after_kwh[short], "x", color=COLOURS[5], clip_on=False, label="leaves short")
    axes.set(ylabel="kWh", ylim=(-0.04 * top_kwh, top_kwh))


def _draw_device(axes: Axes, record: DeviceRecord, days: int, colour: str) -> None:
    device = record.device
    if isinstance(device, Heater):
        _draw_temperature(axes, device, record.states, days, colour)
    elif isinstance(device, Car):
        _draw_need(axes, device, record, colour)
    else:
        axes.plot(record.states, drawstyle="steps-post", color=colour, lw=1.6, label="state")
        axes.set(ylabel="state", ylim=(-0.3, len(device.initial) - 0.7))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set_title(plain(device.name), loc="left", fontsize=10, pad=3)


def day_figure(trace: Trace, title: str, day: int = 0) -> Figure:
    """Plot one episode in stacked panels: prices, loads and solar, each device, state of charge, and the meter.

    `day` is the episode's index in `trace`.
    """
    home, outcome, records = trace.home, trace.outcome, trace.device_records(day)
    figure = Figure(figsize=(8, 6.4 + 1.5 * len(records)), dpi=100, layout="constrained")
    heights = [2, 3, *[2] * len(records), 2, 3]
    price, loads, *panels, charge, meter = map(tidy, figure.subplots(len(heights), sharex=True, height_ratios=heights))
    side: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": 9}
    known = not home.price_chain and not home.day_types  # Known prices are drawn for the steps to come, too.
    prices = np.tile(home.prices_per_kwh, home.days) if known else outcome.price_per_kwh[day]
    if len(prices):
        price.stairs(prices, baseline=None, color=COLOURS[5], lw=1.6, label="import")
    if home.grid.max_export_w and len(prices):
        slots = np.arange(len(prices)) % home.slots
        exports = export_price(home.rules, slots, prices) if known else outcome.export_per_kwh[day]
        price.stairs(exports, baseline=None, color=COLOURS[4], lw=1.6, label="export")
        price.legend(**side)
    price.set(ylabel="price / kWh", title=plain(title, 70))

    stacks = [("usage", "0.7", outcome.usage_wh[day] / home.slot_hours)]
    for i, appliance in enumerate(home.appliances):
        watts = np.array(appliance.profile_w)[trace.progress[day, :, i] - 1] * trace.running[day, :, i]
        stacks.append((plain(appliance.name), COLOURS[i % len(COLOURS)], watts))
    named = stacks[: len(COLOURS) + 1]
    for axes, record, colour in zip(panels, records, _DEVICE_COLOURS, strict=False):
        stacks.append((plain(record.device.name), colour, record.energy_wh / home.slot_hours))
        named.append(stacks[-1])
        _draw_device(axes, record, home.days, colour)
        axes.legend(**side)
    below_w, given_w = np.zeros((2, outcome.usage_wh.shape[1]))
    for i, (_, colour, watts) in enumerate(stacks):
        gives = np.minimum(watts, 0) * (i > 0)  # Energy that a device supplies is drawn below zero.
        loads.bar(np.arange(len(watts)) + 0.5, watts, 0.9, np.where(gives < 0, given_w, below_w), color=colour)
        below_w, given_w = below_w + watts - gives, given_w + gives
    handles: list[Any] = [Patch(color=colour, label=name) for name, colour, _ in named]
    solar_w, spilled_w = outcome.solar_wh[day] / home.slot_hours, outcome.spilled_wh[day] / home.slot_hours
    if solar_w.any():
        handles.append(loads.stairs(solar_w, fill=True, color=COLOURS[6], alpha=0.55, zorder=0.8, label="solar"))
    if spilled_w.max(initial=0) > 1:
        style: dict[str, Any] = {"fill": False, "hatch": "////", "color": "0.4", "lw": 0, "label": "curtailed"}
        handles.append(loads.stairs(solar_w, baseline=solar_w - spilled_w, **style))
    loads.set(
        ylabel="power (W)", ylim=(1.08 * given_w.min(initial=0), 1.08 * np.maximum(below_w, solar_w).max(initial=1))
    )
    loads.legend(handles, [handle.get_label() for handle in handles], **side)

    charge.plot([home.battery.initial_wh, *outcome.charge_wh[day]], color=COLOURS[0], lw=1.6)
    charge.set(ylabel="charge (Wh)", ylim=(0, 1.08 * (home.battery.capacity_wh or 1)))
    if records:  # Without a title, this panel could be mistaken for a car's charge.
        charge.set_title("battery", loc="left", fontsize=10, pad=3)
    draw_meter(meter, trace, day)
    meter.set_ylabel("meter (W)")
    if meter.get_legend_handles_labels()[0]:
        meter.legend(**side)
    clock_axis(meter, home, home.days)
    return figure


def day_pixels(trace: Trace) -> np.ndarray:
    canvas = FigureCanvasAgg(day_figure(trace, trace.home.name))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()

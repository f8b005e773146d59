"""Measures and draws where a learner loses: by time slot, state of charge and kind of decision."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from experiments.reports.figures import panels
from experiments.reports.output import money
from paces_env.home.home import Home
from paces_env.simulation.batch import CENTS
from paces_env.simulation.render import COLOURS, clock_axis, plain
from planners.exact.dp import DP
from planners.policy import Policy, for_home
from planners.scoring.decomposition import KINDS, decompose, exact_visits

EXPLANATION = (
    "The top panels show the battery's mean power under the learner, and what the optimal policy would do in the "
    "same states. Their lines are each policy's own mean state of charge, and grey cells are states that the learner "
    "reaches on under one day in a million. The lower panels split the learner's exact optimality gap in two ways, "
    "and each adds up to it. The appliances' part is lost by their starts, the devices' part by their settings given "
    "those starts, and the battery's part is the rest. Several seeds are averaged."
)
_MOST_ROWS = 20  # of charge levels, so that a record stays small and each cell is visible
_RARE = 1e-6


def _row_edges(home: Home) -> np.ndarray:
    """The first charge level of each row of the picture, and the number of levels."""
    levels = home.battery.levels
    return np.linspace(0, levels, min(levels, _MOST_ROWS) + 1).round().astype(int)


def measure(policy: Policy, home: Home) -> dict[str, Any]:
    """Return the arrays that `draw` needs, for a policy that can be scored exactly, as lists for a job's record."""
    optimal = DP(home)
    own, best = (decompose(optimal.solution, exact_visits(each, home)) for each in (for_home(policy, home), optimal))
    arrays = {name: np.add.reduceat(each, _row_edges(home)[:-1], axis=1) for name, each in own._asdict().items()}
    charge_wh = np.arange(home.battery.levels) * home.battery.step_wh
    arrays |= {"charge_wh": own.probability @ charge_wh, "optimal_charge_wh": best.probability @ charge_wh}
    return {name: each.tolist() for name, each in arrays.items()}


def _draw_by_state(all_axes: list[Axes], mean: dict[str, np.ndarray], name: str, home: Home) -> None:
    """Draw three maps over slot and state of charge: the learner's battery policy, the optimal one, and the regret."""
    (own, optimal, by_state), slots = all_axes, np.arange(home.slots + 1)
    grid, rare = (slots, (_row_edges(home) - 0.5) * home.battery.step_wh), mean["probability"] < _RARE
    weights = np.ma.masked_array(mean["probability"], rare) * home.slot_hours
    powers_w = [mean[key] / weights for key in ("battery_wh", "optimal_battery_wh")]
    greatest_w = max(np.abs(each).max() for each in powers_w) or 1
    charges_wh = mean["charge_wh"], mean["optimal_charge_wh"]
    for axes, power_w, charge_wh, title in zip((own, optimal), powers_w, charges_wh, (name, "optimal"), strict=True):
        colours = axes.pcolormesh(*grid, power_w.T, cmap="RdBu_r", vmin=-greatest_w, vmax=greatest_w)
        axes.plot(slots[:-1] + 0.5, charge_wh, color="black", lw=1.2)
        axes.set_title(f"Battery policy: {title}", fontsize=10)
    optimal.figure.colorbar(colours, ax=optimal, label="charging power (W)")

    cents = CENTS * mean["regret"].sum(axis=2)
    lost = np.ma.masked_array(cents, rare & (cents < 1e-3 * cents.max()))
    colours = by_state.pcolormesh(*grid, lost.T, cmap="Oranges", norm=PowerNorm(0.5, 0))
    by_state.set_title("Regret by state of charge", fontsize=10)
    by_state.figure.colorbar(colours, ax=by_state, label="regret (cents per day)", location="bottom")
    for axes in all_axes:
        axes.set(ylabel="state of charge (Wh)", facecolor="0.85")
        axes.tick_params(axis="x", labelrotation=45)
        axes.grid(False)


def draw(seeds: list[dict[str, Any]], home: Home) -> Figure:
    """Draw one learner's regret by kind of decision. If the home has a battery, also draw the maps over its charge."""
    mean = {name: np.mean([each["regret_map"][name] for each in seeds], axis=0) for name in seeds[0]["regret_map"]}
    name, cents = plain(seeds[0]["planner"]), CENTS * mean["regret"].sum(axis=1)
    figure, (*maps, by_kind) = panels(2, 2, height=6.5, sharex=True) if home.battery.capacity_wh else panels(height=3)
    figure.suptitle(f"{name} loses {money(cents.sum(), 3)} cents per day against the optimal policy")
    if maps:
        _draw_by_state(maps, mean, name, home)
    below, present = np.zeros(home.slots), (home.appliances, home.devices, maps)
    for kind, part, colour, has_any in zip(KINDS, cents.T, COLOURS, present, strict=False):
        if has_any:
            label = f"{kind}: {money(part.sum(), 3)}"
            by_kind.bar(np.arange(home.slots) + 0.5, part, bottom=below, color=colour, label=label)
            below = below + part
    by_kind.set_title("Regret by kind of decision", fontsize=10)
    by_kind.set(ylabel="regret (cents per day)", ylim=(0, 1.4 * below.max() or 1))  # The legend needs room on top.
    by_kind.legend(frameon=False, fontsize=9, loc="upper left")
    by_kind.tick_params(axis="x", labelrotation=45)
    clock_axis(by_kind, home)
    return figure

"""The pictures of `paces audit --bits`: cost against leakage, and one day as the best possible observer sees it."""

from itertools import cycle

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from experiments.leakage.measures import Row
from experiments.reports.figures import legend, legend_below, panels
from paces_env.home.home import Home
from paces_env.simulation.render import COLOURS, clock_axis, plain
from planners.information.observer import Observer

_USAGE_BINS = 20
_FAINTEST = 0.02  # A usage less probable than this may lie above the picture.


def _place(rows: list[Row]) -> tuple[list[float], list[float]]:
    # Rounded, or the axis would magnify the last digits of a tie.
    return [round(100 * row["cost"], 6) for row in rows], [row["bits"] for row in rows]


def cost_against_bits(home: Home, rows: dict[str, Row], bands: list[Row], front: list[Row]) -> Figure:
    """Plot each planner's leakage against its cost, over the curves of the optimal policy under the privacy band."""
    figure, (axes,) = panels(height=4.6)
    if bands:
        axes.plot(*_place(bands), ".-", color="0.55", lw=1.2, label="optimal policy, as\nthe band narrows")
        axes.plot(*_place(front), ".--", color="0.2", lw=1, label="the band's Pareto front")
        for row in (bands[0], bands[-1]):
            label = "no band" if row["band_w"] is None else f"±{row['band_w']:g} W"
            place = 100 * row["cost"], row["bits"]
            axes.annotate(label, place, (-6, -9), textcoords="offset points", ha="right", fontsize=8, color="0.35")
    for (name, row), colour, marker in zip(rows.items(), cycle(COLOURS[:6]), cycle("osD^vP*")):
        ends = [[row["bits"] - row["bits_low"]], [row["bits_high"] - row["bits"]]]
        axes.errorbar(*_place([row]), ends, fmt=marker, color=colour, ms=7, capsize=3, label=plain(name), zorder=3)
    axes.set(
        xlabel="cost before penalty (cents per day)", ylabel="bits revealed per day, with 95% interval", xmargin=0.14
    )
    axes.set_ylim(bottom=0)
    figure.suptitle(f"Cost and leakage on {plain(home.name)}: the lower left is better", fontsize=11)
    legend(axes)
    return figure


def observed_day(observer: Observer, name: str) -> Figure:
    """Draw one sampled day: the meter, and the true usage over the observer's prior and over its posterior."""
    home, episode = observer.home, observer.sample(1, 0)
    slots, hours = np.arange(home.slots), home.slot_hours
    figure, (meter, *beliefs) = panels(3, height=7, sharex=True)
    if home.privacy:
        band_w = home.reference_w - home.band_w, home.reference_w + home.band_w
        meter.axhspan(*band_w, color=COLOURS[2], alpha=0.15, lw=0, label="privacy band")
    meter.stairs(episode.meter_wh[0, slots] / hours, baseline=None, color="black", lw=1.4, label="meter")
    meter.plot(slots + 0.5, episode.readings_wh[0, slots] / hours, "x", color="0.4", ms=4, label="noisy reading")
    meter.set_ylabel("meter (W)")
    meter.set_title(f"What the observer reads under {plain(name)}", loc="left", fontsize=10)

    levels_w = home.exogenous.levels.usage_wh / hours
    true_w = levels_w[slots, episode.paths[0, slots]]
    titles = "What it expects from the clock alone (prior)", "What it believes after all the readings (posterior)"
    both = [observer.posterior(episode, reads_meter)[0, slots] for reads_meter in (False, True)]
    top_w = max(true_w.max(), levels_w[np.maximum(*both) > _FAINTEST].max(initial=0))
    edges_w = np.linspace(0, 1.05 * top_w or 1, _USAGE_BINS + 1)
    for axes, title, belief in zip(beliefs, titles, both, strict=True):
        shares = np.array([np.histogram(w, edges_w, weights=p)[0] for w, p in zip(levels_w, belief, strict=True)])
        shading = PowerNorm(0.6, 0, 100)
        mesh = axes.pcolormesh(np.arange(home.slots + 1), edges_w, 100 * shares.T, cmap="Blues", norm=shading)
        axes.plot(slots + 0.5, true_w, "o-", color=COLOURS[5], lw=1, ms=3.5, label="true usage")
        axes.set_ylabel("usage (W)")
        miss_w = (belief * np.abs(levels_w - true_w[:, None])).sum(axis=1).mean()
        axes.set_title(f"{title}: off by {miss_w:,.0f} W on average", loc="left", fontsize=10)
    figure.colorbar(mesh, ax=beliefs, label="the observer's probability (%)", aspect=30)
    clock_axis(beliefs[1], home)
    legend_below(figure, 4)
    return figure

"""Each of the paper's results as a picture, a CSV and a few figures."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from experiments.paper.homes import four_slots, table_ii
from experiments.reports.figures import legend, legend_below, panels
from experiments.reports.output import check_folder, percent, print_table, say, write_csv
from experiments.reports.page import Section, write_report
from paces_env import load_home
from paces_env.home.home import Home
from paces_env.mdp.chain import Usage
from paces_env.progress import progress
from paces_env.simulation.days import model_days
from paces_env.simulation.render import COLOURS, clock_axis, day_figure, draw_meter
from paces_env.simulation.trace import Trace
from planners import Infeasible, certify, make
from planners.exact.fixed_plan import Plan
from planners.paper.schedulable_only import SchedulableOnly
from planners.scoring.evaluation import expectation, simulate

Rows = list[dict[str, Any]]
Study = tuple[Section, dict[str, Rows]]
_MODULES = {
    "schedulable-only": "schedulable module",
    "iterative": "non-schedulable module",
    "static": "non-schedulable, fixed plan",
}


def _extreme_day(home: Home, pick: Any) -> tuple[int, ...]:
    """The usage states of the day with most or least usage: `pick` is `max` or `min`."""
    return pick((day for day, _ in home.usage.all_days()), key=lambda day: model_days(home, day).usage_wh.sum())


def _play_day(name: str, home: Home, day: tuple[int, ...]) -> Trace:
    return simulate(make(name, home), home, model_days(home, day))


def _slot_rows(traces: dict[str, Trace]) -> Rows:
    return [
        {"case": case} | row | {"running": " + ".join(row["running"])}
        for case, trace in traces.items()
        for row in trace.rows()
    ]


def _meter_figure(traces: dict[str, Trace]) -> Figure:
    figure, all_axes = panels(1, len(traces), height=3.2, sharey=True)
    for axes, (case, trace) in zip(all_axes, traces.items(), strict=True):
        draw_meter(axes, trace)
        clock_axis(axes, trace.home)
        axes.set_title(case, fontsize=10)
        axes.tick_params(labelsize=8)
    highest = max(
        max(trace.outcome.meter_wh.max(), trace.home.reference_w + trace.home.band_w) for trace in traces.values()
    )
    all_axes[0].set(ylabel="meter (W)", ylim=(0, 1.1 * highest))
    legend_below(figure, 3)
    return figure


def _day_study(title: str, text: str, name: str, traces: dict[str, Trace]) -> Study:
    """A study that sets the meters of single days side by side."""
    rows = [[case, f"{trace.bill[0]:.4f}", f"{trace.excess_wh[0]:.1f}"] for case, trace in traces.items()]
    section = Section(
        title, text, ("case", "bill ($)", "outside the band (Wh)"), rows, pictures={name: _meter_figure(traces)}
    )
    return section, {name: _slot_rows(traces)}


def example() -> Study:
    """Figures 1 and 2: the four-slot example."""
    home = four_slots()
    busy = _extreme_day(home, max)
    without = home.replace(usage=Usage.certain([0.0] * home.slots))
    # One band for all three, so that only the meter differs between them.
    plan, home = SchedulableOnly(without), home.replace(reference_w=without.reference_w)
    traces = {
        "a plan for no TV; TV off": _play_day("schedulable-only", without, (0,) * home.slots),
        "that plan and band; TV on": simulate(Plan(home, plan.planned, plan.moves), home, model_days(home, busy)),
        "Algorithm 2; TV on": _play_day("iterative", home, busy),
    }
    text = (
        "Figures 1 and 2. A plan that ignores the TV leaves the band when the TV comes on. Algorithm 2 plans for "
        "it, and stays inside the same band."
    )
    return _day_study("The four-slot example", text, "example", traces)


def benchmark() -> Study:
    """The real-world benchmark's busiest day, with and without scheduling."""
    home = load_home("paper")
    day = _extreme_day(home, max)
    traces = {
        "unscheduled": _play_day("asap", home, day),
        "scheduled by Algorithm 2": _play_day("iterative", home, day),
    }
    return _day_study("The real-world benchmark", "A day on which both random appliances run.", "benchmark", traces)


def modules() -> Study:
    """Tables III and IV: the schedule under each of the paper's modules."""
    home = table_ii()
    traces = {label: _play_day(name, home, _extreme_day(home, min)) for name, label in _MODULES.items()}
    on_off = [
        {"module": label, "appliance": appliance.name}
        | {str(t + 1): int(on) for t, on in enumerate(trace.running[0, :, i])}
        for label, trace in traces.items()
        for i, appliance in enumerate(home.appliances)
    ]
    pictures = {f"table-ii-{name}": day_figure(traces[label], label) for name, label in _MODULES.items()}
    text = "Tables III and IV: which appliance is on in each slot, on the day when the surprise does not come."
    lines = [list(map(str, row.values())) for row in on_off]
    slots = {f"table-ii-{name}": _slot_rows({label: traces[label]}) for name, label in _MODULES.items()}
    section = Section("The Table II setting", text, tuple(on_off[0]), lines, pictures=pictures)
    return section, {"table-ii-on-off": on_off} | slots


def guarantee() -> Study:
    """Each planner's bill and breaches over every possible day of the benchmark."""
    home = load_home("paper")
    rows, lines = [], []
    for name in ("asap", "schedulable-only", "iterative", "static"):
        policy = make(name, home)
        _, bill, _, breach = expectation(policy, home)
        worst_wh = certify(policy, home).worst_excess_wh
        rows.append({"planner": name, "bill": bill, "breach_probability": breach, "worst_excess_wh": worst_wh})
        lines.append([name, f"{bill:.4f}", percent(breach), f"{worst_wh:.1f}"])
    header = ("planner", "expected bill ($)", "days breached", "worst excess (Wh)")
    return Section("The guarantee", "The benchmark, over all of its possible days.", header, lines), {"guarantee": rows}


def capacity() -> Study:
    """Each module's bill against the battery's capacity."""
    figure, all_axes = panels(1, 2, sharey=True)
    rows: Rows = []
    for axes, curve in zip(all_axes, ("first", "second"), strict=True):
        for (name, label), colour, style in zip(_MODULES.items(), COLOURS, ("s-", "o--", "x:"), strict=False):
            own: Rows = []
            for capacity_wh in (0, 10, 20, 30, 40, 60, 80, 120, 160, 200, 250, 300, 400, 500):
                home, bill = table_ii(curve == "second").with_capacity(capacity_wh), None
                with suppress(Infeasible):
                    bill = expectation(make(name, home), home)[1]
                own.append({"prices": curve, "module": label, "capacity_wh": capacity_wh, "bill": bill})
            points = np.array([(row["capacity_wh"], row["bill"]) for row in own], float)
            axes.plot(*points.T, style, color=colour, mfc="none", label=label)
            rows += own
        axes.set(xlabel="battery capacity (Wh)", title=f"{curve} price curve")
    all_axes[0].set_ylabel("expected bill ($ a day)")
    all_axes[1].legend(frameon=False, fontsize=9)
    text = "Every module pays for the same random usage. A line starts where its band first becomes possible."
    return Section("Bill against battery capacity", text, pictures={"capacity": figure}), {"capacity": rows}


def convergence() -> Study:
    """Algorithm 2's objective and worst excess, round by round."""
    figure, (objective, excess) = panels(2, height=5, sharex=True)
    rows: Rows = []
    for name, colour in (("iterative", COLOURS[1]), ("static", COLOURS[2])):
        planner: Any = make(name, "paper")
        own = [
            {
                "planner": name,
                "round": k,
                "objective": r.objective,
                "enforced_pairs": r.enforced_pairs,
                "worst_excess_wh": r.worst.worst_excess_wh,
            }
            for k, r in enumerate(planner.rounds)
        ]
        objective.plot([row["objective"] for row in own], "o-", color=colour, label=name)
        excess.plot([row["worst_excess_wh"] for row in own], "o-", color=colour)
        rows += own
    robust = expectation(make("robust", "paper"), load_home("paper"))[0]
    objective.axhline(robust, color="black", ls=":", label="robust")
    objective.set_ylabel("bill and penalty ($ a day)")
    excess.set(xlabel="scenarios enforced", ylabel="worst day's excess (Wh)")
    excess.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(objective)
    text = "On the benchmark, each round enforces the band on the worst day found so far."
    return Section("Algorithm 2's convergence", text, pictures={"convergence": figure}), {"convergence": rows}


def run_all(folder: Path) -> dict[str, Rows]:
    """Write every study to `folder`, and return each CSV's rows by name."""
    check_folder(folder)
    studies, sections = (example, benchmark, guarantee, modules, capacity, convergence), []
    tables: dict[str, Rows] = {}
    with progress() as report:
        for done, study in enumerate(studies):
            report("studies", done, len(studies))
            section, own = study()
            sections.append(section)
            tables |= own
    for section in sections:
        if section.rows:
            say(f"\n{section.title}. {section.text}")
            print_table(section.header, section.rows)
    for name, rows in tables.items():
        write_csv(folder / f"{name}.csv", rows)
    write_report(folder, "PACES: the paper's results, redrawn", sections, {"paper": "Li, Wu and Shi, arXiv:1909.05300"})
    return tables

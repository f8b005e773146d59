"""Reproduce each of the paper's figures and tables, as a section of an HTML report and as CSV files."""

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
    """Return the usage states of the home's possible day with the most usage (`pick=max`) or the least (`pick=min`)."""
    return pick((day for day, _ in home.usage.all_days()), key=lambda day: model_days(home, day).usage_wh.sum())


def _simulate_day(name: str, home: Home, day: tuple[int, ...]) -> Trace:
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
    """Return a report section and CSV rows that compare the meter, bill and privacy band violations of single days."""
    rows = [[case, f"{trace.bill[0]:.4f}", f"{trace.excess_wh[0]:.1f}"] for case, trace in traces.items()]
    section = Section(
        title, text, ("case", "bill ($)", "energy outside the band (Wh)"), rows, pictures={name: _meter_figure(traces)}
    )
    return section, {name: _slot_rows(traces)}


def example() -> Study:
    """Reproduce the paper's Figures 1 and 2: the meter leaves the privacy band unless the plan allows for a TV."""
    home = four_slots()
    busy = _extreme_day(home, max)
    without = home.replace(usage=Usage.certain([0.0] * home.slots))
    # All three cases share one privacy band, so that only the meter differs between them.
    plan = SchedulableOnly(without)
    home = home.replace(reference_w=without.reference_w)
    traces = {
        "a plan for no TV; TV off": _simulate_day("schedulable-only", without, (0,) * home.slots),
        "that plan and band; TV on": simulate(Plan(home, plan.planned, plan.moves), home, model_days(home, busy)),
        "Algorithm 2; TV on": _simulate_day("iterative", home, busy),
    }
    text = (
        "This reproduces Figures 1 and 2. The meter should stay inside a privacy band, a range of power that hides "
        "what is on. A plan that ignores the TV leaves the band when the TV comes on. The paper's Algorithm 2 plans "
        "for the TV, and stays inside the same band."
    )
    return _day_study("The four-slot example", text, "example", traces)


def benchmark() -> Study:
    """Compare the meter with and without scheduling, on the highest-usage day of the paper's benchmark home."""
    home = load_home("paper")
    day = _extreme_day(home, max)
    traces = {
        "unscheduled": _simulate_day("asap", home, day),
        "scheduled by Algorithm 2": _simulate_day("iterative", home, day),
    }
    text = "This is the paper's benchmark home, on a day when the residents use both of their unscheduled appliances."
    return _day_study("The real-world benchmark", text, "benchmark", traces)


def modules() -> Study:
    """Reproduce the paper's Tables III and IV: when each appliance runs, under each of its scheduling methods."""
    home = table_ii()
    traces = {label: _simulate_day(name, home, _extreme_day(home, min)) for name, label in _MODULES.items()}
    on_off = [
        {"module": label, "appliance": appliance.name}
        | {str(t + 1): int(on) for t, on in enumerate(trace.running[0, :, i])}
        for label, trace in traces.items()
        for i, appliance in enumerate(home.appliances)
    ]
    pictures = {f"table-ii-{name}": day_figure(traces[label], label) for name, label in _MODULES.items()}
    text = (
        "This reproduces Tables III and IV. A 1 marks each time slot in which an appliance runs, on the day when the "
        "random load does not occur. The schedulable module ignores that load, and the non-schedulable one "
        "plans for it."
    )
    lines = [list(map(str, row.values())) for row in on_off]
    slots = {f"table-ii-{name}": _slot_rows({label: traces[label]}) for name, label in _MODULES.items()}
    section = Section("The Table II setting", text, tuple(on_off[0]), lines, pictures=pictures)
    return section, {"table-ii-on-off": on_off} | slots


def guarantee() -> Study:
    """Tabulate each planner's expected bill and privacy band violations over all possible days of the paper's home."""
    home = load_home("paper")
    rows, lines = [], []
    for name in ("asap", "schedulable-only", "iterative", "static"):
        policy = make(name, home)
        _, bill, _, breach = expectation(policy, home)
        worst_wh = certify(policy, home).worst_excess_wh
        rows.append({"planner": name, "bill": bill, "breach_probability": breach, "worst_excess_wh": worst_wh})
        lines.append([name, f"{bill:.4f}", percent(breach), f"{worst_wh:.1f}"])
    header = ("planner", "expected bill ($)", "days out of band", "worst excess (Wh)")
    text = (
        "These figures cover every possible day of the benchmark home. The worst excess is the most energy outside "
        "the privacy band on any day, so 0 means that the band is guaranteed. asap plans nothing, schedulable-only "
        "ignores the random usage, iterative is Algorithm 2, and static is its version with a fixed plan."
    )
    return Section("The guarantee", text, header, lines), {"guarantee": rows}


def capacity() -> Study:
    """Plot the expected bill against battery capacity, for each of the paper's scheduling methods and price curves."""
    figure, all_axes = panels(1, 2, sharey=True)
    rows: Rows = []
    for axes, curve in zip(all_axes, ("first", "second"), strict=True):
        for (name, label), colour, style in zip(_MODULES.items(), COLOURS, ("s-", "o--", "x:"), strict=False):
            own: Rows = []
            for capacity_wh in (0, 10, 20, 30, 40, 60, 80, 120, 160, 200, 250, 300, 400, 500):
                home = table_ii(curve == "second").with_capacity(capacity_wh)
                bill = None
                with suppress(Infeasible):
                    bill = expectation(make(name, home), home)[1]
                own.append({"prices": curve, "module": label, "capacity_wh": capacity_wh, "bill": bill})
            points = np.array([(row["capacity_wh"], row["bill"]) for row in own], float)
            axes.plot(*points.T, style, color=colour, mfc="none", label=label)
            rows += own
        axes.set(xlabel="battery capacity (Wh)", title=f"{curve} price curve")
    all_axes[0].set_ylabel("expected bill ($ a day)")
    all_axes[1].legend(frameon=False, fontsize=9)
    text = (
        "Every module pays for the same random usage. Each line starts at the smallest battery with which that module "
        "can keep the privacy band."
    )
    return Section("Bill against battery capacity", text, pictures={"capacity": figure}), {"capacity": rows}


def convergence() -> Study:
    """Plot how the paper's iterative Algorithm 2 converges: its cost and its worst band violation after each round."""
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
    text = (
        "On the benchmark home, each round adds a constraint: it enforces the privacy band on the worst day "
        "found so far."
    )
    return Section("Algorithm 2's convergence", text, pictures={"convergence": figure}), {"convergence": rows}


def run_all(folder: Path) -> dict[str, Rows]:
    """Run the paper's experiments, write a report and CSV files to `folder`, and return each CSV's rows by name."""
    check_folder(folder)
    studies = (example, benchmark, guarantee, modules, capacity, convergence)
    sections = []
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

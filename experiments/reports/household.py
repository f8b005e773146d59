"""What `paces solve` tells a household: the bill, the saving, and what the band costs."""

from dataclasses import asdict
from typing import Any

import planners
from experiments.reports.output import percent, say
from paces_env.home.clock import label
from paces_env.home.home import Home
from planners.abilities import Bounded, Foresees, OwnBand, has
from planners.exact.opening import safe_charges
from planners.exact.problem import Problem
from planners.paper.iterative import Iterative
from planners.paper.static import Static
from planners.scoring.regret import optimum_of
from planners.scoring.result import Result

# The comparisons take further solves, which past this size would keep the user waiting.
_MAX_EXTRA_MB = 150


def _net_bill(home: Home, result: Result) -> float:
    """The objective without the band's penalty."""
    return result.objective - home.penalty_per_kwh * result.excess_wh / 1000


def household_figures(policy: Any, home: Home, result: Result) -> dict[str, Any]:
    """The figures of `paces solve --json` that go beyond the planner's own result."""
    unplanned = planners.evaluate(planners.make("asap", home), home, days=2)
    net_bill = result.objective if has(policy, OwnBand) else _net_bill(home, result)
    figures: dict[str, Any] = {
        "net_bill": net_bill,
        "unplanned_net_bill": _net_bill(home, unplanned),
        "unplanned_bill": unplanned.bill,
        "saving": _net_bill(home, unplanned) - net_bill,
        "gap_money": result.gap_money,
    }
    if home.privacy and Problem.of(home).table_mb <= _MAX_EXTRA_MB:
        free = optimum_of(home.replace(privacy=None))
        if free and result.optimum is not None:
            figures["band_cost"] = result.optimum - free.objective
        figures["safe_opening_charges"] = safe_charges(home)._asdict()
    if result.exact and home.privacy:
        figures["certificate"] = asdict(planners.certify(policy, home))
    if isinstance(policy, Iterative | Static):
        figures["rounds"] = [each.objective for each in policy.rounds]
    if has(policy, Bounded):
        figures["lower_bound"] = policy.lower_bound
    return figures


def _charges(ranges_wh: list[tuple[float, float]]) -> str:
    return " or ".join(f"{low:,.0f} to {high:,.0f} Wh" if high > low else f"{low:,.0f} Wh" for low, high in ranges_wh)


def _band_words(home: Home, result: Result, figures: dict[str, Any]) -> str:
    words = (
        f"The meter should stay within {home.band_w:,.0f} W of {home.reference_w:,.0f} W. It leaves that band on "
        f"{percent(result.breach_probability, chance=True)} of days"
    )
    if worst_wh := figures.get("certificate", {}).get("worst_excess_wh"):
        span = "day" if home.days == 1 else f"{home.days} days"
        words += f", by {worst_wh:,.1f} Wh on the worst {span} possible"
    words += "."
    if safe := figures.get("safe_opening_charges"):
        horizon = "one day" if home.days == 1 else f"{home.days} days"
        if not safe["for_the_horizon_wh"]:
            return f"{words} No opening charge guarantees the band for {horizon}, or for ever."
        for_now, for_ever = (_charges(safe[key]) for key in ("for_the_horizon_wh", "for_ever_wh"))
        words += f" The band can be guaranteed for {horizon} from an opening charge of {for_now}"
        words += f", and for ever from {for_ever}." if for_ever else ", but not for ever."
    return words


def print_household(policy: Any, planner: str, home: Home, result: Result, figures: dict[str, Any]) -> None:
    """Print the saving, the costs and each appliance's window."""
    saving, unplanned = figures["saving"], figures["unplanned_net_bill"]
    share = f" ({abs(saving) / unplanned:.0%})" if unplanned > 0 and abs(saving) <= unplanned else ""
    say(
        f"On {home.name}, {planner} {'saves' if saving >= 0 else 'adds'} {abs(saving):.4f} a day{share} against no "
        "planning, in which appliances start at once and the battery rests. Money is in the prices' currency."
    )
    low, high = result.objective_interval
    how = "exact expectation" if result.exact else f"{result.days} days; 95%: {low:.5f} to {high:.5f}"
    lines = [
        ("with no planning", unplanned, "with wear and overload, less charge gained"),
        ("  the bill alone", figures["unplanned_bill"], "imports less exports"),
        (f"with {planner}"[:22], figures["net_bill"], ""),
        ("  the bill alone", result.bill, ""),
    ]
    if home.privacy:
        lines.append(("  with band's penalty", result.objective, ""))
    if "band_cost" in figures:
        lines.append(("what the band costs", figures["band_cost"], "the best plan with it, less the best without"))
    if (result.gap_money or 0) > 1e-9:
        lines.append(("above the best plan", result.gap_money, ""))
    if figures.get("lower_bound") is not None:
        lines.append(("no plan can beat", figures["lower_bound"], ""))
    print(f"\nCost of a day ({how})")
    for name, value, note in lines:
        print(f"{name:22} {value:10.6f}  {note}".rstrip())
    notes = [_band_words(home, result, figures)] if home.privacy else []
    if result.overload_wh:
        notes.append(
            f"Import passes its limit of {home.grid.max_import_w:,.0f} W by {result.overload_wh:.3g} Wh a day."
        )
    if home.world.levels.solar_wh.any() and not home.grid.max_export_w:
        notes.append("This home cannot export, so spare solar is spilled. To sell it, set max_export_w under [grid].")
    if rounds := figures.get("rounds"):
        notes.append(f"The paper's Algorithm 2 took {len(rounds)} rounds, from an objective of {rounds[0]:.6f}.")
    if has(policy, Foresees):
        notes.append("This is a bound, not a policy: it knows each day in advance.")
    for note in notes:
        print()
        say(note)
    print()
    for appliance in home.appliances:  # As the horizon leaves them: an overnight window may be cut.
        end = label(home.clock_minutes[appliance.end_slot - 1] + home.slot_minutes).replace("00:00", "24:00")
        more = ", can pause" * appliance.pausable + (f", after {appliance.after}" if appliance.after else "")
        print(f"{appliance.name}: may run from {home.slot_labels[appliance.first_slot]} to {end}{more}")

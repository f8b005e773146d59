"""What `paces solve` tells a household: the bill, the saving, and what the band costs."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import planners
from experiments.reports import cautions, devices
from experiments.reports.charge import expected_use_wh, simulated_use_wh
from experiments.reports.output import money, percent, print_table, say, significant
from paces_env.home.clock import DAY_MINUTES, label
from paces_env.home.device import device_figures
from paces_env.home.equipment import Appliance
from paces_env.home.home import Home
from paces_env.simulation.days import episodes_for, sample_days
from paces_env.simulation.trace import Trace
from planners.exact.opening import safe_charges
from planners.exact.problem import Problem
from planners.paper.iterative import Iterative
from planners.paper.static import Static
from planners.policy import Planner, Unsupported, as_planner
from planners.scoring.evaluation import simulate, simulate_any
from planners.scoring.expectation import expected_figures
from planners.scoring.regret import optimum_of
from planners.scoring.result import Result

# The comparisons take further solves, which past this size would keep the user waiting.
_MAX_EXTRA_MB = 150
_WATCHED_DAYS = 100  # played to see what becomes of the charge
_TIE = 1e-10  # money


def _net_bill(home: Home, result: Result) -> float:
    """The objective without the band's penalty."""
    return result.objective - home.penalty_per_kwh * result.excess_wh / 1000


def _charge_used_wh(policy: Any, home: Home, result: Result, played: Trace) -> float:
    quick = result.exact and home.battery.levels > 1 and Problem.of(home).table_mb * home.days <= _MAX_EXTRA_MB
    return expected_use_wh(policy, home) if quick else simulated_use_wh(played)


def household_figures(
    policy: Any, planner: str, home: Home, result: Result, whole: Home | None = None
) -> dict[str, Any]:
    """The figures of `paces solve --json` that go beyond the planner's result. `whole` is the day that `home` ends."""
    asap = planners.make("asap", home)
    unplanned = planners.evaluate(asap, home, days=2)
    net_bill = result.objective if as_planner(policy).own_band else _net_bill(home, result)
    watched = sample_days(home, episodes_for(home, 2 if as_planner(policy).slow else _WATCHED_DAYS))
    played = simulate_any(policy, home, watched)
    used_wh = _charge_used_wh(policy, home, result, played)
    figures: dict[str, Any] = {
        "net_bill": net_bill,
        "unplanned_net_bill": _net_bill(home, unplanned),
        "unplanned_bill": unplanned.bill,
        "saving": _net_bill(home, unplanned) - net_bill,
        "gap_money": result.gap_money,
        "charge_used_wh": used_wh,
        "warnings": [
            *cautions.spending(home, planner, used_wh, whole),
            *cautions.selling_off(played, planner, whole),
            *cautions.trading(home),
        ],
    }
    if home.devices:
        figures["devices"] = devices.with_closing_c(result.devices, played)
        figures["unplanned_devices"] = devices.with_closing_c(unplanned.devices, simulate(asap, home, watched))
        figures["warnings"] += devices.spent_heat(home, planner, figures["devices"], figures["unplanned_devices"])
    if home.privacy and Problem.of(home).table_mb <= _MAX_EXTRA_MB:
        free = optimum_of(home.replace(privacy=None))
        if free and result.optimum is not None:
            figures["band_cost"] = result.optimum - free.objective
        if whole is None:  # What is left of a day does not repeat.
            figures["safe_opening_charges"] = safe_charges(home)._asdict()
    if result.exact and home.privacy:
        figures["certificate"] = asdict(planners.certify(policy, home))
    if isinstance(policy, Iterative | Static):
        figures["rounds"] = [each.objective for each in policy.rounds]
    settable = home.appliances or home.devices or home.battery.levels > 1
    if planner == "timer":
        figures["timetable"] = policy.timetable()
    elif planner == "dp" and settable and (whole is None or whole.days == 1):
        # The rest of several days is one long horizon, over which a timer would not repeat daily.
        figures["timer"] = timer_figures(home, result)
    if isinstance(policy, Planner) and hasattr(policy, "lower_bound"):
        figures["lower_bound"] = policy.lower_bound
    return figures


def _charges(ranges_wh: list[tuple[float, float]]) -> str:
    return " or ".join(f"{low:,.0f} to {high:,.0f} Wh" if high > low else f"{low:,.0f} Wh" for low, high in ranges_wh)


def _band_words(home: Home, result: Result, figures: dict[str, Any]) -> str:
    words = (
        f"The meter should stay within {home.band_w:,.0f} W of {home.reference_w:,.0f} W. It leaves that band on "
        f"{percent(result.breach_probability, probability=True)} of days"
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


def _beyond_the_bill(home: Home) -> str:
    """What this home's cost counts beside the bill."""
    battery = home.battery.levels > 1
    more = ["wear"] * bool(battery and home.battery.wear_per_kwh) + ["overload"] * (home.grid.max_import_w is not None)
    parts = [f"with {' and '.join(more)}"] * bool(more) + ["less charge gained"] * bool(
        battery and home.leftover_per_kwh
    )
    return ", ".join(parts)


def _parts(home: Home, net_bill: float, bill: float, own: Sequence[devices.Figures]) -> list[tuple[str, float, str]]:
    """The lines that add up to the cost of a home with devices."""
    lines = [("  the bill alone", bill, "imports less exports" * bool(home.grid.max_export_w))]
    for device, figures in zip(home.devices, own, strict=True):
        lines.append((f"  {devices.cost_name(device)}", figures["cost"], f"of {device.name[:40]}"))
    if abs(rest := net_bill - bill - devices.own_cost(own)) > _TIE:
        lines.append(("  the rest", rest, _beyond_the_bill(home).removeprefix("with ") or "the error of simulating"))
    return lines


def _trade_words(home: Home, result: Result, figures: dict[str, Any]) -> str:
    """So that no saving is bought with discomfort unseen."""
    usual, own = (devices.own_cost(figures[key]) for key in ("unplanned_devices", "devices"))
    return (
        f"The bill goes from {money(figures['unplanned_bill'])} to {money(result.bill)}, and the price put on "
        f"{devices.cost_names(home.devices)} from {money(usual)} to {money(own)}. Both count in the cost."
    )


def _print_devices(home: Home, plans: dict[str, Sequence[devices.Figures]], per: str) -> None:
    for d, device in enumerate(home.devices):
        say(f"\n'{device.name}', {per}")
        amounts = [devices.amounts(figures[d]) for figures in plans.values()]
        rows = [[unit, *(devices.amount(each[unit]) for each in amounts)] for unit in amounts[0]]
        print_table(["", *plans], rows)
    say(f"\n{devices.terms(home.devices)}")


def _window_words(home: Home, appliance: Appliance) -> str:
    """As the horizon leaves it: an overnight window may be cut."""
    opens, closes = (
        home.clock_minutes[appliance.first_slot],
        home.clock_minutes[appliance.end_slot - 1] + home.slot_minutes,
    )
    words = f"from {label(opens)} to {label(closes).replace('00:00', '24:00')}"
    if closes - opens >= DAY_MINUTES:
        whole = appliance.end_slot - appliance.first_slot == home.slots
        words = "at any time" if whole else f"in the {(closes - opens) / 60:g} hours from {label(opens)}"
    more = ", can pause" * appliance.pausable + (f", after {appliance.after}" if appliance.after else "")
    return f"{appliance.name}: {'runs' if appliance.last_start == appliance.first_slot else 'may run'} {words}{more}"


def print_household(
    policy: Any, planner: str, home: Home, result: Result, figures: dict[str, Any], span: str | None = None
) -> None:
    """Print the saving, the costs and each appliance's window. `span` says what they are for, if not a day."""
    saving, unplanned, per = figures["saving"], figures["unplanned_net_bill"], f"over {span}" if span else "a day"
    share = f" ({abs(saving) / unplanned:.0%})" if unplanned > 0 and abs(saving) <= unplanned else ""
    change = (
        f"{'saves' if saving >= 0 else 'adds'} {money(abs(saving))} {per}{share}"
        if abs(saving) > _TIE
        else "saves nothing"
    )
    idle = ["appliances start at once"] * bool(home.appliances) + ["the battery rests"] * (home.battery.levels > 1)
    idle += devices.unplanned_habits(home.devices)
    meaning = f", in which {devices.listed(idle)}" if idle else ""
    say(f"On {home.name}, {planner} {change} against no planning{meaning}. Money is in the prices' currency.")
    if home.devices:
        say(_trade_words(home, result, figures))
    if timer := figures.get("timer"):
        say(_lead_words(home, timer, per))
    for warning in figures["warnings"]:
        say(f"\n{warning}")
    low, high = result.objective_interval
    how = "exact expectation" if result.exact else f"{result.days} days; 95%: {money(low)} to {money(high)}"
    beyond, bill = _beyond_the_bill(home), "imports less exports" * bool(home.grid.max_export_w)
    if home.devices:
        lines = [("with no planning", unplanned, "the sum of the lines under it")]
        lines += _parts(home, unplanned, figures["unplanned_bill"], figures["unplanned_devices"])
        lines.append((f"with {planner}"[:22], figures["net_bill"], ""))
        lines += _parts(home, figures["net_bill"], result.bill, figures["devices"])
    else:
        lines = [("with no planning", unplanned, "" if beyond else bill)]
        lines += [("  the bill alone", figures["unplanned_bill"], "")] * (
            abs(unplanned - figures["unplanned_bill"]) > _TIE
        )
        lines.append((f"with {planner}"[:22], figures["net_bill"], beyond))
        lines += [("  the bill alone", result.bill, bill)] * bool(beyond)
    penalised = "  " * (not home.devices) + "with band's penalty"  # It is no part of the sum above it.
    if home.privacy:
        lines.append((penalised, result.objective, ""))
    if timer:
        lines.append(("with a timer", timer["net_bill"], ""))
        lines += _parts(home, timer["net_bill"], timer["bill"], timer["devices"]) if home.devices else []
        lines += [(penalised, timer["objective"], "")] * bool(home.privacy)
    if "band_cost" in figures:
        lines.append(("what the band costs", figures["band_cost"], "the best plan with it, less the best without"))
    if (result.gap_money or 0) > 1e-9:
        lines.append(("above the best plan", result.gap_money, ""))
    if figures.get("lower_bound") is not None:
        lines.append(("no plan can beat", figures["lower_bound"], ""))
    say(f"\nCost of {span or 'a day'} ({how})")
    for name, value, note in lines:
        print(f"{name:22} {money(value):>9}  {note}".rstrip())
    if home.devices:
        plans = {"no planning": figures["unplanned_devices"], f"with {planner}"[:22]: figures["devices"]}
        _print_devices(home, plans | ({"with a timer": timer["devices"]} if timer else {}), per)
    notes = [_band_words(home, result, figures)] if home.privacy else []
    if result.overload_wh:
        overload = significant(result.overload_wh, 3)
        notes.append(f"Import passes its limit of {home.grid.max_import_w:,.0f} W by {overload} Wh {per}.")
    if home.exogenous.levels.solar_wh.any() and not home.grid.max_export_w:
        notes.append("This home cannot export, so spare solar is spilled. To sell it, set max_export_w under [grid].")
    if rounds := figures.get("rounds"):
        notes.append(f"The paper's Algorithm 2 took {len(rounds)} rounds, from an objective of {money(rounds[0])}.")
    if as_planner(policy).foresees:
        notes.append("This is a bound, not a policy: it knows each day in advance.")
    for note in notes:
        print()
        say(note)
    if home.appliances:
        say("\n" + "\n".join(_window_words(home, appliance) for appliance in home.appliances))
    if timetable := timer["timetable"] if timer else figures.get("timetable"):
        say("\n".join(["\nThe timer's settings", *timetable]))
    elif planner == "dp" and Problem.of(home).table_mb > _MAX_EXTRA_MB:
        say("\nThis home is large, so no timer was tuned. For its cost and settings, give --planner timer.")


def timer_figures(home: Home, result: Result) -> dict[str, Any] | None:
    """The best timer beside dp's result. None if the home is too large for it to be quick, or it cannot be set."""
    if Problem.of(home).table_mb > _MAX_EXTRA_MB:
        return None
    try:
        timer: Any = planners.make("timer", home)
    except Unsupported:
        return None
    found = expected_figures(timer, home)
    objective, bill, excess_wh, breach = found[:4]
    return {
        "objective": objective,
        "bill": bill,
        "net_bill": objective - home.penalty_per_kwh * excess_wh / 1000,
        "breach_probability": breach,
        "dp_lead": objective - result.objective,
        "timetable": timer.timetable(),
    } | ({"devices": device_figures(home.devices, found.device_visits)} if home.devices else {})


def _lead_words(home: Home, timer: dict[str, Any], per: str) -> str:
    words, lead = "A timer, with the best settings found by the clock alone,", timer["dp_lead"]
    if lead <= _TIE:
        return f"{words} does just as well."
    words += f" costs {money(lead, None if lead >= 0.001 else 2)} more than dp {per}"
    if not home.privacy:
        return f"{words}."
    breach = percent(timer["breach_probability"], probability=True)
    return f"{words}, with the band's penalty. Its chance of leaving the band is {breach}."

"""This module computes and prints the report of `paces solve`: a plan's saving, its costs and its privacy."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import planners
from experiments.reports import cautions, devices
from experiments.reports.charge import expected_use_wh, simulated_use_wh
from experiments.reports.cost_table import CostTable, PlanCost
from experiments.reports.forecast_value import forecast_value, print_forecast_value
from experiments.reports.output import counted, money, percent, print_table, say, significant
from experiments.reports.presets import origin_of
from paces_env.home.clock import DAY_MINUTES, label
from paces_env.home.device import device_figures
from paces_env.home.equipment import Appliance
from paces_env.home.home import Home
from paces_env.simulation.days import episodes_for, sample_days
from planners.about import about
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
_SIMULATED_DAYS = 100  # to estimate the final state of charge and temperatures
_TIE = 1e-10  # money
_LONGEST_HEADING = 22


def _net_bill(home: Home, objective: float, excess_wh: float) -> float:
    """Return a plan's total cost (`objective`) minus its privacy penalty for `excess_wh` outside the band."""
    return objective - home.penalty_per_kwh * excess_wh / 1000


def _plan_cost(name: str, result: Result, net_bill: float, charge_used_wh: float | None) -> PlanCost:
    """Convert a plan's evaluation result into its column of the cost table."""
    return PlanCost(
        name=name,
        total=result.objective,
        before_penalty=net_bill,
        bill=result.bill,
        overload_wh=result.overload_wh,
        devices=result.devices,
        charge_used_wh=charge_used_wh,
        control_variate=result.method == "regret",
    )


def _tuned_timer(home: Home, dp_result: Result) -> tuple[dict[str, Any], PlanCost] | None:
    """Tune a timer for the home, and return its JSON figures and its column of the cost table.

    The result is None if the home is too large to tune a timer quickly, or if the timer does not support the home.
    """
    if Problem.of(home).table_mb > _MAX_EXTRA_MB:
        return None
    try:
        timer: Any = planners.make("timer", home)
    except Unsupported:
        return None
    expected = expected_figures(timer, home)
    cost = PlanCost(
        name="timer",
        total=expected.objective,
        before_penalty=_net_bill(home, expected.objective, expected.excess_wh),
        bill=expected.bill,
        overload_wh=expected.overload_wh,
        devices=device_figures(home.devices, expected.device_visits),
        charge_used_wh=-expected.charge_gained_wh,
    )
    figures = {
        "objective": cost.total,
        "bill": cost.bill,
        "net_bill": cost.before_penalty,
        "breach_probability": expected.breach_probability,
        "dp_lead": cost.total - dp_result.objective,
        "timetable": timer.timetable(),
    }
    if cost.devices:
        figures["devices"] = cost.devices
    return figures, cost


def household_figures(
    policy: Any, planner: str, home: Home, result: Result, whole: Home | None = None
) -> tuple[dict[str, Any], list[PlanCost]]:
    """Compare a policy's `result` with no planning and with a timer, for `paces solve`.

    The function returns the extra figures for --json, and the columns of the cost table: no planning, the policy, and
    a timer if one was tuned. If `home` is only the rest of a day, then `whole` is the home for the full day.
    """
    asap = planners.make("asap", home)
    unplanned = planners.evaluate(asap, home, days=2)
    unplanned_net_bill = _net_bill(home, unplanned.objective, unplanned.excess_wh)
    # A policy that keeps a band of its own is scored without the penalty, so there is none to take off.
    penalised_wh = 0.0 if as_planner(policy).own_band else result.excess_wh
    net_bill = _net_bill(home, result.objective, penalised_wh)

    days = sample_days(home, episodes_for(home, 2 if as_planner(policy).slow else _SIMULATED_DAYS))
    trace = simulate_any(policy, home, days)
    exact_charge = result.exact and home.battery.levels > 1 and Problem.of(home).table_mb * home.days <= _MAX_EXTRA_MB
    used_wh = expected_use_wh(policy, home) if exact_charge else simulated_use_wh(trace)
    plans = [
        _plan_cost("no planning", unplanned, unplanned_net_bill, 0.0),  # Its battery is idle.
        _plan_cost(planner, result, net_bill, used_wh if exact_charge else None),
    ]
    figures: dict[str, Any] = {
        "net_bill": net_bill,
        "unplanned_net_bill": unplanned_net_bill,
        "unplanned_bill": unplanned.bill,
        "saving": unplanned_net_bill - net_bill,
        "gap_money": result.gap_money,
        "charge_used_wh": used_wh,
        "warnings": [
            *cautions.mispriced_charge(home, planner, used_wh, whole),
            *cautions.selling_off(trace, planner, whole),
            *cautions.trading(home),
        ],
    }
    if home.devices:  # The JSON of other homes has no such keys.
        figures["devices"] = devices.with_closing_c(result.devices, trace)
        figures["unplanned_devices"] = devices.with_closing_c(unplanned.devices, simulate(asap, home, days))
        figures["warnings"] += devices.spent_heat(home, planner, figures["devices"], figures["unplanned_devices"])
    if home.privacy and Problem.of(home).table_mb <= _MAX_EXTRA_MB:
        without_band = optimum_of(home.replace(privacy=None))
        if without_band and result.optimum is not None:
            figures["band_cost"] = result.optimum - without_band.objective
        if whole is None:  # The rest of a day does not repeat.
            figures["safe_opening_charges"] = safe_charges(home)._asdict()
    if result.exact and home.privacy:
        figures["certificate"] = asdict(planners.certify(policy, home))
    if isinstance(policy, Iterative | Static):
        figures["rounds"] = [each.objective for each in policy.rounds]
    controllable = home.appliances or home.devices or home.battery.levels > 1
    if home.day_types and Problem.of(home).table_mb <= _MAX_EXTRA_MB:
        figures["forecast_value"] = forecast_value(home)
    if planner in ("timer", "timer-by-type"):
        figures["timetable"] = policy.timetable()
    elif planner == "dp" and controllable and (whole is None or whole.days == 1):
        # The rest of several days is one long horizon, over which a timer would not repeat daily.
        figures["timer"] = None
        if tuned := _tuned_timer(home, result):
            figures["timer"], timer_cost = tuned
            plans.append(timer_cost)
    if isinstance(policy, Planner) and hasattr(policy, "lower_bound"):
        figures["lower_bound"] = policy.lower_bound
    return figures, plans


def _difference(table: CostTable, higher: float, lower: float) -> str:
    """Format the difference between two costs in the table, with extra digits if the table would round it away."""
    if higher - lower < 10**-table.places:
        return money(higher - lower, 2)
    return f"{table.difference(higher, lower):.{table.places}f}"


def _verdict(table: CostTable, currency: str, span: str | None) -> str:
    """State how much the planner saves against no planning and against a timer, per day or over the period `span`."""
    home = table.home
    opening = f"On the home '{home.name}',"
    unit = f" {currency}".rstrip()
    if span:
        opening += f" over {span},"
    else:
        unit += " per day"
    unplanned, planned, *timers = table.plans
    before, after = unplanned.before_penalty, planned.before_penalty
    amount = f"{_difference(table, max(before, after), min(before, after))}{unit}"
    if before > 0 and abs(before - after) <= before:
        amount += f" ({abs(before - after) / before:.0%})"
    if abs(before - after) <= _TIE:
        change = "saves nothing compared with"
    elif after < before:
        change = f"saves {amount} compared with"
    else:
        change = f"costs {amount} more than"
    words = f"{opening} the planner {planned.name} {change} no planning"
    words += ", before the privacy penalty." if home.privacy else "."
    for timer in timers:
        if timer.total - planned.total <= _TIE:
            words += " A timer does just as well."
        else:
            words += f" In total, a timer costs {_difference(table, timer.total, planned.total)}{unit} more than dp."
    return words


def _plan_definitions(home: Home, plans: Sequence[PlanCost]) -> list[str]:
    """Return a sentence that says what each plan in the cost table does."""
    habits = []
    if home.appliances:
        habits.append("each appliance starts as early as it may")
    if home.battery.levels > 1:
        habits.append("the battery is idle")
    habits += devices.unplanned_habits(home.devices)
    sentences = [f"With no planning, {devices.listed(habits)}."] if habits else []
    return sentences + [about(plan.name) for plan in plans[1:]]


def _optimality_notes(policy: Any, planner: str, result: Result, figures: dict[str, Any], unit: str) -> list[str]:
    """Return sentences on how far a policy's total cost is from the optimum, or from a bound on the optimum."""
    notes = []
    if result.optimum is not None and (result.gap_money or 0) > 1e-9:
        notes.append(
            f"The optimal policy costs {money(result.optimum)} {unit} in total, so the optimality gap of {planner} is "
            f"{money(round(result.objective, 4) - round(result.optimum, 4) or result.gap_money or 0)} {unit}."
        )
    if figures.get("lower_bound") is not None:
        notes.append(f"No policy can cost less than {money(figures['lower_bound'])} {unit} in total.")
    if rounds := figures.get("rounds"):
        notes.append(
            f"Algorithm 2 of Li, Wu and Shi's paper took {counted(len(rounds), 'round')}, starting from a cost of "
            f"{money(rounds[0])} {unit}."
        )
    if as_planner(policy).foresees:
        notes.append(f"The cost of {planner} is only a lower bound, because {planner} knows each day in advance.")
    return notes


def _charge_ranges(ranges_wh: list[tuple[float, float]]) -> str:
    """Format ranges of the battery's state of charge, like "400 to 1,000 Wh or 2,000 Wh"."""
    return " or ".join(f"{low:,.0f} to {high:,.0f} Wh" if high > low else f"{low:,.0f} Wh" for low, high in ranges_wh)


def _privacy_notes(home: Home, planner: str, result: Result, figures: dict[str, Any], unit: str) -> list[str]:
    """Return sentences on how often the meter leaves the privacy band, and on what the band costs."""
    if not home.privacy:
        return []
    breaches = percent(result.breach_probability, probability=True)
    notes = [f"Under {planner}, the meter leaves the privacy band on {breaches} of days."]
    if timer := figures.get("timer"):
        notes.append(f"Under the timer, it does so on {percent(timer['breach_probability'], probability=True)}.")
    horizon = "one day" if home.days == 1 else f"{home.days} days"
    if worst_wh := figures.get("certificate", {}).get("worst_excess_wh"):
        notes.append(f"In the worst case, {planner} has {worst_wh:,.1f} Wh outside the band in {horizon}.")
    if "band_cost" in figures:
        notes.append(f"Having the band raises the optimal cost by {money(figures['band_cost'])} {unit}.")
    if safe := figures.get("safe_opening_charges"):
        if not safe["for_the_horizon_wh"]:
            return [*notes, f"No policy can guarantee the band for {horizon}, whatever the initial state of charge."]
        words = f"A policy can guarantee the band for {horizon} if the battery starts with "
        words += _charge_ranges(safe["for_the_horizon_wh"])
        if safe["for_ever_wh"]:
            words += f", and for ever if it starts with {_charge_ranges(safe['for_ever_wh'])}."
        else:
            words += ", but not for ever."
        notes.append(words)
    return notes


def _grid_notes(home: Home, planner: str, result: Result, period: str) -> list[str]:
    """Return sentences on imports above the grid's limit, and on solar power that cannot be exported."""
    notes = []
    if result.overload_wh:
        notes.append(
            f"Under {planner}, imports exceed their limit by {significant(result.overload_wh, 3)} Wh {period}."
        )
    if home.exogenous.levels.solar_wh.any() and not home.grid.max_export_w:
        notes.append(
            "This home cannot export, so surplus solar power is curtailed. To sell it, set max_export_w under [grid]."
        )
    return notes


def _window(home: Home, appliance: Appliance) -> str:
    """Say when an appliance may run within the planning horizon, which can cut an overnight window short."""
    opens = home.clock_minutes[appliance.first_slot]
    closes = home.clock_minutes[appliance.end_slot - 1] + home.slot_minutes
    if closes - opens < DAY_MINUTES:
        words = f"from {label(opens)} to {label(closes).replace('00:00', '24:00')}"
    elif appliance.end_slot - appliance.first_slot == home.slots:
        words = "at any time"
    else:
        words = f"in the {(closes - opens) / 60:g} hours from {label(opens)}"
    if appliance.pausable:
        words += ", can pause"
    if appliance.after:
        words += f", after {appliance.after}"
    verb = "runs" if appliance.last_start == appliance.first_slot else "may run"
    return f"{appliance.name}: {verb} {words}"


def _print_costs(table: CostTable, result: Result, period: str, currency: str) -> None:
    """Print the cost table, the definitions of its rows and columns, and a table of each device's use."""
    home, plans = table.home, table.plans
    headings = ["", *(plan.name[:_LONGEST_HEADING] for plan in plans)]
    method = "exact" if result.exact else "estimated"
    say(f"\nExpected cost {period}, in {currency or 'the currency of the prices'} ({method})")
    print_table(headings, table.rows())
    if not result.exact:
        low, high = map(money, result.objective_interval)
        say(
            f"\nThe costs of {plans[1].name} are estimated from {result.days:,} simulated days. The 95% confidence "
            f"interval of its total is {low} to {high}."
        )
    for sentences in (_plan_definitions(home, plans), table.definitions()):
        if sentences:
            say("\n" + " ".join(sentences))
    for index, device in enumerate(home.devices):
        say(f"\nExpected figures for '{device.name}', {period}")
        amounts = [devices.amounts(plan.devices[index]) for plan in plans]
        print_table(headings, [[unit, *(devices.amount(each[unit]) for each in amounts)] for unit in amounts[0]])


def print_household(
    policy: Any,
    home: Home,
    result: Result,
    figures: dict[str, Any],
    plans: Sequence[PlanCost],
    span: str | None = None,
    whole: Home | None = None,
) -> None:
    """Print the report of `paces solve`: the verdict, the cost table, notes, and the timer's settings.

    `figures` and `plans` come from `household_figures`. If `home` is only the rest of a day, then `span` names that
    period and `whole` is the home for the full day.
    """
    planner = plans[1].name
    table = CostTable(home, plans)
    currency = origin_of(whole or home).currency
    period = f"over {span}" if span else "per day"
    unit = f"{currency} {period}".lstrip()
    say(_verdict(table, currency, span))
    for warning in figures["warnings"]:
        say(f"\n{warning}")
    _print_costs(table, result, period, currency)
    for sentences in (
        _optimality_notes(policy, planner, result, figures, unit),
        _privacy_notes(home, planner, result, figures, unit),
        _grid_notes(home, planner, result, period),
    ):
        if sentences:
            say("\n" + " ".join(sentences))
    if "forecast_value" in figures:
        print_forecast_value(home, figures["forecast_value"], unit)
    elif home.day_types:
        say("\nThis home is large, so the worth of knowing its day types was not computed.")
    if home.appliances:
        say("\n".join(["\nWhen the appliances may run", *(_window(home, each) for each in home.appliances)]))
    if timetable := (figures.get("timer") or figures).get("timetable"):
        say("\n".join(["\nThe timer's settings", *timetable]))
    elif planner == "dp" and Problem.of(home).table_mb > _MAX_EXTRA_MB:
        say("\nThis home is large, so no timer was tuned. For a timer's cost and settings, give --planner timer.")

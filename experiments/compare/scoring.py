"""One policy's figures beside the optimum, over one or many days of prices."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from experiments.real_days import observers
from experiments.reports import cautions, devices
from experiments.reports.charge import expected_use_wh, simulated_use_wh
from paces_env.home.device import device_figures, mean_figures
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.days import sample_days
from paces_env.simulation.trace import Trace
from planners.baselines.device_rules import DeviceRules
from planners.exact.dp import DP
from planners.policy import Planner, Policy, as_planner, for_home, replan
from planners.scoring.evaluation import OnSlot, assess, simulate
from planners.scoring.expectation import expected_figures
from planners.scoring.intervals import skewed_interval
from planners.scoring.regret import optimum_of
from planners.scoring.result import gap

_MOST_AUDITED_DAYS = 1000
_FIGURES = (
    "objective",
    "bill",
    "excess_wh",
    "breach_probability",
    "own_mean_breach_probability",
    "optimum",
    "exact",
    "overload_wh",
)


def _score_day(
    policy: Policy, home: Home, count: int, seed: int, on_slot: OnSlot, settled: bool
) -> tuple[dict[str, Any], Trace, np.ndarray]:
    """The figures, the days played, and how far each day's estimate of the objective lies from their mean."""
    best = optimum_of(home)
    result, trace, days, sample, loss = assess(policy, home, sample_days(home, count, seed), seed, best, on_slot)
    figures, estimates = {key: getattr(result, key) for key in _FIGURES}, np.full(count, result.objective)
    figures["net_bill"] = result.objective - home.penalty_per_kwh * result.excess_wh / 1000
    used_wh = expected_use_wh(policy, home) if settled and result.exact else simulated_use_wh(trace)
    own = result.devices
    if not result.exact:
        estimates, bills, net_bills = sample.estimate, trace.bill, trace.net_bill
        if best:
            # Most of a day's cost is its usage. Pairing with dp on the same days cancels that noise.
            dp = DP(home, best)
            paired, expected = simulate(dp, home, days), expected_figures(dp, home)
            objective, bill, excess_wh, _ = expected[:4]
            if home.devices:
                visits = trace.device_visits() + expected.device_visits - paired.device_visits()
                # Pairing can take a rare discomfort under zero. The plain mean then stands.
                pairs = zip(device_figures(home.devices, visits), own, strict=True)
                own = tuple(each if min(devices.amounts(each).values()) >= 0 else plain for each, plain in pairs)
            used_wh += expected_use_wh(dp, home) - simulated_use_wh(paired) if settled else 0
            bills = bills + bill - paired.bill
            net_bills = net_bills + objective - home.penalty_per_kwh * excess_wh / 1000 - paired.net_bill
            if result.method == "returns":
                estimates = estimates + objective - paired.objective
        figures |= {"objective": estimates.mean(), "bill": bills.mean(), "net_bill": net_bills.mean()}
    figures["charge_used_wh"] = used_wh
    figures["devices"] = devices.with_closing_c(own, trace)
    if settled:
        figures["bill"] += home.leftover_per_kwh * used_wh / 1000
    departures = (estimates - estimates.mean()) * (count / (count - 1)) ** 0.5
    return figures | {"loss_by_slot": loss, "variance": np.mean(departures**2) / count}, trace, departures


def score(
    policy: Policy,
    home: Home,
    todays: Sequence[Home],
    days: int,
    audited: bool,
    report: Callable[[float, float], None],
    settled: bool = False,
) -> dict[str, Any]:
    """Means over `todays`, the home under each test day's prices. All policies meet the same usage.

    If `settled`, the bill too counts the charge used up, at the leftover price.
    """
    scores, traces, departures, seconds = [], [], [], []
    for index, today in enumerate(todays):
        began = time.perf_counter()
        planned = policy if today is home else replan(policy, today)
        seconds.append(time.perf_counter() - began)

        def on_slot(slot: float, done: int = index * home.steps) -> None:
            report(done + slot + 1, len(todays) * home.steps)

        count = max(2, -(-days // (len(todays) * home.days)))
        figures, trace, own = _score_day(planned, today, count, index, on_slot, settled)
        if index == 0:
            sample = _sample_day(planned, today, figures["exact"])
        scores.append(figures)
        traces.append(trace)
        departures.append(own)
    own_figures = mean_figures([each.pop("devices") for each in scores])
    means = {key: _mean([each[key] for each in scores]) for key in scores[0]}
    gross_wh = home.gross_wh + np.abs(DeviceRules.usual(home).mean_wh).sum()
    summary = {
        "breach_probability": min(1.0, means["breach_probability"]),
        "gap": gap(means["objective"], means["optimum"]),
        "gap_money": None if means["optimum"] is None else means["objective"] - means["optimum"],
        "gross_bill": float(gross_wh) * home.price_level_per_kwh / 1000,
        "variance": means["variance"] / len(scores),
        "objective_interval": skewed_interval(means["objective"] + np.concatenate(departures)),
        "exact": means["exact"] == 1,
        "bound": as_planner(policy).foresees,
        "replan_seconds": float(np.mean(seconds)),
        "by_day": [{key: each[key] for key in ("objective", "optimum")} for each in scores],
        "selling_off": cautions.selling_off(traces[0], "the plan"),
        "leak": _leakage(traces) if audited else None,
    }
    if home.devices:
        summary |= {"devices": own_figures, "device_cost": devices.own_cost(own_figures)}
    return means | sample | summary


def _mean(figures: list[Any]) -> Any:
    """None if any day lacks the figure."""
    return None if any(each is None for each in figures) else np.mean(figures, axis=0).tolist()


def _leakage(traces: list[Trace]) -> dict[str, Any] | None:
    """The audit on the simulated days already played."""
    home = traces[0].home
    loads_wh = np.concatenate([(trace.outcome.usage_wh, trace.outcome.meter_wh) for trace in traces], axis=1)
    usage_w, meter_w = loads_wh.reshape(2, -1, home.slots)[:, :_MOST_AUDITED_DAYS] / home.slot_hours
    labels, weeks = observers.in_use(usage_w), np.arange(len(usage_w)) // 7
    if len(labels) < observers.MIN_DAYS or not observers.is_learnable(labels):
        return None
    return asdict(observers.leak(meter_w, labels, weeks)) | {"clock_auc": observers.leak(None, labels, weeks).auc}


class _Timed:
    """A policy that notes how long each of its decisions takes."""

    def __init__(self, policy: Planner) -> None:
        self.policy = policy
        self.seconds: list[float] = []

    def decide(self, state: State) -> Decision:
        began = time.perf_counter()
        decision = self.policy.decide(state)
        self.seconds.append(time.perf_counter() - began)
        return decision


def _sample_day(policy: Policy, home: Home, exact: bool) -> dict[str, Any]:
    """One day for the report's picture, and the time that a decision takes."""
    day = sample_days(home, 1)
    if not exact and (own := as_planner(policy).own_env(home)):
        began = time.perf_counter()
        trace = own.simulate_on(home, 1, 0, lambda *counts: None, day.as_options(home))[0]
        seconds = (time.perf_counter() - began) / home.steps
    else:
        timed = _Timed(for_home(policy, home))
        timed.policy.begin(day, np.random.default_rng(0))
        trace, seconds = simulate(timed, home, day), float(np.mean(timed.seconds))
    kept = ("outcome", "progress", "options", "device_states")
    return {"decision_seconds": seconds, "day": {name: np.array(getattr(trace, name)).tolist() for name in kept}}

"""This module scores one policy against the optimum, on one home or averaged over several homes or days of prices."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from experiments.compare import regret_map
from experiments.leakage.measures import bits_columns
from experiments.real_days import observers
from experiments.reports import cautions, devices
from experiments.reports.charge import expected_use_wh, simulated_use_wh
from paces_env.home.device import device_figures, mean_figures
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.progress import Report
from paces_env.simulation.days import sample_days
from paces_env.simulation.trace import Trace
from paces_env.tasks.task import Split
from planners.baselines.device_rules import DeviceRules
from planners.exact.dp import DP
from planners.information.estimate import leakage_over
from planners.information.meter import Meter
from planners.information.stages import NoLikelihood
from planners.policy import Planner, Policy, as_planner, for_home, replan
from planners.scoring.dense_push import TooManyStates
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


def _score_home(
    policy: Policy, home: Home, count: int, seed: int, on_slot: OnSlot, comparing_sizes: bool
) -> tuple[dict[str, Any], Trace, np.ndarray]:
    """Score a policy on one home, exactly if possible and otherwise on `count` simulated episodes.

    The function returns the figures, the simulated episodes, and the deviation of each episode's cost estimate from the
    mean estimate.
    """
    best = optimum_of(home)
    result, trace, days, sample, loss = assess(policy, home, sample_days(home, count, seed), seed, best, on_slot)
    figures = {key: getattr(result, key) for key in _FIGURES}
    estimates = np.full(count, result.objective)
    figures["net_bill"] = result.objective - home.penalty_per_kwh * result.excess_wh / 1000
    used_wh = expected_use_wh(policy, home) if comparing_sizes and result.exact else simulated_use_wh(trace)
    own = result.devices
    if not result.exact:
        estimates, bills, net_bills = sample.estimate, trace.bill, trace.net_bill
        if best:
            # Random usage drives most of a day's cost, so dp on the same days serves as a control variate.
            dp = DP(home, best)
            paired = simulate(dp, home, days)
            expected = expected_figures(dp, home)
            objective, bill, excess_wh, _ = expected[:4]
            if home.devices:
                visits = trace.device_visits() + expected.device_visits - paired.device_visits()
                # The control variate can push a rare discomfort below zero. The plain mean is then used.
                pairs = zip(device_figures(home.devices, visits), own, strict=True)
                own = tuple(each if min(devices.amounts(each).values()) >= 0 else plain for each, plain in pairs)
            if comparing_sizes:
                used_wh += expected_use_wh(dp, home) - simulated_use_wh(paired)
            bills = bills + bill - paired.bill
            net_bills = net_bills + objective - home.penalty_per_kwh * excess_wh / 1000 - paired.net_bill
            if result.method == "returns":
                estimates = estimates + objective - paired.objective
        figures |= {"objective": estimates.mean(), "bill": bills.mean(), "net_bill": net_bills.mean()}
    figures["charge_used_wh"] = used_wh
    figures["devices"] = devices.with_closing_c(own, trace)
    if comparing_sizes:
        figures["bill"] += home.leftover_per_kwh * used_wh / 1000
    deviations = (estimates - estimates.mean()) * (count / (count - 1)) ** 0.5
    return figures | {"loss_by_slot": loss, "variance": np.mean(deviations**2) / count}, trace, deviations


def score(
    policy: Policy,
    home: Home,
    homes: Sequence[Home],
    days: int,
    audited: bool,
    report: Callable[[float, float], None],
    comparing_sizes: bool = False,
    decomposed: bool = False,
) -> dict[str, Any]:
    """Score a policy that was built for `home` on each of `homes`, and return the mean figures for a job's record.

    Every policy is simulated on the same days (common random numbers). If `audited`, the figures include privacy
    leakage. If `comparing_sizes`, the bill includes the value of the stored energy used up. If `decomposed`,
    they include where the policy's regret arises on the first of `homes`.
    """
    scores, traces, deviations, seconds = [], [], [], []
    for index, scored_home in enumerate(homes):
        began = time.perf_counter()
        planned = policy if scored_home is home else replan(policy, scored_home)
        seconds.append(time.perf_counter() - began)

        def on_slot(slot: float, done: int = index * home.steps) -> None:
            report(done + slot + 1, len(homes) * home.steps)

        count = max(2, -(-days // (len(homes) * home.days)))
        figures, trace, own = _score_home(planned, scored_home, count, index, on_slot, comparing_sizes)
        if index == 0:
            sample = _sample_day(planned, scored_home, figures["exact"])
            if decomposed and figures["exact"] and figures["optimum"] is not None:
                with suppress(TooManyStates):  # The optimal policy may reach more states than the learner.
                    sample["regret_map"] = regret_map.measure(planned, scored_home)
        scores.append(figures)
        traces.append(trace)
        deviations.append(own)
    own_figures = mean_figures([each.pop("devices") for each in scores])
    means = {key: _mean([each[key] for each in scores]) for key in scores[0]}
    gross_wh = home.gross_wh + np.abs(DeviceRules.usual(home).mean_wh).sum()
    summary = {
        "breach_probability": min(1.0, means["breach_probability"]),
        "gap": gap(means["objective"], means["optimum"]),
        "gap_money": None if means["optimum"] is None else means["objective"] - means["optimum"],
        "gross_bill": float(gross_wh) * home.price_level_per_kwh / 1000,
        "variance": means["variance"] / len(scores),
        "objective_interval": skewed_interval(means["objective"] + np.concatenate(deviations)),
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


def leakage_figures(policy: Policy, home: Home, homes: Sequence[Home], days: int, report: Report) -> dict[str, Any]:
    """Measure a policy's leakage in bits over `homes`, or say why that cannot be done. It was built for `home`."""
    try:
        leak = leakage_over(as_planner(policy), Split(homes), Meter(), days, 0, report, home)
    except (NoLikelihood, TooManyStates) as error:
        return {"bits": None, "bits_reason": str(error)}
    return bits_columns(leak)


def _mean(figures: list[Any]) -> Any:
    """Return the mean of the figures, or None if any of them is None."""
    return None if any(each is None for each in figures) else np.mean(figures, axis=0).tolist()


def _leakage(traces: list[Trace]) -> dict[str, Any] | None:
    """Measure how well a classifier detects household activity from the meter readings of simulated episodes.

    The result is None if there are too few days, or too little variation in activity, to train the classifier.
    """
    home = traces[0].home
    loads_wh = np.concatenate([(trace.outcome.usage_wh, trace.outcome.meter_wh) for trace in traces], axis=1)
    usage_w, meter_w = loads_wh.reshape(2, -1, home.slots)[:, :_MOST_AUDITED_DAYS] / home.slot_hours
    labels = observers.in_use(usage_w)
    weeks = np.arange(len(usage_w)) // 7
    if len(labels) < observers.MIN_DAYS or not observers.is_learnable(labels):
        return None
    return asdict(observers.leak(meter_w, labels, weeks)) | {"clock_auc": observers.leak(None, labels, weeks).auc}


class _Timed:
    """A _Timed wraps a policy and records how many seconds each of its decisions takes."""

    def __init__(self, policy: Planner) -> None:
        self.policy = policy
        self.seconds: list[float] = []

    def decide(self, state: State) -> Decision:
        began = time.perf_counter()
        decision = self.policy.decide(state)
        self.seconds.append(time.perf_counter() - began)
        return decision


def _sample_day(policy: Policy, home: Home, exact: bool) -> dict[str, Any]:
    """Simulate one episode of a policy for the report's picture, and measure the mean time that a decision takes."""
    day = sample_days(home, 1)
    if not exact and (own := as_planner(policy).own_env(home)):
        began = time.perf_counter()
        trace = own.simulate_on(home, 1, 0, lambda *counts: None, day.as_options(home))[0]
        seconds = (time.perf_counter() - began) / home.steps
    else:
        timed = _Timed(for_home(policy, home))
        timed.policy.begin(day, np.random.default_rng(0))
        trace = simulate(timed, home, day)
        seconds = float(np.mean(timed.seconds))
    kept = ("outcome", "progress", "options", "device_states")
    return {"decision_seconds": seconds, "day": {name: np.array(getattr(trace, name)).tolist() for name in kept}}

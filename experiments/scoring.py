"""One policy's figures beside the optimum, over one or many days of prices."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from experiments import observers
from paces_env.days import sample_days
from paces_env.dynamics import Decision, State
from paces_env.home import Home
from paces_env.trace import Trace
from planners.core import TooLarge
from planners.dp import DP
from planners.evaluation import expectation, needs_simulation, play, slot_totals
from planners.policy import Policy, begin, replan
from planners.reach import layers
from planners.regret import layer_regret, played_regret

_MOST_AUDITED_DAYS = 1000


def gap(objective: float, optimum: float | None) -> float | None:
    """The objective over the optimum, less 1, and still positive for worse where the optimum is negative."""
    return (objective - optimum) / abs(optimum) if optimum and abs(optimum) > 1e-12 else None


def optimum_of(home: Home) -> DP | None:
    with suppress(TooLarge):
        return DP(home)
    return None


def _score_day(
    policy: Policy, home: Home, count: int, seed: int, on_slot: Callable[[int], None]
) -> tuple[dict[str, Any], Trace]:
    best, days = optimum_of(home), sample_days(home, count, seed)
    trace = play(policy, home, days, seed, on_slot)
    loss = None
    simulated = needs_simulation(policy, home)
    if simulated:
        samples = np.array([trace.objective, trace.bill, trace.excess_wh, trace.excess_wh > 0])
        if best:
            # Most of a day's cost is its usage. Pairing with dp on the same days cancels that noise.
            paired = play(best, home, days)
            samples[:2] += np.array(expectation(best, home)[:2])[:, None] - [paired.objective, paired.bill]
            if not hasattr(policy, "foresee"):
                loss = played_regret(best.solution, trace, days)
        totals, variance = samples.mean(axis=1), samples[0].var(ddof=1) / count
    else:
        totals, variance, regrets = np.zeros(4), 0.0, []
        for layer in layers(policy, home):
            totals += slot_totals(layer)
            if best:
                regrets.append(layer_regret(best.solution, layer) @ layer.chance)
        loss = np.array(regrets) if best else None
    return {
        **dict(zip(("objective", "bill", "excess_wh", "breach_probability"), totals, strict=True)),
        "own_mean_breach_probability": trace.own_mean_breached.mean(),
        "optimum": best and best.objective,
        "loss_by_slot": loss,
        "variance": variance,
        "exact": not simulated,
        "net_bill": totals[0] - home.privacy.penalty_per_kwh * totals[2] / 1000,
    }, trace


def score(
    policy: Policy, home: Home, todays: Sequence[Home], days: int, audited: bool, report: Callable[[float, float], None]
) -> dict[str, Any]:
    """Means over `todays`, the home under each test day's prices. All policies meet the same usage."""
    scores, traces, seconds = [], [], []
    for index, today in enumerate(todays):
        began = time.perf_counter()
        planned = policy if today is home else replan(policy, today)
        seconds.append(time.perf_counter() - began)

        def on_slot(slot: int, done: int = index * home.slots) -> None:
            report(done + slot + 1, len(todays) * home.slots)

        figures, trace = _score_day(planned, today, max(2, -(-days // len(todays))), index, on_slot)
        scores.append(figures)
        traces.append(trace)
        if index == 0:
            sample = _sample_day(planned, today)
    means: dict[str, Any] = {
        key: None
        if any(each[key] is None for each in scores)
        else np.mean([each[key] for each in scores], axis=0).tolist()
        for key in scores[0]
    }
    by_day = [{key: each[key] for key in ("objective", "optimum")} for each in scores]
    return (
        means
        | sample
        | {
            "breach_probability": min(1.0, means["breach_probability"]),
            "gap": gap(means["objective"], means["optimum"]),
            "variance": means["variance"] / len(scores),
            "exact": means["exact"] == 1,
            "bound": hasattr(policy, "foresee"),
            "replan_seconds": float(np.mean(seconds)),
            "by_day": by_day,
            "leak": _leakage(traces) if audited else None,
        }
    )


def _leakage(traces: list[Trace]) -> dict[str, Any] | None:
    """The audit on the simulated days already played."""
    hours = traces[0].home.slot_hours
    usage_w = np.concatenate([trace.outcome.usage_wh for trace in traces])[:_MOST_AUDITED_DAYS] / hours
    meter_w = np.concatenate([trace.outcome.meter_wh for trace in traces])[:_MOST_AUDITED_DAYS] / hours
    labels, weeks = observers.in_use(usage_w), np.arange(len(usage_w)) // 7
    if len(labels) < observers.MIN_DAYS or not observers.telling(labels):
        return None
    return asdict(observers.leak(meter_w, labels, weeks)) | {"clock_auc": observers.leak(None, labels, weeks).auc}


class _Timed:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.seconds: list[float] = []

    def decide(self, state: State) -> Decision:
        began = time.perf_counter()
        decision = self.policy.decide(state)
        self.seconds.append(time.perf_counter() - began)
        return decision


def _sample_day(policy: Policy, home: Home) -> dict[str, Any]:
    day, timed = sample_days(home, 1), _Timed(policy)
    begin(policy, day, np.random.default_rng(0))
    trace = play(timed, home, day)
    return {
        "decision_seconds": float(np.mean(timed.seconds)),
        "day": {"outcome": np.array(trace.outcome).tolist(), "progress": trace.progress.tolist()},
    }

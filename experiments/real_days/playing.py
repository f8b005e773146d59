"""Playing a planner through folds: each day afresh, or in turn with the charge carried over."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

import planners
from experiments.real_days.folds import Fold, in_day_order
from paces_env.home.home import Home
from paces_env.simulation.days import Days
from paces_env.simulation.dynamics import Outcome
from paces_env.simulation.trace import Trace
from planners.abilities import Remembers, begin, has
from planners.baselines.hindsight import plan_in_a_row
from planners.exact.dp import DP
from planners.exact.fixed_plan import Plan
from planners.exact.problem import Problem, TooLarge
from planners.policy import Policy, Unsupported
from planners.scoring.evaluation import play_any, play_from

NO_PLAN = (planners.Infeasible, TooLarge, Unsupported)
# With the charge carried over, these plan so many days ahead and play the first, or they would drain it each night.
DAYS_AHEAD = 3
_LOOKS_AHEAD = ("dp", "robust", "mpc", "mpc-margin", "large-home", "large-home-robust", "flat", "discreet")


class Run(NamedTuple):
    """A planner's days, in the order of their dates."""

    outcome: Outcome  # (days, T) each
    penalty_per_kwh: float
    own_mean_breached: np.ndarray
    predicted: float | None  # the mean day's objective by the fitted models, if the planner gives one

    @classmethod
    def of(cls, traces: list[Trace], order: Callable[[list[np.ndarray]], np.ndarray], predicted: Any = None) -> "Run":
        home = traces[0].home
        fields = zip(*(trace.outcome for trace in traces), strict=True)
        outcome = Outcome(*(order([part.reshape(-1, home.slots) for part in parts]) for parts in fields))
        own_mean = order([np.repeat(t.own_mean_breached, t.outcome.cost.shape[1] // home.slots) for t in traces])
        return cls(outcome, home.penalty_per_kwh, own_mean, predicted)

    @property
    def objective(self) -> np.ndarray:
        return self.outcome.cost.sum(axis=1)

    @property
    def excess_wh(self) -> np.ndarray:
        return self.outcome.excess_wh.sum(axis=1)

    @property
    def net_bill(self) -> np.ndarray:
        return self.objective - self.penalty_per_kwh * self.excess_wh / 1000


def _predicted(policy: Any) -> float | None:
    if type(policy) is DP and policy.solution.closing_costs is not None:
        # What one more day adds is free of the first charge and of the last day's leftover price.
        return float(np.median(policy.solution.opening_cost - policy.solution.closing_costs[0]))
    return getattr(policy, "objective", None)


def _mean_prediction(folds: list[Fold], policies: list[Any]) -> float | None:
    each = [None if policy is None else _predicted(policy) for policy in policies]
    return None if None in each else float(np.average(np.array(each), weights=[len(fold.rows) for fold in folds]))


def play_afresh(name: str, folds: list[Fold], draws: int = 1) -> list[Run]:
    """Each day from the home's first charge. Only a planner's own chance makes a second draw."""
    by_fold, policies = [], []
    for index, fold in enumerate(folds):
        policies.append(policy := planners.make(name, fold.home))
        seeds = range(index * draws, index * draws + (draws if has(policy, Remembers) else 1))
        by_fold.append([play_any(policy, fold.home, fold.days, seed) for seed in seeds])
    predicted = _mean_prediction(folds, policies)
    runs = [
        Run.of(list(traces), lambda parts: in_day_order(folds, parts), predicted)
        for traces in zip(*by_fold, strict=True)
    ]
    return list({run.outcome.meter_wh.tobytes(): run for run in runs}.values())


def _looking_ahead(name: str, home: Home) -> tuple[Policy, Home]:
    """A guarantee that cannot be given for all the days ahead is given for fewer."""
    for days in range(DAYS_AHEAD, 1, -1) if name.partition("@")[0] in _LOOKS_AHEAD else ():
        with suppress(planners.Infeasible):
            return planners.make(name, longer := home.replace(days=days)), longer
    return planners.make(name, home), home


def _one_day(policy: Policy, home: Home, day: Days, level: int, rng: np.random.Generator) -> Trace:
    begin(policy, day, rng)
    return play_from(policy, home, day, day.first_state(home)._replace(level=np.array([level])), home.slots)


def play_in_turn(
    name: str,
    folds: list[Fold],
    on_day: Callable[[int, int], None] = lambda done, total: None,
    final_cost: np.ndarray | None = None,
) -> Run:
    """Each day from the charge that the one before left. `final_cost` replaces the leftover price for hindsight."""
    order = sorted((row, index, place) for index, fold in enumerate(folds) for place, row in enumerate(fold.rows))
    days = [(folds[index], folds[index].days.take(slice(place, place + 1))) for _, index, place in order]
    battery, slots, rng = folds[0].home.battery, folds[0].home.slots, np.random.default_rng(0)
    level, traces, made = battery.initial_level, [], dict[int, tuple[Policy, Home]]()
    if name == "hindsight":
        problems = [Problem.of(fold.home, day.conditions(fold.home, 0)) for fold, day in days]
        problems[-1] = problems[-1] if final_cost is None else problems[-1].replace(final_cost=final_cost)
        planned, moves = (part.reshape(len(days), slots, *part.shape[1:]) for part in plan_in_a_row(problems, level))
    predictions = []
    for done, ((fold, day), (row, index, _)) in enumerate(zip(days, order, strict=True)):
        if name == "hindsight":
            made[index] = Plan(fold.home, planned[done], moves[done]), fold.home
        elif index not in made:
            made[index] = _looking_ahead(name, fold.home)
        traces.append(_one_day(*made[index], day, level, rng))
        predictions.append(_predicted(made[index][0]))
        level = round(traces[-1].outcome.charge_wh[0, -1] / battery.step_wh)
        if row == fold.rows[-1]:
            del made[index]
        on_day(done + 1, len(days))
    return Run.of(traces, np.concatenate, None if None in predictions else float(np.mean(np.array(predictions))))

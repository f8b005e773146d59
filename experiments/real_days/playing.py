"""Playing a planner through folds: each day afresh, or in turn with the charge and the devices carried over."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

import planners
from experiments.real_days.folds import Fold, in_day_order
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, Outcome, State, Step
from paces_env.simulation.days import Days
from paces_env.simulation.trace import Trace
from planners.baselines.hindsight import known_day, path_through
from planners.exact.dp import DP
from planners.exact.fixed_plan import keeping_to
from planners.exact.problem import Problem, TooLarge
from planners.policy import Policy, Unsupported, as_planner, from_function, replan
from planners.registry import NAMES, SHIELD
from planners.rl.budgets import AGENT_STEPS
from planners.scoring.evaluation import simulate_any, simulate_from

NO_PLAN = (planners.Infeasible, TooLarge, Unsupported)
# With the charge carried over, these plan so many days ahead and play the first, or they would drain it each night.
DAYS_AHEAD = 3
_LOOKS_AHEAD = ("dp", "robust", "mpc", "mpc-margin", "large-home", "large-home-robust", "flat", "discreet")
_RULES_AHEAD = ("rule", "asap")  # only in how they set their devices
# A timer's settings serve day after day, so it is tuned for a year.
_DAYS_PLANNED = dict.fromkeys(_LOOKS_AHEAD + _RULES_AHEAD, DAYS_AHEAD) | {"timer": 365}
_TUNED_ONCE = ("timer", "mpc-margin")


class Run(NamedTuple):
    """A planner's days, in the order of their dates."""

    outcome: Outcome  # (days, T) each; a day with fewer slots than the longest is padded with zeros
    penalty_per_kwh: float
    own_mean_breached: np.ndarray
    predicted: float | None  # the mean day's objective by the fitted models, if the planner gives one

    @classmethod
    def of(cls, traces: list[Trace], order: Callable[[list[np.ndarray]], np.ndarray], predicted: Any = None) -> "Run":
        slots = max(trace.home.slots for trace in traces)

        def by_day(trace: Trace, part: np.ndarray) -> np.ndarray:
            return np.pad(part.reshape(-1, trace.home.slots), ((0, 0), (0, slots - trace.home.slots)))

        fields = zip(*(trace.outcome for trace in traces), strict=True)
        outcome = Outcome(*(order(list(map(by_day, traces, parts))) for parts in fields))
        own_mean = order([np.repeat(t.own_mean_breached, t.outcome.cost.shape[1] // t.home.slots) for t in traces])
        return cls(outcome, traces[0].home.penalty_per_kwh, own_mean, predicted)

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


def is_planner(name: str) -> bool:
    """Whether it is one of ours that plans, and so suits a day of any length. An agent or a user's policy may not."""
    return _plain(name) in NAMES and _plain(name) not in AGENT_STEPS


def _plain(name: str) -> str:
    return name.removesuffix(SHIELD).partition("@")[0]


class _Maker:
    """A planner for each fold. One that is tuned or trained is made once for each fit, then shown each day."""

    def __init__(self, name: str, carried: bool) -> None:
        self.name, self.once = name, cache(self._make)
        self.days_ahead = _DAYS_PLANNED.get(name.partition("@")[0], 1) if carried else 1

    def _make(self, home: Home) -> tuple[Policy, Home]:
        """A guarantee that cannot be given for all the days ahead is given for fewer."""
        for days in range(self.days_ahead, 1, -1):
            with suppress(planners.Infeasible):
                return planners.make(self.name, longer := home.replace(days=days)), longer
        return planners.make(self.name, home), home

    def __call__(self, fold: Fold) -> tuple[Policy, Home]:
        """The policy, and the home of as many days as it plans for."""
        if fold.usual is None or (is_planner(self.name) and _plain(self.name) not in _TUNED_ONCE):
            return self._make(fold.home)
        policy, usual = self.once(fold.usual)
        return replan(policy, home := fold.home.replace(days=usual.days)), home


def lasting_devices(home: Home) -> list[str]:
    """The names of those whose state at one day's end bears on the next: a heater's does, and a car's does not."""
    return [each.name for each in home.devices if not np.allclose(each.transitions[-1], each.initial, 0, 1e-12)]


def device_notes(home: Home) -> list[str]:
    """What real days cannot show of a home's devices."""
    note = (
        f"The devices ({', '.join(each.name for each in home.devices)}) are simulated: their chance is drawn from the "
        "home's model, and their weather is the home's on every day. Their load is added to the metered usage, which "
        "must not already hold it. The costs include their own, such as discomfort or a car's shortfall."
    )
    if lasting := lasting_devices(home):
        note += f" The state of {' and '.join(lasting)} was carried from day to day, with the battery's charge."
    return [note] if home.devices else []


def play_afresh(name: str, folds: list[Fold], draws: int = 1) -> list[Run]:
    """Each day from the home's first charge. Only a planner's own chance makes a second draw."""
    by_fold, each, make = [], [], _Maker(name, carried=False)
    for index, fold in enumerate(folds):
        policy = make(fold)[0]
        seeds = range(index * draws, index * draws + (draws if as_planner(policy).remembers else 1))
        by_fold.append([simulate_any(policy, fold.home, fold.days, seed) for seed in seeds])
        each.append(_predicted(policy))
    predicted = None if None in each else float(np.average(np.array(each), weights=[len(f.rows) for f in folds]))
    runs = [
        Run.of(list(traces), lambda parts: in_day_order(folds, parts), predicted)
        for traces in zip(*by_fold, strict=True)
    ]
    return list({run.outcome.meter_wh.tobytes(): run for run in runs}.values())


def _one_day(policy: Policy, home: Home, day: Days, level: int, device_states: Any, rng: np.random.Generator) -> Trace:
    as_planner(policy).begin(day, rng)
    first = day.first_state(home)._replace(level=np.array([level]), device_states=device_states)
    return simulate_from(policy, home, day, first, home.slots)


def _known_day(home: Home, day: Days) -> Problem:
    return known_day(home, day.conditions(home, 0), day.draws_at(slice(None))[0])


def _following(home: Home, steps: list[Step]) -> Policy:
    def decide(state: State) -> Decision:
        step = steps[state.slot]
        return Decision(keeping_to(home, step.progress, state), step.levels - state.level, options=step.options)

    return from_function(decide, batched=True)


def play_in_turn(
    name: str,
    folds: list[Fold],
    on_day: Callable[[int, int], None] = lambda done, total: None,
    final_cost: np.ndarray | None = None,
) -> Run:
    """Each day from where the one before left off. `final_cost` replaces the leftover price for hindsight."""
    order = sorted((at, index, place) for index, fold in enumerate(folds) for place, at in enumerate(fold.order))
    days = [(folds[index], folds[index].days.take(slice(place, place + 1))) for _, index, place in order]
    battery, rng, make = folds[0].home.battery, np.random.default_rng(0), _Maker(name, carried=True)
    level, traces, made = battery.initial_level, [], dict[int, tuple[Policy, Home]]()
    device_states = days[0][1].first_state(days[0][0].home).device_states
    # Charge has one worth in all the accounts, or holding it from a cheap day to a dear one would count as a gain.
    worths = [fold.home.leftover_per_kwh for fold, _ in days]
    accounts = {"leftover_per_kwh": float(np.mean(worths))} if np.ptp(worths) else {}

    def scored(home: Home) -> Home:
        return home.replace(**accounts) if accounts else home

    if name == "hindsight":
        problems = [_known_day(scored(fold.home), day) for fold, day in days]
        problems[-1] = problems[-1] if final_cost is None else problems[-1].replace(final_cost=final_cost)
        path = iter(path_through(problems, level, device_states))
    predictions = []
    for done, ((fold, day), (at, index, _)) in enumerate(zip(days, order, strict=True)):
        if name == "hindsight":
            made[index] = _following(fold.home, list(islice(path, fold.home.slots))), fold.home
        elif index not in made:
            made[index] = make(fold)
        policy, home = made[index]
        traces.append(_one_day(policy, scored(home), day, level, device_states, rng))
        predictions.append(_predicted(policy))
        level = round(traces[-1].outcome.charge_wh[0, -1] / battery.step_wh)
        device_states = traces[-1].device_states[:, -1]
        if at == fold.order[-1]:
            del made[index]
        on_day(done + 1, len(days))
    return Run.of(traces, np.concatenate, None if None in predictions else float(np.mean(np.array(predictions))))

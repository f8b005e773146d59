"""Simulate a planner on held-out days: each from the initial state, or in sequence with the state carried over."""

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
# When the state of charge carries over, these planners plan this many days ahead and execute only the first. Otherwise
# they would drain the battery each night.
DAYS_AHEAD = 3
_HIDING = ("flat", "discreet", "low-leakage")
_LOOKS_AHEAD = ("dp", "robust", "mpc", "mpc-margin", "large-home", "large-home-robust", *_HIDING)
_RULES_AHEAD = ("rule", "asap")  # These look ahead only to set their devices.
_TIMERS = ("timer", "timer-by-type")
# A timer's settings serve day after day, so it is tuned for a year.
_DAYS_PLANNED = dict.fromkeys((*_LOOKS_AHEAD, "model-based", *_RULES_AHEAD), DAYS_AHEAD) | dict.fromkeys(_TIMERS, 365)
_TUNED_ONCE = (*_TIMERS, "mpc-margin")


class Run(NamedTuple):
    """The results of simulating one planner on a series of days, in date order."""

    outcome: Outcome  # (days, T) each; a day with fewer slots than the longest is padded with zeros
    penalty_per_kwh: float
    own_mean_breached: np.ndarray  # whether each day left a band centred on its own mean load
    predicted: float | None  # the expected daily cost under the fitted models, if the planner gives one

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
        # The marginal cost of one more day depends on neither the initial charge nor the last day's leftover price.
        types = policy.home.exogenous.first_types
        marginal = policy.solution.opening_cost - policy.solution.closing_costs[0]
        return float(np.median(types @ marginal.reshape(len(types), -1)))
    return getattr(policy, "objective", None)


def is_planner(name: str) -> bool:
    """Return whether `name` is a built-in planner that needs no training, and so can handle a day of any length.

    An RL agent or a user's own policy may only work with the usual number of slots.
    """
    return _plain(name) in NAMES and _plain(name) not in AGENT_STEPS


def _plain(name: str) -> str:
    return name.removesuffix(SHIELD).partition("@")[0]


class _Maker:
    """Builds the named planner for each fold of a backtest.

    A planner that is tuned or trained is built once for each fit, and is then only given each day's prices.
    """

    def __init__(self, name: str, carried: bool) -> None:
        self.name = name
        self.once = cache(self._make)
        self.days_ahead = _DAYS_PLANNED.get(name.partition("@")[0], 1) if carried else 1

    def _make(self, home: Home) -> tuple[Policy, Home]:
        """Return the planner and the multi-day home that it plans for.

        If the planner cannot guarantee the privacy band for all the days ahead, it is built for fewer days.
        """
        for days in range(self.days_ahead, 1, -1):
            with suppress(planners.Infeasible):
                return planners.make(self.name, longer := home.replace(days=days)), longer
        return planners.make(self.name, home), home

    def __call__(self, fold: Fold) -> tuple[Policy, Home]:
        """Return the policy for a fold, and the fold's home extended to as many days as the policy plans ahead."""
        if fold.usual is None or (is_planner(self.name) and _plain(self.name) not in _TUNED_ONCE):
            return self._make(fold.home)
        policy, usual = self.once(fold.usual)
        return replan(policy, home := fold.home.replace(days=usual.days)), home


def lasting_devices(home: Home) -> list[str]:
    """Return the names of the home's devices whose state carries over from one day to the next.

    A heater's temperature carries over, for example, but a car's state does not.
    """
    return [each.name for each in home.devices if not np.allclose(each.transitions[-1], each.initial, 0, 1e-12)]


def device_notes(home: Home) -> list[str]:
    """Return a note for a backtest's reader that the home's devices are simulated, or an empty list if it has none."""
    note = (
        f"The devices ({', '.join(each.name for each in home.devices)}) are simulated: their random events are sampled "
        "from the home's model, and every day has the home's weather. Their load is added to the metered usage, which "
        "must not already hold it. The costs include the devices' own costs, such as discomfort or an undercharged car."
    )
    if lasting := lasting_devices(home):
        note += f" The state of {' and '.join(lasting)} was carried from day to day, with the battery's charge."
    return [note] if home.devices else []


def simulate_afresh(name: str, folds: list[Fold], draws: int = 1) -> list[Run]:
    """Simulate the named planner on the folds' days, starting each day from the home's initial state of charge.

    Return one Run, or up to `draws` different runs if the planner is stochastic.
    """
    make = _Maker(name, carried=False)
    by_fold, predictions = [], []
    for index, fold in enumerate(folds):
        policy = make(fold)[0]
        seeds = range(index * draws, index * draws + (draws if as_planner(policy).remembers else 1))
        by_fold.append([simulate_any(policy, fold.home, fold.days, seed) for seed in seeds])
        predictions.append(_predicted(policy))
    weights = [len(fold.rows) for fold in folds]
    predicted = None if None in predictions else float(np.average(np.array(predictions), weights=weights))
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


def simulate_in_turn(
    name: str,
    folds: list[Fold],
    on_day: Callable[[int, int], None] = lambda done, total: None,
    final_cost: np.ndarray | None = None,
) -> Run:
    """Simulate the named planner on the folds' days in date order, carrying the battery's and devices' states over.

    For the `hindsight` planner only, `final_cost` gives the terminal cost of each state of charge after the last day.
    """
    order = sorted((at, index, place) for index, fold in enumerate(folds) for place, at in enumerate(fold.order))
    days = [(folds[index], folds[index].days.take(slice(place, place + 1))) for _, index, place in order]
    battery = folds[0].home.battery
    rng = np.random.default_rng(0)
    make = _Maker(name, carried=True)
    made: dict[int, tuple[Policy, Home]] = {}
    traces = []
    level = battery.initial_level
    device_states = days[0][1].first_state(days[0][0].home).device_states
    # Value stored energy at one price on all days, or holding it from a cheap day to an expensive one would count as a
    # gain.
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

"""Scoring a policy: exactly where the evidence allows it, otherwise on simulated days."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from paces_env.home.home import Home
from paces_env.home.state import State
from paces_env.home_file.loading import load_home
from paces_env.simulation.days import Days, episodes_for, sample_days
from paces_env.simulation.dynamics import Step, take_step
from paces_env.simulation.trace import Trace
from planners.abilities import Foresees, HasEnv, OwnBand, Slow, begin, has, only_simulated
from planners.exact.dp import DP
from planners.exact.solution import Solution
from planners.policy import Policy, played_on, repeatable
from planners.scoring.reached_states import Layer, TooManyStates, layers
from planners.scoring.regret import optimum_of, step_regret
from planners.scoring.repeatable import NotRepeatable, checked_layers
from planners.scoring.result import Result, Sample

DAYS = 2000
SLOW_DAYS = 100
# Past this, the optimum would cost far more than the score that was asked for.
_MAX_OPTIMUM_MB = 300

OnSlot = Callable[[float], None]


class NotExact(UserWarning):
    """A policy that did not declare memory or chance has one of them."""


def _quiet(slot: float) -> None:
    """Nobody follows the progress."""


def play(policy: Policy, home: Home, days: Days, seed: int = 0, on_slot: OnSlot = _quiet) -> Trace:
    """Play a batch of days under the same rules as the environment."""
    policy, rng = played_on(policy, home), np.random.default_rng([seed, 1])
    if home.devices and days.device_draws is None:  # Real days say nothing of the devices' chance.
        days = days.over(sample_days(home, days.episodes, seed))
    begin(policy, days, rng)
    return play_from(policy, home, days, days.first_state(home), home.steps, on_slot)


def play_from(policy: Policy, home: Home, days: Days, first: State, count: int, on_slot: OnSlot = _quiet) -> Trace:
    """`count` steps of these days, from the slot, progress, charge and devices' states of a batch."""
    start, steps = first.day * home.slots + first.slot, list[Step]()
    progress, levels, states = first.progress, first.level, first.device_states
    for t in range(start, start + count):
        state = days.state(home, t, progress * (t % home.slots > 0), levels, states)
        draws = days.device_draws[:, t + 1] if home.devices else None
        steps.append(take_step(home, state, policy.decide(state.batch()), draws))
        progress, levels, _, _, states = steps[-1]
        on_slot(t)
    return Trace.of(home, first.device_states, steps)


def _played(policy: Policy, home: Home, days: Days, seed: int, exact: bool, on_slot: OnSlot) -> Trace:
    """In one batch if the policy is known to keep its days apart. Else in turn, or all would share a hidden memory."""
    if exact or only_simulated(policy) or repeatable(policy):
        return play(policy, home, days, seed, on_slot)
    count, traces = days.episodes, []
    for day in range(count):
        traces.append(play(policy, home, days.take(slice(day, day + 1))))
        on_slot((day + 1) * home.steps / count - 1)
    return Trace.joined(traces)


def slot_totals(layer: Layer) -> np.ndarray:
    """What one slot adds to the objective, the bill, the excess, the breach probability and the overload."""
    outcome = layer.effect.outcome
    cost, bill, excess_wh, overload_wh = (
        (layer.chance * part).sum() for part in (outcome.cost, outcome.bill, outcome.excess_wh, outcome.overload_wh)
    )
    return np.array([cost, bill, excess_wh, layer.clean_chance[outcome.excess_wh > 0].sum(), overload_wh])


def expectation(policy: Policy, home: Home) -> tuple[float, float, float, float]:
    """The exact objective, bill, excess and breach probability of a policy that is known to have no memory."""
    objective, bill, excess_wh, breach, _ = (sum(map(slot_totals, layers(policy, home))) / np.array(home.days)).tolist()
    return objective, bill, excess_wh, min(breach, 1.0)


def _exact_rows(policy: Policy, home: Home, optimum: Solution | None) -> np.ndarray | None:
    """For each slot, `slot_totals` and then the expected regret. None if they cannot be trusted."""
    try:
        return np.array(
            [
                [
                    *slot_totals(layer),
                    (step_regret(optimum, layer.state, layer.effect) * layer.chance).sum() if optimum else np.nan,
                ]
                for layer in checked_layers(policy, home)
            ]
        )
    except NotRepeatable:
        if not only_simulated(policy):
            warnings.warn(
                "This policy was not shown to depend on the state alone, so it was simulated one day at a time. If it "
                "has memory or acts at random, give it reset(count, rng), or score it with planners.evaluate_agent.",
                NotExact,
                stacklevel=1,
            )
        return None
    except TooManyStates:
        return None


def play_any(policy: Policy, home: Home, days: Days, seed: int = 0) -> Trace:
    """`play`, for a policy that may hide a memory."""
    policy = played_on(policy, home)
    return _played(policy, home, days, seed, repeatable(policy) or _exact_rows(policy, home, None) is not None, _quiet)


class Assessment(NamedTuple):
    result: Result
    trace: Trace
    days: Days
    sample: Sample
    loss_by_slot: np.ndarray | None  # the expected regret of each slot


def assess(
    policy: Policy,
    home: Home,
    days: Days,
    seed: int,
    optimum: Solution | None,
    on_slot: OnSlot = _quiet,
    by_slot: bool = True,
) -> Assessment:
    """A policy's result with what lies behind it. Without `by_slot`, an exact result skips the losses."""
    policy = played_on(policy, home)
    rows = _exact_rows(policy, home, optimum if by_slot else None)
    own = policy.own_env(home) if rows is None and has(policy, HasEnv) else None
    by_regret = rows is None and not has(policy, Foresees)  # Regret is blind to what foresight gains.
    if own:
        report = None if on_slot is _quiet else lambda _, done, count: on_slot(done * home.steps / count - 1)
        trace, days, by_regret = own.play_on(home, days.episodes, seed, report)
    else:
        trace = _played(policy, home, days, seed, rows is not None, on_slot)
    sample = Sample.of(trace, days, optimum if by_regret else None)
    result = sample.result(optimum.objective if optimum else None)
    if rows is None:
        result = replace(result, why_played=getattr(policy, "unknown", None) if own else None)
        return Assessment(result, trace, days, sample, sample.regret.mean(axis=0) if sample.regret.size else None)
    rows = rows.reshape(home.days, home.slots, -1).mean(axis=0)
    objective, bill, excess_wh, breach, overload_wh = rows[:, :-1].sum(axis=0).tolist()
    breach = min(breach, 1.0)
    figures: dict[str, Any] = {"objective": objective, "bill": bill, "excess_wh": excess_wh, "overload_wh": overload_wh}
    figures |= {"objective_interval": (objective, objective), "breach_interval": (breach, breach)}
    result = replace(result, **figures, breach_probability=breach, exact=True, method="exact")
    return Assessment(result, trace, days, sample, rows[:, -1] if optimum and by_slot else None)


def evaluate(policy: Policy, home: Home | str | Path, *, days: int | None = None, seed: int = 0) -> Result:
    """Score a policy on a home: exactly if it depends on the state alone, and else on simulated days.

    Args:
        policy: From `make`, `from_function`, `from_agent` or `from_model`, or any `Policy`.
        home: A preset's name, the path of a home file, or a `Home`.
        days: How many days to simulate: 2,000 by default, or 100 for a slow planner.
        seed: Chooses those days, the same for every policy.

    Returns:
        The expected figures for one day. `horizon-mean` answers to a band of its own, so its objective has no penalty.

    Raises:
        InputError: If the policy was made for another home, or gives a malformed decision.

    Example:
        >>> result = planners.evaluate(planners.make("rule", "tiny"), "tiny")
        >>> result.exact, result.objective > result.optimum
        (True, True)
    """
    home = load_home(home)
    if days is None:
        days = SLOW_DAYS if has(policy, Slow) else DAYS
    drawn = sample_days(home, episodes_for(home, days), seed)
    optimum: Solution | None
    if has(policy, OwnBand):
        home, optimum = home.replace(penalty_per_kwh=0), None
    elif type(policy) is DP and policy.home == home:
        optimum = policy.solution
    else:
        optimum = optimum_of(home, _MAX_OPTIMUM_MB)
    return assess(policy, home, drawn, seed, optimum, by_slot=False).result

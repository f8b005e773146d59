"""Policy evaluation: exact for a policy that depends on the state alone, and otherwise by Monte Carlo simulation."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paces_env.home.device import device_figures
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.mdp.state import State, Step
from paces_env.simulation.days import Days, episodes_for, sample_days
from paces_env.simulation.dynamics import take_step
from paces_env.simulation.trace import Trace
from planners.exact.dp import DP
from planners.exact.problem import Problem
from planners.exact.solution import Solution
from planners.policy import Planner, Policy, as_planner, for_home
from planners.scoring.dense_push import TooManyStates
from planners.scoring.expectation import Expected, expected_figures
from planners.scoring.intervals import share_interval
from planners.scoring.regret import optimum_of
from planners.scoring.repeatable import NotRepeatable, checked
from planners.scoring.result import Result, Sample

DAYS = 2000
SLOW_DAYS = 100
# Above this table size, solving for the optimum would take far longer than the evaluation itself.
_MAX_OPTIMUM_MB = 300
_MAX_HELD_MB = 20

OnSlot = Callable[[float], None]


class NotExact(UserWarning):
    """Warns that a policy was simulated, not scored exactly, as it seems to have undeclared memory or randomness."""


def _ignore_progress(slot: float) -> None:
    """The default progress callback, which does nothing."""


def simulate(policy: Policy, home: Home, days: Days, seed: int = 0, on_slot: OnSlot = _ignore_progress) -> Trace:
    """Roll out the policy on a batch of days, with the environment's dynamics, and return the trajectories."""
    policy, rng = for_home(policy, home), np.random.default_rng([seed, 1])
    if days.device_draws is None:  # Real days say nothing of the devices' randomness.
        days = days.over(sample_days(home, days.episodes, seed))
    policy.begin(days, rng)
    return simulate_from(policy, home, days, days.first_state(home), home.steps, on_slot)


def simulate_from(
    policy: Policy, home: Home, days: Days, first: State, count: int, on_slot: OnSlot = _ignore_progress
) -> Trace:
    """Roll out the policy for `count` steps of these days, starting from the batch of states `first`."""
    start, steps = first.day * home.slots + first.slot, list[Step]()
    progress, levels, states = first.progress, first.level, first.device_states
    for t in range(start, start + count):
        state = days.state(home, t, progress * (t % home.slots > 0), levels, states)
        steps.append(take_step(home, state, policy.decide(state.batch()), days.draws_at(t + 1)))
        progress, levels, _, _, states = steps[-1]
        on_slot(t)
    return Trace.of(home, first.device_states, steps)


def _roll_out(policy: Planner, home: Home, days: Days, seed: int, exact: bool, on_slot: OnSlot) -> Trace:
    """Simulate the days in one batch, or one at a time if the policy may have undeclared memory.

    In a batch, such a memory would be shared between the days.
    """
    if exact or policy.only_simulated or not policy.needs_check:
        return simulate(policy, home, days, seed, on_slot)
    count, traces = days.episodes, []
    for day in range(count):
        traces.append(simulate(policy, home, days.take(slice(day, day + 1))))
        on_slot((day + 1) * home.steps / count - 1)
    return Trace.joined(traces)


def expectation(policy: Policy, home: Home) -> tuple[float, float, float, float]:
    """The exact expected cost, bill, energy outside the band and breach probability of a memoryless policy."""
    return expected_figures(policy, home)[:4]


def _exact(policy: Planner, home: Home, optimum: Solution | None = None) -> Expected | None:
    """Evaluate the policy exactly, or return None if it must be simulated instead.

    That is so if it has memory, acts at random, is slow, or reaches too many states.
    """
    try:
        with checked(policy, home) as watched:
            return expected_figures(watched, home, optimum)
    except NotRepeatable:
        if not policy.only_simulated:
            warnings.warn(
                "This policy was not shown to depend on the state alone, so it was simulated one day at a time. If it "
                "has memory or acts at random, give it reset(count, rng), or score it with planners.evaluate_agent.",
                NotExact,
                stacklevel=1,
            )
        return None
    except TooManyStates:
        return None


def simulate_any(policy: Policy, home: Home, days: Days, seed: int = 0) -> Trace:
    """Simulate a policy that may have undeclared memory: check it first, and run one day at a time if it fails."""
    policy = for_home(policy, home)
    return _roll_out(
        policy, home, days, seed, not policy.needs_check or _exact(policy, home) is not None, _ignore_progress
    )


class Assessment(NamedTuple):
    result: Result
    trace: Trace
    days: Days
    sample: Sample
    loss_by_slot: np.ndarray | None  # the expected regret of each slot


def _exact_result(
    home: Home, found: Expected, optimum: Solution | None, count: int, breached: Callable[[], np.ndarray]
) -> Result:
    """Build a `Result` from exact expected values.

    Only the breach probability of the band around each day's own mean needs simulation. `breached` is called when that
    is first read, and says which of `count` simulated episodes leave that band.
    """
    breached = cache(breached)
    return Result(
        *found[:4],
        exact=True,
        objective_interval=(found.objective, found.objective),
        breach_interval=(found.breach_probability, found.breach_probability),
        own_mean_breach_probability=lambda: float(breached().mean()),
        own_mean_breach_interval=lambda: share_interval(breached()),
        days=count * home.days,
        optimum=optimum.objective if optimum else None,
        overload_wh=found.overload_wh,
        devices=device_figures(home.devices, found.device_visits),
    )


def _simulated(
    policy: Planner, home: Home, days: Days, seed: int, optimum: Solution | None, on_slot: OnSlot
) -> Assessment:
    own = policy.own_env(home)
    by_regret = not policy.foresees  # The regret estimator is biased for a policy with foresight.
    if own:
        report = None if on_slot is _ignore_progress else lambda _, done, count: on_slot(done * home.steps / count - 1)
        trace, days, by_regret = own.simulate_on(home, days.episodes, seed, report)
    else:
        trace = _roll_out(policy, home, days, seed, False, on_slot)
    sample = Sample.of(trace, days, optimum if by_regret else None)
    result = replace(
        sample.result(optimum.objective if optimum else None),
        why_played=getattr(policy, "unknown", None) if own else None,
        devices=device_figures(home.devices, trace.device_visits()),
    )
    return Assessment(result, trace, days, sample, sample.regret.mean(axis=0) if sample.regret.size else None)


def assess(
    policy: Policy, home: Home, days: Days, seed: int, optimum: Solution | None, on_slot: OnSlot = _ignore_progress
) -> Assessment:
    """Evaluate a policy for a report: its `Result`, its trajectories on `days`, and each slot's expected regret."""
    policy = for_home(policy, home)
    if (found := _exact(policy, home, optimum)) is None:
        return _simulated(policy, home, days, seed, optimum, on_slot)
    trace = simulate(found.recording or policy, home, days, seed)
    on_slot(home.steps - 1)
    result = _exact_result(home, found, optimum, days.episodes, lambda: trace.own_mean_breached)
    return Assessment(result, trace, days, Sample.of(trace, days, None), found.loss_by_slot)


def evaluate(policy: Policy, home: Home | str | Path, *, days: int | None = None, seed: int = 0) -> Result:
    """Compute a policy's expected daily cost: exactly if it depends on the state alone, and otherwise by simulation.

    Args:
        policy: From `make`, `from_function`, `from_agent` or `from_model`, or any `Policy`.
        home: A preset's name, the path of a home file, or a `Home`.
        days: How many days to simulate: 2,000 by default, or 100 for a slow planner.
        seed: Seeds the simulated days. One seed gives every policy the same days (common random numbers).

    Returns:
        The expected figures for one day. `horizon-mean` keeps a band of its own, so its objective has no penalty.

    Raises:
        InputError: If the policy was made for another home, or gives a malformed decision.

    Example:
        >>> result = planners.evaluate(planners.make("rule", "tiny"), "tiny")
        >>> result.exact, result.objective > result.optimum
        (True, True)
    """
    home, policy = load_home(home), as_planner(policy)
    if days is None:
        days = SLOW_DAYS if policy.slow else DAYS
    count = episodes_for(home, days)
    optimum: Solution | None
    if policy.own_band:
        home, optimum = home.replace(penalty_per_kwh=0), None
    elif type(policy) is DP and policy.home == home:
        optimum = policy.solution
    else:
        optimum = optimum_of(home, _MAX_OPTIMUM_MB)
    policy, draw = for_home(policy, home), cache(partial(sample_days, home, count, seed))
    if (found := _exact(policy, home)) is None:
        return _simulated(policy, home, draw(), seed, optimum, _ignore_progress).result
    to_simulate = (found.recording or policy) if home.privacy else None

    def breached() -> np.ndarray:
        return np.zeros(count) if to_simulate is None else simulate(to_simulate, home, draw(), seed).own_mean_breached

    result = _exact_result(home, found, optimum, count, breached)
    # Simulate only when the own-mean figures are read, unless the policy may change meanwhile or is large to hold.
    lazy = to_simulate is not policy or (policy.decides_rows(home) and Problem.of(home).table_mb <= _MAX_HELD_MB)
    return result if lazy else replace(result)

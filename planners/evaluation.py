"""Scoring a policy: exactly where that is possible, otherwise on simulated days."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from paces_env.days import Days, sample_days
from paces_env.dynamics import Outcome, State, step
from paces_env.home import Home
from paces_env.homefile import load_home
from paces_env.trace import Trace
from planners.policy import Policy, begin, check_policy
from planners.reach import Layer, layers

DAYS = 2000
SLOW_DAYS = 100
Z95 = 1.959964


@dataclass(frozen=True)
class Result:
    """Expected figures for one day. Money is in the prices' currency, and intervals are 95%."""

    objective: float
    bill: float
    excess_wh: float
    breach_probability: float
    exact: bool  # if so, the four figures above have no sampling error
    objective_interval: tuple[float, float]
    breach_interval: tuple[float, float]
    own_mean_breach_probability: float  # of the band around the day's own mean; always simulated
    own_mean_breach_interval: tuple[float, float]
    days: int


def play(
    policy: Policy, home: Home, days: Days, seed: int = 0, on_slot: Callable[[int], None] = lambda slot: None
) -> Trace:
    """Play a batch of days under the same rules as the environment."""
    check_policy(policy, home)
    begin(policy, days, np.random.default_rng([seed, 1]))
    count = len(days.usage_wh)
    progress = np.zeros((count, len(home.appliances)), np.int64)
    levels = np.full(count, home.battery.initial_level)
    outcomes, history = [], []
    for t in range(home.slots):
        state = State(t, progress, levels, days.usage_states[:, t], days.usage_wh[:, t]).batch()
        progress, levels, outcome = step(home, state, policy.decide(state.take(np.arange(count))))
        outcomes.append(outcome)
        history.append(progress)
        on_slot(t)
    return Trace(home, Outcome(*np.stack(outcomes, axis=2)), np.stack(history, axis=1))


def needs_simulation(policy: Policy, home: Home) -> bool:
    """Whether the policy has memory, draws at random, knows the future, or is too slow to ask everywhere."""
    if hasattr(policy, "reset") or hasattr(policy, "foresee") or getattr(policy, "slow", False):
        return True
    # One that acts at random without saying so must not be called exact either.
    first, again = (play(policy, home, sample_days(home, 16)) for _ in range(2))
    return not (np.array_equal(first.outcome, again.outcome) and np.array_equal(first.progress, again.progress))


def slot_totals(layer: Layer) -> np.ndarray:
    """What one slot adds to the objective, the bill, the excess and the breach probability."""
    outcome = layer.outcome
    expected = np.array([outcome.cost, outcome.bill, outcome.excess_wh]) @ layer.chance
    return np.append(expected, layer.clean_chance[outcome.excess_wh > 0].sum())


def expectation(policy: Policy, home: Home) -> tuple[float, float, float, float]:
    """The exact objective, bill, excess and breach probability of a policy without memory."""
    objective, bill, excess_wh, breach = np.sum([slot_totals(layer) for layer in layers(policy, home)], axis=0).tolist()
    return objective, bill, excess_wh, min(breach, 1.0)


def share_interval(hits: np.ndarray) -> tuple[float, float]:
    """Wilson's interval, which stays honest at a share of 0 or 1."""
    share, weight = float(hits.mean()), Z95**2 / len(hits)
    middle = (share + weight / 2) / (1 + weight)
    half = (weight * share * (1 - share) + weight**2 / 4) ** 0.5 / (1 + weight)
    return min(share, max(0.0, middle - half)), max(share, min(1.0, middle + half))


def mean_interval(values: np.ndarray) -> tuple[float, float]:
    """Student's interval; unbounded for a single value."""
    from scipy.special import stdtrit

    count, mean = len(values), float(np.mean(values))
    half = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / count**0.5) if count > 1 else np.inf
    return mean - half, mean + half


def evaluate(policy: Policy, home: Home | str | Path, *, days: int | None = None, seed: int = 0) -> Result:
    """Score a policy on a home: exactly if it has no memory, otherwise on `days` simulated days.

    A seed gives every policy the same days. `horizon-mean` answers to a band of its own, so its objective
    has no penalty term.
    """
    home = load_home(home)
    if days is None:
        days = SLOW_DAYS if getattr(policy, "slow", False) else DAYS
    trace = play(policy, home, sample_days(home, days, seed), seed)
    exact = not needs_simulation(policy, home)
    if getattr(policy, "own_band", False):
        home = home.replace(penalty_per_kwh=0)
    if exact:
        objective, bill, excess_wh, breach = expectation(policy, home)
        intervals = (objective, objective), (breach, breach)
    else:
        sampled = (trace.objective, trace.bill, trace.excess_wh, trace.excess_wh > 0)
        objective, bill, excess_wh, breach = (float(values.mean()) for values in sampled)
        intervals = mean_interval(trace.objective), share_interval(trace.excess_wh > 0)
    own = trace.own_mean_breached
    return Result(objective, bill, excess_wh, breach, exact, *intervals, float(own.mean()), share_interval(own), days)

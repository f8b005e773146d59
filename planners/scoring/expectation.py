"""Exact evaluation of a memoryless policy: push its state distribution through each step, and sum expected costs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.distribution import Layer
from paces_env.mdp.state import State
from planners.exact.kernels.forward import BILL, BREACH, COST, EXCESS_WH, GAINED, OVERLOAD_WH, REGRET, TOTALS
from planners.exact.solution import Solution
from planners.policy import Policy, as_planner
from planners.scoring.dense_push import DensePush, check_reached, fits_densely
from planners.scoring.regret import step_regret

_PLAIN = ContextVar("plain", default=False)


class Expected(NamedTuple):
    """A policy's exact expected cost, bill, energy outside the privacy band and other totals, per day."""

    objective: float
    bill: float
    excess_wh: float
    breach_probability: float
    overload_wh: float
    charge_gained_wh: float
    loss_by_slot: np.ndarray | None  # the expected regret of each slot
    device_visits: np.ndarray  # the probability of each row of the devices' table
    by_step: np.ndarray  # (steps, 2): the expected objective and excess of each
    recording: Policy | None = None  # replays the policy's decisions, so that it need not be queried again

    @classmethod
    def mixed(cls, parts: "list[tuple[float, Expected]]") -> "Expected":
        """The expected totals of a mixture of policies: the weighted mean of the (probability, totals) pairs."""
        probabilities, figures = zip(*parts, strict=True)
        fields: Any = (
            None if each[0] is None else sum(map(mul, probabilities, each))
            for each in zip(*(part._replace(recording=None) for part in figures), strict=True)
        )
        return cls(*fields)


@contextmanager
def plain_operators(wanted: bool = True) -> Iterator[None]:
    """Within this context, evaluate policies in plain NumPy instead of with the compiled kernels.

    For a few evaluations of a small home, that is quicker than compiling.
    """
    token = _PLAIN.set(wanted)
    try:
        yield
    finally:
        _PLAIN.reset(token)


def layers(policy: Policy, home: Home) -> Iterator[Layer]:
    """Yield, for each step of an episode, the policy's reachable states, their probabilities and its decisions."""
    planner, now = as_planner(policy), home.mdp.initial
    for _ in range(home.steps):
        check_reached(int(now.reachable.sum()))
        layer, now = home.mdp.push_forward(now, lambda state: planner.choices(home, state))
        yield layer


def occupancy(policy: Policy, home: Home) -> Iterator[tuple[State, np.ndarray]]:
    """Yield, for each step of an episode, the distinct states that the policy reaches, and their probabilities."""
    for layer in layers(policy, home):
        # A stochastic policy has an entry for each of its actions in a state.
        cells = layer.origin * home.exogenous.sizes[layer.state.slot] + layer.exogenous_state
        _, first, own = np.unique(cells, return_index=True, return_inverse=True)
        yield layer.state.take(first), np.bincount(own, layer.probability)


def _plain_push(policy: Policy, home: Home, optimum: Solution | None, totals: np.ndarray, visits: np.ndarray) -> None:
    for own, (state, effect, probability, unbreached, *_) in zip(totals, layers(policy, home), strict=True):
        outcome, regret = effect.outcome, step_regret(optimum, state, effect) if optimum else 0 * probability
        figures = (
            outcome.cost,
            outcome.bill,
            outcome.excess_wh,
            outcome.overload_wh,
            effect.levels - state.level,
            regret,
        )
        own[[COST, BILL, EXCESS_WH, OVERLOAD_WH, GAINED, REGRET]] = [(probability * each).sum() for each in figures]
        own[BREACH] = unbreached[outcome.excess_wh > 0].sum()
        rows = home.mdp.devices.row_numbers(state.slot, effect.device_states, effect.options)
        np.add.at(visits, rows, probability[:, None])


def expected_figures(policy: Policy, home: Home, optimum: Solution | None = None) -> Expected:
    """Compute a memoryless policy's exact expected cost and other totals per day.

    Given the home's optimal solution `optimum`, the result also has the expected regret of each slot.
    """
    planner, recording = as_planner(policy), None
    if planner.parts:
        return Expected.mixed([(share, expected_figures(part, home, optimum)) for share, part in planner.parts])
    totals, visits = np.zeros((home.steps, TOTALS)), np.zeros(len(home.mdp.devices.rows))
    if fits_densely(home.mdp) and not _PLAIN.get():
        recording = DensePush(home).run(planner, optimum, totals, visits)
    else:
        _plain_push(planner, home, optimum, totals, visits)
    daily = (totals.sum(axis=0) / home.days).tolist()
    return Expected(
        objective=daily[COST],
        bill=daily[BILL],
        excess_wh=daily[EXCESS_WH],
        breach_probability=min(daily[BREACH], 1.0),
        overload_wh=daily[OVERLOAD_WH],
        charge_gained_wh=daily[GAINED] * home.battery.step_wh,
        loss_by_slot=totals[:, REGRET].reshape(home.days, -1).mean(axis=0) if optimum else None,
        device_visits=visits / home.days,
        by_step=totals[:, [COST, EXCESS_WH]],
        recording=recording,
    )

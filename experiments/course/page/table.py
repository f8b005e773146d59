"""Precompute every reachable state of the browser game, with each action's outcome, for the page to look up."""

from typing import Any

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.mdp.state import State, Step
from paces_env.simulation.batch import CENTS
from paces_env.simulation.dynamics import take_step
from paces_env.tiny import TinyEnv
from planners.exact.solution import Solution
from planners.scoring.regret import step_regret


def tidy(values: Any) -> Any:
    """Return numbers as plain lists, rounded to nine decimals.

    Floating-point noise would double the web page's size.
    """
    return (np.round(values, 9) + 0).tolist()


def _applied_action(state: State, effect: Step) -> np.ndarray:
    """Return what each step of a batch really did, as a row: a bitmask of the appliances run, and the battery move."""
    running = (effect.progress > state.progress) @ (1 << np.arange(state.progress.shape[1]))
    return np.column_stack([running, effect.levels - state.level])


def _slot_table(env: TinyEnv, numbers: np.ndarray, optimum: Solution | None) -> dict[int, dict[str, Any]]:
    """Return the browser game's table entries for the states `numbers`, which are all in one time slot.

    Each entry describes a state and lists its actions' outcomes. Actions that have the same effect are listed once.
    """
    home, count = env.home, len(env.P[0])
    numbers, actions = np.repeat(numbers, count), np.tile(np.arange(count), len(numbers))
    state = env.states_of(numbers).batch()
    effect = take_step(home, state, env.decision_of(actions))
    _, kept = np.unique(np.column_stack([numbers, _applied_action(state, effect)]), axis=0, return_index=True)
    numbers, actions, state, effect = numbers[kept], actions[kept], state.take(kept), effect.take(kept)
    branches = [env.P[number][action] for number, action in zip(numbers.tolist(), actions.tolist(), strict=True)]
    done = _applied_action(state, effect)
    outcome = effect.outcome
    figures = {
        "running": done[:, 0],
        "move": done[:, 1],
        "appliances_w": outcome.appliances_wh / home.slot_hours,
        "battery_w": outcome.battery_wh / home.slot_hours,
        "meter_w": outcome.meter_wh / home.slot_hours,
        "outside_w": outcome.excess_wh / home.slot_hours,
        "charge_wh": outcome.charge_wh,
        "bill": CENTS * outcome.bill,
        "penalty": CENTS * home.penalty_per_kwh * outcome.excess_wh * KWH_PER_WH,
        "cost": [-each[0][2] for each in branches],
    }
    if optimum:
        best = _applied_action(state, take_step(home, state, optimum.best(state)[0]))
        figures |= {"loss": CENTS * step_regret(optimum, state, effect), "best": 1 * (done == best).all(axis=1)}
    columns = {name: tidy(values) for name, values in figures.items()}
    columns["next"] = [[after for _, after, _, over in each if not over] for each in branches]
    table = {}
    for number, first, rows in np.transpose(np.unique(numbers, return_index=True, return_counts=True)).tolist():
        now = env.describe(number)
        table[number] = {
            "usage_state": int(state.usage_state[first]),
            "usage_w": now.usage_w,
            "charge_wh": now.charge_wh,
            "progress": now.progress,
            "choices": {name: column[first : first + rows] for name, column in columns.items()},
        }
    return table


def state_table(env: TinyEnv, optimum: Solution | None) -> dict[int, dict[str, Any]]:
    """Return the browser game's table: each reachable state, by its index, with the outcome of each action in it.

    Money is in cents. Given an `optimum`, each action also has its regret (`loss`) and whether it is optimal (`best`).
    """
    table: dict[int, dict[str, Any]] = {}
    numbers = np.flatnonzero(env.initial_state_distrib)
    while len(numbers):
        table |= (found := _slot_table(env, numbers, optimum))
        numbers = np.unique([after for state in found.values() for each in state["choices"]["next"] for after in each])
    return table

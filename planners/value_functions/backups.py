"""The compiled Bellman backup over one action space (a control), and the greedy decision in any one state.

A control may reach fewer battery moves than are legal. Whatever an action asks for, the charge only clips the move. So
the moves within reach are found once for all charge levels, as if the battery were neither full nor empty.
"""

from typing import NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Floats, Ints, Ints2
from paces_env.mdp.exogenous import ExogenousArrays
from paces_env.mdp.layout import choose, find_choices, find_progress
from paces_env.mdp.rules import Demand, Rules, demand_of, move_costs, moves_allowed
from paces_env.simulation.decoding import BAND_LEVELS, DISCRETE, SETPOINT
from paces_env.simulation.steering import steer_within
from planners.exact.kernels.backward import Table, Workspace, block_ahead
from planners.exact.kernels.forward import Decisions, asked_by
from planners.exact.kernels.lanes import LANES, lesser, load, store
from planners.exact.kernels.lookahead import TIE, TIE_AT_ZERO
from planners.exact.kernels.mixing import find_successors


class Reach(NamedTuple):
    """The action space (control) that a Bellman backup minimises over, and what it needs beside the MDP's arrays."""

    control: int  # the control's place in CONTROLS
    leftover_per_step: float  # what one more level of charge is worth
    moves: Ints  # scratch, with an entry for every move


class States(NamedTuple):
    """A batch of MDP states of one time slot, as indices: appliances' progress, devices, exogenous state and charge."""

    progress: Ints2
    device_states: Ints  # of all devices, as one number
    exogenous_states: Ints
    levels: Ints


@inlined
def stage_cost(rules: Rules, period: int, price_per_kwh: float, demand: Demand, move: int, leftover: float) -> float:
    """One slot's cost under a legal battery move: bill, penalties and wear, less the worth of the charge gained.

    `leftover` is the worth of one level of charge. The devices' own costs, such as discomfort, are left out.
    """
    bill, penalties, wear, _, _ = move_costs(rules, rules.breakpoints[period], price_per_kwh, demand, move)
    return bill + penalties + wear - leftover * move


@inlined
def _clipped(rules: Rules, level: int, move: int) -> int:
    """Clip a battery move from charge `level`, so that it stops at the battery's reserve and when it is full."""
    return min(max(move, min(rules.reserve - level, 0)), rules.top - level)


@inlined
def _list_moves(rules: Rules, reach: Reach, demand: Demand) -> int:
    """Fill `reach.moves` with the battery moves that an action can ask for, in rising order; return their number."""
    least, greatest = moves_allowed(rules, demand)
    least, count = min(least, greatest), 0
    if reach.control == DISCRETE:
        for i in range(BAND_LEVELS):
            reach.moves[count] = steer_within(rules, least, greatest, demand, i * 2 / (BAND_LEVELS - 1) - 1)
            count += count == 0 or reach.moves[count] != reach.moves[count - 1]
        return count
    low, high = least, greatest
    if reach.control == SETPOINT:
        low, high = (
            steer_within(rules, least, greatest, demand, -1.0),
            steer_within(rules, least, greatest, demand, 1.0),
        )
    for move in range(low, high + 1):
        reach.moves[move - low] = move
    return high - low + 1


@inlined
def _lower(values: np.ndarray, to: int, ahead: np.ndarray, at: int, count: int, cost: float) -> None:
    """Set values[to + i] = min(values[to + i], cost + ahead[at + i]) for each i under `count`."""
    if count < LANES:
        for i in range(count):
            values[to + i] = min(values[to + i], cost + ahead[at + i])
        return
    for block in range(0, count, LANES):
        i = min(block, count - LANES)  # The last vector overlaps the one before, not the end.
        store(values, to + i, lesser(load(values, to + i), load(ahead, at + i), cost))


@kernel
def optimal_backup(
    rules: Rules, exogenous: ExogenousArrays, table: Table, work: Workspace, reach: Reach, t: int, values: Floats
) -> None:
    """Do slot t's Bellman backup: lower each state's entry of `values`, which begins infinite, to its least Q-value.

    The Q-values come from the post-decision values in `table`, for the actions of the action space in `reach`.
    """
    (usage_wh, solar_wh, prices), size, levels = exogenous.levels, exogenous.sizes[t], rules.top + 1
    for block in range(int(table.layout.combinations[t]) * table.device_states):
        find_progress(rules.timing, table.layout, t, block // table.device_states, work.progress, work.free)
        choices = find_choices(rules, table.layout, t, work.progress, work.free)
        for option in range(table.device_options):
            own = find_successors(table.devices, t, block % table.device_states, option, work.successors, False)
            for chosen in range(1 << choices.free if own.successors else 0):
                load_wh, then = choose(rules, table.layout.strides[t + 1], work.progress, work.free, choices, chosen)
                first = block_ahead(table, t, then, size * levels, own.successors, work.successors)
                ahead = table.values if own.successors == 1 else work.successors.mixed
                for u in range(size):
                    period, price = exogenous.periods[t, u], prices[t, u]
                    demand = demand_of(rules, period, load_wh + own.load_wh, usage_wh[t, u], solar_wh[t, u], price)
                    count, to, at = _list_moves(rules, reach, demand), (block * size + u) * levels, first + u * levels
                    for move in reach.moves[:count]:
                        cost = own.cost + stage_cost(rules, period, price, demand, move, reach.leftover_per_step)
                        level = rules.reserve - move if move < 0 else 0
                        _lower(values, to + level, ahead, at + level + move, levels - level - max(move, 0), cost)
                    low, high = reach.moves[0], reach.moves[count - 1]
                    for level in range(levels):  # Near either end, the charge clips a move to one that is not listed.
                        for move in _clipped(rules, level, low), _clipped(rules, level, high):
                            if not low <= move <= high or (count <= high - low and low < move < high):
                                cost = stage_cost(rules, period, price, demand, move, reach.leftover_per_step)
                                values[to + level] = min(values[to + level], own.cost + cost + ahead[at + level + move])


@kernel
def greedy(
    rules: Rules,
    exogenous: ExogenousArrays,
    table: Table,
    work: Workspace,
    reach: Reach,
    t: int,
    states: States,
    out: Decisions,
) -> None:
    """Write to `out` each state's decision of least Q-value, among those that the action space in `reach` allows."""
    (usage_wh, solar_wh, prices), size, levels = exogenous.levels, exogenous.sizes[t], rules.top + 1
    successors = work.successors
    for s in range(len(states.levels)):
        progress, u, level, best = states.progress[s], states.exogenous_states[s], states.levels[s], np.inf
        period, price = exogenous.periods[t, u], prices[t, u]
        choices = find_choices(rules, table.layout, t, progress, work.free)
        for option in range(table.device_options):
            own = find_successors(table.devices, t, states.device_states[s], option, successors, False)
            for chosen in range(1 << choices.free if own.successors else 0):
                load_wh, then = choose(rules, table.layout.strides[t + 1], progress, work.free, choices, chosen)
                demand = demand_of(rules, period, load_wh + own.load_wh, usage_wh[t, u], solar_wh[t, u], price)
                count, at = _list_moves(rules, reach, demand), table.offsets[t] + u * levels + level
                for wanted in reach.moves[:count]:
                    move = _clipped(rules, level, wanted)
                    value = own.cost + stage_cost(rules, period, price, demand, move, reach.leftover_per_step)
                    for way in range(own.successors):
                        block = then * table.device_states + successors.numbers[way]
                        value += successors.probabilities[way] * table.values[at + block * size * levels + move]
                    if value + TIE * abs(value) + TIE_AT_ZERO < best:
                        best, out.moves[s], out.options[s] = value, move, option
                        out.asked[s] = asked_by(chosen, work.free, choices)

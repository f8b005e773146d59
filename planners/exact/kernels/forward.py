"""The compiled fast path of `MDP.push_forward`, which advances a policy's state distribution by one time slot.

A distribution is laid out like the value function in `backward`: a block for each progress number and state of the
devices, in it a row for each exogenous state, and in that the charge levels, padded to whole SIMD vectors. Decisions
have the same layout.
"""

from typing import NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined, kernel
from paces_env.jit.signatures import Flags, Floats, Ints
from paces_env.mdp.devices import OPTIONS, STATES, row_number
from paces_env.mdp.exogenous import ExogenousArrays, can_move, probabilities_at, type_of
from paces_env.mdp.layout import Choices, choose, find_choices, find_progress
from paces_env.mdp.rules import Rules, demand_of, move_costs, moves_allowed, within_charge
from planners.exact.kernels.backward import Table, Workspace
from planners.exact.kernels.lanes import LANES, filled, store
from planners.exact.kernels.mixing import find_successors, mix_blocks
from planners.exact.kernels.row_minima import VALUES, copy_row

# A slot's expected totals. COST leaves out the value of the charge gained, which is added later from GAINED.
COST, BILL, EXCESS_WH, BREACH, OVERLOAD_WH, GAINED, REGRET = range(7)
TOTALS = REGRET + 1


class Distribution(NamedTuple):
    probabilities: Floats
    clean: Floats  # the probability of being in each state with no excess yet that day; empty without a band
    reached: Flags  # whether each block has positive probability; the others are uninitialised


class Decisions(NamedTuple):
    asked: Ints  # a bit for each appliance that is told to run
    options: Ints  # of all devices, as one number
    moves: Ints


@inlined
def row_at(work: Workspace, exogenous_size: int, block: int, exogenous_state: int) -> int:
    return (block * exogenous_size + exogenous_state) * work.span


@inlined
def chosen_by(asked: int, free: np.ndarray, choices: Choices) -> int:
    """Convert a bit mask over all appliances into a bit mask over only those that are free to run in this slot."""
    chosen = 0
    for j in range(choices.free):
        chosen |= (asked >> free[j] & 1) << j
    return chosen


@inlined
def asked_by(chosen: int, free: np.ndarray, choices: Choices) -> int:
    """Convert a bit mask over the appliances that are free to run in this slot into a bit mask over all appliances."""
    asked = 0
    for j in range(choices.free):
        asked |= (chosen >> j & 1) << free[j]
    return asked


@inlined
def _open(after: Distribution, block: int, size: int) -> None:
    if not after.reached[block]:
        after.reached[block] = True
        for i in range(block * size, (block + 1) * size, LANES):
            store(after.probabilities, i, filled(0.0))
            if len(after.clean):
                store(after.clean, i, filled(0.0))


@inlined
def _count_visits(table: Table, slot: int, state: int, option: int, probability: float, visits: np.ndarray) -> None:
    for d in range(len(table.devices.sizes)):
        states, options = table.devices.sizes[d, STATES], table.devices.sizes[d, OPTIONS]
        visits[row_number(table.devices, d, slot, state % states, option % options)] += probability
        state, option = state // states, option // options


class Tally(NamedTuple):
    totals: Floats  # (TOTALS,)
    visits: Floats  # the probability of each row of the devices' table


@inlined
def _push_row(
    rules: Rules,
    exogenous: ExogenousArrays,
    table: Table,
    work: Workspace,
    place: tuple[int, int, int, Choices],
    now: Distribution,
    decided: Decisions,
    after: Distribution,
    tally: Tally,
) -> None:
    """Apply the policy's decisions to one row of states, which differ only in charge level.

    Their probability moves to the post-decision states in `after`, and their expected costs are added to `tally`.
    Neighbouring levels mostly start the same appliances and take the same device actions, so they share that work.
    """
    (t, block, u, choices), (usage_wh, solar_wh, prices), size = place, exogenous.levels, exogenous.sizes[place[0]]
    at, level, banded, ix = row_at(work, size, block, u), 0, len(now.clean) > 0, np.uint64
    period = exogenous.periods[t, u]
    while level <= rules.top:
        if now.probabilities[ix(at + level)] == 0:
            level += 1
            continue
        asked, option = decided.asked[ix(at + level)], decided.options[ix(at + level)]
        chosen = chosen_by(asked, work.free, choices)
        load_wh, number = choose(rules, table.layout.strides[t + 1], work.progress, work.free, choices, chosen)
        own = find_successors(table.devices, t, block % table.device_states, option, work.successors, True)
        demand = demand_of(rules, period, load_wh + own.load_wh, usage_wh[t, u], solar_wh[t, u], prices[t, u])
        for way in range(own.successors):
            _open(after, number * table.device_states + work.successors.numbers[way], size * work.span)
        first_to = row_at(work, size, number * table.device_states, u)
        least, greatest = moves_allowed(rules, demand)
        mass = cost = bill = excess_wh = breach = overload_wh = gained = 0.0
        last_move, costs = rules.top + 1, (0.0, 0.0, 0.0, 0.0, 0.0)
        while level <= rules.top:
            i = ix(at + level)
            probability = now.probabilities[i]
            if probability > 0:
                if decided.asked[i] != asked or decided.options[i] != option:
                    break
                low, high = within_charge(rules, level, least, greatest)
                move = min(max(decided.moves[i], low), high)
                if move != last_move:
                    last_move = move
                    costs = move_costs(rules, rules.breakpoints[period], prices[t, u], demand, move)
                mass, gained = mass + probability, gained + probability * move
                bill, cost = bill + probability * costs[0], cost + probability * (costs[1] + costs[2])
                excess_wh, overload_wh = excess_wh + probability * costs[3], overload_wh + probability * costs[4]
                clean = now.clean[i] if banded else 0.0
                breach, clean = (breach + clean, 0.0) if costs[3] > 0 else (breach, clean)
                for way in range(own.successors):
                    to = ix(first_to + work.successors.numbers[way] * size * work.span + level + move)
                    after.probabilities[to] += probability * work.successors.probabilities[way]
                    if banded:
                        after.clean[to] += clean * work.successors.probabilities[way]
            level += 1
        figures = cost + bill + mass * own.cost, bill, excess_wh, breach, overload_wh, gained
        for total in range(REGRET):
            tally.totals[total] += figures[total]
        _count_visits(table, t, block % table.device_states, option, mass, tally.visits)


@inlined
def _carry(
    exogenous: ExogenousArrays, work: Workspace, t: int, block: int, after: np.ndarray, then: np.ndarray
) -> None:
    """Apply the exogenous transition to one block of post-decision probabilities, giving the next slot's in `then`.

    `exogenous` must hold each chain's transition matrices transposed.
    """
    source, target, inner, outer = VALUES * work.span, work.other, work.span, exogenous.sizes[t]
    copy_row(work.rows, source, after, block * outer * inner, outer * inner)
    if t + 1 == len(exogenous.sizes):  # The next day's chains start afresh.
        own = exogenous.sizes[0] // len(exogenous.openings)
        for day_type, opening in enumerate(exogenous.openings):
            for b in range(inner):
                total = 0.0
                for u in range(outer):
                    total += work.rows[source + u * inner + b] * exogenous.next_types[u, day_type]
                for u in range(day_type * own, (day_type + 1) * own):
                    then[row_at(work, exogenous.sizes[0], block, u) + b] = total * opening[u]
        return
    for chain in range(exogenous.counts.shape[1]):
        before, later = exogenous.counts[t, chain], exogenous.counts[t + 1, chain]
        if can_move(exogenous, chain, t):
            outer //= before
            for each in range(outer):
                day_type = type_of(exogenous, each, outer)
                for u in range(later):
                    probabilities = exogenous.transitions[probabilities_at(exogenous, chain, t, u, day_type) :][:before]
                    mix_blocks(
                        work.rows,
                        target + (each * later + u) * inner,
                        source + each * before * inner,
                        inner,
                        probabilities,
                    )
            source, target, inner = target, source, inner * later
    copy_row(then, block * outer * inner, work.rows, source, outer * inner)  # `outer` now counts the day types' digits.


@kernel
def push_forward(
    rules: Rules,
    exogenous: ExogenousArrays,
    table: Table,
    work: Workspace,
    t: int,
    now: Distribution,
    decided: Decisions,
    after: Distribution,
    tally: Tally,
    applies: bool,
    carries: bool,
) -> None:
    """Advance the state distribution `now` by one time slot under the given decisions, in two optional stages.

    With `applies`, the decisions' expected costs are added to `tally`, and their post-decision probabilities to
    `after`. A stochastic policy repeats this stage for each of its actions.

    With `carries`, the exogenous transition turns `after` into the next slot's `now`, and `after` is emptied. If the
    table holds values, the tally's REGRET entry also gets the expected post-decision value.
    """
    blocks, size = int(table.layout.combinations[t + 1]) * table.device_states, exogenous.sizes[t]
    for block in range(int(table.layout.combinations[t]) * table.device_states if applies else 0):
        if now.reached[block]:
            find_progress(rules.timing, table.layout, t, block // table.device_states, work.progress, work.free)
            choices = find_choices(rules, table.layout, t, work.progress, work.free)
            for u in range(size):
                _push_row(rules, exogenous, table, work, (t, block, u, choices), now, decided, after, tally)
    for block in range(blocks if carries else 0):
        now.reached[block], after.reached[block] = after.reached[block], False
        if now.reached[block]:
            for u in range(size if len(table.values) else 0):
                at, ahead = row_at(work, size, block, u), table.offsets[t] + (block * size + u) * (rules.top + 1)
                for b in range(rules.top + 1):
                    tally.totals[REGRET] += after.probabilities[at + b] * table.values[ahead + b]
            _carry(exogenous, work, t, block, after.probabilities, now.probabilities)
            if len(now.clean):
                _carry(
                    exogenous,
                    work,
                    t,
                    block,
                    after.probabilities if t + 1 == len(exogenous.sizes) else after.clean,
                    now.clean,
                )

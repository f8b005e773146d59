"""The finite-horizon Markov decision process (MDP) of a home, in plain NumPy.

A step t is one slot of one day. Its transition factors into a deterministic half and a random half:

    state s  --decision a-->  post-decision state  --device and exogenous transitions-->  next state s'

    s = (p, d, u, b)   each appliance's progress, each device's state, the exogenous state, the battery's charge level
    a = (x, o, k)      the appliances that start, each device's option, and the battery's move in charge levels

The decision fixes the next progress p', the next level b' = b + k and the stage cost c_t(s, a). The devices then move
by Q_t(d' | d, o), and the exogenous state (usage, solar, price and any day types) by P_t(u' | u), which no decision
affects.

A value function is an array of shape (P · D, U, L), for a slot with P progress numbers, D states of the devices, U
exogenous states and L charge levels. V_t is the cost-to-go of a state. W_t is the post-decision value function:

    W_t(p', d', u, b') = Σ_u' P_t(u' | u) · V_t+1(p', d', u', b')                    `post_decision_values`
    q_t(s, a)          = c_t(s, a) + Σ_d' Q_t(d' | d, o) · W_t(p', d', u, b + k)     `action_values`

After an episode's last step, W is zero. The three operators are:

    V_t(s)     = min_a q_t(s, a)                                    `bellman_backup`
    V_t(s)     = Σ_a π(a | s) · q_t(s, a)                           `policy_backup`
    μ_t+1(s')  = Σ_s,a μ_t(s) · π(a | s) · Pr(s' | s, a)            `push_forward`

This module is the reference implementation. The compiled kernels are faster versions of it, and are tested against it.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from paces_env.checks import KWH_PER_WH, TOLERANCE_WH
from paces_env.mdp.costs import ACCOUNT, AT_WH, BILL, EXCESS, OF_PRICE, OVERLOAD, PER_KWH, SIDE
from paces_env.mdp.devices import OPTIONS, STATES, Devices
from paces_env.mdp.distribution import Distribution, Layer, distinct_rows
from paces_env.mdp.exogenous import Conditions, Exogenous
from paces_env.mdp.layout import Layout, layout_of
from paces_env.mdp.rules import (
    AFTER,
    FIRST,
    LAST,
    LENGTH,
    NOBODY,
    PAUSABLE,
    Demand,
    Rules,
    export_limit_wh,
    export_price,
)
from paces_env.mdp.state import Decision, Outcome, State, Step, device_states_of, options_of

# A policy π maps a batch of states to (probability, decision) pairs. A probability is one number, or one per state.
Choices = Callable[[State], Iterable[tuple[Any, Decision]]]
_CELLS_AT_ONCE = 1 << 20


class Feasible(NamedTuple):
    """One choice of appliance starts and device options, evaluated for every battery move.

    An option is a device's action, such as a heater's power level, and a move is a change in the battery's charge
    level. The record covers the B states of a batch in which that choice is feasible. The two-dimensional arrays have
    the shape (B, L), with a column for each of the battery's L charge levels.
    """

    rows: np.ndarray  # the indices of those states in the batch
    state: State
    decision: Decision
    moves: np.ndarray  # the battery move that leads to each charge level
    made: np.ndarray  # that move, clipped to the feasible range
    outcome: Outcome  # the stage cost and energy flows of the clipped move
    ahead: np.ndarray  # the expected post-decision value at each charge level


@dataclass(frozen=True, eq=False)
class MDP:
    """A home's finite-horizon Markov decision process: its states, decisions, costs, transitions and Bellman operators.

    Get one from `Home.mdp`. The methods take batches of states that share one time step, and do not validate them.
    """

    rules: Rules
    exogenous: Exogenous
    devices: Devices
    days: int
    initial_level: int
    leftover_per_kwh: float

    # The states

    @property
    def slots(self) -> int:
        return self.rules.slots

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.rules.timing, self.slots)

    @property
    def carried_states(self) -> int:
        """The number of joint states of the devices and the battery's charge, which carry over from day to day."""
        return self.devices.state_count * (self.rules.top + 1)

    @cached_property
    def cells(self) -> np.ndarray:
        """The number of entries in the post-decision value function of each time slot.

        The counts are floats, because for a large home they can overflow an int64.
        """
        return self.layout.combinations[1:] * self.exogenous.sizes * float(self.carried_states)

    @cached_property
    def offsets(self) -> np.ndarray:
        """The index at which each slot's post-decision value function starts, in one flat array for the whole day.

        A last entry holds that array's length.
        """
        return np.append(0, self.cells.cumsum()).astype(np.int64)

    def shape(self, slot: int) -> tuple[int, int, int]:
        """Return the shape of a slot's value function: (progress × device states, exogenous states, charge levels).

        Progress counts the combinations of how long each appliance has run. An exogenous state is a joint state of
        usage, solar and price, and the charge levels are the battery's.
        """
        return (
            int(self.layout.combinations[slot]) * self.devices.state_count,
            self.exogenous.sizes[slot],
            self.rules.top + 1,
        )

    def state(self, step: int, progress: Any, device_states: Any, exogenous_states: Any, levels: Any) -> State:
        day, slot = divmod(step, self.slots)
        fields = self.exogenous.fields(slot, self.exogenous.states(slot, exogenous_states))
        return State(slot, progress, levels, day=day, device_states=device_states, **fields).batch()

    def states_at(self, step: int, blocks: np.ndarray, exogenous_states: np.ndarray, levels: np.ndarray) -> State:
        """Return the batch of states at the given indices into the three axes of a step's value function.

        `blocks` indexes the first axis, which combines the appliances' progress and the devices' states. The second is
        the exogenous state (usage, solar and price), and the third is the battery's charge level.
        """
        slot, every = step % self.slots, np.arange(blocks.max() + 1)
        progress = self.layout.progress(self.rules.timing, slot, every // self.devices.state_count)
        return self.state(step, progress[blocks], self.devices.digits(STATES, every)[blocks], exogenous_states, levels)

    def all_states(self, step: int) -> State:
        return self.states_at(step, *np.indices(self.shape(step % self.slots)).reshape(3, -1))

    def index_of(self, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the indices of a batch of states along the three axes of their time slot's value function.

        The first axis combines the appliances' progress and the devices' states. The second is the exogenous state
        (usage, solar and price), and the third is the battery's charge level.
        """
        blocks = self.layout.number(state.slot, state.progress) * self.devices.state_count
        return (
            blocks + self.devices.number(STATES, device_states_of(state)),
            self.exogenous.number_of(state),
            state.level,
        )

    @cached_property
    def initial_carried(self) -> tuple[np.ndarray, np.ndarray]:
        """The initial distribution of the devices' states and the battery's charge, as indices and probabilities.

        An index is d · L + b, for joint device state d, charge level b and L charge levels.
        """
        _, numbers, probabilities = self.devices.outcomes(self.devices.initial_rows[None])
        return numbers * (self.rules.top + 1) + self.initial_level, probabilities

    @cached_property
    def initial(self) -> Distribution:
        """The initial state distribution μ_0.

        No appliance has started, the battery has its initial charge, and the devices' states and the exogenous state
        are random.
        """
        numbers, levels = np.divmod(self.initial_carried[0], self.rules.top + 1)
        progress = np.zeros((len(numbers), len(self.rules.timing)), np.int64)
        weights = np.outer(self.initial_carried[1], self.exogenous.initial)
        reachable = np.broadcast_to(self.exogenous.initial > 0, weights.shape)
        return Distribution(0, progress, self.devices.digits(STATES, numbers), levels, weights, weights, reachable)

    # The feasible decisions

    def running(self, state: State, asked: Any) -> np.ndarray:
        """Return flags of shape (batch, appliances) for the appliances that run in this slot, given requests `asked`.

        Each appliance runs once inside its time window. One that reaches its latest possible start runs without a
        request, and so does one that has started and cannot pause.
        """
        timing, done = self.rules.timing.T, state.progress
        under_way = (done > 0) & (done < timing[LENGTH])
        predecessor_done = (timing[AFTER] == NOBODY) | (done == timing[LENGTH])[:, timing[AFTER]]
        may = under_way | ((done == 0) & (state.slot >= timing[FIRST]) & predecessor_done)
        must = (under_way & (timing[PAUSABLE] == 0)) | (state.slot - done >= timing[LAST])
        return may & (asked | must)

    def move_range(self, levels: Any, demand: Demand) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest feasible battery move, in charge levels, from the state of charge `levels`.

        A positive move charges the battery, and a negative move discharges it.
        """
        rules, surplus_wh = self.rules, demand.solar_wh - demand.load_wh

        def in_levels(battery_wh: Any) -> np.ndarray:
            return battery_wh * np.where(battery_wh > 0, rules.up_per_wh, rules.down_per_wh)

        least = np.maximum(-rules.max_down, np.minimum(rules.reserve - levels, 0))
        greatest = np.minimum(rules.max_up, rules.top - levels)
        # Only solar can be curtailed, so a discharge must go to the home's load or to export.
        least = np.maximum(least, np.ceil(in_levels(-demand.load_wh - demand.export_wh - TOLERANCE_WH)))
        if not rules.to_grid:
            least = np.maximum(least, np.minimum(np.ceil(in_levels(surplus_wh - TOLERANCE_WH)), 0))
        if not rules.from_grid:
            greatest = np.minimum(greatest, np.maximum(np.floor(in_levels(surplus_wh + TOLERANCE_WH)), 0))
        # If a device gives back more than the battery can store, the rest is curtailed.
        return np.minimum(least, greatest).astype(np.int64), greatest.astype(np.int64)

    def demand(self, period: Any, load_wh: Any, known: Conditions) -> Demand:
        """Return a slot's total load, solar generation and export limit, before the battery charges or discharges.

        `load_wh` is the energy of appliances and devices, and `known` holds the slot's usage, solar and price.
        """
        export_wh = export_limit_wh(self.rules, period, known.prices_per_kwh)
        return Demand(load_wh + known.usage_wh, known.solar_wh, export_wh)

    def feasible(self, state: State, ahead: np.ndarray) -> Iterator[Feasible]:
        """Yield every choice of appliance starts and device options that is feasible in some state of the batch.

        An option is a device's action, such as a power level. Each choice comes with the stage cost and the expected
        cost-to-go of every battery move. `ahead` is this slot's post-decision value function.
        """
        free, levels = self.running(state, True) & ~self.running(state, False), np.arange(self.rules.top + 1)
        every_options = self.devices.digits(OPTIONS, np.arange(self.devices.option_count))
        every_starts = itertools.product(*(range(1 + each) for each in free.any(axis=0)[::-1]))
        for options, starts in itertools.product(every_options, (np.array(each[::-1], bool) for each in every_starts)):
            allowed = np.flatnonzero((free | ~starts).all(axis=1))
            for rows in filter(len, np.array_split(allowed, 1 + len(allowed) * len(levels) // _CELLS_AT_ONCE)):
                own, each = state.take(rows), (len(rows), 1)
                decision = Decision(np.tile(starts, each), 0 * rows, options=np.tile(options, each))
                effect = self.step(own, decision)
                rest = effect.outcome
                known = Conditions(rest.usage_wh[:, None], rest.solar_wh[:, None], rest.price_per_kwh[:, None])
                loads = rest.appliances_wh[:, None], rest.devices_wh[:, None], rest.device_cost[:, None]
                moves, period = levels - own.level[:, None], np.reshape(self.exogenous.period_of(own), (-1, 1))
                outcome, made = self.outcome(period, own.level[:, None], moves, known, *loads)
                expected = self._expected_ahead(own, effect, ahead, None)
                yield Feasible(rows, own, decision, moves, made, outcome, expected)

    # The stage cost

    def meter_costs(self, period: Any, price_per_kwh: Any, meter_wh: Any) -> tuple[Any, Any, Any, Any]:
        """Return the bill, the penalties, the energy outside the privacy band and the energy over the import limit.

        All four are for the meter reading `meter_wh` in one time slot. The module `costs` states the formula.
        """
        breakpoints, bill = self.rules.breakpoints[period], price_per_kwh * meter_wh
        penalties, excess_wh, overload_wh = np.zeros((3, *np.shape(bill)))
        for j, account in enumerate(self.rules.breakpoints[0, :, ACCOUNT]):
            past_wh = breakpoints[..., j, SIDE] * (meter_wh - breakpoints[..., j, AT_WH])
            past_wh = np.where(past_wh > TOLERANCE_WH, past_wh, 0.0)
            money = (breakpoints[..., j, PER_KWH] + breakpoints[..., j, OF_PRICE] * price_per_kwh) * past_wh
            bill, penalties = (bill + money, penalties) if account == BILL else (bill, penalties + money)
            excess_wh = excess_wh + past_wh * (account == EXCESS)
            overload_wh = overload_wh + past_wh * (account == OVERLOAD)
        return bill * KWH_PER_WH, penalties * KWH_PER_WH, excess_wh, overload_wh

    def outcome(
        self,
        period: Any,
        levels: Any,
        moves: Any,
        known: Conditions,
        appliances_wh: Any,
        devices_wh: Any,
        own_cost: Any,
    ) -> tuple[Outcome, np.ndarray]:
        """Return a slot's energy flows and stage cost, and the battery moves after clipping to the feasible range.

        `levels` is the state of charge, `known` holds the slot's usage, solar and price, and `own_cost` is the devices'
        own cost, such as discomfort.
        """
        rules, demand = self.rules, self.demand(period, appliances_wh + devices_wh, known)
        moves = np.clip(moves, *self.move_range(levels, demand))
        battery_wh = moves * np.where(moves > 0, rules.up_wh, rules.down_wh)
        uncurtailed_wh = demand.load_wh + battery_wh - demand.solar_wh
        meter_wh = np.maximum(uncurtailed_wh, 0.0 - demand.export_wh)
        bill, penalties, excess_wh, overload_wh = self.meter_costs(period, known.prices_per_kwh, meter_wh)
        wear = rules.wear_per_step * np.maximum(-moves, 0)
        leftover = self.leftover_per_kwh * moves * rules.step_wh * KWH_PER_WH
        outcome = Outcome(
            appliances_wh=appliances_wh,
            usage_wh=known.usage_wh,
            battery_wh=battery_wh,
            meter_wh=meter_wh,
            excess_wh=excess_wh,
            charge_wh=(levels + moves) * rules.step_wh,
            price_per_kwh=known.prices_per_kwh,
            bill=bill,
            cost=bill + penalties + wear - leftover + own_cost,
            solar_wh=demand.solar_wh,
            spilled_wh=np.minimum(meter_wh - uncurtailed_wh, demand.solar_wh - np.minimum(demand.load_wh, 0.0)),
            overload_wh=overload_wh,
            export_per_kwh=export_price(rules, period, known.prices_per_kwh),
            wear=wear,
            devices_wh=devices_wh,
            device_cost=own_cost,
        )
        return outcome, moves

    # The transitions

    def step(self, state: State, decision: Decision, known: Conditions | None = None) -> Step:
        """Apply a decision to each state of a batch, and return the post-decision states and the stage costs.

        This is the deterministic half of a transition. If `known` is given, its usage, solar and price replace those in
        the states.
        """
        runs, options = self.running(state, decision.starts), options_of(decision)
        appliances_wh = np.zeros(len(runs))
        for profile_wh, on, done in zip(self.rules.profile_wh, runs.T, state.progress.T, strict=True):
            appliances_wh += on * profile_wh[on * done]
        devices = self.devices.load_and_cost(state.slot, device_states_of(state), options)
        known = known.netted() if known else self.exogenous.conditions_in(state)
        period = self.exogenous.period_of(state)
        outcome, moves = self.outcome(period, state.level, decision.move, known, appliances_wh, *devices)
        return Step(state.progress + runs, state.level + moves, outcome, options, device_states_of(state))

    def exogenous_step(self, slot: int, weights: np.ndarray, support: bool = False) -> np.ndarray:
        """Advance rows of probabilities over the exogenous states (usage, solar and price) by one time slot.

        With `support`, every possible transition counts as 1, which tracks reachability. After a day's last slot, the
        chains start afresh, and only the next day's type depends on the day that has ended.
        """
        if slot + 1 < self.slots:
            return self.exogenous.forward(slot, weights, support)
        next_types, openings = self.exogenous.next_types, self.exogenous.openings
        return weights @ (1.0 * (next_types > 0)) @ (openings > 0) if support else weights @ next_types @ openings

    def transitions(self, state: State, effect: Step) -> tuple[np.ndarray, State, np.ndarray]:
        """List every possible next state after a batch of decisions, which is the random half of a transition.

        `effect` is the result of `step`. The results have an entry for each next state: the index in the batch that it
        comes from, the state itself, and its probability.
        """
        rows, numbers, probabilities = self.devices.following(state.slot, device_states_of(state), effect.options)
        matrix = self.exogenous_step(state.slot, np.eye(self.exogenous.sizes[state.slot]))
        ways, exogenous_states = np.nonzero(weights := matrix[self.exogenous.number_of(state)[rows]])
        rows, device_states = rows[ways], self.devices.digits(STATES, numbers[ways])
        step, progress = state.day * self.slots + state.slot + 1, effect.progress[rows] * (state.slot + 1 < self.slots)
        following = self.state(step, progress, device_states, exogenous_states, effect.levels[rows])
        return rows, following, probabilities[ways] * weights[ways, exogenous_states]

    # The operators

    def post_decision_values(self, slot: int, next_values: np.ndarray) -> np.ndarray:
        """Return a slot's post-decision value function: the expectation of `next_values` over the next exogenous state.

        `next_values` is the value function of the following step.
        """
        if slot + 1 < self.slots:
            return self.exogenous.backward(slot, next_values)
        return self.exogenous.next_types @ (self.exogenous.openings @ next_values)

    def _expected_ahead(self, state: State, effect: Step, ahead: np.ndarray, levels: Any) -> np.ndarray:
        """Return the expected cost-to-go after each decision, averaged over the devices' next states.

        That is Σ_d' Q_t(d' | d, o) · W_t(p', d', u, b'), where `ahead` is the post-decision value function W_t. It is
        taken at the battery's charge levels `levels`, or at every charge level if `levels` is None.
        """
        rows, numbers, probabilities = self.devices.following(state.slot, device_states_of(state), effect.options)
        blocks = self.layout.number(state.slot + 1, effect.progress)[rows] * self.devices.state_count + numbers
        values = ahead[blocks, self.exogenous.number_of(state)[rows], slice(None) if levels is None else levels[rows]]
        return np.add.reduceat((probabilities * values.T).T, np.flatnonzero(np.diff(rows, prepend=-1)))

    def action_values(self, state: State, effect: Step, ahead: np.ndarray) -> np.ndarray:
        """Return the action value (Q-value) of each decision: its stage cost plus its expected cost-to-go.

        `effect` is what `step` returned for the decisions, and `ahead` is this slot's post-decision value function.
        """
        return effect.outcome.cost + self._expected_ahead(state, effect, ahead, effect.levels)

    def bellman_backup(
        self, state: State, ahead: np.ndarray, allowed: Callable[[Feasible], Any] = lambda each: True
    ) -> tuple[Decision, np.ndarray]:
        """Return the optimal decision and its cost-to-go in each state of a batch.

        `ahead` is this slot's post-decision value function. `allowed` can restrict the feasible decisions further.
        """
        return self.least(state, ahead, lambda each: np.where(allowed(each), each.outcome.cost + each.ahead, np.inf))

    def least(
        self, state: State, ahead: np.ndarray, score: Callable[[Feasible], np.ndarray]
    ) -> tuple[Decision, np.ndarray]:
        """Return the feasible decision that minimises `score` in each state of a batch, and that minimum.

        `score` maps one choice of appliance starts and device actions to an array of shape (states, the battery's next
        charge levels). Ties go to the first decision found. `ahead` is this slot's post-decision value function.
        """
        best = Decision(state.progress < 0, 0 * state.level, options=0 * device_states_of(state))
        least = np.full(len(state.level), np.inf)
        for each in self.feasible(state, ahead):
            scores = np.where(each.made == each.moves, score(each), np.inf)
            levels, own = scores.argmin(axis=1), scores.min(axis=1)
            better = own < least[each.rows]
            best._put(each.rows[better], each.decision._replace(move=levels - each.state.level)._take(better))
            least[each.rows[better]] = own[better]
        return best, least

    def policy_backup(self, state: State, ahead: np.ndarray, policy: Choices) -> np.ndarray:
        """Return a policy's cost-to-go in each state, given its post-decision value function `ahead` for this slot."""
        values = (share * self.action_values(state, self.step(state, each), ahead) for share, each in policy(state))
        return sum(values, np.zeros(len(state.level)))

    def backward_induction(self, backup: Callable[[State, np.ndarray], np.ndarray]) -> tuple[list[np.ndarray], float]:
        """Apply a Bellman backup, optimal or under a policy, from the episode's last step to its first.

        Returns the post-decision value function of each step, and the expected cost of an episode.
        """
        tables, values = [], np.zeros(self.shape(0))
        for step in reversed(range(self.days * self.slots)):
            tables.append(self.post_decision_values(step % self.slots, values))
            values = backup(self.all_states(step), tables[-1]).reshape(self.shape(step % self.slots))
        _, state, probabilities = self.reached(self.initial)
        return tables[::-1], float(probabilities @ values[self.index_of(state)])

    def reached(self, now: Distribution) -> tuple[np.ndarray, State, np.ndarray]:
        """List the reachable states of a distribution: their rows in `now`, the states, and their probabilities.

        `now` is stored as a table with a column for each exogenous state, and a row for each combination of the
        appliances' progress, the devices' states and the battery's charge.
        """
        rows, exogenous_states = np.nonzero(now.reachable)
        state = self.state(now.step, now.progress[rows], now.device_states[rows], exogenous_states, now.levels[rows])
        return rows, state, now.probability[now.reachable]

    def push_forward(self, now: Distribution, policy: Choices) -> tuple[Layer, Distribution]:
        """Advance the state distribution `now` by one time step under a policy.

        Returns a record of the policy's decisions in the reached states, and the next step's state distribution.
        """
        origin, state, probability = self.reached(now)
        choices = [(np.broadcast_to(share, len(origin)), decision) for share, decision in policy(state)]
        shares = np.array([share for share, _ in choices])
        taken, rows = np.flatnonzero(shares), np.nonzero(shares)[1]
        state, shares = state.take(rows), shares.flat[taken]
        effect = self.step(state, Decision._joined([decision for _, decision in choices])._take(taken))
        probability, unbreached = probability[rows] * shares, now.unbreached[now.reachable][rows] * shares

        sources, numbers, shares = self.devices.following(state.slot, device_states_of(state), effect.options)
        first, targets = distinct_rows(effect.levels[sources], *effect.progress[sources].T, numbers)
        exogenous_states, size = self.exogenous.number_of(state), self.exogenous.sizes[state.slot]

        def carried(weights: Any, support: bool = False) -> np.ndarray:
            merged = np.bincount(targets * size + exogenous_states[sources], weights, len(first) * size)
            return self.exogenous_step(state.slot, merged.reshape(-1, size), support)

        same_day = state.slot + 1 < self.slots
        still_unbreached = unbreached * (effect.outcome.excess_wh == 0) if same_day else probability
        following = Distribution(
            step=now.step + 1,
            progress=effect.progress[sources[first]] * same_day,
            device_states=self.devices.digits(STATES, numbers[first]),
            levels=effect.levels[sources[first]],
            probability=carried(probability[sources] * shares),
            unbreached=carried(still_unbreached[sources] * shares),
            reachable=carried(None, support=True) > 0,
        )
        return Layer(
            state, effect, probability, unbreached, origin[rows], exogenous_states, sources, targets
        ), following

"""Every state that a policy without memory can reach, with its probability."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from paces_env.errors import InputError
from paces_env.home.device import STATES, first_chances
from paces_env.home.home import Home
from paces_env.home.state import State
from paces_env.simulation.dynamics import Step, take_step
from planners.policy import Policy

MAX_REACHED_STATES = 5_000_000
_MOST_KEY = 2**40


class TooManyStates(InputError):
    """The policy reaches more states than exact evaluation will hold."""


def check_reached(count: int) -> None:
    if count > MAX_REACHED_STATES:
        raise TooManyStates(
            f"states reached in one slot: {count:,} is over the limit of {MAX_REACHED_STATES:,}. Use a coarser step_wh."
        )


@dataclass(frozen=True)
class Layer:
    """One slot's reached states. Those that end alike but for chance form a group."""

    state: State
    world_state: np.ndarray
    chance: np.ndarray
    clean_chance: np.ndarray  # of being here with no excess so far that day
    effect: Step
    group: np.ndarray  # the group that each state ends in
    origin: np.ndarray  # the row of progress, charge and devices' states that each state began with
    onward: Any  # with devices, a sparse matrix: the chance of each of the next slot's rows after each group


def _group(levels: np.ndarray, *more: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """One member of each distinct row, and each row's group."""
    key = levels
    for column in (column for each in more if each is not None for column in each.T):
        if key.max() > _MOST_KEY:  # Renumber before many appliances overflow the key.
            key = np.unique(key, return_inverse=True)[1]
        key = key * (column.max() + 1) + column
    if key.max() > 8 * len(key) + 1000:
        return np.unique(key, return_index=True, return_inverse=True)[1:]
    member = np.full(key.max() + 1, -1)  # Where keys are dense, this is faster than sorting.
    member[key] = np.arange(len(key))
    return member[member >= 0], ((member >= 0).cumsum() - 1)[key]


def _after_devices(home: Home, state: State, effect: Step) -> tuple[Step, Any]:
    """The distinct rows that can follow these once the devices' chance has fallen, and a matrix of their chances."""
    from scipy.sparse import csr_array

    rows, numbers, chances = home.device_arrays.following(state.slot, state.device_states, effect.options)
    member, group = _group(effect.levels[rows], effect.progress[rows], numbers[:, None])
    states = home.device_arrays.digits(STATES, numbers[member])
    return effect.take(rows[member])._replace(device_states=states), csr_array((chances, (group, rows)))


def layers(policy: Policy, home: Home) -> Iterator[Layer]:
    """Push the state distribution forward, asking the policy about each slot's states in one batch."""
    world, chances = home.world, first_chances(home.devices)
    possible = np.flatnonzero(chances)
    states = home.device_arrays.digits(STATES, possible) if home.devices else None
    progress, levels = (
        np.zeros((len(possible), len(home.appliances)), np.int64),
        np.full(len(possible), home.battery.initial_level),
    )
    # Reach is tracked apart from probability, which can underflow on a day that is still possible.
    chance = clean = chances[possible, None] * world.initial
    reached = np.broadcast_to(world.initial > 0, chance.shape)
    for at in range(home.steps):
        origin, numbers = np.nonzero(reached)
        check_reached(len(origin))
        state = home.states_in(
            at, numbers, progress[origin], levels[origin], None if states is None else states[origin]
        )
        # The policy gets its own copy, so one that writes to its argument cannot change its score.
        effect = take_step(home, state, policy.decide(state.batch()))
        member, group = _group(effect.levels, effect.progress, state.device_states, effect.options)
        progress, levels, onward = effect.progress[member], effect.levels[member], None
        if home.devices:
            (progress, levels, _, _, states), onward = _after_devices(home, state.take(member), effect.take(member))
        layer = Layer(state, numbers, chance[reached], clean[reached], effect, group, origin, onward)
        yield layer
        size = world.sizes[state.slot]
        chance, clean, count = (
            np.bincount(group * size + numbers, weights, len(member) * size).reshape(-1, size)
            for weights in (layer.chance, layer.clean_chance * (effect.outcome.excess_wh == 0), None)
        )
        if onward is not None:
            chance, clean, count = onward @ chance, onward @ clean, (onward > 0) @ count
        if state.slot + 1 == home.slots:  # Only the charge and the devices carry over.
            chance = clean = chance.sum(axis=1, keepdims=True) * world.initial
            progress, reached = 0 * progress, np.broadcast_to(world.initial > 0, chance.shape)
        else:
            chance, clean = world.forward(state.slot, chance), world.forward(state.slot, clean)
            reached = world.forward(state.slot, count, support=True) > 0

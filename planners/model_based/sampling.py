"""Samples the days of experience that the `model-based` planner learns from."""

from collections.abc import Iterator

import numpy as np

from paces_env.home.home import Home
from paces_env.mdp.devices import OPTIONS
from paces_env.mdp.state import UNANNOUNCED
from paces_env.simulation.days import Days, episodes_for, sample_days
from paces_env.tasks.task import Split
from planners.model_based.description import describe
from planners.model_based.experience import DeviceDays, Experience

_STREAM = 2  # It keeps these days apart from those that `evaluate` simulates with the same seed.


def sample_experience(homes: Split, days: int, seed: int, many_households: bool = False) -> Iterator[Experience]:
    """Sample `days` days in all, each in a home drawn from `homes`, and yield the experience of each drawn home."""
    rng = np.random.default_rng([seed, _STREAM])
    for index, count in zip(*np.unique(homes.pick(rng.random(days)), return_counts=True), strict=True):
        home = homes[index]
        episodes = sample_days(home, episodes_for(home, int(count)), int(rng.integers(2**63)))
        yield experience_of(home, episodes, int(count), rng, many_households)


def experience_of(
    home: Home, episodes: Days, days: int, rng: np.random.Generator, many_households: bool = False
) -> Experience:
    """Return what an agent sees on the first `days` days of these episodes, if it picks devices' options at random.

    The battery and the appliances affect nothing that is random, so they need no exploration.
    """
    description, table = describe(home, many_households), home.mdp.devices

    def by_day(by_step: np.ndarray) -> np.ndarray:
        return by_step.reshape(-1, home.slots)[:days]

    chains = {name: getattr(description.blank, name) for name in description.scales}
    readings = {
        name: by_day(episodes.fields[chain.READING]) / chain.readings(home.slot_hours, 1.0)
        for name, chain in chains.items()
    }
    sequence = episodes.day_types(home)
    types = np.column_stack([sequence[:, :-1].ravel(), sequence[:, 1:].ravel()])[:days]
    if home.exogenous.announced_slot == home.slots:  # A type is then seen only on its own day.
        types[home.days - 1 :: home.days, 1] = types[-1, 1] = UNANNOUNCED
    if not home.devices:
        return Experience(description, readings, (), types)
    options = rng.integers(table.sizes[:, OPTIONS], size=(episodes.episodes, home.steps, len(home.devices)))
    visited = [episodes.first_state(home).device_states]
    for step in range(home.steps):
        rows = table.row_numbers(step % home.slots, visited[-1], options[:, step])
        visited.append(table.sample(rows, episodes.draws_at(step + 1)))
    devices = tuple(
        DeviceDays(
            blank,
            np.column_stack([by_day(states[:, :-1]), by_day(states[:, 1:])[:, -1]]),
            by_day(options[..., place]),
            np.arange(days) % home.days == 0,
        )
        for place, (blank, states) in enumerate(zip(description.blank.devices, np.transpose(visited), strict=True))
    )
    return Experience(description, readings, devices, types)

"""The data that the `model-based` planner learns from: what an agent would have seen on some days."""

from typing import NamedTuple

import numpy as np

from paces_env.home.device import Device
from planners.model_based.description import Description


class DeviceDays(NamedTuple):
    """The transitions of one device on N days of T slots."""

    blank: Device  # the device without its random events
    states: np.ndarray  # (N, T + 1): the state at the start of each slot, and after the last
    options: np.ndarray  # (N, T)
    opens_episode: np.ndarray  # (N,): whether the day is the first of its episode


class Experience(NamedTuple):
    """The readings and device transitions of N days in one home. It holds no state of a true Markov chain."""

    description: Description
    readings: dict[str, np.ndarray]  # (N, T) in W or per kWh, by the chain's field of `Home`
    devices: tuple[DeviceDays, ...]
    day_types: np.ndarray  # (N, 2): each day's type, and the next day's if that was seen, or else -1

"""The suite's tasks and its protocol."""

from dataclasses import dataclass

import gymnasium as gym

from paces_env import load_home
from paces_env.errors import InputError, suggest
from paces_env.home.home import Home


@dataclass(frozen=True)
class Protocol:
    """The budget for training and scoring."""

    steps: int  # of the env, for each seed on each task
    seeds: int
    days: int  # for an agent that must be simulated
    slow_days: int  # for the MPCs and hindsight, which solve a program for each
    test_days: int  # of PACES-Daily-v0's prices


FULL, QUICK = Protocol(1_000_000, 5, 2000, 100, 100), Protocol(100_000, 2, 280, 14, 7)


@dataclass(frozen=True)
class Task:
    """An env of the suite, and the difficulty that it `adds`."""

    env_id: str
    adds: str

    @property
    def name(self) -> str:
        return "Eco" if self.env_id == "PACES-v0" else self.env_id.split("-")[1]

    @property
    def home(self) -> Home:
        return load_home(gym.spec(self.env_id).kwargs["home"])

    @property
    def prices(self) -> str | None:
        return gym.spec(self.env_id).kwargs.get("prices")


TASKS = (
    Task("PACES-v0", "a band, and three appliances"),
    Task("PACES-Daily-v0", "unseen prices each day"),
    Task("PACES-Solar-v0", "a battery under a random sun"),
    Task("PACES-Car-v0", "a deadline, run order, an import limit"),
    Task("PACES-Spot-v0", "price spikes"),
    Task("PACES-Private-v0", "a band under a random sun"),
    Task("PACES-Week-v0", "a long horizon"),
)


def tasks_named(names: list[str] | None) -> list[Task]:
    """The tasks with these short names or ids, in the suite's order; all for None."""
    known = {name.lower(): task for task in TASKS for name in (task.name, task.env_id)}
    for name in names or ():
        if name.lower() not in known:
            raise InputError(f"--tasks: there is no '{name}'. {suggest(name, (task.name.lower() for task in TASKS))}")
    return [task for task in TASKS if names is None or task in [known[name.lower()] for name in names]]

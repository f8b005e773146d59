"""The suite's tasks and its protocol."""

from dataclasses import dataclass

import gymnasium as gym

from paces_env.errors import InputError, suggest
from paces_env.home.home import Home
from paces_env.tasks import task


@dataclass(frozen=True)
class Protocol:
    """The budget for training and scoring."""

    steps: int  # of the env, for each seed on each task
    seeds: int
    days: int  # for an agent that must be simulated
    slow_days: int  # for hindsight, which plans each one anew
    test_days: int  # of Daily's prices, and of Heat's days or Homes' homes
    first_seed: int = 0
    split: str = "test"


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
        return task.Task.of(**gym.spec(self.env_id).kwargs).home

    @property
    def family(self) -> str | None:
        return gym.spec(self.env_id).kwargs.get("family")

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


@dataclass(frozen=True)
class TaskSet:
    """Tasks that are cited together, and the planners whose better one scores 0 on each."""

    name: str
    tasks: tuple[Task, ...]
    zeros: tuple[str, ...]

    @property
    def zero(self) -> str:
        return "the simple rule" if self.zeros == ("rule",) else "the better of the timer and the simple rule"

    def named(self, names: list[str] | None) -> list[Task]:
        """The tasks with these short names or ids, in the set's order; all for None."""
        known = {name.lower(): task for task in self.tasks for name in (task.name, task.env_id)}
        for name in names or ():
            if name.lower() not in known:
                others = (each for each in SETS.values() if name.lower() in (task.name.lower() for task in each.tasks))
                fix = suggest(name, (task.name.lower() for task in self.tasks))
                fix = next((f"Add --set {each.name}." for each in others), fix)
                raise InputError(f"--tasks: there is no '{name}' in the {self.name} set. {fix}")
        return [task for task in self.tasks if names is None or task in [known[name.lower()] for name in names]]


STANDARD = TaskSet("standard", TASKS, ("rule",))
HARD = TaskSet(
    "hard",
    (
        *(task for task in TASKS if task.name in ("Daily", "Spot", "Private")),
        Task("PACES-Commute-v0", "a car that leaves at random"),
        Task("PACES-Heat-v0", "heat, under unseen weather and prices"),
        Task("PACES-Homes-v0", "unseen households"),
    ),
    ("rule", "timer"),
)
SETS = {each.name: each for each in (STANDARD, HARD)}

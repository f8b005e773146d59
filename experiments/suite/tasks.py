"""This module lists the tasks of the benchmark suite, and the budgets for training and scoring agents on them."""

from dataclasses import dataclass
from functools import cache

import gymnasium as gym

from paces_env.errors import InputError, suggest
from paces_env.home.home import Home
from paces_env.tasks import task
from planners.registry import SHIELD
from planners.rl.hyperparameters import hyperparameters_for

HARD_PPO_SET = "categorical"  # the hyperparameters of ppo on every hard task


@dataclass(frozen=True)
class Protocol:
    """A Protocol is the benchmark suite's budget: each agent's training steps and seeds, and the days to score."""

    steps: int  # of the env, for each seed on each task
    seeds: int
    days: int  # for an agent that must be simulated
    slow_days: int  # for hindsight, which solves each day separately
    test_days: int  # of Daily's prices, and of Heat's days or Homes' homes
    first_seed: int = 0
    split: str = "test"


FULL = Protocol(steps=1_000_000, seeds=5, days=2000, slow_days=100, test_days=100)
QUICK = Protocol(steps=100_000, seeds=2, days=280, slow_days=14, test_days=7)


@dataclass(frozen=True)
class Task:
    """A Task is one environment of the benchmark suite. `adds` describes the difficulty that it adds to the others."""

    env_id: str
    adds: str

    @property
    def name(self) -> str:
        return "Eco" if self.env_id == "PACES-v0" else self.env_id.split("-")[1]

    @property
    def home(self) -> Home:
        return task.Task.of(**gym.spec(self.env_id).kwargs).home

    @property
    def default_hyperparameters(self) -> str:
        """Return the name of the set of hyperparameters that was tuned for this kind of home."""
        return _default_hyperparameters(self.env_id)

    def hyperparameters_of(self, agent: str) -> str:
        """Return the name of the set of hyperparameters that the suite gives to a built-in agent on this task."""
        shared = self in HARD.tasks and agent.removesuffix(SHIELD) == "ppo"
        return HARD_PPO_SET if shared else self.default_hyperparameters

    @property
    def family(self) -> str | None:
        return gym.spec(self.env_id).kwargs.get("family")

    @property
    def prices(self) -> str | None:
        return gym.spec(self.env_id).kwargs.get("prices")


@cache
def _default_hyperparameters(env_id: str) -> str:
    return hyperparameters_for(task.Task.of(**gym.spec(env_id).kwargs)).name


TASKS = (
    Task("PACES-v0", "a privacy band and three appliances"),
    Task("PACES-Daily-v0", "unseen prices each day"),
    Task("PACES-Solar-v0", "a battery with random solar power"),
    Task("PACES-Car-v0", "a deadline, run order, an import limit"),
    Task("PACES-Spot-v0", "price spikes"),
    Task("PACES-Private-v0", "a privacy band with random solar"),
    Task("PACES-Week-v0", "a long horizon"),
)


@dataclass(frozen=True)
class TaskSet:
    """A TaskSet is a group of benchmark tasks that share one overall score.

    `zeros` names the baseline planners. On each task, the cheapest of them scores 0.
    """

    name: str
    tasks: tuple[Task, ...]
    zeros: tuple[str, ...]

    @property
    def baseline(self) -> str:
        """Describe the baseline that scores 0 on this set's tasks, as a phrase for the report."""
        if self.zeros == ("rule",):
            return "the heuristic planner 'rule'"
        return "the better of a tuned timer and the heuristic planner 'rule'"

    def named(self, names: list[str] | None) -> list[Task]:
        """Return the set's tasks that have these short names or env ids, in the set's order, or all tasks for None."""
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
        Task("PACES-Heat-v0", "heating in unseen weather and prices"),
        Task("PACES-Homes-v0", "unseen households"),
    ),
    ("rule", "timer"),
)
SETS = {each.name: each for each in (STANDARD, HARD)}

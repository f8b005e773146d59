"""This module builds the suite's table of optimality gaps, and says in words which agent wins on which task.

An agent's optimality gap on a task is its expected cost above the optimal cost, as a share of the optimal cost. In each
function, `agents` maps a name to its runs, which cover every task.
"""

import numpy as np

from experiments.reports.devices import listed
from experiments.reports.output import percent
from experiments.reports.page import Section
from experiments.suite.results import Agents, Run, summarise
from experiments.suite.tasks import Task
from planners.scoring.intervals import Z95

MODEL_BASED = "model-based"
_DEFINITION = (
    "Each figure is an optimality gap: the agent's expected cost above the optimal policy's, as a percentage of the "
    "optimal cost. It is the mean over seeds, and lower is better. Two agents are called level on a task if their 95% "
    "bootstrap confidence intervals overlap there."
)
_KNOWLEDGE = (
    f"The planner {MODEL_BASED} knows the equipment and the cost rule, and PPO does not. It learns only the home's "
    "randomness, from the number of days after the @."
)


def mean_gap(runs: list[Run], task: Task) -> float:
    """Return one agent's optimality gap on a task, as the mean over its seeds."""
    return float(np.mean([run.gap for run in runs if run.task == task.env_id]))


def _interval(runs: list[Run], task: Task) -> tuple[float, float]:
    """Return the 95% interval of one agent's mean gap on a task. A single exact run gives an interval of no width."""
    own = [run for run in runs if run.task == task.env_id]
    found = summarise(own)["worst"]  # Of one task, this is the plain mean score.
    low, high = found["interval"] or (found["score"], found["score"])
    room = (own[0].rule - own[0].optimum) / abs(own[0].optimum)
    luck = 0.0 if found["interval"] else Z95 * own[0].error / abs(own[0].optimum)
    return (1 - high) * room - luck, (1 - low) * room + luck


def are_level(first: list[Run], second: list[Run], task: Task) -> bool:
    """Return whether the 95% intervals of two agents' mean gaps on a task overlap."""
    lows, highs = zip(_interval(first, task), _interval(second, task), strict=True)
    return bool(max(lows) <= min(highs) + 1e-9)


def _on(names: list[str], tasks: list[Task]) -> str:
    return "on every task" if len(names) == len(tasks) > 1 else f"on {listed(names)}"


def winners(agents: Agents, tasks: list[Task]) -> str:
    """Say which agent has the smallest mean gap on each task, and which others are level with it there."""
    won: dict[str, list[str]] = {}
    level: dict[str, list[str]] = {}
    for task in tasks:
        _, best = min((mean_gap(runs, task), name) for name, runs in agents.items())
        won.setdefault(best, []).append(task.name)
        for name, runs in agents.items():
            if name != best and are_level(runs, agents[best], task):
                level.setdefault(name, []).append(task.name)
    words = "; ".join(f"{name} {_on(names, tasks)}" for name, names in won.items())
    ties = (f" The agent {name} is level with the winner {_on(names, tasks)}." for name, names in level.items())
    return f"{words}.{''.join(ties)}"


def _against(name: str, other: str, agents: Agents, tasks: list[Task]) -> str:
    """Say on which tasks the agent `name` is ahead of the agent `other`, level with it, and behind it."""
    places: dict[str, list[str]] = {"ahead": [], "level": [], "behind": []}
    for task in tasks:
        side = "ahead" if mean_gap(agents[name], task) < mean_gap(agents[other], task) else "behind"
        places["level" if are_level(agents[name], agents[other], task) else side].append(task.name)
    parts = "; ".join(f"{side} {_on(names, tasks)}" for side, names in places.items() if names)
    return f"Against {other}, {name} is {parts}."


def gap_range(name: str, runs: list[Run], tasks: list[Task]) -> str:
    """Say how far above the optimum an agent is, on the tasks where its gap is smallest and largest."""
    gaps = sorted((mean_gap(runs, task), task.name) for task in tasks)
    (least, nearest), (most, furthest) = gaps[0], gaps[-1]
    words = f"The agent {name} costs {percent(least)} more than the optimal policy on {nearest}"
    return f"{words}, where it comes closest, and {percent(most)} more on {furthest}." if gaps[1:] else f"{words}."


def who_wins(agents: Agents, tasks: list[Task]) -> str:
    """Say which agent wins on which task. If `model-based` is among them, say what it knows and who wins without it."""
    words = f"The agent closest to the optimum is {winners(agents, tasks)}"
    others = {name: runs for name, runs in agents.items() if not name.startswith(MODEL_BASED)}
    if len(others) < len(agents):
        words += f" {_KNOWLEDGE}"
        if others:
            words += f" Without {MODEL_BASED}, the closest is {winners(others, tasks)}"
    return words


def gap_table(agents: Agents, tasks: list[Task]) -> Section:
    """Build the table of each agent's optimality gap on each task, with notes that compare `model-based` with PPO."""
    rows = [[name, *(percent(mean_gap(runs, task)) for task in tasks)] for name, runs in agents.items()]
    notes = []
    if ppo := next((name for name in ("ppo (shipped)", "ppo") if name in agents), None):
        notes = [_against(name, ppo, agents, tasks) for name in agents if name.startswith(MODEL_BASED)]
    header = ("agent", *(task.name for task in tasks))
    return Section("Percent above the optimum, by task", _DEFINITION, header, rows, [" ".join(notes)] if notes else [])

"""This module says, for a report, which set of hyperparameters an agent used and what that adds to its algorithm."""

from collections.abc import Iterable

from experiments.reports.devices import listed
from paces_env.home.home import Home
from paces_env.tasks.task import Task
from planners.registry import SHIELD
from planners.rl.hyperparameters import Hyperparameters, hyperparameter_sets, hyperparameters_for

_ALGORITHMS = {"ppo": "PPO", "maskable-ppo": "maskable PPO", "sac": "SAC", "dqn": "DQN"}


def uses_a_set(planner: str) -> bool:
    """Return whether the named planner is a built-in agent that trains with a named set of hyperparameters."""
    return planner.removesuffix(SHIELD) in _ALGORITHMS


def _additions(agent: str, chosen: Hyperparameters) -> list[str]:
    """List the techniques that an agent's training adds to its plain algorithm, under a set of hyperparameters."""
    ppo = agent == "ppo"
    used = {
        "reward shaping": True,
        "spread appliance starts": ppo or agent == "maskable-ppo",
        "an exploration schedule": ppo,
        "a categorical policy": ppo and chosen.setpoint_values > 0,
        "a chosen initial setpoint": ppo and chosen.initial_setpoint != 0,
        "paired episodes": ppo and chosen.paired_episodes > 1,
        "the SOAP optimiser": ppo and chosen.optimizer == "soap",
    }
    return [technique for technique, is_used in used.items() if is_used]


def set_sentences(planner: str, uses: Iterable[tuple[str | None, str]], label: str | None = None) -> list[str]:
    """Return a sentence for each set of hyperparameters that a planner used, saying where and what it adds.

    `uses` pairs a set's name with a home or task. A name of None means that the planner used no set there. `label`
    replaces the planner's name in the sentences.
    """
    agent, places = planner.removesuffix(SHIELD), dict[str, list[str]]()
    for name, place in dict.fromkeys(uses):
        if name:
            places.setdefault(name, []).append(place)
    return [
        f"On {listed(own)}, {label or planner} used the hyperparameter set '{name}', and added "
        f"{listed(_additions(agent, hyperparameter_sets()[name]))} to plain {_ALGORITHMS[agent]}."
        for name, own in places.items()
    ]


def default_set_sentences(planners: Iterable[str], home: Home) -> list[str]:
    """Return a sentence for each of the planners that trained on `home` with its default set of hyperparameters."""
    return [
        sentence
        for planner in filter(uses_a_set, planners)
        for sentence in set_sentences(planner, [(hyperparameters_for(Task.of(home)).name, home.name)])
    ]

"""The built-in agents' named sets of hyperparameters, which `hyperparameters.toml` holds. This loads no torch."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from paces_env.errors import InputError, suggest
from paces_env.tasks.task import Task


class Hyperparameters(NamedTuple):
    """A named set of hyperparameters for the built-in RL agents.

    Each `log_std` is the (first, final) log standard deviation of the action noise, interpolated linearly over
    training.
    """

    name: str
    about: str  # the homes that it was tuned for
    learning_rate: float  # at the first step; it falls linearly to zero
    gae_lambda: float
    optimizer: str  # "adam" or "soap"
    weight_decay: float  # used only by SOAP
    paired_episodes: int  # how many envs share their random numbers; each is rewarded relative to their mean
    center_advantages: bool  # whether the mean advantage of those envs is taken out too
    setpoint_log_std: list[float]
    option_log_std: list[float]
    start_log_std: list[float]
    frozen_starts_fraction: float  # of training, during which the appliances' outputs get no gradient
    initial_setpoint: float
    setpoint_penalty: float  # on the mean setpoint's squared distance from the initial one; it fades during training
    reward_unit: str  # a slot's cost at the band's "reference", or at the mean "demand"
    breach_penalty: float  # in that unit, for a slot outside the band
    excess_penalty: float  # for each such slot's worth of energy outside the band
    empty_penalty: float  # for a slot that ends with no charge, and less near that
    full_penalty: float  # likewise, for a full battery
    sac: dict[str, Any]


@cache
def hyperparameter_sets() -> dict[str, Hyperparameters]:
    sets = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {name: Hyperparameters(name, **sets["band"] | own) for name, own in sets.items()}


def hyperparameters_for(task: Task, name: str | None = None) -> Hyperparameters:
    """Return the set of hyperparameters called `name`, or by default the set that was tuned for this kind of task."""
    home = task.home
    if name is None:
        if task.context.describes_homes or not home.privacy:
            name = "devices" if task.context.describes_homes or home.devices or home.day_types else "no-band"
        elif home.devices or home.exogenous.levels.solar_wh.any():
            name = "band-solar"
        else:
            name = "daily" if task.draws else "band"
    if name not in hyperparameter_sets():
        raise InputError(f"hyperparameters: there is no set {name!r}. {suggest(str(name), hyperparameter_sets())}")
    return hyperparameter_sets()[name]

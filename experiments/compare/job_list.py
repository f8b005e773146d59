"""This module turns the options of `paces compare`, `sweep` and `suite` into a list of jobs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.compare import user_code
from experiments.compare.checkpoints import sampled_days
from experiments.compare.jobs import Job
from experiments.reports.charge import balanced_leftover_per_kwh, sound_leftover_per_kwh
from experiments.reports.hyperparameters import uses_a_set
from experiments.reports.output import money, say
from paces_env.errors import InputError, suggest
from paces_env.files import read_toml
from paces_env.home.home import Home
from paces_env.home_file.price_days import SPLITS, price_days
from paces_env.progress import heartbeat
from planners.registry import SHIELD, model_files, takes
from planners.rl.budgets import AGENT_STEPS
from planners.rl.hyperparameters import hyperparameter_sets

_PRICES_HINT = " Here, put that key in a home file's [prices] and give that file to --prices."
_FAR_FROM_PRICES = 3  # times the highest price
_BALANCED_DAYS = 10


def _price_table(home_file: Path) -> dict[str, Any]:
    """Read the [prices] table of a home file, and resolve its `file` key against the home file's folder."""
    table = read_toml(home_file).get("prices")
    if not isinstance(table, dict) or "file" not in table:
        raise InputError(
            f"{home_file}: prices.file: this key is missing. Give a home file that points at a price file."
        )
    return table | {"file": home_file.parent / str(table["file"])}


def _balanced(home: Home, splits: Any) -> Home:
    """Return a copy of the home that values stored energy so that its battery gains nothing by ending emptier or
    fuller.
    """
    if home.battery.levels == 1:
        return home
    days = [home.on_day(day) for day in splits["test"][:_BALANCED_DAYS]] if splits else [home]
    size = f"{home.name} with {home.battery.capacity_wh:g} Wh"
    with heartbeat(f"valuing the stored energy of {size}"):
        price = balanced_leftover_per_kwh(days)
    if price is None:
        price = sum(map(sound_leftover_per_kwh, days)) / len(days)
        say(
            f"Warning: for {size}, PACES found no value of stored energy at which the battery ends as full as it "
            f"starts, so it uses {money(price, 3)} per kWh. Check charge_used_wh in results.csv before comparing sizes."
        )
    elif abs(price) > _FAR_FROM_PRICES * max(np.abs(day.exogenous.levels.prices_per_kwh).max() for day in days):
        say(
            f"Warning: for {size}, stored energy is valued at {money(price, 3)} per kWh, far from the prices, because "
            "penalties decide how full the battery ends. That distorts the cost of a planner that ends with another "
            "charge than the optimal policy. Check charge_used_wh in results.csv."
        )
    return home.replace(leftover_per_kwh=price)


def _check_hyperparameters(chosen: str | None, names: list[str]) -> None:
    """Raise InputError if the chosen set of hyperparameters does not exist, or if no named planner would use it."""
    if chosen is None:
        return
    if chosen not in hyperparameter_sets():
        raise InputError(f"--hyperparameters: there is no set {chosen!r}. {suggest(chosen, hyperparameter_sets())}")
    if not any(map(uses_a_set, names)):
        raise InputError("--hyperparameters: none of these planners uses a set. Add ppo or sac, or leave the flag out.")


def _learns(name: str) -> bool:
    """Return whether the named planner can report its days of experience."""
    return bool(sampled_days(name)) or name.removesuffix(SHIELD) in AGENT_STEPS or takes(name, "watch")


def make_jobs(
    homes: list[Home],
    names: list[str],
    seeds: Sequence[int],
    *,
    steps: int | None,
    days: int,
    prices: Any = None,
    test_days: int | None = None,
    tensorboard: bool = False,
    audited: bool = False,
    comparing_sizes: bool = False,
    hyperparameters: str | None = None,
    regret_maps: bool = False,
    curve: bool = False,
    bits: bool = False,
) -> list[Job]:
    """Make one job for each home and planner, and for each seed if the planner takes a seed.

    With `comparing_sizes`, each home's stored energy is revalued so that batteries of different sizes compare fairly.
    With `regret_maps`, the jobs of learners also measure where they lose. With `curve`, they also take checkpoints.
    With `bits`, every job also measures its policy's leakage.
    """
    _check_hyperparameters(hyperparameters, names)
    if curve and not any(map(_learns, names)):
        raise InputError(
            "--curve: none of these planners learns from experience. Add model-based@3000, ppo or sac, or an agent "
            "whose builder has a parameter named watch."
        )
    if str(prices).endswith(".toml"):
        prices = _price_table(Path(prices))
    jobs = []
    for home in homes:
        try:
            splits: Any = prices and {split: price_days(home, prices, split) for split in SPLITS}
        except InputError as error:
            hint = _PRICES_HINT if "--" in str(error) else ""
            raise InputError(f"{error}{hint}") from None
        if splits:
            splits["test"] = splits["test"][:test_days]
        job_home = _balanced(home, splits) if comparing_sizes else home
        for name in names:
            default_steps = AGENT_STEPS.get(name.removesuffix(SHIELD))
            job_steps = (steps or default_steps) if default_steps or takes(name, "steps") else None
            source = tuple(map(Path.read_bytes, model_files(name)))
            if not source and (file := user_code.local_file(name)):
                source = (user_code.source(file),)
            jobs += [
                Job(
                    job_home,
                    name,
                    seed,
                    job_steps,
                    days,
                    prices=splits,
                    tensorboard=tensorboard and bool(default_steps),
                    audited=audited,
                    source=source,
                    comparing_sizes=comparing_sizes,
                    hyperparameters=hyperparameters,
                    regret_map=regret_maps and bool(job_steps or source or takes(name, "days")),
                    curve=curve and _learns(name),
                    bits=bits,
                )
                for seed in (seeds if takes(name, "seed") else [None])
            ]
    return jobs

"""From a command's options to its jobs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from experiments.compare import user_code
from experiments.compare.jobs import Job
from experiments.reports.charge import balanced_leftover_per_kwh, sound_leftover_per_kwh
from experiments.reports.output import money, say
from paces_env.errors import InputError
from paces_env.files import read_toml
from paces_env.home.home import Home
from paces_env.home_file.price_days import SPLITS, price_days
from paces_env.progress import heartbeat
from planners.registry import SHIELD, model_files, takes
from planners.rl.budgets import AGENT_STEPS

_PRICES_HINT = " Here, put that key in a home file's [prices] and give that file to --prices."
_BALANCED_DAYS = 10


def _price_table(home_file: Path) -> dict[str, Any]:
    """A home file's [prices], with its file's path made whole."""
    table = read_toml(home_file).get("prices")
    if not isinstance(table, dict) or "file" not in table:
        raise InputError(f"{home_file}: prices.file: is missing. Give a home file that points at a price file.")
    return table | {"file": home_file.parent / str(table["file"])}


def _balanced(home: Home, splits: Any) -> Home:
    """The home with a leftover price at which its battery gains nothing by ending emptier or fuller."""
    if home.battery.levels == 1:
        return home
    days = [home.on_day(day) for day in splits["test"][:_BALANCED_DAYS]] if splits else [home]
    size = f"{home.name} with {home.battery.capacity_wh:g} Wh"
    with heartbeat(f"pricing the charge of {size}"):
        price = balanced_leftover_per_kwh(days)
    if price is None:
        price = sum(map(sound_leftover_per_kwh, days)) / len(days)
        say(
            f"Warning: no leftover price that balances the charge of {size} could be found, so {money(price, 3)} "
            "per kWh stands in. Check charge_used_wh in results.csv before you compare sizes."
        )
    return home.replace(leftover_per_kwh=price)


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
    settled: bool = False,
) -> list[Job]:
    """A job for each home and planner, and for each seed if the planner takes one. `settled` is for comparing sizes."""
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
        posed = _balanced(home, splits) if settled else home
        for name in names:
            default, file = AGENT_STEPS.get(name.removesuffix(SHIELD)), user_code.local_file(name)
            own_steps = steps or default if default or takes(name, "steps") else None
            source = tuple(map(Path.read_bytes, model_files(name))) or ((user_code.source(file),) if file else ())
            for seed in seeds if takes(name, "seed") else [None]:
                logged = tensorboard and bool(default)
                jobs.append(Job(posed, name, seed, own_steps, days, splits, logged, audited, source, settled=settled))
    return jobs

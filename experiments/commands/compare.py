"""`paces compare` and `paces sweep`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from experiments.commands.options import (
    HomeArgument,
    Json,
    MaxTable,
    OutFolder,
    Planners,
    listed,
    planner_names,
)

Seeds = Annotated[int, Option(min=1, max=1000, help="How many seeds to run for planners that take one.")]
FirstSeed = Annotated[int, Option(min=0, max=2**31, help="The first of those seeds.")]
Steps = Annotated[int | None, Option(min=1, help="Training steps for each seed. [default: each agent's own]")]
Days = Annotated[int, Option(min=2, max=100_000, help="Days to simulate where exact evaluation is impossible.")]
Prices = Annotated[
    str | None,
    Option(help="New prices each day, as in PACES-Daily-v0: 'model', a price file, or a home file."),
]
TestDays = Annotated[int, Option(min=1, help="With --prices, how many of the test days to score on.")]
Workers = Annotated[int | None, Option(min=1, help="Local processes. [default: one for each core]")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Tensorboard = Annotated[bool, Option("--tensorboard", help="Write TensorBoard logs to the output folder.")]


def compare(
    home: HomeArgument = "eco",
    planners: Planners = None,
    seeds: Seeds = 1,
    first_seed: FirstSeed = 0,
    steps: Steps = None,
    days: Days = 300,
    prices: Prices = None,
    test_days: TestDays = 100,
    out: OutFolder = Path("results/compare"),
    workers: Workers = None,
    cluster: Cluster = None,
    tensorboard: Tensorboard = False,
    max_table_mb: MaxTable = None,
    json: Json = False,
) -> None:
    """Score planners and agents against the exact optimum.

    By default: dp, iterative, rule, asap and ppo. Run the same command again to resume it.
    """
    from experiments.comparison import finish_comparison
    from experiments.job_list import make_jobs
    from experiments.output import answering
    from experiments.runner import run_jobs
    from paces_env import InputError, load_home

    with answering(json) as figures:
        loaded = load_home(home)
        # iterative and robust agree, and robust is far quicker to plan again for each day.
        names = planner_names(planners or f"dp,{'robust' if prices else 'iterative'},rule,asap")
        if planners is None:
            try:
                names += planner_names("ppo")
            except InputError as error:
                print(f"Skipping ppo: {error}")
        options: dict[str, Any] = {
            "steps": steps,
            "days": days,
            "prices": prices,
            "test_days": test_days if prices else None,
        }
        chosen = range(first_seed, first_seed + seeds)
        audited = find_spec("sklearn") is not None
        jobs = make_jobs([loaded], names, chosen, tensorboard=tensorboard, audited=audited, **options)
        settings = {"home": home, "planners": ",".join(names), "seeds": list(chosen)} | options
        rows = finish_comparison(out, jobs, run_jobs(jobs, out, workers, cluster), settings)
        figures |= {"home": loaded.name, "planners": {row["planner"]: row for row in rows}}
        print(f"\nOpen {out / 'report.html'}. The CSVs, pictures and any trained models are beside it.")


def sweep(
    homes: Annotated[str, Option(help="Comma-separated presets or home files.")] = "eco",
    bands_w: Annotated[str | None, Option("--bands-w", "--bands", help="Like 150,200,250.")] = None,
    capacities_wh: Annotated[str | None, Option("--capacities-wh", "--batteries", help="Like 2000,4000.")] = None,
    planners: Planners = "dp,robust,rule",
    seeds: Seeds = 1,
    first_seed: FirstSeed = 0,
    steps: Steps = None,
    days: Days = 300,
    prices: Prices = None,
    test_days: TestDays = 100,
    out: OutFolder = Path("results/sweep"),
    workers: Workers = None,
    cluster: Cluster = None,
    tensorboard: Tensorboard = False,
    max_table_mb: MaxTable = None,
    json: Json = False,
) -> None:
    """Compare planners over homes, bands, battery sizes and seeds.

    Run the same command again to resume it.
    """
    from experiments.comparison import finish_sweep
    from experiments.job_list import make_jobs
    from experiments.output import answering
    from experiments.runner import run_jobs
    from paces_env import InputError, load_home

    with answering(json) as figures:
        sources = listed(homes, "--homes", str)
        varied = [load_home(source) for source in sources]
        if len({home.name for home in varied}) < len(varied):
            varied = [home.replace(name=source) for home, source in zip(varied, sources, strict=True)]
        if bands_w:
            varied = [home.replace(band_w=w) for home in varied for w in listed(bands_w, "--bands-w", float)]
        if capacities_wh:
            for home in varied:
                if not home.battery.max_charge_w + home.battery.max_discharge_w:
                    raise InputError(f"--batteries: {home.name} has no battery to resize. Give it a [battery] table.")
            varied = [
                home.with_capacity(wh) for home in varied for wh in listed(capacities_wh, "--capacities-wh", float)
            ]
        names, chosen = planner_names(planners or ""), range(first_seed, first_seed + seeds)
        options: dict[str, Any] = {
            "steps": steps,
            "days": days,
            "prices": prices,
            "test_days": test_days if prices else None,
        }
        jobs = make_jobs(varied, names, chosen, tensorboard=tensorboard, **options)
        settings = {"homes": homes, "bands_w": bands_w, "capacities_wh": capacities_wh, "planners": planners}
        records = run_jobs(jobs, out, workers, cluster)
        figures["results"] = finish_sweep(out, jobs, records, settings | {"seeds": list(chosen)} | options)
        print(f"\nOpen {out / 'report.html'}")

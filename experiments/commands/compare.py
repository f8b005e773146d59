"""`paces compare`, `paces sweep` and `paces suite`."""

from dataclasses import dataclass, replace
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from experiments.commands.options import (
    Cluster,
    HomeArgument,
    Json,
    MaxTable,
    OutFolder,
    Planners,
    Workers,
    parse_list,
    planner_names,
)


class SetName(StrEnum):
    standard = "standard"
    hard = "hard"


class Split(StrEnum):
    test = "test"
    validation = "validation"


@dataclass(frozen=True)
class RunOptions:
    """Which jobs to run for each planner, and where."""

    seeds: Annotated[int, Option(min=1, max=1000, help="How many seeds to run for planners that take one.")] = 1
    first_seed: Annotated[int, Option(min=0, max=2**31, help="The first of those seeds.")] = 0
    steps: Annotated[int | None, Option(min=1, help="Training steps for each seed. [default: each agent's own]")] = None
    days: Annotated[int, Option(min=2, max=100_000, help="Days to simulate where exact evaluation is impossible.")] = (
        300
    )
    prices: Annotated[
        str | None, Option(help="New prices each day, as in PACES-Daily-v0: 'model', a price file, or a home file.")
    ] = None
    test_days: Annotated[int, Option(min=1, help="With --prices, how many of the test days to score on.")] = 100
    workers: Workers = None
    cluster: Cluster = None
    tensorboard: Annotated[bool, Option("--tensorboard", help="Write TensorBoard logs to the output folder.")] = False
    max_table_mb: MaxTable = None

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the results."""
        seeds, test_days = range(self.first_seed, self.first_seed + self.seeds), self.test_days if self.prices else None
        return {
            "seeds": list(seeds),
            "steps": self.steps,
            "days": self.days,
            "prices": self.prices,
            "test_days": test_days,
        }

    def run(self, homes: list[Any], names: list[str], out: Path, **how: Any) -> tuple[list[Any], list[Any]]:
        """The jobs and their records."""
        from experiments.compare.job_list import make_jobs
        from experiments.compare.runner import run_jobs

        jobs = make_jobs(homes, names, tensorboard=self.tensorboard, **how, **self.settings)
        return jobs, run_jobs(jobs, out, self.workers, self.cluster)


def compare(
    home: HomeArgument = "eco",
    planners: Planners = None,
    out: OutFolder = Path("results/compare"),
    *,
    running: RunOptions,
    json: Json = False,
) -> None:
    """Score planners and agents against the exact optimum.

    By default: dp, timer, iterative, rule, asap and ppo. Run the same command again to resume it.
    """
    from experiments.compare.pages import finish_comparison
    from experiments.reports.output import json_result, say
    from paces_env import InputError, load_home
    from paces_env.home.features import level_of

    with json_result(json) as figures:
        loaded = load_home(home)
        # iterative and robust agree, and robust is far quicker to plan again for each day.
        guaranteed = "iterative" if not running.prices and level_of(loaded.features) == "paper" else "robust"
        names = planner_names(planners or f"dp,timer,{guaranteed},rule,asap")
        if planners is None:
            names = [name for name in names if name != "robust" or loaded.privacy]
            try:
                names += planner_names("ppo")
            except InputError as error:
                say(f"Skipping ppo: {error}")
        jobs, records = running.run([loaded], names, out, audited=find_spec("sklearn") is not None)
        rows = finish_comparison(out, jobs, records, {"home": home, "planners": ",".join(names)} | running.settings)
        figures |= {"home": loaded.name, "planners": {row["planner"]: row for row in rows}}
        say(f"\nOpen {out / 'report.html'}. The CSVs, pictures and any trained models are beside it.")


def sweep(
    homes: Annotated[str, Option(help="Comma-separated presets or home files.")] = "eco",
    bands_w: Annotated[str | None, Option("--bands-w", "--bands", help="Like 150,200,250.")] = None,
    capacities_wh: Annotated[str | None, Option("--capacities-wh", "--batteries", help="Like 2000,4000.")] = None,
    planners: Planners = "dp,robust,rule",
    out: OutFolder = Path("results/sweep"),
    *,
    running: RunOptions,
    json: Json = False,
) -> None:
    """Compare planners over homes, bands, battery sizes and seeds.

    Run the same command again to resume it.
    """
    from experiments.compare.pages import finish_sweep
    from experiments.reports.output import json_result, say
    from paces_env import InputError, load_home

    with json_result(json) as figures:
        sources = parse_list(homes, "--homes", str)
        varied = [load_home(source) for source in sources]
        if len({home.name for home in varied}) < len(varied):
            varied = [home.replace(name=source) for home, source in zip(varied, sources, strict=True)]
        if bands_w:
            varied = [home.replace(band_w=w) for home in varied for w in parse_list(bands_w, "--bands-w", float)]
        if capacities_wh:
            for home in varied:
                if not home.battery.max_charge_w + home.battery.max_discharge_w:
                    raise InputError(f"--batteries: {home.name} has no battery to resize. Give it a [battery] table.")
            varied = [
                home.with_capacity(wh) for home in varied for wh in parse_list(capacities_wh, "--capacities-wh", float)
            ]
        jobs, records = running.run(varied, planner_names(planners or ""), out, settled=bool(capacities_wh))
        settings = {"homes": homes, "bands_w": bands_w, "capacities_wh": capacities_wh, "planners": planners}
        figures["results"] = finish_sweep(out, jobs, records, settings | running.settings)
        say(f"\nOpen {out / 'report.html'}")


def suite(
    agents: Annotated[
        str, Option("--agents", "--planners", help="Comma-separated: built-in names or module:object; or none.")
    ] = "ppo",
    tasks: Annotated[str | None, Option(help="Comma-separated, like solar,car. [default: the whole set]")] = None,
    task_set: Annotated[
        SetName, Option("--set", help="Seven tasks against a rule, or six against a timer too.")
    ] = SetName.standard,
    quick: Annotated[bool, Option("--quick", help="A tenth of the steps and two seeds: a few minutes.")] = False,
    seeds: Annotated[
        int | None, Option(min=1, max=1000, help="Seeds for each agent that takes one. [default: 5]")
    ] = None,
    steps: Annotated[int | None, Option(min=1, help="Another budget of steps, which cannot be cited.")] = None,
    days: Annotated[
        int | None, Option(min=2, max=100_000, help="Days to simulate an agent that is not exact. [default: 2000]")
    ] = None,
    first_seed: Annotated[int, Option(min=0, max=10**9, help="To tune on other seeds than you report on.")] = 0,
    split: Annotated[Split, Option(help="The days and homes to score on. Tune on validation.")] = Split.test,
    out: OutFolder = Path("results/suite"),
    workers: Workers = None,
    cluster: Cluster = None,
    json: Json = False,
) -> None:
    """Score agents on a set of tasks, with one number to cite.

    The report shows them among the results that ship with PACES. Run the same command again to resume it.
    """
    from experiments.reports.output import json_result
    from experiments.suite.run import play_suite, show_suite
    from experiments.suite.tasks import FULL, QUICK, SETS

    with json_result(json) as figures:
        chosen, protocol = SETS[task_set], QUICK if quick else FULL
        named = chosen.named(parse_list(tasks, "--tasks", str) if tasks else None)
        protocol = replace(protocol, seeds=seeds or protocol.seeds, steps=steps or protocol.steps)
        protocol = replace(protocol, days=days or protocol.days, first_seed=first_seed, split=split.value)
        if agents == "none":  # In a folder of its own, so that the user's report stays.
            figures |= show_suite([], named, FULL, out / "shipped", chosen)
        else:
            runs = play_suite(planner_names(agents, "--agents"), named, protocol, out, workers, cluster, chosen)
            figures |= show_suite(runs, named, protocol, out, chosen)

"""This module declares the commands `paces compare`, `paces sweep` and `paces suite`."""

from dataclasses import dataclass, replace
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from experiments.commands.options import (
    Cluster,
    HomeArgument,
    HyperparameterSet,
    Json,
    MaxTable,
    OutFolder,
    Planners,
    Workers,
    parse_list,
    planner_names,
)

Curve = Annotated[
    bool,
    Option(
        "--curve",
        help="Also plot each learner's optimality gap against its days of experience, and say how many days it needs "
        "to beat the timer. The curve of model-based@3000 ends at 3,000 days.",
    ),
]


class SetName(StrEnum):
    standard = "standard"
    hard = "hard"


class Split(StrEnum):
    test = "test"
    validation = "validation"


@dataclass(frozen=True)
class RunOptions:
    """RunOptions holds the options that say how to train and score each planner, and where the jobs run."""

    seeds: Annotated[
        int, Option(min=1, max=1000, help="The number of seeds to run for each planner that takes a seed.")
    ] = 1
    first_seed: Annotated[int, Option(min=0, max=2**31, help="The first random seed. The others count up from it.")] = 0
    steps: Annotated[
        int | None, Option(min=1, help="The number of training steps for each seed. [default: each agent's own]")
    ] = None
    days: Annotated[
        int,
        Option(min=2, max=100_000, help="The number of days to simulate for a policy that cannot be scored exactly."),
    ] = 300
    prices: Annotated[
        str | None,
        Option(
            help="Use different prices each day, as PACES-Daily-v0 does. Give 'model' for generated prices, a price "
            "file, or a home file that points at one."
        ),
    ] = None
    test_days: Annotated[int, Option(min=1, help="With --prices, the number of held-out days to score on.")] = 100
    hyperparameters: HyperparameterSet = None
    workers: Workers = None
    cluster: Cluster = None
    tensorboard: Annotated[bool, Option("--tensorboard", help="Write TensorBoard logs to the output folder.")] = False
    max_table_mb: MaxTable = None

    @property
    def settings(self) -> dict[str, Any]:
        """Return the options that affect the results, leaving out those that only say where the jobs run."""
        return {
            "seeds": list(range(self.first_seed, self.first_seed + self.seeds)),
            "steps": self.steps,
            "days": self.days,
            "prices": self.prices,
            "test_days": self.test_days if self.prices else None,
            "hyperparameters": self.hyperparameters,
        }

    def run(self, homes: list[Any], names: list[str], out: Path, **how: Any) -> tuple[list[Any], list[Any]]:
        """Run each named planner on each home, save the results in `out`, and return the jobs and their records."""
        from experiments.compare.job_list import make_jobs
        from experiments.compare.runner import run_jobs

        jobs = make_jobs(homes, names, tensorboard=self.tensorboard, **how, **self.settings)
        return jobs, run_jobs(jobs, out, self.workers, self.cluster)


def compare(
    home: HomeArgument = "eco",
    planners: Planners = None,
    out: OutFolder = Path("results/compare"),
    *,
    curve: Curve = False,
    bits: Annotated[
        bool, Option("--bits", help="Also measure how many bits each planner's meter reveals, over --days days.")
    ] = False,
    running: RunOptions,
    json: Json = False,
) -> None:
    """Score planners and agents against the exact optimal policy.

    The default planners are dp (the optimum), a timer, the cheapest policy that never leaves a privacy band, rule (a
    heuristic), asap (no planning) and ppo, which is trained first. With --curve they are dp, the timer, mpc,
    mpc-margin, model-based@3000, ppo and sac. The command writes an HTML report. If it is interrupted, run it again to
    resume.
    """
    from experiments.compare.curve_report import curve_figures
    from experiments.compare.curves import Curves
    from experiments.compare.pages import finish_comparison
    from experiments.reports.output import json_result, say
    from paces_env import InputError, load_home
    from paces_env.home.features import level_of

    with json_result(json) as figures:
        loaded = load_home(home)
        # iterative and robust agree, and robust is far quicker to plan again for each day.
        guaranteed = "iterative" if not running.prices and level_of(loaded.features) == "paper" else "robust"
        usual = "dp,timer,mpc,mpc-margin,model-based@3000" if curve else f"dp,timer,{guaranteed},rule,asap"
        names = planner_names(planners or usual)
        if planners is None:
            names = [name for name in names if name != "robust" or loaded.privacy]
            for agent in ("ppo", "sac") if curve else ("ppo",):
                try:
                    names += planner_names(agent)
                except InputError as error:
                    say(f"The planner {agent} is skipped: {error}")
        if curve and "timer" not in names:
            names.append("timer")
        audited = find_spec("sklearn") is not None
        jobs, records = running.run([loaded], names, out, audited=audited, regret_maps=True, curve=curve, bits=bits)
        rows = finish_comparison(out, jobs, records, {"home": home, "planners": ",".join(names)} | running.settings)
        figures |= {"home": loaded.name, "planners": {row["planner"]: row for row in rows}}
        if curve:
            figures["curves"] = curve_figures(Curves.of(records))
        say(f"\nThe full report is {out / 'report.html'}. The CSV files, pictures and any models are beside it.")


def sweep(
    homes: Annotated[str, Option(help="The preset homes or home files, separated by commas.")] = "eco",
    bands_w: Annotated[
        str | None,
        Option("--bands-w", "--bands", help="The half-widths of the privacy band to try, in W, like 150,200,250."),
    ] = None,
    capacities_wh: Annotated[
        str | None,
        Option("--capacities-wh", "--batteries", help="The battery capacities to try, in Wh, like 2000,4000."),
    ] = None,
    planners: Planners = "dp,robust,rule",
    out: OutFolder = Path("results/sweep"),
    *,
    running: RunOptions,
    json: Json = False,
) -> None:
    """Compare planners across homes, privacy bands and battery sizes.

    The command writes an HTML report. If it is interrupted, run it again to resume.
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
        jobs, records = running.run(varied, planner_names(planners or ""), out, comparing_sizes=bool(capacities_wh))
        settings = {"homes": homes, "bands_w": bands_w, "capacities_wh": capacities_wh, "planners": planners}
        figures["results"] = finish_sweep(out, jobs, records, settings | running.settings)
        say(f"\nThe full report is {out / 'report.html'}")


def suite(
    agents: Annotated[
        str,
        Option(
            "--agents",
            "--planners",
            help="The agents to run, separated by commas: built-in names or your own module:object. Give 'none' to see"
            " only the results that ship with PACES.",
        ),
    ] = "ppo",
    tasks: Annotated[str | None, Option(help="The tasks to run, like solar,car. [default: the whole set]")] = None,
    task_set: Annotated[
        SetName,
        Option(
            "--set",
            help="The set of tasks. The standard set has seven, with a heuristic as the baseline. The hard set has "
            "six, with the better of that heuristic and a timer.",
        ),
    ] = SetName.standard,
    quick: Annotated[
        bool, Option("--quick", help="Use a tenth of the training steps and two seeds, which takes a few minutes.")
    ] = False,
    seeds: Annotated[
        int | None, Option(min=1, max=1000, help="The number of seeds for each agent that takes a seed. [default: 5]")
    ] = None,
    steps: Annotated[
        int | None,
        Option(
            min=1, help="The number of training steps. Only scores at the default are comparable. [default: 1000000]"
        ),
    ] = None,
    days: Annotated[
        int | None,
        Option(
            min=2,
            max=100_000,
            help="The number of days to simulate for an agent that cannot be scored exactly. [default: 2000]",
        ),
    ] = None,
    first_seed: Annotated[
        int, Option(min=0, max=10**9, help="The first random seed. Change it to tune on other seeds than you report.")
    ] = 0,
    split: Annotated[
        Split, Option(help="The held-out days and homes to score on. Tune hyperparameters on validation.")
    ] = Split.test,
    hyperparameters: HyperparameterSet = None,
    curve: Curve = False,
    out: OutFolder = Path("results/suite"),
    workers: Workers = None,
    cluster: Cluster = None,
    json: Json = False,
) -> None:
    """Score agents on a benchmark of several tasks, with one overall score.

    A score of 1 is optimal, and 0 matches a simple baseline. The report shows your agents beside the results that ship
    with PACES. If the command is interrupted, run it again to resume.
    """
    from experiments.reports.output import json_result
    from experiments.suite.run import run_suite, show_suite
    from experiments.suite.tasks import FULL, QUICK, SETS
    from paces_env import InputError

    with json_result(json) as figures:
        chosen = SETS[task_set]
        protocol = QUICK if quick else FULL
        named = chosen.named(parse_list(tasks, "--tasks", str) if tasks else None)
        protocol = replace(protocol, seeds=seeds or protocol.seeds, steps=steps or protocol.steps)
        protocol = replace(protocol, days=days or protocol.days, first_seed=first_seed, split=split.value)
        if agents == "none" and curve:
            raise InputError("--curve: no agent is run. Name some, or leave the flag out to see the shipped curves.")
        if agents == "none":  # A separate folder keeps the user's own report from being overwritten.
            figures |= show_suite([], named, FULL, out / "shipped", chosen)
        else:
            names = planner_names(agents, "--agents")
            runs = run_suite(names, named, protocol, out, workers, cluster, chosen, hyperparameters, curve)
            figures |= show_suite(runs, named, protocol, out, chosen)

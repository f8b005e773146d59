"""This module declares the commands that reproduce the studies in PACES's documentation."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from experiments.commands.options import Json, OutFolder, Workers, parse_list


def paper(out: OutFolder = Path("results/paper"), json: Json = False) -> None:
    """Rerun the experiments of Li, Wu and Shi's paper (arXiv 1909.05300).

    PACES's model comes from that paper. The command writes each result as a picture and a CSV file.
    """
    from experiments.paper.studies import run_all
    from experiments.reports.output import json_result, say

    with json_result(json) as figures:
        figures |= run_all(out)
        say(f"\nThe full report is {out / 'report.html'}. Each picture and its CSV file are beside it.")


def bench(
    only: Annotated[str | None, Option(help="The benchmarks to run, like highs,envs. [default: all]")] = None,
    json: Json = False,
) -> None:
    """Measure the speed and peak memory of the planners and environments."""
    from experiments.bench.run import run_benchmarks
    from experiments.reports.output import json_result

    with json_result(json) as figures:
        figures |= run_benchmarks(parse_list(only, "--only", str) if only else None)


def solarhome(
    file: Annotated[
        Path, Argument(help="The readings of Ausgrid's customer 12 for 2011-12, with columns GC and GG in kW.")
    ],
    json: Json = False,
) -> None:
    """Run the published solar home control benchmark on its Ausgrid data."""
    from experiments.real_days.solarhome import run_solarhome
    from experiments.reports.output import json_result

    with json_result(json) as figures:
        figures |= run_solarhome(file)


def households(
    archive: Annotated[Path, Argument(help="A zip of Ausgrid's solar homes for 2010-13, with a CSV file for each.")],
    homes: Annotated[
        int | None, Option(min=1, help="The number of homes to study, from the first. [default: all]")
    ] = None,
    mpc_weeks: Annotated[
        int, Option(min=0, max=52, help="The number of weeks per home to simulate under model predictive control.")
    ] = 52,
    audits: Annotated[
        int, Option(min=0, help="The number of homes, from the first, to give a privacy band and audit for leakage.")
    ] = 10,
    workers: Workers = None,
    out: OutFolder = Path("results/households"),
    json: Json = False,
) -> None:
    """Backtest planners on a year of readings from many real solar homes.

    Each day's plan is fitted on earlier days only. If the command is interrupted, run it again to resume.
    """
    from experiments.real_days.households import run_households
    from experiments.reports.output import json_result
    from paces_env.errors import require_extra

    with json_result(json) as figures:
        if audits:
            require_extra("audit", "sklearn", "--audits")
        figures |= run_households(archive, homes, mpc_weeks, audits, workers, out)

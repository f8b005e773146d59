"""Commands that reproduce this project's own studies."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from experiments.commands.options import Json, OutFolder, Workers, parse_list


def paper(out: OutFolder = Path("results/paper"), json: Json = False) -> None:
    """Redraw the paper's results, each with its CSV."""
    from experiments.paper.studies import run_all
    from experiments.reports.output import json_result, say

    with json_result(json) as figures:
        figures |= run_all(out)
        say(f"\nOpen {out / 'report.html'}. Each picture and its CSV are beside it.")


def bench(
    only: Annotated[str | None, Option(help="Comma-separated benchmarks, like highs,envs. [default: all]")] = None,
    json: Json = False,
) -> None:
    """Time the planners and environments against peers, with peak memory."""
    from experiments.bench.run import run_benchmarks
    from experiments.reports.output import json_result

    with json_result(json) as figures:
        figures |= run_benchmarks(parse_list(only, "--only", str) if only else None)


def solarhome(
    file: Annotated[Path, Argument(help="Ausgrid's customer 12 for 2011-12, with columns GC and GG in kW.")],
    json: Json = False,
) -> None:
    """Run the published solar home control benchmark."""
    from experiments.real_days.solarhome import run_solarhome
    from experiments.reports.output import json_result

    with json_result(json) as figures:
        figures |= run_solarhome(file)


def households(
    archive: Annotated[Path, Argument(help="A zip of Ausgrid's solar homes for 2010-13, a CSV for each.")],
    homes: Annotated[int | None, Option(min=1, help="Only the first so many. [default: all]")] = None,
    mpc_weeks: Annotated[int, Option(min=0, max=52, help="The weeks of each home that mpc plays; 52 is all.")] = 52,
    audits: Annotated[int, Option(min=0, help="Audit the first so many homes, with a band.")] = 10,
    workers: Workers = None,
    out: OutFolder = Path("results/households"),
    json: Json = False,
) -> None:
    """Walk planners through a year of real solar homes.

    If stopped, run it again to resume.
    """
    from experiments.real_days.households import run_households
    from experiments.reports.output import json_result
    from paces_env.errors import require_extra

    with json_result(json) as figures:
        if audits:
            require_extra("audit", "sklearn", "--audits")
        figures |= run_households(archive, homes, mpc_weeks, audits, workers, out)

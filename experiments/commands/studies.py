"""Commands that reproduce this project's own studies."""

from pathlib import Path

from experiments.commands.options import Json, OutFolder


def paper(out: OutFolder = Path("results/paper"), json: Json = False) -> None:
    """Redraw the paper's results, each with its CSV."""
    from experiments.output import answering
    from experiments.paper.studies import run_all

    with answering(json) as figures:
        figures |= run_all(out)
        print(f"\nOpen {out / 'report.html'}. Each picture and its CSV are beside it.")

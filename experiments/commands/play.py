"""This module declares `paces play`, a game in which a person schedules a home for one day."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def play(
    home: Annotated[
        str | None,
        Argument(metavar="HOME", help="A preset home or a home file. [default: tiny, or with --page a practice home]"),
    ] = None,
    seed: Annotated[int, Option(min=0, help="The random seed of the day to play.")] = 1,
    page: Annotated[
        bool, Option("--page", help="Write the game as one HTML file that works offline. A file name may follow.")
    ] = False,
    out: Annotated[Path | None, Option(help="With --page, the HTML file to write. [default: play.html]")] = None,
) -> None:
    """Schedule one day by hand, and compare your cost with the optimal policy's."""
    from experiments.course.by_hand import play_by_hand
    from experiments.course.page.writing import write_page
    from paces_env import InputError, load_home

    if page:
        write_page(home, seed, out or Path("play.html"))
    elif out:
        raise InputError("--out: only a page is written to a file. Add --page.")
    else:
        play_by_hand(load_home("tiny" if home is None else home), seed)

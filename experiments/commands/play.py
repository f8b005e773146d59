"""The command that lets a person play a day."""

from typing import Annotated

from typer import Option

from experiments.commands.options import HomeArgument


def play(home: HomeArgument = "tiny", seed: Annotated[int, Option(min=0, help="Chooses the day.")] = 1) -> None:
    """Schedule a day by hand, then see the optimum's."""
    from experiments.course.by_hand import play_by_hand
    from paces_env import load_home

    play_by_hand(load_home(home), seed)

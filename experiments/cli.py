"""This module defines the `paces` command. It exits 2 on bad input, and 3 if a privacy band cannot be guaranteed."""

import atexit
import gc
import runpy
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from experiments.commands import compare, course, data, real_days, research, solve, studies
from experiments.commands.guesses import Guiding, with_command_first
from experiments.commands.option_groups import expand_option_groups
from experiments.console import survive_any_console

GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Plan and score": (solve.solve, compare.compare, compare.suite, compare.sweep, solve.table),
    "Trade-offs and offline RL": (research.frontier, research.dataset),
    "Your own home": (data.fit, data.prices, data.init, real_days.backtest, real_days.audit),
    "Teaching": course.COMMANDS,
    "Rerun our studies": (studies.paper, studies.solarhome, studies.households, studies.bench, data.rebuild_presets),
}


class _Grouped(TyperGroup):
    """A _Grouped is the top-level `paces` command.

    Its help lists the subcommands under headings, with full summaries.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, with_command_first(args, list(self.commands)))

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, functions in GROUPS.items():
            names = [function.__name__.replace("_", "-") for function in functions]
            with formatter.section(title):
                formatter.write_dl([(name.ljust(15), self.commands[name].get_short_help_str(200)) for name in names])


app = typer.Typer(
    cls=_Grouped,
    help="PACES schedules a home's appliances and battery to minimise its electricity cost, and scores reinforcement "
    "learning agents against the exact optimal policy.\n\n"
    "A home is a preset, such as eco, or a TOML file. A planner is a method of control, such as dp (dynamic "
    "programming) or ppo. A slot is one time step. A privacy band is a range of meter readings that a home pays a "
    "penalty to leave.",
    epilog="Start with 'paces solve' or 'paces compare'. For a command's options, run 'paces COMMAND --help'.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in GROUPS.values():
    for command in commands:
        app.command(cls=Guiding)(expand_option_groups(command))


def _show_version(asked: bool) -> None:
    if asked:
        # Importing paces_env.version would first load its package, and with it Gymnasium and numba.
        names = runpy.run_path(str(Path(__file__).parents[1] / "paces_env" / "version.py"))
        print(f"paces-env {names['__version__']}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version of PACES.")
    ] = False,
) -> None:
    """Declare the options of `paces` that come before a subcommand."""


def main() -> None:
    """Run the `paces` command. An error that the user can fix is printed as one message, without a traceback."""
    # Loading numba makes many lasting objects. Scanning them early, and again at exit, costs a third of a solve.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    survive_any_console()
    warnings.formatwarning = lambda message, *where, **more: f"paces: warning: {message}\n"
    try:
        app()
    except Exception as error:
        from paces_env import InputError
        from planners import Infeasible

        if not isinstance(error, InputError | Infeasible | MemoryError):
            raise
        from experiments.reports.output import say

        # Wrapped lines suit a terminal, but not a log or a program.
        with redirect_stdout(sys.stderr):
            (say if sys.stderr.isatty() else print)(f"paces: {str(error) or 'out of memory'}")
        sys.exit(3 if isinstance(error, Infeasible) else 2)

"""The `paces` command. Bad input exits 2, and a band that cannot be guaranteed exits 3."""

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
    """Lists the commands under headings, each with its whole summary."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, with_command_first(args, list(self.commands)))

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, functions in GROUPS.items():
            names = [function.__name__.replace("_", "-") for function in functions]
            with formatter.section(title):
                formatter.write_dl([(name.ljust(15), self.commands[name].get_short_help_str(200)) for name in names])


app = typer.Typer(
    cls=_Grouped,
    help="Plan a home's appliances and battery against prices, and score agents against the exact optimum.",
    epilog="Start with: paces compare. For a command's options: paces COMMAND --help.",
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
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """The options that come before a command."""


def main() -> None:
    """Run the command, and print an error that the user can fix without a traceback."""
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

        # A log or a program is better served by whole lines.
        with redirect_stdout(sys.stderr):
            (say if sys.stderr.isatty() else print)(f"paces: {str(error) or 'out of memory'}")
        sys.exit(3 if isinstance(error, Infeasible) else 2)

"""Errors that the user can fix. The command line prints them without a traceback."""

import importlib.util
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """An error in the user's input. The message names the file, the field and the fix."""


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Add `prefix`, such as a file or field name, to the message of any InputError raised inside the `with` block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a hint for a misspelt name: "Did you mean ...?" with the closest choice, or else a list of all choices."""
    names = list(choices)
    close = get_close_matches(word.lower(), names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(names)}."


def require_extra(extra: str, module: str, wanted_by: str) -> None:
    if importlib.util.find_spec(module) is None:
        torch = "pip install torch==2.13.0, then " if extra == "rl" else ""
        raise InputError(
            f"{wanted_by} needs the '{extra}' extra of paces-env. "
            f'In your clone of PACES, run {torch}pip install ".[{extra}]"'
        )

"""Printing to a console or a pipe that lacks some letters, as Windows' cp1252 does."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "paces-plain"
_SIGNS = {"−": "-", "–": "-", "—": "-", "×": "x", "±": "+/-", "≤": "<=", "≥": ">=", "→": "->", "…": "...", "°": "deg "}


def _plain(letter: str) -> str:
    """The letter without its accent, or else its escape, so that two names never print alike as question marks."""
    bare = _SIGNS.get(letter) or unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return bare or letter.encode("ascii", "backslashreplace").decode()


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def survive_any_console() -> None:
    """Let stdout and stderr spell plainly whatever their encoding cannot hold."""
    codecs.register_error(_HANDLER, _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)

"""This module lets PACES print to a console or pipe whose encoding lacks some characters, such as Windows' cp1252."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "paces-plain"
_SIGNS = {"−": "-", "–": "-", "—": "-", "×": "x", "±": "+/-", "≤": "<=", "≥": ">=", "→": "->", "…": "...", "°": "deg "}


def _plain(letter: str) -> str:
    """Return an ASCII stand-in for a character: a similar sign, the unaccented letter, or else its escape code."""
    bare = _SIGNS.get(letter) or unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return bare or letter.encode("ascii", "backslashreplace").decode()


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    """Handle an encoding error by replacing the characters that could not be encoded with ASCII stand-ins."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def survive_any_console() -> None:
    """Make stdout and stderr print an ASCII stand-in for a character that their encoding lacks, and not fail."""
    codecs.register_error(_HANDLER, _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)

"""This module formats numbers, prints text, tables and JSON, and writes the result files of the `paces` commands."""

import csv
import io
import itertools
import json
import math
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paces_env.errors import InputError
from paces_env.files import atomic, write_atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LINE_WIDTH = 80
_LONGEST_NAME = 28
_MOST_PLACES = 10  # Further decimal places hold only rounding error.
_fill = partial(textwrap.fill, width=_LINE_WIDTH - 1, break_long_words=False, break_on_hyphens=False)


def to_json(value: Any) -> str:
    """Serialise a value, which may hold NumPy arrays, as strict JSON. NaN and infinity become null."""
    loose = json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=1)


@contextmanager
def json_result(as_json: bool) -> Iterator[dict[str, Any]]:
    """Yield a dict for a command to fill with its results, and print that dict as JSON afterwards if `as_json`.

    With `as_json`, everything else that the command prints goes to stderr, so that stdout holds only the JSON.
    """
    figures: dict[str, Any] = {}
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        yield figures
    if as_json:
        print(to_json(figures))


def say(text: str) -> None:
    """Print text wrapped to 80 columns, without breaking a path or a flag across lines."""
    for line in text.split("\n"):
        indent = " " * (len(line) - len(line.lstrip()))
        print(_fill(line, subsequent_indent=indent))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table within 80 columns.

    A long row name gets a line of its own, and columns that do not fit follow in a second table.
    """
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines if len(line) == len(header)) for i in range(len(header))]
    widths[0] = max(len(line[0]) for line in lines if len(line[0]) <= _LONGEST_NAME or line is header)
    groups: list[list[int]] = [[]]
    for i in range(1, len(header)):
        if groups[-1] and widths[0] + sum(widths[j] + 2 for j in [*groups[-1], i]) > _LINE_WIDTH:
            groups.append([])
        groups[-1].append(i)
    for group in groups:
        if group is not groups[0]:
            print()
        for name, *cells in lines:
            if len(name) > widths[0]:
                print(name)
            shown = [cells[i - 1].rjust(widths[i]) for i in group if i <= len(cells)]
            print("  ".join([(name if len(name) <= widths[0] else "").ljust(widths[0]), *shown]).rstrip())


def percent(share: float | None, places: int = 2, probability: bool = False) -> str:
    """Format a fraction as a percentage, or as '-' if it is missing or not finite.

    A positive value too small to show prints like "<0.01%". A value under 1e-12 counts as rounding error and prints as
    zero, unless `probability` is true.
    """
    if share is None or not math.isfinite(share):
        return "-"
    least = 10.0 ** -(places + 2)
    if (0 if probability else 1e-12) < share < least / 2:  # A rare breach must not print as none.
        return f"<{least:.{places}%}"
    return f"{share:,.{places}%}".replace("-0." + "0" * places, "0." + "0" * places)


def significant(value: float, digits: int = 6) -> str:
    """Format a number to `digits` significant digits, without an exponent and without rounding its integer part."""
    if not value or not math.isfinite(value):
        return f"{value:z.0f}"
    places = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), _MOST_PLACES)
    text = f"{value:z.{places}f}"
    return text.rstrip("0").removesuffix(".") if places else text


def money(amount: float, digits: int | None = None) -> str:
    """Format an amount of money to four decimal places, or to `digits` significant digits, never with an exponent.

    A positive amount that four places would round to zero prints as "<0.0001".
    """
    if digits is not None:
        return significant(amount, digits)
    return "<0.0001" if 10.0**-_MOST_PLACES < amount < 0.00005 else f"{amount:z.4f}"


def counted(count: int, noun: str) -> str:
    """Format a count with its noun in the singular or the regular plural, like "1 day" or "1,000 days"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def duration(seconds: float | None) -> str:
    """Format a time in seconds, milliseconds or microseconds, whichever suits its size, or as '-' if it is None."""
    if seconds is None:
        return "-"
    if seconds >= 1:
        value, unit = seconds, "s"
    elif seconds >= 1e-3:
        value, unit = seconds * 1e3, "ms"
    else:
        value, unit = seconds * 1e6, "µs"
    return f"{value:.0f} {unit}" if value >= 10 else f"{value:.1f} {unit}"


def slug(text: str) -> str:
    """Reduce text to at most 60 characters that are safe in a file name."""
    return re.sub(r"[^A-Za-z0-9+]+", "-", text).strip("-")[-60:] or "planner"


def _as_text(cell: Any) -> Any:
    """Put a quote before a CSV cell that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file atomically, quoting any text that a spreadsheet would run as a formula.

    Excel reads UTF-8 only after a byte-order mark, but that mark trips some other readers, so a plain ASCII file gets
    none. Rows that come from an iterator cannot be inspected first, and must be ASCII.
    """
    cells = itertools.chain(header, *(rows if isinstance(rows, list) else ()))
    encoding = "utf-8" if all(str(cell).isascii() for cell in cells) else "utf-8-sig"
    with atomic(path) as scratch, scratch.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, header))
        writer.writerows(map(_as_text, row) for row in rows)


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write dicts as the rows of a CSV file, with a column for every key that occurs in any of them."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_rows(path, header, [[row.get(key) for key in header] for row in rows])


def png(figure: "Figure", kind: str = "png") -> bytes:
    """Render a matplotlib figure and return the file's bytes, as PNG or in another format named by `kind`."""
    from matplotlib.ticker import ScalarFormatter

    # By default, an axis of small or large amounts gets a factor like 1e-5 in its corner.
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(ticks := axis.get_major_formatter(), ScalarFormatter):
            ticks.set_scientific(False)
            ticks.set_useOffset(False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()


def save_figure(path: Path, figure: "Figure") -> None:
    """Write a matplotlib figure atomically, in the format that the path's suffix names."""
    write_atomic(path, png(figure, path.suffix[1:].lower()))


def check_folder(folder: Path) -> None:
    """Raise InputError if results cannot be written to the folder, so that a command fails before its long work."""
    if folder.is_file():
        raise InputError(f"{folder}: this is a file, but the results need a folder. Give a folder.")
    probe = folder / ".writable"
    write_atomic(probe, "")
    with suppress(OSError):  # A virus scanner may have it open.
        probe.unlink()


def check_distinct(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """Raise InputError if an output file would overwrite an input file or another output file."""
    taken = {Path(path).resolve() for path in inputs if path and Path(path).exists()}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this command also reads or writes that file. Choose another name.")
        taken.add(path.resolve())

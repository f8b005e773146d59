"""Printing for people and for programs, and writing result files."""

import csv
import io
import itertools
import json
import math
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


_LINE_WIDTH, _LONGEST_NAME = 80, 28
_MOST_PLACES = 10  # Beyond them there is only rounding error.
_fill = partial(textwrap.fill, width=_LINE_WIDTH - 1, break_long_words=False, break_on_hyphens=False)


def to_json(value: Any) -> str:
    """Strict JSON: NaN and infinity become null."""
    loose = json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=1)


@contextmanager
def json_result(as_json: bool) -> Iterator[dict[str, Any]]:
    """Fill the dict with the command's figures. With --json it alone reaches stdout, and the rest stderr."""
    figures: dict[str, Any] = {}
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        yield figures
    if as_json:
        print(to_json(figures))


def say(text: str) -> None:
    """Print prose within 80 columns. Paths and flags stay whole."""
    for line in text.split("\n"):
        indent = " " * (len(line) - len(line.lstrip()))
        print(_fill(line, subsequent_indent=indent))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Within 80 columns: a long name gets a line of its own, and columns that do not fit follow in another table."""
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines if len(line) == len(header)) for i in range(len(header))]
    widths[0] = max(len(line[0]) for line in lines if len(line[0]) <= _LONGEST_NAME or line is header)
    groups: list[list[int]] = [[]]
    for i in range(1, len(header)):
        if groups[-1] and widths[0] + sum(widths[j] + 2 for j in [*groups[-1], i]) > _LINE_WIDTH:
            groups.append([])
        groups[-1].append(i)
    for group in groups:
        print(end="\n" * (group is not groups[0]))
        for name, *cells in lines:
            if len(name) > widths[0]:
                print(name)
            shown = [cells[i - 1].rjust(widths[i]) for i in group if i <= len(cells)]
            print("  ".join([(name if len(name) <= widths[0] else "").ljust(widths[0]), *shown]).rstrip())


def percent(share: float | None, places: int = 2, probability: bool = False) -> str:
    """A share as a percentage, or '-'. With `probability`, no share above zero is taken for rounding."""
    if share is None or not math.isfinite(share):
        return "-"
    least = 10.0 ** -(places + 2)
    if (0 if probability else 1e-12) < share < least / 2:  # A rare breach must not print as none.
        return f"<{least:.{places}%}"
    return f"{share:,.{places}%}".replace("-0." + "0" * places, "0." + "0" * places)


def significant(value: float, digits: int = 6) -> str:
    """To so many significant digits, like the format g, but never in exponent form. No whole digit is lost."""
    if not value or not math.isfinite(value):
        return f"{value:z.0f}"
    places = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), _MOST_PLACES)
    text = f"{value:z.{places}f}"
    return text.rstrip("0").removesuffix(".") if places else text


def money(amount: float, digits: int | None = None) -> str:
    """An amount or a price, never in exponent form: to four places, or to so many significant `digits`.

    What four places would round to nothing is shown as less than their least.
    """
    if digits is not None:
        return significant(amount, digits)
    return "<0.0001" if 10.0**-_MOST_PLACES < amount < 0.00005 else f"{amount:z.4f}"


def duration(seconds: float | None) -> str:
    """In s, ms or µs, or '-'."""
    if seconds is None:
        return "-"
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.0f} {unit}" if seconds * scale >= 10 else f"{seconds * scale:.1f} {unit}"


def _as_text(cell: Any) -> Any:
    """A leading quote stops a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV atomically, with text kept from running as a formula.

    Excel reads UTF-8 only after a byte-order mark. That trips some other readers, so plain ASCII gets none.
    Rows that come from an iterator cannot be looked over first, and must be ASCII.
    """
    cells = itertools.chain(header, *(rows if isinstance(rows, list) else ()))
    encoding = "utf-8" if all(str(cell).isascii() for cell in cells) else "utf-8-sig"
    with atomic(path) as scratch, scratch.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, header))
        writer.writerows(map(_as_text, row) for row in rows)


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a CSV with a column for each key of any row."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_rows(path, header, [[row.get(key) for key in header] for row in rows])


def png(figure: "Figure", kind: str = "png") -> bytes:
    """A figure's bytes, as PNG or another `kind` that matplotlib writes."""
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
    write_atomic(path, png(figure, path.suffix[1:].lower()))


def check_folder(folder: Path) -> None:
    """Fail before the work, not after it, if results could not be written."""
    if folder.is_file():
        raise InputError(f"{folder}: is a file. Give a folder.")
    probe = folder / ".writable"
    write_atomic(probe, "")
    with suppress(OSError):  # A virus scanner may have it open.
        probe.unlink()


def check_distinct(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """Refuse an output that would overwrite an input or another output."""
    taken = {Path(path).resolve() for path in inputs if path and Path(path).exists()}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this command also reads or writes that file. Choose another name.")
        taken.add(path.resolve())

"""Printing for people and for programs, and writing result files."""

import csv
import io
import json
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paces_env.errors import InputError
from paces_env.files import atomic, write_atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Report = Callable[[str, float, float], None]
_QUIET_SECONDS = 10


def to_json(value: Any) -> str:
    """Strict JSON: NaN and infinity become null."""
    loose = json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=1)


@contextmanager
def answering(as_json: bool) -> Iterator[dict[str, Any]]:
    """Fill the dict with the command's figures. With --json it alone reaches stdout, and the rest stderr."""
    figures: dict[str, Any] = {}
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        yield figures
    if as_json:
        print(to_json(figures))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines if len(line) == len(header)) for i in range(len(header))]
    widths[0] = max(len(line[0]) for line in lines)
    for line in lines:
        cells = [
            cell.rjust(width) if i else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=False))
        ]
        print("  ".join(cells).rstrip())


def percent(share: float | None, places: int = 2, chance: bool = False) -> str:
    if share is None or not math.isfinite(share):
        return "-"
    least = 10.0 ** -(places + 2)
    if (0 if chance else 1e-12) < share < least / 2:  # A rare breach must not print as none.
        return f"<{least:.{places}%}"
    return f"{share:,.{places}%}".replace("-0." + "0" * places, "0." + "0" * places)


@contextmanager
def progress() -> Iterator[Report]:
    """Yields report(label, done, total): bars on a terminal, an occasional line elsewhere."""
    if not sys.stderr.isatty():
        spoke = [time.monotonic() - _QUIET_SECONDS + 2]

        def line(label: str, done: float, total: float) -> None:
            if time.monotonic() - spoke[0] > _QUIET_SECONDS:
                spoke[0] = time.monotonic()
                print(f"{label}: {done:,.0f} of {total:,.0f}", file=sys.stderr, flush=True)

        yield line
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TaskID

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        tasks: dict[str, TaskID] = {}

        def bar(label: str, done: float, total: float) -> None:
            if label not in tasks:
                tasks[label] = bars.add_task(escape(label))
            bars.update(tasks[label], completed=done, total=total, visible=done < total)

        yield bar


@contextmanager
def ticking(label: str) -> Iterator[None]:
    """For work whose length is unknown: say now and then that it goes on."""
    over, began = threading.Event(), time.monotonic()

    def tick() -> None:
        while not over.wait(_QUIET_SECONDS / 2):
            print(f"{label}: {time.monotonic() - began:.0f} s", file=sys.stderr, flush=True)

    threading.Thread(target=tick, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _as_text(cell: Any) -> Any:
    """A leading quote stops a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, header))
        writer.writerows(map(_as_text, row) for row in rows)


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_rows(path, header, ([row.get(key) for key in header] for row in rows))


def png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def save_figure(path: Path, figure: "Figure") -> None:
    write_atomic(path, png(figure))


def check_folder(folder: Path) -> None:
    """Fail before the work, not after it, if results could not be written."""
    if folder.is_file():
        raise InputError(f"{folder}: is a file. Give a folder.")
    probe = folder / ".writable"
    write_atomic(probe, "")
    probe.unlink(missing_ok=True)


def check_distinct(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    taken = {Path(path).resolve() for path in inputs if path and Path(path).exists()}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this command also reads or writes that file. Choose another name.")
        taken.add(path.resolve())

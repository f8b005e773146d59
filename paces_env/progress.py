"""Progress bars and status lines for long computations, written to stderr."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str, float, float], None]
_QUIET_SECONDS = 10


@contextmanager
def progress() -> Iterator[Report]:
    """Yield a function `report(label, done, total)` that shows progress on stderr.

    On a terminal it draws progress bars. Elsewhere it prints a line at most every ten seconds.
    """
    if not (sys.stderr and sys.stderr.isatty()):  # Under pythonw on Windows there is no stderr.
        last_printed = [time.monotonic() - _QUIET_SECONDS + 2]

        def line(label: str, done: float, total: float) -> None:
            if time.monotonic() - last_printed[0] > _QUIET_SECONDS:
                last_printed[0] = time.monotonic()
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
def heartbeat(label: str) -> Iterator[None]:
    """Print `label` and the elapsed time to stderr every few seconds, while the `with` block runs."""
    over, began = threading.Event(), time.monotonic()

    def tick() -> None:
        while not over.wait(_QUIET_SECONDS / 2):
            print(f"{label}: {time.monotonic() - began:.0f} s", file=sys.stderr, flush=True)

    threading.Thread(target=tick, daemon=True).start()
    try:
        yield
    finally:
        over.set()

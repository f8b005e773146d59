"""Reading real days for a command."""

from functools import partial
from pathlib import Path
from typing import Any

from experiments.reports.output import say
from paces_env import read_usage
from paces_env.progress import progress
from paces_env.readers.recording import Recording


def read_source(source: Path, slot_minutes: int, **options: Any) -> Recording:
    """`read_usage` with a progress bar. It prints what was kept."""
    with progress() as report:
        reading = partial(report, f"reading {source.name}")
        recording = read_usage(source, slot_minutes=slot_minutes, progress=reading, **options)
    say("\n".join(recording.notes))
    return recording

"""Helpers that measure a benchmark's time and peak memory, and the Row that holds one result."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Row(NamedTuple):
    """One benchmark result: the time that PACES took for `what`, and the time of the baseline `peer`."""

    what: str
    seconds: float
    peer: str
    peer_seconds: float
    peak_mb: float | None  # the process's peak memory, measured before the baseline has run
    note: str = ""


def peak_mb() -> float | None:
    if sys.platform == "linux":  # Unlike getrusage, this does not inherit the parent's peak.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024e-6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-6
    return None


def timed(work: Callable[[], Any], budget_seconds: float = 0.5, least: int = 1) -> tuple[float, Any]:
    """Call `work` repeatedly, and return its fastest time in seconds and its last result.

    It is called at least `least` times, and until `budget_seconds` have been spent.
    """
    times: list[float] = []
    spent = 0.0
    while len(times) < least or spent < budget_seconds:
        result = None  # Free the last result before the clock starts.
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
        spent += times[-1]
    return min(times), result


def race(what: str, ours: Callable[[], Any], peer: str, theirs: Callable[[], Any], turns: int = 5) -> Row:
    """Time our function and a baseline's, and return a Row with the fastest time of each.

    The two alternate for `turns` rounds, so that any drift in the machine's speed affects both alike.
    """
    first, peak = timed(ours, 0)[0], peak_mb()
    times = [[timed(work, 0.1)[0] for work in (ours, theirs)] for _ in range(turns)]
    seconds, peer_seconds = np.min(times or [[first, timed(theirs)[0]]], axis=0).tolist()
    return Row(what, seconds, peer, peer_seconds, peak)

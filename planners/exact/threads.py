"""Chooses how many threads backward induction uses: `PACES_THREADS` if it is set, or else one for each core."""

import os

from paces_env.errors import InputError

THREADS_VARIABLE = "PACES_THREADS"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    text = os.environ.get(THREADS_VARIABLE)
    if text is None:
        return usable_cores()
    if not text.isdecimal() or not 1 <= int(text) <= 1024:
        raise InputError(f"{THREADS_VARIABLE}: {text!r} is not a thread count. Give a whole number from 1 to 1024.")
    return int(text)

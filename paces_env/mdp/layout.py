"""How the appliances' progress is numbered, and what they may do from there.

An appliance's progress in a slot lies in a short range, so the progress of all is one mixed-radix number over
those ranges. Appliances that wait for another share its digit, whose values beyond "finished" count their progress;
so what the run order rules out has no number.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined
from paces_env.jit.signatures import Floats, Floats2, Ints, Ints2
from paces_env.mdp.rules import AFTER, FIRST, LAST, LENGTH, NOBODY, Rules, in_order, runs

_MOST_SPAN = 1e18  # It fits an int64. A table that large is refused before any stride is used.


class Layout(NamedTuple):
    """Of shape (T+1, N), for the start of each slot and the end of the last."""

    least: Ints2  # the least progress that can occur
    counts: Ints2  # how many values it can take
    strides: Ints2  # what one more slot of progress adds to the number
    spans: Floats2  # the values of its digit, as floats because a product may pass any integer
    combinations: Floats  # (T+1,): how many numbers there are, as floats too
    order: Ints  # (N,): each appliance after the one that it waits for

    def number(self, slot: int, progress: np.ndarray) -> np.ndarray:
        return (progress - self.least[slot]) @ self.strides[slot]

    def progress(self, timing: np.ndarray, slot: int, numbers: np.ndarray) -> np.ndarray:
        """The inverse of `number`."""
        progress, rest = np.empty((2, len(timing), len(numbers)), np.int64)
        find_progress(timing, self, slot, numbers, progress, rest)
        return progress.T


def layout_of(timing: np.ndarray, slots: int) -> Layout:
    return _layout(timing.tobytes(), slots)


@lru_cache(maxsize=64)
def _layout(timing_bytes: bytes, slots: int) -> Layout:
    timing, t = np.frombuffer(timing_bytes, np.int64).reshape(-1, AFTER + 1), np.arange(slots + 1)[:, None]
    least = np.clip(t - timing[:, LAST], 0, timing[:, LENGTH])
    counts = np.clip(t - timing[:, FIRST], 0, timing[:, LENGTH]) - least + 1
    order, strides, spans = in_order(timing), np.ones_like(counts), np.ones(counts.shape)
    for i in reversed(order):
        spans[:, i] = spans[:, timing[:, AFTER] == i].prod(axis=1) + counts[:, i] - 1
    for sibling, i in pairwise([NOBODY, *order]):
        if sibling != NOBODY and timing[sibling, AFTER] == timing[i, AFTER]:
            strides[:, i] = strides[:, sibling] * np.minimum(spans[:, sibling], _MOST_SPAN).astype(np.int64)
        elif timing[i, AFTER] != NOBODY:
            strides[:, i] = strides[:, timing[i, AFTER]]
    combinations = spans[:, timing[:, AFTER] == NOBODY].prod(axis=1)
    return Layout(least, counts, strides, spans, combinations, np.array(order, np.int64))


@inlined
def find_progress(
    timing: np.ndarray, layout: Layout, slot: int, number: Any, progress: np.ndarray, rest: np.ndarray
) -> None:
    """Fill `progress` from its number. `rest` is scratch."""
    for i in layout.order:
        earlier, stride = timing[i, AFTER], layout.strides[slot, i]
        digit = (number if earlier == NOBODY else rest[earlier]) // stride % int(layout.spans[slot, i])
        own = np.minimum(digit, layout.counts[slot, i] - 1)
        progress[i], rest[i] = layout.least[slot, i] + own, (digit - own) * stride


class Choices(NamedTuple):
    """What the appliances do if none is asked to run, and how many are free to."""

    load_wh: float
    number: int  # of the progress that follows
    free: int


@inlined
def find_choices(rules: Rules, layout: Layout, slot: int, progress: np.ndarray, free: np.ndarray) -> Choices:
    """`free` gets the appliances that may run or wait."""
    load_wh, number, count = 0.0, 0, 0
    for i in range(len(progress)):
        running = runs(rules, slot, i, progress, False)
        if running:
            load_wh += rules.profile_wh[i, progress[i]]
        elif runs(rules, slot, i, progress, True):
            free[count] = i
            count += 1
        number += (progress[i] + running - layout.least[slot + 1, i]) * layout.strides[slot + 1, i]
    return Choices(load_wh, number, count)


@inlined
def choose(
    rules: Rules, strides: np.ndarray, progress: np.ndarray, free: np.ndarray, choices: Choices, chosen: int
) -> tuple[float, int]:
    """The load and the next number if bit j of `chosen` asks the j-th free appliance to run."""
    load_wh, number = choices.load_wh, choices.number
    for j in range(choices.free):
        if chosen >> j & 1:
            load_wh += rules.profile_wh[free[j], progress[free[j]]]
            number += strides[free[j]]
    return load_wh, number

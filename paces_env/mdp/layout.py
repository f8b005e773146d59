"""Index the joint progress of a home's appliances as one integer, and list which appliances may run next.

An appliance's progress is the number of time slots that it has run. In any slot it lies in a short range, so the
progress of all appliances is one mixed-radix number over those ranges. An appliance that must wait for another shares
that one's digit: the values beyond "finished" count the waiting appliance's progress. Combinations that the run order
rules out therefore have no index.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from paces_env.jit.compiling import inlined
from paces_env.jit.signatures import Floats, Floats2, Ints, Ints2
from paces_env.mdp.rules import AFTER, FIRST, LAST, LENGTH, NOBODY, Rules, in_order, runs

_MAX_SPAN = 1e18  # It fits an int64. A table that large is refused before any stride is used.


class Layout(NamedTuple):
    """The tables that map the progress (slots already run) of N appliances to one mixed-radix index.

    The two-dimensional arrays have the shape (T+1, N): a row for the start of each of T time slots, and one for the end
    of the day.
    """

    least: Ints2  # the least progress that can occur
    counts: Ints2  # how many values the progress can take
    strides: Ints2  # what one more slot of progress adds to the index
    spans: Floats2  # how many values the appliance's digit has; floats, since a product can overflow an int64
    combinations: Floats  # (T+1,): how many indices there are, also as floats
    order: Ints  # (N,): the appliances, sorted so that each follows the one that it waits for

    def number(self, slot: int, progress: np.ndarray) -> np.ndarray:
        return (progress - self.least[slot]) @ self.strides[slot]

    def progress(self, timing: np.ndarray, slot: int, numbers: np.ndarray) -> np.ndarray:
        """Decode combined progress indices into the slots that each appliance has run, of shape (batch, appliances).

        This is the inverse of `number`.
        """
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
            strides[:, i] = strides[:, sibling] * np.minimum(spans[:, sibling], _MAX_SPAN).astype(np.int64)
        elif timing[i, AFTER] != NOBODY:
            strides[:, i] = strides[:, timing[i, AFTER]]
    combinations = spans[:, timing[:, AFTER] == NOBODY].prod(axis=1)
    return Layout(least, counts, strides, spans, combinations, np.array(order, np.int64))


@inlined
def find_progress(
    timing: np.ndarray, layout: Layout, slot: int, number: Any, progress: np.ndarray, rest: np.ndarray
) -> None:
    """Decode the combined index `number` into the slots that each appliance has run, and write them to `progress`.

    `rest` is working memory of the same shape as `progress`.
    """
    for i in layout.order:
        earlier, stride = timing[i, AFTER], layout.strides[slot, i]
        digit = (number if earlier == NOBODY else rest[earlier]) // stride % int(layout.spans[slot, i])
        own = np.minimum(digit, layout.counts[slot, i] - 1)
        progress[i], rest[i] = layout.least[slot, i] + own, (digit - own) * stride


class Choices(NamedTuple):
    """The appliances' load and next progress in a time slot if the policy starts none, and how many it could start."""

    load_wh: float  # the energy of the appliances that must run
    number: int  # the index of the appliances' progress after the slot
    free: int  # how many appliances may either run or wait


@inlined
def find_choices(rules: Rules, layout: Layout, slot: int, progress: np.ndarray, free: np.ndarray) -> Choices:
    """Find the appliances that must run in this slot, and return their load and the resulting progress index.

    That index encodes, as one integer, how many slots each appliance has run. The indices of the appliances that may
    either run or wait are written to `free`, and their count is returned too.
    """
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
    """Return the appliances' total load in Wh and their next progress index, when a chosen subset of them runs.

    That index encodes, as one integer, how many slots each appliance has run. `free` lists the appliances that may
    either run or wait, and bit j of `chosen` runs the j-th of them. `choices` holds the load and the index when none of
    them runs.
    """
    load_wh, number = choices.load_wh, choices.number
    for j in range(choices.free):
        if chosen >> j & 1:
            load_wh += rules.profile_wh[free[j], progress[free[j]]]
            number += strides[free[j]]
    return load_wh, number

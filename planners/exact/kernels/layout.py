"""Where each state lies in the table.

An appliance's progress in a slot lies in a short range, so the progress of all is one mixed-radix number over
those ranges. Appliances that wait for another share its digit, whose values beyond "finished" count their progress;
so what the run order rules out has no number.
"""

from typing import NamedTuple

import numpy as np

from paces_env.home.rules import AFTER, FIRST, LAST, LENGTH, NOBODY, Rules, runs
from paces_env.home.run_order import in_order
from paces_env.jit import fixed_kernel, inlined

_MOST_SPAN = 1e18  # It fits an int64. A table that large is refused before any stride is used.


class Layout(NamedTuple):
    """Of shape (T+1, N), for the start of each slot and the end of the last."""

    least: np.ndarray  # the least progress that can occur
    counts: np.ndarray  # how many values it can take
    strides: np.ndarray  # what one more slot of progress adds to the number
    spans: np.ndarray  # the values of its digit, as floats because a product may pass any integer
    combinations: np.ndarray  # (T+1,): how many numbers there are, as floats too
    order: np.ndarray  # (N,): each appliance after the one that it waits for

    @classmethod
    def of(cls, rules: Rules, slots: int) -> "Layout":
        shape, order = (slots + 1, len(rules.timing)), np.array(in_order(rules.timing), np.int64)
        least, counts, strides = np.empty((3, *shape), np.int64)
        layout = cls(least, counts, strides, np.ones(shape), np.ones(slots + 1), order)
        _lay_out(rules.timing, layout)
        return layout

    def number(self, slot: int, progress: np.ndarray) -> np.ndarray:
        return (progress - self.least[slot]) @ self.strides[slot]


@fixed_kernel
def _lay_out(timing: np.ndarray, layout: Layout) -> None:
    for t in range(len(layout.combinations)):
        least, counts, strides, spans = layout.least[t], layout.counts[t], layout.strides[t], layout.spans[t]
        for place in range(len(timing)):
            i = layout.order[len(timing) - 1 - place]
            least[i] = min(max(t - timing[i, LAST], 0), timing[i, LENGTH])
            counts[i] = min(max(t - timing[i, FIRST], 0), timing[i, LENGTH]) - least[i] + 1
            spans[i] += counts[i] - 1  # So far, it held the product of those that wait for it.
            if timing[i, AFTER] != NOBODY:
                spans[timing[i, AFTER]] *= spans[i]
        sibling = NOBODY
        for i in layout.order:
            earlier = timing[i, AFTER]
            if sibling != NOBODY and timing[sibling, AFTER] == earlier:
                strides[i] = strides[sibling] * int(min(spans[sibling], _MOST_SPAN))
            else:
                strides[i] = 1 if earlier == NOBODY else strides[earlier]
            sibling = i
            if earlier == NOBODY:
                layout.combinations[t] *= spans[i]


@inlined
def find_progress(rules: Rules, layout: Layout, slot: int, number: int, progress: np.ndarray, rest: np.ndarray) -> None:
    """Fill `progress` from its number. `rest` is scratch."""
    for i in layout.order:
        earlier, stride = rules.timing[i, AFTER], layout.strides[slot, i]
        digit = (number if earlier == NOBODY else rest[earlier]) // stride % int(layout.spans[slot, i])
        own = min(digit, layout.counts[slot, i] - 1)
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

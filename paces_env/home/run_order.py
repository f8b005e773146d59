"""Precedence constraints between appliances, such as a dryer after a washer, and how they narrow the time windows."""

from collections.abc import Sequence

import numpy as np

from paces_env.errors import InputError, suggest
from paces_env.home.equipment import Appliance
from paces_env.mdp.rules import AFTER, FIRST, LAST, LENGTH, NOBODY, in_order


def timing_of(appliances: Sequence[Appliance]) -> np.ndarray:
    """Return a row for each appliance: its first and last start, run length, whether it can pause, and its predecessor.

    Starts and lengths are in time slots, and the result becomes `Rules.timing`. Each appliance's time window is
    narrowed to the starts that the precedence constraints allow, and impossible constraints raise an InputError.
    """
    names = [appliance.name for appliance in appliances]
    for index, appliance in enumerate(appliances):
        if appliance.after is not None and appliance.after not in names:
            others = [name for name in names if name != appliance.name]
            fix = suggest(appliance.after, others) if others else "Remove it."
            raise InputError(f"appliances[{index}].after: there is no appliance '{appliance.after}'. {fix}")
    rows = [
        (a.first_slot, a.last_start, a.slots, a.pausable, NOBODY if a.after is None else names.index(a.after))
        for a in appliances
    ]
    timing = np.array(rows, np.int64).reshape(-1, AFTER + 1)
    order = in_order(timing)
    for index in sorted(set(range(len(names))) - set(order)):
        raise InputError(
            f"appliances[{index}].after: '{names[index]}' waits in a cycle, so it could never start. "
            "Remove `after` from one appliance in that cycle."
        )
    pairs = [(timing[i, AFTER], i) for i in order if timing[i, AFTER] != NOBODY]
    for earlier, later in pairs:
        timing[later, FIRST] = max(timing[later, FIRST], timing[earlier, FIRST] + timing[earlier, LENGTH])
        if (late := timing[later, FIRST] - timing[later, LAST]) > 0:
            raise InputError(
                f"appliances[{later}].after: once '{names[earlier]}' has run, '{names[later]}' ends {late} slot(s) "
                "too late for its window. Widen the windows, or remove after."
            )
    for earlier, later in reversed(pairs):
        timing[earlier, LAST] = min(timing[earlier, LAST], timing[later, LAST] - timing[earlier, LENGTH])
    return timing

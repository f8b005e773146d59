"""Build a Markov chain of usage from appliances that people switch on at most once a day, as in the original paper."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from paces_env.checks import check_number
from paces_env.home.equipment import Appliance
from paces_env.mdp.chain import Usage, check_states


def once_a_day(slots: int, base_w: float, runs: Sequence[tuple[Appliance, float]]) -> Usage:
    """Return the Markov chain of a constant load `base_w` plus appliances that people switch on at random.

    `runs` pairs each appliance with the probability that it runs that day. Its start is uniform within its window.
    """
    check_number("usage.base_w", base_w)
    phases = [[_phases(*run, t) for run in runs] for t in range(-1, slots)]
    check_states(Usage.TABLE, slots, max(math.prod(map(len, slot)) for slot in phases))
    levels_w, steps = [], []
    for t in range(slots):
        watts = [np.array([0, *a.profile_w, 0])[p] for (a, _), p in zip(runs, phases[t + 1], strict=True)]
        levels_w.append(reduce(np.add.outer, watts, np.array([float(base_w)])).ravel())
        factors = [
            _phase_step(*run, t, before, after)
            for run, before, after in zip(runs, phases[t], phases[t + 1], strict=True)
        ]
        steps.append(reduce(np.kron, [np.ones((1, 1)), *factors]))
    return Usage(levels_w, steps[0][0], steps[1:])


def _phases(appliance: Appliance, probability: float, slot: int) -> list[int]:
    """List the phases that a randomly started appliance can be in during `slot`.

    Phase 0 is not started, phase j is the j-th slot of its run, and the run's length plus 1 is finished. `probability`
    is the probability that it runs at all that day.
    """
    waits = [0] if slot < appliance.last_start or probability < 1 else []
    if probability == 0:
        return waits
    starts = range(appliance.first_slot, min(slot, appliance.last_start) + 1)
    return waits + sorted({min(slot - start + 1, appliance.slots + 1) for start in starts})


def _phase_step(appliance: Appliance, probability: float, slot: int, before: list[int], after: list[int]) -> np.ndarray:
    each = probability / (appliance.last_start - appliance.first_slot + 1)
    hazard = each / (1 - each * (slot - appliance.first_slot)) if 1 in after else 0.0
    step = np.zeros((len(before), len(after)))
    for row, phase in enumerate(before):
        if phase > 0:
            step[row, after.index(min(phase + 1, appliance.slots + 1))] = 1
        elif 0 not in after:
            step[row, after.index(1)] = 1
        else:
            step[row, 0] = 1 - hazard
            if hazard:
                step[row, after.index(1)] = hazard
    return step

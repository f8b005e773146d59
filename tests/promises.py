import math
from itertools import pairwise

import pytest

import planners


def value(planner, home):
    """What the planner promises, checked against what it earns."""
    try:
        policy = planners.make(planner, home)
    except planners.Infeasible:
        return math.inf
    assert planners.evaluate(policy, home, days=2).objective == pytest.approx(policy.objective, abs=1e-10)
    objectives = [each.objective for each in getattr(policy, "rounds", [])]
    assert all(after >= before - 1e-12 for before, after in pairwise(objectives))
    return policy.objective


def keepable(home, planner="robust"):
    """The home, with its band widened if the planner cannot keep it, so that a test need not pass it by."""
    try:
        planners.make(planner, home)
    except planners.Infeasible as error:
        return home.replace(band_w=error.least_band_w)
    return home

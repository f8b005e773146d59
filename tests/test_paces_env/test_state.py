import copy
import pickle

import numpy as np
import pytest

from paces_env import Decision, State

SUNNY = State(3, np.array([0, 1]), 2, 0, 150.0, solar_state=1, solar_wh=900.0, day=1)


def test_every_field_counts_in_equality_and_in_asdict():
    assert State(**SUNNY._asdict()) == SUNNY == copy.deepcopy(SUNNY) == pickle.loads(pickle.dumps(SUNNY))
    for change in ({"solar_wh": 800.0}, {"solar_state": None}, {"day": 0}, {"progress": [1, 1]}, {"price_state": 0}):
        assert SUNNY._replace(**change) != SUNNY
    assert (len(SUNNY), SUNNY.price_per_kwh, SUNNY.batch().take(0)) == (5, None, SUNNY)


def test_a_decision_gains_a_field_and_still_unpacks_to_two():
    starts, move = decision = Decision([True], 2, options=[1])
    assert (starts, move, decision._replace(move=0).options) == ([True], 2, [1])
    assert Decision([True], 2) == ([True], 2) != decision


def test_an_unknown_field_is_refused():
    with pytest.raises(TypeError, match="take"):
        SUNNY._replace(take=1)

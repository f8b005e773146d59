"""Check a student's warm-up functions, `backup` and `update`, on small cases that each reveal one kind of mistake."""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from experiments.course.running.work import Mistake, Work

_VALUES = [10.0, 20.0, 40.0]
_BACKUPS = (
    ([(1.0, 1, -3.0, False)], 17.0, "Add the next state's value to the reward, with no discount."),
    ([(0.25, 0, -2.0, False), (0.75, 2, -6.0, False)], 27.5, "Weigh each branch by its probability."),
    ([(0.5, 2, -5.0, True), (0.5, 0, -1.0, False)], 2.0, "If a branch terminates, count 0 for the next state's value."),
)
_Q = [[-2.0, -4.0], [-8.0, -6.0]]
_UPDATES = (
    ((0, 1, -1.0, 1, False, 1.0), -7.0, "The target is the reward plus the best value of the next state."),
    ((0, 1, -1.0, 1, False, 0.25), -4.75, "Move from the old value towards the target, by step_size."),
    ((1, 0, -3.0, 0, True, 0.5), -5.5, "If the episode terminated, the target is the reward alone."),
)


def _check_backup(work: Work, module: ModuleType) -> None:
    for branches, expected, hint in _BACKUPS:
        found = work.call(module, "backup", list(branches), np.array(_VALUES))
        if not isinstance(found, int | float | np.number) or not np.isclose(found, expected):
            raise Mistake(f"backup({branches}, {_VALUES}) should be {expected:g}, not {found!s:.60}. {hint}")


def _check_update(_: Work, module: ModuleType) -> None:
    for arguments, value, hint in _UPDATES:
        q, expected = np.array(_Q), np.array(_Q)
        expected[arguments[:2]] = value
        module.update(q, *arguments)
        if not np.allclose(q, expected):
            advice = "Change q in place." if q.tolist() == _Q else hint
            call = ", ".join(map(str, arguments))
            raise Mistake(
                f"From q = {_Q}, update(q, {call}) should leave {expected.tolist()}, not {q.tolist()}. {advice}"
            )


CHECKS: dict[str, Callable[[Work, ModuleType], None]] = {"backup": _check_backup, "update": _check_update}

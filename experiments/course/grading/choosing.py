"""When a mark stands, and when it is left blank because the right answer may lie elsewhere."""

import time
from collections.abc import Callable
from typing import Any

from experiments.course.grading.grader import Setting, not_marked
from experiments.course.handins.gathering import Submission
from experiments.course.parts import Part

Test = dict[str, Any]
MAX_RIVALS = 3


def in_doubt(test: Test, part: Part, doubts: list[str]) -> Test:
    """Blank, if there are doubts and what was marked played no day or earned nothing."""
    if doubts and test["extra_data"]["marked"] and not (test["score"] and test["extra_data"]["gaps"]):
        return not_marked(part, " ".join(doubts[:2]), f"Without that:\n{test['output']}")
    return test


def against_rivals(
    test: Test, submission: Submission, part: Part, setting: Setting, grade: Callable[[Submission, Part, Setting], Test]
) -> Test:
    """The likeliest attempt's mark stands, unless another earns more. Then only the student knows which was meant."""
    attempts = submission.answers[part.file].attempts
    if len(attempts) < 2 or test["score"] == part.marks or not test["extra_data"]["marked"]:
        return test
    first, *rivals = attempts
    fix = f"Hand in only the one that you mean, as {part.file}."
    unknown = rivals[MAX_RIVALS:]
    for rival in rivals[:MAX_RIVALS]:
        other = (
            grade(submission.preferring(part, rival), part, setting) if time.monotonic() < setting.deadline else None
        )
        if other and other["score"] > test["score"]:
            marks = f"{first.shown} would earn {test['score']:g}, and {rival.shown} {other['score']:g}"
            return not_marked(part, f"There is more than one answer: {marks}. {fix}")
        if not (other and other["extra_data"]["marked"]):
            unknown.append(rival)
    if rivals[MAX_RIVALS:] or (unknown and not test["score"]):
        marks = f"{first.shown} would earn {test['score']:g}, and {unknown[0].shown} was not marked"
        return not_marked(part, f"There are {len(attempts)} different answers: {marks}. {fix}", test["output"])
    return test

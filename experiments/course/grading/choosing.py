"""Decide whether a part's mark stands, or is left blank because the submission may hold a better answer elsewhere."""

import time
from collections.abc import Callable
from typing import Any

from experiments.course.grading.grader import Setting, not_marked
from experiments.course.handins.gathering import Submission
from experiments.course.parts import Part

Test = dict[str, Any]
MAX_RIVALS = 3


def in_doubt(test: Test, part: Part, doubts: list[str]) -> Test:
    """Return a part's result, or a "not marked" result in its place if the real answer may have been missed.

    That happens when there are `doubts`, such as an unreadable file, and the code that was graded gave no policy or
    earned nothing.
    """
    if doubts and test["extra_data"]["marked"] and not (test["score"] and test["extra_data"]["gaps"]):
        return not_marked(
            part, " ".join(doubts[:2]), f"The code that the grader could find gave this result:\n{test['output']}"
        )
    return test


def against_rivals(
    test: Test, submission: Submission, part: Part, setting: Setting, grade: Callable[[Submission, Part, Setting], Test]
) -> Test:
    """Return a part's result, after also grading the submission's other attempts at that part.

    `test` is the result of the likeliest attempt, and it stands unless another attempt earns more or might do so. Then
    the part is left unmarked, since only the student knows which attempt was meant.
    """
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

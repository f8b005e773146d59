"""Saying how many of a file's days are lost, and why."""

from collections import Counter

_WARNING_SHARE = 0.2


def by_cause(causes: Counter[str]) -> str:
    """Counts in words, the commonest first: '3 with a clock change, 1 without any rows'."""
    return ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())


def dropped_warning(causes: Counter[str], days: int) -> list[str]:
    """A warning, if so many days are lost that the rest may not stand for them."""
    if causes.total() <= _WARNING_SHARE * days:
        return []
    return [f"Warning: {causes.total():,} of {days:,} days are left out: {by_cause(causes)}."]

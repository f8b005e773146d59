"""Merge time series that alternate, like a meter's day and night registers: only one has readings at any time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paces_env.home.clock import DAY_SECONDS
from paces_env.readers.series.catalog import Series

_BIN_SECONDS = 300
_MAX_TURNS_A_DAY = 12  # Two loggers that run together, even hourly, alternate 48 times.


def _bins(series: Series) -> np.ndarray:
    """Return the indices of the five-minute intervals, counted from 1970, in which a series has a reading."""
    chunks = (chunk for piece in series.pieces for chunk in piece.read(Counter()))
    found = [np.unique(stamps.written[~np.isnan(values)] // _BIN_SECONDS) for _, stamps, values, _ in chunks]
    return np.unique(np.concatenate([[], *found]))


def _take_turns(one: np.ndarray, other: np.ndarray, least: int) -> bool:
    few, many = sorted([one, other], key=len)
    turns = np.count_nonzero(np.diff(np.argsort(np.r_[few, many], kind="stable") < len(few)))
    days = len(np.unique(few * _BIN_SECONDS // DAY_SECONDS))
    return not len(few) or bool(np.isin(few, many).mean() < 0.5 and least <= turns <= _MAX_TURNS_A_DAY * days)


def in_turns(chosen: Sequence[Series], least_turns: int = 1) -> list[Series]:
    """Merge each group of series that alternate in time, like day and night registers, and keep the others as they are.

    Two series must switch at least `least_turns` times to count as alternating.
    """
    if len(chosen) < 2:
        return list(chosen)
    bins = {each: _bins(each) for each in chosen}
    groups: list[list[Series]] = []
    for each in chosen:
        fits = (group for group in groups if all(_take_turns(bins[each], bins[own], least_turns) for own in group))
        if group := next(fits, None):
            group.append(each)
        else:
            groups.append([each])
    return [group[0] if len(group) == 1 else _merged(group) for group in groups]


def _merged(group: list[Series]) -> Series:
    pieces = tuple(replace(piece, turn=turn) for turn, each in enumerate(group, 1) for piece in each.pieces)
    names = {kind: " + ".join(dict.fromkeys(each.names.get(kind, "") for each in group)) for kind in group[0].names}
    return replace(group[0], pieces=pieces, names=names)

"""Find the runs of a schedulable appliance, such as dishwasher cycles, in its power readings."""

import datetime as dt
from collections.abc import Iterable

import numpy as np

from paces_env.home.clock import DAY_MINUTES
from paces_env.readers.recording import FittedRun

_ABOVE_STANDBY_W = 10
_PAUSE_MINUTES = 10  # washers soak and dishwashers drain within one run
_LEAST_RUN_WH = 100


def typical_run(name: str, days: Iterable[tuple[dt.date, np.ndarray]]) -> FittedRun | None:
    """Return an appliance's measured run that is closest to the median energy and duration, or None if it never ran.

    `days` holds each date and the appliance's mean watts in every minute.
    """
    pieces, last = [np.array([np.nan])], None
    for date, minutes_w in days:
        if last is not None and (date - last).days > 1:
            pieces.append(np.array([np.nan]))
        pieces.append(minutes_w)
        last = date
    watts = np.concatenate([*pieces, [np.nan]])
    if np.isnan(watts).all():
        return None
    # Standby differs by plug, so the threshold is measured from it.
    on = np.flatnonzero(watts > np.nanmedian(watts) + _ABOVE_STANDBY_W)
    runs = [
        watts[span[0] : span[-1] + 1]
        for span in np.split(on, np.flatnonzero(np.diff(on) > _PAUSE_MINUTES) + 1)
        if len(span) and not np.isnan(watts[span[0] - 1 : span[-1] + 2]).any()
    ]
    runs = [run for run in runs if run.sum() / 60 >= _LEAST_RUN_WH and len(run) < DAY_MINUTES]
    if not runs:
        return None
    sizes = np.array([(run.sum() / 60, len(run)) for run in runs])
    medians = np.median(sizes, axis=0)
    run = runs[np.abs(sizes / medians - 1).sum(axis=1).argmin()]
    step = FittedRun.STEP_MINUTES
    return FittedRun(
        name=name,
        runs=len(runs),
        median_wh=round(float(medians[0]), 1),
        median_minutes=float(medians[1]),
        profile_w=np.pad(run, (0, -len(run) % step)).reshape(-1, step).mean(axis=1).round(1).tolist(),
    )

"""Backtest days on which daylight saving time starts or ends: get their readings, and fit a home to their length."""

import dataclasses
import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from paces_env.home import clock
from paces_env.home.home import Home
from paces_env.mdp.chain import Chain
from paces_env.mdp.exogenous import CHAINS
from paces_env.readers.recording import Recording
from paces_env.simulation.days import Days, matched, sample_days

C = TypeVar("C", bound=Chain)


def horizons_at_changes(recording: Recording, home: Home) -> Iterator[tuple[dt.date, tuple[int, ...], np.ndarray]]:
    """Yield each complete horizon of a recording that overlaps a date on which the clocks change.

    Each is its start date, its slots' clock times in minutes, and a (2, slots) array of usage and solar in watts.
    """
    changes = recording.clock_changes
    usual, rows = range(0, clock.DAY_MINUTES, recording.slot_minutes), {d: i for i, d in enumerate(recording.dates)}
    start, end = home.clock_minutes[0], home.clock_minutes[-1] + home.slot_minutes
    later = [dt.timedelta(days) for days in range((end - 1) // clock.DAY_MINUTES + 1)]
    a_day_later = np.array([[clock.DAY_MINUTES], [0], [0]])

    def day(date: dt.date) -> np.ndarray:
        if date in changes:
            return np.array(changes[date], float)
        usage_w = recording.usage_w[rows[date]]
        return np.array([usual, usage_w, 0 * usage_w if recording.solar_w is None else recording.solar_w[rows[date]]])

    for date in sorted({changed - days for changed in changes for days in later}):
        if all(date + days in rows or date + days in changes for days in later):
            slots = np.hstack([day(date + days) + days.days * a_day_later for days in later])
            # If a clock time occurs twice, its first occurrence begins or ends the horizon.
            slots = slots[:, slice(*np.searchsorted(np.maximum.accumulate(slots[0]), [start, end]))]
            if slots.size:
                yield date, tuple(slots[0].astype(int).tolist()), slots[1:]


def chain_over(chain: C, slots: Sequence[int]) -> C:
    """Return a Markov chain that visits the given `slots` of `chain` in order, where slots may be skipped or repeated.

    After a step back in time, the state is drawn anew from that slot's marginal distribution.
    """
    counts, steps = chain.counts, []
    for before, after in pairwise(slots):
        step = np.eye(len(chain.initial))
        if after < before:
            step = np.tile(chain.marginals[after], (len(step), 1))
        for slot in range(before, after):
            step = step @ chain.transitions[slot]
        steps.append(step[: counts[before], : counts[after]])
    levels = [chain.levels[slot, : counts[slot]] for slot in slots]
    return type(chain)(levels, chain.marginals[slots[0], : counts[slots[0]]], steps)


def on_clock(home: Home, wall: tuple[int, ...]) -> Home:
    """Return the home adapted to a day whose slots start at the clock times `wall`, as when the clocks change.

    Prices, appliance windows and the Markov chains all keep their clock times, though an hour is skipped or repeated.
    """
    if wall == home.clock_minutes:
        return home
    slots, edges = clock.same_slots(wall, home.clock_minutes), [*home.clock_minutes, np.inf]
    reached = np.maximum.accumulate(wall)
    appliances = [
        dataclasses.replace(
            each,
            first_slot=int(np.searchsorted(reached, edges[each.first_slot])),
            end_slot=int(np.searchsorted(reached, edges[each.end_slot])),
        )
        for each in home.appliances
    ]
    return home.replace(
        clock_minutes=wall,
        appliances=appliances,
        prices_per_kwh=np.array(home.prices_per_kwh)[slots],
        export_per_kwh=tuple(np.full(home.slots, home.export_per_kwh)[slots].tolist()),
        **{name: chain and chain_over(chain, slots) for name, chain in zip(CHAINS, home.chains, strict=True)},
        **({"reference_w": home.reference_w} if home.privacy else {}),
    )


def real_day(recording: Recording, home: Home, watts: np.ndarray, seed: int) -> Days:
    """Return one real day as simulator input, from `watts`, whose two rows are the measured usage and solar.

    Any random quantity that was not measured, such as a random price, is sampled from the home's model with `seed`.
    """
    usage_w, solar_w = watts[:, None]
    real: list[tuple[Chain, np.ndarray]] = [(home.usage, usage_w - solar_w * recording.netted)] * recording.has_usage
    if home.solar and recording.solar_w is not None and not recording.netted:
        real.append((home.solar, solar_w))
    fields = {chain.STATE: matched(chain, row) for chain, row in real}
    fields |= {chain.READING: row * home.slot_hours for chain, row in real}
    return Days(fields).over(sample_days(home, 1, seed))

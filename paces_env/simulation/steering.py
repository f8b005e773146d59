"""Convert a setpoint, the agent's target for the meter reading, into a battery move, and back."""

from typing import Any

import numpy as np

from paces_env.checks import TOLERANCE_WH
from paces_env.jit.compiling import inlined
from paces_env.mdp.rules import Demand, Rules, band_moves, draw_wh, legal_moves, meter_wh, move_at_most, nearest_move

# Without a privacy band: the absolute setpoints at which self-consumption ends, and at which holding begins and ends.
SELF_USE, HOLD_FROM, HOLD_TO = 0.2, 0.4, 0.6


@inlined
def _off_centre_wh(rules: Rules, demand: Demand, move: int) -> float:
    return abs(meter_wh(demand, draw_wh(rules, move)) - rules.reference_wh)


@inlined
def _marks_wh(rules: Rules, net_wh: Any, sign: float) -> tuple[Any, Any]:
    """Return the meter's import (`sign` 1) or export (`sign` -1) in Wh, with the battery idle and at full power.

    `net_wh` is the home's load minus its solar. Both results are at least zero, and import is capped at its limit.
    """
    limit_wh = rules.import_wh if sign > 0 else np.inf
    power_wh = rules.max_up * rules.up_wh if sign > 0 else rules.max_down * rules.down_wh
    return (
        np.minimum(np.maximum(sign * net_wh, 0.0), limit_wh),
        np.minimum(np.maximum(sign * net_wh + power_wh, 0.0), limit_wh),
    )


@inlined
def _free_level_wh(rules: Rules, net_wh: float, setpoint: float) -> float:
    """Return the target meter reading in Wh for a setpoint in [-1, 1], in a home without a privacy band.

    The mapping is piecewise linear. It is flat at an inverter's usual modes, self-consumption and holding the charge,
    so that a learning agent can select them without hitting one exact value. At ±1 the battery runs at full power.
    """
    sign = 1.0 if setpoint > 0 else -1.0
    held_wh, furthest_wh = _marks_wh(rules, net_wh, sign)
    holding = min(max((sign * setpoint - SELF_USE) * (1 / (HOLD_FROM - SELF_USE)), 0.0), 1.0)
    forcing = max((sign * setpoint - HOLD_TO) * (1 / (1 - HOLD_TO)), 0.0)
    return sign * (holding * held_wh + forcing * (furthest_wh - held_wh))


def free_setpoints(rules: Rules, net_wh: np.ndarray, level_wh: np.ndarray) -> np.ndarray:
    """Return the setpoints in [-1, 1] that target the meter readings `level_wh`, in a home without a privacy band.

    This is the inverse of `_free_level_wh`. Where a range of setpoints gives the same reading, its middle is returned.
    """
    held_wh, furthest_wh = np.where(level_wh > 0, _marks_wh(rules, net_wh, 1), _marks_wh(rules, net_wh, -1))
    size_wh = np.abs(level_wh)
    holding = SELF_USE + (HOLD_FROM - SELF_USE) * size_wh / np.maximum(held_wh, TOLERANCE_WH)
    forcing = HOLD_TO + (1 - HOLD_TO) * (size_wh - held_wh) / np.maximum(furthest_wh - held_wh, TOLERANCE_WH)
    cases = [size_wh < TOLERANCE_WH, size_wh < held_wh - TOLERANCE_WH, size_wh < held_wh + TOLERANCE_WH]
    return np.sign(level_wh) * np.select(cases, [0, holding, (HOLD_FROM + HOLD_TO) / 2], np.minimum(forcing, 1))


@inlined
def steer(rules: Rules, level: int, demand: Demand, setpoint: float) -> int:
    """Return the feasible battery move that brings the meter closest to the setpoint, within any privacy band.

    The setpoint stands for a target meter reading, and the band is the range of readings that is not penalised. If no
    feasible move keeps the meter in the band, return the move that leaves it least far outside. `level` is the state of
    charge.
    """
    least, greatest = legal_moves(rules, level, demand)
    return steer_within(rules, least, greatest, demand, setpoint)


@inlined
def steer_within(rules: Rules, least: int, greatest: int, demand: Demand, setpoint: float) -> int:
    """Return the battery move from `least` to `greatest`, in charge levels, that best meets a target meter reading.

    `setpoint` stands for that target. This is `steer` with a given range of feasible moves.
    """
    setpoint, net_wh = min(max(setpoint, -1.0), 1.0), demand.load_wh - demand.solar_wh
    if rules.band_wh == np.inf:
        move = nearest_move(rules, _free_level_wh(rules, net_wh, setpoint) - net_wh)
        move -= draw_wh(rules, move) > rules.import_wh - net_wh + TOLERANCE_WH
        return min(max(move, least), greatest)
    low, high = band_moves(rules, demand)
    if max(least, low) <= min(greatest, high):
        wanted_wh = max(rules.reference_wh + setpoint * rules.band_wh, -demand.export_wh)
        return min(max(nearest_move(rules, wanted_wh - net_wh), least, low), greatest, high)
    # Of the moves that all leave the meter at the export limit, take the one that curtails least.
    curtailing = move_at_most(rules, -demand.export_wh - net_wh)
    under, over = min(max(low - 1, curtailing, least), greatest), min(max(high + 1, curtailing, least), greatest)
    return under if _off_centre_wh(rules, demand, under) <= _off_centre_wh(rules, demand, over) else over


@inlined
def widen(rules: Rules, level: int, demand: Demand, setpoint: float, steered: int) -> int:
    """Return the battery move (change of charge level) for the "wide" action space, whose setpoint runs from -2 to 2.

    Within ±1 it is `steered`, the move that `steer` chose to meet the setpoint's target meter reading. From ±1 to ±2 it
    is interpolated linearly from there to the largest feasible charge or discharge.
    """
    least, greatest = legal_moves(rules, level, demand)
    share = min(max(abs(setpoint) - 1, 0.0), 1.0)
    return steered + int(np.rint(share * ((greatest if setpoint > 0 else least) - steered)))

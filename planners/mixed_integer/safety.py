"""What a plan adds to the home's own costs when only its first slot will be played, and a surprise may follow."""

from typing import NamedTuple

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.home.features import Feature
from paces_env.home.home import Home
from paces_env.mdp.costs import OTHER, OVER, UNDER, Breakpoint

_MISSING_PRICES = 1.0  # what a slot without the margin costs, in mean prices
_TIE_PRICES = 0.005  # what breaks a tie, in mean prices


class SafetyMargin(NamedTuple):
    """Many plans cost alike on the forecast, and a solver's own choice may sell sun that then never comes back."""

    import_per_kwh: float  # on the first slot's meter
    export_per_kwh: float
    held_per_step: float  # on the charge that the first slot leaves
    missing_per_step: float  # on the charge outside these two, after every slot but the plan's last
    least_levels: np.ndarray  # (T,)
    most_levels: np.ndarray

    @classmethod
    def of(cls, home: Home, in_hand_wh: np.ndarray) -> "SafetyMargin":
        """`in_hand_wh` is the charge, and the room, that each slot of the day should begin with."""
        rules, per_step = home.rules, home.price_level_per_kwh * home.rules.step_wh * KWH_PER_WH
        # Trade with the grid later, when more is known. But an import limit punishes waiting, so then buy early.
        export_per_kwh = 0.0 if home.privacy else _TIE_PRICES * home.price_level_per_kwh
        import_per_kwh = export_per_kwh if home.grid.max_import_w is None else -export_per_kwh
        room_for_sun = bool(home.privacy) and Feature.SOLAR in home.features
        steps = np.clip(np.roll(in_hand_wh, -1) / rules.step_wh, 0, rules.top / 2)
        # Room is needed only if the band can ask the battery to take more than the meter gives.
        needs_room = home.exogenous.net_wh.min() < min(rules.reference_wh - rules.band_wh, 0)
        held, missing = _TIE_PRICES * per_step * room_for_sun, _MISSING_PRICES * per_step
        return cls(import_per_kwh, export_per_kwh, held, missing, steps, rules.top - steps * needs_room)

    @property
    def first_breakpoints(self) -> list[Breakpoint]:
        return [Breakpoint(OTHER, UNDER, 0.0, self.export_per_kwh), Breakpoint(OTHER, OVER, 0.0, self.import_per_kwh)]

    def missing_cost(self, levels: np.ndarray) -> np.ndarray:
        """(T, levels): for ending each slot at each of these."""
        outside = np.maximum(self.least_levels[:, None] - levels, levels - self.most_levels[:, None])
        return self.missing_per_step * np.maximum(outside, 0)

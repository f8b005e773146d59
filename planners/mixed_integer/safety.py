"""The extra costs that model predictive control (MPC) adds to its plan, to guard against forecast errors."""

from typing import NamedTuple

import numpy as np

from paces_env.checks import KWH_PER_WH
from paces_env.home.features import Feature
from paces_env.home.home import Home
from paces_env.mdp.costs import OTHER, OVER, UNDER, Breakpoint

_MISSING_PRICES = 1.0  # what a slot without the margin costs, in mean prices
_TIE_PRICES = 0.005  # what breaks a tie, in mean prices


class SafetyMargin(NamedTuple):
    """The extra costs in an MPC plan: soft limits on the state of charge, and small costs that break ties.

    Many plans cost the same on the forecast, and the solver might otherwise export solar that is needed later.
    """

    import_per_kwh: float  # on the first slot's meter
    export_per_kwh: float
    held_per_step: float  # on the charge that the first slot leaves
    missing_per_step: float  # on the charge outside the two limits below, after every slot but the plan's last
    least_levels: np.ndarray  # (T,)
    most_levels: np.ndarray

    @classmethod
    def of(cls, home: Home, in_hand_wh: np.ndarray) -> "SafetyMargin":
        """Build a home's safety margin for model predictive control.

        `in_hand_wh` is the stored energy, and where needed the free capacity, that the battery should begin each slot
        with.
        """
        rules, per_step = home.rules, home.price_level_per_kwh * home.rules.step_wh * KWH_PER_WH
        # Trade with the grid later, when more is known. But an import limit punishes waiting, so then buy early.
        export_per_kwh = 0.0 if home.privacy else _TIE_PRICES * home.price_level_per_kwh
        import_per_kwh = export_per_kwh if home.grid.max_import_w is None else -export_per_kwh
        headroom_for_solar = bool(home.privacy) and Feature.SOLAR in home.features
        steps = np.clip(np.roll(in_hand_wh, -1) / rules.step_wh, 0, rules.top / 2)
        # Free capacity is needed only if the band can ask the battery to take more than the meter gives.
        needs_headroom = home.exogenous.net_wh.min() < min(rules.reference_wh - rules.band_wh, 0)
        held = _TIE_PRICES * per_step if headroom_for_solar else 0.0
        missing = _MISSING_PRICES * per_step
        return cls(import_per_kwh, export_per_kwh, held, missing, steps, rules.top - steps * needs_headroom)

    @property
    def first_breakpoints(self) -> list[Breakpoint]:
        return [Breakpoint(OTHER, UNDER, 0.0, self.export_per_kwh), Breakpoint(OTHER, OVER, 0.0, self.import_per_kwh)]

    def missing_cost(self, levels: np.ndarray) -> np.ndarray:
        """The penalty for ending a slot outside the safety margin, for each slot and each charge level in `levels`."""
        outside = np.maximum(self.least_levels[:, None] - levels, levels - self.most_levels[:, None])
        return self.missing_per_step * np.maximum(outside, 0)

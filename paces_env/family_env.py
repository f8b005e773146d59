"""The environment that plays another home in each episode."""

from collections.abc import Sequence
from pathlib import Path

from paces_env.env import SmartHomeEnv
from paces_env.home.home import Home
from paces_env.simulation.family import Family, FamilyBatch


class FamilyEnv(SmartHomeEnv):
    """`SmartHomeEnv` on a home that is drawn at each reset, and described at the end of each observation.

    `reset(options={"home": index})` chooses it, and `home` is the one in play.

    Args:
        family: "heat", for `PACES-Heat-v0`, or "households", for `PACES-Homes-v0`.
        homes: Your own list in place of the family's. They must be alike in slots, chains, appliances and devices.
        split: Which of the family's homes to draw from: "train", "validation" or "test".
        control: As in `SmartHomeEnv`.
        render_mode: Likewise.
    """

    def __init__(
        self,
        family: str = "households",
        homes: Sequence[str | Path | Home] | None = None,
        split: str = "train",
        control: str = "setpoint",
        render_mode: str | None = None,
    ) -> None:
        self._front(FamilyBatch(1, Family.of(family, homes), control, split), render_mode)

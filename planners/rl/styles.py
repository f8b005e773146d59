"""How `ppo` explores and learns on each kind of home. Tuned on seeds from 100, and on validation days and homes."""

from typing import NamedTuple

from paces_env.home.home import Home


class BandCosts(NamedTuple):
    """What training charges for the band, in the cost of a typical slot."""

    breach: float = 40.0
    excess: float = 10.0  # for each typical slot's energy outside the band
    empty: float = 0.0  # for a slot that ends with no charge, and less near that
    full: float = 0.0  # likewise


class Style(NamedTuple):
    setpoint_log_stds: tuple[float, float] = (0.0, -2.0)  # at the first step and at the last
    final_start_log_std: float = -2.0
    warm_up_share: float = 0.15
    first_setpoint: float = 0.0
    twins: int = 1
    gae_lambda: float = 0.7
    learning_rate: float = 1e-3
    option_log_stds: tuple[float, float] = (-0.5, -2.0)
    precise: bool = False  # whether it steps by SOAP, and measures each advantage against its twins'
    weight_decay: float = 0.0  # SOAP's
    setpoint_pull: float = 0.0  # towards the first setpoint
    band_costs: BandCosts = BandCosts()

    @classmethod
    def of(cls, home: Home, daily: bool, family: bool) -> "Style":
        if family or (home.devices and not home.privacy):
            return _HARD
        if not home.features:
            return _DAILY if daily else cls()
        if home.privacy:
            return cls((-1.0, -3.0), -0.5, 0.25, 0.0, 8, 0.9, 3e-3)
        # Begin between self-use and holding: inside either, no small change of the setpoint does anything.
        return cls((-1.1, -2.1), 0.0, 0.25, 0.35, 8, 0.8, 5e-3)


_DAILY = Style(
    setpoint_log_stds=(-0.3, -2.0),
    final_start_log_std=-1.0,
    warm_up_share=0.2,
    twins=8,
    gae_lambda=0.8,
    learning_rate=2e-3,
    precise=True,
    band_costs=BandCosts(breach=10, excess=10, empty=3, full=0.3),
)
# It stays near holding, beside which charging is tried. Else it settles in self-use before it learns what charge earns.
_HARD = Style(
    setpoint_log_stds=(-0.8, -2.2),
    final_start_log_std=0.0,
    warm_up_share=0.2,
    first_setpoint=0.5,
    twins=4,
    gae_lambda=0.85,
    learning_rate=3e-3,
    option_log_stds=(-0.7, -2.3),
    precise=True,
    weight_decay=0.05,
    setpoint_pull=0.1,
)

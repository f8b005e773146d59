"""PACES: privacy-aware home energy scheduling as a Gymnasium environment."""

import gymnasium

from paces_env.env import SmartHomeEnv
from paces_env.errors import InputError
from paces_env.home.device import Device
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.mdp.state import Decision, State
from paces_env.readers.any_source import read_prices, read_usage
from paces_env.vector_mode import SyncIfWrapped
from paces_env.version import __version__ as __version__

__all__ = [
    "Decision",
    "Device",
    "Home",
    "InputError",
    "SmartHomeEnv",
    "State",
    "load_home",
    "read_prices",
    "read_usage",
]


def _register(name: str, **kwargs: str) -> None:
    gymnasium.register(
        name,
        entry_point="paces_env.env:SmartHomeEnv",
        vector_entry_point="paces_env.vector:make_vector_env",
        kwargs=SyncIfWrapped(kwargs),
    )


_register("PACES-v0", home="eco")
_register("PACES-Paper-v0", home="paper")
_register("PACES-Daily-v0", home="eco", prices="model")
for _task in ("Solar", "Car", "Spot", "Private", "Week", "Forecast"):
    _register(f"PACES-{_task}-v0", home=_task.lower())
_register("PACES-Commute-v0", home="commute-7kw")
_register("PACES-Heat-v0", family="heat")
_register("PACES-Homes-v0", family="households")
gymnasium.register(
    "PACES-Tradeoff-v0",
    entry_point="planners.tradeoff.env:TradeoffEnv",
    vector_entry_point="planners.tradeoff.env:TradeoffVectorEnv",
    kwargs=SyncIfWrapped(),
    disable_env_checker=True,  # The checker expects one number as the reward.
)
gymnasium.register("PACES-Tiny-v0", entry_point="paces_env.tiny:TinyEnv")

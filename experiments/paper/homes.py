"""The example homes of Li, Wu and Shi's paper.

The paper gives no price curves, no probabilities and no powers for its Table II, so those values are our own.
"""

from typing import Any

from paces_env import load_home
from paces_env.home.home import Home
from paces_env.home_file.loading import build_home


def _appliance(name: str, power_w: float, energy_wh: float, **more: Any) -> dict[str, Any]:
    return {"name": name, "power_w": power_w, "energy_wh": energy_wh, **more}


def four_slots() -> Home:
    """Return the small example home from Section II of the paper: four slots, two appliances, a battery and a TV."""
    data = {
        "prices": {"per_kwh": [0.02, 0.035, 0.05, 0.03]},
        "battery": {"capacity_wh": 60, "step_wh": 5, "max_charge_w": 40, "max_discharge_w": 40},
        "privacy": {"band_w": 40},
        "appliances": [_appliance("alpha 1", 40, 60), _appliance("alpha 2", 30, 80)],
        "usage": {"appliances": [_appliance("tv", 50, 100, window=["01:00", "03:00"], probability=0.8)]},
    }
    return build_home(data, name="four-slot example")


def table_ii(second_prices: bool = False) -> Home:
    """Return the home of the paper's Table II: three schedulable appliances, and a random one-hour load in hours 1-6.

    By default the prices are the `paper` preset's, which are lowest in those six hours. `second_prices` reverses them
    in time, which moves the cheapest hours out of that window.
    """
    prices = list(load_home("paper").prices_per_kwh)
    data = {
        "prices": {"per_kwh": prices[::-1] if second_prices else prices},
        "battery": {"capacity_wh": 200, "step_wh": 1, "max_charge_w": 100, "max_discharge_w": 100},
        "privacy": {"band_w": 80},
        "appliances": [
            _appliance("App 1", 40, 200),
            _appliance("App 2", 80, 240),
            _appliance("App 3", 150, 300),
        ],
        "usage": {"appliances": [_appliance("surprise", 100, 100, window=["00:00", "06:00"], probability=0.9)]},
    }
    return build_home(data, name="Table II")

"""The homes that `paces bench` times the planners on."""

from pathlib import Path

import numpy as np

from paces_env import load_home
from paces_env.home.clock import steady_clock
from paces_env.home.equipment import Appliance
from paces_env.home.home import Home
from paces_env.mdp.chain import Usage

CASES = Path(__file__).with_name("cases")
SCALED = ("10× slots", "10× charge levels", "10× days", "9× states (2 more appliances)", "10× battery rate")


def eco_case() -> Home:
    """Return the standard benchmark home: ECO household 02, with 24 slots, six usage levels and 81 states of charge."""
    return load_home(CASES / "eco.toml")


def named(name: str) -> Home:
    """Return a benchmark home by name: a preset, a `house-` file in cases/, "eco-certain" or "paper-certain".

    The last two have constant usage in place of random usage.
    """
    if name == "eco-certain":
        return eco_case().replace(usage=Usage.certain([137.9] * 24))
    if name == "paper-certain":
        return load_home("paper").replace(usage=Usage.certain([0.0] * 12))
    return load_home(CASES / f"{name}.toml" if name.startswith("house-") else name)


def scaled() -> dict[str, tuple[Home, Home]]:
    """Return a (larger home, base home) pair for each dimension in SCALED, to measure how solving time grows."""
    base = longer(eco_case(), 1)
    week = named("house-week")
    fine = base.replace(step_wh=2.5)
    pairs = [
        (longer(eco_case(), 10), base),
        (fine, base),
        (week.replace(days=70), week),
        (crowded(5), eco_case()),
        (fine, fine.replace(max_charge_w=120, max_discharge_w=120)),
    ]
    return dict(zip(SCALED, pairs, strict=True))


def crowded(count: int, seed: int = 0) -> Home:
    """Return the standard benchmark home with random appliances added, to make `count` in all.

    Each added one runs for two slots and may start at any time, which is the worst case for dynamic programming.
    """
    home, rng = eco_case(), np.random.default_rng(seed)
    extra = [
        Appliance(f"extra {i}", (float(rng.integers(150, 700)), float(rng.integers(50, 300))), 0, 24)
        for i in range(count - len(home.appliances))
    ]
    return home.replace(appliances=(*home.appliances, *extra))


def thirty(seed: int = 0) -> Home:
    """Return a large benchmark home: 30 random appliances over 96 quarter-hours, with `eco`'s usage and prices."""
    from paces_env.home_file.loading import build_home

    rng, appliances = np.random.default_rng(seed), []
    for i in range(30):
        length, width = int(rng.integers(2, 11)), int(rng.integers(24, 97))
        first = int(rng.integers(0, 97 - width))
        appliances.append(
            Appliance(f"appliance {i}", tuple(rng.integers(100, 1200, length).tolist()), first, first + width)
        )
    prices = np.repeat(load_home("eco").prices_per_kwh, 4).tolist()
    home = build_home({"preset": "eco", "slot_minutes": 15, "slots": 96, "prices": {"per_kwh": prices}})
    return home.replace(appliances=appliances, max_charge_w=3000, max_discharge_w=3000, name="thirty")


def longer(home: Home, times: int) -> Home:
    """Return the home with its day repeated `times` times as one horizon.

    Each appliance still runs once, at any time, and usage becomes independent from slot to slot.
    """
    slots, levels_w = home.slots * times, home.usage.to_dict()["levels_w"]
    histograms = [row[:count] for row, count in zip(home.usage.marginals, home.usage.counts, strict=True)]
    return home.replace(
        prices_per_kwh=home.prices_per_kwh * times,
        usage=Usage.independent(levels_w * times, histograms * times),
        clock_minutes=steady_clock(0, slots, home.slot_minutes),
        appliances=[Appliance(a.name, a.profile_w, 0, slots) for a in home.appliances],
    )

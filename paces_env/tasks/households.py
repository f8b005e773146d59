"""The task `PACES-Homes-v0`: Ausgrid's Sydney households, each with several solar arrays, batteries and tariffs."""

from functools import cache
from pathlib import Path

import numpy as np

from paces_env.fitting.fitted import FittedPrices, FittedUsage
from paces_env.home.clock import steady_clock
from paces_env.home.equipment import Battery, Grid
from paces_env.home.home import Home
from paces_env.home_file.shipped import FITTED
from paces_env.mdp.chain import PriceChain, Solar, Usage
from paces_env.tasks.context import Context
from paces_env.tasks.task import FIGURES, Built, Split, Task

# Ausgrid's customer numbers. Customers 74 and 144 also appear in presets, so they belong to the training split.
CUSTOMERS = {
    "train": (13, 20, 33, 39, 69, 74, 75, 82, 87, 88, 104, 109, 110, 124, 130, 144, 152, 157),
    "validation": (35, 38, 119, 153),
    "test": (14, 56, 73, 101, 106, 137, 141, 161),
}
_VARIANTS = {"train": 100, "validation": 10, "test": 5}
_CLOCK = steady_clock(12 * 60, 24, 60)
_HOURS = np.array(_CLOCK) // 60 % 24
_STEPS = 100  # charge steps in every battery, so that one action space fits all homes


def task() -> Task:
    return Task(usual(), homes_in("train"), Context("household"), homes_in, one_household=False)


@cache
def homes_in(split: str) -> Split:
    """Return the homes of `PACES-Homes-v0` in the split "train", "validation" or "test". No household is in two."""
    return Split(Built(_build_home, split, len(CUSTOMERS[split]) * _VARIANTS[split]))


def usual() -> Home:
    """Return the representative home of `PACES-Homes-v0`, which is the first home of the training split."""
    return _build_home("train", 0)


def fit_file(customer: int) -> Path:
    """Return the path of an Ausgrid customer's fitted usage and solar chains. The solar is scaled to 1 kW of peak."""
    return FIGURES / f"ausgrid-{customer}.toml"


@cache
def _household(customer: int) -> tuple[Usage, Solar]:
    fitted = FittedUsage.load(fit_file(customer))
    assert fitted.solar
    return fitted.chain(_CLOCK, 60), fitted.solar.chain(_CLOCK, 60)


@cache
def _wholesale() -> PriceChain:
    return FittedPrices.load(FITTED / "aemo-nsw.toml").chain(_CLOCK, 60)


@cache
def _build_home(split: str, number: int) -> Home:
    variant, place = divmod(number, len(CUSTOMERS[split]))
    customer = CUSTOMERS[split][place]
    usage, solar = _household(customer)
    rng = np.random.RandomState([customer, variant])

    def between(low: int, high: int) -> int:
        return low + int(rng.rand() * (high - low + 1))

    # The order of these draws defines the homes.
    roof_kw = between(3, 10) / 2
    capacity_wh = 1000 * between(5, 14)
    market_scale = between(10, 20) / 10
    night_cents = between(8, 14)
    by_time = between(0, 2) > 0
    peak_from = between(14, 17)
    peak_hours = between(4, 6)
    peak_cents = between(8, 22)
    peak = (peak_from <= _HOURS) & (peak_from + peak_hours > _HOURS)
    night = (_HOURS >= 22) | (_HOURS < 7)
    cents = np.select([peak, night], [night_cents + peak_cents, night_cents], night_cents + 3)
    added_per_kwh = (cents if by_time else np.full(24, night_cents + 5)) / 100
    paid = (market_scale * _wholesale().levels + added_per_kwh[:, None]).round(6)
    return Home(
        name=f"ausgrid-{customer}-{variant}",
        prices_per_kwh=(),
        clock_minutes=_CLOCK,
        usage=usage,
        privacy=None,
        solar=solar.with_levels((roof_kw * solar.levels).round(2)),
        price_chain=_wholesale().with_levels(paid),
        export_share=1.0,
        export_per_kwh=tuple(-added_per_kwh),
        grid=Grid(max_export_w=5000),
        battery=Battery(
            capacity_wh=capacity_wh,
            step_wh=capacity_wh // _STEPS,
            initial_wh=capacity_wh // 2,
            max_charge_w=capacity_wh // 2,
            max_discharge_w=capacity_wh // 2,
            charge_efficiency=0.95,
            discharge_efficiency=0.95,
            leftover_per_kwh=round(0.04 * market_scale, 3),
            wear_per_kwh=0.02,
        ),
    )

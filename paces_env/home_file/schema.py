"""The schema of a home file: the keys of each TOML table, and their types."""

import datetime as dt
from typing import Any, TypeVar

from pydantic import Field

from paces_env import limits
from paces_env.checks import check_length
from paces_env.home_file.device_tables import CarTable, HeaterTable
from paces_env.mdp.chain import Chain
from paces_env.validation import Table

C = TypeVar("C", bound=Chain)
READING = ("column", "unit", "timezone", "date_order", "decimal", "stamps", "time")


class ChainTable(Table):
    histograms: list[list[float]] | None = None
    initial: list[float] | None = None
    transitions: list[list[list[float]]] | None = None

    def chain(self, kind: type[C], keys: set[str], slots: int | None) -> C | None:
        """Build the Markov chain that this TOML table defines, or return None if its `keys` do not define one.

        A chain is given as levels (its states' values in each time slot) with `histograms` (independent slots), or as
        levels with `initial` and `transitions`.
        """
        levels = getattr(self, kind.KEY)
        if keys not in ({kind.KEY, "histograms"}, {kind.KEY, "initial", "transitions"}):
            return None
        check_length(f"{kind.TABLE}.{kind.KEY}", levels, slots or len(levels) or 1, "slot")
        if self.histograms is not None:
            return kind.independent(levels, self.histograms)
        return kind(levels, self.initial or [], self.transitions or [])


class PeriodTable(Table):
    window: list[Any] | None = None
    weekdays: list[Any] | None = None
    months: list[Any] | None = None
    per_kwh: float | None = None
    added_per_kwh: float | None = None
    export_per_kwh: float | None = None


class PricesTable(ChainTable):
    per_kwh: Any = None
    levels_per_kwh: list[list[float]] | None = None
    fitted: str | None = None
    added_per_kwh: float = 0
    tax_share: float = 0
    export_per_kwh: Any = 0.0
    export_share: float = 0
    export_market_share: float = 0
    periods: list[PeriodTable] = Field(default=[], max_length=1440)
    file: str | None = None
    date: Any = None
    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    stamps: str | None = None
    time: str | None = None


class SolarTable(ChainTable):
    profile_w: list[float] | None = None
    levels_w: list[list[float]] | None = None
    file: str | None = None
    off_below_per_kwh: float | None = None


class GridTable(Table):
    max_export_w: float = 0
    max_import_w: float | None = None
    overload_per_kwh: float = 10


class BatteryTable(Table):
    capacity_wh: float
    step_wh: float
    max_charge_w: float
    max_discharge_w: float
    initial_wh: float = 0
    charge_efficiency: float = 1
    discharge_efficiency: float = 1
    leftover_per_kwh: Any = 0
    wear_per_kwh: float = 0
    reserve_wh: float = 0
    from_grid: bool = True
    to_grid: bool = True


class PrivacyTable(Table):
    band_w: float
    reference_w: float | None = None
    penalty_per_kwh: float = 1


class RunTable(Table):
    name: str
    profile_w: list[float] | None = None
    power_w: float | None = None
    energy_wh: float | None = None
    fitted: str | None = None
    window: list[Any] | None = None


class ApplianceTable(RunTable):
    pausable: bool = False
    after: str | None = None


class OnceADayTable(RunTable):
    probability: float = Field(1, ge=0, le=1)


class UsageTable(ChainTable):
    levels_w: list[list[float]] | None = None
    profile_w: list[float] | None = None
    base_w: float = 0
    appliances: list[OnceADayTable] = Field(default=[], max_length=limits.MAX_APPLIANCES)
    file: str | None = None


class DayTypeTable(Table):
    name: str
    usage: UsageTable | None = None
    solar: SolarTable | None = None
    prices: PricesTable | None = None


class ForecastTable(Table):
    initial: list[float] | None = None
    transitions: list[list[float]] | None = None
    announced: Any = None
    fitted: str | None = None


class HomeTable(Table):
    version: int = 1
    preset: str | None = None
    slots: int | None = Field(None, ge=1, le=limits.MAX_SLOTS)
    slot_minutes: int = Field(60, ge=1, le=1440)
    days: int = 1
    start: Any = dt.time()
    prices: PricesTable
    battery: BatteryTable | None = None
    privacy: PrivacyTable | None = None
    solar: SolarTable | None = None
    grid: GridTable = Field(default_factory=GridTable)
    appliances: list[ApplianceTable] = Field(default=[], max_length=limits.MAX_APPLIANCES)
    heaters: list[HeaterTable] = Field(default=[], max_length=limits.MAX_DEVICES)
    car: CarTable | None = None
    usage: UsageTable = Field(default_factory=UsageTable)
    day_types: list[DayTypeTable] = Field(default=[], max_length=limits.MAX_DAY_TYPES)
    forecast: ForecastTable | None = None

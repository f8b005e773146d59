"""Compute the import and export prices of each time slot on any date, from a home file's [prices] table.

    paid = (price + added) · (1 + tax)
    export = export_per_kwh + export_share · paid + export_market_share · price

A `Home` stores only the price paid. Since price = paid / (1 + tax) − added, the last term can be folded into the first
two. The export price then stays correct when the price is random or is sampled for each day.
"""

import dataclasses
import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from paces_env import limits
from paces_env.checks import check_length, check_number
from paces_env.errors import InputError
from paces_env.fitting.fitted import FittedPrices
from paces_env.home import clock
from paces_env.home.home import Home
from paces_env.home_file import schema
from paces_env.home_file.given_days import warn_of
from paces_env.home_file.periods import Period, read_periods, with_periods
from paces_env.home_file.shipped import shipped_fit
from paces_env.mdp.chain import PriceChain
from paces_env.readers.any_source import read_prices

if TYPE_CHECKING:
    from paces_env.readers.price_series import PriceSeries

_FOR_EXPORT = {"export_per_kwh", "export_share", "export_market_share"}
WITH_ANY_FORM = {*_FOR_EXPORT, "added_per_kwh", "tax_share", "periods", "date"}


class DayPrices(NamedTuple):
    """One day's import and export prices under a tariff, named as the fields of `Home` that they fill."""

    prices_per_kwh: tuple[float, ...]
    price_chain: PriceChain | None
    export_per_kwh: tuple[float, ...]
    export_share: float


@dataclass(frozen=True, eq=False)
class Tariff:
    """An electricity tariff from a home file's [prices] table, which computes the prices paid on any date.

    Values that are given for each time slot refer to the slots that start at `clock_minutes`.
    """

    table: schema.PricesTable
    periods: list[Period]
    clock_minutes: tuple[int, ...]
    slot_minutes: int
    market: tuple[float, ...] | PriceChain  # the prices on `date`, before periods, fees and tax
    date: dt.date | None = None
    zone: ZoneInfo | None = None
    series: "PriceSeries | None" = None

    def __post_init__(self) -> None:
        for key in ("added_per_kwh", "export_market_share"):
            check_number(f"prices.{key}", getattr(self.table, key), -limits.MAX_MAGNITUDE)
        if not 0 <= self.table.tax_share <= 1:
            raise InputError(
                f"prices.tax_share: {self.table.tax_share:g} is not a fraction from 0 to 1. Write 19% as 0.19."
            )

    @property
    def by_date(self) -> bool:
        """Whether this tariff's prices vary by date, because of a price file or periods limited to certain days."""
        return self.series is not None or any(period.needs_date for period in self.periods)

    @property
    def has_fees(self) -> bool:
        """Whether the tariff adds fees or tax to the market price, or pays for export as a share of that price."""
        own = self.table.added_per_kwh or self.table.tax_share or self.table.export_market_share
        return bool(own) or any("added_per_kwh" in period.prices for period in self.periods)

    def on(
        self, date: dt.date | None, market: Sequence[float] | PriceChain, wall: Sequence[int] | None = None
    ) -> DayPrices:
        """Apply this tariff's periods, fees and tax to the market prices of the horizon that begins on `date`.

        `wall` gives each slot's starting clock minute if that differs from the tariff's own, as on a daylight-saving
        change.
        """
        table, wall = self.table, wall or self.clock_minutes
        minutes = np.array(wall)[:, None] + np.arange(self.slot_minutes)

        def each_slot(key: str, base: Any) -> np.ndarray:
            return with_periods(np.full(len(wall), base, float), key, self.periods, date, minutes)

        added = each_slot("added_per_kwh", table.added_per_kwh)
        taxed = 1 + table.tax_share
        export = np.array(_each_slot("prices.export_per_kwh", table.export_per_kwh, len(self.clock_minutes)))
        export = each_slot("export_per_kwh", export[clock.same_slots(wall, self.clock_minutes)])

        def paid(price: float, t: int) -> float:
            return round((price + float(added[t])) * taxed, 12) if self.has_fees else price

        chain = None
        if isinstance(market, PriceChain):
            data = market.to_dict()
            levels = [[paid(price, t) for price in row] for t, row in enumerate(data[PriceChain.KEY])]
            chain = PriceChain.from_dict(data | {PriceChain.KEY: levels})
            prices = chain.mean.tolist()
        else:
            prices = [paid(price, t) for t, price in enumerate(each_slot("per_kwh", market).tolist())]
        if not (share := table.export_market_share):
            return DayPrices(tuple(prices), chain, tuple(export.tolist()), table.export_share)
        export -= share * added
        return DayPrices(tuple(prices), chain, tuple(export.tolist()), table.export_share + share / taxed)


@dataclass(frozen=True, eq=False, repr=False)
class HomeOnTariff(Home):
    """A `Home` that also keeps its tariff, so that other dates can be priced. The tariff does not affect its MDP."""

    tariff: Tariff = dataclasses.field(kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "tariff"}


def tariff_of(home: Home) -> Tariff | None:
    """Return the tariff that a home keeps, or None. A home keeps it if it has fees, a time zone or prices by date."""
    return home.tariff if isinstance(home, HomeOnTariff) else None


def read_tariff(table: schema.HomeTable, folder: Path) -> Tariff:
    given = table.prices
    start = clock.parse_minute(table.start, "start")
    slot_minutes = table.slot_minutes
    keys = given.model_fields_set - WITH_ANY_FORM
    periods = read_periods(given.periods)
    date = _date(given, periods)
    zone = series = None
    market: tuple[float, ...] | PriceChain
    if given.file is not None and date and keys <= {"file", *schema.READING}:
        try:
            series = read_series(given, folder / given.file)
            warn_of(series.path, map(_as_keys, series.notes), only="far outside")
            warn_of(series.path, map(_as_keys, series.notes), only="is a guess")
            market, wall = series.horizon(date, start, slot_minutes, table.slots)
            zone = series.zone
        except InputError as error:
            raise InputError(f"prices.file: {_as_keys(error)}") from None
    elif keys == {"per_kwh"} and isinstance(given.per_kwh, list):
        if not given.per_kwh:
            raise InputError("prices.per_kwh: is empty. Give one price, or one for each slot.")
        market = _each_slot("prices.per_kwh", given.per_kwh, table.slots or len(given.per_kwh))
        wall = clock.steady_clock(start, len(market), slot_minutes)
    elif keys - {"timezone"} == {"per_kwh"} and not isinstance(given.per_kwh, list):
        wall, zone = _clock(table, start, date)
        market = _each_slot("prices.per_kwh", given.per_kwh, len(wall))
    elif given.fitted is not None and keys <= {"fitted", "timezone"}:
        wall, zone = _clock(table, start, date)
        try:
            market = FittedPrices.load(shipped_fit(given.fitted) or folder / given.fitted).chain(wall, slot_minutes)
        except InputError as error:
            raise InputError(f"prices.fitted: {error}") from None
    elif given.levels_per_kwh is not None and (chain := given.chain(PriceChain, keys, table.slots)):
        market, wall = chain, clock.steady_clock(start, chain.slots, slot_minutes)
    else:
        hint = " A timezone goes with a file, fitted, or one price for all day." if "timezone" in keys else ""
        raise InputError(
            f"prices: has {', '.join(sorted(keys)) or 'no price'}. Give one form: per_kwh alone; a file and a "
            f"date; fitted; levels_per_kwh with histograms; or levels_per_kwh with initial and transitions.{hint}"
        )
    if isinstance(market, PriceChain) and any("per_kwh" in period.prices for period in periods):
        raise InputError(
            "prices.periods: cannot override random prices. Put those prices in levels_per_kwh, or give the period "
            "added_per_kwh."
        )
    return Tariff(given, periods, wall, slot_minutes, market, date, zone, series)


def read_series(table: schema.PricesTable, source: Any) -> "PriceSeries":
    return read_prices(source, **table.model_dump(include={*schema.READING, "date"}))


def _as_keys(error: InputError | str) -> str:
    """Rewrite the command-line flags in a file reader's error message as the keys of a home's TOML file.

    For example, "--date-order" becomes "prices.date_order".
    """
    return re.sub(r"--([a-z][a-z-]+)", lambda flag: f"prices.{flag[1].replace('-', '_')}", str(error))


def _date(given: schema.PricesTable, periods: list[Period]) -> dt.date | None:
    if given.date is None and given.file is None:
        needing = [f"periods[{i}] holds only on some days" for i, period in enumerate(periods) if period.needs_date]
        if given.timezone:
            needing.append("the timezone tells on which dates the clocks change")
        if needing:
            raise InputError(
                f"prices.date: is missing, and {needing[0]}. Give the day to plan, like date = 2024-06-01. "
                "A backtest uses each real day's own date instead."
            )
        return None
    try:
        date = dt.date.fromisoformat(str(given.date))
    except ValueError:
        raise InputError("prices.date: is missing or not a date. Write it like 2024-06-01.") from None
    if not 1900 <= date.year <= 2200:
        raise InputError(f"prices.date: {date} is out of range. Give a year from 1900 to 2200.")
    return date


def _clock(table: schema.HomeTable, start: int, date: dt.date | None) -> tuple[tuple[int, ...], ZoneInfo | None]:
    """Return each slot's starting clock minute, and the time zone, when the prices do not fix the number of slots.

    The horizon then has the home file's `slots`, by default one day.
    """
    if not table.slots and clock.DAY_MINUTES % table.slot_minutes:
        raise InputError(
            f"slots: is missing, and a day is not a whole number of {table.slot_minutes}-minute slots. Add it."
        )
    slots = table.slots or clock.DAY_MINUTES // table.slot_minutes
    if not (date and table.prices.timezone):
        return clock.steady_clock(start, slots, table.slot_minutes), None
    from paces_env.readers.cells.zones import zone_of

    try:
        zone = zone_of(table.prices.timezone)
    except InputError as error:
        raise InputError(_as_keys(error)) from None
    return clock.local_clock(date, zone, start, slots, table.slot_minutes), zone


def _each_slot(field: str, value: Any, slots: int) -> tuple[float, ...]:
    if not isinstance(value, list):
        check_number(field, value, -limits.MAX_MAGNITUDE)
        return (value,) * slots
    check_length(field, value, slots, "slot")
    for t, price in enumerate(value):
        check_number(f"{field}[{t}]", price, -limits.MAX_MAGNITUDE)
    return tuple(value)

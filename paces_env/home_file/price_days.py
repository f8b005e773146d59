"""The days of prices that an env samples from, divided into fixed train, validation and test splits."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.errors import InputError, suggest
from paces_env.fitting.price_model import PriceModel
from paces_env.home.day_types import prices_by_type
from paces_env.home.home import Home
from paces_env.home_file import schema
from paces_env.home_file.given_days import is_timed, warn_of
from paces_env.home_file.periods import read_periods
from paces_env.home_file.shipped import FITTED
from paces_env.home_file.tariff import WITH_ANY_FORM, Tariff, read_series, tariff_of
from paces_env.validation import validate

MODEL_FILE = FITTED / "ameren-2012.toml"
# The seed and the number of days of each split of the model. Changing one needs a new env id.
_MODEL_SPLITS = {"train": (1, 10_000), "validation": (2, 100), "test": (3, 100)}
SPLITS = tuple(_MODEL_SPLITS)


def check_split(split: str) -> None:
    if split not in SPLITS:
        raise InputError(f"split: there is no {split!r}. {suggest(str(split), SPLITS)}")


@cache
def _model_days(split: str) -> np.ndarray:
    seed, days = _MODEL_SPLITS[split]
    return PriceModel.load(MODEL_FILE).sample(days, seed)


def _tariff(home: Home, given: Mapping[str, Any]) -> Tariff:
    """Return the fees, tax and export terms to apply to sampled market prices: the home's, overridden by `given`."""
    own, export = tariff_of(home), home.export_per_kwh
    terms: dict[str, Any] = {"export_per_kwh": list(export) if isinstance(export, tuple) else export}
    terms["export_share"] = home.export_share
    if own:
        terms = own.table.model_dump(include=WITH_ANY_FORM - {"periods"})
    table = validate(schema.PricesTable, terms | dict(given))
    for key in sorted(given.keys() - {"file", *schema.READING, *WITH_ANY_FORM}):
        raise InputError(f"prices.{key}: is another form of price than a file. Leave it out.")
    periods = read_periods(table.periods)
    if own and "periods" not in given:  # Sampled prices replace the home's own, including those of its periods.
        periods = [replace(p, prices={k: v for k, v in p.prices.items() if k != "per_kwh"}) for p in own.periods]
    return Tariff(table, periods, home.clock_minutes, home.slot_minutes, (), own.date if own else None)


def _paid(home: Home, tariff: Tariff, days: Iterable[tuple[dt.date | None, Any]]) -> np.ndarray:
    """Apply a tariff's fees and tax to days of market prices, and return the prices paid, of shape (days, slots).

    An env has a single formula for the export price, so an InputError is raised if any day would need a different one.
    """
    own = tariff_of(home)
    baseline = own.on(own.date, own.market) if own else home
    priced = [tariff.on(date, market) for date, market in days]
    for day in priced if home.grid.max_export_w else ():
        difference = np.subtract(day.export_per_kwh, baseline.export_per_kwh)
        if max(np.abs(difference).max(), abs(day.export_share - baseline.export_share)) > 1e-12:
            raise InputError(
                f"prices: export would earn by another rule on some of these days than in '{home.name}', and an env "
                "has one rule. Put the export keys, and with export_market_share the fees and tax too, in the home's "
                "[prices], and give them no weekdays or months. paces backtest can simulate such days."
            )
    return np.array([day.prices_per_kwh for day in priced])


def _is_series(prices: Any) -> bool:
    """Return whether `prices` is a `PriceSeries`, without importing that class, which would load pandas."""
    return hasattr(prices, "horizon") and hasattr(prices, "per_kwh")


def is_dated(prices: Any, home: Home) -> bool:
    """Return whether `prices` is a dated source, such as a file or time series, which is split into train and test.

    A plain array of days is not dated, and is used whole.
    """
    return isinstance(prices, str | Path | Mapping) or _is_series(prices) or is_timed(prices, home.slots)


def _file_days(home: Home, source: Any, split: str) -> np.ndarray:
    """Return the days of a price file that belong to `split`, as prices paid of shape (days, slots).

    Of every five weeks, three are for training, the fourth for validation and the fifth for testing. A file with fewer
    than 35 days is divided by single days instead.
    """
    given = dict(source) if isinstance(source, Mapping) else {"file": source}
    file = given.get("file", "")
    tariff = _tariff(home, given | {"file": ""})
    series = file if _is_series(file) else read_series(tariff.table, file if hasattr(file, "iloc") else Path(str(file)))
    for key in sorted(given.keys() & set(schema.READING)) if series is file else ():
        raise InputError(f"prices.{key}: these prices have been read already. Give it to read_prices.")
    warn_of(series.path, series.notes)
    days = series.days(home.clock_minutes, home.slot_minutes)
    if len(days) < 5:
        raise InputError(
            f"{series.path}: has {len(days)} complete day(s) that match the home's {home.slots} slots. "
            "Give at least 5, and a home whose own date has no clock change."
        )
    # Whole weeks keep similar days from leaking across the split, if the file is long enough for that.
    blocks = np.arange(len(days)) // (7 if len(days) >= 35 else 1) % 5
    return _paid(home, tariff, days.items())[np.maximum(blocks - 2, 0) == SPLITS.index(split)]


def price_days(home: Home, prices: Any, split: str) -> np.ndarray | None:
    """Return the prices per kWh that an env samples from, of shape (days, slots), or None if `prices` is None.

    `prices` is "model" (days sampled from a statistical model of prices), a price file, or an array, which is used
    whole and holds the prices paid. A price file is a path, a pandas time series or the result of `read_prices`; or a
    dict that has one of those under the key "file", and any other keys of a home file's [prices] table. The home's fees
    and tax, or the dict's, are added to the prices of the model or a file.
    """
    check_split(split)
    if prices is None:
        return None
    if home.price_chain:
        raise InputError(f"prices: '{home.name}' has random prices of its own. Leave this out, or give it per_kwh.")
    if prices_by_type(home):
        raise InputError(f"prices: a day type of '{home.name}' has prices of its own. Leave this out, or remove those.")
    if isinstance(prices, str) and prices == "model":
        minutes = np.array(home.clock_minutes)[:, None] + np.arange(home.slot_minutes)
        weights = np.array([np.bincount(hours, minlength=24) for hours in minutes // 60 % 24])
        days = _model_days(split) @ (weights.T / home.slot_minutes)
        tariff = _tariff(home, {})
        # The model's days have no dates, so all use the fees of the home's own date.
        fees = np.array(tariff.on(tariff.date, [0.0] * home.slots).prices_per_kwh)
        return days * (1 + tariff.table.tax_share) + fees
    if is_dated(prices, home):
        return _file_days(home, prices, split)
    try:
        days = np.array(prices, dtype=float)
    except (TypeError, ValueError):
        days = np.empty(0)
    if days.shape[1:] != (home.slots,) or not len(days) or not (np.abs(days) <= limits.MAX_MAGNITUDE).all():
        raise InputError(f'prices: give "model", a price file, or a row of {home.slots} finite prices for each day.')
    return days

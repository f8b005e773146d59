"""Load a `Home` from a preset's name or a TOML file."""

import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

from paces_env.checks import check_length, check_number
from paces_env.errors import InputError, prefixed, suggest
from paces_env.files import check_version, read_toml
from paces_env.fitting.fitted import FittedPrices, FittedUsage
from paces_env.fitting.fitted_logs import FittedCar, FittedDraws
from paces_env.fitting.fitted_types import FittedTypes
from paces_env.home import clock
from paces_env.home.charge_grid import CoarseGrid, coarse_grid
from paces_env.home.day_types import DayType, Forecast, warn_if_unused, without_solar
from paces_env.home.equipment import Appliance, Battery, Grid, Privacy, flat_profile_w
from paces_env.home.home import Home
from paces_env.home.once_a_day import once_a_day
from paces_env.home_file import schema
from paces_env.home_file.device_tables import devices_over_preset
from paces_env.home_file.devices import read_devices
from paces_env.home_file.shipped import PRESETS, preset_names, shipped_fit
from paces_env.home_file.slips import blaming_slips, warn_of_slips
from paces_env.home_file.tariff import HomeOnTariff, read_tariff
from paces_env.mdp.chain import Solar, Usage
from paces_env.validation import validate

HOME_VERSION = 4  # Each version only adds keys, and every release refuses a key that it does not know.
_OFF = "off_below_per_kwh"  # If this is the only key in [solar], the solar of the preset or the fitted usage is kept.


def load_home(source: str | Path | Home = "eco") -> Home:
    """Load a home from the name of a preset or from a TOML file.

    Args:
        source: A preset's name, or the path of a home file. A `Home` is returned as it is.

    Returns:
        The home, which is immutable. Vary it with `replace`.

    Raises:
        InputError: If there is no such preset or file, or the file is wrong. The message names the key and the fix.

    Example:
        >>> paces_env.load_home("eco")
        <Home 'eco': 24 slots of 60 min, 3 appliances, 4000 Wh, band ±250 W>
    """
    home = _home(source)
    if advice := coarse_grid(home.battery, home.slot_minutes):
        warnings.warn(f"{home.name}: {advice}", CoarseGrid, stacklevel=1)  # Python then shows each warning once.
    return home


def _home(source: str | Path | Home) -> Home:
    if isinstance(source, Home):
        return source
    if not isinstance(source, str | Path):
        raise InputError(f"home: {source!r} is not a home. Give a preset's name, a path or a Home.")
    if isinstance(source, str) and source in preset_names():
        return _preset(source)
    path = Path(source)
    if not path.exists() and not path.suffix:
        raise InputError(f"{source}: no such preset or file. {suggest(path.name, preset_names())}")
    data = read_toml(path)
    open_windows: list[str] = []
    with prefixed(f"{path}: "), blaming_slips(partial(_over_preset, data)):
        home = build_home(data, path.parent, path.stem, open_windows)
    warn_of_slips(path, _over_preset(data), home)
    if "preset" in data and "day_types" not in data:
        own = (name for name in ("usage", "solar") if data.get(name) and data[name].keys() != {_OFF})
        warn_if_unused(home, own)
    for advice in open_windows:
        warnings.warn(f"{path}: {advice}", clock.OpenWindow, stacklevel=1)
    return home


@cache
def _preset(name: str) -> Home:
    return load_home(PRESETS / f"{name}.toml")


def build_home(
    data: dict[str, Any], folder: Path = Path(), name: str = "home", open_windows: list[str] | None = None
) -> Home:
    """Build a `Home` from the parsed contents of a home file, whose paths are relative to `folder`.

    If an appliance's time window is already open when the horizon starts, a warning is appended to `open_windows`.
    """
    if data.get("format") == FittedUsage.FORMAT:
        raise InputError("is fitted usage, not a home. Make a home from it with: paces init --usage FILE")
    if data.get("format") == FittedPrices.FORMAT:
        raise InputError("is fitted prices, not a home. Point a home at it with [prices] fitted = ...")
    if data.get("format") in (FittedCar.FORMAT, FittedDraws.FORMAT):
        raise InputError("is a fitted log, not a home. Point a home's [car] or [[heaters]] at it with fitted = ...")
    if data.get("format") == FittedTypes.FORMAT:
        raise InputError("is fitted day types, not a home. Point a home at it with [forecast] fitted = ...")
    check_version("home file", data.get("version", HOME_VERSION), HOME_VERSION)
    table = validate(schema.HomeTable, _over_preset(data))
    tariff = read_tariff(table, folder)
    reader = _Reader(folder, tariff.clock_minutes, table.slot_minutes, [] if open_windows is None else open_windows)
    kind = partial(HomeOnTariff, tariff=tariff) if tariff.by_date or tariff.has_fees or tariff.zone else Home
    day_types, forecast = reader.day_types(table)
    if data.get("solar") is False and "day_types" not in data:
        day_types = without_solar(day_types)
    return kind(
        **tariff.on(tariff.date, tariff.market)._asdict(),
        clock_minutes=tariff.clock_minutes,
        usage=reader.usage(table.usage),
        privacy=Privacy(**table.privacy.model_dump()) if table.privacy else None,
        battery=Battery(**table.battery.model_dump()) if table.battery else Battery(),
        appliances=tuple(reader.appliance(a, f"appliances[{i}]") for i, a in enumerate(table.appliances)),
        slot_minutes=table.slot_minutes,
        solar=reader.solar(table.solar)
        if table.solar and table.solar.model_fields_set != {_OFF}
        else reader.solar_beside(table),
        off_below_per_kwh=table.solar.off_below_per_kwh if table.solar else None,
        grid=Grid(**table.grid.model_dump()),
        days=table.days,
        devices=tuple(read_devices(table.heaters, table.car, tariff, folder)),
        name=name,
        day_types=day_types,
        forecast=forecast,
    )


def _over_preset(data: dict[str, Any]) -> dict[str, Any]:
    """Merge a home file's data over that of the preset which it names, if any.

    Battery, grid, privacy, forecast and device keys override the preset's one by one. Any other table replaces the
    preset's whole, and a file's own day types replace the preset's forecast too.
    """
    data = data | {key: None for key in ("privacy", "solar", "battery", "car") if data.get(key) is False}
    if data.get("day_types") is False or data.get("forecast") is False:
        data |= {"day_types": [], "forecast": None}
    if data.get("heaters") is False:
        data["heaters"] = []
    if "preset" not in data:
        return data
    name = str(data["preset"])
    if name not in preset_names():
        raise InputError(f"preset: there is no '{name}'. {suggest(name, preset_names())}")
    base = _over_preset(read_toml(PRESETS / f"{name}.toml"))
    if "day_types" in data:
        base["forecast"] = None
    merged = base | data | devices_over_preset(base, data)
    for key in ("battery", "grid", "privacy", "forecast", "solar"):
        if isinstance(data.get(key), dict) and (key != "solar" or data[key].keys() == {_OFF}):
            merged[key] = (base.get(key) or {}) | data[key]
    if "slot_minutes" in data and "slots" not in data and isinstance(data.get("prices"), dict):
        # A flat price does not fix the number of slots, and the preset's count is for another slot length.
        merged["slots"] = None if isinstance(data["prices"].get("per_kwh"), int | float) else base.get("slots")
    return merged


class _Reader:
    """Builds a home's appliances, and its Markov chains of solar output and of usage, from a home file's tables."""

    def __init__(self, folder: Path, wall: tuple[int, ...], slot_minutes: int, open_windows: list[str]) -> None:
        self.folder = folder
        self.wall = wall
        self.slot_minutes = slot_minutes
        self.open_windows = open_windows
        self.fitted = cache(self._fitted)

    def _fitted(self, name: str) -> FittedUsage:
        return FittedUsage.load(shipped_fit(name) or self.folder / name)

    def appliance(self, table: schema.RunTable, field: str) -> Appliance:
        with prefixed(f"{field}."):
            profile_w = self._profile_w(table)
            first, end, advice = 0, len(self.wall), None
            if table.window is not None:
                check_length("window", table.window, 2, 'of ["earliest start", "finish by"]')
                opens, closes = (clock.parse_minute(time, "window") for time in table.window)
                first, end = clock.window_slots(opens, closes, self.wall, self.slot_minutes)
                advice = clock.open_window(opens, closes, self.wall, self.slot_minutes)
            if advice and end - first < len(profile_w):
                raise InputError(f"window: leaves '{table.name}' too little time: it {advice}")
            if advice:
                self.open_windows.append(f"{field}.window of '{table.name}' {advice}")
            return Appliance(table.name, profile_w, first, end, **table.model_dump(include={"pausable", "after"}))

    def _profile_w(self, table: schema.RunTable) -> tuple[float, ...]:
        given = table.model_fields_set & {"profile_w", "power_w", "energy_wh", "fitted"}
        if given == {"profile_w"} and table.profile_w is not None:
            return tuple(table.profile_w)
        if given == {"fitted"} and table.fitted is not None:
            with prefixed("fitted: "):
                return self.fitted(table.fitted).profile_w(table.name, self.slot_minutes)
        if len(given) == 2 and table.power_w is not None and table.energy_wh is not None:
            check_number("power_w", table.power_w, 0.001)
            check_number("energy_wh", table.energy_wh)
            return flat_profile_w(table.power_w, table.energy_wh, self.slot_minutes)
        raise InputError("profile_w: give exactly one of profile_w, power_w with energy_wh, or fitted.")

    def _certain(self, kind: type[schema.C], profile_w: list[float]) -> schema.C:
        check_length(f"{kind.TABLE}.profile_w", profile_w, len(self.wall), "slot")
        for t, watts in enumerate(profile_w):
            check_number(f"{kind.TABLE}.profile_w[{t}]", watts, kind.LEAST)
        return kind.certain(profile_w)

    def solar(self, table: Any) -> Solar:
        given = table.model_fields_set - {_OFF}
        if given == {"profile_w"} and table.profile_w is not None:
            return self._certain(Solar, table.profile_w)
        if given == {"file"} and table.file is not None:
            with prefixed("solar.file: "):
                if (fitted := self.fitted(table.file).solar) is None:
                    raise InputError(f"{table.file} holds no solar. Fit a file that has separate load and solar.")
                return fitted.chain(self.wall, self.slot_minutes)
        if chain := table.chain(Solar, given, len(self.wall)):
            return chain
        raise InputError(
            f"solar: has {', '.join(sorted(given)) or 'no keys'}. Give one form: profile_w; file; levels_w with "
            "histograms; or levels_w with initial and transitions."
        )

    def solar_beside(self, table: schema.HomeTable) -> Solar | None:
        """Return the Markov chain of solar power from the file that holds the home's fitted model of electricity use.

        The result is None if there is no such file or chain, or if the home's TOML `table` says solar = false.
        """
        if ("solar" in table.model_fields_set and not table.solar) or table.usage.file is None:
            return None
        fitted = self.fitted(table.usage.file).solar
        return fitted.chain(self.wall, self.slot_minutes) if fitted else None

    def day_types(self, home: schema.HomeTable) -> tuple[tuple[DayType, ...], Forecast | None]:
        """Return the home's day types and their forecast, from its own tables or from a file of fitted types."""
        table = home.forecast or schema.ForecastTable()
        if table.fitted is None:
            day_types = []
            for index, each in enumerate(home.day_types):
                with prefixed(f"day_types[{index}]."):
                    day_types.append(self._day_type(each, home))
            if day_types and table.initial is not None:
                check_length("forecast.initial", table.initial, len(day_types), "day type")
        elif home.day_types:
            raise InputError("forecast.fitted: brings its own day types. Remove it, or remove the [[day_types]].")
        else:
            with prefixed("forecast.fitted: "):
                fitted = FittedTypes.load(shipped_fit(table.fitted) or self.folder / table.fitted)
                day_types = list(fitted.over(self.wall, self.slot_minutes))
            own = fitted.model_dump(include={"initial", "transitions"})
            table = table.model_copy(update=own | table.model_dump(exclude_unset=True))
            check_length("forecast.initial", table.initial or (), len(day_types), "day type")
        if not day_types and not home.forecast:
            return (), None
        if table.initial is None:
            fix = "Give the probability of each day type." if day_types else "Give it with [[day_types]], or fitted."
            raise InputError(f"forecast.initial: is missing. {fix}")
        return tuple(day_types), Forecast(**table.model_dump(exclude={"fitted"}))

    def _day_type(self, table: schema.DayTypeTable, home: schema.HomeTable) -> DayType:
        changes: dict[str, Any] = {}
        if table.usage:
            changes["usage"] = self.usage(table.usage)
        if table.solar:
            changes |= {"solar": self.solar(table.solar), _OFF: table.solar.off_below_per_kwh}
        if table.prices:
            tariff = read_tariff(home.model_copy(update={"prices": table.prices, "slots": len(self.wall)}), self.folder)
            if tariff.clock_minutes != self.wall:
                raise InputError("prices.date: its clock differs from the home's. Give a date of the same length.")
            changes |= tariff.on(tariff.date, tariff.market)._asdict()
        return DayType(table.name, changes)

    def usage(self, table: schema.UsageTable) -> Usage:
        given = table.model_fields_set
        if given <= {"base_w", "appliances"}:
            runs = [
                (self.appliance(a, f"usage.appliances[{i}]"), a.probability) for i, a in enumerate(table.appliances)
            ]
            return once_a_day(len(self.wall), table.base_w, runs)
        if given == {"profile_w"} and table.profile_w is not None:
            return self._certain(Usage, table.profile_w)
        if given == {"file"} and table.file is not None:
            with prefixed("usage.file: "):
                return self.fitted(table.file).chain(self.wall, self.slot_minutes)
        if chain := table.chain(Usage, given, len(self.wall)):
            return chain
        raise InputError(
            f"usage: has {', '.join(sorted(given))}. Give one form: levels_w with histograms; levels_w with "
            "initial and transitions; profile_w; base_w with any [[usage.appliances]]; or file."
        )

"""The class `Home`: an immutable description of one home energy scheduling problem."""

import dataclasses
import hashlib
import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.checks import check_length, check_number, make_plain, plain
from paces_env.errors import InputError, prefixed, suggest
from paces_env.home import clock
from paces_env.home.compiling import mdp_of
from paces_env.home.day_types import (
    DayType,
    Forecast,
    check_day_types,
    switching_of,
    type_fields,
    warn_if_unused,
    without_solar,
)
from paces_env.home.device import Device, ParametricDevice
from paces_env.home.equipment import Appliance, Battery, Grid, Privacy
from paces_env.home.features import Feature
from paces_env.home.run_order import timing_of
from paces_env.mdp.chain import Chain, PriceChain, Solar, Usage
from paces_env.mdp.devices import Devices
from paces_env.mdp.exogenous import CHAINS, Conditions, Exogenous, check_exogenous
from paces_env.mdp.model import MDP
from paces_env.mdp.rules import Rules, export_limit_wh
from paces_env.mdp.state import State

# Settings with these default values are not stored, so homes from earlier releases keep their fingerprint.
_UNUSED: dict[str, Any] = dict.fromkeys(CHAINS) | {"export_per_kwh": 0, "export_share": 0, "grid": vars(Grid())}
_UNUSED |= {"days": 1, "wear_per_kwh": 0, "pausable": False, "after": None, "devices": []}
_UNUSED |= {"reserve_wh": 0, "from_grid": True, "to_grid": True, "off_below_per_kwh": None}
_UNUSED |= {"day_types": [], "forecast": None}
_PARTS: dict[str, Any] = {"battery": Battery, "grid": Grid, "privacy": Privacy, "forecast": Forecast}
# The parts that a home may lack: the name of each in errors, and the field that a new one needs.
_OPTIONAL = {"privacy": ("band", "band_w"), "forecast": ("day types", "initial")}


def price_scale(prices_per_kwh: np.ndarray) -> np.ndarray:
    """Return the mean absolute price of each day (the last axis), floored just above zero so that it can divide."""
    return np.maximum(np.abs(prices_per_kwh).mean(axis=-1), 1e-9)


@dataclass(frozen=True, eq=False, repr=False)
class Home:
    """One home energy scheduling problem: prices, appliances, a battery and random usage over a day of time slots.

    Get one from `load_home`, and vary it with `replace`. Homes that define the same problem are equal, whatever their
    names.

    Attributes:
        prices_per_kwh: The price in each slot; with a `price_chain`, the expected one.
        usage: The Markov chain of the uncontrollable load.
        privacy: The privacy band that the meter reading should stay inside, or None.
        battery: The battery's capacity, power limits, efficiencies and step of charge.
        appliances: The deferrable appliances to schedule.
        slot_minutes: The length of a time slot.
        clock_minutes: The wall-clock minute at which each slot starts.
        name: The home's name in output.
        solar: The Markov chain of solar power, or None.
        price_chain: The Markov chain of prices, or None if they are known.
        export_per_kwh: What export earns: one price, or one for each slot.
        export_share: The share of the slot's price that export earns as well.
        grid: The limits on export and import.
        days: How many days an episode lasts.
        usual_per_kwh: The baseline price that observations use to normalise this day's price level. None means the mean
            absolute value of this home's own prices, and NaN means that the baseline is unknown.
        devices: The other things that a policy controls, such as heaters and a car, each a `Device`.
        off_below_per_kwh: The price below which the inverter is off and all solar is curtailed. None means never.
        day_types: The kinds of day, such as "sunny", each of which has a `name` and may replace the usage, the solar
            and the prices above.
        forecast: How the day types follow each other, and when tomorrow's is `announced`. None without day types.

    Raises:
        InputError: If the parts do not fit each other, or a value is out of range.

    Example:
        >>> paces_env.load_home("tiny").replace(band_w=300).privacy.band_w
        300
    """

    prices_per_kwh: tuple[float, ...]
    usage: Usage
    privacy: Privacy | None
    battery: Battery = dataclasses.field(default_factory=Battery)
    appliances: tuple[Appliance, ...] = ()
    slot_minutes: int = 60
    clock_minutes: tuple[int, ...] = ()
    name: str = "home"
    _: dataclasses.KW_ONLY
    solar: Solar | None = None
    price_chain: PriceChain | None = None
    export_per_kwh: float | tuple[float, ...] = 0.0
    export_share: float = 0.0
    grid: Grid = dataclasses.field(default_factory=Grid)
    days: int = 1
    usual_per_kwh: float | None = None
    devices: tuple[Device, ...] = ()
    off_below_per_kwh: float | None = None
    day_types: tuple[DayType, ...] = ()
    forecast: Forecast | None = None

    def __post_init__(self) -> None:
        self._check_kinds()
        make_plain(
            self, ("slot_minutes", "export_per_kwh", "export_share", "days", "usual_per_kwh", "off_below_per_kwh")
        )
        check_number("slot_minutes", self.slot_minutes, 1, clock.DAY_MINUTES)
        if self.slot_minutes % 1:
            raise InputError(f"slot_minutes: {self.slot_minutes} is not valid. Give a whole number of minutes.")
        object.__setattr__(self, "slot_minutes", int(self.slot_minutes))
        prices = self.price_chain.mean if self.price_chain else self.prices_per_kwh
        try:
            prices = np.full(self.usage.slots, prices) if np.ndim(prices) == 0 else prices
            object.__setattr__(self, "prices_per_kwh", tuple(map(float, prices)))
        except (TypeError, ValueError):
            raise InputError(
                "prices.per_kwh: holds something that is not a number. Give a price for each slot."
            ) from None
        object.__setattr__(self, "appliances", tuple(self.appliances))
        wall = tuple(map(int, self.clock_minutes)) or clock.steady_clock(0, self.slots, self.slot_minutes)
        object.__setattr__(self, "clock_minutes", wall)
        limits.check_size("slots", self.slots, limits.MAX_SLOTS, "Use longer slots or a shorter horizon.")
        limits.check_size("appliances", len(self.appliances), limits.MAX_APPLIANCES, "Merge or drop some.")
        check_length("prices.per_kwh", self.prices_per_kwh, self.usage.slots, "slot")
        check_length("clock_minutes", wall, self.slots, "slot")
        for t, price in enumerate(self.prices_per_kwh):
            check_number(f"prices.per_kwh[{t}]", price, -limits.MAX_MAGNITUDE)
        names = [appliance.name for appliance in self.appliances]
        for index, appliance in enumerate(self.appliances):
            check_number(f"appliances[{index}].end_slot", appliance.end_slot, 1, self.slots)
            if names.index(appliance.name) != index:
                raise InputError(f"appliances[{index}].name: '{appliance.name}' is already used. Choose another name.")
        timing_of(self.appliances)
        self._check_devices()
        if isinstance(self.days, bool) or not isinstance(self.days, int) or self.days < 1:
            raise InputError(f"days: {self.days!r} is not valid. Give a whole number, 1 or more.")
        limits.check_size("days", self.days, limits.MAX_DAYS, "Use fewer: the cost of a day settles within weeks.")
        check_number("prices.export_share", self.export_share, -limits.MAX_MAGNITUDE)
        export = np.ravel(self.export_per_kwh).tolist()
        if np.ndim(self.export_per_kwh):
            check_length("prices.export_per_kwh", export, self.slots, "slot")
        for price in set(export):
            check_number("prices.export_per_kwh", price, -limits.MAX_MAGNITUDE)
        object.__setattr__(self, "export_per_kwh", float(export[0]) if len(set(export)) == 1 else tuple(export))
        for chain in filter(None, self.chains):
            check_length(f"{chain.TABLE}.{chain.KEY}", chain.levels, self.slots, "slot")
        if self.off_below_per_kwh is not None:
            check_number("solar.off_below_per_kwh", self.off_below_per_kwh, -limits.MAX_MAGNITUDE)
            if not self.solar and not self.day_types:  # Each type is checked as a home of its own.
                raise InputError(
                    "solar.off_below_per_kwh: this home has no solar to switch off. Add solar, or remove the key."
                )
        chains = list(filter(None, self.chains))
        check_exogenous([chain.TABLE for chain in chains], np.array([chain.counts for chain in chains]))
        check_day_types(self)

    def _check_kinds(self) -> None:
        for name, kind in (CHAINS | _PARTS).items():
            value = getattr(self, name)
            if not isinstance(value, kind) and (value is not None or name in ("usage", "battery", "grid")):
                raise InputError(
                    f"{name}: {value!r:.40} is not valid. Give another home's {name}, or edit a home file."
                )

    @cached_property
    def _own_homes(self) -> tuple["Home", ...]:
        """The plain home of each day type, with its own default reference and terminal value of stored energy."""
        shared = {f.name: getattr(self, f.name) for f in dataclasses.fields(Home)}
        shared.update(day_types=(), forecast=None)
        homes = []
        for index, day_type in enumerate(self.day_types):
            with prefixed(f"day_types[{index}]."):
                homes.append(Home(**shared | day_type.changes))
        return tuple(homes)

    def _mean_of_types(self, name: str) -> float:
        assert self.forecast
        return float(np.dot(self.forecast.initial, [getattr(home, name) for home in self._own_homes]))

    @property
    def by_type(self) -> tuple["Home", ...]:
        """For each day type, the home in which every day is of that type. A home without types gives itself alone.

        Each keeps this home's privacy band and terminal value of stored energy.
        """
        return self._by_type if self.day_types else (self,)

    @cached_property
    def _by_type(self) -> tuple["Home", ...]:
        band = {"reference_w": self.reference_w} if self.privacy else {}
        return tuple(home.replace(leftover_per_kwh=self.leftover_per_kwh, **band) for home in self._own_homes)

    def _check_devices(self) -> None:
        if not isinstance(self.devices, list | tuple) or not all(isinstance(each, Device) for each in self.devices):
            raise InputError("devices: give a list, each of whose entries is a paces_env.Device.")
        object.__setattr__(self, "devices", tuple(self.devices))
        limits.check_size("devices", len(self.devices), limits.MAX_DEVICES, "Merge or drop some.")
        options = math.prod(len(device.load_wh) for device in self.devices)
        limits.check_size("devices: options of all together", options, limits.MAX_DEVICE_OPTIONS, "Give them fewer.")
        for device in self.devices:
            check_length(f"{device.name}: cost", device.cost, self.slots, "slot")
        if self.devices and self.privacy and self.privacy.reference_w is None:
            raise InputError(
                "privacy.reference_w: is missing. A device's mean load depends on the policy, so a home with a band "
                "and a device must state the level that the meter should keep to."
            )

    @property
    def slots(self) -> int:
        """The number of time slots in one day."""
        return len(self.prices_per_kwh)

    @property
    def steps(self) -> int:
        """The length of an episode in time steps: the slots of a day times the number of days."""
        return self.days * self.slots

    @property
    def chains(self) -> tuple[Chain | None, ...]:
        """The home's Markov chains of usage, solar and price, in that order, with None for any that it lacks."""
        return tuple(getattr(self, name) for name in CHAINS)

    @property
    def band_w(self) -> float:
        """The half-width of the privacy band: how far the meter may be from the reference. Infinite without a band."""
        return self.privacy.band_w if self.privacy else math.inf

    @property
    def penalty_per_kwh(self) -> float:
        """The penalty for each kWh by which the meter reading is outside the privacy band; 0 without a band."""
        return self.privacy.penalty_per_kwh if self.privacy else 0.0

    @cached_property
    def features(self) -> tuple[str, ...]:
        """The optional features that this home uses, such as solar or devices, named by their keys in a home file."""
        homes = self._own_homes or (self,)
        used = {
            Feature.NO_BAND: not self.privacy,
            Feature.SOLAR: any(chain and chain.SIGN < 0 for home in homes for chain in home.chains),
            Feature.SURPLUS: any(home.usage.levels.min() < 0 for home in homes),
            Feature.RANDOM_PRICES: any(home.price_chain for home in homes),
            Feature.EXPORT: self.grid.max_export_w,
            Feature.IMPORT_LIMIT: self.grid.max_import_w is not None,
            Feature.WEAR: self.battery.wear_per_kwh,
            Feature.RESERVE: self.battery.reserve_wh,
            Feature.SOLAR_CHARGING: not self.battery.from_grid,
            Feature.OWN_USE: not self.battery.to_grid,
            Feature.PAUSABLE: any(a.pausable for a in self.appliances),
            Feature.RUN_ORDER: any(a.after for a in self.appliances),
            Feature.DAYS: self.days > 1,
            Feature.DEVICES: self.devices,
            Feature.DAY_TYPES: self.day_types,
        }
        return tuple(feature.value for feature, value in used.items() if value)

    whole_rules = property(lambda self: self.features, doc="Another name for `features`.")

    @property
    def slot_hours(self) -> float:
        """The length of one time slot, in hours."""
        return self.slot_minutes / 60

    @property
    def slot_labels(self) -> list[str]:
        """The clock time at which each slot starts, as "HH:MM"."""
        return [clock.label(minute) for minute in self.clock_minutes]

    @cached_property
    def reference_w(self) -> float:
        """The centre of the privacy band in watts: the configured value, or else the expected mean net demand."""
        if self.privacy and self.privacy.reference_w is not None:
            return float(self.privacy.reference_w)
        if self.day_types:
            return self._mean_of_types("reference_w")
        scheduled_w = sum(sum(appliance.profile_w) for appliance in self.appliances)
        total_w = scheduled_w + self.exogenous.net_w(lambda chain: chain.mean.sum())
        if self.off_below_per_kwh is not None:
            total_w = scheduled_w + self.expected.net_wh.sum() / self.slot_hours
        return max(float(total_w) / self.slots, 0.0 - self.grid.max_export_w)

    @cached_property
    def leftover_per_kwh(self) -> float:
        """The terminal value of stored energy: the credit for each kWh that the battery gains over an episode."""
        price = self.battery.leftover_per_kwh
        if price == "mean" and self.day_types:
            return self._mean_of_types("leftover_per_kwh")
        return float(np.mean(self.prices_per_kwh)) if price == "mean" else float(price)

    @cached_property
    def price_level_per_kwh(self) -> float:
        """The mean absolute electricity price over the home's day, which is used to normalise prices."""
        if self.day_types:
            return self._mean_of_types("price_level_per_kwh")
        return float(price_scale(np.array(self.prices_per_kwh)))

    @cached_property
    def usage_wh(self) -> np.ndarray:
        """The uncontrollable load in Wh for each time slot and state of the usage chain, of shape (slots, states)."""
        return self.usage.readings(self.slot_hours)

    @cached_property
    def exogenous(self) -> Exogenous:
        """The home's exogenous Markov process: its usage, solar and price chains combined.

        Its interface is not public.
        """
        if self.forecast:
            return switching_of(self, self._own_homes, self.forecast)
        return Exogenous.of(
            list(filter(None, self.chains)), self.prices_per_kwh, self.slot_hours, self.off_below_per_kwh
        )

    world = property(lambda self: self.exogenous, doc="Another name for `exogenous`, the exogenous Markov process.")

    @property
    def device_arrays(self) -> Devices:
        """The home's devices as one sparse table of loads, costs and transitions, which compiled code can read."""
        return self.mdp.devices

    @cached_property
    def expected(self) -> Conditions:
        """The expected usage, solar generation and price in each time slot of the day."""
        return self.exogenous.expected()

    @property
    def gross_wh(self) -> float:
        """The expected daily energy of the uncontrollable load and the appliances, before solar or the battery."""
        return float(self.expected.usage_wh.sum() + self.rules.profile_wh.sum())

    def known(self, state: State) -> Conditions:
        """Return the usage, solar generation and price in each MDP state of a batch, as known before deciding.

        Args:
            state: A batch of this home's states.
        """
        return self.exogenous.conditions_in(state)

    def export_limit_wh(self, slots: Any, prices_per_kwh: Any) -> Any:
        """Return the most energy that the home may export in a slot, which is zero while the export price is negative.

        Args:
            slots: A slot, or an array of them. With day types, add the number of slots times the type's index.
            prices_per_kwh: The import price in each.
        """
        return export_limit_wh(self.rules, slots, prices_per_kwh)

    @cached_property
    def mdp(self) -> MDP:
        """This home's Markov decision process (MDP). Its interface is not public."""
        return mdp_of(self)

    @cached_property
    def rules(self) -> Rules:
        """This home's battery, grid, privacy and appliance constants, in a form that compiled code can read."""
        return self.mdp.rules

    def replace(self, **changes: Any) -> "Home":
        """Return a copy of this home with some settings changed, as if its file had been written with the new values.

        Anything given per time slot stays in its slot: prices, usage, an appliance's run and its window. A different
        `slot_minutes` therefore stretches the day from the same start, and the clock, heaters and car are rebuilt to
        match.

        Args:
            **changes: Fields of the home, or of its battery, grid connection, privacy band or forecast. As in a file,
                False removes the battery, the band, the solar or the day types.

        Raises:
            InputError: If there is no such field, or a value does not fit.
        """
        known = [f.name for kind in (Home, *_PARTS.values()) for f in dataclasses.fields(kind)]
        for key in changes.keys() - set(known):
            raise InputError(f"{key}: a home has no such field. {suggest(key, known)}")
        if "prices_per_kwh" in changes and self.usual_per_kwh is None:
            changes.setdefault("usual_per_kwh", math.nan)
        if "prices_per_kwh" in changes:
            changes.setdefault("price_chain", None)
        changes |= {name: None for name in (*_PARTS, *CHAINS) if changes.get(name) is False}
        if changes.get("day_types") is False:
            changes |= {"day_types": (), "forecast": None}
        if changes.get("solar", True) is None:
            changes.setdefault("off_below_per_kwh", None)
            changes.setdefault("day_types", without_solar(self.day_types))
        if "day_types" not in changes:
            warn_if_unused(self, changes)
        for name, kind in _PARTS.items():
            part = changes.get(name, getattr(self, name))
            own = {f.name: changes.pop(f.name) for f in dataclasses.fields(kind) if f.name in changes}
            what, key = _OPTIONAL.get(name, ("", ""))
            if part is None and (not key or key in own):
                changes[name] = kind(**own)
            elif part is None and own:
                raise InputError(f"{next(iter(own))}: this home has no {what}. Give {key} too.")
            elif own and isinstance(part, kind):
                changes[name] = dataclasses.replace(part, **own)
        slots = getattr(changes.get("usage"), "slots", self.slots)
        if "clock_minutes" in changes or (slots, changes.get("slot_minutes", self.slot_minutes)) == self._timing:
            return dataclasses.replace(self, **changes)._with_devices_retimed()
        types = {name: changes.pop(name, getattr(self, name)) for name in ("day_types", "forecast")}
        plain_home = dataclasses.replace(self, clock_minutes=(), day_types=(), forecast=None, **changes)
        wall = clock.steady_clock(self.clock_minutes[0], *plain_home._timing)
        return dataclasses.replace(plain_home._with_devices_retimed(), clock_minutes=wall, **types)

    @property
    def _timing(self) -> tuple[int, int]:
        return self.slots, self.slot_minutes

    def _with_devices_retimed(self) -> "Home":
        """Return this home with every heater and car rebuilt, where needed, for the home's length of time slot."""
        devices = tuple(
            each.for_slots_of(self.slot_minutes) if isinstance(each, ParametricDevice) else each
            for each in self.devices
        )
        return self if devices == self.devices else dataclasses.replace(self, devices=devices)

    def on_day(self, prices_per_kwh: Any) -> "Home":
        """Return a copy of this home with one particular day's electricity prices.

        The copy keeps this home's price level as its baseline, `usual_per_kwh`. An agent therefore observes the new
        prices normalised just as in an env that was made with this home.

        Args:
            prices_per_kwh: A price for each slot.
        """
        # Prices affect the default reference only by switching the solar off. An env keeps one reference for all days.
        switches_off = any(home.off_below_per_kwh is not None for home in self.by_type)
        kept = {"reference_w": self.reference_w} if self.privacy and switches_off else {}
        return self.replace(prices_per_kwh=prices_per_kwh, usual_per_kwh=self.price_level_per_kwh, **kept)

    def as_usual(self) -> "Home":
        """Return this home with its own prices as the baseline that observations use to normalise the price level."""
        return self if self.usual_per_kwh is None else dataclasses.replace(self, usual_per_kwh=None)

    def with_capacity(self, capacity_wh: float) -> "Home":
        """Return a copy of this home with another battery capacity, and the initial charge and reserve scaled to match.

        Args:
            capacity_wh: The battery's new capacity.
        """
        check_number("battery.capacity_wh", capacity_wh)
        battery, capacity_wh = self.battery, plain(capacity_wh)
        charges = {}
        for name in ("initial_wh", "reserve_wh"):
            share = getattr(battery, name) / battery.capacity_wh if battery.capacity_wh else 0.0
            charges[name] = min(math.floor(share * capacity_wh / battery.step_wh + 1e-9) * battery.step_wh, capacity_wh)
        return self.replace(capacity_wh=capacity_wh, **charges)

    def state(
        self,
        slot: int,
        charge_wh: float,
        usage_w: float,
        progress: Any = None,
        *,
        solar_w: float | None = None,
        price_per_kwh: float | None = None,
        day: int = 0,
        device_states: Any = None,
        day_type: int | str | None = None,
        next_day_type: int | str | None = None,
        **readings: float,
    ) -> State:
        """Build an MDP state from measurements, matching each to the nearest state of its Markov chain.

        Args:
            slot: The slot, from 0.
            charge_wh: The battery's state of charge, which is rounded to a whole step.
            usage_w: This slot's mean usage.
            progress: The slots that each appliance has run; by default none.
            solar_w: This slot's mean solar power. Needed where it is random.
            price_per_kwh: This slot's price. Needed where it is random.
            day: The day of the episode, from 0.
            device_states: The index of each device's state. Needed if the home has devices.
            day_type: Today's type, by its name or index. Needed if the home has day types.
            next_day_type: Tomorrow's type. Needed from the slot in which it is announced.
            **readings: Measurements for any other Markov chain of the home.

        Raises:
            InputError: If a reading is missing, out of range, or of something that the home does not have.
        """
        check_number("slot", slot, 0, self.slots - 1)
        check_number("day", day, 0, self.days - 1)
        check_number("charge_wh", charge_wh, 0, self.battery.capacity_wh)
        check_number("usage_w", usage_w, -limits.MAX_MAGNITUDE if self.may_have_surplus else 0)
        progress = [0] * len(self.appliances) if progress is None else progress
        check_length("progress", progress, len(self.appliances), "appliance")
        for done, appliance in zip(progress, self.appliances, strict=True):
            check_number(f"progress of {appliance.name}", done, 0, appliance.slots)
        fields = {"device_states": np.array(() if device_states is None else device_states, int)}
        check_length("device_states", fields["device_states"], len(self.devices), "device")
        given = {"usage_w": usage_w, "solar_w": solar_w, "price_per_kwh": price_per_kwh} | readings
        fields |= {key: np.array(index) for key, index in type_fields(self, slot, day_type, next_day_type).items()}
        for chain in self.exogenous.chains_on(int(fields.get("day_type", 0))):
            reading = given.pop(chain.ARGUMENT, None)
            if reading is None and np.ptp(chain.levels[slot, : chain.counts[slot]]):
                raise InputError(f"{chain.ARGUMENT}: is random in this home. Give its value in this slot.")
            reading = chain.levels[slot, 0] if reading is None else reading
            check_number(chain.ARGUMENT, reading, chain.LEAST)
            fields[chain.STATE] = np.array(chain.nearest_state(slot, np.array([float(reading)]))[0])
            fields[chain.READING] = np.array(chain.readings(self.slot_hours, float(reading)))
        for name in (name for name, reading in given.items() if reading is not None):
            raise InputError(f"{name}: this home has no Markov chain for it. Leave it out.")
        level = min(round(float(charge_wh) / self.battery.step_wh), self.battery.levels - 1)
        return State(slot, np.array(progress, int), np.array(level), day=day, **fields)

    @property
    def may_have_surplus(self) -> bool:
        """Whether negative usage is a plausible reading: the home has solar, can export, or models a net surplus."""
        return not {Feature.SOLAR, Feature.EXPORT, Feature.SURPLUS}.isdisjoint(self.features)

    def states_in(
        self, step: int, numbers: np.ndarray, progress: np.ndarray, levels: np.ndarray, device_states: Any = None
    ) -> State:
        """Build a batch of MDP states from their components, taking usage, solar and price from the home's chains.

        Args:
            step: The slot, counted through all of an episode's days.
            numbers: (B,) The indices of the exogenous states, which are the joint states of those Markov chains.
            progress: (B, N) The slots that each appliance has run.
            levels: (B,) The battery's states of charge, in steps.
            device_states: (B, D) The state of each device, if there are any.
        """
        return self.mdp.state(step, progress, device_states, numbers, levels)

    def to_dict(self) -> dict[str, Any]:
        """Return the home as plain data, from which `from_dict` builds an equal home. Unused features are left out."""
        data = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name != "usual_per_kwh"}
        data |= {name: data[name] and data[name].to_dict() for name in CHAINS}
        data["devices"] = [device._to_dict() for device in self.devices]
        data["day_types"] = [each.to_dict() for each in self.day_types]
        data |= {name: data[name] and _in_use(vars(data[name])) for name in _PARTS}
        return _in_use(data | {"appliances": [_in_use(vars(appliance)) for appliance in self.appliances]})

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Home":
        """Build a `Home` from the plain data that `to_dict` produced.

        Args:
            data: The result of `to_dict`.
        """
        parts: dict[str, Any] = {name: kind.from_dict(data[name]) for name, kind in CHAINS.items() if name in data}
        parts |= {
            "privacy": data["privacy"] and Privacy(**data["privacy"]),
            "battery": Battery(**data["battery"]),
            "grid": Grid(**data.get("grid", {})),
            "appliances": [Appliance(**appliance) for appliance in data["appliances"]],
            "devices": [Device._from_dict(device) for device in data.get("devices", ())],
            "day_types": [DayType.from_dict(each) for each in data.get("day_types", ())],
            "forecast": data.get("forecast") and Forecast(**data["forecast"]),
        }
        return cls(**(data | parts))

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 hash of the home's settings, without its name. Two homes are equal if their hashes are."""
        # Reading integers back as floats makes 80 and 80.0 the same home.
        data = json.loads(json.dumps(self.to_dict() | {"name": ""}, default=float), parse_int=float)
        return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Home) and self.fingerprint == other.fingerprint)

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        band = f"band ±{self.band_w:g} W" if self.privacy else "no band"
        return (
            f"<Home {self.name!r}: {f'{self.days} days of ' * (self.days > 1)}{self.slots} slots of "
            f"{self.slot_minutes} min, {len(self.appliances)} appliances, {self.battery.capacity_wh:g} Wh, {band}"
            f"{f', {len(self.day_types)} day types' * bool(self.day_types)}>"
        )


def _in_use(data: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key not in _UNUSED or value != _UNUSED[key]}

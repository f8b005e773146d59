"""The immutable description of one planning problem."""

import dataclasses
import hashlib
import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.errors import InputError, suggest
from paces_env.home import clock
from paces_env.home.chain import Chain, PriceChain, Solar, check_length
from paces_env.home.costs import bends_of, curve
from paces_env.home.equipment import Appliance, Battery, Grid, Privacy, check_number
from paces_env.home.rules import Rules, export_limit_wh
from paces_env.home.run_order import timing_of
from paces_env.home.state import State
from paces_env.home.usage import Usage
from paces_env.home.world import Known, World, check_world

_CHAINS: dict[str, type[Chain]] = {"usage": Usage, "solar": Solar, "price_chain": PriceChain}
# Leaving these out keeps the stored form, and so the fingerprint, of a home that has none of the later rules.
_UNUSED: dict[str, Any] = {
    "solar": None,
    "price_chain": None,
    "export_per_kwh": 0,
    "export_share": 0,
    "grid": vars(Grid()),
    "days": 1,
}
_UNUSED |= {"wear_per_kwh": 0, "pausable": False, "after": None}


def price_scale(prices_per_kwh: np.ndarray) -> np.ndarray:
    """A day's mean absolute price, never zero."""
    return np.maximum(np.abs(prices_per_kwh).mean(axis=-1), 1e-9)


@dataclass(frozen=True, eq=False, repr=False)
class Home:
    """Prices, appliances, a battery and random usage over one horizon; and any of a band, solar and a grid connection.

    Get one from `load_home`, and vary it with `replace`. Homes that pose the same problem are equal,
    whatever their names.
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
    price_chain: PriceChain | None = None  # With one, prices_per_kwh are its expected prices.
    export_per_kwh: float | tuple[float, ...] = 0.0
    export_share: float = 0.0
    grid: Grid = dataclasses.field(default_factory=Grid)
    days: int = 1
    # What an observed price level is relative to, where that is not these prices; NaN if it cannot be told.
    usual_per_kwh: float | None = None

    def __post_init__(self) -> None:
        prices = self.price_chain.mean if self.price_chain else self.prices_per_kwh
        object.__setattr__(self, "prices_per_kwh", tuple(map(float, prices)))
        object.__setattr__(self, "appliances", tuple(self.appliances))
        wall = tuple(self.clock_minutes) or clock.steady_clock(0, self.slots, self.slot_minutes)
        object.__setattr__(self, "clock_minutes", wall)
        limits.check_size("slots", self.slots, limits.MAX_SLOTS, "Use longer slots or a shorter horizon.")
        limits.check_size("appliances", len(self.appliances), limits.MAX_APPLIANCES, "Merge or drop some.")
        check_number("slot_minutes", self.slot_minutes, 1, clock.DAY_MINUTES)
        check_length("prices.per_kwh", self.prices_per_kwh, self.usage.slots, "slot")
        check_length("clock_minutes", wall, self.slots, "slot")
        for t, price in enumerate(self.prices_per_kwh):
            check_number(f"prices.per_kwh[{t}]", price, -limits.MAX_MAGNITUDE)
        names = [appliance.name for appliance in self.appliances]
        for index, appliance in enumerate(self.appliances):
            check_number(f"appliances[{index}].end_slot", appliance.end_slot, 1, self.slots)
            if names.index(appliance.name) != index:
                raise InputError(f"appliances[{index}].name: '{appliance.name}' is taken. Give it its own.")
        timing_of(self.appliances)
        self._check_whole()

    def _check_whole(self) -> None:
        if isinstance(self.days, bool) or not isinstance(self.days, int | np.integer) or self.days < 1:
            raise InputError(f"days: {self.days!r} will not do. Give a whole number, 1 or more.")
        limits.check_size("days", self.days, limits.MAX_DAYS, "Use fewer: the cost of a day settles within weeks.")
        check_number("prices.export_share", self.export_share, -limits.MAX_MAGNITUDE)
        export = np.ravel(self.export_per_kwh).tolist()
        if np.ndim(self.export_per_kwh):
            check_length("prices.export_per_kwh", export, self.slots, "slot")
        for price in set(export):
            check_number("prices.export_per_kwh", price, -limits.MAX_MAGNITUDE)
        object.__setattr__(self, "export_per_kwh", float(export[0]) if len(set(export)) == 1 else tuple(export))
        if self.solar:
            check_length("solar.levels_w", self.solar.levels, self.slots, "slot")
        check_world(list(filter(None, self.chains)))

    @property
    def slots(self) -> int:
        return len(self.prices_per_kwh)

    @property
    def steps(self) -> int:
        """The slots of all its days: an episode's length."""
        return self.days * self.slots

    @property
    def chains(self) -> tuple[Usage, Solar | None, PriceChain | None]:
        return self.usage, self.solar, self.price_chain

    @property
    def band_w(self) -> float:
        return self.privacy.band_w if self.privacy else math.inf

    @property
    def penalty_per_kwh(self) -> float:
        return self.privacy.penalty_per_kwh if self.privacy else 0.0

    @cached_property
    def whole_rules(self) -> tuple[str, ...]:
        """The rules beyond the paper's that this home uses, by their keys in a home file."""
        used = {
            "no [privacy]": not self.privacy,
            "[solar]": self.solar,
            "usage below zero": self.usage.levels.min() < 0,
            "prices.levels_per_kwh": self.price_chain,
            "grid.max_export_w": self.grid.max_export_w,
            "grid.max_import_w": self.grid.max_import_w is not None,
            "battery.wear_per_kwh": self.battery.wear_per_kwh,
            "pausable": any(a.pausable for a in self.appliances),
            "after": any(a.after for a in self.appliances),
            "days": self.days > 1,
        }
        return tuple(key for key, value in used.items() if value)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def slot_labels(self) -> list[str]:
        return [clock.label(minute) for minute in self.clock_minutes]

    @cached_property
    def reference_w(self) -> float:
        if self.privacy and self.privacy.reference_w is not None:
            return float(self.privacy.reference_w)
        scheduled_w = sum(sum(appliance.profile_w) for appliance in self.appliances)
        solar_w = self.solar.mean_w.sum() if self.solar else 0
        return max(float(scheduled_w + self.usage.mean_w.sum() - solar_w) / self.slots, 0.0 - self.grid.max_export_w)

    @cached_property
    def leftover_per_kwh(self) -> float:
        price = self.battery.leftover_per_kwh
        return float(np.mean(self.prices_per_kwh)) if price == "mean" else float(price)

    @cached_property
    def price_level_per_kwh(self) -> float:
        return float(price_scale(np.array(self.prices_per_kwh)))

    @cached_property
    def usage_wh(self) -> np.ndarray:
        """(T, U): each usage state's energy."""
        return self.usage.levels_w * self.slot_hours

    @cached_property
    def world(self) -> World:
        return World.of(self.usage, self.solar, self.price_chain or np.array(self.prices_per_kwh), self.slot_hours)

    @cached_property
    def expected(self) -> Known:
        """Each slot's expected usage, solar and price."""
        own_wh = (self.usage.marginals * np.maximum(self.usage_wh, 0)).sum(axis=1)
        solar_wh = own_wh + ((self.solar.mean_w if self.solar else 0) - self.usage.mean_w) * self.slot_hours
        return Known(own_wh, np.where(solar_wh > 1e-9, solar_wh, 0.0), np.array(self.prices_per_kwh))

    @property
    def gross_wh(self) -> float:
        """What usage and appliances need on an expected day, whatever supplies it."""
        return float(self.expected.usage_wh.sum() + self.rules.profile_wh.sum())

    def known(self, state: State) -> Known:
        """What a batch of checked states has to pay for."""
        price = state.price_per_kwh if self.price_chain else self.prices_per_kwh[state.slot]
        return Known.of(state.usage_wh, 0.0 if state.solar_wh is None else state.solar_wh, price)

    def export_limit_wh(self, slots: Any, prices_per_kwh: Any) -> Any:
        return export_limit_wh(self.rules, slots, prices_per_kwh)

    @cached_property
    def rules(self) -> Rules:
        """This home in the form that the compiled rules take."""
        battery, hours, top = self.battery, self.slot_hours, self.battery.levels - 1
        up_wh, down_wh = battery.up_wh, battery.down_wh
        max_up, max_down = battery.moves_in(hours)
        profile_wh = np.zeros((len(self.appliances), max((a.slots for a in self.appliances), default=1)))
        for row, appliance in zip(profile_wh, self.appliances, strict=True):
            row[: appliance.slots] = np.array(appliance.profile_w) * hours
        return Rules(
            step_wh=float(battery.step_wh),
            up_wh=float(up_wh),
            down_wh=float(down_wh),
            up_per_wh=1 / up_wh,
            down_per_wh=1 / down_wh,
            top=int(top),
            max_up=max_up,
            max_down=max_down,
            reference_wh=self.reference_w * hours,
            band_wh=float(self.band_w * hours),
            wear_per_step=battery.wear_per_kwh * battery.step_wh * 1e-3,
            export_wh=float(self.grid.max_export_w * hours),
            export_share=float(self.export_share),
            import_wh=np.inf if self.grid.max_import_w is None else float(self.grid.max_import_w * hours),
            highest_wh=max(0.0, float(self.world.net_wh.max() + profile_wh.max(axis=1).sum() + max_up * up_wh)),
            export_per_kwh=np.full(self.slots, self.export_per_kwh, float),
            timing=timing_of(self.appliances),
            profile_wh=profile_wh,
            bends=curve(bends_of(self), self.slots),
        )

    def replace(self, **changes: Any) -> "Home":
        """A copy with other values for its own fields or those of its battery, grid connection and privacy band."""
        known = [f.name for kind in (Home, Battery, Grid, Privacy) for f in dataclasses.fields(kind)]
        for key in changes.keys() - set(known):
            raise InputError(f"{key}: a home has no such field. {suggest(key, known)}")
        if "prices_per_kwh" in changes and self.usual_per_kwh is None:
            changes.setdefault("usual_per_kwh", math.nan)
        if "prices_per_kwh" in changes:
            changes.setdefault("price_chain", None)
        for name, kind in (("battery", Battery), ("grid", Grid), ("privacy", Privacy)):
            part = changes.get(name, getattr(self, name))
            own = {f.name: changes.pop(f.name) for f in dataclasses.fields(kind) if f.name in changes}
            if part is not None or "band_w" in own:
                changes[name] = kind(**own) if part is None else dataclasses.replace(part, **own)
            elif own:
                raise InputError(f"{next(iter(own))}: this home has no band. Give band_w too.")
        return dataclasses.replace(self, **changes)

    def on_day(self, prices_per_kwh: Any) -> "Home":
        """This home under one day's prices, which an agent sees as an env made with this home would show them."""
        return self.replace(prices_per_kwh=prices_per_kwh, usual_per_kwh=self.price_level_per_kwh)

    def as_usual(self) -> "Home":
        """This home with its own prices as the usual ones."""
        return self if self.usual_per_kwh is None else dataclasses.replace(self, usual_per_kwh=None)

    def with_capacity(self, capacity_wh: float) -> "Home":
        """A copy with another battery size that starts as full, in proportion, as this one."""
        check_number("battery.capacity_wh", capacity_wh)
        battery = self.battery
        share = battery.initial_wh / battery.capacity_wh if battery.capacity_wh else 0.0
        initial_wh = math.floor(share * capacity_wh / battery.step_wh + 1e-9) * battery.step_wh
        return self.replace(capacity_wh=capacity_wh, initial_wh=min(initial_wh, capacity_wh))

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
    ) -> State:
        """The state for real readings; `progress` is the slots that each appliance has run.

        `solar_w` and `price_per_kwh` are needed where they are random.
        """
        check_number("slot", slot, 0, self.slots - 1)
        check_number("day", day, 0, self.days - 1)
        check_number("charge_wh", charge_wh, 0, self.battery.capacity_wh)
        check_number("usage_w", usage_w, -limits.MAX_MAGNITUDE if self.may_have_surplus else 0)
        progress = [0] * len(self.appliances) if progress is None else progress
        check_length("progress", progress, len(self.appliances), "appliance")
        for done, appliance in zip(progress, self.appliances, strict=True):
            check_number(f"progress of {appliance.name}", done, 0, appliance.slots)
        level = min(round(charge_wh / self.battery.step_wh), self.battery.levels - 1)
        usage_state, usage_w = _matched("usage_w", self.usage, slot, usage_w)
        solar_state, solar_w = _matched("solar_w", self.solar, slot, solar_w)
        price_state, price = _matched("price_per_kwh", self.price_chain, slot, price_per_kwh)
        return State(
            *(slot, np.array(progress, int), np.array(level), usage_state, np.array(usage_w * self.slot_hours)),
            solar_state=solar_state,
            solar_wh=None if solar_w is None else np.array(solar_w * self.slot_hours),
            price_state=price_state,
            price_per_kwh=price,
            day=day,
        )

    @property
    def may_have_surplus(self) -> bool:
        """Whether a reading of usage below zero can be meant."""
        return bool(self.solar or self.grid.max_export_w or self.usage.levels.min() < 0)

    def states_in(self, step: int, numbers: np.ndarray, progress: np.ndarray, levels: np.ndarray) -> State:
        """The batch with these world states, in one of an episode's slots."""
        day, slot = divmod(step, self.slots)
        u, s, p = self.world.states(slot, numbers)
        more: dict[str, Any] = {}
        if self.solar:
            more |= {"solar_state": s, "solar_wh": self.solar.levels[slot, s] * self.slot_hours}
        if self.price_chain:
            more |= {"price_state": p, "price_per_kwh": self.price_chain.levels[slot, p]}
        return State(slot, progress, levels, u, self.usage_wh[slot, u], day=day, **more).batch()

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` turns back into an equal home. Rules that it does not use are left out."""
        data = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name != "usual_per_kwh"}
        data |= {name: data[name] and data[name].to_dict() for name in _CHAINS}
        data |= {name: data[name] and _in_use(vars(data[name])) for name in ("privacy", "battery", "grid")}
        return _in_use(data | {"appliances": [_in_use(vars(appliance)) for appliance in self.appliances]})

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Home":
        parts: dict[str, Any] = {name: kind.from_dict(data[name]) for name, kind in _CHAINS.items() if name in data}
        parts |= {
            "privacy": data["privacy"] and Privacy(**data["privacy"]),
            "battery": Battery(**data["battery"]),
            "grid": Grid(**data.get("grid", {})),
            "appliances": [Appliance(**appliance) for appliance in data["appliances"]],
        }
        return cls(**(data | parts))

    @cached_property
    def fingerprint(self) -> str:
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
            f"{self.slot_minutes} min, {len(self.appliances)} appliances, {self.battery.capacity_wh:g} Wh, {band}>"
        )


def _in_use(data: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key not in _UNUSED or value != _UNUSED[key]}


def _matched(field: str, chain: Chain | None, slot: int, reading: Any) -> tuple[Any, Any]:
    """A reading's nearest state, and the reading. One that is certain need not be given."""
    if chain is None and reading is not None:
        raise InputError(f"{field}: this home has no such chance. Leave it out.")
    if chain is None:
        return None, None
    if reading is None and chain.counts[slot] > 1:
        raise InputError(f"{field}: is random in this home. Give this slot's.")
    reading = chain.levels[slot, 0] if reading is None else reading
    check_number(field, reading, chain.LEAST)
    return np.array(chain.nearest_state(slot, np.array([float(reading)]))[0]), np.array(float(reading))

"""Replan partway through a day: build a shorter home that starts from the current time and state.

The shorter home's optimal cost equals the whole day's value function at that state. If the home has several days, the
later ones are appended as further slots.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from paces_env import limits
from paces_env.checks import TOLERANCE_WH, check_number
from paces_env.errors import InputError, prefixed, suggest
from paces_env.home.car import AWAY, Car
from paces_env.home.clock import DAY_MINUTES, label
from paces_env.home.device import Device
from paces_env.home.equipment import Appliance
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from paces_env.mdp.chain import Chain
from paces_env.mdp.exogenous import CHAINS
from paces_env.mdp.rules import in_order
from planners.exact.problem import Problem

_MOST_MB = 1000  # the memory allowed for the value table of today and the later days


@dataclass(frozen=True)
class Now:
    """The current state of a real home, as its user reports it, from which the rest of the day is planned.

    Times are minutes after midnight. Appliances and devices are identified by name.

    Attributes:
        minute: The current time; by default the start of the horizon.
        charge_wh: The battery's state of charge.
        done: The appliances that have finished.
        since: When each running appliance began.
        ran_minutes: How long each paused appliance has run in all.
        readings: The known usage, solar or price, keyed by the argument of `Home.state`, such as "usage_w".
        device_states: The index of the state of each device that is neither a heater nor a car.
        temperatures_c: Each heater's temperature.
        car_need_wh: The energy that the car still needs, if it is plugged in.
        car_away: Whether the car is unplugged.
    """

    minute: int | None = None
    charge_wh: float | None = None
    done: tuple[str, ...] = ()
    since: Mapping[str, int] = field(default_factory=dict)
    ran_minutes: Mapping[str, float] = field(default_factory=dict)
    readings: Mapping[str, float] = field(default_factory=dict)
    device_states: Mapping[str, int] = field(default_factory=dict)
    temperatures_c: Mapping[str, float] = field(default_factory=dict)
    car_need_wh: float | None = None
    car_away: bool = False


class _CarUnderWay(Car):
    """An electric car restricted to the remaining slots of a day, and starting from a known state.

    A Car's parameters cannot express that starting state, so this class is serialised as a plain Device's arrays.
    """

    _to_dict = Device._to_dict

    def __init__(self, car: Car, slots: np.ndarray, state: int) -> None:
        plug_in, unplug = np.array(car.parameters["plug_in"]), np.append(car.parameters["unplug"][:-1], 1)
        timing = {"slots": len(slots), "plug_in": plug_in[slots].tolist(), "unplug": unplug[slots].tolist()}
        super().__init__(**car.parameters | timing)
        Device.__init__(self, np.eye(len(car.initial))[state], car.load_wh, self.cost, car.transitions[slots], car.name)


def _offset(home: Home, minute: int) -> int | None:
    """Return the minutes that elapse from the start of the home's horizon until the clock first shows `minute`.

    `minute` counts from midnight. The result allows for clock changes, and is None if the horizon has no such time.
    """
    into = (minute - np.array(home.clock_minutes)) % DAY_MINUTES
    return next((int(t * home.slot_minutes + into[t]) for t in np.flatnonzero(into < home.slot_minutes)), None)


def _flag(argument: str) -> str:
    return f"--{argument.replace('_', '-')}"


class RestOfDay:
    """Builds the planning problem for the rest of a day, from the whole day's home and its current state `now`.

    The attribute `home` is the shorter home to solve, and `notes` tells the user what was assumed or rounded.

    Raises:
        InputError: If `now` cannot be a state of the whole home, or leaves nothing to plan.
    """

    def __init__(self, whole: Home, now: Now) -> None:
        if whole.day_types:
            raise InputError(
                f"--from, --charge-wh: {whole.name} has day types, for which the rest of a day cannot be planned. Save "
                "its policy with --out, and look a decision up with paces table --day-type."
            )
        self.whole = whole
        self.now = now
        self.notes: list[str] = []
        self.minute = whole.clock_minutes[0] if now.minute is None else now.minute
        self.offset = self._now_offset()
        # Skip a slot that has already begun: the model cannot start a run, or move the battery, for part of a slot.
        self.first = math.ceil(self.offset / whole.slot_minutes)
        self.wait_minutes = self.first * whole.slot_minutes - self.offset
        self.today = whole.slots - self.first
        self.later_days = self._later_days()
        if not self.today + self.later_days:
            raise InputError(
                f"--from: {label(self.minute)} is in the last slot of {whole.name}, so no whole slot is left. "
                "Plan the next day with --charge-wh alone, or move start in the home file."
            )
        self.slots = np.arange(self.first, (1 + self.later_days) * whole.slots) % whole.slots
        days = np.arange(self.first, self.first + len(self.slots)) // whole.slots
        clock = np.array(whole.clock_minutes)[self.slots] + DAY_MINUTES * days
        if self.wait_minutes:
            self.notes.append(
                f"{label(self.minute)} is inside a slot, so the plan begins with the next, at {label(clock[0])}, from "
                "the charge given. Until then, start nothing. A smaller slot_minutes shortens this wait."
            )
        for name in now.readings.keys() - {chain.ARGUMENT for chain in whole.exogenous.chains}:
            raise InputError(f"{_flag(name)}: {whole.name} does not model this reading as random. Leave the flag out.")
        self._check_device_flags()
        changes: dict[str, Any] = {name: self._chain(chain) for name in CHAINS if (chain := getattr(whole, name))}
        if whole.privacy:
            changes["reference_w"] = whole.reference_w
        self.home = whole.replace(
            **changes,
            prices_per_kwh=np.array(whole.prices_per_kwh)[self.slots],
            export_per_kwh=tuple(whole.rules.export_per_kwh[self.slots].tolist()),
            clock_minutes=tuple((clock - clock[0] // DAY_MINUTES * DAY_MINUTES).tolist()),
            appliances=[*self._appliances_today(), *self._appliances_later()],
            devices=[self._device(device) for device in whole.devices],
            initial_wh=self._charge_wh(),
            leftover_per_kwh=whole.leftover_per_kwh,  # A leftover price of "mean" must stay the whole day's mean.
            days=1,
        )

    @property
    def span(self) -> str:
        """The period that this plan covers, as text, such as "the rest of the day from 18:00 and 2 more days"."""
        today = f"the rest of the day from {self.home.slot_labels[0]}"
        if not self.later_days:
            return today
        return f"{today} and {self.later_days} more {'days' if self.later_days > 1 else 'day'}"

    def _now_offset(self) -> int:
        whole = self.whole
        if (offset := _offset(whole, self.minute)) is None:
            raise InputError(
                f"--from: {whole.name} has no {label(self.minute)}. Its slots run from {whole.slot_labels[0]} to "
                f"{label(whole.clock_minutes[-1] + whole.slot_minutes)}. Give a time in one of them."
            )
        shown = sum((self.minute - start) % DAY_MINUTES < whole.slot_minutes for start in whole.clock_minutes)
        if shown > 1 and self.now.minute is not None:
            self.notes.append(
                f"The clock shows {label(self.minute)} more than once in this horizon. The first occurrence is used."
            )
        return offset

    def _later_days(self) -> int:
        whole = self.whole
        if whole.days == 1:
            return 0
        fit = min(
            limits.MAX_SLOTS // whole.slots,
            limits.MAX_APPLIANCES // max(1, len(whole.appliances)),
            max(2, int(_MOST_MB / Problem.of(whole).table_mb)),
            *(limits.MAX_DEVICE_CELLS // device.transitions.size for device in whole.devices),
            whole.days,
        )
        if fit < whole.days:
            self.notes.append(f"Only {fit} of the {whole.days} days fit in one plan, so it looks no further.")
        return fit - 1

    def _charge_wh(self) -> float:
        battery, given_wh = self.whole.battery, self.now.charge_wh
        if given_wh is None and battery.capacity_wh:
            raise InputError(f"--charge-wh: is missing. Give the battery's charge now, 0 to {battery.capacity_wh:g}.")
        given_wh = given_wh or 0.0
        check_number("--charge-wh", given_wh, 0, battery.capacity_wh)
        charge_wh = min(round(given_wh / battery.step_wh), battery.levels - 1) * battery.step_wh
        reserve_wh = battery.reserve_wh
        if given_wh < reserve_wh - TOLERANCE_WH:
            # A lower reserve would let the plan draw on the true one all day.
            self.notes.append(
                f"Warning: the charge is {reserve_wh - given_wh:,g} Wh under the reserve. The plan begins from the "
                f"reserve, {reserve_wh:,g} Wh: top the battery up first. The figures leave that cost out."
            )
            return reserve_wh
        if abs(charge_wh - given_wh) > TOLERANCE_WH:
            self.notes.append(f"The charge is taken as {charge_wh:,g} Wh, the nearest step of {battery.step_wh:g} Wh.")
        return min(max(charge_wh, reserve_wh), battery.capacity_wh)

    def _chain(self, chain: Chain) -> Chain:
        """Return a Markov chain of usage, solar or prices, cut down to the slots that remain to be planned.

        It starts from the whole day's marginal distribution at the current time. If the user gave a reading, that
        distribution is conditioned on the states nearest to the reading.
        """
        slot, counts = self.offset // self.whole.slot_minutes, chain.counts
        levels = [chain.levels[t, : counts[t]] for t in self.slots]

        def onward(t: int) -> np.ndarray:
            if t + 1 == chain.slots:  # Each day starts afresh.
                return np.tile(chain.initial[: counts[0]], (counts[t], 1))
            return chain.transitions[t, : counts[t], : counts[t + 1]]

        probabilities = chain.marginals[slot, : counts[slot]]
        if (reading := self.now.readings.get(chain.ARGUMENT)) is not None:
            signed = chain.SIGN <= 0 or self.whole.may_have_surplus
            check_number(_flag(chain.ARGUMENT), reading, chain.LEAST if signed else 0)
            distance = np.where(probabilities > 0, np.abs(chain.levels[slot, : counts[slot]] - reading), np.inf)
            probabilities = probabilities * (distance <= distance.min() + 1e-9)
            probabilities = probabilities / probabilities.sum()
            if not self.wait_minutes:
                levels[0] = np.full(counts[slot], reading)
        first = probabilities @ onward(slot) if self.wait_minutes else probabilities
        return type(chain)(levels, first, [onward(t) for t in self.slots[:-1]])

    def _check_device_flags(self) -> None:
        whole, now = self.whole, self.now
        heaters = [device.name for device in whole.devices if isinstance(device, Heater)]
        for name in now.temperatures_c.keys() - set(heaters):
            fix = suggest(name, heaters) if heaters else "It has none."
            raise InputError(f"--temperature-c: {whole.name} has no heater '{name}'. {fix}")
        flags_given = (now.car_need_wh is not None) + now.car_away
        has_car = any(isinstance(device, Car) for device in whole.devices)
        if flags_given and not has_car:
            raise InputError(f"--car-need-wh, --car-away: {whole.name} has no [car]. Leave them out.")
        if has_car and flags_given != 1:
            raise InputError(
                "--car-need-wh, --car-away: give one of them. Use --car-need-wh for the energy that the car still "
                "needs if it is plugged in, or --car-away if it is not."
            )

    def _heater(self, heater: Heater) -> Heater:
        name, grid_c = heater.name, heater.temperatures_c
        given_c = self.now.temperatures_c.get(name)
        if given_c is None:
            example = f"{name}={heater.parameters['initial_c']:g}"
            raise InputError(f'--temperature-c: is missing for {name}. Give it, like --temperature-c "{example}".')
        low_c, high_c = heater.parameters["range_c"]
        if not low_c <= given_c <= high_c:
            raise InputError(
                f"--temperature-c: {given_c:g} is outside {name}'s range_c, {low_c:g} to {high_c:g}. Check it, or "
                "widen the range."
            )
        nearest_c = min(float(grid_c[np.abs(grid_c - given_c).argmin()]), high_c)
        if not math.isclose(nearest_c, given_c, abs_tol=1e-6):
            self.notes.append(f"{name} is taken to be at {nearest_c:g} °C, the nearest point of its temperature grid.")
        by_slot = {
            key: np.array(values)[self.slots].tolist()
            for key in ("around_c", "cop", "gains_w", "min_c", "max_c", "draw_chances")
            if np.ndim(values := heater.parameters[key])
        }
        return heater.replace(slots=len(self.slots), initial_c=nearest_c, **by_slot)

    def _car(self, car: Car) -> Car:
        if (given_wh := self.now.car_need_wh) is None:
            return _CarUnderWay(car, self.slots, AWAY)
        check_number("--car-need-wh", given_wh)
        step_wh, needs_wh, probabilities = (car.parameters[key] for key in ("step_wh", "needs_wh", "need_chances"))
        steps = math.ceil((given_wh - TOLERANCE_WH) / step_wh)
        if steps * step_wh > given_wh + TOLERANCE_WH:
            self.notes.append(f"The car is taken to need {steps * step_wh:,g} Wh, the next step of {step_wh:g} Wh.")
        with prefixed("--car-need-wh: the car's "):  # The car may need more now than any need in its model.
            car = car.replace(needs_wh=[*needs_wh, steps * step_wh], need_chances=[*probabilities, 0])
            return _CarUnderWay(car, self.slots, 1 + steps)

    def _device(self, device: Device) -> Device:
        if isinstance(device, Heater):
            return self._heater(device)
        if isinstance(device, Car):
            return self._car(device)
        state, states = self.now.device_states.get(device.name), len(device.initial)
        if state is None:
            raise InputError(f"{device.name}: its state now is missing. Give it, to plan the rest of the day.")
        check_number(f"{device.name}: its state", state, 0, states - 1)
        cost, transitions = device.cost[self.slots], device.transitions[self.slots]
        return Device(np.eye(states)[state], device.load_wh, cost, transitions, device.name)

    def _minutes_since(self, name: str, began: int) -> int:
        offset = _offset(self.whole, began)
        if offset is not None and offset <= self.offset:
            return self.offset - offset
        minutes = (self.minute - began) % DAY_MINUTES  # The appliance started before the horizon did.
        if minutes > DAY_MINUTES // 2:
            raise InputError(f"--running: {name} cannot have begun at {label(began)}, after {label(self.minute)}.")
        return minutes

    def _slots_run(self) -> dict[str, float]:
        """Return how many slots each started appliance will have run when the plan begins, by name; inf if finished."""
        now, by_name, slot_minutes = self.now, {a.name: a for a in self.whole.appliances}, self.whole.slot_minutes
        run: dict[str, float] = {}
        for flag, names in (("--done", now.done), ("--running", now.since), ("--ran", now.ran_minutes)):
            for name in names:
                if name not in by_name:
                    fix = suggest(name, list(by_name)) if by_name else "It has none."
                    raise InputError(f"{flag}: {self.whole.name} has no appliance '{name}'. {fix}")
                if name in run:
                    raise InputError(f"{flag}: '{name}' is named twice. Give one of --done, --running and --ran.")
                run[name] = math.inf
        for name, began in now.since.items():
            run[name] = (self._minutes_since(name, began) + self.wait_minutes) / slot_minutes
        for name, minutes in now.ran_minutes.items():
            check_number(f"--ran: the minutes of {name}", minutes)
            if not by_name[name].pausable:
                raise InputError(f"--ran: '{name}' cannot pause. Say when it began, with --running.")
            run[name] = minutes / slot_minutes
        for name in [name for name in run if run[name] or name in now.since]:
            earlier = by_name[name].after
            while earlier is not None:
                if earlier not in run:
                    self.notes.append(f"{earlier} is taken to have finished, since {name} runs after it.")
                if run.setdefault(earlier, math.inf) < by_name[earlier].slots:
                    raise InputError(
                        f"'{name}' runs after '{earlier}', so it cannot have begun. If '{earlier}' has finished, say "
                        "so with --done."
                    )
                earlier = by_name[earlier].after
        return run

    def _appliances_today(self) -> list[Appliance]:
        run = self._slots_run()
        left: dict[str, Appliance] = {}
        ends: dict[str | None, int] = {}
        for appliance in (self.whole.appliances[i] for i in in_order(self.whole.rules.timing)):
            name, end = appliance.name, appliance.end_slot - self.first
            if run.get(name, 0) >= appliance.slots:
                if run[name] < math.inf:
                    self.notes.append(f"{name} has finished by the time that the plan begins.")
                continue
            if name not in run and appliance.end_slot * self.whole.slot_minutes <= self.offset:
                self.notes.append(f"{name} is taken to have run, since its window has closed.")
                continue
            profile_w = _profile_after(appliance.profile_w, run.get(name, 0))
            begun = name in self.now.since or run.get(name, 0) > 0
            first = 0 if begun else max(0, appliance.first_slot - self.first, ends.get(appliance.after, 0))
            ends[name] = first + len(profile_w)
            if begun and not appliance.pausable:
                end = ends[name]
            elif ends[name] > end:
                hint = "" if begun else " If it has begun or finished, say so with --running or --done."
                self.notes.append(
                    f"Warning: {name} can no longer finish inside its window, so it runs as soon as it can.{hint}"
                )
                end = ends[name]
            if end > self.today:
                lost_wh = sum(profile_w[max(0, self.today - first) :]) * self.whole.slot_hours
                self.notes.append(f"Warning: {lost_wh:,.0f} Wh of {name} fall after the day's end, and are left out.")
            if first < self.today:
                after = appliance.after if appliance.after in left else None
                timing = {"first_slot": first, "end_slot": min(end, self.today), "after": after}
                left[name] = replace(appliance, profile_w=profile_w[: self.today - first], **timing)  # type: ignore[arg-type]
        return [left[a.name] for a in self.whole.appliances if a.name in left]

    def _appliances_later(self) -> list[Appliance]:
        return [
            replace(
                appliance,
                name=f"{appliance.name} (day {day + 1})",
                first_slot=appliance.first_slot + day * self.whole.slots - self.first,
                end_slot=appliance.end_slot + day * self.whole.slots - self.first,
                after=appliance.after and f"{appliance.after} (day {day + 1})",
            )
            for day in range(1, self.later_days + 1)
            for appliance in self.whole.appliances
        ]


def _profile_after(profile_w: tuple[float, ...], slots_run: float) -> tuple[float, ...]:
    """Return the remaining power profile, in watts per slot, of an appliance that has run for `slots_run` slots.

    If `slots_run` is fractional, each remaining slot is a weighted mean of two neighbouring entries.
    """
    done, part = int(slots_run), slots_run % 1
    rest = profile_w[done:]
    return tuple((1 - part) * now + part * then for now, then in zip(rest, (*rest[1:], 0.0), strict=True))

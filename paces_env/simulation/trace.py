"""The record of days played, slot by slot."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paces_env.checks import TOLERANCE_WH
from paces_env.home.home import Home
from paces_env.mdp.state import Outcome, State, Step
from paces_env.simulation.days import Days
from paces_env.simulation.device_record import DeviceRecord
from paces_env.simulation.info_keys import info_keys_of

_LINE_WIDTH, _ROOM_FOR_APPLIANCES = 80, 16


@dataclass(frozen=True)
class Trace:
    """`outcome` holds arrays of shape (episodes, slots played); `progress` adds an axis for the appliances.

    Totals are for one day: an episode's, divided by the home's days.
    """

    home: Home
    outcome: Outcome
    progress: np.ndarray
    options: np.ndarray  # (episodes, slots, D)
    device_states: np.ndarray  # (episodes, slots + 1, D): the first, and those after each slot

    @classmethod
    def of(cls, home: Home, first_device_states: Any, steps: Sequence[Step]) -> "Trace":
        """The record of a batch's steps, of which there may be none yet. The devices' first states may be None."""
        if not steps:
            outcome = Outcome(*np.empty((len(Outcome._fields), 1, 0)))
            progress, options = (np.empty((1, 0, len(each)), int) for each in (home.appliances, home.devices))
            return cls(home, outcome, progress, options, np.zeros((1, 1, len(home.devices)), int))
        progress, _, outcome, options, states = Step.mapped(lambda *parts: np.stack(parts, axis=1), steps)
        first = states[:, 0] if first_device_states is None else first_device_states
        return cls(home, outcome, progress, options, np.concatenate([first[:, None], states], axis=1))

    @classmethod
    def joined(cls, traces: Sequence["Trace"], rows: Any = slice(None)) -> "Trace":
        """Some rows of the episodes of them all."""
        steps = [Step(each.progress, each.progress, each.outcome, each.options, each.device_states) for each in traces]
        progress, _, outcome, options, states = Step.mapped(lambda *parts: np.concatenate(parts)[rows], steps)
        return cls(traces[0].home, outcome, progress, options, states)

    def at(self, days: Days, step: int) -> tuple[State, Step]:
        """The states at one step of these days, and what their decisions did."""
        battery, outcome = self.home.battery, self.outcome.take((slice(None), step))
        before_wh = self.outcome.charge_wh[:, step - 1] if step else 0 * outcome.charge_wh + battery.initial_wh
        before, after = (np.rint(each / battery.step_wh).astype(np.int64) for each in (before_wh, outcome.charge_wh))
        options, states = self.options[:, step], self.device_states[:, step]
        progress = self.progress[:, step - 1] * (step % self.home.slots > 0)
        effect = Step(self.progress[:, step], after, outcome, options, states)
        return days.state(self.home, step, progress, before, states), effect

    def device_rows(self) -> np.ndarray:
        """(episodes, slots, D): the row of the devices' table that each played."""
        slots = np.arange(self.options.shape[1])[:, None] % self.home.slots
        return self.home.mdp.devices.row_numbers(slots, self.device_states[:, :-1], self.options)

    def device_visits(self) -> np.ndarray:
        """How often each of those rows is played on the mean day."""
        visits = np.bincount(self.device_rows().ravel(), minlength=len(self.home.mdp.devices.rows))
        return visits / (len(self.progress) * self.home.days)

    def device_records(self, episode: int = 0) -> list[DeviceRecord]:
        return [
            DeviceRecord(device, self.options[episode, :, d], self.device_states[episode, :, d])
            for d, device in enumerate(self.home.devices)
        ]

    @property
    def running(self) -> np.ndarray:
        before = np.roll(self.progress, 1, axis=1)
        before[:, :: self.home.slots] = 0
        return self.progress > before

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """(episodes, days, slots)"""
        return values.reshape(len(values), -1, self.home.slots)

    def daily(self, values: np.ndarray) -> np.ndarray:
        return self.by_day(values).sum(axis=2).mean(axis=1)

    @property
    def objective(self) -> np.ndarray:
        return self.daily(self.outcome.cost)

    @property
    def bill(self) -> np.ndarray:
        return self.daily(self.outcome.bill)

    @property
    def net_bill(self) -> np.ndarray:
        """All but the band's penalty: the bill with any wear and overload, less the worth of the charge gained."""
        return self.objective - self.home.penalty_per_kwh * self.excess_wh / 1000

    @property
    def excess_wh(self) -> np.ndarray:
        return self.daily(self.outcome.excess_wh)

    @property
    def breached(self) -> np.ndarray:
        """The share of each episode's days that have any excess."""
        return self.by_day(self.outcome.excess_wh).any(axis=2).mean(axis=1)

    @property
    def own_mean_breached(self) -> np.ndarray:
        """The same for the band around each day's own mean load, the paper's literal rule."""
        meter_wh = self.by_day(self.outcome.meter_wh)
        furthest_wh = np.abs(meter_wh - meter_wh.mean(axis=2, keepdims=True)).max(axis=2)
        return (furthest_wh > self.home.rules.band_wh + TOLERANCE_WH).mean(axis=1)

    def rows(self, episode: int = 0) -> list[dict[str, Any]]:
        home, running = self.home, self.running[episode]
        names, labels = np.array([a.name for a in home.appliances], str), home.slot_labels
        devices = [record.rows() for record in self.device_records(episode)]
        return [
            ({"day": t // home.slots} if home.days > 1 else {})
            | {"time": labels[t % home.slots], "running": names[running[t]].tolist()}
            | {name: float(getattr(self.outcome, name)[episode, t]) for name in info_keys_of(home)[1]}
            | ({"devices": [rows[t] for rows in devices]} if devices else {})
            for t in range(len(running))
        ]

    def text(self, episode: int = 0) -> str:
        """One episode as a table, with the meter's place in any band drawn beside it."""
        home, hours = self.home, self.home.slot_hours
        low_w, high_w = max(-home.grid.max_export_w, home.reference_w - home.band_w), home.reference_w + home.band_w
        sunny, band = bool(home.exogenous.levels.solar_wh.any()), "    band      " * bool(home.privacy)
        rows, notes = self.rows(episode), ["running" * bool(home.appliances or not home.devices), ""]
        lines = [
            f"time   price  usage{' solar' * sunny} battery  meter {band}charge",
            f"        /kWh      W{'     W' * sunny}       W      W {' ' * len(band)}    Wh",
        ]
        for row in rows:
            meter_w, gauge = row["meter_wh"] / hours, list(" |.........|  " * bool(home.privacy))
            if row["excess_wh"]:
                gauge[0 if meter_w < low_w else 12] = "!"
            elif gauge:
                gauge[2 + min(8, max(0, round(8 * (meter_w - low_w) / (high_w - low_w or 1))))] = "o"
            solar = f" {row['solar_wh'] / hours:5.0f}" if sunny else ""
            notes.append(", ".join([*row["running"], *["(overload)"] * bool(row.get("overload_wh"))]))
            lines.append(
                f"{row['time']} {row['price_per_kwh']:6.4f} {row['usage_wh'] / hours:6.0f}{solar} "
                f"{row['battery_wh'] / hours:+7.0f} {round(meter_w):6d} {''.join(gauge)}{row['charge_wh']:6.0f}"
            )
        # Devices that do not fit beside the rest follow in tables of their own.
        tables, room = [lines], _LINE_WIDTH - _ROOM_FOR_APPLIANCES * bool(home.appliances or any(notes))
        for column in (record.column(hours) for record in self.device_records(episode)):
            if len(tables[-1][0]) + 2 + len(column[0]) > room:
                tables, room = [*tables, ["time ", "     ", *(row["time"] for row in rows)]], _LINE_WIDTH
            tables[-1] = [f"{line}  {cell}" for line, cell in zip(tables[-1], column, strict=True)]
        # A long list of appliances goes on under itself.
        indent = " " * (len(tables[0][0]) + 1)
        tables[0] = [f"{line} {note}".rstrip() for line, note in zip(tables[0], notes, strict=True)]
        shown = [f"{home.name}: band {low_w + 0:.0f} to {high_w:.0f} W" if home.privacy else f"{home.name}: no band"]
        for table in tables:
            shown += [""] * (table is not tables[0]) + table[:2]
            for t, line in enumerate(table[2:]):
                shown += [f"day {t // home.slots + 1}"] * (home.days > 1 and t % home.slots == 0) + [line]
        return "".join(textwrap.fill(line, _LINE_WIDTH, subsequent_indent=indent) + "\n" for line in shown)

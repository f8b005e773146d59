"""The slot-by-slot record of simulated episodes, with their daily totals and a text table."""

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

_LINE_WIDTH, _APPLIANCES_WIDTH = 80, 16


@dataclass(frozen=True)
class Trace:
    """The slot-by-slot record of a batch of simulated episodes of one home.

    The arrays in `outcome` have the shape (episodes, slots simulated), and `progress` adds an axis for the appliances.
    Totals such as `bill` are per day: an episode's total divided by its number of days.
    """

    home: Home
    outcome: Outcome
    progress: np.ndarray
    options: np.ndarray  # (episodes, slots, D)
    device_states: np.ndarray  # (episodes, slots + 1, D): the initial states, then those after each slot

    @classmethod
    def of(cls, home: Home, first_device_states: Any, steps: Sequence[Step]) -> "Trace":
        """Build a trace from the consecutive steps of a batch of episodes. `steps` may be empty.

        `first_device_states` holds the devices' initial states, and may be None.
        """
        if not steps:
            outcome = Outcome(*np.empty((len(Outcome._fields), 1, 0)))
            progress, options = (np.empty((1, 0, len(each)), int) for each in (home.appliances, home.devices))
            return cls(home, outcome, progress, options, np.zeros((1, 1, len(home.devices)), int))
        progress, _, outcome, options, states = Step.mapped(lambda *parts: np.stack(parts, axis=1), steps)
        first = states[:, 0] if first_device_states is None else first_device_states
        return cls(home, outcome, progress, options, np.concatenate([first[:, None], states], axis=1))

    @classmethod
    def joined(cls, traces: Sequence["Trace"], rows: Any = slice(None)) -> "Trace":
        """Concatenate the episodes of several traces into one trace, keeping only the episodes that `rows` selects."""
        steps = [Step(each.progress, each.progress, each.outcome, each.options, each.device_states) for each in traces]
        progress, _, outcome, options, states = Step.mapped(lambda *parts: np.concatenate(parts)[rows], steps)
        return cls(traces[0].home, outcome, progress, options, states)

    def at(self, days: Days, step: int) -> tuple[State, Step]:
        """Return every episode's state at one time step, and the effect of the decision taken there.

        `days` holds the sampled usage, solar and prices that the episodes were simulated on.
        """
        battery, outcome = self.home.battery, self.outcome.take((slice(None), step))
        before_wh = self.outcome.charge_wh[:, step - 1] if step else 0 * outcome.charge_wh + battery.initial_wh
        before, after = (np.rint(each / battery.step_wh).astype(np.int64) for each in (before_wh, outcome.charge_wh))
        options, states = self.options[:, step], self.device_states[:, step]
        progress = self.progress[:, step - 1] * (step % self.home.slots > 0)
        effect = Step(self.progress[:, step], after, outcome, options, states)
        return days.state(self.home, step, progress, before, states), effect

    def device_rows(self) -> np.ndarray:
        """The row of the devices' table that each device visited, as an array of shape (episodes, slots, devices).

        That table of loads, costs and transitions has a row for each device, time slot, state and action.
        """
        slots = np.arange(self.options.shape[1])[:, None] % self.home.slots
        return self.home.mdp.devices.row_numbers(slots, self.device_states[:, :-1], self.options)

    def device_visits(self) -> np.ndarray:
        """Return how often per day, on average, each combination of device, time slot, state and action occurred.

        The result is flat, with an entry for each row of the devices' transition table.
        """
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
        """Reshape per-step values from (episodes, steps) to (episodes, days, slots)."""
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
        """Each episode's daily cost without the privacy penalty.

        That is the bill plus battery wear, overload penalties and devices' costs, minus the value of the charge gained.
        """
        return self.objective - self.home.penalty_per_kwh * self.excess_wh / 1000

    @property
    def excess_wh(self) -> np.ndarray:
        return self.daily(self.outcome.excess_wh)

    @property
    def breached(self) -> np.ndarray:
        """The fraction of each episode's days on which the meter left the privacy band."""
        return self.by_day(self.outcome.excess_wh).any(axis=2).mean(axis=1)

    @property
    def own_mean_breached(self) -> np.ndarray:
        """The fraction of each episode's days on which the meter left a band centred on that day's own mean reading.

        This is the original paper's literal privacy rule, whereas `breached` uses a fixed reference.
        """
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
        """Format one episode as a text table, with a gauge that shows where the meter lies in any privacy band."""
        home, hours = self.home, self.home.slot_hours
        low_w, high_w = max(-home.grid.max_export_w, home.reference_w - home.band_w), home.reference_w + home.band_w
        has_solar = bool(home.exogenous.levels.solar_wh.any())
        band = "    band      " if home.privacy else ""
        rows = self.rows(episode)
        notes = ["running" if home.appliances or not home.devices else "", ""]
        lines = [
            f"time   price  usage{' solar' if has_solar else ''} battery  meter {band}charge",
            f"        /kWh      W{'     W' if has_solar else ''}       W      W {' ' * len(band)}    Wh",
        ]
        for row in rows:
            meter_w, gauge = row["meter_wh"] / hours, list(" |.........|  " if home.privacy else "")
            if row["excess_wh"]:
                gauge[0 if meter_w < low_w else 12] = "!"
            elif gauge:
                gauge[2 + min(8, max(0, round(8 * (meter_w - low_w) / (high_w - low_w or 1))))] = "o"
            solar = f" {row['solar_wh'] / hours:5.0f}" if has_solar else ""
            notes.append(", ".join(row["running"] + (["(overload)"] if row.get("overload_wh") else [])))
            lines.append(
                f"{row['time']} {row['price_per_kwh']:6.4f} {row['usage_wh'] / hours:6.0f}{solar} "
                f"{row['battery_wh'] / hours:+7.0f} {round(meter_w):6d} {''.join(gauge)}{row['charge_wh']:6.0f}"
            )
        # Devices that do not fit beside the rest follow in tables of their own.
        tables, width = [lines], _LINE_WIDTH - (_APPLIANCES_WIDTH if home.appliances or any(notes) else 0)
        for column in (record.column(hours) for record in self.device_records(episode)):
            if len(tables[-1][0]) + 2 + len(column[0]) > width:
                tables, width = [*tables, ["time ", "     ", *(row["time"] for row in rows)]], _LINE_WIDTH
            tables[-1] = [f"{line}  {cell}" for line, cell in zip(tables[-1], column, strict=True)]
        # A long list of appliances wraps within its own column.
        indent = " " * (len(tables[0][0]) + 1)
        tables[0] = [f"{line} {note}".rstrip() for line, note in zip(tables[0], notes, strict=True)]
        shown = [f"{home.name}: band {low_w + 0:.0f} to {high_w:.0f} W" if home.privacy else f"{home.name}: no band"]
        for table in tables:
            shown += table[:2] if table is tables[0] else ["", *table[:2]]
            for t, line in enumerate(table[2:]):
                if home.days > 1 and t % home.slots == 0:
                    shown.append(f"day {t // home.slots + 1}")
                shown.append(line)
        return "".join(textwrap.fill(line, _LINE_WIDTH, subsequent_indent=indent) + "\n" for line in shown)

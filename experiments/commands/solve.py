"""This module declares the commands `paces solve` and `paces table`."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from experiments.commands.options import HomeArgument, Json, MaxTable, parse_list, planner_names

if TYPE_CHECKING:
    from experiments.homes.rest_of_day import Now

TableCsv = Annotated[
    Path | None,
    Option(help="Export the policy to this CSV file, with a row for each state and a column for each slot."),
]
_FEW_STATES = 1_000_000
_SAMPLE_COLUMNS = (
    "Usage is the load that cannot be scheduled, and the meter is the power drawn from the grid. Battery power is "
    "positive when charging, and charge is the battery's state of charge at the end of the time slot."
)


def _named(entries: list[str] | None, flag: str, example: str) -> dict[str, str]:
    """Parse the NAME=VALUE entries of a repeated option into a dict.

    Raise InputError for a missing or repeated name.
    """
    from paces_env import InputError

    found: dict[str, str] = {}
    for entry in entries or ():
        name, _, value = (part.strip() for part in entry.rpartition("="))
        if not name or name in found:
            raise InputError(f"{flag}: cannot use {entry!r}. Give it once for each name, like {example}.")
        found[name] = value
    return found


@dataclass(frozen=True)
class NowOptions:
    """NowOptions holds the options of `paces solve` that give the home's current state, to plan the rest of today."""

    time: Annotated[
        str | None,
        Option("--from", metavar="HH:MM", help="The time now. Plan only the rest of today, from the next whole slot."),
    ] = None
    charge_wh: Annotated[float | None, Option(help="The battery's state of charge now, in Wh.")] = None
    done: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="An appliance that has finished today. Repeat the option for each one."),
    ] = None
    running: Annotated[
        list[str] | None,
        Option(metavar="NAME=HH:MM", help="An appliance that is running now, and the time when it started."),
    ] = None
    ran: Annotated[
        list[str] | None,
        Option(metavar="NAME=MINUTES", help="An appliance that can pause, and how many minutes it has run so far."),
    ] = None
    usage_w: Annotated[
        float | None, Option(help="The household's load now, in W, without the scheduled appliances.")
    ] = None
    solar_w: Annotated[float | None, Option(help="The solar power now, in W.")] = None
    price_per_kwh: Annotated[float | None, Option(help="The price per kWh now, if the home's prices are random.")] = (
        None
    )
    temperature_c: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=DEGREES", help="A heater and its temperature now, in °C. Repeat the option for each heater."
        ),
    ] = None
    car_need_wh: Annotated[float | None, Option(help="The energy that the plugged-in car still needs, in Wh.")] = None
    car_away: Annotated[bool | None, Option("--car-away", help="Say that the car is not plugged in now.")] = None

    def read(self) -> "Now | None":
        """Parse the options into the home's current state, or return None if no option was given."""
        from experiments.homes.rest_of_day import Now
        from paces_env import InputError
        from paces_env.home.clock import parse_minute

        if all(value in (None, [], ()) for value in vars(self).values()):
            return None
        if self.time is None and (self.running or self.ran):
            raise InputError("--running and --ran need --from. Give the time now, like --from 17:30.")
        ran = _named(self.ran, "--ran", "car=90")
        for value in (value for value in ran.values() if not value.replace(".", "", 1).isdecimal()):
            raise InputError(f"--ran: {value!r} is not a number of minutes. Write it like car=90.")
        since = _named(self.running, "--running", "dryer=17:00")
        temperatures = _named(self.temperature_c, "--temperature-c", "tank=52.5")
        for value in (value for value in temperatures.values() if not re.fullmatch(r"-?\d+(\.\d*)?", value)):
            raise InputError(f"--temperature-c: {value!r} is not a number of degrees. Write it like tank=52.5.")
        readings = {name: getattr(self, name) for name in ("usage_w", "solar_w", "price_per_kwh")}
        return Now(
            None if self.time is None else parse_minute(self.time, "--from"),
            self.charge_wh,
            tuple(dict.fromkeys(self.done or ())),
            {name: parse_minute(time, "--running") for name, time in since.items()},
            {name: float(minutes) for name, minutes in ran.items()},
            {name: reading for name, reading in readings.items() if reading is not None},
            temperatures_c={name: float(degrees) for name, degrees in temperatures.items()},
            car_need_wh=self.car_need_wh,
            car_away=bool(self.car_away),
        )


def solve(
    home: HomeArgument = "eco",
    planner: Annotated[
        str,
        Option(
            help="The planner: a built-in name (such as dp, timer or rule), your own module:object, or a saved "
            "model.zip."
        ),
    ] = "dp",
    seed: Annotated[int, Option(min=0, max=2**31, help="The random seed of the simulated day.")] = 0,
    out: Annotated[
        Path | None, Option(help="Save the policy to this file, as a schedule table that paces table can query.")
    ] = None,
    csv: TableCsv = None,
    plot: Annotated[Path | None, Option(help="Draw the simulated day in this PNG, SVG or PDF file.")] = None,
    *,
    current: NowOptions,
    max_table_mb: MaxTable = None,
    json: Json = False,
) -> None:
    """Plan a home, and show its expected costs and a simulated day.

    The costs are compared with no planning and with a timer. With --from and --charge-wh, the command plans only the
    rest of today, from the home's current state.
    """
    import planners
    from experiments.homes.rest_of_day import RestOfDay
    from experiments.reports.household import household_figures, print_household
    from experiments.reports.hyperparameters import default_set_sentences
    from experiments.reports.output import check_distinct, counted, json_result, save_figure, say
    from experiments.reports.table_export import check_exportable, export_table
    from paces_env import InputError, load_home
    from paces_env.progress import heartbeat
    from paces_env.simulation.days import sample_days
    from planners.exact.table_file import TABLE_PLANNERS
    from planners.scoring.evaluation import simulate
    from planners.scoring.expectation import plain_operators

    with json_result(json) as figures:
        check_distinct([out, csv, plot], [home])
        if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot: cannot draw {plot}. Give a name that ends in .png, .svg or .pdf.")
        loaded = load_home(home)
        if planner_names(planner) != [planner]:
            raise InputError("--planner: give one planner. Use paces compare for several.")
        if (out or csv) and planner not in TABLE_PLANNERS:
            raise InputError(f"--out, --csv: '{planner}' has no schedule table. Use {', '.join(TABLE_PLANNERS)}.")
        rest = RestOfDay(loaded, now) if (now := current.read()) else None
        if rest:
            loaded = rest.home
            figures |= {"from": loaded.slot_labels[0], "charge_wh": loaded.battery.initial_wh, "notes": rest.notes}
            if rest.notes:
                say("\n".join([*rest.notes, ""]))
        if csv:
            check_exportable(loaded, csv)
        with heartbeat(f"planning with {planner}"):
            policy: Any = planners.make(planner, loaded)
        # For a small home, scoring in plain NumPy is quicker than compiling or loading the kernels.
        small = loaded.mdp.cells.sum() * loaded.days <= _FEW_STATES
        with heartbeat("evaluating"), plain_operators(small):
            result = planners.evaluate(policy, loaded)
        sample = sample_days(loaded, 1, seed)
        day = simulate(policy, loaded, sample, seed)
        figures |= {"home": loaded.name, "planner": planner, "reference_w": loaded.reference_w}
        whole = rest.whole if rest else None
        with heartbeat("comparing"), plain_operators(small):
            comparisons, plans = household_figures(policy, planner, loaded, result, whole)
            figures |= asdict(result) | comparisons
        figures["schedule"] = day.rows()
        print_household(policy, loaded, result, figures, plans, rest.span if rest else None, whole)
        for sentence in default_set_sentences([planner], loaded):
            say(sentence)
        period = rest.span if rest else counted(loaded.days, "day")
        say(f"\nA simulation of {period} under {planner} (--seed {seed})")
        if loaded.day_types:
            figures["day_types"] = [loaded.day_types[k].name for k in sample.day_types(loaded)[0, :-1]]
            say(f"The types of its days are: {', '.join(figures['day_types'])}.")
        say(_SAMPLE_COLUMNS)
        print(day.text())
        if plot:
            from paces_env.simulation.render import day_figure

            save_figure(plot, day_figure(day, f"{loaded.name} under {planner}: a sample"))
            print(f"Saved a picture of the simulation to {plot}")
        if out:
            planners.save_table(policy, out)
            print(f"Saved the schedule table to {out}")
        if csv:
            export_table(policy, csv)
            print(f"Exported the schedule table to {csv}")


def table(
    file: Annotated[Path, Argument(help="A schedule table that paces solve --out saved.")],
    slot: Annotated[int, Option(help="The slot (time step) of the day, counted from 0.")] = 0,
    charge_wh: Annotated[
        float | None, Option(help="The battery's state of charge, in Wh. [default: the home's initial one]")
    ] = None,
    usage_w: Annotated[
        float | None, Option(help="The load that cannot be scheduled, in W. [default: its mean in this slot]")
    ] = None,
    progress: Annotated[
        str | None, Option(help="How many slots each appliance has run, like 2,0,0. [default: the fewest possible]")
    ] = None,
    solar_w: Annotated[float | None, Option(help="The solar power, in W. [default: its mean in this slot]")] = None,
    price_per_kwh: Annotated[
        float | None, Option(help="The price per kWh in this slot, if the home's prices are random.")
    ] = None,
    day: Annotated[int, Option(help="The day, counted from 0, if the table covers several days.")] = 0,
    day_type: Annotated[str | None, Option(help="The name of today's type, if the home has day types.")] = None,
    next_day_type: Annotated[str | None, Option(help="The name of tomorrow's type, once it is announced.")] = None,
    home: Annotated[str | None, Option(help="Refuse the table unless it was solved for this home.")] = None,
    csv: TableCsv = None,
    max_table_mb: MaxTable = None,
    json: Json = False,
) -> None:
    """Look up the decision for one state in a saved schedule table.

    A schedule table is a policy that paces solve --out saved. The options give the state.
    """
    import planners
    from experiments.reports.output import check_distinct, json_result, say
    from experiments.reports.table_export import export_table
    from paces_env import InputError
    from paces_env.home.day_types import type_fields
    from paces_env.simulation.dynamics import step
    from paces_env.simulation.info_keys import info_keys_of
    from planners.exact.fixed_plan import keeping_to
    from planners.exact.problem import Problem

    with json_result(json) as figures:
        check_distinct([csv], [file, home])
        policy = planners.load_table(file, home)
        solved_home = policy.home
        if progress is not None:
            parse_list(progress, "--progress", int)
        if not 0 <= slot < solved_home.slots:
            raise InputError(f"--slot: {slot} is outside the day. Give 0 to {solved_home.slots - 1}.")
        if progress is None:
            slots_run = Problem.of(solved_home).layout.least[slot]
        else:
            slots_run = [int(part) for part in progress.split(",") if part.strip()]
        types = type_fields(solved_home, slot, day_type, next_day_type, ("--day-type", "--next-day-type"))
        today = solved_home.by_type[types.get("day_type", 0)]
        state = solved_home.state(
            slot,
            solved_home.battery.initial_wh if charge_wh is None else charge_wh,
            today.usage.mean_w[slot] if usage_w is None else usage_w,
            slots_run,
            solar_w=today.solar.mean_w[slot] if solar_w is None and today.solar else solar_w,
            price_per_kwh=price_per_kwh,
            day=day,
            day_type=day_type,
            next_day_type=next_day_type,
        )
        after, _, outcome = step(solved_home, state, policy.decide(state))
        starts = [
            a.name
            for a, runs in zip(solved_home.appliances, keeping_to(solved_home, after[0], state), strict=True)
            if runs
        ]
        figures |= {"starts": starts} | {
            name: float(getattr(outcome, name)[0]) for name in info_keys_of(solved_home)[1]
        }
        battery_w, meter_w = (figures[name] / solved_home.slot_hours for name in ("battery_wh", "meter_wh"))
        if round(battery_w):
            battery = f"{'charge' if battery_w > 0 else 'discharge'} the battery at {abs(battery_w):,.0f} W"
        else:
            battery = "leave the battery idle"
        say(
            f"At {solved_home.slot_labels[slot]}, start {', '.join(starts) or 'no appliance'} and {battery}. "
            f"The meter then reads {meter_w:z,.0f} W."
        )
        if figures["excess_wh"]:
            print(f"In this slot, {figures['excess_wh']:.1f} Wh is outside the privacy band.")
        if csv:
            export_table(policy, csv)
            print(f"Exported the schedule table to {csv}")

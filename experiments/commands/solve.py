"""`paces solve` and `paces table`."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from experiments.commands.options import HomeArgument, Json, MaxTable, parse_list, planner_names

if TYPE_CHECKING:
    from experiments.homes.rest_of_day import Now

TableCsv = Annotated[Path | None, Option(help="Export the schedule table in the form of the paper's Table I.")]
_FEW_STATES = 1_000_000


def _named(entries: list[str] | None, flag: str, example: str) -> dict[str, str]:
    """The values of an option that is given as NAME=VALUE."""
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
    """Where the home is now."""

    time: Annotated[
        str | None, Option("--from", metavar="HH:MM", help="Plan the rest of today, from the next whole slot.")
    ] = None
    charge_wh: Annotated[float | None, Option(help="The battery's charge now.")] = None
    done: Annotated[list[str] | None, Option(metavar="NAME", help="An appliance that has finished. Repeat it.")] = None
    running: Annotated[
        list[str] | None, Option(metavar="NAME=HH:MM", help="An appliance that is running, and since when.")
    ] = None
    ran: Annotated[
        list[str] | None, Option(metavar="NAME=MINUTES", help="How long one that can pause has run so far.")
    ] = None
    usage_w: Annotated[float | None, Option(help="The usage now, without the appliances.")] = None
    solar_w: Annotated[float | None, Option(help="The solar power now.")] = None
    price_per_kwh: Annotated[float | None, Option(help="The price now, where it is random.")] = None
    temperature_c: Annotated[
        list[str] | None, Option(metavar="NAME=DEGREES", help="A heater's temperature now. Repeat it.")
    ] = None
    car_need_wh: Annotated[float | None, Option(help="The car is plugged in, and still needs this.")] = None
    car_away: Annotated[bool | None, Option("--car-away", help="The car is not plugged in.")] = None

    def read(self) -> "Now | None":
        """None if the whole day is to be planned as the file has it."""
        from experiments.homes.rest_of_day import Now
        from paces_env import InputError
        from paces_env.home.clock import parse_minute

        if all(value in (None, [], ()) for value in vars(self).values()):
            return None
        if self.time is None and (self.running or self.ran):
            raise InputError("--from: is missing. Give the time now, like --from 17:30.")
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
    planner: Annotated[str, Option(help="A built-in name, module:object or model.zip.")] = "dp",
    seed: Annotated[int, Option(min=0, max=2**31, help="Chooses the sample day.")] = 0,
    out: Annotated[Path | None, Option(help="Save the schedule table here.")] = None,
    csv: TableCsv = None,
    plot: Annotated[Path | None, Option(help="Draw the sample day in this PNG, SVG or PDF file.")] = None,
    *,
    where: NowOptions,
    max_table_mb: MaxTable = None,
    json: Json = False,
) -> None:
    """Plan a home: its bill, its saving and a sample day.

    With --from and --charge-wh, it plans the rest of today from where the home is now.
    """
    import planners
    from experiments.homes.rest_of_day import RestOfDay
    from experiments.reports.household import household_figures, print_household
    from experiments.reports.output import check_distinct, json_result, save_figure, say
    from experiments.reports.table_export import export_table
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
        rest = RestOfDay(loaded, now) if (now := where.read()) else None
        if rest:
            loaded = rest.home
            figures |= {"from": loaded.slot_labels[0], "charge_wh": loaded.battery.initial_wh, "notes": rest.notes}
            if rest.notes:
                say("\n".join([*rest.notes, ""]))
        with heartbeat(f"planning with {planner}"):
            policy: Any = planners.make(planner, loaded)
        # A small home is scored in less time than the fast path of scoring takes to compile, or even to load.
        small = loaded.mdp.cells.sum() * loaded.days <= _FEW_STATES
        with heartbeat("evaluating"), plain_operators(small):
            result = planners.evaluate(policy, loaded)
        day = simulate(policy, loaded, sample_days(loaded, 1, seed), seed)
        figures |= {"home": loaded.name, "planner": planner, "reference_w": loaded.reference_w}
        with heartbeat("comparing"), plain_operators(small):
            figures |= asdict(result) | household_figures(policy, planner, loaded, result, rest.whole if rest else None)
        figures["schedule"] = day.rows()
        print_household(policy, planner, loaded, result, figures, rest.span if rest else None)
        sample = f"of {rest.span}" if rest else "day" if loaded.days == 1 else "run of days"
        print(f"\nA sample {sample} (--seed {seed})\n{day.text()}")
        if plot:
            from paces_env.simulation.render import day_figure

            save_figure(plot, day_figure(day, f"{loaded.name} under {planner}: a sample"))
            print(f"Drew it in {plot}")
        if out:
            planners.save_table(policy, out)
            print(f"Saved the schedule table to {out}")
        if csv:
            export_table(policy, csv)
            print(f"Wrote {csv}")


def table(
    file: Annotated[Path, Argument(help="A table that paces solve --out saved.")],
    slot: Annotated[int, Option(help="The slot, counted from 0.")] = 0,
    charge_wh: Annotated[float | None, Option(help="The battery's charge. [default: its initial one]")] = None,
    usage_w: Annotated[float | None, Option(help="This slot's real usage. [default: the expected]")] = None,
    progress: Annotated[
        str | None, Option(help="Slots each appliance has run, like 2,0,0. [default: the least]")
    ] = None,
    solar_w: Annotated[float | None, Option(help="This slot's solar. [default: the expected]")] = None,
    price_per_kwh: Annotated[float | None, Option(help="This slot's price, where it is random.")] = None,
    day: Annotated[int, Option(help="The day, counted from 0, where there are several.")] = 0,
    home: Annotated[str | None, Option(help="Refuse the table unless it was solved for this home.")] = None,
    csv: TableCsv = None,
    max_table_mb: MaxTable = None,
    json: Json = False,
) -> None:
    """Ask a saved schedule table what to do now."""
    import planners
    from experiments.reports.output import check_distinct, json_result, say
    from experiments.reports.table_export import export_table
    from paces_env import InputError
    from paces_env.simulation.dynamics import step
    from paces_env.simulation.info_keys import info_keys_of
    from planners.exact.fixed_plan import keeping_to
    from planners.exact.problem import Problem

    with json_result(json) as figures:
        check_distinct([csv], [file, home])
        policy = planners.load_table(file, home)
        own = policy.home
        if progress is not None:
            parse_list(progress, "--progress", int)
        if not 0 <= slot < own.slots:
            raise InputError(f"--slot: {slot} is outside the day. Give 0 to {own.slots - 1}.")
        state = own.state(
            slot,
            own.battery.initial_wh if charge_wh is None else charge_wh,
            own.usage.mean_w[slot] if usage_w is None else usage_w,
            Problem.of(own).layout.least[slot]
            if progress is None
            else [int(part) for part in progress.split(",") if part.strip()],
            solar_w=own.solar.mean_w[slot] if solar_w is None and own.solar else solar_w,
            price_per_kwh=price_per_kwh,
            day=day,
        )
        after, _, outcome = step(own, state, policy.decide(state))
        starts = [a.name for a, runs in zip(own.appliances, keeping_to(own, after[0], state), strict=True) if runs]
        figures |= {"starts": starts} | {name: float(getattr(outcome, name)[0]) for name in info_keys_of(own)[1]}
        battery_w, meter_w = (figures[name] / own.slot_hours for name in ("battery_wh", "meter_wh"))
        started = ", ".join(starts) or "nothing"
        say(f"{own.slot_labels[slot]}: start {started}; battery {battery_w:+.0f} W; meter {meter_w:.0f} W")
        if figures["excess_wh"]:
            print(f"The meter is {figures['excess_wh']:.1f} Wh outside the band.")
        if csv:
            export_table(policy, csv)
            print(f"Wrote {csv}")

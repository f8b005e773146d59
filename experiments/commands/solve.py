"""`paces solve` and `paces table`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from experiments.commands.options import HomeArgument, Json, MaxTable, parse_list, planner_names

TableCsv = Annotated[Path | None, Option(help="Export the schedule table in the form of the paper's Table I.")]


def solve(
    home: HomeArgument = "eco",
    planner: Annotated[str, Option(help="A built-in name, module:object or model.zip.")] = "dp",
    seed: Annotated[int, Option(min=0, max=2**31, help="Chooses the sample day.")] = 0,
    out: Annotated[Path | None, Option(help="Save the schedule table here.")] = None,
    csv: TableCsv = None,
    plot: Annotated[Path | None, Option(help="Draw the sample day in this PNG, SVG or PDF file.")] = None,
    max_table_mb: MaxTable = None,
    json: Json = False,
) -> None:
    """Plan a home: its bill, its saving and a sample day."""
    from dataclasses import asdict

    import planners
    from experiments.reports.household import household_figures, print_household
    from experiments.reports.output import check_distinct, json_result, save_figure
    from experiments.reports.table_export import export_table
    from paces_env import InputError, load_home
    from paces_env.progress import heartbeat
    from paces_env.simulation.days import sample_days
    from planners.exact.table_file import TABLE_PLANNERS
    from planners.scoring.evaluation import play

    with json_result(json) as figures:
        check_distinct([out, csv, plot], [home])
        if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot: cannot draw {plot}. Give a name that ends in .png, .svg or .pdf.")
        loaded = load_home(home)
        if planner_names(planner) != [planner]:
            raise InputError("--planner: give one planner. Use paces compare for several.")
        if (out or csv) and planner not in TABLE_PLANNERS:
            raise InputError(f"--out, --csv: '{planner}' has no schedule table. Use {', '.join(TABLE_PLANNERS)}.")
        with heartbeat(f"planning with {planner}"):
            policy: Any = planners.make(planner, loaded)
        with heartbeat("evaluating"):
            result = planners.evaluate(policy, loaded)
        day = play(policy, loaded, sample_days(loaded, 1, seed), seed)
        figures |= {"home": loaded.name, "planner": planner, "reference_w": loaded.reference_w}
        with heartbeat("comparing"):
            figures |= asdict(result) | household_figures(policy, loaded, result) | {"schedule": day.rows()}
        print_household(policy, planner, loaded, result, figures)
        print(f"\nA sample {'day' if loaded.days == 1 else 'run of days'} (--seed {seed})\n{day.text()}")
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
    from paces_env.simulation.dynamics import shown_fields, step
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
        figures |= {"starts": starts} | {name: float(getattr(outcome, name)[0]) for name in shown_fields(own)}
        battery_w, meter_w = (figures[name] / own.slot_hours for name in ("battery_wh", "meter_wh"))
        started = ", ".join(starts) or "nothing"
        say(f"{own.slot_labels[slot]}: start {started}; battery {battery_w:+.0f} W; meter {meter_w:.0f} W")
        if figures["excess_wh"]:
            print(f"The meter is {figures['excess_wh']:.1f} Wh outside the band.")
        if csv:
            export_table(policy, csv)
            print(f"Wrote {csv}")

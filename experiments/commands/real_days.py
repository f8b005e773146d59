"""Commands that play planners on real days."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from experiments.commands import options as o

Folds = Annotated[int, Option(min=2, max=52, help="How many groups of weeks to hold out in turn.")]


def backtest(
    context: Context,
    source: o.Source,
    home: o.HomeOption = "eco",
    planners: o.Planners = "dp,robust,rule",
    folds: Folds = 5,
    out: Annotated[Path | None, Option(help="Write each planner's days to this CSV.")] = None,
    plugs: o.Plugs = None,
    household: o.Household = None,
    column: o.Column = None,
    unit: o.Unit = None,
    kind: o.Kind = None,
    timezone: o.Timezone = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    max_gap_minutes: o.MaxGap = None,
    json: o.Json = False,
) -> None:
    """Fit on some weeks, and play planners on the real days of the others."""
    from experiments.backtest import backtest
    from experiments.output import answering, check_distinct
    from paces_env import load_home

    with answering(json) as figures:
        check_distinct([out], [source, home])
        loaded, names = load_home(home), o.planner_names(planners or "")
        figures |= backtest(o.read_source(source, loaded.slot_minutes, context.params), loaded, names, folds, out)


def audit(
    context: Context,
    source: Annotated[Path | None, Argument(help="Real days, as for paces fit. [default: simulated days]")] = None,
    home: o.HomeOption = "eco",
    planners: o.Planners = "dp,flat,best-effort,nill,lazy-stepping,discreet",
    target: Annotated[str | None, Option(help="The appliance for the headline figure. [default: the TV]")] = None,
    folds: Folds = 5,
    days: Annotated[int, Option(min=1, max=5000, help="How many days to simulate, without a source.")] = 280,
    out: o.OutFolder = Path("results/audit"),
    plugs: o.Plugs = None,
    household: o.Household = None,
    column: o.Column = None,
    unit: o.Unit = None,
    kind: o.Kind = None,
    timezone: o.Timezone = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    max_gap_minutes: o.MaxGap = None,
    json: o.Json = False,
) -> None:
    """Measure what an observer learns from each planner's meter."""
    from experiments.audit import audit
    from experiments.output import answering
    from paces_env import load_home
    from paces_env.errors import require_extra

    with answering(json) as figures:
        require_extra("audit", "sklearn", "paces audit")
        loaded, names = load_home(home), o.planner_names(planners or "")
        recording = o.read_source(source, loaded.slot_minutes, context.params) if source else None
        figures |= audit(recording, loaded, names, folds=folds, days=days, target=target, out=out)

"""This module declares the commands `paces frontier` and `paces dataset`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from experiments.commands.compare import RunOptions
from experiments.commands.options import HomeArgument, Json, MaxTable, OutFolder, Planners, Workers, planner_names

Steps = Annotated[
    int | None, Option(min=1, help="The number of training steps for an agent. [default: the agent's own]")
]


def frontier(
    home: HomeArgument = "eco",
    planners: Planners = None,
    tolerance: Annotated[
        float, Option(min=0, max=1, help="The largest error allowed in the front, as a fraction of its range of costs.")
    ] = 1e-3,
    out: OutFolder = Path("results/frontier"),
    seeds: Annotated[
        int, Option(min=1, max=1000, help="The number of seeds to run for each planner that takes a seed.")
    ] = 1,
    steps: Steps = None,
    days: Annotated[
        int,
        Option(min=2, max=100_000, help="The number of days to simulate for a policy that cannot be scored exactly."),
    ] = 300,
    workers: Workers = None,
    max_table_mb: MaxTable = None,
    json: Json = False,
) -> None:
    """Compute the Pareto front of a home's cost against its privacy.

    The front gives the lowest expected cost for each amount of energy outside the privacy band. Any --planners are
    shown as points beside it, and agents among them are trained first.
    """
    from experiments.reports.hyperparameters import set_sentences
    from experiments.reports.output import check_folder, json_result, save_figure, say, write_csv
    from experiments.tradeoff.report import Report
    from paces_env import load_home
    from planners.tradeoff.env import check_band

    with json_result(json) as figures:
        loaded = load_home(home)
        check_band(loaded)
        names = [] if planners is None else planner_names(planners)
        check_folder(out)
        report = Report.of(loaded, tolerance)
        running = RunOptions(seeds=seeds, steps=steps, days=days, workers=workers)
        jobs, records = running.run([loaded], names, out)
        for job, record in zip(jobs, records, strict=True):
            report.add(job.label, record)
        report.print()
        for name, chosen in {job.planner: job.hyperparameter_set for job in jobs}.items():
            for sentence in set_sentences(name, [(chosen, loaded.name)]):
                say(sentence)
        write_csv(out / "frontier.csv", report.figures["points"])
        save_figure(out / "frontier.png", report.picture())
        say(f"\nThe front is drawn in {out / 'frontier.png'}, and all its points are in frontier.csv beside it.")
        figures |= report.figures


def dataset(
    home: HomeArgument = "eco",
    planner: Annotated[
        str,
        Option(
            help="The planner to record: a built-in name (such as rule or dp), your own module:object, or a saved "
            "model.zip."
        ),
    ] = "rule",
    noise: Annotated[
        float, Option(min=0, max=1, help="The probability that an action is replaced by a random one.")
    ] = 0.2,
    episodes: Annotated[int, Option(min=1, help="The number of episodes to record.")] = 1000,
    control: Annotated[
        str, Option(help="The environment's action space: setpoint, discrete, battery or wide.")
    ] = "setpoint",
    dataset_id: Annotated[
        str | None, Option("--id", help="The data set's Minari id. [default: like paces/eco/rule-noise20-v0]")
    ] = None,
    seed: Annotated[
        int, Option(min=0, max=2**31, help="The random seed for the episodes, the noise and any training.")
    ] = 0,
    steps: Steps = None,
    max_table_mb: MaxTable = None,
    json: Json = False,
) -> None:
    """Record a Minari data set for offline reinforcement learning.

    The data set holds the exact returns that normalise a score. It is written to Minari's local folder:
    MINARI_DATASETS_PATH, or else ~/.minari/datasets.
    """
    import planners
    from experiments.offline.words import print_dataset
    from experiments.reports.hyperparameters import default_set_sentences
    from experiments.reports.output import json_result, say
    from paces_env import InputError, load_home
    from paces_env.checks import check_number
    from paces_env.errors import require_extra
    from paces_env.progress import heartbeat
    from planners.registry import takes

    for module in ("minari", "h5py"):
        require_extra("offline", module, "paces dataset")
    from experiments.offline.dataset import Recipe, write_dataset

    with json_result(json) as figures:
        if planner_names(planner, "--planner") != [planner]:
            raise InputError("--planner: give one planner. To join data sets, use minari combine.")
        check_number("--noise", noise, 0, 1)
        recipe = Recipe(load_home(home), planner, control, noise, episodes, seed)
        dataset_id = dataset_id or recipe.usual_id
        folder = recipe.check(dataset_id)
        options = {"seed": seed} if takes(planner, "seed") else {}
        if steps:
            options["steps"] = steps
        with heartbeat(f"planning with {planner}"):
            optimum = planners.make("dp", recipe.home).objective  # type: ignore[attr-defined]
            policy = planners.make(planner, recipe.home, **options)
        figures |= write_dataset(recipe, policy, optimum, dataset_id) | {"id": dataset_id, "path": str(folder)}
        print_dataset(figures)
        for sentence in default_set_sentences([planner], recipe.home):
            say(sentence)

"""Run the suite's jobs, and show them beside the results that ship with the package."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.compare.job_list import make_jobs
from experiments.compare.runner import run_jobs
from experiments.reports.output import check_folder, print_table, say, write_csv
from experiments.reports.page import Section, write_report
from experiments.suite import figures
from experiments.suite.results import REFERENCES, SHIPPED, Run, load_runs, save_runs, summarise
from experiments.suite.tasks import FULL, TASKS, Protocol, Task
from paces_env.errors import InputError
from planners.abilities import Slow
from planners.exact.problem import Problem
from planners.registry import factory
from planners.scoring.intervals import Z95

_TERMS = (
    "A task's score is 0 for the simple rule and 1 for the optimum, the best that any policy can do; below 0 is worse "
    "than the rule. The overall score is the interquartile mean: the mean of the middle half of all runs. "
    "Its interval is 95%, from resampling the seeds of each task."
)
_CURVES = (
    "Each point is an estimate from 600 simulated days, so a line may end off its run's final score. Daily's lines "
    "are on only three validation days of prices, and may end well off its score on the test days."
)


def _is_slow(name: str) -> bool:
    builder = factory(name)
    return isinstance(builder, type) and issubclass(builder, Slow)


def play_suite(
    names: list[str], tasks: list[Task], protocol: Protocol, out: Path, workers: int | None, cluster: str | None
) -> list[Run]:
    """Train and score the agents, and the rule, on each task."""
    names, jobs = list(dict.fromkeys(["rule", *names])), []
    days = {name: protocol.slow_days if _is_slow(name) else protocol.days for name in names}
    for task in tasks:
        options: dict[str, Any] = {"days": protocol.days, "prices": task.prices, "test_days": protocol.test_days}
        made = make_jobs([task.home], names, range(protocol.seeds), steps=protocol.steps, **options)
        jobs += [(task, replace(job, env_id=task.env_id, days=days[job.planner])) for job in made]
    finished = run_jobs([job for _, job in jobs], out, workers, cluster)
    records = [(task, record) for (task, _), record in zip(jobs, finished, strict=True)]
    for task, record in records:
        if record["status"] != "ok" or record["optimum"] is None:
            reason = record.get("reason", "The optimum's table does not fit: raise PACES_MAX_TABLE_MB.")
            raise InputError(
                f"{record['planner']} has no score on {task.env_id}. {reason} Or leave it out with --tasks."
            )
        if record["bound"] and record["planner"] not in REFERENCES:
            raise InputError(f"{record['planner']} is shown the future, so it has no score. Leave it out of --agents.")
    rules = {task: record for task, record in records if record["planner"] == "rule"}
    return [Run.of(task, record, rules[task]) for task, record in records]


def _cost(run: Run) -> str:
    return f"{run.objective:.4f}" + (f" ± {Z95 * run.error:.4f}" if run.error > 1e-9 else "")


def _task_table(runs: list[Run], tasks: list[Task]) -> Section:
    cost = {(run.agent, run.task): _cost(run) for run in runs}
    cost |= {("dp", run.task): f"{run.optimum:.4f}" for run in runs}
    lines = []
    for task in tasks:
        home = task.home
        values = [cost.get((name, task.env_id), "-") for name in REFERENCES]
        lines.append(
            [task.env_id, task.adds, f"{Problem.of(home).cells.sum() * home.days:,.0f}", str(home.steps), *values]
        )
    header = ("task", "what it adds", "states", "slots", "no planning", "rule", "optimum", "hindsight")
    text = (
        "The cost of a day, in dollars: US for PACES-v0 and Daily, and Australian for the others. Hindsight knows "
        "the whole future, so no policy can reach it. It is simulated, and ± is its 95% interval."
    )
    return Section("The tasks", text, header, lines)


def _interval(summary: dict[str, Any]) -> str:
    return "{:.2f} to {:.2f}".format(*summary["interval"]) if summary["interval"] else "one run only"


def _overlap(*summaries: dict[str, Any]) -> bool:
    intervals = [each["interval"] for each in summaries]
    return all(intervals) and max(low for low, _ in intervals) <= min(high for _, high in intervals)


def _caveats(runs: list[Run], tasks: list[Task], protocol: Protocol) -> str:
    """Why the user's figure cannot stand beside others'."""
    words, seeded = "", runs[0].seed is not None
    too_few = len(tasks) < len(TASKS) or (seeded and protocol.seeds < FULL.seeds)
    if too_few or replace(protocol, seeds=FULL.seeds) != FULL:
        words += f" This is not the full protocol of {FULL.steps:,} steps and {FULL.seeds} seeds on {len(TASKS)} tasks"
        words += ", so do not cite it."
    if protocol.test_days != FULL.test_days and any(task.prices for task in tasks):
        words += f" Its Daily score is from {protocol.test_days} test days, and the shipped ones from {FULL.test_days}."
    if not seeded and not runs[0].built_in:
        words += " It takes no seed, so it ran once on each task. If it learns, give its builder a parameter `seed`."
    return words


def _verdict(summaries: dict[str, Any], own: list[Run], tasks: list[Task], protocol: Protocol) -> str:
    """Where the user's best agent stands, or else the best one that ships."""
    name = next((name for name in summaries if any(run.agent == name for run in own)), next(iter(summaries)))
    found, place = summaries[name], list(summaries).index(name) + 1
    beaten = sum(score > 0 for score in found["by_task"].values())
    words = (
        f"{name} scores {found['score']:.2f} ({_interval(found)}), which is "
        f"number {place} of {len(summaries)}. It beats the simple rule on {beaten} of {len(found['by_task'])} tasks."
    )
    if close := [other for other, row in summaries.items() if other != name and _overlap(row, found)]:
        words += f" Its interval overlaps that of {' and '.join(close)}."
    if runs := [run for run in own if run.agent == name]:
        return words + _caveats(runs, tasks, protocol)
    return f"Only references were run; see the report's table of tasks. {words}" if own else words


def show_suite(own: list[Run], tasks: list[Task], protocol: Protocol, out: Path) -> dict[str, Any]:
    """Print and write the user's runs beside the shipped ones, and return the figures for --json."""
    check_folder(out)
    ids = {task.env_id for task in tasks}
    shipped = [run for run in load_runs(SHIPPED) if run.task in ids]
    agents: dict[str, list[Run]] = {}
    for source, suffix in ((own, ""), (shipped, " (shipped)" if own else "")):
        for run in source:
            if run.agent not in REFERENCES:
                agents.setdefault(run.agent + suffix, []).append(run)
    summaries = {name: summarise(runs) for name, runs in agents.items()}
    summaries = dict(sorted(summaries.items(), key=lambda each: -each[1]["score"]))
    verdict = _verdict(summaries, own, tasks, protocol)
    overall, by_task = [], []
    for name, row in summaries.items():
        steps, scores = f"{row['steps']:,}" if row["steps"] else "-", row["by_task"]
        overall.append([name, f"{row['score']:.2f}", _interval(row), steps, str(row["seeds"])])
        by_task.append([name, *(f"{scores[task.env_id]:.2f}" if task.env_id in scores else "-" for task in tasks)])
    rule = {"rule": [run for run in own or shipped if run.agent == "rule"]}
    sections = [
        Section("Overall", _TERMS, ("agent", "score", "95% interval", "steps", "seeds"), overall),
        Section("By task", "The mean over seeds.", ("agent", *(task.name for task in tasks)), by_task),
        Section("Learning", _CURVES, pictures={"learning": figures.learning_curves(agents, tasks)}),
        Section("Where the money goes", pictures={"losses": figures.losses(agents | rule, tasks)}),
        _task_table([*own, *shipped], tasks),
    ]
    sections[0].pictures = {"scores": figures.scores_by_task(agents, tasks)}
    if own:
        save_runs(out / "suite.json", own)
        keys = ("agent", "task", "seed", "steps", "score", "objective", "error", "optimum", "rule")
        write_csv(out / "runs.csv", [{key: getattr(run, key) for key in keys} for run in own])
    write_report(out, "PACES: the benchmark suite", sections, vars(protocol), verdict)
    say(verdict)
    for section in sections[:2]:
        print()
        print_table(section.header, section.rows)
    say(f"\n{_TERMS}\n\nOpen {out / 'report.html'}")
    return {"protocol": vars(protocol), "agents": summaries}

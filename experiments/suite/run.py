"""Run the suite's jobs, and show them beside the results that ship with the package."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.compare.job_list import make_jobs
from experiments.compare.jobs import SIMULATED_DAYS
from experiments.compare.runner import run_jobs
from experiments.reports.output import check_folder, print_table, say, write_csv
from experiments.reports.page import Section, write_report
from experiments.suite import figures
from experiments.suite.results import REFERENCES, SHIPPED, Run, load_runs, on_scale, save_runs, summarise
from experiments.suite.tasks import FULL, HARD, STANDARD, Protocol, Task, TaskSet
from paces_env.errors import InputError
from planners.exact.problem import Problem
from planners.registry import factory
from planners.scoring.intervals import Z95

_FINE_ENOUGH = 0.02  # of a score
_CURVES = (
    f"Each point is an estimate from {SIMULATED_DAYS} simulated days, so a line may end off its run's final score. "
    "Where a task has splits, its lines are on only three validation days or homes, and may end well off."
)


def _terms(chosen: TaskSet) -> str:
    overall = "the interquartile mean: the mean of the middle half of all runs"
    if chosen is HARD:
        overall = "the mean over tasks, with each run counted as at least −1; the worst task has no such floor"
    return (
        f"A task's score is 0 for {chosen.zero} and 1 for the optimum, the best that any policy can do. "
        f"The overall score is {overall}. Intervals are 95%, from resampling the seeds of each task."
    )


def _is_slow(name: str) -> bool:
    builder = factory(name)
    return getattr(builder, "slow", False) is True


def play_suite(
    names: list[str],
    tasks: list[Task],
    protocol: Protocol,
    out: Path,
    workers: int | None,
    cluster: str | None,
    chosen: TaskSet = STANDARD,
) -> list[Run]:
    """Train and score the agents, and the planners that set the scale, on each task."""
    names, jobs = list(dict.fromkeys([*chosen.zeros, *names])), []
    days = {name: protocol.slow_days if _is_slow(name) else protocol.days for name in names}
    seeds = range(protocol.first_seed, protocol.first_seed + protocol.seeds)
    for task in tasks:
        made = make_jobs([task.home], names, seeds, steps=protocol.steps, days=protocol.days, prices=task.prices)
        own: dict[str, Any] = {
            "env_id": task.env_id,
            "family": task.family,
            "scored": (protocol.split, protocol.test_days),
        }
        jobs += [(task, replace(job, days=days[job.planner], **own)) for job in made]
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
        values = [cost.get((name, task.env_id), "-") for name in ("asap", "rule", "timer", "dp", "hindsight")]
        lines.append(
            [task.env_id, task.adds, f"{Problem.of(home).cells.sum() * home.days:,.0f}", str(home.steps), *values]
        )
    header = ("task", "what it adds", "states", "slots", "no planning", "rule", "timer", "optimum", "hindsight")
    text = (
        "The cost of a day: in US dollars for PACES-v0 and Daily, in euros for Heat, and else in Australian dollars. "
        "Hindsight knows the whole future, so no policy can reach it. It is simulated, and ± is its 95% interval."
    )
    return Section("The tasks", text, header, lines)


def _interval(summary: dict[str, Any]) -> str:
    if not summary["interval"]:
        return "one run only"
    low, high = summary["interval"]
    return "exact" if high - low < 1e-9 else f"{low:.2f} to {high:.2f}"


def _worst(summary: dict[str, Any]) -> str:
    worst = summary["worst"]
    return f"{Task(worst['task'], '').name} {worst['score']:.2f}" + f" ({_interval(summary | worst)})" * bool(
        worst["interval"]
    )


def _overlap(*summaries: dict[str, Any]) -> bool:
    intervals = [each["interval"] for each in summaries]
    return all(intervals) and max(low for low, _ in intervals) <= min(high for _, high in intervals)


def _caveats(runs: list[Run], tasks: list[Task], protocol: Protocol, chosen: TaskSet) -> str:
    """Why the user's figure cannot stand beside others'."""
    words, seeded = "", runs[0].seed is not None
    too_few = len(tasks) < len(chosen.tasks) or (seeded and protocol.seeds < FULL.seeds)
    if too_few or replace(protocol, seeds=FULL.seeds, days=min(protocol.days, FULL.days)) != FULL:
        words += f" This is not the full protocol of {FULL.steps:,} steps and {FULL.seeds} seeds"
        words += f" on {len(chosen.tasks)} tasks"
        words += ", from seed 0 and on the test split" * ((protocol.first_seed, protocol.split) != (0, "test"))
        words += f", with {FULL.days:,} simulated days" * (protocol.days < FULL.days)
        words += ", so do not cite it."
    split = [task.name for task in tasks if task.prices or task.family]
    if split and (protocol.test_days, protocol.split) != (FULL.test_days, FULL.split):
        words += (
            f" On {', '.join(split)} it is scored on up to {protocol.test_days} {protocol.split} days or homes, "
            f"and the shipped agents on up to {FULL.test_days} test ones."
        )
    if not seeded and not runs[0].built_in:
        words += " It takes no seed, so it ran once on each task. If it learns, give its builder a parameter `seed`."
    return words + _roughness(runs, protocol.days)


def _roughness(runs: list[Run], days: int) -> str:
    """How far simulation leaves the roughest score in doubt, and how many days would settle it."""
    doubt, task = max((Z95 * run.error / (run.rule - run.optimum), run.task) for run in runs)
    if doubt <= _FINE_ENOUGH:
        return ""
    needed = 1000 * math.ceil(days * (doubt / _FINE_ENOUGH) ** 2 / 1000)
    return (
        f" On {Task(task, '').name} a run's score is simulated, and good only to ±{doubt:.2f}."
        f" It takes about {needed:,} days (--days) to reach ±{_FINE_ENOUGH}."
    )


def _verdict(summaries: dict[str, Any], own: list[Run], tasks: list[Task], protocol: Protocol, chosen: TaskSet) -> str:
    """Where the user's best agent stands, or else the best one that ships."""
    ran = sorted((name for name in summaries if any(run.agent == name for run in own)), key=chosen.zeros.__contains__)
    name = next(iter(ran or summaries))
    found, place = summaries[name], list(summaries).index(name) + 1
    beaten = sum(score > 0 for score in found["by_task"].values())
    words = (
        f"{name} scores {found['score']:.2f} ({_interval(found)}), which is "
        f"number {place} of {len(summaries)}. It beats {chosen.zero} on {beaten} of {len(found['by_task'])} tasks."
        f" Its worst is {_worst(found)}."
    )
    if close := [other for other, row in summaries.items() if other != name and _overlap(row, found)]:
        words += f" Its interval overlaps that of {' and '.join(close)}."
    if runs := [run for run in own if run.agent == name]:
        return words + _caveats(runs, tasks, protocol, chosen)
    return f"Only references were run; see the report's table of tasks. {words}" if own else words


def _agents(own: list[Run], shipped: list[Run], tasks: list[Task], chosen: TaskSet) -> dict[str, list[Run]]:
    """Each agent's runs. One that was not run on every task has no overall score, and is left out."""
    agents: dict[str, list[Run]] = {}
    for source, suffix in ((own, ""), (shipped, " (shipped)" if own else "")):
        for run in source:
            if run.agent not in REFERENCES and not (suffix and run.agent in chosen.zeros):
                agents.setdefault(run.agent + suffix, []).append(run)
    return {name: runs for name, runs in agents.items() if len({run.task for run in runs}) == len(tasks)}


def show_suite(
    played: list[Run], tasks: list[Task], protocol: Protocol, out: Path, chosen: TaskSet = STANDARD
) -> dict[str, Any]:
    """Print and write the user's runs beside the shipped ones, and return the figures for --json."""
    check_folder(out)
    ids = {task.env_id for task in tasks}
    own, shipped = (
        on_scale([run for run in runs if run.task in ids], chosen.zeros) for runs in (played, load_runs(SHIPPED))
    )
    agents = _agents(own, shipped, tasks, chosen)
    if not agents:
        raise InputError("--agents: no results ship for all of these tasks. Name an agent to run, such as timer.")
    summaries = {name: summarise(runs, floored=chosen is HARD) for name, runs in agents.items()}
    summaries = dict(sorted(summaries.items(), key=lambda each: -each[1]["score"]))
    verdict = _verdict(summaries, own, tasks, protocol, chosen)
    overall, by_task = [], []
    for name, row in summaries.items():
        steps, scores = f"{row['steps']:,}" if row["steps"] else "-", row["by_task"]
        overall.append([name, f"{row['score']:.2f}", _interval(row), _worst(row), steps, str(row["seeds"])])
        by_task.append([name, *(f"{scores[task.env_id]:.2f}" for task in tasks)])
    # On the hard set the rule loses so much that it would flatten every other line.
    rule = {"rule": [run for run in own or shipped if run.agent == "rule" and chosen is not HARD]}
    sections = [
        Section("Overall", _terms(chosen), ("agent", "score", "95% interval", "worst task", "steps", "seeds"), overall),
        Section("By task", "The mean over seeds.", ("agent", *(task.name for task in tasks)), by_task),
        Section("Where the money goes", pictures={"losses": figures.losses(agents | rule, tasks)}),
        _task_table([*own, *shipped], tasks),
    ]
    if any(run.curve for runs in agents.values() for run in runs):
        sections.insert(2, Section("Learning", _CURVES, pictures={"learning": figures.learning_curves(agents, tasks)}))
    sections[0].pictures = {"scores": figures.scores_by_task(agents, tasks, " or ".join(reversed(chosen.zeros)))}
    if own:
        save_runs(out / "suite.json", played)
        keys = ("agent", "task", "seed", "steps", "score", "objective", "error", "optimum")
        rows = [
            {key: getattr(run, key) for key in keys} | {"rule": raw.rule, "zero": run.rule}
            for run, raw in zip(own, played, strict=True)
        ]
        write_csv(out / "runs.csv", rows)
    write_report(out, "PACES: the benchmark suite", sections, vars(protocol), verdict)
    say(verdict)
    for section in sections[:2]:
        print()
        print_table(section.header, section.rows)
    say(f"\n{_terms(chosen)}\n\nOpen {out / 'report.html'}")
    return {"set": chosen.name, "protocol": vars(protocol), "agents": summaries}

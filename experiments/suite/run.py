"""This module runs the jobs of `paces suite`, and reports them beside the results that ship with PACES."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.compare.curve_report import finish_curves
from experiments.compare.job_list import make_jobs
from experiments.compare.jobs import SIMULATED_DAYS
from experiments.compare.runner import run_jobs
from experiments.reports.hyperparameters import set_sentences
from experiments.reports.output import check_folder, counted, print_table, say, write_csv
from experiments.reports.page import Section, write_report
from experiments.suite import figures
from experiments.suite.experience import experience_sections
from experiments.suite.gaps import MODEL_BASED, gap_range, gap_table, who_wins
from experiments.suite.results import REFERENCES, SHIPPED, Run, load_runs, median_score, on_scale, save_runs, summarise
from experiments.suite.tasks import FULL, HARD, STANDARD, Protocol, Task, TaskSet
from paces_env.errors import InputError
from planners.about import about
from planners.exact.problem import Problem
from planners.registry import factory
from planners.scoring.intervals import Z95

_TOLERATED_ERROR = 0.02  # of a score
_CURVES = (
    f"Each point is estimated from {SIMULATED_DAYS} simulated days, so a line may not end at its run's final score. "
    "On a task with many days or homes, the lines use only three from the validation split, and may end far from it."
)
_REGRET = "Regret is the extra expected cost of an agent's decision, compared with the optimal one in the same state."


def _definitions(chosen: TaskSet) -> str:
    """Define the normalised score, the overall score and the intervals that are reported for a set of tasks."""
    overall = "the interquartile mean, which is the mean of the middle half of all runs"
    if chosen is HARD:
        overall = "the mean over tasks, with each run counted as at least −1. The worst task has no such floor"
    return (
        f"A task's score is its expected cost, normalised so that the optimal policy scores 1 and the baseline scores "
        f"0. The baseline is {chosen.baseline}. The overall score is {overall}. The median is that of the agent's "
        "scores on the tasks, so one extreme task moves it little. Intervals are 95% bootstrap confidence intervals "
        "over the seeds of each task. Steps are the training steps for each seed on each task."
    )


def _is_slow(name: str) -> bool:
    builder = factory(name)
    return getattr(builder, "slow", False) is True


def run_suite(
    names: list[str],
    tasks: list[Task],
    protocol: Protocol,
    out: Path,
    workers: int | None,
    cluster: str | None,
    chosen: TaskSet = STANDARD,
    hyperparameters: str | None = None,
    curve: bool = False,
) -> list[Run]:
    """Train and score the named agents and the set's baseline planners on each task, and return a run per seed.

    With `curve`, also report each learner's optimality gap against its days of experience, in the folder `curves`.
    """
    names = list(dict.fromkeys([*chosen.zeros, *names, *["timer"] * curve]))
    jobs = []
    days = {name: protocol.slow_days if _is_slow(name) else protocol.days for name in names}
    seeds = range(protocol.first_seed, protocol.first_seed + protocol.seeds)
    for task in tasks:
        budget: dict[str, Any] = {"steps": protocol.steps, "days": protocol.days, "curve": curve}
        made = make_jobs([task.home], names, seeds, **budget, prices=task.prices, hyperparameters=hyperparameters)
        own: dict[str, Any] = {
            "env_id": task.env_id,
            "family": task.family,
            "scored": (protocol.split, protocol.test_days),
        }
        for job in made:
            own["hyperparameters"] = hyperparameters or task.hyperparameters_of(job.planner)
            jobs.append((task, replace(job, days=days[job.planner], **own)))
    finished = run_jobs([job for _, job in jobs], out, workers, cluster)
    records = [(task, record) for (task, _), record in zip(jobs, finished, strict=True)]
    for task, record in records:
        if record["status"] != "ok" or record["optimum"] is None:
            reason = record.get("reason", "The optimal value table is too large. Raise PACES_MAX_TABLE_MB.")
            raise InputError(
                f"{record['planner']} has no score on {task.env_id}. {reason} Or leave that task out with --tasks."
            )
        if record["bound"] and record["planner"] not in REFERENCES:
            raise InputError(f"{record['planner']} sees the future, so it has no score. Leave it out of --agents.")
    if curve:
        by_task = {task.env_id: [record for each, record in records if each == task] for task in tasks}
        finish_curves(out / "curves", by_task, vars(protocol))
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
    header = ("task", "what it adds", "states", "steps", "no planning", "rule", "timer", "optimum", "hindsight")
    text = (
        "The last five columns are expected costs per day: in USD for PACES-v0 and Daily, in EUR for Heat, and in AUD "
        "for the other tasks. Hindsight knows the whole future, so its cost is a lower bound for every policy. A cost "
        "with ± is estimated from simulated days, with its 95% confidence interval. The others are exact."
    )
    return Section("The tasks", text, header, lines)


def _interval(summary: dict[str, Any]) -> str:
    if not summary["interval"]:
        return "one run only"
    low, high = summary["interval"]
    return "exact" if high - low < 1e-9 else f"{low:.2f} to {high:.2f}"


def _worst(summary: dict[str, Any]) -> str:
    """Format the name and score of an agent's worst task, with the score's interval if it has one."""
    worst = summary["worst"]
    words = f"{Task(worst['task'], '').name} {worst['score']:.2f}"
    return f"{words} ({_interval(worst)})" if worst["interval"] else words


def _seeds(runs: list[Run]) -> str:
    """Format an agent's number of seeds on each task, as a range if the tasks differ."""
    counts = Counter(run.task for run in runs).values()
    return " to ".join(map(str, sorted({min(counts), max(counts)})))


def _overlap(*summaries: dict[str, Any]) -> bool:
    intervals = [each["interval"] for each in summaries]
    return all(intervals) and max(low for low, _ in intervals) <= min(high for _, high in intervals)


def _caveats(runs: list[Run], tasks: list[Task], protocol: Protocol, chosen: TaskSet) -> str:
    """Return sentences on why the user's score is not comparable with published ones, or "" if it is comparable."""
    words = ""
    seeded = runs[0].seed is not None
    too_few = len(tasks) < len(chosen.tasks) or (seeded and protocol.seeds < FULL.seeds)
    if too_few or replace(protocol, seeds=FULL.seeds, days=min(protocol.days, FULL.days)) != FULL:
        words += f" This run is not the full protocol of {FULL.steps:,} steps and {FULL.seeds} seeds"
        words += f" on {len(chosen.tasks)} tasks"
        if (protocol.first_seed, protocol.split) != (0, "test"):
            words += ", from seed 0 and on the test split"
        if protocol.days < FULL.days:
            words += f", with {FULL.days:,} simulated days"
        words += ", so do not cite it."
    split = [task.name for task in tasks if task.prices or task.family]
    if split and (protocol.test_days, protocol.split) != (FULL.test_days, FULL.split):
        words += (
            f" On {', '.join(split)} the agent is scored on up to {protocol.test_days} {protocol.split} days or homes, "
            f"and the shipped agents on up to {FULL.test_days} test ones."
        )
    if not seeded and not runs[0].built_in:
        words += " The agent takes no seed, so it ran once per task. If it learns, give its builder a `seed` parameter."
    return words + _sampling_error_note(runs, protocol.days)


def _sampling_error_note(runs: list[Run], days: int) -> str:
    """Warn if a run's score has a large sampling error, and say how many simulated days would shrink that error."""
    error, task = max((Z95 * run.error / (run.rule - run.optimum), run.task) for run in runs)
    if error <= _TOLERATED_ERROR:
        return ""
    needed = 1000 * math.ceil(days * (error / _TOLERATED_ERROR) ** 2 / 1000)
    return (
        f" On {Task(task, '').name} a run's score is estimated by simulation, and accurate only to ±{error:.2f}."
        f" It takes about {needed:,} days (--days) to reach ±{_TOLERATED_ERROR}."
    )


def _verdict(summaries: dict[str, Any], own: list[Run], tasks: list[Task], protocol: Protocol, chosen: TaskSet) -> str:
    """Say how the user's best agent did, by its gaps and its overall score. Return "" if the user ran nothing."""
    ran = sorted((name for name in summaries if any(run.agent == name for run in own)), key=chosen.zeros.__contains__)
    if not ran:
        return "Only reference planners were run, and their costs are in the report's table of tasks." if own else ""
    name = ran[0]
    runs = [run for run in own if run.agent == name]
    found = summaries[name]
    place = list(summaries).index(name) + 1
    worst = found["worst"]
    beaten = sum(score > 0 for score in found["by_task"].values())
    words = (
        f"{gap_range(name, runs, tasks)} It scores {found['score']:.2f} ({_interval(found)}), where 1 is optimal and 0 "
        f"is the baseline, and its median over tasks is {median_score(found):.2f}. "
        f"It ranks number {place} of {len(summaries)}, and beats the baseline on {beaten} of "
        f"{counted(len(found['by_task']), 'task')}. Its worst task is {Task(worst['task'], '').name}, where it "
        f"scores {worst['score']:.2f} ({_interval(worst)})."
    )
    if close := [other for other, row in summaries.items() if other != name and _overlap(row, found)]:
        words += f" Its interval overlaps that of {' and '.join(close)}."
    return words + _caveats(runs, tasks, protocol, chosen)


def _agents(own: list[Run], shipped: list[Run], chosen: TaskSet) -> dict[str, list[Run]]:
    """Group the user's runs and the shipped runs by agent, leaving out the references."""
    agents: dict[str, list[Run]] = {}
    for source, suffix in ((own, ""), (shipped, " (shipped)" if own else "")):
        for run in source:
            if run.agent not in REFERENCES and not (suffix and run.agent in chosen.zeros):
                agents.setdefault(run.agent + suffix, []).append(run)
    return agents


def _agent_descriptions(agents: dict[str, list[Run]]) -> str:
    """Describe each agent in the suite's tables, and explain the mark on results that ship with PACES."""
    kinds = (re.sub(rf"^{MODEL_BASED}@\d+", MODEL_BASED, runs[0].agent) for runs in agents.values())
    lines = [about(kind) for kind in dict.fromkeys(kinds)]
    for name, runs in agents.items():
        uses = [(run.hyperparameter_set, Task(run.task, "").name) for run in runs]
        lines += set_sentences(runs[0].agent, uses, label=name)
    if any(name != runs[0].agent for name, runs in agents.items()):
        lines.append("A result marked (shipped) comes with PACES, and was not run now.")
    return "\n".join(lines)


def show_suite(
    runs_made: list[Run], tasks: list[Task], protocol: Protocol, out: Path, chosen: TaskSet = STANDARD
) -> dict[str, Any]:
    """Print and write the user's suite runs beside those that ship with PACES, and return the JSON figures."""
    check_folder(out)
    ids = {task.env_id for task in tasks}
    own, shipped = (
        on_scale([run for run in runs if run.task in ids], chosen.zeros) for runs in (runs_made, load_runs(SHIPPED))
    )
    everyone = _agents(own, shipped, chosen)
    agents = {name: runs for name, runs in everyone.items() if len({run.task for run in runs}) == len(tasks)}
    if not agents:
        raise InputError("--agents: no results ship for all of these tasks. Name an agent to run, such as timer.")
    summaries = {name: summarise(runs, floored=chosen is HARD) for name, runs in agents.items()}
    summaries = dict(sorted(summaries.items(), key=lambda each: -each[1]["score"]))
    ranked = {name: agents[name] for name in summaries}
    verdict = f"{_verdict(summaries, own, tasks, protocol, chosen)} {who_wins(ranked, tasks)}".strip()
    overall, by_task = [], []
    for name, row in summaries.items():
        steps = f"{row['steps']:,}" if row["steps"] else "-"
        scores = row["by_task"]
        score, median = f"{row['score']:.2f}", f"{median_score(row):.2f}"
        overall.append([name, score, _interval(row), median, _worst(row), steps, _seeds(agents[name])])
        by_task.append([name, *(f"{scores[task.env_id]:.2f}" for task in tasks)])
    # On the hard set the rule loses so much that it would flatten every other line.
    rule = {"rule": [run for run in own or shipped if run.agent == "rule" and chosen is not HARD]}
    sections = [
        gap_table(ranked, tasks),
        Section(
            "Overall score",
            _definitions(chosen),
            ("agent", "score", "95% interval", "median", "worst task", "steps", "seeds"),
            overall,
        ),
        Section(
            "Score on each task",
            "Each score is the mean over seeds.",
            ("agent", *(task.name for task in tasks)),
            by_task,
        ),
        *experience_sections(everyone, tasks),
        Section("Regret by time of day", _REGRET, pictures={"losses": figures.regret(agents | rule, tasks)}),
        _task_table([*own, *shipped], tasks),
    ]
    if any(run.curve for runs in agents.values() for run in runs):
        sections.insert(
            3, Section("Learning curves", _CURVES, pictures={"learning": figures.learning_curves(agents, tasks)})
        )
    sections[1].pictures = {"scores": figures.scores_by_task(agents, tasks, " or ".join(reversed(chosen.zeros)))}
    agent_notes = _agent_descriptions(agents)
    sections.append(Section("The agents", agent_notes))
    if own:
        save_runs(out / "suite.json", runs_made)
        keys = ("agent", "task", "seed", "steps", "score", "objective", "error", "optimum")
        rows = [
            {key: getattr(run, key) for key in keys}
            | {"rule": raw.rule, "zero": run.rule}
            | {"hyperparameters": run.hyperparameters}
            for run, raw in zip(own, runs_made, strict=True)
        ]
        write_csv(out / "runs.csv", rows)
    write_report(out, "PACES: the benchmark suite", sections, vars(protocol), verdict)
    say(verdict)
    sections[0].print()
    for section in sections[1:3]:
        print(f"\n{section.title}")
        print_table(section.header, section.rows)
    say(f"\n{_definitions(chosen)}\n\n{agent_notes}\n\nThe full report is {out / 'report.html'}")
    return {"set": chosen.name, "protocol": vars(protocol), "agents": summaries}

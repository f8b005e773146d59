"""This module saves, loads and summarises the results of `paces suite`: a run for each agent, task and seed."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.compare.checkpoints import Checkpoint
from experiments.compare.jobs import Record
from experiments.reports.hyperparameters import uses_a_set
from experiments.reports.output import to_json
from experiments.suite.tasks import Task
from paces_env import limits
from paces_env.errors import InputError
from paces_env.files import check_file, check_version, write_atomic
from paces_env.version import __version__
from planners.registry import NAMES, SHIELD

FORMAT, VERSION = "paces-suite", 1
SHIPPED = Path(__file__).with_name("results.json")
REFERENCES = ("asap", "rule", "dp", "hindsight")
FLOOR = -1.0  # the lowest score that counts in the hard set's mean
_RESAMPLES = 5000


@dataclass(frozen=True)
class Run:
    """A Run is one agent's result on one task of the benchmark suite with one seed.

    `objective` is the agent's expected daily cost in the task's currency. `optimum` and `rule` are the costs that score
    1 and 0.
    """

    agent: str
    task: str
    seed: int | None
    steps: int | None
    objective: float
    error: float  # the objective's standard error; 0 if it is exact
    optimum: float
    rule: float
    loss_by_slot: list[float] | None
    curve: list[list[float]]  # steps and score
    hyperparameters: str | None = None  # the name of a built-in agent's set, if the run recorded one
    checkpoints: list[Checkpoint] | None = None  # the scores by days of experience, if the run had --curve

    @classmethod
    def of(cls, task: Task, record: Record, rule: Record) -> "Run":
        """Build a suite run from the agent's job record and from the record of the baseline planner `rule` on the same
        task.
        """
        points = record.get("curve") or []
        # A learning curve holds optimality gaps. Dividing by the rule's gap turns them into scores.
        curve = [[steps, round(1 - gap / rule["gap"], 4)] for steps, gap in points if gap is not None]
        losses = record["loss_by_slot"] and [float(f"{loss:.4g}") for loss in record["loss_by_slot"]]
        figures = record["objective"], record["variance"] ** 0.5, record["optimum"], rule["objective"]
        extras = record.get("hyperparameters"), record.get("checkpoints")
        return cls(record["planner"], task.env_id, record["seed"], record["steps"], *figures, losses, curve, *extras)

    @property
    def hyperparameter_set(self) -> str | None:
        """Return the name of the agent's set of hyperparameters. A run that recorded none used its task's default."""
        if self.hyperparameters or not uses_a_set(self.agent):
            return self.hyperparameters
        return Task(self.task, "").default_hyperparameters

    @property
    def built_in(self) -> bool:
        return self.agent.removesuffix(SHIELD) in NAMES

    @property
    def score(self) -> float:
        """Return the run's normalised score, which is 0 at the baseline's cost and 1 at the optimal cost."""
        return (self.rule - self.objective) / (self.rule - self.optimum)

    @property
    def gap(self) -> float:
        """Return the run's optimality gap, which is its cost above the optimal cost as a share of that optimal cost."""
        return (self.objective - self.optimum) / abs(self.optimum)

    def with_zero(self, objective: float) -> "Run":
        """Return a copy of the run whose normalised score is 0 at the cost `objective`, and still 1 at the optimal
        cost.
        """
        stretch = (self.rule - self.optimum) / (objective - self.optimum)
        return replace(self, rule=objective, curve=[[steps, 1 - (1 - score) * stretch] for steps, score in self.curve])


Agents = dict[str, list[Run]]  # each agent's runs, by the name that the report shows


def on_scale(runs: list[Run], zeros: tuple[str, ...]) -> list[Run]:
    """Rescale the runs so that, on each task, the cheapest of the baseline planners named in `zeros` scores 0.

    The runs of a task that lacks one of those baselines are left out.
    """
    objectives = {(run.agent, run.task): run.objective for run in runs} | {("rule", run.task): run.rule for run in runs}
    whole = [run for run in runs if all((name, run.task) in objectives for name in zeros)]
    return [run.with_zero(min(objectives[name, run.task] for name in zeros)) for run in whole]


def save_runs(path: Path, runs: list[Run]) -> None:
    """Write suite runs to a JSON file, with one run on each line."""
    lines = ",\n".join(json.dumps(json.loads(to_json(asdict(run)))) for run in runs)
    header = f'"format": "{FORMAT}", "version": {VERSION}, "paces_version": "{__version__}"'
    write_atomic(path, f'{{{header}, "runs": [\n{lines}\n]}}\n')


def load_runs(path: Path) -> list[Run]:
    """Read the runs in a suite.json file. Raise InputError for any other file, or for a newer format."""
    check_file(path, limits.MAX_TOML_BYTES)
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        if data["format"] != FORMAT:
            raise ValueError("another format")
        version = data["version"]
        runs = [Run(**run) for run in data["runs"]] if version == VERSION else []
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: this file is not the results of paces suite ({error}). Give a suite.json.") from None
    check_version(path, version, VERSION)
    return runs


def interquartile_mean(scores: np.ndarray) -> np.ndarray:
    """Return the mean of the middle half of the scores along the last axis.

    A score that straddles a quartile counts in part, so exactly half is kept for any number of scores.
    """
    count = scores.shape[-1]
    return np.repeat(np.sort(scores, axis=-1), 4, axis=-1)[..., count : 3 * count].mean(axis=-1)


def _interquartile(by_task: list[np.ndarray]) -> np.ndarray:
    return interquartile_mean(np.concatenate(by_task, axis=-1))


def _floored_mean(by_task: list[np.ndarray]) -> np.ndarray:
    return np.mean([scores.clip(min=FLOOR).mean(axis=-1) for scores in by_task], axis=0)


def _worst(by_task: list[np.ndarray]) -> np.ndarray:
    return np.min([scores.mean(axis=-1) for scores in by_task], axis=0)


def median_score(summary: dict[str, Any]) -> float:
    """Return the median over tasks of an agent's mean score on each task, given the result of `summarise`."""
    return float(np.median(list(summary["by_task"].values())))


def summarise(runs: list[Run], floored: bool = False) -> dict[str, Any]:
    """Return one agent's overall score and worst task, each with a 95% bootstrap interval (Agarwal et al. 2021).

    The overall score is the interquartile mean of all runs. If `floored`, it is instead the mean over tasks, with each
    score raised to at least `FLOOR`. The bootstrap resamples seeds within each task. If a run's score is a Monte Carlo
    estimate and not exact, the interval also includes that estimate's error.
    """
    rng = np.random.default_rng(0)
    resampled, observed = [], {}
    for task in dict.fromkeys(run.task for run in runs):
        own = [run for run in runs if run.task == task]
        observed[task], errors = np.array([[run.score, run.error / (run.rule - run.optimum)] for run in own]).T
        picks = rng.integers(len(own), size=(_RESAMPLES, len(own)))
        # All seeds are simulated on the same days, so they share one sampling error.
        resampled.append(observed[task][picks] + errors[picks] * rng.standard_normal((_RESAMPLES, 1)))
    seeds = {run.seed for run in runs}
    overall = _floored_mean if floored else _interquartile
    # A single run gives no interval, unless its planner is built in and takes no seed.
    repeats = len(seeds) > 1 or (seeds == {None} and runs[0].built_in)
    intervals = [
        np.quantile(each(resampled), [0.025, 0.975]).tolist() if repeats else None for each in (overall, _worst)
    ]
    by_task = {task: float(scores.mean()) for task, scores in observed.items()}
    worst = min(by_task, key=by_task.__getitem__)
    return {
        "score": float(overall(list(observed.values()))),
        "interval": intervals[0],
        "worst": {"task": worst, "score": by_task[worst], "interval": intervals[1]},
        "by_task": by_task,
        "seeds": len(seeds),
        "steps": runs[0].steps,
    }

"""The suite's results: a run for each agent, task and seed; the file that holds them; and their summary."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.compare.jobs import Record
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
FLOOR, _RESAMPLES = -1.0, 5000


@dataclass(frozen=True)
class Run:
    """Money is for one day, in the task's currency."""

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

    @classmethod
    def of(cls, task: Task, record: Record, rule: Record) -> "Run":
        """From a job's record, and the rule's on the same task."""
        points = record.get("curve") or []
        # A curve holds gaps, on a few days; the rule's gap on all of them turns those into scores.
        curve = [[steps, round(1 - gap / rule["gap"], 4)] for steps, gap in points if gap is not None]
        losses = record["loss_by_slot"] and [float(f"{loss:.4g}") for loss in record["loss_by_slot"]]
        figures = record["objective"], record["variance"] ** 0.5, record["optimum"], rule["objective"]
        return cls(record["planner"], task.env_id, record["seed"], record["steps"], *figures, losses, curve)

    @property
    def built_in(self) -> bool:
        return self.agent.removesuffix(SHIELD) in NAMES

    @property
    def score(self) -> float:
        """0 for the rule and 1 for the optimum."""
        return (self.rule - self.objective) / (self.rule - self.optimum)

    def with_zero(self, objective: float) -> "Run":
        """This run on a scale whose 0 is another controller's objective."""
        stretch = (self.rule - self.optimum) / (objective - self.optimum)
        return replace(self, rule=objective, curve=[[steps, 1 - (1 - score) * stretch] for steps, score in self.curve])


def on_scale(runs: list[Run], zeros: tuple[str, ...]) -> list[Run]:
    """The runs, with 0 at the best of these planners on each task. A task that lacks one of them is left out."""
    objectives = {(run.agent, run.task): run.objective for run in runs} | {("rule", run.task): run.rule for run in runs}
    whole = [run for run in runs if all((name, run.task) in objectives for name in zeros)]
    return [run.with_zero(min(objectives[name, run.task] for name in zeros)) for run in whole]


def save_runs(path: Path, runs: list[Run]) -> None:
    lines = ",\n".join(json.dumps(json.loads(to_json(asdict(run)))) for run in runs)
    header = f'"format": "{FORMAT}", "version": {VERSION}, "paces_version": "{__version__}"'
    write_atomic(path, f'{{{header}, "runs": [\n{lines}\n]}}\n')


def load_runs(path: Path) -> list[Run]:
    check_file(path, limits.MAX_TOML_BYTES)
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        if data["format"] != FORMAT:
            raise ValueError("another format")
        version = data["version"]
        runs = [Run(**run) for run in data["runs"]] if version == VERSION else []
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is not the results of paces suite ({error}). Give a suite.json.") from None
    check_version(path, version, VERSION)
    return runs


def interquartile_mean(scores: np.ndarray) -> np.ndarray:
    """Along the last axis: the mean of exactly the middle half, so that agents with fewer runs are cut alike."""
    count = scores.shape[-1]
    return np.repeat(np.sort(scores, axis=-1), 4, axis=-1)[..., count : 3 * count].mean(axis=-1)


def _interquartile(by_task: list[np.ndarray]) -> np.ndarray:
    return interquartile_mean(np.concatenate(by_task, axis=-1))


def _floored_mean(by_task: list[np.ndarray]) -> np.ndarray:
    return np.mean([scores.clip(min=FLOOR).mean(axis=-1) for scores in by_task], axis=0)


def _worst(by_task: list[np.ndarray]) -> np.ndarray:
    return np.min([scores.mean(axis=-1) for scores in by_task], axis=0)


def summarise(runs: list[Run], floored: bool = False) -> dict[str, Any]:
    """One agent's overall score and worst task, each with a 95% interval (Agarwal et al. 2021).

    The overall score is the interquartile mean, or if `floored` the mean over tasks of runs raised to `FLOOR`.
    The bootstrap draws seeds again within each task, and adds its sampling error to a simulated score.
    """
    rng, drawn, found = np.random.default_rng(0), [], {}
    for task in dict.fromkeys(run.task for run in runs):
        own = [run for run in runs if run.task == task]
        found[task], errors = np.array([[run.score, run.error / (run.rule - run.optimum)] for run in own]).T
        picks = rng.integers(len(own), size=(_RESAMPLES, len(own)))
        # Every seed meets the same days, so their luck is shared.
        drawn.append(found[task][picks] + errors[picks] * rng.standard_normal((_RESAMPLES, 1)))
    seeds, overall = {run.seed for run in runs}, _floored_mean if floored else _interquartile
    # One run says nothing of the next, unless it is of a built-in planner that has no use for a seed.
    repeats = len(seeds) > 1 or (seeds == {None} and runs[0].built_in)
    intervals = [np.quantile(each(drawn), [0.025, 0.975]).tolist() if repeats else None for each in (overall, _worst)]
    by_task = {task: float(scores.mean()) for task, scores in found.items()}
    worst = min(by_task, key=by_task.__getitem__)
    return {
        "score": float(overall(list(found.values()))),
        "interval": intervals[0],
        "worst": {"task": worst, "score": by_task[worst], "interval": intervals[1]},
        "by_task": by_task,
        "seeds": len(seeds),
        "steps": runs[0].steps,
    }

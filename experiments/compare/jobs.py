"""This module defines a job, the unit of work of a comparison, and runs one job.

A job carries everything that it needs and returns everything that it makes, so workers need no shared disk.
"""

import hashlib
import json
import sys
import time
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

import planners
from experiments.compare import user_code
from experiments.compare.checkpoints import Checkpoint, Checkpoints, checkpoint, milestones, sampled_days
from experiments.compare.scoring import leakage_figures, score
from experiments.reports.hyperparameters import uses_a_set
from experiments.reports.machine import code_digest, versions
from experiments.reports.output import slug, to_json
from paces_env.errors import InputError
from paces_env.files import check_version, scratch_folder, write_atomic
from paces_env.home.home import Home
from paces_env.progress import Report
from paces_env.simulation.days import episodes_for, sample_days
from paces_env.tasks.context import Context
from paces_env.tasks.task import Split, Task
from planners.agents.as_policy import AgentPolicy, always_simulated
from planners.agents.own_env import OwnEnv
from planners.exact.problem import TooLarge
from planners.policy import Policy, Unsupported, replan
from planners.registry import SHIELD, as_policy, build, model_files, takes
from planners.rl.budgets import AGENT_STEPS
from planners.rl.hyperparameters import hyperparameters_for
from planners.scoring.evaluation import simulate
from planners.scoring.regret import optimum_of
from planners.scoring.result import Sample, gap

VERSION = 1
_CURVE_POINTS = 12
_CURVE_DAYS = 3
SIMULATED_DAYS = 600
_SCORING_CODE = (
    "compare/checkpoints.py",
    "compare/regret_map.py",
    "compare/scoring.py",
    "real_days/observers.py",
    "reports/cautions.py",
    "reports/charge.py",
    "reports/devices.py",
)

Record = dict[str, Any]
JobOutput = tuple[Record, dict[str, bytes]]


@dataclass(frozen=True, eq=False)
class Job:
    """A Job asks for one planner to be built or trained with one seed, and then scored on one home or task.

    Jobs are the units that a comparison runs in parallel, saves, and skips when it resumes.
    """

    home: Home
    planner: str
    seed: int | None  # None for a planner that takes no seed
    steps: int | None
    days: int
    prices: dict[str, np.ndarray] | None = None  # days of prices, by split
    tensorboard: bool = False
    audited: bool = False
    source: tuple[bytes, ...] = ()  # a saved model and its statistics, or the code of a user's module
    env_id: str | None = None  # the suite's task
    comparing_sizes: bool = False  # if so, no figure may gain from a change in the battery's state of charge
    family: str | None = None  # the task whose homes are used; `home` is then only a typical one
    regret_map: bool = False  # whether to measure in which slots and states of charge the planner loses
    scored: tuple[str, int | None] = ("test", None)  # the split, and at most how many of its days or homes
    hyperparameters: str | None = None  # the name of a built-in agent's set; by default the one tuned for the task
    curve: bool = False  # whether to score a learner at checkpoints too, in the same way as at its end
    bits: bool = False  # whether to measure what the meter reveals to the best possible observer

    @property
    def label(self) -> str:
        return self.planner if self.seed is None else f"{self.planner} seed {self.seed}"

    @property
    def settings(self) -> dict[str, Any]:
        """Return the job's settings, such as its home, planner and seed, as they appear in its saved record."""
        return {
            "home": self.home.name,
            "band_w": self.home.privacy and self.home.band_w,
            "capacity_wh": self.home.battery.capacity_wh,
            "leftover_per_kwh": self.home.leftover_per_kwh,
            "planner": self.planner,
            "seed": self.seed,
            "steps": self.steps,
            "days": self.days,
            "test_days": len(self.scored_homes) if self.task.draws else None,
        } | ({"hyperparameters": self.hyperparameter_set} if self.hyperparameter_set else {})

    @property
    def hyperparameter_set(self) -> str | None:
        """Return the name of the set of hyperparameters that the job trains with, or None if its planner has none."""
        return hyperparameters_for(self.task, self.hyperparameters).name if uses_a_set(self.planner) else None

    @cached_property
    def key(self) -> str:
        """Return the name under which the job's results are saved.

        The name includes a hash of the settings, the code and the package versions, so a resumed run never reuses
        results that are out of date.
        """
        homes = [home.fingerprint for home in (self.scored_homes if self.family else [self.home])]
        choices = self.tensorboard, self.audited, self.env_id, self.comparing_sizes, self.scored, self.regret_map
        digest = hashlib.sha256(json.dumps([self.settings, homes, choices, self.curve, self.bits]).encode())
        for part in (
            *self.source,
            code_digest(*_SCORING_CODE),
            *(days.tobytes() for days in (self.prices or {}).values()),
        ):
            digest.update(part)
        return f"{slug(self.label)}-{digest.hexdigest()[:12]}"

    @property
    def task(self) -> Task:
        """Return the task, a distribution over homes, on which the job trains and scores its planner."""
        if self.family:
            return Task.of(family=self.family)
        if not self.prices:
            return Task.of(self.home)
        splits = {name: Split((self.home,), days) for name, days in self.prices.items()}
        return Task(self.home, splits["train"], Context("prices"), splits.__getitem__)

    def homes(self, split: str, most: int | None) -> list[Home]:
        """Return up to `most` homes from the named split of the job's task.

        With daily prices, each day counts as a home.
        """
        return (self.task.split(split) or [self.home])[:most]

    @property
    def scored_homes(self) -> list[Home]:
        return self.homes(*self.scored)

    def saved(self, folder: Path) -> Record | None:
        """Return the record that an earlier run of this job saved in `folder`, or None if it is incomplete or out of
        date.
        """
        path = folder / "jobs" / f"{self.key}.json"
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
            version = record["version"]
            complete = all((folder / name).exists() for name in record["files"])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        check_version(path, version, VERSION)
        # The user may have raised the table size limit, so a job that hit it runs again.
        stale = record["limited"] or user_code.changed(record.get("user_code", {}))
        return record if complete and not stale else None

    def save(self, folder: Path, made: JobOutput) -> Record:
        """Write a finished job's files and then its record to `folder`, and return the record as it was saved.

        The record is written last, so a job is complete exactly when its record exists.
        """
        record, files = made
        for name, content in files.items():
            write_atomic(folder / name, content)
        text = to_json(record | {"files": list(files)})
        write_atomic(folder / "jobs" / f"{self.key}.json", text)
        return json.loads(text)


class _LearningCurve:
    """A _LearningCurve is a training callback that records the agent's optimality gap at intervals.

    Every point is estimated on the same simulated days, and the scores do not affect the training. If the job asks
    for a curve, the callback also takes checkpoints, which are scored in full.
    """

    def __init__(self, job: Job, report: Report) -> None:
        self.label = job.label
        self.report = report
        self.steps = job.steps or 1
        self.homes = job.homes("validation", _CURVE_DAYS)
        self.optima = [optimum_of(home) for home in self.homes]
        self.days = [
            sample_days(home, episodes_for(home, SIMULATED_DAYS // len(self.homes)), seed=1000) for home in self.homes
        ]
        self.points: list[tuple[int, float | None]] = []
        self.seconds = self.reported = 0.0
        self.job = job
        self.checkpoints = Checkpoints(partial(_score_checkpoint, job), job.home.slots)
        self.began = time.perf_counter()

    def __call__(self, policy: Any, done: int, total: int | None = None) -> None:
        if self.job.curve:
            # A built-in agent's last checkpoint is its job's own score.
            end = None if self.job.planner.removesuffix(SHIELD) in AGENT_STEPS else total or self.job.steps
            learning_seconds = time.perf_counter() - self.began - self.seconds
            self.seconds += self.checkpoints.offer(policy, done, learning_seconds, bool(end and done >= end))
        total = total or self.steps
        if time.perf_counter() - self.reported > 0.2:
            self.reported = time.perf_counter()
            self.report(f"training {self.label}", done, total)
        if done >= total * (len(self.points) / _CURVE_POINTS) ** 2:
            self.add(policy, done)

    def add(self, policy: Any, done: int) -> None:
        """Estimate the policy's optimality gap after `done` training steps, and add it to the learning curve."""
        began = time.perf_counter()
        if all(self.optima):
            objective = sum(
                Sample.of(simulate(replan(policy, home), home, days), days, best).estimate.mean()
                for home, days, best in zip(self.homes, self.days, self.optima, strict=True)
            )
            self.points.append((done, gap(objective, sum(best.objective for best in self.optima if best))))
        self.seconds += time.perf_counter() - began


def _score_checkpoint(job: Job, policy: Any) -> dict[str, Any]:
    """Score a policy that is still learning, on the same homes and with the same shield as the job's final policy."""
    policy = as_policy(policy, job.home)
    if isinstance(policy, AgentPolicy):  # A simulation in the agent's own env would disturb its training.
        policy = policy.replan(policy.home)
        policy.env = None
    if job.planner.endswith(SHIELD):
        policy = planners.shield(policy, job.home)
    return score(policy, job.home, job.scored_homes, job.days, False, lambda *counts: None)


def _earlier_estimates(job: Job, days: int, report: Report) -> list[Checkpoint]:
    """Build and score the job's `model-based` planner afresh at each milestone below its `days`."""
    taken, earlier = [], milestones(days - 1)
    for milestone in earlier:
        began = time.perf_counter()
        policy = planners.make("model-based", job.home, days=milestone, seed=job.seed, family=job.family)
        seconds = time.perf_counter() - began
        taken.append(checkpoint(milestone, milestone, seconds, _score_checkpoint(job, policy)))
        report(f"scoring the curve of {job.label}", len(taken), len(earlier))
    return taken


def _finished_checkpoints(job: Job, record: Record, report: Report) -> list[Checkpoint]:
    """Return the checkpoints of a scored job. Those of a built-in learner end with the job's own score."""
    if days := sampled_days(job.planner):
        return [*_earlier_estimates(job, days, report), checkpoint(None, days, record["plan_seconds"], record)]
    taken = record.get("checkpoints", [])
    if "trained_steps" in record:
        return [*taken, checkpoint(None, record["trained_steps"] / job.home.slots, record["train_seconds"], record)]
    return taken


def run_job(job: Job, report: Report = lambda label, done, total: None) -> JobOutput:
    """Build and score a job's planner. Return the record of its results, and the contents of any files by name."""
    record: Record = {"version": VERSION, **job.settings, "versions": versions(), "limited": False}
    name = job.planner.removesuffix(SHIELD)
    began = time.time()
    threads: Any = nullcontext()
    if name in AGENT_STEPS or model_files(name):
        from planners.rl.train import one_thread

        threads = one_thread()
    with scratch_folder() as folder, threads, redirect_stdout(sys.stderr):
        made = folder / "made"
        try:
            policy = _build(job, name, made, record, report)
            label = f"scoring {job.label}"
            record |= score(
                policy,
                job.home,
                job.scored_homes,
                job.days,
                job.audited,
                lambda *counts: report(label, *counts),
                job.comparing_sizes,
                job.regret_map,
            )
            record |= {"status": "ok", "limited": record["optimum"] is None}
            if job.bits:
                record |= leakage_figures(policy, job.home, job.scored_homes, job.days, report)
            if job.curve:
                record["checkpoints"] = _finished_checkpoints(job, record, report)
        except planners.Infeasible as error:
            record |= {"status": "infeasible", "reason": str(error)}
        except Unsupported as error:
            record |= {"status": "unsupported", "reason": str(error)}
        except TooLarge as error:
            record |= {"status": "too large", "reason": str(error), "limited": True}
        if user_code.local_file(name):
            record["user_code"] = user_code.digests(began)
        paths = sorted(path for path in made.rglob("*") if path.is_file())
        return record, {path.relative_to(made).as_posix(): path.read_bytes() for path in paths}


def _trivial_home(home: Home) -> Home:
    """Return a copy of the home with no battery, appliances or devices, which takes almost no time to solve."""
    return home.with_capacity(0).replace(appliances=(), devices=())


def _build(job: Job, name: str, made: Path, record: Record, report: Report) -> Policy:
    """Build or train a job's policy. The timings and learning curve go into `record`, and any files under `made`."""
    policy: Any
    shielded = job.planner != name
    if shielded:
        planners.make("robust", job.home)  # An impossible band should fail before any training.
    planners.make("dp", _trivial_home(job.home))  # Load the kernels before the timing starts.
    options: dict[str, Any] = {"seed": job.seed, "steps": job.steps, "prices": job.prices and job.prices["train"]}
    options["family"] = job.family
    if name in AGENT_STEPS:
        curve = _LearningCurve(job, report)
        logs = made / "tensorboard" / job.key if job.tensorboard else None
        began = time.perf_counter()
        options["hyperparameters"] = job.hyperparameter_set
        policy = planners.make(name, job.home, **options, watch=curve, tensorboard=logs)
        record["train_seconds"] = time.perf_counter() - began - curve.seconds
        curve.add(policy, policy.model.num_timesteps)
        report(f"training {job.label}", 1, 1)
        record["curve"] = curve.points
        if job.curve:
            record |= {"checkpoints": curve.checkpoints.taken, "trained_steps": policy.model.num_timesteps}
        policy.save(made / "models" / f"{job.key}.zip")
    else:
        if files := model_files(name):  # A cluster's worker may not have the model's files.
            copies = [made.with_name(f"{index}{file.suffix}") for index, file in enumerate(files)]
            for copy, content in zip(copies, job.source, strict=True):
                copy.write_bytes(content)
            name = "+".join(map(str, copies))
        options |= {"env_id": job.env_id, "watch": _LearningCurve(job, report) if takes(name, "watch") else None}
        began = time.perf_counter()
        wanted = {key: value for key, value in options.items() if value is not None and takes(name, key)}
        try:
            policy = build(name, job.home, **wanted)
            policy = as_policy(policy, job.home) if shielded else _as_scorable(policy, job)
        except InputError as error:
            message = str(error)
            for file, copy in zip(files, model_files(name), strict=True):
                message = message.replace(str(copy), str(file))
            if job.planner not in message and not isinstance(error, TooLarge | Unsupported):
                message = f"{job.planner}: {message}"
            raise type(error)(message) from None
        record["plan_seconds"] = time.perf_counter() - began
        if isinstance(watch := options["watch"], _LearningCurve):
            record |= {"curve": watch.points, "plan_seconds": record["plan_seconds"] - watch.seconds}
            if job.curve:
                record["checkpoints"] = watch.checkpoints.taken
    return planners.shield(policy, job.home) if shielded else policy


def _as_scorable(made: Any, job: Job) -> Policy:
    """Convert what a user's builder returned (a policy, a model, or a pair of agent and env) into a policy to score."""
    if not isinstance(made, tuple):
        return as_policy(made, job.home)
    if len(made) != 2:
        raise InputError(f"the builder returned {len(made)} values. Return a policy, a model, or a pair (agent, env).")
    own = OwnEnv(*made)
    ours, theirs = job.task.context, own.setting.task.context
    if ours.name != theirs.name and (ours.describes_homes or theirs.describes_homes):
        raise InputError(
            f"the builder's env belongs to another task. Make it with gym.make({job.env_id or 'PACES-v0'!r})."
        )
    if not own.poses(job.home) or (job.task.draws and not own.setting.task.draws):
        raise InputError(
            "the builder's env differs from this comparison's. Make it with the home that the builder is given, "
            "without replay" + (", and with the prices that it is given." if job.prices else ".")
        )
    return always_simulated(own)

"""Mark one part of the assignment by exact policy evaluation.

The student's process only supplies actions. Their expected cost is computed here, in the grader's process.
"""

import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from experiments.course.feedback import costliest_states
from experiments.course.grading.best_setpoints import best_setpoints, every_state
from experiments.course.grading.whole_days import every_day, score_days
from experiments.course.handins.answers import Progress
from experiments.course.handins.gathering import Submission
from experiments.course.parts import STEP_MARKS, Part
from experiments.course.running.isolation import NotMarked, run_part
from experiments.course.variants import unseen_home
from paces_env import load_home
from paces_env.home.home import Home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.controls import Control
from paces_env.simulation.observation import Observer
from paces_env.tiny import TinyEnv
from planners import Policy, from_function
from planners.exact.problem import Problem
from planners.exact.solution import Solution, solve
from planners.scoring.evaluation import expectation

ADVICE_HEADING = "Your policy loses most in these states"


class _Unusable(Exception):
    """The student's code returned invalid actions. The message tells the student what is wrong."""


class _Score(NamedTuple):
    objective: float
    optimum: float
    breach: float
    advice: list[str]

    @property
    def gap(self) -> float:
        return max(0.0, self.objective / self.optimum - 1)


class _Task(NamedTuple):
    request: dict[str, Any]
    size: int  # how many numbers an answer has
    score: Callable[[np.ndarray], list[_Score]]


@dataclass(frozen=True)
class Setting:
    """What one student is marked under: their home, the assignment's version, the hidden homes' seed and a deadline."""

    home: Home
    version: int
    secret: str
    deadline: float = math.inf  # on the clock of time.monotonic()


def _scored(policy: Policy, optimum: Solution) -> _Score:
    objective, _, _, breach = expectation(policy, optimum.problem.home)
    return _Score(objective, optimum.objective, breach, costliest_states(policy, optimum))


def _checked_actions(actions: np.ndarray, env: TinyEnv) -> np.ndarray:
    if not np.isin(actions, range(len(env.P[0]))).all():
        raise _Unusable(f"Actions must be whole numbers from 0 to {len(env.P[0]) - 1}. Did you return values instead?")
    return actions.astype(int)


def _rule_task(home: Home) -> _Task:
    env, days = TinyEnv(home), every_day(home)[0]

    def score(actions: np.ndarray) -> list[_Score]:
        optimum = solve(Problem.of(home))
        objective, breach, advice = score_days(env, optimum, _checked_actions(actions, env))
        return [_Score(objective, optimum.objective, breach, advice)]

    return _Task({"home": home.to_dict(), "days": days.tolist()}, days.size, score)


def _tabular_task(part: Part, setting: Setting) -> _Task:
    envs = [TinyEnv(unseen_home(setting.secret, part.number, i, setting.version)) for i in range(part.hidden_homes)]
    sizes = np.cumsum([len(env.P) for env in envs])

    def score_one(env: TinyEnv, actions: np.ndarray) -> _Score:
        table = _checked_actions(actions, env)
        policy = from_function(lambda state: env.decision_of(table[env.numbers_of(state)]), batched=True)
        return _scored(policy, solve(Problem.of(env.home)))

    request: dict[str, Any] = {"homes": [env.home.to_dict() for env in envs]}
    if part.number == 3:  # Q-learning is model-free, so the student's process never gets the home.
        tables = [[list(row.values()) for row in env.P.values()] for env in envs]
        request = {
            "models": [{"P": P, "initial": e.initial_state_distrib.tolist()} for P, e in zip(tables, envs, strict=True)]
        }
    return _Task(request, sizes[-1], lambda actions: list(map(score_one, envs, np.split(actions, sizes[:-1]))))


def _ppo_task() -> _Task:
    if importlib.util.find_spec("stable_baselines3") is None:
        raise NotMarked("This part needs the 'rl' extra of paces-env, which is not installed here. Install that.")
    home = load_home("eco")
    control, observer, states = Control(home, "setpoint"), Observer(home), every_state(home)
    optimum = best_setpoints(home)
    observations = np.concatenate([observer.observations(state) for state in states])

    def score(actions: np.ndarray) -> list[_Score]:
        if not np.isfinite(actions).all():
            raise _Unusable("Some actions are NaN or infinite. Training may have diverged: try a lower learning rate.")
        by_slot = np.split(actions.reshape(-1, control.width), np.cumsum([len(state.level) for state in states]))

        def look_up(state: State) -> Decision:
            shape = (len(states[state.slot].level), home.usage.counts[state.slot], home.battery.levels)
            number = optimum.problem.layout.number(state.slot, state.progress)
            rows = np.ravel_multi_index((number, state.usage_state, state.level), shape)
            return control.decisions(state, by_slot[state.slot][rows])

        return [_scored(from_function(look_up, batched=True), optimum)]

    return _Task({"observations": observations}, len(observations) * control.width, score)


def _marks_and_feedback(part: Part, scores: list[_Score]) -> tuple[float, list[str]]:
    lines = []
    for number, score in enumerate(scores, 1):
        subject = f"On unseen home {number}, your policy" if part.hidden_homes else "Your policy"
        lines.append(
            f"{subject} has an expected cost of {100 * score.objective:.2f} cents a day, "
            f"{score.gap:.2%} above the optimum of {100 * score.optimum:.2f} cents. "
            f"The meter leaves the privacy band on {score.breach:.1%} of days."
        )
    share = float(np.mean([part.share(score.gap) for score in scores]))
    if math.floor(100 * part.marks * share) == 0:
        lines.append(f"To earn any marks, the cost must be less than {part.worthless_gap:.0%} above the optimum.")
    if share < 1:
        target = f"equal {part.target}" if part.number == 2 else f"be {part.target}"
        lines.append(f"For full marks, the cost must {target}.")
    worst = int(np.argmax([score.gap for score in scores]))
    if scores[worst].advice:
        where = f" on unseen home {worst + 1}" if part.hidden_homes else ""
        lines += [f"{ADVICE_HEADING}{where}, weighted by how often each state occurs:", *scores[worst].advice]
    # Rounding down keeps a near miss from showing as full marks.
    return math.floor(100 * part.marks * share) / 100, lines


def entry(
    part: Part, marks: float, output: str, gaps: list[float] | None = None, marked: bool = True
) -> dict[str, Any]:
    """Return one part's result, as an entry of the `tests` list in Gradescope's results.json."""
    return {
        "name": part.name,
        "max_score": part.marks,
        "output_format": "text",
        "score": marks,
        "output": output,
        "extra_data": {"gaps": gaps, "marked": marked},
    }


def not_marked(part: Part, reason: str, more: str = "") -> dict[str, Any]:
    """Return the result of a part that could not be marked.

    Gradescope has no blank score, so the score is 0, with `marked` false and a `reason` that says what to do.
    """
    test = entry(part, 0.0, f"Not marked. {reason}\n{more}".strip(), marked=False)
    test["extra_data"]["reason"] = " ".join(reason.split())
    return test


def missing(part: Part) -> str:
    return f"{part.file} is missing, and no other file defines {part.signature}. Write it there, and hand that in."


def grade_part(submission: Submission, part: Part, setting: Setting) -> dict[str, Any]:
    """Run and mark the likeliest attempt at one part of a submission, and return its Gradescope result."""
    part = part.in_version(setting.version)
    if part.file not in submission.files:
        return entry(part, 0.0, missing(part))
    attempt = submission.answers[part.file].attempts[0]
    out_of_notebook = f"Copy {part.function}() and all that it needs into {part.file}, run that, and hand it in."
    try:
        if part.number == 1:
            task = _rule_task(setting.home)
        elif part.number == 4:
            task = _ppo_task()
        else:
            task = _tabular_task(part, setting)
        answer = run_part(submission.root, submission.files[part.file], part, task.request, task.size, setting.deadline)
    except NotMarked as error:
        return not_marked(part, f"{error}\n{out_of_notebook}" if attempt.from_notebook else str(error))
    if answer.actions is None and attempt.from_notebook and attempt.progress == Progress.WRITTEN:
        # The fault may lie in how the code was extracted from the notebook, and not in the answer.
        return not_marked(part, f"Your code does not run outside {attempt.shown}. {out_of_notebook}", answer.problem)
    marks, lines, gaps = 0.0, [answer.problem], None
    if answer.actions is not None:
        try:
            scores = task.score(answer.actions)
            marks, lines = _marks_and_feedback(part, scores)
            gaps = [score.gap for score in scores]
        except _Unusable as error:
            lines = [str(error)]
    if answer.step == "right":
        marks = max(marks, float(STEP_MARKS))
        lines.insert(0, f"Warm-up: {part.step}() is right, which secures {STEP_MARKS} marks.")
    elif answer.step:
        lines.insert(0, f"Warm-up: {answer.step}")
    return entry(part, marks, "\n".join(lines + answer.notes), gaps)

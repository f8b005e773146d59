"""One submission's marks and feedback."""

import json
import math
import shutil
import sys

import gymnasium as gym
import numpy as np
import pytest
from homes import ROOT

import planners
from experiments.course.assignment import part_code
from experiments.course.grading import results
from experiments.course.kit.part2_planning import backward_induction
from experiments.course.parts import PARTS
from experiments.course.running.isolation import run_part
from experiments.course.variants import variant_home

pytestmark = pytest.mark.slow
RULE, PLAN, LEARNER = (part_code(part.file, solutions=True) for part in PARTS[:3])
LEARN = "def q_learning(env, states, actions, rng):\n    "


@pytest.fixture
def graded(paces, tmp_path):
    """The mark and feedback of one part with this code."""
    (tmp_path / "kit").mkdir()
    (tmp_path / "kit/assignment.toml").write_text('version = 2\nvariant = "autumn"')

    def grade(number, code, *options):
        (tmp_path / "kit" / PARTS[number - 1].file).write_text(code, encoding="utf-8")
        (test,) = paces("grade", "kit", "--part", number, "--json", *options).json["tests"]
        return test["score"], test["output"]

    return grade


def test_doing_nothing_earns_nothing_and_is_scored_exactly(graded):
    score, output = graded(1, "def rule(now, home):\n    return [True, True], 0")
    home = variant_home("autumn")
    assert score == 0
    cents = 100 * planners.evaluate(planners.make("asap", home), home).objective
    assert output.startswith(f"Your policy has an expected cost of {cents:.2f} cents")


def test_rules_that_play_alike_get_one_mark_with_or_without_memory(graded):
    remembering = RULE.replace("def rule(", "def plain(").partition("if __name__")[0] + (
        "hours = []\n"
        "def rule(now, home):\n"
        "    hours.append(now)\n"
        "    return plain(now._replace(slot=len(hours) - 1), home)\n"
    )
    (score, output), (with_memory, its_output) = graded(1, RULE), graded(1, remembering)
    assert score == with_memory == 20
    assert its_output.startswith(output)
    assert "memory" in its_output
    assert "memory" not in output


def test_a_rule_in_watts_is_told_so(graded):
    assert "steps of 100 Wh, not watts" in graded(1, "def rule(now, home):\n    return [True, True], 200")[1]


def test_a_wrong_backward_induction_is_told_where_it_loses(graded):
    score, output = graded(2, PLAN.replace("else values[next_state]", "else 0.8 * values[next_state]"))
    assert 0 < score < 15
    assert all(
        words in output
        for words in ("should be 17, not 13", "Your policy loses most in these states", "you: ", "better: ")
    )


def test_an_answer_learnt_by_heart_fails_on_unseen_homes(graded):
    table = backward_induction(gym.make("PACES-Tiny-v0", home=variant_home("autumn")).unwrapped.P, 8).tolist()
    assert graded(2, f"def backward_induction(P, horizon):\n    return ({table} * 2)[: len(P)]")[0] < 15


def test_a_right_step_secures_its_marks(graded):
    score, output = graded(2, PLAN.replace("    return action_values.argmax", "    action_values.argmax"))
    assert score == 5
    assert all(words in output for words in ("backup() is right", "`return` missing"))
    score, output = graded(3, LEARNER.replace("0 if terminated else ", "").replace("130_000", "10"))
    assert score == 0
    assert "If the episode terminated, the target is the reward alone" in output


def test_a_module_in_a_subfolder_is_found(graded, tmp_path):
    (tmp_path / "kit/helpers").mkdir()
    (tmp_path / "kit/helpers/plan.py").write_text(PLAN)
    assert graded(2, "from helpers.plan import backward_induction\nprint('\u5b8c')")[0] == 30


def test_a_learner_cannot_reach_the_model(graded, monkeypatch):
    monkeypatch.setenv("PACES_SECRET", "word")
    body = (
        "import os; assert 'PACES_SECRET' not in os.environ\n"
        "    assert not any(hasattr(env.unwrapped, name) for name in ('P', '_table', 's', 'describe'))\n"
        "    env.unwrapped.home"
    )
    score, output = graded(3, LEARN + body)
    assert score == 0
    assert "has no 'home': learn from reset() and step() alone" in output


def test_an_unseeded_learner_gets_one_mark_or_is_told(graded):
    short = LEARNER.replace("130_000", "1000")
    unseeded = short.replace("    visits = ", "    rng = np.random.default_rng()\n    visits = ")
    first = graded(3, unseeded)
    assert graded(3, unseeded) == first
    assert "without a seed" in first[1]
    assert "may change" not in first[1]
    assert "may change" in graded(3, "import time\n" + unseeded.replace("_rng()", "_rng(time.time_ns())"))[1]


def test_slow_training_is_told_how_far_it_got(graded):
    score, output = graded(3, LEARNER, "--seconds", 2)
    assert score == 5
    assert all(words in output for words in ("within 2 s", "episodes on home 1 of 2", "fewer episodes"))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("while True: pass", "did not finish within 1 s. It was at part1_rule.py, line 2"),
        ("print('{\"score\": 100}'); raise SystemExit(0)", "printed was ignored"),
        ("return 1 / 0", "part1_rule.py, line 2"),
        ("if now.slot < 3: return [True, True], 0", "rule() returned None"),
        ("return (", "SyntaxError"),
        ("import os; os.abort()", "exit code"),
        ("return [True, True], 0.5", "whole number of steps"),
        pytest.param(
            "return bytearray(10**10)",
            "out of memory",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="limit"),
        ),
    ],
)
def test_a_bad_rule_is_told_what_went_wrong(graded, body, words):
    score, output = graded(1, f"def rule(now, home):\n    {body}", "--seconds", 1 if "while" in body else 30)
    assert score == 0
    assert words in output


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (f"import not_installed\n{PLAN}", "no module 'not_installed'"),
        (f"open('C:/Users/me/table.npy')\n{PLAN}", "a file that is not there"),
        (PLAN.replace("range(horizon)", "range(env.unwrapped.home.slots)"), "Define env above that line"),
    ],
    ids=["module", "file", "name"],
)
def test_what_may_run_on_the_students_own_computer_is_left_blank(graded, code, words):
    output = graded(2, code)[1]
    assert output.startswith("Not marked")
    assert words in output


@pytest.mark.parametrize(("answer", "words"), [("[0.5] * len(P)", "whole numbers"), ("[0]", "one action for each")])
def test_a_bad_table_is_told_what_went_wrong(graded, answer, words):
    score, output = graded(2, f"def backward_induction(P, horizon):\n    return {answer}")
    assert score == 0
    assert words in output


def test_marks_earned_outlive_a_stop_and_a_deadline(paces, tmp_path, monkeypatch):
    (tmp_path / "part1_rule.py").write_text(RULE)
    (tmp_path / "part2_planning.py").write_text("while True: pass")
    grade_part = results.grade_part

    def stopped_in_part_2(submission, part, setting):
        return grade_part(submission, part, setting) if part.number == 1 else sys.exit(143)

    with monkeypatch.context() as patch:
        patch.setattr(results, "grade_part", stopped_in_part_2)
        assert paces("grade", ".", "--variant", "autumn").code == 143
    assert [test["score"] for test in json.loads((tmp_path / "results.json").read_text())["tests"]] == [20, 0, 0, 0]
    second, third = paces("grade", ".", "--part", "2,3", "--total-seconds", 2, "--json").json["tests"]
    assert second["score"] == 0
    assert "used all the time" in third["output"]


def test_a_released_assignment_keeps_its_home_without_its_settings(paces, tmp_path):
    kit = shutil.copytree(ROOT / "tests/release/636d8f9/assignment", tmp_path / "kit")
    (kit / "assignment.toml").unlink()
    result = paces("grade", kit, "--part", "1", "--variant", "autumn", "--json").json
    assert (result["score"], result["extra_data"]["kit_version"]) == (20, 1)
    assert f"optimum of {100 * planners.make('dp', kit / 'home.toml').objective:.2f}" in result["tests"][0]["output"]


STEPS_BOTH_ENVS = """
import os
from pathlib import Path
from types import SimpleNamespace

cache = Path(os.environ["NUMBA_CACHE_DIR"])
(cache.parent / "at_import.txt").write_text(" ".join(sorted(path.name for path in cache.rglob("*.nbi"))))

import gymnasium as gym
import numpy as np
from paces_env.sb3 import SmartHomeVecEnv

def agent():
    for env, shape in ((gym.make("PACES-v0"), 4), (SmartHomeVecEnv(num_envs=3), (3, 4))):
        env.reset()
        for _ in range(24):
            env.step(np.zeros(shape, np.float32))
    return SimpleNamespace(predict=lambda rows, deterministic: (np.zeros((len(rows), 4)), None))
"""


@pytest.mark.compiles
@pytest.mark.long
def test_compiling_is_not_on_the_students_clock(tmp_path, monkeypatch):
    """Only part 4 runs kernels in the student's process, and its clock starts just before their file is imported."""
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    cache, file = tmp_path / "empty", tmp_path / "kit" / PARTS[3].file
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    file.parent.mkdir()
    file.write_text(STEPS_BOTH_ENVS, encoding="utf-8")
    # The whole grader would also fill the cache from this process, unless an earlier test had loaded its kernels.
    answer = run_part(file.parent, file, PARTS[3], {"observations": np.zeros((50, 35))}, 50 * 4, math.inf)
    assert answer.actions is not None, answer.problem
    compiled = sorted(path.name for path in cache.rglob("*.nbi"))
    assert any("step_envs" in name for name in compiled)
    assert (tmp_path / "at_import.txt").read_text().split() == compiled


@pytest.mark.parametrize("variant", ["", "spring"])
def test_a_home_other_than_the_marked_one_is_pointed_out(paces, tmp_path, variant):
    paces("assignment", ".", "--variant", variant)
    (tmp_path / "assignment.toml").write_text("version = 2")
    (tmp_path / "part1_rule.py").unlink()
    assert ("home.toml differs" in paces("grade", ".", "--part", "1", "--json").json["output"]) == bool(variant)

"""What students are given: homes, files and `paces play`."""

import io
import json
import shutil
import sys
import types

import numpy as np
import pytest
from homes import ROOT

import planners
from experiments.course.parts import PARTS
from experiments.course.variants import unseen_home, variant_home, worth_solving
from paces_env import Decision, load_home
from paces_env.tiny import TinyEnv
from planners.scoring.evaluation import expectation

RELEASED = ROOT / "tests/release/636d8f9/assignment"


def cells(folder):
    return [cell["source"] for cell in json.loads((folder / "getting_started.ipynb").read_text())["cells"]]


@pytest.mark.slow
def test_variants_differ_and_doing_nothing_earns_nothing_on_any():
    assert worth_solving(load_home("tiny"))
    assert not worth_solving(load_home("tiny").replace(band_w=5000))
    homes = {variant_home(f"student {i}") for i in range(8)} | {variant_home(""), unseen_home("", 2, 0)}
    assert len(homes) == 10
    for home in homes:
        idle = [Decision(np.array([a, b]), np.array(move)) for a in (0, 1) for b in (0, 1) for move in range(-2, 3)]
        least = min(expectation(planners.from_function(lambda _, d=d: d, batched=True), home)[0] for d in idle)
        gap = least / planners.make("dp", home).objective - 1
        assert PARTS[0].share(gap) == 0
        assert gap <= 0.4


def test_a_name_keeps_its_home_in_each_version():
    assert variant_home("autumn", 1) == load_home(RELEASED / "home.toml")
    assert variant_home("autumn", 2).prices_per_kwh == (0.17, 0.16, 0.09, 0.12, 0.21, 0.42, 0.36, 0.24)
    assert variant_home("Zo\u00eb") == variant_home("Zoe\u0308")


def test_a_students_work_is_never_overwritten(paces, tmp_path):
    paces("assignment", "kit", "--variant", "autumn")
    assert load_home("kit/home.toml") == variant_home("autumn")
    assert not any("SOLUTION" in path.read_text() for path in tmp_path.glob("kit/*.py"))
    assert ">" not in (tmp_path / "kit/questions.md").read_text()
    (tmp_path / "kit/part1_rule.py").write_text("mine")
    (tmp_path / "kit/handout.md").unlink()
    assert paces("assignment", "kit", "--variant", "autumn").code == 0
    assert paces("assignment", "kit", "--variant", "autumn", "--solutions").refused("never overwritten")
    assert paces("assignment", "kit", "--variant", "spring").refused("another folder")
    assert paces("assignment", "new", "--variant", "two\nlines").refused("one line")
    assert (tmp_path / "kit/part1_rule.py").read_text() == "mine"
    assert "100,000 episodes" in (tmp_path / "kit/handout.md").read_text()


def test_a_released_folder_is_filled_in_with_its_own_home_and_scale(paces, tmp_path):
    (tmp_path / "kit").mkdir()
    shutil.copy(RELEASED / "assignment.toml", "kit")
    assert paces("assignment", "kit", "--variant", "autumn").code == 0
    assert load_home("kit/home.toml") == load_home(RELEASED / "home.toml")
    assert "50% above it" in (tmp_path / "kit/handout.md").read_text()


@pytest.mark.slow
def test_the_notebook_and_the_answers_are_true_of_their_home(paces, tmp_path):
    seen = set()
    for name in ("autumn", "", "student 0", "student 1", "student 2"):
        paces("assignment", f"kit{name}", "--variant", name, "--solutions")
        home = variant_home(name)
        env, opening = TinyEnv(home, "ansi"), cells(tmp_path / f"kit{name}")[0]
        for title, planner in (("The optimum", "dp"), ("Nothing planned", "asap")):
            policy, state, cents = planners.make(planner, home), env.reset(seed=1)[0], 0
            for _ in range(home.slots):
                state, reward, *_ = env.step(env.action_of(*policy.decide(env.states_of(np.array([state])).batch())))
                cents -= reward
            row = f"| {title} | {cents:.1f} | {100 * expectation(policy, home)[0]:.1f} |"
            assert row in opening.replace("*", "")
            assert row in (tmp_path / f"kit{name}/handout.md").read_text("utf-8").replace("*", "")
        leaves = "!" in env.render()
        assert ("meter leaves" in opening) == leaves
        without_battery = planners.make("dp", home.with_capacity(0)).objective
        assert f"> {100 * without_battery:.1f} cents" in (tmp_path / f"kit{name}/answers.md").read_text()
        seen.add(leaves)
    assert seen == {True, False}


def test_on_colab_the_notebook_installs_the_uploaded_wheel(paces, tmp_path, monkeypatch):
    paces("assignment", ".")
    commands, wheel = [], "paces_env-1-py3-none-any.whl"
    colab = types.SimpleNamespace(files=types.SimpleNamespace(upload=(tmp_path / wheel).touch))
    monkeypatch.setitem(sys.modules, "google.colab", colab)
    monkeypatch.setattr("subprocess.run", lambda command, check: commands.append(command))
    exec(next(cell for cell in cells(tmp_path) if "google.colab" in cell), {})
    assert [command[-1] for command in commands] == [f"{wheel}[rl]"]


def test_play_takes_steps_as_part_1_does_and_rounds_nothing(paces, monkeypatch):
    def day(first_move):
        monkeypatch.setattr(sys, "stdin", io.StringIO(f"y\ny\n{first_move}\n" + "\n" * 20))
        return paces("play").out

    text = day("9999\nlots\n150\n0.3\n2")
    assert text.count("Give a number of whole steps") == 3
    assert all(words in text for words in ("Move +2 is +200 W", "outside the band!", "The optimum", "better: "))
    assert day("200") == day("2")
    assert "washer: 200 then 100 W (2 h). Start by 21:00." in text
    # 800 W for an hour at 0.22, and 300 Wh outside the band at 1.
    assert "That costs 47.60 cents." in text


def test_play_says_when_it_rounds_watts(paces, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("n\nn\nn\n12.7\n" + "\n" * 40))
    assert "The nearest is +13 W" in paces("play", "paper").out

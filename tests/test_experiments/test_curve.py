"""The flag --curve scores learners along the way as it scores them at the end, and reports only what it measured."""

import csv
import sys

import numpy as np
import pytest

import planners
from experiments.compare.checkpoints import Checkpoints
from experiments.compare.curve_figure import draw_curves
from experiments.compare.curve_report import timer_verdict
from experiments.compare.curves import Curves, Point
from paces_env import load_home

AGENT = """
import numpy as np
import planners
from paces_env.mdp.state import Decision

class Restless:
    def reset(self, count, rng):
        self.rng = rng

    def decide(self, state):
        count = len(state.level)
        return Decision(self.rng.random((count, state.progress.shape[1])) < 0.5, np.zeros(count, int))

def build(home, watch):
    for policy, days in ((Restless(), 1), (planners.make("asap", home), 4), (planners.make("rule", home), 5)):
        watch(policy, days * home.slots)
    watch(best := planners.make("dp", home), 7 * home.slots, 7 * home.slots)
    return best
"""
QUICKLY = ("--curve", "--workers", 1, "--days", 20)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def gap_of(name, home="tiny", **options):
    return planners.evaluate(planners.make(name, home, **options), home).gap


def point(days, gap, high=None, exact=True):
    return Point(days, gap, None if high is None else 2 * gap - high, high, 1 + gap, exact, 3, 0.0)


def test_model_based_points_are_the_exact_scores_of_that_many_days(paces, tmp_path):
    command = ("compare", "tiny", "--planners", "model-based@12", "--seeds", 2, *QUICKLY, "--out", "out", "--json")
    found = paces(*command).json
    points = found["curves"]["model-based"]["points"]
    assert [each["days"] for each in points] == [1, 3, 10, 12]
    for each in points:
        gaps = [gap_of("model-based", days=each["days"], seed=seed) for seed in (0, 1)]
        assert each["exact"]
        assert each["gap"] == pytest.approx(np.mean(gaps), abs=1e-12)
        assert each["gap_high"] == pytest.approx(np.mean(gaps) + 12.7062 * np.ptp(gaps) / 2, rel=1e-4, abs=1e-12)
    table = rows(tmp_path / "out/curve.csv")
    assert [row["planner"] for row in table] == 4 * ["model-based"] + ["timer"]
    assert float(table[-1]["gap"]) == pytest.approx(gap_of("timer"), abs=1e-12)
    assert all(float(row["seconds"]) > 0 for row in table)
    assert len(rows(tmp_path / "out/curve-seeds.csv")) == 8
    assert (tmp_path / "out/curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_users_agent_is_scored_when_it_calls_watch(paces, tmp_path, monkeypatch):
    (tmp_path / "watched.py").write_text(AGENT)
    monkeypatch.delitem(sys.modules, "watched", raising=False)
    found = paces("compare", "tiny", "--planners", "watched:build", *QUICKLY, "--json").json
    points = found["curves"]["watched:build"]["points"]
    assert [(each["days"], each["exact"]) for each in points] == [(1, False), (4, True), (7, True)]
    assert points[0]["gap_low"] < points[0]["gap"] < points[0]["gap_high"]
    assert [each["gap"] for each in points[1:]] == pytest.approx([gap_of("asap"), 0], abs=1e-12)


@pytest.mark.slow
def test_checkpoints_are_exact_and_leave_the_training_unchanged(paces):
    pytest.importorskip("sb3_contrib", reason="needs the rl extra")
    home, gaps = load_home("tiny"), {}
    found = paces("compare", "tiny", "--planners", "ppo", "--steps", 600, *QUICKLY, "--json").json
    *earlier, last = found["curves"]["ppo"]["points"]

    def watch(policy, done, total):
        gaps[done / home.slots] = planners.evaluate(policy, home).gap

    planners.make("ppo", home, steps=600, watch=watch)
    assert earlier
    assert all(each["exact"] for each in earlier)
    assert [each["gap"] for each in earlier] == pytest.approx([gaps[each["days"]] for each in earlier], abs=1e-12)
    assert last["gap"] == found["planners"]["ppo"]["gap"] == pytest.approx(gap_of("ppo", steps=600), abs=1e-12)


@pytest.mark.slow
def test_the_suite_draws_each_tasks_curve(paces, tmp_path):
    flags = ("--set", "hard", "--tasks", "spot", "--agents", "model-based@3", "--seeds", 1, "--out", "out")
    assert paces("suite", *flags, *QUICKLY).code == 0
    table = {(row["planner"], row["days"]): row for row in rows(tmp_path / "out/curves/curve.csv")}
    assert float(table["model-based", "1"]["gap"]) == pytest.approx(gap_of("model-based", "spot", days=1))
    costs = {row["agent"]: row["objective"] for row in rows(tmp_path / "out/runs.csv")}
    assert float(table["model-based", "3"]["objective"]) == pytest.approx(float(costs["model-based@3"]))
    assert (tmp_path / "out/curves/curve-PACES-Spot-v0.png").is_file()


@pytest.mark.parametrize("command", [("compare", "tiny", "--planners", "dp,rule"), ("suite", "--agents", "none")])
def test_a_curve_needs_a_learner(paces, command):
    ran = paces(*command, "--curve")
    assert ran.code
    assert "--curve:" in ran.err


def test_each_milestone_is_scored_once():
    figures = dict.fromkeys(("objective", "objective_interval", "optimum", "gap", "exact"))
    checkpoints = Checkpoints(lambda policy: figures, steps_per_day=24)
    for days in (0, 16, 20, 32, 48, 400):
        checkpoints.offer(None, 24 * days, 0.0, last=False)
    checkpoints.offer(None, 24 * 400, 0.0, last=True)
    assert [(each["milestone"], each["days"]) for each in checkpoints.taken] == [(10, 16), (30, 32), (None, 400)]


def test_a_learner_beats_the_timer_only_once_it_stays_ahead():
    lucky = [point(1, 0.005), point(3, 0.02), point(10, 0.009, high=0.011), point(30, 0.002, high=0.003)]
    verdict = timer_verdict(Curves({"lucky": lucky, "tied": [point(1000, 0.01)]}, {"timer": point(None, 0.01)}))
    assert "lucky beats the timer from 10 days on, but not at 3 days." in verdict
    assert "interval is below the timer from 30 days on." in verdict
    assert "tied does not beat the timer after 1,000 days" in verdict


def test_a_zero_gap_is_drawn_below_the_break_and_a_simulated_point_is_hollow():
    curves = Curves({"agent": [point(1, 0.5, exact=False), point(3, 1e-6), point(10, 0.0)]}, {})
    (axes,) = draw_curves(curves, "home").axes
    lines = {line.get_label(): line for line in axes.lines}
    zero, floor = axes.get_yticks()[:2]
    assert axes.get_yticklabels()[0].get_text() == "0"
    assert list(lines["agent"].get_ydata()) == [0.5, 1e-6, zero]
    assert lines["optimum: 0%"].get_ydata()[0] == zero < floor < 1e-6
    hollow = [line for line in axes.lines if (line.get_marker(), line.get_markerfacecolor()) == ("o", "white")]
    assert [day for line in hollow for day in line.get_xdata()] == [1]

"""`paces frontier`, and `constrained` in the other commands."""

import csv
from pathlib import Path

import pytest

import planners


def test_frontier_prints_draws_and_places_planners(paces):
    ran = paces("frontier", "tiny", "--planners", "rule,constrained@50,static", "--workers", 1, "--days", 7, "--json")
    figures, points = ran.json, planners.frontier("tiny")
    assert [(each["cost"], each["excess_wh"]) for each in figures["points"]] == [(p.cost, p.excess_wh) for p in points]
    last_wh_cost = planners.make("robust", "tiny").objective - planners.make("constrained@1", "tiny").cost
    assert figures["last_wh_cost"] == pytest.approx(last_wh_cost)
    assert f"Removing the last Wh costs {last_wh_cost:.3g} per day" in " ".join(ran.err.split())
    rule, constrained, _ = figures["planners"]
    assert constrained["exact"] and constrained["excess_wh"] == pytest.approx(50)
    assert -figures["bound"] <= constrained["above_front"] <= 1e-12
    best = planners.make("constrained", "tiny", max_excess_wh=rule["excess_wh"]).cost
    assert rule["above_front"] == pytest.approx(rule["cost"] - best, abs=figures["bound"])
    assert Path("results/frontier/frontier.png").read_bytes().startswith(b"\x89PNG")
    rows = csv.DictReader(Path("results/frontier/frontier.csv").read_text().splitlines())
    assert [float(row["cost"]) for row in rows] == [point.cost for point in points]


def test_a_band_that_cannot_be_kept_names_the_least_excess(paces):
    Path("tight.toml").write_text('preset = "tiny"\n[privacy]\nband_w = 20\n')
    least_wh = planners.frontier("tight.toml")[-1].excess_wh
    assert least_wh > 1
    assert paces("solve", "tight.toml", "--planner", "constrained@1").refused(f"{least_wh:.3f}"[:-1], code=3)
    ran = paces("frontier", "tight.toml", "--planners", "constrained@1")
    assert "the least possible" in " ".join(ran.out.split()) and "constrained@1 is left out" in ran.out


def test_frontier_refuses_before_it_works(paces):
    assert paces("frontier", "solar").refused("no band", "[privacy]")
    assert paces("frontier", "tiny", "--planners", "constrained@few").refused("like constrained@5")
    assert paces("frontier", "tiny", "--tolerance", "nan").refused("tolerance")


def test_solve_scores_constrained_exactly(paces):
    figures = paces("solve", "tiny", "--planner", "constrained@200", "--json").json
    assert figures["exact"] and figures["excess_wh"] == pytest.approx(200)
    assert figures["net_bill"] == pytest.approx(planners.make("constrained@200", "tiny").cost)

import csv
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from homes import CASES, case

import planners
from paces_env import InputError, load_home
from paces_env.simulation.days import real_days
from paces_env.simulation.dynamics import step
from planners.exact import solution
from planners.exact.table_file import TABLE_PLANNERS
from planners.scoring.evaluation import simulate


@pytest.mark.parametrize("name", TABLE_PLANNERS)
def test_a_loaded_table_answers_alike_without_solving(name, tmp_path, monkeypatch):
    home = case("example")
    policy = planners.make(name, home)
    wild = real_days(home, np.random.default_rng(0).uniform(0, 200, (50, 4)))
    planners.save_table(policy, tmp_path / "t")
    expected = planners.evaluate(policy, home)
    assert planners.evaluate(planners.load_table(tmp_path / "t"), home) == expected
    monkeypatch.delattr(solution, "backward")
    loaded = planners.load_table(tmp_path / "t", home)
    np.testing.assert_equal(simulate(loaded, home, wild).outcome, simulate(policy, home, wild).outcome)


@pytest.mark.slow
def test_another_process_answers_from_the_file(paces):
    first = paces("solve", "paper", "--planner", "robust", "--out", "t.paces", "--json").json["schedule"][0]
    command = [sys.executable, "-m", "experiments", "table", "t.paces", "--usage-w", str(first["usage_wh"]), "--json"]
    answer = json.loads(subprocess.check_output(command))
    assert (answer["starts"], answer["battery_wh"]) == (first["running"], first["battery_wh"])


def test_a_table_of_version_1_still_opens():
    policy = planners.load_table(CASES / "example-v1.paces", case("example"))
    assert planners.evaluate(policy, policy.home).objective == pytest.approx(0.006985)


def test_a_real_reading_is_looked_ahead_from():
    home = load_home("eco")
    policy = planners.make("robust", home)
    for usage_w in (0, 77.7, 1500):
        state = home.state(1, charge_wh=2500, usage_w=usage_w)
        assert step(home, state, policy.decide(state))[2].excess_wh == 0


def test_a_lost_guarantee_keeps_the_excess_least():
    home = load_home("eco")
    state = home.state(23, charge_wh=100, usage_w=3000, progress=[2, 2, 3])
    excess_wh = step(home, state, planners.make("robust", home).decide(state))[2].excess_wh
    assert excess_wh == pytest.approx(3000 - 95 - home.reference_w - 250)


def test_an_impossible_state_is_refused(paces):
    paces("solve", "paper", "--out", "t")
    assert paces("table", "t", "--progress", "2,0,0").refused("progress", "slot 0")
    assert paces("table", "t", "--progress", "0").refused("progress", "Give 3")
    assert paces("table", "t", "--charge-wh", "9999").refused("charge_wh")
    assert paces("table", "t", "--usage-w", "nan").refused("usage_w")
    assert paces("table", "t", "--slot", "12").refused("--slot")


def test_another_home_is_refused(paces):
    paces("solve", "paper", "--out", "t")
    assert paces("table", "t", "--home", CASES / "paper.toml").code == 0
    assert paces("table", "t", "--home", CASES / "paper-certain.toml").refused("another home", "usage")


def test_damage_is_refused_or_harmless(tmp_path):
    home, path = case("example"), tmp_path / "t"
    policy = planners.make("dp", home)
    planners.save_table(policy, path)
    whole, refused = path.read_bytes(), 0
    for at in range(0, len(whole), 7):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                loaded = planners.load_table(path, home)
            except InputError:
                refused += 1
            else:
                np.testing.assert_equal(loaded.solution.table(), policy.solution.table())
    assert refused > len(whole) / 7


def test_a_newer_table_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "t", "w") as archive:
        archive.writestr("meta.json", '{"format": "paces-table", "version": 99}')
    with pytest.raises(InputError, match="Upgrade"):
        planners.load_table(tmp_path / "t")


def test_table_i_holds_the_sample_days_decisions(paces, tmp_path):
    first = paces("solve", CASES / "example.toml", "--csv", "t.csv", "--json").json["schedule"][0]
    header, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert header[:3] == ["charge_wh", "slots left: alpha 1", "slots left: alpha 2"]
    assert len(header) == 4 + 4
    starts = " ".join(str(int(name in first["running"])) for name in ("alpha 1", "alpha 2"))
    assert rows[0][:5] == ["0.0", "2", "3", "0", f"x=({starts}) z={first['battery_wh']:+g}"]


def test_the_home_file_is_never_overwritten(paces, tmp_path):
    (tmp_path / "h.toml").write_text('preset = "paper"')
    assert paces("solve", "h.toml", "--out", "h.toml").refused("another name")

import csv
import importlib.util
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from homes import CASES, EXPECTED

PACES = [sys.executable, "-m", "experiments"]
AGENT = """
import os, pathlib, time
import planners

def lazy(home, seed):
    with open(os.environ["CALLS"], "a") as calls:
        print(seed, os.getpid(), file=calls)
    while seed == 2 and pathlib.Path(os.environ["CALLS"] + ".hold").exists():
        time.sleep(0.05)
    return planners.make("random", home, seed=seed)
"""


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def figures(path):
    return [
        {k: v for k, v in row.items() if "seconds" not in k} for row in csv.DictReader(path.read_text().splitlines())
    ]


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """The (seed, process) pairs that a user's agent was built with. Seed 2 waits while calls.hold exists."""
    (tmp_path / "my_agent.py").write_text(AGENT)
    (tmp_path / "calls").touch()
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    monkeypatch.delitem(sys.modules, "my_agent", raising=False)
    return lambda: [tuple(map(int, line.split())) for line in (tmp_path / "calls").read_text().splitlines()]


@pytest.mark.slow
def test_compare_reports_every_kind_of_planner(paces, tmp_path):
    names = "dp,robust,static,mpc,hindsight,random+shield"
    rows = paces("compare", CASES / "eco.toml", "--planners", names, "--days", 4, "--workers", 1, "--json").json[
        "planners"
    ]
    assert rows["dp"]["gap"] == pytest.approx(0, abs=1e-12)
    assert rows["robust"]["gap"] == pytest.approx(EXPECTED["eco"]["robust"] / EXPECTED["eco"]["dp"] - 1)
    assert (rows["static"]["status"], rows["static"]["objective"]) == ("infeasible", None)
    assert rows["hindsight"]["bound"]
    assert rows["hindsight"]["gap"] < 0
    assert rows["mpc"]["exact"]
    assert rows["random+shield"]["breach_probability"] == 0
    out = tmp_path / "results/compare"
    assert [row["planner"] for row in figures(out / "results.csv")] == names.split(",")
    page = (out / "report.html").read_text()
    assert page.count("data:image/png") == len(list(out.glob("*.png"))) == 7
    assert "http" not in page.replace("base64", " ").split("<img")[0]


@pytest.mark.slow
def test_without_the_rl_extra_the_rest_works(paces, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: None if "sb3" in name else find(name, *rest))
    ran = paces("compare", "paper", "--days", 7, "--workers", 1, "--json")
    assert list(ran.json["planners"]) == ["dp", "timer", "iterative", "rule", "asap"]
    assert 'pip install ".[rl]"' in ran.err
    assert paces("compare", "--planners", "dp,ppo").refused(".[rl]")


@pytest.mark.slow
def test_daily_prices_keep_the_gap_exact(paces):
    options = ("--prices", "model", "--test-days", 3, "--days", 6, "--workers", 1, "--json")
    rows = paces("compare", "paper", "--planners", "dp,rule", *options).json["planners"]
    assert rows["dp"]["gap"] == pytest.approx(0, abs=1e-12)
    assert rows["dp"]["objective"] != pytest.approx(EXPECTED["paper"]["dp"])
    assert rows["rule"]["exact"]


def test_users_text_stays_text(paces, tmp_path):
    name = "=1+1 <img src=x> $_$"
    (tmp_path / f"{name}.toml").write_text((CASES / "example.toml").read_text().replace("alpha 1", r"$\\bad{$ [/x]"))
    assert paces("compare", f"{name}.toml", "--planners", "dp", "--days", 7, "--out", "o").code == 0
    assert "<img src=x>" not in (tmp_path / "o/report.html").read_text()
    assert figures(tmp_path / "o/results.csv")[0]["home"] == f"'{name}"


@pytest.mark.parametrize("name", ["nowhere:thing", "json:nothing", "math:pi", "missing.zip", ","])
def test_a_bad_planner_is_refused(paces, name):
    assert paces("compare", "paper", "--planners", name).refused()


def test_a_job_is_redone_when_a_module_that_its_builder_imports_changes(paces, tmp_path, monkeypatch):
    (tmp_path / "late_agent.py").write_text(
        "import planners\ndef build(home):\n    import late_helper\n    return planners.make(late_helper.NAME, home)"
    )

    def gap():
        monkeypatch.delitem(sys.modules, "late_helper", raising=False)
        ran = paces("compare", "tiny", "--planners", "late_agent:build", "--days", 5, "--json")
        return ran.json["planners"]["late_agent:build"]["gap"], "Resuming" in ran.err

    (tmp_path / "late_helper.py").write_text("NAME = 'dp'")
    assert (gap(), gap()) == ((pytest.approx(0), False), (pytest.approx(0), True))
    (tmp_path / "late_helper.py").write_text("NAME = 'asap'")
    assert gap()[0] > 0.1


def test_an_unwritable_folder_is_refused_before_any_work(paces, tmp_path):
    (tmp_path / "file").touch()
    assert paces("compare", "--planners", "dp", "--out", "file/x").refused("cannot be written")


def test_a_zero_optimum_has_no_gap_and_no_battery_cannot_be_resized(paces, tmp_path):
    (tmp_path / "free.toml").write_text(f'preset = "eco"\n[prices]\nper_kwh = {[0] * 24}')
    assert (
        paces("compare", "free.toml", "--planners", "asap", "--days", 2, "--json").json["planners"]["asap"]["gap"]
        is None
    )
    assert paces("sweep", "--homes", CASES / "no-battery.toml", "--batteries", 3000).refused("no battery")


@pytest.mark.slow
def test_a_killed_run_resumes_without_redoing_anything(paces, tmp_path, calls):
    command = ["compare", "paper", "--planners", "my_agent:lazy", "--seeds", "4", "--workers", "1"]
    command += ["--days", "7", "--out"]
    (tmp_path / "calls.hold").touch()
    with subprocess.Popen([*PACES, *command, "killed"]) as process:
        wait_for(lambda: len(calls()) == 3)
        process.kill()
    (tmp_path / "calls.hold").unlink()
    assert "2 of 4" in paces(*command, "killed").err
    assert [seed for seed, _ in calls()] == [0, 1, 2, 2, 3]
    paces(*command, "whole")
    assert figures(tmp_path / "killed/seeds.csv") == figures(tmp_path / "whole/seeds.csv")
    (tmp_path / "my_agent.py").write_text(AGENT + "# edited")
    assert "Resuming" not in paces(*command, "whole").err


@pytest.mark.slow
@pytest.mark.long
def test_a_cluster_gives_the_local_figures_though_a_worker_is_killed(paces, tmp_path, calls):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    command = ["sweep", "--homes", f"paper,{CASES / 'example.toml'}", "--bands", "20,90", "--batteries", "60,200"]
    command += ["--planners", "robust,my_agent:lazy", "--seeds", "3", "--days", "7", "--out"]
    assert paces(*command, "local", "--workers", 1).code == 0
    (tmp_path / "calls").write_text("")
    elsewhere = tmp_path / "elsewhere"  # The workers see neither the agent's file nor the output folder.
    elsewhere.mkdir()
    (tmp_path / "calls.hold").touch()
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", processes=True, dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        worker += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        processes = [subprocess.Popen(worker, cwd=elsewhere) for _ in range(2)]
        try:
            processes.append(subprocess.Popen([*PACES, *command, "cluster", "--cluster", address]))
            wait_for(lambda: 2 in dict(calls()))
            os.kill(dict(calls())[2], 9)
            (tmp_path / "calls.hold").unlink()
            assert processes[2].wait(180) == 0
            assert sum(process.poll() is None for process in processes[:2]) == 1
        finally:
            for process in processes:
                process.kill()
                process.wait()
    local = figures(Path("local/seeds.csv"))
    assert figures(Path("cluster/seeds.csv")) == local
    assert (len(local), {row["status"] for row in local}) == (32, {"ok", "infeasible"})


FUNCTION = """
import gymnasium as gym, numpy as np, planners, time

def build(home):
    def act(rows):
        time.sleep(0.002)  # Long enough for Dask's own threads to run.
        return np.tanh(rows[:, -3:] - 0.3)
    return planners.from_agent(act, gym.make("PACES-v0", home=home))

def broken(home):
    open("no such weights")
"""


@pytest.mark.slow
def test_a_cluster_keeps_exact_scores_and_a_builders_own_error(paces, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    (tmp_path / "function_agent.py").write_text(FUNCTION)
    command = ("compare", "tiny", "--days", 7, "--json", "--planners")
    local = paces(*command, "function_agent:build", "--out", "local").json["planners"]["function_agent:build"]
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        there = ("--cluster", cluster.scheduler_address)
        remote = paces(*command, "function_agent:build", *there).json["planners"]["function_agent:build"]
        with pytest.raises(FileNotFoundError, match="no such weights"):
            paces(*command, "function_agent:broken", *there)
    assert (remote["exact"], remote["objective"]) == (True, local["objective"])


@pytest.mark.parametrize("home", ["no-battery", "devices/home-02"])
def test_the_report_draws_where_a_learner_loses_and_the_parts_add_up_to_its_gap(paces, tmp_path, home):
    (tmp_path / "learner.py").write_text("import planners\nbuild = lambda home: planners.make('asap', home)\n")
    ran = paces("compare", CASES / f"{home}.toml", "--planners", "learner:build", "--workers", 1, "--out", "out")
    assert ran.code == 0, ran.err
    (record,) = (json.loads(path.read_text()) for path in (tmp_path / "out/jobs").iterdir())
    assert record["gap_money"] > 0
    np.testing.assert_allclose(np.sum(record["regret_map"]["regret"], axis=(1, 2)), record["loss_by_slot"], atol=1e-10)
    assert np.sum(record["regret_map"]["regret"]) == pytest.approx(record["gap_money"])
    assert "Where each learner loses" in (tmp_path / "out/report.html").read_text(encoding="utf-8")

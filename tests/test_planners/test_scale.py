import json
import os
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from homes import EXPECTED, ROOT, WHOLE, case, random_home, seeds
from hypothesis import given, settings

import planners
from experiments.bench import homes
from experiments.bench.plain_dp import plain_objective
from paces_env import InputError
from paces_env.simulation.days import real_days
from planners.scoring.evaluation import simulate

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's memory and permission limits")


@given(seeds)
@settings(max_examples=50)
def test_large_home_lies_between_its_bound_and_its_promise(seed):
    home = random_home(seed)
    policy, optimum = planners.make("large-home", home), planners.make("dp", home).objective
    assert policy.lower_bound - 1e-9 <= optimum <= policy.objective + 1e-12
    assert planners.evaluate(policy, home, days=2).objective == pytest.approx(policy.objective, abs=1e-12)


@pytest.mark.parametrize("count", range(3, 9))
@pytest.mark.slow
def test_large_home_is_within_two_percent_of_dp(count):
    home = homes.crowded(count, seed=1)
    found = planners.evaluate(planners.make("large-home", home), home, days=2).objective
    assert found < 1.02 * planners.make("dp", home).objective


@pytest.mark.slow
def test_large_home_robust_keeps_its_guarantee_or_says_it_cannot():
    home = homes.crowded(12).replace(band_w=260)
    policy = planners.make("large-home-robust", home)
    assert planners.certify(policy, home).guaranteed
    assert simulate(policy, home, real_days(home, np.full(24, 2000.0))).excess_wh > 0
    with pytest.raises(planners.Infeasible, match="may exist"):
        planners.make("large-home-robust", home.replace(band_w=20))


def test_the_benchmarks_time_the_known_cases_against_a_right_peer():
    assert (homes.eco_case(), homes.named("eco-certain")) == (case("eco"), case("eco-certain"))
    assert homes.named("paper-certain") == case("paper-certain")
    assert all(homes.named(name) == case(f"whole/{name}") for name in WHOLE if "house" in name)
    for name in ("eco", "negative-prices", "overnight"):
        assert plain_objective(case(name)) == pytest.approx(EXPECTED[name]["dp"], abs=1e-8)


@pytest.mark.slow
def test_bench_reports_ratios_and_memory(paces):
    for row in paces("bench", "--only", "algorithm-2", "--json").json["benchmarks"]:
        assert row["times_as_fast"] == pytest.approx(row["peer_seconds"] / row["seconds"])
        assert row["peak_mb"] > 50 or sys.platform == "win32"
    assert paces("bench", "--only", "env").refused("Did you mean 'envs'")


@pytest.mark.slow
def test_the_table_limit_is_adjustable(paces):
    assert paces("solve", "eco", "--max-table-mb", 1).refused("large-home", "step_wh", "limit of 1 MB")
    command = ("compare", "--planners", "dp,asap", "--days", 7, "--workers", 1, "--json", "--max-table-mb")
    rows = paces(*command, 1).json["planners"]
    assert (rows["dp"]["status"], rows["asap"]["gap"]) == ("too large", None)
    assert paces(*command, 100).json["planners"]["asap"]["gap"] > 1


def appliances(count, table="appliances"):
    return "".join(f'[[{table}]]\nname = "a{i}"\nprofile_w = [100, 50]\n' for i in range(count))


@linux_only
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (appliances(40), "large-home"),
        (appliances(65), "at most 64"),
        (appliances(40, "usage.appliances"), "states in one slot"),
        ("slots = 1_000_000_000", "2016"),
        ("[battery]\nstep_wh = 0.001", "charge levels"),
        ('[[appliances]]\nname = "a"\npower_w = 0.001\nenergy_wh = 1e9', "slots in one run"),
        ("#" * 20_000_001, "size in bytes"),
    ],
    ids=["table", "appliances", "usage", "slots", "levels", "run", "file"],
)
@pytest.mark.slow
def test_every_limit_refuses_under_a_memory_cap(tmp_path, text, words):
    (tmp_path / "big.toml").write_text(f'preset = "paper"\n{text}')
    script = 'ulimit -v 2000000; exec "$0" -m experiments solve "$1"'
    threads = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    ran = subprocess.run(
        ["sh", "-c", script, sys.executable, tmp_path / "big.toml"], capture_output=True, text=True, env=threads
    )
    assert (ran.returncode, words in ran.stderr, "Traceback" in ran.stderr) == (2, True, False), ran.stderr


def test_batch_limits():
    with pytest.raises(InputError, match="num_envs"):
        gym.make_vec("PACES-v0", 10**9)
    with pytest.raises(InputError, match="days"):
        planners.evaluate(planners.make("asap", "eco"), "eco", days=10**9)
    with pytest.raises(InputError, match="setpoint"):
        gym.make("PACES-v0", home=homes.crowded(30), control="discrete")
    assert gym.make("PACES-v0", home=homes.thirty()).action_space.shape == (31,)


@linux_only
@pytest.mark.slow
@pytest.mark.compiles
@pytest.mark.long
def test_an_install_with_nowhere_to_cache_still_runs(tmp_path):
    # A file in the way of each cache folder blocks it for root too, as permissions would not.
    for package in ("paces_env", "planners", "experiments"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
        for opening in (tmp_path / package).rglob("__init__.py"):
            opening.with_name("__pycache__").touch()
    (tmp_path / "blocked").touch()
    blocked = {name: str(tmp_path / "blocked") for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    command = [sys.executable, "-m", "experiments", "solve", "paper", "--json"]
    ran = subprocess.run(command, cwd=tmp_path, env=os.environ | blocked, text=True, capture_output=True)
    assert round(json.loads(ran.stdout)["objective"], 6) == 0.013703
    assert ran.stderr.count("is compiling") == 1
    assert not list(tmp_path.rglob("*.nbi"))


def test_help_imports_none_of_the_heavy_libraries():
    code = "import sys, experiments.cli; print({'numpy', 'numba', 'gymnasium', 'paces_env'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("home", [homes.crowded(7), case("whole/house-spot").replace(step_wh=25, days=2)])
def test_any_number_of_threads_fills_the_same_table(home, monkeypatch):
    solutions = []
    for threads in "123":
        monkeypatch.setenv("PACES_THREADS", threads)
        solutions.append(planners.make("dp", home).solution)
    assert len({(each.objective, each.table().tobytes()) for each in solutions}) == 1
    monkeypatch.setenv("PACES_THREADS", "many")
    with pytest.raises(InputError, match="PACES_THREADS"):
        planners.make("dp", home)

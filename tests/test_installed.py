"""What a user gets: each wheel, installed in a new environment and run from another folder.

The dependencies are borrowed from this environment; the project is not.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest
from homes import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="runs commands in sh")]


def environment(folder):
    """Returns what runs a command line in it."""
    venv.create(folder / "venv")
    (next(folder.glob("venv/lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    (folder / "no-torch").mkdir()
    (folder / "no-torch/torch.py").write_text("raise ImportError('no torch here')")

    def run(line, cwd=folder, torch=False, code=0):
        variables = {
            "PATH": f"{folder / 'venv/bin'}:{os.environ['PATH']}",
            "PYTHONPATH": "" if torch else str(folder / "no-torch"),
            "AUTOGRADER_ROOT": str(folder),
            "PIP_NO_INDEX": "1",
            "PIP_NO_DEPS": "1",
            "PIP_IGNORE_INSTALLED": "1",
            "PIP_NO_COMPILE": "0",
        }
        ran = subprocess.run(
            line, shell=True, cwd=cwd, env=os.environ | variables, input="\n" * 50, capture_output=True, text=True
        )
        assert ran.returncode == code, ran.stderr
        return ran.stderr if code else ran.stdout

    return run


def borrow_kernels(site):
    """The autograder's test compiles from nothing in an install. numba passes over any of these that do not fit."""
    for package in ("paces_env", "planners"):
        for file in (ROOT / package).rglob("*.nb[ic]"):
            if (folder := site / file.parent.relative_to(ROOT)).is_dir():
                shutil.copy(file, folder)


@pytest.mark.long
def test_an_installed_paces_builds_a_students_wheel_that_runs_the_handout(tmp_path):
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    shell, kit = environment(tmp_path), tmp_path / "kit"
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT], check=True)
    shell("python -m pip install *.whl")
    assert str(tmp_path) in shell("python -c 'import planners; print(planners.__file__)'")
    borrow_kernels(next(tmp_path.glob("venv/lib/*/site-packages")))
    rows = json.loads(
        shell("paces compare tiny --planners dp,rule --days 7 --workers 1 --json && paces init >/dev/null")
    )
    assert rows["planners"]["rule"]["gap"] > 0
    shell("paces assignment kit --solutions --variant spring && paces student-wheel out && paces autograder")

    with zipfile.ZipFile(next(tmp_path.glob("out/*.whl"))) as wheel:
        assert not [name for name in wheel.namelist() if "/kit/" in name or b"def backup(" in wheel.read(name)]
    shutil.rmtree(next(tmp_path.glob("venv/lib/*/site-packages/experiments")))
    shell("python -m pip install out/*.whl")  # The compiled kernels stay.
    assert "for students" in shell("paces assignment cheat --solutions", code=2)
    shell("python -c 'from nbclient.cli import main; main()' --inplace getting_started.ipynb", kit)
    assert (kit / "getting_started.ipynb").read_text().count('"image/png"') == 2

    for file, whole, short in (("part3_qlearning.py", "130_000", "2000"), ("part4_ppo.py", "1_000_000", "6000")):
        (kit / file).write_text((kit / file).read_text().replace(whole, short))
    lines = "".join(re.findall(r"```sh\n(.*?)```", (kit / "handout.md").read_text(), re.DOTALL)).splitlines()
    assert len(lines) == 6
    for line in lines:
        shell(line, kit, torch="part4" in line or "grade" in line)
    tests = json.loads((kit / "results.json").read_text())["tests"]
    assert [test["score"] for test in tests[:3]] == [20, 30, 5]
    assert tests[3]["extra_data"]["gaps"][0] > 0


@pytest.mark.compiles
@pytest.mark.long
def test_the_autograders_scripts_mark_the_solutions_and_the_starter(paces, tmp_path):
    shell = environment(tmp_path)
    assert paces("autograder", "--variant", "O'Neil $(autumn)", "--part", "1,2,3", "--secret", "it's").code == 0
    shutil.unpack_archive("autograder.zip", "source")
    shell("bash source/setup.sh")
    starter = json.loads((tmp_path / "source/starter/results.json").read_text())
    assert [(test["score"], "Not attempted" in test["output"]) for test in starter["tests"]] == [(0, True)] * 3

    paces("assignment", "submission/hw", "--solutions", "--variant", "O'Neil $(autumn)")
    shell("bash source/run_autograder")
    result = json.loads((tmp_path / "results/results.json").read_text())
    assert (result["score"], result["output"]) == (75, "75 of 75 marks.")

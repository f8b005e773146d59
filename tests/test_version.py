"""The release number has one source, and the files that PACES writes record it."""

import email
import json
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hatchling.metadata.core import ProjectMetadata
from hatchling.plugin.manager import PluginManager
from homes import ROOT

from experiments.suite.results import SHIPPED, load_runs, save_runs
from paces_env import __version__, load_home
from planners.rl.model_file import Record, save_model

STAMP = f"# Written by PACES {__version__}.\n"
TARIFFS = ROOT / "tests/cases/tariffs"
LOGS = ROOT / "tests/release/03447ec"


def member(path, name):
    with zipfile.ZipFile(path) as archive:
        return archive.read(name).decode()


def test_the_build_and_the_citation_follow_the_source():
    assert ProjectMetadata(str(ROOT), PluginManager()).version == __version__
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_command_shows_the_version_without_loading_the_packages():
    command = [sys.executable, "-X", "importtime", "-m", "experiments", "--version"]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert ran.stdout == f"paces-env {__version__}\n"
    assert [name for name in ("numba", "gymnasium", "numpy") if name in ran.stderr] == []


@pytest.mark.parametrize(
    ("command", "files"),
    [
        (("init",), ["home.toml"]),
        (("assignment", "kit"), ["kit/assignment.toml", "kit/home.toml"]),
        (("fit", TARIFFS / "flat-meter.csv"), ["usage.toml"]),
        (("fit", TARIFFS / "rising-prices.csv", "--prices"), ["prices.toml"]),
        (("fit", LOGS / "charges.csv", "--car"), ["car.toml"]),
    ],
)
def test_a_toml_file_names_the_release_in_a_comment(paces, command, files):
    ran = paces(*command)
    assert ran.code == 0, ran.err
    for file in map(Path, files):
        assert file.read_text(encoding="utf-8").startswith(STAMP)
        if file.name == "home.toml":
            load_home(file)


def test_a_table_and_a_comparison_record_the_release(paces):
    assert paces("solve", "tiny", "--out", "tiny.paces").code == 0
    assert json.loads(member("tiny.paces", "meta.json"))["paces_version"] == __version__
    assert paces("compare", "tiny", "--planners", "rule", "--days", 2, "--out", "out").code == 0
    for path in (Path("out/run.json"), *Path("out/jobs").iterdir()):
        assert json.loads(path.read_text(encoding="utf-8"))["versions"]["paces-env"] == __version__


def test_a_model_and_the_suites_results_record_the_release(tmp_path):
    model = SimpleNamespace(save=lambda file: zipfile.ZipFile(file, "w").close())
    save_model(model, Record("tiny", "setpoint", None, []), tmp_path / "model.zip")
    assert json.loads(member(tmp_path / "model.zip", "paces.json"))["paces_version"] == __version__
    save_runs(tmp_path / "suite.json", load_runs(SHIPPED)[:1])
    assert json.loads((tmp_path / "suite.json").read_text(encoding="utf-8"))["paces_version"] == __version__


def test_a_data_set_records_the_release(paces, monkeypatch, tmp_path):
    minari = pytest.importorskip("minari", reason="needs the offline extra")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    name = paces("dataset", "tiny", "--episodes", 2, "--json").json["id"]
    assert minari.load_dataset(name).storage.metadata["paces_version"] == __version__


def test_the_students_wheel_has_the_sources_version_whatever_was_installed(paces):
    assert paces("student-wheel").code == 0
    (wheel,) = Path().glob(f"paces_env-{__version__}-*.whl")
    metadata = email.message_from_string(member(wheel, f"paces_env-{__version__}.dist-info/METADATA"))
    assert metadata.get_all("Version") == [__version__]

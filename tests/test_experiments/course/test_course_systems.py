"""Windows and macOS, as far as Linux can imitate them."""

import codecs
import csv
import errno
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from homes import ROOT

from experiments.course.assignment import part_code
from experiments.course.grading import results
from experiments.course.grading.grader import entry
from experiments.course.handins import archives
from experiments.course.handins.names import readable
from experiments.reports import machine
from experiments.reports.output import write_csv
from paces_env import InputError, files
from paces_env.progress import progress

RULE = "part1_rule.py"


@pytest.fixture
def locked(monkeypatch):
    """For each name, how many more times Windows refuses to replace that file."""
    refusals, replace = {}, Path.replace

    def guarded(source, target):
        if refusals.get(target.name, 0) > 0:
            refusals[target.name] -= 1
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", guarded)
    monkeypatch.setattr(files, "_RETRY_SECONDS", (0, 0, 0))
    return refusals


@pytest.fixture
def class_zip(tmp_path, monkeypatch):
    """Writes a class whose marks are the numbers in their files."""
    monkeypatch.setattr(results, "grade_part", lambda s, part, _: entry(part, float(s.files[RULE].read_text()), ""))

    def write(marks):
        with zipfile.ZipFile(tmp_path / "class.zip", "w") as archive:
            for name, mark in marks.items():
                archive.writestr(f"{name}/{RULE}", str(mark))

    return write


def as_excel_reads(path):
    raw = Path(path).read_bytes()
    text = raw.decode("utf-8-sig" if raw.startswith(codecs.BOM_UTF8) else "cp1252")
    return {row["student"]: row["total"] and float(row["total"]) for row in csv.DictReader(text.splitlines(True))}


def test_excel_shows_the_accents_of_the_marks(paces, class_zip):
    class_zip({"Zoe\u0308": 1, "Dvořák": 2, "李伟": 3})  # macOS stores an accent apart from its letter.
    paces("grade", "class.zip", "--part", "1")
    assert as_excel_reads("class-marks.csv") == {"Zoë": 1, "Dvořák": 2, "李伟": 3}


def test_a_csv_of_plain_letters_has_no_mark_for_a_script_to_trip_on(tmp_path):
    write_csv(tmp_path / "a.csv", [{"student": "Ann", "total": 1}])
    assert (tmp_path / "a.csv").read_bytes() == b"student,total\r\nAnn,1\r\n"


@pytest.mark.parametrize("name", ["marks.csv", "term.csv"])
def test_marks_that_are_opened_in_mid_run_go_beside_that_file(paces, class_zip, locked, monkeypatch, tmp_path, name):
    class_zip({"a": 1, "b": 2, "c": 3})
    shutil.unpack_archive("class.zip", "in")
    grade_part, stem = results.grade_part, Path(name).stem

    def opening_excel(*arguments):
        locked[name] = 10**6
        (tmp_path / "in" / f"~${name}").touch()
        return grade_part(*arguments)

    monkeypatch.setattr(results, "grade_part", opening_excel)
    for spare in (f"{stem}-new.csv", f"{stem}-new2.csv"):  # The first spare is no student, and is not overwritten.
        ran = paces("grade", "in", "--part", "1", "--out", f"in/{name}")
        assert ran.code == 0
        assert all(words in ran.out for words in (spare, f"{name} is open in another program"))
        assert as_excel_reads(f"in/{spare}") == {"a": 1, "b": 2, "c": 3}
    assert not list(tmp_path.glob("in/.*"))


def test_a_write_outlasts_a_virus_scanner_and_is_kept_beside_a_locked_file(tmp_path, locked):
    locked["a.csv"] = 2
    files.write_atomic(tmp_path / "a.csv", "first")
    locked["a.csv"] = 10**6
    with pytest.raises(InputError, match=r"open in another program.*a-new\.csv"):
        files.write_atomic(tmp_path / "a.csv", "second")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "first", "a-new.csv": "second"}


def test_a_name_that_is_too_long_to_write_is_refused_in_words(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        files.write_atomic(tmp_path / ("a" * 300), "")
    assert not list(tmp_path.iterdir())


def test_a_folder_that_is_still_in_use_does_not_cost_the_marks(paces, class_zip, monkeypatch, tmp_path):
    def in_use(*_, **__):
        raise PermissionError(errno.EACCES, "The process cannot access the file")

    class_zip({"a": 1, "b": 2})
    (tmp_path / "temp").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr("tempfile.tempdir", str(tmp_path / "temp"))
        patch.setattr(os, "rmdir", in_use)
        assert paces("grade", "class.zip", "--part", "1").code == 0
    assert as_excel_reads("class-marks.csv") == {"a": 1, "b": 2}


@pytest.mark.parametrize("system", ["win32", "darwin"])
def test_names_that_a_system_refuses_or_confuses_keep_their_rows(paces, class_zip, monkeypatch, tmp_path, system):
    marks = {"Ann": 1, "ann": 2, "ANN": 3, "Con": 4, "aux.b": 5, "Sam Jr.": 6, 'Rob "Bob"': 7, "who?": 8}
    class_zip(marks)
    monkeypatch.setattr(archives, "platform", system)
    archives.unpack(tmp_path / "class.zip", tmp_path / "out")
    stored = [path.name for path in (tmp_path / "out").iterdir()]
    assert len({name.lower() for name in stored}) == len(marks)
    assert set(map(readable, stored)) == set(marks)
    if system == "win32":
        assert not [name for name in stored if re.search(r'["?]|\.$|^(con|aux)\b', name.lower())]
    paces("grade", "class.zip", "--part", "1")
    assert as_excel_reads("class-marks.csv") == marks


def test_a_long_name_is_cut_and_a_long_path_is_given_as_the_cause(paces, class_zip):
    class_zip({f"a/{'李' * 100}": 1, "b": 2})
    paces("grade", "class.zip", "--part", "1")
    assert as_excel_reads("class-marks.csv") == {"a": 1, "b": 2}
    class_zip({"/".join(["a" * 200] * 30): 1, "b": 2})
    assert paces("grade", "class.zip", "--part", "1").refused("path is too long")


def test_windows_gets_no_more_processes_than_its_pool_takes(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        sizes = [machine.pool_size(wanted) for wanted in (2, 128)]
    assert sizes == [2, 61]


def test_progress_needs_no_console(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    with progress() as report:
        assert report("work", 1, 2) is None


# Every Python that starts with this on its path lacks what Windows lacks, and fails on our own default encodings.
WITHOUT_POSIX = """
import multiprocessing, os, signal, subprocess, sys, warnings
sys.modules["resource"] = None
del os.killpg, os.setsid, os.fork, os.sched_getaffinity, signal.SIGKILL, signal.SIGALRM
subprocess.Popen.kill = subprocess.Popen.terminate
multiprocessing.set_start_method("spawn")
warnings.filterwarnings("error", category=EncodingWarning, module="experiments|paces_env|planners|__main__")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="imitates the others")
def test_a_student_runs_and_marks_the_kit_without_posix_or_utf_8(tmp_path):
    for folder in ("site", "kit", "Dvořák"):
        (tmp_path / folder).mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(WITHOUT_POSIX)
    (tmp_path / "site/taskkill").write_text(f'#!/bin/sh\necho "$@" > {tmp_path}/taskkill.txt\n')
    (tmp_path / "site/taskkill").chmod(0o755)
    variables = os.environ | {
        "PYTHONPATH": f"{tmp_path / 'site'}:{ROOT}",
        "PATH": f"{tmp_path / 'site'}:{os.environ['PATH']}",
        "TMPDIR": str(tmp_path / "Dvořák"),
        "PYTHONIOENCODING": "cp1252",
        "PYTHONWARNDEFAULTENCODING": "1",
    }

    def python(*arguments):
        ran = subprocess.run([sys.executable, *arguments], cwd=tmp_path / "kit", env=variables, capture_output=True)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout.decode("cp1252")

    shutil.copy(ROOT / "paces_env/presets/tiny.toml", tmp_path / "kit/home.toml")
    (tmp_path / "kit/assignment.toml").write_text("version = 2")
    (tmp_path / "kit" / RULE).write_text(part_code(RULE, solutions=True), newline="\r\n")
    (tmp_path / "kit/part2_planning.py").write_text("# Loops.\nwhile True: pass")
    assert "This day cost" in python(RULE)
    assert "Part 1: A hand-written rule: 20 of 20" in python("-m", "experiments", "grade", ".", "--part", "1")
    python("-m", "experiments", "grade", ".", "--part", "2", "--seconds", "1")
    (test,) = json.loads((tmp_path / "kit/results.json").read_text())["tests"]
    assert "part2_planning.py, line 2. The grader was still importing your file" in test["extra_data"]["reason"]
    assert re.fullmatch(r"/F /T /PID \d+\n", (tmp_path / "taskkill.txt").read_text())
    assert not list((tmp_path / "Dvořák").iterdir())

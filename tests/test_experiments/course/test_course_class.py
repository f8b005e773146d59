"""Finding every student in what a course site hands over. A part's mark here is the number in its file."""

import csv
import io
import json
import sys
import tarfile
import zipfile

import pytest

from experiments.course.grading import results
from experiments.course.grading.grader import entry
from experiments.course.handins import gathering
from paces_env import load_home

RULE = "part1_rule.py"


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture
def write(tmp_path, monkeypatch):
    def number_in_file(submission, part, setting):
        return entry(part, float(submission.files[part.file].read_text()), "")

    monkeypatch.setattr(results, "grade_part", number_in_file)
    monkeypatch.setattr(results, "variant_home", lambda *_: load_home("tiny"))

    def put(files):
        for name, content in files.items():
            (path := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())

    return put


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["student"]: row for row in csv.DictReader(file)}


@pytest.fixture
def totals(write, paces, tmp_path):
    def grade(files, *options):
        write(files)
        ran = paces("grade", "in", "--part", "1", *options)
        assert ran.code == 0, ran.err
        return {name: row["total"] and float(row["total"]) for name, row in rows(tmp_path / "in/marks.csv").items()}

    return grade


@pytest.mark.parametrize("out", [(), ("--out", "in/results.json")])
@pytest.mark.parametrize(
    "files",
    [
        {f"hw/{RULE}": "7"},
        {f"a/b/c/{RULE}": "7", f"__MACOSX/a/._{RULE}": "0", ".DS_Store": ""},
        {"hw.zip": zipped({f"hw\\{RULE}": "7"})},
        {"assignment.toml": "version = 2", f"src/{RULE}": "7"},
        {RULE: "7", f"backup/{RULE}": "1", "venv/pyvenv.cfg": "", f"venv/kit/{RULE}": "2"},
        {"Part1_Rule (1).py.txt": "7"},
    ],
)
def test_one_submission_is_found_wherever_it_lies(write, paces, tmp_path, files, out):
    write(files)
    for _ in range(2):  # The first run's output changes nothing.
        assert paces("grade", "in", "--part", "1", *out).code == 0
        assert json.loads((tmp_path / "in/results.json").read_text())["score"] == 7


def test_a_class_never_goes_into_one_students_json(write, paces):
    write({f"a/{RULE}": "1", f"b/{RULE}": "2"})
    assert paces("grade", "in", "--out", "results.json").refused("several submissions", "--as one")
    result = paces("grade", "in", "--part", "1", "--out", "results.json", "--as", "one", "--json").json
    assert f"a/{RULE} would earn 1, and b/{RULE} 2" in result["output"]


CANVAS = {
    "oneilsam_11_901_hw.zip": zipped({f"hw/{RULE}": "1", f"__MACOSX/hw/._{RULE}": "x"}),
    "liwei_LATE_12_902_part1_rule-2.py": "2",
    "liwei_LATE_12_903_assignment-1.toml": 'version = 1\nvariant = "spring"',
    "liwei_13_904_part1_rule.py": "3",
    "broken_14_905_hw.zip": b"PK not a zip",
    "essay_15_906_answers.pdf": "",
    "typed_16_text.html": "",
}
MOODLE = {
    "O'Neil, Sam_11_assignsubmission_file_/hw.zip": zipped({RULE: "1"}),
    "O'Neil, Sam_11_assignsubmission_onlinetext_/onlinetext.html": "",
    f"李伟_12_assignsubmission_file/{RULE}": "2",
    f". Solo_13_assignsubmission_file_{RULE}": "3",
    "Packed_14_assignsubmission_file_/hw.rar": "Rar!",
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (CANVAS, {"oneilsam": 1, "liwei (12)": 2, "liwei (13)": 3, "broken": "", "essay": "", "typed": ""}),
        (MOODLE, {"O'Neil, Sam": 1, "李伟": 2, ". Solo": 3, "Packed": ""}),
        ({f"Homework_ab12_attempt_2027-01-02-03-04-05_{RULE}": "4"}, {"ab12": 4}),
        ({f"a/{RULE}": "1", f"b/x/y/{RULE}": "2", RULE: "3"}, {"a": 1, "b": 2, "(loose files)": 3}),
        ({"=a.zip": zipped({RULE: "1"}), f"b_{RULE}": "2", "c.ipynb": ""}, {"'=a": 1, "b": 2, "c.ipynb": ""}),
        ({f"a/{RULE}": "1", "a.zip": zipped({RULE: "2"})}, {"a": 1, "a #2": 2}),
        ({f"mon/a/{RULE}": "1", f"mon/b/{RULE}": "2", f"c/{RULE}": "3"}, {"mon/a": 1, "mon/b": 2, "c": 3}),
        ({f"a/hw/{RULE}": "1", "a/hw.zip": zipped({RULE: "1"}), f"b/{RULE}": "2"}, {"a": 1, "b": 2}),
        ({f"cs_1_{n}_hw.zip": zipped({RULE: str(n)}) for n in (1, 2)}, {"cs (1)": 1, "cs (1) #2": 2}),
        ({f"a/{RULE}": "1", "b/essay.pdf": ""}, {"a": 1, "b": ""}),
        ({f"a/{RULE}": "no number, so the grader fails", f"b/{RULE}": "2"}, {"a": "", "b": 2}),
    ],
)
def test_every_student_gets_a_row(totals, files, expected, packed):
    assert totals({"submissions.zip": zipped(files)} if packed else files) == expected


def test_a_downloaded_zip_is_graded_as_it_is(write, paces, tmp_path):
    write({"submissions.zip": zipped(CANVAS)})
    ran = paces("grade", "in/submissions.zip", "--part", "1")
    assert "3 of 6 could not be marked" in ran.out
    found = rows(tmp_path / "in/submissions-marks.csv")
    assert (found["liwei (12)"]["variant"], found["liwei (12)"]["kit_version"]) == ("spring", "1")
    assert "cannot be unpacked" in found["broken"]["note"]


def test_an_empty_folder_is_a_zero_and_a_tar_opens(totals, tmp_path):
    (tmp_path / "in/none").mkdir(parents=True)
    (tmp_path / RULE).write_text("5")
    with tarfile.open(tmp_path / "in/a.tar.gz", "w:gz") as tar:
        tar.add(tmp_path / RULE, f"../../{RULE}")
    assert totals({}) == {"a": 5, "none": 0}


def test_any_name_is_a_variant_on_any_console(totals, tmp_path, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    found = totals({f"O'Neil, Sam/{RULE}": "1", f"李伟/{RULE}": "2", f"Zed/{RULE}": "3"}, "--variant", "{folder}")
    assert found == {"O'Neil, Sam": 1, "李伟": 2, "Zed": 3}
    assert all(row["variant"] == name for name, row in rows(tmp_path / "in/marks.csv").items())
    console.flush()
    assert rb"\u674e" in console.buffer.getvalue()


def test_an_archive_that_is_too_large_is_refused_unopened(totals, tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "MAX_STUDENT_BYTES", 1000)
    assert totals({"a.zip": zipped({RULE: "1", "big": "0" * 2000}), f"b/{RULE}": "2"}) == {"a": "", "b": 2}
    assert "over the limit" in rows(tmp_path / "in/marks.csv")["a"]["note"]


def test_a_stopped_run_still_lists_everyone(write, paces, tmp_path, monkeypatch):
    write({f"a/{RULE}": "1", f"b/{RULE}": "2"})
    monkeypatch.setattr(results, "grade_part", lambda *_: sys.exit(143))
    paces("grade", "in", "--part", "1")
    assert {name: row["total"] for name, row in rows(tmp_path / "in/marks.csv").items()} == {"a": "", "b": ""}


MODEL = {"_stable_baselines3_version": "2", "data": "{}", "policy.pth": ""}


@pytest.mark.parametrize("model", [{"ppo_model-1.zip": zipped(MODEL)}, {f"ppo_model/{n}": c for n, c in MODEL.items()}])
def test_a_model_reaches_part_4_packed(write, paces, monkeypatch, model):
    def files_in_model(submission, part, setting):
        return entry(part, len(zipfile.ZipFile(submission.files[part.file].with_name("ppo_model.zip")).namelist()), "")

    write({"part4_ppo.py": ""} | model)
    monkeypatch.setattr(results, "grade_part", files_in_model)
    assert paces("grade", "in", "--part", "4", "--json").json["score"] == 3


def test_what_is_no_submission_is_refused(write, paces):
    write({"notes.txt": "", "bad.zip": "no zip"})
    assert paces("grade", "nowhere").refused("no folder or zip")
    assert paces("grade", "in/bad.zip").refused("cannot be unpacked")
    assert paces("grade", "in", "--as", "class", "--out", "a.json").refused("--out")

"""Right work gets full marks or a blank that says what to do, however a student arranges it."""

import csv
import json
import re
import runpy
import zipfile
from pathlib import Path

import pytest
from homes import ROOT
from test_course_class import zipped

from experiments.course.assignment import part_code
from experiments.course.grading import grader
from experiments.course.handins.gathering import gather
from experiments.course.handins.roster import Student
from experiments.course.parts import PARTS
from experiments.course.running.isolation import Answer
from experiments.course.variants import KIT

RULE, PLAN, _, PPO = (part.file for part in PARTS)
STARTERS = {part.file: part_code(part.file, solutions=False) for part in PARTS}
SOLVED = part_code(RULE, solutions=True)
KIT_CELLS = re.findall(r"(?ms)^%% code\n(.*?)(?=^%% |\Z)", (KIT / "getting_started.txt").read_text("utf-8"))


def notebook(*cells):
    return json.dumps({"cells": [{"cell_type": "code", "source": cell.splitlines(True)} for cell in cells]})


HANDED_OUT = STARTERS | {"assignment.toml": "version = 2", "getting_started.ipynb": notebook(*KIT_CELLS)}


def write(folder, files):
    for name, content in files.items():
        (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def in_a_class(paces, hand_ins):
    """Each student's mark for part 1, or None, and their note."""
    files = {f"{student}/{name}": text for student, own in hand_ins.items() for name, text in own.items()}
    Path("class.zip").write_bytes(zipped(files))
    assert paces("grade", "class.zip", "--part", "1").code == 0
    with Path("class-marks.csv").open(encoding="utf-8-sig", newline="") as file:
        return {r["student"]: (float(r["total"]) if r["total"] else None, r["note"]) for r in csv.DictReader(file)}


def on_gradescope(paces, files):
    write("submission", files)
    assert paces("grade", "submission", "--as", "one", "--part", "1", "--out", "results.json").code == 0
    result = json.loads(Path("results.json").read_text())
    return result["score"] if result["tests"][0]["extra_data"]["marked"] else None, result["extra_data"]["note"]


@pytest.mark.slow
def test_the_solution_is_marked_wherever_a_student_put_it(paces):
    ways = {
        "ann": {"answers/Part1_Rule final.v2.py": SOLVED.encode("utf-16")},
        "bob": {"getting_started.ipynb": notebook(*KIT_CELLS, "import planners", SOLVED)},
        "cai": {RULE: f"import planners\n{SOLVED}"},
    }
    rows = in_a_class(paces, {name: HANDED_OUT | files for name, files in ways.items()})
    assert rows["ann"] == (20, "Used answers/Part1_Rule final.v2.py for part 1.")
    assert rows["bob"] == (20, "Used getting_started.ipynb for part 1.")
    assert rows["cai"][0] is None
    assert "may not import `planners`. Remove that line" in rows["cai"][1]
    assert on_gradescope(paces, HANDED_OUT | ways["cai"]) == rows["cai"]


@pytest.fixture
def quickly(monkeypatch):
    """Part 1 is run in this process, and its mark is what its rule returns."""

    def run_part(root, file, *_):
        try:
            with monkeypatch.context() as patch:
                patch.chdir(file.parent)
                return Answer(runpy.run_path(str(file))["rule"](None, None))
        except Exception as error:
            return Answer(problem=repr(error))

    monkeypatch.setattr(grader, "run_part", run_part)
    monkeypatch.setattr(
        grader, "_rule_task", lambda _: grader._Task({}, 1, lambda mark: [grader._Score(mark, 1, 0, [])])
    )
    monkeypatch.setattr(grader, "_marks_and_feedback", lambda _, scores: (scores[0].objective, ["It played."]))


def rule(mark, name="rule"):
    return f"def {name}(now, home):\n    return {mark}\n"


RIGHT = rule(20)
FOUND = {
    "a subfolder": {f"answers/{RULE}": RIGHT},
    "Explorer's copy": {"part1_rule - Copy.py": RIGHT},
    "a name of its own": {"Part1_Rule_final_v2.py": RIGHT},
    "the kit's notebook": {"getting_started.ipynb": notebook(*KIT_CELLS, RIGHT)},
    "a name with dots": {"rule.v2.final.PY": RIGHT},
    "a library's name": {"random.py": RIGHT},
    "Notepad's ending": {"my answer.txt": RIGHT},
    "no ending": {"answer": RIGHT},
    "Drive's copy": {f"Copy of {RULE}": RIGHT},
    "another part's file": {PLAN: RIGHT},
    "a local code page": {RULE: f"# Zoë's\n{RIGHT}".encode("cp1252")},
    "doubled line endings": {RULE: "def rule(now, home):\r\r\n    return 10 + \\\r\r\n 10\r\r\n"},
    "a zip inside": {"final.zip": zipped({"x/p1.py": RIGHT})},
    "below the starter's stub": {RULE: STARTERS[RULE] + RIGHT},
    "above the starter's raise": {"a.py": RIGHT + "    raise NotImplementedError\n"},
    "beside a test of it": {"a.py": RIGHT, f"test_{RULE}": "from part1_rule import rule"},
    "beside a begun draft": {RULE: "def rule(now, home):\n    x = 1\n    raise NotImplementedError", "a.py": RIGHT},
    "beside a draft that is no Python": {RULE: "def rule(now, home):\n    return (", "a.py": RIGHT},
    "beside worse drafts": {RULE: RIGHT, f"old/{RULE}": rule(3), "a.py": rule(0)},
    "the latest of a series": {f"part1_v{n}.py": rule(2 * n) for n in (2, 9, 10)},
    "reading the home above it": {"home.toml": "20", "src/a.py": rule("int(open('home.toml').read())")},
    "Colab's magics": {"a.ipynb": notebook("!pip install x\n%cd /content", f"%%time\n{RIGHT}", "rule?", "1 +")},
    "Colab's download": {"a.py": f"from google.colab import files\n!ls\nfiles.upload()\n{RIGHT}"},
    "a cell that writes the file": {"a.ipynb": notebook(f"%%writefile {RULE}\n{RIGHT}")},
    "a notebook saved as text": {"a.ipynb.txt": notebook(RIGHT)},
    "a starter pasted after it": {"a.ipynb": notebook(RIGHT, STARTERS[RULE])},
    "a second name": {"a.ipynb": notebook(rule(1), rule(20, "better"), "rule = better")},
    "cells that fill its table": {
        "a.ipynb": notebook(
            "table, unused = {}, 1\nopen_file = open",
            "def fill():\n    table['a'] = 12\ndef grow(t):\n    t['b'] = 8",
            "fill()\n_ = grow(table)\nopen_file('nowhere')",
            rule("table['a'] + table['b']"),
            "rule(1 / 0, table)",
        )
    },
}
BLANK = {
    "a better copy": ({RULE: rule(7), "part1_final.py": RIGHT}, "part1_final.py 20. Hand in only the one"),
    "a better earlier cell": ({"a.ipynb": notebook(RIGHT, rule(0))}, "an earlier rule() in a.ipynb 20"),
    "many drafts": ({f"v{n}.py": rule(n) for n in range(6)}, "6 different answers"),
    "a renamed function": ({RULE: rule(20, "my_policy")}, "my_policy() in part1_rule.py may be the answer"),
    "above the starter's stub": ({RULE: RIGHT + STARTERS[RULE]}, "rule() in part1_rule.py may be"),
    "a method": ({"a.py": "class A:\n    def rule(self, now, home):\n        return 20"}, "rule() in a.py may be"),
    "the notebook's own function": (
        {"getting_started.ipynb": notebook(*KIT_CELLS, "def choose(now):\n    return 20")},
        "choose() in getting_started.ipynb may be the answer",
    ),
    "a cell that needs what is gone": ({"a.ipynb": notebook(rule("deleted"))}, "Copy rule() and all that it needs"),
    "a cell that is no Python": ({"a.ipynb": notebook(RIGHT + "  )")}, "no valid Python"),
    "a cell of text": ({"a.ipynb": notebook(RIGHT).replace('"code"', '"markdown"')}, "is text"),
    "a comment": ({"a.py": "# def rule(now, home):\n#     return 20"}, "commented out in a.py"),
    "a damaged notebook beside a poor draft": ({RULE: rule(0), "a.ipynb": notebook(RIGHT)[:-9]}, "a.ipynb may hold"),
    "a notebook that is cut short": ({"a.ipynb": notebook(RIGHT)[:-9]}, "a.ipynb may hold the answer"),
    "TextEdit's rich text": ({RULE: "{\\rtf1 " + RIGHT + "}"}, "is no Python file"),
    "among the written answers": ({"questions.md": RIGHT}, "questions.md may hold the answer"),
    "a printout": ({"Part 1.pdf": "%PDF"}, "Part 1.pdf may hold the answer"),
    "an archive that will not open": ({"answers.rar": "Rar!"}, "answers.rar could not be read"),
}


@pytest.mark.parametrize("way", FOUND)
def test_an_answer_is_found(paces, quickly, way):
    assert on_gradescope(paces, HANDED_OUT | FOUND[way])[0] == 20


@pytest.mark.parametrize("way", BLANK)
def test_a_doubt_is_a_blank_that_says_what_to_do(paces, quickly, way):
    mark, note = on_gradescope(paces, HANDED_OUT | BLANK[way][0])
    assert mark is None
    assert BLANK[way][1] in note
    assert "hand" in note.lower()


def test_a_class_gets_the_same_marks_and_a_row_for_each_student(paces, quickly):
    ways = [(files, 20) for files in FOUND.values()] + [(files, None) for files, _ in BLANK.values()]
    rows = in_a_class(paces, {f"s{i}": HANDED_OUT | files for i, (files, _) in enumerate(ways)})
    assert {name: mark for name, (mark, _) in rows.items()} == {f"s{i}": mark for i, (_, mark) in enumerate(ways)}


def test_a_mark_stands_against_worse_drafts_and_a_zero_has_its_reason(paces, quickly):
    clone = {"paces/paces_env/tiny.py": "", f"paces/experiments/course/kit/{RULE}": RIGHT}
    unrelated = {"a.py": "def rule(x):\n    pass\ndef update_rule(q, s, a):\n    return q\nagent = 1"}
    rows = in_a_class(
        paces,
        {
            "ann": HANDED_OUT | {RULE: rule(7), "old.py": rule(3), "same.py": rule("7  # seven")},
            "bob": HANDED_OUT | clone | unrelated,
            "cai": {PLAN: STARTERS[PLAN]},
        },
    )
    assert rows["ann"] == (7, f"Used {RULE}, and not old.py.")
    assert rows["bob"][0] == rows["cai"][0] == 0
    assert "NotImplementedError" in rows["bob"][1]
    assert "no other file defines rule(now, home). Write it there" in rows["cai"][1]


def test_a_rule_for_an_unknown_home_is_no_zero(paces, quickly):
    rows = in_a_class(paces, {"ann": {RULE: rule(0)}, "bob": {RULE: rule(9)}, "cai": HANDED_OUT | {RULE: rule(0)}})
    assert [mark for mark, _ in rows.values()] == [None, 9, 0]
    assert "Hand in the assignment.toml" in rows["ann"][1]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({f"ann/starter/{RULE}": STARTERS[RULE], f"ann/hw1 - Copy/{RULE}": RIGHT}, {"ann": 20}),
        ({f"ann/part1/{RULE}": RIGHT, f"ann/part2/{PLAN}": ""}, {"ann": 20}),
        ({f"ann/my_{RULE}": RIGHT, f"ann/final_{PLAN}": ""}, {"ann": 20}),
        ({"ann/fast.py": RIGHT, "ann/slow.py": rule(1)}, {"ann": 20}),
        ({"Ann Lee.ipynb": notebook(RIGHT)}, {"Ann Lee": 20}),
        ({"ann_part1.py": RIGHT, "ann_part2.py": STARTERS[PLAN]}, {"ann": 20}),
        ({"mon/ann/a.py": RIGHT, "mon/cai/b.ipynb": notebook(rule(1))}, {"mon/ann": 20, "mon/cai": 1}),
        ({"mon.zip": zipped({"ann/a.py": RIGHT, "cai/a.py": rule(1)})}, {"mon/ann": 20, "mon/cai": 1}),
        ({f"mon/ann/{RULE}": RIGHT, f"mon/cai/{RULE}": STARTERS[RULE]}, {"mon/ann": 20, "mon/cai": 0}),
    ],
)
def test_one_students_copies_share_a_row_and_two_students_do_not(paces, quickly, files, expected):
    write("in", files | {"zed.ipynb": notebook(rule(2))})
    found = paces("grade", "in", "--part", "1", "--json").json["students"]
    assert {name: result["score"] for name, result in found.items()} == expected | {"zed": 2}


@pytest.mark.parametrize(
    ("files", "is_class"),
    [
        ({"ann_11_901_hw.ipynb": notebook(RIGHT), "bob_12_902_final.py": RIGHT}, True),
        ({"solution.ipynb": notebook(RIGHT), "report.pdf": ""}, False),
        ({"Part1_final.py": RIGHT, "Part1_v2.py": rule(1), "Part2_final.py": STARTERS[PLAN]}, False),
        (HANDED_OUT | {"part1_rule_10_12_final.py": RIGHT, f"my_{PLAN}": "", f"new_{PPO}": ""}, False),
        (HANDED_OUT | {"hw_2027_01_final.py": RIGHT}, False),
    ],
)
def test_renamed_files_alone_say_whether_they_are_a_class(paces, quickly, files, is_class):
    write("in", files)
    result = paces("grade", "in", "--part", "1", "--json").json
    assert [each["score"] for each in result.get("students", {"": result}).values()] == [20] * (1 + is_class)


def gathered(tmp_path, files):
    write(tmp_path / "in", files)
    (tmp_path / "scratch").mkdir()
    return gather(Student("a", sources=[(tmp_path / "in", "")]), tmp_path / "scratch")


# Of each release's solutions, the lines that its starters have a `raise` in place of.
SOLUTION_LINES = r"(?ms)^    (prices = |return sum|values = np|target = |# Every reward|model = PPO).*?\n\n\n"


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
@pytest.mark.parametrize("release", ["636d8f9", "45d3335"])
def test_no_released_starter_is_preferred_to_work(tmp_path, release, encoding, ending):
    files = {}
    for part in PARTS:
        solved = (ROOT / "tests/release" / release / "assignment" / part.file).read_text()
        starter = re.sub(SOLUTION_LINES, "    raise NotImplementedError  # Your code here.\n\n\n", solved)
        files[part.file] = starter.replace("\n", ending).encode(encoding)
        files[f"a/b/{part.number}.py"] = solved.replace("\n", ending).encode(encoding)
    found = gathered(tmp_path, files).answers
    assert [[each.shown for each in found[part.file].attempts] for part in PARTS] == [
        [f"a/b/{part.number}.py"] for part in PARTS
    ]


def model(name):
    return zipped({"_stable_baselines3_version": "2", "data": name})


TRAINS = part_code(PPO, solutions=True)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"final/p4.py": TRAINS, "ppo_model.zip": model("a")}, "a"),
        ({f"final/{PPO}": TRAINS, "final/ppo_model.zip": model("a"), "ppo_model.zip": model("b")}, "a"),
        ({PPO: TRAINS, "ppo_model - Copy.zip": model("a")}, "a"),
        ({"from colab/best.zip": model("a")}, "a"),
        ({PPO: TRAINS, "logs/step_100.zip": model("a")}, None),
        ({"first.zip": model("a"), "second.zip": model("b")}, "doubt"),
    ],
)
def test_part_4_plays_the_model_that_was_meant(tmp_path, files, expected):
    submission = gathered(tmp_path, STARTERS | files)
    path = submission.files[PPO].with_name("ppo_model.zip")
    found = zipfile.Path(path, "data").read_text() if path.exists() else None
    assert ("doubt" if submission.doubts(PARTS[3]) else found) == expected


def test_a_notebooks_model_is_not_trained_again(tmp_path):
    cells = (
        "from google.colab import files",
        TRAINS,
        "model = train()\nmodel.save(MODEL_FILE)",
        "files.download(MODEL_FILE)",
    )
    script = gathered(tmp_path, {"a.ipynb": notebook(*cells)}).files[PPO].read_text()
    assert all(words in script for words in ("class Shaped", "def train", "def agent", "MODEL_FILE = "))
    assert not any(words in script for words in ("= train()", ".save(", "colab"))


@pytest.mark.parametrize("names", ["rule", "*"])
def test_a_module_that_the_answer_imports_is_no_second_answer(tmp_path, names):
    submission = gathered(tmp_path, {RULE: f"from mine import {names}", "mine.py": RIGHT})
    assert (submission.files[RULE].name, submission.notes) == (RULE, [])


def test_one_part_imports_anothers_answer_by_the_kits_name(tmp_path):
    submission = gathered(tmp_path, STARTERS | {"part1 (final).py": RIGHT})
    assert (submission.root / RULE).read_text() == RIGHT

"""Small things that a new user meets."""

import io
import re
import sys

import pytest

from experiments.console import survive_any_console

HOME = """slots = 4
slot_minutes = 360
start = "12:00"
[prices]
per_kwh = [0.3, 0.1, 0.2, 0.25]
[usage]
[[appliances]]
name = "pračka 洗濯機"
profile_w = [100]
"""


@pytest.mark.parametrize("command", [(), ("solve",), ("grade",)])
def test_h_is_help(paces, command):
    short, long = paces(*command, "-h"), paces(*command, "--help")
    assert short.code == 0 and short.out == long.out


@pytest.mark.parametrize(
    ("encoding", "printed"),
    [("utf-8", "pračka é −1 洗"), ("cp1252", r"pracka é -1 \u6d17"), ("ascii", r"pracka e -1 \u6d17")],
)
def test_a_console_keeps_the_letters_that_it_has(monkeypatch, encoding, printed):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    survive_any_console()
    print("pračka é −1 洗", end="")
    assert console.buffer.getvalue().decode(encoding) == printed


def test_solve_prints_any_name_on_a_windows_pipe(paces, monkeypatch, tmp_path):
    (tmp_path / "home.toml").write_text(HOME, encoding="utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
        assert paces("solve", "home.toml").code == 0
    assert r"pracka \u6d17\u6fef\u6a5f: may run at any time" in console.buffer.getvalue().decode("cp1252")


def test_solve_speaks_only_of_what_the_home_has(paces, tmp_path):
    out = paces("solve", "eco").out
    assert not re.search(r"wear|overload|\d\.\d{5}", out)
    assert re.search(r"\+ Privacy penalty .*\n= Total cost +\S+ +0\.1655 ", out)
    (tmp_path / "home.toml").write_text(HOME.replace("[100]", "[100, 100, 100, 100]"), encoding="utf-8")
    out = paces("solve", "home.toml").out
    assert "all day  run pračka" in out and not re.search(r"12:00(-| to )12:00", out)

"""What a newcomer sees: the terminal at 80 columns, and the report in a real browser."""

import re

import pytest
import typer
from browser import chromium

from experiments.cli import app

COMMANDS = typer.main.get_command(app).commands
COMPARE = ("compare", "eco", "--planners", "dp,robust,rule,asap", "--days", 28, "--workers", 1)


def too_wide(text):
    return [line for line in text.splitlines() if len(line) > 80]


@pytest.fixture(autouse=True)
def narrow(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_help_lists_every_command_with_its_whole_summary(paces):
    shown = paces("--help").out
    assert too_wide(shown) == []
    for name, command in COMMANDS.items():
        if not command.hidden:
            assert f"{name} {command.help.splitlines()[0]}" in " ".join(shown.split())
            assert too_wide(paces(name, "--help").out) == []


@pytest.mark.parametrize(
    "command",
    [("solve", "eco"), ("solve", "car"), ("suite", "--agents", "none"), ("sweep", "--homes", "tiny", "--workers", 1)],
    ids=lambda command: "-".join(command[:2]),
)
@pytest.mark.slow
def test_output_fits_80_columns(paces, command):
    ran = paces(*command)
    assert ran.code == 0, ran.err
    assert too_wide(ran.out) == []


@pytest.mark.slow
def test_a_comparison_opens_with_its_verdict_and_its_columns_add_up(paces):
    shown = paces(*COMPARE).out
    assert too_wide(shown) == []
    assert "cents a day" in shown.strip().split("\n\n")[0].replace("\n", " ")
    for name in ("dp", "robust", "rule", "asap"):
        row = re.search(rf"^{name} +([\d.,]+) +([\d.,]+) +([\d.,]+)", shown, re.MULTILINE)
        bill, penalty, total = (float(figure.replace(",", "")) for figure in row.groups())
        assert bill + penalty == pytest.approx(total, abs=1e-9)
    note = re.search(
        r"rule pays (\S+) cents less .* loses (\S+) more .* and (\S+) more in pen", " ".join(shown.split())
    )
    saved, charge, penalty = map(float, note.groups())
    assert charge + penalty - saved == pytest.approx(100 * (0.18901 - 0.16555), abs=0.015)


@pytest.mark.slow
def test_the_report_reads_on_a_phone_and_on_a_laptop(paces, tmp_path):
    with chromium(tmp_path / "profile") as browser:
        assert paces(*COMPARE, "--out", "out").code == 0
        for width in (375, 1200):
            browser.open(tmp_path / "out/report.html", width, 700)
            assert browser.value("document.documentElement.scrollWidth") == width
            assert browser.each("table", "it.getBoundingClientRect().right")[0] <= width
            assert browser.each(".verdict", "it.getBoundingClientRect().bottom")[0] < 700
            assert min(browser.each("img", "it.width / it.naturalWidth")) > 0.5
            assert all(browser.each("a", "Boolean(document.querySelector(it.hash))"))

"""What a newcomer sees: the terminal at 80 columns, and the report in a real browser."""

import re

import pytest
import typer
from browser import chromium
from printed import cost_rows

import planners
from experiments.cli import app
from paces_env import load_home
from paces_env.simulation.days import sample_days
from planners.scoring.evaluation import simulate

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


def test_every_option_has_help_in_a_sentence():
    for name, command in COMMANDS.items():
        assert [each.name for each in command.params if not re.match(r"[A-Z].*\.", each.help or "")] == [], name


@pytest.mark.parametrize(
    ("home", "planner", "names"),
    [
        ("eco", "dp", "Change in stored energy, Cost before penalty, Privacy penalty"),
        ("car", "rule", "Import limit fee, Change in stored energy, Battery wear"),
        ("tiny", "hindsight", "Privacy penalty"),
        ("tiny", "best-effort", "Sampling correction, Cost before penalty, Privacy penalty"),
        ("solar", "best-effort", "Other costs"),
    ],
)
def test_the_costs_of_solve_add_up_to_its_figures(paces, home, planner, names):
    ran = paces("solve", home, "--planner", planner, "--json")
    rows = cost_rows(ran.err)
    assert list(rows) == ["Electricity bill", *names.split(", "), "Total cost"]
    assert float(rows["Electricity bill"][1]) == pytest.approx(ran.json["bill"], abs=1e-4)
    assert float(rows["Total cost"][1]) == pytest.approx(ran.json["objective"], abs=5.1e-5)


def test_the_wear_that_solve_prints_is_the_wear_of_simulated_days(paces):
    home = load_home("solar")
    wear = simulate(planners.make("rule", home), home, sample_days(home, 2000)).outcome.wear.sum(axis=1).mean()
    idle, shown = cost_rows(paces("solve", "solar", "--planner", "rule").out)["Battery wear"]
    assert (idle, float(shown)) == (0, pytest.approx(wear, rel=0.02))


def test_a_report_shows_only_the_planners_that_were_run(paces, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("experiments.compare.figures.legend", lambda axes: drawn.extend(axes.lines))
    assert paces("compare", "tiny", "--planners", "dp,rule", "--days", 2, "--workers", 1, "--out", "out").code == 0
    page = re.sub(r"<[^>]*>", " ", (tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert [word for word in ("robust", "horizon-mean", "95% interval") if word in page] == []
    assert "Every cost is an exact expected value" in page
    assert [line.get_label() for line in drawn] == ["dp"]


@pytest.mark.slow
def test_a_comparison_opens_with_its_verdict_and_its_columns_add_up(paces):
    shown = paces(*COMPARE).out
    assert too_wide(shown) == []
    assert "cents per day" in shown.strip().split("\n\n")[0].replace("\n", " ")
    for name in ("dp", "robust", "rule", "asap"):
        row = re.search(rf"^{name} +([\d.,]+) +([\d.,]+) +([\d.,]+) +([\d.,]+) +[\d.,]+%", shown, re.MULTILINE)
        bill, penalty, total, gap = (float(figure.replace(",", "")) for figure in row.groups())
        assert bill + penalty == pytest.approx(total, abs=1e-9)
        assert gap == pytest.approx(total - 16.55, abs=1e-9)
    note = re.search(
        r"of rule is (\S+) cents lower .* pays (\S+) cents more .* and (\S+) cents more for the priv",
        " ".join(shown.split()),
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

"""A first guess at a command works, or is told the right form."""

import pytest
from typer.main import get_command

from experiments.cli import app

CORRECTED = {
    "solve --home tiny": "solve tiny",
    "solve --home=tiny --json": "solve tiny --json",
    "solve tiny dp": "solve tiny --planner dp",
    "solve rule+shield": "solve --planner rule+shield",
    "solve model.zip": "solve --planner model.zip",
    "solve tiny --agent rule": "solve tiny --planner rule",
    "solve tiny day.png": "solve tiny --plot day.png",
    "solve tiny -o t.paces": "solve tiny --out t.paces",
    "solve PACES-Commute-v0": "solve commute-7kw",
    "solve PACES-Heat-v0": "suite --set hard --tasks PACES-Heat-v0",
    "solve meter.csv": "fit meter.csv",
    "solve t.paces": "table t.paces",
    "compare tiny rule asap": "compare tiny --planners rule,asap",
    "compare dp,rule": "compare --planners dp,rule",
    "compare --planners rule, asap dp --json": "compare --planners rule,asap,dp --json",
    "compare tiny paper": "sweep --homes tiny,paper",
    "compare tiny --out report.html": "compare tiny --out report",
    "sweep tiny paper": "sweep --homes tiny,paper",
    "sweep --bands 100 200": "sweep --bands 100,200",
    "suite ppo": "suite --agents ppo",
    "suite solar": "suite --tasks solar",
    "suite hard": "suite --set hard",
    "suite --hard": "suite --set hard",
    "table": "table FILE",
    "table tiny": "solve tiny --out home.paces",
    "frontier tiny --out front.png": "frontier tiny --out front",
    "dataset --env tiny": "dataset tiny",
    "fit meter.csv mine.toml": "fit meter.csv --out mine.toml",
    "fit --file meter.csv": "fit meter.csv",
    "fit meter.csv --prices prices.csv": "fit prices.csv --prices",
    "prices prices.csv 2024-05-07": "prices prices.csv --date 2024-05-07",
    "init --out mine.toml": "init mine.toml",
    "init solar": "init solar.toml",
    "backtest mine.toml meter.csv": "backtest --home mine.toml meter.csv",
    "backtest meter.csv solar": "backtest meter.csv --home solar",
    "audit tiny": "audit --home tiny",
    "play --home tiny --page": "play tiny --page",
    "assignment --out kit": "assignment kit",
    "grade --folder kit": "grade kit",
    "student-wheel --out dist": "student-wheel dist",
    "autograder --out mine.zip": "autograder mine.zip",
    "paper figures": "paper --out figures",
    "bench envs": "bench --only envs",
    "solarhome --file home.csv": "solarhome home.csv",
    "households": "households ARCHIVE",
    "tiny": "solve tiny",
    "--json solve tiny": "solve tiny --json",
}
ADVISED = {
    "solve --json out.json": "--json > out.json",
    "compare tiny --tensorboard logs": "folder of --out",
    "compare report.html": "is not a home",
    "dataset tiny --out data": "MINARI_DATASETS_PATH",
    "fit meter.csv --out fit.png": "Give fit.toml",
    "init --band 300": "band_w",
    "init --car car.toml": "[car]",
    "init --preset solar": 'preset = "solar"',
    "init --usage meter.csv": "paces fit meter.csv",
    "solve tiny quickly": "paces solve --help",
    "train": "--planners ppo",
    "evaluate": "paces compare",
}


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "meter.csv").write_text("time,energy (Wh)\n")
    (tmp_path / "car.toml").write_text('format = "paces-car"\n')


@pytest.mark.parametrize("guess", CORRECTED)
def test_a_guess_is_given_back_in_a_form_that_parses(paces, tmp_path, guess):
    assert paces(*guess.split()).refused(f"Write: paces {CORRECTED[guess]}\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["car.toml", "meter.csv"]
    name, *words = CORRECTED[guess].split()
    get_command(app).commands[name].make_context(name, words)


@pytest.mark.parametrize("guess", ADVISED)
def test_a_guess_with_no_near_form_gets_advice(paces, guess):
    assert paces(*guess.split()).refused(ADVISED[guess])


@pytest.mark.parametrize("words", ["--page mine.html", "--page=mine.html", "mine.html", "tiny --page mine.html"])
def test_play_writes_the_page_that_is_named(paces, tmp_path, words):
    assert paces("play", *words.split()).code == 0
    assert paces("play", *["tiny"] * ("tiny" in words), "--page", "--out", "same.html").code == 0
    assert (tmp_path / "mine.html").read_bytes() == (tmp_path / "same.html").read_bytes()


@pytest.mark.parametrize(
    ("guess", "usual"),
    [("help", "--help"), ("help solve", "solve --help"), ("solve help", "solve --help"), ("version", "--version")],
)
def test_help_and_version_need_no_dashes(paces, guess, usual):
    ran = paces(*guess.split())
    assert (ran.code, ran.out) == (0, paces(*usual.split()).out)


@pytest.mark.parametrize(
    "line",
    [
        "solve dp",  # a home file with a planner's name
        "audit eco",  # a folder of readings with a preset's name
        "solve --json tiny",
        "solve --price-per-kwh -0.1 tiny",
        "solve -- tiny",
        "play --page tiny",
        "fit --prices prices.csv",
        "init --car mine.toml",
        "compare --planners rule tiny",
        "compare --out old.html",  # a folder that is already there
    ],
)
def test_a_right_line_that_looks_like_a_guess_is_left_alone(monkeypatch, tmp_path, line):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dp").touch()
    for folder in ("eco", "old.html"):
        (tmp_path / folder).mkdir()
    name, *words = line.split()
    assert get_command(app).commands[name].make_context(name, words).params

"""The docs say what the code does.

An example that prints must quote its output: in a `text` block right after it, or else in a comment on each `print`
line, where a remark in brackets may follow. A decimal must be right to its last digit. For what training makes differ
between processors, `~5` is within a factor of two of 5, and `...` is anything.
"""

import copy
import doctest
import importlib
import inspect
import json
import re
import shlex
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import typer
from homes import ROOT
from typer.testing import CliRunner

import paces_env
import planners
from experiments.cli import app
from planners.registry import NAMES
from planners.rl.hyperparameters import hyperparameter_sets

DOCS = ROOT / "docs"
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md")))
}
LONG_PAGES = ("tutorial.md", "values.md")  # whose examples take over half a minute
PUBLIC = ["paces_env", "paces_env.sb3", "paces_env.tiny", "planners"]
IDS = [name for name in gym.registry if name.startswith("PACES-")]
GYMNASIUMS_HEADINGS = [
    "Description",
    "Action Space",
    "Observation Space",
    "Rewards",
    "Starting State",
    "Episode End",
    "Arguments",
]
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def examples(text):
    """Each Python block, with the output that it quotes."""
    for code, output in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL):
        yield code, output or "\n".join(re.findall(r"print\(.*\)  # (.*?)(?: \([a-zA-Z].*\))?$", code, re.MULTILINE))


def is_quoted(printed, quote):
    parts = re.split(rf"(\.\.\.|~?{NUMBER})", quote.strip())
    marks = [mark for mark in parts[1::2] if mark != "..."]
    pattern = "".join(
        re.escape(part) if at % 2 == 0 else ".*" if part == "..." else f"({NUMBER})" for at, part in enumerate(parts)
    )
    found = re.fullmatch(pattern, re.sub(r" +\n", "\n", printed).strip(), re.DOTALL)
    return bool(found) and all(map(is_near, map(float, found.groups()), marks))


def is_near(number, mark):
    if mark.startswith("~"):
        return 0.5 <= number / float(mark[1:]) <= 2
    digits = len(mark.partition(".")[2])
    return (round(number, digits) if digits else number) == float(mark)


@pytest.mark.parametrize(
    ("printed", "right", "wrong"),
    [
        ("0.165549", "0.1655", "0.1656"),
        ("-9", "-9", "9"),
        ("0.4", "0.4", "0"),
        ("12.3% above", "~10% above", "~5% above"),
        ("1.5 True", "... True", "... False"),
        ("1\n2", "1\n2", "1"),
        ("1", "1", ""),
    ],
)
def test_a_wrong_quote_is_caught(printed, right, wrong):
    assert is_quoted(printed, right)
    assert not is_quoted(printed, wrong)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.long] if page.name in LONG_PAGES else [])
        for page in PAGES
        if "```python" in PAGES[page]
    ],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples_print_what_they_quote(page, tmp_path, monkeypatch, capsys):
    if re.search('import torch|stable_baselines3|"ppo"', PAGES[page]):
        pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    monkeypatch.chdir(tmp_path)
    names, found = {"__name__": "__main__"}, list(examples(PAGES[page]))
    assert found
    for code, quote in found:
        exec(code, names)
        printed = capsys.readouterr().out
        assert is_quoted(printed, quote), f"{code}\nprinted\n{printed}\nbut the page quotes\n{quote}"


@pytest.mark.slow
def test_the_readmes_assignment_earns_full_marks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in re.search(r"```sh\n(paces assignment.*?)```", PAGES[ROOT / "README.md"], re.DOTALL)[1].splitlines():
        result = CliRunner().invoke(app, shlex.split(line, comments=True)[1:])
        assert result.exit_code == 0, result.output
    assert (tmp_path / "handout/handout.md").is_file()
    parts = json.loads((tmp_path / "solutions/results.json").read_text(encoding="utf-8"))["tests"]
    assert [part["score"] for part in parts] == [20, 30]


def public(module_name):
    if module_name == "paces_env.sb3":
        pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    module = importlib.import_module(module_name)
    return {name: getattr(module, name) for name in module.__all__}


@pytest.mark.slow
@pytest.mark.parametrize("module", PUBLIC)
def test_docstring_examples_print_what_they_quote(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assumed = {"gym": gym, "np": np, "paces_env": paces_env, "planners": planners}  # as the API's page says
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for name, thing in public(module).items():
        for example in doctest.DocTestFinder().find(thing, name, globs=assumed):
            runner.run(example)
    assert runner.tries
    assert not runner.failures


def table(page, heading):
    """The rows of a page's first table whose header begins so, by their first cell. Links are reduced to their text."""
    lines = re.search(rf"^\| {heading} \|.*?\n\n", PAGES[DOCS / page] + "\n", re.DOTALL | re.MULTILINE)[0]
    lines = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", lines)
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines.strip().splitlines())
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


@pytest.mark.parametrize("env_id", IDS)
def test_the_page_of_ids_gives_each_ids_sizes(env_id):
    rows = table("reference/ids.md", "Id")
    assert set(rows) == set(IDS)
    env, row = gym.make(env_id), rows[env_id]
    env.reset(seed=0)
    steps = 1
    while not env.step(env.action_space.sample())[2]:
        steps += 1
    sizes = [space.shape[0] if space.shape else space.n for space in (env.observation_space, env.action_space)]
    assert [int(row[column]) for column in ("Steps", "Observation", "Action")] == [steps, *sizes]
    home = "many" if "family" in env.spec.kwargs else env.unwrapped.home.name
    assert row["Home"] == env.spec.kwargs.get("home", home)

    section = PAGES[DOCS / "reference/ids.md"].split(f"\n## {env_id}\n")[1].split("\n## ")[0]
    parts = dict(re.findall(r"### (.*)\n\n(.*)", section))
    assert list(parts) == GYMNASIUMS_HEADINGS
    for heading, space in (("Action Space", env.action_space), ("Observation Space", env.observation_space)):
        assert f"`{space.shape or space}`" in parts[heading]
    assert f" {steps} one-hour slots" in parts["Episode End"]


def test_the_table_of_arguments_is_complete():
    assert set(table("environments.md", "Argument")) == set(inspect.signature(paces_env.SmartHomeEnv).parameters)


def test_the_hyperparameters_are_named_as_in_their_file():
    sets = hyperparameter_sets()
    assert set(table("reference/planners.md", "`hyperparameters=`")) == {f'"{name}"' for name in sets}
    keys = {key for row in table("reference/planners.md", "Technique").values() for key in row["Keys"].split("`, `")}
    assert keys <= set(sets["band"]._fields)


def entries(env):
    """What the page says that each entry is, worked out from the state. A chain's two are left unscaled."""
    state, home, started = env.state, env.home, copy.deepcopy(env)
    started.step(np.ones(env.action_space.shape, np.float32))
    free = (np.array(state.progress) == 0) | np.array([each.pausable for each in home.appliances], bool)
    top, prices = home.battery.capacity_wh / home.battery.step_wh, np.array(home.prices_per_kwh)
    size, usual = np.abs(prices).mean(), np.abs(paces_env.load_home("eco").prices_per_kwh).mean()
    return {
        "slot": np.arange(home.slots) == state.slot,
        "progress": np.divide(state.progress, [each.slots for each in home.appliances]),
        "can start": free & np.greater(started.state.progress, state.progress),
        "charge": 2 * state.level / top - 1,
        "near empty": 8 / (8 + state.level),
        "near full": 8 / (8 + top - state.level),
        "usage": state.usage_wh,
        "usage state": state.usage_state,
        "solar": state.solar_wh,
        "solar state": state.solar_state,
        "price": state.price_per_kwh,
        "price state": state.price_state,
        "day": state.day / max(home.days - 1, 1),
        "day type": np.arange(len(home.day_types)) == state.day_type,
        "next day type": np.arange(len(home.day_types)) == state.next_day_type,
        "price level": np.log(size / usual),
        "leftover price": (home.leftover_per_kwh - prices.mean()) / size,
        "prices ahead": np.pad(2 * (prices[state.slot :] - prices.mean()) / size, (0, state.slot)),
    }


@pytest.mark.parametrize("env_id", [name for name in IDS if name != "PACES-Tiny-v0"])
def test_the_docs_give_each_observations_entries(env_id):
    env, column = gym.make(env_id).unwrapped, env_id.split("-")[1]
    ends = {name: row[column].split("–") for name, row in table("environments.md", "Entry").items() if row[column]}
    places = {name: list(range(int(each[0]), int(each[-1]) + 1)) for name, each in ends.items()}
    assert [at for each in places.values() for at in each] == list(range(env.observation_space.shape[0]))

    env.action_space.seed(0)
    observation, over, shown, meant = env.reset(seed=0)[0], False, [], []
    while not over:
        shown.append(observation)
        meant.append(entries(env))
        observation, _, over, *_ = env.step(env.action_space.sample())
    for name, at in places.items():
        if name in ("devices", "context"):  # Their own tests work these out.
            continue
        found = np.array(shown)[:, at]
        expected = np.array([each[name] for each in meant], float).reshape(found.shape)
        if name.removesuffix(" state") in ("usage", "solar", "price") and expected.any():
            assert 0 < found.max() <= 1, name
            expected *= found.max() / expected.max()
        np.testing.assert_allclose(found, expected, atol=1e-5, err_msg=name)


def test_the_example_home_files_load(tmp_path):
    texts = re.findall(r"```toml\n(.*?)```", PAGES[DOCS / "reference/home-file.md"], re.DOTALL)
    assert texts
    for text in texts:
        (tmp_path / "home.toml").write_text(text)
        home = paces_env.load_home(tmp_path / "home.toml")
        assert home.appliances or home.devices or home.day_types


def test_every_command_and_flag_shown_exists():
    commands = typer.main.get_command(app).commands
    shown = re.findall(r"\bpaces ([a-z][a-z-]+)([^`\n|#]*)", "\n".join(PAGES.values()))
    assert {name for name, _ in shown} == set(commands)
    for name, rest in shown:
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert set(re.findall(r"--[a-z-]+", rest)) <= flags | {"--help"}, (name, rest)


@pytest.mark.parametrize("module", PUBLIC)
def test_every_public_name_is_in_the_reference(module):
    text = PAGES[DOCS / "reference/api.md"]
    assert f"::: {module}\n" in text
    assert [name for name in public(module) if f"`{name}`" not in text] == []


def test_every_planner_is_in_the_reference():
    assert [name for name in NAMES if f"`{name}`" not in PAGES[DOCS / "reference/planners.md"]] == []


def test_the_map_names_every_page():
    named = {DOCS / link for link in re.findall(r"\]\(([^)#]+)", PAGES[DOCS / "index.md"])}
    assert set(DOCS.rglob("*.md")) - named == {DOCS / "index.md"}


def test_every_link_and_source_file_named_exists():
    assert PAGES
    for page, text in PAGES.items():
        paths = [page.parent / link for link in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', text)]
        paths += [ROOT / path for path in re.findall(r"`((?:paces_env|planners|experiments|tests)/[\w/.-]*)`", text)]
        assert [path for path in paths if not path.exists()] == []


@pytest.mark.slow
def test_the_site_loads_nothing_from_the_network_and_is_searched_from_a_folder(tmp_path, request):
    site = tmp_path / "site"
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--site-dir", site], cwd=ROOT, check=True)
    text = "".join(path.read_text(encoding="utf-8") for kind in ("*.html", "*.css") for path in site.rglob(kind))
    assert 'id="planners.evaluate"' in text
    assert re.findall(r"""(?:src=|<link[^>]*href=|url\(|@import )["']?(?:https?:)?//[^"')]*""", text) == []

    def is_sound():
        return browser.errors == [] and {url.partition(":")[0] for url in browser.requests} == {"file"}

    def found(words):
        browser.value(f"box.value = {json.dumps(words)}; box.dispatchEvent(new Event('input'))")
        return browser.each("#mkdocs-search-results a", "it.getAttribute('href')")

    browser = request.getfixturevalue("browser")  # Without Chromium, only the rest is skipped.
    browser.open(site / "reference/ids.html", 1280, 720)
    assert is_sound()
    browser.each("#rtd-search-form input[name=q]", "it.focus()")  # A click could miss, as the theme scrolls its menu.
    with browser.loading():
        browser.press(*"minari", "Enter")
    links = browser.each("#mkdocs-search-results a", "it.href")
    assert links and "/offline.html#" in links[0]
    assert "environments.html#vector-environments" in found("reset_mask")[:3]
    assert all(map(found, ["--seed", "module:object", "gym.make_vec(", "hypervol"]))
    assert found("qqqq") == found("*") == [] and is_sound()
    browser.open(links[0], 1280, 720)
    assert browser.each(":target") and is_sound()
